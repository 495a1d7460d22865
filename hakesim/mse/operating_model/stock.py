"""The true state and rates of some replicates. An array that differs among them has them first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.historical_data import Past
from hakesim.mse.operating_model.variables import SPAWNING, SPAWNING_PER_FISH, rate, state
from hakesim.population.per_recruit import numbers_per_recruit
from hakesim.population.processes.movement import Movement
from hakesim.population.processes.recruitment import StockRecruit
from hakesim.population.step.annual_step import Dynamics, Fishing

_FISH, _BY_FLEET = "species sex region age", "species fleet sex age"
_SHARE: dict[str, Any] = {"high": 1}
_MASS: dict[str, Any] = {"high": 1000}
_MAYBE: dict[str, Any] = {"optional": True}
_ANY: dict[str, Any] = {"low": -np.inf}
_POSITIVE: dict[str, Any] = {"low": 1e-300}


def has_length_key(length_key: np.ndarray | None, species: int) -> np.ndarray:
    """Whether each of so many species has one."""
    if length_key is None:
        return np.zeros(species, bool)
    return np.asarray(~np.isnan(length_key).any((*range(length_key.ndim - 4), -3, -2, -1)))


@dataclass(frozen=True)
class Stock:
    age_group: np.ndarray  # species, age: its matrix in `movement`, which has groups for ages
    noise_age: np.ndarray  # species: years since `recruitment_noise`. At 0, `numbers` has recruits
    own_past: Past | None = None  # the last years, where replicates differ in them
    unfished_by_region: np.ndarray | None = None  # ..., species, region: K, if biology has changed

    numbers: np.ndarray = state(_FISH, "1e6", "fish at the start of the year")
    earlier_spawning_biomass: np.ndarray = state(
        "parent_year species", SPAWNING, "spawners of this year's recruits, and of later years'"
    )
    unfished_numbers: np.ndarray | None = state(
        _FISH, "1e6", "fish there would be, had there never been any fishing", **_MAYBE
    )
    earlier_unfished_spawning_biomass: np.ndarray | None = state(
        "parent_year species", SPAWNING, "their earlier spawners", **_MAYBE
    )

    natural_mortality: np.ndarray = rate(
        "species sex age", "1/year", "natural mortality", low=1e-6, high=10
    )
    stock_mass: np.ndarray = rate(
        "species sex age", SPAWNING_PER_FISH, "what a mature fish adds to spawning biomass"
    )
    maturity: np.ndarray = rate("species sex age", "1", "share that is mature", **_SHARE)
    movement: np.ndarray = rate(
        "species age region to_region", "1", "share that moves at the end of the year", **_SHARE
    )
    movement_sd: np.ndarray = rate("species", "1", "sd of yearly log odds of ending in a region")

    unfished_spawning_biomass: np.ndarray = rate(
        "species", SPAWNING, "K of the stock-recruit curve", **_POSITIVE
    )
    spawners_per_recruit: np.ndarray = rate(
        "species", SPAWNING_PER_FISH, "K over the recruits that it gives", **_POSITIVE
    )
    steepness: np.ndarray = rate("species", "1", "steepness, h", low=0.2)
    ricker_shape: np.ndarray = rate("species", "1", "shape of a modified Ricker curve, γ")
    recruit_share: np.ndarray = rate("species region", "1", "share of recruits", **_SHARE)
    recruit_movement: np.ndarray | None = rate(
        "species region to_region", "1", "share of recruits that move at once", **_SHARE, **_MAYBE
    )
    recruitment_sd: np.ndarray = rate("species", "1", "sd of log recruitment, σR", high=5)
    recruitment_autocorrelation: np.ndarray = rate(
        "species", "1", "autocorrelation of recruitment residuals", low=-0.999, high=0.999
    )
    recruitment_noise: np.ndarray = state(
        "species region", "1", "residual of this year's recruits, in sds", **_ANY
    )

    selectivity: np.ndarray = rate(_BY_FLEET, "1", "selectivity, of fish kept or discarded")
    catch_mass: np.ndarray = rate(_BY_FLEET, "kg", "mass of a fish that is kept", **_MASS)
    retention: np.ndarray | None = rate(_BY_FLEET, "1", "share kept", **_SHARE, **_MAYBE)
    discard_mortality: np.ndarray | None = rate(
        _BY_FLEET, "1", "share of discards that die", **_SHARE, **_MAYBE
    )
    discard_mass: np.ndarray | None = rate(
        _BY_FLEET, "kg", "mass of a fish that is discarded", **_MASS, **_MAYBE
    )
    fishery_effort: np.ndarray = state(
        "species fishery", "1", "recent F at a selectivity of 1; in a pulse, a fished proportion"
    )
    implementation_sd: np.ndarray = rate("", "1", "sd of log fishing about what is allowed", high=5)

    survey_selectivity: np.ndarray = rate(
        "species survey sex age", "1", "selectivity; it multiplies that of a fleet that it follows"
    )
    survey_mass: np.ndarray = rate(
        "species survey sex age", "kg", "mass of a fish; NaN for its fleet's", gaps=True, **_MASS
    )
    catchability: np.ndarray = rate("series", "index/kt", "catchability, q")
    index_power: np.ndarray = rate("series", "1", "power of abundance that the index follows")
    index_sd: np.ndarray = rate("series", "1", "sd of the index's log error")
    index_autocorrelation: np.ndarray = rate(
        "series", "1", "autocorrelation of that error", low=-0.999, high=0.999
    )
    index_residual: np.ndarray = state("series", "1", "its last log error", **_ANY)
    index_abundance: np.ndarray = state(
        "series", "those of abundance", "abundance at its last real value"
    )

    length_key: np.ndarray | None = rate(
        "time_of_year species sex age length",
        "1",
        "share of fish in each length class; NaN without growth",
        gaps=True,
        **_SHARE,
        **_MAYBE,
    )
    mass_at_length: np.ndarray | None = rate(
        "species sex length", "kg", "how mass differs among the fish of an age", **_MAYBE
    )
    length_selectivity: np.ndarray | None = rate(
        "species source sex length", "1", "which fish of an age are selected", **_MAYBE
    )
    length_retention: np.ndarray | None = rate(
        "species fleet sex length", "1", "which of those are kept", **_SHARE, **_MAYBE
    )

    @property
    def has_recruits(self) -> bool:
        return not self.noise_age.any()

    def spawning_mass(self, design: Design) -> np.ndarray:
        """What one fish adds to B: ..., species, sex, region, age."""
        return np.asarray(
            (self.maturity * self.stock_mass)[..., None, :] * design.spawns[..., None]
        )

    def curve(self, design: Design) -> StockRecruit:
        return StockRecruit(
            design.stock_recruit_form == "modified_ricker",
            self.unfished_spawning_biomass,
            self.unfished_spawning_biomass / self.spawners_per_recruit,
            self.steepness,
            self.ricker_shape,
        )

    def moves(self) -> Movement:
        if self.recruit_movement is None:
            return Movement(self.recruit_share, self.movement, self.age_group)
        origins = self.recruit_share[..., None] * self.recruit_movement
        return Movement(origins.sum(-2), self.movement, self.age_group, origins)

    def dynamics(self, design: Design) -> Dynamics:
        half_survival, limit = np.exp(-self.natural_mortality / 2), design.max_fished_proportion
        return Dynamics(half_survival, self.moves(), limit, design.is_continuous)

    def unfished_per_recruit(self, design: Design) -> np.ndarray:
        """The equilibrium under these rates: ..., species, sex, region, age."""
        survival = np.exp(-self.natural_mortality)[..., None, :]
        everywhere = np.ones((design.size("region"), 1))
        return np.asarray(numbers_per_recruit(survival * everywhere, self.moves()))

    @property
    def kept(self) -> np.ndarray:
        """The fleets' selectivity of the fish that they keep."""
        return self.selectivity if self.retention is None else self.selectivity * self.retention

    def by_part(self, design: Design, by_fleet: np.ndarray) -> np.ndarray:
        """A selectivity (..., species, fleet, sex, age) over the parts of the fishery."""
        fishery = design.parts[0]
        own = by_fleet[..., design.fleet_of_fishery[fishery], :, :]
        return np.asarray(own * design.fishery_sexes[fishery, :, None])

    def fishing(self, design: Design) -> Fishing:
        dead = kept = self.kept
        if self.retention is not None:
            dead = kept + self.selectivity * (1 - self.retention) * self.discard_mortality
        regions = np.eye(design.size("region"))[design.parts[1]]
        return Fishing(
            self.by_part(design, dead), self.by_part(design, kept * self.catch_mass), regions
        )

    def met_by(self, design: Design, source: int, species: int) -> tuple[np.ndarray, np.ndarray]:
        """A source's selectivity times exp(-M t), and its fish's mass: ..., sex, age."""
        fleet, survey = design.fleet_of_source[source], source - design.size("fleet")
        selected = np.exp(-self.natural_mortality[..., species, :, :] * design.elapsed[source])
        mass = np.array(np.nan)
        if fleet >= 0:
            selected = selected * self.kept[..., species, fleet, :, :]
            mass = self.catch_mass[..., species, fleet, :, :]
        if survey >= 0:
            selected = selected * self.survey_selectivity[..., species, survey, :, :]
            own = self.survey_mass[..., species, survey, :, :]
            mass = np.where(np.isnan(own), mass, own)
        return selected, mass

    def lengths_met(self, design: Design, source: int) -> tuple[np.ndarray, np.ndarray]:
        """A source's length key (..., species, sex, age, length), and its selectivity at length."""
        assert self.length_key is not None and self.length_selectivity is not None
        time = abs(design.labels["time_of_year"] - design.source_length_time[source]).argmin()
        return self.length_key[..., time, :, :, :, :], self.length_selectivity[..., source, :, :]
