"""The units in which powers, rates and the objective are written change nothing."""

import cvxpy as cp
import numpy as np
import pytest
from file_atoms import ATOMS

import vblast_opt as vb
from vblast_opt._files.expressions.functions import FUNCTIONS

USES = ["power limit", "rate limit", "power cost", "rate utility", "joint limit", "joint utility"]


def declare(atom, use, seed, watt=1.0, hertz=1.0, worth=1.0):
    """Powers are near `watt`, rates are multiplied by `hertz`, and the objective by `worth`."""
    rng = np.random.default_rng(seed)
    link = vb.Link(
        3, int(rng.integers(3, 6)), rng.uniform(12, 30) - 10 * np.log10(watt), gains_db=rng.uniform(-3, 3, 3)
    )
    fixed = {"power": {"rate": 1.0}, "rate": {"power": watt}, "joint": {}}[use.split()[0]]
    problem = vb.Problem(link, **fixed)
    power, rate = problem.power, hertz * problem.rate
    on_power = use.startswith("power") or (use == "joint limit" and rng.random() < 0.5)
    z, unit = (power, watt) if on_power else (rate, hertz)
    write, degree = ATOMS[atom]
    sign = 1 if write(z, unit).is_convex() else -1
    convex, size = sign * write(z, unit), unit**degree
    if use != "power cost" and "power" not in fixed:
        problem.subject_to(budget=cp.sum(power) <= 3 * watt)
    if use.endswith("limit"):
        if "rate" not in fixed:
            problem.subject_to(demand=cp.sum(rate) >= 3 * hertz)
        inside = cp.Variable(3, nonneg=True)
        inside.value = rng.dirichlet([8, 8, 8]) * (2.9 if on_power else 3.1)
        problem.subject_to(limit=convex <= size * (sign * write(inside, 1.0).value + 0.05))
        return problem.minimize(worth * problem.outage)
    problem.subject_to(reliable=problem.outage <= 10 ** rng.uniform(-3, -1))
    if on_power:
        problem.subject_to(budget=cp.sum(power) <= 300 * watt)
        return problem.minimize(worth * (0.3 * convex + size / watt * cp.sum(power)))
    return problem.maximize(worth * (-convex if sign < 0 else size / hertz * cp.sum(rate) - 0.2 * convex))


def outcome(problem):
    try:
        return problem.solve(time_limit=None)
    except vb.InfeasibleError as error:
        return error.conflict


def check(atom, use, seed):
    rng = np.random.default_rng([seed, 1])
    watt, hertz, worth = 10 ** rng.uniform([-12, 0, -9], [3, 9, 9])
    plain, scaled = outcome(declare(atom, use, seed)), outcome(declare(atom, use, seed, watt, hertz, worth))
    if isinstance(plain, tuple):
        assert scaled == plain
        return
    assert (plain.status, scaled.status) == ("optimal", "optimal")
    # A cone that a silent stream leaves with no derivative is priced by the convex solver, to its own accuracy.
    assert max(*plain.residuals.values(), *scaled.residuals.values()) < (1e-8 if plain.active.all() else 1e-6)
    if use != "joint utility" or plain.effects["reliable"] > 0:  # or else any powers that meet the bound are optimal
        assert scaled.power / watt == pytest.approx(plain.power, rel=1e-6, abs=1e-8)
    assert scaled.rate == pytest.approx(plain.rate, rel=1e-6, abs=1e-8)
    for name, effect in plain.effects.items():
        assert scaled.effects[name] == pytest.approx(effect, rel=1e-5, abs=1e-7), name


def test_every_function_of_the_file_language_is_tried():
    assert set(FUNCTIONS) <= set(ATOMS)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
@pytest.mark.parametrize("atom", ATOMS)
def test_units_change_neither_status_nor_allocation_nor_effects(atom):
    seed = list(ATOMS).index(atom)
    for use in USES[seed % 3 :: 3]:
        check(atom, use, seed)
