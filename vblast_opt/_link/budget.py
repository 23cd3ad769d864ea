"""A link budget: the SNR that follows from a power, a path loss, a bandwidth and a noise figure."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._warnings import warn
from .units import MAX_DB, UNITS

BUDGET_FIELDS = ("power_dbm", "path_loss_db", "bandwidth_hz", "noise_figure_db")
_NOISE_DBM_PER_HZ = 10 * math.log10(1.380649e-23 * 290) + 30  # kT at 290 K
_WIDEST_DB = 500.0
_NARROWEST_USUAL_HZ, _HIGHEST_USUAL_DBM = 1e3, 90.0  # beyond these, MHz or mW were probably meant
_SAME_DB = 1e-9  # the rounding of a sum of a few levels


class Implied(NamedTuple):
    """What a link's budget gave when it was made. From it a copy tells which side `dataclasses.replace` changed."""

    snr_db: float
    path_loss_db: float | tuple[float, ...]
    gains_db: tuple[float, ...] | None


def noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    return _NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db


def warn_of_mistaken_units(power_dbm: float, bandwidth_hz: float) -> None:
    if bandwidth_hz < _NARROWEST_USUAL_HZ:
        warn(f"bandwidth_hz is only {bandwidth_hz:g} Hz. If megahertz are meant, write {bandwidth_hz:g}e6.")
    if power_dbm > _HIGHEST_USUAL_DBM:
        meant = 10 * math.log10(power_dbm)
        warn(f"power_dbm is {power_dbm:g} dBm, over a megawatt. If milliwatts are meant, write {meant:.4g}.")


def settled_budget(given: Mapping[str, Any], before: Implied | None) -> dict[str, Any]:
    """The checked fields of a budget, with the `snr_db` and `gains_db` that follow from them.

    `snr_db` is that of the stream with the least path loss. A copy with a new `snr_db` gets the path loss to match.
    """
    if missing := [name for name in BUDGET_FIELDS[:3] if given[name] is None]:
        stated = next(name for name in BUDGET_FIELDS if given[name] is not None)
        raise InputError(
            f"{stated} belongs to a link budget, and this link lacks {', '.join(missing)}: see Link.from_budget"
        )
    if validation.one_of("unit", given["unit"], UNITS) != "bit":
        raise InputError("unit cannot be chosen on a link with a budget: its rates are in Mbit/s")
    tx, snr_db, gains_db = given["tx"], given["snr_db"], given["gains_db"]
    power = validation.real("power_dbm", given["power_dbm"], -_WIDEST_DB, _WIDEST_DB)
    bandwidth = validation.real("bandwidth_hz", given["bandwidth_hz"], 1, 1e15)
    figure = 0.0 if given["noise_figure_db"] is None else given["noise_figure_db"]
    figure = validation.real("noise_figure_db", figure, 0, _WIDEST_DB)
    losses = validation.per_stream("path_loss_db", given["path_loss_db"], tx, -MAX_DB, MAX_DB)
    is_common = np.ndim(given["path_loss_db"]) == 0
    lossless_snr_db = power - 10 * math.log10(tx) - noise_dbm(bandwidth, figure)

    if snr_db is not None:
        snr_db = validation.real("snr_db", snr_db, -MAX_DB, MAX_DB)
    elif losses.min() < 0:  # a search over snr_db may pass through such a gain, but a user has mistaken the sign
        raise InputError(f"path_loss_db is a loss, so must not be negative, but is {losses.min():g}")
    implied = lossless_snr_db - float(losses.min())
    if snr_db is None or (before and snr_db == before.snr_db and abs(snr_db - implied) > _SAME_DB):
        snr_db = implied
    elif abs(snr_db - implied) > _SAME_DB:
        if not (before and np.array_equal(given["path_loss_db"], before.path_loss_db)):
            raise InputError(f"snr_db is {snr_db:g}, but the budget gives {implied:.6g}: set snr_db or path_loss_db")
        losses += implied - snr_db

    if before and before.gains_db is not None and np.array_equal(gains_db, before.gains_db):
        gains_db = None
    relative = None if is_common else tuple((losses.min() - losses).tolist())
    if relative and gains_db is not None:
        own = validation.per_stream("gains_db", gains_db, tx, -MAX_DB, MAX_DB)
        if np.abs(own - relative).max() > _SAME_DB:
            raise InputError("gains_db cannot be set beside a path_loss_db for each stream: put the gains in the loss")
    path_loss = float(losses[0]) if is_common else tuple(losses.tolist())
    return {
        "power_dbm": power,
        "path_loss_db": path_loss,
        "bandwidth_hz": bandwidth,
        "noise_figure_db": figure,
        "snr_db": snr_db,
        "gains_db": relative or gains_db,
        "_implied": Implied(snr_db, path_loss, relative),
    }
