"""Write the Benguela scenarios and their tables: python prepare.py SOURCE DIR

SOURCE is the folder that holds namhakdata26.dat and capehakes25.csv. DIR must be new or empty.
"""

import runpy
import sys
from pathlib import Path

import pandas as pd

import hakesim as hs

HERE = Path(__file__).parent
NAMIBIA = runpy.run_path(str(HERE.parent / "namibia" / "prepare.py"))
OLDEST = 15


def north_capensis(masses):
    """One year's masses, with those of the plus group for every older age."""
    by_age = masses[masses.year == masses.year.max()].set_index("age").drop(columns="year")
    return by_age.reindex(range(OLDEST + 1)).ffill().reset_index().assign(species="capensis_north")


def read_tables(source):
    north, south = NAMIBIA["read_tables"](source), hs.load_scenario("reference-2016").tables
    south = {
        name: t.drop(columns=["fleet", "survey"], errors="ignore") for name, t in south.items()
    }
    survey = pd.read_csv(Path(source) / "capehakes25.csv")
    survey = survey.assign(series="summer_" + survey.strata, value=survey.biomass)
    catch = north["catch"].assign(species="pooled", gear="trawl", coast="namibia")
    latest = south["catch"].query("year == 2016")
    assumed = [latest.assign(year=year) for year in range(2017, 2026)]
    return south | {
        "catch": pd.concat([south["catch"], catch]),
        "catch-to-2025": pd.concat([south["catch"], *assumed, catch]),
        "indices": pd.concat([north["indices"], survey[["year", "series", "value", "cv"]]]),
        "ages": north["ages"].replace({"source": {"trawl": "namibia_trawl"}}),
        "mass": north_capensis(north["mass"]),
        "mid_year_mass": north_capensis(north["mid_year_mass"]),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    NAMIBIA["write"](sys.argv[2], read_tables(sys.argv[1]), HERE.glob("*.toml"))
