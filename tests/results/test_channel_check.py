"""What a solution on samples says about itself, against counts made here by NumPy's inverse."""

import re

import numpy as np
import pytest
from channel_samples import draw

import vblast_opt as vb

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


def wideband(seed, count):
    return draw(seed, count * 4, 2, 2).reshape(count, 4, 2, 2)


def failures(h, solution):
    """Which samples (count, subcarriers, rx, tx) fail with MMSE and cancellation."""
    scaled, failed = h * np.sqrt(solution.power * 10 ** (solution.link.snr_db / 10)), np.zeros(len(h), bool)
    for stream, rate in enumerate(solution.rate):
        rest = scaled[..., stream:]
        error = np.linalg.inv(np.eye(rest.shape[-1]) + rest.conj().swapaxes(-1, -2) @ rest)[..., 0, 0].real
        failed |= -np.log(error).mean(axis=1) < rate - 1e-12
    return failed


def link_on(h):
    return vb.Link.from_channels(h, 15, wideband=True, normalize=False, receiver="mmse")


def note_with(solution, words):
    (note,) = [note for note in solution.notes if words in note]
    return note


def test_a_measurement_is_counted_whole_and_its_later_part_tests_an_answer_that_never_saw_it():
    h = wideband(0, 1500)
    solution = vb.max_rate(link_on(h), 0.1, joint=True).solve()
    assert solution.counted_outage == pytest.approx(failures(h, solution).mean())
    assert f"it is {solution.counted_outage:.3g} (" in note_with(solution, "rests on 1,500 measured samples")
    later = failures(h[1000:], vb.max_rate(link_on(h[:1000]), 0.1, joint=True).solve()).mean()
    assert f"later 500, which that answer did not use, the count is {later:.3g} (" in note_with(solution, "first 1,000")


def test_a_channel_that_worsens_during_the_measurement_warns():
    h = wideband(0, 1500)
    h[1000:] *= 0.6
    with pytest.warns(vb.VBlastWarning, match="changes during the measurement"):
        vb.max_rate(link_on(h), 0.1).solve()


def test_a_drawn_link_holds_on_draws_made_elsewhere():
    solution = vb.max_rate(vb.Link(2, 2, 15, rician_k=3, rx_correlation=0.4, receiver="mmse"), 1e-2).solve()
    fresh = failures(draw(5, 200_000, 2, 2, rician_k=3, rx_correlation=0.4)[:, None], solution).mean()
    assert fresh == pytest.approx(1e-2, rel=0.25)
    assert solution.counted_outage == pytest.approx(fresh, rel=0.2)
    assert "fresh draws" in note_with(solution, "drawn samples")


def test_samples_that_cannot_vouch_for_a_target_warn_and_those_that_cannot_see_it_refuse():
    link = link_on(wideband(0, 1000))
    with pytest.warns(vb.VBlastWarning) as caught:
        vb.max_rate(link, 4e-3).solve()
    assert any(re.search("too few to vouch.* at least 2,500 samples", str(warning.message)) for warning in caught)
    with pytest.raises(vb.InputError, match=r"cannot be seen in 1,000 samples.* at least 100,000 samples"):
        vb.max_rate(link, 1e-4).solve()
    with pytest.raises(vb.InputError, match=r"at least 100,000 samples: set the link's draws"):
        vb.max_rate(vb.Link(2, 2, 15, rician_k=1, receiver="mmse", draws=500), 1e-4).solve()
    with pytest.warns(vb.VBlastWarning, match="or even see it"):
        vb.ara(link, 0.5).solve()


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_a_count_above_the_bound_is_always_said():
    above = []
    for seed in range(8):
        solution = vb.max_rate(vb.Link.from_channels(draw(seed, 1200, 2, 3), 20), 1e-2).solve()
        above.append(solution.counted_outage > 1e-2)
        assert any("exceeds its bound of 0.01" in note for note in solution.notes) == above[-1]
    assert 0 < sum(above) < 8


def test_streams_that_fail_together_are_said_to_overstate_the_outage():
    solution = vb.uniform(vb.Link(2, 2, 15, rician_k=3, cancel=False), 1).solve()
    h = draw(1, 50_000, 2, 2, rician_k=3)
    gains = 1 / np.linalg.inv(h.conj().swapaxes(1, 2) @ h).diagonal(axis1=1, axis2=2).real
    fresh = (np.log1p(10**1.5 * gains) < 0.5).any(axis=1).mean()
    assert fresh < 0.8 * solution.outage
    assert solution.counted_outage == pytest.approx(fresh, rel=0.1)
    assert note_with(solution, "fail together")
    independent = vb.uniform(vb.Link.from_channels(draw(1, 20_000, 2, 2), 15), 1).solve()
    assert not any("fail together" in note for note in independent.notes)
