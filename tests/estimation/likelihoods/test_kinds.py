"""A new kind of data needs only its entry in the list of kinds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytest
import toy
import xarray as xr
from scipy.optimize import minimize_scalar

import hakesim as hs
from hakesim.estimation.likelihoods.kinds import KINDS
from hakesim.estimation.likelihoods.observations import Observations
from hakesim.io.stores.results import coordinates, variable

# Made up: the last census is far above the others, so a peel of that year shows.
YEARS, BIOMASS, SD = np.array([1995, 2005, 2015]), np.array([100.0, 60.0, 200.0]), 0.05
ESTIMATED = {f"{toy.COD}.recruitment.unfished_spawning_biomass": {"estimate": True}}


class CensusFit(NamedTuple):
    nll: Any
    predicted: Any


@dataclass(frozen=True)
class Census(Observations):
    """Absolute spawning biomass, with log-normal error."""

    observed: np.ndarray

    @classmethod
    def collect(cls, scenario, model, graph):
        year = YEARS - scenario.settings.model.first_year
        return {"census": cls(("census",), year, np.ones(len(year)), BIOMASS)}

    def evaluate(self, model, history, rates):
        predicted = history.spawning_biomass[..., self.year, 0]
        errors = predicted.__array_namespace__().log(self.observed / predicted) / SD
        return CensusFit((self.used * errors**2 / 2).sum(-1, keepdims=True), predicted)

    def results(self, fit, settings):
        predicted = variable("census", fit.predicted[0], "kt", "predicted census")
        return xr.Dataset({"census_predicted": predicted}, coordinates(census=YEARS))

    def residuals(self, fit, settings, rng):
        errors = np.log(self.observed / fit.predicted[0]) / SD
        return xr.Dataset({"residual_census": variable("census", errors, "1", "residual")})

    planned_rows = redrawn = tables = None  # only simulations use these


def test_a_new_kind_takes_part_in_the_fit_its_residuals_and_a_peel(monkeypatch):
    scenario = toy.scenario(ESTIMATED)
    without_census, _ = toy.evaluate(scenario)

    def best_biomass(censuses):
        """The history at the optimum, with the first few censuses added to the objective here."""

        def run(log_k):
            found = without_census.evaluate(np.array([[log_k]]))
            biomass = found.history.spawning_biomass[0, :, 0]
            errors = np.log(BIOMASS / biomass[YEARS - toy.YEARS[0]])[:censuses] / SD
            return found.nll[0] + (errors**2).sum() / 2, biomass

        return run(minimize_scalar(lambda log_k: run(log_k)[0], np.log([100, 110])).x)[1]

    monkeypatch.setattr("hakesim.estimation.assessment.KINDS", (*KINDS, Census))
    fit = hs.diagnose(hs.fit(scenario), jitters=0, peels=1, profiles=[], self_tests=0).squeeze()
    whole, peeled = best_biomass(3), best_biomass(2)
    np.testing.assert_allclose(fit.spawning_biomass, whole, rtol=1e-5)
    predicted = fit.spawning_biomass.sel(year=YEARS).values
    np.testing.assert_allclose(fit.census_predicted, predicted)
    errors = np.log(BIOMASS / predicted) / SD
    np.testing.assert_allclose(fit.residual_census, errors)
    assert fit.nll.sel(component="census") == pytest.approx((errors**2).sum() / 2)
    # The peel also drops the indices of 2015, which matter little beside the censuses.
    np.testing.assert_allclose(fit.retrospective_spawning_biomass[:-1], peeled[:-1], rtol=0.01)
    assert whole[-2] > 1.2 * peeled[-2]
