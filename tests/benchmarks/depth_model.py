"""How the depth model's time grows with hauls and with cells, on simulated whole catches."""

import time
import warnings

import numpy as np
import pandas as pd

import hakesim as hs


def cells(stations, count):
    """Scattered about the stations, at their depths."""
    random = np.random.default_rng(1)
    near = stations.isel(haul=random.integers(stations.sizes["haul"], size=count))
    places = {n: near[n].values + random.normal(0, 0.03, count) for n in ("latitude", "longitude")}
    return hs.read_grid(pd.DataFrame(places).assign(depth_m=near.depth.values, area_km2=1))


def seconds(hauls, years, count):
    stations = hs.benguela_stations(hauls, range(2000, 2000 + years), latitudes=(-36, -28))
    found = hs.simulate_hauls(stations, model="depth", grid=cells(stations, 100))[0]
    grid, start = cells(stations, count), time.perf_counter()
    fit = hs.fit_geopop(found, model="depth", grid=grid)
    hs.abundance_index(fit)
    assert fit.converged
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    base = seconds(1000, 3, 10_000)
    print(f"1,000 hauls in 3 years, on 10,000 cells: {base:.1f} s")
    for what, size in (("hauls", (10_000, 3, 10_000)), ("cells", (1000, 3, 100_000))):
        print(f"ten times the {what}: {seconds(*size) / base:.1f} times as long")
    print(f"ten times the hauls and years: {seconds(10_000, 30, 10_000) / base:.1f} times as long")
