"""The claims, the relations between them, and the checks that those relations carry."""

import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

import networkx as nx

if TYPE_CHECKING:
    from .evidence import Finding
    from .routes import Routes

Check = Callable[["Routes"], Iterable["Finding"]]

RESTS_ON, APPROXIMATES, IS_DUAL_TO = "rests on", "approximates", "is dual to"
ERRATUM = "erratum"
SECTIONS = ("Models", "Power (APA)", "Rate (ARA)", "Joint (APRA)", "All three", "Other links", "Receivers, codes")
MODELS, POWER, RATE, JOINT, ALL_THREE, CHANNELS, RECEIVERS = SECTIONS

_CLAIMS: dict[str, "Claim"] = {}


@dataclass
class Claim:
    """A claim. Making one enters it in the graph; its methods are decorators that put a check on an edge."""

    name: str
    kind: str
    """One of "simulator", "model", "problem", "solver", "closed form", "lemma" and "erratum"."""
    section: str
    label: str
    """Two short lines for the drawing."""
    title: str
    needs: tuple[str, ...] = ()
    """What else it rests on, with no check of its own on the edge."""
    checks: list[tuple[str, str | None, Check]] = field(default_factory=list)

    def __post_init__(self) -> None:
        _CLAIMS[self.name] = self

    def rests_on(self, target: str) -> Callable[[Check], Check]:
        return self._edge(RESTS_ON, target)

    def approximates(self, target: str) -> Callable[[Check], Check]:
        return self._edge(APPROXIMATES, target)

    def is_dual_to(self, target: str) -> Callable[[Check], Check]:
        return self._edge(IS_DUAL_TO, target)

    def by_itself(self, check: Check) -> Check:
        return self._edge(RESTS_ON, None)(check)

    def _edge(self, relation: str, target: str | None) -> Callable[[Check], Check]:
        def enter(check: Check) -> Check:
            self.checks.append((relation, target, check))
            return check

        return enter


def build_graph() -> nx.DiGraph:
    """Edges run from a claim to what it needs, and hold `relation` and `checks`."""
    from . import checks

    for module in pkgutil.iter_modules(checks.__path__):
        import_module(f"{checks.__name__}.{module.name}")
    graph = nx.DiGraph()
    for node in sorted(_CLAIMS.values(), key=lambda node: (node.kind == ERRATUM, SECTIONS.index(node.section))):
        own = [check for _, target, check in node.checks if target is None]
        graph.add_node(node.name, kind=node.kind, section=node.section, label=node.label, title=node.title, checks=own)
    for node in _CLAIMS.values():
        for relation, target, check in node.checks:
            if target is not None:
                _edge(graph, node.name, target, relation)["checks"].append(check)
        for target in node.needs:
            _edge(graph, node.name, target, RESTS_ON)
    return graph


def in_dependency_order(graph: nx.DiGraph) -> list[str]:
    """Each claim after all that it needs, and otherwise in the order of the sections."""
    place = {name: index for index, name in enumerate(graph)}
    return list(nx.lexicographical_topological_sort(graph.reverse(copy=False), key=place.__getitem__))


def checks_of(graph: nx.DiGraph, name: str) -> list[Check]:
    on_edges = [check for _, _, carried in graph.out_edges(name, data="checks") for check in carried]
    return graph.nodes[name]["checks"] + on_edges


def _edge(graph: nx.DiGraph, name: str, target: str, relation: str) -> dict:
    if target not in graph:
        raise LookupError(f"{name} {relation} {target}, which is not a node")
    if not graph.has_edge(name, target):
        graph.add_edge(name, target, relation=relation, checks=[])
    return graph.edges[name, target]
