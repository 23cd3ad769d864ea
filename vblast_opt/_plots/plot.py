"""Drawing a sweep, a solution or a problem."""

import os
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from .. import _validation as validation
from .._errors import InputError
from .._problem.problem import Problem, Solution
from .._sweep.plan import Plan
from .._sweep.running import run
from .chart import Chart
from .drawing import chart_of_sweeps, show_chart, show_solutions
from .options import PlotOptions
from .overlay import COMPARED, OVERLAYS
from .sweep_axes import QUANTITIES, bottom_axis, split_by_problem

_SOLVING = ("engine", "prove", "time_limit", "solver")

Drawable = xr.Dataset | Solution | Problem


def plot(
    result: Drawable | Mapping[str, Drawable],
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    path: str | os.PathLike[str] | None = None,
    overlay: bool | str | Collection[str] | None = None,
    size: str | tuple[float, float] | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xlim: tuple[float | None, float | None] | None = None,
    ylim: tuple[float | None, float | None] | None = None,
    labels: Mapping[str, str] | None = None,
    signs: bool = False,
    **values: Any,
) -> Axes:
    """Draw a sweep as curves, a solution as bars, or a problem's optimum beside its closed form and a simulation.

    The figure fits one column of an IEEE paper, embeds TrueType fonts, and can be read in grey. Powers on a link with
    a budget are drawn in dBm. Where a sweep has no feasible allocation, the stretch is hatched.

    Args:
        result: What `sweep` returned, a `Solution`, or a `Problem` to sweep over `values`. A dictionary of several
            of one kind draws them together, under its keys.
        x: The sweep's axis that runs along the bottom. By default the longest. Each value of another gets a curve.
        y: What to draw, by its name in the result: "outage", "objective", "throughput", "power", "rate", "mcs",
            "stream_outage", "multipliers" and so on, or "total_power" or "total_rate". By default a sweep's
            objective, and a solution's powers, or its rates if the powers are fixed.
        ax: Axes of your own to draw on, which keep their style. By default a new figure is made.
        path: A .pdf, .svg or .png (300 dpi) to write. Without it the figure belongs to pyplot, which shows it.
        overlay: With a problem, which of "closed form", "uniform" and "simulation" to draw beside the optimum. By
            default all that exist for it; False for none.
        size: Width and height in inches, or "column" (3.5 × 2.6), "page" (7.16 × 3.4) or "slide" (5.6 × 3.5).
        title: By default the problem file's `title`, if it has one; "" for none.
        xlabel: In place of the quantity and its unit. Like all text, it is drawn as typed, with no mathematics.
        ylabel: Likewise.
        xlim: The axis' two ends, in the unit that it shows. Either may be None.
        ylim: Likewise.
        labels: New names for entries of the legend, by their old ones. "" drops an entry.
        signs: Whether "multipliers" and "effects" include those of `power >= 0` and `rate >= 0`.
        **values: With a problem, the axes to sweep, as for `sweep`: fields of its link, or its parameters.
            That function's `prove`, `time_limit`, `solver` and `engine` may be given too.

    Returns:
        The matplotlib `Axes`, to change further or to save through its `figure`.

    Raises:
        InputError: If `x` or `y` is not in the result, if there are over 40 curves, or if an option is not valid.

    Examples:
        >>> from vblast_opt import Link, apa
        >>> axes = plot(apa(Link(tx=2, rx=2, snr_db=20), total_rate=2), snr_db=range(10, 41, 5))
        >>> [text.get_text() for text in axes.get_legend().get_texts()]
        ['optimum', 'uniform', 'closed form', 'simulation']
        >>> axes.get_xlabel(), axes.get_ylabel()
        ('SNR (dB)', 'Outage probability')
    """
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    if ax is not None and size is not None:
        raise InputError("size is that of a new figure: give either it or ax")
    options = PlotOptions(path, size, title, xlabel, ylabel, xlim, ylim, labels, signs)
    named = _by_name(result)
    first = next(iter(named.values()))
    if isinstance(first, Problem):
        return show_chart(_chart_of_problems(named, x, y, overlay, signs, values), ax, options)
    if name := next(iter(values), None):
        own = [*PlotOptions.__dataclass_fields__, "overlay"]
        hint = validation.suggestion(name, own) or " To sweep an axis here, give a Problem, such as solution.problem."
        raise InputError(f"plot has no keyword {name!r}.{hint}")
    if overlay:
        raise InputError("an overlay needs the problem itself, as in plot(problem, snr_db=range(41))")
    if isinstance(first, Solution):
        validation.one_of("x of a solution", x or "stream", ["stream"])
        return show_solutions(named, y, ax, options)
    sweeps = {
        ", ".join(filter(None, (name, part))): sweep
        for name, whole in named.items()
        for part, sweep in split_by_problem(whole).items()
    }
    return show_chart(chart_of_sweeps(sweeps, x, y, signs), ax, options)


def _by_name(result: Any) -> dict[str, Any]:
    named = dict(result) if isinstance(result, Mapping) and not isinstance(result, xr.Dataset) else {"": result}
    for kind in (xr.Dataset, Solution, Problem):
        if named and all(isinstance(one, kind) for one in named.values()):
            return {str(name): one for name, one in named.items()}
    if isinstance(result, xr.DataArray):
        raise InputError(f"result must be the whole sweep, as in plot(result, y={result.name!r})")
    kinds = "a sweep, a Solution, a Problem, or a dictionary of one of these kinds"
    raise InputError(f"result must be {kinds}, not {reprlib.repr(result)}")


def _chart_of_problems(
    problems: Mapping[str, Problem], x: str | None, y: str | None, overlay: Any, signs: bool, values: Mapping[str, Any]
) -> Chart:
    solving = {name: value for name, value in values.items() if name in _SOLVING}
    axes = {name: value for name, value in values.items() if name not in solving}
    plans = [Plan.of(problem, None, axes, **solving) for problem in problems.values()]
    bottom_axis(plans[0].grid.coordinates, len(plans), x)
    if y is not None:
        validation.one_of("y", y, QUANTITIES)
    wanted = _checked_overlay(y in (None, *COMPARED) if overlay is None else overlay)
    sweeps = {name: run(plan) for name, plan in zip(problems, plans, strict=True)}
    return chart_of_sweeps(sweeps, x, y, signs, plans, wanted)


def _checked_overlay(overlay: Any) -> list[str]:
    if isinstance(overlay, bool):
        return list(OVERLAYS) if overlay else []
    given = overlay if isinstance(overlay, Collection) and not isinstance(overlay, str) else [overlay]
    names = (name.replace("_", " ") if isinstance(name, str) else name for name in given)
    return list(dict.fromkeys(validation.one_of("overlay", name, OVERLAYS) for name in names))
