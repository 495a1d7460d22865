"""The closed loop, for one chunk of replicates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hakesim.mse.advice import Procedure, advise
from hakesim.mse.allocation import Allocation
from hakesim.mse.observations import IndexSimulator, index_records
from hakesim.mse.operating_model import OperatingModel
from hakesim.mse.randomness import Stream, normals
from hakesim.mse.records import Records
from hakesim.population.arrays import replicates_innermost
from hakesim.population.biology import BEGIN_YEAR
from hakesim.population.history import Year, recruit
from hakesim.population.reference_points import fishing_pattern, msy_reference_points
from hakesim.population.removals import sum_by
from hakesim.population.step_numba import advance

_UNTAKEN = "gave a TAC to a species, fleet or region that is closed or has no recent fishing"
_SEEN_ONLY = ("survey_cv", "index")


class Run(NamedTuple):
    """What is to be projected."""

    om: OperatingModel
    procedures: Mapping[str, Procedure]
    years: int
    seed: int
    keep_numbers: bool


class Failure(NamedTuple):
    year: int
    replicate: int
    cause: str


class ChunkResult(NamedTuple):
    by_replicate: dict[str, np.ndarray]  # replicate, ...
    by_procedure: dict[str, np.ndarray]  # procedure, replicate, ...
    failures: list[list[Failure]]  # by procedure


def run_chunk(run: Run, replicates: range) -> ChunkResult:
    world = _World(run, replicates)
    outcomes = [world.manage(procedure) for procedure in run.procedures.values()]
    names = outcomes[0][0]
    return ChunkResult(
        world.reference_points(),
        {name: np.stack([series[name] for series, _ in outcomes]) for name in names},
        [failures for _, failures in outcomes],
    )


class _World:
    """The replicates' parameters and random numbers, which every procedure meets alike."""

    def __init__(self, run: Run, replicates: range) -> None:
        om, count = run.om, len(replicates)
        self.run, self.replicates = run, replicates
        self.rates, self.start = om.start(run.seed, replicates)

        dynamics = self.rates.dynamics
        matrices = replicates_innermost(dynamics.movement.matrices, 4, count)
        self.dynamics = dynamics._replace(
            half_survival=replicates_innermost(dynamics.half_survival, 3, count),
            movement=dynamics.movement._replace(matrices=matrices),
        )
        self.allocation = Allocation(om, self.rates, self.start)
        self.indices = IndexSimulator(om, self.rates, self.start, run.seed, replicates, run.years)

        plan = om.model.recruitment
        sd = self.rates.values[plan.sd][..., None, :]
        noise = normals(run.seed, Stream.RECRUITMENT, replicates, (run.years, len(plan.sd)))
        self.recruitment_multiplier = plan.multiplier(sd * noise, sd)

        movement, self.deviations = om.model.movement, None
        if movement.deviates.any():
            sd = self.rates.values[movement.deviation_sd][..., None, :, :] * movement.deviates
            shape = run.years, *movement.recruit_allowed.shape
            self.deviations = sd * normals(run.seed, Stream.MOVEMENT, replicates, shape)

    def reference_points(self) -> dict[str, np.ndarray]:
        om, rates, count = self.run.om, self.rates, len(self.replicates)
        recent = self.start.recent_fishing[:, -om.settings.model.msy_years :]
        msy = msy_reference_points(rates, fishing_pattern(om.model, rates, recent))
        unfished = rates.stock_recruit.unfished_spawning_biomass
        points = {
            "unfished_spawning_biomass": np.broadcast_to(unfished, msy.catch.shape),
            "msy": msy.catch,
            "spawning_biomass_msy": msy.spawning_biomass,
            "fished_proportion_msy": msy.fished_proportion,
        }
        if self.run.keep_numbers:
            key = rates.biology.length_key[..., BEGIN_YEAR, :, :, :, :]
            points["length_key"] = np.broadcast_to(key, (count, *key.shape[-4:]))
        return points

    def manage(self, procedure: Procedure) -> tuple[dict[str, np.ndarray], list[Failure]]:
        """Project under one procedure. A replicate is NaN from the year in which it fails."""
        om, count = self.run.om, len(self.replicates)
        records = Records(om, self.replicates, self.run.years)
        survivors = replicates_innermost(self.start.survivors, 4, count)
        running = np.ones(count, dtype=bool)
        failures: list[Failure] = []
        series: dict[str, np.ndarray] = {}
        for year in range(self.run.years):
            multiplier = self.recruitment_multiplier[:, year]
            numbers, spawners, recruits = recruit(survivors, self.rates, multiplier)
            advice = advise(procedure, records.seen(), running)
            wanted, untaken = self.allocation.split(advice, numbers)
            causes = dict.fromkeys(np.flatnonzero(untaken).tolist(), _UNTAKEN) | advice.failures
            for place, cause in causes.items():
                running[place] = False
                calendar_year = om.settings.model.last_year + 1 + year
                failures.append(Failure(calendar_year, self.replicates[place], cause))
            deviations = None if self.deviations is None else self.deviations[:, year]
            outcome = advance(
                numbers, wanted, self.allocation.fishing, self.dynamics.deviated(deviations)
            )
            survivors = outcome.survivors
            happened = self._describe(year, Year(numbers, spawners, recruits, *outcome[1:]), wanted)
            happened["tac"] = advice.tac.reshape(count, -1).sum(1)
            records.add(happened)
            for name, values in happened.items():
                if name in _SEEN_ONLY:
                    continue
                if year == 0:
                    series[name] = np.empty((count, self.run.years, *values.shape[1:]))
                series[name][:, year] = values
                series[name][~running, year] = np.nan
        return series | {"failed": ~running}, failures

    def _describe(self, year: int, passed: Year, wanted: np.ndarray) -> dict[str, np.ndarray]:
        om, parts = self.run.om, self.allocation
        happened = index_records(om, self.indices.observe(year, passed), self.indices.cv) | {
            "spawning_biomass": passed.spawning_biomass,
            "recruitment": passed.recruitment,
            "catch": sum_by(passed.catch, parts.fleet, len(om.settings.fleets)),
            "catch_shortfall": np.ascontiguousarray(wanted - passed.catch).sum(-1),
        }
        if (regions := len(om.settings.model.regions)) > 1:
            happened["regional_catch"] = sum_by(passed.catch, parts.region, regions)
            happened["regional_spawning_biomass"] = np.einsum(
                "...gra,...ga->...r", passed.numbers, self.rates.biology.spawning_mass
            )
        return happened | ({"numbers": passed.numbers} if self.run.keep_numbers else {})
