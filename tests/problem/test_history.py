"""The answer depends on the problem alone: not on earlier solves, on copying, or on the process or the thread."""

import copy
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._problem.problem import follow
from vblast_opt._solvers.conic.expressions import nodes

LINK = vb.Link(3, 3, 20)


def in_perspective(x, level):
    y, s = cp.Variable(3), cp.Variable(nonneg=True)
    return [cp.perspective(cp.max(y) / level, s) <= 1, y == x, s == 1]


def bounded_variable(x, level):
    return [x == cp.Variable(3, bounds=[0, level])]


def level(rng):
    """Mostly binding, on powers and rates of about 1; at times infeasible, or far out of the way."""
    return rng.choice([rng.uniform(1.05, 2), 0.5, 1e12, 1e20], p=[0.7, 0.06, 0.12, 0.12])


def modest(rng):
    return rng.uniform(1.05, 2)


def matrix(rng):
    root = rng.uniform(0.2, 0.4, (3, 3)) + 0.4 * np.eye(3)
    return root @ root.T


# Each is (constraints from the free quantity and a setting, a draw of the setting, the attributes of its Parameter).
TERMS = [
    (lambda x, a: [x <= a], lambda rng: rng.choice([level(rng), np.inf], p=[0.8, 0.2]), {}),
    (lambda x, a: [x + 0.25 <= a + 0.25], level, {}),
    (lambda x, a: [1e-13 * x + 5e-14 <= 1e-13 * a + 5e-14], level, {}),
    (lambda x, a: [x - a <= 0], level, {}),
    (lambda x, a: [x[0] / a <= 1], level, {"pos": True}),
    (lambda x, a: [x[0] <= a * x[2]], modest, {}),
    (lambda x, a: [x[1] == a - 0.5], modest, {}),
    (lambda x, a: [a @ x <= 4], lambda rng: rng.uniform(0.5, 1.3, 3), {"shape": 3}),
    (lambda x, a: [cp.norm(x - 1) <= a - 1], modest, {}),
    (lambda x, a: [cp.quad_form(x, a) <= 6], matrix, {"shape": (3, 3), "PSD": True}),
    (lambda x, a: [cp.sum(cp.huber(x, a)) <= 3.3], modest, {"nonneg": True}),
    (in_perspective, modest, {"pos": True}),
    (bounded_variable, modest, {}),
]
BASES = [
    (lambda: vb.apa(LINK, 5), "power"),
    (lambda: vb.ara(LINK, 3), "rate"),
    (lambda: vb.apra(LINK, 5), "power"),
    (lambda: vb.max_rate(LINK, 1e-2), "rate"),
    (lambda: vb.max_throughput(vb.Link(3, 3, 8)), "rate"),
]


def add(problem, quantity, place, setting):
    constraints = TERMS[place][0](getattr(problem, quantity), setting)
    problem.subject_to(**{f"term{place}_{part}": constraint for part, constraint in enumerate(constraints)})


def answer(problem):
    try:
        return problem.solve(time_limit=None)
    except vb.InfeasibleError:
        return None


@pytest.mark.filterwarnings("error:.*not DPP")
@pytest.mark.parametrize("seed", range(len(TERMS)))
def test_after_any_changes_the_answer_is_a_fresh_problems(seed):
    rng = np.random.default_rng(seed)
    declare, quantity = BASES[seed % len(BASES)]
    problem, parameters, previous = declare(), {}, declare()
    for step in range(7):
        place = seed if step in (0, 1, 6) else int(rng.choice([*parameters, rng.integers(len(TERMS))]))
        if place not in parameters:
            parameters[place] = cp.Parameter(**TERMS[place][2])
            add(problem, quantity, place, parameters[place])
        parameters[place].value = TERMS[place][1](rng)
        fresh, following = declare(), declare()
        for known, parameter in parameters.items():
            add(fresh, quantity, known, parameter.value)
            add(following, quantity, known, parameter.value)
        expected = answer(fresh)
        for found in (answer(problem), answer(follow(following, previous))):
            assert (found is None) == (expected is None)
            if expected is not None:
                assert found.status == expected.status == "optimal"
                assert found.objective == pytest.approx(expected.objective, rel=1e-6)
                assert getattr(found, quantity) == pytest.approx(getattr(expected, quantity), abs=1e-3)
        previous = following


def test_a_following_problem_sees_inside_a_support_function():
    def declare(radius):
        problem, y = vb.Problem(LINK, rate=1), cp.Variable(3)
        budget = cp.suppfunc(y, [y <= radius, y >= 0])(problem.power) <= 3
        return problem.minimize(problem.outage).subject_to(budget=budget)

    first = declare(1)
    first.solve()
    assert follow(declare(2), first).solve().power.sum() == pytest.approx(1.5)


def supported(problem):
    y = cp.Variable(3)
    return cp.suppfunc(y, [cp.norm(y) <= 1])(problem.power) <= 2


# Atoms that hold expressions, problems or settings besides their arguments.
HOLDERS = [
    supported,
    lambda p: cp.perspective(cp.sum_squares(p.power), cp.Variable(nonneg=True, bounds=[0, 1])) <= 4,
    lambda p: cp.transforms.indicator([cp.norm(p.power) <= 2]) <= 0,
    lambda p: cp.sum(cp.huber(p.power, cp.Parameter(nonneg=True, value=3.0))) <= 4,
    lambda p: cp.quad_form(p.power, cp.Parameter((3, 3), PSD=True, value=np.eye(3))) <= 4,
    lambda p: cp.SOC(cp.Variable(bounds=[0, cp.Parameter(value=2.0)]), p.power),
]


@pytest.mark.parametrize("ball", HOLDERS)
def test_an_atom_that_holds_more_than_its_arguments_survives_copies_and_additions(ball):
    plain, problem = vb.apa(LINK, 5), vb.apa(LINK, 5)
    expected = pytest.approx(plain.subject_to(ball=cp.norm(plain.power) <= 2).solve().outage, rel=1e-7)
    problem.subject_to(ball=ball(problem))
    for _ in ("unsolved", "solved"):
        for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem)), copy.copy(problem)):
            assert twin.solve().outage == expected
    assert problem.subject_to(slack=problem.power <= 3).solve().outage == expected


def variant():
    problem, peak, cap = vb.apa(LINK, 5), cp.Variable(name="peak"), cp.Parameter(name="cap", value=1.5)
    return problem.subject_to(under=cp.norm(problem.power, "inf") <= peak, cap=peak <= cap)


def capped(cap):
    problem = vb.apa(LINK, 5)
    return problem.subject_to(cap=problem.power <= cap).solve().outage


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
@pytest.mark.parametrize("of_solution", [False, True])
def test_a_deep_copy_is_a_problem_of_its_own(clone, of_solution):
    original = variant()
    solution = original.solve()
    twin = clone(solution).problem if of_solution else clone(original)
    twin.parameters["cap"].value = 1.3
    assert twin.solve().outage == pytest.approx(capped(1.3), rel=1e-9)
    assert twin.subject_to(lower=twin.power <= 1.2).solve().outage == pytest.approx(capped(1.2), rel=1e-9)
    assert original.solve().outage == pytest.approx(solution.outage, rel=1e-12)
    assert str(clone(solution)) == str(solution)
    assert not clone(solution).power.flags.writeable


def test_a_shallow_copy_takes_its_own_constraints():
    original = variant()
    original.solve()
    twin = copy.copy(original)
    assert twin.subject_to(lower=twin.power <= 1.2).solve().outage == pytest.approx(capped(1.2), rel=1e-9)
    assert original.solve().outage == pytest.approx(capped(1.5), rel=1e-9)


def test_a_pickle_works_in_a_process_whose_objects_have_the_same_numbers(tmp_path):
    write = "problem = variant(); problem.solve(); pickle.dump(problem, open(sys.argv[1], 'wb'))"
    read = """mine = [cp.Variable() for _ in range(300)]; problem = pickle.load(open(sys.argv[1], 'rb'))
print(problem.subject_to(low=problem.power <= cp.mean(cp.hstack(mine)), top=cp.hstack(mine) <= 1.2).solve().outage)"""
    start = f"import pickle, runpy, sys; globals().update(runpy.run_path({__file__!r}))\n"
    for code in (write, read):
        done = subprocess.run([sys.executable, "-c", start + code, tmp_path / "p"], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(capped(1.2), rel=1e-6)


def test_no_part_of_an_unpickled_problem_keeps_a_number_that_a_new_object_could_get():
    def numbers(problem):
        constraints = declaration_of(problem).constraints.values()
        return {node.id for node in nodes([(each, each.expr) for each in constraints]) if hasattr(node, "id")}

    problem = variant()
    assert numbers(problem).isdisjoint(numbers(pickle.loads(pickle.dumps(problem))))


def test_threads_get_their_own_answers_and_leave_warnings_alone():
    caps, base, interval = np.linspace(1.1, 1.6, 12), variant(), sys.getswitchinterval()
    expected, filters = [capped(min(cap, 1.5)) for cap in caps], list(warnings.filters)

    def solve(cap):
        problem = copy.copy(base)  # all share their cvxpy variables
        return problem.subject_to(own=problem.power <= cap).solve().outage

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(solve, caps)) == pytest.approx(expected, rel=1e-9)
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == filters
