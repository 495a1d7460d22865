"""A field, summed over regions, as a survey of a scenario."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from hakesim.errors import InputError, ResultWarning, positive_number
from hakesim.scenario.checks.spatial import occupied_regions
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs, load_scenario
from hakesim.scenario.scenario import Scenario
from hakesim.scenario.tables.samples import SAMPLE

_USABLE_COVERAGE = 0.5
_WHOLE_RANGE = 0.75  # of the model's lengths


def with_survey(
    scenario: Scenario,
    regional: xr.Dataset,
    name: str,
    settings: Mapping[str, Any],
    *,
    cv: float | None = None,
) -> Scenario:
    """Add a field's biomass and lengths by region to a scenario, as one more survey.

    Parameters
    ----------
    scenario
        From `load_scenario`.
    regional
        From `aggregate`. Regions that are less than half covered are left out. The others share one
        catchability.
    name, settings
        The survey's name and its keys, such as `{"month": 2, "selectivity_of": "west_summer"}`.
        Use the same ones to add a second species.
    cv
        An assumed coefficient of variation of the biomass, in place of its standard errors. A
        field that has none needs it.

    Returns
    -------
    Scenario
        A copy with the new survey, and its rows in the tables `survey` and `lengths`.
    """
    inputs = load_inputs(scenario)
    if not isinstance(regional, xr.Dataset) or "coverage" not in regional:
        raise InputError("regional: must be what `aggregate` returns.")
    added = _survey_tables(_where_present(regional, inputs), name, cv)
    data = inputs.settings.data
    if (
        "lengths" in added
        and (last := added["lengths"].length.max()) < _WHOLE_RANGE * regional.length[-1]
    ):
        message = (
            f"The field ends at {last:g} cm, and the fit will take it to have no larger "
            f"fish. Widen its classes, or let the selectivity of '{name}' fall there."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    changes: dict[str, Any] = {f"surveys.{name}": settings}
    for kind, rows in added.items():
        changes[f"data.{kind}"] = getattr(data, kind) or f"{kind}.csv"
        rows = rows.assign(gear=data.reference_gear) if data.reference_gear else rows
        added[kind] = pd.concat([_like(inputs.frames.get(kind), rows), rows])
    return load_scenario(scenario, changes=changes, data=added)


def _where_present(regional: xr.Dataset, scenario: ScenarioInputs) -> xr.Dataset:
    settings, species = scenario.settings, regional.attrs["species"]
    if list(regional.region.values) != settings.model.regions or species not in settings.species:
        raise InputError(f"regional: its regions or species are not those of {scenario.name}.")
    present = occupied_regions(settings.species[species], settings)
    if lost := float(regional.biomass[~present].sum() / regional.biomass.sum()):
        message = (
            f"{scenario.name} has no {species} in {', '.join(regional.region.values[~present])}, "
            f"so {lost:.1%} of the field's biomass is left out."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return regional.isel(region=present)


def _like(earlier: pd.DataFrame | None, rows: pd.DataFrame) -> pd.DataFrame | None:
    """A table of counts as proportions with their sample sizes, if the new rows are proportions."""
    if earlier is None or "count" not in earlier or "proportion" not in rows:
        return earlier
    total = earlier.groupby(SAMPLE)["count"].transform("sum")
    size = earlier.sample_size.fillna(total) if "sample_size" in earlier else total
    shares = (earlier["count"] / total).fillna(0)
    return earlier.drop(columns="count").assign(proportion=shares, sample_size=size)


def _survey_tables(regional: xr.Dataset, survey: str, cv: float | None) -> dict[str, pd.DataFrame]:
    if cv is not None:
        regional = regional.assign(biomass_se=positive_number("cv", cv) * regional.biomass)
    usable = regional.isel(region=(regional.coverage >= _USABLE_COVERAGE).values)
    if not usable.sizes["region"]:
        raise InputError("The field covers less than half of every region.")
    if "biomass_se" not in usable or usable.biomass_se.where(usable.biomass > 0, 0).isnull().any():
        raise InputError("This field has no standard errors. Give an assumed `cv`.")
    common = {"species": regional.attrs["species"], "origin": regional.attrs["data_origin"]}
    indices = usable[["biomass", "biomass_se"]].to_dataframe().reset_index().query("biomass > 0")
    indices = indices.rename(columns={"biomass": "biomass_kt", "biomass_se": "se_kt"})
    tables = {"survey": indices.assign(survey=survey, **common).reset_index(drop=True)}
    if "abundance" not in usable:
        return tables
    proportions = usable.abundance / usable.abundance.sum("length")
    lengths = proportions.to_dataframe("proportion").reset_index().query("proportion > 0")
    return tables | {"lengths": lengths.assign(source=survey, **common).reset_index(drop=True)}
