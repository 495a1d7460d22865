"""The statistics of projections, as the report and the terminal group them."""

from functools import cached_property
from typing import Any

import xarray as xr

from hakesim.mse.evaluation.objectives import Objectives, judged
from hakesim.mse.evaluation.regional_statistics import has_regional_status
from hakesim.mse.evaluation.scoring import per_replicate, summarise
from hakesim.report.style import species_styles
from hakesim.report.tables import projections as tables
from hakesim.report.tables.cells import TextTable, mass
from hakesim.report.tables.regions import limit_in_words
from hakesim.scenario.schema.management import ABSOLUTE

MOST_MODELS_APART = 4


class ProjectionScores:
    """The statistics of a projection, read from its store once."""

    def __init__(self, runs: xr.Dataset) -> None:
        self.runs = runs
        self._each, self._used = per_replicate(runs, by_region=has_regional_status(runs))
        self.base = runs.trial.values == runs.trial.values[0]
        self.pooled = summarise(self._each, self._used, pooled=True)
        self.by_model = summarise(self._each.isel(om=self.base), self._used)
        self.limit = limit_in_words(runs.limit_fraction, runs.limit_of, runs.get(ABSOLUTE))
        # Views of one stock are shown apart. The models of a set are there to be mixed.
        is_set = any(str(name).startswith("factor_") for name in runs.coords)
        self.is_mixed = is_set or int(self.base.sum()) > MOST_MODELS_APART

    def parts(self) -> dict[str, xr.Dataset]:
        """The scores to tabulate, by title."""
        if self.is_mixed:
            used = int(self.runs.projected[self.base].sum())
            title = f"{used} of the {self.base.sum()} models, mixed by weight"
            return {title: self.pooled.isel(trial=0)}
        return {name: self.by_model.sel(om=name) for name in self.by_model.om.values}

    def judged(self, objectives: Objectives) -> dict[str, xr.Dataset]:
        """The verdicts by `trial`, under the same titles."""
        if self.is_mixed:
            whole = judged(self.runs, objectives, True, (self._each, self._used))
            return dict.fromkeys(self.parts(), whole)
        found = judged(self.runs, objectives, False, (self._each, self._used))
        return {
            name: found.isel(om=self.runs.model.values == model)
            .assign_coords(om=self.runs.trial.values[self.runs.model.values == model])
            .rename(om="trial")
            for name, model in self.runs.model[self.base].to_series().items()
        }

    @property
    def trial_titles(self) -> dict[str, str]:
        return dict(zip(self.runs.trial.values, self.runs.trial_title.values, strict=True))

    def trial_tables(self) -> dict[str, TextTable]:
        titles = self.trial_titles
        return {
            f"Risk to {label}, and median catch": tables.trial_table(self.pooled, titles, name)
            for name, (label, _) in species_styles(self.runs).items()
            if len(titles) > 1
        }

    @cached_property
    def countries(self) -> dict[str, Any] | None:
        """What managing by country costs, if the scenario names both ways and both were run."""
        joint, separate = (self.runs.attrs.get(f"{key}_procedure") for key in ("joint", "separate"))
        if "country" not in self.runs.dims or not {joint, separate} <= {
            *self.runs.procedure.values
        }:
            return None
        each = self._each.isel(om=self.base)
        gap = summarise(each, self._used, pooled=True, relative_to=joint).isel(trial=0)
        by_model = summarise(each, self._used, relative_to=joint).sel(procedure=[separate])
        own, sentences = gap.sel(procedure=separate, quantile=0.5), []
        for name, label in gap.country_label.to_series().items():
            change = float(own.mean_country_catch.sel(country=name))
            medians = by_model.mean_country_catch.sel(country=name, quantile=0.5)
            sentences.append(
                f"{label} catches {mass(abs(change))} kt a year {'less' if change < 0 else 'more'} "
                f"({mass(medians.min(), '+')} to {mass(medians.max(), '+')} kt "
                "across the models)."
            )
        for name, (label, _) in species_styles(gap).items():
            change = 100 * float(own[tables.RISK].sel(species=name))
            side = "lower" if change < 0 else "higher"
            sentences.append(f"The risk to {label} is {abs(change):.1f} points {side}.")
        return {
            "answer": "Managed as separate stocks, in place of one: " + " ".join(sentences),
            "table": tables.country_table(
                self.pooled.isel(trial=0), gap, str(joint), str(separate)
            ),
            "by_model": by_model,
        }
