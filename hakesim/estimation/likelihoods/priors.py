"""Priors: on parameters, depletion, survey catchability and the shares of movement."""

from dataclasses import dataclass, replace

import numpy as np

from hakesim.estimation.likelihoods.published import PublishedPriors
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.priors import PowerPenalty, shaped_prior, soft_bounds
from hakesim.scenario.schema.settings import Settings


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
    """The first four arrays are the normal and log-normal priors of the estimated parameters."""

    nodes: np.ndarray
    on_log: np.ndarray
    centre: Array
    sd: Array
    shaped: PowerPenalties  # the beta and the gamma
    soft_bounds: PowerPenalties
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


def movement_prior_nll(model: Model, rates: Rates) -> Array:
    """-c Σ ln p over the open cells: a Dirichlet prior with α = c + 1."""
    plan, (of_recruits, of_groups) = model.movement, model.movement.prior_counts
    xp = namespace(rates.values.current, of_recruits)
    shares = xp.where(plan.recruit_allowed, plan.settling(rates.values), 1.0)
    moves = xp.where(plan.matrix_allowed, rates.dynamics.movement.matrices, 1.0)
    total = (of_recruits * xp.log(shares)).sum((-2, -1))
    return -total - (of_groups * xp.log(moves)).sum((-4, -3, -2, -1))
