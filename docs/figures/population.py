"""The figures of selectivity.md, recruitment.md and regional.md."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hakesim as hs
from hakesim.population.model import build_model
from hakesim.population.processes.growth import MID_YEAR
from hakesim.population.processes.recruitment import StockRecruit
from hakesim.population.processes.selectivity.retention import Part
from hakesim.report.style import GREY, WIDTH, house_style
from hakesim.scenario.loading import load_inputs

HERE = Path(__file__).parent
SOLE = HERE.parents[1] / "examples" / "new-stock"
COLOURS = ("#0072B2", "#D55E00", "#009E73")
FORMS: dict[str, dict[str, Any]] = {
    "logistic": {"length_50": 22, "width": 3},
    "double_normal": {"peak": 24, "left_sd": 5, "right_sd": 13},
    "plateau": {
        "peak": 18,
        "top_logit": -0.5,
        "log_left_width": 3.5,
        "log_right_width": 3.5,
        "end_logit": -0.8,
    },
    "gamma": {"peak": 16, "width": 9},
    "power": {"exponent": 0.5, "origin": 9, "normalise": True},
    "piecewise_linear": {"at_length": {15: 0.3, 22: 0.8, 30: 1, 40: 0.6}},
    "spline": {"knots": [8, 20, 30, 44], "log_at_knots": {1: -4, 2: -0.5, 3: -0.3, 4: 0}},
    "free": {"at_age": {1: 0.2, 2: 0.7, 3: 1, 6: 0.6}},
    "random_walk": {"log_steps": {1: 2, 2: 1, 3: 0.4, 4: 0.1, 6: -0.3}},
    "free_logit": {"logit_at_age": {0: -4, 1: -1, 2: 1, 4: 9, 7: 0.5}},
}
GEOGRAPHY = {
    "outlines": {"coast": [[17, -29.5], [13, -31.5], [15, -35], [19, -34], [19, -30]]},
    "regions": {
        name: {"depths": depths, "outline": "coast"}
        for name, depths in {"bay": [0, 180], "shelf": [180, 400], "bank": [400, 1500]}.items()
    },
}


def assumed_figure(height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle("Assumed parameters", x=0.99, ha="right", color=GREY, fontsize=9)
    return figure


def selectivity() -> Figure:
    figure, key = assumed_figure(4.4), "fleets.trawl.selectivity.sole"
    for axes, (form, given) in zip(
        figure.subplots(2, 5, sharey=True).flat, FORMS.items(), strict=True
    ):
        changes = {"model.lengths.step": 0.5, "remove": [key], key: {"form": form} | given}
        scenario = load_inputs(SOLE, changes=changes)
        model, structure = build_model(scenario)[0], scenario.settings.model
        parameters = model.parameters
        table = model.rates(parameters.working(parameters.stated[parameters.nodes])).selectivity
        row = model.selectivity.rows[Part.ALL, 0, 0, 0, 0]
        if form in ("free", "random_walk", "free_logit"):
            axes.plot(structure.ages, table.at_age[MID_YEAR, 0, row, 0], "o-", color=COLOURS[1])
            axes.set(title=form, xlabel="Age", xticks=structure.ages[::2])
        else:
            assert structure.lengths and table.at_length is not None
            axes.plot(structure.lengths.midpoints, table.at_length[0, row, 0], color=COLOURS[0])
            axes.set(title=form, xlabel="Length (cm)", ylim=(0, 1.08))
    figure.supylabel("Selectivity", fontsize=9)
    return figure


def recruitment() -> Figure:
    figure, depletion = assumed_figure(3.4), np.linspace(0, 1.2, 300)
    panels = {
        "beverton_holt": [(0.5, 1.0), (0.8, 1.0), (0.95, 1.0)],
        "modified_ricker": [(0.5, 1.0), (0.8, 1.0), (0.8, 0.3)],
    }
    for axes, (form, curves) in zip(
        figure.subplots(1, 2, sharey=True), panels.items(), strict=True
    ):
        is_ricker = form == "modified_ricker"
        for colour, (steepness, shape) in zip(COLOURS, curves, strict=True):
            curve = StockRecruit(np.array(is_ricker), 1.0, 1.0, steepness, shape)
            label = f"steepness {steepness:g}" + (f", shape {shape:g}" if is_ricker else "")
            axes.plot(depletion, curve.recruitment(depletion), color=colour, label=label)
            axes.plot(0.2, steepness, "o", color=colour)
        axes.axvline(0.2, color=GREY, linestyle=":")
        axes.set(title=form, xlabel="Spawning biomass / K", xlim=(0, 1.2), ylim=(0, 1.4))
        axes.legend(loc="lower right")
    figure.supylabel("Recruitment / unfished recruitment", fontsize=9)
    return figure


def regional_status() -> Figure:
    fit = hs.fit(hs.load_scenario(SOLE, changes={"geography": GEOGRAPHY}), uncertainty="normal")
    return hs.map_status(fit, years=[2001, 2010, 2020])


if __name__ == "__main__":
    with house_style():
        for draw in (selectivity, recruitment, regional_status):
            draw().savefig(HERE / f"{draw.__name__.replace('_', '-')}.png", dpi=100)
