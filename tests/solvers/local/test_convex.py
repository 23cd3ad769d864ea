"""Convex problems against analytic optima, bisection, and their own KKT equations in 50 digits."""

import math

import cvxpy as cp
import mpmath
import numpy as np
import pytest
import reference
from scipy import stats

import vblast_opt as vb


def random_link(rng):
    tx = int(rng.integers(1, 7))
    gains = rng.uniform(-10, 10, tx) if rng.random() < 0.5 else None
    return vb.Link(tx, tx + int(rng.integers(3)), rng.uniform(5, 60), gains_db=gains, unit=rng.choice(["nat", "bit"]))


def precise_slopes(link, power, rate, model="exact"):
    """∂ ln S/∂ power and ∂ ln S/∂ rate in 50 digits, where S is the sum of the shares."""
    with mpmath.workdps(50):
        total, by_power, by_rate = 0, [], []
        for k, db, alpha, nats in zip(link.shapes, link.stream_snr_db, power, rate, strict=True):
            k, gain = mpmath.mpf(k), mpmath.mpf(alpha) * 10 ** (mpmath.mpf(db) / 10)
            x = mpmath.expm1(nats) / gain
            if model == "exact":
                below = mpmath.gammainc(k, 0, x, regularized=True)
                share, slope = -mpmath.log1p(-below), x ** (k - 1) * mpmath.exp(-x) / mpmath.gamma(k) / (1 - below)
            else:
                share, slope = x**k / mpmath.gamma(k + 1), x ** (k - 1) / mpmath.gamma(k)
            total += share
            by_power.append(-slope * x / alpha)
            by_rate.append(slope * mpmath.exp(nats) / gain)
        return np.array([[float(value / total) for value in part] for part in (by_power, by_rate)])


@pytest.mark.parametrize("seed", range(12))
def test_apa_and_min_power_equal_bisection(seed):
    rng = np.random.default_rng(seed)
    link = random_link(rng)
    rates = np.full((1, link.tx), rng.uniform(0.1, 0.6) * link.snr_db / 4.4)
    solution = vb.apa(link, rates.sum()).solve()
    assert solution.power == pytest.approx(reference.best_powers(link, rates, link.tx)[0], rel=1e-8)
    assert (solution.status, solution.gap <= 1e-6) == ("optimal", True)

    bound = 10 ** rng.uniform(-12, -1)
    solution = vb.min_power(link, rates.sum(), bound).solve()
    assert solution.power == pytest.approx(reference.least_powers(link, rates, bound)[0], rel=1e-8)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("model", ["exact", "approx"])
@pytest.mark.parametrize(
    ("tx", "rx", "snr_db", "total_rate"),
    [(2, 2, 20, 3), (4, 4, 80, 1), (8, 8, 60, 10), (32, 32, 30, 60), (64, 128, 20, 200), (3, 3, 0, 6)],
)
def test_ara_gives_every_sending_stream_the_same_slope(tx, rx, snr_db, total_rate, model):
    link = vb.Link(tx, rx, snr_db)
    solution = vb.ara(link, total_rate, model).solve()
    slopes = precise_slopes(link, solution.power, solution.rate, model)[1]
    assert slopes[solution.active] == pytest.approx(slopes[-1], rel=1e-8)
    assert solution.rate.sum() == pytest.approx(total_rate, rel=1e-13)
    assert solution.active[1:].all(), "only a stream of shape 1 is ever silent"
    assert solution.active[0] or slopes[0] > slopes[-1]
    assert solution.gap <= 1e-6


@pytest.mark.parametrize(("tx", "rx", "snr_db"), [(4, 4, 200), (64, 64, 40), (256, 1024, 10)])
def test_apa_gives_every_stream_the_same_slope_however_small_its_power(tx, rx, snr_db):
    link = vb.Link(tx, rx, snr_db)
    solution = vb.apa(link, 2 * tx).solve()
    slopes = precise_slopes(link, solution.power, solution.rate)[0]
    assert slopes == pytest.approx(slopes[0], rel=1e-8)
    assert math.isfinite(solution.log_outage)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("bound", [0.999, 1e-3, 1e-12, 1e-100, 1e-290])
def test_one_rayleigh_stream_has_its_analytic_optimum(bound):
    link, needed = vb.Link(1, 1, 20), -math.log1p(-bound)
    least = vb.min_power(link, 2, bound).solve()
    assert least.objective == pytest.approx(math.expm1(2) / 100 / needed, rel=1e-11)
    if bound > 1e-140:
        most = vb.max_rate(link, bound).solve()
        assert most.objective == pytest.approx(math.log1p(100 * needed), rel=1e-11, abs=0)
        assert max(least.gap, most.gap) <= 1e-6


def test_equal_streams_of_shape_one_take_power_as_the_root_of_their_demand():
    gains = np.array([0.0, -10.0, 7.0])
    solution = vb.apa(vb.Link.from_shapes([1, 1, 1], 30, gains_db=gains), 3).solve()
    roots = 10 ** (-gains / 20)
    assert solution.power == pytest.approx(3 * roots / roots.sum(), rel=1e-10)


@pytest.mark.parametrize("model", ["exact", "approx"])
@pytest.mark.parametrize("seed", range(6))
def test_theorems_4_and_5_round_trip(seed, model):
    rng = np.random.default_rng(seed)
    link = random_link(rng)
    total = link.tx * rng.uniform(0.1, 0.4) * link.snr_db / 4.4

    primal = vb.apa(link, total, model).solve()
    dual = vb.min_power(link, total, primal.outage, model=model).solve()
    assert dual.power == pytest.approx(primal.power, rel=1e-8)
    assert dual.multipliers["max_outage"] * primal.multipliers["total_power"] == pytest.approx(1, rel=1e-8)

    primal = vb.ara(link, total, model).solve()
    dual = vb.max_rate(link, primal.outage, model=model).solve()
    assert dual.rate == pytest.approx(primal.rate, rel=1e-7, abs=0)
    assert dual.multipliers["max_outage"] * primal.multipliers["total_rate"] == pytest.approx(1, rel=1e-8)

    primal = vb.apra(link, total, model).solve()
    assert vb.min_power(link, total, primal.outage, True, model).solve().objective == pytest.approx(link.tx, rel=1e-8)
    assert vb.max_rate(link, primal.outage, True, model).solve().objective == pytest.approx(total, rel=1e-8)


def test_stream_bounds_alone_give_each_stream_its_quantile():
    link, bounds = vb.Link(4, 4, 20), np.array([1e-12, 1e-3, 1e-9, 0.2])
    problem = vb.Problem(link, rate=1.0)
    solution = problem.minimize(cp.sum(problem.power)).subject_to(classes=problem.stream_outage <= bounds).solve()
    assert solution.power == pytest.approx(math.expm1(1) / 100 / stats.gamma.ppf(bounds, link.shapes), rel=1e-10)


@pytest.mark.parametrize("declare", [vb.apa, vb.ara])
@pytest.mark.parametrize("snr_db", [10, 60])
def test_the_least_worst_outage_makes_all_outages_equal(declare, snr_db):
    problem = declare(vb.Link(4, 4, snr_db, gains_db=[3, -5, 0, 2]), 4)
    solution = problem.minimize(cp.max(problem.stream_outage)).solve()
    assert solution.stream_outage == pytest.approx(solution.objective, rel=1e-9, abs=0)
    assert (solution.power.sum(), solution.rate.sum()) == pytest.approx((4, 4), rel=1e-12)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("bound", [1e-2, 1e-12])
def test_proportional_fair_rates_have_equal_elasticities(bound):
    link = vb.Link(4, 4, 25)
    problem = vb.max_rate(link, bound)
    solution = problem.maximize(cp.sum(cp.log(problem.rate))).solve()
    elasticities = precise_slopes(link, solution.power, solution.rate)[1] * solution.rate
    assert elasticities == pytest.approx(elasticities[0], rel=1e-8)
    assert solution.outage == pytest.approx(bound, rel=1e-11, abs=0)


CONES = {
    "second order": lambda power: cp.norm(power - 1) <= 0.5,
    "given as a cone": lambda power: cp.SOC(cp.Constant(0.5), power - 1),
    "exponential": lambda power: cp.sum(cp.log(power)) >= -0.2,
    "power": lambda power: cp.pnorm(power, 3, approx=False) <= 1.6,
    "geometric mean": lambda power: cp.geo_mean(power, approx=False) >= 0.95,
    "semidefinite": lambda power: cp.lambda_max(cp.diag(power) + 0.2 * np.ones((3, 3))) <= 1.7,
    "piecewise linear": lambda power: cp.norm1(power - 1) <= 0.7,
}


@pytest.mark.parametrize("solver", ["CLARABEL", "scs"])
@pytest.mark.parametrize("kind", CONES)
def test_each_kind_of_cone_agrees_with_equation_6_where_cvxpy_can_solve_that(kind, solver):
    link = vb.Link(3, 3, 8)
    power, x = cp.Variable(3), math.expm1(1) / 10**0.8
    terms = sum(x**k / math.factorial(k) * cp.power(power[k - 1], -k) for k in (1, 2, 3))
    direct = cp.Problem(cp.Minimize(terms), [cp.sum(power) <= 3, CONES[kind](power)])
    direct.solve("CLARABEL")

    problem = vb.apa(link, 3, "approx")
    solution = problem.subject_to(shape=CONES[kind](problem.power)).solve(solver)
    assert solution.outage == pytest.approx(direct.value, rel=1e-6)
    assert solution.outage > 1.005 * vb.apa(link, 3, "approx").solve().outage, "the constraint binds"
    assert solution.gap <= 1e-6
    assert max(solution.residuals.values()) < 1e-9


def test_an_optimum_at_the_tip_of_a_cone_is_proven_and_flagged():
    problem = vb.max_rate(vb.Link(3, 3, 20), 0.5)
    solution = problem.maximize(cp.sum(problem.rate) - 5 * cp.norm(problem.rate - 1)).solve()
    assert solution.rate == pytest.approx(1, abs=1e-6)
    assert solution.gap <= 1e-6
    assert any("no derivative" in note for note in solution.notes)


@pytest.mark.parametrize("seed", range(25))
def test_random_constraints_are_met_and_no_feasible_neighbour_is_better(seed):
    rng = np.random.default_rng(seed)
    link = vb.Link(4, int(rng.integers(4, 7)), rng.uniform(10, 70))
    problem, quantity, total = (vb.apa, "power", 4) if seed % 2 else (vb.ara, "rate", 6)
    problem = problem(link, 6)
    free, inside = getattr(problem, quantity), rng.dirichlet(np.full(4, 5)) * total
    rows = rng.normal(size=(3, 4))
    limits = rows @ inside + rng.uniform(0.05, 0.5, 3)
    solution = problem.subject_to(random=rows @ free <= limits).solve()
    found = getattr(solution, quantity)
    assert (rows @ found <= limits + 1e-12).all()

    others = rng.dirichlet(np.ones(4), 4000) * total
    others = others[(others @ rows.T <= limits).all(axis=1)]
    others = found + 10 ** rng.uniform(-4, 0, (len(others), 1)) * (others - found)
    rivals = reference.outage(link, **{"power": solution.power, "rate": solution.rate, quantity: others})
    assert solution.outage <= rivals.min() * (1 + 1e-12)
    assert solution.gap <= 1e-6
