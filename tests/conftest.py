import pytest
import toy
from hypothesis import settings

import hakesim as hs

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    return hs.load_scenario("reference-2016")


@pytest.fixture(scope="session")
def reference_fit(reference):
    return hs.fit(reference)


@pytest.fixture(scope="session")
def toy_fit():
    return hs.fit(toy.scenario(toy.ESTIMATED))


@pytest.fixture(scope="session")
def toy_runs(toy_fit):
    return hs.project(toy_fit, {"none": hs.no_fishing(), "steady": hs.constant_catch(12)})
