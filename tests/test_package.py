"""The public names, and the layers that the package is built in."""

import ast
import inspect
import re
from collections import Counter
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
NAMES = [name for name in vb.__all__ if name != "__version__"]
# Users get these from a function, and never call the class.
HANDED_OUT = {"Solution", "Simulation", "ClosedForm", "Assessment", "Verification", "Formula"}
BASE = {path.stem for path in ROOT.glob("*.py")}
# Python and SymPy document these, in spite of the underscore.
DOCUMENTED = {"_asdict", "_fields", "_make", "_replace", "_getframe", "_print"}


@pytest.fixture(scope="module")
def sources():
    paths = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}
    return {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in paths.items()}


def attributes(tree):
    """The attributes that a module reads from anything but its own instances."""
    reads = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return {node.attr for node in reads if ast.unparse(node.value) not in ("self", "cls", "super()")}


def assigned(tree):
    stores = (node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store))
    return {ast.unparse(node).removeprefix("self.") for node in stores}


@pytest.fixture(scope="module")
def imports(sources):
    """Which module imports which, also inside functions."""
    graph = nx.DiGraph()
    for module, tree in sources.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                targets = {base, (*base, "__init__"), *((*base, alias.name) for alias in node.names)} & set(sources)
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


@pytest.mark.parametrize("name", NAMES)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(vb, name).__doc__
    assert f"`{name}" in (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")


def test_type_checkers_see_the_names_that_load():
    tree = ast.parse((ROOT / "__init__.py").read_text(encoding="utf-8"))
    imported = {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }
    assert set(imported) == set(vb.__all__)
    assert all(f"vblast_opt.{imported[name]}" == getattr(vb, name).__module__ for name in NAMES)


def test_a_type_checker_catches_a_misspelt_name_and_knows_a_solution(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    script = tmp_path / "script.py"
    script.write_text("import vblast_opt as vb\nvb.aprra\nreveal_type(vb.apra(vb.Link(2, 2, 20), 2).solve().problem)\n")
    monkeypatch.chdir(ROOT.parent)
    printed, _, _ = mypy.run([str(script), "--follow-imports=silent", "--no-site-packages", f"--cache-dir={tmp_path}"])
    assert 'has no attribute "aprra"' in printed
    assert '.problem.Problem"' in printed


def public_callables():
    for name in NAMES:
        value = getattr(vb, name)
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            yield name, value
        for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
            if not member.startswith("_") and getattr(method, "__module__", "").startswith("vblast_opt"):
                yield f"{name}.{member}", method


@pytest.mark.parametrize(
    ("name", "function"), [*public_callables()], ids=lambda value: value if type(value) is str else ""
)
def test_every_public_callable_explains_its_parameters_and_has_an_example(name, function):
    text = inspect.getdoc(function)
    parameters = [] if name in HANDED_OUT else inspect.signature(function).parameters
    listed = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE)))
    assert [each for each in parameters if each not in (*listed, "self") and not each.startswith("_")] == []
    assert ">>>" in text


def test_only_links_and_outage_models_know_the_gamma_law(sources):
    readers = {module[0] for module, tree in sources.items() if "shapes" in attributes(tree)}
    assert readers & {"_solvers", "_declaration", "_results", "_sweep"} == set()


def test_no_module_reads_what_another_keeps_private(sources):
    foreign = set()
    for module, tree in sources.items():
        private = {name for name in attributes(tree) if name.startswith("_") and not name.endswith("_")}
        own = {getattr(node, "name", None) for node in ast.walk(tree)} | assigned(tree)
        imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
        private |= {name for name in imported if name.startswith("_") and not name.endswith("_")} - BASE
        if module[:2] != ("_solvers", "conic"):  # cvxpy's internals are read there
            foreign |= {(".".join(module), name) for name in private - own - DOCUMENTED}
    assert foreign == set()


def test_no_two_classes_have_one_name(sources):
    names = Counter(node.name for tree in sources.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
