"""The batched engine against mpmath, analytic cases and brute force."""

import itertools
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, special

from vblast_opt._outage.gamma import GammaModel
from vblast_opt._solvers.batched.standard import newton
from vblast_opt._solvers.batched.standard.batch import Allocations, Batch, Streams
from vblast_opt._solvers.batched.standard.check import checked
from vblast_opt._solvers.batched.standard.convex import PowerEquations, RateEquations
from vblast_opt._solvers.batched.standard.engine import solve_batch
from vblast_opt._solvers.batched.standard.joint import _local_optima, promising_patterns

CONVEX = {
    "apa": ("outage", True, False),
    "ara": ("outage", False, True),
    "min_power": ("power", True, False),
    "max_rate": ("rate", False, True),
}
JOINT = {"apra": ("outage", True, True), "joint_power": ("power", True, True), "joint_rate": ("rate", True, True)}


THROUGHPUT = {"throughput": ("throughput", False, True), "joint_throughput": ("throughput", True, True)}


def streams_of(shapes, gains=0.0, exact=True):
    return Streams.of(GammaModel(np.array(shapes, float), gains + np.zeros(len(shapes)), exact))


def batch_of(problem, shapes, log_snr, total_rate=np.nan, log_bound=np.nan, gains=0.0, exact=True):
    given = (log_snr, len(shapes), total_rate, log_bound)
    columns = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in given))
    return Batch(*(CONVEX | JOINT | THROUGHPUT)[problem], streams_of(shapes, gains, exact), *columns)


def hazard(k, x, exact=True):
    k = mp.mpf(k)
    if not exact:
        return x**k / mp.gamma(k + 1)
    if x < k:
        return -mp.log1p(-mp.gammainc(k, 0, x, regularized=True))
    return -mp.log(mp.gammainc(k, x, mp.inf, regularized=True))


def random_batch(rng, problem, streams, points):
    shapes = [np.arange(streams) + rng.choice([1, 2, 30]), 1 + rng.exponential(2, streams), rng.integers(1, 4, streams)]
    log_snr = rng.uniform(-6, 16, points)
    total_rate = streams * np.logaddexp(0, log_snr) * 10 ** rng.uniform(-2, 0.2, points)
    gains, log_bound = rng.normal(0, 2, streams) * rng.integers(2), -(10 ** rng.uniform(-1, 2, points))
    return batch_of(problem, shapes[rng.integers(3)], log_snr, total_rate, log_bound, gains, rng.random() < 0.7)


@pytest.mark.parametrize("shapes", [[1, 1, 2, 3, 4], [2, 17, 64, 128, 160], [3, 1, 2], [1, 1.001, 2.5, 300]])
def test_the_hazard_of_a_large_batch_matches_mpmath(shapes):
    streams = streams_of(shapes)
    for offset in (-60, -3, -0.9, -0.45, -0.3, -0.1, 0, 0.5, 3, 12):
        y = np.log(shapes)[:, None] + np.full(200, offset)
        found, slope = streams.hazard(y), streams.slopes(y)
        with mp.workdps(40):
            for row, k in enumerate(shapes):
                x = mp.exp(mp.mpf(y[row, 0]))
                value = hazard(k, x)
                log_slope = k * mp.log(x) - x - mp.loggamma(k) + value
                assert found.log_value[row, 0] == pytest.approx(float(mp.log(value)), abs=2e-11)
                for log_slopes, elasticities in (found[1:], slope):
                    assert log_slopes[row, 0] == pytest.approx(float(log_slope), abs=2e-11)
                    assert elasticities[row, 0] == pytest.approx(float(k - x + mp.exp(log_slope)), rel=1e-6)


@pytest.mark.parametrize("problem", CONVEX)
def test_convex_answers_meet_the_kkt_equations_in_mpmath(problem):
    rng = np.random.default_rng(1)
    for streams in (1, 2, 3, 4, 6):
        batch = random_batch(rng, problem, streams, 2)
        answers = solve_batch(batch)
        assert answers.passed.all()
        for point in range(len(batch)):
            with mp.workdps(40):
                hazards, marginals = [], []
                for i, k in enumerate(batch.streams.model.shapes):
                    snr = mp.exp(batch.stream_log_snr[i, point])
                    power, rate = mp.mpf(answers.power[i, point]), mp.mpf(max(answers.rate[i, point], 1e-300))
                    nudged = (
                        (power * (1 - mp.mpf(1e-15)), rate) if batch.free_power else (power, rate * (1 + mp.mpf(1e-15)))
                    )
                    before, after = (
                        hazard(k, mp.expm1(r) / (a * snr), batch.streams.model.exact)
                        for a, r in ((power, rate), nudged)
                    )
                    hazards.append(before)
                    marginals.append(float(mp.log((after - before) / (power - nudged[0] + nudged[1] - rate))))
                log_sum = float(mp.log(mp.fsum(hazards)))
            price = (answers.log_power_price if batch.free_power else answers.log_rate_price)[point]
            sent = answers.rate[:, point] > 0
            assert np.array(marginals)[sent] == pytest.approx(price, abs=1e-8)
            assert (np.array(marginals)[~sent] >= price).all()
            assert answers.log_sum[point] == pytest.approx(log_sum, abs=1e-10)
            if batch.goal != "outage":
                assert -1e-9 < log_sum - batch.log_bound[point] <= 0


def test_rayleigh_streams_take_power_by_the_square_root_law():
    gains = np.array([0.0, -2.0, 3.0])
    answers = solve_batch(batch_of("apa", [1, 1, 1], 2.0, 3.0, gains=gains))
    assert answers.power[:, 0] == pytest.approx(3 * special.softmax(-gains / 2), rel=1e-11)


@pytest.mark.parametrize("total_rate", [1e-22, 0.5, 3.0, 40.0])
def test_rayleigh_streams_take_rate_by_water_filling(total_rate):
    gains = np.array([-2.0, 0.0, -1.0])
    level = min((total_rate - np.sort(gains)[-count:].sum()) / count for count in (1, 2, 3))
    answers = solve_batch(batch_of("ara", [1, 1, 1], 5.0, total_rate, gains=gains))
    assert answers.passed.all()
    assert answers.rate[:, 0] == pytest.approx(np.maximum(level + gains, 0), rel=1e-11, abs=0)


@pytest.mark.parametrize("problem", CONVEX | JOINT | THROUGHPUT)
def test_random_points_all_pass_their_check(problem):
    rng = np.random.default_rng(2)
    for streams in (1, 2, 3, 4, 5) if "joint" in problem or problem in JOINT else (1, 2, 3, 4, 8, 16, 64) * 2:
        answers = solve_batch(random_batch(rng, problem, streams, 60))
        assert answers.passed.all()
        assert (answers.gap < 1e-6).all() or (streams > 1 and problem not in (*CONVEX, "throughput"))


@pytest.mark.parametrize("problem", CONVEX)
def test_the_bracketed_method_alone_finds_the_same_answer(problem):
    batch = random_batch(np.random.default_rng(3), problem, 4, 40)
    batch = replace(batch, streams=streams_of([1, 1, 2, 5], batch.streams.model.log_snr))
    equations = (PowerEquations if batch.free_power else RateEquations)(batch)
    with np.errstate(all="ignore"):
        power, rate = equations.allocations(newton.solve_within_brackets(equations))
    answers = solve_batch(batch)
    assert power == pytest.approx(answers.power, rel=1e-8, abs=0)
    assert rate == pytest.approx(answers.rate, rel=1e-8, abs=0)


@pytest.mark.parametrize("problem", CONVEX)
@pytest.mark.parametrize("size", [1e-5, 1e-3, 1e-1])
def test_a_spoiled_answer_fails_its_check_and_the_gap_covers_its_loss(problem, size):
    rng = np.random.default_rng(4)
    batch = batch_of(problem, [1, 2, 3], rng.uniform(0, 8, 200), rng.uniform(1, 9, 200), rng.uniform(-9, -1, 200))
    best = solve_batch(batch)
    noise = np.exp(size * rng.normal(size=best.power.shape))
    spoiled = (
        Allocations(best.power * noise, best.rate) if batch.free_power else Allocations(best.power, best.rate * noise)
    )
    with np.errstate(all="ignore"):
        answers = checked(batch, spoiled)
    found, least = (
        {"outage": np.exp(v.log_sum), "power": v.power.sum(0), "rate": v.rate.sum(0)}[batch.goal]
        for v in (answers, best)
    )
    assert not answers.passed.any()
    assert (answers.gap >= np.abs(found / least - 1)).all()
    assert size > 1e-5 or (answers.gap < 1e-2).all()


def test_wrongly_silencing_a_stream_fails_the_check():
    batch = batch_of("ara", [1, 2], 3.0, 6.0)
    with np.errstate(all="ignore"):
        answers = checked(batch, Allocations(np.ones((2, 1)), np.array([[0.0], [6.0]])))
    assert not answers.passed[0]
    assert answers.gap[0] == np.inf


def log_sum_by_scipy(batch, point, power, rate):
    shapes = batch.streams.model.shapes[:, None]
    with np.errstate(all="ignore"):
        x = np.where(rate > 0, np.expm1(rate) / power / np.exp(batch.stream_log_snr[:, [point]]), 0.0)
        hazards = (
            -np.log1p(-special.gammainc(shapes, x))
            if batch.streams.model.exact
            else x**shapes / special.gamma(shapes + 1)
        )
        return np.log(hazards.sum(axis=0))


def brute_force(batch, point, steps):
    """The best of a grid over both simplices, each on/off pattern's best then refined."""
    streams = len(batch.streams.model.shapes)
    splits = np.array([c for c in itertools.product(range(steps + 1), repeat=streams) if sum(c) == steps]).T / steps
    power, rate = np.repeat(splits, splits.shape[1], axis=1), np.tile(splits, splits.shape[1])

    def cost(power, rate):
        return log_sum_by_scipy(batch, point, power * streams, rate * batch.total_rate[point])

    values, best = cost(power, rate), np.inf
    for on in map(np.array, list(itertools.product([False, True], repeat=streams))[1:]):
        start = np.argmin(np.where((((rate > 0) & (power > 0)) == on[:, None]).all(axis=0), values, np.inf))

        def refined(logs, on=on):
            return cost(*special.softmax(np.where(on, logs.reshape(2, -1), -np.inf), axis=1)[..., None])[0]

        logs = np.log(np.maximum([power[:, start], rate[:, start]], 1e-3)).ravel()
        with np.errstate(all="ignore"):
            best = min(best, values[start], optimize.minimize(refined, logs, method="L-BFGS-B").fun)
    return best


@pytest.mark.parametrize(
    ("shapes", "gains", "exact"),
    [
        ([1, 2], [0, 0], True),
        ([2, 3, 4], [0, 0, 0], True),
        ([1, 2, 3], [0, 0, 0], False),
        ([1, 2, 3], [3, 0, -1.5], True),
        ([1, 20], [5.4, -5.3], True),
        ([3.5, 1, 1.5], [-2, 2, 0.5], True),
    ],
)
def test_joint_answers_match_brute_force_on_both_sides_of_each_switch(shapes, gains, exact):
    batch = batch_of("apra", shapes, 3.5, np.geomspace(0.05, 4 * len(shapes), 400), gains=np.array(gains), exact=exact)
    answers = solve_batch(batch)
    switches = np.flatnonzero(np.diff(answers.rate > 0).any(axis=0))
    assert len(switches) >= 1
    for point in (*switches, *(switches + 1)):
        reference = brute_force(batch, point, 60 if len(shapes) == 2 else 14)
        assert -1e-5 < answers.log_sum[point] - reference < 1e-10
    for dual in ("joint_power", "joint_rate"):
        inverse = solve_batch(replace(batch, goal=JOINT[dual][0], log_bound=answers.log_sum))
        assert inverse.power == pytest.approx(answers.power, abs=1e-7)
        assert inverse.rate == pytest.approx(answers.rate, abs=1e-7)


def test_a_pattern_with_two_local_optima_gives_the_better():
    batch = batch_of("apra", [2, 20, 20], -2.483, 0.6101, gains=np.array([1.9533, -1.0096, -1.01]), exact=False)
    answers = solve_batch(batch)
    assert answers.log_sum[0] <= brute_force(batch, 0, 24) + 1e-10
    assert (answers.rate > 0).all()


def test_above_one_equation_6_prefers_the_smallest_shape():
    batch = batch_of("apra", [1, 2, 3], -8.0, 0.1, exact=False)
    answers = solve_batch(batch)
    assert answers.log_sum[0] == pytest.approx(brute_force(batch, 0, 14), abs=1e-6)
    assert answers.rate[:, 0] == pytest.approx([0.1, 0, 0], abs=1e-3)


def test_patterns_leave_out_only_streams_that_are_no_better():
    assert promising_patterns(streams_of([1, 2, 3])) == ({0, 1, 2}, {1, 2}, {2})
    assert len(promising_patterns(streams_of([1, 2, 3], -np.arange(3.0)))) == 7
    assert promising_patterns(streams_of(range(1, 13), -np.arange(12.0))) is None


def test_the_best_rate_of_one_rayleigh_stream_is_lamberts_w():
    log_snr = np.linspace(-8, 20, 30)
    answers = solve_batch(batch_of("throughput", [1], log_snr))
    assert answers.rate[0] == pytest.approx(special.lambertw(np.exp(log_snr)).real, rel=1e-10)


@pytest.mark.parametrize("problem", THROUGHPUT)
def test_the_best_throughput_is_the_peak_of_the_least_outage_curve(problem):
    for log_snr in (-3.0, 0.5, 2.0, 6.0):
        best = solve_batch(batch_of(problem, [1, 2, 3], log_snr))
        totals = best.rate.sum() * np.geomspace(0.3, 3, 2001)
        curve = solve_batch(batch_of("ara" if problem == "throughput" else "apra", [1, 2, 3], log_snr, totals))
        peak = (totals * np.exp(-np.exp(curve.log_sum))).max()
        assert -1e-12 < best.rate.sum() * np.exp(-np.exp(best.log_sum[0])) / peak - 1 < 1e-6


def test_the_bound_at_a_local_optimums_own_prices_covers_its_loss():
    batch = batch_of("apra", [1, 2, 3], 3.5, np.geomspace(0.05, 12, 400))
    best = solve_batch(batch)
    assert (best.gap[batch.total_rate > 2] < 1e-8).mean() > 0.7
    for streams in ([2], [1, 2], [0, 1, 2]):
        forced = Allocations(*np.zeros((2, 3, len(batch))))
        with np.errstate(all="ignore"):
            forced.power[streams], forced.rate[streams] = next(_local_optima(batch.on_streams(streams)))
            answers = checked(batch, forced)
        loss = np.expm1(answers.log_sum - best.log_sum)[answers.passed]
        assert (loss > 1e-3).any()
        assert (answers.gap[answers.passed] >= loss).all()
