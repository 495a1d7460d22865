"""Catches and a true field drawn from the depth model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.design import arrange
from hakesim.surveys.geopop.depth.laplace.effects import Effects
from hakesim.surveys.geopop.depth.model import Model
from hakesim.surveys.geopop.depth.prediction import Normal, averaged
from hakesim.surveys.geopop.depth.result import field_dataset, grid_places
from hakesim.surveys.geopop.result import parameter_variables

# Assumed: larger fish are fewer, and keep to deeper water.
_FALL_PER_LOG_CM, _DEPTH_SPREAD = 2.0, 0.35
_VALUES = {"depth_sd": 0.5}


def draw_survey(
    hauls: xr.Dataset,
    grid: xr.Dataset,
    classes: Sequence[float] | None,
    given: Mapping[str, float],
    presence: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, xr.Dataset]:
    """Catches (haul, class), and the true field. A year's surveys share theirs."""
    surveyed = design = arrange(hauls, classes)
    cells = grid_places(design, grid)
    point = p.with_values(p.typical(design), _VALUES | dict(given), design, "parameters")
    year = np.searchsorted(design.years, design.survey_years)[design.survey]
    design = replace(design, survey=year, survey_times=design.years + 0.5).with_knots(None)
    model, sizes = Model(point, design), design.sizes[:, 0]
    effects = Effects(model)
    values = random.standard_normal(effects.count)
    for survey in range(len(design.rows)):  # the terms whose wide priors are no belief about fish
        terms = dict(zip(model.terms, effects.matrices(values, survey), strict=True))
        terms["mean"][:] = 0
        terms["spectrum"][:, 0] *= 0.1
    shallow, deep = np.quantile(design.places[:, 2], [0.15, 0.85])
    liked = np.linspace(shallow, deep, len(sizes))

    def predictor(survey: int, places: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
        random_part = effects.scores_at(bases, values, survey) @ effects.sizes.T
        return np.asarray(random_part + 1 - ((places[:, 2:] - liked) / _DEPTH_SPREAD) ** 2 / 2)

    at_hauls = random.standard_normal((len(year), model.haul_sizes.shape[1])) @ model.haul_sizes.T
    for survey, rows in enumerate(design.rows):
        at_hauls[rows] += predictor(survey, design.places[rows], model.places[survey])
        missed = np.sqrt(model.missed_variance(model.places[survey]).clip(0))
        at_hauls[rows] += random.normal(0, missed)[:, None]
    spectrum = -_FALL_PER_LOG_CM * sizes
    log_mean = model.log_effort[:, None] + spectrum + model.link.log_multiple(at_hauls)

    def surplus(level: float) -> float:
        return float(1 - (1 - model.catches.presence(log_mean + level)).prod(1).mean() - presence)

    level, places = brentq(surplus, -300, 300), cells.reshape(-1, 3)
    rates = np.empty((len(design.years), len(sizes), len(cells)))
    for survey, own in enumerate(rates):
        bases = model.bases_at(survey, places)
        # Patches too small for the knots are averaged over, as the hauls' own effects are.
        variance = (model.haul_sizes**2).sum(1) + model.missed_variance(bases).clip(0)[:, None]
        nodes = Normal(predictor(survey, places, bases), variance).nodes
        each = np.exp(level + spectrum) * averaged(np.exp(model.link.log_multiple(nodes)))
        own[:] = each.reshape(*cells.shape[:2], -1).mean(1).T
    estimates = np.where(p.unused(design), np.nan, np.exp(point))
    truth = field_dataset(hauls, grid, surveyed, rates)
    truth = truth.assign(parameter_variables(p.names(design), p.units(design), estimates))
    return model.catches.draw(log_mean + level, random), truth
