"""Section IV: average rate allocation."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from ..._problem.problem import Solution
from ..._theory.symbols import R, gamma_0, r
from ..evidence import Finding, agrees, ordered, proven, relative_error, shrinks
from ..graph import RATE, Claim
from ..routes import SIZES, Case, Routes, partly_on, symbolic
from ..strategies import DB_PER_NEPER, loss_db
from .models import below_chords
from .problems import CASES

SNRS = (40, 50, 60)
HIGH_SNR = 300
SQUARE = {"m": 2, "n": 2}
AT_GAIN = {"R": r * sp.log(gamma_0) / 2}

lemma_2 = Claim("lemma-2", "lemma", RATE, "Lemma 2\n(50)", "ARA is convex on the approximate outage")
lemma_3 = Claim("lemma-3", "lemma", RATE, "Lemma 3\n(22)", "The optimum rates rise from stream to stream", ("lemma-2",))
lemma_4 = Claim("lemma-4", "lemma", RATE, "Lemma 4", "k P is the same for every stream with a high rate", ("lemma-2",))
theorem_2 = Claim("theorem-2", "closed form", RATE, "Theorem 2\n(23)", "The optimum rates", ("lemma-3",))
eq_24 = Claim("eq-24-25", "closed form", RATE, "Streams on\n(24), (25)", "The number of active streams", ("eq-26",))
eq_53 = Claim("eq-53", "closed form", RATE, "Multiplier\n(52), (53)", "The multiplier of the total rate")
eq_26 = Claim("eq-26", "closed form", RATE, "Outage\n(26)", "The outage under ARA", ("lemma-4",))
corollary_4 = Claim("corollary-4", "closed form", RATE, "Corollary 4\n(27)", "The diversity-multiplexing trade-off")
example = Claim("eq-28-32", "closed form", RATE, "2 × 2\n(28)–(32)", "The 2 × 2 example of ARA")


def converges(routes: Routes, strategy: str, name: str, measure: Callable[[Solution], Any]) -> Iterator[Finding]:
    """Theorems 2 and 3 take e^R for e^R − 1, so their error falls with e^(−R) of the lowest active rate."""
    for tx, rx in SIZES:
        cases = [Case.all_on(tx, rx, snr_db) for snr_db in SNRS]
        errors = [np.max(np.abs(c.value(name) - measure(routes.solve(strategy, c, "approx")))) for c in cases]
        yield shrinks(f"{tx} × {rx}, all streams on, the error of {name}", SNRS, errors, 1)
    for case, active in partly_on(HIGH_SNR):
        claimed, measured = case.value(name, m_A=active), measure(routes.solve(strategy, case, "approx"))
        yield agrees(f"{case}, {active} on, {name}", claimed, measured, atol=0.01 * np.max(claimed))


def counts_the_streams(routes: Routes, strategy: str) -> Iterator[Finding]:
    for case, active in partly_on(HIGH_SNR):
        rate = routes.solve(strategy, case, "approx").rate
        # ARA's optimum leaves a tiny rate on the streams that the paper switches off.
        carrying = np.count_nonzero(rate > 0.5)
        counts = [case.value(f"{strategy}_active_by_{rule}") for rule in ("outage", "rate")]
        counts += [routes.closed_form(strategy, case, "approx", rule).active.sum() for rule in (24, 25, 26)]
        yield agrees(f"{case}, the streams on by each rule", counts, carrying)
        yield agrees(
            f"{case}, the lowest rate", case.value(f"{strategy}_lowest_rate", m_A=active), rate[-carrying], 0.01
        )


@lemma_2.rests_on("eq-6")
def second_derivative_is_positive(routes: Routes) -> Iterator[Finding]:
    for order in range(1, 5):
        point = {"m": 1, "i": 1, "n": order}
        slope = symbolic("rate_slope", **point)
        yield proven(f"the slope of order {order}", slope, symbolic("approx_stream_outage", alpha=1, **point).diff(R))
        yield proven(f"its own slope, order {order}", slope.diff(R), slope * (order * sp.exp(R) - 1) / (sp.exp(R) - 1))
    for case in CASES:
        ends = np.random.default_rng(3).dirichlet(np.ones(case.tx), (2, 200)) * case.total_rate
        yield below_chords(str(case), case.link, "approx", 1.0, ends)


@lemma_3.rests_on("ara")
def rates_rise(routes: Routes) -> Iterator[Finding]:
    for case in CASES:
        for model in ("exact", "approx"):
            rate = routes.solve("ara", case, model).rate
            yield ordered(f"{case}, {model}", *rate[:-1], rate[-1] * (1 - 1e-6))


@lemma_4.approximates("ara")
def weighted_outages_level_out(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        cases = [Case.all_on(tx, rx, snr_db) for snr_db in SNRS]
        levels = [case.value("stream_diversity") * routes.solve("ara", case, "approx").stream_outage for case in cases]
        yield shrinks(f"{tx} × {rx}, the spread of k P", SNRS, [relative_error(k_p, k_p[-1]) for k_p in levels], 1)


@theorem_2.approximates("ara")
def rates_converge(routes: Routes) -> Iterator[Finding]:
    for active in (1, 2, 3):
        total = sum(symbolic("ara_rate", m=3, n=5, m_A=active, i=stream) for stream in (1, 2, 3))
        yield proven(f"3 × 5, the rates of {active} streams sum to m R", total, 3 * R)
    yield from converges(routes, "ara", "ara_rate", lambda solution: solution.rate)
    for case in CASES:
        loss = loss_db(routes.closed_form("ara", case), routes.solve("ara", case))
        yield ordered(f"{case}, the loss in dB on the exact model", -1e-9, loss, 0.3)


@eq_53.rests_on("theorem-2")
def multiplier_converges(routes: Routes) -> Iterator[Finding]:
    for active, stream in ((1, 3), (2, 2), (3, 1), (3, 3)):
        point, order = {"m": 3, "n": 5, "m_A": active, "i": stream}, 2 + stream
        rate = sp.log(symbolic("ara_multiplier", **point) * gamma_0**order * sp.factorial(order - 1)) / order
        yield proven(f"3 × 5, {active} on, (53) in (52) for i = {stream}", symbolic("ara_rate", **point), rate)
    yield from converges(routes, "ara", "ara_multiplier", lambda solution: solution.multipliers["total_rate"])


@eq_26.rests_on("eq-53")
def outage_converges(routes: Routes) -> Iterator[Finding]:
    yield from converges(routes, "ara", "ara_stream_outage", lambda solution: solution.stream_outage)
    yield from converges(routes, "ara", "ara_outage", lambda solution: solution.outage)


@eq_24.approximates("ara")
def rules_count_the_streams(routes: Routes) -> Iterator[Finding]:
    yield from counts_the_streams(routes, "ara")
    for case in CASES:
        best, *others = (routes.closed_form("ara", case, rule=rule).outage for rule in (24, 25, 26))
        yield ordered(f"{case}: the optimum, rule 24, the others", routes.solve("ara", case).outage, best, min(others))


@corollary_4.rests_on("eq-26")
def slopes_follow_the_trade_off(routes: Routes) -> Iterator[Finding]:
    for (low, active), (high, _) in zip(partly_on(HIGH_SNR), partly_on(HIGH_SNR + 30), strict=True):
        before, after = (routes.solve("ara", case, "approx") for case in (low, high))
        ratios = [before.outage / after.outage, *(before.stream_outage[-active:] / after.stream_outage[-active:])]
        claimed = low.value("ara_diversity", m_A=active)
        yield agrees(f"{low}, the system and its streams", claimed, np.log(ratios) * DB_PER_NEPER / 30, 2e-3)
        left = 1 - low.total_rate * DB_PER_NEPER / HIGH_SNR / active
        yield ordered(f"{low}, the bounds", (low.rx - active + 1) * left, claimed, low.rx * left, slack=1e-9)


def thresholds_are_crossings(strategy: str) -> Iterator[Finding]:
    one, both = symbolic(f"{strategy}_one_stream_outage_2x2"), symbolic("ara_outage_2x2")
    for active, outage in ((1, one), (2, both)):
        general = symbolic(f"{strategy}_outage", m_A=active, **SQUARE, **AT_GAIN)
        yield proven(f"the outage with {active} on", outage, general)
    log_ratio = sp.expand_log(sp.log(one) - sp.log(both), force=True)
    yield proven("they cross at the gain", log_ratio.subs(r, symbolic(f"{strategy}_gain_threshold_2x2")), 0)
    yield proven("and at the SNR", log_ratio.subs(sp.log(gamma_0), symbolic(f"{strategy}_snr_threshold_2x2")), 0)


@example.rests_on("eq-26")
def example_follows(routes: Routes) -> Iterator[Finding]:
    for stream in (1, 2):
        general = symbolic("ara_rate", m_A=2, i=stream, **SQUARE)
        yield proven(f"the rate of stream {stream - 1}", symbolic("ara_rate_2x2", i=stream), general)
    yield from thresholds_are_crossings("ara")


@example.approximates("ara")
def both_streams_are_on_above_the_threshold(routes: Routes) -> Iterator[Finding]:
    for snr_db in (20, 60, 120):
        threshold = Case(2, 2, snr_db, 1).value("ara_gain_threshold_2x2")
        counts = [routes.solve("ara", Case.at_gain(2, 2, snr_db, gain)).active.sum() for gain in (0.49, threshold)]
        yield agrees(f"{snr_db} dB, the streams on at r = 0.49 and at (28)", [1, 2], counts)
