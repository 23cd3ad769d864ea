"""Why an answer is not proven to be the global optimum."""

from enum import Enum


class Unproven(Enum):
    """Each value is a sentence for the user."""

    NOT_ASKED = "The proof was skipped, as gap=None asks."
    LOOSE_GAP = "The proof stopped at the optimality gap that was asked for."
    NO_BOUND = (
        "No bound on the global optimum is known for this outage model, so a better allocation may exist elsewhere."
    )
    TOO_MANY_STREAMS = (
        "With this many streams that affect one another a proof would take too long, so a better allocation may exist "
        "elsewhere."
    )
    TIME_LIMIT = (
        "The search could not end within the time limit; a longer time_limit may narrow the optimality gap or find a "
        "better point."
    )
    COUPLED_TABLE = (
        "With a rate table and free power on this outage model, the choice of rates is the best that a local search "
        "found, and a better one may exist."
    )
    WEAK_BOUND = "The multipliers are not accurate enough to bring the bound on the global optimum any closer."
