"""The contract of a model's lower bounds: never above the hazard at a sampled point, and tight to second order."""

import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._outage.bounds.capability import BoundedModel
from vblast_opt._outage.box import Box
from vblast_opt._outage.choice import outage_model

LINKS = {
    "mmse": {"tx": 4, "rx": 4, "snr_db": 15, "receiver": "mmse", "gap_db": 2},
    "overloaded": {"tx": 3, "rx": 1, "snr_db": 30, "receiver": "mmse", "gains_db": [3, 0, -6]},
    "linear": {"tx": 3, "rx": 5, "snr_db": 40, "receiver": "mmse", "cancel": False},
    "interfered": {"tx": 2, "rx": 3, "snr_db": 5, "receiver": "mmse", "interferers_db": [-3, 9], "pilots": 2},
    "estimated": {"tx": 3, "rx": 4, "snr_db": 25, "csi_error": 0.02, "gap_db": 1},
    "estimated mmse": {"tx": 3, "rx": 3, "snr_db": 45, "receiver": "mmse", "csi_error": 0.003},
}


@pytest.fixture(params=LINKS)
def model(request):
    return outage_model(vb.Link(**LINKS[request.param]))


def affine(bound, power, nats):
    log_power, log_threshold = np.log(np.maximum(power, 1e-300)), np.log(np.maximum(np.expm1(nats), 1e-300))
    return bound.constant + np.einsum("bij,...bj->...bi", bound.by_power, log_power) + bound.by_rate * log_threshold


@pytest.mark.parametrize("allowance", [np.inf, -3.0])
def test_no_bound_is_above_a_sampled_point(model, allowance):
    rng, shape = np.random.default_rng(0), (120, len(model))
    high = np.exp(rng.uniform(-4, 2, (2, *shape)))
    low = high * np.exp(-(10 ** rng.uniform(-3, 1, (2, shape[0], 1))) * rng.random((2, *shape)))
    low *= rng.random((2, *shape)) > 0.15
    box, bounds = Box(low[0], high[0], low[1], high[1]), model.bounds(np.full(len(model), allowance))
    steps = np.clip(rng.uniform(-0.5, 1.5, (40, 2, *shape)), 0, 1)  # half of them on the box's faces
    power, nats = (low + steps * (high - low)).transpose(1, 0, 2, 3)
    true = model.log_hazards(power, nats)
    allowed = true <= allowance
    assert allowed.mean() > 0.15
    assert (bounds.least(box) <= true).all()
    assert (affine(bounds.log_affine(box), power, nats) <= true)[allowed].all()
    assert (np.expm1(nats) / np.exp(bounds.max_log_gain) <= power)[allowed & (power > 0)].all()


def test_the_error_is_of_second_order_in_the_width(model):
    power, nats = np.random.default_rng(1).uniform(0.5, 1.5, (2, 1, len(model)))
    bounds, errors = model.bounds(np.full(len(model), np.inf)), []
    for width in (1.01, 1.001):
        bound = bounds.log_affine(Box(power, power * width, nats, nats * width))
        errors.append((model.log_hazards(power * width, nats) - affine(bound, power * width, nats)).max())
    assert 0 < errors[1] < errors[0] / 80 < 1e-5


def test_raising_all_powers_together_raises_no_hazard(model):
    power, nats = np.exp(np.random.default_rng(2).uniform(-4, 1, (2, 200, len(model))))
    assert (model.log_hazards(1.5 * power, nats) <= model.log_hazards(power, nats) + 1e-12).all()


@pytest.mark.parametrize(
    "link",
    [
        vb.Link(2, 2, 10, receiver="mmse", codeword_length=100),
        vb.Link(2, 2, 10, receiver="mmse", rician_k=3, draws=500),
    ],
)
def test_a_model_with_no_known_bound_offers_none(link):
    assert not isinstance(outage_model(link), BoundedModel)
