"""The default `hakesim run` from cold, as ratios to its budget of 90 s and 2 GB.

Run with: python tests/benchmarks/default_run.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

BUDGET_SECONDS, BUDGET_BYTES = 90, 2e9


def timed_run(out, cache):
    command = [Path(sys.executable).with_name("hakesim"), "run", "--out", out]
    start = time.perf_counter()
    process = subprocess.Popen(
        command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("hakesim run failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    with tempfile.TemporaryDirectory() as folder:
        cold, memory = timed_run(f"{folder}/cold", f"{folder}/cache")
        warm, _ = timed_run(f"{folder}/warm", f"{folder}/cache")
        first, second = (xr.open_zarr(f"{folder}/{run}/mse.zarr") for run in ("cold", "warm"))
        xr.testing.assert_identical(first, second)
    print(f"{os.cpu_count()} cores; {dict(first.tac.sizes)}")
    print(f"cold run    {cold:5.1f} s   {cold / BUDGET_SECONDS:.2f} of the budget")
    print(f"peak memory {memory / 1e9:5.2f} GB  {memory / BUDGET_BYTES:.2f} of the budget")
    print(f"second run  {warm:5.1f} s   {warm / cold:.2f} of the cold run")


if __name__ == "__main__":
    main()
