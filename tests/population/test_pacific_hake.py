"""Pacific hake 2018, stated by hand, against Stock Synthesis 3.30 at that program's estimates."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit
import toy
from numpy.testing import assert_allclose

SHARED = Path(__file__).parents[3] / "shared" / "data" / "ss3" / "pacific-hake-2018"
YEARS, AGES = range(1966, 2018), range(21)
FISHERY, ACOUSTIC = 1, 2

pytestmark = [
    pytest.mark.peers,
    pytest.mark.skipif(not SHARED.is_dir(), reason="Pacific hake is not distributed with hakesim"),
]


def rows_of(name, width):
    """The rows of numbers that are this wide."""
    lines = (line.partition("#")[0].split() for line in (SHARED / name).read_text().splitlines())
    return np.array([cells for cells in lines if len(cells) == width], float)


def estimates():
    blocks = re.findall(r"# (\S+):\n([^#]*)", (SHARED / "ss3.par").read_text())
    return {name: np.array(text.split(), float) for name, text in blocks}


def tables():
    at_age = rows_of("wtatage.ss", 6 + len(AGES))
    at_age = at_age[np.isin(at_age[:, 0], YEARS)]

    def masses(fleet, **labels):
        own = at_age[at_age[:, 5] == fleet]
        return pd.DataFrame(own[:, 6:], columns=AGES).assign(year=own[:, 0], unit="kg", **labels)

    yearly = rows_of("2018hake_data.SS", 5)
    catch, index = (
        yearly[np.isin(yearly[:, 0], YEARS) & (yearly[:, 2] == fleet)]
        for fleet in (FISHERY, ACOUSTIC)
    )
    return {
        "mass": masses(0),
        "fecundity": masses(-2),
        "mid_year_mass": pd.concat(
            [masses(FISHERY, source="fishery"), masses(ACOUSTIC, source="acoustic")]
        ),
        "catch": pd.DataFrame({"year": catch[:, 0], "catch_t": catch[:, 3]}),
        "indices": pd.DataFrame({"year": index[:, 0], "value": index[:, 3], "cv": index[:, 4]}),
    }


def document(unfished):
    par = estimates()
    steps = np.concatenate([par[f"selparm[{n}]"] for n in range(1, 43)]).reshape(2, -1)
    deviations = 1.4 * np.array([par[f"parm_dev[{n}]"] for n in range(1, 6)]).T

    def curve(own):
        """Stock Synthesis gives the change in the logarithm from each age to the next."""
        level = np.exp(np.where(own > -999, own, 0).cumsum()) * (own > -999)
        return {"at_age": (level / level.max()).tolist()}

    periods = {
        f"y{year}": {"first_year": year, "last_year": year}
        | curve(steps[0] + np.pad(own, (2, len(AGES) - 7)))
        for year, own in enumerate(deviations, 1991)
    }
    values = np.r_[par["recdev_early"], par["recdev1"]].tolist()
    residuals = {
        "first_year": 1946,
        "estimate": False,
        "values": {str(year): value for year, value in enumerate(values, 1946)},
        "bias_ramp": {"1965": 0, "1971": 0.87, "2016": 0.87, "2017": 0},
    }
    recruitment = {
        "form": "beverton_holt",
        "unfished_spawning_biomass": unfished,
        "steepness": par["SRparm[2]"].item(),
        "sd": 1.4,
        "residuals": residuals,
    }
    fishery = {"form": "free", "periods": periods} | curve(steps[0])
    return {
        "model": {
            "first_year": YEARS[0],
            "last_year": YEARS[-1],
            "max_age": AGES[-1],
            "fishing": "continuous",
            "future_biology": [2015, 2017],
        },
        "data": {name: f"{name}.csv" for name in tables()},
        "species": {"hake": {"mortality": par["MGparm[1]"].item(), "recruitment": recruitment}},
        "fleets": {"fishery": {"selectivity": {"hake": fishery}}},
        "indices": {
            "acoustic": {
                "month": 6,  # the start of July, which Stock Synthesis calls 7
                "extra_sd": par["Q_parm[2]"].item(),
                "selectivity": {"hake": {"form": "free"} | curve(steps[1])},
            }
        },
    }


def test_the_population_and_the_survey_are_those_of_stock_synthesis(tmp_path):
    reference = pd.read_csv(SHARED / "reference.csv", index_col="year") / 1000
    for name, table in tables().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    unfished = float(reference.spawning_output["Virgin"])
    (tmp_path / "scenario.toml").write_text(tomlkit.dumps(document(unfished)))
    found, expected = toy.evaluate(tmp_path)[1], reference.loc[list(map(str, YEARS))]

    assert_allclose(found.history.spawning_biomass.ravel(), expected.spawning_output, rtol=1e-4)
    assert_allclose(found.history.recruitment.ravel(), expected.recruits, rtol=1e-4)
    log_q = found.indices.log_catchability.item() - np.log(1000)  # the index is in tonnes
    assert log_q == pytest.approx(estimates()["Q_parm[1]"].item(), abs=1e-4)
    survey = re.search(r"\nSurvey (\S+)", (SHARED / "ss_summary.sso").read_text())
    assert found.indices.nll.item() == pytest.approx(float(survey[1]), abs=1e-3)
