"""Stock-recruit curves and the yearly departures from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE, ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Parameter
from hakesim.scenario.schema.settings import Settings

_TINY = 1e-30


class StockRecruit(NamedTuple):
    """Each species' curve, in terms of K, R0, h and γ. Arrays end in the species axis."""

    is_ricker: np.ndarray
    unfished_spawning_biomass: Array
    unfished_recruitment: Array
    steepness: Array
    shape: Array

    def recruitment(self, spawning_biomass: Array) -> Array:
        """Expected recruits of both sexes, in millions.

        With x = B / K, Beverton-Holt is R0 4hx / (1 - h + (5h - 1) x), and the modified Ricker
        is R0 x (5h)^((1 - x^γ) / (1 - 5^-γ)), which is α B exp(-β B^γ) rearranged.
        """
        xp = namespace(spawning_biomass, self.steepness)
        x = xp.maximum(spawning_biomass / self.unfished_spawning_biomass, _TINY)
        h = xp.where(self.is_ricker, 0.5, self.steepness)
        beverton_holt = 4 * h / (1 - h + (5 * h - 1) * x)
        ricker = xp.exp(-self._compensation() * xp.expm1(self.shape * xp.log(x)))
        return self.unfished_recruitment * x * xp.where(self.is_ricker, ricker, beverton_holt)

    def equilibrium_recruitment(self, spawning_per_recruit: Array) -> Array:
        """Recruitment that replaces itself at this spawning biomass per recruit, or zero."""
        xp = namespace(spawning_per_recruit, self.steepness)
        ratio = spawning_per_recruit * self.unfished_recruitment / self.unfished_spawning_biomass
        ratio, h = xp.maximum(ratio, _TINY), self.steepness
        beverton_holt = (4 * h * ratio - (1 - h)) / xp.maximum(5 * h - 1, _TINY)
        power = 1 + xp.log(ratio) / xp.maximum(self._compensation(), _TINY)
        ricker = xp.maximum(power, _TINY) ** (1 / self.shape)
        depletion = xp.maximum(xp.where(self.is_ricker, ricker, beverton_holt), 0.0)
        # At a steepness of 0.2 the curve is the replacement line: only an unfished stock lasts.
        depletion = xp.where(h < 0.2 + 1e-9, 1.0 * (ratio > 1 - 1e-12), depletion)
        return self.unfished_recruitment * depletion / ratio

    def _compensation(self) -> Array:
        """β K^γ."""
        xp = namespace(self.steepness, self.shape)
        return -xp.log(5 * self.steepness) / xp.expm1(-self.shape * math.log(5))


def correlated(shared: Array, own: Array, correlation: Array) -> Array:
    """Standard normals by region, from others (..., species) and (..., species, region)."""
    correlation = correlation[:, None]
    return np.sqrt(correlation) * shared[..., None] + np.sqrt(1 - correlation) * own


@dataclass(frozen=True)
class RecruitmentPlan:
    is_ricker: np.ndarray  # species
    is_recruitment: np.ndarray  # species: whether its unfished level is R0, and not K
    unfished_level: np.ndarray  # nodes, as are the next seven
    steepness: np.ndarray
    shape: np.ndarray
    sd: np.ndarray  # species: that of the future
    sd_by_year: np.ndarray  # year, species
    early_sd: np.ndarray  # species, age
    residual: np.ndarray  # year, species
    regional: np.ndarray  # year, species, region: in its place, where each region has its own
    region_correlation: Array  # species
    weight: Array  # species: of the residuals' term in the objective
    has_residual: Array  # year, species: 1 or 0
    taper: Array  # year, species: how far the sd has moved towards `taper_sd`
    taper_sd: Array  # species
    corrects_bias: np.ndarray  # species
    bias_ramp: Array  # year, species: the share of that correction
    added_spawners: Array | None  # species
    lag: int  # years from spawning to recruitment
    early: np.ndarray  # nodes: species, age. Residuals of the first year's older cohorts
    early_ramp: Array  # species, age: 0 where there is no such residual
    sums_to_zero: np.ndarray  # year, species: from the year of the oldest such cohort

    def curve(self, values: Values, unfished_per_recruit: Array) -> StockRecruit:
        unfished = values[self.unfished_level]
        if self.is_recruitment.any():
            xp = namespace(unfished, unfished_per_recruit)
            unfished = unfished * xp.where(self.is_recruitment, unfished_per_recruit, 1.0)
        return StockRecruit(
            self.is_ricker,
            unfished,
            unfished / unfished_per_recruit,
            values[self.steepness],
            values[self.shape],
        )

    @property
    def all_residuals(self) -> np.ndarray:
        """The nodes (year, species) of the early residuals, and then those of the model's years."""
        return np.vstack([self.early.T[:0:-1], self.residual])

    @property
    def is_regional(self) -> np.ndarray:
        """Which species have residuals by region."""
        return np.asarray(self.regional.any((0, 2)))

    @property
    def correlation_between_regions(self) -> np.ndarray:
        return np.where(self.is_regional, self.region_correlation, 1.0)

    def yearly_sd(self, values: Values) -> Array:
        sd = values[self.sd_by_year]
        return sd + (self.taper_sd - sd) * self.taper

    def multiplier(self, residual: Array, sd: Array, ramp: Array = 1.0) -> Array:
        """exp(ς - b σR²/2), with b the share of the bias correction."""
        return namespace(residual, sd).exp(residual - self.corrects_bias * ramp * sd**2 / 2)

    def yearly_multiplier(self, values: Values) -> Array:
        sd = self.has_residual * self.yearly_sd(values)
        return self.multiplier(values[self.residual], sd, self.bias_ramp)

    def early_multiplier(self, values: Values) -> Array:
        """For the first year's numbers: ..., species, age."""
        found = self.multiplier(values[self.early.T], values[self.early_sd.T], self.early_ramp.T)
        return namespace(found).swapaxes(found, -1, -2)


def residual_schedule(
    settings: Settings, last_year: int, years: range | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which years have residuals, their taper and their bias ramp, if data end in `last_year`.

    The falling end of a ramp keeps its distance from the last year.
    """
    year, peel = np.array(years or settings.model.years), settings.model.last_year - last_year
    active, taper, ramp = np.zeros((3, len(year), len(settings.species)))
    for s, species in enumerate(settings.species.values()):
        if residuals := species.recruitment.residuals:
            last = min(residuals.last_year or last_year, last_year)
            active[:, s] = (year >= residuals.first_year) & (year <= last)
            if residuals.taper_years:
                taper[:, s] = np.clip(1 - (last - year) / residuals.taper_years, 0, 1)
            when, share = np.transpose(sorted(residuals.bias_ramp.items()) or [(0, 1.0)])
            falling = np.interp(year + peel, when[share.argmax() :], share[share.argmax() :])
            ramp[:, s] = np.minimum(np.interp(year, when, share), falling)
    return active, taper, ramp


def plan_recruitment(settings: Settings, graph: ParameterGraph) -> RecruitmentPlan:
    model, older = settings.model, len(settings.model.ages) - 1
    years = range(model.first_year - older, model.last_year + 1)
    curves = [species.recruitment for species in settings.species.values()]
    active, taper, ramp = residual_schedule(settings, years[-1], years)
    residual = np.full(active.shape, ZERO)
    regional = np.full((*active.shape, len(model.regions)), ZERO)
    for s, (name, curve) in enumerate(zip(settings.species, curves, strict=True)):
        if curve.residuals and not graph.is_estimated(curve.residuals.estimate):
            # A year with neither an estimate nor a value is on the curve, with no bias correction.
            active[:, s] *= np.isin(years, list(curve.residuals.values))
        for y in np.flatnonzero(active[:, s]):
            given = curve.residuals
            assert given
            key = f"species.{name}.recruitment.residuals.{years[y]}"
            specs = [
                Parameter(
                    value=float(value),
                    estimate=given.estimate,
                    phase=given.phase,
                    bounds=None if given.integrate else given.bounds,
                )
                for value in np.broadcast_to(given.values.get(years[y], 0.0), len(model.regions))
            ]
            if not given.by_region or y < older:
                residual[y, s] = graph.add(key, specs[0])
                continue
            movement = settings.species[name].movement
            assert movement
            for r in np.flatnonzero(movement.recruits.shares):
                regional[y, s, r] = graph.add(f"{key}.{model.regions[r]}", specs[r])

    def sd_in(year: int) -> list[int]:
        names = [f"species.{name}.recruitment.sd" for name in settings.species]
        return [graph.in_year(name, year) if name in graph.stated else ONE for name in names]

    def nodes(key: str) -> np.ndarray:
        names = [f"species.{name}.recruitment.{key}" for name in settings.species]
        return np.array([graph.optional(name, ONE) for name in names])

    spans = np.array([(c.residuals and c.residuals.sum_to_zero) or (0, -1) for c in curves])
    return RecruitmentPlan(
        is_ricker=np.array([curve.form == "modified_ricker" for curve in curves]),
        is_recruitment=(by_r0 := np.array([bool(c.unfished_recruitment) for c in curves])),
        unfished_level=np.where(
            by_r0, nodes("unfished_recruitment"), nodes("unfished_spawning_biomass")
        ),
        steepness=nodes("steepness"),
        shape=nodes("shape"),
        sd=np.array(sd_in(model.last_year + 1)),
        sd_by_year=np.array([sd_in(year) for year in model.years]),
        early_sd=np.transpose([sd_in(year) for year in years[older::-1]]),
        residual=residual[older:],
        regional=regional[older:],
        region_correlation=np.array(
            [getattr(c.residuals, "region_correlation", 0.0) for c in curves]
        ),
        weight=np.array([getattr(c.residuals, "weight", 1.0) for c in curves]),
        has_residual=active[older:],
        taper=taper[older:],
        taper_sd=np.array([(c.residuals and c.residuals.taper_sd) or 1.0 for c in curves]),
        corrects_bias=np.array([not c.residuals or c.residuals.bias_correction for c in curves]),
        bias_ramp=ramp[older:],
        added_spawners=added
        if (added := np.array([c.added_spawners for c in curves])).any()
        else None,
        lag=model.first_age,
        early=np.pad(residual[older - 1 :: -1].T, ((0, 0), (1, 0)), constant_values=ZERO),
        sums_to_zero=(active > 0) & (np.c_[years] >= spans[:, 0]) & (np.c_[years] <= spans[:, 1]),
        early_ramp=np.pad((active * ramp)[older - 1 :: -1].T, ((0, 0), (1, 0))),
    )
