"""Drawing the cross-check graph: a band for each section, with what a claim needs to its left or in another band."""

from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path as Polyline

from .._crosscheck.graph import APPROXIMATES, IS_DUAL_TO, RESTS_ON, SECTIONS, in_dependency_order
from .._crosscheck.report import BLOCKED, FAILED, HOLDS, REFUTED, Verification
from .pictures import save_picture

Place = tuple[float, float]

_COLUMN, _ROW, _WIDTH, _HEIGHT, _MARGIN = 1.6, 0.56, 1.1, 0.41, 0.12  # inches
_DPI = 110  # the drawing is over a foot wide, and for a screen
_FILLS = {HOLDS: "#bfe6cf", REFUTED: "#cfdcf7", FAILED: "#c62828", BLOCKED: "#ffe2a8"}
_MEANINGS = {HOLDS: "holds", REFUTED: "erratum, refuted", FAILED: "failed", BLOCKED: "blocked by a failure"}
_LINES: dict[str, tuple[str, Any]] = {
    RESTS_ON: ("#555555", "-"),
    APPROXIMATES: ("#b3590a", "--"),
    IS_DUAL_TO: ("#7b3fa0", ":"),
}


def draw_graph(verification: Verification, path: Path) -> None:
    graph = verification.graph
    drawn = _without_shortcuts(graph)
    places, bands = _layout(drawn)
    right = max(max(x for x, _ in places.values()) + _COLUMN / 2, 8.0)
    left, top, bottom = -_COLUMN / 2 - 0.35, 0.95, min(low for _, low in bands.values())
    figure = Figure(figsize=(right - left, top - bottom))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    for index, (section, (high, low)) in enumerate(bands.items()):
        axes.axhspan(low, high, color=("#f2f2f2", "#ffffff")[index % 2], linewidth=0, zorder=0)
        axes.text(left + 0.25, (high + low) / 2, section, rotation=90, ha="center", va="center", size=9, weight="bold")
        if shared := _remove_shared_needs(drawn, graph, section):
            labels = ", ".join(graph.nodes[name]["label"].replace("\n", " ") for name in shared)
            axes.text(-_WIDTH / 2, low + 0.06, f"All rest on {labels}", va="bottom", size=8.5, style="italic")
    for name, target, relation in drawn.edges(data="relation"):
        across = graph.nodes[name]["section"] != graph.nodes[target]["section"]
        _arrow(axes, places[name], places[target], relation, across)
    for name, node in graph.nodes(data=True):
        _box(axes, places[name], node)
    outcome = "Passed" if verification.ok else f"Failed at {', '.join(verification.root_causes)}"
    axes.text(left + 0.15, 0.68, outcome, size=14, weight="bold", va="center", clip_on=True)
    _legend(axes, Counter(status for _, status in graph.nodes(data="status")), (left + 0.08, 0.28))
    save_picture(figure, path, dpi=_DPI)


def _without_shortcuts(graph: nx.DiGraph) -> nx.DiGraph:
    """Leave out each "rests on" that a longer path already implies."""
    direct, drawn = nx.transitive_reduction(graph), graph.copy()
    implied = [edge for edge in graph.edges if graph.edges[edge]["relation"] == RESTS_ON and edge not in direct.edges]
    drawn.remove_edges_from(implied)
    return drawn


def _remove_shared_needs(drawn: nx.DiGraph, graph: nx.DiGraph, section: str) -> list[str]:
    """What every node of a band of three or more needs in another band is said in words, to spare a fan of arrows."""
    band = [name for name in graph if graph.nodes[name]["section"] == section]
    roots = [name for name in band if not set(graph.successors(name)) & set(band)]
    shared = [need for need in graph if len(roots) > 2 and all(graph.has_edge(name, need) for name in roots)]
    drawn.remove_edges_from([(name, need) for name in roots for need in shared])
    return shared


def _layout(graph: nx.DiGraph) -> tuple[dict[str, Place], dict[str, tuple[float, float]]]:
    places: dict[str, Place] = {}
    bands, top = {}, 0.0
    for section in SECTIONS:
        band = graph.subgraph(name for name in graph if graph.nodes[name]["section"] == section)
        if band:
            cells = _cells(band, [name for name in in_dependency_order(graph) if name in band])
            rows = max(1.4, 1 + max(row for _, row in cells.values()))
            places |= {name: (x * _COLUMN, top - _MARGIN - (y + 0.5) * _ROW) for name, (x, y) in cells.items()}
            bands[section] = (top, top := top - 3 * _MARGIN - rows * _ROW)
    return places, bands


def _cells(band: nx.DiGraph, names: list[str]) -> dict[str, tuple[int, int]]:
    """A column by depth, and the free row nearest to what the node needs."""
    if not band.edges:
        return {name: (column, 0) for column, name in enumerate(names)}
    cells: dict[str, tuple[int, int]] = {}
    generations = [sorted(nodes, key=names.index) for nodes in nx.topological_generations(band.reverse())]
    rows = range(max(map(len, generations)))
    for column, nodes in enumerate(generations):
        free = list(rows)
        for name in sorted(nodes, key=lambda name: -len(nx.ancestors(band, name))):
            needs = [cells[need][1] for need in band.successors(name) if cells[need][0] == column - 1]
            wanted = sum(needs) / len(needs) if needs else (len(rows) - 1) / 2
            cells[name] = (column, min(free, key=lambda row: abs(row - wanted)))
            free.remove(cells[name][1])
    return cells


def _arrow(axes: Axes, start: Place, end: Place, relation: str, across: bool) -> None:
    colour, style = _LINES[relation]
    if across:
        step = _HEIGHT / 2 if end[1] > start[1] else -_HEIGHT / 2
        points = [(start[0], start[1] + step), (end[0], end[1] - step)]
    else:
        points = [(start[0] - _WIDTH / 2, start[1]), (end[0] + _WIDTH / 2, end[1])]
        if start[0] - end[0] > 1.5 * _COLUMN:  # pass the columns in between along the gutter beside the target's row
            gutter = end[1] + (_ROW / 2 if start[1] > end[1] else -_ROW / 2) + 0.025 * (-1) ** (relation == RESTS_ON)
            points[1:1] = [(start[0] - _COLUMN + _WIDTH / 2 + 0.06, gutter), (end[0] + _COLUMN / 2 + 0.1, gutter)]
    look: dict = {
        "color": colour,
        "linestyle": style,
        "linewidth": 0.7 if across else 1.2,
        "alpha": 0.25 if across else 1,
    }
    axes.add_patch(FancyArrowPatch(path=Polyline(points), arrowstyle="->", mutation_scale=10, zorder=1, **look))


def _box(axes: Axes, place: Place, node: dict) -> None:
    corner, failed = (place[0] - _WIDTH / 2, place[1] - _HEIGHT / 2), node["status"] == FAILED
    computed = node["kind"] in ("simulator", "problem", "solver")
    style = f"round,pad=0,rounding_size={0.02 if computed else 0.14}"
    look: dict = {"facecolor": _FILLS[node["status"]], "edgecolor": "#333333", "linewidth": 1.6 if computed else 0.6}
    axes.add_patch(FancyBboxPatch(corner, _WIDTH, _HEIGHT, boxstyle=style, zorder=2, **look))
    ink = {"color": "white", "weight": "bold"} if failed else {"color": "black"}
    axes.text(*place, node["label"], ha="center", va="center", size=9, zorder=3, fontdict=ink)


def _legend(axes: Axes, counts: Counter, anchor: Place) -> None:
    boxes = [Patch(facecolor=_FILLS[status], label=f"{_MEANINGS[status]} ({counts[status]})") for status in counts]
    boxes.append(Patch(facecolor="white", edgecolor="#333333", linewidth=1.6, label="solver or simulator"))
    lines = [Line2D([], [], color=colour, linestyle=style, label=name) for name, (colour, style) in _LINES.items()]
    where: dict = {"loc": "center left", "bbox_to_anchor": anchor, "bbox_transform": axes.transData}
    axes.legend(handles=[*boxes, *lines], ncols=8, frameon=False, fontsize=9, columnspacing=1.2, **where)
