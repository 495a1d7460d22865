"""The figures of docs/hake-priors.md, and the coverage in docs/validation.md.

pytest -m slow -s tests/studies/test_uncertainty.py
"""

from dataclasses import replace
from functools import partial

import hake
import numpy as np
import pandas as pd
import pytest

import hakesim as hs
from hakesim.estimation.assessment import restore
from hakesim.estimation.optimisation.best_fit import solve
from hakesim.parallel import run_tasks

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")]
SETS = 200


def from_the_prior(fitted, rng):
    """Parameters under which each species yields its catches, as the real ones did."""
    assessment, graph = fitted.assessment, fitted.graph
    model, parameters = assessment.model, assessment.model.parameters
    sd = dict(
        np.broadcast(
            model.recruitment.residual, model.recruitment.yearly_sd(parameters.values(fitted.point))
        )
    )
    while True:
        drawn = []
        for name, node in zip(parameters.names, parameters.nodes, strict=True):
            prior, (lower, upper), value = graph.prior(name), graph.stated[name].limits, np.inf
            while not lower < value < upper:
                noise = rng.normal(0, prior.sd if prior else sd[node])
                value = (
                    prior.median * np.exp(noise)
                    if prior and prior.median
                    else noise + (prior.mean if prior else 0)
                )
            drawn.append(value)
        truth = assessment.evaluate(parameters.working(np.array([drawn])))
        if rng.exponential() > truth.components["catch shortfall"][0]:
            return truth


def simulated_tables(fitted, truth, rng):
    """The real years and errors. The surveys keep their ratios of q, around a drawn mean."""
    assessment, indices = fitted.assessment, fitted.assessment.indices
    real = assessment.evaluate(fitted.point[None]).indices
    shares, (centre, precision) = (
        indices.survey_shares(assessment.species),
        assessment.priors.survey_q,
    )
    log_q = real.log_catchability[0]
    log_q = log_q + (shares > 0) @ (rng.normal(centre, precision**-0.5) - log_q @ shares)
    expected = (
        truth.indices.log_predicted[0] + (log_q - truth.indices.log_catchability[0])[indices.member]
    )
    sd = np.where(indices.works_out_sd[indices.member], real.sd[0], truth.indices.sd[0])
    tables = replace(indices, log_observed=rng.normal(expected, sd)).tables(fitted.scenario)
    return {kind: table.assign(origin="simulated") for kind, table in tables.items()}


def one_set(source, seed):
    fitted, rng = restore(source), np.random.default_rng(seed)
    truth = from_the_prior(fitted, rng)
    normal = hs.fit(hs.load_scenario(source, data=simulated_tables(fitted, truth, rng)))
    posterior = hs.sample(normal, draws=250, warmup=300, chains=8, workers=1)
    true, checks = truth.history.spawning_biomass[0, -1], hs.verdicts(posterior).status.to_series()
    drawn = posterior.posterior_spawning_biomass.isel(year=-1)
    ends = [
        normal.get(f"spawning_biomass_{end}", np.nan * normal.depletion)[:, -1]
        for end in ("lower", "upper")
    ]
    found = pd.DataFrame(
        {
            "species": normal.species.values,
            "depletion": true / truth.rates.stock_recruit.unfished_spawning_biomass[0],
            "rank": (drawn < true).mean(["chain", "draw"]).values,
            "error": posterior.spawning_biomass_median[:, -1].values / true - 1,
            "normal": ((ends[0] < true) & (true < ends[1])).values,
            "normal_check": hs.verdicts(normal).status.to_series().get("normal approximation"),
            "converged": bool(normal.converged),
            "mcmc": checks["mcmc"],
        }
    )
    print(seed, found.to_numpy().tolist(), flush=True)
    return found


def test_intervals_cover_truths_drawn_from_the_prior():
    source = hs.fit("reference-2016", uncertainty="normal")
    sets = pd.concat(run_tasks(partial(one_set, source), range(SETS), ""))
    for level in (0.5, 0.8, 0.95):
        sets[level] = abs(sets["rank"] - 0.5) < level / 2
    sets["below"], sets["above"] = sets["rank"] <= 0.025, sets["rank"] >= 0.975
    coverage = sets.groupby("species")[[0.5, 0.8, 0.95, "below", "above", "normal"]].mean()
    print(coverage, sets.groupby("species")[["error", "depletion"]].quantile([0.05, 0.5, 0.95]))
    print(sets.groupby(["species", sets.depletion < 0.6])[[0.95, "normal"]].agg(["mean", "size"]))
    print(sets.groupby("normal_check").normal.agg(["mean", "size"]))
    print(sets[["converged", "mcmc"]].value_counts() / 2)
    assert coverage[0.95].between(0.92, 0.98).all()


def each(key, value):
    return {f"species.{name}.{key}": value for name in hake.SPECIES}


CHANGES = {
    "As shipped": {},
    **{f"No prior on {name}": hake.without(name) for name in hake.PRIORS},
    "None of the five": hake.without(*hake.PRIORS),
    "q: median 1": each("surveys.q_prior.median", 1),
    "q: sd 0.2": each("surveys.q_prior.sd", 0.2),
    "steepness: median 1.2": each("recruitment.steepness.prior", {"median": 1.2, "sd": 0.35}),
}


def row(label, fit):
    last, risk = (
        fit.isel(year=-1),
        hs.performance(hs.project(fit, ["constant_150", "index_rule"])).risk,
    )
    cells = [
        " ".join(format(float(own[f"{name}_{end}"]), form) for end in ("median", "lower", "upper"))
        for own in (last.sel(species=s) for s in hake.SPECIES)
        for name, form in (("spawning_biomass", ".0f"), ("depletion", ".2f"))
    ]
    print(label, *cells, risk.sel(species="paradoxus").values.round(2), sep=" | ")
    print(
        "   best fit",
        last.spawning_biomass.values.round(),
        hs.verdicts(fit).sel(check="mcmc").message.item(),
    )
    return last.spawning_biomass_median.values


def test_what_each_prior_does():
    medians = {
        label: row(label, hs.fit(hs.load_scenario("reference-2016", changes=changes)))
        for label, changes in CHANGES.items()
    }
    assert (medians["q: median 1"] < medians["As shipped"]).all()
    for sd in (0.05, 0.1, 0.2):
        row(
            f"published, sd {sd}",
            hs.fit(hs.load_scenario("published-2016", changes=each("published.prior_sd", sd))),
        )


def test_the_priors_rule_out_the_collapsed_optimum():
    """On the likelihood alone it is the best fit. A passing prior on depletion leads to it."""
    start = {"unfished_spawning_biomass": 310, "steepness": 0.75, "shape": 0.011}
    held = {f"species.capensis.recruitment.{key}.value": value for key, value in start.items()}
    held |= {"species.capensis.depletion_prior": {"year": 2016, "median": 0.052, "sd": 0.05}}
    rises = []
    for priors in (hake.LIKELIHOOD_ALONE, {"fitting.uncertainty": "normal"}):
        best, led = (
            restore(hs.fit(hs.load_scenario("reference-2016", changes=priors | x)))
            for x in ({}, held)
        )
        optima = [solve(best.assessment, x.point, restarts=False).optimum for x in (best, led)]
        found = best.assessment.evaluate(optima[1].point[None])
        rises.append(optima[1].value - optima[0].value)
        print(
            rises[-1],
            found.history.spawning_biomass[0, -1],
            np.exp(found.indices.log_catchability[0, -4:]),
        )
    # By Laplace's method. A bound that an estimate presses on leaves it a width of 1 / gradient.
    log_mass = [
        -each.value - np.linalg.slogdet(each.hessian + np.diag(each.gradient**2))[1] / 2
        for each in optima
    ]
    print("its mass beside that of the best fit", np.exp(log_mass[1] - log_mass[0]))
    assert rises[0] < 0 < 3 < rises[1]
