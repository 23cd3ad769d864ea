"""An array in a file, described but not yet read."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reader = Callable[[], NDArray[Any]]


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    """As the program that wrote the file shows it."""
    kind: str
    """What it holds, in a word or two."""
    read: Reader | None
    """None unless it holds numbers."""
    labels: tuple[str, ...] = ()
    """The file's own names for the axes."""
    from_matlab: bool = False
    cell_axes: int | None = None
    """How many of its first axes are the indices of cells, if it was found in one."""
    parts: tuple[str, ...] = ()
    """The variables that hold its real and its imaginary part, if those are stored apart."""

    @property
    def may_be_channel(self) -> bool:
        return self.read is not None and len(self.shape) >= 3

    @property
    def is_stack_of_vectors(self) -> bool:
        """As the users' positions and distances are, beside their channels."""
        return bool(self.cell_axes) and sum(length > 1 for length in self.shape[self.cell_axes :]) < 2

    def __str__(self) -> str:
        layout = ", ".join(filter(None, [" × ".join(map(str, self.shape)), self.kind]))
        return f"{self.name[:80]!r} ({layout})" if self.name else f"the array ({layout})"


def under(prefix: str, variables: Iterable[Variable]) -> list[Variable]:
    return [variable._replace(name=prefix + variable.name) for variable in variables]


def joined_parts(variables: Sequence[Variable]) -> list[Variable]:
    """A complex array H for each pair such as H_real and H_imag. NetCDF, for one, has no complex type."""
    by_name = {variable.name.lower(): variable for variable in variables}
    joined = []
    for real in variables:
        match = re.fullmatch(r"(.*?)([_./-]?)(real|re)", real.name, re.IGNORECASE)
        if not (match and real.read and real.may_be_channel) or match[1].lower() in by_name:
            continue
        stem, separator, ending = match.groups()
        imag = by_name.get((stem + separator + {"real": "imag", "re": "im"}[ending.lower()]).lower())
        if imag and imag.read and (imag.shape, imag.labels) == (real.shape, real.labels):
            read = partial(_complex, real.read, imag.read)
            joined.append(real._replace(name=stem, kind="complex", read=read, parts=(real.name, imag.name)))
    return joined


def _complex(read_real: Reader, read_imag: Reader) -> NDArray[Any]:
    return np.asarray(read_real() + np.complex64(1j) * read_imag())


def stacked(shape: tuple[int, ...], elements: Sequence[list[Variable]]) -> Iterator[Variable]:
    """What a MATLAB cell or struct array holds, given the contents of its elements in MATLAB's order, by columns.

    Arrays of one name and shape in all the elements become one, whose first axes are the cell's that are longer than 1.
    """
    index = tuple(length for length in shape if length != 1)
    by_name: dict[str, dict[int, Variable]] = {}
    for place, contents in enumerate(elements, 1):
        for variable in contents:
            by_name.setdefault(variable.name, {})[place] = variable
    for name, found in by_name.items():
        members = list(found.values())
        first = members[0]
        if len(members) == len(elements) and all(member.read and member.shape == first.shape for member in members):
            cell_axes = len(index) + (first.cell_axes or 0)
            yield first._replace(shape=index + first.shape, read=_stack_reader(index, members), cell_axes=cell_axes)
        elif any(member.read for member in members):
            yield Variable(name, index, "cells whose arrays differ in shape", None)
            for place, member in found.items():
                if member.may_be_channel:
                    yield member._replace(name=f"{{{place}}}{name}", cell_axes=member.cell_axes or 0)
        else:
            yield first._replace(shape=index or first.shape)


def _stack_reader(index: tuple[int, ...], members: list[Variable]) -> Reader:
    def read() -> NDArray[Any]:
        by_rows = np.arange(len(members)).reshape(index, order="F").ravel()
        readers = [members[place].read for place in by_rows]
        return np.stack([reader() for reader in readers if reader]).reshape(index + members[0].shape)

    return read
