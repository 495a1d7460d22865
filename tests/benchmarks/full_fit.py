"""The 2016 model with all its parameters free, on simulated data, against a budget of 120 s.

Run with: python tests/benchmarks/full_fit.py
"""

import time

import numpy as np

import hakesim as hs

BUDGET_SECONDS = 120


def timed_fit(scenario):
    start = time.perf_counter()
    fit = hs.fit(scenario)
    return fit, time.perf_counter() - start


def main():
    scenario = hs.simulate(hs.fit("reference-2016"), seed=1).scenario
    (first, cold), (second, warm) = timed_fit(scenario), timed_fit(scenario)
    assert first.converged
    np.testing.assert_allclose(first.estimate, second.estimate)
    print(f"{first.sizes['parameter']} parameters, with standard errors; simulated data")
    print(f"with compilation {cold:5.1f} s   {cold / BUDGET_SECONDS:.2f} of the budget")
    print(f"once compiled    {warm:5.1f} s   {warm / cold:.2f} of that")


if __name__ == "__main__":
    main()
