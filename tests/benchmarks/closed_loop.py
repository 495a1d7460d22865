"""The annual step beside NumPy, and the nine-region closed loop beside its bare kernel.

python tests/benchmarks/closed_loop.py [STORED_FIT]
"""

import sys
import tempfile
import warnings

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import best_times

import hakesim as hs
from hakesim.mse.conditioning.fits import condition
from hakesim.mse.loop.projection_period import ProjectionPeriod
from hakesim.mse.loop.replicates import Replicates
from hakesim.mse.operating_model.randomness import Draws
from hakesim.mse.procedures.decision import Decision
from hakesim.population.rows import replicates_last
from hakesim.scenario.schema.management import Trial

CHUNK, YEARS = 500, 25
FEW, MANY = 4_000, 16_000  # replicates: one for each posterior draw, and four


def einsum_step(numbers, wanted, fishing, dynamics):
    """The same year in NumPy, over replicates. Rates that the replicates share go through BLAS."""
    n, n_moves = (
        "n" * (each.ndim == 5) for each in (fishing.selectivity, dynamics.movement.matrices)
    )
    half, limit, regions = dynamics.half_survival[..., None, :], dynamics.limit, fishing.regions
    mid_year = numbers * half

    def exploitable(available):
        by_region = np.einsum(
            f"nsgra,{n}skga->nskr", available, fishing.selected_mass, optimize=True
        )
        return np.einsum("nskr,kr->nsk", by_region, regions)

    proportion = wanted / np.maximum(exploitable(mid_year), 1e-12)
    effort = proportion[..., None] * regions
    fished = np.einsum(f"nskr,{n}skga->nsgra", effort, fishing.selectivity, optimize=True)
    catch = wanted
    if fished.max() > limit:
        demand, excess = fished, np.maximum(fished - limit, 0)
        fished = np.minimum(demand, limit) + excess / np.hypot(1, 2 * excess / (1 - limit))
        catch = proportion * exploitable(
            mid_year * np.maximum(fished, limit) / np.maximum(demand, limit)
        )
    alive, survivors = mid_year * (1 - fished) * half, np.zeros_like(numbers)
    groups = dynamics.movement.age_group[0]
    for group in np.unique(groups):
        ages = slice(*np.flatnonzero(groups == group)[[0, -1]] + [0, 1])
        matrices = dynamics.movement.matrices[..., group, :, :]
        alive[..., ages] = np.einsum(
            f"nsgra,{n_moves}srt->nsgta", alive[..., ages], matrices, optimize=True
        )
    survivors[..., 1:] = alive[..., :-1]
    survivors[..., -1] += alive[..., -1]
    return survivors, fished, proportion, catch


def step_times(fit, uncertain):
    """Microseconds a replicate, of the kernel and of NumPy."""
    om, draws = condition(fit, uncertain), Draws(1, range(CHUNK))
    replicates = Replicates(om, ProjectionPeriod.of(Trial(), om, 0, 1), draws)
    under, start = replicates.base, replicates.stock.numbers
    fishing, dynamics = under.fishing, under.dynamics
    numbers, tac = replicates_last(start, 4, CHUNK), Decision(np.full((CHUNK, 1, 1, 1, 1), 140.0))
    laid_out = numbers, replicates.allocation.split(tac, under.exploitable(numbers))[0]
    start = np.moveaxis(numbers, -1, 0).copy()
    wanted = np.moveaxis(laid_out[1], -1, 0).copy()
    for ours, theirs in zip(
        under.step(*laid_out),
        einsum_step(start, wanted, fishing, dynamics),
        strict=True,
    ):
        np.testing.assert_allclose(np.moveaxis(ours, -1, 0), theirs, rtol=1e-9, atol=1e-12)
    calls = (
        lambda: under.step(*laid_out),
        lambda: einsum_step(start, wanted, fishing, dynamics),
    )
    return [1e6 * each / CHUNK for each in best_times(*calls, rounds=200)]


def loop_times(fit, uncertain, procedures, replicates):
    """Microseconds a replicate-year and procedure, on one core and on two."""
    with tempfile.TemporaryDirectory() as folder:

        def run(workers):
            size = {"replicates": replicates, "years": YEARS, "parameter_uncertainty": uncertain}
            out = f"{folder}/{workers}.zarr"
            return hs.project(fit, procedures, **size, out=out, overwrite=True, workers=workers)

        xr.testing.assert_equal(run(1).tac, run(2).tac)
        seconds = best_times(lambda: run(1), lambda: run(2), rounds=2)
    return [1e6 * each / (replicates * YEARS * len(procedures)) for each in seconds]


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.ResultWarning)
    fit = hs.open(sys.argv[1]) if sys.argv[1:] else hs.fit("spatial-2013")
    for uncertain in (True, False):
        print(
            "Each replicate has its own rates:"
            if uncertain
            else "The replicates share their rates:"
        )
        with threadpool_limits(1):
            kernel, einsum = step_times(fit, uncertain)
        print(f"  step {kernel:.2f} µs, einsum {einsum:.2f} µs: {einsum / kernel:.1f} times faster")
        for count, replicates in ((1, FEW), (1, MANY), (5, MANY)):
            procedures = dict.fromkeys("abcde"[:count], "index_rule")
            one, two = loop_times(fit, uncertain, procedures, replicates)
            print(
                f"  loop of {count} procedure(s) and {replicates:,} replicates {one:.2f} µs: "
                f"{one / kernel:.1f} times the step; two cores are {one / two:.2f} times faster"
            )
