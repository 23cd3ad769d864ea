"""A picture of how the fitted laws meet the samples."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._link.channels.measured import Measured
from .._link.channels.tail_fit import TailFit
from .._link.link import Link, checked_link
from .._validation import Floats
from .pictures import check_picture_path, save_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 45
_MOST_NAMED = 10


def plot_fit(link: Link, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Each stream's fitted law over its measured gains, and their ratio. Saved too, if given a .png, .pdf or .svg."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    channel = checked_link(link).channel
    if not isinstance(channel, Measured):
        raise InputError(f"only a link made from channel samples has a fit to plot, not this one ({link._description})")
    if path is not None:
        check_picture_path(path)
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    laws, ratios = figure.subplots(1, 2)
    gains, fits, count = channel.gains(link.order), channel.fits(link.order), len(channel.samples)
    few = link.tx <= _MOST_NAMED
    colours = colormaps["tab10"](range(link.tx)) if few else colormaps["viridis"](np.linspace(0, 0.9, link.tx))
    for stream, fit in enumerate(fits):
        label = f"stream {stream}: shape {fit.shape:.2f}" if few or stream in (0, link.tx - 1) else None
        _draw_stream(laws, ratios, np.sort(gains[:, stream]), fit, colours[stream], label)

    tail = max(fit.used for fit in fits) / count
    laws.set(yscale="log", ylim=(0.5 / count, 1.2), xlabel="Stage gain (dB)", ylabel="Probability of a lower gain")
    laws.set_title("Samples (dots) and fitted gamma laws (lines)")
    laws.axhline(tail, color="0.4", linestyle=":", label="fitted below this line")
    laws.legend(loc="upper left", fontsize="small")
    ratios.set(xscale="log", yscale="log", ylim=(0.1, 10), xlabel="Counted probability", ylabel="Fitted / counted")
    ratios.set_yticks([0.1, 0.2, 0.5, 1, 2, 5, 10], ["0.1", "0.2", "0.5", "1", "2", "5", "10"])
    ratios.set_title("The error of the fit (shaded: within 2×)")
    ratios.axhspan(0.5, 2, color="0.92", zorder=0)
    ratios.axvline(tail, color="0.4", linestyle=":")
    for axes in (laws, ratios):
        axes.grid(alpha=0.3)
    figure.suptitle(link._description)
    if path is not None:
        save_picture(figure, path)
    return figure


def _draw_stream(laws: Any, ratios: Any, rising: Floats, fit: TailFit, colour: Any, label: str | None) -> None:
    ranks = np.unique(np.geomspace(1, len(rising), _POINTS).round().astype(int))
    ranks = ranks[rising[ranks - 1] > 0]
    gains, counted = rising[ranks - 1], ranks / len(rising)
    smooth = np.geomspace(gains[0] / 1.5, gains[-1] * 1.2, 300)
    laws.plot(10 * np.log10(gains), counted, "o", color=colour, markersize=3.5)
    laws.plot(10 * np.log10(smooth), fit.probability_below(smooth), color=colour, linewidth=1.2, label=label)
    telling = ranks >= 10  # fewer samples than this show chance, not the fit
    ratios.plot(counted[telling], (fit.probability_below(gains) / counted)[telling], ".-", color=colour)
