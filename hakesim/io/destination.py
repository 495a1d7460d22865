"""Writing a result so that it appears whole or not at all."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from os import PathLike
from pathlib import Path

from hakesim.errors import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as on some network file systems


def local_path(target: str | PathLike[str]) -> Path | None:
    """The path, unless it is the URL of another file system."""
    text = os.fspath(target).removeprefix("file://")
    return None if "://" in text else Path(text).expanduser()


def check_destination(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot be written, or that holds something which must be kept."""
    recover(path)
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
    path = path.resolve()
    scratch = _beside(path, "partial")
    with nullcontext() if is_locked else locked(path):
        shutil.rmtree(scratch, ignore_errors=True)  # that of a run which was killed
        scratch.mkdir()
        try:
            yield scratch / "new"
            check_destination(path, overwrite, is_ours)
            if path.is_dir():
                path.rename(scratch / "old")
            (scratch / "new").replace(path)
        finally:
            _put_back(path)
            shutil.rmtree(scratch, ignore_errors=True)


def recover(path: Path) -> None:
    """Put back a store whose replacement was killed between its two renames."""
    if (_beside(path, "partial") / "old").exists() and not path.exists():
        with locked(path):
            _put_back(path.resolve())


def _put_back(path: Path) -> None:
    if (old := _beside(path, "partial") / "old").exists() and not path.exists():
        old.rename(path)


def _beside(path: Path, ending: str) -> Path:
    path = path.resolve()
    return path.parent / f".{path.name}.{ending}"


def check_new_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already holds something. Choose a new or empty folder.")


def write_new_folder(folder: Path, texts: dict[str, str]) -> list[str]:
    check_new_folder(folder)
    # A folder that exists may be the current one, so it is filled and not replaced.
    with nullcontext(folder) if folder.exists() else staged(folder, False, lambda _: False) as new:
        new.mkdir(exist_ok=True)
        for name, text in texts.items():
            (new / name).write_text(text, encoding="utf-8")
    return list(texts)
