"""Short codewords, BLER curves, wideband links, units and solutions."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

import vblast_opt as vb
from vblast_opt._link.curves import BlerCurves
from vblast_opt._link.parts import parts_of
from vblast_opt._notes import Topic
from vblast_opt._simulation.codes import Codewords
from vblast_opt._simulation.run import quick_simulation

SNR_DB, BLER = [2.0, 4.0, 5.0, 8.0], [0.9, 0.3, 0.3, 0.0]
LOG_GAINS = np.linspace(-90, 6, 400_001)


def block_error(sinr, nats, length):
    return special.ndtr(-np.sqrt(length / -np.expm1(-2 * np.log1p(sinr))) * (np.log1p(sinr) - nats))


def mean_over_gamma(error, order, snr):
    density = np.exp(order * LOG_GAINS - np.exp(LOG_GAINS) - math.lgamma(order))
    return integrate.trapezoid(density * error(snr * np.exp(LOG_GAINS)), LOG_GAINS)


@pytest.mark.parametrize("length", [1, 100, 10**7])
def test_a_short_codeword_fails_just_below_the_sinr_that_it_needs(length):
    nats, levels = np.array([1e-7, 0.01, 1, 30]), np.array([1 - 1e-6, 0.7, 0.5, 1e-3, 1e-100])
    needed = np.exp(Codewords(nats, length).log_needed(np.tile(np.log(levels), (4, 1))))
    assert block_error(needed, nats[:, None], length) == pytest.approx(np.tile(levels, (4, 1)), rel=1e-6, abs=0)


@pytest.mark.parametrize(("method", "snr_db"), [("plain", 5), ("importance", 5), ("importance", 70)])
def test_short_codewords_against_quadrature(method, snr_db):
    rate = [0.02, 0.0, 1.0]
    result = vb.simulate(vb.Link(3, 4, snr_db, gap_db=2, codeword_length=30), 1, rate, 40_000, 1, method=method)
    snr = 10 ** ((snr_db - 2) / 10)
    first, last = (mean_over_gamma(lambda s, i=i: block_error(s, rate[i], 30), 2 + i, snr) for i in (0, 2))
    for stream, truth in ((0, first), (2, last), (None, first + last - first * last)):
        assert not result.contradicts(math.log(truth), stream)
    assert np.diff(result.log_interval) < 0.3
    assert result.stream_outage[1] == 0


def test_on_a_steady_channel_the_code_itself_makes_the_rare_errors():
    link, gains = vb.Link(1, 2, -1.55, rician_k=100, codeword_length=100), np.linspace(0.3, 4, 20_001)
    density = 202 * stats.ncx2.pdf(202 * gains, 4, 400)
    truth = integrate.trapezoid(density * block_error(10**-0.155 * gains, 0.2, 100), gains)
    result = vb.simulate(link, 1, 0.2, 100_000, 2)
    assert truth < 1e-9
    assert result.outage == pytest.approx(truth, rel=0.1, abs=0)
    assert not result.contradicts(math.log(truth))


def test_short_codewords_on_an_equaliser_are_weighed_as_they_are_counted():
    link, rate = vb.Link.equalizer([2, 1], 3, 10, codeword_length=20), [0.5, 0.8, 0.9]
    counted, weighed = (vb.simulate(link, 1, rate, 100_000, 3, method=method) for method in ("plain", "importance"))
    assert weighed.outage == pytest.approx(counted.outage, rel=0.05)
    assert weighed.stream_outage == pytest.approx(counted.stream_outage, rel=0.08)
    assert counted.outage < 0.7 * counted.stream_outage.sum()


@pytest.mark.parametrize(
    ("method", "snr_db", "floor"), [("plain", 8, 0.02), ("importance", 8, 0), ("importance", 60, 0), ("auto", 60, 1e-9)]
)
def test_block_errors_follow_the_curve_and_its_floor(method, snr_db, floor):
    bler = [*BLER[:-1], floor]
    curves = BlerCurves.from_arrays([0.5] * 4 + [1.0] * 4, [0, 1, 2, 3, *SNR_DB], [1, 0, 0, 0, *bler])
    result = quick_simulation(vb.Link(1, 2, snr_db), 1, 1, 50_000, curves=curves, method=method)
    truth = mean_over_gamma(lambda s: np.interp(10 * np.log10(s), SNR_DB, bler, left=1), 2, 10 ** (snr_db / 10))
    assert not result.contradicts(math.log(truth))
    assert np.diff(result.log_interval) < 0.25


def test_a_solution_brings_its_curves_also_when_it_was_saved(tmp_path):
    table = {"rate": [1.0] * 4, "snr_db": SNR_DB, "bler": BLER}
    with pytest.warns(vb.VBlastWarning, match="below what the BLER curves resolve"):
        solution = vb.ara(vb.Link(1, 2, 15), 1).restrict_rates([1.0], bler=table).solve()
    truth = mean_over_gamma(lambda s: np.interp(10 * np.log10(s), SNR_DB, BLER, left=1), 2, 10**1.5)
    result = vb.simulate(solution, trials=50_000, seed=1)
    assert not result.contradicts(math.log(truth))
    assert vb.simulate(solution.link, 1, 1, 50_000, 1).contradicts(math.log(truth))
    vb.save_solution(solution, tmp_path / "solution.json")
    assert vb.simulate(vb.load_solution(tmp_path / "solution.json"), trials=50_000, seed=1).outage == result.outage
    for call, message in (
        (lambda: vb.simulate(solution, 1000), "by keyword"),
        (lambda: vb.simulate(solution.problem), "call its solve"),
        (lambda: vb.simulate(solution.link, 1), "give power and rate"),
        (lambda: vb.simulate(solution, ordering="optimal"), "BLER curves"),
        (lambda: vb.snr_gain(solution), "BLER curves"),
        (lambda: vb.snr_gain(result), "BLER curves"),
    ):
        with pytest.raises(vb.InputError, match=message):
            call()


def test_a_budget_link_is_simulated_in_watts_and_megabits():
    link = vb.Link.from_budget(2, 2, power_dbm=20, path_loss_db=105, bandwidth_hz=1e7, receiver="mmse", pilots=3)
    result = vb.simulate(link, [0.075, 0.025], [10, 20], 20_000, 0, method="plain")
    twin = vb.Link(2, 2, link.snr_db, unit="bit", receiver="mmse", pilots=3)
    assert result.events == vb.simulate(twin, [1.5, 0.5], [1, 2], 20_000, 0, method="plain").events > 100
    assert all(unit in str(result) for unit in ("power (W)", "rate (Mbit/s)"))


def test_two_subcarriers_of_two_equal_taps_are_two_independent_fades():
    def second_fails(gain):
        return math.exp(-gain) * -math.expm1(-(math.exp(2) / (1 + 5 * gain) - 1) / 5)

    truth = integrate.quad(second_fails, 0, math.expm1(2) / 5)[0]
    link = vb.Link.ofdm(1, 1, 10, profile_db=[3, 3], subcarriers=2, gap_db=10 * math.log10(2))
    result = vb.simulate(link, 1, 1, 100_000, 1)
    assert result.outage == pytest.approx(truth, rel=0.03)
    with pytest.raises(vb.InputError, match="a wideband link"):
        vb.simulate(link, 1, 1, method="importance")


def mean_rates(h, power, mmse, cancel):
    """From (samples, subcarriers, rx, columns) to (samples, columns), by inverting."""
    gram, size = (h * power**0.5).conj().swapaxes(2, 3) @ (h * power**0.5), h.shape[3]
    errors = [np.linalg.inv((gram + mmse * np.eye(size))[..., i * cancel :, i * cancel :]) for i in range(size)]
    sinr = [1 / error[..., i * (not cancel), i * (not cancel)].real - mmse for i, error in enumerate(errors)]
    return np.log1p(sinr).mean(axis=2).T


def test_ofdm_with_an_interferer_matches_the_links_own_draws():
    link = vb.Link.ofdm(2, 2, 8, profile_db=[0, -3, -9], subcarriers=6, receiver="mmse", interferers_db=[10])
    channel, generator = parts_of(link).channel, np.random.default_rng(0)
    h = np.concatenate([channel.draw(generator, 15_000), channel.draw_interferers(generator, 15_000, 1)], axis=3)
    failed = mean_rates(h, 10 ** np.array([0.8, 0.8, 1]), True, True)[:, :2] < [0.9, 1.5]
    result = vb.simulate(link, 1, [0.9, 1.5], 50_000, 0)
    assert [*result.stream_outage, result.outage] == pytest.approx([*failed.mean(0), failed.any(1).mean()], abs=0.015)
    assert failed.mean(axis=0).min() > 0.1


@pytest.mark.parametrize("receiver", ["zf", "mmse"])
@pytest.mark.parametrize("cancel", [True, False])
def test_measured_packets_are_counted_once_each_and_in_parts(receiver, cancel):
    h = np.random.default_rng(1).standard_normal((400, 5, 3, 4)).view(complex)
    link = vb.Link.from_channels(h, 0, normalize=False, wideband=True, receiver=receiver, cancel=cancel)
    failed = (mean_rates(h, np.array([1.5, 0.5]), receiver == "mmse", cancel) < [1.6, 0.8]).any(axis=1)
    result = vb.simulate(link, [1.5, 0.5], [1.6, 0.8])
    assert (result.trials, result.events, result.seed) == (400, failed.sum(), None)
    later = quick_simulation(link, [1.5, 0.5], [1.6, 0.8], None, part=slice(300, None))
    assert (later.trials, later.events) == (100, failed[300:].sum())
    assert later.events > 5


def test_interferers_are_drawn_beside_measured_samples():
    h = np.repeat(np.random.default_rng(2).standard_normal((500, 1, 2)).view(complex), 30, axis=0)
    link = vb.Link.from_channels(h, 10, normalize=False, receiver="mmse", interferers_db=[3])
    allowed = np.maximum(10 * np.abs(h.ravel()) ** 2 / math.expm1(1) - 1, 0)
    result = vb.simulate(link, 1, 1, seed=4)
    assert result.outage == pytest.approx(np.exp(-allowed / 10**0.3).mean(), abs=0.012)
    assert result.seed == 4
    assert Topic.DEPENDENT_SAMPLES in [note.topic for note in result.notes]


def test_fresh_draws_are_not_the_design_samples():
    link = vb.Link.ofdm(1, 1, 0, profile_db=[0], subcarriers=1, draws=1000)
    gains = np.abs(parts_of(link).channel.design_samples().ravel()) ** 2
    rates = np.log1p(np.quantile(gains, [0.2005, 0.5005, 0.8005]))
    for seed in range(3):
        assert [vb.simulate(link, 1, rate, 1000, seed).events for rate in rates] != [201, 500, 800]


def test_simulating_a_link_loads_neither_cvxpy_nor_an_outage_model():
    code = "import sys, vblast_opt as vb; vb.simulate(vb.Link(2, 2, 9, receiver='mmse'), 1, 1, 99); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "vblast_opt._simulation" in loaded
    assert not any(name in loaded for name in ("cvxpy", "_outage.model", "_theory"))
