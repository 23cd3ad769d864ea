"""The channel simulator. It draws matrices and nulls them, and knows nothing of the gains' distributions or the solvers."""
