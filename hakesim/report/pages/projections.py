"""What the report shows of projections."""

from typing import Any

import numpy as np
import xarray as xr

from hakesim.mse.evaluation.scoring import first_year
from hakesim.report.embedding import embedded
from hakesim.report.figures import scores as score_figures
from hakesim.report.figures.kobe import plot_kobe
from hakesim.report.figures.trajectories import plot_worms
from hakesim.report.findings.scores import ProjectionScores
from hakesim.report.names import words
from hakesim.report.pages.regions import scores_by_region
from hakesim.report.style import species_styles
from hakesim.report.tables import projections as mse_tables
from hakesim.report.tables.cells import Cell, TextTable

_TRAJECTORIES = 5_000


def _for_drawing(runs: xr.Dataset) -> xr.Dataset:
    """What the figures of trajectories need, in memory: no more replicates than they can show."""
    runs = runs.isel(replicate=slice(max(_TRAJECTORIES // runs.sizes["om"], 1)))
    names = ["spawning_biomass", "fished_proportion", "catch", "unfished_spawning_biomass"]
    names += ["spawning_biomass_msy", "fished_proportion_msy", "inputs", "fishing", runs.limit_of]
    return runs[[name for name in dict.fromkeys(names) if name in runs]].compute()


def mse_content(found: ProjectionScores, fits: dict[str, xr.Dataset]) -> dict[str, Any]:
    runs, sections = found.runs, []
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
                plot_worms(own, fits.get(title)),
                "The simulated futures: median, 50% and 90% ranges, and three single replicates."
                + " The fitted history is in black." * (title in fits),
            ),
            *(
                (
                    plot_kobe(own, name),
                    f"{label}: stock and fishing relative to MSY, from "
                    f"{own.sizes['replicate']:,} replicates of each model. Above each panel is "
                    "the chance of ending in each quadrant.",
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
        "first_year": first_year(runs),
        "first_shown": int(runs.year[0]),
        "last_year": int(runs.year[-1]),
        "seed": runs.attrs["seed"],
        "limit": found.limit,
        "parameter_draws": "; ".join(filter(None, np.unique(runs.parameter_draws.values))),
        "procedures": TextTable(
            ["Procedure", "Rule"],
            [
                [Cell(words(n, runs), key=n), Cell(x)]
                for n, x in runs.description.to_series().items()
            ],
        ),
        "sections": sections,
        "trials": trials,
        "trial_figure": trials and embedded(score_figures.plot_intervals(found.pooled)),
        "countries": countries,
        "country_figure": countries
        and embedded(score_figures.plot_intervals(countries["by_model"], "mean_country_catch")),
    }
