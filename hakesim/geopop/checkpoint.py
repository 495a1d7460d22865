"""A file of the evaluations made so far. A search that replays them goes on where it stopped."""

import hashlib
import json
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import numpy as np

from hakesim.errors import InputError
from hakesim.io.destination import staged

_SIGNATURE = "hakesim GeoPop checkpoint"


class Checkpoint:
    """With no path it remembers in memory alone. `inputs` are all that the evaluations rest on."""

    def __init__(self, path: Path | None, inputs: Iterable[object]) -> None:
        digest = hashlib.sha256(version("hakesim").encode())
        for each in inputs:
            digest.update(np.ascontiguousarray(each, dtype=float).tobytes())
        self._path, self._fingerprint = path, digest.hexdigest()
        self._known: dict[str, list] = {}
        if path is not None and path.exists():
            stored = _read(path)
            if stored is None:
                raise InputError(f"{path}: is not a GeoPop checkpoint. Choose another path.")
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
        if self._path is not None:
            content = {"kind": _SIGNATURE, "fingerprint": self._fingerprint}
            with staged(self._path, True, lambda path: _read(path) is not None) as scratch:
                scratch.write_text(json.dumps(content | {"evaluations": self._known}))


def _read(path: Path) -> dict | None:
    try:
        stored = json.loads(path.read_text())
        return stored if stored["kind"] == _SIGNATURE else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
