"""Text files as editors and spreadsheets save them."""

import codecs
import zipfile
from pathlib import Path
from typing import BinaryIO

from hakesim import limits
from hakesim.errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        limits.within(path, path.stat().st_size, limit, "bytes", "Leave out what is not needed.")
        with path.open("rb") as file:  # a pipe has no size to check beforehand
            content = file.read() if path.is_file() else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    limits.within(path, len(content), limit, "bytes", "Leave out what is not needed.")
    return content


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """The file's text with plain newlines, from UTF-8, 16 or 32, or a Windows code page."""
    return decode(read_bytes(path, limit), str(path))


def decode(raw: bytes, source: str) -> str:
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if not marked and raw[:2].count(0) == 1:
        marked = ["utf-16-le" if raw[0] else "utf-16-be"]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{source}: is not text in a known encoding. Save it as UTF-8.")


def check_archive(content: BinaryIO, source: Path) -> None:
    """Refuse a zip file that would unpack to too much. No member is read past its stated size."""
    with zipfile.ZipFile(content) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.within(source, size, limits.UNPACKED_BYTES, "bytes unpacked", "Split the file.")
