"""A progress bar for long jobs, on a terminal and in a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_inside_a_job: ContextVar[bool] = ContextVar("inside_a_job", default=False)
_count_a_pass: ContextVar[Callable[[int], None] | None] = ContextVar("count_a_pass", default=None)


class _Bar(Protocol):
    def draw(self, done: int) -> None: ...

    def close(self) -> None: ...


class _TerminalBar:
    def __init__(self, label: str, total: int | None) -> None:
        from rich import console, progress

        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(text_format_no_percentage="pass {task.completed:.0f}"),
            progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._display.add_task(label, total=total)
        self._display.start()

    def draw(self, done: int) -> None:
        self._display.update(self._task, completed=done, refresh=True)

    def close(self) -> None:
        self._display.stop()


class _NotebookBar:
    """Plain HTML, because Rich's bar needs ipywidgets in a notebook."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label, self._total = html.escape(label), total
        self._handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def draw(self, done: int) -> None:
        text, extent = f"pass {done}", ""
        if self._total:
            text, extent = f"{done / self._total:.0%}", f' value="{done}" max="{self._total}"'
        bar = f"{self._label} <progress{extent}></progress> {text}"
        self._handle.update({"text/html": bar, "text/plain": text}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


def _bar_for_this_screen() -> Callable[[str, int | None], _Bar] | None:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar
    return _TerminalBar if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def progress_bar(label: str, total: int | None, enabled: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done. A `total` of None is not known.

    The bar appears once the job has run for half a second, and is erased at the end. Nothing is written to a pipe
    or a file, nor for a job inside another job.
    """
    make_bar = _bar_for_this_screen() if enabled and total != 0 and not _inside_a_job.get() else None
    bar: _Bar | None = None
    done, next_draw = 0, time.monotonic() + _QUIET_SECONDS

    def advance(amount: int = 1) -> None:
        nonlocal bar, done, next_draw
        done += amount
        if make_bar is not None and time.monotonic() >= next_draw:
            bar = bar or make_bar(label, total)
            bar.draw(done)
            next_draw = time.monotonic() + _REDRAW_SECONDS

    outer = _inside_a_job.set(True)
    try:
        yield advance
    finally:
        _inside_a_job.reset(outer)
        if bar is not None:
            bar.close()


@contextmanager
def working(label: str, enabled: bool = True) -> Iterator[None]:
    """A bar of unknown length, which code at any depth advances by `pulse`."""
    with progress_bar(label, None, enabled) as advance:
        outer = _count_a_pass.set(_count_a_pass.get() or advance)
        try:
            yield
        finally:
            _count_a_pass.reset(outer)


def pulse() -> None:
    if advance := _count_a_pass.get():
        advance(1)
