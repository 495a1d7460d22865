"""From the nodes of each curve to the arrays of `Curves`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hakesim.population.processes.selectivity.forms import Curves, LinearTerms, Plateaus
from hakesim.scenario.parameter_graph import ONE, ZERO
from hakesim.scenario.schema.sources.selectivity import (
    FORM_PARAMETERS,
    OPTIONAL_PARAMETERS,
    TERMS,
    Selectivity,
)

Nodes = dict[str, Any]  # by parameter; for `knots` and `terms`, by length, age or number
_MOST_PARAMETERS = 3  # of the forms that share `Curves.shape`
_SLOPES = OPTIONAL_PARAMETERS["spline"]


class Curve(NamedTuple):
    selectivity: Selectivity
    by_sex: list[Nodes]


Placed = list[tuple[tuple[int, int], Curve]]  # each with its species and its number


def as_arrays(
    curves: list[list[Curve]], sizes: np.ndarray, widths: np.ndarray, by_age: bool
) -> Curves:
    """`curves` has each species' own. `widths` are those of the classes at the `sizes`."""
    placed = [((s, c), curve) for s, own in enumerate(curves) for c, curve in enumerate(own)]
    each = len(curves), max(map(len, curves)), len(placed[0][1].by_sex)
    placed = [(at, curve) for at, curve in placed if curve.selectivity.is_by_age == by_age]
    found = Curves(
        sizes=sizes,
        shape=np.full((_MOST_PARAMETERS, *each, 1), ONE),
        scale=np.full((*each, 1), ONE),
        knots=np.full((2, *each, len(sizes)), ONE),
        position=np.zeros((*each, len(sizes))),
        form=np.full((*each[:2], 1, 1), "", dtype="U20"),
        normalised=np.zeros((*each[:2], 1, 1), dtype=bool),
        holds=np.ones((*each[:2], 1, len(sizes)), dtype=bool),
        outside=np.zeros((*each[:2], 1, 1)),
    )
    for (s, c), (selectivity, by_sex) in placed:
        found.form[s, c], found.normalised[s, c] = selectivity.form, selectivity.normalise
        if within := selectivity.within:
            found.holds[s, c] = (sizes >= within[0]) & (sizes <= within[1])
            found.outside[s, c] = selectivity.outside
        for g, nodes in enumerate(by_sex):
            found.scale[s, c, g] = nodes["scale"]
            if selectivity.form in ("double_normal", "logistic"):
                for p, parameter in enumerate(FORM_PARAMETERS[selectivity.form]):
                    found.shape[p, s, c, g] = nodes[parameter]
            elif selectivity.form in ("gamma", "power"):
                names = "origin", *FORM_PARAMETERS[selectivity.form]
                found.shape[: len(names), s, c, g, 0] = [nodes.get(name, ZERO) for name in names]
            if "knots" not in nodes:
                continue
            at, node = np.array(list(nodes["knots"].items())).T
            if selectivity.form == "free":
                found.knots[0, s, c, g] = np.r_[ZERO, node][np.searchsorted(at, sizes, "right")]
                continue
            low = np.clip(np.searchsorted(at, sizes) - 1, 0, len(at) - 2)
            found.knots[:, s, c, g] = node[low], node[low + 1]
            found.position[s, c, g] = (sizes - at[low]) / (at[low + 1] - at[low])
    return replace(
        found,
        plateaus=_plateaus(placed, each, sizes, widths[max(len(sizes) // 2 - 1, 0)]),
        terms=_linear_terms(list(_terms(placed, sizes)), each),
        doglegs=_linear_terms(list(_doglegs(placed, sizes)), each),
    )


def _plateaus(
    placed: Placed, each: tuple[int, ...], sizes: np.ndarray, width: float
) -> Plateaus | None:
    if not (placed := [(at, c) for at, c in placed if c.selectivity.form == "plateau"]):
        return None
    names = *FORM_PARAMETERS["plateau"], *OPTIONAL_PARAMETERS["plateau"]
    shape, flags = np.full((len(names), *each, 1), ONE), np.zeros((3, *each[:2], 1, 1), dtype=bool)
    limbs = np.ones((2, *each[:2], 1, 1)) * sizes[[0, -1], None, None, None, None]
    for (s, c), (own, by_sex) in placed:
        shape[:, s, c, :, 0] = [[nodes.get(name, ONE) for nodes in by_sex] for name in names]
        limbs[:, s, c, 0, 0] = own.limbs or sizes[[0, -1]]
        flags[:, s, c, 0, 0] = bool(own.start_logit), bool(own.end_logit), own.end_follows_apex
    return Plateaus(shape, limbs[0], limbs[1], np.array(float(width)), *flags)


Term = tuple[tuple[int, int], list[list[int]], np.ndarray]  # a place, nodes by sex, and a basis


def _linear_terms(terms: list[Term], each: tuple[int, ...]) -> LinearTerms | None:
    if not terms:
        return None
    count = max(len(basis) for *_, basis in terms)
    found = LinearTerms(
        np.full((*each, count), ZERO), np.zeros((*each[:2], count, terms[0][2].shape[1]))
    )
    for at, nodes, basis in terms:
        found.nodes[at][:, : len(basis)], found.basis[at][: len(basis)] = nodes, basis
    return found


def _terms(placed: Placed, sizes: np.ndarray) -> Iterator[Term]:
    for at, (own, by_sex) in ((at, c) for at, c in placed if c.selectivity.form in TERMS):
        nodes, keys = (
            [[*each["terms"].values()] for each in by_sex],
            np.array([*by_sex[0]["terms"]]),
        )
        if own.form == "random_walk":
            yield at, nodes, 1.0 * (sizes >= keys[:, None])
        elif own.form == "free_logit":  # each holds until the next
            held = np.maximum(np.searchsorted(keys, sizes, "right") - 1, 0)
            yield at, nodes, 1.0 * (held == np.arange(len(keys))[:, None])
        else:
            slopes = [[each.get(key, ZERO) for key in _SLOPES] for each in by_sex]
            yield at, [a + b for a, b in zip(nodes, slopes, strict=True)], _spline_basis(own, sizes)


def _spline_basis(curve: Selectivity, sizes: np.ndarray) -> np.ndarray:
    """For the value at each knot, and the two end slopes. An end with no slope has no curvature.

    The curve is level from the first size beyond its last knot. Sizes that `within` leaves out
    take no part in its scaling, bar the nearest.
    """
    knots = np.array(curve.knots)
    units = np.eye(len(knots) + 2)
    ends = [
        (1, unit) if getattr(curve, key) else (2, 0 * unit)
        for key, unit in zip(_SLOPES, units[-2:], strict=True)
    ]
    first = sizes[sizes < (curve.within or [-np.inf])[0]].max(initial=sizes[0])
    held = np.clip(sizes, first, sizes[sizes > knots[-1]].min(initial=sizes[-1]))
    return np.asarray(CubicSpline(knots, units[:-2], bc_type=ends)(held).T)


def _doglegs(placed: Placed, sizes: np.ndarray) -> Iterator[Term]:
    for at, (own, by_sex) in placed:
        if own.dogleg:
            first, middle, last = own.dogleg.sizes
            before = np.maximum(middle - sizes, 0) / (middle - first)
            after = np.maximum(sizes - middle, 0) / (last - middle)
            nodes = [each.get("dogleg", [ZERO] * 3) for each in by_sex]
            yield at, nodes, np.array([before, 1 - before - after, after])
