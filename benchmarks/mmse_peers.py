"""The peers of `peers.py` on an MMSE link with no path gains: the log outage, with exact derivatives."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np
import sweep_peer
from peers import Answer
from scipy import optimize

from vblast_opt import Link

_FLOOR = 1e-12  # of a power, which divides, and of a rate


def slsqp(problem: str, link: Link, total_rate: float) -> Answer:
    point, free, rows = _layout(problem, link.tx, total_rate)
    hazard, totals = sweep_peer.mmse(link), rows @ point[free]

    def log_outage(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        total, gradient = hazard(*point.reshape(2, -1))
        outage = max(-math.expm1(-total), 1e-300)
        return math.log(outage), gradient[free] * math.exp(-total) / outage

    budgets = {"type": "eq", "fun": lambda values: rows @ values - totals, "jac": lambda _: rows}
    settings = {"bounds": optimize.Bounds(_FLOOR), "constraints": budgets, "options": {"ftol": 1e-12, "maxiter": 500}}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(log_outage, point[free], jac=True, method="SLSQP", **settings)
    point[free] = result.x
    return Answer(*point.reshape(2, -1), bool(result.success))


def ipopt(problem: str, link: Link, total_rate: float) -> Answer:
    point, free, rows = _layout(problem, link.tx, total_rate)
    solver, totals = _ipopt_solver(problem, link.tx, link.rx), rows @ point[free]
    least = np.repeat([_FLOOR, 0.0], link.tx)[free]
    result = solver(x0=point[free], p=[10 ** (link.snr_db / 10), point[-1]], lbx=least, lbg=totals, ubg=totals)
    point[free] = result["x"].full().ravel()
    return Answer(*point.reshape(2, -1), bool(solver.stats()["success"]))


@cache
def _ipopt_solver(problem: str, tx: int, rx: int) -> Any:
    import casadi

    _, free, rows = _layout(problem, tx, 1.0)
    values, parameters = casadi.SX.sym("values", len(free)), casadi.SX.sym("parameters", 2)
    point = casadi.vertcat(casadi.SX.ones(tx), casadi.repmat(parameters[1], tx))
    point[free.tolist()] = values
    total = 0
    for stream in range(tx):
        per_power = casadi.expm1(point[tx + stream]) / point[stream]
        x, terms = per_power / parameters[0], [1.0]
        for order in range(1, 2 * rx + 30):
            terms.append(terms[-1] * x / order)
        odds = [1.0]  # that so many of the later streams count, over that none does
        for later in range(stream + 1, tx):
            odds = [same + per_power * point[later] * fewer for same, fewer in zip([*odds, 0], [0, *odds], strict=True)]
        head = sum(weight * sum(terms[: rx - count]) for count, weight in enumerate(odds))
        tail = sum(weight * sum(terms[rx - count :]) for count, weight in enumerate(odds))
        total += casadi.if_else(x < rx, casadi.log1p(tail / head), x - casadi.log(head / sum(odds)))
    budgets = casadi.mtimes(casadi.DM(rows), values)
    model = {"x": values, "p": parameters, "f": casadi.log(-casadi.expm1(-total)), "g": budgets}
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 500}
    return casadi.nlpsol("peer", "ipopt", model, {"ipopt": settings, "print_time": False, "show_eval_warnings": False})


def _layout(problem: str, tx: int, total_rate: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The uniform powers and rates, the places of those that are free, and the rows of their sums."""
    kinds = {"apa": [0], "ara": [1], "apra": [0, 1]}[problem]
    free = np.arange(2 * tx).reshape(2, tx)[kinds].ravel()
    return np.repeat([1.0, total_rate / tx], tx), free, np.repeat(np.eye(len(kinds)), tx, axis=1)


PEERS = {"SLSQP, log outage": slsqp, "IPOPT, log outage": ipopt}
