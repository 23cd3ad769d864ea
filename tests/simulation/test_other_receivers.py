"""MMSE, linear and overloaded receivers, outside interferers and estimated channels."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from scipy import linalg

import vblast_opt as vb
from vblast_opt._simulation import filters


def log_count_tail(link, power, rate, stream):
    """Gao, Smith and Clark's outage in its own alternating form, for a link that is decoded by number."""
    with mpmath.workdps(200):
        snr = [mpmath.mpf(10) ** ((link.snr_db + gain) / 10) for gain in link.gains_db or [0] * link.tx]
        missed = [1 / (1 + link.pilots * each) if link.pilots else mpmath.mpf(link.csi_error) for each in snr]
        noise = 1 + sum(p * each * error for p, each, error in zip(power, snr, missed, strict=True))
        levels = [p * each * (1 - error) / noise for p, each, error in zip(power, snr, missed, strict=True)]
        others = levels[stream + 1 :] + ([] if link.cancel else levels[:stream])
        others += [mpmath.mpf(10) ** (level / 10) / noise for level in link.interferers_db or ()]
        x, coefficients = 10 ** (link.gap_db / 10) * mpmath.expm1(rate[stream]) / levels[stream], [mpmath.mpf(1)]
        if link.receiver == "zf":
            return float(mpmath.log(mpmath.gammainc(link.rx - len(others), 0, x, regularized=True)))
        for level in others:
            coefficients = [a + x * level * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
        kept = sum(sum(coefficients[: link.rx - k]) * x**k / mpmath.factorial(k) for k in range(link.rx))
        return float(mpmath.log(1 - mpmath.exp(-x) * kept / sum(coefficients)))


def half_width(log_interval, log_outage):
    return np.abs(np.expm1(np.subtract(log_interval, log_outage))).max()


@pytest.mark.parametrize(("rx", "size"), [(3, 1), (4, 3), (2, 5), (9, 9), (6, 11)])
@pytest.mark.parametrize("loudest_db", [20, 200])
def test_the_filters_against_mpmath(rx, size, loudest_db):
    generator = np.random.default_rng(size)
    h = generator.standard_normal((2, rx, 2 * size)).view(complex)
    noise = 10 ** -generator.uniform(loudest_db / 10 - 4, loudest_db / 10, size)

    def gain(matrix, column, others):
        columns = [mpmath.matrix(matrix[:, place].tolist()) for place in range(size)]
        covariance = sum((columns[j] * columns[j].H / noise[j] for j in others), mpmath.eye(rx))
        return float((columns[column].H * mpmath.lu_solve(covariance, columns[column]))[0].real)

    with mpmath.workdps(60):
        successive = [gain(h[1], i, range(i + 1, size)) for i in range(size)]
        linear = [gain(h[1], i, set(range(size)) - {i}) for i in range(size)]
    assert filters.successive_gains(h, noise)[:, 1] == pytest.approx(successive, rel=1e-6, abs=0)
    assert filters.linear_gains(h, noise)[:, 1] == pytest.approx(linear, rel=1e-6, abs=0)


@pytest.mark.parametrize(("rx", "size"), [(1, 1), (4, 4), (11, 11), (40, 6)])
def test_nulling_in_single_precision_errs_by_a_few_roundings_of_the_matrix(rx, size):
    h = np.random.default_rng(size).standard_normal((5000, rx, 2 * size)).view(complex).astype(np.complex64)
    lengths = np.abs(np.linalg.qr(h[:, :, ::-1].astype(complex), mode="r").diagonal(axis1=1, axis2=2))
    assert np.abs(np.sqrt(filters.nulled_gains(h)) - lengths.T[::-1]).max() < 1e-5


def test_a_large_matrix_keeps_its_tiny_and_its_missing_gains():
    h = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 10, 20)).view(complex))[0]
    h[0, :, 2] = h[0, :, 5] + 1e-9 * h[0, :, 2]
    h[1, :, 2], h[2, :, 2] = 3 * h[1, :, 7], 0
    gains = filters.successive_gains(h, np.zeros(10))
    assert gains[2] == pytest.approx([1e-18, 0, 0], rel=1e-5, abs=0)
    assert np.delete(gains, 2, axis=0) == pytest.approx(1)


CASES = {
    "mmse": {"tx": 4, "rx": 4, "receiver": "mmse", "gap_db": 1},
    "overloaded": {"tx": 4, "rx": 2, "receiver": "mmse", "gains_db": [12, 6, 0, -6]},
    "linear mmse": {"tx": 3, "rx": 4, "receiver": "mmse", "cancel": False, "interferers_db": [5]},
    "linear zf": {"tx": 3, "rx": 3, "cancel": False},
    "interferers": {"tx": 2, "rx": 4, "receiver": "mmse", "interferers_db": [30, 0, -10]},
    "estimated zf": {"tx": 3, "rx": 3, "csi_error": 0.03},
    "pilots": {"tx": 3, "rx": 3, "receiver": "mmse", "pilots": 2, "gains_db": [0, -8, 4]},
    "large": {"tx": 9, "rx": 8, "receiver": "mmse"},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("method", "snr_db", "scale"), [("plain", 5, 1), ("importance", 5, 1), ("importance", 60, 0.01)]
)
def test_each_stream_has_its_exact_outage(case, method, snr_db, scale):
    link = vb.Link(snr_db=snr_db, **CASES[case])
    power, rate = np.linspace(1.5, 0.5, link.tx), scale * np.linspace(1, 1.6, link.tx)
    # Deep in the tail, the weights of a large link vary widely with its interferers.
    trials = 60_000 if (case, snr_db) == ("large", 60) else 20_000
    result = vb.simulate(link, power, rate, trials, 1, method=method)
    assert result.receiver == link.receiver
    for stream in range(link.tx):
        assert not result.contradicts(log_count_tail(link, power, rate, stream), stream)
    assert half_width(result.log_interval, result.log_outage) < 0.2


def test_mmse_at_1e_9_is_pinned_within_5_percent_by_a_tenth_of_a_million_trials():
    link, rate = vb.Link(4, 4, 43, receiver="mmse"), [0.02, 0.75, 3.3, 5.5]
    truths = [log_count_tail(link, [1] * 4, rate, stream) for stream in range(4)]
    result = vb.simulate(link, 1, rate, 100_000, 1)
    assert result.method == "importance"
    assert 5e-10 < result.outage < 3e-9
    assert half_width(result.log_interval, result.log_outage) < 0.02
    assert result.stream_log_outage == pytest.approx(truths, abs=0.03)


@pytest.mark.parametrize("snr_db", [300, 3000])
def test_mmse_at_any_depth(snr_db):
    result = vb.simulate(vb.Link(2, 3, snr_db, receiver="mmse"), 1, [1, 0], 20_000, 2)
    # The interferer takes one antenna with the probability w/(1 + w), and the noise the other two.
    log_x = math.log(math.expm1(1)) - snr_db * math.log(10) / 10
    assert result.log_outage == pytest.approx(2 * log_x + math.log(-math.expm1(-1) / 2), abs=0.04)


@pytest.mark.parametrize(("trials", "least"), [(500, 0.92), (20, 0.95)])
def test_mmse_intervals_cover_the_truth(trials, least):
    link, rate = vb.Link(3, 3, 40, receiver="mmse", interferers_db=[10]), [0.1, 0, 0]
    truth = log_count_tail(link, [1] * 3, rate, 0)
    with warnings.catch_warnings(action="ignore", category=vb.VBlastWarning):
        limits = np.array([vb.simulate(link, 1, rate, trials, s, method="importance").log_interval for s in range(200)])
    assert np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1])) >= least


@pytest.mark.parametrize("method", ["plain", "importance"])
@pytest.mark.parametrize(
    "receiver", [{"cancel": False}, {"receiver": "mmse", "interferers_db": [6]}, {"receiver": "mmse", "cancel": False}]
)
def test_streams_that_fail_together_on_a_correlated_rician_link_match_a_direct_script(receiver, method):
    count, order, correlation = 30_000, [2, 0, 1], linalg.toeplitz((0.5 + 0.4j) ** np.arange(3))
    fading = {"rician_k": 1.5, "tx_correlation": correlation, "rx_correlation": correlation.conj()}
    link = vb.Link(
        3, 3, 12, order=order if receiver.get("cancel", True) else None, csi_error=0.02, **fading, **receiver
    )
    power, rate = np.array([1.4, 1, 0.6]), np.array([0.9, 0.7, 0.3])
    white = np.random.default_rng(3).standard_normal((count, 3, 8)).view(complex) / math.sqrt(2)
    h = math.sqrt(1.5) + linalg.sqrtm(correlation.conj()) @ white[:, :, :3] @ linalg.sqrtm(correlation)
    arriving = h * np.sqrt(0.98 * power * 10**1.2 / 2.5)
    if link.interferers_db:
        arriving = np.concatenate([arriving, white[:, :, 3:] * 10**0.3], axis=2)
    arriving /= math.sqrt(1 + 0.02 * power.sum() * 10**1.2)
    gram, failed = arriving.conj().swapaxes(1, 2) @ arriving, np.empty((count, 3), bool)
    for place, stream in enumerate(order):
        kept = [stream, *(order[place + 1 :] if link.cancel else {0, 1, 2} - {stream}), *range(3, gram.shape[1])]
        loading = link.receiver == "mmse"
        error = np.linalg.inv(gram[:, kept][:, :, kept] + loading * np.eye(len(kept)))[:, 0, 0].real
        failed[:, stream] = np.log1p(1 / error - loading) < rate[stream]
    expected = np.append(failed.mean(axis=0), failed.any(axis=1).mean())

    result = vb.simulate(link, power, rate, count, 4, method=method)
    found = np.append(result.stream_outage, result.outage)
    assert np.all(np.abs(found - expected) < 4.5 * np.sqrt(3 * expected * (1 - expected) / count))


def test_a_linear_receivers_streams_fail_together_however_rare_that_is():
    # Both fail when the columns are nearly parallel: sin²θ < x/|h|², and the mean of 1/min(|h₀|², |h₁|²) is 3/2.
    result = vb.simulate(vb.Link(2, 2, 150, cancel=False), 1, 1, 40_000, 5)
    assert result.outage == pytest.approx(1.5 * math.expm1(1) / 1e15, rel=0.03, abs=0)


def test_another_filter_can_be_simulated_on_the_same_link():
    link = vb.Link(3, 3, 10, receiver="mmse")
    own, nulled = (vb.simulate(link, 1, 1, 20_000, 0, receiver=choice) for choice in (None, "zf"))
    assert nulled.outage == vb.simulate(vb.Link(3, 3, 10), 1, 1, 20_000, 0).outage > 1.5 * own.outage
    assert [str(result).splitlines()[0][-12:] for result in (own, nulled)] == ["dB; MMSE-SIC", "0 dB; ZF-SIC"]


def test_the_best_order_and_instantaneous_powers_allow_for_outside_interferers():
    link = vb.Link(1, 2, 10, receiver="mmse", interferers_db=[12])
    for choice in ({"ordering": "optimal"}, {"allocation": "instantaneous"}):
        assert not vb.simulate(link, 1, 1, 20_000, 0, **choice).contradicts(log_count_tail(link, [1], [1], 0))


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        ({"rx": 1, "receiver": "mmse"}, {"receiver": "zf"}, "rx < tx"),
        ({"receiver": "mmse", "interferers_db": [0]}, {"receiver": "zf"}, "outside interferers"),
        ({"cancel": False}, {"ordering": "optimal"}, "not available with cancel=False"),
        ({"cancel": False, "receiver": "mmse"}, {"allocation": "instantaneous"}, "not available with cancel=False"),
        ({"pilots": 4}, {"allocation": "instantaneous"}, "an estimated channel"),
        ({"codeword_length": 100}, {"ordering": "optimal"}, "codeword_length"),
        ({"cancel": False, "snr_db": 400}, {"method": "importance"}, "needs a gain below 1e-24"),
        ({"rx": 1, "receiver": "mmse", "snr_db": 400}, {}, "rounding"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(link, options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.simulate(vb.Link(**{"tx": 2, "rx": 2, "snr_db": 10} | link), 1, 1, **options)
