"""The closed loop: one procedure, managing one chunk of replicates."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.mse.loop.composition_sampling import Sampler, SeenSamples, requests_of
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.loop.enforcement import Bank, SizeLimits, unusable_controls, within_effort
from hakesim.mse.loop.kernels import highest
from hakesim.mse.loop.replicates import Fish, Replicates
from hakesim.mse.operating_model.randomness import Stream
from hakesim.mse.procedures.calling import decide_for
from hakesim.mse.procedures.decision import PIECES, Decision, Procedure, needs_of, parts_of
from hakesim.mse.procedures.harvest_rules import ESTIMATED
from hakesim.mse.procedures.manager_data import REGIONAL_CATCH, InForce, Record, SampleRequest
from hakesim.mse.procedures.model_rules import TRUE_CATCH, PerfectFmsy
from hakesim.population.step.annual_step import Outcome

_UNTAKEN = "gave a TAC to a species, fleet or region that is closed or has no recent fishing"
Happened = dict[str, np.ndarray]


class Failure(NamedTuple):
    year: int
    replicate: int
    cause: str


class ClosedLoop:
    def __init__(self, replicates: Replicates, procedure: Procedure, kept: Collection[str]) -> None:
        self._replicates, self._procedure, self._kept = replicates, procedure, kept
        om, draws, period = replicates.om, replicates.draws, replicates.period
        known = om.history.known(draws.replicates, period.years, replicates.stock.own_past)
        attrs = {**known.attrs, "first_managed_year": known.year + period.lead}
        known = replace(known, attrs=attrs, seed=(draws.seed, Stream.PROCEDURES))
        self._needs = needs = needs_of(procedure, known)
        self._known = replace(
            known, requested={each: self._record(each) for each in needs.requests}
        )
        streams = {"length": Stream.LENGTHS, "age": Stream.AGES}
        self._seen = [
            SeenSamples(each, om, draws.generators(streams[each.by]))
            for each in requests_of(procedure)
        ]
        samples = [each for each in needs.requests if isinstance(each, SampleRequest)]
        generators = draws.generators(Stream.ASSESSED_SAMPLES) if samples else []
        self._sampler = Sampler(samples, om.design, generators)
        self._is_perfect = any(isinstance(each, PerfectFmsy) for each in parts_of(procedure))
        self._size_limits, self._bank = SizeLimits(), Bank(replicates.allocation)
        self.fish, self.running = replicates.start(), np.ones(len(draws), dtype=bool)
        self.failures: list[Failure] = []

    def _record(self, request: SampleRequest | str) -> Record:
        """Room for what an assessment asks for, from the first projected year on."""
        om, lags = self._replicates.om, self._replicates.om.projection.lags
        shape, lag = [om.design.size(dim) for dim in ("species", "fleet", "region")], lags.catch
        if isinstance(request, SampleRequest):
            shape = [om.design.size("sex") if request.by_sex else 1, om.design.size(request.by)]
            lag = lags.catch if request.source in om.labels["fleet"] else lags.survey
        later = np.empty((self._replicates.period.years, *shape, len(self._replicates.draws)))
        return Record(np.full((len(om.history.past.past_tac), *shape), np.nan), later, lag)

    def run(self) -> dict[str, np.ndarray]:
        """The series (replicate, year, ...), which are NaN once the procedure fails."""
        years, series = self._replicates.period.years, dict[str, np.ndarray]()
        for year in range(years):
            happened = self.pass_year(year)
            for name in happened.keys() & self._kept:
                if year == 0:
                    series[name] = np.empty((years, *happened[name].shape), happened[name].dtype)
                series[name][year] = happened[name]
                if self.failures and name != "bound":
                    series[name][year][..., ~self.running] = np.nan
        found = {name: np.moveaxis(values, -1, 0) for name, values in series.items()}
        return found | {"failed": ~self.running}

    def pass_year(self, year: int) -> Happened:
        """Recruit, decide, fish and observe. `year` counts from 0."""
        replicates, numbers = self._replicates, self.fish.numbers
        happened = replicates.recruit(year, self.fish) | {"numbers": numbers}
        decision = self._decide(year, happened)
        under = self._size_limits.applied(replicates.conditions[year], decision)
        outcome, is_fished = self._fish(year, under, decision, happened)
        indices = replicates.indices
        index = indices.observe(year, under, numbers, outcome.fished, is_fished, decision.closed)
        cv = replicates.om.design.index_cv[:, None]
        happened |= replicates.om.history.index_records(index, cv) | {"series": index}
        for seen in self._seen:
            seen.counts.append(seen.sampler.draw(year, under, numbers, outcome, indices))
        counts = self._sampler.draw(year, under, numbers, outcome, indices)
        self._report(
            year, happened, dict(zip(self._sampler.requests, counts, strict=True)), decision
        )
        self.fish = Fish(outcome.survivors, self.fish.parents)
        return happened

    def _decide(self, year: int, happened: Happened) -> Decision:
        replicates, known, numbers = self._replicates, self._known, self.fish.numbers
        extras = [seen.published() for seen in self._seen]
        if self._needs.sees_truth:
            known = replace(
                known, truth=replicates.status(year, numbers, happened["spawning_biomass"])
            )
        if self._is_perfect:
            catch = replicates.catch_at_fmsy(year, numbers)
            extras.append(xr.Dataset({TRUE_CATCH: (("species", "replicate"), catch)}))
        if extras:
            known = replace(
                known, extras=xr.merge(extras, join="outer") if extras[1:] else extras[0]
            )
        decision, causes = decide_for(self._procedure, known, self.running)
        self._fail(dict(unusable_controls(decision, replicates.om.labels.get("length"))) | causes)
        happened["bound"] = np.zeros((len(PIECES), len(known)), dtype=bool)
        for piece, binds in decision.bound.items():
            happened["bound"][PIECES.index(piece)] = binds
        for name in ESTIMATED if ESTIMATED[0] in self._kept else ():
            lacking = np.full(happened["spawning_biomass"].shape, np.nan)
            happened[name] = decision.estimates[name].T if name in decision.estimates else lacking
        return decision

    def _fail(self, causes: dict[int, str]) -> None:
        for place, cause in causes.items():
            if self.running[place]:
                self.running[place] = False
                replicate = self._replicates.draws.replicates[place]
                self.failures.append(Failure(self._known.year, replicate, cause))

    def _fish(
        self, year: int, under: Conditions, decision: Decision, happened: Happened
    ) -> tuple[Outcome, np.ndarray]:
        """Adds the TAC and the catches to `happened`. Also gives where there was fishing."""
        replicates, numbers = self._replicates, self.fish.numbers
        allocation, future = replicates.allocation, replicates.future
        trial = replicates.period.trial
        tac, untaken = allocation.split(decision, under.exploitable(numbers))
        self._fail(dict.fromkeys(np.flatnonzero(untaken).tolist(), _UNTAKEN))
        allowed, total = self._bank.drawn_on(tac, decision), allocation.total
        error = future.overrun[year] * future.implementation[year]
        wanted, happened["tac"] = allowed * error, decision.total
        if {"effort", "fishing_mortality"} & decision.controls.keys():
            asked = wanted
            wanted, has_no_tac = within_effort(asked, error, numbers, decision, under, allocation)
            happened["bound"][PIECES.index("effort")] = (wanted < asked).any((0, 1))
            # As in the history, a year with no TAC is taken to have had its catch as one.
            implied = np.where(has_no_tac, wanted / error, 0)
            tac, allowed = tac + implied, allowed + implied
            happened["tac"] = decision.total + total(implied, "species").sum(0)
        happened["bound"] &= self.running
        _, fished, _, catch = outcome = replicates.step(year, under, numbers, wanted)
        self._bank.hand_back(allowed - catch / error)
        reported = catch
        if trial.catch_overrun > 0 and not trial.overrun_reported:
            reported = np.minimum(catch, wanted / future.overrun[year])
            happened["reported_catch"] = total(reported, "species", "fleet")
        happened |= {
            "catch": total(catch, "species", "fleet"),
            "regional_catch": total(catch, "species", "region"),
            "catch_shortfall": total(np.maximum(np.minimum(wanted, allowed) - catch, 0), "species"),
            "fished_proportion": highest(fished.reshape(len(fished), -1, len(self.running))),
        }
        if "country" in replicates.om.labels:
            happened |= {
                "country_tac": total(tac, "country"),
                "country_catch": total(catch, "country"),
            }
        if "discards" in self._kept:
            happened["discards"] = total(under.discards(numbers, outcome), "species", "fleet")
        if "banked" in self._kept:
            happened["banked"] = self._bank.balance.sum((0, 1))
        if REGIONAL_CATCH in self._known.requested:
            happened[REGIONAL_CATCH] = total(reported, "species", "fleet", "region")
        return outcome, allocation.where_fished(wanted)

    def _report(
        self,
        year: int,
        happened: Happened,
        samples: dict[SampleRequest, np.ndarray],
        decision: Decision,
    ) -> None:
        known = self._known
        reported: dict[Any, np.ndarray] = {
            **happened,
            **samples,
            "catch": happened.get("reported_catch", happened["catch"]),
        }
        for name, record in {**known.records, **known.requested}.items():
            record.later[year - self._replicates.period.years] = reported[name]
        self._known = replace(
            known,
            year=known.year + 1,
            in_force=InForce(decision.tac, decision.closed, decision.areas, decision.controls),
            memory={**known.memory, **decision.memory},
        )
