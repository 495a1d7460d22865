import io
import re

import pytest

import hakesim as hs


@pytest.mark.lengthy
def test_the_report_is_self_contained_and_shows_the_published_status(tmp_path, reference_fit):
    runs = hs.project(reference_fit, years=3, replicates=5)
    hs.write_report(tmp_path / "report.html", reference_fit, runs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = re.sub("<script.*?</script>", "", page, flags=re.S)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.count("<img") >= 4
    ours = float(reference_fit.spawning_biomass.sel(species="paradoxus", year=2016))
    assert f"{ours:.0f} kt" in page and "106 kt (0.19 K)" in page


def test_simulated_data_failures_and_users_text_show_as_they_are(tmp_path, toy_fit):
    with pytest.warns(hs.ResultWarning):
        runs = hs.project(toy_fit, {r"<b>$\bad$": lambda seen: -1})
        hs.write_report(tmp_path / "report.html", toy_fit, runs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "fitted to simulated data" in page and "7 replicate(s) failed" in page
    assert r"&lt;b&gt;$\bad$" in page


def test_projections_from_another_fit_are_refused(tmp_path, reference_fit, toy_runs):
    with pytest.raises(hs.InputError, match="do not come from"):
        hs.write_report(tmp_path / "report.html", reference_fit, toy_runs)
    assert not list(tmp_path.iterdir())


def test_dollars_stay_text_in_figures_drawn_later(toy_fit):
    name = r"$\nosuchsymbol$"
    runs = hs.project({name: toy_fit}, {name: hs.no_fishing()})
    for figure in (hs.plot_intervals(hs.performance(runs)), hs.plot_trade_off(runs)):
        figure.savefig(image := io.BytesIO(), format="svg")
        assert name.encode() in image.getvalue()
