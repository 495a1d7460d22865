"""The default `hakesim run` from cold and then again, beside the last release; and `--help`.

python tests/benchmarks/default_run.py
"""

import os
import sys
import tempfile

import xarray as xr
from timing import cold_environment, in_process, last_release

COMMAND = [sys.executable, "-m", "hakesim"]


def run(label, out, *arguments, **where):
    before = sum(os.times()[2:4])
    seconds, peak, _ = in_process([*COMMAND, "run", "--out", out, *arguments], **where)
    cores = (sum(os.times()[2:4]) - before) / seconds
    print(f"{label}: {seconds:.1f} s, {peak:.2f} GB, {cores:.2f} cores busy", flush=True)
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = {"env": cold_environment(folder)}, last_release(folder)
        for name in ("cold", "again"):
            run(name, f"{folder}/{name}", **ours)
            before = run(f"last release, {name}", f"{folder}/last-{name}", **theirs)
        normal = run(
            "normal approximation, again", f"{folder}/normal", "--uncertainty", "normal", **ours
        )
        print(f"that is {normal / before:.2f} of the last release's time")
        first, second = (xr.open_zarr(f"{folder}/{name}/mse.zarr") for name in ("cold", "again"))
        xr.testing.assert_identical(first, second)
    print(f"--help: {min(in_process([*COMMAND, '--help'])[0] for _ in range(5)):.2f} s")
