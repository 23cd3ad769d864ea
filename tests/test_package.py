"""The public names, and the layers that the package is built in."""

import ast
from pathlib import Path

import networkx as nx
import pytest

import vblast_opt as vb

ROOT = Path(vb.__file__).parent
FOLDERS = [
    "_link",
    "_outage",
    "_theory",
    "_simulation",
    "_solvers",
    "_declaration",
    "_results",
    "_problem",
    "_sweep",
    "_crosscheck",
    "_files",
    "_plots",
    "_report",
    "_cli",
]
LAYERS = {folder: place for place, folder in enumerate(FOLDERS, 1)}
# Their agreement proves something only while they share no code.
INDEPENDENT = ({"_theory", "_simulation"}, {"_theory", "_solvers"}, {"_simulation", "_solvers"})


@pytest.fixture(scope="module")
def imports():
    """Which module imports which, also inside functions."""
    paths = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}
    graph = nx.DiGraph()
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                targets = {base, (*base, "__init__"), *((*base, alias.name) for alias in node.names)} & set(paths)
                graph.add_edges_from((module, target) for target in targets if target != module)
    graph.remove_nodes_from([("__init__",), ("__main__",)])
    return graph


def test_no_import_cycle(imports):
    assert len(imports) > 50
    assert list(nx.simple_cycles(imports)) == []


def test_each_layer_imports_only_from_those_before_it(imports):
    crossings = {(source[0], target[0]) for source, target in imports.edges if source[0] != target[0]}
    assert [
        pair for pair in crossings if LAYERS.get(pair[0], 0) < LAYERS.get(pair[1], 0) or set(pair) in INDEPENDENT
    ] == []


@pytest.mark.parametrize("name", [name for name in vb.__all__ if name != "__version__"])
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(vb, name).__doc__
    assert f"`{name}" in (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
