"""Posterior draws by BlackJAX's No-U-Turn sampler."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from hakesim.errors import InputError, whole_number
from hakesim.estimation.assessment import Assessment, Fitted, restore
from hakesim.estimation.optimisation.compilation import compiled
from hakesim.estimation.optimisation.objective import Objective
from hakesim.estimation.verdicts.checks import warn_of_failures
from hakesim.io.stores.results import coordinates, require_result, variable, with_variables
from hakesim.parallel import Progress, run_tasks
from hakesim.population.arrays import Array
from hakesim.population.history import run_history
from hakesim.population.summary import in_spawning_unit

_TARGET_ACCEPTANCE = 0.9
# The Hessian counts for this many draws when the warm-up revises the mass matrix.
_HESSIAN_DRAWS = 100.0
_HISTORY_BATCH = 50


@dataclass(frozen=True)
class _Target:
    """The posterior, in coordinates without bounds in which it is roughly standard normal.

    A parameter with no prior is uniform between its bounds, on its scale of estimation.
    """

    assessment: Assessment
    centre: Array
    root: Array
    lower: Array  # with 0 in place of a missing bound
    upper: Array
    has_lower: np.ndarray
    has_upper: np.ndarray

    def point(self, standard: Array) -> tuple[Array, Array]:
        """The parameters on their working scales, and the log Jacobian."""
        free = self.centre + standard @ self.root
        boxed, side = self.has_lower & self.has_upper, self.has_lower * 1.0 - self.has_upper
        between = self.lower + (self.upper - self.lower) * jax.nn.sigmoid(free)
        beside = self.lower + self.upper + side * jax.nn.softplus(free)
        slope = jax.nn.log_sigmoid(free) * (boxed | (side != 0)) + jax.nn.log_sigmoid(-free) * boxed
        return jnp.where(boxed, between, jnp.where(side != 0, beside, free)), slope.sum(-1)

    def log_density(self, standard: Array) -> Array:
        working, log_jacobian = self.point(standard)
        # A prior is a density of the value or its logarithm, whatever the scale of estimation.
        parameters, priors = self.assessment.model.parameters, self.assessment.priors
        value, slope = jax.jvp(parameters.natural, (working,), (jnp.ones_like(working),))
        on_log = np.isin(parameters.nodes, priors.nodes[priors.on_log])
        rescaling = jnp.log(slope / jnp.where(on_log, value, 1.0)) * np.isin(
            parameters.nodes, np.r_[priors.nodes, priors.shaped.nodes]
        )
        return log_jacobian + rescaling.sum() - self.assessment.evaluate(working).nll


def _target(fitted: Fitted) -> _Target:
    assessment, problem = fitted.assessment, Objective(fitted.assessment).problem
    lower, upper = assessment.lower, assessment.upper
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    boxed, bounded = has_lower & has_upper, has_lower | has_upper
    hessian, gradient = problem.hessian(fitted.point), problem.value_and_gradient(fitted.point)[1]
    # The posterior's bulk lies about this far inside a bound that the estimate presses on.
    margin = np.minimum(
        1 / (abs(gradient) + np.sqrt(abs(np.diag(hessian))) + 1), (upper - lower) / 10
    )
    inside = np.clip(fitted.point, lower + margin, upper - margin)
    with np.errstate(all="ignore"):  # each formula is also worked out where it does not apply
        above, below = inside - lower, upper - inside
        gap = np.minimum(above, below)
        centre = np.where(boxed, np.log(above / below), gap + np.log(-np.expm1(-gap)))
        slope = np.where(boxed, above * below / (upper - lower), -np.expm1(-gap))
    slope = np.where(has_upper & ~has_lower, -slope, slope)
    curvature, axes = np.linalg.eigh(hessian * np.outer(slope, slope) + np.diag(bounded / 2))
    root = (axes / np.sqrt(np.maximum(abs(curvature), 0.1))).T
    low, high = (np.where(np.isfinite(bound), bound, 0.0) for bound in (lower, upper))
    return _Target(
        assessment, np.where(bounded, centre, inside), root, low, high, has_lower, has_upper
    )


def _warm_up(steps: int, depth: int, target: _Target, key: Array, start: Array) -> Any:
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        target.log_density,
        is_mass_matrix_diagonal=False,
        initial_inverse_mass_matrix=jnp.eye(len(start)),
        imm_shrinkage_to_previous=_HESSIAN_DRAWS,
        initial_step_size=0.1,
        target_acceptance_rate=_TARGET_ACCEPTANCE,
        adaptation_info_fn=lambda *_: None,
        max_num_doublings=depth,
    )
    (state, tuned), _ = adaptation.run(key, start, steps)
    return state, tuned["step_size"], tuned["inverse_mass_matrix"]


def _step(depth: int, target: _Target, key: Array, state: Any, size: Array, metric: Array) -> Any:
    sampler = blackjax.nuts(target.log_density, size, metric, max_num_doublings=depth)
    state, info = sampler.step(key, state)
    return state, {
        "working": target.point(state.position)[0],
        "lp": state.logdensity,
        "diverging": info.is_divergent,
        "energy": info.energy,
        "tree_depth": info.num_trajectory_expansions,
    }


def _chain(target: _Target, warmup: int, draws: int, depth: int, seed: tuple[int, int]) -> Any:
    rng = np.random.default_rng(seed)
    keys = jax.random.split(jax.random.key(rng.integers(2**31)), draws + 1)
    start = 0.1 * rng.standard_normal(len(target.centre))
    state, *tuned = compiled(_warm_up, target, warmup, depth)(keys[0], start)
    step, records = compiled(_step, target, depth), []
    for key in keys[1:]:
        state, record = step(key, state, *tuned)
        records.append(record)
    return jax.tree.map(lambda *each: np.array(each), *records)


def sample(
    fit: xr.Dataset,
    *,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    max_tree_depth: int = 8,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The fit with posterior draws added. `project` then takes its replicates from them.

    `verdicts` says whether the chains converged, and `inference_data` gives them to ArviZ.

    Parameters
    ----------
    fit
        The result of `fit`. The chains start near it.
    draws, warmup, chains
        Draws kept from each chain, steps of tuning before them, and the number of chains.
    max_tree_depth
        A step takes at most 2 to this power gradients. Raise it if the chains mix slowly.
    seed, workers, progress
        As for `diagnose`.
    """
    require_result(fit, "fit")
    fitted = restore(fit)
    if not len(fitted.point):
        raise InputError(f"{fitted.scenario.name}: estimates nothing, so there is no posterior.")
    sizes = whole_number("warmup", warmup, 20), whole_number("draws", draws, 4)
    run = partial(
        _chain, _target(fitted), *sizes, whole_number("max_tree_depth", max_tree_depth, 1)
    )
    seeds = [(whole_number("seed", seed, 0), n) for n in range(whole_number("chains", chains, 2))]
    found = jax.tree.map(
        lambda *each: np.array(each), *run_tasks(run, seeds, "Sampling", workers, progress)
    )
    posterior = in_spawning_unit(_posterior(fitted.assessment, found), fitted.scenario.settings)
    fit = with_variables(fit, posterior)
    fit.attrs = fit.attrs | {"mcmc_seed": seed}
    warn_of_failures(fit)
    return fit


def _posterior(assessment: Assessment, found: dict[str, np.ndarray]) -> xr.Dataset:
    model, working = assessment.model, found["working"]
    chains, draws, count = working.shape
    biomass, unfished = [], []
    for batch in np.array_split(working.reshape(-1, count), -(-chains * draws // _HISTORY_BATCH)):
        rates = model.rates(batch)
        biomass.append(run_history(model, rates)[0].spawning_biomass)
        unfished.append(rates.stock_recruit.unfished_spawning_biomass + 0 * biomass[-1][:, 0])
    spawning = np.concatenate(biomass).reshape(chains, draws, -1, len(assessment.species))
    depletion = spawning / np.concatenate(unfished).reshape(chains, draws, 1, -1)
    value, each = model.parameters.natural(working), "chain draw"
    r_hat, ess = blackjax.diagnostics.rhat(value), blackjax.diagnostics.ess_bulk(value)
    return xr.Dataset(
        {
            "posterior_value": variable(f"{each} parameter", value, "1", "draw of each parameter"),
            "posterior_spawning_biomass": variable(
                f"{each} year species", spawning, "kt", "spawning biomass"
            ),
            "posterior_depletion": variable(f"{each} year species", depletion, "1", "B/K"),
            "sample_stats_lp": variable(each, found["lp"], "1", "log density"),
            "sample_stats_diverging": variable(
                each, found["diverging"], "1", "whether it diverged"
            ),
            "sample_stats_energy": variable(each, found["energy"], "1", "Hamiltonian energy"),
            "sample_stats_tree_depth": variable(each, found["tree_depth"], "1", "doublings"),
            "mcmc_r_hat": variable(
                "parameter", np.reshape(r_hat, -1), "1", "rank-normalised split R-hat"
            ),
            "mcmc_ess": variable(
                "parameter", np.reshape(ess, -1), "1", "bulk effective sample size"
            ),
        },
        coordinates(chain=np.arange(chains), draw=np.arange(draws)),
    )
