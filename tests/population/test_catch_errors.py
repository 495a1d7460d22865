"""Catches that are known only to within an error."""

import numpy as np
import toy
from numpy.testing import assert_allclose

import hakesim as hs

UNSURE = {"fleets.line.catch_sd": 0.2}


def test_an_error_acts_as_another_recorded_catch_would_and_is_charged_for():
    assessment, _ = toy.evaluate(toy.scenario(UNSURE))
    errors = 0.3 * np.sin(toy.YEARS)
    assert assessment.model.parameters.names[0] == "fleets.line.catch_errors.cod.1991"
    found = assessment.evaluate(errors[None])
    catch = toy.tables()["catch"].reset_index(drop=True)
    catch.loc[catch.fleet == "line", "catch_kt"] *= np.exp(errors)
    exact = toy.evaluate(toy.scenario(catch=catch))[1]
    assert_allclose(found.history.numbers, exact.history.numbers)
    assert_allclose(found.nll - exact.nll, (errors**2).sum() / 0.08)


def test_a_simulation_keeps_the_record_and_draws_the_true_catch():
    simulated, truth = hs.simulate(toy.scenario(UNSURE), seed=2)
    recorded = simulated.tables["catch"].pivot(index="fleet", columns="year", values="catch_kt")
    assert_allclose(recorded.sum(), toy.tables()["catch"].groupby("year").catch_kt.sum())
    errors = np.log(truth.catch.squeeze("species").to_pandas() / recorded)
    assert_allclose(errors.loc[["trawl", "net"]], 0, atol=1e-12)
    assert 0.13 < errors.loc["line"].std() < 0.27
