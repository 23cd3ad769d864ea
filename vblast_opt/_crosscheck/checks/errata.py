"""The places where the printed paper is wrong. Each must be refuted, with both numbers."""

import math
from collections.abc import Iterator

import numpy as np

from ..._problem.standard import apra
from ..evidence import Finding, ordered, refutes
from ..graph import ALL_THREE, ERRATUM, JOINT, POWER, RATE, Check, Claim
from ..routes import Case, Routes
from ..strategies import diversity_slope

_THREE_ON = Case(4, 4, 60, 10)
_ONE_ON = Case(2, 2, 60, 5)


def _erratum(name: str, section: str, label: str, title: str) -> Claim:
    return Claim(f"printed-{name}", ERRATUM, section, f"Printed\n{label}", title)


def _misprint(strategy: str, case: Case, what: str, formula: str, field: str, **values: int) -> Check:
    """The printed and the right form of a formula for the last stream, against a field of the solution."""

    def misprint_is_refuted(routes: Routes) -> Iterator[Finding]:
        printed, right = (case.value(formula, printed=flag, i=case.tx, **values) for flag in (True, False))
        true = np.atleast_1d(getattr(routes.solve(strategy, case), field))[-1]
        yield refutes(f"{case}, {what}", printed, true, right)

    return misprint_is_refuted


_erratum("12", POWER, "(12)", "The coefficient of a later stream's outage is b^(−(i−1)k/(k+1))").rests_on("eq-12")(
    _misprint("apa", Case(2, 2, 80, 2), "stream 1", "apa_stream_outage", "stream_outage")
)
_erratum("26", RATE, "(26)", "The outage is b ν times a ratio of factorials").rests_on("eq-26")(
    _misprint("ara", _THREE_ON, "the outage", "ara_outage", "outage", m_A=2)
)
_erratum("40", RATE, "(40)", "The sensitivity to rate is R/b over a ratio of factorials").rests_on("eq-40")(
    _misprint("ara", _THREE_ON, "the last stream", "ara_sensitivity", "rate_sensitivity", m_A=2)
)
_erratum("42", JOINT, "(42)", "The sensitivity to power is 1/b over a ratio of factorials").rests_on("eq-42")(
    _misprint("apra", _THREE_ON, "the last stream", "apra_power_sensitivity", "power_sensitivity", m_A=2)
)
_erratum("43", POWER, "(43)", "The sensitivity to the second power is (2x)^(1/3)").rests_on("eq-39")(
    _misprint("apa", Case(2, 2, 80, 2), "stream 1", "apa_sensitivity_2x2", "power_sensitivity")
)
one_stream = _erratum("44", JOINT, "after (44)", "The sensitivities with one stream on are 1 and R")
for _quantity in ("power", "rate"):
    _field = f"{_quantity}_sensitivity"
    one_stream.rests_on("eq-44")(_misprint("apra", _ONE_ON, f"by {_quantity}", f"one_stream_{_field}_2x2", _field))


@_erratum("9", POWER, "regime of (9)", "Equation 9 holds whenever R < ln(1 + γ₀)").rests_on("theorem-1")
def first_power_goes_negative(routes: Routes) -> Iterator[Finding]:
    case = Case(4, 4, 20, 16)
    yield refutes(f"{case}, the power of stream 0", case.value("apa_power")[0], routes.solve("apa", case).power[0])
    yield ordered("R is in the stated regime", case.total_rate / case.tx, math.log1p(100))


@_erratum("23", RATE, "[·]₊ in (23)", "Clipping at zero silences the inactive streams").rests_on("eq-24-25")
def clipping_breaks_the_total(routes: Routes) -> Iterator[Finding]:
    case = Case.at_gain(2, 2, 30, 0.6)
    active = case.value("ara_active_by_outage")
    printed, right = (case.value("ara_rate", printed=flag, m_A=active).sum() for flag in (True, False))
    yield refutes(f"{case}, the total rate", printed, routes.solve("ara", case).rate.sum(), right, rtol=0.01)


@_erratum("28", RATE, "(28), (29)", "Below the threshold, ARA uses one stream").rests_on("eq-28-32")
def ara_switches_at_one_half(routes: Routes) -> Iterator[Finding]:
    for snr_db, gain in ((30, 0.6), (120, 0.525)):
        case = Case.at_gain(2, 2, snr_db, gain)
        printed, right = (routes.closed_form("ara", case, rule=rule).rate[0] for rule in (26, 25))
        yield refutes(
            f"2 × 2, {snr_db} dB, r = {gain}, the first rate", printed, routes.solve("ara", case).rate[0], right
        )
        yield ordered("r is below (28)", gain, case.value("ara_gain_threshold_2x2"))


@_erratum("36", JOINT, "after (36)", "Between the thresholds, APRA has more diversity than ARA").rests_on("eq-35-36")
def apra_has_less_diversity(routes: Routes) -> Iterator[Finding]:
    gain, case = 0.67, Case.at_gain(2, 2, 30, 0.67)
    joint, rates_only = (
        diversity_slope(lambda link, name=name: routes.solve(name, Case.at_gain(2, 2, link.snr_db, gain)), case.link)
        for name in ("apra", "ara")
    )
    what = f"2 × 2, 30 dB, r = {gain}, APRA's slope, said to exceed ARA's"
    yield refutes(what, rates_only, joint, 2 * (1 - gain), rtol=0.05)
    yield ordered("APRA's slope is the smaller", joint, rates_only)
    yield ordered("r lies between", case.value("ara_gain_threshold_2x2"), gain, case.value("apra_gain_threshold_2x2"))


@_erratum("lemma-4", RATE, "Lemma 4", "k P is level whenever the mean rate exceeds 1").rests_on("lemma-4")
def low_rates_are_not_level(routes: Routes) -> Iterator[Finding]:
    case = Case(2, 3, 40, 3)
    solution = routes.solve("ara", case, "approx")
    levels, shortfalls = case.value("stream_diversity") * solution.stream_outage, -np.expm1(-solution.rate)
    yield refutes(f"{case}, k P of stream 0 over stream 1", 1, levels[0] / levels[1], shortfalls[0] / shortfalls[1])
    yield ordered("both streams are active", 1e-9, *solution.rate)


@_erratum("lemma-5", JOINT, "Lemma 5", "APRA is convex whenever the active rates exceed ln 2").rests_on("lemma-5")
def switching_off_is_not_convex(routes: Routes) -> Iterator[Finding]:
    """A convex problem has no local minimum but the global one. Here both lie in the lemma's regime."""
    case = Case.at_gain(2, 2, 30, 0.73)
    problem = apra(case.link, case.total_rate, "approx")
    local = problem.subject_to(on=problem.rate >= math.log(2)).solve()
    best = routes.solve("apra", case, "approx")
    yield refutes(f"{case}, the outage at a local minimum", local.outage, best.outage, rtol=0.02)
    yield ordered("no rate floor holds it there", 1.05 * math.log(2), local.rate.min())
    yield ordered("the optimum is in the regime", math.log(2), *best.rate[best.active], math.log1p(1000))


@_erratum("footnote-2", ALL_THREE, "footnote 2", "Equation 5's approximation survives optimisation").rests_on("lemma-6")
def optimisation_spoils_the_approximation(routes: Routes) -> Iterator[Finding]:
    case = Case(16, 16, 30, 16 * math.log(11))
    uniform = case.value("approx_stream_outage") / case.value("stream_outage")
    power = routes.solve("apa", case, "approx").power
    printed, true = (case.value(name, alpha=power)[-1] for name in ("approx_stream_outage", "stream_outage"))
    yield refutes(f"{case}, the last stream's outage under APA", printed, true)
    yield ordered("before optimising it is within 1 %", uniform.max(), 1.01)
