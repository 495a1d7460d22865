"""Intercalibration of the real paired hauls, with its test of no size effect, beside TMB.

python tests/benchmarks/intercalibration.py
"""

import tempfile
import time
import warnings

import numpy as np
from timing import DATA, best_times, run_tmb

import hakesim as hs

SQUARE_MILE_KM2 = 1.852**2


def tmb_input(found):
    pairs, _, classes = found["count"].shape
    starts = {"log_sigma_spectrum": 0, "logit_phi": 1.7, "log_sigma_white": -2.6}
    starts |= {"log_sigma_nugget": -0.1, "log_sigma_selectivity": -2.9}
    sizes = {"spectrum": pairs, "nugget": 2 * pairs, "white": 2 * pairs, "steps": 1}
    return {
        "data": {
            "counts": found["count"].values.ravel(),
            "log_effort": np.log(found.effort.values.ravel() / SQUARE_MILE_KM2),
        },
        "parameters": starts | {name: np.zeros(size * classes) for name, size in sizes.items()},
        "random": list(sizes),
        "held_values": {"log_sigma_selectivity": -20},
        "step": 1e-3,
    }


def compare(hauls, gear, folder):
    def ours():
        settings = {"reference": "Gisund", "gear": gear, "classes": range(13, 86, 2)}
        return hs.intercalibrate(hauls, **settings, white_noise=True)

    start, found = time.perf_counter(), ours()
    first, (warm,) = time.perf_counter() - start, best_times(ours, rounds=3)
    tmb = run_tmb("intercalibration", tmb_input(found), folder)
    np.testing.assert_allclose(tmb["nll"], found.nll, atol=0.01)
    np.testing.assert_allclose(tmb["reported"], found.log_relative_selectivity, atol=1e-3)
    print(
        f"{gear}: {warm:.2f} s beside {tmb['seconds']:.1f} s, {tmb['seconds'] / warm:.0f} times "
        f"faster. First call {first:.1f} s; TMB's compilation {tmb['compile']:.0f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.ResultWarning)
    files = (DATA / "paired-hauls" / name for name in ("hauls.csv", "lengths.csv"))
    hauls = hs.read_hauls(*files, species="paradoxus")
    with tempfile.TemporaryDirectory() as folder:
        for gear in ("Afr_Old", "Afr_New"):
            compare(hauls, gear, folder)
