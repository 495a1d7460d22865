"""One chunk of replicates: what every procedure meets alike. Arrays have the replicates last."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hakesim.mse.loop.allocation import Allocation
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.loop.index_sampling import IndexSimulator
from hakesim.mse.loop.kernels import highest
from hakesim.mse.loop.projection_period import FutureVariation, ProjectionPeriod
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.procedures.decision import Decision
from hakesim.population.reference_points.equilibrium import Equilibrium, Yield
from hakesim.population.reference_points.forecast import Forecast, Status
from hakesim.population.reference_points.msy import maximum_yield
from hakesim.population.rows import rate_rows, replicates_last
from hakesim.population.step.annual_step import Outcome
from hakesim.population.step.harvest import Cells
from hakesim.scenario.schema.management import DYNAMIC, Trial


class Fish(NamedTuple):
    """The state, which a year changes in place."""

    numbers: np.ndarray
    parents: list[np.ndarray]  # spawners whose young have yet to recruit


class Replicates:
    def __init__(self, om: OperatingModel, period: ProjectionPeriod, draws: Draws) -> None:
        self.om, self.period, self.draws = om, period, draws
        self._stocks = stocks = om.stocks(draws, period.years)
        self.stock, self.base = stocks[0], Conditions(om.design, stocks[0], len(draws))
        self.conditions = period.conditions(om, stocks, self.base)
        self.allocation = Allocation(om, self.stock, len(draws))
        self.future = FutureVariation(om, stocks, period, draws)

    @classmethod
    def without_trial(
        cls, om: OperatingModel, seed: int, count: int, years: int = 1
    ) -> "Replicates":
        """The first `count`, but two at least, since NumPy sums a lone one in another order."""
        draws = Draws(seed, range(max(count, 2)), om.years_advanced)
        return cls(om, ProjectionPeriod.of(Trial(), om, 0, years), draws)

    @cached_property
    def indices(self) -> IndexSimulator:
        return IndexSimulator(self.om.design, self._stocks, self.period, self.draws)

    @cached_property
    def fishery(self) -> Equilibrium:
        return self.allocation.equilibrium(self.base)

    @cached_property
    def msy(self) -> Yield:
        def search(places: np.ndarray) -> list[np.ndarray]:
            found = maximum_yield(self.fishery.subset(places), tolerance=1e-5)
            return [np.moveaxis(each, -1, 0) for each in found]

        found = self.om.repeats.once("msy", self.draws, search)
        return Yield(*(rate_rows(each, each.ndim - 1) for each in found))

    def start(self, unfished: bool = False) -> Fish:
        stock, count = self.stock, len(self.draws)
        numbers, parents = stock.numbers, stock.earlier_spawning_biomass
        if unfished:
            numbers, parents = stock.unfished_numbers, stock.earlier_unfished_spawning_biomass  # type: ignore[assignment]
        return Fish(replicates_last(numbers, 4, count), list(replicates_last(parents, 2, count)))

    def recruit(self, year: int, fish: Fish) -> dict[str, np.ndarray]:
        """Adds the recruits to the numbers, and moves the parents on."""
        under, (numbers, parents), is_lagged = self.conditions[year], fish, bool(fish.parents)
        by_region = None if is_lagged else under.spawners(numbers)
        bred_from = parents.pop(0) if by_region is None else by_region.sum(1)
        if year or not self.stock.has_recruits:
            recruits = self.future.recruits(year, under, bred_from)
            numbers[:, :, :, 0] = recruits[:, None] / numbers.shape[1]
        elif self.period.level[0].any():  # a trial changes those that were drawn without it
            usual = under.curve.recruitment(bred_from.T)
            change = self.future.expected(0, under, bred_from) / usual
            numbers[:, :, :, 0] *= change.T[:, None, None]
        if by_region is None:  # the recruits are old enough to spawn
            by_region = under.spawners(numbers)
            parents.append(by_region.sum(1))
        return {
            "spawning_biomass": by_region.sum(1),
            "regional_spawning_biomass": by_region,
            "recruitment": numbers[:, :, :, 0].sum((1, 2)),
        }

    def step(
        self, year: int, under: Conditions, numbers: np.ndarray, wanted: np.ndarray
    ) -> Outcome:
        deviations = self.future.deviations
        return under.step(numbers, wanted, None if deviations is None else deviations[year])

    def left_unfished(self, year: int, fish: Fish) -> Fish:
        """A year on, before its recruits."""
        outcome = self.step(year, self.conditions[year], fish.numbers, 0 * self.allocation.recent)
        return Fish(outcome.survivors, fish.parents)

    def reference_points(self, kept: Collection[str]) -> dict[str, np.ndarray]:
        """Over replicate and the rest."""
        msy, stock, design = self.msy, self.stock, self.om.design
        at_msy = np.moveaxis(msy.regional_spawning_biomass, -1, 0)
        found = {
            "unfished_spawning_biomass": np.broadcast_to(
                stock.unfished_spawning_biomass, at_msy.shape[:2]
            ),
            "msy": msy.catch.T,
            "spawning_biomass_msy": msy.spawning_biomass.T,
            "fished_proportion_msy": msy.fished_proportion.T,
        }
        if "regional_msy" in kept:
            found |= {
                "regional_unfished_spawning_biomass": np.broadcast_to(
                    self._regional_k(), at_msy.shape
                ),
                "regional_msy": np.moveaxis(self.fishery.regional_catch(msy), -1, 0),
                "regional_spawning_biomass_msy": at_msy,
            }
        if stock.length_key is not None and "length_key" in kept:
            key = stock.length_key[..., abs(design.labels["time_of_year"]).argmin(), :, :, :, :]
            found["length_key"] = np.broadcast_to(key, (len(self.draws), *key.shape[-4:]))
        if self.om.tracks_unfished and DYNAMIC in kept:
            fish, levels = self.start(unfished=True), []
            for year in range(self.period.years):
                levels.append(self.recruit(year, fish)["spawning_biomass"])
                fish = self.left_unfished(year, fish)
            found[DYNAMIC] = np.moveaxis(np.array(levels), -1, 0)
        return found

    def _regional_k(self) -> np.ndarray:
        stock = self.stock
        if stock.unfished_by_region is not None:
            return stock.unfished_by_region
        per_recruit = stock.unfished_per_recruit(self.om.design)
        spawners = (per_recruit * self.base.spawning_mass).sum((-3, -1))
        shares = spawners / spawners.sum(-1, keepdims=True)
        return np.asarray(stock.unfished_spawning_biomass[..., None] * shares)

    def status(self, year: int, numbers: np.ndarray, spawners: np.ndarray) -> Status:
        """The truth, as an assessment would give it."""
        under = self.conditions[year]
        present, recent = (np.moveaxis(x, -1, 0) for x in (numbers, self.allocation.recent))
        forecast = Forecast(
            present, under.fishing, under.dynamics, recent, self.om.design.fishing_ages
        )
        return Status.of(spawners.T, self.stock.unfished_spawning_biomass, self.msy, forecast)

    def catch_at_fmsy(self, year: int, numbers: np.ndarray) -> np.ndarray:
        """Each part's F_MSY times its biomass, or less if that TAC's split would exceed F_MSY."""
        msy, design, under = self.msy, self.om.design, self.conditions[year]
        is_fished = np.reshape(design.fishery_catch.any(1), (-1, 1, 1))
        biomass = under.exploitable(numbers)
        proportion = np.where(is_fished, msy.part_proportion, 0)  # a NaN fails the replicate
        if design.is_continuous:
            cells = Cells.of(np.moveaxis(numbers, -1, 0), under.fishing, under.dynamics)
            by_part = np.moveaxis(cells.taken(np.moveaxis(proportion, -1, 0))[1], 0, -1)
        else:
            by_part = proportion * biomass
        catch = self.allocation.total(np.ascontiguousarray(by_part), "species")
        # A pulse is tried with a trace of that catch, so that the fishing limit does not bend it.
        trace = 1.0 if design.is_continuous else 1e-9
        tac = Decision(trace * catch.T[..., None, None, None])
        fished = under.step(numbers, self.allocation.split(tac, biomass)[0]).fished
        peak = highest(fished.reshape(len(fished), -1, len(self.draws))) / trace
        return np.asarray(catch * np.fmin(msy.fished_proportion / np.maximum(peak, 1e-300), 1))
