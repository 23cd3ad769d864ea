"""What a link's keywords make of its parts, and which of them cannot go together."""

import numpy as np
import pytest
from channel_samples import draw
from scipy import stats

import vblast_opt as vb
from vblast_opt._link.link import changed
from vblast_opt._link.parts import parts_of


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [
        ({}, "exact"),
        ({"receiver": "mmse", "interferers_db": 3, "pilots": 2, "codeword_length": 100}, "exact"),
        ({"cancel": False, "tx_correlation": 0.5, "csi_error": 0.1}, "exact"),
        ({"receiver": "mmse", "tx_correlation": 0.5}, "sampled"),
        ({"rician_k": 1, "codeword_length": 100}, "fit"),
        ({"rician_k": 1, "cancel": False}, "sampled"),
        ({"rx_correlation": 0.5, "pilots": 1}, "sampled"),
    ],
)
def test_a_formula_is_used_only_where_it_holds(options, accuracy):
    assert parts_of(vb.Link(2, 3, 10, **options)).accuracy == accuracy


def test_later_streams_interfere_and_without_cancellation_all_do():
    assert parts_of(vb.Link(3, 3, 0, order=[2, 0, 1])).interference.tolist() == [[0, 1, 0], [0, 0, 0], [1, 1, 0]]
    assert np.array_equal(parts_of(vb.Link(3, 3, 0, order=[2, 0, 1], cancel=False)).interference, 1 - np.eye(3))


def test_linear_zero_forcing_gains_are_those_of_the_pseudoinverse():
    h = draw(0, 5000, 3, 4, tx_correlation=0.7)
    gains = 1 / (np.abs(np.linalg.pinv(h)) ** 2).sum(axis=2)
    link = vb.Link(3, 4, 0, tx_correlation=0.7, cancel=False)
    for column, shape, decibels in zip(gains.T, link.shapes, link.stream_snr_db, strict=True):
        assert stats.kstest(column, stats.gamma(shape, scale=10 ** (decibels / 10)).cdf).pvalue > 0.01


def test_only_the_papers_model_is_taken_for_it():
    assert parts_of(
        vb.Link(2, 3, 0, gains_db=3, tx_correlation=0, rx_correlation=np.eye(3), order=[0, 1])
    ).is_papers_model
    for name, value in {
        "receiver": "mmse",
        "cancel": False,
        "pilots": 1,
        "codeword_length": 9,
        "order": [1, 0],
    }.items():
        assert not parts_of(vb.Link(2, 3, 0, **{name: value})).is_papers_model


def test_a_stated_unit_is_told_from_the_default_but_makes_the_same_link():
    default, stated = vb.Link(2, 2, 0), vb.Link(2, 2, 0, unit="nat")
    assert [parts_of(changed(link, snr_db=1)).units.is_stated for link in (default, stated)] == [False, True]
    assert (default, hash(default)) == (stated, hash(stated))


def test_an_ofdm_link_can_be_resized():
    band = {"profile_db": [0, -3], "subcarriers": 4}
    assert changed(vb.Link.ofdm(2, 2, 0, **band), rx=5) == vb.Link.ofdm(2, 5, 0, **band)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vb.Link(3, 2, 0), "use receiver='mmse'"),
        (lambda: vb.Link(2, 2, 0, receiver="MMSE"), "Did you mean 'mmse'"),
        (lambda: vb.Link(2, 2, 0, interferers_db=[3]), "interferers_db needs receiver='mmse'"),
        (lambda: vb.Link(2, 2, 0, receiver="mmse", interferers_db=["3"]), r"interferers_db\[0\] must be a number"),
        (lambda: vb.Link(2, 2, 0, cancel="no"), "cancel must be True or False"),
        (lambda: vb.Link(2, 2, 0, csi_error=0.1, pilots=2), "csi_error or pilots, not both"),
        (lambda: vb.Link(2, 2, 0, csi_error=1), "csi_error .* below 1"),
        (lambda: vb.Link(2, 2, 0, csi_error=-20), "csi_error must not be negative"),
        (lambda: vb.Link(2, 2, 0, pilots=0), "pilots must be above 0"),
        (lambda: vb.Link(2, 2, 0, codeword_length=0), "codeword_length must be at least 1"),
        (lambda: vb.Link(65, 70, 0, receiver="mmse", codeword_length=99), "64 with codeword_length"),
        (lambda: vb.Link.from_shapes([1, 2], 0, receiver="mmse"), "receiver cannot be set"),
        (lambda: vb.Link.equalizer([1, 1], 4, 0, pilots=1), "pilots cannot be set"),
        (lambda: vb.Link.from_channels(draw(0, 200, 2, 2), 0, draws=500), "draws cannot be set"),
        (lambda: vb.Link.ofdm(2, 2, 0, profile_db=[0], subcarriers=4, rician_k=1), "rician_k cannot be set"),
        (lambda: vb.Link.ofdm(2, 2, 0, profile_db=[0, 0, 0], subcarriers=2), "subcarriers must be at least the 3 taps"),
        (lambda: vb.Link(3, 2, 0, receiver="mmse").shapes, "because rx < tx"),
    ],
)
def test_what_cannot_work_is_refused_by_name(make, message):
    with pytest.raises(vb.InputError, match=message):
        make()
