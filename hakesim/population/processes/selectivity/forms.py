"""The forms of a selectivity curve, over lengths or over ages."""

from dataclasses import dataclass

import numpy as np

from hakesim.population.arrays import Array, namespace, special
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ONE

_HIGHEST_LOGIT = 9.0
_JOIN_STEEPNESS = 20.0


def double_normal(size: Array, left_sd: Array, right_sd: Array, peak: Array) -> Array:
    xp = namespace(size, left_sd, right_sd, peak)
    curvature = xp.where(size <= peak, -0.5 / left_sd**2, -0.5 / right_sd**2)
    return xp.exp(curvature * (size - peak) ** 2)


def logistic(size: Array, midpoint: Array, width: Array) -> Array:
    score = (size - midpoint) / width
    return special(score).expit(score)


def gamma(size: Array, origin: Array, peak: Array, width: Array) -> Array:
    """A dome that is 1 at its peak, with the shape of a gamma density whose sd is `width`."""
    xp = namespace(size, origin, peak, width)
    x, mode = xp.maximum(size - origin, 1e-30), xp.maximum(peak - origin, 1e-6)
    scale = 2 * width**2 / (xp.sqrt(mode**2 + 4 * width**2) + mode)
    return xp.exp((mode * xp.log(x / mode) + mode - x) / scale) * (size > origin)


def power(size: Array, origin: Array, exponent: Array) -> Array:
    xp = namespace(size, origin, exponent)
    return xp.where(size > origin, size - origin, 1.0) ** -exponent * (size > origin)


def piecewise_linear(low: Array, high: Array, position: Array) -> Array:
    """Selectivity at `position` along the segment from one knot (0) to the next (1).

    Beyond the outer knots, the end segment's change continues exponentially.
    """
    xp = namespace(low, high, position)
    inside = (position >= 0) & (position <= 1)
    beyond = low * xp.exp(position * xp.log(high / low))
    return xp.where(inside, low + (high - low) * position, beyond)


@dataclass(frozen=True)
class Plateaus:
    """The six-parameter double normal: two normal limbs, joined smoothly to a flat top.

    Below its first size a curve falls with the square of size, and beyond its last it is level.
    Arrays are over species × curve × 1 × 1.
    """

    shape: np.ndarray  # nodes: (peak, top, left, right, start, end, apex), species, curve, sex, 1
    first: Array
    last: Array
    least_top: Array  # its width: that of a class
    has_start: np.ndarray
    has_end: np.ndarray
    end_follows_apex: np.ndarray

    def evaluate(self, values: Values, sizes: Array) -> Array:
        xp = namespace(values.current, sizes)
        peak, top, left, right, start, end, apex = (values[nodes] for nodes in self.shape)
        expit, size = special(values.current, sizes).expit, xp.clip(sizes, self.first, self.last)
        shoulder = peak + self.least_top
        shoulder = shoulder + (0.99 * self.last - shoulder) * expit(top)

        def limb(centre: Array, log_width: Array, edge: Array, level: Array, has: Array) -> Array:
            fallen, at_edge = (
                xp.expm1(-((x - centre) ** 2) / xp.exp(log_width)) for x in (size, edge)
            )
            return apex + fallen * xp.where(has, (level - apex) / xp.minimum(at_edge, -1e-30), apex)

        def beyond(centre: Array) -> Array:
            return expit(_JOIN_STEEPNESS * (size - centre) / (1 + xp.abs(size - centre)))

        rising = limb(peak, left, self.first, expit(start), self.has_start)
        level = expit(end) * xp.where(self.end_follows_apex, apex, 1.0)
        falling = limb(shoulder, right, self.last, level, self.has_end)
        curve = rising + beyond(peak) * (apex + beyond(shoulder) * (falling - apex) - rising)
        return curve * xp.where(sizes < self.first, sizes / xp.maximum(self.first, 1e-9), 1.0) ** 2


@dataclass(frozen=True)
class LinearTerms:
    """A weighted sum of parameters at each size."""

    nodes: np.ndarray  # species, curve, sex, term
    basis: Array  # species, curve, term, size

    def evaluate(self, values: Values) -> Array:
        return values[self.nodes] @ self.basis


@dataclass(frozen=True)
class Curves:
    """The curves over one kind of size: lengths, or ages. Those of the other kind are 1 here."""

    sizes: Array
    shape: np.ndarray  # nodes: parameter of the form, species, curve, sex, 1
    scale: np.ndarray  # nodes: species, curve, sex, 1
    knots: np.ndarray  # nodes: (low, high), species, curve, sex, size
    position: Array  # species, curve, sex, size: between those knots
    form: np.ndarray  # names: species, curve, 1, 1
    normalised: np.ndarray  # species, curve, 1, 1
    holds: np.ndarray  # species, curve, 1, size: whether the curve applies
    outside: Array  # species, curve, 1, 1: the selectivity where it does not
    plateaus: Plateaus | None = None
    terms: LinearTerms | None = None  # the log or the logit of a curve, before it is scaled
    doglegs: LinearTerms | None = None  # the log of a factor on one sex

    def evaluate(self, values: Values) -> Array:
        xp = namespace(values.current, self.sizes)
        is_other = np.isin(self.form, ("gamma", "power"))
        shape = [values[np.where(is_other, ONE, nodes)] for nodes in self.shape]

        def knot(end: int, form: str) -> Array:
            return values[np.where(self.form == form, self.knots[end], ONE)]

        def own_shape(form: str) -> list[Array]:
            return [values[np.where(self.form == form, nodes, ONE)] for nodes in self.shape]

        def below_highest() -> Array:
            assert self.terms
            found = self.terms.evaluate(values)
            return found - found.max(-1, keepdims=True)

        forms = {
            "double_normal": lambda: double_normal(self.sizes, *shape),
            "logistic": lambda: logistic(self.sizes, *shape[:2]),
            "piecewise_linear": lambda: piecewise_linear(
                knot(0, "piecewise_linear"), knot(1, "piecewise_linear"), self.position
            ),
            "gamma": lambda: gamma(self.sizes, *own_shape("gamma")),
            "power": lambda: power(self.sizes, *own_shape("power")[:2]),
            "free": lambda: knot(0, "free"),
            "plateau": lambda: self.plateaus.evaluate(values, self.sizes),  # type: ignore[union-attr]
            "random_walk": lambda: xp.exp(below_highest()),
            "spline": lambda: xp.exp(below_highest()),
            "free_logit": lambda: logistic(below_highest(), -_HIGHEST_LOGIT, 1.0),
        }
        curves = np.ones(self.position.shape)
        for name in sorted(forms.keys() & set(self.form.flat)):
            curves = xp.where(self.form == name, forms[name](), curves)
        if not self.holds.all():
            curves = xp.where(self.holds, curves, self.outside)
        if self.doglegs:
            curves = curves * xp.exp(self.doglegs.evaluate(values))
            has_one = self.doglegs.nodes.any((-2, -1), keepdims=True)
            curves = curves / xp.where(has_one, curves.max((-2, -1), keepdims=True) + 1e-100, 1.0)
        if self.normalised.any():
            curves = curves / xp.where(self.normalised, curves.max(-1, keepdims=True) + 1e-100, 1.0)
        return curves * values[self.scale]
