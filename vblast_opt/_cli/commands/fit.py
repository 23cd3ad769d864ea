"""`vblast-opt fit`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..._errors import InputError
from ..._plots.pictures import check_picture_path
from ..._tables import Sheet, Table
from ..terminal import tell

if TYPE_CHECKING:
    from ..._link.channels.measured import Measured

_LEVELS = (1e-1, 1e-2, 1e-3, 1e-4)


def command(
    channels: Annotated[Path, typer.Argument(metavar="FILE", help="Channel samples: .npy, .npz, .mat or HDF5.")],
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which array in the file to use.")] = None,
    axes: Annotated[str | None, typer.Option("--axes", metavar="AXES", help="Its layout, as in 'rx,tx,...'.")] = None,
    normalize: Annotated[bool, typer.Option(help="Whether to scale the channels' mean power to 1.")] = True,
    tail: Annotated[float, typer.Option(metavar="PART", help="The lowest part of the gains that is fitted.")] = 0.05,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit: .png, .pdf or .svg.")] = None,
) -> None:
    """Fit each stream's gain distribution to channel samples, and show how well it fits.

    \b
    vblast-opt fit quadriga.mat --variable H --axes rx,tx,... --plot fit.png
    """
    from ..._files.channels.channel_file import load_channels
    from ..._link.channels.measured import Measured
    from ..._link.link import Link
    from ..._plots.fit_plot import plot_fit

    if plot is not None and check_picture_path(plot) == Path(os.path.realpath(channels)):
        raise InputError(f"cannot write {plot}: this command reads that file")
    samples = load_channels(channels, variable, axes)
    link = Link.from_channels(samples, 0, axes="...,rx,tx", normalize=normalize, tail=tail)
    assert isinstance(link.channel, Measured)
    remarks = ["A ratio is the fitted probability of a lower gain over the measured one.", *link.channel.notes(None)]
    print(Sheet([link.channel.description], [_table(link.channel)], remarks=remarks).text(rule=False))
    for caution in link.channel.shape_cautions(None):
        tell(f"warning: {caution}")
    if plot is not None:
        plot_fit(link, plot)


def _table(channel: "Measured") -> Table:
    import numpy as np

    levels = [level for level in _LEVELS if channel.beyond_fit(level) is None]
    rows = []
    for stream, fit in enumerate(channel.fits()):
        ratios = fit.probability_below(np.quantile(channel.gains()[:, stream], levels)) / levels
        fitted = (str(stream), f"{fit.shape:.3f}", f"{fit.log_scale * 10 / math.log(10):.2f}")
        rows.append([*fitted, *(f"{ratio:.2f}" for ratio in ratios)])
    return Table(["stream", "diversity order", "scale (dB)", *(f"ratio at {level:g}" for level in levels)], rows, ())
