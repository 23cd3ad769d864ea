"""Gathering records into a labelled dataset."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._link.link import Link
from .._results.remarks import MODELS_DIFFER
from .._validation import Floats
from .grid import Grid
from .records import (
    CONDITIONS,
    ENGINES,
    MIXED,
    PARAMETER,
    PER_POINT,
    PER_STREAM,
    ROWS,
    STATUSES,
    Caution,
    Records,
    as_run,
    link_units,
)

if TYPE_CHECKING:
    import xarray as xr

# What stands in braces comes from `Records.units`.
_MEANINGS = {
    "power": ("power", "{power}"),
    "rate": ("rate", "{rate}"),
    "active": ("whether the stream carries a rate", None),
    "mcs": ("index in the rate table", None),
    "decoding_order": ("the streams in the order in which they are decoded", None),
    "stream_outage": ("outage probability of the stream", "1"),
    "outage": ("outage probability", "1"),
    "log_outage": ("natural logarithm of the outage probability", "1"),
    "exact_outage": ("outage probability on the exact model", "1"),
    "ber": ("bit error rate, taken as half the outage", "1"),
    "throughput": ("throughput", "{rate}"),
    "objective": ("{objective_name}", "{objective}"),
    "continuous_objective": ("{objective_name} with continuous rates", "{objective}"),
    "multipliers": ("improvement of the objective per unit of loosening", "objective per unit of the constraint"),
    "effects": ("relative improvement per relative loosening", "1"),
    "power_sensitivity": ("relative change of the outage per relative change of the power", "1"),
    "rate_sensitivity": ("relative change of the outage per relative change of the rate", "1"),
    "variables": ("values of the declared variables", "as declared"),
    "status": ("how far the answer is proven, or why there is none", None),
    "gap": ("proven optimality gap", "1"),
    "residuals": ("relative KKT residuals", "1"),
    "engine": ("the engine that took the point", None),
    "notes": ("what to know before quoting the point", None),
}
_AXES = {
    "snr_db": ("SNR", "dB"),
    "gap_db": ("gap to capacity", "dB"),
    "total_rate": ("total rate", "{rate}"),
    "max_outage": ("outage bound", "1"),
    "multiplexing_gain": ("multiplexing gain", "1"),
    "total_power": ("total power", "{power}"),
    "power_dbm": ("total power", "dBm"),
    "path_loss_db": ("path loss", "dB"),
    "noise_figure_db": ("noise figure", "dB"),
    "bandwidth_hz": ("bandwidth", "Hz"),
    "csi_error": ("channel estimation error", "1"),
    "pilots": ("pilot symbols", None),
    "codeword_length": ("codeword length", "channel uses"),
    "rician_k": ("Rician factor K", "1"),
    "tx_correlation": ("transmit correlation", "1"),
    "rx_correlation": ("receive correlation", "1"),
    "tx": ("transmit antennas", None),
    "rx": ("receive antennas", None),
}
OUTAGES = ("stream_outage", "outage", "log_outage", "exact_outage", "ber")
IN_PART = " (in part bounded or fitted)"
# What follows an outage's name, and the same at length.
_ACCURACY = {
    "exact": ("", "exact"),
    "independent": ("", "exact for each stream, and combined as if the streams failed independently"),
    "sampled": (" (from samples)", "estimated from samples of the channel"),
    "fit": (" (fitted)", "fitted, and not checked against a simulation at each point as solve does"),
    "bound": (" (upper bound)", "upper bounds, since the stages' gains depend on one another"),
    MIXED: (IN_PART, "upper bounds, fitted or sampled at some points, depending on the link"),
}
_APPROXIMATION_OFF = 'The approximate model is more than 10 % off here: see exact_outage. Use model="exact".'
VARIABLES = (*_MEANINGS, "switch_point")
RESERVED = frozenset({*_MEANINGS, *ROWS.values()}) - {"throughput"}


class Gathering:
    """The arrays of a sweep in the making. They grow rows as points with more streams or constraints come in."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.status = np.full(grid.size, -1, np.int8)
        self.cautions: dict[str, Caution] = {}
        self._engine = np.zeros(grid.size, np.int8)
        self._notes = np.full(grid.size, "", object)
        self._values: dict[str, Floats] = {}
        self._rows: dict[str, dict[str, int]] = {"constraint": {}, "variable": {}}
        self.units: dict[str, str] = {}

    @property
    def done(self) -> NDArray[np.bool_]:
        return self.status >= 0

    def having(self, *statuses: str) -> NDArray[np.bool_]:
        return np.isin(self.status, [STATUSES.index(status) for status in statuses])

    def note(self, index: int) -> str:
        return str(self._notes[index])

    def least(self, name: str) -> float:
        """NaN if no point has that value."""
        return float(np.fmin.reduce(self._values.get(name, np.nan), axis=None))

    def add(self, records: Records) -> None:
        points = as_run(records.index)
        self.status[points], self._engine[points] = records.status, ENGINES.index(records.engine)
        if records.note:
            self._notes[points] = records.note
        for name, unit in records.units.items():
            both = {unit, self.units.get(name, unit)}
            self.units[name] = unit if len(both) == 1 else "independent" if both == {"exact", "independent"} else MIXED
        for key, caution in records.cautions.items():
            self.cautions[key] = max(caution, self.cautions.get(key, caution))
        for name, values in records.values.items():
            if name not in ROWS:
                self._array(name, 1)[0, points] = values
                continue
            known = self._rows.get(ROWS[name])
            labels = records.labels.get(ROWS[name], ())
            rows = list(range(len(values))) if known is None else [known.setdefault(key, len(known)) for key in labels]
            array = self._array(name, max(rows) + 1)
            for row, entries in zip(rows, values, strict=True):
                array[row, points] = entries

    def _array(self, name: str, rows: int) -> Floats:
        old = self._values.get(name, np.empty((0, self._grid.size)))
        if len(old) < rows:
            self._values[name] = np.full((rows, self._grid.size), np.nan)
            self._values[name][: len(old)] = old
        return self._values.get(name, old)

    def dataset(self, link: Link, labels: Mapping[str, str], attributes: Mapping[str, Any]) -> "xr.Dataset":
        """`link` is used only if no point has an answer. `labels` name axes in place of their keywords."""
        import xarray as xr

        grid = self._grid
        streams = len(self._values["power"]) if "power" in self._values else link.tx
        coordinates: dict[str, Any] = {"stream": np.arange(streams), "condition": np.array(CONDITIONS)}
        coordinates |= {name: np.array(list(rows), str) for name, rows in self._rows.items()}
        for name in (*PER_POINT, *PER_STREAM, "multipliers", "effects", "residuals", *self._values):
            self._values[name] = self._array(name, len(coordinates[ROWS[name]]) if name in ROWS else 1)
        if "variables" not in self._values:
            del coordinates["variable"]
        arrays: dict[str, Any] = {name: array if name in ROWS else array[0] for name, array in self._values.items()}
        arrays |= {"active": arrays["rate"] > 0, "ber": arrays["outage"] / 2, "notes": self._notes}
        is_off = arrays["outage"] > (1 + MODELS_DIFFER) * arrays["exact_outage"]
        if is_off.any():  # `solve` has said so at its own points
            self._notes[is_off & (self._engine == ENGINES.index("batched"))] = _APPROXIMATION_OFF
        if "throughput" not in grid:  # which 0.1.0 let a function's keyword be
            success = -np.expm1(np.minimum(arrays["log_outage"], 0.0))
            arrays["throughput"] = np.fmax(arrays["rate"], 0.0).sum(axis=0) * success
        if (order := arrays.get("decoding_order")) is not None:  # a link with no order is decoded by number
            np.copyto(order, coordinates["stream"][:, None], where=np.isnan(order) & ~np.isnan(arrays["rate"]))
        arrays["status"] = np.array(STATUSES, object)[self.status]
        arrays["engine"] = np.array(ENGINES, object)[self._engine]

        units = link_units(link) | {"objective": "as declared", "objective_name": "objective"} | self.units
        if units["objective_name"] == MIXED:
            units["objective_name"] = "objective"
        qualifier, accuracy = _ACCURACY[units["outages"]]
        variables = {}
        for name, meaning in _MEANINGS.items():
            if name in arrays:
                rows = ("stream",) if name == "active" else (ROWS[name],) if name in ROWS else ()
                shaped = arrays[name].reshape(arrays[name].shape[:-1] + grid.shape)
                variable = xr.Variable((*rows, *grid.order), shaped, _described(meaning, units), fastpath=True)
                variables[name] = variable.transpose(*grid.axes, *rows)
        for name in OUTAGES:
            variables[name].attrs["long_name"] += qualifier
        variables["objective"].attrs["long_name"] += qualifier * (units["objective_name"] == _MEANINGS["outage"][0])
        if units.get("rate_table") not in (None, "", MIXED):
            variables["mcs"].attrs["rate_table"] = units["rate_table"]
        axes = {name: _described(meaning, units) for name, meaning in _AXES.items()}
        for name, text in labels.items():
            unit = units.get(PARAMETER + text)
            axes[name] = axes.get(name, {}) | ({"long_name": text} if text != name else {})
            axes[name] |= {"units": unit} if unit else {}
        swept = {name: (name, axis, axes.get(name)) for name, axis in grid.coordinates.items()}
        fixed = {
            name: ((), value, axes.get(name))
            for name, value in grid.fixed.items()
            if isinstance(value, str | float | numbers.Integral) and name not in RESERVED
        }
        return xr.Dataset(variables, swept | fixed | coordinates, {**attributes, "outages": accuracy})


def _described(meaning: tuple[str, str | None], units: Mapping[str, str]) -> dict[str, str]:
    return {"long_name": meaning[0].format_map(units)} | ({"units": meaning[1].format_map(units)} if meaning[1] else {})
