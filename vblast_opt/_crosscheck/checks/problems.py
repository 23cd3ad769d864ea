"""The solvers against brute force, finite differences and the simulator; the duals; and the batched engine."""

import math
from collections.abc import Iterator

import numpy as np

from ..._outage.evaluation import outage
from ..._problem import standard
from ..evidence import Finding, agrees, ordered, relative_error, shrinks, simulated
from ..graph import ALL_THREE, JOINT, POWER, RATE, Check, Claim
from ..routes import SIZES, Case, Routes
from ..strategies import DB_PER_NEPER

STRATEGIES = ("apa", "ara", "apra")
CASES = tuple(Case(tx, rx, snr_db, rate * tx) for tx, rx in SIZES for snr_db, rate in ((15, 2.0), (45, 4.0)))
_PROOFS = ("convexity", "tangent-bound")
_STEP = 1e-3

apa = Claim("apa", "problem", POWER, "APA\n(8)", "The solver's power allocation is the optimum", _PROOFS)
ara = Claim("ara", "problem", RATE, "ARA\n(21)", "The solver's rate allocation is the optimum", _PROOFS)
apra = Claim("apra", "problem", JOINT, "APRA\n(33)", "The solver's joint allocation is the optimum", _PROOFS)
min_power = Claim("min-power", "problem", POWER, "Least power\n(45)", "The least power is the budget that APA needs")
max_rate = Claim("max-rate", "problem", RATE, "Most rate\n(46)", "The greatest rate is the total that ARA carries")
joint_duals = Claim("joint-duals", "problem", JOINT, "Joint\nduals", "Both joint duals give APRA's allocation back")
theorem_4 = Claim("theorem-4", "closed form", POWER, "Theorem 4", "The least power has the allocation of APA")
theorem_5 = Claim("theorem-5", "closed form", RATE, "Theorem 5", "The greatest rate has the allocation of ARA")
batched = Claim("batched", "solver", ALL_THREE, "Batched\nengine", "The sweep's own engine finds the same optima")
lemma_6 = Claim(
    "lemma-6", "lemma", ALL_THREE, "Lemma 6\n(48)", "Optimising keeps an approximation's accuracy", STRATEGIES
)


def _is_optimum(name: str) -> Check:
    def is_the_optimum(routes: Routes) -> Iterator[Finding]:
        for case in (Case(2, 2, 10, 2.4), Case(2, 2, 25, 6), Case(2, 3, 20, 5)):
            best, found = _grid_search(name, case), routes.solve(name, case).outage
            yield ordered(f"{case}, against a grid", best * (1 - 1e-3), found, best, slack=1e-9)
        for case in CASES:
            solution = routes.solve(name, case)
            yield ordered(f"{case}, the proven gap", solution.gap, 1e-4)
            yield simulated(str(case), solution.log_outage, routes.simulate(case.link, solution.power, solution.rate))
        for case in CASES[::3]:
            for constraint, slope in _slopes(routes, name, case):
                yield agrees(f"{case}, {constraint}", routes.solve(name, case).multipliers[constraint], slope, 1e-4)

    return is_the_optimum


for _node in (apa, ara, apra):
    _node.rests_on("eq-4")(_is_optimum(_node.name))


def _grid_search(name: str, case: Case) -> float:
    """The least outage of two streams over a grid of their allocations, through equation 5 and no solver."""
    grid = np.linspace(0, 1, 301)
    power = (np.array([0.5]) if name == "ara" else grid.clip(1e-300, 1 - 1e-16))[:, None]
    rate = np.array([0.5]) if name == "apa" else grid
    first = case.value("stream_outage", i=1, alpha=2 * power, R=case.total_rate * rate)
    second = case.value("stream_outage", i=2, alpha=2 * (1 - power), R=case.total_rate * (1 - rate))
    return float((first + second - first * second).min())


def _slopes(routes: Routes, name: str, case: Case) -> Iterator[tuple[str, float]]:
    """What loosening each budget gains, from problems solved again. More power is the same as more SNR."""
    if name != "apa":
        less, more = (case._replace(total_rate=case.total_rate + side * _STEP) for side in (-1, 1))
        yield "total_rate", (routes.solve(name, more).outage - routes.solve(name, less).outage) / (2 * _STEP)
    if name != "ara":
        less, more = (case._replace(snr_db=case.snr_db + side * _STEP * DB_PER_NEPER) for side in (-1, 1))
        yield "total_power", (routes.solve(name, less).outage - routes.solve(name, more).outage) / (2 * _STEP * case.tx)


def _dual_arguments(dual: str, case: Case, bound: float, joint: bool = False) -> dict:
    return {"max_outage": bound, "joint": joint} | ({"total_rate": case.total_rate} if dual == "min_power" else {})


def _round_trip(primal: str, dual: str, allocation: bool) -> Check:
    def round_trip(routes: Routes) -> Iterator[Finding]:
        for case in CASES:
            there = routes.solve(primal, case)
            back = routes.solve_on(dual, case.link, **_dual_arguments(dual, case, there.outage, primal == "apra"))
            budget, total = ("total_power", case.tx) if dual == "min_power" else ("total_rate", case.total_rate)
            if allocation:
                found, expected = (np.concatenate([side.power, side.rate]) for side in (back, there))
                yield agrees(f"{case}, the allocation of {dual}", found, expected, 1e-5, 1e-9)
            else:
                yield agrees(f"{case}, the objective", back.objective, total, 1e-6)
                price = 1 / there.multipliers[budget]
                yield agrees(f"{case}, the multiplier", back.multipliers["max_outage"], price, 1e-5)

    return round_trip


def _closed_round_trip(primal: str, dual: str) -> Check:
    def closed_form_round_trip(routes: Routes) -> Iterator[Finding]:
        for case in CASES[1::2]:
            there = routes.closed_form(primal, case)
            back = routes.closed_form_on(dual, case.link, **_dual_arguments(dual, case, there.outage))
            found, expected = (np.concatenate([side.power, side.rate]) for side in (back, there))
            yield agrees(f"{case}, the closed forms", found, expected, 1e-8, 1e-10)

    return closed_form_round_trip


for _problem, _theorem, _primal, _dual, _primal_theorem in (
    (min_power, theorem_4, "apa", "min_power", "theorem-1"),
    (max_rate, theorem_5, "ara", "max_rate", "theorem-2"),
):
    _problem.is_dual_to(_primal)(_round_trip(_primal, _dual, allocation=False))
    _theorem.approximates(_problem.name)(_round_trip(_primal, _dual, allocation=True))
    _theorem.is_dual_to(_primal_theorem)(_closed_round_trip(_primal, _dual))
    joint_duals.is_dual_to("apra")(_round_trip("apra", _dual, allocation=True))


def _batched_agrees(name: str, joint: bool = False) -> Check:
    def batched_engine_agrees(routes: Routes) -> Iterator[Finding]:
        from ..._sweep.sweep import sweep

        for case in CASES:
            arguments: dict = {"total_rate": case.total_rate, "model": "exact"}
            if name not in STRATEGIES:
                primal = "apra" if joint else "apa" if name == "min_power" else "ara"
                arguments = _dual_arguments(name, case, routes.solve(primal, case).outage, joint)
            solution, what = routes.solve_on(name, case.link, **arguments), f"{'joint ' * joint}{name}, {case}"
            swept = sweep(getattr(standard, name), case.link, engine="batched", progress=False, **arguments)
            # A point that the engine handed on to cvxpy would be compared with itself.
            engine = str(swept["engine"].item())
            yield Finding(f"{what}, the engine", engine == "batched", engine)
            found = np.concatenate([swept["power"].values, swept["rate"].values])
            yield agrees(f"{what}, the allocation", found, [*solution.power, *solution.rate], 1e-5, 1e-9)
            yield agrees(f"{what}, the objective", swept["objective"].item(), solution.objective, 1e-8)

    return batched_engine_agrees


for _name in (*STRATEGIES, "min_power", "max_rate"):
    batched.rests_on(_name.replace("_", "-"))(_batched_agrees(_name))
for _name in ("min_power", "max_rate"):
    batched.rests_on("joint-duals")(_batched_agrees(_name, joint=True))


@lemma_6.rests_on("eq-6")
def optimised_ratio_lies_between(routes: Routes) -> Iterator[Finding]:
    for name in STRATEGIES:
        for case in CASES[::2]:
            exact, approx = routes.solve(name, case), routes.solve(name, case, "approx")
            low, high = approx.outage / approx.exact_outage, outage(case.link, exact.power, exact.rate, "approx")
            ratio = approx.outage / exact.outage
            yield ordered(f"{name}, {case}, approximate over exact", low, ratio, high / exact.outage, slack=1e-9)
    snrs = (30, 45, 60)
    for tx, rx in ((1, 1), (2, 2), (2, 4)):
        cases = [Case(tx, rx, snr_db, tx * math.log(2)) for snr_db in snrs]
        errors = [
            relative_error(*(routes.solve("apa", c, model).outage for model in ("approx", "exact"))) for c in cases
        ]
        yield shrinks(f"apa, {tx} × {rx}, the error", snrs, errors, 1)
