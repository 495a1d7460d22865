"""A made-up stock in five regions across 180°, each with its own index of numbers."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from toy import inputs, remembered

import hakesim as hs

YEARS, AGES = np.arange(2001, 2021), np.arange(2, 9)
REGIONS = ["bs", "ai", "wgoa", "cgoa", "egoa"]
INDICES = [f"line_{region}" for region in REGIONS]
FISH = "species.fish"
MAPS = Path(__file__).parents[1] / "examples" / "sablefish"
RECRUITS = np.array([0.2, 0.1, 0.15, 0.35, 0.2])
MASS = 0.3 * AGES**1.2 * np.linspace(1.02, 0.98, len(YEARS))[:, None]
MATURITY = np.array([0.1, 0.4, 0.8, 1, 1, 1, 1])
# Each fleet's yearly catch in each region, in kt. The second region is fished far too hard.
CATCHES = {"fixed": [0.3, 1.2, 0.4, 1.0, 0.6], "trawl": [0.3, 0.15, 0.1, 0.2, 0.05]}


def matrix(leaving):
    moves = leaving * (np.eye(5, k=1) + 0.5 * np.eye(5, k=-1))
    return (moves + np.diag(1 - moves.sum(1))).tolist()


def document():
    curve = {"form": "beverton_holt", "steepness": 0.8, "sd": 0.4}
    groups = {
        "young": {"first_age": 2, "matrix": matrix(0.1)},
        "middle": {"first_age": 4, "matrix": matrix(0.06)},
        "old": {"first_age": 7, "matrix": matrix(0.04)},
    }
    survey = {"month": 7, "measures": "numbers", "sd": 0.15, "q": "parameters.q"}
    return {
        "title": "Five made-up regions",
        "model": {
            "first_year": 2001,
            "last_year": 2020,
            "first_age": 2,
            "max_age": 8,
            "fishing": "continuous",
            "regions": REGIONS,
            "region_sets": {"west": REGIONS[:2], "gulf": REGIONS[2:]},
            "unfished_biology": [2001, 2005],
            "future_biology": [2018, 2020],
        },
        "data": {"simulated": True} | {name: f"{name}.csv" for name in tables()},
        "geography": {"shapes": str(MAPS / "regions.geojson")},
        "parameters": {"q": 2.0},
        "species": {
            "fish": {
                "maturity": MATURITY.tolist(),
                "mortality": 0.15,
                "recruitment": curve | {"unfished_spawning_biomass": 100},
                "movement": {"recruits": {"shares": RECRUITS.tolist()}, "groups": groups},
            }
        },
        "fleets": {
            name: {"selectivity": {"fish": {"form": "logistic", "age_50": age, "width_95": 1.5}}}
            for name, age in {"fixed": 4.0, "trawl": 2.5}.items()
        },
        "indices": {
            name: survey | {"regions": [region], "every": 2 if region in REGIONS[:2] else 1}
            for name, region in zip(INDICES, REGIONS, strict=True)
        },
        "projection": {
            "years": 6,
            "replicates": 4,
            "allocation_years": 3,
            "species_split": "fished_ratio",
            "indices": INDICES,
            "lags": {"catch": 1, "survey": 1},
            "limit": {"fraction": 0.3, "of": "unfished_spawning_biomass"},
        },
    }


def tables():
    rng = np.random.default_rng(8)
    mass = pd.DataFrame(MASS, pd.Index(YEARS, name="year"), pd.Index(AGES, name="age"))
    held = [YEARS[YEARS % 2 == 1], YEARS[YEARS % 2 == 0], YEARS, YEARS, YEARS]
    return {
        "mass": mass.stack().rename("mass_kg").reset_index(),
        "catch": pd.concat(
            pd.DataFrame({"year": YEARS, "fleet": fleet, "region": region, "catch_kt": catch})
            for fleet, catches in CATCHES.items()
            for region, catch in zip(REGIONS, catches, strict=True)
        ),
        "indices": pd.concat(
            pd.DataFrame({"year": years, "series": name}).assign(
                value=70 * share * rng.lognormal(0, 0.15, len(years))
            )
            for name, years, share in zip(INDICES, held, RECRUITS, strict=True)
        ),
    }


def load(changes=None, **data):
    with tempfile.TemporaryDirectory() as folder:
        for name, table in (tables() | data).items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        (Path(folder) / "scenario.toml").write_text(tomlkit.dumps(document()))
        return hs.load_scenario(folder, changes=changes, name="five")


scenario = remembered(load)
ESTIMATED = {
    f"{FISH}.recruitment.unfished_spawning_biomass": {"value": 100, "estimate": True},
    f"{FISH}.movement.groups.middle": {"estimate": True, "prior_sd": 0.3},
}


def fitted():
    """A fit to indices simulated from the stated values."""
    return hs.fit(hs.simulate(scenario(ESTIMATED), seed=1).scenario)


def stated_fit():
    """A fit that estimates nothing. It is made with a pulse, which compiles sooner."""
    return restated(hs.fit(scenario({"model.fishing": "pulse"})), {"model.fishing": "continuous"})


def restated(fit, changes=None, **data):
    """Such a fit, to be projected under other settings."""
    return fit.assign(inputs=inputs(hs.load_scenario(fit, changes=changes, data=data or None)))
