import numpy as np
import pytest
import toy
import xarray as xr
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.estimation.optimisation.objective import Objective
from hakesim.scenario.loading import load_inputs


def central_differences(function, point, step=1e-6):
    steps = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in steps])


def test_the_real_fit_meets_its_targets(reference_fit):
    fit = reference_fit
    assert fit.converged and fit.max_gradient < 1e-4
    assert fit.nll[fit.component.str.match("cpue|survey|recruitment")].sum() < -222
    np.testing.assert_allclose(fit.unfished_spawning_biomass, [553, 212], rtol=0.15)
    assert fit.spawning_biomass.sel(species="capensis", year=2016) == pytest.approx(138, rel=0.1)
    assert np.isfinite(fit.se[~fit.at_bound]).all() and (fit.spawning_biomass_se > 0).all()


def test_survey_likelihoods_are_near_the_published_ones(reference_fit):
    surveys = reference_fit.nll[reference_fit.component.str.startswith("survey")]
    published = [-14.17, -3.18, -0.27, 5.76, -1.89, -0.51, -6.63, -16.63]
    np.testing.assert_allclose(surveys, published, atol=1.5)


def test_the_rival_optimum_and_the_bound_are_reported(reference_fit):
    checks = hs.verdicts(reference_fit)
    assert "capensis" in checks.message.sel(check="other optima").item()
    assert "capensis.recruitment.steepness = 1.5" in checks.message.sel(check="bounds").item()


def test_derivatives_match_finite_differences_of_the_numba_model():
    free = {"estimate": True}
    changes = toy.ESTIMATED | toy.SPATIAL | {
        f"{COD}.mortality.old": free,
        f"{COD}.growth.female.rate": free,
        f"{COD}.growth.male.rate": f"1.1 * {COD}.growth.female.rate",
        f"{COD}.movement.groups.old.estimate": True,
        "fleets.trawl.selectivity.cod.right_sd": free,
        "fleets.line.selectivity.cod.length_50": free,
        "fleets.line.regions": ["deep"],
        "surveys.spring.regions": ["north", "middle"],
    }  # fmt: skip
    assessment, _ = build_assessment(load_inputs(toy.scenario(changes)))
    problem, point = Objective(assessment).problem, assessment.start + 0.01
    value, gradient = problem.value_and_gradient(point)

    def nll(at):
        return assessment.evaluate(at[None]).nll[0]

    assert value == pytest.approx(nll(point), rel=1e-10)
    np.testing.assert_allclose(gradient, central_differences(nll, point), rtol=1e-5, atol=1e-6)
    expected = central_differences(lambda at: problem.value_and_gradient(at)[1], point)
    np.testing.assert_allclose(problem.hessian(point), expected, rtol=1e-5, atol=1e-5)


def test_standard_errors_match_the_curvature_of_the_numba_model(toy_fit):
    assessment, _ = build_assessment(load_inputs(toy_fit))
    point = assessment.model.parameters.working(toy_fit.estimate.values)

    def slope(at):
        steps = 1e-4 * np.eye(len(at))
        return (assessment.evaluate(at + steps).nll - assessment.evaluate(at - steps).nll) / 2e-4

    covariance = np.linalg.inv(central_differences(slope, point, 1e-4))
    biomass = central_differences(
        lambda at: assessment.evaluate(at[None]).history.spawning_biomass[0, -1, 0], point
    )
    expected = np.sqrt(biomass @ covariance @ biomass)
    assert toy_fit.spawning_biomass_se[0, -1] == pytest.approx(expected, rel=1e-3)
    assert toy_fit.se[0] == pytest.approx(
        toy_fit.estimate.values[0] * covariance[0, 0] ** 0.5, rel=1e-3
    )


def test_exact_indices_give_back_the_simulated_truth():
    _, truth = toy.evaluate(toy.scenario())
    cpue, survey = np.exp(truth.indices.log_predicted.reshape(2, -1))
    tables = toy.tables()
    changes = {key: value for key, value in toy.ESTIMATED.items() if "residuals" not in key}
    fit = hs.fit(
        toy.scenario(
            changes,
            cpue=tables["cpue"].assign(cpue=cpue),
            survey=tables["survey"].assign(biomass_kt=survey, se_kt=survey / 10),
        )
    )
    np.testing.assert_allclose(fit.estimate, [100, 0.7], rtol=1e-5)


def test_a_scenario_with_nothing_to_estimate_is_just_run():
    fit = hs.fit(toy.scenario())
    assert fit.converged and fit.sizes["parameter"] == 0
    xr.testing.assert_equal(fit.spawning_biomass_se, 0 * fit.spawning_biomass)
    assert hs.project(fit).tac.mean() == 12


def test_a_parameter_that_nothing_informs_is_named():
    with pytest.raises(hs.InputError, match=r"parameters\.spare: is estimated, but no data"):
        hs.fit(toy.scenario({"parameters.spare": {"value": 1, "estimate": True}}))


@pytest.mark.filterwarnings("ignore:toy. Not at a minimum")
def test_a_confounded_fit_is_reported_and_cannot_supply_uncertainty():
    changes = {
        "parameters": {name: {"value": 0.15, "estimate": True} for name in "ab"},
        f"{COD}.mortality.old": "parameters.a + parameters.b",
    }
    with pytest.warns(hs.ResultWarning, match=r"do not determine parameters\.a, parameters\.b"):
        fit = hs.fit(toy.scenario(changes))
    assert not fit.converged and fit.se.isnull().all()
    with pytest.raises(hs.InputError, match="no covariance"):
        hs.project(fit)
    with pytest.warns(hs.ResultWarning, match="did not converge"):
        assert not hs.project(fit, parameter_uncertainty=False).fit_converged.item()


@pytest.mark.lengthy
def test_the_narrow_optimum_is_found_when_the_curve_is_fixed(reference):
    """With the published h and γ, a broad optimum at 0.7 K is five units worse than this one."""
    key = "species.paradoxus.recruitment"
    fit = hs.fit(
        hs.load_scenario(reference, changes={f"{key}.steepness": 1.38, f"{key}.shape": 0.412})
    )
    assert fit.converged and fit.depletion.sel(species="paradoxus", year=2016) < 0.3
    assert fit.optimum_spawning_biomass.sel(species="paradoxus").max() > 400
