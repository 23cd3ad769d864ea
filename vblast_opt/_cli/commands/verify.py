"""`vblast-opt verify`."""

from pathlib import Path
from typing import Annotated

import typer

from ..._errors import InputError
from ..._plots.pictures import check_picture_path
from ..terminal import printable


def command(
    nodes: Annotated[
        list[str] | None, typer.Argument(metavar="[NODE]...", help="Run only these, and what they depend on.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the table.")] = False,
    details: Annotated[bool, typer.Option("--details", help="List every check, with its numbers.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the graph: .png, .pdf or .svg.")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="List the nodes in order, and run nothing.")] = False,
) -> None:
    """Check the paper's results, the solvers and the simulator against each other.

    Exits with 0 when every right claim holds and every erratum is refuted.

    \b
    vblast-opt verify --plot graph.png
    vblast-opt verify theorem-2 --details
    """
    from ..._crosscheck.graph import build_graph, in_dependency_order
    from ..._crosscheck.report import verification_text
    from ..._crosscheck.verify import needed_for, verify
    from ..._files.solution_data import json_text

    if list_only:
        if as_json or details or plot:
            raise InputError("--list runs nothing, so it cannot go with --json, --details or --plot")
        graph = needed_for(build_graph(), tuple(nodes or ()))
        width = max(map(len, graph))
        for name in in_dependency_order(graph):
            print(f"{name:{width}}  {graph.nodes[name]['kind']:11}  {graph.nodes[name]['title']}")
        return
    if plot is not None:
        check_picture_path(plot)
    verification = verify(*nodes or ())
    print(json_text(verification.to_dict()) if as_json else printable(verification_text(verification, details)))
    if plot is not None:
        from ..._plots.graph_plot import draw_graph

        draw_graph(verification, plot)
    if not verification.ok:
        raise typer.Exit(1)
