"""The exact determinant in Laplace's approximation, and what its gradient needs.

In coordinates that whiten the field over years and classes, its Hessian is the spatial precision
times the identity, plus one dense block per cell from the hauls. The spectrum at the surveys forms
the border: one node for each year's first survey, one for each second survey, and so on.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hakesim.surveys.geopop.laplace import nugget
from hakesim.surveys.geopop.laplace.elimination import (
    Elimination,
    add_product,
    invert,
    plan_elimination,
)
from hakesim.surveys.geopop.laplace.mode import State
from hakesim.surveys.geopop.model import parameters as p
from hakesim.surveys.geopop.model.design import Design
from hakesim.surveys.geopop.model.prior import cholesky

_HAULS_AT_ONCE = 256


class Determinant(NamedTuple):
    value: float  # ln det(I + W Σ)
    gradient: np.ndarray  # with W held
    variances: np.ndarray  # of each haul's log expected counts, given the data


class Layout:
    """The *groups* of hauls that share a cell and a survey, and the plan of elimination."""

    def __init__(self, design: Design) -> None:
        cells, classes = len(design.space), len(design.lengths)
        pairs, group = np.unique(np.c_[design.cell, design.survey], axis=0, return_inverse=True)
        self.group, (cell, self.survey) = group.ravel(), pairs.T
        self.groups = np.split(np.arange(len(pairs)), np.searchsorted(cell, range(1, cells)))
        year = design.survey_year
        self.node = cells + np.arange(len(year)) - np.searchsorted(year, year)
        self.surveys = {int(n): np.flatnonzero(self.node == n) for n in np.unique(self.node)}
        self.places = {
            node: (surveys[:, None] * classes + np.arange(classes)).ravel()
            for node, surveys in self.surveys.items()
        }
        sizes = [len(design.years) * classes] * cells + [len(p) for p in self.places.values()]
        borders = [set(self.node[self.survey[groups]].tolist()) for groups in self.groups]
        self.plan = plan_elimination(design.space.links, borders, sizes)
        dense = 2 * len(pairs) * classes**2 + 20 * (len(year) * classes) ** 2 + 6 * cells**2
        self.memory = 8 * (self.plan.stored + dense + 200 * design.counts.size)


class _Curvature:
    def __init__(self, state: State, layout: Layout) -> None:
        self.prior, self.layout = (prior := state.prior), layout
        self.design = design = prior.design
        self.weights = (
            prior.size_root.T @ state.weights(layout.group, len(layout.survey)) @ prior.size_root
        )
        self.loadings = prior.time_root[design.survey_year[layout.survey]]  # group, time mode
        self.scale = float(1 / (prior.mode_variances[0] * prior.values[p.SPACE]))
        self.diagonal = self.scale * (np.diag(design.space.laplacian) + prior.values[p.SPACE])

    def own_blocks(self, cell: int) -> dict[int, np.ndarray]:
        layout, (_, years, classes) = self.layout, self.prior.shape
        groups = layout.groups[cell]
        loadings, weights = self.loadings[groups], self.weights[groups]
        own = np.zeros((years * classes, years * classes), order="F")
        if len(groups):
            both = (loadings[:, :, None] * loadings[:, None]).reshape(len(groups), -1)
            summed = add_product(None, 1, weights.reshape(len(groups), -1).T, both).T
            summed = summed.reshape(years, years, classes, classes)
            own.T.reshape(years, classes, years, classes)[:] = summed.swapaxes(1, 2)
        np.fill_diagonal(own, np.diag(own) + self.diagonal[cell])
        blocks = {cell: own}
        for survey, loading, weight in zip(layout.survey[groups], loadings, weights, strict=True):
            node, columns = self.columns(survey)
            if node not in blocks:
                blocks[node] = np.zeros((len(own), len(layout.places[node])), order="F")
            blocks[node][:, columns] = (loading[:, None, None] * weight).reshape(-1, classes)
        return blocks

    def columns(self, survey: int) -> tuple[int, slice]:
        """A survey's border node, and its columns there."""
        node, classes = int(self.layout.node[survey]), self.prior.shape[2]
        start = classes * int(np.searchsorted(self.layout.surveys[node], survey))
        return node, slice(start, start + classes)

    def whitened(self, covariance: np.ndarray) -> np.ndarray:
        """A matrix over survey × class, with its classes whitened."""
        inverse, size = np.linalg.inv(self.prior.size_root), len(covariance)
        half = inverse @ covariance.reshape(-1, len(inverse), size)
        return np.asarray((half.reshape(-1, len(inverse)) @ inverse.T).reshape(size, size))


def exact_determinant(state: State, layout: Layout) -> Determinant:
    curvature, prior = _Curvature(state, layout), state.prior
    design, (_, years, classes) = prior.design, prior.shape
    factor = Elimination(layout.plan, design.space.links, -curvature.scale, curvature.own_blocks)
    value = factor.log_determinant + years * classes * np.log(prior.mode_variances).sum()
    spectrum, border_value, gradient = _border(curvature, factor)

    # Σ_posterior × the data's Hessian, summed over cells and traced over classes or years.
    over_time, over_size = np.zeros((years, years)), np.zeros((classes, classes))
    trace, covariances = 0.0, np.empty_like(curvature.weights)
    known = {(a, b): spectrum[np.ix_(layout.places[a], layout.places[b])] for a, b in factor.border}
    for cell, row in factor.selected_inverse(known):
        trace += np.trace(row[cell])
        if not len(groups := layout.groups[cell]):
            continue
        loadings, weights = curvature.loadings[groups], curvature.weights[groups]
        with_field = add_product(None, 1, row[cell].T.reshape(years, -1).T, loadings.T).T
        with_field = with_field.reshape(-1, classes, years, classes).transpose(0, 2, 3, 1)
        with_level = np.array(
            [row[n][:, at] for n, at in map(curvature.columns, layout.survey[groups])]
        ).reshape(with_field.shape)
        with_group = with_field + with_level
        own = np.einsum("gk,gkab->gab", loadings, with_group)
        covariances[groups] = own + np.einsum("gk,gkab->gba", loadings, with_level)
        over_time += np.einsum("gkab,gab->kg", with_group, weights) @ loadings
        over_size += (own @ weights).sum(0)
    surveys = len(design.survey_times)
    covariances += np.einsum("vavb->vab", spectrum.reshape(surveys, classes, -1, classes))[
        layout.survey
    ]

    for place, root, slope, traced in (
        (p.TIME, prior.time_root, prior.time * prior.time_lags, over_time),
        (p.SIZE, prior.size_root, prior.size * prior.size_lags, over_size),
    ):
        gradient[place] = np.vdot(np.linalg.solve(root, np.linalg.solve(root, slope).T), traced)
    gradient[p.FIELD] = np.trace(over_time)
    learnt = trace - years * classes * prior.mode_variances.sum()
    gradient[p.SPACE] = (1 + prior.mode_slopes[0]) * gradient[p.FIELD]
    gradient[p.SPACE] += learnt / prior.mode_variances[0]

    variances, information = _hauls(state, layout, covariances)
    gradient[p.NUGGET] = prior.values[p.NUGGET] * np.vdot(information, prior.size)
    gradient[p.SIZE] += prior.values[p.NUGGET] * np.vdot(information, prior.size * prior.size_lags)
    own_value = len(design.counts) * np.linalg.slogdet(prior.values[p.NUGGET] * prior.size)[1]
    value += border_value + own_value - np.log(state.pivots).sum()
    return Determinant(float(value), gradient, variances)


def _border(curvature: _Curvature, factor: Elimination) -> tuple[np.ndarray, float, np.ndarray]:
    """The spectrum's posterior covariance, and its part of the determinant and the gradient."""
    prior, layout = curvature.prior, curvature.layout
    surveys = len(prior.design.survey_times)
    information = block_diag(
        *(curvature.weights[layout.survey == v].sum(0) for v in range(surveys))
    )
    for (first, second), block in factor.border.items():
        information[np.ix_(layout.places[first], layout.places[second])] += block
        if first != second:
            information[np.ix_(layout.places[second], layout.places[first])] += block.T
    root = cholesky(curvature.whitened(prior.spectrum))
    inverse, value = invert(np.eye(len(root)) + root.T @ information @ root)
    posterior = root @ inverse @ root.T
    remaining, gradient = information - information @ posterior @ information, np.zeros(p.COUNT)
    for place, slope in prior.spectrum_slopes.items():
        gradient[place] = np.vdot(remaining, curvature.whitened(slope))
    return posterior, value, gradient


def _hauls(state: State, layout: Layout, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior variances at the hauls, and the sum of their blocks of (Σ + W⁻¹)⁻¹."""
    bands, root = state.prior.nugget_precision, state.prior.size_root
    variances = nugget.variances(bands[1, 0], state.pivots)
    information = state.weights(np.zeros_like(layout.group), 1)[0]
    scaled = np.ascontiguousarray(state.times_nugget_precision(root.T))[:, None]
    for start in range(0, len(variances), _HAULS_AT_ONCE):
        hauls = slice(start, start + _HAULS_AT_ONCE)
        pivots, expected = state.pivots[hauls], state.expected[hauls]
        # How a haul's log expected counts follow each whitened mode of the field.
        follows = nugget.solve_hauls(bands, pivots, scaled.repeat(len(pivots), 1)).transpose(
            1, 0, 2
        )
        spread = covariances[layout.group[hauls]] @ follows
        variances[hauls] += np.einsum("hks,hks->hs", follows, spread)
        weighed = (each * expected[:, None] for each in (follows, spread))
        information -= np.tensordot(*weighed, axes=([0, 1], [0, 1]))  # type: ignore[call-overload]
    return variances, information
