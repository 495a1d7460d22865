"""The intervals of a fit, the check of its normal approximation, and its replicates."""

import numpy as np
import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.estimation.uncertainty.importance import _pareto_k
from hakesim.mse.conditioning.fits import condition
from hakesim.mse.operating_model.randomness import Draws
from hakesim.population.reference_points.regional import regional_unfished
from hakesim.report.findings.results import Findings


def verdict(fit, check):
    found = hs.verdicts(fit).sel(check=check)
    return found.status.item(), found.message.item()


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_the_tail_of_pareto_weights_is_recovered(k):
    assert _pareto_k(k * np.random.default_rng(1).exponential(size=20_000)) == pytest.approx(
        k, abs=0.15
    )


def test_a_normal_posterior_passes_and_has_the_intervals_of_its_standard_errors():
    """The survey's residuals are linear in ln q, and two late recruitments are hardly seen."""
    changes = {
        "surveys.spring.q.cod": {"value": 1, "estimate": True},
        f"{COD}.recruitment.residuals": {"first_year": 2015},
    }
    fit = hs.fit(toy.scenario(changes))
    assert (
        verdict(fit, "normal approximation")[0] == "pass" and fit.importance_effective_share > 0.9
    )
    spread = np.exp(1.96 * fit.recruitment_se / fit.recruitment)
    np.testing.assert_allclose(fit.recruitment_upper, fit.recruitment * spread)
    assert spread.max() > 2


def test_beside_a_collapse_it_fails_in_plain_view(reference_fit):
    status, message = verdict(reference_fit, "normal approximation")
    assert status == "warn" and 'uncertainty = "posterior"' in message
    assert any(message in each.details for each in Findings(reference_fit).concerns)


def test_within_bounds_the_intervals_are_those_of_the_replicates(reference_fit):
    """The shape's bounds cut the normal, so the standard errors alone would be far wider."""
    om = condition(reference_fit, True)
    own, stock = reference_fit.isel(year=-1), om.stocks(Draws(3, range(3000)), 1)[0]
    spawners = (stock.numbers * stock.spawning_mass(om.design)).sum((2, 3, 4))
    following = spawners / stock.unfished_spawning_biomass
    width = np.log(np.divide(*np.quantile(following, [0.975, 0.025], axis=0)))
    np.testing.assert_allclose(
        np.log(own.depletion_upper / own.depletion_lower)[0], width[0], rtol=0.2
    )
    assert 2 * 1.96 * (own.depletion_se / own.depletion)[0] > 1.5 * width[0]


@pytest.fixture(scope="module")
def sampled():
    effort = {"fitting": {"uncertainty": "posterior", "chains": 8, "draws": 100, "warmup": 100}}
    return hs.fit(toy.scenario(toy.ESTIMATED | effort))


def test_a_posterior_has_the_intervals_of_its_own_histories(sampled, toy_fit):
    assert verdict(sampled, "mcmc")[0] == "pass"
    np.testing.assert_allclose(sampled.estimate, toy_fit.estimate)
    assessment, _ = toy.evaluate(hs.load_scenario(sampled))
    working = assessment.model.parameters.working(sampled.posterior_value.values.reshape(800, -1))
    history = assessment.evaluate(working).history
    for end, level in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
        for name in ("spawning_biomass", "recruitment"):
            drawn = np.quantile(getattr(history, name), level, axis=0)
            np.testing.assert_allclose(sampled[f"{name}_{end}"].T, drawn, rtol=1e-9)


def test_its_replicates_are_those_draws_and_its_report_says_so(sampled, tmp_path):
    runs = hs.project(sampled, replicates=800, years=2)
    ours, drawn = runs.unfished_spawning_biomass, sampled.posterior_unfished_spawning_biomass
    np.testing.assert_allclose(np.sort(ours, None), np.sort(drawn, None))
    hs.write_report(tmp_path / "report.html", sampled, runs)
    page, last = (
        (tmp_path / "report.html").read_text(encoding="utf-8"),
        sampled.isel(year=-1, species=0),
    )
    assert f"{last.depletion_lower:.2f}–{last.depletion_upper:.2f}" in page and "800 draws" in page


def test_the_choice_can_be_overridden_and_is_checked(sampled):
    normal = hs.fit(sampled, uncertainty="normal")
    assert "posterior_value" not in normal and "posterior_value" not in hs.fit(normal)
    with pytest.raises(hs.InputError, match="posterior"):
        hs.fit(sampled, uncertainty="bayes")


def test_draws_follow_the_seed_and_not_the_workers(toy_fit):
    one, two, other = (
        hs.sample(
            toy_fit, draws=500, warmup=60, chains=9, workers=workers, seed=seed
        ).posterior_value
        for workers, seed in ((1, 1), (2, 1), (2, 2))
    )
    assert one.identical(two) and not one.equals(other) and one.shape[:2] == (9, 500)


def test_chains_that_cannot_move_are_reported(toy_fit, monkeypatch):
    monkeypatch.setattr("hakesim.estimation.uncertainty.hamiltonian._DURATION", (1e-300, 1e-300))
    monkeypatch.setattr("hakesim.estimation.uncertainty.hamiltonian._TARGET_ACCEPTANCE", 3)
    monkeypatch.setattr("hakesim.estimation.uncertainty.mcmc._MOST_TRAJECTORIES", 500)
    with pytest.warns(hs.ResultWarning, match="The chains disagree"):
        hs.sample(toy_fit, draws=100, warmup=20)


@pytest.mark.lengthy
def test_regions_and_movement_have_their_posterior_too(tmp_path):
    rate = {"value": 2, "estimate": True, "bounds": [0.1, 20], "prior": {"median": 2, "sd": 0.5}}
    changes = toy.ESTIMATED | toy.DIFFUSING | {f"{COD}.movement.diffusion.across": rate}
    fit = hs.fit(toy.scenario(changes), uncertainty="posterior")
    assessment, _ = toy.evaluate(hs.load_scenario(fit))
    working = assessment.model.parameters.working(fit.posterior_value.values.reshape(4000, -1))
    rates = assessment.model.rates(working)
    upper = np.quantile(rates.dynamics.movement.matrices, 0.975, axis=0)
    np.testing.assert_allclose(fit.movement_upper, upper, atol=1e-12)
    unfished = np.median(regional_unfished(rates), axis=0)
    np.testing.assert_allclose(fit.regional_unfished_spawning_biomass_median, unfished)
    hs.write_report(tmp_path / "report.html", fit, hs.project(fit))
    low, high = (fit[f"regional_depletion_{end}"][0, 1, -1].item() for end in ("lower", "upper"))
    assert f"{low:.2f}–{high:.2f}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_optimum_that_no_draw_reaches_is_named_even_if_it_is_the_best(sampled):
    assert verdict(sampled, "other optima")[0] == "pass"
    apart = sampled.assign(optimum_spawning_biomass=sampled.optimum_spawning_biomass / 20)
    status, message = verdict(apart, "other optima")
    assert status == "warn" and "(the best fit)" in message
