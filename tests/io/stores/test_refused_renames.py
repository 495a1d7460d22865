"""Windows refuses to move or delete what another program has open. That is mocked here."""

import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hakesim as hs
from hakesim.io.stores import destination
from hakesim.surveys.geopop.checkpoint import Checkpoint

SIZE = {"replicates": 4, "chunk_size": 2, "years": 2}


@pytest.fixture
def refuse(monkeypatch):
    """Call it with a test of the source and target, or with None to stop refusing."""
    rule = [None]

    def refusing(action):
        def call(source, *target, **more):
            if rule[0] and rule[0](Path(source), *map(Path, target or [""])):
                raise PermissionError(13, "Access is denied", str(source))
            return action(source, *target, **more)

        return call

    monkeypatch.setattr(destination, "_WAITS", (0, 0))
    for name in ("rename", "replace", "rmdir"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return lambda test: rule.__setitem__(0, test)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_every_rename_is_tried_again(toy_fit, small_result, tmp_path, refuse, name):
    tries = Counter()
    hs.save(small_result, tmp_path / name)
    refuse(lambda source, target: target.name and (tries.update([source]) or tries[source] < 3))
    hs.save(small_result.assign_attrs(title="new"), tmp_path / name, overwrite=True)
    assert hs.open(tmp_path / name).title == "new"
    assert "tac" in hs.project(toy_fit, out=tmp_path / name, overwrite=True, **SIZE)
    assert os.listdir(tmp_path) == [name]  # noqa: PTH208


@pytest.mark.parametrize(("name", "side"), [("a.zarr", 0), ("a.zarr", 1), ("a.nc", 1)])
def test_a_refusal_keeps_the_old_result_and_the_new(
    toy_fit, small_result, tmp_path, refuse, name, side
):
    hs.save(small_result, path := tmp_path / name)
    refuse(lambda *both: both[side] == path)
    with pytest.raises(hs.InputError, match="could not be put in place") as error:
        hs.save(small_result.assign_attrs(title="new"), path, overwrite=True)
    assert hs.open(re.search("whole, at (.*): copy", str(error.value))[1]).title == "new"
    with pytest.raises(hs.InputError, match=re.escape(name)):
        hs.project(toy_fit, out=path, overwrite=True, **SIZE)
    refuse(None)
    xr.testing.assert_identical(hs.open(path), small_result)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_projection_that_was_refused_its_place_redoes_nothing(toy_fit, tmp_path, refuse, name):
    refuse(lambda source, target: target == tmp_path / name)
    with pytest.raises(hs.InputError, match="could not be put in place"):
        hs.project(toy_fit, out=tmp_path / name, **SIZE)
    refuse(None)
    totals = []
    runs = hs.project(
        toy_fit, out=tmp_path / name, progress=lambda *at: totals.append(at[2]), **SIZE
    )
    assert totals == [0] and [path.name for path in tmp_path.iterdir()] == [name]
    xr.testing.assert_identical(runs.compute(), hs.project(toy_fit, **SIZE))


def test_what_cannot_be_deleted_does_not_stop_a_result(toy_fit, tmp_path, refuse):
    refuse(lambda source, target: not target.name)
    for seed, name in enumerate(["a.zarr", "a.zarr", "a.nc", "a.nc"]):
        runs = hs.project(toy_fit, out=tmp_path / name, overwrite=True, seed=seed, **SIZE)
        xr.testing.assert_identical(runs.compute(), hs.project(toy_fit, seed=seed, **SIZE))


def test_a_checkpoint_outlasts_a_refusal_and_notices_damage(tmp_path, refuse):
    record = Checkpoint(path := tmp_path / "search.json", [1])
    record.recall("nll", np.zeros(1), lambda: np.array([1.25]))
    refuse(lambda source, target: target == path)
    with pytest.warns(hs.ResultWarning, match="The fit goes on"):
        assert record.recall("nll", np.ones(1), lambda: np.array([2.5])) == 2.5
    refuse(None)
    assert Checkpoint(path, [1]).recall("nll", np.zeros(1), None) == 1.25
    whole = path.read_text()
    for text in (whole[:-5], "", whole.replace("1.25", "1.35")):
        path.write_text(text)
        with pytest.raises(hs.InputError, match="damaged"):
            Checkpoint(path, [1])
