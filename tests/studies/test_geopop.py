"""The figures of docs/geopop.md. Run with `pytest -m slow -s tests/studies/test_geopop.py`."""

import resource
import time

import numpy as np
import pytest
import real_surveys as real

import hakesim as hs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")]
FIELD = ["time_range", "size_range", "space_range", "field_variance", "nugget_variance"]


def test_the_papers_size():
    classes = range(5, 100, 2)
    stations = hs.benguela_stations(6343, range(1998, 2012))
    grid = hs.sea_grid(stations, cell_km=45.4)
    hauls, truth = hs.simulate_hauls(stations, classes=classes, grid=grid)
    start = time.perf_counter()
    fit = hs.fit_geopop(hauls, classes=classes, grid=grid)
    seconds, peak = time.perf_counter() - start, resource.getrusage(0).ru_maxrss / 1e6
    print(f"\n{fit.abundance.shape}: {seconds:.0f} s, {peak:.1f} GB")
    table = hs.laplace_bias(fit).assign(truth=truth.estimate, estimate=fit.estimate, se=fit.se)
    table["raw_z"] = (fit.estimate - truth.estimate) / fit.se
    table["corrected_z"] = (table.corrected - truth.estimate) / fit.se
    print(table.to_dataframe().round(3).to_string(), f"{time.perf_counter() - start:.0f} s in all")
    assert fit.converged and fit.abundance.shape == (14, 47, 278)
    assert (abs(table.corrected_z.sel(parameter=FIELD)) < 3).all()


def test_intervals_cover_the_truth_in_small_surveys():
    classes, fixed = range(5, 70, 8), {"selection_range": 1.414, "selection_length": 8.372}
    stations = hs.benguela_stations(600, [2001, 2002, 2004], latitudes=(-37, -28))
    shared = {"classes": classes, "grid": hs.sea_grid(stations, cell_km=80)}
    values = {"field_variance": 6, "nugget_variance": 2, "time_range": 5, "space_range": 250}
    parameters, indices = [], []
    for seed in range(1, 41):
        hauls, truth = hs.simulate_hauls(
            stations, **shared, parameters=values, presence=0.9, seed=seed
        )
        fit = hs.fit_geopop(hauls, **shared, fixed=fixed)
        errors = np.log(fit.estimate / truth.estimate) * fit.estimate / fit.se
        parameters.append(errors.sel(parameter=FIELD))
        index = hs.abundance_index(fit)
        indices.append(np.log(index["median"] / hs.abundance_index(truth)["index"]) / index.log_se)
    covered = [np.mean(np.abs(each) < 1.96) for each in (parameters, indices)]
    print(f"\ncoverage: parameters {covered[0]:.0%}, indices {covered[1]:.0%}")
    print(f"mean error of the index: {np.mean(indices):.2f} se")
    assert min(covered) > 0.8


def compared(hauls, classes, cell_km, strata):
    fit = hs.fit_geopop(hauls, classes=classes, grid=hs.sea_grid(hauls, cell_km=cell_km))
    scores = hs.cross_validate(fit, strata=strata)
    print(f"\n{fit.species}, {fit.sizes['cell']} cells of {cell_km} km")
    print(fit[["estimate", "se"]].to_dataframe().round(3))
    print(scores[["ratio", "ratio_se"]].to_dataframe().round(3))
    assert fit.converged
    return scores


@real.needs_data
@pytest.mark.parametrize("cell_km", [50, 15])
@pytest.mark.parametrize("species", ["paradoxus", "capensis"])
def test_west_coast_hake(species, cell_km):
    compared(real.hake(species), real.HAKE_CLASSES, cell_km, real.HAKE_STRATA)


@real.needs_data
def test_baltic_cod():
    assert compared(real.baltic_cod(), range(4, 82, 2), 25, [20, 40, 60, 80]).ratio[0] < 1
