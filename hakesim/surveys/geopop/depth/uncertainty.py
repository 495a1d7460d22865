"""The standard error of an index from the depth model."""

import numpy as np

from hakesim.surveys.geopop.depth.model import FIELDS
from hakesim.surveys.geopop.depth.prediction import Prediction

_MOST_PLACES, _MOST_PAIRED = 3000, 500


def log_variance(
    prediction: Prediction,
    year: int,
    places: np.ndarray,
    areas: np.ndarray,
    roughly: np.ndarray,
    by_length: np.ndarray,
    stations: np.ndarray,
    of_vessels: np.ndarray,
) -> float:
    """The variance of ln(index), for `areas` at `places`, which hold `roughly` these shares of it.

    For each survey the index is the hauls' total catch, times the model's ratio of the area's
    abundance to the hauls' expected catch. The variance of the total is that of the hauls'
    residuals, summed by station. That of the ratio is by the delta method over the random effects,
    plus that of the fields between their knots. The vessels' log catching powers, which have
    the covariance `of_vessels`, change the hauls' expected catch.
    """
    state, model, design = prediction.state, prediction.model, prediction.design
    chosen, repeats = _sample(roughly, _MOST_PLACES)
    places, areas = places[chosen], areas[chosen] * repeats
    gradient, index, variance = np.zeros(state.effects.count), 0.0, 0.0
    by_vessel, hauls = np.zeros(len(of_vessels)), np.bincount(design.vessel) / len(design.vessel)
    missed = dict.fromkeys(FIELDS, 0.0)
    for survey, weights in prediction.surveys_of(year, places):
        bases = model.bases_at(survey, places)
        normal, rows = prediction.normal(survey, bases), design.rows[survey]
        parts = (weights * areas)[:, None] * by_length * prediction.rates(survey, normal)
        slopes = parts * prediction.elasticity(normal)
        state.effects.add_back(gradient, bases, slopes, survey)
        index += parts.sum()

        at_hauls = prediction.at_hauls(survey)
        expected = prediction.rates(survey, at_hauls) * np.exp(model.log_effort[rows, None])
        worth = by_length * parts.sum() / max(expected.sum(0) @ by_length, 1e-300)
        hauled = worth * expected * prediction.elasticity(at_hauls)
        state.effects.add_back(gradient, model.places[survey], -hauled, survey)
        variance += (
            np.bincount(stations[rows], (design.catch[rows] - expected) @ worth) ** 2
        ).sum()

        if design.vessels:
            by_vessel += parts.sum() * hauls - np.bincount(
                design.vessel[rows], expected @ worth, len(hauls)
            )

        few, repeats = _sample(slopes.sum(1), _MOST_PAIRED)
        for term in FIELDS:
            place = model.terms.index(term)
            loadings = repeats[:, None] * slopes[few] @ model.sizes[place]
            between = model.missed_correlation(term, places[few], bases[place][few])
            between[np.diag_indices(len(few))] /= (
                repeats  # a place is not like all that it stands for
            )
            missed[term] += max(float(np.vdot(loadings, between @ loadings)), 0)
    variance += gradient @ state.factors.solve(gradient) + sum(missed.values())
    variance += by_vessel @ of_vessels @ by_vessel
    return float(variance / index**2) if index else np.nan


def _sample(sizes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` items with chances in step with their sizes, and how many each stands for."""
    held = np.flatnonzero(sizes > 0)
    if len(held) <= most:
        return held, np.ones(len(held))
    ends = np.cumsum(sizes[held]) * most / sizes[held].sum()
    drawn, times = np.unique(np.searchsorted(ends, np.arange(most) + 0.5), return_counts=True)
    return held[drawn], times / np.diff(ends, prepend=0)[drawn]
