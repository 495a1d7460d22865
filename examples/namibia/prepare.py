"""Write the Namibian hake scenario and its tables: python prepare.py SOURCE DIR

SOURCE is the folder that holds namhakdata26.dat. DIR must be new or empty.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

DATA_FILE = "namhakdata26.dat"
YEARS, AGES = np.arange(1964, 2027), np.arange(9)
CPUE = ["icseaf_13_14", "icseaf_15", "glm", "spanish_winter", "spanish_summer", "seven_vessel"]
END_MARK = 12345


def read_blocks(path):
    """The file is one stream of numbers, in blocks of known size. Zero stands for no data."""
    lines = (line.partition("#")[0] for line in path.read_text(encoding="latin-1").splitlines())
    numbers = np.array(" ".join(lines).split(), dtype=float)
    widths = {"mass": 10, "mid_year_mass": 10, "catch": 1, "trawl": 11, "cpue": 7, "survey": 5}
    widths |= {"summer": 11, "winter": 11}
    ends = np.cumsum(list(widths.values())) * len(YEARS)
    if len(numbers) <= ends[-1] or numbers[-1] != END_MARK:
        sys.exit(f"{path}: is not laid out as the 2026 file is.")
    parts = (part.reshape(len(YEARS), -1) for part in np.split(numbers, ends)[:-1])
    blocks = dict(zip(widths, parts, strict=True))
    for name, block in blocks.items():
        if name != "catch" and (block[:, int(widths[name] == 11)] != YEARS).any():
            sys.exit(f"{path}: the years of the block '{name}' are not 1964-2026.")
    return blocks


def by_age(values, name):
    frame = pd.DataFrame(values, pd.Index(YEARS, name="year"), pd.Index(AGES, name="age"))
    return frame.stack().rename(name).reset_index()


def read_tables(source):
    path = Path(source) / DATA_FILE
    if not path.is_file():
        sys.exit(f"{path}: not found. README.md says where to get it.")
    blocks = read_blocks(path)
    cpue, survey = blocks["cpue"][:, 1:].T, blocks["survey"][:, 1:].T
    series = {name: {"value": values} for name, values in zip(CPUE, cpue, strict=True)}
    del series["seven_vessel"]  # the assessment gives it no weight
    series["summer"] = {"value": survey[0], "cv": survey[1]}
    series["winter"] = {"value": survey[2], "cv": survey[3]}
    indices = pd.concat(pd.DataFrame({"year": YEARS, "series": n} | s) for n, s in series.items())
    ages = pd.concat(
        by_age(blocks[name][:, 2:], "proportion").assign(source=name)
        for name in ("trawl", "summer", "winter")
    ).reset_index(drop=True)
    totals = ages.groupby(["source", "year"]).proportion.transform("sum")
    return {
        "mass": by_age(blocks["mass"][:, 1:], "mass_g"),
        "mid_year_mass": by_age(blocks["mid_year_mass"][:, 1:], "mid_year_mass_g"),
        "catch": pd.DataFrame({"year": YEARS, "catch_kt": blocks["catch"][:, 0]}),
        "indices": indices[indices.value > 0],
        "ages": ages.assign(proportion=ages.proportion / totals)[totals > 0],
    }


def write(folder, tables, scenarios):
    folder = Path(folder)
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder}: is not empty. Choose another.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    for scenario in scenarios:
        shutil.copy(scenario, folder)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    write(sys.argv[2], read_tables(sys.argv[1]), Path(__file__).parent.glob("*.toml"))
