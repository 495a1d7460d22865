"""Fit the Benguela scenarios and answer their questions: python analyse.py DIR

DIR is what prepare.py wrote. The fits and `share.png` go in DIR/results. Fits that are
there already are used again.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit, logit

import hakesim as hs

SCENARIOS = ["scenario", "own-q", "published-split", "to-2025", "two-stocks"]
NORTHWARD = "species.paradoxus.movement.groups.young.south_africa.namibia"  # log odds
SHARES = [0.03, 0.05, 0.07, 0.09, 0.11, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4]
RISK, REPLICATES = 0.1, 500
INDICES = {
    "south_africa": {
        "cpue_weights": {"west_offshore": 1, "south_offshore": 0.25},
        "survey_weights": {"west_summer": 0.5, "south_autumn": 0.25},
    },
    "namibia": {"index_weights": {"summer_paradoxus": 0.5}},
}


def kept(path, make):
    if not path.exists():
        hs.save(make(), path)
    return hs.open(path).load()


def marginal_objective(fit):
    """With the recruitment residuals integrated out by Laplace's method, at the fit's estimates.

    Constants that all the scenarios share are left out.
    """
    free = fit.sel(parameter=~fit.at_bound.values, other_parameter=~fit.at_bound.values)
    names = free.parameter.str
    is_residual = names.contains(r"\.residuals\.").values
    hessian = np.linalg.inv(free.covariance.values)[np.ix_(is_residual, is_residual)]
    more = int(names.contains(r"paradoxus_north.*\.residuals\.").sum())
    return float(fit.nll.sum()) + np.linalg.slogdet(hessian)[1] / 2 + more * np.log(0.45)


def summary(fit):
    paradoxus = [name for name in fit.species.values if name.startswith("paradoxus")]
    catch = fit.catch.sel(fleet="namibia_trawl", year=slice(1998, 2007))
    row = {"converged": bool(fit.converged), "objective": float(fit.nll.sum())}
    row["marginal"] = marginal_objective(fit)
    row["paradoxus in catch"] = float(catch.sel(species=paradoxus).sum() / catch.sum())
    row["B/K 2016"] = fit.depletion.sel(species=paradoxus, year=2016).values.round(2)
    if NORTHWARD in fit.parameter:
        own = fit.sel(parameter=NORTHWARD)
        row["northward"] = expit(
            own.estimate.item() + own.se.item() * np.array([0, -1.96, 1.96])
        ).round(3)
    return row


def draw_profiles(profiles, path):
    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, found in profiles.items():
        total = found.profile_nll.sum("component").squeeze()
        curve = pd.Series(total - min(total.min(), found.nll.sum()), expit(found.profile_value[0]))
        print(label, "converged:", bool(found.profile_converged.all()), curve.round(1).to_dict())
        axes.plot(100 * curve.index, curve, "o-", ms=3, label=label)
    axes.axhline(1.92, color="grey", ls=":", label="95% limit")
    axes.set(
        xlabel="Young paradoxus that go north each year (%)", ylabel="Rise in −ln L", ylim=(0, 15)
    )
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def paradoxus_rule(indices, fraction):
    species = {"paradoxus": indices | {"depletion": 0.4}}
    return hs.hockey_stick(species=species, reference_years=(2010, 2012), fraction=fraction)


def with_capensis(rule):
    """The rule's TAC is for paradoxus, and moves by 10% a year at most. Capensis stay level."""

    def procedure(seen):
        catch = seen.catch.sum("fleet", min_count=1)
        recent = catch.sel(year=slice(2013, 2015)).mean("year")
        others = recent.where(recent.species != "paradoxus", 0)
        last = (seen.tac.isel(year=-1, drop=True) - others.sum("species")).clip(min=1)
        tac = rule(seen).clip(0.9 * last, 1.1 * last)
        return xr.where(recent.species == "paradoxus", tac, others)

    return procedure


def joint(fraction):
    return with_capensis(paradoxus_rule(INDICES["south_africa"] | INDICES["namibia"], fraction))


def separate(fraction):
    return hs.by_country(
        {c: with_capensis(paradoxus_rule(i, fraction)) for c, i in INDICES.items()}
    )


def cost_at_equal_risk(fit):
    """Mean paradoxus catch by country under each way, and the paired Monte Carlo error."""
    ways, settings = {"joint": joint, "separate": separate}, {"replicates": REPLICATES, "seed": 1}
    goal = {"statistic": "risk", "species": "paradoxus", "target": RISK, "between": (0.5, 2.3)}
    tuned = {name: hs.tune(fit, way, **goal, **settings) for name, way in ways.items()}
    if not all(each.reached for each in tuned.values()):
        return {"reached": False}
    runs = hs.project(fit, {n: ways[n](float(t.value)) for n, t in tuned.items()}, **settings)
    by_fleet = runs.catch.sel(species="paradoxus").mean("year").squeeze("om")
    is_north = by_fleet.fleet == "namibia_trawl"
    row = {
        f"{n} {what}": float(t[what])
        for n, t in tuned.items()
        for what in ("value", "value_mc_error", "achieved")
    }
    for country, fleets in {"South Africa": ~is_north, "Namibia": is_north}.items():
        catch = by_fleet.where(fleets).sum("fleet")
        change = catch.sel(procedure="separate") - catch.sel(procedure="joint")
        row[f"{country} joint"] = float(catch.sel(procedure="joint").mean())
        row[f"{country} change"] = float(change.mean())
        row[f"{country} error"] = float(change.std() / REPLICATES**0.5)
    return row


def main(folder):
    (results := folder / "results").mkdir(exist_ok=True)
    fits = {
        n: kept(results / f"{n}.nc", lambda n=n: hs.fit(folder / f"{n}.toml")) for n in SCENARIOS
    }
    print(pd.DataFrame({name: summary(fit) for name, fit in fits.items()}).to_string())

    def profile(name):
        only = {"jitters": 0, "peels": 0, "self_tests": 0, "profiles": {NORTHWARD: logit(SHARES)}}
        return kept(results / f"{name}-profile.nc", lambda: hs.diagnose(fits[name], **only))

    labels = {"One q for both species": "scenario", "A q for each species": "own-q"}
    draw_profiles({label: profile(name) for label, name in labels.items()}, results / "share.png")
    costs = {name: cost_at_equal_risk(fits[name]) for name in ("scenario", "published-split")}
    print(pd.DataFrame(costs).round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
