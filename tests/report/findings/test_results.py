import numpy as np
import pytest
import toy
import xarray as xr
from scipy import optimize, stats
from toy import COD

import hakesim as hs
from hakesim.estimation.reference_set import Member
from hakesim.report.findings.concerns import gathered
from hakesim.report.findings.results import Findings
from hakesim.report.findings.status import Status, set_status

CATCHES = {f"take_{tac}": hs.constant_catch(tac) for tac in (0, 4, 8, 10)}


@pytest.fixture(scope="module")
def runs(toy_fit):
    return hs.project(toy_fit, CATCHES | {"perfect": hs.perfect_fmsy()}, years=3)


def answer(fit, runs, **objectives):
    (text,) = Findings(fit, runs, objectives).decision.answers().values()
    return text


def test_the_answer_names_the_highest_catch_that_meets_the_objectives_and_its_cost(toy_fit, runs):
    assert answer(toy_fit, runs, small={"statistic": "mean_catch", "at_most": 9}) == (
        "2 procedures that fish meet the objective. Of those, take 8 catches most: 8.00 kt a year, "
        "which is 2.0 kt (20%) less than take 10."
    )


def test_neither_no_fishing_nor_a_yardstick_is_the_answer(toy_fit, runs):
    for bound in ({"at_most": 1}, {"at_least": 10.5}):
        found = answer(toy_fit, runs, own={"statistic": "mean_catch"} | bound)
        nearest = "take 4" if "at_most" in bound else "take 10"
        assert found.startswith(
            f"No procedure that fishes meets the objective. The nearest is {nearest},"
        )


def test_the_answer_says_when_even_no_fishing_misses(toy_fit, runs):
    found = answer(toy_fit, runs, lofty={"statistic": "final_depletion", "at_least": 1.9})
    assert found.endswith("Even no fishing misses lofty.")


def test_a_note_of_the_projections_is_headed_by_its_first_sentence(toy_fit, runs):
    noted = runs.assign_attrs(notes="toy: The CPUE has ended. State it, if it goes on.")
    assert "The CPUE has ended." in map(str, Findings(toy_fit, noted).concerns)


def test_the_answer_counts_the_trials_that_the_best_fails(toy_fit):
    trials = {"over": {"catch_overrun": 0.5}, "under": {"catch_overrun": -0.1}}
    tried = hs.project(toy_fit, CATCHES, trials=trials, years=2)
    found = answer(toy_fit, tried, small={"statistic": "mean_catch", "at_most": 9})
    assert found.endswith("It fails 1 of the 2 robustness trials.")


def test_with_no_objectives_an_assumed_one_stands_in(toy_fit, runs):
    decision = Findings(toy_fit, runs).decision
    assert decision.stands_in and decision.statements()["safety"].endswith("5% (assumed)")
    with pytest.raises(hs.InputError, match="need projections"):
        Findings(toy_fit, None, {})


def test_a_sets_status_is_that_of_the_mixture_of_its_models(toy_fit):
    other = toy_fit.assign(depletion=0.7 * toy_fit.depletion)
    found = [Member("a", toy_fit, 0.8, {}), Member("b", other, 0.2, {})]
    (status,) = set_status(found, ["", ""])
    last = [member.fit.isel(year=-1, species=0) for member in found]
    parts = [
        stats.lognorm(float(x.depletion_se / x.depletion), scale=float(x.depletion)) for x in last
    ]
    wanted = [
        optimize.brentq(lambda x, p=p: 0.8 * parts[0].cdf(x) + 0.2 * parts[1].cdf(x) - p, 1e-3, 9)
        for p in (0.025, 0.5, 0.975)
    ]
    np.testing.assert_allclose(status.depletion, wanted, rtol=2e-3)


@pytest.mark.parametrize(
    ("depletion", "changes", "verdict"),
    [
        ([0.1, 0.15, 0.19], {}, "below the limit"),
        ([0.1, 0.15, 0.21], {}, "probably below the limit"),
        ([0.25, 0.3, 0.35], {}, "below B_MSY"),
        ([0.35, 0.5, 0.6], {}, "probably above B_MSY"),
        ([0.45, 0.5, 0.6], {}, "above B_MSY"),
        ([0.45, 0.5, 0.6], {"trusts_msy": False}, "above the limit"),
        ([0.45, 0.5, 0.6], {"is_usable": False}, "failed a check: do not use"),
    ],
)
def test_a_status_is_firm_only_if_its_whole_interval_agrees(depletion, changes, verdict):
    level = np.array(depletion)
    status = Status(
        "a", "cod", "cod", 2020, "kt", level, level, level / 0.4, level / 0.2, **changes
    )
    assert status.verdict.text == verdict


def test_an_operating_models_status_is_that_of_its_first_projected_year(toy_fit):
    model = hs.operating_model(toy_fit, replicates=21)
    first = hs.project(model, years=1).isel(year=0).squeeze()
    (status,) = Findings(model).status
    wanted = (first.spawning_biomass / first.unfished_spawning_biomass).median()
    assert status.depletion[1] == pytest.approx(float(wanted), rel=1e-6)
    assert status.limit_depletion == pytest.approx(0.3)


def test_concerns_come_once_and_most_serious_first(toy_fit):
    names = ["depletion", "depletion_lower", "depletion_upper"]
    low = toy_fit.assign({name: toy_fit[name] / 10 for name in names})
    found = [str(each) for each in Findings({"a": toy_fit, "b": low}).concerns]
    assert "simulated data" in found[0] and "(both models)" in found[0] and "disagree" in found[1]
    assert len(set(found)) == len(found)
    assert not any("disagree" in str(x) for x in Findings({"a": toy_fit, "b": toy_fit}).concerns)


def test_a_large_set_shows_a_few_of_each_kind_and_no_check_is_lost():
    found = gathered(
        [*(("bounds", f"m{n}", f"text {n}") for n in range(9)), ("new", "m1", "x")], 27
    )
    assert [each.scope for each in found] == ["m1", "9 of the 27 models"]
    assert found[1].details[-1] == "And 7 more of the kind."


def test_a_fit_that_failed_has_no_verdict_on_its_stock(toy_fit):
    steep = xr.ones_like(toy_fit.gradient) * 50
    found = Findings(toy_fit.assign(gradient=steep, max_gradient=50.0, converged=False))
    assert "DID NOT CONVERGE" in found.failures[0] and "do not use" in found.status[0].verdict.text


def test_a_warning_of_the_fit_is_not_repeated_for_its_projections():
    drifting = {f"{COD}.recruitment.sd": 0.9, f"{COD}.recruitment.residuals.bias_correction": False}
    with pytest.warns(hs.ResultWarning, match="Without fishing"):
        fit = hs.fit(toy.scenario(toy.ESTIMATED | drifting))
        found = Findings(fit, hs.project(fit)).concerns
    assert sum("Without fishing" in text for each in found for text in each.details) == 1


@pytest.mark.parametrize("of", ["dynamic_unfished_spawning_biomass", "absolute"])
def test_the_status_is_judged_against_the_limit_itself(toy_fit, of):
    last = toy_fit.isel(year=-1, species=0)
    limit = {"absolute": 0.999 * float(last.spawning_biomass_upper)}
    if of != "absolute":
        unfished = hs.reference_points(toy_fit)[of].isel(year=-1).item()
        limit = {"of": of, "fraction": 1.01 * float(last.spawning_biomass) / unfished}
    changes = [toy.ESTIMATED, {"remove": ["projection.limit"]}, {"projection.limit": limit}]
    fit = toy_fit.assign(inputs=toy.inputs(toy.scenario(changes)))
    assert Findings(fit).status[0].verdict.text == "probably below the limit"


def test_a_selection_is_named_and_the_base_trial_leads(toy_fit):
    fits, trials = (
        {"a": toy_fit, "b": toy_fit},
        {"poor": {"recruitment_factor": 0, "title": "None"}},
    )
    runs = hs.project(fits, CATCHES, trials=trials, years=3)
    backwards = Findings(fits, runs.isel(om=slice(None, None, -1)))
    assert not backwards.selection and backwards.runs.trial[0] == "base"
    part = runs.sel(om=["b + poor"], fleet=["net"], year=slice(2017, None))
    assert Findings(fits, part).selection == (
        "These verdicts and catches are only for b; the trial “None”; the fleet net; the years "
        "from 2017."
    )
    with pytest.raises(hs.InputError, match="dimension `om`"):
        Findings(fits, runs.sel(om="a"))


def test_verdicts_are_qualified_when_an_objective_is_not_judged_or_one_replicate_is_all(toy_fit):
    stated = {
        "late": {"statistic": "risk", "at_most": 0.05, "years": [2020, 2021]},
        "one": {"statistic": "mean_catch", "at_most": 5, "title": "Small"},
        "two": {"statistic": "mean_catch", "at_most": 9, "title": "Small"},
    }
    loaded = toy.scenario(toy.ESTIMATED | {"projection.objectives": stated})
    fit = toy_fit.assign(inputs=toy.inputs(loaded))
    procedures = {"a_b": CATCHES["take_4"], "a b": CATCHES["take_8"]}
    found = Findings(fit, hs.project(fit, procedures, years=2, replicates=1))
    assert [(row[0].text, *row[2][:2]) for row in found.decision.summary().rows] == [
        ("a b (a_b)", "meets those judged", "close"),
        ("a b (a b)", "misses Small (one)", "close"),
    ]
    assert "'late' cannot be judged" in str(found.concerns[1])
