"""Each rule of the local solver, on a case that goes wrong or takes much longer without it. No proof helps here."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import vblast_opt as vb
from vblast_opt import Link
from vblast_opt._outage.sampled import SampledModel
from vblast_opt._solvers import search
from vblast_opt._solvers.local import descent, polish
from vblast_opt._solvers.proof.certify import Certificate
from vblast_opt._solvers.proof.unproven import Unproven

pytestmark = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")


@pytest.fixture(autouse=True)
def no_proof(monkeypatch):
    monkeypatch.setattr(search, "certify", lambda *_: Certificate(-np.inf, Unproven.NO_BOUND))


@pytest.fixture
def work(monkeypatch):
    """One entry for each Newton step, and five for each convex step, which is about what they cost."""
    steps = []

    def counted(function, cost):
        return lambda *args, **options: steps.extend([None] * cost) or function(*args, **options)

    monkeypatch.setattr(polish, "newton_step", counted(polish.newton_step, 1))
    monkeypatch.setattr(descent, "convex_step", counted(descent.convex_step, 5))
    return steps


def having(problem, constraint):
    return problem.subject_to(extra=constraint(problem))


def local_optimum(problem, residual=1e-9):
    solution = problem.solve(time_limit=None)
    assert solution.status == "locally_optimal"
    assert max(solution.residuals.values()) < residual
    return solution


LINEAR = {"receiver": "mmse", "cancel": False}
WEAK = [-1, -25, -8, -14, 0, -10, -20, -5, -10, 4, -18, -10]
# The limits lie between the work with each rule and without it.
SHORTCUTS = {
    "a rate jumps to its price": (lambda: having(vb.ara(Link(32, 32, 80), 3), lambda p: p.stream_outage <= 0.1), 30),
    "a power jumps to its price": (lambda: vb.apa(Link(4, 4, 200), 8), 20),
    "the guess omits streams not worth their power": (lambda: vb.max_rate(Link(4, 4, 20), 1e-100, True), 13),
    "the guess omits streams not worth a codeword": (lambda: vb.ara(Link(8, 8, 0, codeword_length=50), 1), 60),
    "the guess has every rate that a cone needs": (
        lambda: having(vb.ara(Link(12, 12, 44, gains_db=WEAK), 8.6), lambda p: cp.geo_mean(p.rate) >= 0.215),
        40,
    ),
    "slack rows lose their duals": (lambda: having(vb.apa(Link(64, 64, 40), 64), lambda p: p.stream_outage <= 0.1), 20),
    "a move starts with Newton's method": (
        lambda: having(vb.apra(Link(4, 5, 28.8, **LINEAR, pilots=14), 4.73), lambda p: p.power <= 1.31),
        50,
    ),
    "a shrinking stream leaves": (lambda: vb.apra(Link(8, 8, 20, receiver="mmse"), 14), 92),
}


@pytest.mark.parametrize("rule", SHORTCUTS)
def test_a_rule_saves_steps(rule, work):
    declare, limit = SHORTCUTS[rule]
    local_optimum(declare())
    assert len(work) <= limit


def test_the_last_multipliers_belong_to_the_last_point():
    local_optimum(vb.max_rate(Link(4, 4, 20), 1e-100, True), residual=1e-10)


def test_newtons_method_gives_up_where_it_cannot_settle(work):
    problem = vb.max_rate(Link(3, 3, 20), 1e-2)
    problem.maximize(cp.log_det(cp.diag(problem.rate) + 0.2 * np.ones((3, 3)))).solve()
    assert len(work) <= 180


def best_of_all_patterns(link, total_rate, cap):
    """APRA's least log outage under a power cap, by SLSQP on each set of sending streams."""

    def least(on):
        def log_outage(values):
            allocation = np.zeros((2, link.tx))
            allocation[:, on] = values.reshape(2, -1)
            return vb.log_outage(link, *allocation)

        count = sum(on)
        totals = optimize.LinearConstraint(np.repeat(np.eye(2), count, 1), [0, total_rate], [link.tx, np.inf])
        start, bounds = np.repeat([1, total_rate / count], count), [(1e-6, cap)] * count + [(1e-6, None)] * count
        return optimize.minimize(log_outage, start, method="SLSQP", bounds=bounds, constraints=totals, tol=1e-9).fun

    return min(least(list(on)) for on in itertools.product([False, True], repeat=link.tx) if any(on))


@pytest.mark.parametrize(
    ("link", "total_rate", "cap"),
    [
        (Link(3, 2, 35.3, receiver="mmse", gains_db=[-9.1, -5.5, -9.3]), 5.44, 1.39),
        (Link(3, 3, 38.1, receiver="mmse", gains_db=[-6.1, -4.4, -6.3]), 5.6, 3),
        (Link(3, 4, 39.4, gains_db=[-4.6, 0.7, 0.6], codeword_length=32), 2.22, 1.819),
    ],
    ids=["a move that its price speaks against", "an exchange", "an entry at a refined rate"],
)
def test_the_search_finds_the_best_pattern(link, total_rate, cap):
    solution = local_optimum(having(vb.apra(link, total_rate), lambda p: p.power <= cap))
    assert solution.log_outage == pytest.approx(best_of_all_patterns(link, total_rate, cap), abs=1e-5)


@pytest.mark.parametrize("declare", [vb.ara, vb.apra])
@pytest.mark.parametrize(
    ("streams", "mean", "bound"), [(4, lambda rate: cp.sum(cp.log(rate)), -20), (12, cp.geo_mean, 0.145)]
)
def test_a_rate_that_a_cone_needs_stays_positive_however_small(declare, streams, mean, bound):
    solution = local_optimum(having(declare(Link(streams, streams, 60), streams / 2), lambda p: mean(p.rate) >= bound))
    assert 0 < solution.rate[0] < 1e-6
    assert mean(solution.rate).value == pytest.approx(bound, rel=1e-9)


def test_a_logarithm_of_rates_is_solved_from_a_guess_that_is_far_too_fast():
    samples = np.random.default_rng(0).standard_normal((1500, 4, 3, 4)).view(complex)[:, 0]
    problem = vb.Problem(Link.from_channels(samples, 14, csi_error=0.02))
    problem.maximize(cp.sum(cp.log(problem.rate)))
    problem.subject_to(
        budget=cp.sum(problem.power) <= 2, cap=problem.power[0] <= 1.1, each=problem.stream_outage <= 0.03
    )
    assert local_optimum(problem).stream_outage == pytest.approx(0.03, rel=1e-8)


@pytest.mark.parametrize("approx", [True, False])
def test_a_silent_stream_at_the_tip_of_a_cone_changes_nothing_for_the_others(approx):
    def least_norm(link, rate):
        problem = vb.Problem(link, rate=rate)
        problem.minimize(cp.pnorm(problem.power, 3, approx=approx)).subject_to(reliable=problem.outage <= 1e-2)
        return local_optimum(problem, 1e-8)

    with_silent, without = least_norm(Link(4, 4, 12), [0, 1, 1, 1]), least_norm(Link(3, 4, 12), 1)
    assert with_silent.power == pytest.approx([0, *without.power], rel=1e-9, abs=0)
    assert with_silent.multipliers["reliable"] == pytest.approx(without.multipliers["reliable"], rel=1e-8)


@pytest.mark.parametrize("hertz", [1e-6, 4e8, 1e12])
@pytest.mark.parametrize("mean", [cp.geo_mean, cp.harmonic_mean])
def test_cones_that_refer_to_each_other_are_scaled(mean, hertz):
    def fairest(unit):
        problem = vb.max_rate(Link(3, 4, 20), 1e-3)
        return local_optimum(problem.maximize(mean(unit * problem.rate))).rate

    assert fairest(hertz) == pytest.approx(fairest(1.0), rel=1e-8)


@pytest.mark.parametrize("slack", [0, 1e-15, 1e-13, 1e-12, 5e-12, 3e-11, 1e-10, 1e-9, 1e-7])
def test_a_bound_that_ties_with_a_cap_has_no_price(slack):
    problem = vb.max_rate(Link(2, 2, 20), -math.expm1(-math.expm1(1.2) / 100) * (1 + slack))
    solution = local_optimum(problem.subject_to(off=problem.rate[1] == 0, cap=problem.rate[0] <= 1.2))
    assert solution.multipliers["max_outage"] == 0
    assert solution.rate == pytest.approx([1.2, 0], rel=1e-13)


@pytest.mark.parametrize("seconds", [0, 0.01])
def test_a_search_that_is_cut_short_states_its_own_objective(seconds):
    problem = vb.Problem(Link(3, 5, -15.3, gains_db=[-2.5, -3.1, 2.2], codeword_length=30))
    problem.subject_to(budget=cp.sum(problem.power) <= 3, reliable=problem.log_success >= -0.185)
    solution = problem.maximize(cp.sum(cp.sqrt(problem.rate))).solve(time_limit=seconds)
    assert solution.objective == pytest.approx(np.sqrt(solution.rate).sum(), rel=1e-6)


def test_a_stream_enters_where_nothing_has_a_price():
    problem = vb.max_rate(Link(5, 4, 13.8, **LINEAR), 0.0155, joint=True)
    solution = local_optimum(problem.maximize(cp.sum(cp.minimum(problem.rate, 0.373))))
    assert solution.objective > 4 * 0.373 + 0.01, "four streams reach their caps with room to spare"


def test_a_stream_may_leave_for_the_tip_of_a_cone_on_the_way():
    problem = vb.ara(Link(6, 6, 35, gains_db=[-12, 4, -24, -15, -4, -1]), 13)
    assert local_optimum(problem.subject_to(c=cp.pnorm(problem.rate, 3) <= 4.72), 1e-8).rate[0] == 0


def test_an_outage_bound_of_one_is_no_bound():
    free = vb.apa(Link(3, 3, 20), 4).solve()
    bounded = local_optimum(having(vb.apa(Link(3, 3, 20), 4), lambda p: p.stream_outage <= [1, 0.5, 1]))
    assert bounded.power == pytest.approx(free.power, rel=1e-9)


def test_a_failed_warm_start_is_solved_cold(monkeypatch):
    monkeypatch.undo()
    cap = cp.Parameter(value=1.2)
    problem = having(vb.apa(Link(4, 4, 20), 8), lambda p: p.power <= cap)
    problem.solve()
    cap.value, starts = 1.5, []
    monkeypatch.setattr(search, "polish", lambda task, start: starts.append(start))
    assert problem.solve().outage == pytest.approx(0.0427212024, rel=1e-8)  # by SLSQP on SciPy's gamma law
    assert len(starts) == 1


def test_a_bound_on_log_success_is_an_outage_bound(monkeypatch):
    monkeypatch.undo()
    link = Link(4, 4, 20)
    expected = vb.max_rate(link, -math.expm1(-1e-6)).solve()
    for bound, total in ((-1e-6, expected.objective), (0, 0)):
        problem = vb.max_rate(link, 0.1)
        assert problem.subject_to(c=problem.log_success >= bound).solve().objective == pytest.approx(total, rel=1e-9)
        problem = vb.ara(link, 8)
        with pytest.raises(vb.InfeasibleError, match="cannot hold"):
            problem.subject_to(c=problem.log_success >= bound).solve()


@pytest.mark.parametrize("part", [0.5, 0.999])
def test_a_target_below_the_floor_is_infeasible_and_one_above_it_is_met(part, monkeypatch):
    monkeypatch.undo()
    link, floor = Link(1, 1, 20, csi_error=0.05), -math.expm1(-math.expm1(1) * 0.05 / 0.95)
    with pytest.raises(vb.InfeasibleError, match=f"floor of {floor:.6g}"):
        vb.min_power(link, 1, part * floor).solve()
    hazard = -math.log1p(-floor / part)
    least = math.expm1(1) / 100 / (0.95 * hazard - 0.05 * math.expm1(1))
    assert vb.min_power(link, 1, floor / part).solve().objective == pytest.approx(least, rel=1e-8)


def test_samples_are_searched_on_a_part_of_them_to_the_same_answer(monkeypatch):
    samples = np.random.default_rng(1).standard_normal((20_000, 3, 6)).view(complex) / math.sqrt(2)
    passes, derivatives = [], SampledModel.derivatives

    def counted(model, power, nats):
        passes.append(model.rough() is not model)
        return derivatives(model, power, nats)

    def solve():
        return local_optimum(vb.apra(Link.from_channels(samples, 10, receiver="mmse"), 4.5))

    monkeypatch.setattr(SampledModel, "derivatives", counted)
    found = solve()
    assert sum(passes) < len(passes) / 2
    monkeypatch.setattr(SampledModel, "rough", lambda model: model)
    assert found.rate == pytest.approx(solve().rate, rel=1e-7)
