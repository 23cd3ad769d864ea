"""A sweep's rate tables, all points at once, against solving each point on its own."""

import cvxpy as cp
import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._declaration.translation import Translation
from vblast_opt._solvers.discrete.batched import best_levels
from vblast_opt._solvers.discrete.table_search import optimize_on_table
from vblast_opt._solvers.search import Effort
from vblast_opt._solvers.task import Infeasible

LEVELS = np.array([0, 0.15, 0.4, 0.7, 1.1, 1.5, 1.9, 2.6, 3.05])
SNRS = np.array([-6.0, 4, 11, 19, 33, 60])


def capped(problem):
    return problem.subject_to(cap=problem.power <= [1.2, 1.3, 9], floor=problem.power[2] >= 0.8)


def worst_stream(link):
    problem = vb.ara(link, 3)
    return problem.minimize(cp.max(problem.stream_outage)).subject_to(urgent=problem.stream_outage[2] <= 1e-2)


PROBLEMS = {
    "ara": lambda link: vb.ara(link, 3.3),
    "uniform": lambda link: vb.uniform(link, 3.2),
    "worst stream": worst_stream,
    "max_rate": lambda link: vb.max_rate(link, 1e-3),
    "apra": lambda link: vb.apra(link, 2.5),
    "capped apra": lambda link: capped(vb.apra(link, 3.3)),
    "joint max_rate": lambda link: vb.max_rate(link, 1e-3, joint=True),
    "capped max_rate": lambda link: capped(vb.max_rate(link, 1e-3, joint=True)),
    "min_power": lambda link: vb.min_power(link, 3.3, 1e-4, joint=True),
    "capped min_power": lambda link: capped(vb.min_power(link, 3.3, 1e-2, joint=True)),
}


def task_at(name, snr_db, **receiver):
    problem = PROBLEMS[name](vb.Link(3, 4, snr_db, gains_db=[2, -3, 0], **receiver))
    return Translation(declaration_of(problem), "CLARABEL").task


def batch(task):
    shifts = (SNRS - SNRS[0]) * np.log(10) / 10
    limits, log_bounds = (np.tile(part, (len(SNRS), 1)) for part in (task.program.limits, task.rows.log_bounds))
    return best_levels(task, task.model.shifted(shifts, 0 * shifts), LEVELS, limits, log_bounds)


@pytest.mark.parametrize(("name", "receiver"), [*((name, "zf") for name in PROBLEMS), ("ara", "mmse")])
def test_a_batch_equals_its_points(name, receiver):
    answers = batch(task_at(name, SNRS[0], receiver=receiver))
    assert answers.solved.sum() >= 3
    for point, snr_db in enumerate(SNRS):
        task = task_at(name, snr_db, receiver=receiver)
        if not answers.solved[point]:
            with pytest.raises(Infeasible):
                optimize_on_table(task, LEVELS, Effort(None))
            continue
        alone = optimize_on_table(task, LEVELS, Effort(None))
        expected, size = alone.outcome.point, max(abs(alone.outcome.point.value), task.minimizes_outage)
        assert answers.value[point] == pytest.approx(expected.value, abs=1e-6 * size)
        assert 0 <= answers.value[point] - answers.bound[point] <= 1e-6 * size
        assert task.violation(answers.x[point]) < 1e-9
        if task.power.free and (answers.indices[point] == alone.indices).all():
            assert answers.duals[point] == pytest.approx(expected.duals, rel=1e-6, abs=1e-9 * expected.duals.max())
            assert answers.outage_duals[point] == pytest.approx(expected.outage_duals, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "constraint",
    [lambda p: cp.sum(p.power[:2]) <= 1, lambda p: cp.norm(p.rate) <= 3, lambda p: p.power[0] >= p.rate[0], None],
)
def test_what_one_price_cannot_settle_is_left_to_the_general_search(constraint):
    problem = vb.apra(vb.Link(3, 3, 10, receiver="zf" if constraint else "mmse"), 3)
    problem = problem.subject_to(extra=constraint(problem)) if constraint else problem
    assert batch(Translation(declaration_of(problem), "CLARABEL").task) is None
