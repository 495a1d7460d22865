"""What a new haul is expected to catch, at the hauls' places or over a grid."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hakesim.parallel import Progress, no_progress
from hakesim.surveys.geopop.depth.benchmark import Benchmark, benchmark
from hakesim.surveys.geopop.depth.laplace.curvature import batches
from hakesim.surveys.geopop.depth.laplace.mode import State

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS /= _WEIGHTS.sum()
_NEAREST_HAULS = 5
_VALUES_AT_ONCE = 8192  # places × classes


class Normal(NamedTuple):
    """The predictor (place, class) of a new haul, its own effects included."""

    mean: np.ndarray
    variance: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        return np.asarray(self.mean[..., None] + np.sqrt(self.variance)[..., None] * _NODES)


def averaged(at_nodes: np.ndarray) -> np.ndarray:
    """The expectation of a function, from its values at `Normal.nodes`."""
    return np.asarray(at_nodes @ _WEIGHTS)


class Prediction:
    def __init__(self, state: State) -> None:
        self.state, self.model, self.design = state, state.model, state.model.design
        self._values = state.values + state.skew_shift[0]
        self._covariance = lru_cache(1)(state.factors.covariance)
        self._at_once = max(_VALUES_AT_ONCE // (4 + len(self.design.sizes)), 1)

    def normal(self, survey: int, bases: list[np.ndarray]) -> Normal:
        """The variance that the knots miss at the hauls is already part of the hauls' noise."""
        effects, model, covariance = self.state.effects, self.model, self._covariance(survey)
        mean = effects.scores_at(bases, self._values, survey) @ effects.sizes.T
        variance = np.empty_like(mean)
        for some in batches(len(mean), self._at_once):
            scores = covariance.of_scores([each[some] for each in bases])[0]
            variance[some] = (effects.sizes @ scores * effects.sizes).sum(2)
        missed = model.missed_variance(bases) - model.missed_variance(model.places[survey]).mean()
        variance += np.maximum(missed, 0)[:, None] + (model.haul_sizes**2).sum(1)
        return Normal(mean, variance)

    def rates(self, survey: int, normal: Normal) -> np.ndarray:
        """The expected catch per effort (place, class)."""
        return np.asarray(
            self._modelled(survey, normal) * self._benchmarks[survey].at(normal.variance)
        )

    def _modelled(self, survey: int, normal: Normal) -> np.ndarray:
        multiples = averaged(np.exp(self.model.link.log_multiple(normal.nodes)))
        return np.asarray(np.exp(self.design.log_rates[survey]) * multiples)

    def elasticity(self, normal: Normal) -> np.ndarray:
        """The slope of the model's ln(mean catch) by the predictor."""
        nodes, link = normal.nodes, self.model.link
        each = np.exp(link.log_multiple(nodes))
        return np.asarray(averaged(each * link.slope(nodes)) / np.maximum(averaged(each), 1e-300))

    @cached_property
    def _at_hauls(self) -> list[tuple[Normal, Normal]]:
        """By survey: as fitted, and as if nothing were known of the survey's own field."""
        return [
            (self.normal(survey, bases), self.normal(survey, [*bases[:-1], 0 * bases[-1]]))
            for survey, bases in enumerate(self.model.places)
        ]

    def at_hauls(self, survey: int) -> Normal:
        return self._at_hauls[survey][0]

    def near_and_far(self, survey: int) -> tuple[Normal, Normal]:
        return self._at_hauls[survey]

    def remoteness(self, survey: int, normal: Normal) -> np.ndarray:
        return self._benchmarks[survey].remoteness(normal.variance)

    @cached_property
    def _benchmarks(self) -> list[Benchmark]:
        design, found = self.design, []
        for survey, (rows, normals) in enumerate(zip(design.rows, self._at_hauls, strict=True)):
            effort = np.exp(self.model.log_effort[rows, None]) * design.is_used[rows, None]
            expected = [effort * self._modelled(survey, each) for each in normals]
            variances = [each.variance for each in normals]
            found.append(benchmark(design.catch[rows], expected, variances, design.sizes))
        return found

    def expected_catches(self) -> np.ndarray:
        """By haul and class."""
        found = np.empty(self.design.catch.shape)
        for survey, rows in enumerate(self.design.rows):
            found[rows] = self.rates(survey, self.at_hauls(survey))
        return np.asarray(found * np.exp(self.model.log_effort[:, None]))

    def surveys_of(self, year: int, places: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The year's surveys, and the weight of each at these places: most where it trawled."""
        design, surveys = self.design, np.flatnonzero(self.design.survey_years == year)
        weights = np.ones((len(surveys), len(places)))
        for own, survey in zip(weights, surveys if len(surveys) > 1 else (), strict=False):
            hauls = design.places[design.rows[survey], :2]
            near = range(1, min(_NEAREST_HAULS, len(hauls)) + 1)
            km = KDTree(hauls).query(places[:, :2], list(near))[0]
            own *= ((km**2 + (design.typical_km / 2) ** 2) ** -2).sum(1)
        return zip(surveys.tolist(), weights / weights.sum(0), strict=True)

    def in_year(self, year: int, places: np.ndarray) -> np.ndarray:
        """Catch per effort (class, cell), as the mean over places (cell, sounding, 3)."""
        cells, soundings, _ = places.shape
        found = np.zeros((len(self.design.sizes), cells))
        for survey, weights in self.surveys_of(year, places[:, 0]):
            for some in batches(cells, max(self._at_once // soundings, 1)):
                bases = self.model.bases_at(survey, places[some].reshape(-1, 3))
                each = self.rates(survey, self.normal(survey, bases))
                each = each.reshape(-1, soundings, each.shape[1]).mean(1)
                found[:, some] += each.T * weights[some]
        return found

    def over_grid(self, places: np.ndarray, progress: Progress = no_progress) -> np.ndarray:
        """The same for every year."""
        years = self.design.years
        found = np.empty((len(years), len(self.design.sizes), len(places)))
        for number, year in enumerate(years):
            progress("Mapping", number, len(years))
            found[number] = self.in_year(year, places)
        progress("Mapping", len(years), len(years))
        return found
