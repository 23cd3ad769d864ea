"""From a file's bytes to its text, whichever editor saved it."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import InputError

UNDECODED = re.compile("[\ud800-\udfff]")
"""Matches what `read_text` leaves in place of bytes that are not UTF-8."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def located(where: str | None) -> Iterator[None]:
    """Put the file or key in front of an InputError's message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, not {type(path).__name__}")
    return Path(path)


def read_text(path: Path, max_bytes: int) -> str:
    """The text with plain line ends. Bytes of an unknown code page are kept, since they are harmless in a comment."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"the file is larger than the limit of {max_bytes // 2**20} MiB")
    text = _decoded(data).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file")
    if not text.strip():
        raise InputError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 with no mark: the first character is ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"the file starts like {encoding} text, but is cut short or damaged") from None
