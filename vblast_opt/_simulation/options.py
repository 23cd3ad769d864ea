"""The simulator's options, and which of them go together."""

import secrets
from typing import Any, NamedTuple

from .. import _validation as validation
from .._errors import InputError
from .._link.channels.channel import Stages
from .._link.channels.measured import Measured
from .._link.link import Link
from .._parallel import checked_n_jobs

MAX_TRIALS = 10**12
METHODS = ("auto", "plain", "importance")
# The first of each is what the solvers assume.
CHOICES = {"receiver": ("zf", "mmse"), "ordering": ("fixed", "optimal"), "allocation": ("average", "instantaneous")}


class Options(NamedTuple):
    trials: int | None
    seed: int
    method: str
    receiver: str
    ordering: str
    allocation: str
    n_jobs: int | None


def checked_options(
    link: Link, trials: Any, seed: Any, method: Any, receiver: Any, ordering: Any, allocation: Any, n_jobs: Any
) -> Options:
    """With a seed drawn if none was given, and "auto" replaced by "plain" where nothing else is possible."""
    trials = None if trials is None else validation.whole("trials", trials, 1, MAX_TRIALS)
    seed = secrets.randbits(48) if seed is None else validation.whole("seed", seed, 0)
    method = validation.one_of("method", method, METHODS)
    for (name, known), value in zip(CHOICES.items(), (receiver, ordering, allocation), strict=True):
        if validation.one_of(name, value, known) == known[0]:
            continue
        if method == "importance":
            raise InputError(f"method 'importance' is not available with {name} {value!r}, which needs plain sampling")
        if isinstance(link.channel, Stages) and name != "allocation":
            raise InputError(f"{name} {value!r} needs channel matrices, and a link given by its shapes has none")
        method = "plain"
    if ordering == "optimal" and allocation == "instantaneous":
        raise InputError("ordering 'optimal' and allocation 'instantaneous' cannot be combined: choose one")
    if method == "importance" and isinstance(link.channel, Measured):
        raise InputError("method 'importance' needs a channel law to draw from, but a measured link has only samples")
    return Options(trials, seed, method, receiver, ordering, allocation, checked_n_jobs(n_jobs))
