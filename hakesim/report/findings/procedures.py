"""Which procedures meet the objectives, and what that costs in catch."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hakesim.mse.evaluation.objectives import STAND_IN, Objectives
from hakesim.mse.evaluation.regional_statistics import REGIONAL_STATISTICS
from hakesim.mse.evaluation.statistics import STATISTICS
from hakesim.report.findings.scores import ProjectionScores
from hakesim.report.names import words
from hakesim.report.style import species_styles
from hakesim.report.tables.cells import MISSING, Cell, TextTable, mass, number, percent
from hakesim.scenario.schema.objectives import Objective

_YARDSTICK = "A yardstick"  # how the description of a procedure that knows the truth begins
_KNOWN = STATISTICS | REGIONAL_STATISTICS


class Outcome(NamedTuple):
    """One procedure's, under one model or a mixture."""

    name: str
    catch: float
    missed: list[str]  # the objectives' titles
    close: list[str]  # those within two Monte Carlo errors of their bounds
    shortfall: float  # summed over those missed, relative to their bounds
    failed: int
    is_option: bool  # it fishes, and a manager could use it
    is_whole: bool  # every objective could be judged

    @property
    def meets(self) -> bool:
        return not self.missed and not self.failed

    @property
    def verdict(self) -> Cell:
        close = "close" * bool(self.close and {*self.missed} <= {*self.close})
        if self.failed:
            return Cell(f"{self.failed} replicates failed", mood="fail")
        if self.missed:
            return Cell(f"misses {', '.join(self.missed)}", close, "fail")
        return (
            Cell("meets all", close, "pass")
            if self.is_whole
            else Cell("meets those judged", close, "warn")
        )


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _figure(objective: Objective, value: float) -> str:
    if objective.is_share:
        return number(value, ".1%").replace(".0%", "%")
    return number(value, ".2f") if _KNOWN[objective.statistic].units == "1" else mass(value)


def _bound(objective: Objective) -> str:
    return f"{100 * objective.bound:g}%" if objective.is_share else f"{objective.bound:g}"


def _given_up(catch: float, highest: float) -> str:
    """To as many decimals as the highest is shown with, unless that would be zero."""
    places = len(mass(highest).partition(".")[2])
    text = f"{round(highest, places) - round(catch, places):.{places}f}"
    return text if float(text) else mass(highest - catch)


class Decision:
    """The procedures, judged by the objectives under each model or mixture of models."""

    def __init__(self, scores: ProjectionScores, objectives: Objectives) -> None:
        self._scores, self._runs, self._parts = scores, scores.runs, scores.parts()
        self._verdicts = scores.judged(objectives)
        reasons = next(iter(self._verdicts.values())).objective_not_judged.to_series()
        self.not_judged = list(filter(None, reasons))
        self.stands_in = objectives is STAND_IN
        self.objectives = {name: x for name, x in objectives.items() if not reasons[name]}
        titles = {name: x.title or words(name) for name, x in self.objectives.items()}
        repeats = Counter(titles.values())
        self._titles = {name: x + f" ({name})" * (repeats[x] > 1) for name, x in titles.items()}
        self.assumed = [self._titles[name] for name, x in self.objectives.items() if x.assumed]
        self.outcomes = {title: self._outcomes(title) for title in self._parts}

    def _outcomes(self, title: str, trial: int = 0) -> list[Outcome]:
        found, scores = [], self._parts[title]
        verdicts = self._verdicts[title].isel(trial=trial).sel(objective=list(self.objectives))
        bounds = np.array([each.bound for each in self.objectives.values()])
        titles = np.array(list(self._titles.values()), dtype=object)
        for name, description in self._runs.description.to_series().items():
            own = verdicts.sel(procedure=name)
            gap = abs(own.objective_value.values - bounds)
            error = own.objective_value_mc_error.values  # one replicate gives none
            is_missed = ~own.objective_met.values
            catch = float(scores.mean_catch.sel(procedure=name, quantile=0.5))
            found.append(
                Outcome(
                    words(name, self._runs),
                    catch,
                    list(titles[is_missed]),
                    list(titles[(gap < 2 * error) | (np.isnan(error) & ~np.isnan(gap))]),
                    float(np.nan_to_num(gap / np.maximum(abs(bounds), 0.01), nan=1e9) @ is_missed),
                    int(scores.failed_replicates.sel(procedure=name)) * (not trial),
                    catch > 0 and _YARDSTICK not in description,
                    not self.not_judged,
                )
            )
        return found

    def best(self, title: str) -> Outcome | None:
        """Of the options that meet the objectives, that with the highest catch."""
        meeting = [each for each in self._options(title) if each.meets]
        return max(meeting, key=lambda each: each.catch, default=None)

    def _options(self, title: str) -> list[Outcome]:
        return [each for each in self.outcomes[title] if each.is_option and not each.failed]

    def nearest(self, title: str) -> Outcome | None:
        return min(self._options(title), key=lambda x: (len(x.missed), x.shortfall), default=None)

    def _highest(self, title: str) -> Outcome | None:
        return max(self._options(title), key=lambda each: each.catch, default=None)

    def answers(self) -> dict[str, str]:
        """A few sentences under each title."""
        if not self.objectives:
            return {"": "No objective can be judged on these projections."}
        return {title * (len(self._parts) > 1): self._answer(title) for title in self._parts}

    def _answer(self, title: str) -> str:
        best, nearest, highest = self.best(title), self.nearest(title), self._highest(title)
        aim = "the objective" + "s" * (len(self.objectives) > 1)
        aim += " that can be judged" * bool(self.not_judged)
        if highest is None or nearest is None:
            return "No procedure that a manager could use both fishes and ran without failing."
        if best is None:
            return (
                f"No procedure that fishes meets {aim}. The nearest is {nearest.name}, at "
                f"{mass(nearest.catch)} kt a year, which misses {joined(nearest.missed)}."
                + self._beyond_reach(title, nearest)
            )
        count = sum(each.meets for each in self._options(title))
        aside = ", yardsticks aside" * any(
            x.meets and x.catch and not x.is_option for x in self.outcomes[title]
        )
        text = f"Of the procedures that fish, only {best.name} meets {aim}{aside}. It catches"
        if count > 1:
            text = f"{count} procedures that fish meet {aim}{aside}. "
            text += f"Of those, {best.name} catches most:"
        text += f" {mass(best.catch)} kt a year"
        if (cost := highest.catch - best.catch) > 0:
            share = percent(cost / highest.catch).text
            amount = _given_up(best.catch, highest.catch)
            text += f", which is {amount} kt ({share}) less than {highest.name}."
        else:
            text += ", and no other catches more."
        if best.close:
            text += f" It meets {joined(best.close)} only within Monte Carlo error."
        return text + self._in_trials(title, self.outcomes[title].index(best))

    def _beyond_reach(self, title: str, nearest: Outcome) -> str:
        """A stock that starts too low misses some objectives whatever is done."""
        idle = [each for each in self.outcomes[title] if each.catch == 0 and not each.failed]
        of_stock = [self._titles[n] for n, x in self.objectives.items() if x.is_by("species")]
        missed = [x for x in nearest.missed if idle and x in idle[0].missed and x in of_stock]
        return f" Even no fishing misses {joined(missed)}." * bool(missed)

    def _in_trials(self, title: str, place: int) -> str:
        trials = range(1, self._verdicts[title].sizes["trial"])
        missed = sum(not self._outcomes(title, trial)[place].meets for trial in trials)
        whole = (
            f"the {len(trials)} robustness trials" if len(trials) > 1 else "the robustness trial"
        )
        if not missed:
            return f" It also passes {whole}." * bool(trials)
        return f" It fails {f'{missed} of ' * (len(trials) > 1)}{whole}."

    def summary(self) -> TextTable:
        """A row for each procedure: its catch and its verdict under each title."""
        columns = []
        for title, outcomes in self.outcomes.items():
            top = highest.catch if (highest := self._highest(title)) else np.nan
            columns.append(
                [
                    Cell(mass(x.catch), _given_up(x.catch, top) * (x.meets and x.catch < top))
                    for x in outcomes
                ]
            )
            columns.append([x.verdict if self.objectives else Cell(MISSING) for x in outcomes])
        names = [
            Cell(words(name, self._runs), "a yardstick" * (_YARDSTICK in description))
            for name, description in self._runs.description.to_series().items()
        ]
        headers = ["Procedure", *["Catch, kt (cost)", "Objectives"] * len(self._parts)]
        groups = (("", 1), *((title, 2) for title in self._parts)) * (len(self._parts) > 1)
        return TextTable(headers, [list(row) for row in zip(names, *columns, strict=True)], groups)

    def statements(self) -> dict[str, str]:
        """Each objective in words, by its title."""
        found, labels = {}, {name: x[0] for name, x in species_styles(self._runs).items()}
        for name, own in self.objectives.items():
            what = _KNOWN[own.statistic].long_name
            if not own.is_probability:
                level = (
                    "median" if own.quantile in (None, 0.5) else f"{100 * own.quantile:g}% quantile"
                )  # type: ignore[operator]
                what = f"{what} ({level})"
            unit = self._runs.spawning_biomass.units if "biomass" in own.statistic else "kt"
            text = f"{what}, at {'least' if own.at_most is None else 'most'} "
            text += _bound(own) + f" {unit}" * (_KNOWN[own.statistic].units != "1")
            for names in own.chosen.values():
                text += f", for {joined([labels.get(x) or words(x, self._runs) for x in names])}"
            text += f", in {own.years[0]}–{own.years[1]}" if own.years else ""
            found[self._titles[name]] = text + " (assumed)" * own.assumed
        return found

    def value_tables(self) -> dict[str, TextTable]:
        """Each objective's statistic, for the species or other part that does worst."""
        found = {}
        for title, verdicts in self._verdicts.items() if self.objectives else ():
            rows = []
            for procedure in verdicts.procedure.values:
                rows.append([Cell(words(procedure, self._runs))])
                for name, objective in self.objectives.items():
                    own = verdicts.isel(trial=0).sel(procedure=procedure, objective=name)
                    value, error = float(own.objective_value), float(own.objective_value_mc_error)
                    detail = f"±{_figure(objective, error)}" * bool(error > 1e-9)
                    mood = "pass" if own.objective_met else "fail"
                    rows[-1].append(Cell(_figure(objective, value), detail, mood))
            found[title] = TextTable(["Procedure", *self._titles.values()], rows)
        return found

    def trial_tables(self) -> dict[str, TextTable]:
        found, titles = {}, self._scores.trial_titles
        for title, verdicts in self._verdicts.items() if self.objectives else ():
            rows = [
                [Cell(titles[trial]), *(each.verdict for each in self._outcomes(title, place))]
                for place, trial in enumerate(verdicts.trial.values)
            ]
            headers = ["Trial", *(each.name for each in self.outcomes[title])]
            found[f"The objectives in each trial: {title}"] = TextTable(headers, rows)
        return found
