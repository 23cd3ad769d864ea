"""Answers are checked against what the user wrote, whatever the compiled program says."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb
from vblast_opt._declaration.compiled import Compiled
from vblast_opt._declaration.translation import Translation
from vblast_opt._results import solving

LINK = vb.Link(4, 4, 20)


def corrupt(monkeypatch, change, times=np.inf):
    """Spoil the next `times` programs. Returns the list of the compilations that gave a program."""
    served, original = [], Compiled.program

    def program(compiled, *arguments):
        served.append(compiled)
        found = original(compiled, *arguments)
        return change(found, compiled) if len(served) <= times else found

    monkeypatch.setattr(Compiled, "program", program)
    return served


def scaled_limit(factor):
    def change(program, compiled):
        limits = program.limits.copy()
        limits[compiled.rows["cap"]] *= factor
        return replace(program, limits=limits)

    return change


CAPS = [
    lambda power: power <= 1.5,
    lambda power: 1e-12 * power <= 1.5e-12,
    lambda power: power - 1.5 <= 0,
    lambda power: cp.norm(power) <= 2.2,
    lambda power: power[0] == 1.5,
]


@pytest.mark.parametrize("cap", CAPS)
def test_a_program_that_is_always_too_loose_is_an_error(monkeypatch, cap):
    corrupt(monkeypatch, scaled_limit(1.0001))
    problem = vb.apa(LINK, 8)
    with pytest.raises(vb.SolverError, match="breaks constraint 'cap'"):
        problem.subject_to(cap=cap(problem.power)).solve()


@pytest.mark.parametrize("cap", CAPS[:4])
def test_a_program_that_is_always_too_tight_is_an_error(monkeypatch, cap):
    corrupt(monkeypatch, scaled_limit(0.999))
    problem = vb.apa(LINK, 8)
    with pytest.raises(vb.SolverError, match="wrong version of constraint 'cap'"):
        problem.subject_to(cap=cap(problem.power)).solve()


def test_a_program_that_is_wrong_once_is_compiled_afresh(monkeypatch):
    served = corrupt(monkeypatch, scaled_limit(2), times=1)
    problem = vb.apa(LINK, 8)
    solution = problem.subject_to(cap=problem.power <= 1.5).solve()
    assert solution.power == pytest.approx(reference.best_powers(LINK, np.full((1, 4), 2.0), 4, 1.5)[0], rel=1e-7)
    assert len(set(served)) == 2


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_wrong_cost_is_an_error(monkeypatch, factor):
    corrupt(monkeypatch, lambda program, _: replace(program, cost=program.cost * [factor, 1, 1, 1]))
    with pytest.raises(vb.SolverError, match="objective"):
        vb.min_power(LINK, 4, 1e-3).solve()


def test_a_wrong_outage_row_is_an_error(monkeypatch):
    rows = Translation._outage_rows
    monkeypatch.setattr(
        Translation, "_outage_rows", lambda self: replace(rows(self), log_bounds=rows(self).log_bounds + 1e-4)
    )
    with pytest.raises(vb.SolverError, match="breaks constraint 'max_outage'"):
        vb.min_power(LINK, 4, 1e-30).solve()


def test_a_wrong_cone_is_an_error(monkeypatch):
    corrupt(monkeypatch, lambda program, _: replace(program, limits=1.01 * program.limits))
    problem = vb.Problem(LINK, rate=2)
    with pytest.raises(vb.SolverError, match="breaks constraint 'ball'"):
        problem.minimize(problem.outage).subject_to(ball=cp.SOC(cp.Constant(2), problem.power)).solve()


def test_a_wrong_bound_on_a_variable_is_an_error(monkeypatch):
    corrupt(monkeypatch, lambda program, _: replace(program, limits=1.01 * program.limits))
    problem, peak = vb.Problem(LINK, rate=2), cp.Variable(name="peak", bounds=[0, 1.5])
    with pytest.raises(vb.SolverError, match="breaks constraint 'cap'"):
        problem.minimize(problem.outage).subject_to(cap=problem.power <= peak).solve()


def test_a_warm_start_that_fails_is_tried_again_cold(monkeypatch):
    problem, optimize = vb.apa(LINK, 8), Translation.optimize
    first = problem.solve()

    def only_cold(translation, effort, warm=None):
        if warm is not None:
            raise vb.SolverError("no step")
        return optimize(translation, effort)

    monkeypatch.setattr(Translation, "optimize", only_cold)
    assert problem.solve().outage == first.outage


def test_an_unproven_answer_is_no_start_for_the_next_solve(monkeypatch):
    starts, attempt = [], solving._solve_once
    monkeypatch.setattr(solving, "_solve_once", lambda *given: starts.append(given[2]) or attempt(*given))
    problem = vb.apra(vb.Link(2, 2, 20, codeword_length=100), 4)
    assert problem.solve().status == problem.solve().status == "locally_optimal"
    assert starts == [None, None]
