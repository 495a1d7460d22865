"""The most probable random effects at given parameters, and the normal approximation there."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from hakesim.surveys.geopop.depth.laplace.curvature import Factors, HaulWeights, batches
from hakesim.surveys.geopop.depth.laplace.effects import Effects

_MOST_STEPS, _MOST_ITERATIONS = 100, 12
_ARRIVED = 1e-9  # the fall in the objective that a last Newton step promises
_LONGEST_STEP = 5.0  # in any predictor


class Spread(NamedTuple):
    """Posterior variances, and the gradients of half the log determinant by the bases."""

    of_predictors: np.ndarray
    by_places: list[list[np.ndarray]]
    by_sizes: np.ndarray
    by_haul_sizes: np.ndarray


class State:
    """The joint density at some `values` of the fields' effects and `haul_values` of the hauls'."""

    def __init__(self, effects: Effects, values: np.ndarray, haul_values: np.ndarray) -> None:
        self.effects, self.model = effects, effects.model
        self.values, self.haul_values, model = values, haul_values, effects.model
        self.predictor = effects.at_hauls(values) + haul_values @ model.haul_sizes.T
        with np.errstate(over="ignore", invalid="ignore"):
            self.loss = model.loss(self.predictor)
            total = (
                self.loss.value.sum() + (np.vdot(haul_values, haul_values) + values @ values) / 2
            )
        self.objective = float(total) if np.isfinite(total) else np.inf

    @cached_property
    def weights(self) -> HaulWeights:
        return HaulWeights(self.loss.curvature, self.model.haul_sizes)

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.effects, self.weights)

    def solve(
        self,
        by_predictor: np.ndarray,
        by_haul_value: np.ndarray | float = 0.0,
        by_value: np.ndarray | float = 0.0,
        guide: Factors | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse Hessian times a gradient, as changes of both effects and of the predictors.

        With the factors of a nearby Hessian as a `guide`, it is by conjugate gradients.
        """
        effects, weights, sizes = self.effects, self.weights, self.model.haul_sizes
        alone = np.einsum("hjk,hk->hj", weights.inverse, by_predictor @ sizes + by_haul_value)
        rest = by_value + effects.pull_back(by_predictor - weights.by_class * (alone @ sizes.T))
        if guide is not None:
            shape = len(rest), len(rest)
            hessian = LinearOperator(
                shape,
                lambda x: x + effects.pull_back(weights.times(effects.at_hauls(x))),
                dtype=float,
            )
            inverse = LinearOperator(shape, guide.solve, dtype=float)
            change, is_short = cg(hessian, rest, rtol=0.01, maxiter=_MOST_ITERATIONS, M=inverse)
        if guide is None or is_short:
            change = self.factors.solve(rest)
        at_hauls = effects.at_hauls(change)
        of_hauls = alone - np.einsum("hkl,hl->hk", weights.gain, at_hauls)
        return change, of_hauls, at_hauls + of_hauls @ sizes.T

    @cached_property
    def spread(self) -> Spread:
        effects, weights, own = self.effects, self.weights, self.model.haul_sizes
        found = Spread(
            np.empty_like(self.predictor),
            [[np.empty_like(each) for each in places] for places in self.model.places],
            np.zeros_like(effects.sizes),
            np.zeros_like(own),
        )
        for survey, rows in enumerate(effects.rows):
            covariance = self.factors.covariance(survey)
            for some in batches(len(rows)):
                hauls, places = rows[some], [each[some] for each in self.model.places[survey]]
                by_class, kept = weights.by_class[hauls], weights.kept(hauls, effects.sizes)
                by_score = effects.sizes.T @ (by_class[..., None] * kept)
                scores, gradients = covariance.of_scores(places, by_score)
                for whole, part in zip(found.by_places[survey], gradients, strict=True):
                    whole[some] = part
                undone, inverse = weights.gain[hauls] @ effects.sizes, weights.inverse[hauls]
                with_scores, direct = kept @ scores, own @ inverse
                with_own = direct - with_scores @ undone.transpose(0, 2, 1)
                found.of_predictors[hauls] = (with_scores * kept).sum(2) + (direct * own).sum(2)
                found.by_sizes[:] += np.einsum("hl,hlk->lk", by_class, with_scores)
                found.by_haul_sizes[:] += np.einsum("hl,hlk->lk", by_class, with_own)
        return found

    @cached_property
    def skew_shift(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The posterior mean less the mode, to first order in the skewness, as `solve` gives it."""
        return self.solve(-self.loss.third * self.spread.of_predictors / 2)


def find_mode(effects: Effects, near: State | None = None) -> State:
    """Newton's method, from the mode at other parameters if there is one."""
    model = effects.model
    no_haul_values = np.zeros((len(model.design.catch), model.haul_sizes.shape[1]))
    state, guide = State(effects, np.zeros(effects.count), no_haul_values), None
    if near is not None:
        carried = State(effects, near.values, near.haul_values)
        if carried.objective < state.objective:
            state, guide = carried, near.factors
    for _ in range(_MOST_STEPS):
        if not np.isfinite(state.objective):
            break
        slopes = state.loss.slope, state.haul_values, state.values
        step, haul_step, moved = state.solve(*slopes, guide)
        guide = vars(state).get("factors", guide)
        promised = sum(map(np.vdot, slopes, (moved, haul_step, step)))
        length = min(1.0, _LONGEST_STEP / max(abs(moved).max(), 1e-300))
        while length > 1e-8:
            values = state.values - length * step, state.haul_values - length * haul_step
            trial = State(effects, *values)
            if trial.objective <= state.objective + 1e-12 * abs(state.objective):
                break
            length /= 2
        else:
            break
        state = trial
        if promised < _ARRIVED:
            return state
    raise FloatingPointError("the random effects have no mode")
