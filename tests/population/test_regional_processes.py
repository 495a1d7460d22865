"""Recruitment by region, and movement before mortality."""

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose
from scipy import stats
from toy import COD, MIXING

import hakesim as hs
from hakesim.population.model import build_model

BEFORE = {f"{COD}.movement.timing": "before_mortality"}
SHARES = np.array([0.7, 0.3, 0, 0])
VALUES = {"2003": [0.5, -0.4, 0, 0], "2004": 0.2}
REGIONAL = {
    f"{COD}.recruitment.residuals": {"first_year": 2003, "by_region": True, "values": VALUES}
}


def evaluate(*changes):
    return toy.evaluate(toy.scenario([toy.SPATIAL, *changes]))


@pytest.mark.parametrize("first_mover", [0, 1])
def test_fish_that_move_first_follow_a_plain_loop(first_mover):
    changes = {f"{COD}.movement.groups.young.first_age": first_mover}
    found = evaluate(BEFORE, REGIONAL, changes)[1]
    numbers, fished, recruits = (
        x[0, :, 0] for x in (found.history.numbers, found.history.fished, found.history.recruitment)
    )
    curve = found.rates.stock_recruit.recruitment(found.history.spawning_biomass[0])[:, 0]
    natural = np.exp(-found.rates.biology.mortality[0])[:, None]
    for year, residuals in ((5, 0.08), (12, VALUES["2003"]), (13, 0.2)):
        alive = numbers[year - 1] * (1 - fished[year - 1]) * natural
        older = np.roll(alive, 1, -1)
        older[..., -1] += alive[..., -1]
        older[..., 0] = curve[year] * SHARES * np.exp(np.subtract(residuals, 0.08)) / 2
        for age in range(first_mover, 9):
            older[..., age] = older[..., age] @ (MIXING if age < 3 else MIXING[::-1])
        assert_allclose(numbers[year], older)
        assert_allclose(recruits[year], older[..., 0].sum())


def test_equal_residuals_in_every_region_are_one_residual():
    stated = {"first_year": 1985, "estimate": False, "values": {"1988": 0.3, "2004": -0.5}}
    one, each = (
        evaluate({f"{COD}.recruitment.residuals": stated | {"by_region": is_so}})[1].history.numbers
        for is_so in (False, True)
    )
    assert_allclose(each, one)


def test_the_residuals_term_is_a_multivariate_normal_with_the_sd_of_its_year():
    changes = {f"{COD}.recruitment.residuals": {"region_correlation": 0.6, "weight": 1.5}}
    changes[f"{COD}.recruitment.sd"] = {"blocks": {"2004": {"value": 0.9}}}
    found = evaluate(REGIONAL, changes)[1].components["recruitment cod"]
    laws = [
        stats.multivariate_normal(cov=sd**2 * np.array([[1, 0.6], [0.6, 1]])) for sd in (0.4, 0.9)
    ]
    gaps = [
        law.logpdf([0, 0]) - law.logpdf(x)
        for law, x in zip(laws, ([0.5, -0.4], [0.2, 0.2]), strict=True)
    ]
    assert_allclose(found, 1.5 * sum(gaps))


def test_projected_recruits_have_the_stated_mean_sd_and_correlation():
    changes = {f"{COD}.recruitment.residuals.region_correlation": 0.6}
    scenario = toy.scenario([toy.SPATIAL, REGIONAL, changes])
    model = hs.operating_model(hs.fit(scenario), replicates=20_000)
    model["steepness"], model["recruitment_autocorrelation"] = 1.0, 0.5  # so the curve is flat
    runs = hs.project(model, {"none": hs.no_fishing()}, years=12, keep_numbers=True)
    recruits = runs.numbers.isel(age=0, year=[10, 11], region=[0, 1]).sum("sex").squeeze()
    unfished = (model.unfished_spawning_biomass / model.spawners_per_recruit).item()
    relative = recruits.transpose("year", "region", ...).values / (unfished * SHARES[:2, None])
    assert_allclose(np.mean(relative, -1), 1, atol=0.015)
    correlations = np.kron([[1, 0.5], [0.5, 1]], [[1, 0.6], [0.6, 1]])
    assert_allclose(np.cov(np.log(np.vstack(relative))), 0.16 * correlations, atol=0.006)


def test_a_prior_count_is_a_dirichlet_prior():
    group = {f"{COD}.movement.groups.old": {"prior_count": 2, "estimate": True}}
    assessment, found = evaluate(group)
    moved = assessment.evaluate(assessment.start[None] + 0.3)

    def density(each):
        rows = each.rates.dynamics.movement.matrices.reshape(2, 4, 4)[1]
        return sum(stats.dirichlet([3] * (row > 0).sum()).logpdf(row[row > 0]) for row in rows)

    gap = moved.components["movement prior"] - found.components["movement prior"]
    assert_allclose(gap, density(found) - density(moved))

    graph = build_model(toy.scenario([toy.SPATIAL, group])._inputs)[1]
    shown = graph.prior(assessment.model.parameters.names[0])
    curvature = 2 * 3 * (np.eye(2) / 3 - 1 / 9)  # of -2 Σ ln p in the log-ratios, at equal shares
    assert_allclose([shown.mean, shown.sd**2], [0, np.linalg.inv(curvature)[0, 0]])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({f"{COD}.recruitment.residuals.values.2005": [0.1, 0.2]}, "one for each of the 4 regions"),
        ({f"{COD}.recruitment.residuals.sum_to_zero": [2003, 2005]}, "not for residuals by region"),
        (
            BEFORE | {f"{COD}.movement.deviations": {"first_year": 2000, "sd": 0.1}},
            "recruits that move",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(hs.InputError, match=message):
        toy.scenario([toy.SPATIAL, REGIONAL, changes])
