"""vblast-opt beside its peers on the same seeded problems: how often each is right, and how long it takes.

Every allocation is scaled onto its budgets and judged by its exact outage. The reference is the best allocation that
any solver found, so a peer that beat vblast-opt would show. Equation 6 in cvxpy is judged on equation 6, against the
best answer on that model, so that it is not blamed for the approximation. On MMSE links `solve` skips the proof,
whose time is in `receivers.py`, and claims success if it has verified a local optimum.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import mmse_peers
import numpy as np
import peers
from peers import Answer
from timing import duration, print_table

import vblast_opt as vb

CASES = 60
SIZES = ((2, 2), (2, 4), (3, 4), (4, 4), (4, 6), (6, 6), (8, 8))
EQUATION_6 = "Equation 6 in cvxpy"

Solver = Callable[[str, vb.Link, float], Answer]


class Attempt(NamedTuple):
    log_outage: float
    claimed: bool
    seconds: float


def cases(problem: str, receiver: str) -> Iterator[tuple[vb.Link, float]]:
    """2 × 2 to 8 × 8, 0 to 50 dB, and a tenth to nine tenths of ln(1 + SNR) for each stream."""
    rng = np.random.default_rng(list(problem.encode()))
    for _ in range(CASES):
        link = vb.Link(*SIZES[rng.integers(len(SIZES))], snr_db=rng.uniform(0, 50), receiver=receiver)
        yield link, link.tx * rng.uniform(0.1, 0.9) * math.log1p(10 ** (link.snr_db / 10))


def through_solve(problem: str, link: vb.Link, total_rate: float, model: str = "exact") -> Answer:
    declared = getattr(vb, problem)(link, total_rate, model)
    solution = declared.solve(gap=None) if link.receiver == "mmse" else declared.solve()
    return Answer(solution.power, solution.rate, solution.status != "feasible")


def through_sweep(problem: str, link: vb.Link, total_rate: float) -> Answer:
    point = vb.sweep(getattr(vb, problem), link, total_rate=total_rate, engine="batched")
    return Answer(point.power.values, point.rate.values, point.status.item() != "failed")


def tried(solver: Solver, problem: str, link: vb.Link, total_rate: float, model: str) -> Attempt:
    began = time.process_time()
    answer = solver(problem, link, total_rate)
    seconds = time.process_time() - began
    power, rate = np.maximum(answer.power, 0), np.maximum(answer.rate, 0)
    if not (np.isfinite([power, rate]).all() and power.any() and rate.any()):
        return Attempt(math.inf, answer.claimed, seconds)
    rate[rate < 1e-9] = 0  # an interior-point solver never quite reaches zero, which should not count against it
    log_outage = vb.log_outage(link, power * link.tx / power.sum(), rate * total_rate / rate.sum(), model)
    return Attempt(log_outage, answer.claimed, seconds)


def rows(problem: str, receiver: str) -> Iterator[tuple[str, ...]]:
    solvers: dict[str, Solver] = {"`solve`": through_solve, "`sweep` of one point": through_sweep, **peers.PEERS}
    if receiver == "mmse":
        solvers = {"`solve`": through_solve, **mmse_peers.PEERS}
    elif problem == "apra":
        del solvers[EQUATION_6]
    for size in SIZES:  # imports, and IPOPT's models, are not timed
        for solver in solvers.values():
            solver(problem, vb.Link(*size, snr_db=20, receiver=receiver), 2.0)
    results: dict[str, list[tuple[float, bool, float]]] = {name: [] for name in solvers}
    for case in cases(problem, receiver):
        models = {name: "approx" if name == EQUATION_6 else "exact" for name in solvers}
        attempts = {name: tried(solver, problem, *case, models[name]) for name, solver in solvers.items()}
        best = {"exact": min(attempt.log_outage for name, attempt in attempts.items() if name != EQUATION_6)}
        if EQUATION_6 in attempts:
            ours = tried(lambda *given: through_solve(*given, "approx"), problem, *case, "approx")
            best["approx"] = min(ours.log_outage, attempts[EQUATION_6].log_outage)
        for name, attempt in attempts.items():
            results[name].append((math.expm1(min(attempt.log_outage - best[models[name]], 700)), *attempt[1:]))
    for name, found in results.items():
        excess, claimed, seconds = map(np.array, zip(*found, strict=True))
        counts = (excess <= 1e-6).sum(), (excess <= 1e-3).sum(), (claimed & (excess > 1e-3)).sum()
        yield problem.upper(), name, *map(str, counts), f"{excess.max():.0e}", duration(float(np.median(seconds)))


def main() -> None:
    header = ("Problem", "Solver", f"Within 10⁻⁶ (of {CASES})", "Within 10⁻³", "Further off, yet claims success")
    with warnings.catch_warnings(action="ignore", category=vb.VBlastWarning):
        for receiver, title in (("zf", "Zero-forcing"), ("mmse", "MMSE")):
            print(f"{title}:\n")
            table = (row for problem in ("apa", "ara", "apra") for row in rows(problem, receiver))
            print_table((*header, "Worst relative excess", "Median CPU time"), table)


if __name__ == "__main__":
    main()
