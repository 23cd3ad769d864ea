"""The resume file: the records of a sweep, appended as they finish, so that a killed run loses none.

It is a line of JSON that names the sweep, then entries. Each is its length and checksum, a line of JSON, and the raw
bytes of its arrays. An entry that was cut short or damaged is dropped, with all that follows it, and solved again.
"""

import contextlib
import json
import math
import os
import struct
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from .._errors import InputError
from .._sweep.records import Records

_FORMAT, _VERSION = "vblast-opt resume", 1
_FRAME = struct.Struct("<QI")


class Journal:
    """A context manager. The file stays if the block fails with points kept, and goes otherwise."""

    def __init__(self, path: Path, fingerprints: Sequence[str], restart: bool) -> None:
        """The first of the `fingerprints` names this sweep. Earlier releases gave it the others."""
        self.path = path
        self.points = 0
        self._headers = [{"format": _FORMAT, "version": _VERSION, "sweep": each} for each in fingerprints]
        self._restart = restart
        self._earlier: list[tuple[int, int]] = []  # each entry's problem, and where it starts

    def __enter__(self) -> Self:
        try:
            self._file: BinaryIO = self.path.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        try:
            self._lock()
            self._take_over()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        if failure is None or not self.points:
            self.path.unlink(missing_ok=True)

    def records(self, problem: int) -> Iterator[Records]:
        """Those that an earlier run finished."""
        for owner, start in self._earlier:
            if owner == problem:
                self._file.seek(start)
                yield _decoded(self._next_entry())

    def keep(self, problem: int, records: Records) -> None:
        entry = _encoded(problem, records)
        self._append(_FRAME.pack(len(entry), zlib.crc32(entry)) + entry)
        self.points += len(records.index)

    def _append(self, data: bytes) -> None:
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing {self.path}: wait for it, or use another output") from None
            except OSError:
                pass  # a file system without locks

    def _take_over(self) -> None:
        """Keep the sound entries of an earlier run of this sweep, and cut the file after them."""
        self._file.seek(0)
        line, end = self._file.readline(4096), 0
        header = _json_or_none(line)
        if line and not (isinstance(header, dict) and header.get("format") == _FORMAT):
            raise InputError(f"{self.path} is in the way, and is not a resume file: move it, or use another output")
        if line and not self._restart:
            if header not in self._headers:
                raise InputError(
                    f"{self.path} holds the finished points of a sweep with other problems, axes or options, or from"
                    " another version. Run that command again to finish it, or add --restart to discard them."
                )
            end = self._file.tell()
            while entry := self._next_entry():
                description = json.loads(entry[: entry.index(b"\n")])
                self._earlier.append((description["problem"], end))
                self.points += description["points"]
                end = self._file.tell()
        self._file.truncate(end)
        self._file.seek(end)
        if not end:
            self._append(json.dumps(self._headers[0]).encode() + b"\n")

    def _next_entry(self) -> bytes:
        """Empty at the end of the file, or of its sound part."""
        frame = self._file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return b""
        length, checksum = _FRAME.unpack(frame)
        entry = self._file.read(min(length, os.fstat(self._file.fileno()).st_size))
        return entry if len(entry) == length and zlib.crc32(entry) == checksum else b""


def _json_or_none(line: bytes) -> Any:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(line)


def _encoded(problem: int, records: Records) -> bytes:
    description = {name: getattr(records, name) for name in ("engine", "labels", "note", "units", "cautions")}
    description |= {"problem": problem, "points": len(records.index)}
    description["shapes"] = {name: values.shape for name, values in records.values.items()}
    arrays = (records.index, records.status, *records.values.values())
    return b"".join([json.dumps(description).encode(), b"\n", *(np.asarray(a, "<f8").tobytes() for a in arrays)])


def _decoded(entry: bytes) -> Records:
    line, _, data = entry.partition(b"\n")
    description = json.loads(line)
    shapes = description["shapes"]
    sizes = [description["points"]] * 2 + [math.prod(shape) for shape in shapes.values()]
    index, status, *flat = np.split(np.frombuffer(data, "<f8"), np.cumsum(sizes)[:-1])
    return Records(
        index.astype(np.int64),
        status.astype(np.int8),
        description["engine"],
        {name: values.reshape(shape) for (name, shape), values in zip(shapes.items(), flat, strict=True)},
        {name: tuple(labels) for name, labels in description["labels"].items()},
        description["note"],
        description["units"],
        {key: (severity, text) for key, (severity, text) in description["cautions"].items()},
    )
