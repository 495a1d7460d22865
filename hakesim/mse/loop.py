"""The closed loop, for one chunk of replicates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hakesim.mse.advice import Procedure, advise
from hakesim.mse.allocation import Allocation
from hakesim.mse.observations import IndexSimulator, on_grid
from hakesim.mse.operating_model import OperatingModel
from hakesim.mse.randomness import Stream, normals
from hakesim.mse.records import Records
from hakesim.population.arrays import replicates_innermost
from hakesim.population.biology import BEGIN_YEAR
from hakesim.population.history import Year, recruit
from hakesim.population.reference_points import fishing_pattern, msy_reference_points
from hakesim.population.step_numba import advance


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

        fishing, dynamics = om.model.fishing(self.rates, -1), self.rates.dynamics
        self.fishing = fishing._replace(
            selectivity=replicates_innermost(fishing.selectivity, 4, count),
            selected_mass=replicates_innermost(fishing.selected_mass, 4, count),
        )
        matrices = replicates_innermost(dynamics.movement.matrices, 4, count)
        self.dynamics = dynamics._replace(
            half_survival=replicates_innermost(dynamics.half_survival, 3, count),
            movement=dynamics.movement._replace(matrices=matrices),
        )
        self.allocation = Allocation(om, self.rates, self.start, self.fishing)
        self.indices = IndexSimulator(om, self.rates, self.start, run.seed, replicates, run.years)

        plan = om.model.recruitment
        sd = self.rates.values[plan.sd][..., None, :]
        noise = normals(run.seed, Stream.RECRUITMENT, replicates, (run.years, len(plan.sd)))
        self.recruitment_multiplier = plan.multiplier(sd * noise, sd)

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
            tac, causes = advise(procedure, records.seen(), running, self.allocation.fished_species)
            for place, cause in causes.items():
                running[place] = False
                calendar_year = om.settings.model.last_year + 1 + year
                failures.append(Failure(calendar_year, self.replicates[place], cause))
            survivors, happened = self._pass_year(year, survivors, tac)
            records.add(happened | {"survey_cv": on_grid(om, "survey", self.indices.cv)})
            for name, values in happened.items():
                if year == 0:
                    series[name] = np.empty((count, self.run.years, *values.shape[1:]))
                series[name][:, year] = values
                series[name][~running, year] = np.nan
        return series | {"failed": ~running}, failures

    def _pass_year(
        self, year: int, survivors: np.ndarray, tac: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        om = self.run.om
        numbers, spawners, recruits = recruit(
            survivors, self.rates, self.recruitment_multiplier[:, year]
        )
        wanted = self.allocation.split(tac, numbers)
        outcome = advance(numbers, wanted, self.fishing, self.dynamics)
        index = self.indices.observe(year, Year(numbers, spawners, recruits, *outcome[1:]))
        happened = {
            "spawning_biomass": spawners,
            "recruitment": recruits,
            "tac": tac.sum(1) if tac.ndim == 2 else tac,
            "catch": om.model.removals.by_fleet(outcome.catch, len(om.settings.fleets)),
            "catch_shortfall": np.ascontiguousarray(wanted - outcome.catch).sum(-1),
            "cpue": on_grid(om, "cpue", index),
            "survey_biomass": on_grid(om, "survey", index),
        }
        return outcome.survivors, happened | ({"numbers": numbers} if self.run.keep_numbers else {})
