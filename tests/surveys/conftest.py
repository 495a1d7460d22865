import pytest

import hakesim as hs

CLASSES = range(5, 70, 8)
TRUTH = {"field_variance": 6, "nugget_variance": 2, "time_range": 5, "space_range": 250}


@pytest.fixture(scope="session")
def simulated():
    """Simulated hauls on the South African coast, their grid, and the truth."""
    stations = hs.benguela_stations(600, [2001, 2002, 2004], latitudes=(-37, -28))
    grid = hs.sea_grid(stations, cell_km=80)
    hauls, truth = hs.simulate_hauls(
        stations, classes=CLASSES, grid=grid, parameters=TRUTH, presence=0.9
    )
    return hauls, grid, truth


@pytest.fixture(scope="session")
def settings(simulated):
    fixed = {"selection_range": 1.414, "selection_length": 8.372}
    return {"classes": CLASSES, "grid": simulated[1], "fixed": fixed}


@pytest.fixture(scope="session")
def geopop(simulated, settings):
    return hs.fit_geopop(simulated[0], **settings)
