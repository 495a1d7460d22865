"""A stock's rates in one year, laid out for the kernels, whose arrays have the replicates last."""

from functools import cached_property

import numpy as np

from hakesim.mse.loop.abundance import Abundance
from hakesim.mse.loop.kernels import BiomassIndex
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.discards import exposed
from hakesim.population.rows import rate_rows
from hakesim.population.step.annual_step import Outcome
from hakesim.population.step.step_numba import Stepper


class Conditions:
    def __init__(self, design: Design, stock: Stock, count: int) -> None:
        self.design, self.stock, self.count = design, stock, count
        self.fishing, self.dynamics = stock.fishing(design), stock.dynamics(design)
        self.curve, self.spawning_mass = stock.curve(design), stock.spawning_mass(design)

    @cached_property
    def step(self) -> Stepper:
        return Stepper(self.fishing, self.dynamics, self.count)

    @cached_property
    def abundance(self) -> Abundance:
        """What each series measures, if it goes on."""
        design = self.design
        regions = design.index_regions & design.index_continues[:, None]
        return Abundance(design, self.stock, np.arange(len(regions)), regions)

    @cached_property
    def _exploitable(self) -> BiomassIndex:
        design, (fishery, region) = self.design, self.design.parts
        mass = rate_rows(
            self.fishing.selected_mass * self.dynamics.half_survival[..., None, :, :], 4
        )
        species, part = np.divmod(np.arange(len(mass) * len(fishery)), len(fishery))
        is_caught = design.fishery_catch[species, fishery[part]] > 0
        within = np.eye(design.size("region"), dtype=bool)[region[part]] & is_caught[:, None]
        # The parts of a fishery share its row.
        row = species * len(fishery) + np.searchsorted(fishery, fishery[part])
        return BiomassIndex(mass.reshape(-1, *mass.shape[2:]), row, species, within, 0.0 * row)

    def exploitable(self, numbers: np.ndarray) -> np.ndarray:
        """Each part's biomass at mid-year, before fishing: species, part, replicate."""
        return self._exploitable(numbers).reshape(len(numbers), -1, self.count)

    @cached_property
    def _spawners(self) -> BiomassIndex:
        species, sexes, regions, ages = self.spawning_mass.shape[-4:]
        rows = rate_rows(self.spawning_mass.swapaxes(-3, -2), 4)
        rows = rows.reshape(species * regions, sexes, ages, -1)
        which, region = np.divmod(np.arange(species * regions), regions)
        within = np.eye(regions, dtype=bool)[region]
        return BiomassIndex(rows, np.arange(len(rows)), which, within, np.zeros(len(rows)))

    def spawners(self, numbers: np.ndarray) -> np.ndarray:
        """Spawning biomass: species, region, replicate."""
        return self._spawners(numbers).reshape(len(numbers), -1, self.count)

    def discards(self, numbers: np.ndarray, outcome: Outcome) -> np.ndarray:
        """In kt: species, part, replicate."""
        stock, design = self.stock, self.design
        if stock.retention is None:
            return 0 * outcome.catch
        present, fished, rate = (
            np.ascontiguousarray(np.moveaxis(each, -1, 0))
            for each in (numbers, outcome.fished, outcome.fished_proportion)
        )
        mortality = stock.natural_mortality
        met = exposed(present, fished, rate, self.fishing, mortality, design.is_continuous)
        lost = stock.by_part(design, stock.selectivity * (1 - stock.retention) * stock.discard_mass)
        return np.ascontiguousarray(np.moveaxis((met * lost).sum((-2, -1)), 0, -1))
