"""Reference points of an operating model or of a fit."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.estimation.assessment import restore
from hakesim.io.stores.results import coordinates, require_result, result_attributes, variable
from hakesim.mse.datasets.labelling import KIND
from hakesim.mse.datasets.reading import from_dataset
from hakesim.mse.loop.replicates import Replicates
from hakesim.mse.result import absolute_limit
from hakesim.mse.tallies import NEAR_LIMIT
from hakesim.population.history import run_history, run_unfished
from hakesim.population.reference_points.equilibrium import Equilibrium
from hakesim.population.reference_points.forecast import as_mortality, fishing_level
from hakesim.population.reference_points.levels import reference_levels
from hakesim.population.reference_points.msy import maximum_yield, recent_fishing, under_one_pattern
from hakesim.population.step.annual_step import Fishing
from hakesim.scenario.schema.management import ABSOLUTE, DYNAMIC, Projection


def reference_points(model: xr.Dataset, *, spr: float | Sequence[float] = (0.3, 0.4)) -> xr.Dataset:
    r"""The equilibrium at each reference point, the biomass limit, and dynamic B0.

    Parameters
    ----------
    model
        An operating model, whose replicates each get their own points under the rates of its
        `start_year`. Or a fit, for those at its estimates.
    spr
        Spawning biomass per recruit, as fractions of that unfished. 0.3 gives the point ``spr30``.

    Returns
    -------
    xarray.Dataset
        `fishing_mortality`, `catch`, `spawning_biomass`, `recruitment` and `spr`, over `species`
        and `point`: ``unfished``, ``msy``, ``f0.1``, ``fmax``, each SPR, and ``crash``. A point
        beyond the fishing limit is NaN. `dynamic_unfished_spawning_biomass` is what there would be
        without any fishing: at the start of an operating model, and in each year of a fit.

    Notes
    -----
    F is that of the most exploited age, sex and region, or the mean over the model's
    `fishing_ages`. For a pulse that takes a proportion :math:`u` of the fish,

    .. math:: F = -\ln(1 - u)

    The fleets keep the ratios of F that they have at MSY. Yield per recruit is highest at Fmax, and
    at F0.1 has a tenth of its slope at F = 0.
    """
    require_result(model, KIND, "fit")
    fractions = [spr] if isinstance(spr, Real) else list(spr)  # type: ignore[arg-type]
    if not all(isinstance(each, Real) and 0 < each < 1 for each in fractions):  # type: ignore[operator]
        raise InputError(f"spr: must be fractions between 0 and 1, not {spr!r}.")
    ratios = {f"spr{100 * each:g}": float(each) for each in fractions}  # type: ignore[operator, arg-type]
    of = _of_operating_model if model.attrs["hakesim_result"] == KIND else _of_fit
    found, projection = of(model, ratios)
    if projection:
        fraction, level = projection.limit.share_of
        levels = {
            "unfished_spawning_biomass": found.unfished_spawning_biomass,
            "spawning_biomass_msy": found.spawning_biomass.sel(point="msy", drop=True),
            DYNAMIC: found.get(DYNAMIC, np.nan * found.unfished_spawning_biomass),
        }
        if level == ABSOLUTE:
            levels[level] = xr.DataArray(
                absolute_limit(projection, found.species.values), dims="species"
            )
        about = {"units": found.spawning_biomass.units, "long_name": "the biomass limit"}
        found[ABSOLUTE] = (fraction * levels[level]).drop_attrs(deep=False).assign_attrs(about)
    attrs = {key: model.attrs[key] for key in ("scenario", "data_origin") if key in model.attrs}
    return found.assign_attrs(result_attributes("reference_points") | attrs)


def _of_operating_model(
    model: xr.Dataset, ratios: dict[str, float]
) -> tuple[xr.Dataset, Projection]:
    om, count = from_dataset(model), model.sizes.get("replicate", 1)
    replicates = Replicates.without_trial(om, om.projection.seed, count)
    design, unit = om.design, om.design.spawning_unit
    found = _points(replicates.fishery, replicates.base.fishing, design.fishing_ages, ratios, unit)
    if om.tracks_unfished:
        level = replicates.base.spawners(replicates.start(unfished=True).numbers).sum(1)
        found[DYNAMIC] = variable(
            "replicate species", level.T, unit, "spawning biomass had there been no fishing"
        )
    found = found.assign_coords(coordinates(species=design.labels["species"]))
    if "replicate" not in model.dims:
        return found.isel(replicate=0), om.projection
    found = found.isel(replicate=slice(count)).assign_coords(replicate=model.replicate.variable)
    return found, om.projection


def _of_fit(fit: xr.Dataset, ratios: dict[str, float]) -> tuple[xr.Dataset, Projection | None]:
    scenario, assessment, _, point, *_ = restore(fit)
    model, structure = assessment.model, scenario.settings.model
    rates, unit = model.rates(point[None]), structure.spawning_unit
    recent = run_history(model, rates)[0].fished_proportion[:, -structure.msy_years :]
    fishing = recent_fishing(model, rates, recent)
    fishery = under_one_pattern(rates, fishing)
    found = _points(fishery, fishing, None, ratios, unit).isel(replicate=0)
    level = run_unfished(model, rates)[0].spawning_biomass[0].T
    found[DYNAMIC] = variable(
        "species year", level, unit, "spawning biomass had there been no fishing"
    )
    labels = coordinates(species=list(scenario.settings.species), year=np.array(structure.years))
    return found.assign_coords(labels), scenario.settings.projection


def _points(
    fishery: Equilibrium,
    fishing: Fishing,
    ages: np.ndarray | None,
    ratios: dict[str, float],
    unit: str,
) -> xr.Dataset:
    msy = maximum_yield(fishery)
    has_msy = ~np.isnan(msy.fished_proportion)
    pattern = np.where(has_msy[:, None], msy.part_proportion, fishery.shares.ratio)

    def level(rate: np.ndarray, ages: np.ndarray | None) -> np.ndarray:
        return fishing_level(np.moveaxis(rate, -1, 0), fishing, ages).T

    peak = level(pattern, None)
    at_limit = pattern * (fishery.limit / np.where(peak > 0, peak, np.inf))[:, None]
    shares = {"unfished": 0 * peak, "msy": np.where(has_msy, peak / fishery.limit, np.nan)}
    shares |= reference_levels(fishery, at_limit, ratios)
    if count := int((shares["msy"] > NEAR_LIMIT).any(0).sum()):
        message = (
            f"In {count} of {peak.shape[1]} replicates a species' yield still rises at the fishing "
            "limit, so that limit sets its MSY."
        )
        warnings.warn(message, ResultWarning, stacklevel=4)
    rows, unfished = [], fishery.per_recruit(0 * at_limit)[1]
    for share in shares.values():
        rate = np.ascontiguousarray(np.nan_to_num(share)[:, None] * at_limit)
        catch, spawners = fishery.per_recruit(rate)
        recruits = fishery.curve.equilibrium_recruitment(spawners)
        recruits = np.where(recruits > 1e-9 * fishery.curve.unfished_recruitment, recruits, 0)
        mortality = as_mortality(level(rate, ages), fishery.is_continuous)
        figures = [mortality, catch * recruits, spawners * recruits, recruits, spawners / unfished]
        rows.append(np.where(np.isnan(share), np.nan, figures))
    of_whom = (
        "that of the most exploited fish" if ages is None else "the mean over the fishing ages"
    )
    described = {
        "fishing_mortality": ("1/year", f"F, {of_whom}"),
        "catch": ("kt", "yearly catch at equilibrium"),
        "spawning_biomass": (unit, "spawning biomass at equilibrium"),
        "recruitment": ("1e6", "recruits at equilibrium"),
        "spr": ("1", "spawning biomass per recruit, over that unfished"),
    }
    table = np.transpose(rows, (1, 3, 2, 0))
    found = {
        name: variable("replicate species point", values, *about)
        for (name, about), values in zip(described.items(), table, strict=True)
    }
    level_of_curve = fishery.curve.unfished_spawning_biomass.T
    found["unfished_spawning_biomass"] = variable(
        "replicate species", level_of_curve, unit, "K of the stock-recruit curve"
    )
    return xr.Dataset(found, coordinates(point=list(shares)))
