"""A scenario's parameters as numbered nodes: stated values, and arithmetic on them.

Formulas are parsed, never executed: only names, numbers, brackets, + - * /, exp and logistic are
accepted. A parameter with blocks or deviations has a node for each year, as has a formula of it.
"""

import ast
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from operator import add, mul, sub, truediv

import numpy as np

from hakesim.errors import InputError, choices
from hakesim.scenario.schema.parameter import Estimate, Parameter, Prior
from hakesim.scenario.schema.settings import Settings

ZERO, ONE = 0, 1
_NAME = re.compile(r"(?<![\w.])(?!(?:exp|logistic) ?\()[a-z]\w*(?:\.\w+)*")
_ARITHMETIC = {"+": add, "-": sub, "*": mul, "/": truediv, "exp": lambda x, _: np.exp(x)}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


@dataclass(frozen=True)
class Node:
    """A number, or `operator` applied to two earlier nodes."""

    value: float
    operator: str = ""
    operands: tuple[int, int] = (ZERO, ZERO)


class ParameterGraph:
    """Gives each parameter a node, and records which are estimated."""

    def __init__(self, settings: Settings, tables: Collection[str]) -> None:
        self.nodes = [Node(0.0), Node(1.0)]
        self.stated = settings.all_parameters()
        self.named: dict[str, int] = {}
        self.implied_priors: dict[str, Prior] = {}  # like those that other terms amount to
        self.tables = tables
        self._open: list[str] = []
        for name in self.stated:
            self.node(name)
        self._last_year = settings.model.last_year
        self._yearly: dict[tuple[object, ...], int] = {}
        self.deviation_steps: list[tuple[int, int, int]] = []  # the nodes before, after, and sd
        for name in [name for name, spec in self.stated.items() if spec.deviations]:
            self._add_deviations(name)
        # Each change of an index's q multiplies those before it.
        self._q_ratios: dict[str, dict[int, int]] = {}
        for name, index in settings.indices.items():
            ratio, self._q_ratios[name] = ONE, {}
            for year in sorted(index.q_changes):
                change = self.node(f"indices.{name}.q_changes.{year}")
                ratio = self._q_ratios[name][year] = self.combine("*", ratio, change)
            if index.q and self.changes_by_year(q := f"indices.{name}.q"):
                years = range(settings.model.first_year, self._last_year + 2)
                own = [self._shared("/", self.in_year(q, y), self.node(q)) for y in years]
                self._q_ratios[name] = {
                    year: self._shared("*", node, self.q_ratio(name, year))
                    for year, node in zip(years, own, strict=True)
                }

    def _add_deviations(self, name: str) -> None:
        change, before = self.stated[name].deviations, ZERO
        assert change
        for year in range(change.years[0], change.years[1] + 1):
            value = change.values.get(year, 0.0)
            spec = Parameter(value=value, estimate=change.estimate, phase=change.phase)
            node = self.add(f"{name}.deviations.{year}", spec)
            self.deviation_steps.append((before, node, self.node(f"{name}.deviations.sd")))
            before = node if change.random_walk else ZERO

    def changes_by_year(self, name: str) -> bool:
        return any(self.stated[each].changes_by_year for each in self.behind(name))

    def in_year(self, name: str, year: int) -> int:
        """A parameter's node in a year. The last year's block, and a walk's last level, go on."""
        spec, node = self.stated[name], self.node(name)
        if spec.formula is not None:
            if not self.changes_by_year(name):
                return node
            key = name, *(self.in_year(each, year) for each in _NAME.findall(spec.formula))
            if key not in self._yearly:
                self._yearly[key] = self._formula(name, spec, lambda n: self.in_year(n, year))
            return self._yearly[key]
        within = min(year, self._last_year)
        start = max((first for first in spec.blocks if first <= within), default=None)
        if start is not None and within <= (spec.blocks[start].last_year or within):
            node = self._changed(node, spec.block_effect, self.node(f"{name}.blocks.{start}"))
        if change := spec.deviations:
            (first, last), when = change.years, within if change.random_walk else year
            if first <= when and (when <= last or change.persist):
                deviation = self.node(f"{name}.deviations.{min(when, last)}")
                node = self._changed(node, change.effect, deviation)
        return node

    def _changed(self, node: int, effect: str, change: int) -> int:
        if effect == "log_add":
            return self._shared("*", node, self._shared("exp", change, ZERO))
        return self._shared("+", node, change) if effect == "add" else change

    def _shared(self, operator: str, left: int, right: int) -> int:
        """As `combine`, but years that are alike get the same node."""
        if (key := (operator, left, right)) not in self._yearly:
            self._yearly[key] = self.combine(operator, left, right)
        return self._yearly[key]

    def q_ratio(self, index: str, year: int) -> int:
        """The node of an index's q in a year, over its q before any change."""
        return [ONE, *(node for start, node in self._q_ratios[index].items() if start <= year)][-1]

    def prior(self, name: str) -> Prior | None:
        """To show beside an estimate."""
        return self.stated[name].prior or self.implied_priors.get(name)

    def is_estimated(self, estimate: Estimate) -> bool:
        return estimate is True or estimate in self.tables

    def estimated(self) -> list[str]:
        return [name for name, spec in self.stated.items() if self.is_estimated(spec.estimate)]

    def node(self, name: str) -> int:
        """The node of a parameter that the scenario states."""
        if name not in self.named:
            if name in self._open:
                circle = " → ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"{name}: formulas go in a circle ({circle}). Give one a value.")
            spec = self.stated[name]
            self._open.append(name)
            is_formula = spec.value is None
            node = self._formula(name, spec, self.node) if is_formula else self.number(spec.value)  # type: ignore[arg-type]
            self._open.pop()
            self.named[name] = node
        return self.named[name]

    def behind(self, name: str) -> list[str]:
        """The stated values that a parameter follows from: itself, unless it is a formula."""
        spec = self.stated[name]
        if spec.formula is None:
            return [name]
        return [leaf for other in _NAME.findall(spec.formula) for leaf in self.behind(other)]

    def reach(self, name: str, year: int | None = None) -> tuple[float, float]:
        """Limits that a parameter stays within in a fit. A formula's may be wider than it needs."""
        bounds = {self.named[n]: self.stated[n].limits for n in self.estimated()}

        def limits(number: int) -> tuple[float, float]:
            node = self.nodes[number]
            if not node.operator:
                return bounds.get(number, (node.value, node.value))
            left, right = (np.array(limits(operand)) for operand in node.operands)
            with np.errstate(all="ignore"):
                corners = _ARITHMETIC[node.operator](left[:, None], right)
            return float(np.nanmin(corners)), float(np.nanmax(corners))

        return limits(self.named[name] if year is None else self.in_year(name, year))

    def optional(self, name: str, default: int) -> int:
        return self.node(name) if name in self.stated else default

    def add(self, name: str, spec: Parameter) -> int:
        """A parameter that a setting implies, such as one year's recruitment residual."""
        self.stated[name] = spec
        return self.node(name)

    def number(self, value: float) -> int:
        self.nodes.append(Node(value))
        return len(self.nodes) - 1

    def combine(self, operator: str, left: int, right: int) -> int:
        a, b = self.nodes[left].value, self.nodes[right].value
        value = math.exp(a) if operator == "exp" else _ARITHMETIC[operator](a, b)
        self.nodes.append(Node(value, operator, (left, right)))
        return len(self.nodes) - 1

    def _formula(self, name: str, spec: Parameter, node_of: Callable[[str], int]) -> int:
        text = " ".join(str(spec.formula).split())
        names = _NAME.findall(text)
        places = iter(range(len(names)))

        def build(tree: ast.expr) -> int:
            match tree:
                case ast.Constant(value=int() | float() as value):
                    return self.number(float(value))
                case ast.Name(id=place) if re.fullmatch(r"p\d+", place):
                    other = names[int(place[1:])]
                    if other not in self.stated:
                        raise InputError(
                            f"{name}: '{other}' is not a parameter. {choices(other, self.stated)}"
                        )
                    return node_of(other)
                case ast.Call(func=ast.Name(id="exp"), args=[power], keywords=[]):
                    return self.combine("exp", build(power), ZERO)
                case ast.Call(func=ast.Name(id="logistic"), args=[logit], keywords=[]):
                    odds = self.combine("exp", self.combine("-", ZERO, build(logit)), ZERO)
                    return self.combine("/", ONE, self.combine("+", ONE, odds))
                case ast.UnaryOp(op=ast.USub(), operand=operand):
                    return self.combine("-", ZERO, build(operand))
                case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                    return self.combine(_OPERATORS[type(op)], build(left), build(right))
            raise SyntaxError

        try:
            node = build(ast.parse(_NAME.sub(lambda _: f"p{next(places)}", text), mode="eval").body)
        except (SyntaxError, ArithmeticError):
            raise InputError(
                f"{name}: '{text}' cannot be worked out. Give a number, or a formula of "
                "parameter names, numbers, brackets and + - * /, exp() and logistic()."
            ) from None
        if not spec.allows(value := self.nodes[node].value):
            raise InputError(f"{name}: '{text}' gives {value:g}. It must be {spec.domain()}.")
        return node
