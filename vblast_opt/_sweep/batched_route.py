"""Standard problems through the batched engine, with its answers put into the user's units."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._link.link import NATS_PER_UNIT, Link
from .._outage.choice import outage_model
from .._outage.model import OutageScale
from .._solvers.batched.standard.batch import Batch, Goal, Streams
from .._solvers.batched.standard.check import StandardAnswers
from .._solvers.batched.standard.engine import solve_batch
from .._solvers.batched.standard.joint import promising_patterns
from .._solvers.task import OPTIMAL_GAP
from .._validation import Floats
from .records import STATUSES, Records, cautions_of, entry_label, goal_of, units_of

NEPERS_PER_DB = math.log(10) / 10
_BUDGET_NAMES = {"outage": "max_outage", "power": "total_power", "rate": "total_rate"}


@dataclass(frozen=True)
class Family:
    """What the points of one batch share. The link's `snr_db` and `gap_db` are 0."""

    name: str
    joint: bool
    model: str
    link: Link

    @classmethod
    def of(cls, name: str, joint: bool, model: str, link: Link) -> "Family":
        return cls(name, bool(joint) or name == "apra", model, replace(link, snr_db=0.0, gap_db=0.0))

    @property
    def goal(self) -> Goal:
        return goal_of(self.name)

    @property
    def free(self) -> tuple[str, ...]:
        return ("power", "rate") if self.joint else ("power",) if self.name in ("apa", "min_power") else ("rate",)

    @property
    def budgets(self) -> tuple[str, ...]:
        """The quantities that have a named constraint."""
        return tuple(name for name in ("outage", *self.free) if name != self.goal)

    def is_quicker_batched(self, points: int) -> bool:
        """Each on/off pattern has a fixed cost, about a sixteenth of one point's solve through cvxpy."""
        patterns = promising_patterns(Streams.of(outage_model(self.link, self.model))) if self.joint else ()
        return patterns is not None and len(patterns) <= max(self.link.tx, 64) + 16 * points


@dataclass(frozen=True, eq=False)
class Job:
    """Points of one family. `total_rate` is in the link's unit. What the problem does not take is NaN."""

    family: Family
    index: NDArray[np.int64]
    net_snr_db: Floats
    total_rate: Floats
    max_outage: Floats


def solve_job(job: Job) -> Records | None:
    """The records of those points that pass their check."""
    family, link = job.family, job.family.link
    scale, nats = outage_model(link, family.model).system_scale, NATS_PER_UNIT[link.unit]
    batch = Batch(
        family.goal,
        "power" in family.free,
        "rate" in family.free,
        Streams.of(outage_model(link, family.model)),
        job.net_snr_db * NEPERS_PER_DB,
        np.full(len(job.index), float(link.tx)),
        job.total_rate * nats,
        scale.log_sum(job.max_outage),
    )
    answers, index = solve_batch(batch), job.index
    if not answers.passed.all():
        if not answers.passed.any():
            return None
        index, answers = index[answers.passed], StandardAnswers._make(field[..., answers.passed] for field in answers)
    with np.errstate(all="ignore"):
        values, constraints = _values(family, answers, scale, batch.log_snr[np.isin(job.index, index)])
    if link.order is not None:
        values["decoding_order"] = np.broadcast_to(np.array(link.order, float)[:, None], answers.rate.shape)
    status = np.where(answers.gap <= OPTIMAL_GAP, STATUSES.index("optimal"), STATUSES.index("locally_optimal"))
    cautions = cautions_of(link, values["outage"], values["exact_outage"])
    labels, units = {"constraint": constraints}, units_of(link, family.goal)
    return Records(index, status.astype(np.int8), "batched", values, labels, "", units, cautions)


def _values(
    family: Family, answers: StandardAnswers, scale: OutageScale, log_snr: Floats
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    link, exact = family.link, family.model == "exact"
    rate = answers.rate if link.unit == "nat" else answers.rate / NATS_PER_UNIT[link.unit]
    log_outage = scale.log_outage(answers.log_sum)
    outage = np.exp(log_outage)
    exact_outage = outage
    if not exact:
        model = outage_model(link, "exact").shifted(log_snr, 0 * log_snr)
        log_sum = np.logaddexp.reduce(model.log_hazards(answers.power.T, answers.rate.T), axis=1)
        exact_outage = np.exp(model.system_scale.log_outage(log_sum))
    hazards = np.exp(answers.log_hazards)
    sending = answers.log_sum > -np.inf
    log_steepness = np.where(sending, scale.log_derivative(answers.log_sum) - answers.log_sum, 0.0)  # of dP/dS
    elasticity = np.where(sending, np.exp(log_steepness + answers.log_sum - log_outage), 0.0)  # d ln P / d ln S
    totals = {"outage": outage, "power": answers.power.sum(axis=0), "rate": rate.sum(axis=0)}
    values = {
        "power": answers.power,
        "rate": rate,
        "stream_outage": -np.expm1(-hazards) if exact else hazards,
        "power_sensitivity": answers.power_elasticity * elasticity,
        "rate_sensitivity": answers.rate_elasticity * elasticity,
        "outage": outage,
        "log_outage": log_outage,
        "exact_outage": exact_outage,
        "objective": totals[family.goal],
        "gap": answers.gap,
        "residuals": answers.residuals,
    }

    # A multiplier is a ratio of two prices, each what a unit of its quantity is worth in S.
    log_unit = math.log(NATS_PER_UNIT[link.unit])
    log_price = {"outage": -log_steepness, "power": answers.log_power_price, "rate": answers.log_rate_price + log_unit}
    log_total = {"outage": log_outage, "power": np.log(totals["power"]), "rate": np.log(totals["rate"])}
    names = [_BUDGET_NAMES[name] for name in family.budgets]
    names += [entry_label(f"{name} >= 0", (stream,)) for name in family.free for stream in range(link.tx)]
    multipliers, effects = np.zeros((2, len(names), len(outage)))
    for row, name in enumerate(family.budgets):
        log_multiplier = log_price[name] - log_price[family.goal]
        np.exp(log_multiplier, out=multipliers[row], where=sending)
        np.exp(log_multiplier + log_total[name] - log_total[family.goal], out=effects[row], where=sending)
    signs, silent = multipliers[len(family.budgets) :][: link.tx], answers.rate == 0
    if family.free[0] == "power":  # a silent stream's power would be wasted
        np.copyto(signs, 1.0 if family.goal == "power" else multipliers[names.index("total_power")], where=silent)
    else:  # only at shape 1 can the first bit cost more than the price; other rates are zero by underflow
        streams, points = np.nonzero(silent & sending & (link.shapes == 1)[:, None])
        marginal = answers.log_rate_marginal[streams, points]
        beyond_price = -np.expm1(np.minimum(answers.log_rate_price[points] - marginal, 0.0))
        signs[streams, points] = np.exp(marginal + log_unit - log_price[family.goal][points]) * beyond_price
    return values | {"multipliers": multipliers, "effects": effects}, tuple(names)
