"""The tables of docs/bridge.md: why paradoxus comes out above its published depletion.

Run with: python tests/studies/bridge.py
"""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hakesim as hs
from hakesim.parallel import run_tasks
from hakesim.report.style import house_style

LIKELIHOOD_ALONE = runpy.run_path(Path(__file__).parents[1] / "hake.py")["LIKELIHOOD_ALONE"]
P = "species.paradoxus"
HELD = {f"{P}.depletion_prior": {"year": 2016, "median": 0.192, "sd": 0.005}}
CURVE = {f"{P}.recruitment.steepness": 1.38, f"{P}.recruitment.shape": 0.412}
MEAN_MASS = {"model.spawning_mass": "mean_length"}
LONG_GRID = {"model.lengths.last": 140}
EARLY = {
    f"fleets.{coast}_offshore.selectivity.{species}.periods.early.average_of": [1980, 1980]
    for coast in ("west", "south")
    for species in ("paradoxus", "capensis")
}
MONTHS = {"west_summer": 0, "west_winter": 6, "south_spring": 6, "south_autumn": 6}


def t0(value):
    return {f"{P}.growth.female.age_at_zero_length.value": value}


TOGETHER = MEAN_MASS | LONG_GRID | EARLY | t0(-0.626)
STEPS = {
    "Our conventions": {},
    "Spawning mass at mean length": MEAN_MASS,
    "Lengths to 140 cm": LONG_GRID,
    "Tails truncated": {"model.lengths.tails": "truncate"},
    "1977-84 selectivity before 1977": EARLY,
    "Female t0 −0.626": t0(-0.626),
    "Female t0 −0.826": t0(-0.826),
    "No bias correction": {f"{P}.recruitment.residuals.bias_correction": False},
    "Surveys in months 0, 6, 6, 6": {f"surveys.{s}.month": month for s, month in MONTHS.items()},
    "Four together": TOGETHER,
    "h and γ as published": CURVE,
    "Four together, h and γ as published": TOGETHER | CURVE,
}


def fitted(changes):
    return hs.fit(hs.load_scenario("reference-2016", changes=[LIKELIHOOD_ALONE, changes]))


def row(label, fit, extra=""):
    own, nll = fit.sel(species="paradoxus", year=2016), fit.nll.to_series()
    terms = nll[nll.index.str.endswith("paradoxus")]
    curve = [fit.estimate.to_series().get(name, value) for name, value in CURVE.items()]
    print(
        f"| {label}{'' if fit.converged else ' (not converged)'} "
        f"| {own.unfished_spawning_biomass:.0f} | {own.spawning_biomass:.0f} | {own.depletion:.2f} "
        f"| {curve[0]:.2f} | {curve[1]:.2f} | {own.msy:.0f} | {own.spawning_biomass_msy:.0f} "
        f"| {terms.sum():.1f} |{extra}"
    )
    return terms


def cost(held, free):
    return float(held.nll.drop_sel(component="depletion prior").sum() - free.nll.sum())


def profile_figure(fits):
    grid = {f"{P}.depletion": np.geomspace(0.12, 0.7, 16)}
    with house_style():
        figure = Figure(figsize=(6.5, 3.2), layout="constrained")
        axes = figure.subplots()
        for (label, fit), line in zip(fits.items(), ("-", "--", ":"), strict=True):
            found = hs.diagnose(fit, jitters=0, peels=0, self_tests=0, profiles=grid).squeeze(
                "profile"
            )
            rise = found.profile_nll.sum("component") - fit.nll.sum()
            good = found.profile_converged
            print(label, found.profile_value.values.round(2), rise.values.round(1), good.values)
            axes.plot(found.profile_value[good], rise[good], line, color="#0072B2", label=label)
        axes.axhline(1.92, color="#222222", lw=0.6)
        axes.axvline(106 / 553, color="#777777", lw=1)
        axes.text(0.197, 6.5, "published")
        axes.set(xlabel="M. paradoxus B2016/K", ylabel="−ln L above the best fit", ylim=(0, 7))
        axes.legend(loc="upper center", bbox_to_anchor=(0.55, 1))
        figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "bridge.png", dpi=130)


def index_only_estimate(truth, seed):
    tables = hs.simulate(truth, seed=seed, process_error=False).scenario.tables
    data = {kind: tables[kind] for kind in ("cpue", "survey")}
    fit = hs.fit(hs.load_scenario("reference-2016", data=data, changes=LIKELIHOOD_ALONE))
    return fit.depletion.sel(species="paradoxus", year=2016).item(), bool(fit.converged)


def main():
    free = dict(zip(STEPS, run_tasks(fitted, list(STEPS.values()), ""), strict=True))
    held = dict(zip(STEPS, run_tasks(fitted, [c | HELD for c in STEPS.values()], ""), strict=True))
    print("Free fits, and the cost of holding B2016/K at 0.192")
    for label in STEPS:
        row(label, free[label], f" {cost(held[label], free[label]):.1f} |")
    print("Held at 0.192")
    terms = {label: row(label, held[label]) for label in STEPS}
    first, *_, last = STEPS
    print(row(first, free[first]).round(2), terms[first].round(2), terms[last].round(2), sep="\n")
    profile_figure({label: free[label] for label in (first, "Four together", last)})

    truth = hs.fit(hs.load_scenario("published-status-2016", changes=LIKELIHOOD_ALONE))
    row("Both species held at their published B/K", truth)
    estimates, converged = zip(
        *run_tasks(partial(index_only_estimate, truth), range(30), ""), strict=True
    )
    print(f"Simulated indices, {sum(converged)} of 30 converged:", np.sort(estimates).round(2))


if __name__ == "__main__":
    main()
