"""Making a link's fit, or its number of draws, follow the outage of an answer.

Solve on `first_link`, then on `next_link` until there is none. Both only set `fit_outage`, on a coarse grid, so that
the answer's own link reproduces its outage and the points of a sweep have their fits in common.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._errors import InputError
from .._validation import Floats
from .channels.channel import FEWEST_OUTAGES, MAX_SHAPE, Drawn
from .channels.fading import Rician
from .channels.fading_laws import DEFAULT_FIT_OUTAGE, FIT_RANGE
from .fields import Followed, Unrefined
from .link import Link
from .parts import parts_of

Bounds = Mapping[int | None, float]
"""The user's bounds on the outage of each stream, and under None of the system."""

MOST_REFITS = 8
_GRID_DECADES, _FINE_DECADES = 1 / 2, 1 / 64
_REACH = 0.6  # of a step of the grid: above a half, so that an answer between two levels settles on either
_RAREST_PURSUED = 1e-3  # more draws than this outage takes are slow, so only a stated bound calls for them
_INVISIBLE = 1e-9  # predicted from the first draws: ten times as many would not see an outage either


def follows_answer(link: Link) -> bool:
    """Whether the outage is fitted or drawn, and the user has not said for which outage."""
    parts = parts_of(link)
    if not (isinstance(parts.channel, Drawn) and parts.accuracy in ("fit", "sampled")):
        return False
    is_left_open = link.fit_outage is None or isinstance(link.fit_outage, Followed)
    return is_left_open and (parts.accuracy == "fit" or link.draws is None)


def first_link(link: Link, bounds: Bounds) -> Link:
    """The link to solve on first. A bound that its samples cannot see is refused."""
    bounds = {stream: bound for stream, bound in bounds.items() if 0 < bound < 1}
    if follows_answer(link):
        link = link if link.fit_outage is None else replace(link, fit_outage=None)
        if bounds and parts_of(link).accuracy == "sampled":
            link = _with_draws_for(link, min(bounds.values())) or link
        elif bounds:
            by_stream = ([bounds[key] for key in (stream, None) if key in bounds] for stream in range(link.tx))
            link = next_link(link, [min(own, default=0) for own in by_stream]) or link
    parts = parts_of(link)
    least = min(bounds.values(), default=1)
    if parts.accuracy == "sampled" and least * parts.channel.sample_count < 1:
        raise InputError(
            f"an outage of {least:.2g} cannot be seen in {parts.channel.sample_count:,} samples, and no formula gives"
            f" it on this link ({parts.description}). {parts.samples_needed(FEWEST_OUTAGES / least)}"
        )
    return link


def next_link(link: Link, stream_outage: ArrayLike) -> Link | None:
    """A link that describes these outages better than `link`, on which they were found; None if it is good enough."""
    if not follows_answer(link):
        return None
    outages = np.asarray(stream_outage, float)
    if parts_of(link).accuracy == "sampled":
        return _with_draws_for(link, max(outages.sum(), _RAREST_PURSUED)) if outages.sum() > _INVISIBLE else None
    levels = fit_levels(link, outages)
    return None if np.array_equal(levels, _present_levels(link)) else fitted_at(link, levels)


def fit_levels(link: Link, stream_outage: Floats) -> Floats:
    """For outages (..., streams) found on a fitted link, where to fit each stream: as now, or on the grid."""
    now = _present_levels(link)
    decades = np.log10(np.clip(_rarity_of_fade(link, stream_outage), *FIT_RANGE))
    # A gain too steady for the greatest shape is matched in level but not in slope, so it needs a finer grid.
    grid = np.where(parts_of(link).laws.shapes < MAX_SHAPE, _GRID_DECADES, _FINE_DECADES)
    moves = (stream_outage > 0) & (np.abs(decades - np.log10(now)) > _REACH * grid)
    return np.where(moves, np.clip(10 ** (grid * (decades / grid).round()), *FIT_RANGE), now)


def fitted_at(link: Link, levels: Floats) -> Link:
    """The link fitted at one row of `fit_levels`, or as near to it as its streams can be."""
    return replace(link, fit_outage=Followed(levels.tolist()))


def as_first_released(link: Link) -> Link:
    """The link with the fit that release 0.1.0 gave it."""
    channel = parts_of(link).channel
    return replace(link, fit_outage=Unrefined(channel.fit_outages)) if isinstance(channel, Rician) else link


def _rarity_of_fade(link: Link, stream_outage: Floats) -> Floats:
    """How rare the fade is that typically goes with an error. A short codeword also fails in a milder one.

    If the gain and the SINR that the code needs are both log-normal, each takes a part of the blame by its variance.
    """
    if link.codeword_length is None:
        return stream_outage
    parts = parts_of(link)
    typical_snr = parts.laws.shapes * np.exp(np.clip(parts.log_stage_snr.astype(float), -100, 100))
    gain_variance, code_variance = special.polygamma(1, parts.laws.shapes), (1 + 2 / typical_snr) / link.codeword_length
    deviations = special.ndtri(np.minimum(stream_outage, 1)) * np.sqrt(gain_variance / (gain_variance + code_variance))
    return np.asarray(special.ndtr(deviations))


def _present_levels(link: Link) -> Floats:
    return np.full(link.tx, link.fit_outage or DEFAULT_FIT_OUTAGE)


def _with_draws_for(link: Link, outage: float) -> Link | None:
    channel = parts_of(link).channel
    assert isinstance(channel, Drawn)
    if channel.draws_for(outage) <= channel.sample_count:
        return None
    return replace(link, fit_outage=Followed([max(outage, FIT_RANGE[0])] * link.tx))
