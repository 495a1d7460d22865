"""The closed loop, for one chunk of replicates. Its arrays have the replicates last."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from hakesim.mse.loop.allocation import Allocation
from hakesim.mse.loop.composition_sampling import CompositionSimulator, requests_of
from hakesim.mse.loop.index_sampling import IndexSimulator
from hakesim.mse.loop.kernels import BiomassIndex, highest
from hakesim.mse.loop.projection_period import FutureVariation, ProjectionPeriod
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.procedures.decision import PIECES, Decision, Procedure, decide_for, parts_of
from hakesim.mse.procedures.manager_data import InForce, ManagerData
from hakesim.mse.procedures.model_rules import TRUE_CATCH, PerfectFmsy
from hakesim.population.reference_points.msy import maximum_yield
from hakesim.population.reference_points.regional import regional_unfished
from hakesim.population.rows import rate_rows, replicates_last
from hakesim.population.step.annual_step import Outcome
from hakesim.population.step.harvest import Cells
from hakesim.population.step.step_numba import Stepper
from hakesim.population.summary import length_keys

_UNTAKEN = "gave a TAC to a species, fleet or region that is closed or has no recent fishing"


class Failure(NamedTuple):
    year: int
    replicate: int
    cause: str


class Replicates:
    """The replicates' parameters and random numbers, which every procedure meets alike."""

    def __init__(self, om: OperatingModel, period: ProjectionPeriod, draws: Draws) -> None:
        self.om, self.period, self.draws, count = om, period, draws, len(draws)
        self.rates, start = rates, _ = om.start(draws)
        self.allocation = Allocation(om, rates, start)
        self.step = Stepper(self.allocation.fishing, rates.dynamics, count)
        self.future = FutureVariation(om, rates, period, draws)
        self.indices = IndexSimulator(om, rates, start, period, draws)
        self._survivors = replicates_last(start.survivors, 4, count)
        self._parents = list(replicates_last(start.parents, 2, count))
        self._spawners = self._by_region(rates.biology.spawning_mass)
        self._fishery = self.allocation.equilibrium()
        self._msy = maximum_yield(self._fishery, tolerance=1e-5)

    def reference_points(self, kept: Collection[str]) -> dict[str, np.ndarray]:
        """Over replicate and the rest."""
        msy, unfished = self._msy, self.rates.stock_recruit.unfished_spawning_biomass
        at_msy = np.moveaxis(msy.regional_spawning_biomass, -1, 0)
        found = {
            "unfished_spawning_biomass": np.broadcast_to(unfished, msy.catch.T.shape),
            "msy": msy.catch.T,
            "spawning_biomass_msy": msy.spawning_biomass.T,
            "fished_proportion_msy": msy.fished_proportion.T,
            "regional_unfished_spawning_biomass": np.broadcast_to(
                regional_unfished(self.rates), at_msy.shape
            ),
            "regional_msy": np.moveaxis(self._fishery.regional_catch(msy), -1, 0),
            "regional_spawning_biomass_msy": at_msy,
        }
        if self.om.model.biology.growth and "length_key" in kept:
            key = length_keys(self.om.settings, self.rates)
            found["length_key"] = np.broadcast_to(key, (len(self.draws), *key.shape[-4:]))
        return found

    def manage(
        self, procedure: Procedure, kept: Collection[str]
    ) -> tuple[dict[str, np.ndarray], list[Failure]]:
        """The series (replicate, year, ...) under one procedure, which are NaN once it fails."""
        years, count = len(self.period.years), len(self.draws)
        known = self.indices.with_assumed_past(self.om.history.known(self.draws.replicates, years))
        first = known.year + self.period.lead
        known = replace(known, attrs={**known.attrs, "first_managed_year": first})
        samplers = [
            CompositionSimulator(r, self.om, self.rates, self.allocation.parts, self.draws)
            for r in requests_of(procedure)
        ]
        sees_truth = any(isinstance(each, PerfectFmsy) for each in parts_of(procedure))
        numbers, running = self._survivors.copy(), np.ones(count, dtype=bool)
        parents = self._parents.copy()
        failures: list[Failure] = []
        series: dict[str, np.ndarray] = {}
        for year in range(years):
            happened = self._recruit(year, numbers, parents)
            if samplers or sees_truth:
                truth = self._catch_at_fmsy(numbers) if sees_truth else None
                known = replace(known, extras=_extras(samplers, truth))
            decision, causes = decide_for(procedure, known, running)
            allowed, untaken = self.allocation.split(decision, numbers)
            for place, cause in (dict.fromkeys(np.flatnonzero(untaken), _UNTAKEN) | causes).items():
                running[place] = False
                failures.append(Failure(known.year, self.draws.replicates[place], cause))
            outcome = self._fish(year, numbers, allowed, happened)
            if "discards" in kept:
                discards = self.allocation.discards(numbers, outcome)
                happened["discards"] = self.allocation.total(discards, "species", "fleet")
            is_fished = self.allocation.where_fished(allowed)
            happened |= self.indices.observe(
                year, numbers, outcome.fished, is_fished, decision.closed
            )
            happened["tac"], happened["numbers"] = decision.total, numbers
            happened["bound"] = np.zeros((len(PIECES), count), dtype=bool)
            for piece, binds in decision.bound.items():
                happened["bound"][PIECES.index(piece)] = binds & running
            for sampler in samplers:
                sampler.sample(numbers, outcome, self.indices.missed[year])
            known, numbers = self._reported(known, year, happened, decision), outcome.survivors
            for name in happened.keys() & kept:
                if year == 0:
                    series[name] = np.empty((years, *happened[name].shape), happened[name].dtype)
                series[name][year] = happened[name]
                if failures and name != "bound":
                    series[name][year][..., ~running] = np.nan
        found = {name: np.moveaxis(values, -1, 0) for name, values in series.items()}
        return found | {"failed": ~running}, failures

    def _recruit(
        self, year: int, numbers: np.ndarray, parents: list[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Adds the recruits to `numbers`, and moves `parents`, earlier years' spawners, on."""
        shape, is_lagged = (len(numbers), -1, len(self.draws)), bool(parents)
        by_region = self._spawners(numbers).reshape(shape)
        recruits = self.future.recruits(year, parents.pop(0) if is_lagged else by_region.sum(1))
        settling = self.future.settling[year][:, None] / numbers.shape[1]
        numbers[:, :, :, 0] = settling * recruits[:, None, None]
        if is_lagged:  # the recruits are old enough to spawn
            by_region = self._spawners(numbers).reshape(shape)
            parents.append(by_region.sum(1))
        return {
            "spawning_biomass": by_region.sum(1),
            "regional_spawning_biomass": by_region,
            "recruitment": recruits,
        }

    def _fish(
        self, year: int, numbers: np.ndarray, allowed: np.ndarray, happened: dict[str, np.ndarray]
    ) -> Outcome:
        """Adds the catches to `happened`."""
        future, total = self.future, self.allocation.total
        wanted = allowed * future.overrun[year]
        deviations = None if future.deviations is None else future.deviations[year]
        _, fished, _, catch = outcome = self.step(numbers, wanted, deviations)
        happened |= {
            "catch": total(catch, "species", "fleet"),
            "regional_catch": total(catch, "species", "region"),
            "catch_shortfall": total(np.maximum(np.minimum(wanted, allowed) - catch, 0), "species"),
            "fished_proportion": highest(fished.reshape(len(fished), -1, len(self.draws))),
        }
        if self.om.settings.countries:
            happened["country_tac"] = total(allowed, "country")
            happened["country_catch"] = total(catch, "country")
        if self.period.trial.catch_overrun > 0 and not self.period.trial.overrun_reported:
            happened["reported_catch"] = total(np.minimum(catch, allowed), "species", "fleet")
        return outcome

    def _reported(
        self, known: ManagerData, year: int, happened: dict[str, np.ndarray], decision: Decision
    ) -> ManagerData:
        reported = happened | {"catch": happened.get("reported_catch", happened["catch"])}
        for name, record in known.records.items():
            record.later[year - len(self.period.years)] = reported[name]
        in_force = InForce(decision.tac, decision.closed, decision.areas)
        return replace(known, year=known.year + 1, in_force=in_force)

    def _catch_at_fmsy(self, numbers: np.ndarray) -> np.ndarray:
        """Each part's F_MSY times its biomass, or less if that TAC's split would exceed F_MSY."""
        msy, is_fished = self._msy, self.om.history.recent_catch.any(1)[:, None, None]
        proportion = np.where(is_fished, msy.part_proportion, 0)  # a NaN fails the replicate
        is_continuous, most = self.om.model.is_continuous, msy.fished_proportion
        if is_continuous:
            cells = Cells.of(
                np.moveaxis(numbers, -1, 0), self.allocation.fishing, self.rates.dynamics
            )
            by_part = np.moveaxis(cells.taken(np.moveaxis(proportion, -1, 0))[1], 0, -1)
        else:
            by_part = proportion * self.allocation.exploitable_biomass(numbers)
        catch = self.allocation.total(np.ascontiguousarray(by_part), "species")
        # A pulse is tried with a trace of that catch, so that the fishing limit does not bend it.
        trace = 1.0 if is_continuous else 1e-9
        tac = Decision(trace * catch.T[..., None, None, None])
        fished = self.step(numbers, self.allocation.split(tac, numbers)[0]).fished
        peak = highest(fished.reshape(len(fished), -1, len(self.draws))) / trace
        return np.asarray(catch * np.fmin(most / np.maximum(peak, 1e-300), 1))

    def _by_region(self, mass: np.ndarray) -> BiomassIndex:
        """Sums over species × region, from each fish's mass (..., species, sex, region, age)."""
        species, sexes, regions, ages, _ = self._survivors.shape
        rows = rate_rows(mass.swapaxes(-3, -2), 4).reshape(species * regions, sexes, ages, -1)
        which, region = np.divmod(np.arange(species * regions), regions)
        within = np.eye(regions, dtype=bool)[region]
        return BiomassIndex(rows, np.arange(len(rows)), which, within, np.zeros(len(rows)))


def _extras(samplers: list[CompositionSimulator], truth: np.ndarray | None) -> xr.Dataset:
    parts = [sampler.published() for sampler in samplers]
    if truth is not None:
        parts.append(xr.Dataset({TRUE_CATCH: (("species", "replicate"), truth)}))
    return parts[0] if len(parts) == 1 else xr.merge(parts, join="outer")
