import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import vblast_opt as vb
from vblast_opt._link.parts import LinkParts
from vblast_opt._simulation.sources import MultipathSource

COMPLEX_CORRELATION = linalg.toeplitz((0.6 + 0.4j) ** np.arange(3))


def assert_agrees(result, streams):
    """With independent streams whose outages are `streams`, to 4.5 standard errors."""
    expected = np.append(streams, 1 - np.prod(1 - np.asarray(streams)))
    found = np.append(result.stream_outage, result.outage)
    assert np.all(np.abs(found - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / result.trials))


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (2, 2), (4, 4), (3, 7), (12, 14)])
def test_rayleigh_matrices_give_gamma_gains(tx, rx):
    shapes = np.arange(rx - tx + 1, rx + 1)
    outages = np.linspace(0.02, 0.1, tx)
    power = np.linspace(0.5, 2, tx)
    rate = np.log1p(10 * power * stats.gamma.ppf(outages, shapes))
    assert_agrees(vb.simulate(vb.Link(tx, rx, 10), power, rate, 40_000, 1, method="plain"), outages)


@pytest.mark.parametrize("method", ["plain", "importance"])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_gap_bits_gains_transmit_correlation_and_order(order, method):
    gains_db, power, bits = np.array([3.0, -2, -6]), np.array([1.5, 1, 0.5]), np.array([1.0, 2, 1.5])
    link = vb.Link(3, 4, 12, gap_db=2, unit="bit", gains_db=gains_db, tx_correlation=COMPLEX_CORRELATION, order=order)
    expected = np.empty(3)
    for place, stream in enumerate(order):
        loss = 1 / np.linalg.inv(COMPLEX_CORRELATION[np.ix_(order[place:], order[place:])])[0, 0].real
        snr = 10 ** ((12 - 2 + gains_db[stream]) / 10) * loss * power[stream]
        expected[stream] = stats.gamma.cdf((2 ** bits[stream] - 1) / snr, 2 + place)
    assert_agrees(vb.simulate(link, power, bits, 100_000, 2, method=method), expected)


@pytest.mark.parametrize("method", ["plain", "importance"])
@pytest.mark.parametrize(
    "fading",
    [
        {"rician_k": 4},
        {"rx_correlation": 0.8},
        {"rician_k": 2, "rx_correlation": COMPLEX_CORRELATION, "tx_correlation": COMPLEX_CORRELATION.conj()},
    ],
)
def test_rician_and_correlated_links_match_a_direct_script(fading, method):
    def root(name):
        value = fading.get(name, 0.0)
        return linalg.sqrtm(linalg.toeplitz(value ** np.arange(3)) if np.isscalar(value) else value).astype(complex)

    count, k, rate = 60_000, fading.get("rician_k", 0), np.array([0.3, 1.2, 2.6])
    white = np.random.default_rng(3).standard_normal((count, 3, 6)).view(complex) / math.sqrt(2)
    h = (math.sqrt(k) + root("rx_correlation") @ white @ root("tx_correlation")) / math.sqrt(k + 1)
    gram = h.conj().swapaxes(1, 2) @ h
    gains = np.transpose([1 / np.linalg.inv(gram[:, i:, i:])[:, 0, 0].real for i in range(3)])
    failed = np.log1p(10 * gains) < rate
    expected = np.append(failed.mean(axis=0), failed.any(axis=1).mean())

    result = vb.simulate(vb.Link(3, 3, 10, **fading), 1, rate, count, 4, method=method)
    found = np.append(result.stream_outage, result.outage)
    assert expected.min() > 0.01
    assert np.all(np.abs(found - expected) < 4.5 * np.sqrt(2 * expected * (1 - expected) / count))


@pytest.mark.parametrize(("method", "snr_db"), [("plain", 8), ("importance", 8), ("importance", 70)])
def test_equaliser_with_two_taps_and_two_symbols(method, snr_db):
    # With tap powers a and b, the gains are a + b − ab/(a + b) and a + b. Put a = su and b = s(1 − u).
    x = math.expm1(0.7) / 10 ** (snr_db / 10)

    def below(share):
        def given(u):
            decay = u / 0.8 + (1 - u) / 0.2
            return stats.gamma.cdf(decay * x / share(u), 2) / decay**2 / (0.8 * 0.2)

        return integrate.quad(given, 0, 1, epsabs=0)[0]

    first, last = below(lambda u: 1 - u * (1 - u)), below(lambda u: 1)
    result = vb.simulate(vb.Link.equalizer([0.8, 0.2], 2, snr_db), 1, 0.7, 200_000, 5, method=method)
    assert result.stream_outage == pytest.approx([first, last], rel=0.04, abs=0)
    assert result.outage == pytest.approx(first, rel=0.04, abs=0)  # the last symbol never fails alone
    assert not result.contradicts(math.log(first))


@pytest.mark.parametrize("block", [5, 16, 17, 40])
def test_equaliser_gains_are_those_of_its_convolution_matrix(block):
    source = MultipathSource(vb.Link.equalizer([0, 2, 0, 1, 1, 0], block, 0).channel)
    taps = np.random.default_rng(6).standard_normal((3, 6)).view(complex)
    for (a, b, c), gains in zip(taps, source.gains_of(taps).T, strict=True):
        h = linalg.convolution_matrix([0, a, 0, b, c, 0], block)
        gram = h.conj().T @ h
        assert gains == pytest.approx([1 / np.linalg.inv(gram[i:, i:])[0, 0].real for i in range(block)], rel=1e-9)


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_a_link_given_by_shapes_says_that_its_laws_were_drawn(method):
    result = vb.simulate(vb.Link.from_shapes([1.5, 3.25], 5, gains_db=[0, -4]), 1, 0.6, 100_000, 7, method=method)
    assert_agrees(result, stats.gamma.cdf(math.expm1(0.6) / 10 ** np.array([0.5, 0.1]), [1.5, 3.25]))
    assert any("no channel matrices" in note for note in result.notes)


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_matrices_are_nulled_without_the_laws(method, monkeypatch):
    def refuse(_):
        raise AssertionError("the simulator read the laws that it is there to check")

    monkeypatch.setattr(LinkParts, "laws", property(refuse))
    for link in (vb.Link(3, 3, 5, tx_correlation=0.3), vb.Link(2, 3, 5, rician_k=1), vb.Link.equalizer([1, 1], 3, 5)):
        assert 0 < vb.simulate(link, 1, 1, 3000, 0, method=method).outage < 1


@pytest.mark.parametrize("snr_db", [-30, 10, 25, 90])
def test_the_interval_is_clopper_pearson_also_with_no_outage_or_nothing_else(snr_db):
    result = vb.simulate(vb.Link(2, 2, snr_db), 1, 1, 2000, 8, method="plain")
    assert result.outage == result.events / 2000
    assert result.interval == pytest.approx(stats.binomtest(result.events, 2000).proportion_ci(), rel=1e-8)
    assert any("No outage was seen" in note for note in result.notes) == (snr_db == 90)


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_a_silent_stream_never_fails_and_is_still_nulled(method):
    result = vb.simulate(vb.Link(3, 3, 10), [1, 0, 1], [1, 0, 2], 50_000, 9, method=method)
    assert_agrees(result, [stats.gamma.cdf(math.expm1(1) / 10, 1), 0, stats.gamma.cdf(math.expm1(2) / 10, 3)])
    assert result.stream_interval[1].tolist() == [0, 0]
    assert any("still nulled" in note for note in result.notes)


LINKS = [
    lambda snr_db: vb.Link(2, 3, snr_db),
    lambda snr_db: vb.Link(2, 3, snr_db, rician_k=1, rx_correlation=0.5),
    lambda snr_db: vb.Link.equalizer([2, 1], 2, snr_db),
    lambda snr_db: vb.Link.from_shapes([1, 2], snr_db),
]


@pytest.mark.parametrize("method", ["auto", "plain", "importance"])
@pytest.mark.parametrize("link", LINKS)
def test_outages_that_are_certain_or_impossible(link, method):
    def run(snr_db, power, rate):
        return vb.simulate(link(snr_db), power, rate, 500, 0, method=method)

    assert run(10, 1, 0).interval == run(10, 0, 0).interval == (0, 0)
    for hopeless in (run(10, [0, 1], [1, 0]), run(3000, 0, 1e-300), run(-3000, 1, 1), run(10, 1, 1e308)):
        assert hopeless.outage == pytest.approx(1, rel=1e-12)
        assert 0.97 < hopeless.interval[0] < hopeless.interval[1] == 1
