"""Any link as plain data that JSON can hold, and back."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .channels.channel import Channel, Stages
from .channels.measured import Measured
from .channels.multipath import Multipath
from .channels.ofdm import Ofdm
from .fields import Followed
from .link import Link

_KINDS: dict[str, type[Channel]] = {kind.kind: kind for kind in (Stages, Multipath, Measured, Ofdm)}
_CORRELATIONS = ("tx_correlation", "rx_correlation")


def link_to_data(link: Link, *, samples: bool = True) -> dict[str, Any]:
    """The link's fields, by name. Without `samples`, a measured link is only described and cannot be rebuilt."""
    data = {field.name: _plain(getattr(link, field.name)) for field in fields(link) if field.name != "channel"}
    if isinstance(link.fit_outage, Followed):
        data["fit_outage"] = {"followed": data["fit_outage"]}
    channel = link.channel
    if isinstance(channel, Measured) and not samples:
        return data | {"channel": {"kind": channel.kind, **channel.summary()}}
    return data | {"channel": channel and {"kind": channel.kind, **channel.to_data()}}


def link_from_data(data: Any) -> Link:
    if not isinstance(data, Mapping):
        raise InputError(f"link must be a table of the link's fields, not {type(data).__name__}")
    validation.known_keys("link", data, [field.name for field in fields(Link)])
    for field in fields(Link):
        if field.default is MISSING and field.name not in data:
            raise InputError(f"link lacks the key {field.name!r}")
    values = dict(data)
    try:
        for name in _CORRELATIONS:
            if isinstance(parts := values.get(name), Mapping):
                values[name] = np.array(parts["real"], float) + 1j * np.array(parts["imag"], float)
        if isinstance(values.get("fit_outage"), Mapping):
            values["fit_outage"] = Followed(values["fit_outage"]["followed"])
        if values.get("channel") is not None:
            channel = dict(values["channel"])
            values["channel"] = _KINDS[validation.one_of("kind", channel.pop("kind"), _KINDS)].from_data(channel)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the saved link lacks the key {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the saved link is damaged: {error}") from None
    return Link(**values)


def _plain(value: Any) -> Any:
    if not isinstance(value, tuple):
        return str(value) if isinstance(value, str) else value
    array = np.array(value)
    return {"real": array.real.tolist(), "imag": array.imag.tolist()} if np.iscomplexobj(array) else array.tolist()
