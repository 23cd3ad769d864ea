"""The block ZF decision-feedback equaliser, and that its bound holds."""

import math

import mpmath
import numpy as np
import pytest
from channel_samples import convolution_matrices, counted, gains_by_qr
from scipy import stats

import vblast_opt as vb
from vblast_opt._link.channels.multipath import equalizer_gains


def draw_taps(profile, count):
    white = np.random.default_rng(3).normal(size=(count, len(profile), 2)) @ [1, 1j]
    return white * np.sqrt(np.divide(profile, 2 * np.sum(profile)))


@pytest.mark.parametrize(("taps", "block"), [(1, 3), (2, 1), (3, 7), (9, 4), (4, 40)])
def test_the_lattice_gives_the_gains_of_the_convolution_matrix(taps, block):
    values = draw_taps(np.ones(taps), 50)
    assert equalizer_gains(values, block) == pytest.approx(gains_by_qr(convolution_matrices(values, block)), rel=1e-10)


@pytest.mark.parametrize("profile", [[1, 1], [6, 3, 1], [1, 0, 0, 0.3, 0.01], 0.5 ** np.arange(8)], ids=len)
def test_every_streams_law_and_the_system_outage_are_upper_bounds(profile):
    count, link = 60_000, vb.Link.equalizer(profile, 5, 18)
    gains = gains_by_qr(convolution_matrices(draw_taps(profile, count), 5))
    scales = np.exp(link.channel.closest_laws().log_scales)
    assert (10 ** ((link.stream_snr_db - 18) / 10) < scales * (1 + 1e-12)).all()
    for level in (0.9, 0.5, 0.1, 1e-2, 1e-3):
        bounds = stats.gamma.cdf(np.quantile(gains, level, axis=0), link.shapes, scale=scales)
        assert (bounds > level - 4 * math.sqrt(level * (1 - level) / count)).all()
    for rate in ([2, 2, 2, 2, 2], [1, 0, 1.5, 2, 2.5]):
        closer = link.channel.nested_bound(np.expm1(rate) / 10**1.8)
        assert 0 < counted(gains, 1, rate, 18) < closer + 4 * math.sqrt(closer / count)
        assert closer < vb.outage(link, 1, rate) < 1


def test_the_bound_is_tight_for_rare_outages():
    # With two taps and one later symbol the gain is s·(1 − t(1 − t)), with s = |h|² and t uniform.
    volume = float(mpmath.quad(lambda t: (1 - t * (1 - t)) ** -2, [0, 1]))
    link, x = vb.Link.equalizer([0.8, 0.2], 2, 60), math.expm1(1) / 1e6
    assert 1 < vb.outage(link, 1, [1, 0]) / (volume * x**2 / 2 / 0.16) < 1.01
    assert link.channel.nested_bound(np.array([0, x])) == pytest.approx(x**2 / 2 / 0.16, rel=1e-4, abs=0)


def test_a_long_block_meets_the_limit_of_the_mahler_measure():
    # For two taps that measure is the larger of them: P = x²/(p₀p₁) for small x.
    link, x = vb.Link.equalizer([0.8, 0.2], 100, 60), math.expm1(1) / 1e6
    assert vb.outage(link, 1, np.eye(100)[0]) == pytest.approx(x**2 / 0.16, rel=1e-4, abs=0)


@pytest.mark.parametrize(("block", "at_most"), [(4, 0.9), (24, 1.0)])
def test_the_optimum_of_the_bound_also_lowers_the_true_outage(block, at_most):
    rate = vb.ara(vb.Link.equalizer([1, 1, 1, 1], block, 20), 3 * block).solve().rate
    taps = draw_taps([1, 1, 1, 1], 10_000)
    shares = gains_by_qr(convolution_matrices(taps, block)) / (np.abs(taps) ** 2).sum(axis=1, keepdims=True)
    # Equal taps have an energy that is Gamma(4)/4 whatever their direction, so that it need not be sampled.
    best, even = (stats.gamma.cdf(4 * (np.expm1(r) / 100 / shares).max(axis=1), 4).mean() for r in (rate, 3))
    assert best < at_most * even


def test_one_tap_makes_all_symbols_fail_together_and_the_sum_still_holds():
    link = vb.Link.equalizer(profile_db=[7], block=4, snr_db=20)
    assert vb.outage(link, 1, 1) == pytest.approx(4 * math.expm1(1) / 100, rel=1e-12)
    assert link.channel.nested_bound(np.array([0.1, 0.3, 0, 0.2])) == pytest.approx(-math.expm1(-0.3), rel=1e-12)


def test_the_solution_says_that_it_is_a_bound_and_shows_the_simulated_outage():
    solution = vb.ara(vb.Link.equalizer([6, 3, 1], 4, 15), 8).solve()
    gains = gains_by_qr(convolution_matrices(draw_taps([6, 3, 1], 60_000), 4))
    assert solution.counted_outage == pytest.approx(counted(gains, 1, solution.rate, 15), rel=0.1)
    assert solution.counted_interval[0] < solution.counted_outage < solution.counted_interval[1] < solution.outage
    assert "upper bounds" in solution.notes[0]
    assert solution.counted_outage < float(solution.notes[1].split()[-1].rstrip(".")) < solution.outage
