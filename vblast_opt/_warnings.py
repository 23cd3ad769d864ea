"""Warning the user. `warnings.catch_warnings` changes the whole process, so it is never used: threads would race."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from ._errors import VBlastWarning
from ._notes import Note

_PACKAGE = os.path.dirname(__file__) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package this is called."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), VBlastWarning, stacklevel=level)


def warn_of_trouble(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.is_trouble:
            warn(note)


def held_warnings() -> AbstractContextManager[list[str]]:
    """Gather this thread's messages to `warn` in a list, in place of showing them."""
    return gathered_in(_HELD)


@contextmanager
def gathered_in(variable: ContextVar[list[Any] | None]) -> Iterator[list[Any]]:
    """Give the variable a fresh list, for this thread and this block alone."""
    gathered: list[Any] = []
    token = variable.set(gathered)
    try:
        yield gathered
    finally:
        variable.reset(token)
