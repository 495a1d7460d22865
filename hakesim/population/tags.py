"""Tagged fish, from their release to their recapture. They live as the stock's own fish do.

Their arrays are over release year × batch × sex × region × age. A *batch* is the fish that are
released together in a year: those of one region, and of one group of lengths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.growth import BEGIN_YEAR, MID_YEAR
from hakesim.population.processes.selectivity.retention import Part


@dataclass(frozen=True)
class Releases:
    """Of one species. Counts are over year × batch × (no sex, and then each sex) × size."""

    species: int
    years: np.ndarray  # counted from the model's first
    region: np.ndarray  # batch
    by_age: Array
    by_length: Array | None
    unsized: Array | None
    stated_keys: Array | None  # year, sex, age, length: if the species has no growth
    source: int  # whose selectivity they follow, or -1
    elapsed: float  # the part of the year that has passed
    has_unsexed_ages: bool

    def at_age(self, model: Model, history: Year, rates: Rates) -> Array:
        """The fish released (..., year, batch, sex, age).

        Those of unknown sex or age are shared out as the fish that could have been caught.
        """
        xp, table = namespace(history.numbers), rates.selectivity
        timing = MID_YEAR if self.elapsed > 0.5 else BEGIN_YEAR
        at = ..., self.years, self.species, slice(None), slice(None), slice(None)
        left = history.numbers[at] * _left(rates, history.fished[at], self)
        met = sized = xp.moveaxis(left[..., self.region, :], -2, -3) + 1e-30
        if self.source >= 0:
            rows = model.selectivity.rows[Part.ALL, self.years, 0, self.species, self.source]
            met = met * table.at_age[..., timing, self.species, rows, :, :][..., None, :, :] + 1e-60
            if table.age_factor is not None:
                sized = (
                    sized * table.age_factor[..., self.species, rows, :, :][..., None, :, :] + 1e-60
                )
        found = self.by_age[:, :, 1:]
        if self.has_unsexed_ages:
            found = found + self.by_age[:, :, :1] * met / met.sum(-2, keepdims=True)
        if self.unsized is not None:
            found = found + _shared_out(self.unsized, met, np.ones((*met.shape[-2:], 1)))
        if self.by_length is not None:
            key: Any = self.stated_keys
            if key is None:
                key = rates.biology.length_key[..., None, timing, self.species, :, :, :]  # type: ignore[index]
            found = found + _shared_out(self.by_length, sized, key[..., None, :, :, :] + 1e-12)
        return found


def _mortality(rates: Rates, years: np.ndarray, species: int) -> Array:
    """..., year, sex, 1, age."""
    return rates.biology.mortality_over(years)[..., species, :, None, :]


def _left(rates: Rates, fished: Array, releases: Releases) -> Array:
    """The share of a year's fish that are alive at the time of release."""
    time, xp = releases.elapsed, namespace(fished)
    escaped = (1 - fished) ** time if rates.dynamics.is_continuous else 1 - fished * time
    return escaped * xp.exp(-_mortality(rates, releases.years, releases.species) * time)


def _shared_out(counts: Array, present: Array, key: Array) -> Array:
    """From counts by size class to sex and age, by Bayes' rule with the `key` P[a, l]."""
    in_class = (present[..., None, :] @ key)[..., 0, :]
    each = counts[:, :, 1:] / in_class + counts[:, :, :1] / in_class.sum(-2, keepdims=True)
    return present * (key @ each[..., None])[..., 0]


@dataclass(frozen=True)
class Tagging:
    releases: Releases
    years_followed: int  # with that of release
    losses: np.ndarray  # nodes: the initial share, and the yearly rate
    reporting: np.ndarray  # nodes: year, removal
    fleets: np.ndarray  # group, removal: whose recaptures are counted together
    age_groups: np.ndarray  # age, group
    by_sex: bool

    def recaptures(self, model: Model, history: Year, rates: Rates) -> Array:
        """Those expected to be reported.

        The axes are ..., years at liberty, release year, batch, fleets, sex, region, age group.
        """
        releases, xp = self.releases, namespace(history.numbers)
        initial_loss, loss_rate = (rates.values[node] for node in self.losses[:, None])
        years = np.arange(releases.years[0], len(model.removals.catch))
        fished = history.fished[..., years, releases.species, :, :, :]
        other = _mortality(rates, years, releases.species) + loss_rate[..., None, None, None]
        reported = self._reported_share(model, history, rates, years)
        matrices = self._matrices(model, rates, years)

        def of_years(at: np.ndarray, elapsed: float) -> tuple[Array, Array, Array]:
            survival, caught = _fates(fished, other, elapsed, model.is_continuous)
            return (
                survival[..., at, :, :, :],
                (caught[..., None, :, :, :] * reported)[..., at, :, :, :, :],
                matrices[..., at, :, :, :] if model.movement.deviates.any() else None,
            )

        def pass_year(tagged: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            survival, caught, own = given
            found = (
                tagged[..., None, :, :, :] * caught[..., None, :, :, :, :]
            ) @ self.age_groups.astype(float)
            alive, moves = tagged * survival[..., None, :, :, :], matrices if own is None else own
            moved: Array = sum(
                alive[..., r : r + 1, :] * moves[..., None, None, r, :, :]
                for r in range(alive.shape[-2])
            )
            oldest = moved[..., -2:].sum(-1, keepdims=True)
            older = xp.concatenate([xp.zeros_like(oldest), moved[..., :-2], oldest], -1)
            return older, found if self.by_sex else found.sum(-3, keepdims=True)

        released = releases.at_age(model, history, rates) * (
            1 - initial_loss[..., None, None, None]
        )
        is_there = releases.region[:, None, None, None] == np.arange(fished.shape[-2])[:, None]
        since = releases.years - years[0]
        tagged, first = pass_year(
            released[..., None, :] * is_there, of_years(since, releases.elapsed)
        )
        # Years beyond the model's repeat its last. Their recaptures are never used.
        later = np.minimum(since + np.arange(1, self.years_followed)[:, None], len(years) - 1)
        rest = _through(pass_year, tagged, later, lambda at: of_years(at, 0.0))
        return xp.concatenate([first[..., None, :, :, :, :, :, :], *rest], -7)

    def _reported_share(
        self, model: Model, history: Year, rates: Rates, years: np.ndarray
    ) -> Array:
        """Of the tagged fish that fishing kills: ..., year, fleets, sex, region, age."""
        xp, species, fishing = (
            namespace(history.numbers),
            self.releases.species,
            model.fishing(rates, years),
        )
        effort = history.fished_proportion[..., years, species, :, None] * fishing.regions
        dead = fishing.selectivity[..., species, :, :, :]
        kept = dead if fishing.retained is None else fishing.retained[..., species, :, :, :]
        seen = (effort * rates.values[self.reporting[years]][..., None])[
            ..., None, :, :
        ] * self.fleets[..., None]
        whole = xp.einsum("...kr,...kga->...gra", effort, dead) + 1e-30
        return xp.einsum("...fkr,...kga->...fgra", seen, kept) / whole[..., None, :, :, :]

    def _matrices(self, model: Model, rates: Rates, years: np.ndarray) -> Array:
        """..., year (or 1), from, to, age."""
        species, xp = self.releases.species, namespace(rates.dynamics.movement.matrices)
        found = xp.moveaxis(rates.dynamics.movement.by_age()[..., species, :, :, :], -3, -1)
        found = found[..., None, :, :, :]
        if model.movement.deviates.any():
            deviations = rates.values[model.movement.deviations[years, species]]
            found = found * namespace(deviations).exp(deviations)[..., None, :, None]
            found = found / found.sum(-2, keepdims=True)
        return found


def _fates(fished: Array, other: Array, elapsed: float, is_continuous: bool) -> tuple[Array, Array]:
    """The shares of the tags at large at that time that last the year, and that fishing kills."""
    xp, rest = namespace(fished, other), 1 - elapsed
    if is_continuous:
        total = other + (fishing := -xp.log1p(-fished))
        return xp.exp(-total * rest), -xp.expm1(-total * rest) * fishing / total
    fished = fished * (elapsed <= 0.5)
    return (1 - fished) * xp.exp(-other * rest), fished * xp.exp(-other * (0.5 - elapsed))


def _through(
    step: Callable[..., tuple[Array, Array]],
    tagged: Array,
    years: np.ndarray,
    given: Callable[..., Any],
) -> list[Array]:
    """The recaptures of a `step` for each row of `years`, in parts with that axis seventh last."""
    if namespace(tagged) is not np and len(years):
        import jax

        # Working each step out again for its derivatives is quicker than keeping its parts.
        return [jax.lax.scan(jax.checkpoint(step, prevent_cse=False), tagged, given(years))[1]]
    found = []
    for at in years:
        tagged, each = step(tagged, given(at))
        found.append(each[..., None, :, :, :, :, :, :])
    return found
