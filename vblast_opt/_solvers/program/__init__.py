"""A cone program as plain arrays."""
