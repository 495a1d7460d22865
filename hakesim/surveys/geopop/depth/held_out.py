"""The depth model's predictions of hauls that it was not fitted to."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hakesim.parallel import no_progress
from hakesim.surveys.geopop.checkpoint import Checkpoint
from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.laplace.marginal import Marginal
from hakesim.surveys.geopop.depth.prediction import Normal, Prediction, averaged
from hakesim.surveys.geopop.depth.result import restore
from hakesim.surveys.geopop.parameter_search import Refit, Search
from hakesim.surveys.geopop.result import held_parameters

_LOG_MEANS = np.linspace(-40, 30, 701)


def depth_refits(result: xr.Dataset, near_enough: float) -> Refit:
    """A function that fits again without some hauls, and predicts all of them."""
    fitted, held = restore(result), held_parameters(result)
    design, point = fitted.model.design, fitted.model.point
    lower, _, upper = p.limits(design)
    lower, upper = np.where(held, point, lower), np.where(held, point, upper)

    @threadpool_limits.wrap(1)  # as in the fit: more threads make its small blocks far slower
    def refit(out: np.ndarray) -> tuple[np.ndarray, float]:
        marginal = Marginal(design.without(out), ~held, fitted)
        search = Search(marginal, Checkpoint(None, []), no_progress)
        near = search.approach(lower, point, upper, False, near_enough)
        prediction = Prediction(marginal.mode(near.point))
        model = prediction.model
        effort = np.exp(design.log_effort + model.log_powers)[:, None]
        link, catches = model.link, model.catches

        def scores(survey: int, normal: Normal) -> list[np.ndarray]:
            """The benchmark corrects the mean, which rare great catches decide, and no more."""
            own = effort[design.rows[survey]]
            offset = np.log(own) + model.design.log_rates[survey]
            log_mean = link.log_multiple(normal.nodes) + offset[..., None]
            log_catch = np.interp(log_mean, _LOG_MEANS, catches.mean_log1p(_LOG_MEANS))
            mean = own * prediction.rates(survey, normal)
            return [averaged(log_catch), averaged(catches.presence(log_mean)), mean]

        found = np.empty((3, *design.catch.shape))
        for survey, rows in enumerate(design.rows):
            found[:, rows] = scores(survey, prediction.at_hauls(survey))
        return found, near.distance

    return refit
