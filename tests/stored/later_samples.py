"""Small simulated results of the kinds, and with the parts, that `samples.py` lacks.

`python tests/stored/later_samples.py` stores them under this version's name, with their scenarios
and the figures that they give when used. A released version's archive is never rewritten.
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import hakesim as hs
from hakesim.io.stores.results import FORMAT

ROOT = Path(__file__).parents[2]
FITS = ["posterior_fit", "age_fit", "assessed_fit", "tags_fit", "discards_fit", "ss3_fit"]
MODELS = ["fitted_model", "own_model"]
FIELDS = ["depth_geopop", "whole_catch_geopop"]
# Each projection, and what it is of.
RUNS = {
    "posterior_mse": "posterior_fit",
    "model_mse": "fitted_model",
    "controls_mse": "own_model",
    "feedback_mse": "assessed_fit",
    "regional_mse": "tags_fit",
}
SHORT = {"projection.years": 3, "projection.replicates": 4}
LABELS = {"labels": {"trawl": "The trawlers"}}
OBJECTIVES = {
    "projection.objectives": {
        "safe": {"statistic": "ices_risk_2", "at_most": 0.05, "assumed": True},
        "useful": {"statistic": "mean_catch", "at_least": 3, "quantile": 0.25},
    },
}


def with_a_posterior():
    import toy

    fitting = {"uncertainty": "posterior", "chains": 2, "draws": 50, "warmup": 150, "seed": 2}
    return toy.scenario(toy.ESTIMATED | SHORT | OBJECTIVES | LABELS | {"fitting": fitting})


def by_age():
    import by_age

    estimated = {"value": 120, "estimate": True, "prior": {"median": 120, "sd": 0.3}}
    changes = {
        f"{by_age.FISH}.recruitment.unfished_spawning_biomass": estimated,
        f"{by_age.FISH}.recruitment.sd": {"value": 0.4, "blocks": {"2015": {"value": 0.5}}},
        "projection.implementation_sd": 0.1,
        "projection.limit.of": "dynamic_unfished_spawning_biomass",
        "procedures.effort": {"rule": "constant_effort", "effort": {"trawl": 0.8}},
        "procedures.target": {
            "rule": "index_target",
            "reference_years": [2016, 2018],
            "target_tac": 5,
            "species": {"fish": {"index_weights": {"rate": 1, "acoustic": 2}}},
        },
        "trials.warming": {"mortality_factor": 1.3, "mass_factor": 0.9, "ramp": 2},
    }
    return by_age.scenario(changes | SHORT | OBJECTIVES)


def assessed():
    rule = {"fraction": 0.8, "trigger": 0.4, "limit": 0.1, "of": "unfished_spawning_biomass"}
    changes = {
        "procedures.full": {"rule": "assessment", "sample_size": 100} | rule,
        "procedures.shortcut": {"rule": "shortcut", "sd": 0.2, "autocorrelation": 0.6} | rule,
    }
    return hs.load_scenario(ROOT / "examples/simple-stock/management.toml", changes=changes | SHORT)


def with_tags():
    import five_regions

    tables = ["tag_releases", "tag_recaptures"]
    steady = {"rule": "constant_catch", "tac": 4}
    changes = {
        "data": {name: f"{name}.csv" for name in tables} | {"optional": tables},
        "tags": {
            "month": 6,
            "initial_loss": 0.1,
            "loss_rate": 0.02,
            "mixing_years": 1,
            "max_years": 2,
            "likelihood": "poisson",
            "reporting": {"fixed": {"value": 0.5, "estimate": True, "bounds": [0, 1]}},
        },
        "simulation.tag_releases": [{"years": [[2016, 2017]], "count": 2000, "ages": [4]}],
        f"{five_regions.FISH}.recruitment.residuals": {
            "first_year": 2017,
            "by_region": True,
            "region_correlation": 0.5,
        },
        "procedures.fixed": steady | {"shares": {"fixed": {"west": 0.3, "gulf": 0.7}}},
        "procedures.surveyed": steady | {"shares": {"indices": five_regions.INDICES, "decay": 0.5}},
        "trials.mixing": {"mixing_factor": 2},
    }
    stated = five_regions.scenario(five_regions.ESTIMATED | changes | SHORT | OBJECTIVES)
    return hs.simulate(stated, seed=1).scenario


def with_discards():
    import toy

    sampled = {"year": [2000, 2010], "source": "spring"}
    tables = {
        "discards": {"year": toy.YEARS[-8:], "fleet": "trawl", "value": 0.1, "cv": 0.2},
        "mean_sizes": sampled | {"mass_kg": 0.4, "cv": 0.1},
        "length_at_age": sampled | {"age": 3, "length": 40, "sample_size": 25},
    }
    retention = {"rising": {"midpoint": 30, "width": 2}, "discard_mortality": 0.5}
    changes = {f"data.{kind}": f"{kind}.csv" for kind in tables} | {
        f"{toy.COD}.recruitment.unfished_spawning_biomass": {"value": 200, "estimate": True},
        "fleets.trawl.retention.cod": retention,
        "fleets.trawl.discards": {"measures": "share_of_mass", "errors": "lognormal"},
    }
    frames = {kind: pd.DataFrame(rows) for kind, rows in tables.items()}
    return hs.simulate(toy.scenario(changes | SHORT, **frames), seed=1).scenario


def from_ss3():
    """With invented results of SS3's beside it, which the fit keeps and does not match."""
    from importers.ss3.test_results import VARYING, summary, write_par
    from ss3_model import parameter, write_model

    from hakesim.importers.ss3.files import read_folder

    # Two blocks of q, and then the sd and autocorrelation of its deviations.
    q_in_time = [parameter(-1, 1, value, short=True) for value in (0.1, 0.1, 0.1, 0)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_model(Path(scratch) / "invented", q=VARYING["q"], q_in_time=q_in_time)
        blocks = {
            block: [(each.init, each.phase > 0) for each in lines]
            for block, lines in read_folder(folder).control.in_order.items()
        }
        write_par(folder / "ss.par", blocks)
        (folder / "ss_summary.sso").write_text(summary(blocks))
        return hs.load_scenario(hs.read_ss3(folder), changes=SHORT | {"data.simulated": True})


def own_model():
    import life_history as life

    sizes = {"minimum_length": 40, "discard_mortality": 0.5, "fleets": ["trawl"]}
    controls = sizes | {"effort": 1.2, "banking": 0.1, "borrowing": 0.1}
    changes = {
        "projection.years": 3,
        "projection.limit": {"absolute": 25},
        "procedures.guarded": {"rule": "constant_catch", "tac": 8, "controls": controls},
        "procedures.level": {"rule": "constant_effort", "fishing_mortality": 0.15},
        "trials.smaller": {"length_factor": 0.9, "selectivity_shift": -0.5},
    }
    arrays = life.TWO_FLEETS | life.TWO_REGIONS | {"recruitment_sd": 0.4}
    model = life.model(4, changes | OBJECTIVES, **arrays)
    model["natural_mortality"] = model.natural_mortality * life.by_year(y2030=1, y2032=1.2)
    return hs.advance(model, catch=8)


def of_hauls():
    stations = hs.benguela_stations(160, [2009, 2010], latitudes=(-35, -30))
    shared = {"model": "depth", "grid": hs.sea_grid(stations, cell_km=90)}
    by_length = shared | {"classes": [10, 25, 45, 90]}
    hauls, truth = hs.simulate_hauls(stations, **by_length, presence=0.9)
    whole_catches = hs.simulate_hauls(stations, **shared, presence=0.5)[0]
    return {
        "depth_geopop": hs.fit_geopop(hauls, **by_length, knots=10),
        "depth_geopop_truth": truth,
        "whole_catch_geopop": hs.fit_geopop(whole_catches, **shared, knots=10),
    }


def projected(source):
    """Under all its own procedures and trials."""
    if source.hakesim_result == "fit":
        has_trials = "[trials" in source.inputs.sel(input_file="scenario.toml").item()
    else:
        has_trials = "[trials" in source.management.item()
    return hs.project(source, trials=has_trials)


def samples():
    makers = [with_a_posterior, by_age, assessed, with_tags, with_discards, from_ss3]
    found = {name: hs.fit(make()) for name, make in zip(FITS, makers, strict=True)}
    found["fitted_model"] = hs.operating_model(found["age_fit"], seed=2)
    found["own_model"] = own_model()
    found["reference_points"] = hs.reference_points(found["fitted_model"])
    return found | {name: projected(found[source]) for name, source in RUNS.items()} | of_hauls()


def figures(name, result):
    """What a result gives when it is used, by use."""
    if name in RUNS:
        by_region = "regional_spawning_biomass" in result
        return {"scores": hs.performance(result, by_region=by_region)}
    if name in FIELDS:
        return {"index": hs.abundance_index(result)}
    runs = hs.project(result, {"effort": hs.constant_effort(0.9)}, years=3, replicates=4, seed=3)
    found = {"projected": runs[["spawning_biomass", "catch", "msy"]]}
    if name in MODELS:
        found["stepped"] = hs.advance(result, catch=4)[["numbers", "past_catch", "past_index"]]
    return found | {"points": hs.reference_points(result)}


def store(results, folder):
    for name, result in results.items():
        for ending in ("zarr", "nc"):
            hs.save(result, folder / f"{name}.{ending}")
    for name in FITS:
        hs.load_scenario(results[name]).write(folder / f"{name}_scenario")
    for name in [*FITS, *MODELS, *RUNS, *FIELDS]:
        plain = {
            use: each.reset_coords(drop=True).drop_attrs().to_dict()
            for use, each in figures(name, results[name]).items()
        }
        (folder / f"{name}_figures.json").write_text(json.dumps(plain))


def stored_figures(folder, name):
    plain = json.loads((folder / f"{name}_figures.json").read_text())
    return {use: xr.Dataset.from_dict(each) for use, each in plain.items()}


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "tests"))
    release = ".".join(hs.__version__.split(".")[:2])
    archive = Path(__file__).with_name(f"format-{FORMAT}-version-{release}.tar.xz")
    if archive.exists():
        sys.exit(f"{archive.name} exists. Delete it only if that version is not yet released.")
    warnings.simplefilter("ignore", hs.ResultWarning)
    with tempfile.TemporaryDirectory() as scratch:
        store(samples(), Path(scratch))
        shutil.make_archive(str(archive).removesuffix(".tar.xz"), "xztar", scratch)
