"""The sweep command's axes, its resume file, and its tables, files and plots."""
