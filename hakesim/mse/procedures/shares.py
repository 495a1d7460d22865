"""The control that shares any procedure's TAC among regions."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hakesim.errors import InputError, refuse
from hakesim.mse.procedures.areas import areas_of, pooled
from hakesim.mse.procedures.decision import (
    Decision,
    Procedure,
    describe,
    like_tac,
    parts_of,
    summed_over_regions,
)
from hakesim.mse.procedures.manager_data import LAYOUT, ManagerData
from hakesim.mse.procedures.wrappers import WithClosure, Wrapper
from hakesim.population.observation import Series
from hakesim.scenario.schema import rules
from hakesim.scenario.tables.sharing import Area, RegionalLayout, share_areas, share_problems

_LEAST_INDEX = 1e-100  # leaves the shares defined when all the fish are gone


@dataclass(frozen=True)
class WithShares(Wrapper):
    shares: rules.Shares

    def decide(self, known: ManagerData) -> Decision:
        decision = super().decide(known).require_tac("with_shares")
        tac, layout = _to_be_shared(decision, known), _layout(known)
        fleets, regions = (list(known.labels[dim]) for dim in ("fleet", "region"))
        closed = np.zeros((1, len(fleets), len(regions)), dtype=bool)
        for each in (known.closed, decision.closed):
            closed = closed if each is None else closed | each
        always = {(fleets[f], regions[r]) for f, r in np.argwhere(closed.all(0))}
        refuse("with_shares", share_problems("shares", self.shares, layout, always))

        areas = share_areas(self.shares, layout)
        firsts = [min(map(regions.index, area.regions)) for area in areas]
        levels, working = self._levels(known, areas, by_species=tac.shape[1] > 1)
        weights = np.zeros((*levels.shape[:2], 1, len(regions), 1))
        weights[:, :, 0, firsts, 0] = levels
        shared = replace(decision, tac=tac, areas=areas_of([a.regions for a in areas], regions))
        shares = _among_open(weights, shared, closed, known)
        # Every share of a TAC that is not valid is as bad, so that it is reported as it was given.
        is_valid = like_tac(shared.is_valid)
        parts = np.where(is_valid, np.where(is_valid, tac, 0) * shares, tac)
        if shares[0, :, :, 0].size == 1:
            working |= {
                f"share of {area.name}": shares[:, 0, 0, first, 0]
                for area, first in zip(areas, firsts, strict=True)
            }
        return replace(shared, tac=parts, shares=shares, working={**decision.working, **working})

    def _levels(
        self, known: ManagerData, areas: list[Area], by_species: bool
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """What the shares are in proportion to (replicate, species or 1, area), and its steps."""
        shares = self.shares
        if shares.fixed:
            return np.broadcast_to([*shares.fixed.values()], (len(known), 1, len(areas))), {}
        record, labels = "indices", {("", n): area.name for n, area in enumerate(areas)}
        if shares.survey:
            record = "regional_survey"
            labels = {
                (species, n): Series("survey", shares.survey, species, place).label
                for n, area in enumerate(areas)
                for species, place in area.series.items()
            }
        smoothed = _smoothed(known, record, list(labels.values()), shares)
        is_own = by_species and bool(shares.survey) and not shares.species
        names = list(known.labels["species"]) if is_own else [""]
        if lacking := [name for name in names if is_own and name not in dict(labels.keys())]:
            raise InputError(
                f"with_shares: the TAC is by species, and '{shares.survey}' has no rows of "
                f"{lacking[0]}. Name in 'species' those whose survey is to share every TAC."
            )
        levels = np.zeros((len(known), len(names), len(areas)))
        for (species, place), level in zip(labels, smoothed, strict=True):
            levels[:, names.index(species) if is_own else 0, place] += np.fmax(level, _LEAST_INDEX)
        steps = zip(labels.values(), smoothed, strict=True)
        return levels, {f"shares: level of {label}": level for label, level in steps}

    def __str__(self) -> str:
        shares, inner = self.shares, describe(self.procedure)
        if shares.fixed:
            each = (f"{place} {100 * share:.3g}%" for place, share in shares.fixed.items())
            return f"{inner}; shared as {', '.join(each)}"
        which = "the latest values" if shares.years == 1 else "the mean"
        which = f"the {shares.years}-year mean" if (shares.years or 1) > 1 else which
        source = ", ".join(shares.indices) or f"the survey {shares.survey}"
        source += f" for {' and '.join(shares.species)}" if shares.species else ""
        if shares.decay:
            source += f", each year weighing {shares.decay:g} of the next"
        return f"{inner}; shared among regions by {which} of {source}"


def shares_of(procedure: Procedure) -> list[rules.Shares]:
    return [part.shares for part in parts_of(procedure) if isinstance(part, WithShares)]


def procedure_share_problems(
    name: str, procedure: Procedure, layout: RegionalLayout | None
) -> list[str]:
    """What can be told before a procedure runs."""
    if layout is None:
        return [f"the shares of procedure '{name}': the model has one region. Remove them."]
    closed = layout.closed_by(p.closure for p in parts_of(procedure) if isinstance(p, WithClosure))
    key = f"the shares of procedure '{name}'"
    return [p for own in shares_of(procedure) for p in share_problems(key, own, layout, closed)]


def _layout(known: ManagerData) -> RegionalLayout:
    if len(known.labels.get("region", ())) == 1:
        raise InputError("with_shares: the model has one region, so there is nothing to share.")
    if LAYOUT not in known.attrs:
        raise InputError("with_shares: `seen` has lost its attributes. Pass it on with them.")
    layout: RegionalLayout = known.attrs[LAYOUT]
    return layout


def _to_be_shared(decision: Decision, known: ManagerData) -> np.ndarray:
    """A TAC that an interval holds has last year's shares, which give way. No other split does."""
    if decision.tac.shape[4] > 1 or known.is_one_country:
        raise InputError("with_shares: cannot share the TACs of countries. Give it a joint TAC.")
    if decision.tac.shape[3] > 1 and not (known.in_force and "multi_year" in decision.bound):
        raise InputError("with_shares: the TAC is already split by region. Give it the total.")
    return decision.over_all_regions().tac


def _among_open(
    weights: np.ndarray, decision: Decision, closed: np.ndarray, known: ManagerData
) -> np.ndarray:
    """Each part of the TAC's shares, in proportion to `weights` in the areas that are open to it.

    A part with no open area keeps its shares, and so lapses or fails as an unshared TAC does.
    """
    layout, (_, species, fleets, *_) = _layout(known), decision.tac.shape
    dims = ("species", "fleet", "region")
    grounds = np.zeros([len(known.labels[dim]) for dim in dims], dtype=bool)
    for labels in layout.grounds:
        if species > 1 or labels[0] not in layout.protected:
            grounds[tuple(map(known.place, dims, labels))] = True
    whole = tuple(axis for axis, size in ((1, species), (2, fleets)) if size == 1)

    def in_area(flags: np.ndarray) -> np.ndarray:
        return pooled(flags.sum(whole, keepdims=True), decision.areas, 3)[..., None] > 0

    is_allowed = ~closed[:, None]
    is_idle = ~in_area(grounds[None]) & in_area(is_allowed) & (weights > 0) & (decision.tac > 0)
    if is_idle.any():
        _, s, f, r, _ = np.argwhere(is_idle)[0]
        part = f" of {known.labels['species'][s]}" * (species > 1)
        part += f" by {known.labels['fleet'][f]}" * (fleets > 1)
        raise InputError(
            f"with_shares: there was no recent catch{part} in '{known.labels['region'][r]}', so "
            "nobody can take that share. Close it there, or share a TAC that is not split."
        )
    kept = weights * in_area(grounds & is_allowed)
    kept = np.where(kept.any(3, keepdims=True), kept, weights)
    return np.asarray(kept / summed_over_regions(kept))


def _smoothed(
    known: ManagerData, record: str, labels: list[str], shares: rules.Shares
) -> np.ndarray:
    """Each series' level (series, replicate), over the years since all of them had begun."""
    last = min(known.latest(record, label) for label in labels)
    first = max(last + 1 - shares.years, known.first_year) if shares.years else known.first_year
    rows = np.stack([_carried(known, record, label, first, last) for label in labels], 1)
    total, weight = np.zeros(rows.shape[1:]), np.zeros(len(known))
    for row in rows:
        is_whole, kept = ~np.isnan(row).any(0), shares.decay or 1.0
        total, weight = kept * total + np.where(is_whole, row, 0), kept * weight + is_whole
    return total / weight


def _carried(known: ManagerData, record: str, label: str, first: int, last: int) -> np.ndarray:
    """A series (year, replicate), with its latest value in the years that have none."""
    rows = known.series(record, min(first, last), last, label) + np.zeros(len(known))
    for year in range(first - 1, known.first_year - 1, -1):
        if not (is_missing := np.isnan(rows[0])).any():
            break
        np.copyto(rows[0], known.series(record, year, year, label)[0], where=is_missing)
    for before, row in pairwise(rows):
        np.copyto(row, before, where=np.isnan(row))
    if np.isnan(rows[-1]).any():
        raise InputError(f"with_shares: '{label}' has no value up to {last}, to give a share.")
    return rows
