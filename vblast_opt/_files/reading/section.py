"""What every table of a file has in common: known keys in any letter case, and errors that name the key."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from ... import _validation as validation
from ..._errors import InputError
from ..expressions.tokens import excerpt
from . import values

_SAME_KEY = {"minimise": "minimize", "maximise": "maximize", "normalise": "normalize"}


def read_by(reader: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda value: reader(value))


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def of(cls, entries: Any, where: str = "") -> Self:
        """The checked table. `where` is its key in the file, if it has one."""
        try:
            return cls.model_validate(plain_keys(entries, cls.model_fields, where))
        except ValidationError as refusal:
            error = refusal.errors()[0]
            raise refused(error, (where, *error["loc"])) from None

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key, value in self if value is not None and value != {}}


def refused(error: Mapping[str, Any], place: Sequence[Any]) -> InputError:
    """One of pydantic's errors, in our words."""
    key = ".".join(excerpt(str(part)) for part in place if part != "")
    if error["type"] == "missing":
        return InputError(f"{key} is missing")
    reason = error.get("ctx", {}).get("error", error["msg"])
    return InputError(f"{key}: {reason}" if key else str(reason))


def plain_key(key: str) -> str:
    word = values.plain_word(key)
    return _SAME_KEY.get(word, word)


def plain_keys(entries: Any, known: Collection[str], where: str) -> dict[str, Any]:
    """The entries under their keys' proper spellings."""
    spellings: dict[str, str] = {}
    for typed in checked_table(entries, where):
        if spellings.setdefault(plain_key(typed), typed) != typed:
            raise InputError(f"{spellings[plain_key(typed)]!r} and {typed!r} are the same key, given twice")
    unknown = [typed for key, typed in spellings.items() if key not in known]
    validation.known_keys(f"[{where}]" if where else "the file", unknown, known)
    return {key: entries[typed] for key, typed in spellings.items()}


def checked_table(entries: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{where} must be a table: a line [{where}], with `key = value` lines below it")
    return entries
