"""Interrupted runs and lost workers, with real processes."""

import os
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr
from distributed import Client

import hakesim as hs

SIZE = {"replicates": 12, "chunk_size": 2, "years": 3}
RULE = """
import os, time
from pathlib import Path

def slow(seen):
    if 6 in seen.replicate and Path("stall").exists():
        Path("stalled").write_text(str(os.getpid()))
        time.sleep(60)
    with open("asked", "a") as log:
        print(*seen.replicate.values, file=log)
    return 8 * seen.cpue.isel(year=-3, species=0, fleet=0) / 3
"""
PROGRAM = f"""{RULE}
import signal
import hakesim as hs
signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored, in a background job
hs.project(hs.open("fit.nc"), {{"slow": slow}}, out="runs.zarr", workers=1, **{SIZE})
"""


def notebook_function(source=RULE):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["slow"]


def wait_for(path):
    deadline = time.monotonic() + 120
    while not (path.exists() and path.read_text()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return int(path.read_text())


@pytest.fixture
def unbroken(toy_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hs.save(toy_fit, "fit.nc")
    expected = hs.project(toy_fit, {"slow": notebook_function()}, **SIZE)
    (tmp_path / "stall").touch()
    return expected


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_run_resumes_and_ends_identical(toy_fit, unbroken, tmp_path, stop):
    procedures = {"slow": notebook_function()}
    with subprocess.Popen([sys.executable, "-c", PROGRAM], stderr=subprocess.DEVNULL) as first:
        wait_for(tmp_path / "stalled")
        with pytest.raises(hs.InputError, match="another run is writing it"):
            hs.project(toy_fit, procedures, out="runs.zarr", **SIZE)
        first.send_signal(stop)
        try:
            first.wait(2)
        except subprocess.TimeoutExpired:  # Python waits for the stalled thread
            first.kill()
    for name in ("stall", "asked"):
        (tmp_path / name).unlink()
    with pytest.raises(hs.InputError, match="is unfinished"):
        hs.open("runs.zarr")
    with pytest.raises(hs.InputError, match="other seed"):
        hs.project(toy_fit, procedures, out="runs.zarr", seed=2, **SIZE)
    edited = {"slow": notebook_function(RULE.replace("8 *", "9 *"))}
    with pytest.raises(hs.InputError, match="other procedures"):
        hs.project(toy_fit, edited, out="runs.zarr", **SIZE)

    resumed = hs.project(toy_fit, procedures, out="runs.zarr", **SIZE)
    xr.testing.assert_identical(resumed.compute(), unbroken)
    asked = set((tmp_path / "asked").read_text().splitlines())
    assert "6 7" in asked and "0 1" not in asked
    assert {path.name for path in tmp_path.iterdir()} == {"fit.nc", "runs.zarr", "asked", "stalled"}


@pytest.mark.lengthy
def test_a_run_that_loses_a_worker_ends_identical(toy_fit, unbroken, tmp_path):
    lost = []

    def lose_a_worker(stage, done, total):
        if done == total - 1 and not lost:
            lost.append(wait_for(tmp_path / "stalled"))
            (tmp_path / "stall").unlink()
            os.kill(lost[0], signal.SIGKILL)

    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with Client(host="127.0.0.1", silence_logs=50, **options):
        url, procedures = f"file://{tmp_path}/runs.zarr", {"slow": notebook_function()}
        found = hs.project(toy_fit, procedures, out=url, progress=lose_a_worker, **SIZE).compute()
    assert lost
    xr.testing.assert_identical(found, unbroken)
