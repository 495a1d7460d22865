"""Shared fits, and the settings that keep the suite quick.

The process that only hands out the tests reads this too, so nothing heavy is imported at the top.
"""

import gc
import os
import pickle
from dataclasses import replace
from itertools import chain
from pathlib import Path

import hake
import pytest
from hypothesis import settings
from xdist.scheduler import LoadFileScheduling

import hakesim as hs

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

# These start first, so that no worker is left alone with a long one. The files of a group go to
# one worker, as they share compiled models. The second group begins with files that need no Numba,
# and then finds in the cache what the first has compiled.
GROUPS = [
    [
        "estimation/test_fit.py",
        "cli/test_main.py",
        "report/pages/test_document.py",
        "estimation/likelihoods/test_published_forms.py",
        "estimation/diagnostics/test_diagnose.py",
        "estimation/test_reference_set.py",
        "stored/test_stored.py",
    ],
    [
        "io/hauls/test_datras_codes.py",
        "mse/test_fingerprint.py",
        "estimation/optimisation/test_laplace.py",
    ],
    ["estimation/likelihoods/test_compositions.py"],
    ["mse/loop/test_stocks_by_age.py"],
    ["estimation/uncertainty/test_mcmc.py"],
    [
        "surveys/geopop/test_fit.py",
        "surveys/fields/test_products.py",
        "surveys/fields/test_conventions.py",
    ],
    ["mse/test_resuming.py"],
    ["io/stores/test_damaged_stores.py"],
    ["mse/test_on_a_cluster.py"],
    ["mse/procedures/test_procedures.py"],
    ["test_new_stock.py"],
]


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """None for one file, or under `-s`, since what workers print is lost."""
    cores, files = (yield), {Path(each.partition("::")[0]) for each in config.args}
    is_one_file = len(files) == 1 and files.pop().is_file()
    return 0 if is_one_file or config.option.capture == "no" else cores


def pytest_xdist_make_scheduler(config, log):
    group_of = {f"tests/{name}": group[0] for group in GROUPS for name in group}

    class ByGroup(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return group_of.get(file := super()._split_scope(nodeid), file)

    return ByGroup(config, log) if config.option.dist == "loadfile" else None


def pytest_xdist_setupnodes():
    """The workers fill the cores, so threads of BLAS would only compete."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_configure():
    """Python's collector otherwise keeps going through all that JAX and Numba hold."""
    gc.set_threshold(50_000, 20, 20)


def pytest_collection_modifyitems(items):
    places = {Path(__file__).parent / name: place for place, name in enumerate(chain(*GROUPS))}
    assert all(path.exists() for path in places), "GROUPS names a file that has gone"
    items.sort(key=lambda item: places.get(item.path, len(places)))


def pytest_collection_finish(session):
    if not any(item.get_closest_marker("slow") for item in session.items):
        compile_small_models_quickly()
    parse_each_table_once()
    gc.freeze()


def parse_each_table_once():
    """Hundreds of scenarios have the same few tables. Their checks still run every time."""
    from hakesim.scenario.tables import reader

    parse, parsed = reader.parse_table, {}

    def remembered(text, source, columns, wide):
        if (key := (text, repr(columns), repr(wide))) not in parsed:
            parsed[key] = parse(text, source, columns, wide)
        return replace(parsed[key], source=source, rows=parsed[key].rows.copy())

    reader.parse_table = remembered


def compile_small_models_quickly():
    """A one-species model is compiled without optimisation, which it runs too briefly to repay.

    The hake are compiled as they are for users.
    """
    from hakesim.estimation.compiled import functions

    plain = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    functions._options = lambda structure: (
        functions._OPTIONS
        | (plain if len(getattr(structure._skeleton, "species", "")) == 1 else {})
    )


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """`once(name, make)` gives `make()`, or what it gave in another worker of this run."""
    own = tmp_path_factory.getbasetemp()

    def result(name, make):
        path = (own if worker_id == "master" else own.parent) / f"{name}.pickle"
        if not path.exists():
            (draft := path.with_suffix(f".{worker_id}")).write_bytes(pickle.dumps(make()))
            draft.replace(path)
        return pickle.loads(path.read_bytes())

    return result


@pytest.fixture(scope="session")
def reference():
    return hs.load_scenario("reference-2016", changes=hake.LIKELIHOOD_ALONE)


@pytest.fixture(scope="session")
def reference_fit(once, reference):
    return once("reference_fit", lambda: hs.fit(reference))


@pytest.fixture(scope="session")
def toy_fit(once):
    import toy

    return once("toy_fit", lambda: hs.fit(toy.scenario(toy.ESTIMATED)))


@pytest.fixture(scope="session")
def small_result(toy_fit):
    """Quick to save, for tests in which what a store holds does not matter."""
    return toy_fit[["spawning_biomass", "covariance", "converged", "inputs"]]


@pytest.fixture(scope="session")
def toy_runs(toy_fit):
    return hs.project(toy_fit, {"none": hs.no_fishing(), "steady": hs.constant_catch(12)})
