"""The flags that ask for plots and say how they look, shared by `solve` and `sweep`."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .. import _validation as validation
from .._errors import InputError
from .._plots.options import PlotOptions
from .flags import flag_parameters, option, set_signature

if TYPE_CHECKING:
    import xarray as xr

    from .._declaration.declaration import Declaration
    from .._results.result import Result
    from .._sweep.plan import Plan

Command = Callable[..., None]


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return option(flag, metavar, text, "Plots")


_Y_HELP = "What to plot: outage, throughput, power, rate, mcs, multipliers, ... Give it once, or once for each --plot."
_OVERLAY_HELP = "Draw the closed form, the uniform allocation and a simulation beside each optimum."
_FLAGS = {
    "plot": Annotated[list[Path] | None, _option("--plot", "FILE", "Draw a .pdf, .svg or .png. May be repeated.")],
    "y": Annotated[list[str] | None, _option("--y", "NAME", _Y_HELP)],
    "size": Annotated[str | None, _option("--size", "SIZE", "column (the default), page, slide, or inches as 4x3.")],
    "title": Annotated[str | None, _option("--title", "TEXT", "In place of the file's title; '' for none.")],
    "xlabel": Annotated[str | None, _option("--xlabel", "TEXT", "The name of the horizontal axis.")],
    "ylabel": Annotated[list[str] | None, _option("--ylabel", "TEXT", "The name of the vertical axis; as --y.")],
    "xlim": Annotated[str | None, _option("--xlim", "LOW:HIGH", "The ends of the horizontal axis; one may be empty.")],
    "ylim": Annotated[list[str] | None, _option("--ylim", "LOW:HIGH", "The ends of the vertical axis; as --y.")],
}
_SWEEP_FLAGS = {
    "x": Annotated[str | None, _option("--x", "AXIS", "The axis along the bottom; the longest by default.")],
    "overlay": Annotated[bool | None, _option("--overlay", None, _OVERLAY_HELP)],
    "signs": Annotated[bool | None, _option("--signs", None, "Plot the multipliers of power >= 0 and rate >= 0 too.")],
}


@dataclass(frozen=True)
class Plots:
    """Each plot is what it shows, None for the default, and its options."""

    wanted: Sequence[tuple[str | None, PlotOptions]] = ()
    x: str | None = None
    overlay: bool = False

    @property
    def paths(self) -> list[Path]:
        return [Path(options.path) for _, options in self.wanted if options.path]

    def check(self, axes: Mapping[str, Sequence[Any]], problems: int) -> None:
        """Refuse, before a sweep is solved, a plot that cannot be drawn."""
        if not self.wanted:
            return
        from .._plots.overlay import COMPARED
        from .._plots.sweep_axes import QUANTITIES, bottom_axis

        bottom_axis(axes, problems, self._axis(axes), "--x")
        shown = [y and validation.one_of("--y", y, QUANTITIES) for y, _ in self.wanted]
        if self.overlay and not any(y in (None, *COMPARED) for y in shown):
            raise InputError(f"--overlay compares the outage, the objective or the throughput, not {shown[0]}")

    def write_sweep(self, result: "xr.Dataset", plans: Mapping[str, "Plan"]) -> None:
        if not self.wanted:
            return
        from .._plots.drawing import chart_of_sweeps, show_chart
        from .._plots.overlay import COMPARED, OVERLAYS
        from .._plots.sweep_axes import split_by_problem

        charts, sweeps = {}, split_by_problem(result)
        for y, options in self.wanted:
            if y not in charts:
                overlay = OVERLAYS if self.overlay and y in (None, *COMPARED) else ()
                charts[y] = chart_of_sweeps(
                    sweeps, self._axis(result.dims), y, options.signs, [*plans.values()], overlay
                )
            show_chart(charts[y], None, options)

    def check_solution(self, declaration: "Declaration") -> None:
        """Refuse, before a problem is solved, a quantity that its solution will not have."""
        from .._plots.stream_chart import stream_quantity

        for y, _ in self.wanted:
            if y:
                stream_quantity(declaration, y, "--y")

    def write_solution(self, solution: "Result") -> None:
        if not self.wanted:
            return
        from .._plots.drawing import show_solutions

        for y, options in self.wanted:
            show_solutions({"": solution}, y, None, options)

    def _axis(self, axes: Mapping[Any, Any]) -> str | None:
        """--x snr-db names the axis snr_db."""
        return self.x and (self.x if self.x in axes else self.x.replace("-", "_"))


def takes_plots(command: Command, flags: Mapping[str, Any] = _FLAGS | _SWEEP_FLAGS) -> Command:
    """Put the plot flags before a command's closing `**flags`. It gets them as its parameter `plots`."""

    @functools.wraps(command)
    def with_plots(**given: Any) -> None:
        plots = _plots({name: given.pop(name) for name in flags})
        command(plots=plots, **given)

    *own, closing = (each for each in inspect.signature(command).parameters.values() if each.name != "plots")
    set_signature(with_plots, [*own, *flag_parameters(flags), closing])
    return with_plots


def takes_solution_plots(command: Command) -> Command:
    """As `takes_plots`, less the flags that need a sweep."""
    return takes_plots(command, _FLAGS)


def _plots(given: dict[str, Any]) -> Plots:
    paths = given.pop("plot") or []
    if not paths:
        if stray := [name for name, value in given.items() if value not in (None, False, [])]:
            raise InputError(f"--{stray[0]} says what --plot draws, but there is no --plot")
        return Plots()

    def for_each(name: str) -> list[str | None]:
        values = given[name] or [None]
        if len(values) not in (1, len(paths)):
            raise InputError(f"give --{name} once, or once for each --plot, not {len(values)} times for {len(paths)}")
        return values * len(paths) if len(values) == 1 else values

    size = given["size"]
    if size and not size.isalpha():
        size = _pair("--size", size, "4x3")
    xlim = _pair("--xlim", given["xlim"], "0:40")
    shared = PlotOptions(
        size=size, title=given["title"], xlabel=given["xlabel"], xlim=xlim, signs=bool(given.get("signs"))
    )
    wanted = []
    for path, y, ylabel, ylim in zip(paths, for_each("y"), for_each("ylabel"), for_each("ylim"), strict=True):
        options = replace(shared, path=path, ylabel=ylabel, ylim=_pair("--ylim", ylim, "1e-9:1"))
        wanted.append((y and y.replace("-", "_"), options))
    return Plots(wanted, given.get("x"), bool(given.get("overlay")))


def _pair(flag: str, typed: str | None, example: str) -> tuple[float | None, float | None] | None:
    if not typed:
        return None
    try:
        first, second = (float(part) if part.strip() else None for part in re.split("[:,x×]", typed.replace("−", "-")))
    except ValueError:
        raise InputError(f"{flag} takes two numbers, as in {example}, not {typed!r}") from None
    return first, second
