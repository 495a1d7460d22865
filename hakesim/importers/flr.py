"""An FLStock in an R file, as the labelled arrays of an operating model."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from hakesim.errors import InputError, choices, refuse
from hakesim.importers.ss3.scenario.draft import as_name
from hakesim.io.text import read_bytes

R_ENDINGS = (".rdata", ".rda", ".rds")
_RECENT = 3  # years whose mean holds for the future
_FEWEST_PAIRS = 8  # of spawners and recruits
_SLOTS = ("stock.n", "stock.wt", "m", "mat", "harvest", "m.spwn", "harvest.spwn")
_CATCH_SLOTS = ("catch.wt", "landings.n", "landings.wt", "discards.n", "discards.wt")
_TO_MILLIONS = dict.fromkeys(("1000", "thousands", "1e3", "1e+03", "10^3"), 1e-3)
_TO_MILLIONS |= dict.fromkeys(("1e6", "1e+06", "10^6", "millions", "1000000"), 1.0) | {"1": 1e-6}
_TO_KG = {"kg": 1.0, "g": 1e-3, "t": 1e3}


def read_fl_stock(path: Path, name: str | None) -> xr.Dataset:
    """Rates are means of the last three years. Beverton-Holt is fitted to the recruits' logs."""
    label, stock = _chosen(path, name)
    source, notes = f"{path}: {label}", list[str]()
    slots = {slot: _slot(stock, slot, source, notes) for slot in (*_SLOTS, *_CATCH_SLOTS)}
    slots = dict(zip(slots, xr.broadcast(*_aligned(slots, source)), strict=True))
    limits = dict(zip(stock.range[stock.range.dims[0]].values, stock.range.values, strict=True))
    refuse(source, list(_problems(slots, limits)))
    numbers, mortality, fishing = (slots[slot] for slot in ("stock.n", "m", "harvest"))
    ages, last = numbers.age, int(numbers.year[-1])
    is_averaged = (ages >= limits["minfbar"]) & (ages <= limits["maxfbar"])
    mean_fishing = fishing.where(is_averaged).mean("age")
    # Spawning biomass is at the start of the year, so those that die before spawning are left out.
    maturity = slots["mat"] * np.exp(-mortality * slots["m.spwn"])
    landed, discarded = (slots[slot].fillna(0) for slot in ("landings.n", "discards.n"))

    def recent(values: xr.DataArray) -> xr.DataArray:
        return values.isel(year=slice(-_RECENT, None)).mean("year")

    def mass(slot: str) -> xr.DataArray:
        return (
            recent(slots[slot]).fillna(recent(slots["catch.wt"])).fillna(recent(slots["stock.wt"]))
        )

    found = xr.Dataset(
        {
            "numbers": _survivors(numbers.sel(year=last), (mortality + fishing).sel(year=last)),
            "natural_mortality": recent(mortality),
            "stock_mass": recent(slots["stock.wt"]),
            "maturity": recent(maturity),
            "selectivity": recent(fishing / mean_fishing.where(mean_fishing > 0)),
            "fishing_mortality": recent(mean_fishing),
            "fishing_ages": is_averaged,
            "catch_mass": mass("landings.wt"),
            "past_catch": (landed * slots["landings.wt"]).sum("age").rename(year="past_year"),
            "past_numbers": numbers.rename(year="past_year"),
            "bias_correction": False,
        }
    ).drop_vars("year")
    if recent(discarded).any():
        found["retention"] = recent(
            landed / (landed + discarded).where(landed + discarded > 0)
        ).fillna(1)
        found = found.assign(discard_mortality=1.0, discard_mass=mass("discards.wt"))
    found = found.assign(
        _recruitment(found, numbers, maturity * slots["stock.wt"], mortality, source, notes)
    )
    found = found.squeeze("replicate", drop=True) if found.sizes["replicate"] == 1 else found
    assumed = [
        f"The future has the mean rates of {last - _RECENT + 1}-{last}, and all discards die.",
        "Its Beverton-Holt curve was fitted here to the FLStock's spawners and recruits.",
    ]
    if "replicate" not in found.dims:
        notes.append(
            "The FLStock has one iteration, so risks leave out the assessment's uncertainty."
        )
    titles = np.ravel(getattr(stock, "name", ()))
    title = (str(titles[0]) if len(titles) else "") or label
    return (
        found.drop_attrs()
        .assign_coords(species=[as_name(title) or "stock"])
        .assign_attrs(
            scenario=label,
            title=f"{title}, from an FLStock",
            data_origin="partly assumed",
            notes="\n".join(dict.fromkeys(notes)),
            assumed="\n".join(assumed),
        )
    )


def _chosen(path: Path, name: str | None) -> tuple[str, Any]:
    import rdata

    def quant(values: Any, attrs: Any) -> Any:
        return values.assign_attrs(units=str(np.ravel(attrs.get("units", "NA"))[0]))

    content, makers = read_bytes(path), {**rdata.conversion.DEFAULT_CLASS_MAP, "FLQuant": quant}
    try:
        with warnings.catch_warnings(action="ignore"):  # of classes that it has no Python type for
            parsed = rdata.parser.parse_data(
                content, extension=path.suffix.lower().replace(".rdata", ".rda")
            )
            held = rdata.conversion.convert(parsed, makers)
    except Exception as error:
        raise InputError(
            f"{path}: is not an R file that can be read ({type(error).__name__}). Save the "
            "FLStock again, with save() or saveRDS()."
        ) from None
    held = held if isinstance(held, dict) else {path.stem: held}
    stocks = {
        str(key): each
        for key, each in held.items()
        if hasattr(each, "stock.n") and hasattr(each, "harvest")
    }
    if not stocks:
        raise InputError(f"{path}: holds no FLStock. Save one on its own, outside any list.")
    if len(stocks) > 1 and name not in stocks:
        raise InputError(f"{path}: holds several FLStocks, so give `name`. {choices(name, stocks)}")
    return next((key, each) for key, each in stocks.items() if len(stocks) == 1 or key == name)


def _slot(stock: Any, slot: str, source: str, notes: list[str]) -> xr.DataArray:
    """Over age, year and replicate, in millions and in kg."""
    given = getattr(stock, slot, None)
    if not isinstance(given, xr.DataArray) or given.ndim != 6:
        raise InputError(f"{source}: has no FLQuant '{slot}'. Check it with validObject().")
    for dim in given.dims[2:5]:
        if given.sizes[dim] > 1:
            raise InputError(
                f"{source}: has several of '{dim}', which is not supported. Use simplify()."
            )
    try:
        ages, years = (given[dim].values.astype(int) for dim in given.dims[:2])
    except ValueError:
        raise InputError(
            f"{source}: '{slot}' is not by whole ages and years. Give it so."
        ) from None
    units, factor = given.attrs.get("units", "NA").strip(), 1.0
    if slot == "harvest" and units != "f":
        raise InputError(f"{source}: harvest is in '{units}'. Give it as F, with the units 'f'.")
    if slot.endswith((".n", ".wt")):
        known, usual = (_TO_MILLIONS, "thousands") if slot.endswith(".n") else (_TO_KG, "kg")
        if units not in (*known, "NA", ""):
            raise InputError(
                f"{source}: '{slot}' has the unknown units '{units}'. {choices(units, known)}"
            )
        if units not in known:
            notes.append("The FLStock lacks units, so thousands and kg are assumed.")
        factor = known.get(units, known[usual])
    values = np.ma.filled(given.values, np.nan)[:, :, 0, 0, 0].astype(float) * factor
    found = xr.DataArray(values, {"age": ages, "year": years}, ("age", "year", "replicate"))
    return found if values.shape[-1] > 1 or slot == "stock.n" else found.squeeze("replicate")


def _aligned(slots: dict[str, xr.DataArray], source: str) -> tuple[xr.DataArray, ...]:
    if any(each.sizes.get("replicate", 1) > 1 for each in slots.values()):
        slots = {
            n: x.squeeze("replicate") if x.sizes.get("replicate") == 1 else x
            for n, x in slots.items()
        }
    try:
        return xr.align(*slots.values(), join="exact")
    except ValueError:
        raise InputError(
            f"{source}: its slots differ in their ages, years or iterations."
        ) from None


def _problems(slots: dict[str, xr.DataArray], limits: dict[str, float]) -> Iterator[str]:
    ages = slots["m"].age.values
    for slot in _SLOTS:
        if (is_bad := ~(slots[slot] >= 0) | np.isinf(slots[slot])).any():
            year = int(is_bad.year[is_bad.any(["age", "replicate"])][0])
            yield f"'{slot}' is missing or negative in {year}. Fill it in, or use window()."
    if limits.get("plusgroup") != ages[-1]:
        yield f"its oldest age, {ages[-1]}, is not a plus group. Make it one with setPlusGroup()."
    if not ages[0] <= limits.get("minfbar", np.nan) <= limits.get("maxfbar", np.nan) <= ages[-1]:
        yield "its range has no minfbar and maxfbar among its ages. Set them."
    if slots["harvest.spwn"].any():
        yield "some fishing comes before spawning (harvest.spwn), which is not supported."
    if not slots["harvest"].isel(year=slice(-_RECENT, None)).any():
        yield f"has no fishing in its last {_RECENT} years, and so no selectivity."
    if slots["m"].sizes["year"] - ages[0] < _FEWEST_PAIRS:
        yield f"has fewer than {_FEWEST_PAIRS} pairs of spawners and recruits to fit a curve to."


def _survivors(numbers: xr.DataArray, total_mortality: xr.DataArray) -> xr.DataArray:
    """A year on, without recruits."""
    alive = numbers * np.exp(-total_mortality)
    return alive.shift(age=1, fill_value=0) + alive * (alive.age == alive.age[-1])


class _Curve(NamedTuple):
    """R = most × B / (half + B), for each replicate."""

    most: xr.DataArray
    half: xr.DataArray
    residuals: np.ndarray  # year, replicate


def _fitted_curve(parents: np.ndarray, recruits: np.ndarray, notes: list[str]) -> _Curve:
    """By least squares on the logarithms. Both arrays are over year and replicate."""

    def errors(log_half: Any, own: Any) -> np.ndarray:
        return np.log(recruits[:, own] * (np.exp(log_half) + parents[:, own]) / parents[:, own])

    ends = np.log(parents.max(0) * [[1e-6], [10]]).T
    options = {"method": "bounded", "options": {"xatol": 1e-9}}
    best = np.array(
        [
            minimize_scalar(lambda x, n=n: errors(x, n).var(), bounds=own, **options).x
            for n, own in enumerate(ends)
        ]
    )
    if (is_edge := (abs(best[:, None] - ends) < 0.01).any(1)).any():
        notes.append(
            f"In {is_edge.mean():.0%} of iterations the recruits do not decide their curve. "
            "Give `values` for steepness and unfished_spawning_biomass."
        )
    found = errors(best, slice(None))
    most, half = (xr.DataArray(np.exp(each), dims="replicate") for each in (found.mean(0), best))
    return _Curve(most, half, found - found.mean(0))


def _spawners_per_recruit(rates: xr.Dataset) -> xr.DataArray:
    survival = np.exp(-rates.natural_mortality)
    lived = survival.cumprod("age").shift(age=1, fill_value=1)
    lived = lived / (1 - survival * (rates.age == rates.age[-1]))
    per_recruit: xr.DataArray = (lived * rates.maturity * rates.stock_mass).sum("age")
    return per_recruit


def _never_fished(
    curve: _Curve, numbers: xr.DataArray, spawning_mass: xr.DataArray, mortality: xr.DataArray
) -> tuple[xr.DataArray, list[xr.DataArray]]:
    """With the same residuals and no fishing: the last survivors, and each year's spawners."""
    lag, fish = int(numbers.age[0]), numbers.isel(year=0, drop=True)
    spawners: list[xr.DataArray] = []
    for place in range(numbers.sizes["year"]):
        mass = spawning_mass.isel(year=place, drop=True)
        if place >= max(lag, 1):
            parents = spawners[-lag] if lag else (fish * mass).sum("age")
            expected = curve.most * parents / (curve.half + parents)
            recruits = expected * np.exp(curve.residuals[place - lag])
        else:
            recruits = numbers.isel(age=0, year=place, drop=True)
        fish = fish.where(fish.age > lag, recruits)
        spawners.append((fish * mass).sum("age"))
        fish = _survivors(fish, mortality.isel(year=place, drop=True))
    return fish, spawners


def _recruitment(
    rates: xr.Dataset,
    numbers: xr.DataArray,
    spawning_mass: xr.DataArray,
    mortality: xr.DataArray,
    source: str,
    notes: list[str],
) -> dict[str, Any]:
    """The stock-recruit curve, its residuals, and the fish that they would give unfished."""
    lag, years = int(numbers.age[0]), numbers.year.values
    spawners, pairs = (numbers * spawning_mass).sum("age"), len(years) - lag
    parents, recruits = spawners.values[:pairs], numbers.isel(age=0).values[lag:]
    if not (parents * recruits > 0).all():
        raise InputError(f"{source}: has a year with no spawners or recruits. Leave it out.")
    most, half, residuals = curve = _fitted_curve(parents, recruits, notes)
    per_recruit = _spawners_per_recruit(rates)
    if ((level := most * per_recruit - half) <= 0).any():
        raise InputError(
            f"{source}: its recruits would not replace the stock even without fishing."
        )
    unfished, unfished_spawners = _never_fished(curve, numbers, spawning_mass, mortality)

    def yet_to_recruit(by_year: Any) -> xr.DataArray:
        dims = "parent_year", "replicate"
        return xr.DataArray(np.asarray(by_year)[pairs:], {"parent_year": years[pairs:]}, dims)

    sd = residuals.std(0)
    correlation = (residuals[1:] * residuals[:-1]).mean(0) / np.maximum(sd**2, 1e-12)
    return {
        "unfished_spawning_biomass": level,
        "spawners_per_recruit": per_recruit,
        "steepness": 0.2 * (half + level) / (half + 0.2 * level),
        "recruitment_sd": ("replicate", sd),
        "recruitment_autocorrelation": ("replicate", correlation.clip(0, 0.95)),
        "recruitment_noise": ("replicate", residuals[-1] / np.maximum(sd, 1e-6)),
        "earlier_spawning_biomass": yet_to_recruit(spawners),
        "unfished_numbers": unfished,
        "earlier_unfished_spawning_biomass": yet_to_recruit(unfished_spawners),
    }
