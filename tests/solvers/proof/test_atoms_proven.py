"""Objectives and constraints that are not linear are proven too, and with little search."""

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb
from vblast_opt._solvers.discrete.table_search import _TableSearch
from vblast_opt._solvers.proof.mixing import Mixer

LINK = vb.Link(3, 3, 14, gains_db=[3, -2, 0])
VALUES = [0.1, 0.35, 0.8, 1.3, 2.2]
COUPLING = 0.2 + 0.1 * np.eye(3)
UTILITIES = {
    "power": (lambda r: cp.sum(r**0.7), lambda r: (r**0.7).sum(-1)),
    "smallest": (lambda r: cp.sum_smallest(r, 2), lambda r: np.sort(r)[..., :2].sum(-1)),
    "entropy": (lambda r: cp.sum(cp.entr(r) + 3 * r), lambda r: (r * (3 - np.log(r + 1e-300))).sum(-1)),
    "log_det": (
        lambda r: cp.log_det(cp.diag(r) + COUPLING),
        lambda r: np.linalg.slogdet(r[..., None] * np.eye(3) + COUPLING)[1],
    ),
}
COSTS = {
    "largest": (lambda p: cp.sum_largest(p, 2), lambda p: np.sort(p)[..., 1:].sum(-1)),
    "norm": (lambda p: cp.pnorm(p, 3), lambda p: (p**3).sum(-1) ** (1 / 3)),
}


@pytest.fixture
def work(monkeypatch):
    """The boxes that are bounded and the choices that are solved."""
    calls = []
    for owner, name in ((Mixer, "relax"), (_TableSearch, "_solve")):
        plain = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, plain=plain: calls.append(1) or plain(*arguments))
    return calls


@pytest.fixture(scope="module")
def choices():
    rates = reference.rate_choices(LINK, VALUES)
    return rates, reference.outage(LINK, reference.best_powers(LINK, rates, 3), rates)


def nearby(solution):
    """Allocations from very near the solution's to far from it, silent streams switched on too."""
    rng = np.random.default_rng(0)
    spread = 10 ** rng.uniform(-3, 0, (100_000, 1))
    return [
        np.abs(part + spread * part.mean() * rng.normal(size=(100_000, 3))) for part in (solution.power, solution.rate)
    ]


@pytest.mark.parametrize("name", UTILITIES)
def test_a_concave_utility(name, work):
    problem, (stated, computed) = vb.max_rate(LINK, 0.01, joint=True), UTILITIES[name]
    solution = problem.maximize(stated(problem.rate)).solve(time_limit=None)
    power, rate = nearby(solution)
    best = computed(rate)[reference.outage(LINK, 3 * power / power.sum(1, keepdims=True), rate) <= 0.01].max()
    assert (solution.status, len(work) < 50) == ("optimal", True)
    assert solution.objective * 0.98 < best <= solution.objective * (1 + solution.gap)


@pytest.mark.parametrize("name", COSTS)
def test_a_convex_cost_of_power(name, work):
    problem, (stated, computed) = vb.min_power(LINK, 3, 0.01, joint=True), COSTS[name]
    solution = problem.minimize(stated(problem.power)).solve(time_limit=None)
    power, rate = nearby(solution)
    best = computed(power)[reference.outage(LINK, power, 3 * rate / rate.sum(1, keepdims=True)) <= 0.01].min()
    assert (solution.status, len(work) < 50) == ("optimal", True)
    assert solution.objective / (1 + solution.gap) <= best < solution.objective * 1.02


@pytest.mark.parametrize("name", UTILITIES)
def test_a_concave_utility_on_a_table(name, choices, work):
    (stated, computed), (rates, outages) = UTILITIES[name], choices
    problem = vb.max_rate(LINK, 0.02, joint=True).restrict_rates(VALUES)
    solution = problem.maximize(stated(problem.rate)).solve(time_limit=None)
    assert (solution.status, len(work) < 25) == ("optimal", True)
    assert solution.objective == pytest.approx(computed(rates)[outages <= 0.02].max(), rel=1e-6)


@pytest.mark.parametrize("name", UTILITIES)
def test_a_floor_on_a_concave_utility_on_a_table(name, choices, work):
    (stated, computed), (rates, outages) = UTILITIES[name], choices
    floor, problem = computed(np.array([0.3, 1.0, 1.2])), vb.apra(LINK, 2.4).restrict_rates(VALUES)
    solution = problem.subject_to(fair=stated(problem.rate) >= floor).solve(time_limit=None)
    allowed = (computed(rates) >= floor) & (rates.sum(axis=1) >= 2.4 - 1e-12)
    assert (solution.status, len(work) < 25) == ("optimal", True)
    assert solution.outage == pytest.approx(outages[allowed].min(), rel=1e-6)


def test_an_entropy_may_have_a_silent_stream_on_a_table():
    link, problem = vb.Link(2, 2, 10), vb.apra(vb.Link(2, 2, 10), 0.8).restrict_rates(VALUES)
    solution = problem.subject_to(fair=cp.sum(cp.entr(problem.rate)) >= 0.1).solve(time_limit=None)
    assert (solution.status, solution.rate.tolist()) == ("optimal", [0, 0.8])
    assert solution.outage == pytest.approx(reference.outage(link, np.array([0, 2]), [0, 0.8]), rel=1e-6)


def test_an_optimum_of_zero(work):
    """The last step of Dinkelbach's method."""
    best = vb.max_rate(LINK, 0.01, joint=True)
    most = best.solve().objective
    work.clear()
    solution = best.maximize(cp.sum(best.rate) - most).solve(time_limit=None)
    assert (solution.status, len(work) < 50) == ("optimal", True)
    assert abs(solution.objective) < 1e-9
