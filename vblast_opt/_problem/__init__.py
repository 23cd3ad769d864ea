"""Declaring and solving problems. Knows nothing of files."""
