"""Compiled code, made once in a process and kept in the user's cache folder.

It is found by the structure that it was made for, so a later process need not even trace it.
"""

import hashlib
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from hakesim.estimation.lanes.machine import host
from hakesim.io.folders import cache_folder

Code = TypeVar("Code")
_MOST_IN_MEMORY, _MOST_BYTES = 128, 2**30
_IN_MEMORY: dict[Any, Any] = {}
_LOCKS: dict[Any, threading.Lock] = {}


@cache
def _circumstances() -> str:
    """All else that the code depends on."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for folder in ("estimation", "population", "scenario", "mse/conditioning", "mse/assessed"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    libraries = [version(name) for name in ("jax", "jaxlib", "llvmlite", "numpy", "scipy")]
    machine = platform.platform(), sys.version, host()[1:], os.environ.get("XLA_FLAGS")
    return repr((digest.hexdigest(), libraries, machine))


def kept(
    function: Callable[..., Any],
    details: Any,
    make: Callable[[], Code],
    pack: Callable[[Code], Any] = lambda code: code,
    unpack: Callable[[Any], Code] = lambda packed: packed,
) -> Code:
    """What `make` gives for `function` and these `details`. Threads wait for the first to ask."""
    key = function, details
    with _LOCKS.setdefault(key, threading.Lock()):
        if (code := _IN_MEMORY.get(key, key)) is key:
            code = _from_disk(_path(function, details), make, pack, unpack)
            for old in list(_IN_MEMORY)[:-_MOST_IN_MEMORY]:
                _IN_MEMORY.pop(old, None)
            _IN_MEMORY[key] = code
    return code  # type: ignore[no-any-return]


def _path(function: Callable[..., Any], details: Any) -> Path | None:
    """Only the package's own functions are known by their names."""
    name, folder = f"{function.__module__}.{function.__qualname__}", cache_folder()
    if not folder or not name.startswith("hakesim.") or "<" in name:
        return None
    digest = hashlib.sha256(repr((name, details, _circumstances())).encode())
    return folder / "compiled" / digest.hexdigest()


def _from_disk(
    path: Path | None,
    make: Callable[[], Code],
    pack: Callable[[Code], Any],
    unpack: Callable[[Any], Code],
) -> Code:
    """A file that is missing, damaged or cannot be written only costs the time to compile."""
    if path is None:
        return make()
    with suppress(Exception):
        whole = path.read_bytes()
        if hashlib.sha256(content := whole[32:]).digest() == whole[:32]:
            code = unpack(pickle.loads(content))
            with suppress(OSError):
                path.touch()
            return code
    code = make()
    with suppress(Exception):
        content = pickle.dumps(pack(code))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_name(uuid.uuid4().hex)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
        _trim(path.parent)
    return code


def _trim(folder: Path) -> None:
    """Remove the files that were used longest ago."""
    files = sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda x: -x[0].st_mtime)
    total = 0
    for status, path in files:
        if (total := total + status.st_size) > _MOST_BYTES:
            path.unlink()
