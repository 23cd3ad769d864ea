import json
import math
from dataclasses import replace

import networkx as nx
import pytest
import sympy as sp
from matplotlib.image import imread
from planting import plant

import vblast_opt as vb
from vblast_opt._cli.main import main
from vblast_opt._crosscheck import evidence
from vblast_opt._crosscheck.graph import build_graph, checks_of
from vblast_opt._crosscheck.routes import Routes
from vblast_opt._crosscheck.verify import needed_for, run
from vblast_opt._plots.graph_plot import draw_graph

# The tests share one run of the whole graph, so keep them on one worker.
pytestmark = pytest.mark.xdist_group("graph")


@pytest.fixture(scope="module")
def routes():
    return Routes()


@pytest.fixture(scope="module")
def whole(routes):
    return run(build_graph(), routes)


def test_every_claim_holds_and_every_erratum_is_refuted(whole):
    assert whole.ok, str(whole)
    for result in whole.results.values():
        assert result.status == ("refuted" if result.name.startswith("printed-") else "holds")
    assert whole.solutions_reused > whole.problems_solved
    for name, need in whole.graph.edges:
        assert list(whole.results).index(need) < list(whole.results).index(name)


def test_errata_are_reported_with_both_numbers(whole):
    assert "printed 2.723e-13, true 1.27e-14" in str(whole)
    nodes = {node["name"]: node for node in json.loads(json.dumps(whole.to_dict(), allow_nan=False))["nodes"]}
    finding = nodes["printed-43"]["findings"][0]
    assert (finding["claimed"], finding["measured"]) == pytest.approx((3.251e-3, 2.047e-3), rel=1e-3)


def test_every_statement_of_the_paper_has_a_node_with_a_check():
    graph = build_graph()
    counts = {"theorem": 5, "lemma": 6, "corollary": 4}
    assert set(graph) >= {f"{kind}-{number}" for kind, count in counts.items() for number in range(1, count + 1)}
    assert all(checks_of(graph, name) for name in graph)
    assert {relation for *_, relation in graph.edges(data="relation")} == {"rests on", "approximates", "is dual to"}
    assert nx.is_directed_acyclic_graph(graph)


@pytest.mark.parametrize(
    ("formula", "node", "dependent"),
    [
        ("gain_threshold", "eq-5", "eq-6"),
        ("apa_coefficient", "theorem-1", "printed-12"),
        ("apa_stream_diversity", "eq-13", "corollary-2"),
        ("ara_offset", "theorem-2", "eq-26"),
        ("ara_multiplier", "eq-53", "corollary-4"),
        ("apra_power", "theorem-3", "eq-42"),
        ("apra_snr_threshold_2x2", "eq-35-36", "printed-36"),
        ("mmse_stream_outage", "mmse-outage", "uplink-noma"),
    ],
)
def test_a_coefficient_two_percent_off_fails_its_own_node(monkeypatch, routes, formula, node, dependent):
    plant(monkeypatch, formula, _body=vb.formula(formula)._body * sp.Rational(51, 50))
    result = run(needed_for(build_graph(), (dependent,)), routes)
    assert list(result.root_causes) == [node]
    assert dependent in result.root_causes[node]
    assert result.results[dependent].status == "blocked"
    assert f"Root cause: {node}" in str(result)


@pytest.mark.parametrize(("formula", "node"), [("throughput_rate", "throughput"), ("dispersion", "short-codewords")])
def test_a_wrong_formula_beyond_the_paper_fails_its_node(monkeypatch, routes, formula, node):
    plant(monkeypatch, formula, _body=vb.formula(formula)._body * sp.Rational(51, 50))
    assert list(run(needed_for(build_graph(), (node,)), routes).root_causes) == [node]


def test_a_misprint_taken_for_right_fails(monkeypatch, routes):
    plant(monkeypatch, "ara_outage", _body=vb.formula(26)._printed_body)
    assert list(run(needed_for(build_graph(), ("printed-26",)), routes).root_causes) == ["eq-26"]


def test_an_erratum_that_is_not_refuted_fails(monkeypatch, routes):
    plant(monkeypatch, "apa_stream_outage", _printed_body=vb.formula(12)._body)
    assert run(needed_for(build_graph(), ("printed-12",)), routes).root_causes == {"printed-12": ()}


def test_a_wrong_solver_or_simulator_is_the_root_cause(monkeypatch, routes):
    solve, simulate = routes.solve, routes.simulate
    monkeypatch.setattr(routes, "solve", lambda *case: replace(solve(*case), outage=solve(*case).outage * 1.01))
    assert list(run(needed_for(build_graph(), ("theorem-1",)), routes).root_causes) == ["apa"]
    monkeypatch.setattr(routes, "simulate", lambda link, *a, **k: simulate(replace(link, gap_db=0.5), *a, **k))
    assert list(run(needed_for(build_graph(), ("theorem-1",)), routes).root_causes) == ["simulator"]


@pytest.mark.parametrize("check", [lambda routes: [], lambda routes: 1 / 0])
def test_a_check_that_compares_nothing_or_raises_fails(check):
    graph = nx.DiGraph()
    graph.add_node("only", kind="lemma", title="", checks=[check])
    assert not run(graph, Routes()).ok


def test_evidence_fails_when_it_should():
    x = sp.Symbol("x", positive=True)
    assert not evidence.agrees("", [1, math.nan], 1, 0.1).holds
    assert not evidence.ordered("", 1, math.nan, 2).holds
    assert evidence.shrinks("", (0, 10, 20), (1, 0.1, 0.01), 1).holds
    assert not evidence.shrinks("", (0, 10, 20), (1, 0.1, 0.05), 1).holds
    assert not evidence.proven("", x, x * (1 + sp.Rational(1, 10**20))).holds
    assert not evidence.refutes("", 5, 1, right=2).holds
    assert not evidence.simulated("", math.log(0.8), vb.simulate(vb.Link(1, 1, 0), 1, 1, trials=10, seed=1)).holds


def test_a_failure_is_drawn_in_red(whole, tmp_path):
    def red_pixels(verification):
        draw_graph(verification, tmp_path / "graph.png")
        return (abs(imread(tmp_path / "graph.png")[..., :3] * 255 - [0xC6, 0x28, 0x28]).max(axis=-1) < 2).sum()

    graph = whole.graph.copy()
    graph.nodes["eq-26"]["status"] = "failed"
    assert red_pixels(whole) == 0
    assert red_pixels(replace(whole, graph=graph)) > 2000


def test_the_command_runs_one_node_with_only_what_it_needs(capsys, tmp_path):
    assert main(["verify", "eq-5", "--json", "--plot", str(tmp_path / "graph.svg")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [node["name"] for node in report["nodes"]] == ["simulator", "eq-5"]
    assert "<svg" in (tmp_path / "graph.svg").read_text()


def test_the_commands_exit_statuses(capsys, monkeypatch, tmp_path):
    assert main(["verify", "theorem1"]) == 2
    assert "Did you mean 'theorem-1'" in capsys.readouterr().err
    assert main(["verify", "--plot", str(tmp_path / "graph.txt")]) == 2
    assert main(["verify", "--list", "eq-4"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["simulator", "eq-5", "eq-4"]
    plant(monkeypatch, "stream_outage", _body=2 * vb.formula("stream_outage")._body)
    assert main(["verify", "eq-4"]) == 1
    assert "Depends on it: eq-4" in capsys.readouterr().out
