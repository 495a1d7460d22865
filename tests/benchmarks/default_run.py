"""The default `hakesim run` from cold and then again, and `hakesim --help`.

python tests/benchmarks/default_run.py
"""

import sys
import tempfile

import xarray as xr
from timing import cold_environment, in_process

COMMAND = [sys.executable, "-m", "hakesim"]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (cold, peak, _), (warm, _, _) = (
            in_process([*COMMAND, "run", "--out", f"{folder}/{run}"], env=cold_environment(folder))
            for run in ("cold", "warm")
        )
        first, second = (xr.open_zarr(f"{folder}/{run}/mse.zarr") for run in ("cold", "warm"))
        xr.testing.assert_identical(first, second)
    print(f"cold {cold:.1f} s and {peak:.2f} GB; again {warm:.1f} s, {warm / cold:.2f} of that")
    print(f"--help: {min(in_process([*COMMAND, '--help'])[0] for _ in range(5)):.2f} s")
