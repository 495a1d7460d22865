"""Posterior draws, from chains that run until they agree."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

from hakesim.errors import InputError, whole_number
from hakesim.estimation.assessment import restore
from hakesim.estimation.lanes.values import LANES
from hakesim.estimation.uncertainty.chains import Chains
from hakesim.estimation.uncertainty.hamiltonian import Record
from hakesim.estimation.uncertainty.intervals import drawn_quantities, posterior_summary
from hakesim.estimation.uncertainty.target import Target
from hakesim.estimation.verdicts.checks import warn_of_failures
from hakesim.estimation.verdicts.uncertainty import LEAST_ESS, R_HAT_GOOD
from hakesim.io.stores.results import coordinates, require_result, variable, with_variables
from hakesim.parallel import Progress, no_progress, run_tasks
from hakesim.population.summary import in_spawning_unit

_FIRST_TRAJECTORIES, _MOST_TRAJECTORIES = 500, 8000  # of each chain, after its warm-up


class Effort(NamedTuple):
    draws: int
    warmup: int
    chains: int
    seed: int
    most_steps: int = 256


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
    """Add draws from the posterior to a fit, by Hamiltonian Monte Carlo.

    The fit's intervals and replicates then come from those draws. The chains run on, keeping ever
    fewer of their states, until they agree or reach a limit of 8,000 trajectories each. `verdicts`
    says which, and `inference_data` gives them to ArviZ.

    Parameters
    ----------
    fit
        The result of `fit`, for one model. The chains start near its best fit. Its scenario's
        ``[fitting]`` does not set the arguments below.
    draws
        The number kept from each chain.
    warmup
        Trajectories of tuning in each chain, before any draw is kept.
    chains
        The number of chains. They run in groups of eight, so eight cost no more than two.
    max_tree_depth
        A trajectory takes at most 2 to this power steps.
    seed
        The same seed gives the same draws, whatever the workers.
    workers
        Threads to use. The default is the active ``distributed.Client``, or else all cores.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on. The default shows nothing.

    Returns
    -------
    xarray.Dataset
        The fit with `posterior_value` (chain, draw, parameter), draws of spawning biomass,
        depletion and the reference points, and `mcmc_r_hat` and `mcmc_ess` (parameter). Medians
        and 95% intervals have names such as `depletion_median` and `depletion_lower`.
    """
    require_result(fit, "fit")
    if not fit.sizes.get("parameter"):
        raise InputError(f"{fit.attrs['scenario']}: estimates nothing, so there is no posterior.")
    effort = Effort(
        whole_number("draws", draws, 4),
        whole_number("warmup", warmup, 20),
        whole_number("chains", chains, 2),
        whole_number("seed", seed, 0),
        2 ** whole_number("max_tree_depth", max_tree_depth, 1),
    )
    warn_of_failures(fit := with_posterior(fit, effort, workers, progress or no_progress))
    return fit


def with_posterior(
    fit: xr.Dataset, effort: Effort, workers: int | None, progress: Progress
) -> xr.Dataset:
    fitted = restore(fit)
    with threadpool_limits(1):
        target = Target.near(fitted.assessment, fitted.point)
    seeds = [(effort.seed, group) for group in range(math.ceil(effort.chains / LANES))]
    start = partial(Chains.warmed_up, target, effort.warmup, effort.most_steps)
    groups = run_tasks(start, seeds, "Warming up", workers, progress)
    thinning = math.ceil(_FIRST_TRAJECTORIES / effort.draws)
    kept: Record | None = None
    # Draws that are independent are worth about their number, and no more is asked of few.
    least_ess = min(LEAST_ESS, effort.chains * effort.draws / 3)
    while True:
        advance = partial(Chains.advanced, draws=effort.draws, thinning=thinning)
        outcomes = run_tasks(advance, groups, "Sampling", workers, progress)
        groups = [chains for chains, _ in outcomes]
        every_lane = Record.joined([record for _, record in outcomes], axis=1)
        added = Record(*(each[:, : effort.chains] for each in every_lane))
        if kept is None:
            kept = added
        else:  # the chains are twice as long, so every second draw is kept
            kept, thinning = Record.joined([kept, added]).thinned(2), 2 * thinning
        record = Record(*(each.swapaxes(0, 1) for each in kept))
        drawn = drawn_quantities(fitted, target, record.position)
        value = np.moveaxis(drawn["value"], -1, 0)
        with np.errstate(all="ignore"):  # a chain that never moved
            r_hat, ess = array_stats.rhat(value), array_stats.ess(value)
        agree = r_hat.max() <= R_HAT_GOOD and ess.min() >= least_ess
        if agree or 2 * thinning * effort.draws > _MOST_TRAJECTORIES:
            break
    found = (
        posterior_summary(fit, fitted.scenario.settings, drawn)
        .assign(_statistics(record, thinning))
        .assign(
            mcmc_r_hat=variable("parameter", r_hat, "1", "rank-normalised split R-hat"),
            mcmc_ess=variable("parameter", ess, "1", "bulk effective sample size"),
        )
        .assign_coords(coordinates(chain=np.arange(effort.chains), draw=np.arange(effort.draws)))
    )
    fit = with_variables(fit, in_spawning_unit(found, fitted.scenario.settings.model.spawning_unit))
    return fit.assign_attrs(mcmc_seed=effort.seed)


def _statistics(record: Record, thinning: int) -> dict[str, xr.Variable]:
    doublings = np.ceil(np.log2(record.steps / thinning + 1)).astype(int)
    by_draw = {
        "lp": (record.log_density, "log density, in the sampler's coordinates"),
        "diverging": (record.divergences > 0, "whether a trajectory since the last draw diverged"),
        "energy": (record.energy, "Hamiltonian energy"),
        "tree_depth": (doublings, "log2 of the steps in a trajectory"),
    }
    whole = {
        "trajectories": (thinning * record.steps.size, "trajectories after the warm-up"),
        "divergences": (record.divergences.sum(), "those that diverged"),
    }
    return {
        f"sample_stats_{name}": variable("chain draw", values, "1", about)
        for name, (values, about) in by_draw.items()
    } | {f"mcmc_{name}": variable((), value, "1", about) for name, (value, about) in whole.items()}
