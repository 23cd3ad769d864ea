"""The tolerances that the proofs and the rate tables share. Those for rounding are in `local.tolerances`."""

# A sum of levels that misses a row by no more than this part of its terms meets it.
SAME_SUM = 1e-12
# The largest entry that a solver can weigh against 1. Larger ones are cut down to it, which keeps a bound true.
SOLVER_RANGE = 1e4
