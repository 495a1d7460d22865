"""New observations drawn from an assessment, in the same places as its own."""

from dataclasses import replace

import numpy as np

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment, Evaluation
from hakesim.estimation.compositions import Compositions
from hakesim.estimation.residuals import with_sample_sizes

_MOST_TRIES = 200
_TOLERATED_SHORTFALL = 0.01


def with_process_error(
    assessment: Assessment, point: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`point` with new recruitment residuals and random walks, where those are estimated.

    Draws under which the stock could not have yielded its recorded catches are drawn again.
    """
    model = assessment.model
    values = model.parameters.values(point)
    place = {node: number for number, node in enumerate(model.parameters.nodes)}
    plan, walks = model.recruitment, model.selectivity.walks
    for _ in range(_MOST_TRIES):
        drawn = point.copy()
        for node, sd in zip(plan.residual.flat, plan.yearly_sd(values).flat, strict=True):
            if node in place:
                drawn[place[node]] = rng.normal(0, sd)
        levels = np.log(np.maximum(values.current, 1e-300))
        for before, after, sd in zip(walks.before, walks.after, values[walks.sd], strict=True):
            if after in place:
                drawn[place[after]] = levels[after] = rng.normal(levels[before], sd)
        if yields_the_catches(assessment, assessment.evaluate(drawn[None])):
            return np.asarray(np.clip(drawn, assessment.lower, assessment.upper))
    raise InputError(
        f"In none of {_MOST_TRIES} simulated histories could the stock yield its catches. "
        "Raise K, or simulate from a fit."
    )


def yields_the_catches(assessment: Assessment, truth: Evaluation) -> bool:
    recorded = assessment.model.removals.catch.sum(-1)
    return bool((truth.history.catch[0].sum(-1) >= recorded * (1 - _TOLERATED_SHORTFALL)).all())


def with_known_sizes(assessment: Assessment, fit: Evaluation) -> Assessment:
    """The same, with a size for every sample: as given, or else as its residuals imply."""
    sized = {
        kind: with_sample_sizes(data, fit.compositions[kind].predicted[0])
        for kind, data in assessment.compositions.items()
    }
    return replace(assessment, compositions=sized)


def with_new_observations(
    assessment: Assessment, truth: Evaluation, index_sd: np.ndarray, rng: np.random.Generator
) -> Assessment:
    """Log-normal indices, and samples of fish of the same sizes as the assessment's."""
    noise = index_sd * rng.standard_normal(len(index_sd))
    indices = replace(assessment.indices, log_observed=truth.indices.log_predicted[0] + noise)
    compositions = {
        kind: _sampled(
            data, truth.compositions[kind].predicted[0], truth.rates.values[data.theta], rng
        )
        for kind, data in assessment.compositions.items()
    }
    keys = assessment.keys
    if keys and truth.keys:
        shares = truth.keys.predicted[0] / truth.keys.predicted[0].sum(-1, keepdims=True)
        counts = rng.multinomial(np.ceil(keys.observed.sum(-1)).astype(int), shares)
        keys = replace(keys, observed=counts.astype(float))
    return replace(assessment, indices=indices, compositions=compositions, keys=keys)


def _sampled(
    data: Compositions, predicted: np.ndarray, theta: np.ndarray, rng: np.random.Generator
) -> Compositions:
    observed = np.zeros_like(data.observed)
    sizes = np.ceil(data.sample_size).astype(int)
    for number, (cells, own_theta) in enumerate(zip(data.cells, theta.ravel(), strict=True)):
        shares = predicted[number][cells] / predicted[number][cells].sum()
        if data.likelihood[number] == "dirichlet_multinomial":
            shares = rng.dirichlet(shares * own_theta * sizes[number])
        observed[number][cells] = rng.multinomial(sizes[number], shares) / sizes[number]
    return replace(data, observed=observed)
