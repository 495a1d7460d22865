import numpy as np
import pytest
import toy
from toy import COD

import hakesim as hs
from hakesim.estimation.diagnostics.retrospective import hindcast_mase, mohns_rho, peeled
from hakesim.scenario.loading import load_inputs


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
