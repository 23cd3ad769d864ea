import itertools
import math

import numpy as np
import pytest
from scipy import integrate

import vblast_opt as vb
from vblast_opt._simulation.decoder import Decoder
from vblast_opt._simulation.options import checked_options

LINK = vb.Link(4, 5, 6, gap_db=2, gains_db=[2, 0, -3, 1])
SNR, GAP = 10 ** ((6 + np.array([2, 0, -3, 1])) / 10), 10**0.2
POWER, RATE = np.array([1.7, 0.4, 1.2, 0.7]), np.array([1.1, 0.3, 0.9, 1.6])
MATRICES = np.random.default_rng(0).standard_normal((40, 5, 8)).view(complex) / math.sqrt(2)


def simulated_margins(h, power, kind, ordering="fixed", allocation="average"):
    decoder = Decoder(LINK, power, RATE, checked_options(LINK, None, 0, "plain", kind, ordering, allocation, 1))
    return decoder.margins(decoder.gains(h), None)


def sinr(h, stream, others, power, kind):
    column, rest = h[:, stream], h[:, others]
    if kind == "zf":
        return power[stream] * SNR[stream] * np.linalg.norm(column - rest @ np.linalg.pinv(rest) @ column) ** 2
    noise = np.eye(len(h)) + (rest * (power * SNR)[others]) @ rest.conj().T
    return power[stream] * SNR[stream] * (column.conj() @ np.linalg.solve(noise, column)).real


def margins_in_order(h, order, kind, power=POWER):
    order = list(order)
    return [sinr(h, s, order[place + 1 :], power, kind) / GAP / math.expm1(RATE[s]) for place, s in enumerate(order)]


@pytest.mark.parametrize("power", [POWER, POWER * [1, 1e-20, 1, 0]])
def test_mmse_margins_are_those_of_the_textbook_filter(power):
    margins = simulated_margins(MATRICES, power, "mmse")
    expected = [margins_in_order(h, range(4), "mmse", power) for h in MATRICES]
    np.testing.assert_allclose(margins.T, expected, rtol=1e-9, atol=1e-100)


@pytest.mark.parametrize("kind", ["zf", "mmse"])
@pytest.mark.parametrize("power", [POWER, POWER * [1, 1e-20, 1, 1]])
def test_optimal_ordering_is_the_best_of_all_orders(kind, power):
    margins = simulated_margins(MATRICES[:15], power, kind, ordering="optimal")
    orders = list(itertools.permutations(range(4)))
    expected = [max(min(margins_in_order(h, order, kind, power)) for order in orders) for h in MATRICES[:15]]
    np.testing.assert_allclose(margins.min(axis=0), expected, rtol=1e-9)


def test_instantaneous_mmse_spends_just_the_power_that_each_stream_needs():
    margins = simulated_margins(MATRICES, POWER, "mmse", allocation="instantaneous")
    for h, found in zip(MATRICES, margins.T, strict=True):
        power = np.ones(4)
        for stream in (3, 2, 1, 0):
            power[stream] /= margins_in_order(h, range(4), "mmse", power)[stream]
        assert found == pytest.approx(POWER.sum() / power.sum(), rel=1e-9)


def test_instantaneous_allocation_against_quadrature():
    # The outage is x/g₀ + x/g₁ > 2, with g₀ exponential and g₁ of density g·exp(−g).
    x = math.expm1(1) / 10
    safe = integrate.quad(lambda g: g * math.exp(-g - x / (2 - x / g)), x / 2, np.inf)[0]
    result = vb.simulate(vb.Link(2, 2, 10), [1.5, 0.5], 1, 200_000, 1, allocation="instantaneous")
    assert result.outage == pytest.approx(1 - safe, rel=0.03)
    assert result.stream_outage.tolist() == [result.outage] * 2


def test_optimal_ordering_halves_a_low_outage_of_two_streams():
    result = vb.simulate(vb.Link(2, 2, 23), 1, 1, 10**6, 2, ordering="optimal")
    assert result.method == "plain"
    assert result.outage == pytest.approx(math.expm1(1) / 10**2.3 / 2, rel=0.08)


@pytest.mark.parametrize("link", [vb.Link(3, 3, 8, rician_k=1, order=[1, 2, 0]), vb.Link.equalizer([2, 1, 1], 3, 5)])
def test_each_better_receiver_has_fewer_outages(link):
    def outage(**choices):
        return vb.simulate(link, 1, [1.2, 0.8, 1], 50_000, 3, method="plain", **choices).outage

    basic = outage()
    assert outage(receiver="mmse", ordering="optimal") < outage(receiver="mmse") < basic
    assert outage(ordering="optimal") < basic
    assert outage(receiver="mmse", allocation="instantaneous") < outage(allocation="instantaneous") < basic


@pytest.mark.parametrize("receiver", ["zf", "mmse"])
@pytest.mark.parametrize("choice", [{}, {"ordering": "optimal"}, {"allocation": "instantaneous"}])
def test_extreme_allocations_on_every_receiver(receiver, choice):
    def run(snr_db, power, rate):
        return vb.simulate(vb.Link(3, 3, snr_db), power, rate, 300, 0, method="plain", receiver=receiver, **choice)

    assert run(10, 0, 0).interval == (0, 0)
    assert run(3000, [1, 0, 1], [1, 0, 1]).outage == 0
    assert run(-3000, 1, [1, 0, 1]).stream_outage.tolist() == [1, 0, 1]
    assert run(10, 0, 1).outage == run(10, 1, 1e308).outage == 1
    assert run(10, 1, 1e-300).outage == 0


@pytest.mark.parametrize("choice", [{"receiver": "mmse"}, {"ordering": "optimal"}, {"allocation": "instantaneous"}])
@pytest.mark.parametrize("decibels", [-2500, 2500])
def test_one_stream_has_the_same_outage_on_every_receiver_at_any_scale(choice, decibels):
    power = 10 ** (-decibels / 10)
    result = vb.simulate(vb.Link(1, 1, decibels), power, 0.5, 20_000, 0, **choice)
    assert not result.contradicts(math.log(-math.expm1(-math.expm1(0.5))))
