"""Exponentials, logarithms and special functions, as the text of LLVM functions.

LLVM would call the C library once for each lane. The first five here work on all the lanes at
once, by series that are exact to rounding. The others are SciPy's.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import scipy.special
from numpy.polynomial import chebyshev

from hakesim.estimation.lanes.kernels import number, types
from hakesim.estimation.lanes.machine import SCIPY

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # Cody and Waite's
_ROUNDER = 1.5 * 2**52  # added to a float, it leaves the nearest integer in the low bits
_ERFC_DEGREE = 22
SCIPY_DECLARATIONS = "\n".join(f"declare double @hakesim.{name}(double, i32)" for name in SCIPY)


class _Function:
    def __init__(self, width: int) -> None:
        self.width, self.types = width, types(width)
        self.lines: list[str] = []

    def __call__(self, instruction: str, *operands: str | float) -> str:
        """Add an instruction. A Python int among its operands is an i64."""
        given = [self._operand(each) for each in operands]
        name = f"%r{len(self.lines)}"
        self.lines.append(f"{name} = {instruction.format(*given, **self.types)}")
        return name

    def _operand(self, value: str | float) -> str:
        if isinstance(value, int):
            return f"splat (i64 {value})" if self.width > 1 else str(value)
        return value if isinstance(value, str) else number(value, self.width)

    def do(self, operation: str, left: str | float, right: str | float) -> str:
        return self(f"{operation} {{t}} {{0}}, {{1}}", left, right)

    def bits(self, operation: str, left: str, right: str | int) -> str:
        return self(f"{operation} {{i}} {{0}}, {{1}}", left, right)

    def where(self, test: str, yes: str | float, no: str | float) -> str:
        return self("select {b} {0}, {t} {1}, {t} {2}", test, yes, no)

    def series(self, x: str, coefficients: list[float]) -> str:
        """Σ c[n] xⁿ, by Estrin's scheme, whose steps do not wait for each other."""
        terms: list[str | float] = [*coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            joined = [self.do("fadd contract", a, self.do("fmul contract", b, x)) for a, b in pairs]
            terms, x = [*joined, *terms[2 * len(joined) :]], self.do("fmul", x, x)
        return str(terms[0])


def _reduced(f: _Function, x: str = "%x") -> tuple[str, str, list[str]]:
    """With x = n ln 2 + r: n, exp(r) - 1, and two factors of 2ⁿ, neither of which overflows."""
    x = f.where(f.do("fcmp ogt", x, 710.0), 710.0, x)
    x = f.where(f.do("fcmp olt", x, -746.0), -746.0, x)
    shifted = f.do("fadd", f.do("fmul", x, 1 / math.log(2)), _ROUNDER)
    n = f.do("fsub", shifted, _ROUNDER)
    r = f.do("fsub", f.do("fsub", x, f.do("fmul", n, _LN2_HIGH)), f.do("fmul", n, _LN2_LOW))
    tail = f.series(r, [1 / math.factorial(k) for k in range(2, 14)])
    excess = f.do("fadd contract", r, f.do("fmul contract", f.do("fmul", r, r), tail))
    whole = f.bits("sub", f("bitcast {t} {0} to {i}", shifted), 0x4338000000000000 - 2046)
    half = f.bits("lshr", whole, 1)
    exponents = half, f.bits("sub", whole, half)
    return n, excess, [f("bitcast {i} {0} to {t}", f.bits("shl", e, 52)) for e in exponents]


def _exp(f: _Function, x: str = "%x") -> str:
    _, excess, (first, second) = _reduced(f, x)
    return f.do("fmul", f.do("fmul", f.do("fadd", excess, 1.0), first), second)


def _expm1(f: _Function) -> str:
    n, excess, (first, second) = _reduced(f)
    whole = f.do("fmul", f.do("fmul", f.do("fadd", excess, 1.0), first), second)
    return f.where(f.do("fcmp oeq", n, 0.0), excess, f.do("fsub", whole, 1.0))


def _log(f: _Function, x: str = "%x") -> str:
    """With x = 2ⁿ m and m near 1, ln m = 2 artanh((m - 1) / (m + 1))."""
    is_tiny = f.do("fcmp olt", x, 1e-300)
    bits = f("bitcast {t} {0} to {i}", f.where(is_tiny, f.do("fmul", x, 2.0**100), x))
    n = f.bits("ashr", f.bits("sub", bits, 0x3FE6A09E667F3BCD), 52)  # the bits of √½
    m = f("bitcast {i} {0} to {t}", f.bits("sub", bits, f.bits("shl", n, 52)))
    n = f.do("fsub", f("sitofp {i} {0} to {t}", n), f.where(is_tiny, 100.0, 0.0))
    s = f.do("fdiv", f.do("fsub", m, 1.0), f.do("fadd", m, 1.0))
    found = f.do("fmul", s, f.series(f.do("fmul", s, s), [2 / k for k in range(1, 23, 2)]))
    found = f.do("fadd", found, f.do("fmul", n, _LN2_LOW))
    found = f.do("fadd", found, f.do("fmul", n, _LN2_HIGH))
    found = f.where(f.do("fcmp oeq", x, math.inf), math.inf, found)
    edge = f.where(f.do("fcmp oeq", x, 0.0), -math.inf, math.nan)
    return f.where(f.do("fcmp ogt", x, 0.0), found, edge)


def _log1p(f: _Function) -> str:
    """The logarithm of 1 + x, corrected for the rounding of that sum."""
    total = f.do("fadd", "%x", 1.0)
    lost = f.do("fdiv", f.do("fsub", "%x", f.do("fsub", total, 1.0)), total)
    return f.do("fadd", _log(f, total), f.where(f.do("fcmp ord", lost, 0.0), lost, 0.0))


def _erfc(f: _Function) -> str:
    """t exp(-x²) p(t) for x ≥ 0, with t = 4 / (4 + x) and p interpolating SciPy's `erfcx`."""

    def smooth(u: Any) -> Any:
        return scipy.special.erfcx(8 / (u + 1) - 4) * 2 / (u + 1)

    coefficients = chebyshev.cheb2poly(chebyshev.chebinterpolate(smooth, _ERFC_DEGREE)).tolist()
    is_negative = f.do("fcmp olt", "%x", 0.0)
    x = f.where(is_negative, f("fneg {t} %x"), "%x")
    t = f.do("fdiv", 4.0, f.do("fadd", x, 4.0))
    scaled = f.do("fmul", t, f.series(f.do("fsub", f.do("fadd", t, t), 1.0), coefficients))
    upper = f.do("fmul", scaled, _exp(f, f("fneg {t} {0}", f.do("fmul", x, x))))
    return f.where(is_negative, f.do("fsub", 2.0, upper), upper)


def _lane_by_lane(name: str) -> Callable[[_Function], str]:
    def write(f: _Function) -> str:
        call = f"call double @hakesim.{name}(double {{0}}, i32 0)"
        if f.width == 1:
            return f(call, "%x")
        found = "poison"
        for lane in range(f.width):
            each = f(call, f(f"extractelement {{t}} %x, i64 {lane}"))
            found = f(f"insertelement {{t}} {{0}}, double {{1}}, i64 {lane}", found, each)
        return found

    return write


_WRITERS: dict[str, Callable[[_Function], str]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "erfc": _erfc,
}
_WRITERS |= {name: _lane_by_lane(name) for name in SCIPY}


@cache
def definition(name: str, width: int) -> str:
    f, kind = _Function(width), types(width)["t"]
    if name.startswith("llvm."):
        operands = [kind] * (2 if name in ("llvm.maximum", "llvm.minimum", "llvm.pow") else 1)
        return f"declare {kind} @{name}.{f.types['v']}({', '.join(operands)})"
    result, lines = _WRITERS[name](f), "\n".join(f.lines)
    header = f"define internal {kind} @{name}.{f.types['v']}({kind} %x) nounwind"
    return f"{header} {{\n{lines}\nret {kind} {result}\n}}"
