"""Bad input to `Link` and to the outage gets an InputError that names the argument and the rule."""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vblast_opt as vb

GOOD_LINK = {"tx": 2, "rx": 3, "snr_db": 10}
GOOD_CALL = {"link": vb.Link(**GOOD_LINK), "power": 1, "rate": 1}


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("tx", 0, "tx must be at least 1, but is 0"),
        ("tx", 1.5, "tx must be a whole number"),
        ("tx", True, "tx must be a number"),
        ("tx", "2", "tx must be a number"),
        ("tx", None, "tx must be a number"),
        ("tx", 10**9, "tx must be at most 512"),
        ("tx", 10**400, "tx must be finite"),
        ("rx", 1, "rx must be at least tx.*rx = 1 and tx = 2"),
        ("rx", -3, "rx must be at least 1"),
        ("rx", 2049, "rx must be at most 2048"),
        ("rx", math.inf, "rx must be finite"),
        ("snr_db", math.nan, "snr_db must be finite"),
        ("snr_db", -math.inf, "snr_db must be finite"),
        ("snr_db", 1e6, "snr_db must be at most 3000"),
        ("snr_db", 10 + 1j, "snr_db must be a number"),
        ("snr_db", [10, 20], "snr_db must be a number"),
        ("snr_db", np.array([10.0]), "snr_db must be a number"),
        ("gap_db", -1, "gap_db must not be negative"),
        ("gap_db", math.nan, "gap_db must be finite"),
        ("unit", "bits", "unit must be one of 'nat', 'bit'.*Did you mean 'bit'"),
        ("unit", None, "unit must be one of"),
        ("unit", ["bit"], "unit must be one of"),
        ("gains_db", [0, 1, 2], "gains_db must be one number, or one for each of the 2 streams, but has length 3"),
        ("gains_db", [], "gains_db .* has length 0"),
        ("gains_db", [[0, 1]], r"gains_db .* has shape \(1, 2\)"),
        ("gains_db", [0, [1]], "gains_db must be a number or 2 numbers"),
        ("gains_db", ["0", "1"], "gains_db must be a number or 2 numbers"),
        ("gains_db", [0, math.nan], r"gains_db\[1\] must be finite"),
        ("gains_db", [-1e4, 0], r"gains_db\[0\] must be at least -3000"),
        ("tx_correlation", 1, "tx_correlation must lie strictly between -1 and 1"),
        ("tx_correlation", -1.5, "tx_correlation must lie strictly between -1 and 1"),
        ("tx_correlation", math.nan, "tx_correlation must be finite"),
        ("tx_correlation", "high", "tx_correlation must be a number"),
        ("tx_correlation", [0.5, 0.5], "tx_correlation must be a number or a 2 × 2 matrix"),
        ("tx_correlation", np.eye(3), "tx_correlation must be a number or a 2 × 2 matrix"),
        ("tx_correlation", [[1, 0.5], [1]], "tx_correlation .* ragged"),
        ("tx_correlation", [[1, math.inf], [math.inf, 1]], "tx_correlation must be finite"),
        ("tx_correlation", [[1, 0.5], [0.2, 1]], "tx_correlation must be symmetric"),
        ("tx_correlation", [[1, 0.5j], [0.5j, 1]], "tx_correlation .*Hermitian"),
        ("tx_correlation", [[2, 0], [0, 1]], "tx_correlation must have ones on its diagonal.*gains_db"),
        ("tx_correlation", [[1, 1], [1, 1]], "tx_correlation must be positive definite"),
        ("rx_correlation", np.eye(2), "rx_correlation must be a number or a 3 × 3 matrix"),
        ("rician_k", -1, "rician_k must not be negative"),
        ("order", [0, 0], "order must name each of the streams"),
        ("channel", np.ones((3, 2)), "channel is set by Link.from_channels"),
    ],
)
def test_a_bad_link(name, value, message):
    with pytest.raises(vb.InputError, match=message):
        vb.Link(**GOOD_LINK | {name: value})


@pytest.mark.parametrize("function", ["outage", "log_outage"])
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("link", GOOD_LINK, "link must be a Link.*not dict"),
        ("power", -1, "power must not be negative"),
        ("power", [1, -1e-300], r"power\[1\] must not be negative"),
        ("power", [math.inf, 1], r"power\[0\] must be finite"),
        ("power", [1, 1, 1], "power must be one number, or one for each of the 2 streams, but has length 3"),
        ("power", [1], "power .* has length 1"),
        ("power", np.ones((2, 1)), r"power .* has shape \(2, 1\)"),
        ("power", [True, False], "power must be a number or 2 numbers"),
        ("power", None, "power must be a number or 2 numbers"),
        ("rate", -0.5, "rate must not be negative"),
        ("rate", math.nan, "rate must be finite"),
        ("rate", [1, None], "rate must be a number or 2 numbers"),
        ("rate", [1, 1j], "rate must be a number or 2 numbers"),
        ("rate", "1", "rate must be a number or 2 numbers"),
        ("rate", {0: 1, 1: 1}, "rate must be a number or 2 numbers"),
        ("model", "aprox", "model must be one of 'exact', 'approx'.*Did you mean 'approx'"),
        ("model", None, "model must be one of"),
    ],
)
def test_a_bad_allocation(function, name, value, message):
    with pytest.raises(vb.InputError, match=message):
        getattr(vb, function)(**GOOD_CALL | {name: value})


def test_an_input_error_is_a_value_error_of_ours():
    assert issubclass(vb.InputError, ValueError)
    assert issubclass(vb.InputError, vb.VBlastError)


def test_a_huge_value_does_not_fill_the_message():
    with pytest.raises(vb.InputError) as caught:
        vb.Link(**GOOD_LINK, unit="x" * 10**6)
    assert len(str(caught.value)) < 200


def test_numbers_of_any_ordinary_type_give_the_same_link():
    link = vb.Link(np.int64(2), 3.0, np.array(10), gap_db=Fraction(3, 2), gains_db=np.arange(2, dtype=np.uint8))
    plain = vb.Link(2, 3, 10.0, gap_db=1.5, gains_db=[0.0, 1.0])
    assert (link, hash(link), repr(link)) == (plain, hash(plain), repr(plain))
    assert vb.outage(link, np.float32(0.5), range(1, 3)) == vb.outage(plain, [0.5, 0.5], (1.0, 2.0))


def test_a_link_cannot_be_changed_even_through_what_it_was_made_from():
    gains_db, correlation = np.zeros(2), np.eye(2)
    link = vb.Link(**GOOD_LINK, gains_db=gains_db, tx_correlation=correlation)
    gains_db[0], correlation[0, 1], correlation[1, 0] = 30, 0.9, 0.9
    assert vb.outage(link, 1, 1) == vb.outage(**GOOD_CALL)
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.snr_db = 20
    with pytest.raises(ValueError, match="read-only"):
        link.shapes[0] = 9
    with pytest.raises(vb.InputError, match="rx must be at least tx"):
        dataclasses.replace(link, rx=1)


def test_equation_6_above_one_comes_with_a_warning():
    with pytest.warns(vb.VBlastWarning, match="exceeds 1"):
        assert vb.outage(vb.Link(1, 1, 0), 1, math.log(4), "approx") == pytest.approx(3)


NUMBERS = st.floats() | st.floats(-1, 1) | st.integers(-2, 4) | st.integers()
SCALARS = NUMBERS | st.none() | st.booleans() | st.text(max_size=4) | st.complex_numbers()
ANYTHING = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=6)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([*GOOD_LINK, "gap_db", "unit", "gains_db", "tx_correlation", "order", "power", "rate", "model"]),
    ANYTHING | st.lists(NUMBERS, min_size=2, max_size=2),
)
def test_any_value_gives_a_probability_or_an_error_that_names_it(name, value):
    def attempt():
        try:
            if name in ("power", "rate", "model"):
                return vb.outage(**GOOD_CALL | {name: value})
            return vb.outage(vb.Link(**GOOD_LINK | {name: value}), 1, 1)
        except vb.InputError as error:
            return error

    outcome = attempt()
    assert name in str(outcome) if isinstance(outcome, vb.InputError) else 0 <= outcome <= 1


@pytest.mark.parametrize(
    ("make", "meant"),
    [
        (lambda: vb.Link.from_budget(2, 2, power_dbm=20, path_loss=100, bandwidth_hz=2e7), "path_loss_db"),
        (lambda: vb.Link.ofdm(2, 2, 10, profile=[1, 2], subcarriers=4), "profile_db"),
        (lambda: vb.Link.from_channels(None, 10, wide_band=True), "wideband"),
        (lambda: vb.Link.from_shapes([1, 2], 10, gain_db=3), "gains_db"),
        (lambda: vb.load_channels("h.npy", axis="rx,tx,..."), "axes"),
    ],
)
def test_a_misspelt_keyword_is_offered_the_right_one(make, meant):
    with pytest.raises(vb.InputError, match=f"Did you mean '{meant}'"):
        make()
