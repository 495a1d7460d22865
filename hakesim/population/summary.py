"""One run of the history as a labelled Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from hakesim.io.stores.results import coordinates, variable
from hakesim.population.discards import caught
from hakesim.population.history import Year, regional_recruits
from hakesim.population.model import Model, Rates
from hakesim.population.processes.growth import BEGIN_YEAR, MID_YEAR
from hakesim.population.processes.selectivity.retention import Part
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery
from hakesim.population.regional_status import regional_status
from hakesim.scenario.schema.settings import Settings

# Each variable that fits and projections share: its units and long name.
DESCRIPTIONS = {
    "numbers": ("1e6", "fish at the start of the year"),
    "length_key": ("1", "share of fish in each length class at the start of the year"),
    "spawning_biomass": ("kt", "spawning biomass"),
    "recruitment": ("1e6", "recruits, at the first age"),
    "catch": ("kt", "catch taken"),
    "discards": ("kt", "fish caught and not kept, dead or alive"),
    "fished_proportion": ("1", "fished proportion of the most exploited age, sex and region"),
    "catch_shortfall": ("kt", "catch that the stock could not yield"),
    "unfished_spawning_biomass": ("kt", "unfished spawning biomass, K"),
    "msy": ("kt", "maximum sustainable yield"),
    "spawning_biomass_msy": ("kt", "spawning biomass at MSY"),
    "fished_proportion_msy": ("1", "fully selected fished proportion at MSY"),
}


def model_coordinates(model: Model, settings: Settings) -> dict[str, xr.Variable]:
    return coordinates(
        species=list(settings.species),
        sex=settings.model.sexes,
        region=settings.model.regions,
        age=settings.model.ages,
        year=np.array(settings.model.years),
        fleet=list(settings.fleets),
        survey=np.array(list(settings.surveys), dtype=str),
        gear=[gear or "all" for gear in settings.gears],
        **({"length": model.biology.growth.lengths} if model.biology.growth else {}),
        **({"index_name": list(settings.indices)} if settings.indices else {}),
        **({"sampler": list(settings.samplers)} if settings.samplers else {}),
    )


def _described(dims: str, data: np.ndarray, *description: str) -> xr.Variable:
    """Without any replicate axis."""
    return variable(dims, data.reshape(data.shape[-len(dims.split()) :]), *description)


def length_keys(settings: Settings, rates: Rates) -> np.ndarray:
    """At the start of the year: ..., species, sex, age, length. NaN where there is no growth."""
    grows = np.array([bool(species.growth) for species in settings.species.values()])
    key: Any = rates.biology.length_key
    return np.where(grows[:, None, None, None], key[..., BEGIN_YEAR, :, :, :, :], np.nan)


def _residuals(model: Model, rates: Rates) -> dict[str, xr.Variable]:
    plan, about = model.recruitment, "log departure from the stock-recruit curve"
    whole, found = rates.values[plan.residual], {}
    if plan.regional.any():
        own = rates.values[plan.regional]
        whole = whole + np.log(regional_recruits(rates.dynamics.movement, own)[0])
        found["regional_recruitment_residual"] = _described(
            "year species region", np.where(plan.regional, own, np.nan), "1", about
        )
    whole = np.where(plan.has_residual, whole, np.nan)
    return {"recruitment_residual": _described("year species", whole, "1", about)} | found


def _biology(model: Model, settings: Settings, rates: Rates) -> dict[str, xr.Variable]:
    biology, years, shape = (
        rates.biology,
        len(settings.model.years),
        model.biology.spawns[:, :, 0].shape,
    )
    found = {
        "natural_mortality": _described(
            "species sex age", biology.mortality, "1/year", "natural mortality, as projected"
        )
    }
    if (yearly := biology.in_year(slice(years))[0]) is not None:
        found["yearly_natural_mortality"] = _described(
            "year species sex age", yearly, "1/year", "natural mortality"
        )
    mass = np.zeros(shape)
    if biology.mass_at_length is not None:
        key = length_keys(settings, rates)
        at_length = np.where(np.isnan(key[..., 0, :]), np.nan, biology.mass_at_length)
        found["length_key"] = _described("species sex age length", key, *DESCRIPTIONS["length_key"])
        found["mass_at_length"] = _described(
            "species sex length", at_length, "kg", "mass of one fish"
        )
        mass = (key * at_length[..., None, :]).sum(-1).reshape(shape)
    if stated := model.biology.stated.get("mass"):
        mass = np.broadcast_to(stated.over(mass), (years + 2, *shape))[:years]
        about = "mass of one fish at the start of the year"
        found["mass_at_age"] = _described("year species sex age", mass, "kg", about)
    return found


def _selectivity(model: Model, settings: Settings, rates: Rates) -> dict[str, xr.Variable]:
    """At length if the model has lengths, and at age if any curve is by age."""
    table, rows, found = rates.selectivity, model.selectivity.rows[Part.ALL, :-1], {}
    species, sources = np.arange(rows.shape[2])[:, None], list(settings.sources)
    for kind, dim, names in (
        ("fleet", "fleet", settings.fleets),
        ("survey", "survey", settings.surveys),
        ("index", "index_name", settings.indices),
        ("sampler", "sampler", settings.samplers),
    ):
        own, about = (
            rows[..., [sources.index(name) for name in names]],
            f"selectivity of each {kind}",
        )
        curves = [[settings.selectivity(n).get(s) for n in names] for s in settings.species]
        is_by_age = np.array([[bool(c and c[1].is_by_age) for c in row] for row in curves], bool)
        if table.at_length is not None and (names or kind in ("fleet", "survey")):
            first, chosen = ("gear", own[-1]) if kind == "survey" else ("year", own[:, 0])
            values = np.where(
                is_by_age[..., None, None], np.nan, table.at_length[..., species, chosen, :, :]
            )
            found[f"{kind}_selectivity"] = _described(
                f"{first} species {dim} sex length", values, "1", about
            )
        if table.age_factor is not None and names:
            values = table.at_age[..., MID_YEAR, species, own[:, 0], :, :]
            found[f"{kind}_selectivity_at_age"] = _described(
                f"year species {dim} sex age", values, "1", about
            )
    return found


def _discarding(
    model: Model, settings: Settings, rates: Rates, history: Year
) -> dict[str, xr.Variable]:
    if not model.selectivity.has_discards:
        return {}
    fleets, table = len(settings.fleets), rates.selectivity
    discards = caught(model, history, rates, Part.DISCARDED)[1][..., :fleets]
    found = {"discards": _described("year species fleet", discards, *DESCRIPTIONS["discards"])}
    rows, species = model.selectivity.rows[:, :-1, 0, :, :fleets], np.c_[: len(settings.species)]
    sizes = {"age": table.at_age[..., MID_YEAR, :, :, :, :], "length": table.at_length}
    for size in {
        each.by for fleet in settings.fleets.values() for each in fleet.retention.values()
    }:
        kept, met = (sizes[size][..., species, rows[p], :, :] for p in (Part.RETAINED, Part.ALL))  # type: ignore[index]
        found[f"retention_at_{size}"] = _described(
            f"year species fleet sex {size}",
            kept / np.where(met > 0, met, np.nan),
            "1",
            "share of the catch that is kept",
        )
    return dict(sorted(found.items()))


def in_spawning_unit(result: xr.Dataset, unit: str) -> xr.Dataset:
    """With the scenario's unit on every spawning biomass, which may be a count of eggs."""
    for name, values in result.variables.items():
        if "spawning_biomass" in str(name) and values.attrs.get("units") == "kt":
            values.attrs = values.attrs | {"units": unit}
    return result


def summarise(model: Model, settings: Settings, rates: Rates, history: Year) -> xr.Dataset:
    """`rates` and `history` must have a single replicate."""
    fleets = len(settings.fleets)
    recent = history.fished_proportion[:, -settings.model.msy_years :]
    fishery = recent_fishery(model, rates, recent)
    msy, has_regions = maximum_yield(fishery), len(settings.model.regions) > 1

    def by_fleet(by_removal: np.ndarray) -> np.ndarray:
        return model.removals.by_fleet(by_removal, fleets)

    shared = {
        "numbers": ("year species sex region age", history.numbers),
        "spawning_biomass": ("year species", history.spawning_biomass),
        "recruitment": ("year species", history.recruitment),
        "fished_proportion": ("year species", history.fished.max((-3, -2, -1))),
        "catch": ("year species fleet", by_fleet(history.catch)),
        "catch_shortfall": ("year species", (history.recorded_catch - history.catch).sum(-1)),
        "unfished_spawning_biomass": ("species", rates.stock_recruit.unfished_spawning_biomass),
        "msy": ("species", msy.catch.T),
        "spawning_biomass_msy": ("species", msy.spawning_biomass.T),
        "fished_proportion_msy": ("species", msy.fished_proportion.T),
    }
    summary = xr.Dataset(
        {name: _described(*given, *DESCRIPTIONS[name]) for name, given in shared.items()}
        | _residuals(model, rates)
        | _biology(model, settings, rates)
        | _selectivity(model, settings, rates)
        | _discarding(model, settings, rates, history)
        | (regional_status(model, rates, history, fishery, msy) if has_regions else {}),
        model_coordinates(model, settings),
    )
    depletion = (summary.spawning_biomass / summary.unfished_spawning_biomass).values
    summary["depletion"] = variable(
        "year species", depletion, "1", "spawning biomass relative to K"
    )
    for suffix, about in (("", ""), ("_msy", ", at MSY")) if model.is_continuous else ():
        fished = summary[f"fished_proportion{suffix}"]
        summary[f"fishing_mortality{suffix}"] = variable(
            fished.dims, -np.log1p(-fished.values), "1/year", f"F of the most exploited fish{about}"
        )
    return in_spawning_unit(summary.transpose("species", ..., "year"), settings.model.spawning_unit)
