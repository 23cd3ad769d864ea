"""Moved to `_reading`."""

from ..._reading import checked_path, located, read_text

__all__ = ["checked_path", "located", "read_text"]
