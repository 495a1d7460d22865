"""The likelihood of the parameters by Laplace's method, with its gradient."""

import numpy as np

from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.design import Design
from hakesim.surveys.geopop.depth.laplace.effects import Effects
from hakesim.surveys.geopop.depth.laplace.mode import State, find_mode
from hakesim.surveys.geopop.depth.model import Model

_STEP = 1e-6  # for the derivatives of the bases and the density, which are cheap and smooth


class Marginal:
    """`free` marks the parameters that are estimated. The first mode is sought from `near`."""

    def __init__(self, design: Design, free: np.ndarray, near: State | None = None) -> None:
        self.design, self._free, self._last = design, np.flatnonzero(free).tolist(), near
        self._centre, self._precision = p.typical(design), free * p.prior_precision(design)
        self._caught, self._repeats = np.unique(design.catch[design.catch > 0], return_counts=True)

    def mode(self, point: np.ndarray) -> State:
        last = self._last
        if not (last and last.model.design is self.design and (last.model.point == point).all()):
            last = self._last = find_mode(Effects(Model(point.copy(), self.design)), last)
        return last

    def exact(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log of the likelihood times the prior, and its gradient."""
        state, away = self.mode(point), point - self._centre
        value = state.objective + self._constant(state.model) + self._precision @ away**2 / 2
        value += (state.factors.log_determinant + state.weights.log_determinant) / 2
        return float(value), self._gradient(state) + self._precision * away

    def information(self, point: np.ndarray) -> np.ndarray:
        """A rough Hessian: the average information of a normal model with these weights."""
        state, found = self.mode(point), np.diag(self._precision)
        effects, model, slope = state.effects, state.model, state.loss.slope
        changes, answers = np.zeros((2, len(point), slope.size))
        at_hauls, pulled = effects.at_hauls(state.values), effects.pull_back(slope)
        for place in self._free:
            moved = Effects(self._moved(point, place))
            change = moved.at_hauls(state.values) - at_hauls
            change -= effects.at_hauls(moved.pull_back(slope) - pulled)
            sizes = moved.model.haul_sizes - model.haul_sizes
            change = (
                change + state.haul_values @ sizes.T - slope @ model.haul_sizes @ sizes.T
            ) / _STEP
            if place >= len(p.NAMES):  # a vessel moves the mean, which tells twice as much
                shift = (moved.model.log_powers - model.log_powers)[:, None] / _STEP
                change = np.sqrt(2) * shift / model.link.slope(state.predictor)
            weighted = state.loss.curvature * change
            changes[place] = change.ravel()
            answers[place] = (weighted - state.loss.curvature * state.solve(weighted)[2]).ravel()
        # The slopes of each catch's log variance by these two.
        slopes = np.c_[np.ones(len(self._caught)), model.catches.power * np.log(self._caught)]
        found[np.ix_(p.OF_CATCHES, p.OF_CATCHES)] += slopes.T * self._repeats @ slopes / 2
        found += changes @ answers.T / 2
        return np.asarray(found + found.T) / 2

    def _moved(self, point: np.ndarray, place: int) -> Model:
        return Model(point + _STEP * (np.arange(len(point)) == place), self.design)

    def _constant(self, model: Model) -> float:
        return float(self._repeats @ model.catches.constant(self._caught))

    def _gradient(self, state: State) -> np.ndarray:
        """By the chain rule, through the bases and the density of the catches.

        The determinant also changes as the mode moves, which `skew_shift` accounts for.
        """
        effects, model, spread, slope = state.effects, state.model, state.spread, state.loss.slope
        shift, haul_shift, shift_at_hauls = state.skew_shift
        by_predictor = slope + state.loss.third * spread.of_predictors / 2
        by_predictor += state.loss.curvature * shift_at_hauls
        by_sizes = spread.by_sizes + by_predictor.T @ effects.scores(state.values)
        by_sizes += slope.T @ effects.scores(shift)
        by_haul_sizes = spread.by_haul_sizes + by_predictor.T @ state.haul_values
        by_haul_sizes += slope.T @ haul_shift
        by_places = [[each.copy() for each in places] for places in spread.by_places]
        for survey, rows in enumerate(effects.rows):
            for weights, values in ((by_predictor, state.values), (slope, shift)):
                terms = by_places[survey], model.sizes, effects.matrices(values, survey)
                for total, sizes, matrix in zip(*terms, strict=True):
                    total += weights[rows] @ sizes @ matrix.T

        def density(at: Model) -> float:
            loss = at.loss(state.predictor)
            each = (
                loss.value + loss.slope * shift_at_hauls + loss.curvature * spread.of_predictors / 2
            )
            return self._constant(at) + float(each.sum())

        gradient, before = np.zeros(len(model.point)), density(model)
        for place in self._free:
            moved = self._moved(model.point, place)
            change = density(moved) - before if place >= p.DISPERSION else 0.0
            change += float(np.vdot(by_sizes, np.hstack(moved.sizes) - effects.sizes))
            change += float(np.vdot(by_haul_sizes, moved.haul_sizes - model.haul_sizes))
            for each in zip(by_places, moved.places, model.places, strict=True):
                bases = zip(*each, strict=True)
                change += sum(np.vdot(by, new - old) for by, new, old in bases if new is not old)
            gradient[place] = change / _STEP
        return gradient
