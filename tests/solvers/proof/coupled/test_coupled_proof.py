"""The proof for streams that interfere, against SLSQP on another formula for the outage."""

import math
from dataclasses import replace
from types import SimpleNamespace

import coupled_reference as reference
import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._declaration.translation import Translation
from vblast_opt._solvers.local.descent import solve_locally
from vblast_opt._solvers.local.patterns import LocalOptima
from vblast_opt._solvers.proof.certify import certify
from vblast_opt._solvers.proof.coupled import branching
from vblast_opt._solvers.proof.unproven import Unproven
from vblast_opt._solvers.search import Effort
from vblast_opt._solvers.search import optimize as solve_task

LINKS = {
    "mmse": {"rx": 3, "snr_db": 12, "receiver": "mmse"},
    "linear": {"rx": 4, "snr_db": 22, "receiver": "mmse", "cancel": False},
    "overloaded": {"rx": 1, "snr_db": 25, "receiver": "mmse"},
    "interfered": {"rx": 3, "snr_db": 18, "receiver": "mmse", "interferers_db": [8, -2], "pilots": 4},
    "estimated": {"rx": 4, "snr_db": 20, "csi_error": 0.01},
}
FREE = {"power": (True, False), "rate": (False, True), "both": (True, True)}
GOALS = [("outage", "power"), ("min_power", "power"), ("outage", "rate"), ("max_rate", "rate"), ("throughput", "rate")]
GOALS += [(goal, "both") for goal in ("outage", "min_power", "max_rate", "throughput")]
MAX_OUTAGE = 0.02


def link_of(name, tx):
    return LINKS[name] | {"tx": tx, "gains_db": [4, -3, 1, 0, -1, 2][:tx]}


def even_rate(link):
    """The rate of each stream at which the uniform allocation has `MAX_OUTAGE`."""
    ones = np.ones(link["tx"])
    return optimize.brentq(lambda nats: reference.outage(link, ones, nats * ones) - MAX_OUTAGE, 1e-9, 20)


def stated(link, goal, free):
    """The problem; and for the reference, the logarithm of its cost and its constraints."""
    tx, joint, made = link["tx"], free == "both", vb.Link(**link)
    total = tx * even_rate(link)

    def log_outage(power, nats):
        return np.log(reference.outage(link, power, nats))

    rooms = {
        "power": lambda power, _: 1 - power.sum(-1) / tx,
        "rate": lambda _, nats: nats.sum(-1) / total - 1 + 1e-12,
        "outage": lambda *point: math.log(MAX_OUTAGE) - log_outage(*point),
    }
    if goal == "outage":
        problem = {"power": vb.apa, "rate": vb.ara, "both": vb.apra}[free](made, total)
        return problem, log_outage, [rooms[name] for name in ("power", "rate") if free in (name, "both")]
    if goal == "min_power":
        problem = vb.min_power(made, total, MAX_OUTAGE, joint=joint)
        return problem, lambda power, _: np.log(power.sum(-1)), [rooms["outage"], *[rooms["rate"]] * joint]
    if goal == "max_rate":
        problem = vb.max_rate(made, MAX_OUTAGE, joint=joint)
        return problem, lambda _, nats: -np.log(nats.sum(-1)), [rooms["outage"], *[rooms["power"]] * joint]

    def loss(power, nats):
        return -np.log(nats.sum(-1) * np.maximum(1 - reference.outage(link, power, nats), 1e-300))

    return vb.max_throughput(made, joint=joint), loss, [rooms["power"]] * joint


def check(link, free, problem, cost, rooms):
    solution, ones = problem.solve(time_limit=None), np.ones(link["tx"])
    best = reference.least(cost, rooms, ones, even_rate(link) * ones, *FREE[free])
    found = cost(solution.power, solution.rate)
    assert (solution.status, solution.gap <= 1e-4) == ("optimal", True)
    assert found - solution.gap <= best + 1e-7, "the bound is above a feasible point"
    assert found == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("goal", "free"), GOALS)
@pytest.mark.parametrize("name", LINKS)
def test_the_standard_problems_are_proven(name, goal, free):
    link = link_of(name, 2 if free == "both" else 3)
    check(link, free, *stated(link, goal, free))


@pytest.mark.parametrize(
    ("name", "tx", "free"), [("mmse", 6, "power"), ("overloaded", 5, "power"), ("mmse", 3, "both")]
)
def test_the_largest_promised_sizes_are_proven(name, tx, free):
    link = link_of(name, tx)
    check(link, free, *stated(link, "outage", free))


@pytest.mark.parametrize(
    ("constraint", "room"),
    [
        (lambda p: p.power <= 1.05, lambda power, _: 1.05 - power),
        (lambda p: cp.sum_squares(p.power) <= 1.5, lambda power, _: 1.5 - (power**2).sum(-1)),
        (lambda p: cp.sum_largest(p.power, 1) <= 0.9, lambda power, _: 0.9 - power),
        (lambda p: p.power[1] >= 2 * p.power[0], lambda power, _: power[:, 1] - 2 * power[:, 0]),
        (lambda p: cp.sum(cp.log(p.rate)) >= 0.42, lambda _, nats: np.log(nats + 1e-30).sum(-1) - 0.42),
        (
            lambda p: p.stream_outage[0] <= 1e-3,
            lambda *point: -np.log(1e3 * reference.stream_outages(link_of("mmse", 2), *point)[:, 0] + 1e-30),
        ),
    ],
    ids=["cap", "squares", "largest", "ratio", "fairness", "stream"],
)
def test_a_users_constraint_is_proven(constraint, room):
    link = link_of("mmse", 2)
    problem, cost, rooms = stated(link, "outage", "both")
    plain = problem.solve(gap=None)
    assert room(plain.power[None], plain.rate[None]).min() < 0, "the constraint must bind"
    check(link, "both", problem.subject_to(own=constraint(problem)), cost, [*rooms, room])


@pytest.mark.parametrize("free", FREE)
@pytest.mark.parametrize("name", LINKS)
def test_an_allocation_that_is_a_thousandth_worse_is_not_certified(name, free, monkeypatch):
    link = link_of(name, 2 if free == "both" else 3)
    task = Translation(declaration_of(stated(link, "outage", free)[0]), "CLARABEL").task
    best = solve_task(task, Effort()).point
    even = task.placed(best.x, np.ones(link["tx"]), np.full(link["tx"], even_rate(link)))
    step = optimize.brentq(lambda t: task.value(best.x + t * (even - best.x)) - best.value - 1e-3, 0, 1)
    worse = replace(best, x=best.x + step * (even - best.x), value=best.value + 1e-3)

    # The search may not improve its point, and its clock ticks once each time that it is read.
    ticks = iter(range(10**6))
    monkeypatch.setattr("time.monotonic", lambda: next(ticks))
    frozen = SimpleNamespace(task=task, best=worse, deadline=15, descend_from=lambda x: False, has_seen=lambda x: True)
    bound, unproven = certify(frozen, 1e-4)
    assert best.value - 0.05 < bound <= best.value + 1e-9
    assert unproven is not None


@pytest.mark.parametrize("name", ["mmse", "linear", "estimated"])
def test_the_search_finds_the_optimum_from_the_wrong_streams(name):
    link = link_of(name, 2)
    problem, cost, rooms = stated(link, "outage", "both")
    task, total = Translation(declaration_of(problem), "CLARABEL").task, 2 * even_rate(link)
    optima = LocalOptima(task, solve_locally(task, task.placed(np.zeros(4), np.array([0, 2.0]), np.array([0, total]))))
    best = reference.least(cost, rooms, np.ones(2), np.full(2, total / 2), True, True)
    assert cost(*task.allocation(optima.best.x)) > best + 0.01
    assert certify(optima, 1e-4).unproven is None
    assert cost(*task.allocation(optima.best.x)) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("declare", "link", "reason"),
    [
        (vb.apa, {"tx": 7, "rx": 7, "receiver": "mmse"}, Unproven.TOO_MANY_STREAMS),
        (vb.apra, {"tx": 5, "rx": 5, "pilots": 4}, Unproven.TOO_MANY_STREAMS),
        (vb.ara, {"tx": 2, "rx": 2, "codeword_length": 100}, Unproven.NO_BOUND),
    ],
)
def test_beyond_the_promise_no_search_is_made_and_a_note_says_why(declare, link, reason, monkeypatch):
    monkeypatch.setattr(branching.BoxSearch, "run", lambda _: pytest.fail("a search was made"))
    solution = declare(vb.Link(snr_db=15, **link), link["tx"]).solve(time_limit=None)
    assert (solution.status, solution.gap) == ("locally_optimal", math.inf)
    assert reason.value in solution.notes


def test_a_hopeless_search_on_four_streams_ends_before_its_time(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(branching, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    task = Translation(
        declaration_of(vb.max_throughput(vb.Link(4, 4, 15, receiver="mmse"), joint=True)), "CLARABEL"
    ).task
    optima = LocalOptima(task, solve_task(task, Effort(None)).point, deadline=40)
    bound, unproven = certify(optima, 1e-4)
    assert unproven is Unproven.TIME_LIMIT
    assert -np.inf < bound < optima.best.value
    assert next(ticks) < 20


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(
    "link", [{"tx": 2, "rx": 2, "csi_error": 0.01}, {"tx": 2, "rx": 1, "receiver": "mmse", "csi_error": 0.003}]
)
def test_a_floor_is_proven(link, joint):
    with pytest.raises(vb.InfeasibleError, match="floor") as error:
        vb.min_power(vb.Link(snr_db=20, **link), 2, 1e-5, joint=joint).solve(time_limit=None)
    loud, total = link | {"snr_db": 200}, [lambda _, nats: nats.sum(-1) - 2] * joint
    log_floor = reference.least(
        lambda *p: np.log(reference.outage(loud, *p)), total, np.ones(2), np.ones(2), True, joint
    )
    assert error.value.limit == pytest.approx(math.exp(log_floor), rel=1e-4)
    assert "not proven" not in str(error.value)


def test_a_floor_beyond_the_promise_is_said_to_be_unproven():
    with pytest.raises(vb.InfeasibleError, match="not proven"):
        vb.min_power(vb.Link(7, 7, 20, csi_error=0.01), 7, 1e-5).solve()
