"""The report's controls, in Chromium, beside what `performance` gives for the same choice."""

import csv
import io
import re

import numpy as np
import pytest
import toy
from browser import chromium, opened
from toy import COD

import hakesim as hs
from hakesim.report.pages import explorer

pytestmark = pytest.mark.browser
FORMULA, MARKUP = '=SUM(A1), "é"', "<b>x</script><img src=a>"
PROCEDURES = {
    "no_fishing": hs.no_fishing(),
    FORMULA: hs.constant_catch(11),
    MARKUP: hs.constant_catch(16),
    "3-4": hs.constant_catch(19),
}
FACTORS = {
    "factors.mortality": {
        "low": {f"{COD}.mortality.old": 0.25, "weight": 3},
        "usual": {},
        "high": {f"{COD}.mortality.old": 0.35},
    },
    "factors.recruits": {"calm": {}, "wild": {f"{COD}.recruitment.sd": 0.6}},
}
STATISTICS = [each.statistic for each in (*explorer._FISHERY, *explorer._STOCK)]


@pytest.fixture(scope="module")
def results():
    fits = hs.fit(toy.scenario(toy.ESTIMATED | FACTORS))
    trials = {"poor": {"recruitment_factor": 0.6, "title": "Poor recruitment"}}
    return fits, hs.project(fits, PROCEDURES, trials=trials, years=14, replicates=400)


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    hs.write_report(path := tmp_path_factory.mktemp("report") / "report.html", *results)
    return path


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, report):
    with opened(browser, report) as own:
        own.wait_for_selector("#explore[data-ready]")
        yield own


def shown(page):
    """Over (column, procedure, the three figures)."""
    return np.array(page.evaluate("shown.values"), dtype=float)


def expected(runs, **options):
    scores = hs.performance(runs, pooled=True, **options).isel(trial=0).squeeze(drop=True)
    each = (scores[name].transpose("procedure", ...).values for name in STATISTICS)
    return np.array([x if x.ndim > 1 else np.outer(x, [np.nan, 1, np.nan]) for x in each])


def downloaded(page, table):
    with page.expect_download() as coming:
        page.locator(f".table:has({table}) > button").first.click()
    text = coming.value.path().read_text(encoding="utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def test_all_the_models_give_the_exact_statistics_of_each_trial_and_period(page, results):
    runs = results[1]
    base, poor = (runs.sel(om=runs.trial == name) for name in ("base", "poor"))
    np.testing.assert_allclose(shown(page), expected(base), rtol=1e-6, atol=1e-7)
    page.get_by_label("Poor recruitment").check()
    page.get_by_label("No trial").uncheck()
    page.get_by_label("Medium term").check()
    medium = expected(poor, periods={"own": (2021, 2025)})
    np.testing.assert_allclose(shown(page), medium, rtol=1e-6, atol=1e-7)
    choice = page.inner_text("#choice")
    assert "Poor recruitment · 2021–2025" in choice and "approximations" not in choice


def test_a_part_of_the_models_gives_exact_probabilities_and_close_quantiles(page, results):
    page.get_by_label("usual", exact=True).uncheck()
    page.get_by_label("Poor recruitment").check()
    chosen = results[1].sel(om=results[1].factor_mortality != "usual")
    wanted = expected(chosen.assign_coords(trial=("om", ["both"] * chosen.sizes["om"])))
    is_probability = np.isnan(wanted[:, 0, 0])
    np.testing.assert_allclose(shown(page)[is_probability], wanted[is_probability], atol=1e-6)
    np.testing.assert_allclose(shown(page), wanted, rtol=0.03, atol=0.01)
    assert re.search(
        "4 of the 6 models.*counted equally.*approximations", page.inner_text("#choice")
    )


def test_one_model_is_exact_and_none_is_said_to_be_none(page, results):
    for level in ("low", "usual", "calm"):
        page.get_by_label(level, exact=True).uncheck()
    np.testing.assert_allclose(shown(page), expected(results[1].sel(om=["high/wild"])), 1e-6, 1e-7)
    page.get_by_text("One by one").click()
    page.get_by_label("high / wild").uncheck()
    assert "Nothing is chosen" in page.inner_text("#choice") and np.isnan(shown(page)).all()


def test_the_plots_follow_the_choice(page, results):
    for level in ("usual", "high", "wild"):
        page.get_by_label(level, exact=True).uncheck()
    page.get_by_label("Short term").check()
    page.get_by_label("Up").select_option(label="cod: Final B/K")
    page.get_by_label("Range of").select_option(label="3-4")
    own = results[1].sel(om="low/calm", species="cod")
    depletion = own.spawning_biomass / own.unfished_spawning_biomass
    points = page.evaluate("document.getElementById('trade-off').data.map((each) => each.y[0])")
    np.testing.assert_allclose(points, depletion.sel(year=2020).median("replicate"), 1e-6, 1e-7)
    plot = "document.getElementById('trajectories')"
    low, high, *medians = page.evaluate(f"{plot}.data.slice(0, 6).map((each) => each.y)")
    band = depletion.sel(procedure="3-4").quantile([0.05, 0.95], "replicate", method="hazen")
    np.testing.assert_allclose([low, high], band, 1e-5, 1e-7)
    np.testing.assert_allclose(medians, depletion.median("replicate"), 1e-5, 1e-7)
    assert page.evaluate(f"{plot}.layout.shapes[0].x0") == 2020.5
    assert page.locator("#trade-off .scatterlayer .point").count() == len(PROCEDURES)


def test_cells_read_as_in_the_static_table_and_are_coloured_by_rank(page):
    page.get_by_text("Unfold all").click()
    static, ranked = downloaded(page, "caption:text('The fishery')"), downloaded(page, "#ranked")
    for ours, theirs in zip(ranked, static, strict=True):
        for name in ("Mean catch (kt)", "TAC variation", "TAC not caught"):
            assert ours[name] == theirs[name]
        assert ours["cod, Risk"] == theirs["Risk, cod"] and ours["Origin"] == "Simulated data"
    cells = page.locator("#ranked td:nth-child(5)")  # final B/K
    assert cells.evaluate_all("(all) => all.map((x) => x.dataset.rank)") == ["1", "2", "3", "4"]
    colours = cells.evaluate_all("(all) => all.map((x) => getComputedStyle(x).backgroundColor)")
    assert np.all(np.diff([int(re.search(r"\d+", each)[0]) for each in colours]) > 0)


def test_users_text_stays_text_on_the_page_in_plots_and_in_csv(page):
    names = ["no fishing", FORMULA, MARKUP, "3-4"]
    assert page.locator("#ranked td:first-child").all_text_contents() == names
    assert page.locator("#trade-off .legendtext").all_text_contents() == names
    for table in ("#ranked", ".verdicts"):
        found = [row["Procedure"] for row in downloaded(page, table)]
        assert found == ["no fishing", f"'{FORMULA}", MARKUP, "'3-4"]
    (status,) = downloaded(page, ".status")
    assert float(status["B/K, low"]) < float(status["B/K"]) < float(status["B/K, high"])
    assert "B/B_MSY" in status


def test_the_answers_fit_the_first_screen_and_the_detail_is_folded(page):
    assert page.evaluate("document.getElementById('answers').getBoundingClientRect().bottom") < 768
    assert not page.locator("figure img").first.is_visible()
    page.evaluate("location.hash = 'status'")
    page.locator("figure img").first.wait_for()


def test_on_a_phone_nothing_overflows_and_the_controls_take_a_tap(browser, report):
    with opened(browser, report, 360, 740, is_mobile=True, has_touch=True) as page:
        page.wait_for_selector("#explore[data-ready]")
        before = shown(page)
        page.get_by_label("Long term").tap()
        assert not np.allclose(before, shown(page), equal_nan=True)
        page.get_by_text("Unfold all").tap()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert 300 < page.locator("#trajectories svg").first.bounding_box()["width"] <= 360


def test_printed_it_is_unfolded_and_fits_the_page(page):
    pages = len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
    assert pages > 5 and not page.locator("details[open].fold").count()
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert not page.locator("details:not([open])").count()
    assert not page.locator("#controls").is_visible() and page.locator("#choice").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 688


def test_without_scripts_the_answers_and_the_detail_are_still_there(browser, report):
    with opened(browser, report, java_script_enabled=False) as page:
        assert "the objective" in page.inner_text("#answer-procedures")
        page.locator("#procedures > summary").click()
        assert page.get_by_text("The fishery", exact=True).is_visible()
