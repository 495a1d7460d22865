"""A file of the evaluations made so far. A search that replays them goes on where it stopped."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import numpy as np

from hakesim.errors import InputError, ResultWarning
from hakesim.io.stores.destination import RenameError, staged
from hakesim.io.stores.locations import require_local

_SIGNATURE = "hakesim GeoPop checkpoint"


class Checkpoint:
    """With no path it remembers in memory alone. `inputs` are all that the evaluations rest on."""

    def __init__(self, path: Path | None, inputs: Iterable[object]) -> None:
        digest = hashlib.sha256(version("hakesim").encode())
        for each in inputs:
            digest.update(np.ascontiguousarray(each, dtype=float).tobytes())
        path = None if path is None else require_local(path)
        self._path, self._fingerprint = path, digest.hexdigest()
        self._known: dict[str, list] = {}
        self._has_warned = False
        if path is not None and path.exists():
            stored = _read(path)
            if stored is None:
                raise InputError(
                    f"{path}: is not a GeoPop checkpoint, or is a damaged one. Choose another "
                    "path, or delete it to start again."
                )
            if stored["fingerprint"] != self._fingerprint:
                raise InputError(
                    f"{path}: is the checkpoint of a fit with other hauls or settings, or by "
                    "another version. Restore those, or delete it to start again."
                )
            self._known = stored["evaluations"]
        self._write()

    def recall(self, kind: str, point: np.ndarray, compute: Callable[[], np.ndarray]) -> np.ndarray:
        key = f"{kind} at " + " ".join(f"{value:.9f}" for value in point)
        if key not in self._known:
            self._known[key] = compute().tolist()
            self._write()
        return np.array(self._known[key])

    def _write(self) -> None:
        if self._path is None:
            return
        content = {"kind": _SIGNATURE, "fingerprint": self._fingerprint}
        checked = {"checksum": _digest(self._known), "evaluations": self._known}
        try:
            with staged(self._path, True, lambda path: _read(path) is not None) as scratch:
                scratch.write_text(json.dumps(content | checked))
        except RenameError as error:  # the fit is worth more than its checkpoint
            if not self._has_warned:
                warnings.warn(f"The fit goes on, but {error}", ResultWarning, stacklevel=2)
            self._has_warned = True


def _digest(evaluations: dict[str, list]) -> str:
    return hashlib.sha256(json.dumps(evaluations).encode()).hexdigest()


def _read(path: Path) -> dict | None:
    """None unless it is a whole checkpoint. Older ones have no checksum."""
    try:
        stored = json.loads(path.read_text())
        digest = _digest(dict(stored["evaluations"]))
        is_whole = "fingerprint" in stored and stored.get("checksum", digest) == digest
        return stored if stored["kind"] == _SIGNATURE and is_whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
