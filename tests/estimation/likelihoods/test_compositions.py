import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from toy import COD

import hakesim as hs
from hakesim.estimation.optimisation.objective import Objective
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes

FORMS = ["sqrt", "punt_kennedy", "multinomial", "dirichlet_multinomial"]
LENGTHS = np.arange(5, 101, 5)


@pytest.fixture(scope="module")
def sampled():
    return toy.sampled()


def with_form(scenario, form, **data):
    changes = {"lengths": {"likelihood": form, "weight": 0.3, "theta": 0.4}}
    return hs.load_scenario(scenario, changes=changes, data=data or None)


@pytest.mark.parametrize("form", FORMS)
def test_each_likelihood_matches_its_equation(sampled, form):
    assessment, found = toy.evaluate(with_form(sampled, form))
    data = assessment.data["lengths"]
    own = data.member == data.components.index("lengths spring cod by sex")
    observed, predicted = data.observed[own], found.fits["lengths"].predicted[0, own]
    # Juveniles (the class from 15 cm), females and males each have their own σ.
    groups = [
        (observed[:, g, c], predicted[:, g, c])
        for g, c in [(0, [1]), (0, slice(2, 8)), (1, slice(2, 8))]
    ]
    p, q = (np.hstack(parts) for parts in zip(*groups, strict=True))
    np.testing.assert_allclose([p.sum(1), q.sum(1)], 1)
    counts, expected = np.round(300 * p), 0
    if form == "multinomial":
        log_pmf = stats.multinomial.logpmf
        expected = (
            log_pmf(counts, 300, p) - log_pmf(counts, 300, q / q.sum(1, keepdims=True))
        ).sum()
    elif form == "dirichlet_multinomial":
        expected = -stats.dirichlet_multinomial.logpmf(counts, 0.4 * 300 * q, 300).sum()
    for p, q in groups if form in FORMS[:2] else ():
        if form == "sqrt":
            errors, scale = np.sqrt(p) - np.sqrt(q), np.ones(p.shape)
        else:
            scale = np.sqrt(p[p > 0])
            errors = scale * np.log(p[p > 0] / q[p > 0])
        sigma = np.sqrt(np.mean(errors**2))
        expected += (np.log(sigma / scale) + errors**2 / (2 * sigma**2)).sum()
    assert found.components["lengths spring cod by sex"] == pytest.approx(0.3 * expected, rel=1e-4)


def test_predictions_follow_from_the_labelled_state():
    fit = hs.fit(toy.sampled({"surveys.spring.month": 0})).sel(species="cod")
    seen = hs.state(fit).sel(year=2010).sum("region") * fit.survey_selectivity.squeeze()
    by_length = seen.sum("age").compute()
    chosen = (fit.length_sample_year == 2010) & fit.length_sample_series.str.contains("spring")
    predicted = fit.length_predicted[chosen].squeeze() * by_length.sum()
    assert predicted.sel(sex_group="unsexed", length_class=15) == pytest.approx(
        by_length[:, :4].sum().item()
    )
    assert predicted.sel(sex_group="male", length_class=35) == pytest.approx(
        by_length[1, 6:8].sum().item()
    )
    assert predicted.sel(sex_group="female", length_class=75) == pytest.approx(
        by_length[0, 14:].sum().item(), rel=1e-5
    )


def test_pooled_lengths_weigh_each_species_by_its_catch(reference):
    rows = pd.DataFrame({"species": ["", "paradoxus", "capensis"], "length": 41, "count": 1})
    lengths = rows.assign(year=2000, source="west_offshore")
    changes = {
        "lengths": {"step": 1, "minus": 1, "plus": 105},
        "species.capensis.growth.female": {},
    }
    for sex in ("male", "female"):  # one mass at length for all, so that mass follows from length
        for species in ("paradoxus", "capensis"):
            changes[f"species.{species}.growth.{sex}"] = {
                "mass_coefficient": 0.01,
                "mass_exponent": 3,
            }
    changes |= {
        f"species.{s}.recruitment.unfished_spawning_biomass": 1e8 for s in ("paradoxus", "capensis")
    }
    _, found = toy.evaluate(hs.load_scenario(reference, data={"lengths": lengths}, changes=changes))
    capensis, paradoxus, pooled = found.fits["lengths"].predicted[0, :, 0]
    mass = np.arange(1, 106) ** 3
    caught = 97.417 * paradoxus / (paradoxus @ mass) + 20.285 * capensis / (capensis @ mass)
    np.testing.assert_allclose(pooled, caught / caught.sum(), atol=1e-6)


AWKWARD = pd.DataFrame(
    [
        (2000, "trawl", 45, 1),  # a sample of one
        (2001, "trawl", 45, 0),  # an empty year
        *((2002, "line", length, 5 * (length in (5, 100))) for length in LENGTHS),  # unlikely fish
    ],
    columns=["year", "source", "length", "count"],
)


def test_zeros_empty_years_and_single_fish_give_finite_derivatives():
    sources = dict(zip(["trawl", "line", "net", "spring"], FORMS, strict=True))
    lengths = pd.concat(AWKWARD.assign(source=source) for source in sources)
    changes = toy.SAMPLED | {
        "lengths": {"likelihood": "sqrt", "theta": {"value": 1, "estimate": True}},
        "lengths.sources": {source: {"likelihood": form} for source, form in sources.items()},
        f"{COD}.growth.male.cv.estimate": True,
        "fleets.trawl.selectivity.cod.left_sd": {"value": 0.5, "estimate": True},
    }
    scenario = toy.scenario(changes, lengths=lengths)
    assessment, found = toy.evaluate(scenario)
    value, gradient = Objective(assessment).problem.value_and_gradient(assessment.start)
    assert np.isfinite(value) and value == pytest.approx(found.nll[0])
    steps = 1e-6 * np.eye(3)
    differences = (
        assessment.evaluate(assessment.start + steps).nll
        - assessment.evaluate(assessment.start - steps).nll
    )
    np.testing.assert_allclose(gradient, differences / 2e-6, rtol=1e-4, atol=1e-5)
    assert "source 'trawl', year '2001' has no fish" in " ".join(data_notes(load_inputs(scenario)))


@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 1e6]), min_size=20, max_size=20).filter(any),
    st.sampled_from(FORMS),
)
def test_any_counts_give_a_finite_likelihood(counts, form):
    lengths = pd.DataFrame({"year": 2000, "source": "line", "length": LENGTHS, "count": counts})
    changes = toy.SAMPLED | {"lengths.likelihood": form, "lengths.theta": 2}
    assert np.isfinite(toy.evaluate(toy.scenario(changes, lengths=lengths))[1].nll).all()


def test_francis_weights_find_a_simulated_overdispersion(sampled):
    assessment, truth = toy.evaluate(with_form(sampled, "dirichlet_multinomial"))
    rng, weights = np.random.default_rng(1), []
    for _ in range(100):
        data = assessment.redrawn(truth, truth, rng).data["lengths"]
        weights.append(
            replace(data, francis=~data.francis).reweighted(truth.fits["lengths"])[0].weight
        )
    effective = (1 + 0.4 * 300) / 1.4
    np.testing.assert_allclose(np.mean(1 / np.array(weights), axis=0), 300 / effective, rtol=0.1)


def test_a_fit_reweights_and_recovers_growth_selectivity_and_mortality():
    free = {
        f"{COD}.recruitment.unfished_spawning_biomass": 100,
        f"{COD}.growth.female.reference_length": 50,
        f"{COD}.growth.male.cv": 0.12,
        f"{COD}.mortality.old": 0.3,
        "fleets.trawl.selectivity.cod.right_sd": 30,
        "fleets.line.selectivity.cod.length_50": 50,
    }
    overdispersed = toy.sampled(
        {"lengths.likelihood": "dirichlet_multinomial", "lengths.theta": 0.25}
    )
    changes = {name: {"value": 1.2 * value, "estimate": "lengths"} for name, value in free.items()}
    changes["lengths"] = {"likelihood": "multinomial", "reweight": "francis"}
    changes["remove"] = ["lengths.theta"]
    fit = hs.fit(hs.load_scenario(overdispersed, changes=changes))
    found = fit.sel(parameter=list(free))
    assert fit.converged and (abs(found.estimate - list(free.values())) < 3 * found.se).all()
    assert (found.se < 0.15 * found.estimate).all()
    assert (abs(fit.composition_weight[:2] - 0.25) < 0.2).all()
    runs = hs.project(fit, keep_numbers=True)
    assert runs.length_key.std("replicate").max() > 0 and not runs.failed.any()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.replace("trawl", "trawls"), "Did you mean 'trawl'"),
        (lambda t: t.assign(proportion=0.1), "and not both"),
        (lambda t: t.rename(columns={"count": "proportion"}), "needs a 'sample_size'"),
        (lambda t: t.assign(length=10 * t.length), "Use cm"),
        (lambda t: t.assign(length=t.length + 5), "do not nest"),
        (lambda t: t.replace("juvenile", ""), "with and without a sex"),
        (lambda t: t.assign(count=0), "no fish in any sample"),
    ],
)
def test_lengths_that_cannot_be_used_are_named(sampled, spoil, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        hs.load_scenario(sampled, data={"lengths": spoil(sampled.tables["lengths"])})


def test_samples_without_a_catch_or_a_matrix_are_named(sampled):
    catch, error = sampled.tables["catch"], sampled.tables["ageing_error"]
    for data, message in [
        (
            {"catch": catch.assign(catch_kt=catch.catch_kt * (catch.year != 2003))},
            "no recorded catch in 2003",
        ),
        ({"ageing_error": error.replace("ann", "bob")}, "'ann' has no ageing-error matrix"),
        ({"ageing_error": error[error.true_age != 4]}, "true age 4 sum to 0"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            hs.load_scenario(sampled, data=data)
    with pytest.raises(hs.InputError, match=r"cannot be used without a \[ages\] table"):
        hs.load_scenario(sampled, changes={"remove": ["ages"]})


def test_lengths_finer_than_the_model_keep_their_mean():
    lengths = pd.DataFrame({"year": 2000, "source": "line", "length": range(28, 53), "count": 1})
    changes = toy.SAMPLED | {"lengths.step": 5}
    data = toy.evaluate(toy.scenario(changes, lengths=lengths))[0].data["lengths"]
    assert data.observed[0, 0] @ data.labels == pytest.approx(40)


def test_raised_counts_are_redrawn_at_the_size_that_their_residuals_imply(sampled):
    raised = sampled.tables["lengths"].assign(count=lambda t: 1e4 * t["count"])
    assessment, found = toy.evaluate(with_form(sampled, "sqrt", lengths=raised))
    rng = np.random.default_rng(1)
    drawn = [assessment.redrawn(found, found, rng).data["lengths"].observed for _ in range(20)]
    expected = found.fits["lengths"].predicted[0]
    size = (expected * (1 - expected)).sum() / ((drawn - expected) ** 2).mean(0).sum()
    assert size == pytest.approx(300, rel=0.3)
