"""A sweep as curves: one axis runs along the bottom, and the others tell the curves apart."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import _validation as validation
from .._cli.terminal import printable
from .._errors import InputError
from .._sweep.records import ROWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 40
QUANTITIES = ("outage", "exact_outage", "ber", "stream_outage", "objective", "power", "rate", "multipliers", "effects")
_LOGARITHMIC = ("outage", "exact_outage", "ber", "stream_outage", "multipliers")
_TITLES = {"power": "Power", "multipliers": "Multiplier", "effects": "Relative improvement per relative loosening"}
_STYLES = ("-", "--", ":", "-.")


def checked_choice(axes: Mapping[str, Sequence[Any]], problems: int, x: str | None, y: str | None) -> str:
    """The axis along the bottom. Refuses, before anything is solved, a plot that cannot be drawn."""
    numeric = [name for name in axes if name != "model"]
    if not numeric:
        raise InputError("--plot needs an axis of numbers, such as --snr-db 0:40:1")
    if y is not None:
        validation.one_of("--y", y, QUANTITIES)
    x = validation.one_of("--x", x, numeric) if x else max(numeric, key=lambda name: len(axes[name]))
    curves = problems * math.prod(len(values) for name, values in axes.items() if name != x)
    if curves > MOST_CURVES:
        raise InputError(f"--plot would draw {curves:,} curves against {x}, and can tell {MOST_CURVES} apart")
    return x


def draw(result: xr.Dataset, x: str, y: str | None) -> "Figure":
    from matplotlib.figure import Figure

    result = result.sortby(x)
    y = y or _natural_quantity(result)
    values, along = result[y], result[x].values
    logarithmic = y in _LOGARITHMIC
    # A double cannot hold the lowest outages, so their exponents are drawn.
    by_exponent = y == "outage" and bool(((values < 1e-280) & np.isfinite(result.log_outage)).any())
    if by_exponent:
        values = result.log_outage / math.log(10)
    values = values.where(np.isfinite(values) & ((values > 0) | by_exponent | (not logarithmic)))
    if y in ("multipliers", "effects"):
        values = values.isel(constraint=(values.fillna(0) != 0).any([d for d in values.dims if d != "constraint"]))

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    others = [str(name) for name in values.dims if name != x]
    lines, labels = [], []
    for count, places in enumerate(itertools.product(*(range(values.sizes[name]) for name in others))):
        curve = values.isel(dict(zip(others, places, strict=True)))
        if curve.notnull().any():
            colour, style = _look(count, [values.sizes[name] for name in others])
            marker = "o" if len(along) <= 30 or curve.notnull().sum() <= 3 else None
            lines += axes.plot(along, curve.values, style, color=colour, marker=marker, markersize=3.5)
            labels.append(", ".join(_named(name, curve[name].item()) for name in others))
    if others and lines:
        _add_legend(figure, lines, labels)
    if not lines:
        axes.text(0.5, 0.5, "No point has a value to draw", ha="center", transform=axes.transAxes)
    elif by_exponent:
        axes.yaxis.set_major_formatter(lambda exponent, _: f"$10^{{{exponent:g}}}$")
    elif logarithmic:
        axes.set_yscale("log")
    if along.min() > 0 and along.max() >= 100 * along.min() and np.median(along) < along.max() / 8:
        axes.set_xscale("log")
    elif along.dtype.kind == "i":
        axes.locator_params("x", integer=True)
    axes.set_xlabel(_title(result[x]), parse_math=False)
    axes.set_ylabel(_title(result[y]), parse_math=False)
    if "problem" not in result.dims:
        axes.set_title(_short(result.attrs["problem"]), parse_math=False)
    axes.grid(alpha=0.3)
    return figure


def _add_legend(figure: "Figure", lines: list[Any], labels: list[str]) -> None:
    every = math.ceil(len(lines) / MOST_CURVES)
    lines, labels = lines[::every], labels[::every]
    columns = 1 + (len(lines) > 22)
    # The labels are set afterwards, since a legend drops those that start with an underscore.
    legend = figure.legend(lines, [" "] * len(lines), loc="outside right upper", fontsize="small", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    figure.set_figwidth(6.5 + columns * (0.6 + 0.07 * max(map(len, labels))))


def _natural_quantity(result: xr.Dataset) -> str:
    """The objective, unless it is some problem's outage, which the others can then be set beside."""
    is_outage = (result.objective == result.outage) | result.outage.isnull()
    return "outage" if is_outage.all([name for name in is_outage.dims if name != "problem"]).any() else "objective"


def _look(count: int, sizes: list[int]) -> tuple[str, str]:
    """With two kinds of difference, one is shown by colour and the other by dashes."""
    inner = math.prod(sizes[1:])
    outer_place, inner_place = divmod(count, inner)
    if len(sizes) > 1 and sizes[0] <= len(_STYLES) and inner <= 10:
        return f"C{inner_place}", _STYLES[outer_place]
    if len(sizes) > 1 and inner <= len(_STYLES) and sizes[0] <= 10:
        return f"C{outer_place}", _STYLES[inner_place]
    return f"C{count % 10}", _STYLES[count // 10 % len(_STYLES)]


def _named(name: str, value: Any) -> str:
    if isinstance(value, str):
        return _short(value)
    return f"{name} {value}" if name in ROWS.values() else f"{_short(name)} = {value:g}"


def _title(array: xr.DataArray) -> str:
    name = str(array.name)
    words = _TITLES.get(name) or array.attrs.get("long_name", "")
    unit = array.attrs.get("units", "1")
    title = words[0].upper() + words[1:] if words else _short(name)
    return f"{title} ({unit})" if unit == "dB" or unit.endswith("/Hz") else title


def _short(text: str) -> str:
    text = printable(text).replace("\n", " ")
    return text if len(text) <= 48 else text[:47] + "…"
