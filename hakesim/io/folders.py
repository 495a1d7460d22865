"""Where the shipped scenarios and data are, and where compiled code is kept."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


def shipped_folder(name: str) -> Path:
    """`scenarios`, `data` or `examples`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "_shipped" / name
    return inside if inside.is_dir() else package.parent / name


def benguela_file(name: str) -> Path:
    """The bathymetry or the coastline."""
    return shipped_folder("data") / "benguela" / name


def cache_folder() -> Path | None:
    """$HAKESIM_CACHE, or else the user's cache folder. None if that is empty or not writable."""
    named = os.environ.get("HAKESIM_CACHE")
    if named == "":
        return None
    folder = Path(named).expanduser() if named else user_cache_path("hakesim")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
