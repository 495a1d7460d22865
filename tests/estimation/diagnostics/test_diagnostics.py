from itertools import permutations

import arviz
import numpy as np
import pytest
import toy
import xarray as xr
from scipy import stats
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import restore
from hakesim.estimation.diagnostics.retrospective import hindcast_mase, mohns_rho, peeled
from hakesim.estimation.likelihoods.residual_statistics import one_step_ahead, runs_test
from hakesim.scenario.loading import load_inputs

K, M = f"{COD}.recruitment.unfished_spawning_biomass", f"{COD}.mortality.old"


@pytest.fixture(scope="module")
def diagnosed(toy_fit):
    estimate, se = toy_fit.estimate.values[0], toy_fit.se.values[0]
    profiles = {
        K: estimate + se * np.array([-0.2, 0, 0.2]),
        M: [0.25, 0.3],
        f"{COD}.depletion": None,
    }
    return hs.diagnose(toy_fit, jitters=3, peels=2, profiles=profiles, self_tests=20)


def test_a_peel_is_the_assessment_that_ended_earlier():
    taper = {
        f"{COD}.recruitment.residuals": {"first_year": 2005, "taper_years": 3, "taper_sd": 0.1}
    }
    full = toy.sampled(taper)
    short = hs.load_scenario(
        full, changes={"model.last_year": 2011, "data.ignore_later_years": True}
    )
    (long_assessment, _), (short_assessment, _) = toy.evaluate(full), toy.evaluate(short)
    residuals = np.linspace(-0.3, 0.4, 7)
    found = peeled(long_assessment, load_inputs(full).settings, 4).evaluate(
        np.r_[residuals, np.zeros(4)][None]
    )
    assert found.nll == pytest.approx(short_assessment.evaluate(residuals[None]).nll)


def test_rho_and_mase_against_worked_examples():
    by_peel = np.array([[9, 9, 12.0, 0], [9, 9.0, 0, 0]])
    assert mohns_rho(by_peel, np.full(4, 10.0)) == pytest.approx((0.2 - 0.1) / 2)
    observed, predicted = np.exp([[[0, 1, np.nan, 3, 4]], [[np.nan, np.nan, np.nan, 2.5, 5]]])
    assert hindcast_mase(observed, predicted) == pytest.approx((0.5 + 1) / (2 + 1))


def test_the_runs_test_matches_enumeration():
    signs = np.array([1, 1, 1, -1, -1, 1, -1])
    runs = [1 + np.count_nonzero(np.diff(order)) for order in set(permutations(signs))]
    assert runs_test(signs * 0.3) == pytest.approx(np.mean(np.array(runs) <= 4))


@pytest.mark.parametrize("concentration", [None, 20])
def test_one_step_ahead_residuals_are_independent_standard_normals(concentration):
    rng, shares, size = np.random.default_rng(2), np.array([0.02, 0.3, 0.4, 0.08, 0.2]), 60
    effective = size * (1 + concentration) / (size + concentration) if concentration else size
    drawn = rng.dirichlet(concentration * shares, 600) if concentration else [shares] * 600
    residuals = np.array(
        [
            one_step_ahead(rng.multinomial(size, p) / size, shares, size, effective, rng)
            for p in drawn
        ]
    )[:, :-1]
    assert stats.kstest(residuals.ravel(), "norm", nan_policy="omit").pvalue > 0.01
    assert abs(np.corrcoef(residuals[:, 1], residuals[:, 2])[0, 1]) < 0.1


def test_profiles_have_the_curvature_of_the_standard_error(diagnosed):
    rise = diagnosed.profile_nll.sum("component", skipna=False) - diagnosed.nll.sum()
    below, at, above = rise.sel(profile=K)[:3].values
    assert at == pytest.approx(0, abs=1e-6) and below + above == pytest.approx(0.2**2, rel=0.05)
    assert rise.sel(profile=M)[1] == pytest.approx(0, abs=1e-6)
    refitted = hs.fit(hs.load_scenario(diagnosed, changes={M: 0.25}))
    np.testing.assert_allclose(diagnosed.profile_nll.sel(profile=M)[0], refitted.nll, atol=1e-4)
    depletion = rise.sel(profile=f"{COD}.depletion")
    assert depletion.argmin("profile_point") == 4 and (depletion[[0, -1]] > 1.5).all()


def test_a_well_specified_fit_passes_jitter_and_its_self_test(diagnosed):
    status = hs.verdicts(diagnosed).status
    assert (status.sel(check=["jitter", "profiles", "self-test"]) == "pass").all()
    assert diagnosed.retrospective_spawning_biomass.isnull().sum(
        "year"
    ).values.ravel().tolist() == [1, 2]


def test_a_better_optimum_from_jitter_fails_the_fit(diagnosed):
    beaten = diagnosed.assign(jitter_nll=diagnosed.jitter_nll - [0, 2, 0])
    assert hs.verdicts(beaten).status.sel(check="jitter") == "fail"
    with pytest.warns(hs.ResultWarning, match="failed a check"):
        hs.project(beaten)


def test_diagnostics_can_be_stored_rerun_and_drawn(tmp_path, diagnosed):
    hs.save(diagnosed, tmp_path / "fit.nc")
    again = hs.diagnose(hs.open(tmp_path / "fit.nc"), jitters=1, peels=0, profiles=[], self_tests=0)
    assert again.sizes["jitter"] == 1 and again.sizes["peel"] == 2
    hs.write_report(tmp_path / "report.html", again)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 8


def test_composition_residuals_are_checked_and_drawn(tmp_path):
    fit = hs.diagnose(hs.fit(toy.sampled()), jitters=0, peels=0, profiles=[], self_tests=0)
    assert hs.verdicts(fit).status.sel(check="composition residuals") == "pass"
    assert fit.residual_length.std() == pytest.approx(1, abs=0.1)
    hs.write_report(tmp_path / "report.html", fit)
    assert "One-step-ahead residuals at age" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_an_unknown_profile_is_named(toy_fit):
    with pytest.raises(hs.InputError, match=r"Did you mean 'species\.cod\.depletion'"):
        hs.diagnose(toy_fit, profiles=["species.cod.depleton"])
    with pytest.raises(hs.InputError, match="cannot be compared"):
        hs.diagnose(toy_fit, profiles=["species.cod.recruitment.sd"])


def test_mcmc_matches_the_posterior_on_a_grid_and_feeds_the_mse(tmp_path):
    changes = {
        K: {"estimate": True, "bounds": [20, 2000]},
        f"{COD}.surveys.additional_variance": {
            "estimate": True,
            "bounds": [1e-4, np.inf],
            "prior": {"median": 0.01, "sd": 0.5},
        },
    }
    fit = hs.sample(hs.fit(toy.scenario(changes)), draws=600, warmup=200, chains=2)
    grid = np.stack(
        np.meshgrid(
            np.log(fit.estimate.values[0]) + np.linspace(-0.25, 0.35, 80),
            np.linspace(0.0005, 0.0995, 100),
        ),
        -1,
    ).reshape(-1, 2)
    nll = restore(fit).assessment.evaluate(grid).nll + np.log(grid[:, 1])  # the log-normal's 1/x
    grid[:, 0] = np.exp(grid[:, 0])
    mean = np.average(grid, 0, np.exp(nll.min() - nll))
    sd = np.sqrt(np.average((grid - mean) ** 2, 0, np.exp(nll.min() - nll)))
    assert (abs(fit.posterior_value.mean(["chain", "draw"]) - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(fit.posterior_value.std(["chain", "draw"]), sd, rtol=0.2)

    hs.save(fit, tmp_path / "fit.nc")
    hs.save(fit, tmp_path / "fit.zarr")
    xr.testing.assert_identical(hs.open(tmp_path / "fit.zarr"), fit)
    for data in (
        arviz.from_netcdf(tmp_path / "fit.nc"),
        hs.inference_data(fit).posterior.to_dataset(),
    ):
        np.testing.assert_allclose(
            arviz.rhat(data, var_names=["value"])["value"], fit.mcmc_r_hat, atol=1e-3
        )
    runs = hs.project(fit, replicates=50)
    assert runs.parameter_draws.item() == "1200 MCMC draws"
    assert (
        np.isclose(
            runs.unfished_spawning_biomass.values.reshape(-1, 1),
            fit.posterior_value.values[..., 0].ravel(),
            rtol=1e-12,
        )
        .any(1)
        .all()
    )
    hs.write_report(tmp_path / "report.html", fit, runs)


def test_fits_are_compared_and_projected_side_by_side(toy_fit):
    fits = {"estimated": toy_fit, "stated": hs.fit(toy.scenario())}
    compared = hs.compare(fits)
    assert compared.unfished_spawning_biomass.sel(om="stated") == 100
    assert compared.estimate.sel(om="stated").isnull().all()
    runs = hs.project(fits)
    np.testing.assert_array_equal(runs.catch.sel(om="stated"), hs.project(fits["stated"]).catch[0])
    assert hs.load_scenario(runs.sel(om="stated")).name == "stated"
    with pytest.raises(hs.InputError, match="different names"):
        hs.compare([toy_fit, toy_fit])
