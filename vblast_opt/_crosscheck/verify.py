"""Running the graph's checks in dependency order."""

import time
import warnings
from types import MappingProxyType

import networkx as nx

from .. import _validation as validation
from .._errors import InputError, VBlastWarning
from .._progress import progress_bar
from .evidence import Finding
from .graph import ERRATUM, Check, build_graph, checks_of, in_dependency_order
from .lab import Lab
from .report import BLOCKED, FAILED, HOLDS, REFUTED, NodeResult, Verification


def verify(*nodes: str, progress: bool = True) -> Verification:
    """Check the paper's results, the solvers and the simulator against each other.

    With the names of `nodes`, only those and what they depend on are run. Print the result for a table.

    >>> verify("lemma-2", progress=False).results["lemma-2"].status
    'holds'
    """
    return run(needed_for(build_graph(), nodes), Lab(), validation.flag("progress", progress))


def needed_for(graph: nx.DiGraph, names: tuple[str, ...]) -> nx.DiGraph:
    for name in names:
        if not (isinstance(name, str) and name in graph):
            hint = validation.suggestion(name, graph) or f" The nodes are: {', '.join(graph)}."
            raise InputError(f"the graph has no node {name!r:.100}.{hint}")
    needed = set(names or graph).union(*(nx.descendants(graph, name) for name in names))
    part = graph.copy()
    part.remove_nodes_from(set(graph) - needed)
    return part


def run(graph: nx.DiGraph, lab: Lab, progress: bool = False) -> Verification:
    results: dict[str, NodeResult] = {}
    with progress_bar("Verifying", len(graph), progress) as advance:
        for name in in_dependency_order(graph):
            node, needs = graph.nodes[name], nx.descendants(graph, name)
            heading = (name, node["kind"], node["title"])
            if causes := tuple(other for other in results if other in needs and results[other].status == FAILED):
                results[name] = NodeResult(*heading, BLOCKED, root_causes=causes)
            else:
                began = time.process_time()
                findings = tuple(finding for check in checks_of(graph, name) for finding in _findings(check, lab))
                passed = bool(findings) and all(finding.holds for finding in findings)
                status = FAILED if not passed else REFUTED if node["kind"] == ERRATUM else HOLDS
                results[name] = NodeResult(*heading, status, findings, seconds=time.process_time() - began)
            node["status"] = results[name].status
            advance(1)
    return Verification(MappingProxyType(results), graph, lab.solved, lab.requests - lab.solved)


def _findings(check: Check, lab: Lab) -> list[Finding]:
    """A check that raises, or finds nothing, has failed. The others still run."""
    findings: list[Finding] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VBlastWarning)  # checks leave the regimes on purpose
            findings.extend(check(lab))
    except Exception as error:
        findings.append(Finding(check.__name__, False, f"raised {type(error).__name__}: {error}"))
    return findings or [Finding(check.__name__, False, "compared nothing")]
