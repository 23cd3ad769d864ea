"""What every outage model promises, tried on each: derivatives against differences, values against the simulator."""

from dataclasses import replace

import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._link.curves import BlerCurves
from vblast_opt._outage.box import Box
from vblast_opt._outage.choice import outage_model
from vblast_opt._outage.model import SweptModel
from vblast_opt._outage.separable import Prices, SeparableModel
from vblast_opt._simulation.run import quick_simulation

POWER, RATE = np.array([1.4, 0.7, 0.9]), np.array([0.8, 1.1, 1.5])
CURVES = BlerCurves.from_arrays(
    np.repeat(RATE, 4), np.add.outer([1, 3, 5], [0, 1, 2.5, 6]).ravel(), np.tile([0.9, 0.4, 0.01, 1e-3], 3)
)
MMSE = {"receiver": "mmse", "gains_db": [1, -2, 0]}
DRAWS = {"draws": 6000}
OFDM = {"profile_db": [0, -3], "subcarriers": 4, **DRAWS}
LINKS = {
    "zero-forcing": lambda: vb.Link(3, 3, 8, gap_db=1),
    "linear zero-forcing": lambda: vb.Link(3, 4, 8, cancel=False, tx_correlation=0.4),
    "estimated zero-forcing": lambda: vb.Link(3, 4, 8, csi_error=0.05, order=[2, 0, 1], gap_db=1),
    "mmse": lambda: vb.Link(3, 3, 6, **MMSE, order=[1, 2, 0]),
    "overloaded": lambda: vb.Link(3, 1, 16, **MMSE),
    "linear mmse": lambda: vb.Link(3, 4, 9, **MMSE, cancel=False, interferers_db=[3, -2], pilots=2, gap_db=1),
    "short zero-forcing": lambda: vb.Link(3, 3, 8, codeword_length=40, gap_db=1),
    "short mmse": lambda: vb.Link(3, 3, 8, **MMSE, codeword_length=24, csi_error=0.02),
    "curves": lambda: vb.Link(3, 3, 8),
    "curves mmse": lambda: vb.Link(3, 3, 8, **MMSE, pilots=4),
    "rician mmse": lambda: vb.Link(3, 3, 8, **MMSE, rician_k=1, order=[1, 2, 0], gap_db=1, **DRAWS),
    "correlated linear": lambda: vb.Link(3, 4, 9, rx_correlation=0.4, cancel=False, csi_error=0.02, **DRAWS),
    "wideband": lambda: vb.Link.ofdm(3, 3, 3, **OFDM),
    "wideband linear mmse": lambda: vb.Link.ofdm(3, 3, 6, **OFDM, **MMSE, cancel=False, interferers_db=[0], pilots=4),
    "wideband short": lambda: vb.Link.ofdm(3, 2, 7, **OFDM, **MMSE, codeword_length=64),
    "curves wideband": lambda: vb.Link.ofdm(3, 3, 3, **OFDM, **MMSE),
}


@pytest.fixture(scope="module", params=LINKS)
def case(request):
    link, curves = LINKS[request.param](), CURVES if "curves" in request.param else None
    return link, curves, outage_model(link, curves=curves)


def differences(function, count, step=1e-4):
    """By each ln α and then each ln R, along a last axis."""
    moved = [[function(*np.split(np.exp(sign * step * unit), 2)) for sign in (1, -1)] for unit in np.eye(6)[:count]]
    return np.stack([(up - down) / (2 * step) for up, down in moved], axis=-1)


def gradient(model, power, rate):
    found = model.derivatives(power, rate)
    return np.hstack([found.by_power, np.diag(found.by_rate)])


@pytest.mark.parametrize("level", [0.1, 1, 3])
def test_derivatives_match_differences(case, level):
    _, curves, model = case
    power, count, weights = level * POWER, 3 if curves else 6, np.array([0.5, 2.0, -1.0])
    found = model.derivatives(power, RATE)
    assert found.log_hazard == pytest.approx(model.log_hazards(power, RATE), abs=1e-10)
    first = differences(lambda a, r: model.log_hazards(a * power, r * RATE), count)
    assert gradient(model, power, RATE)[:, :count] == pytest.approx(first, rel=2e-5, abs=1e-7)
    second = differences(lambda a, r: weights @ gradient(model, a * power, r * RATE), count)
    assert found.curvature(weights)[:count, :count] == pytest.approx(second[:count], rel=1e-4, abs=1e-5)


def test_silence_and_no_power(case):
    model, on = case[2], np.array([1, 0, 1])
    assert model.log_hazards(POWER, RATE * on)[1] == -np.inf
    assert model.log_hazards(POWER * on, RATE)[1] == np.inf
    assert model.log_hazards(POWER, RATE * on)[::2] == pytest.approx(model.log_hazards(POWER, RATE)[::2], abs=1e-9)
    found, step = model.derivatives(POWER * on, RATE * on), 1e-8
    first_power = (model.log_hazards(POWER * on + step * (1 - on), RATE * on)[::2] - found.log_hazard[::2]) / step
    assert found.by_power[::2, 1] == pytest.approx(first_power, rel=1e-4, abs=1e-5)
    assert model.is_coupled or not first_power.any()
    assert not np.any([*found.by_power[1], found.by_rate[1], *found.curvature(np.ones(3))[[1, 4]].ravel()])


def test_entry_slopes_are_the_limit_of_small_rates(case):
    _, curves, model = case
    slopes = model.log_entry_slopes(POWER)
    if curves:
        assert (slopes == np.inf).all()
        return
    chords = [model.log_hazards(POWER, np.full(3, rate)) - np.log(rate) for rate in (1e-12, 1e-16)]
    limits = np.where(np.abs(chords[1] - chords[0]) < 1e-6, chords[1], np.sign(chords[1] - chords[0]) * np.inf)
    assert slopes == pytest.approx(limits, abs=1e-9)


def test_reachable_rates_invert_the_hazard(case):
    _, curves, model = case
    if not curves:
        assert model.reachable_rates(POWER, model.log_hazards(POWER, RATE)) == pytest.approx(RATE, rel=1e-8)


def test_a_batch_is_its_points(case):
    link, curves, model = case
    power, weights = POWER * np.array([[1.0], [0.5]]), np.array([[1.0, 2, 3], [3, 1, 2]])
    models = [model, model]
    if isinstance(model, SweptModel):
        gap_db = 0 if curves else 1
        models[1] = outage_model(replace(link, snr_db=link.snr_db + 5, gap_db=link.gap_db + gap_db), curves=curves)
        model = model.shifted(*np.array([[0, 5], [0, gap_db]]) * np.log(10) / 10)
    batch = model.derivatives(power, RATE + 0 * power)
    for point, alone in enumerate(models):
        found = alone.derivatives(power[point], RATE)
        for whole, part in zip(batch[:3], found[:3], strict=True):
            assert whole[point] == pytest.approx(part, rel=1e-9, abs=1e-12)
        assert batch.curvature(weights)[point] == pytest.approx(found.curvature(weights[point]), rel=1e-8, abs=1e-10)


def test_extremes_stay_finite(case):
    _, curves, model = case
    for level in (1e-200, 1e-12, 1e12, 1e200):
        for rate in [RATE] if curves else [RATE, 1e-100 * RATE, 300 * RATE]:
            found = model.derivatives(level * POWER, rate)
            assert all(np.isfinite(part).all() for part in (*found[:3], found.curvature(np.ones(3))))


def test_values_match_the_simulator(case):
    link, curves, model = case
    predicted = -np.expm1(-np.exp(model.log_hazards(POWER, RATE)))
    trials = 30_000
    counted = quick_simulation(link, POWER, RATE, trials, curves=curves, method="plain").stream_outage
    variance = predicted * (1 - predicted) * (1 / trials + (1 / DRAWS["draws"] if link.draws else 0))
    assert (np.abs(counted - predicted) < 4 * np.sqrt(variance)).all()
    assert predicted.max() > 0.03


def test_no_point_of_a_box_beats_the_best_responses(case):
    model, rng = case[2], np.random.default_rng(0)
    for _ in range(20 * isinstance(model, SeparableModel)):
        prices = Prices(rng.normal(2, 2, 3), *rng.lognormal(0, 1, (2, 3)))
        box = Box(*np.sort(rng.lognormal(0, 1, (2, 2, 3)), axis=1).reshape(4, 3))
        least = prices.cost(model, *model.best_responses(prices, box, True, True)).min(axis=0)
        inside = rng.uniform(box[0:4:2], box[1:4:2], (500, 2, 3))
        assert (prices.cost(model, inside[:, 0], inside[:, 1]).min(axis=0) >= least - 1e-12).all()
