import numpy as np
import pytest
import toy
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


WEIGHTS = {"cod": {"cpue_weights": {"trawl": 3}, "survey_weights": {"spring": 1}}}


def test_index_slope_is_that_of_a_regression():
    slopes = [np.polyfit([0, 1, 2, 3], np.log([3, 2, 3, 4]), 1)[0]]
    slopes.append(np.polyfit([0, 1, 3], np.log([999, 20, 30]), 1)[0])
    tac = hs.index_slope(species=WEIGHTS, slope_years=4, gain=0.5)(seen(CPUE, SURVEY, 80))
    assert tac.item() == pytest.approx(80 * (1 + 0.5 * np.average(slopes, weights=[3, 1])))


@pytest.mark.parametrize(
    ("target", "limit", "expected"), [(1.25, 0.5, 100), (2.0, 0.5, 75), (5.0, 2.5, 50 * 0.5**2)]
)
def test_index_target_against_a_worked_example(target, limit, expected):
    procedure = hs.index_target(
        species=WEIGHTS, reference_years=(2000, 2001), target_tac=100, target=target, limit=limit
    )
    assert procedure(seen(CPUE, SURVEY, 80)).item() == pytest.approx(expected)


def test_an_emergency_overrules_the_limit_on_cuts():
    limited = hs.with_limits(hs.constant_catch(0), max_decrease=0.05)
    for threshold, expected in ((1.0, 95), (2.5, 25)):
        procedure = hs.with_emergency(
            limited, species=WEIGHTS, reference_years=(2000, 2001), threshold=threshold
        )
        assert procedure(seen(CPUE, SURVEY, 100)).item() == pytest.approx(expected)


def test_the_production_model_recovers_a_simulated_stock():
    random, capacity, growth = np.random.default_rng(1), 900, 0.35
    catch = np.interp(np.arange(60), [0, 20, 30, 59], [20, 100, 45, 60])
    biomass = [0.95 * capacity]
    for taken in catch:
        last = biomass[-1]
        biomass.append(last * np.exp(growth * (1 - last / capacity) - taken / last))
    index = biomass[:-1] * np.exp(0.05 * random.standard_normal((30, 60)))
    dims = ("replicate", "year", "species", "fleet")
    known = xr.Dataset(
        {
            "tac": (dims[:2], catch + 0 * index),
            "catch": (dims, (catch + 0 * index)[..., None, None]),
            "cpue": (dims, index[..., None, None]),
        },
        {"year": range(1950, 2010), "species": ["cod"], "fleet": ["trawl"]},
    )
    term = {"cpue_weights": {"trawl": 1}, "depletion": 0.6}  # the truth is 0.92
    procedure = hs.hockey_stick(
        species={"cod": term},
        reference_years=(1950, 1953),
        depletion_sd=1,
        growth_sd=1,
        process_sd=0.005,
        index_sd=0.05,
    )
    assert procedure(known).median() == pytest.approx(growth / 2 * biomass[-1], rel=0.05)


def test_a_failed_assessment_keeps_the_tac_and_is_counted():
    survey = toy.tables()["survey"].tail(2)
    fit = hs.fit(toy.scenario(survey=survey))
    term = {"survey_weights": {"spring": 1}, "depletion": 0.5}
    rule = hs.hockey_stick(species={"cod": term}, reference_years=(2014, 2015))
    runs = hs.project(fit, {"assessed": rule}, years=4).squeeze()
    np.testing.assert_array_equal(runs.bound.sel(piece="failed_fit")[0], [1, 1, 0, 0])
    np.testing.assert_allclose(runs.tac[:, :2], 10)
    assert hs.performance(runs).bound_share.sel(piece="failed_fit") == 0.5


def test_pieces_wrap_any_function_and_log_which_bound(toy_fit):
    def wild(seen):
        return [50, 50, 50, 50, 0, 0, 0, 0][int(seen.year[-1]) - 2015]

    limits = {"max_increase": 0.2, "max_decrease": 0.5, "floor": 4, "cap": 13}
    procedure = hs.with_limits(hs.with_interval(wild, 2), **limits)
    runs = hs.project(toy_fit, {"wrapped": procedure}, years=8).squeeze().isel(replicate=0)
    np.testing.assert_allclose(runs.tac, [12, 12, 13, 13, 6.5, 6.5, 4, 4])
    log = [" ".join(runs.piece.values[year]) for year in runs.bound.values]
    held = "multi_year"
    assert log == [
        *("max_increase", held, "max_increase cap", held),
        *("max_decrease", held, "max_decrease floor", held),
    ]


def test_a_floor_does_not_hide_a_negative_tac(toy_fit):
    with pytest.warns(hs.ResultWarning, match="a TAC of -1"):
        hs.project(toy_fit, {"bad": hs.with_limits(lambda seen: -1, floor=5)})


def test_compositions_are_drawn_only_for_a_procedure_that_asks(toy_fit):
    asked, other = [], []
    sampling = hs.with_compositions(
        lambda seen: asked.append(seen) or 0, ["spring", "line"], by="age", sample_size=20_000
    )
    procedures = {"asks": sampling, "other": lambda seen: other.append(seen) or 0}
    runs = hs.project(toy_fit, procedures, years=2, keep_numbers=True).squeeze()
    assert "ages" not in other[-1] and asked[-1].ages.sel(source="line").isnull().all()
    selected = (toy_fit.survey_selectivity * toy_fit.length_key).sum("length").squeeze()
    present = runs.numbers[0].sel(year=2016) * np.exp(-toy_fit.natural_mortality[0] / 4)
    expected = (present * selected).sum("sex")
    counts = asked[-1].ages.sel(source="spring").squeeze()
    np.testing.assert_allclose(counts / 20_000, expected / expected.sum("age"), atol=0.015)


def test_a_closed_fishery_may_reopen_under_a_limit_on_rises(toy_fit):
    rule = hs.with_limits(lambda seen: 5.0 * (int(seen.year[-1]) != 2016), max_increase=0.1)
    np.testing.assert_allclose(hs.project(toy_fit, [rule], years=3).tac[0, 0, 0], [5, 0, 5])


def test_a_missed_survey_gives_no_lengths_and_a_late_trial_is_refused(toy_fit):
    rule = hs.with_compositions(lambda seen: seen.lengths.sum().item() / 1e4, ["spring"])
    tacs = hs.project(toy_fit, [rule], trials={"dark": {"missed_surveys": 1}}).tac[:, 0, 0, -1]
    assert tacs[0] > 0 == tacs[1]
    with pytest.raises(hs.InputError, match="Count `start` from 1"):
        hs.project(toy_fit, trials={"late": {"start": 2018}})
