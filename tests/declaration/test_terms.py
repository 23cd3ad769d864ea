"""Ordinary cvxpy, ordinary slips, and moving a declaration to another link."""

import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._declaration.recipes import on_link
from vblast_opt._problem.problem import problem_from

LINK = vb.Link(3, 3, 20)
CAPS = np.array([1.5, np.inf, np.inf])


def apa(*constraints):
    problem = vb.apa(LINK, 6)
    return problem.subject_to(**{f"c{place}": build(problem) for place, build in enumerate(constraints)})


@pytest.mark.parametrize(
    "cap",
    [
        lambda p: p.power <= CAPS,
        lambda p: -p.power >= -CAPS,
        lambda p: p.power - CAPS <= 0,
        lambda p: cp.square(p.power) <= cp.Parameter(3, value=CAPS**2),
    ],
)
def test_infinity_is_no_bound(cap):
    solution = apa(cap, lambda p: p.outage <= np.inf).solve()
    assert solution.power == pytest.approx(reference.best_powers(LINK, np.full((1, 3), 2.0), 3, CAPS)[0], rel=1e-7)
    assert solution.multipliers["c0"][0] > 0
    assert solution.multipliers["c0"][1:].tolist() == solution.effects["c0"][1:].tolist() == [0, 0]


@pytest.mark.parametrize("cap", [lambda p: p.power >= CAPS, lambda p: p.power == CAPS, lambda p: CAPS @ p.power <= 1])
def test_infinity_that_is_no_bound_is_refused_by_name(cap):
    with pytest.raises(vb.InputError, match=r"'c0' holds NaN, or infinity"):
        apa(cap).solve()


def test_an_outage_bound_of_one_is_no_bound():
    solution = apa(lambda p: p.stream_outage <= [1, 1e-3, 1]).solve()
    single = apa(lambda p: p.stream_outage[1] <= 1e-3).solve()
    assert solution.stream_outage[1] == pytest.approx(1e-3, rel=1e-10)
    assert solution.multipliers["c0"] == pytest.approx([0, single.multipliers["c0"], 0], rel=1e-9)


@pytest.mark.filterwarnings("ignore:Reading from a sparse")  # cvxpy says so whenever it evaluates one
@pytest.mark.parametrize(
    "attribute", [{"diag": True}, {"symmetric": True}, {"PSD": True}, {"sparsity": [(0, 1, 2), (0, 1, 2)]}]
)
def test_special_matrix_variables(attribute):
    matrix = cp.Variable((3, 3), name="m", **attribute)
    solution = apa(lambda p: cp.diag(matrix) - p.power == 0, lambda p: cp.max(matrix) <= 1.5).solve()
    assert solution.power == pytest.approx(reference.best_powers(LINK, np.full((1, 3), 2.0), 3, 1.5)[0], rel=1e-4)
    assert np.diag(solution.variables["m"]) == pytest.approx(solution.power, rel=1e-6)
    assert "optimal" in str(solution)


def test_partial_optimize_is_refused_by_name():
    def peak(problem):
        level = cp.Variable()
        inner = cp.Problem(cp.Minimize(level), [problem.power <= level])
        return cp.transforms.partial_optimize.partial_optimize(inner, opt_vars=[level]) <= 1.5

    with pytest.raises(vb.InputError, match="'c0' uses partial_optimize"):
        apa(peak)


def test_a_comparison_that_broadcasts_both_sides_is_warned_of():
    for side in (lambda p: p.power, lambda p: p.stream_outage):
        with pytest.warns(vb.VBlastWarning, match=r"shapes \(3,\) and \(3, 1\)"):
            apa(lambda p, side=side: side(p) <= np.full((3, 1), 0.9))
    with warnings.catch_warnings(action="error"):
        apa(lambda p: p.power <= np.ones((2, 3)), lambda p: p.power[0] <= np.ones(3))


@pytest.mark.parametrize(
    ("constraint", "advice"),
    [
        (lambda p: 10 * cp.log(p.power) / np.log(10) <= 2, r"x <= exp\(c\)"),
        (lambda p: p.power[0] / p.power[1] <= 2, r"x <= c \* y"),
        (lambda p: cp.sqrt(p.power) <= 2, r"x <= c\*\*2"),
        (lambda p: cp.sqrt(cp.sum_squares(p.power)) <= 2, "is a norm"),
    ],
)
def test_what_the_rules_cannot_see_gets_its_usual_rewrite(constraint, advice):
    with pytest.raises(vb.InputError, match=f"cannot be shown convex as written.*{advice}") as caught:
        apa(constraint)
    assert not re.search("Promote|Approx|None, False", str(caught.value))


def test_an_outage_bound_of_one_after_rounding_is_no_bound():
    assert apa(lambda p: 0.3 * p.stream_outage + 0.1 <= 0.4).solve().outage == pytest.approx(apa().solve().outage)


def test_a_solver_that_is_not_installed_is_called_so():
    absent = next(name for name in (cp.MOSEK, cp.GUROBI, cp.XPRESS, cp.COPT) if name not in cp.installed_solvers())
    with pytest.raises(vb.InputError, match=f"{absent} is not installed.*CLARABEL"):
        apa().solve(absent.lower())


def test_a_rate_in_bits_per_second_is_told_the_unit():
    link = vb.Link.from_budget(2, 2, power_dbm=23, path_loss_db=100, bandwidth_hz=20e6)
    with pytest.raises(vb.InputError, match=r"total_rate.*in Mbit/s"):
        vb.apa(link, 100e6)


def test_a_hopeless_rate_is_told_what_the_link_can_carry():
    with pytest.warns(vb.VBlastWarning, match=r"carries only about 9\.2\..*Mbit/s"):
        vb.apra(LINK, 100).solve()
    assert 0.05 < vb.ara(LINK, 9.2).solve().outage <= 0.1


def test_a_moved_problem_takes_the_new_links_budget_and_bandwidth():
    def declare(**budget):
        problem = vb.ara(vb.Link.from_budget(2, 4, path_loss_db=100, **budget), 60).restrict_rates("nr1")
        return problem.subject_to(efficient=problem.rate[0] <= 200 * problem.power[0])

    target = declare(power_dbm=20, bandwidth_hz=30e6)
    moved = problem_from(on_link(declaration_of(declare(power_dbm=26, bandwidth_hz=20e6)), target.link))
    assert str(moved.solve()) == str(target.solve())


def test_only_a_plain_problem_moves_to_another_number_of_streams():
    moved = problem_from(on_link(declaration_of(apa()), vb.Link(2, 3, 20), total_rate=4))
    assert moved.solve().outage == vb.apa(vb.Link(2, 3, 20), 4).solve().outage
    with pytest.raises(vb.InputError, match="tx cannot change"):
        on_link(declaration_of(apa(lambda p: p.power <= 2)), vb.Link(2, 3, 20))


@pytest.mark.parametrize(
    ("sense", "term", "factor", "shift"),
    [
        ("minimize", lambda outages: 100 * cp.max(outages), 100, 0),
        ("minimize", lambda outages: cp.max(2 * outages + 1) / 4 + 3, 0.5, 3.25),
        ("maximize", lambda outages: 1 - cp.max(outages), -1, 1),
        ("maximize", lambda outages: 100 * cp.min(1 - outages), -100, 100),
    ],
)
def test_the_worst_outage_can_be_scaled_and_shifted(sense, term, factor, shift):
    problem = apa()
    plain = problem.minimize(cp.max(problem.stream_outage)).solve()
    scaled = getattr(problem, sense)(term(problem.stream_outage)).solve()
    assert scaled.status == "optimal"
    assert scaled.objective == pytest.approx(factor * plain.objective + shift, rel=1e-7)
    assert scaled.multipliers["total_power"] == pytest.approx(abs(factor) * plain.multipliers["total_power"], rel=1e-6)

    def least_power(bound):
        problem = vb.Problem(LINK, rate=2.0)
        return problem.minimize(cp.sum(problem.power)).subject_to(bound=bound(problem.stream_outage)).solve()

    limit, sign = factor * 0.01 + shift, np.sign(factor)
    plain, scaled = least_power(lambda p: cp.max(p) <= 0.01), least_power(lambda p: sign * term(p) <= sign * limit)
    assert scaled.power == pytest.approx(plain.power, rel=1e-7)
    assert scaled.multipliers["bound"] == pytest.approx(plain.multipliers["bound"] / abs(factor), rel=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        lambda p: -cp.max(p.stream_outage),
        lambda p: cp.min(p.stream_outage),
        lambda p: cp.max(p.stream_outage) + p.outage,
        lambda p: cp.max(p.power) + p.outage,
        lambda p: cp.square(cp.max(p.stream_outage)),
    ],
)
def test_other_functions_of_the_worst_outage_are_refused(term):
    problem = apa()
    with pytest.raises(vb.InputError, match="can only be minimised on their own"):
        problem.minimize(term(problem))
