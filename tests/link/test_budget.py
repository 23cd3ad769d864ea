"""Links in watts and Mbit/s."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import constants, stats

import vblast_opt as vb
from vblast_opt._link.link import changed

BUDGET = {"power_dbm": 23, "path_loss_db": 100, "bandwidth_hz": 20e6, "noise_figure_db": 7}


def made(**changes):
    return vb.Link.from_budget(**{"tx": 2, "rx": 4} | BUDGET | changes)


def test_the_outage_follows_from_watts_and_kelvins():
    watts, megabits, losses = np.array([0.15, 0.02]), np.array([70, 30]), np.array([103, 99])
    snr = watts / 10 ** (losses / 10) / (constants.k * 290 * 20e6 * 10**0.7)
    expected = 1 - stats.gamma.sf((2 ** (megabits / 20) - 1) / snr, [3, 4]).prod()
    assert vb.outage(made(path_loss_db=losses), watts, megabits) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("copy", [dataclasses.replace, changed])
@pytest.mark.parametrize("loss", [100, [100, 104]], ids=str)
@pytest.mark.parametrize(
    "change",
    [{"power_dbm": 10}, {"path_loss_db": 90}, {"path_loss_db": [95, 91]}, {"bandwidth_hz": 1e6}, {"gap_db": 2}],
    ids=str,
)
def test_a_copy_is_the_link_that_its_budget_gives(copy, loss, change):
    link = pickle.loads(pickle.dumps(made(path_loss_db=loss)))
    assert copy(link, **change) == made(**{"path_loss_db": loss} | change)


def test_more_streams_divide_the_power_and_a_new_snr_moves_the_path_loss():
    assert dataclasses.replace(made(), tx=4).snr_db == pytest.approx(made().snr_db - 10 * math.log10(2))
    link = made(path_loss_db=[100, 104])
    louder = dataclasses.replace(link, snr_db=link.snr_db + 6)
    assert (louder.snr_db, louder.power_dbm) == (link.snr_db + 6, 23)
    assert louder.path_loss_db == pytest.approx((94, 98))
    assert dataclasses.replace(louder, power_dbm=17).snr_db == pytest.approx(link.snr_db)


def test_any_kind_of_link_takes_a_budget():
    assert vb.outage(vb.Link.from_shapes([3, 4], **BUDGET), 0.1, 50) == vb.outage(made(), 0.1, 50)


def test_dbm():
    assert vb.dbm(23) == pytest.approx(0.19952623)
    assert vb.dbm([[0], [30]]).tolist() == [[0.001], [1]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: made(path_loss_db=-100), "path_loss_db is a loss"),
        (lambda: made(path_loss_db=[1, 2, 3]), "path_loss_db must be one number, or one for each"),
        (lambda: made(bandwidth_hz=0), "bandwidth_hz must be at least 1"),
        (lambda: made(noise_figure_db=-1), "noise_figure_db must not be negative"),
        (lambda: made(power_dbm="23 dBm"), "power_dbm must be a number"),
        (lambda: made(unit="nat"), "Mbit/s"),
        (lambda: made(snr_db=10), "snr_db"),
        (lambda: made(path_loss_db=[90, 91], gains_db=[1, 2]), "gains_db cannot be set"),
        (lambda: dataclasses.replace(made(), snr_db=3, path_loss_db=80), "set snr_db or path_loss_db"),
        (
            lambda: changed(vb.Link(2, 2, 10), path_loss_db=80),
            "path_loss_db belongs to a link budget.* lacks power_dbm, bandwidth_hz",
        ),
        (lambda: vb.dbm("23"), "must be a number"),
        (lambda: vb.dbm([0, math.nan]), "must be finite"),
    ],
)
def test_a_bad_budget_is_refused(make, message):
    with pytest.raises(vb.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("mistake", "advice"), [({"bandwidth_hz": 20}, "write 20e6"), ({"power_dbm": 200}, r"milliwatts .* write 23\.01")]
)
def test_a_budget_in_the_wrong_unit_is_doubted(mistake, advice):
    with pytest.warns(vb.VBlastWarning, match=advice):
        vb.Link.from_budget(2, 2, **{"power_dbm": 23, "path_loss_db": 100, "bandwidth_hz": 20e6} | mistake)
