"""Budgets, throughput, the uniform baseline and the SNR that a target needs."""

import math

import cvxpy as cp
import numpy as np
import pytest
import reference
from scipy import optimize, special

import vblast_opt as vb

LINK = vb.Link(3, 3, 20)


def budget_link(tx=2, rx=4, **changes):
    budget = {"power_dbm": 23, "path_loss_db": 100, "bandwidth_hz": 20e6, "noise_figure_db": 7}
    return vb.Link.from_budget(tx, rx, **budget | changes)


# Each takes the link and the size of its units, and gives the problem and its objective's unit.
TWINS = [
    lambda link, watt, mbit: (vb.apa(link, 5 * mbit), 1),
    lambda link, watt, mbit: (vb.ara(link, 5 * mbit, total_power=2 * watt), 1),
    lambda link, watt, mbit: (vb.apra(link, 5 * mbit), 1),
    lambda link, watt, mbit: (vb.uniform(link, multiplexing_gain=0.6), 1),
    lambda link, watt, mbit: (vb.min_power(link, 3 * mbit, 1e-2, joint=True), watt),
    lambda link, watt, mbit: (vb.max_rate(link, 2e-2, joint=True, total_power=2.5 * watt), mbit),
    lambda link, watt, mbit: (vb.max_throughput(link, joint=True), mbit),
    lambda link, watt, mbit: (vb.apra(link, 5 * mbit).restrict_rates("nr1"), 1),
]


@pytest.mark.parametrize("seed", range(2 * len(TWINS)))
def test_a_budget_link_equals_its_plain_twin(seed):
    rng = np.random.default_rng(seed)
    tx, power_dbm, bandwidth_hz = int(rng.integers(2, 4)), rng.uniform(-40, 46), 10 ** rng.uniform(4, 9.5)
    noise_dbm = 10 * math.log10(1.380649e-23 * 290 * bandwidth_hz) + 30 + 7
    snr_db, options = rng.uniform(18, 28), [{}, {"receiver": "mmse"}][seed >= len(TWINS)]
    tx = 2 if options else tx
    loss = power_dbm - 10 * math.log10(tx) - noise_dbm - snr_db
    physical = budget_link(tx, 3, power_dbm=power_dbm, path_loss_db=loss, bandwidth_hz=bandwidth_hz, **options)
    watt, mbit = 10 ** (power_dbm / 10 - 3) / tx, bandwidth_hz / 1e6

    def solve(link, watt, mbit):
        problem, unit = TWINS[seed % len(TWINS)](link, watt, mbit)
        problem.subject_to(amplifier=problem.power <= 1.3 * watt, control=problem.rate[0] >= 0.4 * mbit)
        return problem.solve(time_limit=None), unit

    (plain, _), (found, unit) = solve(vb.Link(tx, 3, snr_db, unit="bit", **options), 1, 1), solve(physical, watt, mbit)
    assert (found.status, found.mcs) == (plain.status, plain.mcs)
    assert np.append(found.power / watt, found.rate / mbit) == pytest.approx(
        np.append(plain.power, plain.rate), abs=1e-7
    )
    assert (found.objective / unit, found.outage) == pytest.approx((plain.objective, plain.outage), rel=1e-8)
    assert found.throughput == pytest.approx(plain.throughput * mbit, rel=1e-8)
    assert found.power_sensitivity == pytest.approx(plain.power_sensitivity, rel=1e-6)
    for name, multiplier in plain.multipliers.items():
        size = 1 if name == "max_outage" else watt if "power" in name or name == "amplifier" else mbit
        assert found.multipliers[name] * size / unit == pytest.approx(multiplier, rel=1e-6, abs=1e-12)
        assert found.effects[name] == pytest.approx(plain.effects[name], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("snr_db", [-20, 3.5, 20, 90])
def test_one_streams_best_rate_is_lamberts_w(snr_db):
    snr = 10 ** (snr_db / 10)
    rate, solution = special.lambertw(snr).real, vb.max_throughput(vb.Link(1, 1, snr_db)).solve()
    assert (solution.status, solution.rate[0]) == ("optimal", pytest.approx(rate, rel=1e-10))
    assert solution.objective == pytest.approx(rate * math.exp(-math.expm1(rate) / snr), rel=1e-12)
    assert solution.throughput == pytest.approx(solution.objective, rel=1e-12)


@pytest.mark.parametrize("model", ["exact", "approx"])
def test_throughput_is_the_greatest_and_its_multipliers_are_derivatives(model):
    def solve(total_power=3.0, max_outage=0.05):
        return vb.max_throughput(LINK, True, max_outage, model, total_power=total_power).solve()

    solution = solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.95 * vb.max_rate(LINK, 0.05, True, model).solve().objective)
    for name, value in (("total_power", 3.0), ("max_outage", 0.05)):
        low, high = (solve(**{name: value * factor}).objective for factor in (1 - 1e-5, 1 + 1e-5))
        assert solution.multipliers[name] == pytest.approx((high - low) / (2e-5 * value), rel=1e-6)
        assert solution.effects[name] == pytest.approx((high - low) / 2e-5 / solution.objective, rel=1e-6)
    found = optimize.minimize(lambda r: r.sum() * (reference.outage(LINK, 1, r, model) - 1), np.ones(3), tol=1e-10)
    assert vb.max_throughput(LINK, model=model).solve().objective == pytest.approx(-found.fun, rel=1e-9)


@pytest.mark.parametrize("bound", [0.3, 1e-12])
def test_a_floor_under_log_success_is_an_outage_bound(bound):
    problem, plain = vb.Problem(LINK, rate=1), vb.min_power(LINK, 3, bound).solve()
    problem.minimize(cp.sum(problem.power)).subject_to(reliable=problem.log_success >= math.log1p(-bound))
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-9))
    assert solution.multipliers["reliable"] == pytest.approx(plain.multipliers["max_outage"] * (1 - bound), rel=1e-7)
    assert problem.log_success.value == pytest.approx(math.log1p(-bound), rel=1e-9)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda p: p.minimize(p.log_success),
        lambda p: p.maximize(-p.log_success),
        lambda p: p.maximize(cp.sum(p.rate) * p.log_success),
        lambda p: p.maximize(cp.exp(p.log_success)),
        lambda p: p.subject_to(c=p.log_success <= -0.1),
        lambda p: p.subject_to(c=p.log_success == -0.1),
        lambda p: p.maximize(cp.sum(p.rate) * (1 - p.outage)),
        lambda p: p.maximize(p.log_success - p.outage),
    ],
)
def test_a_misuse_of_the_outage_as_a_term_points_to_the_right_use(misuse):
    with pytest.raises(vb.InputError, match=r"log_success.*counts as concave"):
        misuse(vb.Problem(LINK))


@pytest.mark.parametrize("declare", [vb.uniform, vb.apa, vb.ara, vb.apra])
def test_twice_the_total_power_is_three_decibels(declare):
    louder = declare(vb.Link(3, 3, 20 + 10 * math.log10(2)), 5).solve()
    solution = declare(LINK, 5, total_power=cp.Parameter(value=6.0)).solve()
    assert solution.power == pytest.approx(2 * louder.power, rel=1e-9)
    assert solution.outage == pytest.approx(louder.outage, rel=1e-11)


@pytest.mark.parametrize("options", [{}, {"receiver": "mmse"}, {"codeword_length": 200}])
def test_uniform_is_the_even_split(options):
    link = vb.Link(3, 3, 20, **options)
    solution = vb.uniform(link, 6).solve()
    assert (solution.status, solution.outage) == ("optimal", pytest.approx(vb.outage(link, 1, 2), rel=1e-12))


def test_uniform_on_a_table_is_the_lowest_mcs_that_gives_the_rate():
    solution = vb.uniform(budget_link(), 100).restrict_rates("nr1").solve()
    assert solution.mcs == (17, 17)  # 64QAM at 438/1024 is a little slower than MCS 16, and 15 is too slow
    assert solution.rate == pytest.approx([20 * 6 * 438 / 1024] * 2, rel=1e-14)


@pytest.mark.parametrize(("start", "target"), [(20, 1e-3), (-60, 1e-40), (150, 0.5)])
@pytest.mark.parametrize("rate", [2, 75])
def test_the_snr_that_one_stream_needs(start, target, rate):
    snr_db = vb.required_snr(vb.uniform(vb.Link(1, 1, start), rate), target)
    assert snr_db == pytest.approx(10 * math.log10(math.expm1(rate) / -math.log1p(-target)), abs=1e-6)


def test_the_required_snr_of_a_variant_on_a_budget():
    def declare(link):
        problem = vb.apra(link, 100)
        return problem.subject_to(amplifier=problem.power <= vb.dbm(20.5))

    link = budget_link()
    margin = link.snr_db - vb.required_snr(declare(link), 1e-5)
    assert declare(budget_link(path_loss_db=100 + margin)).solve().outage == pytest.approx(1e-5, rel=1e-6)


def test_the_required_snr_follows_a_multiplexing_gain():
    snr_db = vb.required_snr(vb.apa(LINK, multiplexing_gain=1), 1e-4)
    assert vb.apa(vb.Link(3, 3, snr_db), multiplexing_gain=1).solve().outage == pytest.approx(1e-4, rel=1e-6)


def test_the_required_snr_can_be_where_the_constraints_first_hold():
    problem = vb.uniform(vb.Link(1, 1, 20), 2)
    with pytest.warns(vb.VBlastWarning, match="well below max_outage"):
        snr_db = vb.required_snr(problem.subject_to(urgent=problem.stream_outage <= 1e-4), 0.1)
    assert snr_db == pytest.approx(10 * math.log10(math.expm1(2) / -math.log1p(-1e-4)), abs=1e-5)


def test_a_target_below_the_floor_gives_the_floor():
    link = vb.Link(1, 2, 20, csi_error=0.01)
    floor = special.gammainc(2, math.expm1(2) * 0.01 / 0.99)
    for attempt in (vb.min_power(link, 2, 1e-6).solve, lambda: vb.required_snr(vb.uniform(link, 2), 1e-6)):
        with pytest.raises(vb.InfeasibleError, match=f"{floor:.6g}") as caught:
            attempt()
        assert caught.value.limit == pytest.approx(floor, rel=1e-6)


def test_a_floor_on_a_rate_table_is_that_of_its_best_choice():
    problem = vb.min_power(vb.Link(1, 2, 20, csi_error=0.01), 2, 1e-6, joint=True).restrict_rates([1, 2.5, 3])
    with pytest.raises(vb.InfeasibleError, match="estimation error leaves an outage floor") as caught:
        problem.solve()
    assert caught.value.limit == pytest.approx(special.gammainc(2, math.expm1(2.5) * 0.01 / 0.99), rel=1e-6)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("options", "table"), [({}, [1, 2]), ({"codeword_length": 100}, None)])
def test_the_throughput_is_zero_where_nothing_can_be_sent(options, table, joint):
    problem = vb.max_throughput(vb.Link(2, 2, -10, **options), joint, max_outage=1e-9)
    solution = (problem.restrict_rates(table) if table else problem).solve()
    assert (solution.objective, solution.throughput, solution.outage) == (0, 0, 0)
    assert "greatest throughput" in str(solution)
    with pytest.raises(vb.InfeasibleError) as caught:
        problem.subject_to(control=problem.rate[0] >= 1).solve()
    assert "control" in caught.value.conflict


def test_a_floor_that_is_not_proven_says_so():
    with pytest.raises(vb.InfeasibleError, match=r"interference leaves an outage floor.*not proven"):
        vb.min_power(vb.Link(8, 4, 20, receiver="mmse", cancel=False), 4, 1e-6).solve()


def test_required_snr_refuses_what_has_none():
    for problem, message in ((vb.max_rate(LINK, 0.1), "minimises an outage"), (vb.apa(LINK, 0), "0 at every SNR")):
        with pytest.raises(vb.InputError, match=message):
            vb.required_snr(problem, 0.01)
