"""What indices measure in a projected year, without error."""

from functools import cached_property

import numpy as np

from hakesim.mse.loop.kernels import BiomassIndex
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.stock import Stock
from hakesim.population.observation import SPAWNING_MEASURES, left_by_fishing
from hakesim.population.rows import rate_rows, sum_by_label


class Abundance:
    """Σ w̃ S N exp(-M t) (1 - u t) of some series, each in the `regions` (series, region) given.

    The kernel works out the usual 1 - u t itself. Other sums go to it in groups, each with the fish
    that are left to it.
    """

    def __init__(
        self, design: Design, stock: Stock, series: np.ndarray, regions: np.ndarray
    ) -> None:
        self._design, self._stock, self._series, self._regions = design, stock, series, regions
        self._owner, species = np.nonzero(design.index_species[series] & np.c_[regions.any(1)])
        source = design.source_of_series[series][self._owner]
        pairs, row = np.unique(np.c_[source, species], axis=0, return_inverse=True)
        weights = [self._weight(*pair) for pair in pairs] or [stock.natural_mortality[..., 0, :, :]]
        mass = rate_rows(np.stack(np.broadcast_arrays(*weights), -3), 3)
        spans, elapsed = np.isnan(design.source_month)[source], design.elapsed[source]
        spawns = np.isin(design.source_measures, SPAWNING_MEASURES)[source]
        is_usual = (
            ~spawns
            & (~spans | (design.cpue_depletion == "by_age"))
            & ~np.array(design.is_continuous)
        )
        kinds = [
            None if usual else tuple(x)
            for usual, *x in zip(is_usual, elapsed, spans, spawns, strict=True)
        ]
        self._groups = {}
        for kind in dict.fromkeys(kinds):
            own = np.flatnonzero([each == kind for each in kinds])
            within, time = regions[self._owner[own]], elapsed[own] * (kind is None)
            self._groups[kind] = (
                own,
                BiomassIndex(mass, row.ravel()[own], species[own], within, time),
            )

    def _weight(self, source: int, species: int) -> np.ndarray:
        selected, mass = self._stock.met_by(self._design, source, species)
        measure = self._design.source_measures[source]
        if measure == "depletion":
            return np.asarray(
                selected / self._stock.unfished_spawning_biomass[..., species, None, None]
            )
        return selected * mass if measure == "biomass" else selected

    def __call__(self, numbers: np.ndarray, fished: np.ndarray) -> np.ndarray:
        """Over series and replicate."""
        sums = np.empty((len(self._owner), numbers.shape[-1]))
        for kind, (own, index) in self._groups.items():
            sums[own] = index(self._left(numbers, fished, *kind) if kind else numbers, fished)
        return np.asarray(sum_by_label(sums, self._owner, len(self._series)))

    def _left(
        self, numbers: np.ndarray, fished: np.ndarray, elapsed: float, spans: bool, spawns: bool
    ) -> np.ndarray:
        design, stock = self._design, self._stock
        mortality = stock.natural_mortality if design.is_continuous else None
        taken = np.moveaxis(fished, -1, 0)
        left = left_by_fishing(taken, mortality, elapsed, spans, str(design.cpue_depletion))
        left = left * stock.spawning_mass(design) if spawns else left
        return np.ascontiguousarray(numbers * np.moveaxis(left, 0, -1))

    @cached_property
    def cpue_by_region(self) -> "Abundance":
        """The series that follow fleets and go on, each split over all the regions."""
        design, count = self._design, self._regions.shape[1]
        cpue = np.flatnonzero((design.fleet_of_series >= 0) & design.index_continues)
        each, one = cpue.repeat(count), np.tile(np.eye(count, dtype=bool), (len(cpue), 1))
        return Abundance(design, self._stock, each, self._regions[each] & one)
