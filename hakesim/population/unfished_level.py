"""Where a stock settles without fishing, if that is not at its K."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from hakesim.population.history import regional_recruits
from hakesim.population.model import Model, Rates
from hakesim.population.per_recruit import numbers_per_recruit
from hakesim.population.processes.recruitment import StockRecruit, correlated
from hakesim.population.step.annual_step import Dynamics

_NOTABLE = 0.05  # a departure from K
_REPLICATES = 400


class UnfishedFuture(NamedTuple):
    """Of one replicate."""

    curve: StockRecruit
    dynamics: Dynamics
    spawning_mass: np.ndarray
    sd: np.ndarray  # species, as are the next two
    corrects_bias: np.ndarray
    region_correlation: np.ndarray
    lag: int
    biology: str = "model.future_biology"  # what a user would call its rates

    @classmethod
    def of(cls, model: Model, rates: Rates) -> Self:
        plan, mass = model.recruitment, rates.biology.spawning_mass
        sd, between = np.ravel(rates.values[plan.sd]), plan.correlation_between_regions
        return cls(
            rates.stock_recruit, rates.dynamics, mass, sd, plan.corrects_bias, between, plan.lag
        )

    def notes(self, species: Sequence[str]) -> Iterator[str]:
        """One for each species that would not average K if it were projected without fishing."""
        future, sd = self._cohorts().sum(1), self.sd
        for s, level in enumerate(self._level()):
            if abs(level - 1) < _NOTABLE:
                continue
            cause = f"its stock-recruit curve bends under a recruitment sd of {sd[s]:.2g}"
            if not self.corrects_bias[s]:
                cause = (
                    "bias_correction = false puts mean recruitment at "
                    f"{np.exp(sd[s] ** 2 / 2):.2f} times the stock-recruit curve"
                )
            if abs(future[s] - 1) > 0.01:
                changed = (
                    f"{self.biology} gives {future[s]:.2f} times K's spawning biomass per recruit"
                )
                cause = changed if self.corrects_bias[s] else f"{changed}, and {cause}"
            yield (
                f"Without fishing, {species[s]} is projected to average {level:.2f} K, since "
                f"{cause}. K does not allow for that, so B/K looks "
                f"{'better' if level > 1 else 'worse'} than against that average, and so does the "
                "risk under any limit that is a fraction of K."
            )

    def _cohorts(self) -> np.ndarray:
        """What each age (species, age) adds to B/K at a recruitment of R0."""
        curve, mass, dynamics = self.curve, self.spawning_mass, self.dynamics
        survival = dynamics.half_survival[..., None, :] ** 2 * np.ones((mass.shape[-2], 1))
        by_age = (numbers_per_recruit(survival, dynamics.movement) * mass).sum((-3, -2))
        by_age = by_age * (curve.unfished_recruitment / curve.unfished_spawning_biomass)[..., None]
        return np.asarray(by_age.reshape(by_age.shape[-2:]))

    def _level(self) -> np.ndarray:
        """The long-run mean of B/K, from each cohort's share of the spawners, by simulation."""
        curve, by_age, sd = self.curve, self._cohorts(), self.sd
        survival = self.dynamics.half_survival[..., -1].mean(-1).ravel() ** 2
        settling = 3 * by_age.shape[1] + 30
        shape = 2 * settling, _REPLICATES // 2, len(by_age)
        noise = np.random.default_rng(0).standard_normal(shape)
        cohorts = np.ones((_REPLICATES, *by_age.shape))
        levels = [(cohorts * by_age).sum(-1)] * self.lag
        noise = np.concatenate([noise, -noise], 1)
        multipliers = np.exp(sd * noise)
        if (self.region_correlation < 1).any():
            regions = self.spawning_mass.shape[-2]
            own = np.random.default_rng(1).standard_normal((*noise.shape, regions))
            residuals = correlated(noise, own, self.region_correlation) * sd[:, None]
            multipliers = regional_recruits(self.dynamics.movement, residuals)[0]
        for multiplier in multipliers * np.exp(-(sd**2) / 2 * self.corrects_bias):
            parents = levels[-self.lag] if self.lag else (cohorts * by_age).sum(-1)
            recruits = curve.recruitment(parents * curve.unfished_spawning_biomass)
            cohorts[..., 0] = recruits * multiplier / curve.unfished_recruitment
            levels.append((cohorts * by_age).sum(-1))
            oldest = survival * cohorts[..., -1] + (1 - survival) * cohorts[..., -2]
            cohorts = np.roll(cohorts, 1, -1)
            cohorts[..., -1] = oldest
        return np.asarray(np.mean(levels[settling:], (0, 1)))
