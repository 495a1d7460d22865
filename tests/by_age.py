"""A made-up stock that is stated by age, and a second implementation of it in plain loops."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from scipy.optimize import fsolve
from toy import remembered

import hakesim as hs

YEARS, AGES = np.arange(2001, 2021), np.arange(2, 9)
FISH = "species.fish"
K, STEEPNESS, SD = 120.0, 0.75, 0.4
_rng = np.random.default_rng(5)
MASS = 0.05 * AGES**1.9 * np.exp(0.1 * _rng.standard_normal((len(YEARS), 1)))
CATCH_MASS, LINE_MASS = MASS * 1.2, MASS * 1.5
MATURITY = np.array([0.1, 0.4, 0.8, 1, 1, 1, 1])
MORTALITY = (0.2 + 0.4 / AGES) * np.linspace(0.9, 1.2, len(YEARS))[:, None]
RESIDUALS = dict(zip(range(1997, 2021), (SD * _rng.standard_normal(24)).tolist(), strict=True))
RAMP = {1996: 0, 2004: 0.9, 2016: 0.9, 2021: 0}
TRAWL_KT = np.interp(YEARS, [2001, 2010, 2020], [3, 9, 4])
LINE_MILLIONS = np.linspace(0.2, 0.6, len(YEARS))
LINE = np.array([0, 0.1, 0.5, 1, 1, 0.8, 0.8])


def trawl_selectivity(year):
    return 1 / (1 + 19 ** (-(AGES - (3.2 if year < 2012 else 4.0)) / 1.5))


def document(fishing):
    trawl = {"form": "logistic", "age_50": 3.2, "width_95": 1.5}
    line = {"form": "free", "at_age": {"3": 0.1, "4": 0.5, "5": 1, "7": 0.8}}
    residuals = {"first_year": 1997, "estimate": False}
    residuals |= {"values": _text(RESIDUALS), "bias_ramp": _text(RAMP)}
    curve = {"form": "beverton_holt", "unfished_spawning_biomass": K, "steepness": STEEPNESS}
    return {
        "model": {
            "first_year": 2001,
            "last_year": 2020,
            "first_age": 2,
            "max_age": 8,
            "fishing": fishing,
            "unfished_biology": [2001, 2005],
            "future_biology": [2018, 2020],
        },
        "data": {"simulated": True} | {name: f"{name}.csv" for name in tables()},
        "species": {
            "fish": {
                "maturity": MATURITY.tolist(),
                "recruitment": curve | {"sd": SD, "residuals": residuals},
            }
        },
        "fleets": {
            "trawl": {
                "selectivity": {
                    "fish": trawl | {"periods": {"late": {"first_year": 2012, "age_50": 4.0}}}
                }
            },
            "line": {"selectivity": {"fish": line}},
        },
        "indices": {
            "rate": {"fleet": "trawl", "minimum_sd": 0.05, "weight": 0.5},
            "acoustic": {"month": 8, "extra_sd": 0.1, "q": 0.8, "q_changes": {"2015": 1.5}},
            "young": {"month": 3, "measures": "numbers", "ages": [2, 3], "sd": 0.3},
            "eggs": {"month": 1, "measures": "spawning_biomass", "additional_variance": 0.02},
        },
        "projection": {
            "years": 6,
            "replicates": 5,
            "allocation_years": 2,
            "indices": ["rate", "acoustic", "young"],
            "cpue_autocorrelation": False,
            "lags": {"catch": 1, "cpue": 3, "survey": 1},
            "limit": {"fraction": 0.2, "of": "unfished_spawning_biomass"},
        },
    }


def _text(by_year):
    return {str(year): value for year, value in by_year.items()}


def long(values, name, **labels):
    frame = pd.DataFrame(values, pd.Index(YEARS, name="year"), pd.Index(AGES, name="age"))
    return frame.stack().rename(name).reset_index().assign(**labels)


def tables():
    rng = np.random.default_rng(6)
    trend = np.interp(YEARS, [2001, 2012, 2020], [100, 60, 70])
    return {
        "mass": long(1000 * MASS, "mass_g"),
        "mid_year_mass": pd.concat(
            [long(CATCH_MASS, "mass_kg", source=""), long(LINE_MASS, "mass_kg", source="line")]
        ),
        "mortality": pd.DataFrame(MORTALITY, columns=AGES).assign(year=YEARS),
        "catch": pd.DataFrame({"year": YEARS, "fleet": "trawl", "catch_kt": TRAWL_KT}),
        "catch_numbers": pd.DataFrame(
            {"year": YEARS, "fleet": "line", "catch_thousands": 1000 * LINE_MILLIONS}
        ),
        "indices": pd.concat(
            pd.DataFrame(
                {
                    "year": YEARS,
                    "series": name,
                    "value": trend * rng.lognormal(0, 0.1, 20),
                    "cv": cv,
                }
            )
            for name, cv in {"rate": np.nan, "acoustic": 0.15, "young": np.nan, "eggs": 0.2}.items()
        ),
    }


def load(changes=None, fishing="continuous", **data):
    with tempfile.TemporaryDirectory() as folder:
        for name, table in (tables() | data).items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        (Path(folder) / "scenario.toml").write_text(tomlkit.dumps(document(fishing)))
        more = {name: table for name, table in data.items() if name not in tables()}
        return hs.load_scenario(folder, changes=changes, data=more, name="by-age")


scenario = remembered(load)


def per_recruit(mortality):
    numbers = np.exp(-np.r_[0, np.cumsum(mortality[:-1])])
    numbers[-1] /= 1 - np.exp(-mortality[-1])
    return numbers


def recruits_from(spawners):
    """Beverton-Holt as α B / (β + B)."""
    r0 = K / (per_recruit(MORTALITY[:5].mean(0)) * MASS[:5].mean(0) * MATURITY).sum()
    return 4 * STEEPNESS * r0 * spawners / (K * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * spawners)


def _multiplier(year):
    if year not in RESIDUALS:
        return 1.0
    return np.exp(RESIDUALS[year] - np.interp(year, [*RAMP], [*RAMP.values()]) * SD**2 / 2)


def fish_a_year(numbers, mortality, selectivity, measures, catches, fishing):
    """Each fleet's numbers caught; those alive after any part of the year; the mean alive."""
    if fishing == "pulse":
        middle = numbers * np.exp(-mortality / 2)
        rates = catches / (measures * selectivity * middle).sum(1)
        fished = rates @ selectivity

        def alive(time):
            return numbers * np.exp(-mortality * time) * (1 - fished * time)

        return rates[:, None] * selectivity * middle, alive, alive(0.5)

    def caught(rates):
        total = mortality + rates @ selectivity
        return rates[:, None] * selectivity / total * numbers * (1 - np.exp(-total))

    rates = fsolve(lambda f: (caught(f) * measures).sum(1) - catches, 0 * catches + 0.1, xtol=1e-12)
    total = mortality + rates @ selectivity
    return (
        caught(rates),
        lambda t: numbers * np.exp(-total * t),
        numbers * -np.expm1(-total) / total,
    )


def history(fishing):
    """Each quantity by year, and the survivors."""
    numbers = recruits_from(K) * per_recruit(MORTALITY[:5].mean(0))
    numbers *= [_multiplier(2001 - older) for older in range(len(AGES))]
    spawners, years = {1999: K, 2000: K}, []
    for y, year in enumerate(YEARS):
        numbers[0] = recruits_from(spawners[year - 2]) * _multiplier(year)
        spawners[year] = numbers @ (MASS[y] * MATURITY)
        selectivity = np.array([trawl_selectivity(year), LINE])
        caught, alive, mean = fish_a_year(
            numbers,
            MORTALITY[y],
            selectivity,
            np.array([CATCH_MASS[y], np.ones(len(AGES))]),
            np.array([TRAWL_KT[y], LINE_MILLIONS[y]]),
            fishing,
        )
        years.append(
            {
                "numbers": numbers,
                "spawners": spawners[year],
                "line_kt": caught[1] @ LINE_MASS[y],
                "trawl_ages": selectivity[0] * mean,
                "rate": (selectivity[0] * mean) @ CATCH_MASS[y],
                "acoustic": alive(8 / 12) @ CATCH_MASS[y] * (1.5 if year >= 2015 else 1),
                "young": alive(0.25)[:2].sum(),
                "eggs": alive(1 / 12) @ (MASS[y] * MATURITY),
            }
        )
        left = alive(1.0)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    return {name: np.array([each[name] for each in years]) for name in years[0]}, numbers
