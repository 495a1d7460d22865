"""Figures of the closed loop. `python docs/figures/mse.py` writes them beside this file."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import hakesim as hs
from hakesim.report.style import GREY, INK, house_style

BLUE, ORANGE = "#0072B2", "#D55E00"
WEIGHTS = {"survey_weights": {"survey": 1}}


def closed_loop() -> Figure:
    """One year, from the true stock through the managers and back."""
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 90), ylim=(0, 39))
    axes.set_axis_off()
    bands = [
        (20.5, BLUE, "The operating model: the truth, which managers never see", 36.8),
        (0.5, ORANGE, "The management procedure", 2.2),
    ]
    for bottom, colour, title, height in bands:
        axes.fill_between([0.5, 89.5], bottom, bottom + 18, color=colour, alpha=0.08, linewidth=0)
        axes.text(2, height, title, color=colour, weight="bold", va="center", fontsize=10)
    steps = [
        (15, 28.5, BLUE, "1. Stock", "The year's recruits join\nlast year's survivors"),
        (
            45,
            28.5,
            BLUE,
            "4. Catch",
            "The fleets take the TAC;\nfish die, move and age",
        ),
        (75, 28.5, BLUE, "5. Simulated data", "CPUE, surveys and samples,\nwith observation error"),
        (75, 10.5, ORANGE, "2. Data seen", "The real history and the\nsimulated years so far"),
        (45, 10.5, ORANGE, "3. Rule", "A built-in rule, a refit\nor your own function"),
    ]
    for x, y, colour, title, text in steps:
        box = FancyBboxPatch((x - 10, y - 4.5), 20, 9, "round,pad=0.5", fc="white", ec=colour)
        axes.add_patch(box)
        axes.text(x, y + 2.6, title, ha="center", va="center", weight="bold", fontsize=10)
        axes.text(x, y - 1.5, text, ha="center", va="center")
    arrows = [
        ((25.5, 30.5), (34.5, 30.5), "", (0, 0)),
        ((34.5, 26.5), (25.5, 26.5), "next year", (30, 24.7)),
        ((55.5, 28.5), (64.5, 28.5), "", (0, 0)),
        ((75, 23.5), (75, 15.5), "after a lag", (80, 19.5)),
        ((64.5, 10.5), (55.5, 10.5), "", (0, 0)),
        ((45, 15.5), (45, 23.5), "TAC", (47.8, 19.5)),
    ]
    for start, end, label, place in arrows:
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": INK})
        axes.text(*place, label, ha="center", va="center", style="italic")
    return figure


def _seen(survey: np.ndarray) -> xr.Dataset:
    """A survey over replicate and year, from 2021, and a last TAC of 100 kt."""
    count, years = survey.shape
    labels = {"replicate": np.arange(count), "year": 2021 + np.arange(years)}
    return xr.Dataset(
        {
            "tac": (("replicate", "year"), np.full(survey.shape, 100.0)),
            "survey_biomass": ((*labels, "species", "survey"), survey[..., None, None]),
        },
        labels | {"species": ["stock"], "survey": ["survey"]},
    )


def _harvest_rule(depletion: np.ndarray) -> xr.DataArray:
    """F over F_MSY in a made-up stock at each of these depletions."""
    age = np.arange(11)
    stock = {
        "age": age,
        "start_year": 2026,
        "natural_mortality": 0.25,
        "maturity": 1.0 * (age > 2),
        "selectivity": 1.0 * (age > 1),
        "mass": (1 - np.exp(-0.3 * (age + 0.5))) ** 3,
        "unfished_spawning_biomass": 100,
        "steepness": 0.7,
        "recruitment_sd": 0.0,
        "depletion": ("replicate", depletion),
    }
    rule = hs.shortcut_rule(fraction=0.8, trigger=0.4, limit=0.1, of="unfished_spawning_biomass")
    runs = hs.project(hs.operating_model(stock), {"rule": rule}, years=1).squeeze()
    return np.log1p(-runs.fished_proportion) / np.log1p(-runs.fished_proportion_msy)


def rules() -> Figure:
    """What each built-in rule gives, at assumed settings."""
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    figure.suptitle("Assumed settings", x=0.99, ha="right", color=GREY, fontsize=9)
    level, trend = np.linspace(0, 1.5, 151), np.linspace(-0.2, 0.2, 41)
    depletion = np.linspace(0.02, 0.7, 69)
    at_level = _seen(np.c_[np.ones(len(level)), level])
    shared = {"reference_years": (2021, 2021), "mean_years": 1}
    line = hs.index_rule(species={"stock": WEIGHTS | {"slope": 125, "threshold": 0.2}}, **shared)
    target = hs.index_target(
        species={"stock": WEIGHTS}, target_tac=100, limit_fraction=0.6, **shared
    )
    slope = hs.index_slope(species={"stock": WEIGHTS}, gain=1.5)
    change = slope(_seen(np.exp(np.outer(trend, np.arange(5))))) - 100
    index = "Combined index, J"
    panels = [
        ("index_rule", level, line(at_level), index, "TAC (kt)", {"threshold": 0.2}),
        ("index_target", level, target(at_level), index, "TAC (kt)", {"limit": 0.5, "target": 1}),
        (
            "index_slope",
            trend,
            change,
            "Trend of the log indices (per year)",
            "Change in the TAC (%)",
            {"target_slope": 0},
        ),
        (
            "hockey_stick, assessment_rule and shortcut_rule",
            depletion,
            _harvest_rule(depletion),
            "Estimated biomass over its unfished level, B/K",
            "F / F_MSY",
            {"limit": 0.1, "trigger": 0.4},
        ),
    ]
    for axes, (title, x, y, x_label, y_label, marks) in zip(
        figure.subplots(2, 2).flat, panels, strict=True
    ):
        axes.plot(x, y, color=BLUE, linewidth=2)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.set_ymargin(0.12)
        for name, place in marks.items():
            axes.axvline(place, color=GREY, linestyle=":")
            axes.text(
                place, 0.99, f" {name}", transform=axes.get_xaxis_transform(), va="top", color=GREY
            )
    return figure


if __name__ == "__main__":
    with house_style():
        for name, draw in {"closed-loop": closed_loop, "rules": rules}.items():
            draw().savefig(Path(__file__).with_name(f"{name}.png"), dpi=100)
