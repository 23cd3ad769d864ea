"""Rician and receive-correlated links."""

import itertools
import math

import numpy as np
import pytest
from channel_samples import draw, gains_by_qr
from scipy import linalg, stats

import vblast_opt as vb

COMPLEX = linalg.toeplitz((0.6 * np.exp(0.9j)) ** np.arange(3))


def predicted(link, gains):
    return stats.gamma.cdf(gains, link.shapes, scale=10 ** ((link.stream_snr_db - link.snr_db) / 10))


@pytest.mark.parametrize(
    ("model", "order"),
    [
        ({"rician_k": 3}, None),
        ({"rx_correlation": 0.8}, (1, 2, 0)),
        ({"rician_k": 2, "rx_correlation": COMPLEX, "tx_correlation": COMPLEX}, None),
        ({"rician_k": 2, "rx_correlation": 0.4, "tx_correlation": -0.7}, (1, 2, 0)),
    ],
)
def test_the_laws_meet_the_quantiles_of_drawn_channels(model, order):
    gains = gains_by_qr(draw(0, 100_000, 3, 3, **model), order)
    link = vb.Link(3, 3, 0, order=order, **model)
    for level, factor in ((1e-1, 1.5), (1e-2, 1.2), (1e-3, 1.5)):
        assert np.abs(np.log(predicted(link, np.quantile(gains, level, axis=0)) / level)).max() < math.log(factor)


@pytest.mark.parametrize("outage", [1e-3, 1e-7, 1e-12, 1e-30])
@pytest.mark.parametrize(("rx", "k"), [(1, 8), (4, 3), (8, 10)])
def test_a_single_rician_stream_is_noncentral_chi_squared(rx, k, outage):
    link = vb.Link(1, rx, 0, rician_k=k, fit_outage=outage)
    gain = stats.gamma.ppf(outage, link.shapes[0], scale=10 ** (link.stream_snr_db[0] / 10))
    terms = np.arange(400)  # a Poisson mixture of gamma laws
    true = stats.poisson.pmf(terms, k * rx) @ stats.gamma.cdf((k + 1) * gain, rx + terms)
    assert true == pytest.approx(outage, rel=0.06, abs=0)


def test_rare_outages_under_receive_correlation_meet_their_asymptote():
    # As x → 0, P(gain < x) → x^k/k! times the mean product of k of the inverse eigenvalues.
    inverses = 1 / np.linalg.eigvalsh(linalg.toeplitz(0.8 ** np.arange(4)))
    link = vb.Link(3, 4, 0, rx_correlation=0.8, fit_outage=1e-20)
    constants = np.array([np.prod(list(itertools.combinations(inverses, k)), axis=1).mean() for k in (2, 3, 4)])
    gains = (1e-20 * np.array([2, 6, 24]) / constants) ** (1 / np.array([2, 3, 4]))
    assert link.shapes == pytest.approx([2, 3, 4], abs=1e-3)
    assert predicted(link, gains) == pytest.approx(1e-20, rel=0.02, abs=0)


def test_a_fit_that_the_user_sets_far_from_the_answer_warns():
    with pytest.warns(vb.VBlastWarning) as caught:
        far = vb.max_rate(vb.Link(1, 4, 20, rician_k=10, fit_outage=3e-3), 1e-12).solve()
    assert "disagrees" in str(caught[0].message)
    assert "extrapolated" in str(caught[1].message)
    assert caught[0].filename == __file__
    assert far.counted_outage > 10 * far.outage


def test_a_bare_outage_far_from_the_fit_warns():
    with pytest.warns(vb.VBlastWarning, match="extrapolated"):
        vb.outage(vb.Link(1, 4, 40, rician_k=10, fit_outage=3e-3), 1, 1)


def test_a_streams_own_target_is_checked():
    problem = vb.Problem(vb.Link(2, 4, 20, rician_k=10, fit_outage=3e-3), power=1)
    problem.maximize(problem.rate[0] + problem.rate[1])
    problem.subject_to(system=problem.outage <= 1e-2, urgent=problem.stream_outage[1] <= 1e-12)
    with pytest.warns(vb.VBlastWarning) as caught:
        problem.solve()
    assert "predicted for stream 1" in str(caught[0].message)


def test_an_outage_too_rare_to_fit_is_refused():
    with pytest.raises(vb.InputError, match="too rare"):
        vb.outage(vb.Link(2, 128, 0, rician_k=10, fit_outage=1e-60), 1, 1)
