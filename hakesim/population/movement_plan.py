"""From a scenario's movement tables to parameter nodes."""

import math

import numpy as np

from hakesim.population.movement import Diffusion, MovementPlan
from hakesim.scenario.movement import Distribution
from hakesim.scenario.parameter import Parameter, Prior
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.scenario import Scenario
from hakesim.scenario.spatial_checks import adjacency, allowed_moves


def plan_movement(scenario: Scenario, graph: ParameterGraph) -> MovementPlan:
    settings = scenario._settings
    model, regions = settings.model, settings.model.regions
    movements = [species.movement for species in settings.species.values()]
    groups = max(len(movement.groups) if movement else 1 for movement in movements)
    size = (len(movements), groups, len(regions), len(regions))
    plan = MovementPlan(
        recruit_logits=np.full((len(movements), len(regions)), ZERO),
        recruit_allowed=np.ones((len(movements), len(regions)), dtype=bool),
        matrix_logits=np.full(size, ZERO),
        matrix_allowed=np.ones(size, dtype=bool),
        age_group=np.zeros((len(movements), model.max_age + 1), dtype=int),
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
                nodes[r] = graph.add(f"{key}.{regions[r]}", ratio)
        return nodes

    for s, (name, movement) in enumerate(zip(settings.species, movements, strict=True)):
        if movement is None:
            continue
        key, recruits = f"species.{name}.movement", movement.recruits
        plan.recruit_logits[s] = log_ratios(f"{key}.recruits", recruits.shares, recruits)
        plan.recruit_allowed[s] = np.array(recruits.shares) > 0
        for m, (label, group) in enumerate(movement.ordered()):
            plan.age_group[s, group.first_age :] = m
            plan.matrix_allowed[s, m] = allowed_moves(movement, group, settings)
            for r, row in enumerate(group.matrix or ()):
                plan.matrix_logits[s, m, r] = log_ratios(
                    f"{key}.groups.{label}.{regions[r]}", row, group
                )
        if yearly := movement.deviations:
            plan.deviation_sd[s] = graph.node(f"{key}.deviations.sd")
            spec = Parameter(value=0.0, estimate=yearly.estimate)
            for year in range(yearly.first_year, model.last_year + 1):
                names = [f"{key}.deviations.{year}.{region}" for region in regions]
                plan.deviations[year - model.first_year, s] = [graph.add(n, spec) for n in names]
    return plan


def _plan_diffusion(scenario: Scenario, graph: ParameterGraph, groups: int) -> Diffusion | None:
    settings = scenario._settings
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
