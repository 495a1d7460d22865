"""Earlier results outlast whatever stops a real process that is replacing them."""

import signal
import subprocess
import sys

import pytest
import xarray as xr

import hakesim as hs

PROGRAM = """
import os, resource, signal, sys
from pathlib import Path
import hakesim as hs

signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored, in a background job
path, fate = sys.argv[1:]
result = hs.open(path).assign_attrs(title="new")
replace = Path.replace

def stopped(self, target):  # the new one is written, and any old folder is out of the way
    if fate == "wait":
        print(flush=True)
        sys.stdin.read()
        return replace(self, target)
    os.kill(os.getpid(), int(fate))

if fate == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
else:
    Path.replace = stopped
try:
    hs.save(result, path, overwrite=True)
except OSError:
    sys.exit(7)
"""


@pytest.mark.parametrize(
    ("name", "fate", "code"),
    [
        ("a.zarr", signal.SIGKILL.value, -signal.SIGKILL),
        ("a.zarr", signal.SIGINT.value, -signal.SIGINT),
        ("a.zarr", "full", 7),
        ("a.nc", signal.SIGKILL.value, -signal.SIGKILL),
        ("a.nc", "full", 7),
    ],
)
def test_the_earlier_result_is_intact(tmp_path, toy_fit, name, fate, code):
    path = tmp_path / name
    hs.save(toy_fit, path)
    ended = subprocess.run([sys.executable, "-c", PROGRAM, path, str(fate)], capture_output=True)
    assert ended.returncode == code
    xr.testing.assert_identical(hs.open(path), toy_fit)
    hs.save(toy_fit, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_two_processes_cannot_write_one_store(tmp_path, toy_fit):
    hs.save(toy_fit, path := tmp_path / "a.nc")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, path, "wait"], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(hs.InputError, match="another run is writing it"):
            hs.save(toy_fit, path, overwrite=True)
    assert first.returncode == 0 and hs.open(path).title == "new"
