"""A small made-up stock. No two of its dimensions have the same size."""

import pickle
import tempfile
from functools import cache, wraps
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.scenario.inputs import stored_inputs
from hakesim.scenario.loading import load_inputs

YEARS = np.arange(1991, 2016)
COD = "species.cod"
REGIONS = ["north", "middle", "south", "deep"]
MIXING = [[0.6, 0.3, 0.1, 0], [0.2, 0.5, 0.2, 0.1], [0, 0.3, 0.3, 0.4], [0.1, 0, 0.2, 0.7]]
SPATIAL = {
    "model.regions": REGIONS,
    f"{COD}.movement": {
        "recruits": {"shares": [0.7, 0.3, 0, 0]},
        "groups": {
            "young": {"first_age": 0, "matrix": MIXING},
            "old": {"first_age": 3, "matrix": MIXING[::-1]},
        },
    },
}


def growth(length):
    return {
        "reference_age": 4,
        "reference_length": length,
        "rate": 0.2,
        "age_at_zero_length": -0.5,
        "cv": 0.12,
        "mass_coefficient": 0.01,
        "mass_exponent": 3,
    }


def document():
    dome = {"form": "double_normal", "left_sd": 8, "right_sd": 30, "peak": 40}
    return {
        "title": "Toy stock",
        "model": {
            "first_year": int(YEARS[0]),
            "last_year": int(YEARS[-1]),
            "max_age": 8,
            "sexes": ["female", "male"],
            "spawning_sex": "female",
            "lengths": {"first": 5, "last": 100, "step": 5, "distribution": "normal"},
        },
        "data": {
            "simulated": True,
            "catch": "catch.csv",
            "cpue": "cpue.csv",
            "survey": "survey.csv",
        },
        "species": {
            "cod": {
                "growth": {"female": growth(50), "male": growth(45)},
                "maturity": {"length_50": 40, "width": 5},
                "mortality": {"form": "hyperbolic", "ages": [1, 4], "young": 0.5, "old": 0.3},
                "recruitment": {
                    "form": "beverton_holt",
                    "unfished_spawning_biomass": 100,
                    "steepness": 0.7,
                    "sd": 0.4,
                },
                "surveys": {"additional_variance": 0.01},
            }
        },
        "fleets": {
            "trawl": {"selectivity": {"cod": dome}, "cpue": {"minimum_sd": 0.1}},
            "line": {"selectivity": {"cod": {"form": "logistic", "length_50": 50, "width": 4}}},
            "net": {"selectivity": {"cod": dome | {"peak": 55}}},
        },
        "surveys": {"spring": {"month": 3, "selectivity": {"cod": dome | {"peak": 20}}}},
        "projection": {
            "years": 6,
            "replicates": 7,
            "allocation_years": 2,
            "species_split": "fished_ratio",
            "surveys": ["spring"],
            "cpue_autocorrelation": False,
            "lags": {"catch": 2, "cpue": 3, "survey": 1},
            "limit": {"fraction": 0.3, "of": "unfished_spawning_biomass"},
        },
        "procedures": {"steady": {"rule": "constant_catch", "tac": 12}},
    }


def tables(catch_scale=1.0):
    rng = np.random.default_rng(3)
    total = catch_scale * np.interp(YEARS, [1991, 2003, 2008, 2015], [4, 26, 10, 10])
    trend = np.interp(YEARS, [1991, 2006, 2015], [1, 0.45, 0.7])
    common = {"year": YEARS, "species": "cod"}
    shares = {"trawl": 0.6, "line": 0.3, "net": 0.1}
    noisy = trend * np.exp(0.1 * rng.standard_normal((2, len(YEARS))))
    return {
        "catch": pd.concat(
            pd.DataFrame(common | {"fleet": fleet, "catch_kt": share * total})
            for fleet, share in shares.items()
        ),
        "cpue": pd.DataFrame(common | {"fleet": "trawl", "cpue": 5 * noisy[0]}),
        "survey": pd.DataFrame(
            common | {"survey": "spring", "biomass_kt": 90 * noisy[1], "se_kt": 9 * noisy[1]}
        ),
    }


@cache
def _files():
    texts = {f"{name}.csv": table.to_csv(index=False) for name, table in tables().items()}
    return texts | {"scenario.toml": tomlkit.dumps(document())}


def write(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in _files().items():
        (Path(folder) / name).write_text(text, newline="")
    return Path(folder)


def remembered(make):
    """Reading tables takes time, and a scenario cannot be changed, so tests can share it."""
    made = {}

    @wraps(make)
    def recall(*given, **named):
        if (key := pickle.dumps((given, named))) not in made:
            made[key] = make(*given, **named)
        return made[key]

    return recall


def scenario(changes=None, **data):
    """With `data` it is always read anew, so that its warnings come again."""
    return _load(changes, data) if data else _load_once(changes or None, None)


def _load(changes, data):
    with tempfile.TemporaryDirectory() as folder:
        return hs.load_scenario(write(Path(folder) / "toy"), changes=changes, data=data)


_load_once = remembered(_load)


def inputs(loaded):
    """A result's `inputs`. Another scenario's in their place project a fit under other settings."""
    return stored_inputs(load_inputs(loaded)).inputs


def evaluate(loaded):
    """The assessment, and its Numba evaluation at the stated values."""
    assessment, _ = build_assessment(load_inputs(loaded))
    return assessment, assessment.evaluate(assessment.start[None])


ESTIMATED = {
    f"{COD}.recruitment.unfished_spawning_biomass": {"value": 300, "estimate": True},
    f"{COD}.recruitment.steepness": {
        "estimate": True,
        "bounds": [0.25, 0.95],
        "prior": {"mean": 0.7, "sd": 0.1},
    },
    f"{COD}.recruitment.residuals": {"first_year": 2005},
}

SAMPLED = {
    "data": {
        kind: f"{kind}.csv" for kind in ("lengths", "ages", "age_length_keys", "ageing_error")
    },
    "data.optional": ["lengths", "ages", "age_length_keys", "ageing_error"],
    "lengths": {"likelihood": "multinomial", "step": 10, "minus": 15, "plus": 75},
    "lengths.sources.spring.juvenile_below": 25,
    "ages": {"likelihood": "sqrt", "minus": 1, "plus": 6},
    "age_length_keys": {"weight": 0.5},
    "simulation": {
        "lengths": [
            {"source": "trawl", "by_species": False, "sample_size": 300},
            {"source": "spring", "by_sex": True, "years": [[2001, 2015]], "sample_size": 300},
        ],
        "ages": [{"source": "line", "years": [[2005, 2010]], "sample_size": 200}],
        "age_length_keys": [
            {"source": "spring", "years": [[2010, 2011]], "lengths": [20, 60], "reader": "ann"},
            {"source": "trawl", "years": [[2012, 2012]], "lengths": [30, 60], "by_sex": False},
        ],
        "readers": {"ann": {"cv": 0.15}},
    },
}


@remembered
def sampled(changes=None, seed=1):
    """The toy stock with simulated lengths, ages and keys."""
    return hs.simulate(scenario(SAMPLED | (changes or {})), seed=seed, process_error=False).scenario


DIFFUSING = {
    "model.regions": REGIONS,
    "geography": {
        "regions": {
            name: {"depths": depths}
            for name, depths in zip(
                REGIONS, [(0, 100), (100, 200), (200, 300), (300, 500)], strict=True
            )
        },
        "links": {"across": list(pairwise(REGIONS))},
    },
    f"{COD}.movement": {
        "form": "diffusion",
        "recruits": {"shares": [0.7, 0.3, 0, 0]},
        "diffusion": {"across": 2},
        "depth_spread": 0.5,
        "groups": {
            "young": {"first_age": 0, "preferred_depth": 80, "absent": ["deep"]},
            "old": {"first_age": 3, "preferred_depth": 400},
        },
    },
}
