"""The words on a figure: its title, the names of its axes, and a legend that hides no curve."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from .._text import printable_line
from .._warnings import held_warnings
from .style import check_glyphs, literal

_LETTERS_PER_INCH = 16
_MOST_LINES = 3
_MOST_INSIDE = 8
_BELOW_AXIS_INCHES = 0.36
_LEGEND: dict[str, Any] = {"handlelength": 2.4, "labelspacing": 0.25, "columnspacing": 1.0, "handletextpad": 0.5}
_LEGEND |= {"borderpad": 0.35, "fancybox": False, "edgecolor": "#bbbbbb", "framealpha": 1}


def add_labels(
    axes: Axes, words: tuple[str, str, str], entries: Sequence[tuple[str, Artist]], *, may_grow: bool = False
) -> None:
    """`words` are the title and the names of the x and y axes. The figure `may_grow` to hold a legend below it."""
    figure = axes.figure.figure
    width, height = axes.get_position().size * figure.get_size_inches()
    title, x_label, y_label = words
    if title:
        axes.set_title(_wrapped(title, 1.15 * width))
    axes.set_xlabel(_wrapped(x_label, 1.1 * width))
    axes.set_ylabel(_wrapped(y_label, 1.2 * height))
    earlier = axes.get_legend()
    labels = [text.get_text() for text in earlier.get_texts()] if earlier else []
    handles = [handle for handle in earlier.legend_handles if handle] if earlier else []
    labels += [_wrapped(label, 1.25 * width) for label, _ in entries]
    handles += [handle for _, handle in entries]
    if not labels:
        check_glyphs(axes)
        return
    legend = _legend(axes, handles, labels, loc="best")
    check_glyphs(axes)
    if len(labels) <= _MOST_INSIDE and not _hides_data(axes, legend):
        return
    longest = max(len(line) for label in labels for line in label.splitlines() or [""])
    columns = max(1, min(len(labels), int(1.22 * width // (longest / _LETTERS_PER_INCH * 0.8 + 0.45))))
    drop = _BELOW_AXIS_INCHES + 0.14 * axes.get_xlabel().count("\n")
    below = axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.45, 0), "bbox_transform": below, "frameon": False}
    legend = _legend(axes, handles, labels, ncols=columns, **place)
    with held_warnings():  # given above
        check_glyphs(axes)
    if may_grow:
        figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def _wrapped(text: str, inches: float) -> str:
    letters = max(int(inches * _LETTERS_PER_INCH), 12)
    lines = []
    for typed in map(printable_line, text.split("\n", _MOST_LINES - 1)):
        # The narrowest width that needs no more lines leaves no word alone on the last.
        count = len(textwrap.wrap(typed, letters))
        widths = range(max(map(len, [*typed.split(), " "])), letters) if count <= _MOST_LINES else ()
        width = next((width for width in widths if len(textwrap.wrap(typed, width)) == count), letters)
        lines += textwrap.wrap(typed, width, max_lines=_MOST_LINES, placeholder=" …")
    return "\n".join(map(literal, lines))


def _legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str], **place: Any) -> Legend:
    # The labels are set afterwards, since a legend drops those that start with an underscore.
    legend = axes.legend(handles, [" "] * len(handles), **_LEGEND | place)
    legend.get_frame().set_linewidth(0.5)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return legend


def _hides_data(axes: Axes, legend: Legend) -> bool:
    legend.set_in_layout(False)
    axes.figure.figure.draw_without_rendering()
    box, frame = legend.get_window_extent(), axes.get_window_extent()
    paths = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
    bars = (bar.get_window_extent() for bars in axes.containers for bar in bars if isinstance(bar, Artist))
    is_too_large = box.width > frame.width or box.height > frame.height
    return is_too_large or box.count_overlaps(list(bars)) > 0 or any(p.intersects_bbox(box, False) for p in paths)
