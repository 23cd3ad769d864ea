"""Moved to `writing`."""

from .writing import statement_of as state

__all__ = ["state"]
