"""The built-in management procedures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, choices
from hakesim.mse.advice import Procedure
from hakesim.scenario.management import Closure, ConstantCatch, IndexRule, IndexTerm, NoFishing
from hakesim.scenario.settings import parse_section


def no_fishing() -> Procedure:
    """A TAC of zero every year."""
    return constant_catch(0.0)


def constant_catch(tac: float) -> Procedure:
    """The same TAC, in kt, every year."""
    given = {"rule": "constant_catch", "tac": tac}
    return from_rule(parse_section(ConstantCatch, given, "constant_catch"))


def index_rule(
    *,
    species: Mapping[str, Mapping[str, Any]],
    reference_years: tuple[int, int],
    mean_years: int = 3,
    max_increase: float | None = None,
    max_decrease: float | None = None,
    cap: float | None = None,
) -> Procedure:
    """A TAC that follows recent CPUE and survey indices.

    Parameters
    ----------
    species
        For each species: ``slope`` in kt, ``threshold``, ``cpue_weights`` by fleet and
        ``survey_weights`` by survey.
    reference_years
        The first and last year of the period whose mean makes each index 1.
    mean_years
        How many of the latest years of each index are averaged.
    max_increase, max_decrease
        The largest changes from one year to the next, as fractions.
    cap
        The highest TAC, in kt. It overrides `max_decrease`.

    Notes
    -----
    TAC = Σ slope × max(J - threshold, 0) over species, where J is the weighted mean of the
    normalised indices. An index with no value in the latest years is left out of J.
    """
    given = {**locals(), "rule": "index"}
    return from_rule(parse_section(IndexRule, given, "index_rule"))


def with_closure(
    procedure: Procedure, *, regions: Sequence[str] = (), fleets: Sequence[str] = ()
) -> Procedure:
    """`procedure`, with these regions (or sets) closed to these fleets. Leave one out for all.

    The TAC stands. A fleet takes its share in its open regions, and a fleet with none loses its
    share to the others.
    """
    return _Closed(
        procedure, parse_section(Closure, {"regions": regions, "fleets": fleets}, "with_closure")
    )


def from_rule(rule: NoFishing | ConstantCatch | IndexRule) -> Procedure:
    if rule.closed:
        return _Closed(from_rule(rule.model_copy(update={"closed": None})), rule.closed)
    if isinstance(rule, IndexRule):
        return _IndexRule(rule)
    return _ConstantCatch(rule.tac if isinstance(rule, ConstantCatch) else 0.0)


def describe(procedure: Procedure) -> str:
    """A line about a procedure, for results and reports."""
    if isinstance(procedure, _ConstantCatch | _IndexRule | _Closed):
        return str(procedure)
    name = getattr(procedure, "__name__", type(procedure).__name__)
    summary = (getattr(procedure, "__doc__", None) or "").strip().partition("\n")[0]
    return f"Python function {name}" + (f": {summary}" if summary else "")


@dataclass(frozen=True)
class _ConstantCatch:
    tac: float

    def __call__(self, seen: xr.Dataset) -> xr.DataArray:
        tac = np.full(seen.sizes["replicate"], self.tac)
        return xr.DataArray(tac, dims="replicate")

    def __str__(self) -> str:
        return f"A TAC of {self.tac:g} kt every year" if self.tac else "No fishing"


@dataclass(frozen=True)
class _Closed:
    procedure: Procedure
    closure: Closure

    def __call__(self, seen: xr.Dataset) -> dict[str, Any]:
        sets = seen.attrs["region_sets"]
        regions = [region for place in self.closure.regions for region in sets.get(place, [place])]
        closed = xr.DataArray(True)
        for dim, names in (("fleet", self.closure.fleets), ("region", regions)):
            if places := [_place(seen, dim, name) for name in names]:
                closed = closed & xr.DataArray(
                    np.isin(np.arange(seen.sizes[dim]), places), dims=dim
                )
        given = self.procedure(seen)
        answer: Any = (
            dict(given.items()) if isinstance(given, xr.Dataset | dict) else {"tac": given}
        )
        return answer | {"closed": closed | answer.get("closed", False)}

    def __str__(self) -> str:
        where = ", ".join(self.closure.regions) or "all regions"
        whom = ", ".join(self.closure.fleets) or "all fleets"
        return f"{describe(self.procedure)}; {where} closed to {whom}"


@dataclass(frozen=True)
class _IndexRule:
    rule: IndexRule

    def __call__(self, seen: xr.Dataset) -> xr.DataArray:
        rule = self.rule
        tac = sum(
            term.slope * np.maximum(self._combined_index(seen, species, term) - term.threshold, 0)
            for species, term in rule.species.items()
        )
        last = seen.variables["tac"].isel(year=-1).values
        if rule.max_increase is not None:
            tac = np.minimum(tac, last * (1 + rule.max_increase))
        if rule.max_decrease is not None:
            tac = np.maximum(tac, last * (1 - rule.max_decrease))
        return xr.DataArray(np.minimum(tac, rule.cap or np.inf), dims="replicate")

    def _combined_index(self, seen: xr.Dataset, species: str, term: IndexTerm) -> np.ndarray:
        years = seen.variables["year"].values
        first, last = self.rule.reference_years
        total, weight_used = np.zeros((2, seen.sizes["replicate"]))
        tables = [
            ("cpue", "fleet", term.cpue_weights),
            ("survey_biomass", "survey", term.survey_weights),
        ]
        for name, dim, weights in tables:
            table = seen.variables[name]
            values = table.transpose("species", dim, "year", "replicate").values
            latest = years[-1] + 1 - table.attrs["lag"]
            is_recent = (years > latest - self.rule.mean_years) & (years <= latest)
            for source, weight in weights.items():
                index = values[_place(seen, "species", species), _place(seen, dim, source)]
                reference = _mean(index[(years >= first) & (years <= last)])
                if np.isnan(reference).any():
                    raise InputError(
                        f"{name} of {species} by {source} has no value in {first}-{last}"
                    )
                level = _mean(index[is_recent]) / reference
                total += weight * np.nan_to_num(level)
                weight_used += weight * ~np.isnan(level)
        if not weight_used.all():
            raise InputError(f"no index of {species} has a recent value")
        return np.asarray(total / weight_used)

    def __str__(self) -> str:
        rule = self.rule
        terms = " + ".join(
            f"{term.slope:g} × (J[{name}] − {term.threshold:g})"
            for name, term in rule.species.items()
        )
        limits = [
            f"; {text.format(value)}"
            for text, value in [
                ("up by at most {:.0%} a year", rule.max_increase),
                ("down by at most {:.0%}", rule.max_decrease),
                ("capped at {:g} kt", rule.cap),
            ]
            if value is not None
        ]
        return (
            f"TAC = {terms} kt, where J is the {rule.mean_years}-year mean of the weighted indices "
            f"relative to {rule.reference_years[0]}-{rule.reference_years[1]}{''.join(limits)}"
        )


def _place(seen: xr.Dataset, dim: str, label: str) -> int:
    labels = list(seen.variables[dim].values)
    if label not in labels:
        raise InputError(f"unknown {dim} '{label}'. {choices(label, labels)}")
    return labels.index(label)


def _mean(by_year: np.ndarray) -> np.ndarray:
    """The mean over the first axis of the values that are there, or NaN."""
    present = (~np.isnan(by_year)).sum(0)
    return np.asarray(sum(np.nan_to_num(by_year)) / np.where(present, present, np.nan))
