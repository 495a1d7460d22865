"""Time and memory at the usual size and at ten times that, each in a process of its own.

python tests/benchmarks/scaling.py [NAME ...]
"""

import json
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_process

import hakesim as hs

sys.path.insert(0, str(Path(__file__).parents[1]))
import toy


def projection(folder, changes=None, **size):
    fit = hs.fit(toy.scenario(changes))
    size = {"replicates": 5000, "years": 25, "chunk_size": 500, "workers": 1} | size
    hs.project(fit, replicates=2)
    return lambda: hs.project(fit, **size, out=f"{folder}/runs.zarr")


def regions(folder, times):
    count = 9 * times
    mixing = (0.5 * np.eye(count) + 0.5 / count).tolist()
    movement = {
        "recruits": {"shares": [1 / count] * count},
        "groups": {"all": {"first_age": 0, "matrix": mixing}},
    }
    names = [f"region_{number}" for number in range(count)]
    return projection(
        folder,
        {"model.regions": names, f"{toy.COD}.movement": movement},
        replicates=1000,
        chunk_size=250,
    )


def geopop(hauls, cell_km):
    stations, classes = hs.benguela_stations(hauls, range(2000, 2003)), range(5, 35, 2)
    grid = hs.sea_grid(stations, cell_km=cell_km, reach_km=100)
    found = hs.simulate_hauls(stations, classes=classes, grid=grid)[0]
    print(grid.sizes["cell"], "cells", file=sys.stderr)
    return lambda: hs.fit_geopop(found, classes=classes, grid=grid)


def reading(folder, times):
    count = 6000 * times
    hauls = hs.benguela_stations(count, range(2000, 2014)).drop_dims("length")
    hauls.to_dataframe().rename(columns={"depth": "depth_m", "effort": "swept_area_km2"}).to_csv(
        f"{folder}/hauls.csv"
    )
    for part in np.array_split(hauls.haul.values, 10 * times):
        rows = pd.MultiIndex.from_product(
            [part, range(20, 50)], names=["haul", "length_cm"]
        ).to_frame(index=False)
        rows = rows.assign(
            species="cod", count=np.random.default_rng(1).gamma(1, 20, len(rows)).round(1)
        )
        rows.to_csv(
            path := Path(folder) / "lengths.csv", mode="a", header=not path.exists(), index=False
        )
    return lambda: hs.read_hauls(f"{folder}/hauls.csv", path, species="cod")


WORK = {
    "replicates": lambda folder, times: projection(folder, replicates=20_000 * times),
    "years": lambda folder, times: projection(folder, years=25 * times),
    "regions": regions,
    "hauls": lambda folder, times: geopop(600 * times, 100),
    "cells": lambda folder, times: geopop(600, 100 if times == 1 else 27),
    "rows": reading,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        warnings.simplefilter("ignore")
        with tempfile.TemporaryDirectory() as folder:
            call = WORK[sys.argv[2]](folder, int(sys.argv[3]))
            start = time.perf_counter()
            call()
            print(json.dumps([time.perf_counter() - start, resource.getrusage(0).ru_maxrss / 1e6]))
    else:
        for name in sys.argv[1:] or WORK:
            runs = [
                in_process([sys.executable, __file__, "--one", name, n])[2] for n in ("1", "10")
            ]
            (usual, memory), (larger, more) = map(json.loads, runs)
            print(
                f"{name}: {usual:.1f} to {larger:.1f} s, {larger / usual:.1f} times; "
                f"{memory:.2f} to {more:.2f} GB, {more / memory:.1f} times",
                flush=True,
            )
