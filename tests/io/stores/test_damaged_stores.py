"""A store with a part missing, cut or overwritten gives an error, and never other numbers."""

import json
import shutil
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hakesim as hs

DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "altered": lambda path: path.write_bytes(path.read_bytes()[:-2] + b"\x55\x3f"),
}
SIZE = {"replicates": 6, "chunk_size": 2, "years": 3, "workers": 1}


def fails_early(seen):
    return xr.where(seen.replicate < 2, np.nan, 5.0)


@pytest.fixture(scope="module")
def stores(toy_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    procedures = {"steady": hs.constant_catch(12), "none": hs.no_fishing(), "bad": fails_early}
    with pytest.warns(hs.ResultWarning, match="2 replicate"):
        runs = hs.project(
            toy_fit, procedures, out=folder / "streamed.zarr", keep_numbers=True, **SIZE
        )
    hs.save(runs, folder / "saved.zarr")
    hs.save(runs, folder / "saved.nc")
    return folder, runs.compute()


def copy_of(stores, name, folder):
    copy = shutil.copytree if name.endswith("zarr") else shutil.copy
    return copy(stores[0] / name, folder / name)


def drop_checksums(path):
    content = json.loads((path / ".zmetadata").read_text())
    del content["hakesim_checksums"]
    (path / ".zmetadata").write_text(json.dumps(content))


@pytest.mark.parametrize("name", ["streamed.zarr", "saved.zarr", "saved.nc"])
def test_a_whole_store_is_lazy_and_plain_xarray_opens_it(stores, name):
    folder, runs = stores
    with hs.open(folder / name) as stored, xr.open_dataset(folder / name) as plain:
        assert stored.tac.chunks and not stored.inputs.chunks
        xr.testing.assert_identical(stored.tac[0, 1, 3:5].compute(), runs.tac[0, 1, 3:5])
        xr.testing.assert_identical(plain.compute(), runs)


@pytest.mark.parametrize("name", ["saved.zarr", "saved.nc"])
def test_a_copy_that_was_edited_with_xarray_opens(stores, tmp_path, name):
    with xr.open_dataset(stores[0] / name) as plain:
        edited = (
            plain.isel(replicate=slice(3))
            .assign(tac=lambda runs: runs.tac * 2)
            .drop_encoding()
            .load()
        )
    edited.to_netcdf(tmp_path / name) if name.endswith("nc") else edited.to_zarr(
        tmp_path / name, zarr_format=2
    )
    xr.testing.assert_equal(hs.open(tmp_path / name).tac, 2 * stores[1].tac[:, :, :3])


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize("name", ["streamed.zarr", "saved.zarr"])
def test_damaged_chunks_are_refused(stores, tmp_path, name, has_checksums):
    path = copy_of(stores, name, tmp_path)
    if not has_checksums:
        drop_checksums(path)
        xr.testing.assert_identical(hs.open(path).tac.compute(), stores[1].tac)
    keys = ["spawning_biomass/0.0.1.0.0", "failed/0.2.0", "year/0", "procedure/0", "inputs/0.0"]
    ways = [how for how in DAMAGE if has_checksums or how != "altered"]
    for key, how in [*((keys[0], how) for how in ways), *zip(keys[1:], ways, strict=False)]:
        whole = (path / key).read_bytes()
        DAMAGE[how](path / key)
        with pytest.raises(hs.InputError, match=f"{name}: is damaged.*{key}"):
            hs.open(path)[key.partition("/")[0]].load()
        (path / key).write_bytes(whole)


@pytest.mark.parametrize("has_checksums", [True, False])
def test_damage_after_opening_is_refused_at_every_use(stores, tmp_path, has_checksums):
    path = copy_of(stores, "streamed.zarr", tmp_path)
    if not has_checksums:
        drop_checksums(path)
    runs = hs.open(path)
    for key in ("spawning_biomass/0.0.1.0.0", "numbers/0.0.1.0.0.0.0.0"):
        (path / key).unlink()
    for use in (
        hs.performance,
        lambda r: hs.state(r).compute(),
        lambda r: hs.save(r, tmp_path / "a.nc"),
    ):
        with pytest.raises(hs.InputError, match=r"streamed\.zarr: is damaged"):
            use(runs)
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_metadata_is_refused_and_can_be_overwritten(stores, tmp_path):
    path = copy_of(stores, "saved.zarr", tmp_path)
    text = (metadata := path / ".zmetadata").read_text()
    for changed in (
        text[:200],
        "",
        "[]",
        text.replace('"limit_fraction": 0.', '"limit_fraction": 1.'),
    ):
        metadata.write_text(changed)
        with pytest.raises(hs.InputError, match=r"saved\.zarr: is damaged"):
            hs.open(path)
    metadata.unlink()
    for read in (hs.open, hs.load_scenario):
        with pytest.raises(hs.InputError, match=r"has no \.zmetadata"):
            read(path)
    hs.save(stores[1], path, overwrite=True)
    assert hs.open(path).equals(stores[1])


@given(
    share=st.floats(0, 0.99), how=st.sampled_from(["cut", "zeroed tail", "number", "text", "heap"])
)
def test_a_damaged_netcdf_file_is_refused(stores, tmp_path_factory, share, how):
    whole = (stores[0] / "saved.nc").read_bytes()
    at, heap = int(share * len(whole)), whole.index(b"GCOL") + 16
    number = stores[1].spawning_biomass.values[0, 0].flat[int(share * 18)].tobytes()
    content = {
        "cut": whole[:at],
        "zeroed tail": whole[:at].ljust(len(whole), b"\0"),
        "number": whole.replace(number, bytes(8)),
        "heap": whole[:heap] + bytes(64) + whole[heap + 64 :],
        "text": whole.replace(b"steady", b"stormy"),
    }[how]
    (path := tmp_path_factory.mktemp("damaged") / "runs.nc").write_bytes(content)
    with pytest.raises(hs.InputError, match=r"runs\.nc: is"), hs.open(path) as stored:
        stored.load()


def interrupted(fit, out):
    def stop(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        hs.project(fit, out=out, progress=stop, **SIZE)
    return out.with_name(f"{out.name}.unfinished")


@pytest.mark.parametrize("how", ["missing", "cut", "altered"])
def test_a_resume_refuses_a_damaged_chunk_and_then_redoes_it(toy_fit, tmp_path, how):
    DAMAGE[how](interrupted(toy_fit, out := tmp_path / "runs.zarr") / "spawning_biomass/0.0.1.0.0")
    with pytest.raises(hs.InputError, match=r"runs\.zarr\.unfinished: is damaged.*redo the 1 part"):
        hs.project(toy_fit, out=out, **SIZE)
    xr.testing.assert_identical(
        hs.project(toy_fit, out=out, **SIZE).compute(), hs.project(toy_fit, **SIZE)
    )


def test_a_resume_redoes_a_part_whose_note_is_damaged(toy_fit, tmp_path):
    note = interrupted(toy_fit, out := tmp_path / "runs.nc") / "progress/0-0.json"
    note.write_text(note.read_text().replace("[0,", "[1,", 1))
    xr.testing.assert_identical(
        hs.project(toy_fit, out=out, **SIZE).compute(), hs.project(toy_fit, **SIZE)
    )


def test_a_command_names_the_damaged_store(stores, tmp_path, monkeypatch, capsys):
    from hakesim.cli.main import main

    ((path := copy_of(stores, "saved.zarr", tmp_path)) / "tac/0.0.0.0").unlink()
    monkeypatch.setattr(
        sys, "argv", ["hakesim", "report", str(path), "--out", str(tmp_path / "r.html")]
    )
    with pytest.raises(SystemExit, match="2"), warnings.catch_warnings():
        main()
    assert "is damaged" in " ".join(capsys.readouterr().err.split())


def test_a_store_that_was_replaced_is_not_mixed_with_the_one_opened(stores, tmp_path):
    runs = hs.open(path := copy_of(stores, "saved.zarr", tmp_path))
    hs.save(runs.assign(tac=runs.tac * 2), path, overwrite=True)
    with pytest.raises(hs.InputError, match=r"replaced.*Open it again"):
        runs.tac.load()
    xr.testing.assert_equal(hs.open(path).tac, 2 * stores[1].tac)
