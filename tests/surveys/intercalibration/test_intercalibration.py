import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hakesim as hs
from hakesim.cli.main import main
from hakesim.surveys.intercalibration.model import PairedModel, covariances

SHARED = Path(__file__).parents[4] / "shared" / "data" / "paired-hauls"
CLASSES = range(10, 35, 3)


@pytest.mark.peers
@pytest.mark.skipif(not SHARED.is_dir(), reason="the paired hauls are not distributed with hakesim")
@pytest.mark.parametrize("gear", ["Afr_Old", "Afr_New"])
def test_the_real_pairs_match_the_authors_package(gear):
    theirs = json.loads((SHARED / "gearcalib-paradoxus.json").read_text())[gear]
    with pytest.warns(hs.ResultWarning, match="no swept_area"):
        hauls = hs.read_hauls(SHARED / "hauls.csv", SHARED / "lengths.csv", species="paradoxus")
    ours = hs.intercalibrate(
        hauls, reference="Gisund", gear=gear, classes=range(13, 86, 2), white_noise=True
    )
    assert ours.converged and ours.sizes["pair"] == theirs["pairs"] and ours.p_no_size_effect < 1e-4
    assert ours.nll == pytest.approx(theirs["nll"], abs=1e-3)
    np.testing.assert_allclose(
        ours.log_relative_selectivity, theirs["log_relative_selectivity"], atol=0.01
    )
    np.testing.assert_allclose(
        ours.log_relative_selectivity_se, theirs["log_relative_selectivity_se"], rtol=0.05
    )
    np.testing.assert_allclose(ours.se, list(theirs["se"].values()), rtol=0.02)
    for name, estimate in theirs["estimate"].items():
        assert abs(ours.estimate.sel(parameter=name) - estimate) < theirs["se"][name] / 10


def dense_laplace(counts, log_effort, point):
    station, ratio = covariances(point, counts.shape[1] // 2)[:2]
    design = np.tile(np.kron([[0.5], [-0.5]], np.eye(len(ratio))), (len(counts), 1))
    prior = scipy.linalg.block_diag(*[station] * len(counts)) + design @ ratio @ design.T
    precision, y, offset = np.linalg.inv(prior), counts.ravel(), log_effort.ravel()
    eta = np.log(y + 0.5) - offset
    for _ in range(60):
        hessian = precision + np.diag(np.exp(eta + offset))
        eta += np.linalg.solve(hessian, y - np.exp(eta + offset) - precision @ eta)
    joint = stats.poisson.logpmf(y, np.exp(eta + offset)).sum() + stats.multivariate_normal.logpdf(
        eta, cov=prior
    )
    return np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2 - joint


@given(st.integers(0, 2**32))
def test_the_marginal_and_its_gradient_match_a_dense_calculation(seed):
    rng = np.random.default_rng(seed)
    counts, log_effort = (
        rng.poisson(rng.gamma(0.6, 8, (3, 8))),
        rng.normal(size=(3, 2)).repeat(4, 1),
    )
    point = rng.uniform(0.1, 0.9, 5)
    value, gradient = PairedModel(counts, log_effort).value_and_gradient(point)
    assert value == pytest.approx(dense_laplace(counts, log_effort, point), rel=1e-8)
    direction = 1e-4 * rng.normal(size=5)
    up, down = (dense_laplace(counts, log_effort, point + sign * direction) for sign in (1, -1))
    assert gradient @ direction == pytest.approx((up - down) / 2, rel=1e-3, abs=1e-8)


def simulated_tables(log_ratio, seed, pairs=80):
    rng, lengths = np.random.default_rng(seed), np.array(CLASSES[:-1]) + 1
    spectrum = 6 + np.cumsum(rng.normal(0, 0.4, (pairs, 1, len(lengths))), -1)
    lag = abs(np.subtract.outer(lengths, lengths)) / 3
    nugget = rng.multivariate_normal(0 * lengths, 0.3**2 * 0.7**lag, (pairs, 2))
    area = rng.uniform(0.03, 0.1, (pairs, 2))
    counts = rng.poisson(
        area[..., None] * np.exp(spectrum + nugget + np.outer([0.5, -0.5], log_ratio))
    )
    hauls = pd.DataFrame(
        {
            "haul": range(2 * pairs),
            "pair": np.arange(pairs).repeat(2),
            "gear": ["new", "old"] * pairs,
        }
    ).assign(date="2020-01-01", latitude=0, longitude=0, depth_m=50, swept_area_km2=area.ravel())
    fish = {"haul": hauls.haul.repeat(len(lengths)), "length_cm": np.tile(lengths, 2 * pairs)}
    return hauls, pd.DataFrame(fish | {"species": "cod", "count": counts.ravel()})


def calibrate(hauls, **options):
    return hs.intercalibrate(
        hauls, **{"reference": "old", "gear": "new", "classes": CLASSES} | options
    )


def test_a_simulated_curve_is_recovered_and_converted_away(tmp_path):
    truth = np.linspace(-1, 0.4, 8)
    hauls = hs.read_hauls(*simulated_tables(truth, 1), species="cod")
    found = calibrate(hauls)
    assert found.converged and found.p_no_size_effect < 1e-6
    assert (
        abs(found.log_relative_selectivity - truth) < 3 * found.log_relative_selectivity_se
    ).all()
    assert (abs(found.estimate - [np.log(0.4), 0.7, np.log(0.3), np.log(0.1)]) < 3 * found.se).all()
    hs.save(found, tmp_path / "gears.nc")
    converted = hs.convert_gear(hauls, hs.open(tmp_path / "gears.nc"))
    assert (converted.gear == "old").all()
    xr.testing.assert_equal(converted["count"][1::2].variable, hauls["count"][1::2].variable)
    again = calibrate(converted.assign_coords(gear=converted.original_gear))
    assert abs(again.log_relative_selectivity).max() < 0.03


def test_variances_of_zero_are_ordinary_results():
    found = [
        calibrate(
            hs.read_hauls(*simulated_tables(np.full(8, 0.3), seed), species="cod"), white_noise=True
        )
        for seed in range(5)
    ]
    assert all(
        each.converged and np.isfinite(each.log_relative_selectivity_se).all() for each in found
    )
    flat = [
        each for each in found if each.estimate.sel(parameter="log_sigma_selectivity") == -np.inf
    ]
    assert flat and all(each.p_no_size_effect == 1 for each in flat)
    assert np.ptp(flat[0].log_relative_selectivity.values) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gear": "neu"}, "Did you mean 'new'"),
        ({"classes": [5, 4]}, "rising edges"),
        ({"classes": range(50, 60)}, "fish in these"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(hs.InputError, match=message):
        calibrate(
            hs.read_hauls(*simulated_tables(np.zeros(8), 1, pairs=3), species="cod"), **options
        )


def test_the_command_stores_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hauls, lengths = simulated_tables(np.linspace(-1, 0, 8), 1, pairs=20)
    hauls.assign(swept_area_km2=hauls.swept_area_km2.where(hauls.haul != 1)).to_csv("h.csv")
    lengths.to_csv("l.csv")
    command = (
        "intercalibrate h.csv l.csv --species cod --reference old --gear new --classes 10:34:3"
    )
    monkeypatch.setattr(
        sys, "argv", ["hakesim", *command.split(), "--out", "g.zarr", "--plot", "g.png"]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    shown = "".join(capsys.readouterr())
    assert "19 pairs" in shown and "1 haul(s) are left out" in shown and "no old haul: 0" in shown
    assert hs.open("g.zarr").converged and Path("g.png").stat().st_size > 0
