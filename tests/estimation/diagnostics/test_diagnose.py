import numpy as np
import pytest
import toy
from toy import COD

import hakesim as hs

K, M = f"{COD}.recruitment.unfished_spawning_biomass", f"{COD}.mortality.old"


@pytest.fixture(scope="module")
def diagnosed(toy_fit):
    estimate, se = toy_fit.estimate.values[0], toy_fit.se.values[0]
    profiles = {
        K: estimate + se * np.array([-0.2, 0, 0.2]),
        M: [0.25, 0.3],
        f"{COD}.depletion": None,
    }
    return hs.diagnose(toy_fit, jitters=3, peels=2, profiles=profiles, self_tests=20)


def test_profiles_have_the_curvature_of_the_standard_error(diagnosed):
    rise = diagnosed.profile_nll.sum("component", skipna=False) - diagnosed.nll.sum()
    below, at, above = rise.sel(profile=K)[:3].values
    assert at == pytest.approx(0, abs=1e-6) and below + above == pytest.approx(0.2**2, rel=0.05)
    assert rise.sel(profile=M)[1] == pytest.approx(0, abs=1e-6)
    refitted = hs.fit(hs.load_scenario(diagnosed, changes={M: 0.25}))
    np.testing.assert_allclose(diagnosed.profile_nll.sel(profile=M)[0], refitted.nll, atol=1e-4)
    depletion = rise.sel(profile=f"{COD}.depletion")
    assert depletion.argmin("profile_point") == 4 and (depletion[[0, -1]] > 1.5).all()


def test_a_well_specified_fit_passes_jitter_and_its_self_test(diagnosed):
    status = hs.verdicts(diagnosed).status
    assert (status.sel(check=["jitter", "profiles", "self-test"]) == "pass").all()
    assert diagnosed.retrospective_spawning_biomass.isnull().sum(
        "year"
    ).values.ravel().tolist() == [1, 2]


def test_a_better_optimum_from_jitter_fails_the_fit(diagnosed):
    beaten = diagnosed.assign(jitter_nll=diagnosed.jitter_nll - [0, 2, 0])
    assert hs.verdicts(beaten).status.sel(check="jitter") == "fail"
    with pytest.warns(hs.ResultWarning, match="failed a check"):
        hs.project(beaten)


def test_diagnostics_can_be_stored_rerun_and_drawn(tmp_path, diagnosed):
    hs.save(diagnosed, tmp_path / "fit.nc")
    again = hs.diagnose(hs.open(tmp_path / "fit.nc"), jitters=1, peels=0, profiles=[], self_tests=0)
    assert again.sizes["jitter"] == 1 and again.sizes["peel"] == 2
    hs.write_report(tmp_path / "report.html", again)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 9


def test_composition_residuals_are_checked_and_drawn(tmp_path):
    fit = hs.diagnose(hs.fit(toy.sampled()), jitters=0, peels=0, profiles=[], self_tests=0)
    assert hs.verdicts(fit).status.sel(check="composition residuals") == "pass"
    assert fit.residual_length.std() == pytest.approx(1, abs=0.1)
    hs.write_report(tmp_path / "report.html", fit)
    assert "One-step-ahead residuals at age" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_an_unknown_profile_is_named(toy_fit):
    with pytest.raises(hs.InputError, match=r"Did you mean 'species\.cod\.depletion'"):
        hs.diagnose(toy_fit, profiles=["species.cod.depleton"])
    with pytest.raises(hs.InputError, match="cannot be compared"):
        hs.diagnose(toy_fit, profiles=["species.cod.recruitment.sd"])
