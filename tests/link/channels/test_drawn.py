"""The matrices that the channels draw, by their moments."""

import dataclasses

import numpy as np
import pytest
from scipy import linalg

import vblast_opt as vb
from vblast_opt._link.parts import parts_of

COMPLEX = linalg.toeplitz((0.6 * np.exp(0.9j)) ** np.arange(3))


def test_flat_fading_has_its_line_of_sight_and_its_correlations():
    link = vb.Link(3, 2, 0, rician_k=3, rx_correlation=-0.5, tx_correlation=COMPLEX, receiver="mmse")
    h = parts_of(link).channel.draw(np.random.default_rng(0), 50_000)[:, 0]
    scattered = (h - np.sqrt(3 / 4)) * 2
    assert scattered.mean(axis=0) == pytest.approx(0, abs=0.02)
    assert np.einsum("nri,nrj->ij", scattered.conj(), scattered) / 1e5 == pytest.approx(COMPLEX, abs=0.02)
    assert np.mean(scattered[:, 0] * scattered[:, 1].conj()) == pytest.approx(-0.5, abs=0.02)


def test_ofdm_and_its_interferers_have_the_delay_profile():
    channel = parts_of(vb.Link.ofdm(2, 3, 0, profile_db=[3, 0, -10], subcarriers=8)).channel
    powers = np.pad(10 ** np.array([0.3, 0, -1]), (0, 5))
    for h in (channel.design_samples(), channel.draw_interferers(np.random.default_rng(0), 20_000, 1)):
        taps = np.fft.ifft(h, axis=1)
        assert np.mean(np.abs(taps) ** 2, axis=(0, 2, 3)) == pytest.approx(powers / powers.sum(), rel=0.02, abs=1e-12)


def test_more_draws_begin_with_the_same_samples_whatever_the_snr():
    link = vb.Link.ofdm(2, 2, 0, profile_db=[0, 0], subcarriers=4, draws=300)
    few = parts_of(link).channel.design_samples()
    more = parts_of(dataclasses.replace(link, snr_db=9, draws=9000)).channel.design_samples()
    assert (few.shape, len(more), more.flags.writeable) == ((300, 4, 2, 2), 9000, False)
    assert np.array_equal(more[:300], few)


def test_draws_that_would_fill_the_memory_are_refused():
    with pytest.raises(vb.InputError, match="at most 8,192"):
        vb.outage(vb.Link.ofdm(8, 8, 0, profile_db=[0], subcarriers=1024, draws=10**6), 1, 1)
