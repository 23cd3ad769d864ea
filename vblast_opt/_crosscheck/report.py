"""The result of running the graph."""

import html
import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import networkx as nx

from .._tables import Table
from .._version import __version__
from .evidence import Finding

HOLDS, REFUTED, FAILED, BLOCKED = "holds", "refuted", "failed", "blocked"
_FORMAT_VERSION = 1
_WIDTH = 118


@dataclass(frozen=True)
class NodeResult:
    """What became of one claim."""

    name: str
    kind: str
    title: str
    status: str
    """One of "holds", "refuted" (an erratum, as it should be), "failed", and "blocked" (not run, after a failure)."""
    findings: tuple[Finding, ...] = ()
    root_causes: tuple[str, ...] = ()
    """For a blocked node, the failed nodes that it depends on."""
    seconds: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `verify` found. It prints as a table, with the checks that failed.

    Examples:
        >>> from vblast_opt import verify
        >>> verification = verify("eq-5", progress=False)
        >>> verification.ok, list(verification.results)
        (True, ['simulator', 'eq-5'])
    """

    results: Mapping[str, NodeResult]
    """By node, in the order run. Each has a `title`, its `findings`, and a `status`: "holds", "refuted" (an erratum,
    as it should be), "failed", or "blocked" (not run, after a failure)."""
    graph: nx.DiGraph
    """Edges run from a claim to what it needs, and have a `relation`. Nodes have a `status`."""
    problems_solved: int
    """How many different problems the checks solved."""
    solutions_reused: int
    """How often a check used a solution that another had asked for."""

    @property
    def ok(self) -> bool:
        """Whether every right claim holds and every erratum is refuted."""
        return not self.root_causes

    @property
    def root_causes(self) -> dict[str, tuple[str, ...]]:
        """Each failed node, with the nodes that depend on it."""
        results = self.results.values()
        failed = [result.name for result in results if result.status == FAILED]
        return {name: tuple(other.name for other in results if name in other.root_causes) for name in failed}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a number that is not finite.

        Returns:
            What `vblast-opt verify --json` prints: `format_version`, `ok`, `root_causes`, `nodes` and `edges`.

        Examples:
            >>> from vblast_opt import verify
            >>> verify("simulator", progress=False).to_dict()["nodes"][0]["status"]
            'holds'
        """
        nodes = [asdict(result, dict_factory=_finite) for result in self.results.values()]
        edges = [
            {"from": name, "relation": edge["relation"], "to": target, "checks": len(edge["checks"])}
            for name, target, edge in self.graph.edges(data=True)
        ]
        heading = {"format": "vblast-opt verification", "format_version": _FORMAT_VERSION, "version": __version__}
        return heading | {"ok": self.ok, "root_causes": self.root_causes, "nodes": nodes, "edges": edges}

    def __repr__(self) -> str:
        return f"<Verification: {_counts(self)}>"

    def __str__(self) -> str:
        return verification_text(self, details=False)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def verification_text(verification: Verification, details: bool) -> str:
    results = verification.results.values()
    rows = [
        (one.name, "FAILED" if one.status == FAILED else one.status, str(len(one.findings) or ""), one.title)
        for one in results
    ]
    header, *listed = Table(("node", "result", "checks", "claim"), rows, left=(0, 1, 3)).lines(rule=False)
    lines = [header]
    for result, line in zip(results, listed, strict=True):
        shown = result.findings if details else _both_numbers(result)
        lines += [line, *(_finding_text(finding, 4) for finding in shown)]
    for name, dependents in verification.root_causes.items():
        lines += ["", f"Root cause: {name} ({verification.results[name].title})"]
        lines += [_finding_text(finding, 2) for finding in verification.results[name].findings if not finding.holds]
        lines.append(_wrapped(f"Depends on it: {', '.join(dependents) or 'nothing'}", 2))
    checks = sum(len(result.findings) for result in results)
    work = f"{checks} checks on {verification.problems_solved} solved problems"
    return "\n".join([*lines, "", f"{'Passed' if verification.ok else 'FAILED'}: {_counts(verification)}; {work}."])


def _counts(verification: Verification) -> str:
    counts = Counter(result.status for result in verification.results.values())
    words = {HOLDS: "hold", REFUTED: "refuted", FAILED: "failed", BLOCKED: "blocked"}
    return ", ".join(f"{counts[status]} {word}" for status, word in words.items() if counts[status])


def _both_numbers(result: NodeResult) -> list[Finding]:
    return [finding for finding in result.findings if result.status == REFUTED and finding.claimed is not None]


def _finding_text(finding: Finding, indent: int) -> str:
    return _wrapped(f"{'' if finding.holds else '✗ '}{finding.what}: {finding.detail}", indent)


def _wrapped(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(text, _WIDTH, initial_indent=margin, subsequent_indent=margin + "  ", break_on_hyphens=False)


def _finite(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in pairs}
