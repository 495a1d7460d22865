"""One run of the history as a labelled Dataset, and the six-dimensional state."""

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.biology import BEGIN_YEAR
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.schema.settings import Settings

# Each variable that fits and projections share: its units and long name.
DESCRIPTIONS = {
    "numbers": ("1e6", "fish at the start of the year"),
    "length_key": ("1", "share of fish in each length class at the start of the year"),
    "spawning_biomass": ("kt", "spawning biomass"),
    "recruitment": ("1e6", "recruits at age 0"),
    "catch": ("kt", "catch taken"),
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
        age=np.arange(settings.model.max_age + 1),
        length=model.biology.lengths,
        year=np.array(settings.model.years),
        fleet=list(settings.fleets),
        survey=np.array(list(settings.surveys), dtype=str),
    )


def summarise(model: Model, settings: Settings, rates: Rates, history: Year) -> xr.Dataset:
    """`rates` and `history` must have a single replicate."""
    biology, plan, fleets = rates.biology, model.selectivity, len(settings.fleets)
    recent = history.fished_proportion[:, -settings.model.msy_years :]
    msy = maximum_yield(recent_fishery(model, rates, recent))
    at_length = rates.selectivity.at_length.reshape(rates.selectivity.at_length.shape[-4:])
    species = np.arange(len(settings.species))[:, None]

    def described(dims: str, data: np.ndarray, *description: str) -> xr.Variable:
        return variable(dims, data.reshape(data.shape[-len(dims.split()) :]), *description)

    def by_fleet(by_removal: np.ndarray) -> np.ndarray:
        return model.removals.by_fleet(by_removal, fleets)

    shared = {
        "numbers": ("year species sex region age", history.numbers),
        "length_key": ("species sex age length", biology.length_key[..., BEGIN_YEAR, :, :, :, :]),
        "spawning_biomass": ("year species", history.spawning_biomass),
        "recruitment": ("year species", history.recruitment),
        "fished_proportion": ("year species", history.fished.max((-3, -2, -1))),
        "catch": ("year species fleet", by_fleet(history.catch)),
        "catch_shortfall": ("year species", (model.removals.catch - history.catch).sum(-1)),
        "unfished_spawning_biomass": ("species", rates.stock_recruit.unfished_spawning_biomass),
        "msy": ("species", msy.catch.T),
        "spawning_biomass_msy": ("species", msy.spawning_biomass.T),
        "fished_proportion_msy": ("species", msy.fished_proportion.T),
    }
    summary = xr.Dataset(
        {name: described(*given, *DESCRIPTIONS[name]) for name, given in shared.items()}
        | {
            "recruitment_residual": described(
                "year species",
                np.where(
                    model.recruitment.has_residual, rates.values[model.recruitment.residual], np.nan
                ),
                "1",
                "log departure from the stock-recruit curve",
            ),
            "natural_mortality": described(
                "species sex age", biology.mortality, "1/year", "natural mortality"
            ),
            "mass_at_length": described(
                "species sex length", biology.mass_at_length, "kg", "mass of one fish"
            ),
            "fleet_selectivity": described(
                "year species fleet sex length",
                at_length[species, plan.fleet_row],
                "1",
                "selectivity of each fleet",
            ),
            "survey_selectivity": described(
                "gear species survey sex length",
                at_length[species, plan.survey_row],
                "1",
                "selectivity of each survey",
            ),
        },
        model_coordinates(model, settings) | coordinates(gear=[g or "all" for g in settings.gears]),
    )
    depletion = (summary.spawning_biomass / summary.unfished_spawning_biomass).values
    summary["depletion"] = variable(
        "year species", depletion, "1", "spawning biomass relative to K"
    )
    return summary.transpose("species", ..., "year")


def state(result: xr.Dataset) -> xr.DataArray:
    """Numbers of fish, in millions, over species × sex × region × age × length × year.

    The array is lazy: it costs no memory until a part of it is used. A projection run with
    ``keep_numbers=True`` also has its `om`, `procedure` and `replicate` dimensions.

    Notes
    -----
    N[a, l] = N[a] P[a, l], with the numbers and the length key at the start of the year.
    """
    require_result(result, "fit", "mse")
    if "numbers" not in result:
        raise InputError("This projection has no numbers at age. Run it with keep_numbers=True.")
    split = {"year": 10, "procedure": 1, "om": 1, "replicate": 25}
    numbers, key = (
        part.chunk({dim: size for dim, size in split.items() if dim in part.dims})
        for part in (result.numbers, result.length_key)
    )
    order = [..., "species", "sex", "region", "age", "length", "year"]
    product = (numbers * key).transpose(*order, missing_dims="ignore").rename("numbers")
    product.attrs = dict(zip(("units", "long_name"), DESCRIPTIONS["numbers"], strict=True))
    return product


def spatial_summary(
    scenario: ScenarioInputs, rates: Rates, history: Year, prior: Rates | None = None
) -> xr.Dataset:
    """Rates and history have a single replicate. `prior` is the rates at the priors' centres.

    An age group here is a span of ages over which no species changes its matrix.
    """
    movement, regions = rates.dynamics.movement, scenario.settings.model.regions
    first = np.flatnonzero(np.diff(movement.age_group, prepend=-1).any(0))
    last = np.append(first[1:] - 1, -1)
    labels = [
        f"{a}+" if b < 0 else f"{a}-{b}" if b > a else f"{a}"
        for a, b in zip(first, last, strict=True)
    ]

    def one(array: np.ndarray, ndim: int) -> np.ndarray:
        return array.reshape(array.shape[-ndim:])

    def shares(numbers: np.ndarray) -> np.ndarray:
        grouped = np.add.reduceat(numbers.sum(-3), first, axis=-1)
        return np.asarray(grouped / np.maximum(grouped.sum(-2, keepdims=True), 1e-300))

    spread = "species region age_group"
    summary = {
        "movement": variable(
            "species age_group region to_region",
            one(movement.by_age(), 4)[:, first],
            "1",
            "share of a region's fish that end the year in each region, before any deviation",
        ),
        "recruit_share": variable(
            "species region", one(movement.recruit_shares, 2), "1", "share of recruits"
        ),
        "region_share": variable(
            f"year {spread}", shares(history.numbers[0]), "1", "share of an age group's fish"
        ),
        "unfished_share": variable(
            spread, shares(one(rates.unfished_numbers, 4)), "1", "the same, unfished"
        ),
    }
    if prior:
        found = shares(one(prior.unfished_numbers, 4))
        summary["unfished_share_prior"] = variable(
            spread, found, "1", "the same, at the priors' centres"
        )
    if scenario.areas:
        summary["region_area"] = variable("region", list(scenario.areas.values()), "km2", "area")
    return xr.Dataset(summary, coordinates(age_group=labels, to_region=regions)).transpose(
        "species", ..., "year"
    )
