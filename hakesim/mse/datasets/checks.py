"""What can be wrong with the variables of an operating model's Dataset."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from hakesim.errors import choices, unknown
from hakesim.mse.operating_model.variables import SPAWNING, Spec, units_of

# Each dimension that has another's labels.
TWINS = {"to_region": "region", "age_read": "age"}
_SPELLINGS = {
    "1": ("", "none", "dimensionless", "proportion"),
    "1e6": ("millions", "million"),
    "1/year": ("1/yr", "year-1", "yr-1", "per year"),
    "year": ("years", "yr"),
}
_TOTALS = ("1e6", "kt", SPAWNING)  # which cannot be repeated along a dimension
_SUMS_TO_ONE = {
    "movement": "to_region",
    "recruit_movement": "to_region",
    "recruit_share": "region",
    "ageing_error": "age_read",
    "length_key": "length",
}
_ROUNDING = 1e-6
_CHOICES = {
    "fishing": ("pulse", "continuous"),
    "cpue_depletion": ("by_age", "fully_selected"),
    "sample_depletion": ("by_age", "none"),
    "stock_recruit_form": ("beverton_holt", "modified_ricker"),
    "source_kind": ("fleet", "survey", "index", "sampler"),
    "survey_kind": ("survey", "index"),
    "survey_measures": ("biomass", "numbers", "spawning_biomass", "depletion"),
    "series_kind": ("cpue", "survey", "index", "combined_cpue"),
}
_NAMES_OF = {
    "fishery_fleet": "fleet",
    "source_fleet": "fleet",
    "survey_fleet": "fleet",
    "series_source": "source",
    "series_species": "species",
}
_KINDS = {float: "fiub", int: "iuf", bool: "biuf", str: "OUT"}


def where(flags: xr.DataArray) -> str:
    """The labels of the first that is set."""
    at = (
        flags.isel(dict(zip(flags.dims, np.argwhere(flags.values)[0], strict=True)))
        if flags.dims
        else flags
    )
    labels = [f"{dim} {at[dim].item()}" for dim in flags.dims if dim in at.coords]
    return f" at {', '.join(labels)}" if labels else ""


def label_problems(model: xr.Dataset) -> Iterator[str]:
    for dim in map(str, model.dims):
        if dim not in model.indexes and dim != "replicate":
            yield f"{dim}: has no labels. Give the dimension a coordinate."
        elif dim != "replicate" and not model.indexes[dim].is_unique:
            yield f"{dim}: repeats a label. Give each once."
        elif dim in TWINS and {*model.indexes[dim]} != {
            *np.ravel(model.coords.get(TWINS[dim], []))
        }:
            yield f"{dim}: must have the same labels as {TWINS[dim]}."
    for dim in (d for d in ("age", "past_year", "year") if d in model.indexes):
        values = model[dim].values
        if values.dtype.kind not in "iuf" or (values % 1).any() or (np.diff(values) <= 0).any():
            yield f"{dim}: must be whole numbers that rise. Sort or correct them."
        elif dim != "year" and (np.diff(values) != 1).any():
            yield f"{dim}: has a gap. Give every {dim.replace('_', ' ')}."
        elif dim == "age" and (len(values) < 3 or values[0] < 0):
            yield "age: needs three ages or more, none of them negative."


def variable_problems(model: xr.Dataset, specs: Mapping[str, Spec], unit: str) -> Iterator[str]:
    """`unit` is that of spawning biomass."""
    for name in map(str, model.data_vars):
        if name not in specs:
            yield f"{name}: is not a variable of an operating model. {choices(name, specs)}"
        elif problem := next(_problems(name, model, specs[name], unit), None):
            yield f"{name}: {problem}"


def _problems(name: str, model: xr.Dataset, spec: Spec, unit: str) -> Iterator[str]:
    given = model[name].reset_coords(drop=True)
    more = {"never": (), "by_replicate": ("replicate",), "by_year": ("replicate", "year")}
    allowed = (*spec.dims, *more[spec.varies])
    if extra := [dim for dim in given.dims if dim not in allowed]:
        own = f"It may have {', '.join(allowed)}" if allowed else "It is one value"
        yield f"cannot have the dimension '{extra[0]}'. {own}."
    needed = [
        d for d in spec.dims if spec.units in _TOTALS or d in TWINS or d == _SUMS_TO_ONE.get(name)
    ]
    if lacking := [
        d for d in needed if d not in given.dims and model.sizes.get(TWINS.get(d, d), 1) > 1
    ]:
        yield f"needs the dimension '{lacking[0]}', since one value cannot stand for all."
    expected = units_of(spec, unit)
    stated = str(given.attrs.get("units", expected))
    is_free = expected.startswith("those of") or expected == "index/kt"
    if stated not in (expected, *_SPELLINGS.get(expected, ())) and not is_free:
        yield f"is in '{stated}', and must be in '{expected}'. Convert it, and correct its units."
    if given.size and given.dtype.kind not in _KINDS[spec.kind]:
        yield f"must hold {'names' if spec.kind is str else 'numbers'}, not {given.dtype}."
    if spec.kind is str:
        known = _CHOICES.get(name) or [*np.ravel(model.coords.get(_NAMES_OF.get(name), [])), ""]
        used = set(given.values.ravel()) if name in _CHOICES | _NAMES_OF else ()
        yield from (each.partition(": ")[2] for each in unknown(name, "value", used, known))
        return
    values = given.astype(float)
    if not spec.has_gaps and values.isnull().any():
        yield (
            f"is missing{where(values.isnull())}. Give it a value there. An array that is assigned "
            "to a Dataset is NaN at the labels that it lacks."
        )
    low, high = (0, 1) if spec.kind is bool else (spec.low, spec.high)
    if (is_out := (values < low) | (values > high) | np.isinf(values)).any():
        first = values.values[is_out.values][0]
        ends = f"from {low:g} to {high:g}" if high < np.inf else f"finite, and {low:g} or more"
        ends = "above zero" if 0 < low < 1e-100 else "finite" if low == -np.inf else ends
        check = "that it is not a percentage" if high == 1 else f"that it is in '{expected}'"
        check = "it" if expected == "1" and high != 1 else check
        yield f"is {first:g}{where(is_out)}, and must be {ends}. Check {check}."
    if spec.kind is not float and (is_split := values % 1 > 0).any():
        yield f"must be {'true or false' if spec.kind is bool else 'whole'}{where(is_split)}."
    if over := _SUMS_TO_ONE.get(name):
        total = values.sum(over, skipna=False) if over in values.dims else values
        if (is_off := abs(total - 1) > _ROUNDING).any():
            first = total.values[is_off.values][0]
            yield f"sums to {first:.7g} over {over}{where(is_off)}. Each row must sum to 1."


def consistency_problems(model: xr.Dataset) -> Iterator[str]:
    """Of a model that has all its variables, each of which is sound."""
    start, first_age = int(model.start_year), int(model.age[0])
    if "year" in model.dims and int(model.year[0]) > start:
        yield f"year: starts in {int(model.year[0])}. It must start by {start}, the `start_year`."
    if not model.sizes["past_year"] or int(model.past_year[-1]) != start - 1:
        yield f"past_year: must end in {start - 1}, the year before `start_year`."
    if model.sizes["parent_year"] != first_age:
        yield f"parent_year: must have {first_age} years, as many as the first age."
    labels = {dim: list(np.ravel(model[dim])) for dim in ("source", "fleet", "survey")}
    if labels["source"] != labels["fleet"] + labels["survey"]:
        yield "source: must list the fleets and then the surveys, in their own order."
        return
    mature = (model.maturity * model.stock_mass * model.spawns + 0 * model.age) > 0
    if first_age == 0 and (is_early := mature.isel(age=0, drop=True)).any():
        yield f"maturity: must be 0 at age 0{where(is_early)}: those fish are this year's young."
    if (is_barren := ~mature.any([d for d in ("sex", "region", "age") if d in mature.dims])).any():
        yield f"maturity: no fish spawns{where(is_barren)}. Check it, `stock_mass` and `spawns`."
    if (is_high := (model.stock_recruit_form == "beverton_holt") & (model.steepness > 1)).any():
        yield f"steepness: is above 1{where(is_high)}, which Beverton-Holt cannot be."
    is_flat = (model.stock_recruit_form == "modified_ricker") & (model.ricker_shape <= 0)
    if is_flat.any():
        yield f"ricker_shape: must be above zero{where(is_flat)}."
    if labels["survey"]:
        fleets = model.source_fleet.broadcast_like(model.source)
        is_alone = (fleets == "").sel(source=model.survey).drop_vars("source")
        if (is_lacking := model.survey_mass.isnull() & is_alone).any():
            yield f"survey_mass: is missing{where(is_lacking)}, and it follows no fleet."
    if "fishing_ages" in model and not model.fishing_ages.any():
        yield "fishing_ages: has no age. Remove it, or mark some."
    for group in (
        ("retention", "discard_mortality", "discard_mass"),
        ("length_key", "length_width", "mass_at_length", "length_selectivity"),
        ("unfished_numbers", "earlier_unfished_spawning_biomass"),
    ):
        if 0 < len(given := [name for name in group if name in model]) < len(group):
            lacking = next(name for name in group if name not in given)
            yield f"{lacking}: is missing, and {given[0]} needs it."
