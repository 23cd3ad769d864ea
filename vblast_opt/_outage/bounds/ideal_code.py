"""Bounds for ideal codes behind an MMSE receiver or an estimated channel.

A stream's outage rises with the mean x of its count's Poisson part and with each interferer's w. Their logarithms are
affine in those of the powers and the threshold, once the convex ln N₀ is replaced by its tangent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._validation import Floats
from ..box import Box
from ..coded import CodedModel
from ..gamma import GammaModel
from ..logarithms import log_expm1, masked_log
from ..model import OutageScale
from ..sinr import MmseSinr
from .capability import BoundedModel, LogAffineBound

_LARGEST_LOG_MEAN = 30.0  # beyond it rounding in x would swamp ln P
_ROUNDING = 1e-13  # of the terms in a bound: the count law's own accuracy
_SURE_OUTAGE = -1e-6  # ln P beyond which its rounding would show in ln H
_NARROWEST = 1e-9  # the half-width below which a secant is lost in rounding
_UNSEEN_BEND = 0.02  # stands for the curvature that the box's centre does not show, so that every interval is split


class BoundedCodedModel(CodedModel, BoundedModel):
    """A `CodedModel` whose code is ideal."""

    def bounds(self, log_allowances: Floats) -> "IdealCodeBounds":
        return IdealCodeBounds(self, log_allowances)


@dataclass(frozen=True)
class _Line:
    """ln H ≥ value + slopes·(y − centre), where y is (ln x, ln w₁, …), with a rough error for each."""

    value: Floats
    slopes: Floats
    errors: Floats


class _Range(NamedTuple):
    centre: Floats
    half: Floats


class IdealCodeBounds:
    def __init__(self, model: CodedModel, log_allowances: Floats) -> None:
        self._model, self._sinr, self._estimation = model, model.sinr, model.estimation
        # With no interferer the gain is gamma-distributed, and the outage is no higher.
        alone = GammaModel(self._sinr.diversity, np.zeros(len(model)))
        self._max_log_x = alone.log_gain_at(log_allowances) + _NARROWEST
        log_signal = self._estimation.log_useful
        self.max_log_gain = self._max_log_x - self._log_means(log_signal, log_signal, np.zeros(()))[..., 0]

    def least(self, box: Box) -> Floats:
        """Each stream at its own best corner. Its own power leaks too, but helps it more than that."""
        sent, estimation = (box.min_nats > 0) & (box.max_power > 0), self._estimation
        quiet, log_power = estimation.arrival(box.min_power), masked_log(box.max_power, sent)
        log_means = self._log_means(quiet.log_signal, log_power + estimation.log_useful, quiet.log_noise)
        if not estimation.is_perfect:
            more = np.where(sent, box.max_power - box.min_power, 0.0)
            log_leak = masked_log(more, more > 0) + estimation.log_leak - quiet.log_noise[..., None]
            log_means[..., 0] += np.logaddexp(0.0, log_leak) * (more > 0)
        log_means += log_expm1(np.where(sent, box.min_nats, 1.0))[..., None]
        log_hazard = self._sinr.exceedance(log_means[..., None, :], 0).log_hazard[..., 0]
        log_hazard -= _ROUNDING * (1 + np.abs(log_hazard))
        return np.where(sent, log_hazard, np.where(box.min_nats > 0, np.inf, -np.inf))

    def log_affine(self, box: Box) -> LogAffineBound:
        powered, sent, own = box.min_power > 0, box.min_nats > 0, np.eye(len(self._model))
        power = _range(masked_log(box.min_power, powered), masked_log(box.max_power, powered))
        rate = _range(*(log_expm1(np.where(sent, end, 1.0)) for end in (box.min_nats, box.max_nats)))
        arrival = self._estimation.arrival(np.exp(power.centre) * powered)
        log_own = power.centre + self._estimation.log_useful
        centre = self._log_means(arrival.log_signal, log_own, arrival.log_noise) + rate.centre[..., None]

        of_x, of_w = arrival.noise_parts[..., None, :] - own, self._sinr.by_signal[:, 1:]
        half = np.empty(centre.shape)
        half[..., 0] = np.einsum("...ij,...j->...i", np.abs(of_x), power.half)
        half[..., 1:] = np.tensordot(power.half, np.abs(of_w), (-1, -1))
        half += rate.half[..., None]
        highest = np.minimum(centre[..., 0] + half[..., 0], self._max_log_x)
        usable = powered & sent & (highest < _LARGEST_LOG_MEAN)
        x = _range(
            np.where(usable, np.minimum(centre[..., 0] - half[..., 0], highest), 0.0),
            highest.clip(None, np.where(usable, np.inf, 0.0)),
        )
        moved, centre[..., 0], half[..., 0] = centre[..., 0] - x.centre, x.centre, x.half

        means = _Range(centre, np.maximum(half, _NARROWEST))
        line = self._count_line(means) if isinstance(self._sinr, MmseSinr) else self._gamma_line(means)
        by_power = _chained(line.slopes, of_x, of_w) * (usable[..., None] & powered[..., None, :])
        by_rate = line.slopes.sum(axis=-1) * usable
        constant = line.value + line.slopes[..., 0] * moved - by_rate * rate.centre
        constant -= np.einsum("...ij,...j->...i", by_power, power.centre)
        constant -= _ROUNDING * (1 + np.abs(constant) + np.abs(line.value))

        per_width = (line.errors / means.half + _UNSEEN_BEND * np.minimum(means.half, 1.0)) * (centre > -np.inf)
        leaks = arrival.noise_parts * (1 - arrival.noise_parts) + _UNSEEN_BEND * (not self._estimation.is_perfect)
        of_noise = np.abs(line.slopes[..., :1]) * (leaks * power.half * np.minimum(power.half, 1.0))[..., None, :]
        of_power = _chained(per_width, np.abs(of_x), np.abs(of_w)) * power.half[..., None, :] + of_noise
        of_rate = per_width.sum(axis=-1) * rate.half
        return LogAffineBound(np.where(usable, constant, -np.inf), by_power, by_rate, of_power, of_rate)

    def _log_means(self, log_signal: Floats, log_own: Floats, log_noise: Floats) -> Floats:
        return self._sinr.log_means(log_signal, log_own - self._model.log_gap, log_noise)

    def _gamma_line(self, means: _Range) -> _Line:
        """ln H is concave in ln x, so its secant is under it."""
        ends = means.centre[..., None, :] + means.half[..., None, :] * np.array([[-1.0], [1.0]])
        values = self._sinr.exceedance(ends, 0).log_hazard
        slope = (values[..., 1:] - values[..., :1]) / (2 * means.half)
        return _Line(values.mean(axis=-1), slope, np.exp(means.centre) * means.half**2 / 4)

    def _count_line(self, means: _Range) -> _Line:
        """ln P = ln G − x − Σ ln(1 + w), where G has positive coefficients, so all three terms are convex.

        The first is replaced by its tangent and the others by their secants. ln H is convex and rising in ln P.
        """
        found = self._sinr.exceedance(means.centre[..., None, :], 1)
        log_hazard = found.log_hazard[..., 0]
        log_outage = OutageScale(saturates=True).log_outage(log_hazard)
        log_unit = found.log_unit[..., 0] - np.exp(np.minimum(log_hazard, _LARGEST_LOG_MEAN)) - log_outage
        counts = found.gradient[..., 0, :] * np.exp(log_unit)[..., None]  # the slopes of ln G, once these are added:
        counts[..., 0] += np.exp(means.centre[..., 0])
        counts[..., 1:] += special.expit(means.centre[..., 1:])

        low, middle, high = (_normalizers(means.centre + side * means.half) for side in (-1, 0, 1))
        errors = np.maximum((low + high) / 2 - middle, 0.0)
        slopes = counts - (high - low) / (2 * means.half)
        log_outage = log_outage - errors.sum(axis=-1) - _ROUNDING * high.sum(axis=-1)
        errors[..., 1:] += counts[..., 1:] * np.abs(1 - counts[..., 1:]) * np.minimum(means.half[..., 1:], 2.0) ** 2 / 2

        touch = np.minimum(log_outage, _SURE_OUTAGE)
        outage = np.exp(np.maximum(touch, -700.0))
        ratio = -np.log1p(-outage) / outage  # H/P
        steepness = 1 / ((1 - outage) * ratio)
        value = touch + np.log(ratio) + steepness * (log_outage - touch)
        return _Line(value, steepness[..., None] * slopes, errors)


def _range(low: Floats, high: Floats) -> _Range:
    return _Range((low + high) / 2, (high - low) / 2)


def _normalizers(log_means: Floats) -> Floats:
    """x, then each ln(1 + w)."""
    return np.concatenate([np.exp(log_means[..., :1]), np.logaddexp(0.0, log_means[..., 1:])], axis=-1)


def _chained(slopes: Floats, of_x: Floats, of_w: Floats) -> Floats:
    """From slopes by ln x and each ln w to slopes by each ln α."""
    return slopes[..., :1] * of_x + np.einsum("...ia,iaj->...ij", slopes[..., 1:], of_w)
