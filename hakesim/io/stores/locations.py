"""Paths and URLs: which is which, and the file system behind each."""

import os
import re
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

import fsspec

from hakesim.errors import InputError

Location = str | PathLike[str]
_LOCAL = re.compile(r"(?i)(?:file|local)://(?:localhost(?=/))?(.*)")
_URL = re.compile(r"(\w+::)+.*/|[A-Za-z][\w+.-]+://")
_CACHES = re.compile(r"^((simplecache|filecache|blockcache|cached)::)+")


def as_text(target: Location) -> str:
    """The path or URL as it was written: `Path` turns a URL's two slashes into one."""
    if not isinstance(target, str | PathLike):
        raise InputError(f"Expected a path or URL, but got a {type(target).__name__}.")
    text = os.fspath(target)
    start = re.match(r"([A-Za-z][\w+.:-]+:)[/\\](?![/\\])", text)
    if not start or os.path.lexists(start[1]):
        return text
    return re.sub(r"(\w):/(?!/)", r"\1://", text.replace("\\", "/")).replace("file://", "file:///")


def local_path(target: Location) -> Path | None:
    """The path, unless it is the URL of another file system."""
    text = as_text(target)
    if local := _LOCAL.fullmatch(text):
        return Path(local[1] if os.path.lexists(local[1]) else url2pathname(local[1])).expanduser()
    return None if _URL.match(text) else Path(text).expanduser()


def require_local(target: Location) -> Path:
    if (path := local_path(target)) is None:
        raise InputError(
            f"{as_text(target)}: is a URL, and only `project` writes to one. Give a local path."
        )
    return path


def file_system(target: Location) -> tuple[Any, str]:
    """The fsspec file system of a path or URL, and the place within it."""
    if (path := local_path(target)) is not None:
        return fsspec.filesystem("file"), path.absolute().as_posix()
    try:
        files, root = fsspec.url_to_fs(as_text(target), use_listings_cache=False)
    except Exception as error:  # each file system has errors of its own
        remedy = "Install its fsspec package" if isinstance(error, ImportError) else "Check the URL"
        raise InputError(
            f"{as_text(target)}: cannot be reached ({error}). {remedy}, or give a local path."
        ) from None
    return files, root.rstrip("/")


def writable_url(target: Location) -> str:
    """A URL that workers can write to. A cache in front of it would hide their work."""
    url = _CACHES.sub("", as_text(target))
    if local_path(url) is None and (
        "::" in url.partition("/")[0]
        or re.search(r"::\w+://|::/|\?|^https?:", url)
        or not file_system(url)[1]
    ):
        raise InputError(
            f"{url}: cannot take a store. Give a local path, or the plain URL of a folder in a "
            "file system that can be written, such as s3://bucket/runs.zarr."
        )
    return url.rstrip("/")
