"""`vblast-opt fit`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..._errors import InputError
from ..._files.atomic import check_writable
from ..._plots.pictures import check_picture_path
from ..terminal import tell

if TYPE_CHECKING:
    from ..._link.channels.measured import Measured

_LEVELS = (1e-1, 1e-2, 1e-3, 1e-4)


def command(
    channels: Annotated[Path, typer.Argument(metavar="FILE", help="Channel samples: .npy, .npz, .mat or HDF5.")],
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which array in the file to use.")] = None,
    axes: Annotated[str | None, typer.Option("--axes", metavar="AXES", help="Its layout, as in 'rx,tx,...'.")] = None,
    normalize: Annotated[bool, typer.Option(help="Whether to scale the channels' mean power to 1.")] = True,
    tail: Annotated[float, typer.Option(metavar="SHARE", help="The lowest share of the gains that is fitted.")] = 0.05,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit: .png, .pdf or .svg.")] = None,
) -> None:
    """Fit each stream's gain law to channel samples, and show how well it fits.

    \b
    vblast-opt fit quadriga.mat --variable H --axes rx,tx,... --plot fit.png
    """
    from ..._files.channels.channel_file import load_channels
    from ..._link.channels.measured import Measured
    from ..._link.link import Link
    from ..._plots.fit_plot import plot_fit

    if plot is not None:
        check_picture_path(plot)
        if check_writable(plot) == Path(os.path.realpath(channels)):
            raise InputError(f"cannot write {plot}: this command reads that file")
    link = Link.from_channels(load_channels(channels, variable, axes), 0, normalize=normalize, tail=tail)
    assert isinstance(link.channel, Measured)
    print(link._description, "", *_table(link.channel), "", *link.channel.notes(None), sep="\n")
    for caution in link.channel.shape_cautions(None):
        tell(f"warning: {caution}")
    if plot is not None:
        plot_fit(link, plot)


def _table(channel: "Measured") -> list[str]:
    import numpy as np

    levels = [level for level in _LEVELS if channel.too_few_for(level) is None]
    lines = [" " * 29 + "fitted / counted, at a probability of"]
    lines.append("stream    shape  scale (dB)" + "".join(f"{level:>8g}" for level in levels))
    for stream, fit in enumerate(channel.fits()):
        ratios = fit.probability_below(np.quantile(channel.gains()[:, stream], levels)) / levels
        law = f"{stream:>6}{fit.shape:>9.3f}{fit.log_scale * 10 / math.log(10):>12.2f}"
        lines.append(law + "".join(f"{ratio:>8.2f}" for ratio in ratios))
    return lines
