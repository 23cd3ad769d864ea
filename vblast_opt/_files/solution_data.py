"""A solution's fields as JSON data, and back."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from .. import _validation as validation
from .._declaration.declaration import Declaration
from .._errors import InputError
from .._link.link_data import link_to_data
from .._link.parts import parts_of
from .._notes import Note, Topic
from .._problem.problem import Solution

_FIELDS = {field.name: field for field in fields(Solution) if field.name != "link" and field.name[0] != "_"}
_SAVED_AS: dict[Any, Any] = {
    validation.Floats: list[float],
    Mapping[str, Any]: dict[str, float | list[float] | list[list[float]]],
    tuple[Note, ...]: tuple[str, ...],
}


def solution_to_data(solution: Solution) -> dict[str, Any]:
    """Every field and derived value, for other programs to read: None stands for what is not finite."""
    values = {name: as_json_data(getattr(solution, name)) for name in (*_FIELDS, "active", "ber", "throughput")}
    units = parts_of(solution.link).units
    return values | {
        "power_unit": units.power_unit,
        "rate_unit": units.rate_unit,
        "link": link_to_data(solution.link, samples=False),
    }


def results_to_data(solution: Solution) -> dict[str, Any]:
    """The fields other than the link, with nothing lost: "inf", "-inf" and "nan" are text."""
    kinds = [[note.topic, note.is_trouble] for note in solution.notes]
    return {name: as_json_data(getattr(solution, name), str) for name in _FIELDS} | {"note_kinds": kinds}


def solution_from_data(results: Any, declaration: Declaration) -> Solution:
    if not isinstance(results, dict):
        raise InputError("solution must be a JSON object")
    validation.known_keys("solution", results, (*_FIELDS, "note_kinds"))
    hints, values, streams = get_type_hints(Solution), {}, declaration.link.tx
    for name, field in _FIELDS.items():
        if name not in results:
            if field.default is MISSING and field.default_factory is MISSING:
                raise InputError(f"solution.{name} is missing")
            continue
        values[name] = _checked(name, results[name], _SAVED_AS.get(hints[name], hints[name]))
        is_per_stream = hints[name] == validation.Floats or (name == "mcs" and values[name])
        if is_per_stream and len(values[name]) != streams:
            raise InputError(f"solution.{name} has {len(values[name])} entries, but the link has {streams} streams")
    kinds = _checked("note_kinds", results.get("note_kinds", []), list[tuple[Topic, bool]])
    notes = values.get("notes", ())
    kinds += [()] * (len(notes) - len(kinds))  # version 1 has none
    values["notes"] = [Note(text, *kind) for text, kind in zip(notes, kinds, strict=False)]
    try:
        return Solution(link=declaration.link, _declaration=declaration, **values)
    except ValueError:
        raise InputError("solution holds a matrix whose rows differ in length") from None


def _checked(name: str, value: Any, kind: Any) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"solution.{name}: {error.errors()[0]['msg']}") from None


def json_text(data: Any) -> str:
    """Strict JSON in ASCII, which survives any terminal and any pipe."""
    return json.dumps(data, indent=2, allow_nan=False)


def as_json_data(value: Any, not_finite: Callable[[float], Any] = lambda _: None) -> Any:
    """The value in JSON's types. `not_finite` says what stands for infinity and NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: as_json_data(inner, not_finite) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [as_json_data(inner, not_finite) for inner in value]
    return not_finite(value) if isinstance(value, float) and not math.isfinite(value) else value
