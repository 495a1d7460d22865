"""The normal distribution of the hauls' log catch rates, at one set of parameters.

Its covariance is Σ = B Bᵀ + the nugget's, where B takes independent standard normal *sources* to
the hauls. The sources are of two kinds: the field's contrasts between cells, and each survey's
*level*, which is the spectrum plus the field's mean over cells. Data can hardly tell those two
apart, so keeping them together keeps the linear systems well conditioned.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_lyapunov, solve_triangular
from scipy.special import expit, log_expit

from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import STEPS_PER_YEAR, Design

_RECRUITMENT_MEMORY_YEARS = 0.5
LEVEL_SD = 10.0  # of the whole spectrum's height, about the mean catch rate
_STEP = 1e-5


def spectrum_covariances(classes_per_year: float, classes: int, times: np.ndarray) -> np.ndarray:
    """φ's covariance over survey × class: from recruits of unit variance, and from unit noise."""
    moved = classes_per_year / STEPS_PER_YEAR
    step = (1 - moved) * np.eye(classes) + moved * np.eye(classes, k=-1)
    step[0, 0] = np.exp(-1 / (STEPS_PER_YEAR * _RECRUITMENT_MEMORY_YEARS))
    is_first = np.arange(classes) == 0
    sources = is_first * (1 - step[0, 0] ** 2), 1.0 * ~is_first
    settled = np.array([solve_discrete_lyapunov(step, np.diag(source)) for source in sources])
    settled = (settled + settled.swapaxes(1, 2)) / 2

    covariance = np.empty((2, len(times), classes, len(times), classes))
    earlier = np.empty((2, classes, 0))  # between this survey and all before it
    gaps = np.rint(np.diff(times, prepend=times[0]) * STEPS_PER_YEAR).astype(int)
    for survey, gap in enumerate(gaps):
        earlier = np.concatenate([np.linalg.matrix_power(step, gap) @ earlier, settled], axis=2)
        row = earlier.reshape(2, classes, survey + 1, classes)
        covariance[:, survey, :, : survey + 1] = row
        covariance[:, : survey + 1, :, survey] = row.transpose(0, 2, 3, 1)
    return covariance.reshape(2, len(times) * classes, -1)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """F with F Fᵀ = covariance, whose columns are orthogonal and change smoothly with it."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.copysign(np.sqrt(values), vectors[0]))


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """The lower factor, even where rounding has made a tiny variance negative."""
    return np.linalg.cholesky(covariance + np.diag(1e-13 * np.diag(covariance)))


class Prior:
    def __init__(self, point: np.ndarray, design: Design, recruitment_sd: float) -> None:
        self.point, self.design, self.recruitment_sd = point, design, recruitment_sd
        self.values = values = p.natural(point, design)
        self.size_lags = abs(design.lengths[:, None] - design.lengths) / values[p.SIZE]
        self.time_lags = abs(design.years[:, None] - design.years) / values[p.TIME]
        self.size, self.time = np.exp(-self.size_lags), np.exp(-self.time_lags)
        self.size_root, self.time_root = square_root(self.size), square_root(self.time)
        self.mode_variances = values[p.FIELD] * design.space.mode_variances(values[p.SPACE])
        self.shape = len(design.space), len(design.years), len(design.lengths)
        self.contrasts = (self.shape[0] - 1) * self.shape[1] * self.shape[2]
        self.sources = self.contrasts + len(design.survey_times) * self.shape[2]
        self._space_root = (design.space.modes[1] * np.sqrt(self.mode_variances))[:, 1:].copy()

    @cached_property
    def mean(self) -> np.ndarray:
        """By class: the spectrum's mean and the log of the gear's selection."""
        design = self.design
        rate = (design.counts.sum() + 1) / np.exp(design.log_effort).sum() / self.shape[2]
        return np.asarray(np.log(rate) + self._decline + log_expit(self._selection_logit))

    @cached_property
    def mean_slopes(self) -> np.ndarray:
        """The mean's derivatives (parameter, class)."""
        slopes, missed = np.zeros((p.COUNT, self.shape[2])), expit(-self._selection_logit)
        unit = p.natural(np.ones(p.COUNT), self.design)[p.L50]
        slopes[p.L50] = -missed * unit * np.log(9) / self.values[p.SR]
        slopes[p.SR] = -missed * self._selection_logit
        slopes[p.GROWTH] = -self._decline
        slopes[p.MORTALITY] = -self._beyond_first / self.values[p.GROWTH]
        return slopes

    @cached_property
    def nugget_precision(self) -> np.ndarray:
        """The diagonal of this tridiagonal matrix, and under it the constant beside that."""
        correlation = self.size[0, 1]
        bands = np.outer([1 + correlation**2, -correlation], np.ones(self.shape[2]))
        bands[0, [0, -1]] = 1
        return np.asarray(bands / (self.values[p.NUGGET] * (1 - correlation**2)))

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The covariance of φ over survey × class."""
        return np.asarray(sum(self._spectrum_parts) + LEVEL_SD**2)

    @cached_property
    def spectrum_slopes(self) -> dict[int, np.ndarray]:
        below, above = (self._spectrum_at(np.exp(step)).sum(0) for step in (-_STEP, _STEP))
        return {p.GROWTH: (above - below) / (2 * _STEP), p.NOISE: self._spectrum_parts[1]}

    @cached_property
    def mode_slopes(self) -> np.ndarray:
        """The derivative of each spatial mode's log variance along ln δ."""
        own = -self.values[p.SPACE] / (self.design.space.modes[0] + self.values[p.SPACE])
        return np.asarray(own - np.average(own, weights=self.mode_variances))

    @cached_property
    def level_root(self) -> np.ndarray:
        years = self.design.survey_year
        shared = np.kron(self.time[np.ix_(years, years)], self.size)
        return cholesky(self.spectrum + self.mode_variances[0] / self.shape[0] * shared)

    def fields(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Contrasts (vector, cell, year, class) and levels (vector, survey, class) of sources."""
        count, (cells, _, classes) = len(sources), self.shape
        field = self._space_root @ sources[:, : self.contrasts].reshape(count, cells - 1, -1)
        field = (field.reshape(-1, classes) @ self.size_root.T).reshape(count, *self.shape)
        levels = sources[:, self.contrasts :] @ self.level_root.T
        return self.time_root @ field, levels.reshape(count, -1, classes)

    def pull_back(self, field: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The transpose of `fields`."""
        count, (cells, _, classes) = len(field), self.shape
        field = (self.time_root.T @ field).reshape(-1, classes) @ self.size_root
        field = self._space_root.T @ field.reshape(count, cells, -1)
        return np.hstack([field.reshape(count, -1), levels.reshape(count, -1) @ self.level_root])

    def sources_like(self, other: "Prior", sources: np.ndarray) -> np.ndarray:
        """Sources that give nearly the fields that `sources` give under other parameters."""
        contrasts = sources[: self.contrasts] * other.contrast_sds / self.contrast_sds
        levels = other.level_root @ sources[self.contrasts :]
        return np.r_[contrasts, solve_triangular(self.level_root, levels, lower=True)]

    @cached_property
    def contrast_sds(self) -> np.ndarray:
        time, size = (np.linalg.norm(root, axis=0) for root in (self.time_root, self.size_root))
        return np.kron(np.sqrt(self.mode_variances[1:]), np.kron(time, size))

    def at_hauls(self, field: np.ndarray, levels: np.ndarray) -> np.ndarray:
        design = self.design
        return np.asarray(field[:, design.cell, design.year] + levels[:, design.survey])

    def totals(self, by_haul: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transpose of `at_hauls`."""
        in_cells, in_surveys = self.design.summations
        field = np.array([in_cells @ each for each in by_haul]).reshape(-1, *self.shape)
        return field, np.array([in_surveys @ each for each in by_haul])

    def covariance_slopes(self, vector: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each parameter on which Σ depends, and Σ's derivative times `vector` (haul, class)."""
        design, (field, levels) = self.design, self.totals(vector[None])
        vectors = design.space.modes[1]
        by_mode = self.mode_variances[:, None] * (vectors.T @ field.reshape(self.shape[0], -1))
        spread, widened = (
            (vectors @ each).reshape(self.shape)
            for each in (by_mode, self.mode_slopes[:, None] * by_mode)
        )
        own = (self.time @ spread)[design.cell, design.year]
        nugget = self.values[p.NUGGET] * vector
        yield p.FIELD, own @ self.size
        yield p.NUGGET, nugget @ self.size
        yield p.SIZE, (own + nugget) @ (self.size * self.size_lags)
        yield p.TIME, ((self.time * self.time_lags) @ spread)[design.cell, design.year] @ self.size
        yield p.SPACE, (self.time @ widened)[design.cell, design.year] @ self.size
        for place, slope in self.spectrum_slopes.items():
            yield place, (slope @ levels.ravel()).reshape(levels.shape[1:])[design.survey]

    def covariance_gradient(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The gradient of leftᵀ Σ right."""
        gradient = np.zeros(p.COUNT)
        for place, product in self.covariance_slopes(right):
            gradient[place] = np.vdot(left, product)
        return gradient

    @property
    def _beyond_first(self) -> np.ndarray:
        return np.asarray(self.design.lengths - self.design.lengths[0])

    @property
    def _decline(self) -> np.ndarray:
        return np.asarray(-self._beyond_first * self.values[p.MORTALITY] / self.values[p.GROWTH])

    @property
    def _selection_logit(self) -> np.ndarray:
        return np.asarray(
            np.log(9) * (self.design.lengths - self.values[p.L50]) / self.values[p.SR]
        )

    @cached_property
    def _spectrum_parts(self) -> np.ndarray:
        return self._spectrum_at(1.0)

    def _spectrum_at(self, growth_factor: float) -> np.ndarray:
        design, speed = self.design, growth_factor * self.values[p.GROWTH]
        parts = spectrum_covariances(speed / design.width, self.shape[2], design.survey_times)
        parts *= np.array([self.recruitment_sd**2, self.values[p.NOISE]])[:, None, None]
        return parts
