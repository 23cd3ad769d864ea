"""Multipliers, sensitivities, orders and the convex model where one stream's power bears on another's outage."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._notes import Topic

MMSE = {"receiver": "mmse"}
RECEIVERS = [
    MMSE,
    MMSE | {"cancel": False, "interferers_db": [3]},
    {"pilots": 4},
    MMSE | {"codeword_length": 150},
    MMSE | {"rician_k": 2, "draws": 3000},
]
STEP = 1e-5

pytestmark = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")


def solve(link, total_power=3.0, total_rate=6.5, floor=1.9, urgent=0.004):
    problem = vb.apra(link, total_rate, total_power=total_power)
    return problem.subject_to(floor=problem.rate >= floor, urgent=problem.stream_outage[0] <= urgent).solve(gap=None)


@pytest.mark.parametrize("options", RECEIVERS)
def test_multipliers_and_sensitivities_are_derivatives(options):
    link = vb.Link(3, 4, 16, unit="bit", gains_db=[0, -1, 1], **options)
    free = solve(link, urgent=1)
    limits = {"total_power": 3.0, "total_rate": 6.5, "floor": 1.9, "urgent": 0.8 * free.stream_outage[0]}
    solution = solve(link, **limits)
    assert solution.multipliers["urgent"] > 0
    for name, value in limits.items():
        low, high = (solve(link, **limits | {name: value * factor}).outage for factor in (1 - STEP, 1 + STEP))
        expected = abs(high - low) / (2 * STEP * value)
        assert np.sum(solution.multipliers[name]) == pytest.approx(expected, rel=1e-4, abs=1e-9)

    def slope(stream, of_power):
        factors = [np.where(np.arange(3) == stream, math.exp(step), 1) for step in (-STEP, STEP)]
        power, rate = solution.power, solution.rate
        low, high = (vb.log_outage(link, *((power * f, rate) if of_power else (power, rate * f))) for f in factors)
        return abs(high - low) / (2 * STEP)

    assert solution.power_sensitivity == pytest.approx([slope(stream, True) for stream in range(3)], rel=1e-5)
    assert solution.rate_sensitivity == pytest.approx([slope(stream, False) for stream in range(3)], rel=1e-5)


@pytest.mark.parametrize("gains_db", [[0, -6, 0], [0, 0, 0]])
@pytest.mark.parametrize("capped", [False, True])
def test_the_best_order_of_an_overloaded_link_is_that_of_trying_all(gains_db, capped):
    def declare(order=None):
        problem = vb.apa(vb.Link(3, 2, 20, gains_db=gains_db, order=order, **MMSE), 1.5)
        return problem.subject_to(weak=problem.power[0] <= 0.05) if capped else problem

    least = min(declare(order).solve(gap=None).outage for order in itertools.permutations(range(3)))
    found = vb.best_order(declare(), time_limit=None)
    assert (found.status, found.outage) == ("optimal", pytest.approx(least, rel=1e-9))


@pytest.mark.parametrize(
    "declare",
    [
        lambda link: vb.apa(link, 4),
        lambda link: vb.min_power(link, 6, 1e-3, joint=True),
        lambda link: vb.max_throughput(link, joint=True),
    ],
)
def test_the_convex_model_has_the_same_solution_and_says_that_it_is_no_bound(declare):
    problem = declare(vb.Link(2, 3, 20, **MMSE))
    solution = problem.solve()
    with pytest.warns(vb.VBlastWarning, match="not a bound"):
        model = problem.to_cvxpy()
    for variable in model.variables():
        variable.value = None
    model.solve("CLARABEL")
    assert problem.power.value == pytest.approx(solution.power, rel=2e-3)
    assert problem.rate.value == pytest.approx(solution.rate, rel=2e-3)


@pytest.mark.parametrize("model", ["exact", "approx"])
def test_the_convex_model_of_throughput_is_in_logarithms(model):
    problem = vb.max_throughput(vb.Link(3, 3, 20), model=model)
    assert math.exp(problem.to_cvxpy().solve("CLARABEL")) == pytest.approx(problem.solve().objective, rel=1e-6)


def test_streams_taken_as_independent_are_said_to_be_and_can_be_simulated():
    solution = vb.apa(vb.Link(3, 3, 22, cancel=False, **MMSE), 8).solve()
    assert [note.topic for note in solution.notes if "independent" in note] == [Topic.MODEL]
    assert solution.counted_outage is None
    low, high = (checked := solution.with_simulation(20_000)).counted_interval
    assert solution.stream_outage.max() < low < checked.counted_outage < high < solution.outage
    assert "simulated outage" in str(checked)
    assert not vb.apa(vb.Link(3, 3, 12, csi_error=0.01), 2).solve().notes


@pytest.mark.parametrize(
    ("options", "effort", "reason"),
    [
        ({"codeword_length": 100}, {}, "No bound"),
        (MMSE, {}, "many streams"),
        ({}, {"gap": None}, "skipped"),
        ({}, {"time_limit": 0}, "time limit"),
    ],
)
def test_every_status_below_optimal_has_a_note_that_says_why(options, effort, reason):
    problem = vb.max_rate(vb.Link(6, 6, 3, **options), 1e-2, joint=True)
    solution = problem.maximize(cp.sum(cp.log(problem.rate))).solve(**effort)
    assert solution.status != "optimal"
    assert [note.topic for note in solution.notes if reason in note] == [Topic.PROOF]
