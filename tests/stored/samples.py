"""A small simulated result of every kind. `python tests/stored/samples.py` stores a new format's.

Those of a released format are never rewritten: every later release must open them.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hakesim as hs
from hakesim.io.stores.results import FORMAT

CLASSES = range(5, 50, 9)
MANAGED = {
    "countries.home": {"fleets": ["trawl", "net"], "surveys": ["spring"]},
    "countries.away": {"fleets": ["line"]},
    "trials.poor": {"recruitment_factor": 0.5},
    "projection": {"years": 2, "replicates": 3},
}


def of_stocks():
    import toy

    scenario = toy.scenario(toy.ESTIMATED | MANAGED)
    fit = hs.fit(scenario)
    levels = {"low": {f"{toy.COD}.mortality.old": 0.25}, "high": {"weight": 2}}
    fits = hs.fit(hs.load_scenario(scenario, changes={"factors.mortality": levels}))
    spatial = hs.simulate(
        toy.scenario(toy.SPATIAL | toy.SAMPLED | MANAGED), seed=1, process_error=False
    )
    sampled = hs.fit(spatial.scenario)
    return {
        "fit": hs.diagnose(fit, jitters=1, peels=1, profiles=[], self_tests=0),
        "spatial_fit": sampled,
        "truth": spatial.truth,
        "reference_set": fits,
        "mse": hs.project({"a": fit, "b": sampled}, trials=True, keep_numbers=True),
        "tuning": hs.tune(fits, hs.constant_catch, between=(0, 40), target=1.2),
    }


def of_hauls():
    stations = hs.benguela_stations(80, [2001, 2002], latitudes=(-34, -30))
    shared = {"classes": CLASSES, "grid": hs.sea_grid(stations, cell_km=120)}
    values = {"field_variance": 2, "nugget_variance": 1}
    hauls, truth = hs.simulate_hauls(stations, **shared, parameters=values, presence=0.95)
    fixed = {
        "selection_length": 8,
        "selection_range": 1.4,
        "growth_rate": 8,
        "spectrum_variance": 0.03,
    }
    pairs = hauls.assign_coords(
        gear=("haul", np.resize(np.array(["old", "new"], object), 80)),
        pair=("haul", (np.arange(80) // 2).astype(str).astype(object)),
    )
    return {
        "geopop": hs.fit_geopop(hauls, **shared, fixed=fixed),
        "geopop_truth": truth,
        "field": hs.read_field(truth, cell_km=120),
        "intercalibration": hs.intercalibrate(pairs, reference="old", gear="new", classes=CLASSES),
    }


def samples():
    with warnings.catch_warnings(action="ignore", category=hs.ResultWarning):
        return of_stocks() | of_hauls()


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    with tempfile.TemporaryDirectory() as folder:
        for name, result in (found := samples()).items():
            for ending in ("zarr", "nc"):
                hs.save(result, f"{folder}/{name}.{ending}")
        hs.load_scenario(found["spatial_fit"]).write(f"{folder}/scenario")
        archive = Path(__file__).with_name(f"format-{FORMAT}")
        if archive.with_suffix(".tar.xz").exists():
            sys.exit(f"Format {FORMAT} has its samples already.")
        shutil.make_archive(str(archive), "xztar", folder)
