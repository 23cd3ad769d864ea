"""The one bracketed root finder."""

from collections.abc import Callable

import numpy as np

from ._validation import Floats

_MOST_STEPS = 150
_FIRST_REACH = 4.0  # the longest first step towards an open end; it doubles each time


def increasing_root(
    function: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    tolerance: float,
    low: Floats | float = -np.inf,
    high: Floats | float = np.inf,
) -> Floats:
    """Where each entry of a rising function crosses 0, or the end of [low, high] that it is beyond.

    `function` gives values and slopes. Newton's method stops one step after a value within `tolerance`, and bisects
    when a step leaves the bracket or fails to halve the one before.
    """
    point, longest = np.minimum(np.maximum(start, low), high), _FIRST_REACH
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        value, slope = function(point)
        # The bracket costs as much as a small function, and is not needed while the steps shrink fast.
        while 0 < (length := np.abs(step := -value / slope).max(initial=0.0)) <= longest:
            moved = np.minimum(np.maximum(point + step, low), high)
            if np.abs(value).max() < tolerance:
                return moved
            point, longest = moved, length / 2
            value, slope = function(point)
        below, above = low + np.zeros_like(point), high + np.zeros_like(point)
        last_step, reach, done = np.full_like(point, np.inf), _FIRST_REACH, np.zeros(point.shape, bool)
        for count in range(_MOST_STEPS):
            if count:
                value, slope = function(point)
            step, close = -value / slope, np.abs(value) < tolerance
            if (close | done).all():
                return np.clip(np.where(done | ~np.isfinite(step), point, point + step), low, high)
            below, above = np.where(value < 0, point, below), np.where(value < 0, above, point)
            bracketed = np.isfinite(above - below)
            inside = (point + step > below) & (point + step < above)
            trusted = inside & (close | (np.abs(step) <= np.where(bracketed, np.abs(last_step) / 2, reach)))
            cautious = np.where(bracketed, (below + above) / 2 - point, np.where(value < 0, reach, -reach))
            last_step = np.where(trusted, step, np.where(close, 0.0, cautious)) * ~done
            done |= close | np.isnan(value) | (point + last_step == point)
            point, reach = point + last_step, 2 * reach
    return point
