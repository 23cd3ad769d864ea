"""Many points as one declaration, whose parameters and SNR have a value at each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .._declaration.declaration import Declaration, declaration_of
from .._declaration.recipes import rate_per_gain, standard_declaration
from .._link.link import SCALAR_FIELDS, Link, changed
from .._link.units import NEPERS_PER_DB
from .._outage.model import OutageModel, SweptModel
from .._solvers.conic.batch_values import batch_value
from .._validation import Floats
from .grid import SNR_FIELDS, GridBlock
from .plan import Plan
from .records import as_run

TOTALS = ("total_rate", "max_outage", "total_power")


@dataclass(frozen=True, eq=False)
class Template:
    declaration: Declaration
    index: NDArray[np.int64]
    """The points' numbers in the grid, rising."""
    snr_db: Floats
    gap_db: Floats
    parameters: Sequence[tuple[cp.Parameter, Floats]]

    @classmethod
    def of_block(cls, plan: Plan, block: GridBlock) -> "Template":
        point, columns, index = plan.grid.point(block.start), plan.grid.columns(block), block.index
        link = plan.link_at(point)
        rise = sum(sign * (columns[name] - point[name]) for name, sign in SNR_FIELDS.items() if name in columns)
        snr_db = columns.get("snr_db", np.full(len(index), link.snr_db) + rise)
        gap_db = columns.get("gap_db", np.full(len(index), link.gap_db))
        columns = {name: column for name, column in columns.items() if name not in SCALAR_FIELDS}
        gains = columns.pop("multiplexing_gain", None)
        parameters = {name: _parameter(plan.subject.labels.get(name, name), c) for name, c in columns.items()}
        declaration = declaration_of(plan.problem_at(point | parameters))
        if declaration.origin and declaration.origin.multiplexing_gain is not None:
            capacity = rate_per_gain(link, snr_db)
            columns["total_rate"] = capacity * (declaration.origin.multiplexing_gain if gains is None else gains)
            parameters["total_rate"] = _parameter("total_rate", columns["total_rate"])
            declaration = declaration_of(plan.problem_at(point | parameters | {"multiplexing_gain": None}))
        return cls(declaration, index, snr_db, gap_db, [(parameters[name], columns[name]) for name in parameters])

    @classmethod
    def of_standard(cls, points: Mapping[int, tuple[Declaration, Sequence[float]]]) -> "Template":
        """Standard problems that differ only in their SNR and in their `TOTALS`, by their numbers in the grid."""
        index = sorted(points)
        declarations, totals = zip(*(points[number] for number in index), strict=True)
        first, links = declarations[0], [declaration.link for declaration in declarations]
        assert first.recipe
        columns = zip(TOTALS, np.array(totals).T, strict=True)
        given = {name: (_parameter(name, column), column) for name, column in columns if not np.isnan(column[0])}
        recipe = replace(first.recipe, multiplexing_gain=None, **{name: pair[0] for name, pair in given.items()})
        snr_db, gap_db = np.array([[link.snr_db, link.gap_db] for link in links]).T
        return cls(
            standard_declaration(first.link, first.model, recipe), np.array(index), snr_db, gap_db, [*given.values()]
        )

    def __len__(self) -> int:
        return len(self.index)

    def points(self, which: Any) -> "Template":
        parameters = [(parameter, column[which]) for parameter, column in self.parameters]
        return Template(self.declaration, self.index[which], self.snr_db[which], self.gap_db[which], parameters)

    def places_of(self, index: NDArray[np.int64]) -> NDArray[np.intp]:
        """Where the points of these numbers stand."""
        return index - self.index[0] if isinstance(as_run(self.index), slice) else np.searchsorted(self.index, index)

    @property
    def shifts(self) -> tuple[Floats, Floats]:
        """How far each point's SNR and gap to capacity are above the declaration's, in natural logarithms."""
        link = self.declaration.link
        return (self.snr_db - link.snr_db) * NEPERS_PER_DB, (self.gap_db - link.gap_db) * NEPERS_PER_DB

    def shifted(self, model: OutageModel) -> OutageModel:
        assert isinstance(model, SweptModel)
        return model.shifted(*self.shifts)

    def link_at(self, place: int) -> Link:
        link = self.declaration.link
        wanted = {"snr_db": float(self.snr_db[place]), "gap_db": float(self.gap_db[place])}
        return changed(link, **{name: value for name, value in wanted.items() if value != getattr(link, name)})

    @property
    def given(self) -> dict[int, Floats]:
        """As `batch_value` takes the parameters."""
        return {id(parameter): column for parameter, column in self.parameters}

    def column(self, value: Any) -> Floats:
        """A number, or a scalar expression of the parameters, at each point. NaN stands for None."""
        values = batch_value(value, self.given).ravel() if isinstance(value, cp.Expression) else np.array(value, float)
        return np.broadcast_to(values, len(self))


def signed_parameter(name: str | None, values: Floats) -> cp.Parameter:
    """With the sign that all these values have, which lets it multiply a convex term."""
    sign = {"nonneg": True} if not (values < 0).any() else {"nonpos": True} if not (values > 0).any() else {}
    return cp.Parameter(values.shape[1:], name, **sign)


def _parameter(name: str, column: Floats) -> cp.Parameter:
    parameter = signed_parameter(name, column)
    parameter.value = column[0]
    return parameter
