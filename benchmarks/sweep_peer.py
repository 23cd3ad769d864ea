"""One point of a sweep as a careful user would give it to SciPy's SLSQP: the log outage, with exact derivatives.

The variables are the powers and then the rates, in nats. Caps and floors are given as bounds, which suits SLSQP best.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special
from timing import duration, side_by_side

import vblast_opt as vb

_FLOOR = 1e-12  # of a power, which divides, and of a rate

Hazard = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
"""From powers and rates to S = −ln(1 − outage) and its gradient."""


@dataclass(frozen=True)
class Case:
    """The same problem for both. `goal` is "outage", "power", "rate", "throughput" or "fairness"."""

    name: str
    problem: vb.Problem
    goal: str = "outage"
    power: tuple[object, object] | None = None
    """The least and the greatest of each stream, or None if it is fixed. `rate` likewise."""
    rate: tuple[object, object] | None = None
    sum_of_squares: float | None = None
    """A bound on that of the powers."""

    def grid(self, points: int) -> dict[str, np.ndarray]:
        """10 to 40 dB, and a hundred values of 0.5 to 3 nats a stream, or of outage bounds from 1e-6 to 0.1."""
        if self.goal == "throughput":
            return {"snr_db": np.linspace(10, 40, points)}
        snr_db = {"snr_db": np.linspace(10, 40, points // 100)}
        if self.goal in ("rate", "fairness"):
            return snr_db | {"max_outage": np.geomspace(1e-6, 0.1, 100)}
        return snr_db | {"total_rate": np.linspace(0.5, 3, 100) * self.problem.link.tx}


def zero_forcing(link: vb.Link) -> Hazard:
    shapes, snr = link.shapes, 10 ** (link.stream_snr_db / 10)
    log_gamma = special.gammaln(shapes)

    def hazard(power: np.ndarray, rate: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.expm1(rate) / (power * snr)
        below = np.minimum(special.gammainc(shapes, x), 1 - 1e-16)
        by_x = np.exp(special.xlogy(shapes - 1, x) - x - log_gamma) / (1 - below)
        return -np.log1p(-below).sum(), np.concatenate([-by_x * x / power, by_x * np.exp(rate) / (power * snr)])

    return hazard


def mmse(link: vb.Link) -> Hazard:
    """Pᵢ = Pr[Poisson(x) + Σ Bernoulli(w/(1 + w)) ≥ rx], summed over the sets of later streams that count."""
    snr, later = 10 ** (link.snr_db / 10), np.triu(np.ones((link.tx, link.tx)), 1)
    sets = np.array(list(itertools.product([0.0, 1.0], repeat=link.tx)))[: 2 ** (link.tx - 1)]
    needed = (link.rx - sets.sum(axis=1))[:, None]
    log_gamma = special.gammaln(needed)

    def hazard(power: np.ndarray, rate: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.expm1(rate) / (power * snr)
        w = x[:, None] * power * snr * later
        odds = np.exp(sets @ np.log(np.maximum(w, 1e-300)).T - np.log1p(w).sum(axis=1))
        terms = odds * special.gammainc(needed, x)
        outage = np.minimum(terms.sum(axis=0), 1 - 1e-16)
        by_w = (terms.T @ sets - outage[:, None] * w / (1 + w)) * later
        by_x = (odds * np.exp(needed * np.log(x) - x - log_gamma)).sum(axis=0) + by_w.sum(axis=1)
        weights = 1 / (1 - outage)
        gradient = [(weights @ by_w - weights * by_x) / power, weights * by_x / -np.expm1(-rate)]
        return -np.log1p(-outage).sum(), np.concatenate(gradient)

    return hazard


def slsqp(case: Case, link: vb.Link, total_rate: float | None = None, max_outage: float = 1e-3) -> float:
    """The objective that it reaches, or NaN if it gives up."""
    tx, hazard = link.tx, (mmse if link.receiver == "mmse" else zero_forcing)(link)
    point = np.repeat([1.0, 1.0 if total_rate is None else total_rate / tx], tx)
    free = slice(0 if case.power else tx, 2 * tx if case.rate else tx)
    is_power, is_rate = np.repeat(np.eye(2), tx, axis=1)[:, free]
    last: dict[bytes, tuple[float, np.ndarray]] = {}

    def log_outage(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        total, gradient = hazard(point[:tx], point[tx:])
        outage = max(-math.expm1(-total), 1e-300)
        return math.log(outage), gradient[free] * (math.exp(-total) / outage)

    def remembered(values: np.ndarray) -> tuple[float, np.ndarray]:
        return last.get(key := values.tobytes()) or last.setdefault(key, log_outage(values))

    def less_log_throughput(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        (total, gradient), rate = hazard(point[:tx], point[tx:]), values @ is_rate
        return total - math.log(rate), gradient[free] - is_rate / rate

    objective, reading = {
        "outage": (log_outage, math.exp),
        "throughput": (less_log_throughput, lambda cost: math.exp(-cost)),
        "power": (lambda values: (values @ is_power, is_power), float),
        "rate": (lambda values: (-values @ is_rate, -is_rate), lambda cost: -cost),
        "fairness": (lambda values: (-np.log(values) @ is_rate, -is_rate / values), lambda cost: -cost),
    }[case.goal]
    budgets = [(-is_power, -tx)] * bool(case.power and case.goal != "power")
    budgets += [(is_rate, total_rate)] * bool(case.rate and total_rate)
    constraints = []
    if budgets:
        rows, totals = map(np.array, zip(*budgets, strict=True))
        kind = "ineq" if case.sum_of_squares else "eq"  # where they are sure to bind, SLSQP is quicker with equalities
        constraints.append({"type": kind, "fun": lambda values: rows @ values - totals, "jac": lambda _: rows})
    if case.goal not in ("outage", "throughput"):
        limit = math.log(max_outage)
        constraints.append(
            {"type": "ineq", "fun": lambda v: limit - remembered(v)[0], "jac": lambda v: -remembered(v)[1]}
        )
    if case.sum_of_squares:
        room = case.sum_of_squares
        constraints.append(
            {"type": "ineq", "fun": lambda v: room - v**2 @ is_power, "jac": lambda v: -2 * v * is_power}
        )
    low, high = np.hstack([[np.broadcast_to(end, tx) for end in ends] for ends in (case.power, case.rate) if ends])
    settings = {"bounds": optimize.Bounds(np.maximum(low, _FLOOR), high), "options": {"ftol": 1e-12, "maxiter": 500}}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(
            objective, point[free].copy(), jac=True, method="SLSQP", constraints=constraints, **settings
        )
    return reading(result.fun) if result.success else math.nan


def against_slsqp(
    case: Case, points: int = 10**5, repeats: int = 2, sampled: int = 100, **options: bool
) -> tuple[str, ...]:
    """A row of the table. SLSQP solves a random sample of the sweep's points, and the answers are compared there."""
    axes, rng, found = case.grid(points), np.random.default_rng(0), {}
    places = {name: rng.integers(len(axis), size=sampled) for name, axis in axes.items()}
    samples = [{name: axes[name][places[name][each]] for name in axes} for each in range(sampled)]
    calls = [(replace(case.problem.link, snr_db=sample.pop("snr_db")), sample) for sample in samples]
    vb.sweep(case.problem, progress=False, snr_db=[20])  # pays for the imports

    def ours() -> None:
        found["ours"] = vb.sweep(case.problem, progress=False, **axes, **options)

    def theirs() -> None:
        found["theirs"] = np.array([slsqp(case, link, **arguments) for link, arguments in calls])

    own, peer = side_by_side([ours, theirs], repeats, warm_up=False)
    own, peer, result = own / points, peer / sampled, found["ours"]
    assert result.objective.notnull().all()
    objective, sign = result.objective.values[tuple(places.values())], 1 if case.goal in ("outage", "power") else -1
    loss = sign * (found["theirs"] - objective) / np.abs(objective)
    counts = {"same": np.abs(loss) <= 1e-6, "worse": loss > 1e-6, "failed": np.isnan(loss), "better": loss < -1e-6}
    agreement = ", ".join(f"{where.sum()} {word}" for word, where in counts.items() if where.any())
    proven = f"{math.floor(1000 * (result.status == 'optimal').mean().item()) / 10:g} %"
    return case.name, f"{points:,}", proven, duration(own), duration(peer), f"{peer / own:,.0f}×", agreement


HEADER = ("4 × 4 sweep", "Points", "Proven", "A point", "SLSQP", "Speed-up", "SLSQP's answers at 100 points")
