"""What users stored with later releases opens whole, is reported, and gives the same figures."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stored.later_samples import FIELDS, FITS, MODELS, RUNS, figures, projected, stored_figures

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
ARCHIVES = sorted(Path(__file__).parent.glob("format-*-version-*.tar.xz"))
USED = [*FITS, *MODELS, *RUNS, *FIELDS]
# A variable of each notable part, which its sample must have.
PARTS = {
    "posterior_fit": ["posterior_value", "depletion_median"],
    "age_fit": ["mass_at_age", "yearly_natural_mortality", "fishing_mortality"],
    "tags_fit": ["tags_predicted", "regional_depletion", "regional_recruitment_residual"],
    "discards_fit": ["discards_predicted", "mean_sizes_predicted", "length_at_age_predicted"],
    "ss3_fit": ["original_spawning_biomass", "reproduced_nll"],
    "fitted_model": ["inputs", "unfished_numbers"],
    "own_model": ["year", "movement", "length_key"],
    "reference_points": ["spr", "limit_spawning_biomass"],
    "model_mse": ["packed_model_values", "dynamic_unfished_spawning_biomass", "indices"],
    "controls_mse": ["banked", "discards", "limit_spawning_biomass"],
    "feedback_mse": ["estimated_spawning_biomass"],
    "regional_mse": ["regional_spawning_biomass_msy"],
    "depth_geopop": ["knot_place"],
}


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.name)
def folder(request, tmp_path_factory):
    with tarfile.open(request.param) as archive:
        archive.extractall(unpacked := tmp_path_factory.mktemp("stored"), filter="data")
    return unpacked


def opened(folder, name):
    return hs.open(folder / f"{name}.nc").load()


def assert_agrees(now, then, rtol):
    """In every number that was stored. A later version may add variables and labels."""
    for name, old in then.data_vars.items():
        if old.dtype.kind in "fib":
            labels = {dim: old[dim].values for dim in old.dims if dim in old.indexes}
            new = now[name].sel(labels).transpose(*old.dims)
            np.testing.assert_allclose(1.0 * new, 1.0 * old, rtol=rtol, atol=1e-9, err_msg=name)


def assert_still_made(now, then):
    assert set(then.attrs) <= set(now.attrs)
    for name, old in then.variables.items():
        assert (now[name].dims, now[name].attrs.get("units")) == (old.dims, old.attrs.get("units"))


def test_there_are_later_samples():
    assert "format-1-version-0.4.tar.xz" in [path.name for path in ARCHIVES]


def test_the_samples_have_their_parts(folder):
    for name, parts in PARTS.items():
        assert set(parts) <= set(hs.open(folder / f"{name}.zarr").variables), name


def test_a_projection_keeps_its_objectives_and_labels(folder):
    runs = opened(folder, "posterior_mse")
    judged = hs.performance(runs, objectives=True)
    assert list(judged.objective.values) == ["safe", "useful"] and "The trawlers" in runs.labels


@pytest.mark.lengthy
def test_every_sample_opens_whole_in_both_formats(folder):
    for path in folder.glob("*.nc"):
        stored = opened(folder, path.stem)
        xr.testing.assert_identical(hs.open(path.with_suffix(".zarr")).load(), stored)
        with xr.open_dataset(path, decode_timedelta=False) as plain:
            assert set(plain.variables) <= set(stored.variables), path.stem


@pytest.mark.lengthy
@pytest.mark.parametrize("name", USED)
def test_a_sample_gives_the_figures_that_it_gave(folder, name):
    now = figures(name, opened(folder, name))
    for use, then in stored_figures(folder, name).items():
        assert_agrees(now[use], then, rtol=1e-5)


@pytest.mark.lengthy
@pytest.mark.parametrize(("name", "source"), RUNS.items())
def test_a_projection_is_made_again_from_what_it_was_of(folder, name, source):
    then = opened(folder, name)
    # One of an operating model holds that model.
    now = projected(hs.operating_model(then) if source in MODELS else opened(folder, source))
    assert_still_made(now, then)
    # Each refit stops within a tolerance of its optimum.
    rtol = 1e-3 if name == "feedback_mse" else 1e-5
    assert_agrees(now, then.drop_dims("packed_model", errors="ignore"), rtol)


@pytest.mark.lengthy
@pytest.mark.parametrize("name", FITS)
def test_a_stored_scenario_gives_its_fit_again(folder, name):
    now, then = hs.fit(folder / f"{name}_scenario"), opened(folder, name)
    assert_still_made(now, then)
    np.testing.assert_allclose(now.nll.sum(), then.nll.sum(), atol=1e-4)
    assert_agrees(now, then[["spawning_biomass", "msy"]], rtol=1e-3)


@pytest.mark.lengthy
@pytest.mark.parametrize("name", [*FITS, *MODELS, *FIELDS])
def test_a_sample_writes_its_report(folder, name, tmp_path):
    runs = {source: each for each, source in RUNS.items()}.get(name)
    hs.write_report(tmp_path / "report.html", opened(folder, name), runs and opened(folder, runs))
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()
