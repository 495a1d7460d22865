"""From JAX's trace of a function to loops over memory."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from jax.extend.core import Literal

from hakesim.estimation.lanes.indexing import REARRANGEMENTS, known, places, without_zero_terms
from hakesim.estimation.lanes.operations import (
    COMPOSED,
    ELEMENTWISE,
    NEUTRAL,
    apply,
    cost,
    integer_power,
    polygamma,
)
from hakesim.estimation.lanes.values import (
    Loop,
    Operation,
    Read,
    Statement,
    Store,
    Unsupported,
    Value,
    empty,
    in_memory,
    literal,
    reads,
    rearranged,
    varies,
)

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
_UNCHANGED = {"copy", "stop_gradient"}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "min", "or": "max"}
_WRITTEN_OUT = 3  # a sum of so few terms needs no loop
# The costs above which an array is stored: if it is used twice, and in any case.
_WORTH_SHARING, _LARGEST = 1, 200


class Lowering:
    """Gathers the statements. Those in `prepare` depend on nothing that varies between lanes.

    A method `_of_NAME` is found by the name of JAX's operation.
    """

    def __init__(self) -> None:
        self.prepare: list[Statement] = []
        self.run: list[Statement] = []
        self._loops: list[Loop] = []

    def evaluate(self, traced: Any, inputs: Sequence[Value]) -> list[Value]:
        jaxpr, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", [])
        used = [v for each in jaxpr.eqns for v in each.invars] + list(jaxpr.outvars)
        uses, values = Counter(v for v in used if not isinstance(v, Literal)), {}

        def bind(variables: Sequence[Any], found: Sequence[Value]) -> None:
            for v, value in zip(variables, found, strict=True):
                most = _WORTH_SHARING if uses[v] > 1 else _LARGEST
                values[v] = self.stored(value) if uses[v] and cost(value) > most else value

        def look_up(variables: Sequence[Any]) -> list[Value]:
            return [np.asarray(v.val) if isinstance(v, Literal) else values[v] for v in variables]

        bind([*jaxpr.constvars, *jaxpr.invars], [*map(np.asarray, constants), *inputs])
        for equation in jaxpr.eqns:
            found = self._equation(equation, look_up(equation.invars))
            bind(equation.outvars, found if isinstance(found, list) else [found])
        return look_up(jaxpr.outvars)

    def store(self, target: Value, value: Value, combine: str = "") -> None:
        assert isinstance(target, Read)
        if target.offsets.size:
            self._place(Store(target, value, combine), target.buffer.varies)

    def stored(self, value: Value) -> Value:
        """The same, cheap to read again."""
        if not isinstance(value, Operation):
            return value
        self.store(target := self._empty(value.shape, varies(value)), value)
        return target

    def _empty(self, shape: tuple[int, ...], varying: bool) -> Read:
        return empty(shape, varying, tuple(self._loops))

    def _place(self, statement: Statement, varying: bool) -> None:
        outermost = self.run if varying else self.prepare
        (self._loops[-1].body if self._loops else outermost).append(statement)

    def _equation(self, equation: Any, given: list[Value]) -> Value | list[Value]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.evaluate(settings.get("jaxpr") or settings["call_jaxpr"], given)
        if name == "custom_linear_solve":
            lengths = settings["const_lengths"]
            own = given[lengths.matvec + lengths.vecmat :][: lengths.solve]
            return self.evaluate(settings["jaxprs"].solve, [*own, *given[sum(lengths) :]])
        if name == "scan":
            return self._scan(given, **settings)
        shape, kind = (result := equation.outvars[0].aval).shape, result.dtype.kind
        if result.dtype.kind == "f" and result.dtype.itemsize != 8:
            raise Unsupported("single precision")
        if name in REARRANGEMENTS:
            return self._moved(given[0], shape, partial(REARRANGEMENTS[name], **settings))
        if name in ELEMENTWISE or name in COMPOSED:
            if (name in ("div", "and", "or", "not") and kind in "iu") or len(given) > 3:
                raise Unsupported(f"{name} of integers")
            return self._elementwise(name, given, shape)
        if name in _UNCHANGED:
            return given[0]
        if name == "convert_element_type":
            if kind in "iu" and equation.invars[0].aval.dtype.kind == "f":
                return known(given[0])
            return apply("ne", given[0], 0.0) if kind == "b" else given[0]
        if name.startswith("reduce_") and (combine := _REDUCTIONS.get(name[7:])):
            found = self._reduced(given[0], combine, settings["axes"])
            return apply("gt", found, 0.0) if kind == "b" else found
        if name.startswith("cum") and (combine := _REDUCTIONS.get(name[3:])):
            return self._accumulated(given[0], combine, **settings)
        if method := getattr(self, f"_of_{name.replace('-', '_')}", None):
            return method(shape, *given, **settings)  # type: ignore[no-any-return]
        raise Unsupported(name)

    def _moved(self, value: Value, shape: Any, change: Callable[[np.ndarray], Any]) -> Value:
        """An element that is to be repeated is worked out once."""
        is_repeated = np.prod(shape) > np.prod(value.shape)
        return rearranged(self.stored(value) if is_repeated else value, change)

    def _elementwise(self, name: str, given: list[Value], shape: Any) -> Value:
        if not self._loops and any(map(varies, given)):
            given = [each if varies(each) else self.stored(each) for each in given]
        given = [
            x if x.shape == shape else self._moved(x, shape, lambda a: np.broadcast_to(a, shape))
            for x in given
        ]
        return COMPOSED[name](*given) if name in COMPOSED else apply(name, *given)

    def _reduced(self, value: Value, combine: str, axes: Sequence[int]) -> Value:
        last = range(-len(axes), 0)
        value = rearranged(value, lambda x: np.moveaxis(x, sorted(axes), last))
        if combine == "add" and len(axes) == 1:
            value = without_zero_terms(value)
        split = len(value.shape) - len(axes)
        kept, inner = value.shape[:split], value.shape[split:]
        if isinstance(value, np.ndarray) or not np.prod(inner):
            whole = value if isinstance(value, np.ndarray) else np.empty(value.shape)
            function: Any = ELEMENTWISE[combine].numpy
            return np.asarray(function.reduce(whole, tuple(last), float, initial=NEUTRAL[combine]))
        if np.prod(inner) <= _WRITTEN_OUT:
            terms = [_at(value, (..., *place)) for place in np.ndindex(inner)]
            return reduce(partial(apply, combine), terms)
        self.store(target := self._empty(kept, varies(value)), value, combine)
        return target

    def _accumulated(self, value: Value, combine: str, axis: int, reverse: bool) -> Value:
        target = self._empty(value.shape, varies(value))
        to, of = (
            rearranged(each, lambda x: np.moveaxis(x, axis, 0)[:: -1 if reverse else 1])
            for each in (target, value)
        )
        first, earlier, later = slice(1), slice(-1), slice(1, None)
        self.store(_at(to, first), _at(of, first))
        self.store(_at(to, later), Operation(combine, (_at(to, earlier), _at(of, later))))
        return target

    def _assembled(self, shape: Any, parts: Sequence[tuple[Any, Value]]) -> Value:
        """An array that is given each part at its index, in turn."""
        if all(isinstance(part, np.ndarray) for _, part in parts):
            whole = np.zeros(shape)
            for index, part in parts:
                whole[index] = part
            return whole
        target = self._empty(shape, any(varies(part) for _, part in parts))
        for index, part in parts:
            self.store(_at(target, index), part)
        return target

    def _of_iota(self, shape: Any, /, dimension: int, **_: Any) -> Value:
        return np.broadcast_to(np.indices(shape, sparse=True)[dimension], shape)

    def _of_integer_pow(self, _: Any, base: Value, y: int) -> Value:
        return integer_power(self.stored(base) if cost(base) > _LARGEST / 4 else base, y)

    def _of_polygamma(self, _: Any, order: Value, x: Value) -> Value:
        if not (only := literal(order)):
            raise Unsupported("polygamma of several orders")
        return polygamma(int(only), self.stored(x))

    def _of_concatenate(self, shape: Any, *parts: Value, dimension: int) -> Value:
        spans = _spans([part.shape[dimension] for part in parts], dimension)
        return self._assembled(shape, list(zip(spans, parts, strict=True)))

    def _of_stack(self, shape: Any, *parts: Value, axis: int) -> Value:
        before = (slice(None),) * axis
        return self._assembled(shape, [((*before, n, ...), x) for n, x in enumerate(parts)])

    def _of_unstack(self, _: Any, whole: Value, axis: int) -> list[Value]:
        return [_at(whole, (*[slice(None)] * axis, n, ...)) for n in range(whole.shape[axis])]

    def _of_split(self, _: Any, whole: Value, sizes: Any, axis: int) -> list[Value]:
        return [_at(whole, span) for span in _spans(sizes, axis)]

    def _of_pad(self, shape: Any, inner: Value, fill: Value, padding_config: Any) -> Value:
        ends = zip(padding_config, inner.shape, strict=True)
        spots = [low + (gap + 1) * np.arange(size) for (low, _, gap), size in ends]
        inside = [(each >= 0) & (each < size) for each, size in zip(spots, shape, strict=True)]
        index = np.ix_(*(each[kept] for each, kept in zip(spots, inside, strict=True)))
        around = self._moved(fill, shape, lambda x: np.broadcast_to(x, shape))
        return self._assembled(shape, [(..., around), (index, _at(inner, np.ix_(*inside)))])

    def _of_dynamic_slice(self, shape: Any, whole: Value, *starts: Value, **_: Any) -> Value:
        first = np.clip([known(each) for each in starts], 0, np.subtract(whole.shape, shape))
        return _at(whole, tuple(map(slice, first, first + shape)))

    def _of_dynamic_update_slice(self, shape: Any, whole: Value, new: Value, *at: Value) -> Value:
        first = np.clip([known(each) for each in at], 0, np.subtract(shape, new.shape))
        within = tuple(map(slice, first, first + new.shape))
        return self._assembled(shape, [(..., whole), (within, new)])

    def _of_gather(
        self, shape: Any, whole: Value, indices: Value, dimension_numbers: Any, **_: Any
    ) -> Value:
        index = places(whole.shape, indices, shape, dimension_numbers)
        return self._moved(whole, shape, lambda x: x[index])

    def _of_scatter(
        self, shape: Any, whole: Value, indices: Value, new: Value, dimension_numbers: Any, **_: Any
    ) -> Value:
        index = places(shape, indices, new.shape, dimension_numbers)
        return self._assembled(shape, [(..., whole), (index, new)])

    def _of_scatter_add(
        self, shape: Any, whole: Value, indices: Value, new: Value, dimension_numbers: Any, **_: Any
    ) -> Value:
        self.store(target := self._empty(shape, varies(whole) or varies(new)), whole)
        met = _at(target, places(shape, indices, new.shape, dimension_numbers))
        self.store(met, Operation("add", (met, new)))
        return target

    def _of_dot_general(
        self, shape: Any, left: Value, right: Value, dimension_numbers: Any, **_: Any
    ) -> Value:
        summed, batch = dimension_numbers
        full = (*shape, *(left.shape[axis] for axis in summed[0]))
        factors, first = [], len(batch[0])
        for side, value in enumerate((left, right)):
            free = [n for n in range(len(value.shape)) if n not in (*summed[side], *batch[side])]
            spread = [*range(len(batch[0])), *range(first, first := first + len(free))]
            change = partial(
                _laid_out,
                order=[*batch[side], *free, *summed[side]],
                axes=[*spread, *range(len(shape), len(full))],
                shape=full,
            )
            factors.append(self._moved(value, full, change))
        return self._reduced(apply("mul", *factors), "add", range(len(shape), len(full)))

    def _scan(
        self,
        given: list[Value],
        jaxpr: Any,
        length: int,
        reverse: bool,
        num_consts: int,
        num_carry: int,
        **_: Any,
    ) -> list[Value]:
        loop, varying = Loop(length, reverse), any(map(varies, given))
        fixed = [self.stored(each) for each in given[:num_consts]]
        carried = [self._empty(each.shape, varying) for each in given[num_consts:][:num_carry]]
        for target, first in zip(carried, given[num_consts:], strict=False):
            self.store(target, first)
        each_turn = [self._in_turn(each, loop) for each in given[num_consts + num_carry :]]
        self._loops.append(loop)
        found = self.evaluate(jaxpr, [*fixed, *carried, *each_turn])
        around = tuple(self._loops[:-1])
        stacked = [empty((length, *each.shape), varying, around) for each in found[num_carry:]]
        for target, value in zip(stacked, found[num_carry:], strict=True):
            self.store(self._in_turn(target, loop), value)
        self._carry_on(carried, found[:num_carry])
        self._loops.pop()
        if length:
            self._place(loop, varying)
        return [*carried, *stacked]

    def _in_turn(self, value: Value, loop: Loop) -> Value:
        """Each turn's part of an array."""
        if not loop.turns:
            return np.zeros(value.shape[1:])
        if isinstance(value, np.ndarray) and (value == value[:1]).all():
            return value[0, ...]
        read: Any = in_memory(value) if isinstance(value, np.ndarray) else self.stored(value)
        if len(steps := np.unique(np.diff(read.offsets, axis=0))) > 1:
            self.store(copy := self._empty(read.shape, read.buffer.varies), read)
            return self._in_turn(copy, loop)
        strides = (*read.strides, (loop, int(steps.sum())))
        return replace(read, offsets=read.offsets[0, ...], strides=strides)  # type: ignore[no-any-return]

    def _carry_on(self, carried: list[Read], following: list[Value]) -> None:
        """A value is set aside first if it reads what will by then have been overwritten."""
        ready = []
        for place, (own, value) in enumerate(zip(carried, following, strict=True)):
            earlier = [each.buffer for each in carried[:place]]
            if any(
                read.buffer in earlier
                or (read.buffer is own.buffer and not np.array_equal(read.offsets, own.offsets))
                for read in reads(value)
            ):
                self.store(aside := self._empty(value.shape, varies(value)), value)
                value = aside
            ready.append(value)
        for own, value in zip(carried, ready, strict=True):
            if value is not own:
                self.store(own, value)


def _at(value: Value, index: Any) -> Value:
    return rearranged(value, lambda x: x[index])


def _spans(sizes: Sequence[int], axis: int) -> list[tuple[slice, ...]]:
    ends = np.cumsum(sizes)
    before = (slice(None),) * axis
    return [(*before, slice(end - size, end)) for size, end in zip(sizes, ends, strict=True)]


def _laid_out(x: np.ndarray, order: list[int], axes: list[int], shape: Any) -> np.ndarray:
    return REARRANGEMENTS["broadcast_in_dim"](x.transpose(order), shape, axes)
