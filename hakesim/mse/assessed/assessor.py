"""An assessment that is fitted once to its real data, and then again to each replicate's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment, build_assessment
from hakesim.estimation.likelihoods.compositions import Compositions
from hakesim.estimation.optimisation.batched import minimise_together
from hakesim.estimation.optimisation.best_fit import solve_and_reweight
from hakesim.estimation.optimisation.newton import minimise
from hakesim.estimation.uncertainty.covariance import invert_hessian
from hakesim.mse.assessed.extension import extended
from hakesim.mse.assessed.feeding import Feed
from hakesim.mse.assessed.matching import Matching, Supply
from hakesim.mse.assessed.objective import PackedObjective
from hakesim.mse.conditioning.history import last_of_each, stated_values
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.population.reference_points.forecast import Forecast, Status
from hakesim.population.reference_points.msy import maximum_yield, recent_fishing, under_one_pattern
from hakesim.scenario.inputs import ScenarioInputs

_TRACE = 1e-9  # of the history's F, which gives a pattern to a fishery that has since closed


class Assessor:
    def __init__(self, scenario: ScenarioInputs, supply: Supply, sample_size: int | None) -> None:
        self._matching = matching = Matching.of(scenario.settings, supply)
        first = build_assessment(scenario)[0]
        solution = solve_and_reweight(first, first.start)
        first, point = solution.assessment, solution.optimum.point
        if not solution.optimum.is_stationary:
            raise InputError("its assessment does not converge on its real data. See `verdicts`.")
        later, stopped = extended(scenario, supply, matching)
        assessment, graph = build_assessment(later)
        self._assessment = assessment = _continuing(assessment, first)
        self._structure, names = later.settings.model, assessment.model.parameters.names
        found = dict(zip(first.model.parameters.names, point, strict=True))
        self.start = np.array(
            [found.get(n, x) for n, x in zip(names, assessment.start, strict=True)]
        )
        self._is_variance = np.isin(np.array(names, dtype=str), [*later.settings.process_sds()])

        fits, sizes = first.evaluate(point[None]).fits, dict[str, int]()
        for kind, data in first.data.items():
            if isinstance(data, Compositions):
                last = data.effective_sizes(fits[kind])[last_of_each(data.member)]
                sizes |= {
                    n: sample_size or int(np.ceil(x))
                    for n, x in zip(data.components, last, strict=True)
                }
        ratios = stated_values(assessment, graph, self.start)[assessment.indices.gear_ratio]
        last_year = scenario.settings.model.last_year
        self.feed = Feed(later, assessment, last_year, supply, matching, ratios, sizes)
        self._objective = PackedObjective(assessment, self.feed.rows)
        variances = list(compress(names, self._is_variance))
        self.notes = tuple(self._notes(stopped, variances))

    def _notes(self, stopped: list[str], held: list[str]) -> Iterator[str]:
        if any(data.is_reweighted for data in self._assessment.data.values()):
            held = [*held, "the weights of its samples"]
        if stopped:
            yield f"its assessment gets no new {'; '.join(stopped)}."
        if held:
            yield f"its refits hold {', '.join(held)} as first fitted."
        if self._assessment.integrated.any():
            yield "its refits estimate the random effects, and do not integrate them out."
        if self.feed.guesses_places:
            yield "its assessment splits each catch among its places as the last real one was."

    def assess(self, known: ManagerData, start: np.ndarray) -> tuple[Status, np.ndarray]:
        """The status at the start of the year, and the estimates. A failed fit has no status."""
        assessment, plan = self._assessment, self._assessment.model.recruitment
        data = self._objective.pack(self.feed.arrays(known), len(known))
        is_idle = self.feed.schedule(known.year)[0] == 0
        idle = np.r_[plan.residual[is_idle], plan.regional[is_idle].ravel()]
        held = self._is_variance | np.isin(assessment.model.parameters.nodes, idle)
        lower, upper = (
            np.where(held, self.start, each) for each in (assessment.lower, assessment.upper)
        )
        points, converged = minimise_together(partial(self._objective, data), start, lower, upper)
        # The few that are hard, as beside a collapse, get the optimiser of a stand-alone fit.
        for place in np.flatnonzero(~converged):
            optimum = minimise(self._objective.problem(data[place], lower, upper), points[place])
            points[place] = optimum.point
            converged[place] = optimum.is_stationary and not invert_hessian(optimum)[1].any()
        points = np.where(converged[:, None], points, start)
        status = self._status(known, data, points)
        estimates: Any = (np.where(converged[:, None], each, np.nan) for each in status[:5])
        return Status(*estimates, *status[5:]), points  # type: ignore[arg-type, call-arg]

    def _status(self, known: ManagerData, data: np.ndarray, points: np.ndarray) -> Status:
        """With the reference points of a stand-alone fit."""
        model, structure = self._assessment.model, self._structure
        # NumPy sums a lone replicate in another order, so one is run beside a copy.
        places = np.arange(max(len(points), 2)) % len(points)
        now = known.year - structure.first_year
        numbers, spawners, fishing = self._objective.history(data[places], points[places])
        recent = fishing[:, max(now - structure.msy_years, 0) : now].copy()
        recent[:, -1] += _TRACE * fishing[:, :now].mean(1) * (model.removals.catch[-1] > 0)
        rates = model.rates(points[places])
        pooled = recent_fishing(model, rates, recent, now)
        fishery = under_one_pattern(rates, pooled)
        assert known.monitoring
        ages = known.monitoring.classes.get("fishing_ages")
        averaged = None if ages is None else np.isin(structure.ages, ages)
        forecast = Forecast(
            numbers[:, now],
            pooled,
            rates.dynamics,
            np.moveaxis(fishery.shares.ratio, -1, 0),
            averaged,
        )
        unfished = rates.stock_recruit.unfished_spawning_biomass
        status = Status.of(spawners[:, now], unfished, maximum_yield(fishery, 1e-6), forecast)
        return status.subset(np.arange(len(points)))

    def species_order(self) -> list[str]:
        return list(self._matching.species.values())


def _continuing(assessment: Assessment, first: Assessment) -> Assessment:
    """With the weights of the `first` fit, and each index's mean CV in the years that are added."""
    data, indices, real = dict(assessment.data), assessment.indices, first.indices
    for kind, own in data.items():
        if isinstance(own, Compositions):
            data[kind] = replace(own, weight=first.data[kind].weight)  # type: ignore[attr-defined]
    mean = np.bincount(real.member, real.sampling_variance) / np.bincount(real.member)
    is_added = indices.year >= len(first.model.removals.catch)
    variance = np.where(is_added, mean[indices.member], indices.sampling_variance)
    return replace(
        assessment, data=data | {"indices": replace(indices, sampling_variance=variance)}
    )
