"""Where each stock stands in the last year: of one fit, of an operating model, or of a set."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from hakesim.errors import ResultWarning
from hakesim.estimation.reference_set import Member
from hakesim.mse.evaluation.reference_points import reference_points
from hakesim.mse.evaluation.weighted import mixed_quantiles
from hakesim.report.style import central, interval, species_styles
from hakesim.report.tables.cells import Cell, TextTable, ranged
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.schema.management import ABSOLUTE, DYNAMIC

_LEVELS = np.array([0.025, 0.5, 0.975])
_CENTRE_ALONE = np.array([np.nan, 1, np.nan])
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
    relative_to_limit: np.ndarray  # likewise; all NaN if there is no limit
    is_usable: bool = True
    trusts_msy: bool = True

    @property
    def limit_depletion(self) -> float:
        return float(self.depletion[1] / self.relative_to_limit[1])

    @property
    def msy_depletion(self) -> float:
        return float(self.depletion[1] / self.relative_to_msy[1]) if self.trusts_msy else np.nan

    @property
    def verdict(self) -> Cell:
        """It says "probably" unless the whole interval lies on one side."""
        (low, centre, high), relative = self.relative_to_limit, self.relative_to_msy
        if not self.is_usable:
            return Cell("failed a check: do not use", mood="fail")
        if centre < 1:
            return Cell("probably " * (not high < 1) + "below the limit", mood="fail")
        if self.trusts_msy and relative[1] < 1:
            return Cell("probably " * (not relative[2] < 1) + "below B_MSY", mood="warn")
        if self.trusts_msy and relative[1] >= 1:
            return Cell("probably " * (not relative[0] >= 1) + "above B_MSY", mood="pass")
        if centre >= 1:
            return Cell("probably " * (not low >= 1) + "above the limit", mood="pass")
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


def _relative_to_limit(
    fit: xr.Dataset, species: str, year: int, figures: Sequence[np.ndarray]
) -> np.ndarray:
    """`figures` are B, B/K and B/B_MSY. A dynamic limit is known at the best fit alone."""
    if not (projection := load_inputs(fit).settings.projection):
        return np.full(3, np.nan)
    (fraction, of), absolute = projection.limit.share_of, projection.limit.absolute
    if absolute:
        level = absolute.get(species, np.nan) if isinstance(absolute, dict) else absolute
        return np.asarray(figures[0] / level)
    if of != DYNAMIC:
        return figures[1 if of == "unfished_spawning_biomass" else 2] / fraction
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the checks have them
        ratio = fit.spawning_biomass / reference_points(fit)[DYNAMIC]
    return _CENTRE_ALONE * ratio.sel(species=species, year=year).item() / fraction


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
        of_limit = np.full(3, np.nan)
        if is_usable:
            of_limit = _relative_to_limit(fit, species, year, (biomass, depletion, relative))
        figures = biomass, depletion, relative, of_limit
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
            relative = mixed_quantiles(best, weights, _LEVELS) * _CENTRE_ALONE
        figures = biomass, depletion, relative
        of_limits = np.array(
            [_relative_to_limit(fits[at], species, year, figures) for at in places]
        )
        # The models share one limit, unless it is dynamic. Then their middle stands for them.
        of_limit = np.array([mixed_quantiles(x[:, None], weights, _LEVELS)[1] for x in of_limits.T])
        doubted = [species in doubts_msy[place].replace(",", " ").split() for place in places]
        trusts_msy, title = (
            weights @ doubted < weights.sum() / 2,
            f"{len(each)} models, mixed by weight",
        )
        yield Status(title, species, label, year, unit, *figures, of_limit, True, trusts_msy)


def first_spawners(model: xr.Dataset) -> xr.DataArray:
    """An operating model's spawning biomass at the start of its first year."""
    now = model.sel(year=int(model.start_year), method="ffill") if "year" in model.dims else model
    return (now.numbers * now.maturity * now.stock_mass * now.spawns).sum(["sex", "region", "age"])


def operating_model_status(name: str, model: xr.Dataset, points: xr.Dataset) -> Iterator[Status]:
    """`points` are its reference points."""
    levels, spawners = points.spawning_biomass, first_spawners(model)
    for species, label in model.species_label.broadcast_like(model.species).to_series().items():
        own, limit = spawners.sel(species=species), points[ABSOLUTE].sel(species=species)
        unfished, at_msy = (levels.sel(species=species, point=x) for x in ("unfished", "msy"))
        biomass, depletion, relative, of_limit = (
            mixed_quantiles(np.reshape(each.values, (1, -1)), np.ones(1), _LEVELS)
            for each in (own, own / unfished, own / at_msy, own / limit)
        )
        figures = biomass, depletion, relative, of_limit
        yield Status(name, str(species), label, int(model.start_year), levels.units, *figures)
