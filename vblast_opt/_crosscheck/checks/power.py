"""Section III: average power allocation. The asymptotes are those of the approximate model, which the paper solves."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._link.link import Link
from ..._link.parts import parts_of
from ..._outage.evaluation import log_outage
from ..._problem.problem import Solution
from ..._theory.symbols import alpha
from ..evidence import Finding, agrees, ordered, proven, relative_error, shrinks
from ..graph import POWER, Claim
from ..routes import SIZES, Case, Routes, symbolic
from ..strategies import DB_PER_NEPER, diversity_slope, loss_db, snr_gain

SNRS = (90, 120, 150)

eq_47 = Claim("eq-47", "closed form", POWER, "Multiplier\n(47)", "The multiplier of the total power", ("eq-6",))
theorem_1 = Claim("theorem-1", "closed form", POWER, "Theorem 1\n(9), (10)", "The optimum powers")
corollary_1 = Claim("corollary-1", "lemma", POWER, "Corollary 1\n(11)", "Nearly all power goes to the first stream")
eq_13 = Claim("eq-13", "closed form", POWER, "Diversity\n(13)", "Each stream's diversity order under APA")
eq_12 = Claim("eq-12", "closed form", POWER, "Outages\n(12)", "Each stream's outage under APA", ("eq-13",))
corollary_2 = Claim("corollary-2", "lemma", POWER, "Corollary 2\n(14)", "The first stream still dominates", ("eq-13",))
lemma_1 = Claim("lemma-1", "lemma", POWER, "Lemma 1\n(15), (16)", "The SNR gain lies between 1 and m, and tends to m")
corollary_3 = Claim("corollary-3", "lemma", POWER, "Corollary 3\n(17)", "APA adds no diversity")
example = Claim("eq-18-20", "closed form", POWER, "2 × 2\n(18)–(20)", "The 2 × 2 example of APA", ("eq-7",))


def converges(routes: Routes, what: str, name: str, measure: Callable[[Solution], Any]) -> Iterator[Finding]:
    """A formula of Theorem 1 is off by about α₂/m, which falls with order 1/(n − m + 3)."""
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in SNRS]
        errors = [relative_error(case.value(name), measure(routes.solve("apa", case, "approx"))) for case in cases]
        yield shrinks(f"{tx} × {rx}, the error of {what}", SNRS, errors, 1 / (rx - tx + 3))


@eq_47.approximates("apa")
def slopes_equal_the_multiplier(routes: Routes) -> Iterator[Finding]:
    for order in range(1, 5):
        point = {"m": 1, "i": 1, "n": order}
        slope = -symbolic("approx_stream_outage", **point).diff(alpha)
        yield proven(f"the slope of order {order}", symbolic("power_slope", **point), slope)
    for tx, rx in SIZES:
        case = Case(tx, rx, SNRS[0], tx)
        solution = routes.solve("apa", case, "approx")
        slopes = case.value("power_slope", alpha=solution.power)
        yield agrees(f"{case}, every stream's slope", slopes, solution.multipliers["total_power"], 1e-6)
    yield from converges(routes, "λ", "apa_multiplier", lambda solution: solution.multipliers["total_power"])


@theorem_1.rests_on("eq-47")
def powers_solve_the_slope_equation(routes: Routes) -> Iterator[Finding]:
    for tx, rx in ((3, 3), (3, 5)):
        for stream in range(2, tx + 1):
            point = {"m": tx, "n": rx, "i": stream}
            slope = symbolic("power_slope", alpha=symbolic("apa_power", **point), **point)
            yield proven(f"{tx} × {rx}, the slope of stream {stream - 1}", slope, symbolic("apa_multiplier", **point))


@theorem_1.approximates("apa")
def powers_converge(routes: Routes) -> Iterator[Finding]:
    yield from converges(routes, "the powers", "apa_power", lambda solution: solution.power)
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in (90, 60, 30)]
        losses = [loss_db(routes.closed_form("apa", case), routes.solve("apa", case)) for case in cases]
        yield ordered(f"{tx} × {rx}, the loss in dB on the exact model at 90, 60 and 30 dB", -1e-9, *losses, 0.2)


@corollary_1.rests_on("theorem-1")
def later_streams_get_ever_less(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        powers = np.array([routes.solve("apa", Case(tx, rx, snr_db, tx), "approx").power for snr_db in SNRS])
        yield shrinks(f"{tx} × {rx}, m − α₁", SNRS, tx - powers[:, 0], 1 / (rx - tx + 3))
        for stream, order in enumerate(np.diff(np.arange(tx) / np.arange(rx - tx + 2, rx + 2)), 1):
            ratios = powers[:, stream] / powers[:, stream - 1]
            yield shrinks(f"{tx} × {rx}, the power of stream {stream} over the one before", SNRS, ratios, order)


@eq_13.approximates("apa")
def stream_slopes(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        low, high = (Case(tx, rx, snr_db, tx) for snr_db in SNRS[-2:])
        ratios = routes.solve("apa", low, "approx").stream_outage / routes.solve("apa", high, "approx").stream_outage
        slopes = np.log(ratios) * DB_PER_NEPER / (high.snr_db - low.snr_db)
        yield agrees(f"{tx} × {rx}", high.value("apa_stream_diversity"), slopes, 2e-3)


@eq_12.rests_on("theorem-1")
def stream_outages_converge(routes: Routes) -> Iterator[Finding]:
    for point in ({"m": 3, "n": 4, "i": stream} for stream in (2, 3)):
        substituted = symbolic("approx_stream_outage", alpha=symbolic("apa_power", **point), **point)
        yield proven(f"3 × 4, (9) in (5) for i = {point['i']}", symbolic("apa_stream_outage", **point), substituted)
    yield from converges(routes, "the outages", "apa_stream_outage", lambda solution: solution.stream_outage)


@corollary_2.rests_on("theorem-1")
def first_stream_still_dominates(routes: Routes) -> Iterator[Finding]:
    yield from converges(routes, "the outage", "apa_outage", lambda solution: solution.outage)
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in SNRS]
        outages = np.array([routes.solve("apa", case, "approx").stream_outage for case in cases])
        for stream, order in enumerate(np.diff(cases[0].value("apa_stream_diversity")), 1):
            ratios = outages[:, stream] / outages[:, stream - 1]
            yield shrinks(f"{tx} × {rx}, the outage of stream {stream} over the one before", SNRS, ratios, order)


@lemma_1.rests_on("apa")
def gain_is_bounded(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in (0, 30, 60, 90)]
        gains = [10 ** (snr_gain(routes.solve("apa", case)) / 10) for case in cases]
        limit = cases[0].value("apa_gain_limit")
        yield ordered(f"{tx} × {rx}, G at 0, 30, 60 and 90 dB", 1, *gains, limit)
        gaps = [limit - 10 ** (snr_gain(routes.solve("apa", Case(tx, rx, snr, tx), "approx")) / 10) for snr in SNRS]
        yield shrinks(f"{tx} × {rx}, m − G", SNRS, gaps, 1 / (rx - tx + 3))
    for link in (Link.from_shapes([1.5, 1.2, 4], 20), Link(3, 3, 20, gains_db=[0, -15, 5], tx_correlation=0.7)):
        gain = 10 ** (snr_gain(routes.solve_on("apa", link, total_rate=3)) / 10)
        yield ordered(f"{parts_of(link).description}, G", 1, gain, link.tx)


@lemma_1.rests_on("simulator")
def instantaneous_gain_is_bounded(routes: Routes) -> Iterator[Finding]:
    for case in (Case(2, 2, 10, 2), Case(3, 4, 5, 3), Case(4, 4, 12, 4)):
        low, high = routes.simulate(case.link, 1, 1, allocation="instantaneous").interval
        boosted, average = math.exp(log_outage(case.link, case.tx, 1)), routes.solve("apa", case).outage
        yield ordered(f"{case}: m-fold power, instantaneous allocation, APA", boosted, low, high, average)


@corollary_3.rests_on("lemma-1")
def no_added_diversity(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        for gain in (0, 1):

            def optimum(link: Link, gain: int = gain) -> Solution:
                case = Case.at_gain(link.tx, link.rx, link.snr_db, gain)
                return routes.solve("apa", case._replace(total_rate=case.total_rate or link.tx), "approx")

            slope = diversity_slope(optimum, Link(tx, rx, 135), step_db=15)
            claimed = Case(tx, rx, 135, tx).value("apa_diversity", r=gain)
            yield agrees(f"{tx} × {rx}, r = {gain}", claimed, slope, 0.02)


@example.rests_on("eq-12")
def example_follows(routes: Routes) -> Iterator[Finding]:
    for special, general, streams in (
        ("uniform_outage_2x2", "approx_stream_outage", (1, 2)),
        ("apa_power_2x2", "apa_power", (2,)),
        ("apa_stream_outage_2x2", "apa_stream_outage", (1, 2)),
    ):
        for stream in streams:
            expected = symbolic(general, m=2, n=2, i=stream, alpha=1)
            yield proven(f"{special}, i = {stream}", symbolic(special, i=stream), expected)
