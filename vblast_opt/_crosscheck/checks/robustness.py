"""Section VI: the sensitivity of the outage to one stream's power or rate."""

import math
from collections.abc import Iterator

import numpy as np

from ..._outage.evaluation import log_outage
from ..evidence import Finding, agrees, ordered, proven
from ..graph import ALL_THREE, JOINT, POWER, RATE, Claim
from ..routes import Case, Routes, partly_on, symbolic
from . import power, rate
from .problems import CASES, STRATEGIES

_STEP = 1e-5

eq_38 = Claim(
    "eq-38", "lemma", ALL_THREE, "Sensitivity\n(37), (38)", "A sensitivity is a scaled multiplier", STRATEGIES
)
eq_39 = Claim("eq-39", "closed form", POWER, "Sensitivity\n(39), (43)", "APA's sensitivity to power", ("eq-38",))
eq_40 = Claim("eq-40", "closed form", RATE, "Sensitivity\n(40), (41)", "ARA's sensitivity to rate", ("eq-38",))
eq_42 = Claim("eq-42", "closed form", JOINT, "Sensitivity\n(42)", "APRA's sensitivity to power and rate", ("eq-38",))
eq_44 = Claim("eq-44", "closed form", JOINT, "2 × 2\n(44)", "APRA's sensitivities on a 2 × 2 link")


@eq_38.rests_on("eq-4")
def sensitivity_is_a_scaled_multiplier(routes: Routes) -> Iterator[Finding]:
    for name, quantity in (("apa", "power"), ("ara", "rate"), ("apra", "power"), ("apra", "rate")):
        for case in CASES[::3]:
            solution, differences = routes.solve(name, case), []
            for nudge in np.eye(case.tx) * _STEP:
                point: dict = {"power": solution.power, "rate": solution.rate}
                ends = [point | {quantity: point[quantity] * np.exp(side * nudge)} for side in (1, -1)]
                differences.append(abs(log_outage(case.link, **ends[0]) - log_outage(case.link, **ends[1])) / _STEP / 2)
            scaled = solution.multipliers[f"total_{quantity}"] * getattr(solution, quantity) / solution.outage
            reported = getattr(solution, f"{quantity}_sensitivity")
            yield agrees(f"{name}, {case}, by {quantity}", [scaled, reported], differences, 1e-5, 1e-8)


@eq_39.rests_on("theorem-1")
def power_sensitivities_converge(routes: Routes) -> Iterator[Finding]:
    yield from power.converges(routes, "δ", "apa_sensitivity", lambda solution: solution.power_sensitivity)
    yield proven("the 2 × 2 example", symbolic("apa_sensitivity_2x2"), symbolic("apa_sensitivity", m=2, n=2, i=2))


@eq_40.rests_on("eq-26")
def rate_sensitivities_converge(routes: Routes) -> Iterator[Finding]:
    for case, active in partly_on(rate.HIGH_SNR):
        measured, claimed = (
            routes.solve("ara", case, "approx").rate_sensitivity,
            case.value("ara_sensitivity", m_A=active),
        )
        yield agrees(f"{case}, {active} on", claimed, measured, atol=2e-3 * claimed.max())
        yield ordered(f"{case}, the bound", claimed.max(), case.rx * case.total_rate / active, slack=1e-9)
    point = {"m": 3, "n": 3, "m_A": 3, "i": 2}
    yield proven("3 × 3, (41)", symbolic("ara_sensitivity_square", **point), symbolic("ara_sensitivity", **point))


@eq_42.rests_on("theorem-3")
def joint_sensitivities_converge(routes: Routes) -> Iterator[Finding]:
    yield from rate.converges(routes, "apra", "apra_power_sensitivity", lambda s: s.power_sensitivity[s.active])
    for case, active in partly_on(rate.HIGH_SNR):
        measured = routes.solve("apra", case, "approx").rate_sensitivity
        yield agrees(f"{case}, by rate", case.value("apra_rate_sensitivity", m_A=active), measured, 2e-3)
        by_power = case.value("apra_power_sensitivity", m_A=active)
        yield ordered(f"{case}, the bound", by_power, case.rx / active, slack=1e-9)


@eq_44.rests_on("eq-42")
def example_follows(routes: Routes) -> Iterator[Finding]:
    for special, general, active, stream in (
        ("rate_sensitivity_2x2", "apra_rate_sensitivity", 2, 1),
        ("rate_sensitivity_2x2", "apra_rate_sensitivity", 2, 2),
        ("one_stream_rate_sensitivity_2x2", "apra_rate_sensitivity", 1, 2),
        ("one_stream_power_sensitivity_2x2", "apra_power_sensitivity", 1, 2),
    ):
        expected = symbolic(general, m=2, n=2, m_A=active, i=stream)
        yield proven(f"{special}, i = {stream}", symbolic(special, i=stream), expected)
    case = Case(2, 2, 120, 1.5 * math.log(1e12))
    yield agrees(f"{case}, by power", 2 / 3, routes.solve("apra", case).power_sensitivity, 0.02)
