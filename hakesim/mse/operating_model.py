"""A fit, made ready to project: where each replicate starts from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.assessment import restore
from hakesim.mse.randomness import TruncatedNormal, weighted_sum
from hakesim.population.model import Rates

# The step of the central differences that linearise the starting state, in standard errors.
_STEP = 1e-5


class Start(NamedTuple):
    """What the history hands to a projection. Nothing in it is negative."""

    survivors: np.ndarray  # replicate, s, g, r, a
    recent_fishing: np.ndarray  # replicate, y, s, k: fished proportions of the last years
    catchability: np.ndarray  # replicate, series
    last_error: np.ndarray  # replicate, series: the last observation over its prediction


class OperatingModel:
    """Draws each replicate's parameters, and the state that goes with them.

    Parameters come from the normal approximation, within their bounds. The state follows them
    log-linearly, as in the delta method. Running the history again would not do: near a collapse
    most such draws would fail to yield the recorded catches, which the data rule out.

    Posterior draws, where the fit has them, are used instead, each with its own history.
    """

    def __init__(self, fit: xr.Dataset, parameter_uncertainty: bool) -> None:
        scenario, self.assessment, graph, self.estimate, covariance = restore(fit)
        settings = scenario._settings
        if settings.projection is None:
            raise InputError(
                f"{scenario.name}: has no [projection] table. Add one, as in reference-2016."
            )
        self.settings, self.projection = settings, settings.projection
        # A projection needs only the history and the indices, which are far quicker to evaluate.
        self.assessment = replace(self.assessment, compositions={}, keys=None)
        self.model, self.indices = self.assessment.model, self.assessment.indices
        # What a manager takes each gear's relative q to be: its fixed value, or its prior's centre.
        self.stated_values = self.model.parameters.stated.copy()
        for name in graph.estimated():
            spec = graph.stated[name]
            centre = spec.prior.centre if spec.prior else fit.estimate.sel(parameter=name)
            self.stated_values[graph.named[name]] = centre

        lower, upper = self.assessment.lower, self.assessment.upper
        self.index_fit = self.assessment.evaluate(self.estimate[None]).indices
        self._draws, self.uncertainty = None, "normal approximation"
        if not parameter_uncertainty:
            covariance, self.uncertainty = np.zeros_like(covariance), "none"
        elif "posterior_value" in fit:
            draws = fit.posterior_value.sel(parameter=list(self.model.parameters.names))
            natural = draws.transpose("chain", "draw", "parameter").values.reshape(-1, len(lower))
            self._draws = self.model.parameters.working(natural)
            self.uncertainty = f"{len(natural)} MCMC draws"
            return
        elif np.isnan(covariance).any():
            raise InputError(
                f"{scenario.name}: the fit has no covariance to draw parameters from. Repair it "
                "(see `verdicts`), or project with parameter_uncertainty=False."
            )
        self._normal = TruncatedNormal(covariance, lower - self.estimate, upper - self.estimate)
        self._centre, self._slopes = self._linearise(np.sqrt(np.diag(covariance)))

    def start(self, seed: int, replicates: range) -> tuple[Rates, Start]:
        if self._draws is not None:
            order = np.random.default_rng(seed).permutation(len(self._draws))
            working = self._draws[order[np.array(replicates) % len(order)]]
            return self.model.rates(working), self._run_history(working)
        shift = self._normal.draw(seed, replicates)
        parts = zip(self._centre, self._slopes, strict=True)
        state = Start(*(centre * np.exp(weighted_sum(shift, slope)) for centre, slope in parts))
        return self.model.rates(self.estimate + shift), state

    def _run_history(self, working: np.ndarray) -> Start:
        evaluation = self.assessment.evaluate(working)
        recent = max(self.settings.model.msy_years, self.projection.allocation_years)
        last = np.flatnonzero(np.diff(self.indices.member, append=-1))
        return Start(
            evaluation.survivors,
            evaluation.history.fished_proportion[:, -recent:],
            np.exp(evaluation.indices.log_catchability),
            np.exp(self.indices.log_observed - evaluation.indices.log_predicted)[:, last],
        )

    def _linearise(self, sd: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The state at the estimate, and the slopes of its logarithm along each parameter."""
        steps = np.diag(_STEP * np.minimum(sd, 1.0))
        states = self._run_history(self.estimate + np.vstack([np.zeros(len(sd)), steps, -steps]))
        width = np.where(sd > 0, 2 * np.diag(steps), 1.0)
        slopes = []
        for part in states:
            up, down = np.split(np.log(np.maximum(part[1:], 1e-300)), 2)
            slopes.append(np.ascontiguousarray(((up - down).T / width).T))
        return [part[0].copy() for part in states], slopes
