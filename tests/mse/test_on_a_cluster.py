"""A worker in another process, which lacks a module or cannot see a store."""

import importlib
import shutil
import sys
import threading

import pytest
import xarray as xr
from distributed import Client

import hakesim as hs

SIZE = {"replicates": 4, "chunk_size": 2, "years": 2}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", silence_logs=50, **options) as client:
        workers = client.nthreads()
        yield client
        assert client.nthreads() == workers


@pytest.fixture
def own_rule(client, tmp_path, monkeypatch):
    (tmp_path / "own_rule.py").write_text("LEVEL = 1.0\ndef rule(seen): return LEVEL")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("own_rule")
    del sys.modules["own_rule"]


@pytest.mark.lengthy
def test_a_module_that_the_worker_lacks_is_named(client, toy_fit, own_rule, tmp_path):
    workers, limited = client.nthreads(), {"own": hs.with_limits(own_rule.rule, cap=5)}
    for call in (
        lambda: hs.project(toy_fit, limited, **SIZE),
        lambda: hs.project(toy_fit, {"a": lambda _: own_rule.LEVEL}, out=tmp_path / "a", **SIZE),
        lambda: hs.tune(toy_fit, lambda _: own_rule.rule, between=(0, 1), target=1, replicates=2),
    ):
        with pytest.raises(hs.InputError, match="No module named 'own_rule'"):
            call()
    assert client.nthreads() == workers
    assert (hs.project(toy_fit, limited, workers=1, **SIZE).tac == 1).all()


def test_a_procedure_that_cannot_travel_is_refused(client, toy_fit):
    lock = threading.Lock()
    with pytest.raises(hs.InputError, match=r"cannot be sent.*lock"):
        hs.project(toy_fit, {"a": lambda seen: float(lock.locked())}, **SIZE)


def test_a_store_that_the_worker_cannot_see_is_never_nan(client, toy_fit):
    with pytest.raises(hs.InputError, match="a worker cannot see"):
        hs.project(toy_fit, out=(url := "memory://workers/runs.zarr"), **SIZE)
    expected = hs.project(toy_fit, workers=1, **SIZE)
    runs = hs.project(toy_fit, out=url, workers=1, **SIZE)
    xr.testing.assert_identical(runs.inputs, expected.inputs)
    with pytest.raises(hs.InputError, match="worker cannot see"):
        hs.performance(runs)
    xr.testing.assert_identical(runs.load(scheduler="threads"), expected)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_results_are_saved_and_read_under_a_client(client, toy_runs, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)  # the worker stays in its own folder
    hs.save(lazy := toy_runs.assign(tac=toy_runs.tac.chunk(procedure=1)), name)
    hs.save(lazy.persist(), name, overwrite=True)
    xr.testing.assert_identical(hs.open(name).compute(), toy_runs)
    shutil.move(name, moved := f"moved-{name}")
    runs = hs.open(moved)
    shutil.move(moved, name)
    with pytest.raises(hs.InputError, match="worker cannot see"):
        runs.tac.load()
