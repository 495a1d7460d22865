"""The depth model's figures in docs/validation.md. Run with `pytest -m slow -s`."""

import numpy as np
import pytest
import real_surveys as real

import hakesim as hs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")]


def scored(fit, strata, seeds=(1,), **settings):
    """The four ratios, and the total predicted over that observed."""
    each = [hs.cross_validate(fit, strata=strata, seed=seed, **settings) for seed in seeds]
    means = np.mean([[*scores.ratio, scores.total.loc["geopop"]] for scores in each], 0)
    print(f"\n{fit.species}, {fit.model} {settings}: {means.round(3)}")
    return means


def beside_design(fit, **settings):
    index = hs.abundance_index(fit, **settings)
    errors = real.errors_from_design(index)
    ratios = (index.expected_where_sampled / index.design).values.round(2)
    print(f"\n{fit.species}: over design-based {ratios}, in se {errors.round(1)}")
    assert fit.converged and (abs(errors) < 2).all()


@real.needs_data
@pytest.mark.parametrize("species", ["paradoxus", "capensis"])
def test_west_coast_hake(species):
    fit = hs.fit_geopop(real.hake(species), model="depth", classes=real.HAKE_CLASSES)
    beside_design(fit, strata=real.HAKE_STRATA)
    scores = scored(fit, real.HAKE_STRATA, (1, 2, 3))
    assert (scores < [0.87, 0.93, 1.0, 0.95, 1.15]).all() and scores[-1] > 0.85
    assert (scored(fit, real.HAKE_STRATA, block_km=50)[:2] < 1).all()


@real.needs_data
def test_on_baltic_cod_it_does_no_worse_than_the_papers_model():
    hauls, scores = real.baltic_cod(), {}
    for model in ("depth", "paper"):
        grid = hs.sea_grid(hauls, cell_km=25)
        fit = hs.fit_geopop(hauls, model=model, classes=range(4, 82, 2), grid=grid)
        scores[model] = scored(fit, [20, 40, 60, 80])
    assert (scores["depth"] < scores["paper"])[:4].all()


@real.needs_data
def test_pacific_cod():
    hauls, grid = real.pacific_cod()
    fit = hs.fit_geopop(hauls, model="depth", grid=grid)
    beside_design(fit)
    assert (scored(fit, [100, 150, 200, 300])[[0, 1, 3]] < 1).all()


@real.needs_data
def test_lingcod():
    beside_design(hs.fit_geopop(real.lingcod(), model="depth", grid=real.lingcod_grid()))


@pytest.mark.parametrize("classes", [None, [10, 20, 30, 45, 60, 90]], ids=["whole", "lengths"])
def test_intervals_cover_a_simulated_truth(classes):
    logs, errors = [], []
    for seed in range(1, 31):
        stations = hs.benguela_stations(450, range(2009, 2012), latitudes=(-35, -29), seed=seed)
        shared = {"model": "depth", "classes": classes, "grid": hs.sea_grid(stations, cell_km=40)}
        hauls, truth = hs.simulate_hauls(stations, **shared, presence=0.7, seed=seed)
        index = hs.abundance_index(hs.fit_geopop(hauls, **shared, knots=30))
        logs.append(np.log(index.expected / hs.abundance_index(truth)["index"]))
        errors.append(logs[-1] / index.log_se)
    covered, bias = np.mean(np.abs(errors) < 1.96), np.mean(np.exp(logs)) - 1
    print(f"\ncovered {covered:.0%}; mean error {bias:+.1%}; sd {np.std(logs):.2f}")
    assert covered > 0.85 and abs(bias) < 0.1
