import numpy as np
import pytest
import toy
from scipy.special import logsumexp
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.scenario.loading import load_inputs

# One recruitment residual and one step of a walk, so that the integral can be done on a grid.
CHANGES = {
    f"{COD}.recruitment.unfished_spawning_biomass": {"estimate": True},
    f"{COD}.recruitment.sd": {"estimate": True, "prior": {"median": 0.4, "sd": 0.5}},
    f"{COD}.recruitment.residuals": {"first_year": 2003, "last_year": 2003, "integrate": True},
    "fleets.trawl.cpue.minimum_sd": 0.3,
    "fleets.trawl.selectivity.cod.periods.walk": {
        "first_year": 2014,
        "peak": 42.5,
        "random_walk": {
            "sd": {"value": 0.02, "estimate": True, "prior": {"median": 0.02, "sd": 0.3}},
            "integrate": True,
        },
    },
}


@pytest.mark.lengthy
def test_laplace_agrees_with_numerical_integration():
    scenario = toy.scenario(CHANGES)
    fit = hs.fit(scenario)
    assessment, _ = build_assessment(load_inputs(scenario))
    random, best = assessment.integrated, assessment.model.parameters.working(fit.estimate.values)
    assert fit.converged and random.sum() == 2
    sd = np.sqrt(np.diag(fit.covariance.values))
    nodes = np.linspace(-6, 6, 31)
    offsets = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) * sd[random]
    cell = (nodes[1] - nodes[0]) ** 2 * sd[random].prod() / (2 * np.pi)

    def marginal(shift):
        points = np.tile(best, (len(offsets), 1))
        points[:, ~random] += shift
        points[:, random] += offsets
        return -logsumexp(-assessment.evaluate(points).nll) - np.log(cell)

    centre = marginal(0)
    assert fit.nll.sum() == pytest.approx(centre, abs=0.03)
    steps = 0.2 * np.diag(sd[~random])
    curvature = np.array(
        [
            [marginal(a + b) - marginal(a - b) - marginal(b - a) + marginal(-a - b) for a in steps]
            for b in steps
        ]
    ) / (4 * np.outer(np.diag(steps), np.diag(steps)))
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(curvature))), sd[~random], rtol=0.05)
    slopes = np.array([marginal(step) - marginal(-step) for step in steps]) / 0.4
    assert (abs(slopes) < 0.1).all()  # the optimum is within a tenth of a standard error


def test_a_variance_cannot_be_estimated_without_integrating():
    with pytest.raises(hs.InputError, match="integrate = true"):
        toy.scenario(CHANGES | {f"{COD}.recruitment.residuals.integrate": False})
