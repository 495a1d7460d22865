"""Where compiled code is kept between runs."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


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
