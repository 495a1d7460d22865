import numpy as np
import pytest
import xarray as xr

import hakesim as hs
from hakesim.io.stores.destination import staged
from hakesim.io.stores.results import is_result


@pytest.mark.parametrize("endings", [("zarr", "nc"), ("nc", "zarr")])
@pytest.mark.parametrize("kind", ["toy_fit", "toy_runs"])
def test_results_round_trip_through_both_formats(request, tmp_path, kind, endings):
    result = stored = request.getfixturevalue(kind)
    for ending in endings:
        hs.save(stored, tmp_path / f"result.{ending}")
        stored = hs.open(tmp_path / f"result.{ending}")
        xr.testing.assert_identical(stored.compute(), result)
    assert xr.open_zarr(tmp_path / "result.zarr").attrs["hakesim_format"] == 1


@pytest.mark.parametrize("kind", ["toy_fit", "toy_runs"])
def test_every_variable_is_described(request, kind):
    for name, values in request.getfixturevalue(kind).variables.items():
        assert values.attrs["units"] and values.attrs["long_name"], name


def test_a_stored_result_can_be_rerun_alone(tmp_path, toy_fit, toy_runs):
    hs.save(toy_runs, tmp_path / "runs.zarr")
    xr.testing.assert_allclose(hs.fit(tmp_path / "runs.zarr").estimate, toy_fit.estimate)


def test_only_results_are_replaced_and_only_on_request(tmp_path, toy_fit, toy_runs):
    hs.save(toy_fit, tmp_path / "a.zarr")
    with pytest.raises(hs.InputError, match="already exists"):
        hs.save(toy_runs, tmp_path / "a.zarr")
    hs.save(toy_runs, tmp_path / "a.zarr", overwrite=True)
    assert "tac" in hs.open(tmp_path / "a.zarr")

    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.txt").write_text("years of work")
    with pytest.raises(hs.InputError, match="never replaced"):
        hs.save(toy_fit, tmp_path / "thesis", overwrite=True)
    assert (tmp_path / "thesis" / "chapter.txt").read_text() == "years of work"


def test_an_interrupted_write_leaves_the_earlier_result(tmp_path, toy_fit):
    hs.save(toy_fit, tmp_path / "a.zarr")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a.zarr", True, is_result) as scratch:
        scratch.mkdir()
        raise KeyboardInterrupt
    xr.testing.assert_identical(hs.open(tmp_path / "a.zarr"), toy_fit)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_newer_format_is_refused(tmp_path, toy_fit):
    hs.save(toy_fit.assign_attrs(hakesim_format=99), tmp_path / "a.nc")
    with pytest.raises(hs.InputError, match="upgrade hakesim"):
        hs.open(tmp_path / "a.nc")


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_coordinates_and_bounds_are_stored_without_a_fill_value(tmp_path, ending):
    field = xr.Dataset(
        {
            "abundance": ("length", [1.0, float("nan")]),
            "edges": (("length", "end"), [[0.0, 5]] * 2),
        },
        {"length": ("length", [0.0, 5.0], {"bounds": "edges"}), "area": ("length", [0.0, 0.0])},
        {"hakesim_format": 1},
    )
    hs.save(field, path := tmp_path / f"field.{ending}")
    with xr.open_dataset(path, decode_cf=False) as raw:
        assert [name for name in raw.variables if "_FillValue" in raw[name].attrs] == ["abundance"]
    xr.testing.assert_identical(hs.open(path), field)


def test_arviz_takes_the_draws_and_they_are_still_a_tree(toy_fit):
    import arviz

    with pytest.raises(hs.InputError, match="no posterior draws"):
        hs.inference_data(toy_fit)
    draws = np.random.default_rng(1).normal(size=(2, 50, toy_fit.sizes["parameter"]))
    sampled = toy_fit.assign_coords(chain=[0, 1], draw=np.arange(50)).assign(
        posterior_value=(("chain", "draw", "parameter"), draws),
        sample_stats_energy=(("chain", "draw"), draws[..., 0]),
    )
    tree = hs.inference_data(sampled)
    summary = arviz.summary(tree, round_to=9)
    assert list(summary.index) == [f"value[{name}]" for name in toy_fit.parameter.values]
    np.testing.assert_allclose(summary["mean"], draws.mean((0, 1)), atol=1e-8)
    np.testing.assert_allclose(arviz.rhat(tree)["value"], summary.r_hat, atol=1e-8)
    assert isinstance(tree, xr.DataTree) and tree.groups == ("/", "/posterior", "/sample_stats")
    np.testing.assert_array_equal(tree["posterior"].to_dataset()["value"], draws)
    tree.posterior["twice"] = 2 * tree["posterior/value"]
    np.testing.assert_allclose(tree.mean("draw").posterior.twice, 2 * draws.mean(1))
