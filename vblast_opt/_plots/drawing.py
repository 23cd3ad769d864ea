"""From sweeps or solutions, and the user's options, to a finished figure."""

import math
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of
from .._errors import InputError
from .._results.own_units import allocated_variable
from .._results.result import Result
from .chart import Chart, draw_chart
from .labels import add_labels
from .options import SIZES, PlotOptions
from .overlay import overlay_curves
from .pictures import save_picture
from .stream_chart import draw_streams
from .style import in_notebook, new_figure, paper_style
from .sweep_axes import chosen_axes
from .sweep_chart import sweep_chart

if TYPE_CHECKING:
    import xarray as xr

    from .._sweep.plan import Plan


def chart_of_sweeps(
    sweeps: Mapping[str, "xr.Dataset"],
    x: str | None,
    y: str | None,
    signs: bool,
    plans: Sequence["Plan"] = (),
    overlay: Collection[str] = (),
) -> Chart:
    """An `overlay` needs the `plans` that made the sweeps."""
    x, y = chosen_axes(sweeps, x, y)
    return sweep_chart(sweeps, x, y, signs, overlay_curves(sweeps, plans, x, y, overlay) if overlay else ())


def show_chart(chart: Chart, ax: Axes | None, options: PlotOptions) -> Axes:
    with _canvas(ax, options) as axes:
        entries = draw_chart(axes, chart)
        _set_limits(axes, options, by_exponent=chart.scale == "exponent")
        return _finished(axes, (chart.title, chart.x_label, chart.y_label), entries, options, is_new=ax is None)


def show_solutions(solutions: Mapping[str, Result], y: str | None, ax: Axes | None, options: PlotOptions) -> Axes:
    declarations = [declaration_of(solution) for solution in solutions.values()]
    title = declarations[0].title if len(declarations) == 1 else None
    with _canvas(ax, options) as axes:
        y_label, entries = draw_streams(axes, solutions, y or _usual_quantity(declarations))
        _set_limits(axes, options, by_exponent=False)
        return _finished(axes, (title or "", "Stream", y_label), entries, options, is_new=ax is None)


def _usual_quantity(declarations: Sequence[Declaration]) -> str:
    """The powers, unless they are all fixed, or only stand in for a variable of the user's."""
    allocated, *others = {allocated_variable(declaration) for declaration in declarations}
    if allocated and not others:
        return allocated
    return "rate" if all(declaration.power.is_constant() for declaration in declarations) else "power"


@contextmanager
def _canvas(ax: Axes | None, options: PlotOptions) -> Iterator[Axes]:
    """The user's own axes, which keep the user's own style, or those of a new figure."""
    if ax is not None:
        yield ax
        return
    with paper_style():
        figure = new_figure(options.size or SIZES["column"], on_screen=options.path is None or in_notebook())
        try:
            yield figure.subplots()
        except BaseException:
            if figure.canvas.manager:  # or pyplot would show it half drawn
                sys.modules["matplotlib.pyplot"].close(figure)
            raise


def _set_limits(axes: Axes, options: PlotOptions, by_exponent: bool) -> None:
    for name, limits, is_logarithmic in (
        ("xlim", options.xlim, axes.get_xscale() == "log"),
        ("ylim", options.ylim, axes.get_yscale() == "log" or by_exponent),
    ):
        if limits is None:
            continue
        if is_logarithmic and any(end is not None and end <= 0 for end in limits):
            raise InputError(f"{name} must be above 0, since that axis is logarithmic, but is {limits}")
        if name == "ylim" and by_exponent:
            limits = [end and math.log10(end) for end in limits]
        axes.set(**{name: limits})


def _finished(
    axes: Axes, words: tuple[str, str, str], entries: list[tuple[str, Artist]], options: PlotOptions, is_new: bool
) -> Axes:
    chosen = (options.title, options.xlabel, options.ylabel)
    title, x_label, y_label = (own if given is None else given for own, given in zip(words, chosen, strict=True))
    labels = options.labels or {}
    validation.known_keys("the legend", labels, [name for name, _ in entries])
    entries = [(labels.get(name, name), key) for name, key in entries if labels.get(name, name)]
    add_labels(axes, (title, x_label, y_label), entries, may_grow=is_new and options.size is None)
    if options.path is not None:
        save_picture(axes.figure.figure, options.path)
    return axes
