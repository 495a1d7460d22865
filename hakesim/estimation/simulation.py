"""New observations drawn from an assessment, in the same places as its own."""

from dataclasses import replace

import numpy as np

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment, Evaluation
from hakesim.estimation.compositions import Compositions
from hakesim.estimation.residuals import effective_sample_sizes

_MOST_TRIES = 200
_TOLERATED_SHORTFALL = 0.01


def with_process_error(
    assessment: Assessment, point: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`point` with new recruitment residuals, random walks and movement deviations, if estimated.

    Draws under which the stock could not have yielded its recorded catches are drawn again.
    """
    model = assessment.model
    values = model.parameters.values(point)
    place = {node: number for number, node in enumerate(model.parameters.nodes)}
    plan, walks = model.recruitment, model.selectivity.walks
    independent = [
        *np.broadcast(plan.residual, plan.yearly_sd(values)),
        *np.broadcast(model.movement.deviations, values[model.movement.deviation_sd]),
    ]
    for _ in range(_MOST_TRIES):
        drawn = point.copy()
        for node, sd in independent:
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


def sizes_to_draw(assessment: Assessment, fit: Evaluation) -> dict[str, np.ndarray]:
    """For each table, sample sizes that make new samples as variable as the real ones."""
    sizes = {}
    for kind, data in assessment.compositions.items():
        theta = np.ravel(fit.rates.values[data.theta])
        effective = effective_sample_sizes(data, fit.compositions[kind].predicted[0], theta)
        sizes[kind] = np.where(
            data.likelihood == "dirichlet_multinomial", data.sample_size, effective
        )
    return sizes


def with_new_observations(
    assessment: Assessment,
    truth: Evaluation,
    index_sd: np.ndarray,
    sizes: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> Assessment:
    """Log-normal indices with these errors, and samples of fish of these sizes."""
    noise = index_sd * rng.standard_normal(len(index_sd))
    indices = replace(assessment.indices, log_observed=truth.indices.log_predicted[0] + noise)
    compositions = {
        kind: _sampled(
            data,
            truth.compositions[kind].predicted[0],
            truth.rates.values[data.theta],
            sizes[kind],
            rng,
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
    data: Compositions,
    predicted: np.ndarray,
    theta: np.ndarray,
    sizes: np.ndarray,
    rng: np.random.Generator,
) -> Compositions:
    observed = np.zeros_like(data.observed)
    sizes = np.ceil(sizes).astype(int)
    for number, (cells, own_theta) in enumerate(zip(data.cells, theta.ravel(), strict=True)):
        shares = predicted[number][cells] / predicted[number][cells].sum()
        if data.likelihood[number] == "dirichlet_multinomial":
            shares = rng.dirichlet(shares * own_theta * sizes[number])
        observed[number][cells] = rng.multinomial(sizes[number], shares) / sizes[number]
    return replace(data, observed=observed)
