"""The batched check and proof of variants, from both sides: they pass what is right and refuse what is not."""

import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._solvers.batched.variants.check import checked, kkt_points
from vblast_opt._solvers.batched.variants.proof import global_bounds
from vblast_opt._solvers.batched.variants.tasks import at_points
from vblast_opt._sweep.anchors import Anchors
from vblast_opt._sweep.continuation import follow
from vblast_opt._sweep.plan import Plan
from vblast_opt._sweep.program import Program
from vblast_opt._sweep.template import Template

LINK = vb.Link(3, 3, 15)
TOTALS = np.geomspace(0.3, 9, 75)


def followed(problem):
    plan = Plan.of(problem, None, {"total_rate": TOTALS}, time_limit=None)
    (block,) = plan.grid.blocks(len(TOTALS))
    program = Program(Template.of_block(plan, block), "CLARABEL")
    return program.batch, follow(Anchors(plan, program), [TOTALS])


@pytest.mark.parametrize("declare", [vb.apra, lambda link, rate: vb.min_power(link, rate, 1e-2, joint=True)])
def test_the_bound_closes_on_the_best_pattern_and_never_passes_it(declare):
    batch, best = followed(declare(LINK, 4))
    expected = vb.sweep(declare(LINK, 4), total_rate=TOTALS)  # by the other engine, which tries every pattern
    np.testing.assert_allclose(best.x[batch.layout.task.rate.columns].T, expected.rate, atol=1e-7)
    size = 1.0 if batch.layout.task.minimizes_outage else best.value
    assert ((best.value - global_bounds(batch, best, branch=True)) / size <= 1e-4).all()

    # Unlike `best`, which may miss a constraint by 1e-9, these allocations are feasible.
    reached = (np.log(-np.log1p(-expected.outage)) if np.ndim(size) == 0 else expected.objective).values
    losses = []
    for shift in (-6, 6):  # the pattern of a point that lies across a threshold
        other = kkt_points(batch, at_points(best.iterates, np.clip(np.arange(len(TOTALS)) + shift, 0, len(TOTALS) - 1)))
        worse = np.flatnonzero(other.passed & ((other.value - best.value) / size > 1e-3))
        losses.append(len(worse))
        for branch in (False, True) if len(worse) > 1 else ():
            assert (global_bounds(batch.points(worse), at_points(other, worse), branch) <= reached[worse]).all()
    assert sum(losses) > 5


@pytest.mark.parametrize("size", [1e-6, 1e-2])
def test_a_spoiled_convex_answer_fails_its_check_and_its_bound_still_holds(size):
    problem = vb.apa(LINK, 4)
    batch, best = followed(problem.subject_to(amplifier=problem.power[1] <= 0.6))
    assert best.passed.all()
    assert (best.value - best.bound < 1e-8).all()
    x = best.x + size * best.x[2] * np.array([[-1], [0], [1]])  # still within every constraint
    with np.errstate(all="ignore"):
        spoiled = checked(batch, best.iterates._replace(x=x))
    assert not spoiled.passed.any()
    assert (spoiled.bound <= best.value).all()
