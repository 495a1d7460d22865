"""From an operating model's Dataset, however it was edited, to what the loop projects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import refuse, unknown
from hakesim.mse.datasets.checks import (
    TWINS,
    consistency_problems,
    label_problems,
    variable_problems,
)
from hakesim.mse.datasets.labelling import SPECS, management_document, name_of, spawning_unit
from hakesim.mse.datasets.own_arrays import with_lengths
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.historical_data import HistoricalData, Past
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.operating_model.repeats import Repeats
from hakesim.mse.operating_model.stock import Stock, has_length_key
from hakesim.mse.operating_model.variables import Spec, specs
from hakesim.population.unfished_level import UnfishedFuture
from hakesim.scenario.files import SCENARIO_FILE
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.schema.management import Management
from hakesim.scenario.schema.validation import parse_section
from hakesim.scenario.tables.sharing import IndexCover, RegionalLayout

_NAMED = ("species", "sex", "region", "fleet", "fishery", "source", "survey", "series")
_NUMBERED = ("age", "length", "time_of_year")
_USUAL_DEPLETION = 0.002, 10


def _check(model: xr.Dataset) -> None:
    """Refuse a whole model, with all that is wrong in it."""
    needed = [name for name, spec in SPECS.items() if not spec.is_optional and name != "inputs"]
    needed += [dim for dim in (*_NAMED, "past_year", "parent_year", "age") if dim not in needed]
    lacking = [f"{name}: is missing. Add it." for name in needed if name not in model.variables]
    refuse(name_of(model), [*label_problems(model), *lacking])
    refuse(name_of(model), list(variable_problems(model, SPECS, spawning_unit(model))))
    refuse(name_of(model), list(consistency_problems(model)))


def laid_out(model: xr.Dataset, name: str, spec: Spec) -> np.ndarray:
    """Over any `year`, any `replicate`, and all its own dimensions."""
    given = model[name]
    given = given.sel({d: np.ravel(model[TWINS[d]]) for d in given.dims if d in TWINS})
    sizes: dict[str, int] = {
        dim: given.sizes[dim] for dim in ("year", "replicate") if dim in given.dims
    }
    sizes |= {dim: model[TWINS.get(dim, dim)].size for dim in spec.dims}
    found: np.ndarray = np.array(given.variable.set_dims(sizes).values, spec.kind)
    return found.astype(object) if spec.kind is str else found


def from_dataset(model: xr.Dataset, has_recruits: bool = True) -> OperatingModel:
    """Without `has_recruits`, those of the first year are still to be drawn."""
    _check(model := with_lengths(model).compute())
    name, count = name_of(model), model.sizes.get("replicate", 1)
    arrays = {n: laid_out(model, n, spec) for n, spec in SPECS.items() if n in model.data_vars}
    labels = {d: np.ravel(model[d]).astype(object) for d in _NAMED}
    labels |= {d: np.ravel(model[d]) for d in _NUMBERED if d in model.coords}
    labels["age"] = labels["age"].astype(int)
    has_lengths = has_length_key(arrays.get("length_key"), len(labels["species"]))
    own = {n: arrays[n] for n in specs(Design) if n in arrays}
    design = Design(labels, int(model.start_year), spawning_unit(model), has_lengths, **own)
    management = _management(model, design, count)
    past, own_past = _past(arrays, count)

    # Neighbouring ages that move alike share one matrix.
    groups = np.diff(arrays["movement"], axis=-3, prepend=np.nan) != 0
    starts = groups.any((*range(groups.ndim - 3), -2, -1))
    arrays["movement"] = arrays["movement"][..., starts, :, :]
    fixed: dict[str, Any] = {
        "age_group": np.tile(np.cumsum(starts) - 1, (len(has_lengths), 1)),
        "noise_age": np.full(len(has_lengths), int(not has_recruits)),
        "own_past": own_past,
    }
    rates: dict[str, Any] = {
        n: (arrays[n], *(d in model[n].dims for d in ("year", "replicate")))
        for n in specs(Stock)
        if n in arrays
    }
    years = model.year.values - design.start_year if "year" in model.dims else np.zeros(1)
    stocks = partial(_stocks, fixed, rates, years, count)
    first = stocks(Draws(0, range(1)), 1)[0]
    has_scenario = SCENARIO_FILE in model.indexes.get("input_file", ())
    layout = _layout(design, management, first) if design.size("region") > 1 else None
    future = UnfishedFuture(
        first.curve(design),
        first.dynamics(design),
        first.spawning_mass(design),
        np.ravel(first.recruitment_sd),
        design.bias_correction,
        design.region_correlation,
        int(labels["age"][0]),
        "the operating model's biology",
    )
    return OperatingModel(
        name,
        HistoricalData(
            design, management, past, layout, load_inputs(model) if has_scenario else None
        ),
        stocks,
        future,
        f"the {count} replicates of an operating model",
        [*str(model.attrs.get("notes", "")).splitlines(), *_doubts(design, first)],
        [arrays, labels, years],
        "retention" in arrays,
        "unfished_numbers" in arrays,
        Repeats(count if any(by_replicate for *_, by_replicate in rates.values()) else 1),
        int(model.years_advanced),
    )


def _doubts(design: Design, stock: Stock) -> Iterator[str]:
    """A stock far from its K usually has its numbers or masses in the wrong units."""
    spawners = (stock.numbers * stock.spawning_mass(design)).sum((-3, -2, -1))
    ratios = np.ravel(spawners / stock.unfished_spawning_biomass)
    for species, ratio in zip(design.labels["species"], ratios, strict=True):
        if not _USUAL_DEPLETION[0] < ratio < _USUAL_DEPLETION[1]:
            yield (
                f"The first replicate of {species} starts at {ratio:.2g} K. Check that numbers are "
                "in millions, masses in kg, and K in kt."
            )


def _management(model: xr.Dataset, design: Design, count: int) -> Management:
    source, document = f"{name_of(model)}: management", management_document(model)
    document["projection"] = document.get("projection", {}) | {"replicates": count}
    found = parse_section(Management, document, source)
    owned = [fleet for each in found.countries.values() for fleet in each.fleets]
    problems = [
        *unknown("countries", "fleet", owned, list(design.labels["fleet"])),
        *unknown(
            "region_sets",
            "region",
            chain(*found.region_sets.values()),
            list(design.labels["region"]),
        ),
    ]
    if found.countries and sorted(owned) != sorted(design.labels["fleet"]):
        problems.append("countries: must list each fleet exactly once.")
    if list(found.countries) != list(np.ravel(model.coords.get("country", []))):
        problems.append("countries: must be the labels of `country`, which `past_country_tac` has.")
    refuse(source, problems)
    return found


def _past(arrays: dict[str, np.ndarray], count: int) -> tuple[Past, Past | None]:
    """What the replicates share or average, and their own years since the first that differs."""
    shared, own, years = {}, {}, 0
    for name, spec in specs(Past).items():
        values = arrays[name] if arrays[name].ndim > len(spec.dims) else arrays[name][None]
        differs = (values != values[0]) & ~(np.isnan(values) & np.isnan(values[0]))
        in_year = differs.any((0, *range(2, values.ndim)))
        years = max(years, int(np.logical_or.accumulate(in_year).sum()))
        mean = np.nansum(values, 0) / np.maximum((~np.isnan(values)).sum(0), 1)
        shared[name] = np.where(differs.any(0), mean, values[0])
        own[name] = np.broadcast_to(values, (count, *values.shape[1:]))
    return Past(**shared), Past(**{n: x[:, -years:] for n, x in own.items()}) if years else None


def _stocks(
    fixed: dict[str, Any],
    rates: dict[str, tuple[np.ndarray, bool, bool]],
    given_years: np.ndarray,
    count: int,
    draws: Draws,
    years: int,
) -> list[Stock]:
    """Replicates beyond the last begin again from the first. A year's rates hold until the next.

    Each of the `rates` says whether it is by year, and by replicate.
    """
    places = np.array(draws.replicates) % count
    if past := fixed["own_past"]:
        fixed = fixed | {"own_past": Past(**{n: x[places] for n, x in past.arrays().items()})}

    def taken(row: int, by_year: bool) -> dict[str, Any]:
        own = {n: (x[row] if y else x, r) for n, (x, y, r) in rates.items() if y == by_year}
        return {name: x[places] if by_replicate else x for name, (x, by_replicate) in own.items()}

    rows = (np.searchsorted(given_years, np.arange(years), "right") - 1).tolist()
    stock = Stock(**fixed, **taken(0, False), **taken(rows[0], True))
    by_row = {row: replace(stock, **taken(row, True)) for row in dict.fromkeys(rows)}
    return [by_row[row] for row in rows]


def _layout(design: Design, management: Management, stock: Stock) -> RegionalLayout:
    regions, species, fleets = (design.labels[dim] for dim in ("region", "species", "fleet"))
    goes_on = (design.source_kind == "survey") & design.source_continues
    surveys: dict[str, Any] = {name: {} for name in design.labels["source"][goes_on]}
    indices = {}
    for place in np.flatnonzero(design.index_continues):
        series, source = design.series[place], design.source_of_series[place]
        covered = tuple(regions[design.index_regions[place]])
        if series.kind == "index":
            own = tuple(species[design.index_species[place]]), design.source_measures[source]
            indices[series.source] = IndexCover(covered, *own, design.source_fleet[source] or None)
        elif series.kind == "survey":
            areas = surveys.setdefault(series.source, {}).setdefault(series.species, {})
            areas |= {series.region: covered} if series.region else {}
    present = stock.unfished_per_recruit(design).any((-3, -1)).reshape(len(species), -1)
    sets = {
        name: tuple(r for r in regions if r in own) for name, own in management.region_sets.items()
    }
    return RegionalLayout(
        {region: (region,) for region in regions} | sets,
        tuple(fleets),
        frozenset((species[s], fleets[f], regions[r]) for s, f, r in np.argwhere(design.grounds)),
        frozenset(compress(species, design.protected)),
        {name: tuple(regions[own]) for name, own in zip(species, present, strict=True)},
        surveys,
        indices,
    )
