"""`vblast-opt figures`."""

from pathlib import Path
from typing import Annotated

import typer

from ..._errors import InputError
from ..._files.atomic import check_writable
from ..._tables import Table
from ..terminal import printable


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. It is made if it is missing.")],
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Draw just this: figure1 to figure4, tradeoff, sensitivity or outage."),
    ] = None,
) -> None:
    """Draw the paper's figures with closed form, optimum and simulation together, as PNG, PDF and CSV.

    \b
    vblast-opt figures figures
    vblast-opt figures figures --only figure3 --only tradeoff
    """
    from ... import _validation as validation
    from ..._crosscheck.figure_data import FIGURES
    from ..._crosscheck.routes import Routes
    from ..._plots.paper_figures import SUFFIXES, write_figure
    from ..._progress import progress_bar
    from ..._warnings import held_warnings

    names = list(dict.fromkeys(validation.one_of("--only", name, FIGURES) for name in only or FIGURES))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot make the folder {folder}: {reason}") from error
    for name in names:
        for suffix in SUFFIXES:
            check_writable(folder / f"{name}{suffix}")
    routes, captions = Routes(), []
    # The curves start at outages near 1 on purpose.
    with progress_bar("Drawing", len(names)) as advance, held_warnings():
        for name in names:
            figure = FIGURES[name](routes)
            write_figure(figure, folder / name)
            captions.append((name, figure.title))
            advance(1)
    print(Table(("file", "caption"), captions, left=(0, 1)).text(), end="\n\n")
    print(printable(f"Wrote {', '.join(names)} to {folder}, each as PNG, PDF and CSV."))
