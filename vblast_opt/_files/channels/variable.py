"""An array in a file, described but not yet read."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    """As the program that wrote the file shows it."""
    kind: str
    """What it holds, in a word or two."""
    read: Callable[[], NDArray[Any]] | None
    """None unless it holds numbers."""
    labels: tuple[str, ...] = ()
    """The file's own names for the axes."""
    from_matlab: bool = False

    def __str__(self) -> str:
        layout = ", ".join(filter(None, [" × ".join(map(str, self.shape)), self.kind]))
        return f"{self.name[:80]!r} ({layout})" if self.name else f"the array ({layout})"
