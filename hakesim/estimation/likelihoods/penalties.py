"""The terms of the objective that no observation enters: priors, process errors and penalties."""

from dataclasses import dataclass, replace

import numpy as np

from hakesim.estimation.likelihoods.published import PublishedPriors
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.priors import PowerPenalty, shaped_prior, soft_bounds
from hakesim.scenario.schema.settings import Settings

_MEAN_SD = 1e-3  # so small that residuals which are to sum to zero do


@dataclass(frozen=True)
class PowerPenalties:
    nodes: np.ndarray
    terms: Array  # field of `PowerPenalty`, node

    @classmethod
    def of(cls, penalties: dict[int, PowerPenalty]) -> "PowerPenalties":
        return cls(np.array([*penalties], dtype=int), np.array([*penalties.values()], float).T)

    def nll(self, values: Values) -> Array:
        value = values[self.nodes]
        return PowerPenalty(*self.terms).nll(value, namespace(value, self.terms)).sum(-1)


@dataclass(frozen=True)
class Priors:
    """Those of the estimated parameters, of depletion and of q. The first arrays are the normal."""

    nodes: np.ndarray
    on_log: np.ndarray
    centre: Array
    sd: Array
    shaped: "PowerPenalties"  # the beta and the gamma
    soft_bounds: "PowerPenalties"
    log_depletion: Array  # year, species
    depletion_precision: Array  # year, species: 1 / sd², or 0 where there is no prior
    survey_q: Array | None  # (log median, 1 / sd² or 0), species
    published: PublishedPriors | None
    has_counts: bool  # whether any shares of movement have a Dirichlet prior

    def nll(self, values: Values) -> Array:
        value = values[self.nodes]
        xp = namespace(value, self.centre)
        value = xp.where(self.on_log, xp.log(xp.where(self.on_log, value, 1.0)), value)
        nll = (((value - self.centre) / self.sd) ** 2).sum(-1) / 2
        return nll + self.shaped.nll(values) if len(self.shaped.nodes) else nll

    def holding(self, species: int, depletion: float, sd: float) -> "Priors":
        """The same, with a prior on one species' depletion in the last year."""
        centre, precision = self.log_depletion.copy(), self.depletion_precision.copy()
        centre[-1, species], precision[-1, species] = np.log(depletion), sd**-2
        return replace(self, log_depletion=centre, depletion_precision=precision)

    def depletion_nll(self, history: Year, rates: Rates) -> Array:
        unfished = rates.stock_recruit.unfished_spawning_biomass[..., None, :]
        depletion = history.spawning_biomass / unfished + 1e-30
        error = namespace(depletion).log(depletion) - self.log_depletion
        return (self.depletion_precision * error**2).sum((-2, -1)) / 2

    def survey_q_nll(self, log_catchability: Array, shares: Array) -> Array:
        """`shares` (series, species) gives each species' mean. One with no survey adds nothing."""
        centre, precision = self.survey_q  # type: ignore[misc]
        error = (log_catchability[..., None] * shares).sum(-2) - centre
        return (precision * (shares.sum(0) > 0) * error**2).sum(-1) / 2


def collect_priors(settings: Settings, graph: ParameterGraph) -> Priors:
    specs = {graph.named[name]: graph.stated[name] for name in graph.estimated()}
    priors = {node: x.prior for node, x in specs.items() if x.prior and not x.prior.form}
    log_depletion, precision = np.zeros((2, len(settings.model.years), len(settings.species)))
    for s, species in enumerate(settings.species.values()):
        if status := species.depletion_prior:
            y = status.year - settings.model.first_year
            log_depletion[y, s], precision[y, s] = np.log(status.median), status.sd**-2
    survey_q = np.zeros((2, len(settings.species)))
    for s, species in enumerate(settings.species.values()):
        if q := species.surveys and species.surveys.q_prior:
            survey_q[:, s] = np.log(q.median), q.sd**-2
    return Priors(
        nodes=np.array([*priors], dtype=int),
        on_log=np.array([prior.median is not None for prior in priors.values()], dtype=bool),
        centre=np.array([np.log(p.median) if p.median else p.centre for p in priors.values()]),
        sd=np.array([prior.sd for prior in priors.values()], dtype=float),
        shaped=PowerPenalties.of(
            {n: shaped_prior(x) for n, x in specs.items() if x.prior and x.prior.form}
        ),
        soft_bounds=PowerPenalties.of(
            {n: soft_bounds(x.limits) for n, x in specs.items() if x.soft_bounds}
        ),
        log_depletion=log_depletion,
        depletion_precision=precision,
        survey_q=survey_q if survey_q.any() else None,
        published=PublishedPriors.of(settings),
        has_counts=any(
            shares.prior_count
            for species in settings.species.values()
            if species.movement
            for shares in (species.movement.recruits, *species.movement.groups.values())
        ),
    )


def recruitment_nll(model: Model, values: Values) -> Array:
    """w Σ ς² / 2σR² for each species, and w Σ ln σR where σR is estimated."""
    plan = model.recruitment
    residual, sd = values[plan.residual], plan.yearly_sd(values)
    xp, is_estimated = namespace(sd), values.varies[plan.sd_by_year]
    nll = ((residual / sd) ** 2 / 2 + xp.log(sd) * is_estimated * values.varies[plan.residual]).sum(
        -2
    )
    if plan.regional.any():
        # Normals with one correlation between every pair.
        standard, correlation = values[plan.regional] / sd[..., None], plan.region_correlation
        shared = correlation / (1 + ((plan.regional != ZERO).sum(-1).clip(1) - 1) * correlation)
        squares = ((standard**2).sum(-1) - shared * standard.sum(-1) ** 2) / (1 - correlation)
        normalising = xp.log(sd) * is_estimated * values.varies[plan.regional].sum(-1)
        nll = nll + (squares / 2 + normalising).sum(-2)
    if plan.early.any():
        sd = values[plan.early_sd]
        normalising = namespace(sd).log(sd) * (
            values.varies[plan.early_sd] & values.varies[plan.early]
        )
        nll = nll + ((values[plan.early] / sd) ** 2 / 2 + normalising).sum(-1)
    return nll * plan.weight


def zero_sum_nll(model: Model, values: Values) -> Array:
    """Of the recruitment residuals that are to sum to zero, in the years that still have any."""
    plan = model.recruitment
    xp = namespace(values.current, plan.has_residual)
    early = np.ones((len(plan.sums_to_zero) - len(plan.residual), len(plan.sd)))
    counted = plan.sums_to_zero * xp.concatenate([early, plan.has_residual])
    mean = (values[plan.all_residuals] * counted).sum(-2) / xp.maximum(counted.sum(0), 1)
    return ((mean / _MEAN_SD) ** 2).sum(-1) / 2


def deviation_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ² of the parameters' own deviations, and Σ ln σ where it is estimated."""
    steps, sd = model.deviations, values[model.deviations.sd]
    normalising = namespace(sd).log(sd) * values.varies[steps.sd] * values.varies[steps.after]
    return (((values[steps.after] - values[steps.before]) / sd) ** 2 / 2 + normalising).sum(-1)


def random_walk_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ_RW², and Σ ln σ_RW where it is estimated."""
    walks = model.selectivity.walks
    xp, sd = namespace(values.current), values[walks.sd]
    steps = xp.log(values[walks.after] / values[walks.before])
    return ((steps / sd) ** 2 / 2 + xp.log(sd) * values.varies[walks.sd]).sum(-1)


def catch_error_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ². A catch that pools species has one error for them all."""
    removals = model.removals
    sharing = np.where(removals.pooled, (removals.errors != ZERO).sum(1, keepdims=True).clip(1), 1)
    return ((values[removals.errors] / removals.error_sd) ** 2 / sharing).sum((-3, -2, -1)) / 2


def movement_nll(model: Model, values: Values) -> Array:
    """Σ ε² / 2σ² of the yearly deviations in movement, and Σ ln σ where it is estimated."""
    plan = model.movement
    sd = values[plan.deviation_sd][..., None, :, :]
    normalising = (
        namespace(sd).log(sd) * values.varies[plan.deviation_sd] * values.varies[plan.deviations]
    )
    return ((values[plan.deviations] / sd) ** 2 / 2 + normalising).sum((-3, -2, -1))


def movement_prior_nll(model: Model, rates: Rates) -> Array:
    """-c Σ ln p over the open cells: a Dirichlet prior with α = c + 1."""
    plan, (of_recruits, of_groups) = model.movement, model.movement.prior_counts
    xp = namespace(rates.values.current, of_recruits)
    shares = xp.where(plan.recruit_allowed, plan.settling(rates.values), 1.0)
    moves = xp.where(plan.matrix_allowed, rates.dynamics.movement.matrices, 1.0)
    total = (of_recruits * xp.log(shares)).sum((-2, -1))
    return -total - (of_groups * xp.log(moves)).sum((-4, -3, -2, -1))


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
