"""A URL works, or is refused before anything is written."""

import shutil
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import hakesim as hs
from hakesim.io.stores.growing_store import GrowingStore
from hakesim.surveys.geopop.checkpoint import Checkpoint

SIZE = {"replicates": 4, "chunk_size": 2, "years": 2}


class ReadOnly(MemoryFileSystem):
    protocol = "readonly"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("readonly://"))

    def pipe_file(self, *_, **__):
        raise PermissionError("read-only")


class NotInstalled(MemoryFileSystem):
    def __init__(self, **_):
        raise ImportError("Install cloudfs to use this")


fsspec.register_implementation("readonly", ReadOnly, clobber=True)
fsspec.register_implementation("notinstalled", NotInstalled, clobber=True)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("url", ["memory://urls/a.zarr/", "simplecache::memory://urls/b.zarr"])
def test_a_projection_streams_to_a_url_and_damage_there_is_noticed(toy_fit, url):
    expected = hs.project(toy_fit, **SIZE)
    xr.testing.assert_identical(hs.project(toy_fit, out=url, **SIZE).compute(), expected)
    for same in (url, Path(url), url.replace("memory", "readonly")):
        xr.testing.assert_identical(hs.open(same).tac.compute(), expected.tac)
    fsspec.filesystem("memory").rm(f"{url.partition('://')[2].rstrip('/')}/tac/0.0.1.0")
    with pytest.raises(hs.InputError, match="is damaged"):
        hs.open(url)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["a b.zarr", "a b.nc"])
def test_a_file_url_is_its_path(toy_fit, tmp_path, name):
    hs.save(toy_fit, url := (tmp_path / name).as_uri())
    for same in (name, url, Path(url), url.replace("file://", "file://localhost")):
        assert hs.open(same).identical(toy_fit)
    assert "tac" in hs.project(toy_fit, out=url, overwrite=True, **SIZE)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_store_is_read_inside_an_archive(toy_fit, tmp_path):
    hs.save(toy_fit, "fit.zarr")
    archive = shutil.make_archive("results", "zip", ".", "fit.zarr")
    assert hs.open(f"zip://fit.zarr::file://{tmp_path / archive}").identical(toy_fit)


@pytest.mark.parametrize(
    "url",
    [
        "nonsense://a/b.zarr",
        "notinstalled://a/b.zarr",
        "readonly://a/b.zarr",
        "zip://b.zarr::memory://absent.zip",
        "memory://a/b.nc",
        "memory://",
    ],
)
def test_other_urls_are_refused_by_name(toy_fit, url):
    for use in (hs.open, lambda out: hs.project(toy_fit, out=out, **SIZE)):
        with pytest.raises(hs.InputError, match=f"^{url.rstrip('/')}"):
            use(url)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("url", ["memory://a/b", "nonsense://a/b", "simplecache::memory://a/b"])
def test_what_needs_a_local_path_says_so(toy_fit, url):
    for write in (
        lambda: hs.save(toy_fit, url),
        lambda: hs.write_report(url, toy_fit),
        lambda: hs.load_scenario(toy_fit).write(url),
        lambda: Checkpoint(Path(url), []),
    ):
        with pytest.raises(hs.InputError, match=f"^{url}: is a URL"):
            write()
    assert not list(Path().iterdir())


def test_a_store_at_a_url(toy_fit):
    url = "memory://hakesim-tests/runs.zarr"
    hs.project(toy_fit, out=url, seed=2)
    with pytest.raises(hs.InputError, match="already exists"):
        hs.project(toy_fit, out=url)
    stored = hs.project(toy_fit, out=url, overwrite=True, chunk_size=3)
    xr.testing.assert_identical(stored.compute(), hs.project(toy_fit))


def test_replacing_a_store_at_a_url_ends_after_an_interruption(toy_fit, monkeypatch):
    url = "memory://hakesim-tests/replaced.zarr"
    hs.project(toy_fit, out=url, seed=2)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(GrowingStore, "describe", lambda *_: 1 / 0)
        hs.project(toy_fit, out=url, overwrite=True)
    stored = hs.project(toy_fit, out=url, overwrite=True)
    xr.testing.assert_identical(stored.compute(), hs.project(toy_fit))
