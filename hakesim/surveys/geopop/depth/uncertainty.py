"""The depth model's index over any part of a fit's grid, and its standard error."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.surveys.geopop.depth.laplace.curvature import batches
from hakesim.surveys.geopop.depth.model import FIELDS, Model
from hakesim.surveys.geopop.depth.prediction import Prediction
from hakesim.surveys.geopop.depth.result import grid_places, restore, vessel_covariance
from hakesim.surveys.geopop.result import stations

_MOST_PLACES, _MOST_PAIRED = 3000, 500
_DRAWS = 64


class DepthIndex:
    """A part is given as shares (cell, sounding). `year` is a place among the fit's years."""

    def __init__(self, field: xr.Dataset, by_length: np.ndarray) -> None:
        self._field, self._by_length = field, by_length
        self._held = by_length @ field.abundance.transpose("year", "length", "cell").values

    @cached_property
    def _prediction(self) -> Prediction:
        return Prediction(restore(self._field))

    @cached_property
    def _places(self) -> np.ndarray:
        return grid_places(self._prediction.design, self._field)

    def total(self, year: int, shares: np.ndarray) -> float:
        """A cell that is only partly taken is shared out as the model has its fish by depth."""
        by_cell = shares.mean(1)
        if (split := np.ptp(shares, axis=1) > 0).any():
            with threadpool_limits(1):
                places = self._places[split].reshape(-1, 1, 3)
                rates = self._prediction.in_year(int(self._field.year[year]), places)
            rates = (self._by_length @ rates).reshape(split.sum(), -1) + 1e-300
            by_cell[split] = np.average(shares[split], 1, rates)
        return float(self._held[year] @ by_cell)

    def log_se(self, year: int, shares: np.ndarray) -> float:
        if not self._held[year] @ shares.sum(1) > 0:
            return np.nan
        field = self._field
        with threadpool_limits(1):
            shares = np.broadcast_to(shares, self._places.shape[:2]) / self._places.shape[1]
            areas = (field.area.values[:, None] * shares).ravel()
            roughly = (self._held[year][:, None] * shares).ravel()
            at = int(field.year[year]), self._places.reshape(-1, 3), areas, roughly
            variance = _log_variance(
                self._prediction, *at, self._by_length, stations(field), vessel_covariance(field)
            )
        return float(np.sqrt(variance))


class _Sum(NamedTuple):
    """A sum over places, and its `slopes` (place, class) by the predictor."""

    places: np.ndarray
    bases: list[np.ndarray]
    slopes: np.ndarray


def _log_variance(
    prediction: Prediction,
    year: int,
    places: np.ndarray,
    areas: np.ndarray,
    roughly: np.ndarray,
    by_length: np.ndarray,
    station: np.ndarray,
    of_vessels: np.ndarray,
) -> float:
    """The variance of ln(index), for `areas` at `places`, which hold `roughly` these shares of it.

    For each survey the index is the hauls' total catch, times the model's ratio of the area's
    abundance to the hauls' expected catch. As far as the area is out of the hauls' reach, the
    benchmark takes that catch without the survey's own field.

    The variance of the total is the mean of two estimates. The residuals give one, which is least
    just when the hauls missed the great catches. The model gives the other, which misses tails
    heavier than its own. The variance of the ratio is by the delta method over the random effects,
    plus that of the fields between their knots. The vessels' log catching powers, which have
    the covariance `of_vessels`, change the hauls' expected catch.
    """
    state, model, design = prediction.state, prediction.model, prediction.design
    chosen, repeats = _sample(roughly, _MOST_PLACES)
    places, areas = places[chosen], areas[chosen] * repeats
    gradient, index, variance = np.zeros(state.effects.count), 0.0, 0.0
    by_vessel, hauls = np.zeros(len(of_vessels)), np.bincount(design.vessel) / len(design.vessel)
    for survey, weights in prediction.surveys_of(year, places):
        bases = model.bases_at(survey, places)
        normal, rows = prediction.normal(survey, bases), design.rows[survey]
        parts = (weights * areas)[:, None] * by_length * prediction.rates(survey, normal)
        if not parts.any():
            continue
        area = _Sum(places, bases, parts * prediction.elasticity(normal))
        state.effects.add_back(gradient, bases, area.slopes, survey)
        index += parts.sum()

        normals, effort = prediction.near_and_far(survey), np.exp(model.log_effort[rows, None])
        near, far = (effort * prediction.rates(survey, each) for each in normals)
        worth = by_length * parts.sum() / (near.sum(0) @ by_length)
        far *= parts.sum() / (far.sum(0) @ worth)
        away = np.average(prediction.remoteness(survey, normal), weights=parts)
        away -= np.average(prediction.remoteness(survey, normals[0]), weights=worth * near)
        away, own = max(away, 0), model.places[survey]
        hauled = _Sum(design.places[rows], own, worth * near * prediction.elasticity(normals[0]))
        state.effects.add_back(gradient, own, (away - 1) * hauled.slopes, survey)
        slopes = worth * far * prediction.elasticity(normals[1])
        state.effects.add_back(gradient, [*own[:-1], 0 * own[-1]], -away * slopes, survey)

        residuals = (design.catch[rows] - (1 - away) * near - away * far) @ worth
        seen = (np.bincount(station[rows], residuals) ** 2).sum()
        variance += (seen + _scatter(prediction, survey, near, worth)) / 2
        variance += sum(_between_knots(model, term, area, hauled) for term in FIELDS)
        if design.vessels:
            by_vessel += parts.sum() * hauls
            by_vessel -= np.bincount(design.vessel[rows], near @ worth, len(hauls))
    variance += gradient @ state.factors.solve(gradient) + by_vessel @ of_vessels @ by_vessel
    return float(variance / index**2) if index else np.nan


def _scatter(prediction: Prediction, survey: int, expected: np.ndarray, worth: np.ndarray) -> float:
    """The model's variance of the weighted catch of new hauls at the survey's places."""
    model, normal, random = prediction.model, prediction.at_hauls(survey), np.random.default_rng(0)
    sizes, catches, found = model.haul_sizes, model.catches, 0.0
    rest = np.sqrt(np.maximum(normal.variance - (sizes**2).sum(1), 0))
    for some in batches(len(expected)):
        draws = random.standard_normal((_DRAWS, len(rest[some]), 1 + sizes.shape[1]))
        predictor = normal.mean[some] + rest[some] * draws[..., :1] + draws[..., 1:] @ sizes.T
        means = np.exp(model.link.log_multiple(predictor))
        means *= expected[some] / means.mean(0)
        found += (means @ worth).var(0, ddof=1).sum()
        found += catches.dispersion * (means**catches.power).mean(0).sum(0) @ worth**2
    return float(found)


def _between_knots(model: Model, term: str, area: _Sum, hauled: _Sum) -> float:
    """The variance of the area's sum less the hauls', from the part of a field that knots miss.

    Hauls among the area's places share that part with them, so much of it cancels.
    """
    place, each = model.terms.index(term), []
    for sign, (places, bases, slopes) in ((1, area), (-1, hauled)):
        few, repeats = _sample(slopes.sum(1), _MOST_PAIRED)
        loadings = sign * repeats[:, None] * slopes[few] @ model.sizes[place]
        # A place is not like all that it stands for, and a haul's own part is in its scatter.
        each.append((places[few], bases[place][few], loadings, (sign > 0) / repeats))
    places, knots, loadings, alone = map(np.concatenate, zip(*each, strict=True))
    between = model.missed_correlation(term, places, knots)
    between[np.diag_indices(len(alone))] *= alone
    return max(float(np.vdot(loadings, between @ loadings)), 0)


def _sample(sizes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` items with chances in step with their sizes, and how many each stands for."""
    held = np.flatnonzero(sizes > 0)
    if len(held) <= most:
        return held, np.ones(len(held))
    ends = np.cumsum(sizes[held]) * most / sizes[held].sum()
    drawn, times = np.unique(np.searchsorted(ends, np.arange(most) + 0.5), return_counts=True)
    return held[drawn], times / np.diff(ends, prepend=0)[drawn]
