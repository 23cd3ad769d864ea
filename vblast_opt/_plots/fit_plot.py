"""A picture of how the fitted distributions meet the samples."""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError
from .._link.channels.measured import Measured
from .._link.channels.tail_fit import TailFit
from .._link.link import Link, checked_link
from .._link.parts import parts_of
from .._validation import Floats
from .chart import GRID, look_at
from .options import SIZES
from .pictures import check_picture_path, save_picture
from .style import new_figure, paper_style

_POINTS = 45
_MOST_NAMED = 10


def plot_fit(link: Link, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw each stream's fitted gamma distribution over its measured gains, and the ratio of the two.

    Args:
        link: A flat link made by `Link.from_channels`.
        path: A .pdf, .svg or .png (300 dpi) to write.

    Returns:
        The matplotlib `Figure`, as wide as an IEEE page. Its left axes show the probability of a lower gain against
        the gain in dB, and its right axes the fitted probability over the measured one.

    Raises:
        InputError: If the link has no samples, or no fit to them, or if `path` cannot be written.

    Examples:
        >>> real, imaginary = np.random.default_rng(0).standard_normal((2, 2000, 3, 2))
        >>> figure = plot_fit(Link.from_channels(real + 1j * imaginary, snr_db=20))
        >>> figure.axes[0].get_xlabel()
        'Stage gain (dB)'
    """
    parts = parts_of(checked_link(link))
    channel = parts.channel
    if not isinstance(channel, Measured):
        raise InputError(f"only a link made from channel samples has a fit to plot, not this one ({parts.description})")
    if path is not None:
        check_picture_path(path)
    gains, fits, count = channel.gains(link.order), channel.fits(link.order), channel.sample_count
    tail = max(fit.used for fit in fits) / count
    with paper_style():
        figure = new_figure(SIZES["page"])
        distributions, ratios = figure.subplots(1, 2)
        for stream, fit in enumerate(fits):
            is_named = link.tx <= _MOST_NAMED or stream in (0, link.tx - 1)
            label = f"stream {stream}: {fit.shape:.2f}" if is_named else None
            _draw_stream(distributions, ratios, np.sort(gains[:, stream]), fit, stream, label)
        distributions.set(
            yscale="log", ylim=(0.5 / count, 1.2), xlabel="Stage gain (dB)", ylabel="Probability of a lower gain"
        )
        distributions.set_title("Samples (markers) and fitted gamma distributions (lines)")
        distributions.axhline(tail, color="0.4", linestyle=":", linewidth=0.8, label="fitted below this line")
        distributions.legend(loc="lower right", title="diversity orders", title_fontsize="small")
        ratios.set(
            xscale="log", yscale="log", ylim=(0.1, 10), xlabel="Measured probability", ylabel="Fitted / measured"
        )
        ratios.set_yticks([0.1, 0.2, 0.5, 1, 2, 5, 10], ["0.1", "0.2", "0.5", "1", "2", "5", "10"])
        ratios.set_title("The error of the fit (shaded: within a factor of 2)")
        ratios.axhspan(0.5, 2, color="0.92", zorder=0)
        ratios.axvline(tail, color="0.4", linestyle=":", linewidth=0.8)
        for axes in (distributions, ratios):
            axes.grid(**GRID)
    if path is not None:
        save_picture(figure, path)
    return figure


def _draw_stream(
    distributions: Axes, ratios: Axes, sorted_gains: Floats, fit: TailFit, stream: int, label: str | None
) -> None:
    ranks = np.unique(np.geomspace(1, len(sorted_gains), _POINTS).round().astype(int))
    ranks = ranks[sorted_gains[ranks - 1] > 0]
    gains, measured = sorted_gains[ranks - 1], ranks / len(sorted_gains)
    smooth = np.geomspace(gains[0] / 1.5, gains[-1] * 1.2, 300)
    colour, marker, dashes = look_at(stream, stream)
    marks: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3, "markerfacecolor": "none"}
    line: dict[str, Any] = {"linestyle": dashes, "linewidth": 1}
    distributions.plot(10 * np.log10(gains), measured, linestyle="", **marks)
    distributions.plot(10 * np.log10(smooth), fit.probability_below(smooth), color=colour, label=label, **line)
    is_reliable = ranks >= 10  # fewer samples than this show chance, not the fit
    ratios.plot(measured[is_reliable], (fit.probability_below(gains) / measured)[is_reliable], **marks, **line)
