"""The outage of an allocation: one interface, and a module for each model. Knows nothing of cvxpy."""
