"""What the report and the terminal show of projections."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hakesim.mse.evaluation.performance import per_replicate, summarise
from hakesim.mse.evaluation.regional_statistics import has_regional_status
from hakesim.report.embedding import embedded
from hakesim.report.style import species_styles, words
from hakesim.report.tables import projections as mse_tables
from hakesim.report.tables.fits import TextTable, mass
from hakesim.report.tables.regions import limit_in_words
from hakesim.scenario.schema.management import ABSOLUTE

MOST_MODELS_IN_FULL = 4
_TRAJECTORIES = 5_000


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
        self.is_mixed = is_set or int(self.base.sum()) > MOST_MODELS_IN_FULL

    def parts(self) -> dict[str, xr.Dataset]:
        """The scores to tabulate, by title."""
        if self.is_mixed:
            used = int(self.runs.projected[self.base].sum())
            title = f"{used} of the {self.base.sum()} models, mixed by weight"
            return {title: self.pooled.isel(trial=0)}
        return {name: self.by_model.sel(om=name) for name in self.by_model.om.values}

    def trial_tables(self) -> dict[str, TextTable]:
        titles = dict(zip(self.runs.trial.values, self.runs.trial_title.values, strict=True))
        return {
            f"Risk to {label}, and median catch": mse_tables.trial_table(self.pooled, titles, name)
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
            change = 100 * float(own[mse_tables.RISK].sel(species=name))
            side = "lower" if change < 0 else "higher"
            sentences.append(f"The risk to {label} is {abs(change):.1f} points {side}.")
        return {
            "answer": "Managed as separate stocks, in place of one: " + " ".join(sentences),
            "table": mse_tables.country_table(
                self.pooled.isel(trial=0), gap, str(joint), str(separate)
            ),
            "by_model": by_model,
        }


def _for_drawing(runs: xr.Dataset) -> xr.Dataset:
    """What the figures of trajectories need, in memory: no more replicates than they can show."""
    runs = runs.isel(replicate=slice(max(_TRAJECTORIES // runs.sizes["om"], 1)))
    names = ["spawning_biomass", "fished_proportion", "catch", "unfished_spawning_biomass"]
    names += ["spawning_biomass_msy", "fished_proportion_msy", "inputs", "fishing", runs.limit_of]
    return runs[[name for name in dict.fromkeys(names) if name in runs]].compute()


def mse_content(runs: xr.Dataset, fits: dict[str, xr.Dataset]) -> dict[str, Any]:
    from hakesim.report.figures import scores as score_figures
    from hakesim.report.figures import trajectories as figures
    from hakesim.report.pages.regions import scores_by_region

    found, sections = ProjectionScores(runs), []
    for title, scores in found.parts().items():
        own = runs.isel(om=found.base) if found.is_mixed else runs.sel(om=[title])
        own = _for_drawing(own)
        present = scores.species.values[
            scores.final_depletion.notnull().any(["procedure", "quantile"])
        ]
        if len(present):
            scores, own = scores.sel(species=present), own.sel(species=present)
        styles, by_model = species_styles(scores), found.by_model if found.is_mixed else None
        tables = {"The fishery": mse_tables.fishery_performance(scores)}
        tables |= {
            label: mse_tables.stock_performance(scores, n) for n, (label, _) in styles.items()
        }
        if pieces := mse_tables.piece_table(scores):
            tables["The share of years in which each control set the TAC in place of the rule"] = (
                pieces
            )
        drawn = [
            (
                score_figures.trade_off(scores, by_model),
                "What each procedure catches, against what it leaves and what it risks. Bars are "
                "90% ranges." + " Grey marks are the single models." * found.is_mixed,
            ),
            (
                figures.plot_worms(own, fits.get(title)),
                "The simulated futures: median, 50% and 90% ranges, and three single replicates."
                + " The fitted history is in black." * (title in fits),
            ),
            *(
                (
                    figures.plot_kobe(own, name),
                    f"{label}: stock and fishing relative to MSY, from "
                    f" {own.sizes['replicate']:,} replicates of each model.",
                )
                for name, (label, _) in styles.items()
            ),
        ]
        for statistic in ("final_relative_to_msy", "mean_catch") if found.is_mixed else ():
            caption = "Each model's median and 90% range."
            drawn.append((score_figures.plot_intervals(found.by_model, statistic), caption))
        sections.append(
            {
                "title": title,
                "tables": tables,
                "figures": [(embedded(f), c) for f, c in drawn],
                "regions": scores_by_region(scores, own),
            }
        )
    countries, trials = found.countries, found.trial_tables()
    return {
        "replicates": runs.sizes["replicate"],
        "first_year": int(runs.year[0]),
        "last_year": int(runs.year[-1]),
        "seed": runs.attrs["seed"],
        "limit": found.limit,
        "parameter_draws": "; ".join(filter(None, np.unique(runs.parameter_draws.values))),
        "procedures": [(words(n), rule) for n, rule in runs.description.to_series().items()],
        "sections": sections,
        "trials": trials,
        "trial_figure": trials and embedded(score_figures.plot_intervals(found.pooled)),
        "countries": countries,
        "country_figure": countries
        and embedded(score_figures.plot_intervals(countries["by_model"], "mean_country_catch")),
    }
