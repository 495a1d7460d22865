"""Where each stock stands in the last year: of one fit, of an operating model, or of a set."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from hakesim.estimation.reference_set import Member
from hakesim.mse.evaluation.weighted import mixed_quantiles
from hakesim.report.style import central, interval, species_styles
from hakesim.report.tables.cells import Cell, TextTable, ranged
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.schema.management import BiomassLimit

_LEVELS = np.array([0.025, 0.5, 0.975])
_GRID = (np.arange(1000) + 0.5) / 1000  # the quantiles that stand for each model of a set


class Status(NamedTuple):
    """Each array has the low end of the 95% interval, the centre and the high end."""

    model: str
    species: str
    label: str
    year: int
    unit: str
    biomass: np.ndarray
    depletion: np.ndarray
    relative_to_msy: np.ndarray  # its ends are NaN if only the best fit gives it
    limit: float = np.nan  # as a share of K
    is_usable: bool = True
    trusts_msy: bool = True

    @property
    def msy_depletion(self) -> float:
        return float(self.depletion[1] / self.relative_to_msy[1]) if self.trusts_msy else np.nan

    @property
    def verdict(self) -> Cell:
        """It says "probably" unless the whole interval lies on one side."""
        (low, centre, high), relative = self.depletion, self.relative_to_msy
        if not self.is_usable:
            return Cell("failed a check: do not use", mood="fail")
        if centre < self.limit:
            return Cell("probably " * (not high < self.limit) + "below the limit", mood="fail")
        if self.trusts_msy and relative[1] < 1:
            return Cell("probably " * (not relative[2] < 1) + "below B_MSY", mood="warn")
        if self.trusts_msy and relative[1] >= 1:
            return Cell("probably " * (not relative[0] >= 1) + "above B_MSY", mood="pass")
        if centre >= self.limit:
            return Cell("probably " * (not low >= self.limit) + "above the limit", mood="pass")
        return Cell("B_MSY is not reliable")


def status_summary(found: Sequence[Status]) -> TextTable:
    several = len({each.model for each in found}) > 1
    years, units = ({getattr(each, name) for each in found} for name in ("year", "unit"))
    rows = [
        [
            Cell(x.label, ", ".join([x.model] * several + [str(x.year)] * (len(years) > 1))),
            x.verdict,
            ranged(x.depletion, ".2f"),
            ranged(x.relative_to_msy, ".2f"),
            ranged(x.biomass),
        ]
        for x in found
    ]
    stock = f"In {years.pop()}" if len(years) == 1 else "Stock"
    biomass = f"B ({' or '.join(sorted(units))})"
    return TextTable([stock, "Status", "B/K", "B/B_MSY", biomass], rows)


def _limit(limit: BiomassLimit | None, species: str, unfished: float, at_msy: float) -> float:
    """As a share of K. A dynamic limit has no such level."""
    if limit is None:
        return np.nan
    if absolute := limit.absolute:
        return (
            absolute.get(species, np.nan) if isinstance(absolute, dict) else absolute
        ) / unfished
    fraction, of = limit.share_of
    levels = {"unfished_spawning_biomass": 1.0, "spawning_biomass_msy": at_msy / unfished}
    return fraction * levels.get(of, np.nan)


def _limit_of_fit(fit: xr.Dataset, species: str) -> float:
    projection, own = load_inputs(fit).settings.projection, central(fit).sel(species=species)
    levels = float(own.unfished_spawning_biomass), float(own.spawning_biomass_msy)
    return _limit(projection.limit if projection else None, species, *levels)


def _drawn_relative_to_msy(own: xr.Dataset) -> np.ndarray | None:
    if "posterior_spawning_biomass_msy" not in own:
        return None
    return np.ravel(own.posterior_spawning_biomass / own.posterior_spawning_biomass_msy)


def fit_status(fit: xr.Dataset, is_usable: bool, doubts_msy: str) -> Iterator[Status]:
    """`doubts_msy` is any warning on the reference points, which names its species."""
    year, unit = int(fit.year[-1]), fit.spawning_biomass.units
    for species, (label, _) in species_styles(fit).items():
        own = central(fit).sel(species=species, year=year)
        biomass, depletion = (
            np.insert(np.array(interval(own, name)), 1, own[name])
            for name in ("spawning_biomass", "depletion")
        )
        relative = np.array([np.nan, own.spawning_biomass / own.spawning_biomass_msy, np.nan])
        if (drawn := _drawn_relative_to_msy(own)) is not None:
            relative = np.quantile(drawn, _LEVELS)
        trusts_msy = species not in doubts_msy.replace(",", " ").split()
        figures = biomass, depletion, relative, _limit_of_fit(fit, species)
        yield Status(
            fit.attrs["scenario"], species, label, year, unit, *figures, is_usable, trusts_msy
        )


def _spread(own: xr.Dataset, name: str) -> np.ndarray:
    """Evenly spaced quantiles of a model's draws, or of the log-normal of its standard error."""
    if f"posterior_{name}" in own:
        return np.asarray(np.quantile(own[f"posterior_{name}"], _GRID))
    return np.asarray(
        float(own[name]) * np.exp(ndtri(_GRID) * float(own[f"{name}_se"] / own[name]))
    )


def set_status(found: Sequence[Member], doubts_msy: Sequence[str]) -> Iterator[Status]:
    """The models mixed by their weights, in the last year that they share."""
    fits = [member.fit for member in found if member.fit is not None]
    year, unit = min(int(fit.year[-1]) for fit in fits), fits[0].spawning_biomass.units
    labels = {name: x[0] for fit in fits for name, x in species_styles(fit).items()}
    for species, label in labels.items():
        places = [place for place, fit in enumerate(fits) if species in fit.species]
        each = [fits[place].sel(species=species, year=year) for place in places]
        weights = np.array([found[place].weight for place in places])
        biomass, depletion = (
            mixed_quantiles(np.array([_spread(own, name) for own in each]), weights, _LEVELS)
            for name in ("spawning_biomass", "depletion")
        )
        drawn = [x for own in each if (x := _drawn_relative_to_msy(own)) is not None]
        if len(drawn) == len(each):
            relative = mixed_quantiles(
                np.array([np.quantile(x, _GRID) for x in drawn]), weights, _LEVELS
            )
        else:
            best = np.array([[own.spawning_biomass / own.spawning_biomass_msy] for own in each])
            relative = mixed_quantiles(best, weights, _LEVELS) * [np.nan, 1, np.nan]
        limits = np.array([[_limit_of_fit(fits[place], species)] for place in places])
        doubted = [species in doubts_msy[place].replace(",", " ").split() for place in places]
        limit, trusts_msy = (
            mixed_quantiles(limits, weights, _LEVELS)[1],
            weights @ doubted < weights.sum() / 2,
        )
        title = f"{len(each)} models, mixed by weight"
        yield Status(
            title, species, label, year, unit, biomass, depletion, relative, limit, True, trusts_msy
        )


def first_spawners(model: xr.Dataset) -> xr.DataArray:
    """An operating model's spawning biomass at the start of its first year."""
    now = model.sel(year=int(model.start_year), method="ffill") if "year" in model.dims else model
    return (now.numbers * now.maturity * now.stock_mass * now.spawns).sum(["sex", "region", "age"])


def operating_model_status(
    name: str, model: xr.Dataset, points: xr.Dataset, limit: BiomassLimit | None
) -> Iterator[Status]:
    """`points` are its reference points."""
    levels, spawners = points.spawning_biomass, first_spawners(model)
    for species, label in model.species_label.broadcast_like(model.species).to_series().items():
        biomass = spawners.sel(species=species)
        unfished, at_msy = (levels.sel(species=species, point=x) for x in ("unfished", "msy"))
        own, depletion, relative = (
            mixed_quantiles(np.reshape(each.values, (1, -1)), np.ones(1), _LEVELS)
            for each in (biomass, biomass / unfished, biomass / at_msy)
        )
        share = _limit(
            limit,
            str(species),
            *(x.to_series().median() if x.dims else float(x) for x in (unfished, at_msy)),
        )
        yield Status(
            name,
            str(species),
            label,
            int(model.start_year),
            levels.units,
            own,
            depletion,
            relative,
            share,
        )
