"""What can be done to each element, by JAX's names: to constants in NumPy, and at run time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from hakesim.estimation.lanes.values import Operation, Value, literal, unrepeated


class Elementwise(NamedTuple):
    numpy: Callable[..., Any]
    llvm: str  # with {t} for the type, {b} for its booleans, and the operands
    takes: str = "ff"  # floats or booleans
    gives: str = "f"
    cost: int = 1


def _comparison(function: Callable[..., Any], code: str) -> Elementwise:
    return Elementwise(function, f"fcmp {code} {{t}} {{0}}, {{1}}", gives="b")


def _call(function: Callable[..., Any], name: str, count: int = 1, cost: int = 20) -> Elementwise:
    operands = ", ".join(f"{{t}} {{{place}}}" for place in range(count))
    return Elementwise(function, f"call {{t}} @{name}.{{v}}({operands})", "f" * count, cost=cost)


ELEMENTWISE = {
    "add": Elementwise(np.add, "fadd contract {t} {0}, {1}"),
    "sub": Elementwise(np.subtract, "fsub contract {t} {0}, {1}"),
    "mul": Elementwise(np.multiply, "fmul contract {t} {0}, {1}"),
    "div": Elementwise(np.divide, "fdiv {t} {0}, {1}", cost=8),
    "neg": Elementwise(np.negative, "fneg {t} {0}", "f", cost=0),
    "where": Elementwise(np.where, "select {b} {0}, {t} {1}, {t} {2}", "bff"),
    "and": Elementwise(np.logical_and, "and {b} {0}, {1}", "bb", "b"),
    "or": Elementwise(np.logical_or, "or {b} {0}, {1}", "bb", "b"),
    "eq": _comparison(np.equal, "oeq"),
    "ne": _comparison(np.not_equal, "une"),
    "lt": _comparison(np.less, "olt"),
    "le": _comparison(np.less_equal, "ole"),
    "gt": _comparison(np.greater, "ogt"),
    "ge": _comparison(np.greater_equal, "oge"),
    "max": _call(np.maximum, "llvm.maximum", 2, cost=2),
    "min": _call(np.minimum, "llvm.minimum", 2, cost=2),
    "abs": _call(np.abs, "llvm.fabs", cost=1),
    "floor": _call(np.floor, "llvm.floor", cost=1),
    "sqrt": _call(np.sqrt, "llvm.sqrt", cost=10),
    "exp": _call(np.exp, "exp"),
    "expm1": _call(np.expm1, "expm1"),
    "log": _call(np.log, "log"),
    "log1p": _call(np.log1p, "log1p"),
    "pow": _call(np.power, "llvm.pow", 2),
    "erf": _call(scipy.special.erf, "erf"),
    "erfc": _call(scipy.special.erfc, "erfc"),
    "lgamma": _call(scipy.special.gammaln, "gammaln"),
    "digamma": _call(scipy.special.psi, "psi"),
}
NEUTRAL = {"add": 0.0, "mul": 1.0, "max": -np.inf, "min": np.inf}  # where a reduction starts


def apply(name: str, *operands: Any) -> Value:
    """Arrays must have one shape. Plain numbers take it."""
    shape = next(each.shape for each in operands if not isinstance(each, int | float))
    values = [np.broadcast_to(x, shape) if isinstance(x, int | float) else x for x in operands]
    if all(isinstance(each, np.ndarray) for each in values):
        with np.errstate(all="ignore"):
            found = ELEMENTWISE[name].numpy(*(unrepeated(each).astype(float) for each in values))
        return np.broadcast_to(found, shape)
    known = [literal(each) for each in values]
    if name == "where" and known[0] is not None:
        return values[1] if known[0] else values[2]
    neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1}.get(name)
    if neutral is not None and known[1] == neutral:
        return values[0]
    if name in ("add", "mul") and known[0] == neutral:
        return values[1]
    return Operation(name, tuple(values))


def cost(value: Value) -> int:
    """Roughly, the cycles that one element takes."""
    if not isinstance(value, Operation):
        return 0
    return ELEMENTWISE[value.name].cost + sum(map(cost, value.operands))


def integer_power(base: Value, power: int) -> Value:
    if power < 0:
        return apply("div", 1.0, integer_power(base, -power))
    if power == 0:
        return np.broadcast_to(1.0, base.shape)
    return base if power == 1 else apply("mul", integer_power(base, power - 1), base)


# JAX's other operations, in terms of those.
COMPOSED: dict[str, Callable[..., Value]] = {
    "add_any": lambda x, y: apply("add", x, y),
    "not": lambda x: apply("eq", x, 0.0),
    "square": lambda x: apply("mul", x, x),
    "rsqrt": lambda x: apply("div", 1.0, apply("sqrt", x)),
    "logistic": lambda x: apply("div", 1.0, apply("add", apply("exp", apply("neg", x)), 1.0)),
    "sign": lambda x: apply(
        "where", apply("gt", x, 0.0), 1.0, apply("where", apply("lt", x, 0.0), -1.0, x)
    ),
    "is_finite": lambda x: apply("lt", apply("abs", x), np.inf),
    "clamp": lambda low, x, high: apply("min", apply("max", x, low), high),
    "select_n": lambda which, no, yes: apply("where", which, yes, no),
}


def polygamma(order: int, x: Value) -> Value:
    """For x > 0: ten terms of Hurwitz's zeta function, and Euler and Maclaurin's for the rest."""
    power, total = order + 1, np.broadcast_to(0.0, x.shape)
    for shift in range(10):
        total = apply("add", total, integer_power(apply("add", x, float(shift)), -power))  # type: ignore[assignment]
    inverse, bernoulli = apply("div", 1.0, apply("add", x, 10.0)), scipy.special.bernoulli(14)
    bernoulli[1], tail = 0.5, np.broadcast_to(0.0, x.shape)
    for n in reversed(range(len(bernoulli))):
        term = (
            bernoulli[n] * math.factorial(order + n - 1) / math.factorial(n) / math.factorial(order)
        )
        tail = apply("add", apply("mul", tail, inverse), float(term))  # type: ignore[assignment]
    whole = apply("add", total, apply("mul", tail, integer_power(inverse, order)))
    return apply("mul", whole, -((-1.0) ** order) * math.factorial(order))
