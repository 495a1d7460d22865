"""Effort, F, size limits, banking and implementation error, beside the catch equation."""

import life_history as life
import numpy as np
import pytest
import toy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
SELECTED = life.SELECTIVITY[:-2]


@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
def test_effort_multiplies_the_recent_f_and_an_f_is_met(fishing):
    model = life.model(fishing=fishing)

    def expected(level):
        return level * SELECTED if fishing == "continuous" else -np.log1p(-level * SELECTED)

    recent, target = (0.2, 0.5) if fishing == "continuous" else -np.expm1([-0.2, -0.5])
    runs = life.run(model, hs.constant_effort(1.5))
    assert_allclose(life.realised_f(runs, 1)[0], expected(1.5 * recent), atol=1e-9)
    assert_allclose(runs.tac, runs.catch)
    runs = life.run(model, lambda seen: {"fishing_mortality": 0.5})
    assert_allclose(life.realised_f(runs, 1)[0], expected(target), atol=1e-9)


def test_f_is_the_mean_over_the_fishing_ages_if_there_are_any():
    model = life.model(fishing_ages=np.isin(life.AGES, [1, 2, 3]))
    runs = life.run(model, hs.constant_effort(fishing_mortality=0.3))
    assert life.realised_f(runs)[0, 1:4].mean() == pytest.approx(0.3)


@settings(max_examples=6)
@given(st.floats(0.5, 12), st.floats(0.2, 2.5))
def test_fishing_stops_at_the_tac_or_the_effort_whichever_comes_first(tac, effort):
    model = life.model()
    numbers, rate = model.numbers[0].values.ravel(), 0.2 * effort * life.SELECTIVITY
    most = life.baranov(numbers, rate, life.M + rate)
    runs = life.run(model, hs.with_controls(hs.constant_catch(tac), effort=effort), years=1)
    assert_allclose(runs.catch, min(tac, most), rtol=1e-8)
    assert runs.bound.sel(piece="effort").all() == (most < tac)
    assert_allclose([runs.tac.max(), runs.catch_shortfall.max()], [tac, 0], atol=1e-8)


def test_one_fleet_stops_at_its_effort_while_another_takes_its_tac():
    tac = xr.DataArray([20.0, 3.0], {"fleet": ["trawl", "line"]})
    procedure = hs.with_controls(lambda seen: tac, effort={"trawl": 2})
    runs = life.run(life.model(**life.TWO_FLEETS), procedure)
    assert_allclose(runs.catch.sel(fleet="line"), 3)
    assert_allclose(
        life.realised_f(runs)[0, :5], 0.3 * SELECTED[:5], atol=1e-9
    )  # before the line's
    capped = life.run(
        life.model(**life.TWO_FLEETS), hs.with_controls(lambda seen: tac, fishing_mortality=0.3)
    )
    assert_allclose(-np.log1p(-capped.fished_proportion), 0.3)


def test_effort_is_not_spent_in_a_closed_region():
    procedure = hs.with_closure(hs.constant_effort(1), regions=["north"])
    runs, whole = (
        life.run(life.model(**life.TWO_REGIONS), x, 1) for x in (procedure, hs.constant_effort(1))
    )
    assert_allclose(runs.regional_catch, whole.regional_catch * [0, 1])


def test_a_size_limit_discards_the_short_fish_and_kills_its_share_of_them():
    model, f = life.model(), 0.3 * life.SELECTIVITY
    procedure = hs.with_controls(hs.constant_effort(1.5), minimum_length=45, discard_mortality=0.4)
    runs = life.run(model, procedure).isel(replicate=[0])
    middle = (life.LENGTH + np.r_[life.LENGTH[1:], life.LENGTH[-1]]) / 2
    lengths = np.linspace(0, 130, 26001)[:, None]
    density = norm.pdf(lengths, middle, 0.1 * middle)
    kept, kept_mass = (
        ((x := density * lengths**n) * (lengths > 45)).sum(0) / x.sum(0) for n in (0, 3)
    )
    dying = f * (kept + 0.4 * (1 - kept))
    assert_allclose(life.realised_f(runs)[0], dying[:-2], rtol=0.003)
    numbers = model.numbers[0].values.ravel()
    caught = [
        life.baranov(numbers, f * share, life.M + dying) for share in (kept_mass, 1 - kept_mass)
    ]
    assert_allclose([runs.catch[0, 0], runs.discards[0, 0]], caught, rtol=0.004)


def test_size_limits_add_to_a_fleets_own_discards_and_show_in_its_samples():
    retention = {"rising": {"midpoint": 30, "width": 3}, "discard_mortality": 1.0}
    fit, seen = hs.fit(toy.scenario({"fleets.trawl.retention.cod": retention})), []

    def look(data):
        seen.append(data.lengths)
        return {"effort": 1}

    slot = {"minimum_length": 42.5, "maximum_length": 62.5, "discard_mortality": 1.0}
    limited = hs.with_controls(
        hs.with_compositions(look, ["trawl", "net"]), **slot, fleets=["trawl"]
    )
    runs = hs.project(fit, {"free": hs.constant_effort(1), "slot": limited}, years=4, replicates=2)
    # All discards die, so the stock is the same, and only what is landed differs.
    assert_allclose(*runs.spawning_biomass[0])
    assert_allclose(*(runs.catch + runs.discards)[0], rtol=1e-9)
    landed = runs.catch[0].sum(["replicate", "year", "species"])
    assert (landed[1] < 0.9 * landed[0]).values.tolist() == [True, False, False]
    lengths = seen[-1].sum(["replicate", "sample_year", "species"])
    assert lengths.length[lengths.sel(source="trawl") > 0].values.tolist() == [45, 50, 55, 60]
    assert lengths.sel(source="net", length=70) > 0


def test_a_function_may_move_its_size_limit_in_each_replicate():
    def moving(seen):
        return {"tac": 4, "minimum_length": xr.DataArray([30, 50], dims="replicate")}

    runs = life.run(life.model(), hs.with_controls(moving, discard_mortality=0.5))
    for place, length in enumerate([30, 50]):
        fixed = hs.with_controls(hs.constant_catch(4), minimum_length=length, discard_mortality=0.5)
        assert_allclose(runs.discards[place], life.run(life.model(), fixed).discards[place])
    assert "needs with_controls(discard_mortality" in life.run(life.model(), moving).failure.item()


@pytest.mark.parametrize(
    ("carry", "catches"),
    [("alternate", [4.5, 6.5, 3.5, 6.5]), ("bank", [4.5, 5, 5, 5]), ("borrow", [6, 5, 5, 5])],
)
def test_banked_quota_is_caught_next_year_and_borrowed_quota_paid_back(carry, catches):
    procedure = hs.with_controls(hs.constant_catch(5), banking=0.1, borrowing=0.2, carry=carry)
    runs = life.run(life.model(**life.TWO_FLEETS), procedure, years=4).isel(replicate=0)
    assert_allclose(runs.catch.sum("fleet"), catches)
    assert_allclose(runs.banked, (runs.tac - runs.catch.sum("fleet")).cumsum())


def test_a_debt_outlasts_a_closure_and_a_function_borrows_no_more_than_it_may():
    def greedy(seen):
        return {"tac": [5, 0, 0.2, 5][int(seen.year[-1]) - 2029], "carry": -1}

    runs = life.run(life.model(), hs.with_controls(greedy, borrowing=0.1), years=4)
    assert_allclose(runs.catch[0], [5.5, 0, 0, 5.2], atol=1e-12)


def test_quota_that_was_not_caught_was_not_borrowed():
    def stopped_at_first(seen):
        is_first = seen.year[-1] == 2029
        return {"tac": 8, "effort": 0.1 if is_first else 50, "carry": -0.1 * int(is_first)}

    runs = life.run(life.model(), hs.with_controls(stopped_at_first, borrowing=0.1))
    assert (runs.catch[:, 0] < 8).all()
    assert_allclose(runs.catch[:, 1:], 8)
    assert_allclose(runs.banked, 0, atol=1e-9)
    beyond_the_stock = hs.with_controls(hs.constant_catch(500), borrowing=0.1, carry="borrow")
    assert_allclose(life.run(life.model(), beyond_the_stock).banked, 0, atol=1e-9)


def test_implementation_error_has_its_sd_and_a_mean_of_one_for_catch_and_effort():
    model = life.model(3000, implementation_sd=0.2)
    tac, effort = (life.run(model, x, 2) for x in (hs.constant_catch(3), hs.constant_effort(1)))
    ratio = tac.catch / 3
    assert_allclose([ratio.mean(), np.log(ratio).std()], [1, 0.2], atol=0.008)
    assert_allclose(life.realised_f(effort)[:, 8] / SELECTED[8], 0.2 * ratio[:, 0], rtol=1e-6)
    trial = hs.project(
        life.model(3000),
        {"a": hs.constant_catch(3)},
        years=2,
        trials={"t": {"implementation_sd": 0.2}},
    )
    assert_allclose(trial.catch[1].squeeze(), tac.catch)


def test_controls_are_held_with_the_tac_and_may_differ_by_country():
    def cycling(seen):
        return {"effort": 1 + int(seen.year[-1]) % 2}

    runs = life.run(life.model(), hs.with_interval(cycling, 2), years=4)
    assert_allclose([life.realised_f(runs, y)[0, 8] / SELECTED[8] for y in range(3)], 0.4)
    countries = {"countries": {"a": {"fleets": ["trawl"]}, "b": {"fleets": ["line"]}}}
    both = hs.by_country({"a": hs.constant_effort(2), "b": hs.constant_catch(1)})
    runs = life.run(life.model(changes=countries, **life.TWO_FLEETS), both)
    assert_allclose(runs.country_catch.sel(country="b"), 1)
    assert_allclose(runs.country_tac, runs.country_catch)
    assert_allclose(life.realised_f(runs)[0, :5], 0.3 * SELECTED[:5], atol=1e-9)


def test_a_scenario_states_controls_and_advice_gives_them():
    rule = {"rule": "constant_effort", "effort": {"trawl": 0.5}}
    rule["controls"] = {"minimum_length": 30, "discard_mortality": 0.2}
    advice = hs.advise(toy.scenario({"procedures.effort": rule}), "effort")
    assert advice.tac.isnull() and advice.effort.values.tolist() == [0.5, 1, 1]
    assert (advice.minimum_length == 30).all()
    with pytest.raises(hs.InputError, match="effort: unknown fleet 'trawler'"):
        toy.scenario({"procedures.effort": rule | {"effort": {"trawler": 1}}})


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (lambda seen: {"effort": -1}, "'effort' that is not a finite number"),
        (lambda seen: {"fishing_mortality": np.nan}, "'fishing_mortality' that is not a finite"),
        (lambda seen: {"efort": 1}, "and not 'tac', 'effort' or 'fishing_mortality'"),
        (hs.with_limits(hs.constant_effort(1), cap=5), "sets no TAC, so with_limits"),
        (lambda seen: {"tac": 1, "carry": 0.1}, "needs with_controls(banking"),
    ],
)
def test_a_control_that_cannot_be_applied_fails_its_replicates(procedure, message):
    runs = life.run(life.model(), procedure)
    assert runs.failed.all() and message in runs.failure.item()


def test_controls_that_could_never_work_are_refused():
    steady = hs.constant_catch(1)
    with pytest.raises(hs.InputError, match="needs 'discard_mortality'"):
        hs.with_controls(steady, minimum_length=30)
    with pytest.raises(hs.InputError, match="controls nothing"):
        hs.with_controls(steady)
    with pytest.raises(hs.InputError, match="stock has no lengths"):
        life.run(
            life.model(mean_length=None),
            hs.with_controls(steady, minimum_length=3, discard_mortality=0),
        )
    with pytest.raises(hs.InputError, match="unknown fleet 'boat'"):
        life.run(life.model(), hs.constant_effort({"boat": 1}))
    with pytest.raises(hs.InputError, match="carry = 'borrow' needs 'borrowing'"):
        hs.with_controls(steady, banking=0.1, carry="borrow")
    with pytest.raises(hs.InputError, match="keeps no fish"):
        life.run(life.model(), hs.with_controls(steady, minimum_length=350, discard_mortality=1))
    with pytest.raises(hs.InputError, match="Put with_controls around with_interval"):
        life.run(life.model(), hs.with_interval(hs.with_controls(steady, banking=0.1), 2))
    with pytest.raises(hs.InputError, match="If it is in kt"):
        hs.shortcut_rule(trigger=60, limit=20)


@pytest.mark.parametrize("limit", [{"minimum_length": 0.35}, {"maximum_length": {"stock": 1.1}}])
def test_a_size_limit_in_metres_is_refused(limit):
    procedure = hs.with_controls(hs.constant_catch(1), **limit, discard_mortality=0.5)
    with pytest.raises(hs.InputError, match=r"Give it in cm, not metres: (35|110)\."):
        life.run(life.model(), procedure)


def test_a_function_fails_the_replicates_in_which_its_size_limit_is_in_metres():
    def sized(seen):
        return {"tac": 1, "minimum_length": np.array([0.35, 35, 0])[seen.replicate]}

    runs = life.run(life.model(3), hs.with_controls(sized, discard_mortality=0.5))
    assert runs.failed.values.tolist() == [True, False, False]
    assert "in cm, not metres" in runs.failure.item()
