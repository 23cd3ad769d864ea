"""Statuses and notes. Both are strings to a user, and have a kind for the code to test."""

from enum import StrEnum, auto
from typing import Self


class Status(StrEnum):
    """How far an answer is proven. The last four stand for a point of a sweep that has none."""

    OPTIMAL = auto()
    LOCALLY_OPTIMAL = auto()
    FEASIBLE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INVALID = auto()
    FAILED = auto()

    def __repr__(self) -> str:
        return repr(self.value)


class Topic(StrEnum):
    GENERAL = auto()
    PROOF = auto()
    MULTIPLIERS = auto()
    MODEL = auto()
    SAMPLES = auto()
    DEPENDENT_SAMPLES = auto()
    RATE_TABLE = auto()
    CLOSED_FORM = auto()


class Note(str):
    """A sentence to read before quoting a result. One that `is_trouble` is also given as a warning."""

    topic: Topic
    is_trouble: bool

    def __new__(cls, text: str, topic: Topic = Topic.GENERAL, is_trouble: bool = False) -> Self:
        note = super().__new__(cls, text)
        note.topic, note.is_trouble = topic, is_trouble
        return note
