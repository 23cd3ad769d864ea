"""BLER curves."""

import json
import math

import pytest

import vblast_opt as vb
from vblast_opt._link.curves import BlerCurves

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


def test_rows_in_any_order_are_sorted_into_curves_that_never_rise():
    curves = BlerCurves.from_arrays([2, 1, 1, 2, 1, 1], [9, 2, 0, 8, 1, 1], [0, 0.012, 1, 0.5, 0.01, 0.01])
    assert curves.rates == (1, 2)
    assert [row.tolist() for row in curves.snr_db] == [[0, 1, 2], [8, 9]]
    assert [row.tolist() for row in curves.bler] == [[1, 0.01, 0.01], [0.5, 0]]
    assert (curves.resolution, curves.index(2 + 1e-12)) == (0.01, 1)
    again = BlerCurves.from_data(json.loads(json.dumps(curves.to_data())))
    assert (again, hash(again)) == (curves, hash(curves))


def test_a_rise_beyond_noise_is_said():
    with pytest.warns(vb.VBlastWarning, match="for 1 bit/s/Hz rises from 0.01 to 0.4 at 2 dB"):
        BlerCurves.from_arrays([math.log(2)] * 3, [0, 1, 2], [1, 0.01, 0.4])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([1, 1], [0, 0], [1, 0.5]), "two values at 0 dB"),
        (([1, 1], [0, 1], [1]), "equally long"),
        (([1], [0], [10]), r"bler\[0\] must be at most 1"),
        (([1], [math.nan], [1]), r"snr_db\[0\] must be finite"),
        (([0], [0], [1]), "rate above 0"),
        (([], [], []), "between 1 and"),
    ],
)
def test_bad_curves_are_refused(columns, message):
    with pytest.raises(vb.InputError, match=message):
        BlerCurves.from_arrays(*columns)
