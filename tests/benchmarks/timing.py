"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
RELEASE = "bbbc672"
DATA = HERE.parents[2] / "shared" / "data"


def best_times(*calls, rounds=7):
    """The least time of each call, taken in turns so that all meet the same load."""
    times = [[] for _ in calls]
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def in_process(command, **options):
    """A command's seconds, peak GB and output."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        sys.exit(f"{command} failed:\n{output}")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6, output


def cold_environment(folder):
    """One with no compiled code from earlier runs."""
    caches = {"HAKESIM_CACHE": f"{folder}/cache", "NUMBA_CACHE_DIR": f"{folder}/numba"}
    return os.environ | caches


def last_release(folder):
    """Unpack it from git, and give what `in_process` needs to run it with caches of its own."""
    (code := Path(folder) / "release").mkdir()
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=HERE.parents[1], capture_output=True, check=True
    )
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=code, check=True)
    return {"cwd": code, "env": cold_environment(code) | {"PYTHONPATH": str(code)}}


def run_tmb(model, data, folder=None):
    """Compile (unless `folder` has it) and fit a TMB model. Gives its findings and peak GB."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(folder or scratch)
        (folder / "data.json").write_text(json.dumps(data, default=lambda each: each.tolist()))
        command = ["Rscript", HERE / "tmb" / "fit.R", HERE / "tmb" / f"{model}.cpp"]
        if not (folder / f"{model}.so").exists():
            compiling = in_process([*command, "compile"], cwd=folder)[0]
        else:
            compiling = 0.0
        _, peak, _ = in_process([*command, "fit"], cwd=folder)
        return json.loads((folder / "found.json").read_text()) | {"compile": compiling, "gb": peak}
