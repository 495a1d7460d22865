"""Where recruits settle, and how each age group moves between regions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.values import Values
from hakesim.scenario.biology import Distribution
from hakesim.scenario.parameter import Parameter, Prior
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.settings import Settings


class Movement(NamedTuple):
    recruit_shares: Array  # ..., s, r
    matrices: Array  # ..., s, group, from, to
    age_group: np.ndarray  # s, a

    def by_age(self) -> Array:
        """The matrices as ..., s, a, from, to."""
        species = np.arange(len(self.age_group))[:, None]
        return self.matrices[..., species, self.age_group, :, :]


@dataclass(frozen=True)
class MovementPlan:
    """Each set of shares is a softmax of log-ratio nodes over its allowed cells."""

    recruit_logits: np.ndarray  # s, r
    recruit_allowed: np.ndarray
    matrix_logits: np.ndarray  # s, group, from, to
    matrix_allowed: np.ndarray
    age_group: np.ndarray

    def evaluate(self, values: Values) -> Movement:
        return Movement(
            _softmax(values[self.recruit_logits], self.recruit_allowed),
            _softmax(values[self.matrix_logits], self.matrix_allowed),
            self.age_group,
        )


def _softmax(logits: Array, allowed: np.ndarray) -> Array:
    weight = namespace(logits).exp(logits) * allowed
    return weight / weight.sum(-1, keepdims=True)


def plan_movement(settings: Settings, graph: ParameterGraph) -> MovementPlan:
    regions, ages = settings.model.regions, np.arange(settings.model.max_age + 1)
    movements = [species.movement for species in settings.species.values()]
    groups = max(len(movement.groups) if movement else 1 for movement in movements)
    size = (len(movements), groups, len(regions), len(regions))
    recruit_logits = np.full((len(movements), len(regions)), ZERO)
    recruit_allowed = np.ones(recruit_logits.shape, dtype=bool)
    matrix_logits, matrix_allowed = np.full(size, ZERO), np.ones(size, dtype=bool)
    age_group = np.zeros((len(movements), len(ages)), dtype=int)

    def log_ratios(key: str, shares: list[float], spec: Distribution) -> list[int]:
        """Nodes for each share's log-ratio to the largest one."""
        nodes = [ZERO] * len(shares)
        for r in np.flatnonzero(shares):
            if r != np.argmax(shares):
                value = math.log(shares[r] / max(shares))
                prior = Prior(mean=value, sd=spec.prior_sd) if spec.prior_sd else None
                nodes[r] = graph.add(
                    f"{key}.{regions[r]}",
                    Parameter(
                        value=value, estimate=spec.estimate, prior=prior, assumed=spec.assumed
                    ),
                )
        return nodes

    for s, (name, movement) in enumerate(zip(settings.species, movements, strict=True)):
        if movement is None:
            continue
        key, recruits = f"species.{name}.movement", movement.recruits
        recruit_logits[s] = log_ratios(f"{key}.recruits", recruits.shares, recruits)
        recruit_allowed[s] = np.array(recruits.shares) > 0
        ordered = sorted(movement.groups.items(), key=lambda item: item[1].first_age)
        for m, (label, group) in enumerate(ordered):
            age_group[s, ages >= group.first_age] = m
            matrix_allowed[s, m] = np.array(group.matrix) > 0
            for r, row in enumerate(group.matrix):
                matrix_logits[s, m, r] = log_ratios(
                    f"{key}.groups.{label}.{regions[r]}", row, group
                )
    return MovementPlan(recruit_logits, recruit_allowed, matrix_logits, matrix_allowed, age_group)
