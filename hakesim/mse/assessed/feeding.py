"""From what managers have in a year to the arrays of an extended assessment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hakesim.estimation.assessment import Assessment
from hakesim.estimation.likelihoods.composition_tables import sample_rows
from hakesim.estimation.likelihoods.compositions import Compositions
from hakesim.mse.assessed.matching import Matching, Supply
from hakesim.mse.assessed.objective import SCHEDULES
from hakesim.mse.procedures.manager_data import REGIONAL_CATCH, ManagerData, SampleRequest
from hakesim.population.processes.recruitment import residual_schedule
from hakesim.scenario.classes import classes_for
from hakesim.scenario.inputs import ScenarioInputs

_TRACE = 1e-12
Arrays = Iterator[tuple[tuple[str, str], np.ndarray]]


def _catches_since(first: int, known: ManagerData) -> np.ndarray:
    """Over year, species, fleet and replicate. A catch that is not yet published is its TAC.

    That is split as the last published catch was, and by species as last year's TAC was if it was.
    """
    latest, last = known.latest("catch"), known.year - 1
    catch = known.series("catch", min(first, latest), last) + np.zeros(len(known))
    # A trace of the usual split stands in where the fishery was closed.
    shares = catch[latest - last - 1] + _TRACE * known.grounds.sum((2, 3))[..., None]
    for year in range(latest + 1, last + 1):
        tac = known.series("tac", year, year)[0] * np.ones((len(shares), 1))
        totals = shares.sum((0, 1))
        if year == last and known.in_force and known.in_force.tac.shape[1] > 1:
            tac, totals = known.in_force.tac.sum((2, 3, 4)).T, shares.sum(1)
        catch[year - last - 1] = shares * (tac / np.maximum(totals, 1e-300))[:, None]
    return np.asarray(catch[first - last - 1 :])


class Feed:
    """`scenario` and `assessment` are extended. The years after `last_year` are those added.

    `ratios` (observation) turn an index as managers see it into one as its table has it. `sizes`
    has the fish in a simulated sample of each series.
    """

    def __init__(
        self,
        scenario: ScenarioInputs,
        assessment: Assessment,
        last_year: int,
        supply: Supply,
        matching: Matching,
        ratios: np.ndarray,
        sizes: dict[str, int],
    ) -> None:
        self._settings, self._assessment, self._matching = scenario.settings, assessment, matching
        self._supply, self._ratios, model = supply, ratios, scenario.settings.model
        self._first = first = last_year + 1 - model.first_year  # the place of the first year added
        removals, indices = assessment.model.removals, assessment.indices
        self._indices = np.flatnonzero(indices.year >= first)
        self.rows = {("removals", "catch"): np.arange(first, len(model.years))}
        self.rows |= {("recruitment", name): np.arange(len(model.years)) for name in SCHEDULES}
        self.rows |= {("indices", name): self._indices for name in ("log_observed", "used")}
        self._samples: dict[str, list[SampleRequest]] = {}
        for kind in (kind for kind in ("lengths", "ages") if kind in assessment.data):
            added = sample_rows(kind, scenario).query("year > @last_year")
            self.rows |= {(kind, name): added.index.to_numpy() for name in ("observed", "used")}
            self._samples[kind] = [self._request(kind, row, sizes) for row in added.itertuples()]
        reach = [self._settings.reach(name) for name in self._settings.fleets]
        is_placed = (removals.regions[-1] != np.array(reach)[removals.fleet]).any(1)
        splits_catch = bool((is_placed & removals.catch[-1].any(0)).any())
        self._is_by_region = splits_catch and {*model.regions} == {*supply.regions}
        self.guesses_places = splits_catch and not self._is_by_region

    def _request(self, kind: str, row: Any, sizes: dict[str, int]) -> SampleRequest:
        species, regions = self._matching.sampled(row, self._settings)
        return SampleRequest(
            kind[:-1], row.source, species, bool(row.sexed), regions, sizes[row.series]
        )

    @property
    def requests(self) -> tuple[Any, ...]:
        samples = dict.fromkeys(each for own in self._samples.values() for each in own)
        return (*samples, *[REGIONAL_CATCH] * self._is_by_region)

    def arrays(self, known: ManagerData) -> dict[tuple[str, str], np.ndarray]:
        """Each over replicate or 1, and then its `rows`."""
        schedules = {
            ("recruitment", n): x[None]
            for n, x in zip(SCHEDULES, self.schedule(known.year), strict=True)
        }
        found = schedules | {("removals", "catch"): self._catches(known)}
        return found | dict(self._index_values(known)) | dict(self._compositions(known))

    def schedule(self, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """That of the residuals, in the assessment that sets this year's TAC."""
        settings, species = self._settings, {}
        peel = settings.model.last_year + 1 - year
        for name, own in settings.species.items():
            if (residuals := own.recruitment.residuals) and residuals.last_year:
                earlier = residuals.model_copy(update={"last_year": residuals.last_year - peel})
                recruitment = own.recruitment.model_copy(update={"residuals": earlier})
                own = own.model_copy(update={"recruitment": recruitment})
            species[name] = own
        active, taper, ramp = residual_schedule(
            settings.model_copy(update={"species": species}), year - 1
        )
        return active * self._assessment.model.recruitment.has_residual, taper, ramp

    def _catches(self, known: ManagerData) -> np.ndarray:
        """Over replicate, added year, species and removal. There is none from this year on."""
        settings, removals = self._settings, self._assessment.model.removals
        first = settings.model.first_year + self._first
        found = np.zeros((len(known), *removals.catch[self._first :].shape))
        if not (years := known.year - first):
            return found
        catch, fleets = _catches_since(first, known), list(settings.fleets)
        for s, name in enumerate(self._matching.species.values()):
            for fleet in self._supply.fleets_of(name):
                is_own = removals.fleet == fleets.index(self._matching.fleets[fleet])
                own = is_own * removals.catch[-1, s] * ~(removals.pooled | removals.counted)
                at = known.place("species", name), known.place("fleet", fleet)
                shares = (
                    self._places(known, at, own, first) if self._is_by_region else own / own.sum()
                )
                found[:, :years, s] += catch[:, *at].T[..., None] * shares
        return found

    def _places(
        self, known: ManagerData, at: tuple[int, int], usual: np.ndarray, first: int
    ) -> np.ndarray:
        """Each removal's share (replicate, year, removal), as reported or else as it last was."""
        order = [known.place("region", name) for name in self._settings.model.regions]
        within = self._assessment.model.removals.regions[-1] * usual[:, None]
        within = within / np.maximum(within.sum(0), 1e-300)
        reported = known.requested_series(REGIONAL_CATCH, first, known.year - 1)
        shares, found = usual / usual.sum() + np.zeros((len(known), 1)), []
        for year in range(known.year - first):
            if reported is not None:
                taken = (reported[year][at][order].T[:, None] * within).sum(-1)
                total = taken.sum(-1, keepdims=True)
                shares = np.where(total > 0, taken / np.where(total > 0, total, 1), shares)
            found.append(shares)
        return np.stack(found, 1)

    def _index_values(self, known: ManagerData) -> Arrays:
        indices, rows, model = self._assessment.indices, self._indices, self._settings.model
        values = np.full((len(known), len(rows)), np.nan)
        for member in np.unique(indices.member[rows]):
            record = self._matching.record_of(indices.series[member], self._supply)
            assert record
            seen = known.series(
                record[0], model.first_year + self._first, model.last_year, *record[1:]
            )
            values[:, indices.member[rows] == member] = seen.T
        is_there = values > 0
        yield ("indices", "used"), 1.0 * is_there
        yield (
            ("indices", "log_observed"),
            np.log(np.where(is_there, values * self._ratios[rows], 1)),
        )

    def _compositions(self, known: ManagerData) -> Arrays:
        model = self._settings.model
        assert known.monitoring
        for kind, requests in ((kind, own) for kind, own in self._samples.items() if own):
            data: Compositions = self._assessment.data[kind]  # type: ignore[assignment]
            rows, classes = self.rows[kind, "observed"], classes_for(kind, self._settings)
            belongs = np.eye(len(classes.labels))[classes.of(known.monitoring.classes[kind[:-1]])]
            counted = np.zeros((len(known), *data.observed[rows].shape))
            for place, (request, year) in enumerate(
                zip(requests, model.first_year + data.year[rows], strict=True)
            ):
                if (own := known.requested_series(request, year, year)) is not None:
                    sexes = (
                        [self._supply.sexes.index(x) for x in model.sexes]
                        if request.by_sex
                        else [0]
                    )
                    counted[:, place, : len(sexes)] = (
                        np.moveaxis(np.nan_to_num(own[0][sexes]), -1, 0) @ belongs
                    )
            layout = data.layout
            tails = None if layout.tails is None else layout.tails[:, rows]
            layout = replace(
                layout,
                sexes=layout.sexes[rows],
                ends=layout.ends[rows],
                unsexed=layout.unsexed[rows],
                tails=tails,
            )
            pooled = layout.pooled(counted)
            total = pooled.sum((-2, -1), keepdims=True)
            yield (kind, "used"), 1.0 * (total > 0)
            yield (
                (kind, "observed"),
                np.where(total > 0, pooled / np.maximum(total, 1), data.observed[rows]),
            )
