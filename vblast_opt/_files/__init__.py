"""Problem files, saved solutions, channel files and sweep files."""
