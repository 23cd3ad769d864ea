"""What a problem says, and its translation into the solvers' task."""
