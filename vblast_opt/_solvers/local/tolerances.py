"""Every tolerance of the local solver, with its reason. Each is relative to the size of the terms that it judges."""

# A sum of a few floats is this far from exact.
ROUNDING = 4e-16
# And a sum of many, or of cones' functions.
NOISE = 1e-14
# What is left of a difference whose terms cancel, after the rounding of an elimination's steps has added up.
CANCELLED = 1e-12
# A row with less slack than this binds. Newton's method leaves about 1e-15, and a user's 12 digits count as a tie.
TIGHT = 1e-11
# Newton's method stops when its next step would be shorter, which leaves answers two digits to spare at 1e-8.
CONVERGED = 1e-10
# A convex solver works to 1e-8, so it resolves nothing below this. Newton's steps that stall below it are rounding.
RESOLVED = 1e-6
# An unconfirmed point's value is this uncertain, since the solver's errors in several rows add up.
DOUBT = 10 * RESOLVED
# The one threshold for "off": the square of a smaller rate, which Newton's method forms, would underflow.
LEAST_RATE = 1e-150

# How far a power or a rate may grow in one step. Unlimited, a problem with no optimum gives the solver no clear sign.
GROWTH_LIMIT = 1e4
# A variable that has grown this much over feasible points, each better than the last, has no limit.
DIVERGED = 1e40
