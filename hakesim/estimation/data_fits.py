"""Observations beside their predictions, as labelled variables of a fit."""

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment, Evaluation
from hakesim.estimation.compositions import Compositions
from hakesim.io.results import coordinates, variable
from hakesim.scenario.settings import Settings

UNSEXED = "unsexed"


def series_coordinates(assessment: Assessment) -> dict[str, xr.Variable]:
    series = assessment.indices.series
    parts = np.array(series, str).reshape(-1, 4).T
    return coordinates(series=np.array([each.label for each in series], str)) | {
        f"series_{name}": variable("series", part, "1", f"{name} of the index")
        for name, part in zip(("kind", "source", "species", "region"), parts, strict=True)
    }


def by_series_and_year(assessment: Assessment, each: np.ndarray) -> np.ndarray:
    indices = assessment.indices
    grid = np.full((len(indices.series), len(assessment.model.removals.catch)), np.nan)
    grid[indices.member, indices.year] = np.ravel(each)
    return grid


def index_fits(assessment: Assessment, evaluation: Evaluation) -> xr.Dataset:
    indices, fit = assessment.indices, evaluation.indices
    relative = "those of the index's table"
    described = {
        "index_observed": (np.exp(indices.log_observed), relative, "observed index"),
        "index_predicted": (np.exp(fit.log_predicted), relative, "predicted index"),
        "index_sd": (fit.sd, "1", "standard deviation of the index's log residual"),
    }
    catchability = np.where(
        indices.of_kind("combined_cpue"), np.nan, np.exp(fit.log_catchability[0])
    )
    return xr.Dataset(
        {
            name: variable("series year", by_series_and_year(assessment, each), *description)
            for name, (each, *description) in described.items()
        }
        | {"catchability": variable("series", catchability, "index/kt", "catchability, q")},
        series_coordinates(assessment),
    )


def by_cell(data: Compositions, cells: np.ndarray, long_name: str) -> xr.Variable:
    """Values over sample × sex group × class, with NaN where there is no such cell."""
    size = data.kind.removesuffix("s")
    cells = np.where(data.cells, cells, np.nan)
    unsexed = data.unsexed[:, None]
    grid = np.concatenate(
        [np.where(unsexed, np.nan, cells), np.where(unsexed, cells[:, :1], np.nan)], 1
    )
    return variable(f"{size}_sample sex_group {size}_class", grid, "1", long_name)


def sample_coordinates(data: Compositions, settings: Settings) -> dict[str, xr.Variable]:
    size = data.kind.removesuffix("s")
    sample, units = f"{size}_sample", "cm" if size == "length" else "year"
    return coordinates(sex_group=[*settings.model.sexes, UNSEXED]) | {
        f"{size}_class": variable(
            f"{size}_class", data.labels, units, f"lowest {size} in the class"
        ),
        f"{sample}_series": variable(sample, np.array(data.series)[data.member], "1", "series"),
        f"{sample}_year": variable(sample, data.year + settings.model.first_year, "year", "year"),
    }


def composition_fits(
    assessment: Assessment, evaluation: Evaluation, settings: Settings
) -> xr.Dataset:
    fits = xr.Dataset()
    for kind, data in assessment.compositions.items():
        size, predicted = kind.removesuffix("s"), evaluation.compositions[kind].predicted[0]
        fits = fits.assign_coords(sample_coordinates(data, settings))
        fits[f"{size}_observed"] = by_cell(data, data.observed, f"observed proportion at {size}")
        fits[f"{size}_predicted"] = by_cell(data, predicted, f"predicted proportion at {size}")
    if tables := assessment.compositions.values():
        weights = np.concatenate([data.weight for data in tables])
        fits["composition_weight"] = variable(
            "composition", weights, "1", "weight in the objective"
        )
        fits = fits.assign_coords(
            coordinates(composition=[s for data in tables for s in data.series])
        )
    return fits


def key_fits(assessment: Assessment, evaluation: Evaluation) -> xr.Dataset:
    """The mean age read at each length, over all the keys of a species."""
    keys = assessment.keys
    if not keys or not evaluation.keys:
        return xr.Dataset()
    fish, ages = keys.observed.sum(-1), np.arange(keys.observed.shape[1])
    place = keys.samples.species[keys.sample], keys.length_class
    totals = np.zeros((3, len(assessment.species), keys.classes.shape[1]))
    sums = fish, keys.observed @ ages, fish * (evaluation.keys.predicted[0] @ ages)
    for total, each in zip(totals, sums, strict=True):
        np.add.at(total, place, each)
    observed, predicted = totals[1:] / np.where(totals[0], totals[0], np.nan)
    lengths = assessment.model.biology.lengths[keys.classes.argmax(0)]
    return xr.Dataset(
        {
            "mean_age_observed": variable("species key_class", observed, "year", "mean age read"),
            "mean_age_predicted": variable(
                "species key_class", predicted, "year", "its prediction"
            ),
        },
        {"key_class": variable("key_class", lengths, "cm", "lowest length in the class")},
    )
