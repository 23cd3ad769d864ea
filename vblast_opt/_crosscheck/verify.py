"""Running the graph's checks in dependency order."""

import time
from types import MappingProxyType

import networkx as nx

from .. import _validation as validation
from .._errors import InputError
from .._progress import progress_bar
from .._warnings import held_warnings
from .evidence import Finding
from .graph import ERRATUM, Check, build_graph, checks_of, in_dependency_order
from .report import BLOCKED, FAILED, HOLDS, REFUTED, NodeResult, Verification
from .routes import Routes


def verify(*nodes: str, progress: bool = True) -> Verification:
    """Check the closed forms, the solvers and the simulator against each other.

    Each node of the graph is a claim, and is run after the claims that it rests on. Simulations are seeded, so a run
    repeats exactly.

    Args:
        *nodes: Run only these and what they depend on. With none, the whole graph runs, in under a minute.
        progress: Whether to show a bar.

    Returns:
        Each node's result. It prints as a table.

    Raises:
        InputError: If the graph has no such node. A check that fails raises nothing: see `Verification.ok`.

    Examples:
        >>> verify("lemma-2", progress=False).results["lemma-2"].status
        'holds'
    """
    return run(needed_for(build_graph(), nodes), Routes(), validation.flag("progress", progress))


def needed_for(graph: nx.DiGraph, names: tuple[str, ...]) -> nx.DiGraph:
    for name in names:
        if not (isinstance(name, str) and name in graph):
            hint = validation.suggestion(name, graph) or f" The nodes are: {', '.join(graph)}."
            raise InputError(f"the graph has no node {name!r:.100}.{hint}")
    needed = set(names or graph).union(*(nx.descendants(graph, name) for name in names))
    part = graph.copy()
    part.remove_nodes_from(set(graph) - needed)
    return part


def run(graph: nx.DiGraph, routes: Routes, progress: bool = False) -> Verification:
    results: dict[str, NodeResult] = {}
    with progress_bar("Verifying", len(graph), progress) as advance:
        for name in in_dependency_order(graph):
            node, needs = graph.nodes[name], nx.descendants(graph, name)
            heading = (name, node["kind"], node["title"])
            if causes := tuple(other for other in results if other in needs and results[other].status == FAILED):
                results[name] = NodeResult(*heading, BLOCKED, root_causes=causes)
            else:
                began = time.process_time()
                findings = tuple(finding for check in checks_of(graph, name) for finding in _findings(check, routes))
                passed = bool(findings) and all(finding.holds for finding in findings)
                status = FAILED if not passed else REFUTED if node["kind"] == ERRATUM else HOLDS
                results[name] = NodeResult(*heading, status, findings, seconds=time.process_time() - began)
            node["status"] = results[name].status
            advance(1)
    return Verification(MappingProxyType(results), graph, routes.solved, routes.requests - routes.solved)


def _findings(check: Check, routes: Routes) -> list[Finding]:
    """A check that raises, or finds nothing, has failed. The others still run."""
    findings: list[Finding] = []
    try:
        with held_warnings():  # checks leave the regimes on purpose
            findings.extend(check(routes))
    except Exception as error:
        findings.append(Finding(check.__name__, False, f"raised {type(error).__name__}: {error}"))
    return findings or [Finding(check.__name__, False, "compared nothing")]
