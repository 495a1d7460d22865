"""Effective draws a second beside the last release, and a gradient in lanes beside JAX's.

python tests/benchmarks/posterior.py

That release needs blackjax. Its `reference-2016` has uniform priors, and is sampled by both.
"""

import sys
import tempfile

import numpy as np
from timing import best_times, cold_environment, in_process, last_release

import hakesim as hs
from hakesim.estimation.assessment import restore
from hakesim.estimation.compiled.functions import compiled_over_points
from hakesim.estimation.optimisation.objective import Objective, value_and_gradient

PROGRAM = """
import sys, time, warnings
import hakesim as hs
warnings.simplefilter("ignore")
fit, start = {fit}, time.perf_counter()
hs.save(hs.sample(fit, warmup=300, {effort}), sys.argv[1])
print(time.perf_counter() - start)
"""


def rate(label, path, fit, effort, **where):
    """Compilation included."""
    program = PROGRAM.format(fit=fit, effort=effort)
    seconds, found = (
        float(in_process([sys.executable, "-c", program, path], **where)[2]),
        hs.open(path),
    )
    ends = found.posterior_spawning_biomass.isel(year=-1).quantile(
        [0.025, 0.5, 0.975], ["chain", "draw"]
    )
    print(
        f"{label}: {seconds:.1f} s, R-hat {found.mcmc_r_hat.max():.3f}, effective size "
        f"{found.mcmc_ess.min():.0f}; B2016 {ends.values.T.round().tolist()}",
        flush=True,
    )
    return float(found.mcmc_ess.min()) / seconds


def gradient_times(fit):
    fitted = restore(fit)
    objective, points = Objective(fitted.assessment), np.tile(fitted.point, (8, 1))
    lanes = compiled_over_points(value_and_gradient, objective.assessment, fitted.point.shape)
    one = objective.problem.value_and_gradient
    np.testing.assert_allclose(lanes(points)[1][0], one(fitted.point)[1], atol=1e-7)
    ours, theirs = best_times(lambda: lanes(points), lambda: one(fitted.point), rounds=200)
    print(f"a gradient: {ours / 8e-6:.0f} µs in lanes, {theirs / 1e-6:.0f} µs by JAX")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        old, cold, usual = f"{folder}/old.nc", cold_environment(folder), "draws=250, chains=16"
        before = rate(
            "last release",
            old,
            'hs.fit("reference-2016")',
            "draws=400, chains=2",
            **last_release(folder),
        )
        shipped = 'hs.fit("reference-2016", uncertainty="normal")'
        now = rate("as shipped", f"{folder}/shipped.nc", shipped, usual, env=cold)
        same = rate("its priors", f"{folder}/same.nc", f"hs.open({old!r})", usual, env=cold)
        print(f"{now / before:.0f} times its rate, and {same / before:.0f} times on its own priors")
        gradient_times(hs.open(f"{folder}/shipped.nc"))
