"""Fits without the last years of data: how they differ, and how well they predict those years."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment, Fitted
from hakesim.estimation.diagnostics.refits import Refit, Study, refit
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.processes.recruitment import residual_schedule
from hakesim.scenario.schema.settings import Settings


def peeled(assessment: Assessment, settings: Settings, years: int) -> Assessment:
    """The assessment as if it ended `years` earlier.

    Later observations are switched off, not removed, so the compiled objective is the same and
    the model runs on through the recorded catches, which is the hindcast.
    """
    end = len(settings.model.years) - years
    kept = np.arange(len(settings.model.years)) < end
    active, taper, ramp = residual_schedule(settings, settings.model.last_year - years)
    active = active * assessment.model.recruitment.has_residual
    recruitment = replace(
        assessment.model.recruitment, has_residual=active, taper=taper, bias_ramp=ramp
    )
    precision = assessment.priors.depletion_precision * kept[:, None]
    published = assessment.priors.published and assessment.priors.published.before(end)
    return replace(
        assessment.with_data(lambda data: data.before(end)),
        model=replace(assessment.model, recruitment=recruitment),
        priors=replace(assessment.priors, depletion_precision=precision, published=published),
        penalties=replace(assessment.penalties, catch_years=kept.astype(float)),
    )


def mohns_rho(by_peel: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The mean relative difference of each peel's last year from the full fit's same year."""
    ratios = [series[-1 - peel] / full[-1 - peel] for peel, series in enumerate(by_peel, 1)]
    return np.asarray(np.mean(ratios, axis=0) - 1)


def hindcast_mase(observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Mean absolute log error one year ahead, over that of repeating the last value observed.

    Both are over series × year; `predicted` is NaN in the years that were not forecast.
    """
    scores = np.full(len(observed), np.nan)
    for series, (seen, forecast) in enumerate(
        zip(np.log(observed), np.log(predicted), strict=True)
    ):
        seen, forecast = seen[~np.isnan(seen)], forecast[~np.isnan(seen)][1:]
        scored = ~np.isnan(forecast)
        if naive := np.abs(np.diff(seen))[scored].sum():
            scores[series] = np.abs(seen[1:] - forecast)[scored].sum() / naive
    return scores


def retrospective_study(fitted: Fitted, peels: int) -> Study:
    assessment, settings = fitted.assessment, fitted.scenario.settings
    if peels > len(settings.model.years) - 2:
        raise InputError(f"peels: {peels} would leave less than two years. Use fewer.")
    shortened = [peeled(assessment, settings, years) for years in range(1, peels + 1)]

    def gather(refits: list[Refit]) -> xr.Dataset:
        found = [each.evaluate(r.point[None]) for each, r in zip(shortened, refits, strict=True)]
        full = assessment.evaluate(fitted.point[None]).history
        observed = assessment.indices.by_year(np.exp(assessment.indices.log_observed), settings)
        forecast = np.full(observed.shape, np.nan)
        for peel, evaluation in enumerate(found, 1):
            predicted = assessment.indices.by_year(
                np.exp(evaluation.indices.log_predicted), settings
            )
            has_past = ~np.isnan(observed[:, :-peel]).all(1)
            forecast[has_past, -peel] = predicted[has_past, -peel]
        variables = {
            "retrospective_converged": variable(
                "peel", [r.converged for r in refits], "1", "whether the gradient is small"
            ),
            "hindcast_predicted": variable(
                "series year", forecast, "those of the index's table", "index forecast a year ahead"
            ),
            "hindcast_mase": variable(
                "series", hindcast_mase(observed, forecast), "1", "mean absolute scaled error"
            ),
        }
        for name, units in (("spawning_biomass", "kt"), ("recruitment", "1e6")):
            by_peel = np.concatenate([getattr(each.history, name) for each in found])
            rho, words = mohns_rho(by_peel, getattr(full, name)[0]), name.replace("_", " ")
            for peel, series in enumerate(by_peel, 1):
                series[-peel:] = np.nan
            variables[f"retrospective_{name}"] = variable(
                "peel year species", by_peel, units, f"{words} without the last years of data"
            )
            variables[f"retrospective_rho_{name}"] = variable(
                "species", rho, "1", f"Mohn's ρ of {words}"
            )
        return xr.Dataset(variables, coordinates(peel=np.arange(1, peels + 1)))

    return Study([partial(refit, each, fitted.point) for each in shortened], gather)
