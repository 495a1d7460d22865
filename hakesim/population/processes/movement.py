"""Where recruits settle, and how each age group moves between regions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.parameters import Values
from hakesim.scenario.checks.spatial import adjacency, allowed_moves
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Parameter, Prior
from hakesim.scenario.schema.stock.movement import DIFFUSION_DOUBLINGS, Distribution

# The log preference for a region from which a group is absent.
_AVOIDED = -50.0


class Movement(NamedTuple):
    """As the annual step has it: the survivors of each age move at the end of the year.

    A move before mortality is the same move, made with the matrix of the next age.
    """

    recruit_shares: Array  # ..., species, region: after any move of their own
    matrices: Array  # ..., species, group, from, to
    age_group: np.ndarray  # species, age
    recruit_origins: Array | None = None  # ..., species, from, to: their shares, if they move

    def by_age(self) -> Array:
        """The matrices as ..., species, age, from, to."""
        if (self.age_group == np.arange(self.age_group.shape[1])).all():
            return self.matrices
        species = np.arange(len(self.age_group))[:, None]
        return self.matrices[..., species, self.age_group, :, :]

    def deviated(self, deviations: Array) -> "Movement":
        """With one year's `deviations` (..., species, region) in the log odds of ending there."""
        odds = namespace(deviations).exp(deviations)[..., None, None, :]
        return self._replace(matrices=_normalised(self.matrices * odds))


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(-1, keepdims=True)


def diffusion_matrix(rate: Array, preference: Array) -> Array:
    """A year of exchange at `rate` (..., from, to), biased by a log `preference` (..., region).

    Fish leave for a neighbour at rate / (1 + exp(here - there)), so in the long run they spread
    in proportion to exp(preference).
    """
    gain = preference[..., None, :] - preference[..., None]
    flow = rate * special(gain).expit(gain) / 2**DIFFUSION_DOUBLINGS
    step = flow + np.eye(flow.shape[-1]) * (1 - flow.sum(-1, keepdims=True))
    for _ in range(DIFFUSION_DOUBLINGS):
        step = step @ step
    return step


@dataclass(frozen=True)
class Diffusion:
    applies: np.ndarray  # species, 1, 1, 1
    rate: np.ndarray  # nodes: species, 1, from, to
    preferred_depth: np.ndarray  # nodes: species, group, 1
    depth_spread: np.ndarray  # nodes: species, 1, 1
    preference: np.ndarray  # nodes: species, 1, region
    log_depth: Array  # region
    log_area: Array  # region

    def matrices(self, values: Values, allowed: np.ndarray) -> Array:
        xp = namespace(values.current, self.log_depth)
        distance = (self.log_depth - xp.log(values[self.preferred_depth])) / values[
            self.depth_spread
        ]
        liking = self.log_area + values[self.preference] - distance**2 / 2
        liking = liking - liking.max(-1, keepdims=True) + _AVOIDED * ~allowed.any(-2)
        return diffusion_matrix(values[self.rate], liking) + 1e-30


@dataclass(frozen=True)
class MovementPlan:
    """Stated shares are a softmax of log-ratio nodes over the cells allowed."""

    recruit_logits: np.ndarray  # species, region
    recruit_allowed: np.ndarray
    matrix_logits: np.ndarray  # species, group, from, to
    matrix_allowed: np.ndarray
    age_group: np.ndarray  # species, age
    recruit_group: np.ndarray  # species: that with which recruits move, or -1
    prior_counts: list[Array]  # species, 1 for recruits; species, group, 1, 1
    diffusion: Diffusion | None
    deviations: np.ndarray  # nodes: year, species, region
    deviation_sd: np.ndarray  # nodes: species, 1

    @property
    def deviates(self) -> np.ndarray:
        """Which species (species, 1) have yearly deviations."""
        return np.asarray(self.deviations.any((0, 2)))[:, None]

    def evaluate(self, values: Values) -> Movement:
        xp = namespace(values.current)
        weights = xp.exp(values[self.matrix_logits])
        if self.diffusion:
            diffused = self.diffusion.matrices(values, self.matrix_allowed)
            weights = xp.where(self.diffusion.applies, diffused, weights)
        shares, matrices = self.settling(values), _normalised(weights * self.matrix_allowed)
        if not (moves := self.recruit_group >= 0).any():
            return Movement(shares, matrices, self.age_group)
        own = matrices[..., np.arange(len(moves)), self.recruit_group, :, :]
        origins = shares[..., None] * xp.where(moves[:, None, None], own, np.eye(own.shape[-1]))
        return Movement(origins.sum(-2), matrices, self.age_group, origins)

    def settling(self, values: Values) -> Array:
        """The recruits' shares (..., species, region) before any move."""
        weights = namespace(values.current).exp(values[self.recruit_logits])
        return _normalised(weights * self.recruit_allowed)


def plan_movement(scenario: ScenarioInputs, graph: ParameterGraph) -> MovementPlan:
    settings = scenario.settings
    model, regions = settings.model, settings.model.regions
    movements = [species.movement for species in settings.species.values()]
    groups = max(len(movement.groups) if movement else 1 for movement in movements)
    size = (len(movements), groups, len(regions), len(regions))
    plan = MovementPlan(
        recruit_logits=np.full((len(movements), len(regions)), ZERO),
        recruit_allowed=np.ones((len(movements), len(regions)), dtype=bool),
        matrix_logits=np.full(size, ZERO),
        matrix_allowed=np.ones(size, dtype=bool),
        age_group=np.zeros((len(movements), len(model.ages)), dtype=int),
        recruit_group=np.full(len(movements), -1),
        prior_counts=[np.zeros((len(movements), 1)), np.zeros((*size[:2], 1, 1))],
        diffusion=_plan_diffusion(scenario, graph, groups),
        deviations=np.full((len(model.years), len(movements), len(regions)), ZERO),
        deviation_sd=np.full((len(movements), 1), ONE),
    )

    def log_ratios(key: str, shares: list[float], spec: Distribution) -> list[int]:
        """Nodes for each share's log-ratio to the largest one."""
        nodes = [ZERO] * len(shares)
        for r in np.flatnonzero(shares):
            if r != np.argmax(shares):
                value = math.log(shares[r] / max(shares))
                prior = Prior(mean=value, sd=spec.prior_sd) if spec.prior_sd else None
                ratio = Parameter(
                    value=value, estimate=spec.estimate, prior=prior, assumed=spec.assumed
                )
                nodes[r] = graph.add(name := f"{key}.{regions[r]}", ratio)
                if spec.prior_count:  # the normal with the Dirichlet's mode and curvature
                    graph.implied_priors[name] = Prior(mean=0.0, sd=math.sqrt(2 / spec.prior_count))
        return nodes

    for s, (name, movement) in enumerate(zip(settings.species, movements, strict=True)):
        if movement is None:
            continue
        key, recruits = f"species.{name}.movement", movement.recruits
        plan.recruit_logits[s] = log_ratios(f"{key}.recruits", recruits.shares, recruits)
        plan.recruit_allowed[s] = np.array(recruits.shares) > 0
        plan.prior_counts[0][s] = recruits.prior_count or 0.0
        plan.age_group[s] = [movement.group_at(age + movement.comes_first) for age in model.ages]
        plan.recruit_group[s] = movement.group_at(model.first_age) if movement.comes_first else -1
        for m, (label, group) in enumerate(movement.ordered()):
            plan.prior_counts[1][s, m] = group.prior_count or 0.0
            plan.matrix_allowed[s, m] = allowed_moves(movement, group, settings)
            for r, row in enumerate(group.matrix or ()):
                plan.matrix_logits[s, m, r] = log_ratios(
                    f"{key}.groups.{label}.{regions[r]}", row, group
                )
        if yearly := movement.deviations:
            plan.deviation_sd[s] = graph.node(f"{key}.deviations.sd")
            spec = Parameter(value=0.0, estimate=yearly.estimate)
            for y, year in enumerate(np.add(model.years, movement.comes_first)):
                if year >= yearly.first_year:
                    names = [f"{key}.deviations.{year}.{region}" for region in regions]
                    plan.deviations[y, s] = [graph.add(name, spec) for name in names]
    return plan


def _plan_diffusion(
    scenario: ScenarioInputs, graph: ParameterGraph, groups: int
) -> Diffusion | None:
    settings = scenario.settings
    model, count = settings.model, len(settings.species)
    movements = {name: species.movement for name, species in settings.species.items()}
    applies = np.array([bool(m and m.form == "diffusion") for m in movements.values()])
    if not applies.any() or not settings.geography:
        return None
    diffusion = Diffusion(
        applies=applies[:, None, None, None],
        rate=np.full((count, 1, len(model.regions), len(model.regions)), ZERO),
        preferred_depth=np.full((count, groups, 1), ONE),
        depth_spread=np.full((count, 1, 1), ONE),
        preference=np.full((count, 1, len(model.regions)), ZERO),
        log_depth=np.log([np.mean(settings.geography.regions[r].depths) for r in model.regions]),
        log_area=np.log(list(scenario.areas.values())),
    )
    for s, (name, movement) in enumerate(movements.items()):
        if not movement or not applies[s]:
            continue
        key = f"species.{name}.movement"
        diffusion.depth_spread[s] = graph.node(f"{key}.depth_spread")
        for link in movement.diffusion:
            diffusion.rate[s, 0, adjacency(settings)[link]] = graph.node(f"{key}.diffusion.{link}")
        for m, (label, _) in enumerate(movement.ordered()):
            diffusion.preferred_depth[s, m] = graph.node(f"{key}.groups.{label}.preferred_depth")
        for place in movement.preference:
            node, sums = graph.node(f"{key}.preference.{place}"), diffusion.preference[s, 0]
            for r in np.flatnonzero(model.within([place])):
                sums[r] = node if sums[r] == ZERO else graph.combine("+", sums[r], node)
    return diffusion
