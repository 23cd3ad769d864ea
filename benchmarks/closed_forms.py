"""The paper's closed forms against the exact optimum: their loss in dB over size, SNR and rate.

The loss is how much all of a closed form's powers must rise for it to reach the optimum's outage. The optima come
from a sweep over a grid of SNRs and rates.

`python benchmarks/closed_forms.py docs/images/closed_forms.png` draws the picture too.
"""

import math
import sys
from types import SimpleNamespace

import numpy as np
from timing import print_table

import vblast_opt as vb
from vblast_opt._crosscheck.strategies import loss_db
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._problem.closed_form import quiet_closed_form

STRATEGIES = {"APA (9)": vb.apa, "ARA (23)": vb.ara, "APRA (34)": vb.apra}
SIZES = ((2, 2), (4, 4), (4, 8), (16, 16))
SNRS_DB = np.arange(0, 61, 4)
LOADS = np.arange(0.05, 1, 0.1)
"""The rate per stream, over ln(1 + γ₀)."""
USEFUL_OUTAGE = 0.1
LEVELS_DB = (0.01, 0.1, 0.5, 1, 3)


def measure(declare, tx: int, rx: int) -> tuple[np.ndarray, np.ndarray]:
    """The loss (infinite where there is no answer) and the optimum's outage, each shaped (load, SNR)."""
    optima = vb.sweep(declare, vb.Link(tx, rx, 0), multiplexing_gain=LOADS * tx, snr_db=SNRS_DB, progress=False)
    log_outages = optima["log_outage"].transpose("multiplexing_gain", "snr_db").values
    losses = np.full(log_outages.shape, math.inf)
    for (row, column), log_outage in np.ndenumerate(log_outages):
        problem = declare(vb.Link(tx, rx, SNRS_DB[column]), multiplexing_gain=LOADS[row] * tx)
        try:
            closed = quiet_closed_form(declaration_of(problem))
        except vb.InputError:
            continue
        losses[row, column] = loss_db(closed, SimpleNamespace(log_outage=log_outage))
    return losses, np.exp(log_outages)


def summary(losses: np.ndarray, outages: np.ndarray) -> list[str]:
    useful = losses[outages <= USEFUL_OUTAGE]
    answered = useful[np.isfinite(useful)]
    parts = [f"{100 * counted.mean():.0f} %" for counted in (useful <= 0.1, useful <= 0.5, np.isinf(useful))]
    return [str(len(useful)), f"{np.median(answered):z.3f}", f"{answered.max():.2f}", *parts]


def draw(results: dict, path: str) -> None:
    from matplotlib.colors import BoundaryNorm, ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colours = ListedColormap(["#2c7bb6", "#8fc3dd", "#e0f3f8", "#fee090", "#f98e52", "#c51b24"], name="loss")
    colours = colours.with_extremes(bad="0.6")
    scale = BoundaryNorm(LEVELS_DB, colours.N, extend="both")
    figure = Figure(figsize=(11, 7.4), layout="constrained")
    grid = figure.subplots(len(STRATEGIES), len(SIZES), sharex=True, sharey=True)
    for axes, ((strategy, (tx, rx)), (losses, outages)) in zip(grid.flat, results.items(), strict=True):
        mesh = axes.pcolormesh(SNRS_DB, LOADS, np.ma.masked_invalid(losses), cmap=colours, norm=scale)
        if outages.max() > USEFUL_OUTAGE:
            axes.contour(
                SNRS_DB, LOADS, np.log(outages + 1e-300), [math.log(USEFUL_OUTAGE)], colors="k", linestyles="-"
            )
        axes.set_title(f"{strategy}, {tx} × {rx}", size=10)
    figure.supylabel("rate per stream / ln(1 + γ₀)", size=10)
    for axes in grid[-1]:
        axes.set_xlabel("SNR γ₀ (dB)")
    figure.colorbar(mesh, ax=grid, label="loss against the exact optimum (dB)", shrink=0.7, format="%g")
    keys = [Patch(color="0.6", label="no answer: a negative power")]
    keys.append(Line2D([], [], color="k", label=f"above this line even the optimum's outage exceeds {USEFUL_OUTAGE}"))
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


def main(picture: str | None = None) -> None:
    results = {(name, size): measure(declare, *size) for name, declare in STRATEGIES.items() for size in SIZES}
    print(
        f"Loss of the closed forms at {SNRS_DB[0]} to {SNRS_DB[-1]} dB and rates of {LOADS[0]:.2f} to {LOADS[-1]:.2f} "
        f"× ln(1 + γ₀) a stream, where the optimum's outage is at most {USEFUL_OUTAGE}.\n"
    )
    print_table(
        ["Closed form", "Link", "Points", "Median (dB)", "Worst (dB)", "≤ 0.1 dB", "≤ 0.5 dB", "No answer"],
        ([name, f"{tx} × {rx}", *summary(*found)] for (name, (tx, rx)), found in results.items()),
    )
    if picture:
        draw(results, picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
