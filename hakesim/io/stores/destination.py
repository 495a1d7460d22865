"""Writing a result so that it appears whole or not at all."""

import errno
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from hakesim.errors import InputError
from hakesim.io.stores.locations import require_local

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as on some network file systems
# Windows refuses to move or delete what a virus scanner, an indexer or a viewer has open.
_WAITS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5)  # seconds
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ENOTEMPTY)


class RenameError(InputError, PermissionError):
    """Finished work could not be put in place. It is kept, and the message says where."""


def check_destination(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot be written, or that holds something which must be kept."""
    recover(path := require_local(path))
    if path.exists():
        if not is_ours(path):
            raise InputError(
                f"{path}: exists and is not a hakesim result, so it is never replaced. "
                "Choose another path."
            )
        if not overwrite:
            raise InputError(
                f"{path}: already exists. Choose another path, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write in {folder} ({error.strerror}). Choose another path."
        ) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs from writing `path`. The system lets go if the process dies."""
    marker = _beside(path, "lock")
    marker.parent.mkdir(parents=True, exist_ok=True)
    with marker.open("a") as file:
        try:
            _lock(file.fileno())
            is_held = os.path.samestat(os.fstat(file.fileno()), marker.stat())
        except OSError as error:
            is_held = error.errno in _NO_LOCKS
        if not is_held:
            raise InputError(f"{path}: another run is writing it. Wait, or choose another path.")
        try:
            yield
        finally:
            if sys.platform == "win32":  # which cannot delete an open file
                file.close()
            with suppress(OSError):
                marker.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def staged(
    path: Path, overwrite: bool, is_ours: Callable[[Path], bool], is_locked: bool = False
) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place if the block succeeds."""
    check_destination(path, overwrite, is_ours)
    path = require_local(path).resolve()
    scratch = _beside(path, "partial")
    with nullcontext() if is_locked else locked(path):
        scratch.mkdir(exist_ok=True)
        # What an earlier attempt left here stays until this one has succeeded.
        new = Path(tempfile.mkdtemp(dir=scratch), path.name)
        try:
            yield new
            check_destination(path, overwrite, is_ours)
            put_in_place(new, path, f"The new one is whole, at {new}: copy it from there.")
        except RenameError:
            raise
        except BaseException:
            remove(new.parent)
            with suppress(OSError):
                scratch.rmdir()
            raise


def put_in_place(new: Path, path: Path, remedy: str) -> None:
    """Replace `path`, whose lock is held. If that is refused, both the new and the old are kept."""
    scratch = _beside(path, "partial")
    old = scratch / "old"
    try:
        if path.is_dir():
            discard(old, path)
            scratch.mkdir(exist_ok=True)
            _retried(lambda: path.rename(old))
        _retried(lambda: new.replace(path))
    except OSError as error:
        raise RenameError(
            f"{path}: could not be put in place ({error.strerror or error}). Close any program "
            f"that has it open. {remedy}"
        ) from None
    finally:
        with suppress(RenameError):  # `recover` tries again
            _put_back(path)
    discard(old, path)
    if not old.exists():
        remove(scratch)


def recover(path: Path) -> None:
    """Put back a store whose replacement was stopped between its two renames."""
    if (_beside(path, "partial") / "old").exists() and not path.exists():
        with locked(path):
            _put_back(path.resolve())


def remove(folder: Path) -> None:
    """Delete what is no longer needed. If that is refused it stays, and does no harm."""
    with suppress(OSError):
        _retried(lambda: shutil.rmtree(folder))


def discard(folder: Path, path: Path) -> None:
    """Delete a store that `path` has replaced. Moved first, it is never found half deleted."""
    if folder.exists():
        with suppress(OSError):
            (scratch := _beside(path, "partial")).mkdir(exist_ok=True)
            target = Path(tempfile.mkdtemp(dir=scratch), "discarded")
            _retried(lambda: folder.rename(target))
            remove(target.parent)
            scratch.rmdir()


def _put_back(path: Path) -> None:
    if (old := _beside(path, "partial") / "old").exists() and not path.exists():
        try:
            _retried(lambda: old.rename(path))
        except OSError as error:
            raise RenameError(
                f"{path}: was set aside as {old}, and cannot be put back ({error.strerror}). "
                "Close any program that has it open, and try again."
            ) from None


def _retried(action: Callable[[], object]) -> None:
    for wait in (*_WAITS, None):
        try:
            action()
            return
        except OSError as error:
            if wait is None or not (isinstance(error, PermissionError) or error.errno in _IN_USE):
                raise
            time.sleep(wait)


def _beside(path: Path, ending: str) -> Path:
    path = path.resolve()
    return path.parent / f".{path.name}.{ending}"


def check_new_folder(folder: Path) -> None:
    folder = require_local(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already holds something. Choose a new or empty folder.")


def write_new_folder(folder: Path, texts: dict[str, str]) -> list[str]:
    check_new_folder(folder := require_local(folder))
    # A folder that exists may be the current one, so it is filled and not replaced.
    with nullcontext(folder) if folder.exists() else staged(folder, False, lambda _: False) as new:
        new.mkdir(exist_ok=True)
        for name, text in texts.items():
            (new / name).write_text(text, encoding="utf-8")
    return list(texts)
