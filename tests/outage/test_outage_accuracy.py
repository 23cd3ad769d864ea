"""The outage and its derivatives against mpmath, from the very floats that the product is given."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mpf
from scipy import special

import vblast_opt as vb
from vblast_opt._link.parts import parts_of
from vblast_opt._outage.choice import outage_model
from vblast_opt._outage.evaluation import evaluate
from vblast_opt._outage.gamma_law import approximate_hazard, exact_hazard
from vblast_opt._outage.model import OutageScale

RELATIVE = 1e-12
MODELS = ["exact", "approx"]
OUTAGES = [0.999999, 0.9, 0.5, 0.1, 1e-3, 1e-12, 1e-17, 1e-18, 1e-100, 1e-300]

# The 1e-12 rests on extended precision: an outage of order k magnifies every rounding k times.
needs_long_double = pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="long double is plain double here")


@pytest.fixture(autouse=True, scope="module")
def fifty_digits():
    with mpmath.workdps(50):
        yield


def share(shape, x, model="exact"):
    """H = −ln P(Gamma(shape) > x), or x^k/k!."""
    shape = mpf(shape)
    if model == "approx":
        return x**shape / mpmath.gamma(shape + 1)
    if x < shape:
        return -mpmath.log1p(-mpmath.gammainc(shape, 0, x, regularized=True))
    return -mpmath.log(mpmath.gammainc(shape, x, mpmath.inf, regularized=True))


def nulling_losses(link):
    """1/[(C[i:, i:])⁻¹]₀₀, by inverting each corner."""
    given, size = link.tx_correlation, link.tx
    if given is None:
        return [1] * size
    if isinstance(given, float):
        if size > 16:  # a Markov chain: only the next antenna matters
            return [1 - mpf(given) ** 2] * (size - 1) + [1]
        given = [[mpf(given) ** abs(i - j) for j in range(size)] for i in range(size)]
    matrix = mpmath.matrix([list(row) for row in given])
    return [1 / mpmath.re(mpmath.inverse(matrix[i:, i:])[0, 0]) for i in range(size)]


def reference(link, power, rate, model, shapes=None):
    """ln of each stream's outage, and of the system's."""
    shapes = shapes or range(link.rx - link.tx + 1, link.rx + 1)
    unit = mpmath.log(2) if link.unit == "bit" else 1
    powers, rates = (np.broadcast_to(values, link.tx).tolist() for values in (power, rate))
    shares = []
    for i, loss in enumerate(nulling_losses(link)):
        decibels = mpf(link.snr_db) - link.gap_db + (link.gains_db[i] if link.gains_db else 0)
        x = mpmath.expm1(mpf(rates[i]) * unit) / (powers[i] * mpmath.power(10, decibels / 10) * loss)
        shares.append(share(shapes[i], x, model))

    def log_of(total):
        if model == "approx":
            return mpmath.log(total)
        return mpmath.log(-mpmath.expm1(-total)) if total < 1 else mpmath.log1p(-mpmath.exp(-total))

    return [log_of(value) for value in shares], log_of(mpmath.fsum(shares))


def assert_log_close(found, expected):
    """1e-12 in the outage; below 1e-300 or so, a few roundings of the logarithm, which is all that it can hold."""
    assert found == expected or abs(found - expected) <= max(RELATIVE, 4e-16 * abs(expected))


def check(link, power, rate, model, shapes=None):
    streams, system = reference(link, power, rate, model, shapes)
    with warnings.catch_warnings(action="ignore", category=vb.VBlastWarning):
        outage, log_outage = vb.outage(link, power, rate, model), vb.log_outage(link, power, rate, model)
    assert_log_close(log_outage, system)
    if abs(system) < 705:
        assert abs(outage / mpmath.exp(system) - 1) <= RELATIVE
    allocation = (np.broadcast_to(values, link.tx).astype(float) for values in (power, rate))
    for found, expected in zip(evaluate(link, *allocation, model).log_streams.tolist(), streams, strict=True):
        assert_log_close(found, expected)
    return system


def rates_sharing(link, power, outage):
    """Rates with which every stream adds the same to about that outage, so that no stream's error can hide."""
    each = -math.expm1(math.log1p(-outage) / link.tx)
    nats = np.log1p(power * 10 ** (link.stream_snr_db / 10) * special.gammaincinv(link.shapes, each))
    return nats / math.log(2) if link.unit == "bit" else nats


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize(
    ("tx", "rx"),
    [(1, 1), (2, 2), (4, 4), (3, 9), (16, 16)]
    + [pytest.param(*size, marks=needs_long_double) for size in [(8, 64), (64, 128), (1, 1024), (256, 1024)]],
)
def test_every_size_from_near_one_to_1e_300(tx, rx, outage, model):
    link, power = vb.Link(tx, rx, 17.3), np.linspace(0.3, 1.7, tx)
    system = check(link, power, rates_sharing(link, power, outage), model)
    if model == "exact":
        assert float(system) == pytest.approx(math.log(outage), rel=1e-6)  # the case is where it claims to be


COMPLEX_CORRELATION = [[1, 0.5 + 0.3j, 0.1j], [0.5 - 0.3j, 1, -0.4], [-0.1j, -0.4, 1]]


@needs_long_double
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("outage", [0.99, 1e-2, 1e-12, 1e-300])
@pytest.mark.parametrize(
    "link",
    [
        vb.Link(4, 6, 23.7, gap_db=8.8),
        vb.Link(4, 1024, 61.1, unit="bit"),
        vb.Link(4, 300, -13.9, gains_db=[7.7, -31.3, 0.1, 45.9]),
        vb.Link(5, 5, 20, tx_correlation=0.7),
        vb.Link(5, 64, 20, tx_correlation=-0.95),
        vb.Link(4, 4, 20, tx_correlation=0.999999),
        vb.Link(4, 1024, 20, tx_correlation=0.99),
        vb.Link(3, 8, 9.1, gap_db=1.3, unit="bit", gains_db=[1.1, -2.3, 4.7], tx_correlation=COMPLEX_CORRELATION),
        vb.Link(3, 1024, 9.1, tx_correlation=COMPLEX_CORRELATION),
        vb.Link(256, 1024, 33.3, gap_db=2.9, unit="bit", gains_db=np.linspace(-20, 20, 256), tx_correlation=0.9),
    ],
    ids=lambda link: parts_of(link).description,
)
def test_gap_bits_gains_and_correlation(link, outage, model):
    check(link, 0.7, rates_sharing(link, 0.7, outage), model)


@needs_long_double
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("outage", OUTAGES)
def test_shapes_that_are_not_whole(outage, model):
    shapes = [1.0000001, 1.5, 2.25, math.pi, 17.6, 59.99, 60.01, 171.3, 1000.5, 2047.9]
    link = vb.Link.from_shapes(shapes, 12.5, gains_db=np.linspace(-5, 5, len(shapes)))
    check(link, 1.1, rates_sharing(link, 1.1, outage), model, shapes)


@needs_long_double
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("link", "power", "rate"),
    [
        (vb.Link(2, 2, 3000), 1e300, 1),
        (vb.Link(4, 8, 900), 1, 2),
        (vb.Link(256, 1024, 30), 1, 1),
        (vb.Link(512, 2048, 3000), 1, 1e-300),
        (vb.Link(3, 4, 20), 1, 5e-324),
    ],
)
def test_outages_that_underflow_keep_their_logarithm(link, power, rate, model):
    assert check(link, power, rate, model) < math.log(5e-324)
    assert vb.outage(link, power, rate, model) == 0


@needs_long_double
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("snr_db", "power", "rate"), [(3000, 1e100, 900), (-3000, 1e300, 1e-3), (3000, 1e-300, 0.1), (-2500, 1, 1e-260)]
)
def test_huge_and_tiny_factors_that_cancel(snr_db, power, rate, model):
    assert -100 < check(vb.Link(3, 4, snr_db), power, rate, model) < 0


@pytest.mark.parametrize("shape", [1, 4, 50])
@pytest.mark.parametrize("success", [1e-3, 1e-20, 1e-250])
def test_near_one_the_logarithm_still_tells_the_chance_of_success(shape, success):
    link, rate = vb.Link(1, shape, 0), math.log1p(special.gammainccinv(shape, success))
    assert abs(vb.log_outage(link, 1, rate) / reference(link, 1, rate, "exact")[1] - 1) <= RELATIVE


@needs_long_double
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_random_links_and_allocations(data):
    def each(low, high):
        return np.array(data.draw(st.lists(st.floats(low, high), min_size=tx, max_size=tx)))

    tx = data.draw(st.integers(1, 5))
    link = vb.Link(
        tx,
        data.draw(st.integers(tx, 12) | st.integers(tx, 1024)),
        data.draw(st.floats(-40, 120)),
        gap_db=data.draw(st.floats(0, 10)),
        unit=data.draw(st.sampled_from(["nat", "bit"])),
        gains_db=each(-30, 30),
        tx_correlation=data.draw(st.none() | st.floats(-0.9, 0.9)),
    )
    rate = np.where(each(0, 1) < 0.8, 10 ** each(-8, 1.2), 0.0)
    check(link, 10 ** each(-3, 1), rate, data.draw(st.sampled_from(MODELS)))


def test_a_decoding_order_only_renumbers_the_streams():
    gains_db, power, rate, order = np.array([1.0, -4, 2]), np.array([0.5, 1, 2]), np.array([0.3, 1, 2]), [2, 0, 1]
    correlation = np.array(COMPLEX_CORRELATION)
    link = vb.Link(3, 4, 20, gains_db=gains_db, tx_correlation=correlation, order=order)
    renumbered = vb.Link(3, 4, 20, gains_db=gains_db[order], tx_correlation=correlation[np.ix_(order, order)])
    assert_log_close(vb.log_outage(link, power, rate), reference(renumbered, power[order], rate[order], "exact")[1])


@pytest.mark.parametrize("model", MODELS)
def test_silent_streams_never_fail_and_do_not_change_the_others(model):
    link = vb.Link(3, 3, 10)
    assert vb.outage(link, 0, 0, model) == 0
    assert vb.log_outage(link, 1, 0, model) == -math.inf
    assert_log_close(vb.log_outage(link, [0, 2, 0], [0, 1, 0], model), reference(link, 2, [0, 1, 0], model)[1])


@pytest.mark.parametrize(("power", "rate"), [([1, 0], 1e-300), (1, 800), (1, 1e308), (5e-324, 1)])
def test_a_hopeless_stream_is_a_certain_outage(power, rate):
    assert vb.outage(vb.Link(2, 2, 10), power, rate) == 1


SHAPES = [1, 1.5, 2, 4, 17.6, 128, 1024]
# x over the shape: both tails, both sides of each change of method, and beyond where the upper tail underflows.
RATIOS = [1e-300, 1e-20, 1e-3, 0.3, 0.9, 0.999999, 1.000001, 1.1, 2, 2.5, 5, 30, 400, 500, 1e4, 1e30, 1e200]


def exact_derivatives(shape, log_threshold):
    """ln H, ln(dH/dy) and its derivative, at y = ln x. dH/dy is the density of y over the chance of exceeding it."""
    with mpmath.workdps(60 + 2 * max(0, int(log_threshold / math.log(10)))):
        y, shape = mpf(log_threshold), mpf(shape)
        value = share(shape, mpmath.exp(y))
        log_slope = shape * y - mpmath.exp(y) - mpmath.loggamma(shape) + value
        return mpmath.log(value), log_slope, shape - mpmath.exp(y) + mpmath.exp(log_slope)


@pytest.mark.parametrize("shape", [1, 2.5, 40])
@pytest.mark.parametrize("ratio", [1e-3, 0.8, 3])
def test_the_reference_derivatives_are_those_of_the_share(shape, ratio):
    y = math.log(shape * ratio)
    _, first, second = mpmath.diffs(lambda t: share(shape, mpmath.exp(t)), mpf(y), 2)
    _, log_slope, growth = exact_derivatives(shape, y)
    assert abs(log_slope - mpmath.log(first)) < 1e-25
    assert abs(growth - second / first) < 1e-25


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solvers_exact_share_and_its_derivatives(shape):
    log_thresholds = np.log(shape * np.array(RATIOS))
    together = exact_hazard(np.full(len(RATIOS), float(shape)), log_thresholds)
    for index, y in enumerate(log_thresholds.tolist()):
        log_value, log_slope, growth = exact_derivatives(shape, y)
        # These are in plain doubles, so each holds the rounding of k·ln x, which is the largest term that cancels.
        allowed = RELATIVE + 1e-15 * shape * abs(y)
        alone = exact_hazard(np.array([float(shape)]), np.array([y]))
        for found in (np.array(alone)[:, 0].tolist(), np.array(together)[:, index].tolist()):
            assert abs(found[0] - log_value) <= allowed, RATIOS[index]
            assert abs(found[1] - log_slope) <= allowed, RATIOS[index]
            assert abs(found[2] / growth - 1) <= allowed * max(1, min(shape * RATIOS[index], 3000)), RATIOS[index]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("y", [-600, -3.3, 0.1, 7])
def test_the_solvers_approximate_share_and_its_derivatives(shape, y):
    value, first, second = mpmath.diffs(lambda t: share(shape, mpmath.exp(t), "approx"), mpf(y), 2)
    expected = [float(mpmath.log(value)), float(mpmath.log(first)), float(second / first)]
    found = approximate_hazard(np.array([float(shape)]), np.array([float(y)]))
    assert np.ravel(found) == pytest.approx(expected, rel=1e-14, abs=RELATIVE)


@pytest.mark.parametrize("model", MODELS)
def test_the_solvers_view_of_a_link_gives_the_same_outage(model):
    link = vb.Link(4, 6, 15, gap_db=2, gains_db=[3, 0, -3, 1], tx_correlation=0.5)
    power, rate = np.array([1.5, 1, 0.5, 1]), np.array([0.5, 0, 2, 3])
    log_hazards = outage_model(link, model).log_hazards(power, rate)
    found = outage_model(link, model).system_scale.log_outage(special.logsumexp(log_hazards))
    assert_log_close(float(found), reference(link, power, rate, model)[1])


@pytest.mark.parametrize("log_sum", [-700, -40.1, -39.9, -5, -0.7, -0.69, 0, 2])
def test_converting_between_the_outage_and_the_sum_of_shares(log_sum):
    def outage(t):
        return -mpmath.expm1(-mpmath.exp(t))

    scale, expected = OutageScale(saturates=True), outage(mpf(log_sum))
    assert_log_close(float(scale.log_outage(log_sum)), mpmath.log(expected))
    assert_log_close(float(scale.log_sum(float(expected))), log_sum)
    assert_log_close(float(scale.log_derivative(log_sum)), mpmath.log(mpmath.diff(outage, mpf(log_sum))))
