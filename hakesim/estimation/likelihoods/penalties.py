"""Penalties that a scenario switches on, and that on catches which the stock cannot yield."""

from dataclasses import dataclass

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.scenario.schema.settings import Settings


@dataclass(frozen=True)
class Penalties:
    """The weight w of each penalty w Σ x² that the scenario uses."""

    weights: dict[str, Array]
    survey_q_limit: Array
    catch_years: Array  # year: 1, or 0 after the end of a retrospective
    initial_catch: Array | None  # (kt, millions, 1 / cv), species, fleet: 0 where none is stated

    def _initial_catch_error(self, model: Model, rates: Rates) -> Array:
        """A tenth of the stated catch on both sides keeps the logarithm finite at F = 0."""
        kt, millions, precision = self.initial_catch  # type: ignore[misc]
        xp, stated = namespace(rates.unfished_numbers), kt + millions + (precision == 0)
        found = xp.where(
            kt > 0, *(model.initial_catch(rates, as_mass) for as_mass in (True, False))
        )
        error = xp.log((found / stated + 0.1) / 1.1) * precision
        return error.reshape(*error.shape[:-2], -1)

    def components(
        self, model: Model, history: Year, rates: Rates, log_survey_q: Array
    ) -> dict[str, Array]:
        xp, values = namespace(history.numbers), rates.values
        growth = model.biology.growth.curve if model.biology.growth else {}

        def excess(value: Array, limit: Array) -> Array:
            return xp.maximum(value - limit, 0.0)

        def shortfall() -> Array:
            ratio = (history.catch.sum(-1) + 1e-6) / (history.recorded_catch.sum(-1) + 1e-6)
            return (xp.log(ratio) * self.catch_years[:, None]).reshape(*ratio.shape[:-2], -1)

        def mean_residual() -> Array:
            active = model.recruitment.has_residual
            total = (values[model.recruitment.residual] * active).sum(-2)
            return total / xp.maximum(active.sum(0), 1)

        young, old = model.biology.mortality.ends.reshape(2, -1)
        departures = {
            "catch shortfall": shortfall,
            "initial catch": lambda: self._initial_catch_error(model, rates),
            "mean residual": mean_residual,
            "high survey q": lambda: excess(xp.exp(log_survey_q), self.survey_q_limit),
            "mortality order": lambda: excess(values[old], values[young]),
            "growth sd order": lambda: excess(
                values[growth["sd_young"].ravel()], values[growth["sd_old"].ravel()]
            ),
            "selectivity smoothing": lambda: (
                values[model.selectivity.smoothed] @ np.array([1.0, -2, 1])
            ),
        }
        return {name: w * (departures[name]() ** 2).sum(-1) for name, w in self.weights.items()}


def collect_penalties(settings: Settings) -> Penalties:
    given = settings.penalties
    sds = {
        "catch shortfall": given.catch_sd,
        "mean residual": given.mean_residual_sd,
        "high survey q": given.survey_q_sd,
        "mortality order": given.mortality_order_sd,
        "growth sd order": any(s.growth for s in settings.species.values())
        and given.growth_sd_order_sd,
    }
    weights = {name: np.array(0.5 / sd**2) for name, sd in sds.items() if sd}
    if given.smoothing_weight:
        weights["selectivity smoothing"] = np.array(float(given.smoothing_weight))
    initial = np.zeros((3, len(settings.species), len(settings.fleets)))
    for s, species in enumerate(settings.species.values()):
        for fleet, own in species.initial.fleets.items() if species.initial else ():
            stated = own.catch_kt or 0, own.catch_millions or 0, 1 / (own.cv or np.inf)
            initial[:, s, [*settings.fleets].index(fleet)] = stated
    if initial.any():
        weights["initial catch"] = np.array(0.5)
    return Penalties(
        weights,
        np.array(float(given.survey_q_limit)),
        np.ones(len(settings.model.years)),
        initial if initial.any() else None,
    )
