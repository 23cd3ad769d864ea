"""Links from channel samples: the fit, flawed samples, and the check of a solution against the count."""

import numpy as np
import pytest
from channel_samples import counted, draw, gains_by_qr
from scipy import stats

import vblast_opt as vb
from vblast_opt._link.channels.stage_gains import stage_gains
from vblast_opt._link.channels.tail_fit import fit_tail

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


@pytest.fixture
def h():
    return draw(0, 4000, 2, 3)


def same_laws(first, second, tolerance=1e-4):
    laws = [np.concatenate([link.shapes, link.stream_snr_db]) for link in (first, second)]
    return laws[0] == pytest.approx(laws[1], rel=tolerance)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (3, 3), (4, 7), (10, 11)])
def test_stage_gains_are_least_squares_residuals_even_of_dependent_columns(tx, rx):
    h = draw(1, 6, tx, rx)
    h[0, :, -1] = 0
    h[1, :, tx // 2] = (0.3 - 2j) * h[1, :, -1]
    expected = [
        [np.linalg.norm(m[:, i] - m[:, i + 1 :] @ np.linalg.lstsq(m[:, i + 1 :], m[:, i])[0]) ** 2 for i in range(tx)]
        for m in h
    ]
    assert stage_gains(h) == pytest.approx(np.array(expected), rel=1e-9, abs=1e-20)


@pytest.mark.parametrize(("shape", "tail"), [(1.6, 0.05), (7, 0.2), (300, 0.05), (3, 1)])
def test_the_fit_is_scipys_censored_maximum_likelihood(shape, tail):
    gains = np.sort(np.random.default_rng(0).gamma(shape, 0.3, 2000))
    used = round(tail * len(gains))
    data = stats.CensoredData(gains[:used], right=np.full(len(gains) - used, gains[used - 1]))
    expected, _, scale = stats.gamma.fit(data, shape, floc=0, scale=0.3)
    fit = fit_tail(gains, tail)
    assert (fit.shape, np.exp(fit.log_scale)) == pytest.approx((expected, scale), rel=2e-3)


@pytest.mark.parametrize("model", [{}, {"rician_k": 3}, {"rx_correlation": 0.7, "tx_correlation": 0.7}], ids=str)
def test_the_prediction_is_within_a_factor_of_two_on_fresh_samples(model):
    link = vb.Link.from_channels(draw(0, 200_000, 4, 4, **model), 20)
    fresh = gains_by_qr(draw(1, 100_000, 4, 4, **model))
    for target in (1e-1, 1e-2, 1e-3):
        solution = vb.max_rate(link, target).solve()
        assert 0.5 < target / counted(fresh, 1, solution.rate, 20) < 2


def test_the_solution_and_the_simulator_count_the_samples(h):
    link = vb.Link.from_channels(h, 14, normalize=False, gains_db=[2, -1], gap_db=1, unit="bit", order=[1, 0])
    solution = vb.apra(link, 7).solve()
    expected = counted(gains_by_qr(h, [1, 0]), solution.power, solution.rate * np.log(2), [15, 12])
    simulation = vb.simulate(link, solution.power, solution.rate)
    assert expected > 0.01
    assert solution.counted_outage == pytest.approx(expected, rel=1e-12)
    assert (simulation.outage, simulation.interval) == (solution.counted_outage, solution.counted_interval)


@pytest.mark.parametrize("factor", [1e-200, 1e-6, 1e200])
def test_the_mean_power_is_normalised_and_that_is_said(h, factor):
    h /= np.sqrt(np.mean(np.abs(h) ** 2))
    link = vb.Link.from_channels(h * factor, 10)
    assert same_laws(link, vb.Link.from_channels(h, 10, normalize=False))
    said = f"normalised from a mean power of {20 * np.log10(factor):.2f} dB"
    assert any(said in note for note in vb.ara(link, 4).solve().notes)


def test_without_normalising_the_power_adds_to_the_snr(h):
    assert same_laws(vb.Link.from_channels(h / 10, 30, normalize=False), vb.Link.from_channels(h, 10, normalize=False))


def test_the_link_keeps_a_copy_of_its_own(h):
    before, link = h.copy(), vb.Link.from_channels(h.reshape(40, 100, 3, 2), 10)
    assert np.array_equal(h, before)
    h[-1] = 1
    assert link == vb.Link.from_channels(before, 10)
    before[-1] *= -1
    assert link != vb.Link.from_channels(before, 10)


@pytest.mark.parametrize(("value", "said"), [(np.nan, "NaN"), (1j * np.inf, "NaN"), (0, "all zero")])
def test_missing_samples_are_left_out_and_reported(h, value, said):
    flawed = np.insert(h, [0, 7, 4000], value, axis=0)
    with pytest.warns(vb.VBlastWarning, match=f"3 of the 4,003 samples .*{said}"):
        link = vb.Link.from_channels(flawed, 10)
    assert same_laws(link, vb.Link.from_channels(h, 10))
    assert any(said in note for note in vb.ara(link, 4).solve().notes)


def test_masked_entries_count_as_missing(h):
    masked = np.ma.array(h)
    masked[5, 0, 0] = np.ma.masked
    with pytest.warns(vb.VBlastWarning, match="1 of the 4,000"):
        vb.Link.from_channels(masked, 10)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_rank_deficient_samples_are_outages_but_do_not_bend_the_fit(h, dtype):
    clean = vb.Link.from_channels(h[40:], 30, normalize=False)
    h[:40, :, 0] = (0.7 + 0.1j) * h[:40, :, 1]
    with pytest.warns(vb.VBlastWarning, match="40 of the 4,000 samples are rank-deficient"):
        link = vb.Link.from_channels(h.astype(dtype), 30, normalize=False)
    assert link.shapes[0] == pytest.approx(clean.shapes[0], rel=1e-4)
    assert vb.simulate(link, 1, 0.1).outage == pytest.approx(0.01)


def test_real_samples_are_used_with_a_warning():
    with pytest.warns(vb.VBlastWarning, match="real-valued"):
        link = vb.Link.from_channels(draw(0, 50_000, 2, 6).real, 10)
    assert link.shapes == pytest.approx([2.5, 3], rel=0.08)  # half the degrees of freedom


def test_a_shape_below_one_is_raised_with_a_warning():
    gains = np.random.default_rng(0).gamma(0.6, size=20_000)
    link = vb.Link.from_channels(1j * np.sqrt(gains)[:, None, None], 20)
    assert link.shapes[0] == 1
    with pytest.warns(vb.VBlastWarning, match=r"fitted diversity order of 0\.[56]\d, below 1"):
        vb.max_rate(link, 0.05).solve()


def test_a_shape_below_one_by_chance_is_only_noted():
    links = (vb.Link.from_channels(draw(seed, 4000, 1, 1), 20) for seed in range(20))
    link = next(link for link in links if link.shapes[0] == 1)
    assert any("chance" in note for note in vb.max_rate(link, 0.05).solve().notes)


def test_a_target_that_the_samples_cannot_confirm_warns(h):
    with pytest.warns(vb.VBlastWarning, match="below what 4,000 samples can confirm"):
        solution = vb.max_rate(vb.Link.from_channels(h, 20), 1e-6).solve()
    assert solution.counted_outage == 0
    assert solution.counted_interval[1] > 3 / 4000


def test_a_count_that_disagrees_warns():
    h = draw(0, 40_000, 1, 8)
    h[::200] *= 0.05  # rare blockage, which no gamma law describes
    with pytest.warns(vb.VBlastWarning) as caught:
        solution = vb.max_rate(vb.Link.from_channels(h, 20), 1e-3).solve()
    assert "disagrees with the counted one" in str(caught[0].message)
    assert "exceeds its bound of 0.001." in str(caught[1].message)
    assert solution.counted_outage == pytest.approx(1 / 200, rel=0.1)


def test_samples_that_never_fade_still_give_a_law():
    link = vb.Link.from_channels(np.tile(1j * np.eye(2), (200, 1, 1)), 10)
    assert link.shapes * 10 ** (link.stream_snr_db / 10) == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h: h[0], "at least one axis of samples"),
        (lambda h: h[:50], "at least 100 usable samples"),
        (lambda h: h[:0], "at least 100 usable samples"),
        (lambda h: h * np.nan, "4,000 more hold NaN"),
        (lambda h: h.swapaxes(1, 2), "rx ≥ tx"),
        (lambda h: h.astype(object), "must hold numbers"),
        (lambda h: h[:, :, [0, 0]], "rank-deficient"),
        (lambda h: "h.npy", "load_channels"),
        (lambda h: [h[0], h[0, :2]], "ragged"),
    ],
)
def test_unusable_samples_are_refused(h, spoil, message):
    with pytest.raises(vb.InputError, match=message):
        vb.Link.from_channels(spoil(h), 10)
