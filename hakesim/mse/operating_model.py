"""A fit, made ready to project: where each replicate starts from."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.assessment import restore
from hakesim.mse.randomness import Draws, TruncatedNormal, weighted_sum
from hakesim.mse.records import Office
from hakesim.population.adequacy import unfished_level_notes
from hakesim.population.model import Rates
from hakesim.population.observation import Sample, Samples, locate, selected_biomass

# The step of the central differences that linearise the starting state, in standard errors.
_STEP = 1e-5


class Start(NamedTuple):
    """What the history hands to a projection. Nothing in it is negative."""

    survivors: np.ndarray  # replicate, s, g, r, a
    recent_fishing: np.ndarray  # replicate, y, s, k: fished proportions of the allocation years
    catchability: np.ndarray  # replicate, series
    last_error: np.ndarray  # replicate, series: the last observation over its prediction
    assumed_biomass: np.ndarray  # replicate, y, series: what the assumed surveys would have met


class OperatingModel(Office):
    """Draws each replicate's parameters, and the state that goes with them.

    Parameters come from the normal approximation, within their bounds. The state follows them
    log-linearly, as in the delta method. Running the history again would not do: near a collapse
    most such draws would fail to yield the recorded catches, which the data rule out.

    Posterior draws, where the fit has them, are used instead, each with its own history.
    """

    def __init__(self, fit: xr.Dataset, parameter_uncertainty: bool) -> None:
        scenario, self.assessment, graph, self.estimate, covariance = restore(fit)
        super().__init__(scenario, self.assessment, graph, self.estimate)
        self.scenario, model = scenario, self.settings.model
        # A projection needs only the history and the indices, which are far quicker to evaluate.
        self.assessment = replace(self.assessment, compositions={}, keys=None)
        self.all_labels = self.labels | {
            "sex": np.array(model.sexes, dtype=object),
            "age": np.arange(model.max_age + 1),
            "length": self.model.biology.lengths,
        }
        self.identity: list[Any] = [
            fit.inputs.values,
            self.estimate,
            covariance,
            parameter_uncertainty,
        ]
        self.last_observations = np.flatnonzero(np.diff(self.indices.member, append=-1))

        made_up = [self.settings.surveys[series.source].assumed for series in self.assumed]
        first = np.array([each.first_year for each in made_up if each], dtype=int)
        years = np.arange(first.min(initial=model.last_year + 1), model.last_year + 1)
        self.assumed_years = years[:, None] >= first  # year, assumed series
        self.assumed_cv = np.array([each.cv for each in made_up if each])
        self.assumed_variance = [
            graph.node(f"species.{each.species}.surveys.additional_variance")
            for each in self.assumed
        ]
        looks = [
            Sample("survey", s.source, s.species, year) for year in years for s in self.assumed
        ]
        self._assumed_samples = locate(looks, self.model, self.settings)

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
            self.identity.append(self._draws)
            return
        elif np.isnan(covariance).any():
            raise InputError(
                f"{scenario.name}: the fit has no covariance to draw parameters from. Repair it "
                "(see `verdicts`), or project with parameter_uncertainty=False."
            )
        self._normal = TruncatedNormal(covariance, lower - self.estimate, upper - self.estimate)
        self._centre, self._slopes = self._linearise(np.sqrt(np.diag(covariance)))

    def last_year_samples(self, pairs: Iterable[tuple[str, str]]) -> Samples:
        """A sample of each species by each fleet or survey, as in the last year."""
        settings = self.settings
        looks = [
            Sample(
                "fleet" if source in settings.fleets else "survey",
                source,
                species,
                settings.model.last_year,
            )
            for species, source in pairs
        ]
        return locate(looks, self.model, settings)

    @cached_property
    def latest_samples(self) -> Samples:
        """Each series' last sample, with the fleets' selectivity of the last year."""
        assumed = vars(self.last_year_samples((each.species, each.source) for each in self.assumed))
        real = {k: v[self.last_observations] for k, v in vars(self.indices.samples).items()}
        samples = Samples(**{key: np.concatenate([real[key], assumed[key]]) for key in real})
        latest = self.model.selectivity.fleet_row[-1, samples.species, samples.fleet]
        return replace(samples, row=np.where(samples.fleet < 0, samples.row, latest))

    @cached_property
    def unfished_notes(self) -> list[str]:
        rates = self.model.rates(self.estimate[None])
        return list(unfished_level_notes(list(self.settings.species), self.model, rates))

    def start(self, draws: Draws) -> tuple[Rates, Start]:
        if self._draws is not None:
            order = np.random.default_rng(draws.seed).permutation(len(self._draws))
            working = self._draws[order[np.array(draws.replicates) % len(order)]]
            return self.model.rates(working), self._run_history(working)
        shift = self._normal.draw(draws.blocks)
        parts = zip(self._centre, self._slopes, strict=True)
        own = draws.within_blocks
        state = Start(
            *(centre * np.exp(weighted_sum(shift, slope)[own]) for centre, slope in parts)
        )
        return self.model.rates(self.estimate + shift[own]), state

    def _run_history(self, working: np.ndarray) -> Start:
        evaluation = self.assessment.evaluate(working)
        met = selected_biomass(evaluation.history, evaluation.rates, self._assumed_samples)
        return Start(
            evaluation.survivors,
            self.in_allocation_years(evaluation.history.fished_proportion),
            np.exp(evaluation.indices.log_catchability),
            np.exp(self.indices.log_observed - evaluation.indices.log_predicted)[
                :, self.last_observations
            ],
            met.reshape(len(working), *self.assumed_years.shape),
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
