"""Text files as editors and spreadsheets save them."""

import codecs
import re
import warnings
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
_STRAY_BYTE, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile(r"[^\x00-\x7f]")
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}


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
    """The file's text with plain newlines, from UTF-8, 16 or 32, or else Windows-1252."""
    return decode(read_bytes(path, limit), str(path))


def decode(raw: bytes, source: str) -> str:
    """Text that is not Unicode does not say what it is, so its reading comes with a warning."""
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if not marked and raw[:2].count(0) == 1:
        marked = ["utf-16-le" if raw[0] else "utf-16-be"]
    try:
        text = raw.decode(marked[0]) if marked else raw.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{source}: is not text in a known encoding. Save it as UTF-8.")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return _as_western(text, source) if _STRAY_BYTE.search(text) else text


def _as_western(text: str, source: str) -> str:
    """Bytes that are not UTF-8 as Windows-1252, keeping the UTF-8 of a file that mixes the two."""
    first = next(_STRAY_BYTE.finditer(text)).start()
    line = text.count("\n", 0, first)
    lines = [
        each.encode("utf-8", "surrogateescape").decode("ascii", "surrogateescape")
        if len(_STRAY_BYTE.findall(each)) > len(_NOT_ASCII.findall(each)) / 2
        else each
        for each in text.split("\n")
    ]
    column = first - text.rfind("\n", 0, first)
    sample = lines[line][max(column - 20, 0) : column + 20].translate(_WESTERN)
    warnings.warn(
        f"{source}: is not UTF-8, so Windows-1252 is assumed, in which line {line + 1} has "
        f"'{sample}'. If that is not what was typed, save the file as UTF-8.",
        UserWarning,
        stacklevel=4,
    )
    return "\n".join(lines).translate(_WESTERN)


def check_archive(content: BinaryIO, source: Path) -> None:
    """Refuse a zip file that would unpack to too much. No member is read past its stated size."""
    with zipfile.ZipFile(content) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.within(source, size, limits.UNPACKED_BYTES, "bytes unpacked", "Split the file.")
