"""Earlier results outlast whatever stops a real process that is replacing them."""

import json
import signal
import subprocess
import sys

import pytest
import xarray as xr

import hakesim as hs

PROGRAM = """
import json, os, resource, signal, sys
from pathlib import Path
import dask.array, netCDF4, zarr, hakesim.io.stores.results, hakesim as hs

signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored, in a background job

def forked():  # for each line of input, so that the libraries are imported once
    for line in sys.stdin:
        if not os.fork():
            return json.loads(line)
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    sys.exit()

path, fate = sys.argv[1:] or forked()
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
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}


@pytest.fixture(scope="module")
def exit_code():
    """That of a new process which replaces the result at a path, and meets a fate."""
    with subprocess.Popen([sys.executable, "-c", PROGRAM], text=True, **PIPES) as parent:

        def run(path, fate):
            print(json.dumps([str(path), fate]), file=parent.stdin, flush=True)
            return int(parent.stdout.readline())

        yield run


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
def test_the_earlier_result_is_intact(tmp_path, small_result, exit_code, name, fate, code):
    path = tmp_path / name
    hs.save(small_result, path)
    assert exit_code(path, fate) == code
    xr.testing.assert_identical(hs.open(path), small_result)
    hs.save(small_result, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_two_processes_cannot_write_one_store(tmp_path, small_result):
    hs.save(small_result, path := tmp_path / "a.nc")
    with subprocess.Popen([sys.executable, "-c", PROGRAM, path, "wait"], **PIPES) as first:
        first.stdout.readline()
        with pytest.raises(hs.InputError, match="another run is writing it"):
            hs.save(small_result, path, overwrite=True)
    assert first.returncode == 0 and hs.open(path).title == "new"
