"""ICES's three risks, the Kobe plot's green, and periods, on futures that are counted by hand."""

import life_history as life
import numpy as np
import pytest
import xarray as xr

import hakesim as hs

# Whether each of four replicates is below the limit in each of four years, under two procedures.
LOW = np.array(
    [[[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 0, 1], [1, 1, 0, 0]], [[1, 0, 0, 1]] + [[1, 0, 0, 0]] * 3]
)


@pytest.fixture(scope="module")
def runs():
    found = hs.project(life.model(4), dict.fromkeys("ab", hs.no_fishing()), years=4)
    found["spawning_biomass"][:] = np.where(LOW, 10.0, 90.0)[None, ..., None]
    found["fished_proportion"][0, 0, 0, 2] = 0.9
    return found


def test_the_three_risks_leave_out_the_year_that_no_procedure_can_change(runs):
    scores = hs.performance(runs).squeeze()
    assert scores.risk.values.tolist() == [1, 1]
    assert scores.ices_risk_1.values == pytest.approx([4 / 12, 1 / 12])
    assert scores.ices_risk_2.values == pytest.approx([3 / 4, 1 / 4])
    assert scores.ices_risk_3.values == pytest.approx([3 / 4, 1 / 4])
    assert scores.kobe_green.values == pytest.approx([7 / 12, 11 / 12])
    assert hs.performance(runs.isel(year=[0])).ices_risk_3.isnull().all()


def test_a_selection_of_later_years_loses_none_of_them(runs):
    later = hs.performance(runs.sel(year=[2031, 2032])).squeeze()
    assert later.ices_risk_1.values == pytest.approx([3 / 8, 0])


def test_a_difference_of_highest_risks_is_between_each_procedures_own_worst_year(runs):
    gap = hs.performance(runs, pooled=True, relative_to="b").squeeze()
    assert gap.ices_risk_3.values == pytest.approx([3 / 4 - 1 / 4, 0])


def test_a_period_has_the_statistics_of_its_years():
    runs = hs.project(life.model(9, recruitment_sd=0.6), {"a": hs.constant_catch(7)}, years=13)
    scores = hs.performance(runs, periods=True)
    assert scores.period.values.tolist() == ["short", "medium", "long"]
    assert [*scores.first_year.values, *scores.last_year.values] == [
        2030,
        2035,
        2040,
        2034,
        2039,
        2042,
    ]
    own = hs.performance(runs, periods={"middle": (2035, 2039)}).isel(period=0)
    alone = hs.performance(runs.sel(year=slice(2035, 2039)))
    for found in (scores.sel(period="medium"), own):
        xr.testing.assert_allclose(found.drop_vars(["period", "first_year", "last_year"]), alone)
    assert hs.performance(runs.isel(year=slice(7)), periods=True).sizes["period"] == 2
    with pytest.raises(hs.InputError, match="within 2030-2042"):
        hs.performance(runs, periods={"late": (2040, 2050)})


def test_a_result_without_its_first_year_finds_it_in_its_scenario(toy_runs):
    earlier = toy_runs.copy()
    del earlier.attrs["first_year"]
    found = (hs.performance(each.isel(year=slice(2, None))) for each in (earlier, toy_runs))
    xr.testing.assert_equal(*found)
