"""Fits, operating models and their projections, with what follows from them, found once."""

import re
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.estimation.reference_set import Fits, Member, least_real, members
from hakesim.estimation.verdicts.checks import verdicts
from hakesim.estimation.verdicts.status import FAIL, WARN
from hakesim.io.stores.results import require_result
from hakesim.mse.datasets.labelling import KIND
from hakesim.mse.datasets.packing import packed_names, unpacked
from hakesim.mse.evaluation.objectives import chosen_objectives
from hakesim.mse.evaluation.reference_points import reference_points
from hakesim.mse.evaluation.scoring import first_year
from hakesim.mse.project import procedure_failures
from hakesim.mse.result import projection_notes
from hakesim.report.findings.concerns import (
    Concern,
    Finding,
    disagreements,
    fit_findings,
    gathered,
    operating_model_findings,
    projection_finding,
)
from hakesim.report.findings.procedures import Decision, joined
from hakesim.report.findings.scores import MOST_MODELS_APART, ProjectionScores
from hakesim.report.findings.status import Status, fit_status, operating_model_status, set_status
from hakesim.report.names import words
from hakesim.report.tables.fits import interval_basis
from hakesim.report.tables.regions import hidden_risks
from hakesim.scenario.schema.management import BASE_TRIAL


def listed_results(given: Fits) -> list[xr.Dataset]:
    if isinstance(given, dict):
        return list(given.values())
    return list(given) if isinstance(given, list | tuple) else [given]


class Findings:
    def __init__(
        self,
        fits: Fits,
        runs: xr.Dataset | None = None,
        objectives: Mapping[str, Any] | None = None,
    ) -> None:
        found, runs = members(fits, None, KIND), None if runs is None else _base_first(runs)
        given = {m.name: m.fit for m in found if m.fit is not None and m.fit.hakesim_result == KIND}
        projected = {} if runs is None else {x: unpacked(runs, x) for x in packed_names(runs)}
        self.members = [member for member in found if member.name not in given]
        self.fits = {m.name: m.fit for m in self.members if m.fit is not None}
        self.operating_models, self.runs = given | projected, runs
        self.is_set = len(self.members) > MOST_MODELS_APART or any(m.levels for m in self.members)
        self.title = _shared_title(listed_results(fits))
        self.data_origin = least_real([*self.fits.values(), *self.operating_models.values()])
        for place, name in enumerate([] if runs is None else runs.model.values):
            stored = _texts(runs.isel(om=place))  # type: ignore[union-attr]
            is_foreign = name not in self.fits or stored != _texts(self.fits[name])
            if stored and name not in projected and is_foreign:
                raise InputError(f"The projections of '{name}' do not come from any of these fits.")
        if runs is None and objectives is not None:
            raise InputError("objectives: need projections to judge. Give `runs` too.")
        self._objectives = {} if runs is None else chosen_objectives(runs, objectives)

    @cached_property
    def checks(self) -> dict[str, dict[str, tuple[str, str]]]:
        """By fit and by check: the verdict and its message."""
        tables = {name: verdicts(fit).to_dataframe() for name, fit in self.fits.items()}
        return {
            name: {row.Index: (row.status, row.message) for row in table.itertuples()}
            for name, table in tables.items()
        }

    @cached_property
    def reference_points(self) -> dict[str, xr.Dataset]:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # runs note it
            return {name: reference_points(x) for name, x in self.operating_models.items()}

    @cached_property
    def scores(self) -> ProjectionScores | None:
        return None if self.runs is None else ProjectionScores(self.runs)

    @cached_property
    def decision(self) -> Decision | None:
        return Decision(self.scores, self._objectives) if self.scores else None

    @cached_property
    def selection(self) -> str:
        """How the projections fall short of the whole, as they do if the user has selected."""
        if (runs := self.runs) is None:
            return ""
        sources, parts = self.fits | self.operating_models, []
        models = list(dict.fromkeys(runs.model.values))
        if len(models) < len({*sources, *(member.name for member in self.members)}):
            few = len(models) <= MOST_MODELS_APART
            parts.append(joined(models) if few else f"{len(models)} of the models")
        if runs.trial.values[0] != BASE_TRIAL:
            parts.append(f"the trial “{runs.trial_title.values[0]}”")
        for dim in ("species", "fleet"):
            whole = {x for name in sources.keys() & models for x in sources[name][dim].values}
            if whole - {*runs[dim].values}:
                parts.append(f"the {dim} {joined([words(x, runs) for x in runs[dim].values])}")
        if runs.year[0] != first_year(runs):
            parts.append(f"the years from {int(runs.year[0])}")
        return f"These verdicts and catches are only for {'; '.join(parts)}." * bool(parts)

    def _messages(self, name: str, verdict: str) -> dict[str, str]:
        return {check: x[1] for check, x in self.checks[name].items() if x[0] == verdict}

    @cached_property
    def failures(self) -> list[str]:
        """Every failed check of a fit, and every procedure that failed."""
        found = [
            f"{member.name}: {member.failure}" for member in self.members if member.fit is None
        ]
        for name, fit in self.fits.items():
            whose = name + " DID NOT CONVERGE" * (not fit.converged)
            found += [f"{whose}: {text}" for text in self._messages(name, FAIL).values()]
        return found + ([] if self.runs is None else procedure_failures(self.runs))

    def _is_usable(self, member: Member) -> bool:
        return (
            member.fit is not None and not member.failure and not self._messages(member.name, FAIL)
        )

    @cached_property
    def status(self) -> list[Status]:
        """By species, and then by model."""
        doubts = {x: self._messages(x, WARN).get("reference points", "") for x in self.fits}
        usable, found = [*filter(self._is_usable, self.members)], list[Status]()
        if self.is_set and usable:
            found += set_status(usable, [doubts[member.name] for member in usable])
        for member in () if self.is_set else self.members:
            if member.fit is not None:
                found += fit_status(member.fit, self._is_usable(member), doubts[member.name])
        for name, model in self.operating_models.items():
            if name not in self.fits:
                found += operating_model_status(name, model, self.reference_points[name])
        order = list(dict.fromkeys(each.species for each in found))
        return sorted(found, key=lambda each: order.index(each.species))

    @property
    def status_basis(self) -> str:
        """Where its intervals come from."""
        if self.is_set:
            usable = sum(map(self._is_usable, self.members))
            count = f"{usable} of the " * (usable < len(self.members)) + str(len(self.members))
            return f"Medians and 95% intervals, over {count} models mixed by weight."
        bases = {name: interval_basis(fit) for name, fit in self.fits.items()}
        of_replicates = "Medians and 95% intervals over the replicates."
        bases = dict.fromkeys(self.operating_models, of_replicates) | bases
        if len({*bases.values()}) == 1:
            return bases.popitem()[1]
        return " ".join(f"{name}: {text}" for name, text in bases.items())

    @cached_property
    def concerns(self) -> list[Concern]:
        return gathered(self._findings(), len({*self.fits, *self.operating_models}))

    def _findings(self) -> Iterator[Finding]:
        yield from disagreements(self.status)
        for name, fit in self.fits.items():
            yield from fit_findings(fit, self.checks[name])
        for name, model in self.operating_models.items():
            yield from operating_model_findings(name, model)
        if self.scores and self.decision:
            yield from (
                (f"not judged: {text.removesuffix('.')}", "", "It counts in no verdict.")
                for text in self.decision.not_judged
            )
            for title, scores in self.scores.parts().items():
                name = "" if self.scores.is_mixed else title
                yield from (("hidden risk", name, text) for text in hidden_risks(scores))
            said = [text for checks in self.checks.values() for _, text in checks.values()]
            for note in projection_notes(self.runs):
                if not any(note.partition(": ")[2] in text for text in said if ": " in note):
                    yield projection_finding(note, [*self.fits, *self.operating_models])


def _texts(result: xr.Dataset) -> dict[str, str]:
    return {name: text for name, text in result.inputs.to_series().items() if text}


def _base_first(runs: xr.Dataset) -> xr.Dataset:
    require_result(runs, "mse")
    for dim in ("om", "procedure", "replicate", "year", "species", "fleet"):
        if dim not in runs.dims:
            raise InputError(f"runs: needs its dimension `{dim}`. Select with a list.")
    order = np.argsort(runs.trial.values != BASE_TRIAL, kind="stable")
    return runs if order[0] == 0 else runs.isel(om=order)


def _shared_title(results: list[xr.Dataset]) -> str:
    """The words with which all their titles start, if there are several; or else the first."""
    titles = [str(each.attrs["title"] or each.attrs["scenario"]) for each in results]
    in_turn = zip(*(re.findall(r"[^\s,]+", title) for title in titles), strict=False)
    shared = [each[0] for each in takewhile(lambda each: len({*each}) == 1, in_turn)]
    return " ".join(shared) if len(shared) > 1 and len({*titles}) > 1 else titles[0]
