"""What data by region, or tags, would tell of movement in nine regions: docs/nine-regions.md."""

import hake
import numpy as np
import pandas as pd
import pytest

import hakesim as hs
from hakesim.population.model import build_model
from hakesim.scenario.files import read_document, shipped_scenarios
from hakesim.scenario.inputs import stored_inputs
from hakesim.scenario.loading import load_inputs

pytestmark = pytest.mark.slow
DOCUMENT = read_document(shipped_scenarios()["spatial-2013"])[0]
SETS = 5
TAG_TABLES = ["tag_releases", "tag_recaptures"]
TAGGED_IN = {
    "paradoxus": ["west_201_300", "west_301_400", "west_401_plus", "south_201_plus"],
    "capensis": ["west_101_200", "west_201_300", "south_101_200", "south_201_plus"],
}
# A simulated survey measures these as well as any other region, which a real one could not.
NEARLY_EMPTY = {
    "paradoxus": ["west_0_100", "west_101_200", "south_101_200"],
    "capensis": ["west_0_100", "south_0_50", "south_51_100"],
}
# Whether the data are by region, and the fish tagged of each species, year, region and length.
DESIGNS = {
    "by coast": (False, 0),
    "by region": (True, 0),
    "main regions": (True, 0),
    "tags": (False, 250),
    "tags x 10": (False, 2500),
    "both": (True, 250),
}


def reporting(median):
    prior = {"median": median, "sd": 0.5}
    return {"value": median, "estimate": "tag_recaptures", "bounds": [0.01, 1], "prior": prior}


TAGS = {  # all assumed
    "month": 2,
    "initial_loss": 0.7,
    "loss_rate": 0.1,
    "mixing_years": 1,
    "max_years": 4,
    "length_groups": [0, 35, 50],
    "by_fleet": False,
    "likelihood": "negative_binomial",
    "dispersion": {"value": 5, "estimate": "tag_recaptures", "prior": {"median": 5, "sd": 1}},
    "reporting": {
        "west_offshore": reporting(0.25),
        "south_offshore": reporting(0.25),
        "south_inshore": reporting(0.25),
        "west_longline": reporting(0.5),
        "south_longline": "tags.reporting.west_longline",
    },
}


def design(fit, by_region, count):
    """The fit, with a scenario that names only the tables of this design."""
    unused = ["ages", "combined_cpue"] + ["lengths"] * (not by_region)
    removed = ["simulation", *unused, *(f"data.{name}" for name in unused)]
    changes = {"remove": removed, "data.optional": []}
    if by_region:
        plan = DOCUMENT["simulation"]
        changes["data.optional"] += ["lengths"]
        changes |= {f"simulation.{key}": plan[key] for key in plan if key.endswith("by_region")}
        changes["simulation.lengths"] = [each for each in plan["lengths"] if "by_region" in each]
        # The fleets have no lengths, so their selectivities stay fixed, as in every other design.
        for name, spec in load_inputs(fit).settings.all_parameters().items():
            if spec.estimate == "lengths" and name.startswith(("fleets", "parameters")):
                changes[f"{name}.estimate"] = False
    if count:
        changes["data.optional"] += TAG_TABLES
        changes |= {f"data.{name}": f"{name}.csv" for name in TAG_TABLES} | {"tags": TAGS}
        each = {"years": [[2005, 2009]], "count": count, "lengths": [30, 40, 55]}
        changes["simulation.tag_releases"] = [
            each | {"species": [species], "regions": regions}
            for species, regions in TAGGED_IN.items()
        ]
    return fit.assign(inputs=stored_inputs(load_inputs(fit, changes=changes)).inputs)


def refit(source, name, seed):
    """A fit to simulated data from the scenario's own starting values, and the truth."""
    scenario, truth = hs.simulate(design(source, *DESIGNS[name]), seed=seed)
    data = {}
    for kind in ("survey", "lengths") if name == "main regions" else ():
        rows = scenario.tables[kind]
        pairs = zip(rows.species, rows.region, strict=True)
        data[kind] = rows[[region not in NEARLY_EMPTY[species] for species, region in pairs]]
    scenario = hs.load_scenario(scenario, data=data or None, changes={"fitting.restarts": False})
    return hs.fit(scenario, workers=1), truth


def narrowing(fit):
    """Each movement parameter's standard error over its prior's sd, as the report takes it."""
    found = fit[["estimate", "se"]].to_dataframe().filter(like=".movement.", axis=0)
    stated = build_model(load_inputs(fit))[1].stated
    priors = [stated[name].prior for name in found.index]
    scale = found.estimate.where([prior.median is not None for prior in priors], 1)
    return found.se / scale / [prior.sd for prior in priors]


def figures(fit, truth):
    ratios, last = narrowing(fit), fit.isel(year=-1)
    stays, stays_se = (
        np.diagonal(each.values, axis1=-2, axis2=-1) for each in (fit.movement, fit.movement_se)
    )
    error = abs(fit.region_share - truth.region_share).sel(year=slice(1978, None))
    true = truth.regional_spawning_biomass.isel(year=-1)
    regional_cv = last.regional_spawning_biomass_se / last.regional_spawning_biomass
    regional_cv = regional_cv.where(true > 0.05 * true.sum("region"))
    found = {
        "converged": bool(fit.converged),
        "parameters": fit.sizes["parameter"],
        "recaptures": float(fit.tags_observed.sum()) if "tags_observed" in fit else 0,
        "se / prior sd": ratios.median(),
        "on the data": (ratios < 0.5).sum(),
        "se of staying": stays_se[stays > 0].mean(),
        "share error": float(error.mean()),
        "worst share": float(error.max()),
    }
    for species in fit.species.values:
        own, biomass = last.sel(species=species), float(true.sel(species=species).sum())
        found[f"CV {species}"] = float(own.spawning_biomass_se / own.spawning_biomass)
        found[f"regional CV {species}"] = float(regional_cv.sel(species=species).median())
        found[f"error {species}"] = abs(float(own.spawning_biomass) / biomass - 1)
    return found


def test_data_by_region_narrow_movement_more_than_feasible_tagging():
    scenario = hs.load_scenario("spatial-2013", changes=hake.NINE_REGIONS_ALONE)
    source, rows, ratios = hs.fit(scenario, workers=1), {}, {}
    for seed in range(1, SETS + 1):
        stocks = []
        for name in DESIGNS:
            fit, truth = refit(source, name, seed)
            rows[name, seed], ratios[name, seed] = figures(fit, truth), narrowing(fit)
            print(name, seed, bool(fit.converged), flush=True)
            stocks.append(truth.spawning_biomass.values)
        np.testing.assert_allclose(stocks, [stocks[0]] * len(stocks))
    table = pd.DataFrame(rows).T.astype(float)
    mean, by_parameter = (
        each.groupby(level=0, sort=False).mean() for each in (table, pd.DataFrame(ratios).T)
    )
    for each in (table, by_parameter.T, mean.T):
        print(each.round(3).to_string())
    assert table.converged.all()
    decided, cv = mean["on the data"], mean["CV paradoxus"]
    assert decided["by coast"] < decided["tags"] < len(by_parameter.T) / 2 < decided["main regions"]
    assert mean["se of staying"]["by region"] < mean["se of staying"]["by coast"] / 2
    # Tags also measure fishing, and so the size of the stock.
    assert cv["tags x 10"] < cv["tags"] < cv["by coast"] and cv["both"] < cv["by region"]
