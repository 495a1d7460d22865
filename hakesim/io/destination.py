"""Writing a result so that it appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hakesim.errors import InputError


def check_destination(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot be written, or that holds something which must be kept."""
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
def staged(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place if the block succeeds."""
    check_destination(path, overwrite, is_ours)
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.partial-", dir=path.parent))
    new, old = scratch / "new", scratch / "old"
    try:
        yield new
        check_destination(path, overwrite, is_ours)
        if path.is_dir():
            path.rename(old)
        new.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
