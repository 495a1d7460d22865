"""What users stored with a release opens whole, and still works."""

import shutil
import tarfile
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from stored.samples import samples

import hakesim as hs
from hakesim.io.stores.results import FORMAT

# Those that also name a version belong to test_later_samples.py.
ARCHIVES = sorted(Path(__file__).parent.glob("format-?.tar.xz"))


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.name)
def folder(request, tmp_path_factory):
    with tarfile.open(request.param) as archive:
        archive.extractall(unpacked := tmp_path_factory.mktemp("stored"), filter="data")
    return unpacked


@pytest.fixture(scope="module")
def fresh():
    return samples()


def test_this_format_has_its_samples():
    assert f"format-{FORMAT}.tar.xz" in [path.name for path in ARCHIVES]


def test_every_stored_variable_opens_and_is_still_made(folder, fresh):
    for path in folder.glob("*.nc"):
        stored, new = hs.open(path).compute(), fresh[path.stem]
        xr.testing.assert_identical(hs.open(path.with_suffix(".zarr")).compute(), stored)
        assert set(stored.attrs) <= set(new.attrs), path.stem
        for name, values in stored.variables.items():
            assert (new[name].dims, new[name].attrs.get("units")) == (
                values.dims,
                values.attrs.get("units"),
            )


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_every_kind_round_trips_unchanged(fresh, tmp_path, ending):
    for name, result in fresh.items():
        hs.save(result, tmp_path / f"{name}.{ending}")
        xr.testing.assert_identical(hs.open(tmp_path / f"{name}.{ending}").compute(), result)
        for key, values in result.variables.items():
            assert values.attrs["long_name"], (name, key)


def test_stored_results_give_the_answers_that_they_gave(folder, fresh):
    stored = {path.stem: hs.open(path) for path in folder.glob("*.zarr")}
    fits = {"a": stored["fit"], "b": stored["spatial_fit"]}
    again = hs.project(fits, trials=True)
    # Format 1 took B_MSY from the fit's fishery, and not from the one projected.
    corrected = ["final_relative_to_msy", "final_relative_to_msy_mc_error"]
    now, then = (hs.performance(each).drop_vars(corrected) for each in (again, stored["mse"]))
    xr.testing.assert_allclose(now.sel(piece=then.piece), then, rtol=1e-6)
    assert hs.project(stored["reference_set"]).sizes["om"] == 2
    xr.testing.assert_allclose(
        hs.fit(folder / "scenario").nll, stored["spatial_fit"].nll, atol=1e-6
    )
    indices = [hs.abundance_index(each["geopop"]).log_se for each in (stored, fresh)]
    xr.testing.assert_allclose(*indices, rtol=0.02)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("fit", ["estimate", "covariance", "inputs", "year"]),
        ("reference_set", ["spawning_biomass", "layout", "weight"]),
        ("mse", ["spawning_biomass", "msy", "cpue", "projected", "om"]),
        ("tuning", ["curve"]),
        ("geopop", ["abundance", "se"]),
        ("field", ["abundance", "area"]),
    ],
)
def test_a_stored_result_that_lost_a_chunk_is_refused(folder, tmp_path, kind, names):
    path = shutil.copytree(folder / f"{kind}.zarr", tmp_path / "copy.zarr")
    for name in names:
        whole = (chunk := next((path / name).glob("0*"))).read_bytes()
        for damage in (chunk.unlink, partial(chunk.write_bytes, whole[:-1])):
            damage()
            with pytest.raises(hs.InputError, match=rf"copy\.zarr: is damaged.*{name}/"):
                hs.open(path)[name].load()
        chunk.write_bytes(whole)
