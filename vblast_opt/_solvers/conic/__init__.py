"""Everything that touches cvxpy's internals."""
