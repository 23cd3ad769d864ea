"""The channel simulator. It draws matrices and filters them, and knows nothing of the outage models or the solvers."""
