"""Operating models from fits and from arrays: made, edited, stepped and stored."""

import by_age
import life_history as life
import numpy as np
import pytest
import toy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
STEADY = {"steady": hs.constant_catch(7)}
FOLLOWED = ["numbers", "catch", "cpue", "survey_biomass", "msy", "spawning_biomass_msy"]


@pytest.fixture(scope="module", params=["estimated", "regions", "by age"])
def fit(request, toy_fit):
    if request.param == "by age":  # its recruits are two years old, and its biology changes
        return hs.fit(by_age.load())
    return toy_fit if request.param == "estimated" else hs.fit(toy.scenario(toy.SPATIAL))


def test_a_fits_operating_model_projects_as_the_fit_does(fit):
    model = hs.operating_model(fit, replicates=5, seed=4)
    ours = hs.project(model, STEADY, years=4, keep_numbers=True)
    theirs = hs.project(fit, STEADY, years=4, keep_numbers=True, replicates=5, seed=4)
    xr.testing.assert_allclose(ours[FOLLOWED], theirs[FOLLOWED], rtol=1e-9)
    assert all(each.attrs["units"] and each.attrs["long_name"] for each in model.variables.values())


def test_stepping_and_then_projecting_is_projecting(fit):
    model = hs.operating_model(fit, replicates=3, seed=4)
    whole, before = hs.project(model, STEADY, years=4, keep_numbers=True), model.copy(deep=True)
    later = hs.advance(hs.advance(model, catch=7), catch=7)
    xr.testing.assert_identical(model, before)
    assert later.start_year == model.start_year + 2 and list(later) == list(model)
    rest = hs.project(later, STEADY, years=2, keep_numbers=True)
    names = [*FOLLOWED[:4], "dynamic_unfished_spawning_biomass", *["indices"] * ("indices" in rest)]
    xr.testing.assert_allclose(rest[names], whole[names].sel(year=rest.year), rtol=1e-9)
    assert_allclose(later.past_catch.isel(past_year=-1).sum(["species", "fleet"]), 7)


def test_a_procedure_sees_the_years_that_were_stepped(toy_fit):
    model, seen = hs.operating_model(toy_fit, replicates=3), []
    whole = hs.project(model, STEADY, years=1)
    hs.project(hs.advance(model, catch=7), {"look": lambda x: seen.append(x.load()) or 0}, years=1)
    assert_allclose(seen[0].survey_biomass.isel(year=-1).squeeze(), whole.survey_biomass.squeeze())
    assert_allclose(seen[0].tac.isel(year=-1), 7)


@settings(max_examples=6)
@given(st.floats(0, 15), st.floats(0.5, 2), st.sampled_from(["pulse", "continuous"]))
def test_a_step_follows_the_catch_equation_under_an_edited_mortality(catch, factor, fishing):
    model = life.model(fishing=fishing)
    model["natural_mortality"] *= factor
    before, after = (each.numbers[0].values.ravel() for each in (model, hs.advance(model, catch)))
    mortality = factor * life.M
    escaped = after[9] / before[8] / np.exp(-mortality)
    if fishing == "pulse":
        fished = (1 - escaped) / life.SELECTIVITY[8] * life.SELECTIVITY
        taken, alive = before * np.exp(-mortality / 2) * fished @ life.MASS, 1 - fished
    else:
        rate = -np.log(escaped) / life.SELECTIVITY[8] * life.SELECTIVITY
        taken, alive = life.baranov(before, rate, mortality + rate), np.exp(-rate)
    alive = before * alive * np.exp(-mortality)
    assert_allclose(taken, catch, atol=1e-8)
    assert_allclose(after[1:], np.r_[alive[:-2], alive[-2:].sum()], rtol=1e-9)


def test_a_stock_from_life_history_starts_at_its_equilibrium_and_stays_there():
    recruits, spawners, catch = life.equilibrium(0.2)
    for start in ({}, {"fishing_mortality": None, "depletion": spawners / life.K}):
        model = life.model(**start)
        assert_allclose(
            model.numbers[0].values.ravel(), recruits * life.per_recruit(0.2), rtol=1e-8
        )
        assert_allclose(model.past_catch, catch, rtol=1e-8)
    runs = life.run(model, hs.constant_catch(catch), years=8)
    assert_allclose(runs.spawning_biomass, spawners, rtol=1e-7)
    assert runs.data_origin == "simulated" and "surveys are simulated" in model.assumed


def test_a_simulated_survey_has_its_q_and_cv_in_the_past_and_the_future():
    model = life.model(2000, survey_q=0.5, survey_cv=0.3)
    biomass = float((model.numbers[0] * model.stock_mass).sum())
    future = life.run(model, hs.constant_effort(1), years=1).survey_biomass
    for index in (model.past_index, future):
        errors = np.log(index / (0.5 * biomass))
        assert_allclose([errors.mean(), errors.std()], [0, 0.3], atol=0.02)


def test_stated_numbers_get_the_f_of_their_last_catch_and_draw_missing_recruits():
    recruits, _, catch = life.equilibrium(0.2)
    numbers = recruits * life.per_recruit(0.2) * (life.AGES > 0)
    past = xr.DataArray([1.0, catch], {"past_year": [2028, 2029]})
    arrays = {"numbers": numbers, "fishing_mortality": None, "past_catch": past}
    model = life.model(3000, **arrays, recruitment_sd=0.4, start_year=None)
    assert model.start_year == 2030
    assert_allclose(model.fishery_effort, 0.2, rtol=1e-4)
    young = model.numbers.isel(age=0)
    assert_allclose([young.mean() / recruits, np.log(young).std()], [1, 0.4], atol=0.02)


def test_a_rate_may_differ_by_year_and_by_replicate():
    model = life.model(3)
    by_replicate = xr.DataArray([1, 2, 3], dims="replicate")
    model["natural_mortality"] = life.by_year(y2030=0.1, y2032=0.3) * by_replicate
    numbers = life.run(model, hs.no_fishing(), years=5, chunk_size=2).numbers
    mortality = np.log(numbers.sel(age=3)[:, :-1].values / numbers.sel(age=4)[:, 1:].values)
    assert_allclose(mortality, np.outer([1, 2, 3], [0.1, 0.1, 0.3, 0.3]))
    stepped = model
    for _ in range(4):
        stepped = hs.advance(stepped, catch=0)
    assert_allclose(stepped.numbers.squeeze(), numbers.isel(year=4))


def test_movement_is_by_label_and_keeps_the_fish():
    model = life.model(**life.TWO_REGIONS)
    moves = [[0.4, 0.6], [0.0, 1.0]]
    labels = {"region": ["north", "south"], "to_region": ["north", "south"]}
    model["movement"] = xr.DataArray(moves, labels).isel(region=[1, 0], to_region=[1, 0])
    before = model.numbers[0].sel(age=3).values.ravel()
    after = hs.advance(model, catch=0).numbers[0].sel(age=4).values.ravel()
    assert_allclose(after, before * np.exp(-life.M) @ moves)


def test_cpue_follows_an_edited_selectivity(toy_fit):
    model = hs.operating_model(toy_fit, replicates=2)
    halved = model.assign(selectivity=model.selectivity / 2)
    runs = hs.project({"whole": model, "halved": halved}, STEADY, years=2)
    assert_allclose(runs.cpue.sel(om="halved"), runs.cpue.sel(om="whole") / 2)
    assert_allclose(*runs.survey_biomass)


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_it_is_stored_whole_alone_and_inside_its_projection(toy_fit, tmp_path, ending):
    for name, model in {"a": hs.operating_model(toy_fit, replicates=3), "b": life.model()}.items():
        hs.save(model, tmp_path / f"{name}.{ending}")
        xr.testing.assert_identical(hs.open(tmp_path / f"{name}.{ending}").compute(), model)
        runs = hs.project(model, STEADY, years=2, out=tmp_path / f"runs-{name}.zarr")
        again = hs.operating_model(tmp_path / f"runs-{name}.zarr")
        xr.testing.assert_identical(again, model)
        xr.testing.assert_equal(hs.project(again, STEADY, years=2).catch, runs.catch.compute())


@pytest.mark.lengthy
def test_state_tune_and_the_report_take_it(tmp_path):
    model = life.model(
        20, recruitment_sd=0.3, changes={"procedures.f": {"rule": "constant_effort", "effort": 1}}
    )
    state = hs.state(model)
    assert state.dims == ("replicate", "species", "sex", "region", "age", "length", "year")
    assert_allclose(state.sum("length").squeeze(), model.numbers.squeeze())
    tuned = hs.tune(
        life.model(), hs.constant_catch, between=(0, 6), target=4.0, statistic="mean_catch"
    )
    assert tuned.value == pytest.approx(4)
    by_key = hs.tune(
        model, "f", parameter="effort", between=(0.2, 3), target=0.85, statistic="kobe_green"
    )
    assert by_key.reached and 0.5 < by_key.value < 1.5
    hs.write_report(tmp_path / "report.html", model, hs.project(model, years=3))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Fcrash", "is a simulated stock", "survey_cv = 0.2"))


def test_a_fit_with_no_projection_gets_an_assumed_one():
    fit = hs.fit(toy.scenario({"remove": ["projection", "procedures"]}))
    model = hs.operating_model(fit, replicates=2, changes={"projection.limit": {"absolute": 500}})
    assert "all surveys and indices go on" in model.assumed
    assert hs.performance(hs.project(model, STEADY, years=2)).risk == 1


def test_a_changed_biology_is_said_to_move_the_unfished_level():
    model = life.model()
    model["natural_mortality"] *= 1.2
    level = life.equilibrium(0, 1.2 * life.M)[1] / life.K
    assert f"projected to average {level:.2f} K" in hs.project(model, STEADY, years=1).notes


def edited(**changes):
    return lambda model: model.assign(
        {n: f(model) if callable(f) else f for n, f in changes.items()}
    )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (edited(natural_mortalty=0.2), "natural_mortalty: is not a variable.*'natural_mortality'"),
        (edited(natural_mortality=lambda m: 0.2 + 0 * m.recruit_share), "dimension 'region'"),
        (
            edited(numbers=lambda m: m.numbers.sum("region")),
            "numbers: needs the dimension 'region'",
        ),
        (edited(numbers=lambda m: m.numbers * life.by_year(y2030=1)), "the dimension 'year'"),
        (
            edited(catch_mass=lambda m: m.catch_mass.assign_attrs(units="g")),
            "'g', and must be in 'kg'",
        ),
        (edited(catch_mass=lambda m: 1000 * m.catch_mass), "catch_mass: is 1.* from 0 to 1000"),
        (edited(maturity=lambda m: 100 * m.maturity), "maturity: is 100 at species stock"),
        (edited(maturity=1.0), "must be 0 at age 0"),
        (edited(maturity=0.0), "no fish spawns"),
        (
            edited(movement=lambda m: m.movement * 1.1),
            "sums to 1.1 over to_region at .*region north",
        ),
        (edited(recruit_share=lambda m: m.recruit_share / 2), "recruit_share: sums to 0.5"),
        (edited(steepness=life.by_year(y2035=0.7)), "must start by 2030"),
        (edited(steepness=1.2), "which Beverton-Holt cannot be"),
        (edited(selectivity=lambda m: m.selectivity.isel(age=slice(5))), "is missing at .*age 5"),
        (edited(fishing="pluse"), "Did you mean 'pulse'"),
        (edited(retention=0.5), "discard_mortality: is missing, and retention needs it"),
        (lambda model: model.drop_vars("steepness"), "steepness: is missing"),
        (lambda model: model.isel(age=[0, 1, 3]), "age: has a gap"),
        (lambda model: model.isel(region=[0]), "to_region: must have the same labels"),
    ],
)
def test_what_is_wrong_in_an_edit_is_named(edit, message):
    with pytest.raises(hs.InputError, match=message):
        hs.advance(edit(life.model(**life.TWO_REGIONS)), catch=1)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"steepness": None}, "steepness: is missing"),
        ({"fishing_mortality": None}, "Add it, or depletion, or fishing_mortality"),
        ({"fishing_mortality": 4.0, "steepness": 0.3}, "leaves no stock"),
        ({"unfished_recruitment": 5.0}, "Give one of them"),
        ({"mass": life.MASS[:-1]}, "do not make a Dataset"),
        ({"region": ["a", "b"]}, "movement: is missing"),
        ({"changes": {"model.max_age": 3}}, "is not of management"),
        ({"changes": {"projection.past_tacs": {"2029": 3}}}, "Edit `past_tac`"),
    ],
)
def test_what_is_wrong_in_own_arrays_is_named(arrays, message):
    with pytest.raises(hs.InputError, match=message):
        life.model(**arrays)


def test_advance_refuses_a_bad_catch_and_warns_of_one_not_taken():
    for catch, message in ((-1, "catch of -1"), (None, "give a catch"), ([1, 2, 3], "not a catch")):
        with pytest.raises(hs.InputError, match=message):
            hs.advance(life.model(), catch)
    with pytest.warns(hs.ResultWarning, match="In 1 of 2 replicates the stock could not yield"):
        hs.advance(life.model(), [1, 500])
    one = hs.advance(life.model().isel(replicate=0), catch=3)
    assert "replicate" not in one.dims and one.past_catch[-1] == pytest.approx(3)


def test_a_stepped_model_is_its_own_and_can_be_stored(tmp_path):
    model = life.model(**life.TWO_FLEETS)
    later = hs.advance(model, effort={"trawl": 1, "line": 0})
    assert (later.past_catch.isel(past_year=-1).sel(fleet="line") == 0).all()
    later["natural_mortality"] *= 2
    assert_allclose(model.natural_mortality, life.M)
    for each in (model, later):
        hs.save(each, tmp_path / "model.nc", overwrite=True)
        xr.testing.assert_equal(hs.open(tmp_path / "model.nc"), each)


def test_numbers_in_thousands_are_doubted():
    model = life.model()
    assert "in millions" not in life.run(model, hs.no_fishing()).notes
    model["numbers"] *= 1000
    assert "Check that numbers are in millions" in life.run(model, hs.no_fishing()).notes


def test_it_keeps_the_cautions_of_its_fit(reference_fit):
    assert "normal approximation fails" in hs.operating_model(reference_fit, replicates=2).notes
    certain = hs.operating_model(reference_fit, replicates=2, parameter_uncertainty=False)
    assert "normal approximation" not in certain.notes
