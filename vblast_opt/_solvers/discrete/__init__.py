"""Rates from a table."""
