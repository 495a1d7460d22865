"""The nine-region model on real and on simulated data: the tables of docs/nine-regions.md."""

from pathlib import Path

import hake
import numpy as np
import pandas as pd
import pytest
import tomlkit
from scipy.optimize import brentq

import hakesim as hs
from hakesim.parallel import run_tasks
from hakesim.population.history import run_history
from hakesim.population.model import build_model
from hakesim.scenario.files import read_document, shipped_scenarios
from hakesim.scenario.inputs import stored_inputs
from hakesim.scenario.loading import load_inputs

pytestmark = pytest.mark.slow
HAULS = Path(__file__).parents[3] / "shared" / "data" / "paired-hauls"
DOCUMENT = read_document(shipped_scenarios()["spatial-2013"])[0]
SPECIES, GROUPS = list(DOCUMENT["species"]), {"young": 0, "middle": 2, "old": 5}
STRATA = {name: region["depths"] for name, region in DOCUMENT["geography"]["regions"].items()}
SETS = 5
Q_RATIOS = [f"parameters.{name}" for name in DOCUMENT["parameters"] if name.startswith("q_ratio")]
STEEPNESSES = [f"species.{species}.recruitment.steepness" for species in SPECIES]
CAPENSIS, K = "species.capensis", "recruitment.unfished_spawning_biomass"
BANK = "species.capensis.movement.preference.south_101_200"
NO_ASSUMPTIONS = {
    "remove": [
        *Q_RATIOS,
        *(f"surveys.{survey}.q" for survey in DOCUMENT["surveys"]),
        *(f"{name}.prior" for name in STEEPNESSES),
        BANK,
        "model.msy_years",
        *hake.NINE_REGIONS_ALONE["remove"],
    ],
    "fitting.uncertainty": "normal",
}
# Priors are made flat, or a parameter held at 0 by its prior, so that one compiled model serves.
UNIFORM = {"form": "beta", "mean": (0.21 + 0.98) / 2, "sd": 0.9999 * (0.98 - 0.21) / 12**0.5}
WITHOUT = {
    "alike q": {f"{name}.prior.sd": 100 for name in Q_RATIOS},
    "q near 1": {f"surveys.west_summer.q.{species}.prior.sd": 100 for species in SPECIES},
    "steepness prior": {f"{name}.prior": UNIFORM for name in STEEPNESSES},
    "bank": {BANK: {"value": 0, "prior": {"mean": 0, "sd": 0.01}}},
    "long MSY period": {"model.msy_years": 5},
    "all five": NO_ASSUMPTIONS,
}


def figures(label, fit):
    """Print a fit's rows of the table of assumptions, and return them."""
    old = fit.region_share.sel(age_group="5+", year=2013)
    q = fit.catchability.sel(series=fit.series_kind == "survey").values.reshape(len(SPECIES), -1)
    columns = {
        "south": old.sel(region=old.region.str.startswith("south")).sum("region"),
        "south_201_plus": old.sel(region="south_201_plus"),
        "west q": q[:, 0],
        "south q": q[:, -1],
        "h": fit.estimate.sel(parameter=STEEPNESSES),
        "K": fit.unfished_spawning_biomass,
        "B/K": fit.depletion.sel(year=2013),
        "se": fit.depletion_se.sel(year=2013),
        "MSY": fit.msy,
        "B_MSY": fit.spawning_biomass_msy,
        "u_MSY": fit.fished_proportion_msy,
        "highest u": fit.fished_proportion.max("year"),
    }
    table = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()}, SPECIES)
    indices = float(fit.nll.sel(component=fit.series.values).sum())
    print(f"\n{label}: indices {indices:.1f}, objective", fit.optimum_nll.values.round(2))
    print(table.round(3).to_string(), flush=True)
    return table


@pytest.fixture(scope="module")
def shipped_fit():
    return hs.fit("spatial-2013", uncertainty="normal")


def test_each_assumption_keeps_a_fault_out_of_the_fit(shipped_fit):
    shipped, status = figures("shipped", shipped_fit), hs.verdicts(shipped_fit).to_dataframe()
    old = shipped_fit.region_share.sel(age_group="5+", year=2013, drop=True)
    print(old.to_pandas().round(2).to_string(), status.to_csv(), sep="\n", flush=True)
    assert (status.status[["gradient", "bounds", "catches", "reference points"]] == "pass").all()
    assert (status.status != "fail").all()
    without = {}
    for name, changes in WITHOUT.items():
        fit = hs.fit(hs.load_scenario("spatial-2013", changes=changes), uncertainty="normal")
        without[name] = figures(f"without {name}", fit)
        assert fit.converged
    assert (shipped["west q"] < 1.5 * shipped["south q"]).all()
    assert (without["alike q"]["west q"] > 2 * without["alike q"]["south q"]).paradoxus
    assert without["q near 1"]["B/K"].capensis < 0.1 < shipped["B/K"].capensis
    assert without["steepness prior"].h.capensis == pytest.approx(0.98)
    assert without["bank"].south_201_plus.capensis > 0.6 > shipped.south_201_plus.max()
    assert without["long MSY period"].u_MSY.capensis == pytest.approx(0.95)


def test_the_coasts_have_about_the_shares_that_the_surveys_found(shipped_fit):
    for species in SPECIES:
        both = shipped_fit.sel(
            series=[f"survey {name} {species}" for name in ("west_summer", "south_autumn")]
        )
        found, fitted = (
            each.dropna("year").sum("year").values
            for each in (both.index_observed, both.index_predicted / both.catchability)
        )
        print(species, "south:", fitted[1] / fitted.sum(), found[1] / found.sum())
        assert fitted[1] / fitted.sum() == pytest.approx(found[1] / found.sum(), abs=0.1)


def test_jittered_starts_reach_the_shipped_fit(shipped_fit):
    found = hs.diagnose(shipped_fit, jitters=4, peels=0, profiles=[], self_tests=0, workers=1)
    print(found.jitter_nll.values, found.jitter_spawning_biomass.isel(year=-1).values)
    excess = found.jitter_nll.values - float(shipped_fit.nll.sum())
    assert excess.min() > -0.01 and (excess < 0.01).sum() >= 3


def published_domes():
    """The 2016 paper's curves for capensis. The longline's is the west coast sexes' mean."""
    curves = {
        "west_offshore": (2.689, 63.297, 40.857),
        "south_inshore": (2.689, 21.099, 35.857),
        "west_longline": (8, 10.9, 67.3),
        "south_handline": (5.41, 15.788, 52.325),
    }
    changes = {
        f"fleets.{fleet}.selectivity.capensis": {"form": "double_normal"}
        | dict(zip(("left_sd", "right_sd", "peak"), curve, strict=True))
        for fleet, curve in curves.items()
    }
    periods = DOCUMENT["fleets"]["west_offshore"]["selectivity"]["capensis"]["periods"]
    liners = {"first_year": 1977, "last_year": 1984, "peak_shift": "parameters.liner_shift"}
    changes["fleets.west_offshore.selectivity.capensis"]["periods"] = periods | {"liners": liners}
    return {"remove": list(changes)} | changes


def projected_at_the_same_status(fit, changes, values):
    """Capensis in a projection from the estimates, with the K that keeps its last B/K."""
    inputs, size = load_inputs(fit, changes=changes), f"{CAPENSIS}.{K}"
    model, point = build_model(inputs)[0], fit.estimate.to_series().copy()
    point.update(pd.Series(values, dtype=float))

    def excess(k):
        point[size] = k
        working = model.parameters.working(point[list(model.parameters.names)].to_numpy())
        history = run_history(model, model.rates(working[None]))[0]
        status = fit.depletion.sel(species="capensis", year=2013)
        return history.spawning_biomass[0, -1, SPECIES.index("capensis")] / k - float(status)

    point[size] = brentq(excess, 150, 4000, xtol=0.01)
    moved = fit.assign(inputs=stored_inputs(inputs).inputs, estimate=fit.estimate.copy(data=point))
    runs = hs.project(moved, [hs.no_fishing()], years=1, replicates=2, parameter_uncertainty=False)
    return runs.isel(om=0, replicate=0).sel(species="capensis")


@pytest.mark.filterwarnings("ignore:.*still rises at the fishing limit")
def test_uneven_fishing_puts_the_msy_of_capensis_at_the_limit(shipped_fit):
    fleets = DOCUMENT["fleets"]
    suspects = {
        "shipped": ({}, {}),
        "domes": (published_domes(), {}),
        "full growth": ({"model.lengths.last": 250, "model.max_age": 30}, {}),
        "fast exchange": ({}, {f"{CAPENSIS}.movement.diffusion.along": 3}),
        "slow exchange": ({}, {f"{CAPENSIS}.movement.diffusion.along": 0.03}),
        "whole coast": ({f"fleets.{x}.regions": [x.split("_")[0]] for x in fleets}, {}),
        "everywhere": ({f"fleets.{x}.regions": ["west", "south"] for x in fleets}, {}),
        "low M": ({f"{CAPENSIS}.mortality": {"young": 0.6, "old": 0.25}}, {}),
        "prior's steepness": ({}, {f"{CAPENSIS}.recruitment.steepness": 0.777}),
    }
    found = {k: projected_at_the_same_status(shipped_fit, *each) for k, each in suspects.items()}
    names = ["fished_proportion_msy", "msy", "spawning_biomass_msy", "unfished_spawning_biomass"]
    table = pd.DataFrame({name: {k: float(x[name]) for k, x in found.items()} for name in names})
    by_region = found["shipped"][["regional_msy", "regional_spawning_biomass_msy"]]
    print(
        table.round(2).to_string(), by_region.reset_coords(drop=True).to_pandas().round(1), sep="\n"
    )
    u = table.fished_proportion_msy
    assert (u[["shipped", "domes", "full growth", "fast exchange"]] > 0.9).all()
    assert u["everywhere"] == u.min() < 0.5
    posterior = hs.fit("spatial-2013")
    ends = [name for name in posterior if name.endswith(("_lower", "_median", "_upper"))]
    print(
        posterior.isel(year=-1)[[x for x in ends if x.startswith(("depl", "msy", "unf", "spaw"))]]
        .to_dataframe()
        .T
    )
    runs = hs.project(posterior, [hs.no_fishing()], years=1)
    print(runs.notes, runs.spawning_biomass_msy.quantile([0.05, 0.95], "replicate").values)
    assert "yield of capensis" in runs.notes and "yield of paradoxus" not in runs.notes


def vague_priors():
    """Priors and starting values that favour no depth for any age or species."""
    changes = {}
    for species in SPECIES:
        key = f"species.{species}.movement"
        centres = {f"groups.{group}.preferred_depth": 250 for group in GROUPS}
        centres |= {"depth_spread": 0.5, "diffusion.across": 2, "diffusion.along": 0.3}
        for name, centre in centres.items():
            changes[f"{key}.{name}"] = {"value": centre, "prior": {"median": centre, "sd": 1}}
        changes[f"{key}.preference.south"] = {"value": 0, "prior": {"mean": 0, "sd": 2}}
        allowed = np.array(DOCUMENT["species"][species]["movement"]["recruits"]["shares"]) > 0
        changes[f"{key}.recruits"] = {"shares": allowed / allowed.sum(), "prior_sd": 2}
    return changes


def haul_tables(scenario):
    """Biomass and lengths by year and stratum, from the one gear that fished in every year."""
    west = {name: depths for name, depths in STRATA.items() if name.startswith("west")}
    biomass, lengths = [], []
    for species in SPECIES:
        with pytest.warns(hs.ResultWarning, match="1 haul"):
            hauls = hs.read_hauls(HAULS / "hauls.csv", HAULS / "lengths.csv", species=species)
        growth = DOCUMENT["species"][species]["growth"]["both"]
        mass = growth["mass_coefficient"], growth["mass_exponent"]
        for year, survey in hauls.sel(haul=hauls.gear == "Gisund").groupby("date.year"):
            strata = hs.stratify(survey, west, mass=mass)
            for region in strata.region.values[(strata.hauls >= 2) & (strata.density > 0)]:
                own, area = strata.sel(region=region), scenario.areas[region]
                labels = {"year": year, "species": species, "region": region}
                estimate = {"biomass_kt": own.biomass_density, "se_kt": own.biomass_density_se}
                marks = {"coast": "west", "season": "paired", "gear": "old"}
                biomass.append(labels | marks | {k: float(v) * area for k, v in estimate.items()})
                shares = own.proportion.to_series().reset_index()
                lengths.append(shares.assign(source="paired", **labels))
    return pd.concat([scenario.tables["survey"], pd.DataFrame(biomass)]), pd.concat(lengths)


def mean_depths(fit):
    west = fit.unfished_share.sel(region=fit.region.str.startswith("west"))
    depths = np.array([np.mean(STRATA[region]) for region in west.region.values])
    return (west.transpose(..., "region") * depths).sum("region") / west.sum("region")


@pytest.mark.skipif(not HAULS.is_dir(), reason="the paired hauls are not distributed with hakesim")
def test_real_hauls_put_paradoxus_deeper_with_age_and_below_capensis():
    base = hs.load_scenario("spatial-2013", changes=NO_ASSUMPTIONS)
    survey, lengths = haul_tables(base)
    # The hauls have a selectivity of their own, and say nothing of the others' or of growth.
    waiting = [
        name
        for name, spec in load_inputs(base).settings.all_parameters().items()
        if spec.estimate == "lengths"
    ]
    changes = vague_priors() | {f"{name}.estimate": False for name in waiting}
    selectivity = DOCUMENT["surveys"]["west_summer"]["selectivity"]
    changes["surveys.paired"] = {
        "match": {"coast": "west", "season": "paired"},
        "regions": ["west"],
        "month": 2,
        "selectivity": {
            s: {k: v for k, v in own.items() if k != "gears"} for s, own in selectivity.items()
        },
    }
    changes["lengths"] = {"likelihood": "sqrt", "weight": 0.1}
    fit = hs.fit(
        hs.load_scenario(base, data={"survey": survey, "lengths": lengths}, changes=changes)
    )
    found = fit[["estimate", "se"]].to_dataframe()
    depths = mean_depths(fit)
    print(found[found.index.str.contains("movement|paired")].round(3).to_string())
    print(
        depths.to_pandas().round(),
        fit.recruit_share.to_pandas().round(2).to_string(),
        hs.verdicts(fit).message.values,
        sep="\n",
    )
    assert fit.converged
    assert (depths.sel(species="paradoxus").diff("age_group") > 0).all()
    assert (depths.sel(species="paradoxus") > depths.sel(species="capensis")).all()


@pytest.fixture(scope="module")
def spatial_fit():
    """The truth. Its handline fishes to 100 m only, and no prior tells the fits its status."""
    changes = NO_ASSUMPTIONS | {"fleets.south_handline.regions": ["south_0_50", "south_51_100"]}
    return hs.fit(hs.load_scenario("spatial-2013", changes=changes))


def free_matrices():
    """Changes that estimate every allowed move, starting from no preference but to stay."""
    changes = vague_priors()
    changes = {key: value for key, value in changes.items() if key.endswith("recruits")} | {
        "remove": []
    }
    for species in SPECIES:
        key, movement = f"species.{species}.movement", DOCUMENT["species"][species]["movement"]
        changes["remove"] += [
            f"{key}.{name}" for name in ("diffusion", "depth_spread", "preference")
        ]
        changes[f"{key}.form"] = "matrices"
        for name, group in movement["groups"].items():
            weights = (1 + 4 * np.eye(len(STRATA))) * ~np.isin(
                list(STRATA), group.get("absent", [])
            )
            changes["remove"].append(f"{key}.groups.{name}.preferred_depth")
            matrix = weights / weights.sum(1, keepdims=True)
            changes[f"{key}.groups.{name}"] = {"matrix": matrix, "estimate": True, "prior_sd": 3}
    return changes


def areas_as_fleets(simulated, folder):
    """One region, with a dome-shaped selectivity of its own for each coast's fleets and surveys."""
    document = tomlkit.parse(tomlkit.dumps(load_inputs(simulated).document)).unwrap()
    for key in ("geography", "procedures", "projection", "simulation"):
        del document[key]
    document["model"] = {
        k: v for k, v in document["model"].items() if "region" not in k and k != "pooled_before"
    }
    document["parameters"]["liner_shift"] = -2
    for species in document["species"].values():
        del species["movement"]
    for group, peak in (("fleets", 40), ("surveys", 28)):
        curves = {
            name: s["selectivity"] for name, s in document[group].items() if "selectivity" in s
        }
        for name, source in document[group].items():
            del source["regions"]
            own = curves[source.pop("selectivity_of", name)]
            start = {"left_sd": 6, "right_sd": 30, "peak": 65 if "longline" in name else peak}
            bounds = {"left_sd": [0.5, 100], "right_sd": [2, 1e5], "peak": [5, 100]}
            free = name != "south_handline"  # which has no lengths
            dome = {
                k: {"value": v, "estimate": free, "bounds": bounds[k]} for k, v in start.items()
            }
            source["selectivity"] = {species: {"form": "double_normal", **dome} for species in own}
            for species, curve in own.items():
                if "periods" in curve:
                    liners = {"first_year": 1977, "last_year": 1984, "peak_shift": -2}
                    source["selectivity"][species]["periods"] = curve["periods"] | {
                        "liners": liners
                    }
    (folder / "scenario.toml").write_text(tomlkit.dumps(document))
    return hs.load_scenario(folder, data=simulated.tables)


def final_error(fit, truth):
    return (fit.spawning_biomass / truth.spawning_biomass - 1).isel(year=-1).values


def share_error(fit, truth):
    return abs(fit.region_share - truth.region_share).sel(year=slice(1978, None))


def test_shares_are_recovered_and_compared_with_areas_as_fleets(spatial_fit, tmp_path):
    by_coast = {
        "simulation.catch_by_region": [],
        "simulation.survey_by_region": [],
        "simulation.lengths": [
            plan | {"by_region": False} for plan in DOCUMENT["simulation"]["lengths"]
        ],
    }
    coastal = spatial_fit.assign(
        inputs=stored_inputs(load_inputs(spatial_fit, changes=by_coast)).inputs
    )

    def one(seed):
        regional, truth = hs.simulate(spatial_fit, seed=seed)
        moving = hs.fit(hs.load_scenario(regional, changes=vague_priors()))
        same_stock = hs.simulate(coastal, seed=seed)
        np.testing.assert_allclose(same_stock.truth.spawning_biomass, truth.spawning_biomass)
        (folder := tmp_path / str(seed)).mkdir()
        pooled = hs.fit(areas_as_fleets(same_stock.scenario, folder))
        error = share_error(moving, truth)
        print(seed, f"shares {float(error.mean()):.4f} {float(error.max()):.3f}")
        for name, fit in (("movement", moving), ("areas as fleets", pooled)):
            depletion = truth.spawning_biomass[:, -1] / truth.unfished_spawning_biomass
            print(
                seed, name, bool(fit.converged), fit.sizes["parameter"],
                "B", final_error(fit, truth).round(3),
                "B/K", (fit.depletion[:, -1] / depletion - 1).values.round(3),
                "MSY", (fit.msy / truth.msy - 1).values.round(3), flush=True,
            )  # fmt: skip
        return float(error.mean()), bool(moving.converged)

    errors, converged = zip(*run_tasks(one, range(1, SETS + 1), ""), strict=True)
    assert all(converged) and max(errors) < 0.05


def test_free_matrices_recover_the_shares_too(spatial_fit):
    regional, truth = hs.simulate(spatial_fit, seed=1)
    fit = hs.fit(hs.load_scenario(regional, changes=free_matrices()))
    error, wrong = share_error(fit, truth), abs(fit.movement - truth.movement)
    print(fit.sizes["parameter"], bool(fit.converged), float(error.mean()), float(error.max()))
    print(final_error(fit, truth), "matrix cells", float(wrong.mean()), float(wrong.max()))
    assert fit.converged and error.mean() < 0.05
