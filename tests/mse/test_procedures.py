import numpy as np
import pytest
import xarray as xr

import hakesim as hs

NAN = np.nan


def seen(cpue, survey, last_tac):
    dims = ("replicate", "year", "species")
    return xr.Dataset(
        {
            "tac": (dims[:2], [[last_tac] * 6]),
            "cpue": ((*dims, "fleet"), np.reshape(cpue, (1, 6, 1, 1)), {"lag": 2}),
            "survey_biomass": ((*dims, "survey"), np.reshape(survey, (1, 6, 1, 1)), {"lag": 1}),
        },
        {"year": range(2000, 2006), "species": ["cod"], "fleet": ["trawl"], "survey": ["spring"]},
    )


def rule(**limits):
    term = {
        "slope": 100,
        "threshold": 0.2,
        "cpue_weights": {"trawl": 3},
        "survey_weights": {"spring": 1},
    }
    return hs.with_limits(
        hs.index_rule(species={"cod": term}, reference_years=(2000, 2001)), **limits
    )


CPUE, SURVEY = [1, 3, 2, 3, 4, NAN], [50, NAN, 999, 20, NAN, 30]  # levels 1.5 and 0.5


@pytest.mark.parametrize(
    ("last_tac", "limits", "expected"),
    [
        (50, {}, 100 * ((3 * 1.5 + 0.5) / 4 - 0.2)),
        (50, {"max_increase": 0.1}, 55),
        (200, {"max_decrease": 0.05}, 190),
        (200, {"max_decrease": 0.05, "cap": 150}, 150),
    ],
)
def test_index_rule_against_a_worked_example(last_tac, limits, expected):
    known = seen(CPUE, SURVEY, last_tac)
    assert rule(**limits)(known).item() == pytest.approx(expected)
    assert rule(**limits)(known.transpose()).item() == pytest.approx(expected)


def test_an_index_with_no_recent_value_is_left_out():
    assert rule()(seen(CPUE, [50, 50, 50, NAN, NAN, NAN], 50)).item() == pytest.approx(130)


def test_bad_settings_are_refused():
    with pytest.raises(hs.InputError, match="tac: must be greater than or equal to 0"):
        hs.constant_catch(-1)
