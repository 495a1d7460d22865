"""The bias that Laplace's approximation leaves in GeoPop's estimates."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hakesim.errors import InputError, whole_number
from hakesim.io.stores.results import coordinates, variable
from hakesim.parallel import Progress, no_progress
from hakesim.surveys.geopop.laplace.marginal import Marginal
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.paper_fit import suitable_threads
from hakesim.surveys.geopop.result import is_depth_model, restore
from hakesim.surveys.geopop.simulate import draw_counts

_DRAWS = 4


def laplace_bias(
    result: xr.Dataset, *, simulations: int = 12, seed: int = 1, progress: Progress | None = None
) -> xr.Dataset:
    r"""Estimate by simulation the bias that Laplace's method leaves in the paper's GeoPop model.

    That method is rough where most counts are zero and the nugget is large.

    Parameters
    ----------
    result
        A converged fit from `fit_geopop`, with `model="paper"`.
    simulations
        How many sets of hauls to simulate.
    seed
        The same seed gives the same simulations.
    progress
        Called with the stage, the parts done and their number.

    Returns
    -------
    xarray.Dataset
        Over `parameter`: `bias`, its Monte Carlo error `bias_mc_error`, and the `corrected`
        estimate.

    Notes
    -----
    A true likelihood's gradient has mean zero at the truth. Hauls are simulated from the estimates,
    with the observed share that caught fish. On the scale of the search, the bias is

    .. math:: -V \bar{g}

    where :math:`V` is the estimates' covariance, and :math:`\bar{g}` the mean over simulations of
    the gradient of the negative log likelihood.
    """
    if isinstance(result, xr.Dataset) and is_depth_model(result):
        raise InputError("""laplace_bias is only for the paper's model, not for model="depth".""")
    prior, show = restore(result).prior, progress or no_progress
    if not result.converged:
        raise InputError("This fit did not converge, so it has no estimates to correct.")
    design, random = prior.design, np.random.default_rng(whole_number("seed", seed, 0))
    presence = min(design.counts.any(1).mean(), 1 - 0.5 / len(design.counts))
    gradients = np.empty((whole_number("simulations", simulations, 2), p.COUNT))
    with suitable_threads(design):
        for number in range(simulations):
            show("Simulating", number, simulations)
            simulated = replace(design, counts=draw_counts(prior, presence, random)[0])
            marginal = Marginal(simulated, prior.recruitment_sd, seed=number + 1)
            gradients[number] = marginal.sampled_gradient(prior.point, _DRAWS)
    show("Simulating", simulations, simulations)
    scales = p.reported(prior.point, design)[1]
    steps = -(gradients / scales) @ result.covariance.values
    corrected = p.reported(prior.point - steps.mean(0) / scales, design)[0]
    error = steps.std(0, ddof=1) / np.sqrt(simulations)
    found = {
        "bias": (result.estimate.values - corrected, "bias of Laplace's approximation"),
        "bias_mc_error": (error, "its Monte Carlo error"),
        "corrected": (
            np.where(result.estimate.isnull(), np.nan, corrected),
            "estimate less its bias",
        ),
    }
    return xr.Dataset(
        {name: variable("parameter", data, "1", about) for name, (data, about) in found.items()},
        coordinates(parameter=p.NAMES),
    )
