"""The simulator, the outage models of section II, and the convexity that the solvers rely on."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from ..._link.link import Link
from ..._link.parts import parts_of
from ..._outage.choice import outage_model
from ..._outage.evaluation import log_outage, outage
from ..._theory.symbols import R, alpha, gamma_0
from ..evidence import Finding, agrees, ordered, proven, relative_error, shrinks, simulated
from ..graph import MODELS, Claim
from ..routes import SIZES, Case, Routes, symbolic
from ..strategies import snr_gain

_DIVERSITY_ORDERS = (1.0, 1.3, 2.0, 7.5, 64.0, 256.0)
_STEP = 1e-5

simulator = Claim("simulator", "simulator", MODELS, "Simulator\n(1)–(3)", "Drawn matrices, nulled and cancelled")
stream = Claim("eq-5", "model", MODELS, "Stream\noutage (5)", "Each stream's gain is gamma distributed")
system = Claim("eq-4", "model", MODELS, "Exact\noutage (4)", "The streams fail independently")
approx = Claim("eq-6", "model", MODELS, "Approx.\noutage (6)", "The outage is about Σ x^k/k! when it is low")
uniform = Claim("eq-7", "closed form", MODELS, "Uniform\n(7)", "With no allocation, the first stream dominates")
convexity = Claim("convexity", "lemma", MODELS, "H is\nconvex", "APA and ARA are convex on the exact outage")
bound = Claim("tangent-bound", "lemma", MODELS, "Tangent\nbound", "The solver's convex bound lies above ln H")
ordering = Claim("ordering", "simulator", MODELS, "Optimal\nordering", "Optimal ordering gains a factor of m in SNR")
mmse = Claim("mmse", "simulator", MODELS, "MMSE-SIC\nreceiver", "MMSE-SIC beats ZF-SIC, except on the last stream")


@simulator.by_itself
def one_antenna_is_exponential(routes: Routes) -> Iterator[Finding]:
    for snr_db in (5, 120):
        expected = math.log(-math.expm1(-math.expm1(1.0) / 10 ** (snr_db / 10)))
        yield simulated(f"1 × 1, {snr_db} dB", expected, routes.simulate(Link(1, 1, snr_db), 1, 1))


@simulator.by_itself
def importance_sampling_matches_counting(routes: Routes) -> Iterator[Finding]:
    for link in (Link(3, 3, 18), Link(2, 4, 5)):
        weighted = routes.simulate(link, 1, 1, method="importance")
        yield simulated(parts_of(link).description, weighted.log_outage, routes.simulate(link, 1, 1, method="plain"))


@stream.rests_on("simulator")
def streams_match_the_simulator(routes: Routes) -> Iterator[Finding]:
    for order in range(1, 5):
        x = (sp.exp(R) - 1) / (alpha * gamma_0)
        combiner = 1 - sp.exp(-x) * sum(x**power / sp.factorial(power) for power in range(order))
        yield proven(f"the combiner of order {order}", symbolic("stream_outage", m=1, i=1, n=order), combiner)
    for tx, rx in SIZES:
        case, power = Case(tx, rx, 20, 2.0 * tx), np.linspace(1.5, 0.5, tx)
        simulation = routes.simulate(case.link, power, 2.0, method="importance")
        for index, claimed in enumerate(case.value("stream_outage", alpha=power)):
            yield simulated(f"{case}, stream {index}", math.log(claimed), simulation, index)


@system.rests_on("eq-5")
def product_matches_the_simulator(routes: Routes) -> Iterator[Finding]:
    for tx, rx in SIZES:
        # Near 0.5 the product differs most from a sum; the second SNR gives an outage near 1e-12.
        for snr_db in (8 - 2 * (rx - tx), 8 + 120 / (rx - tx + 1)):
            case = Case(tx, rx, snr_db, 2.0 * tx)
            claimed = log_outage(case.link, 1, 2.0)
            product = -np.expm1(np.log1p(-case.value("stream_outage")).sum())
            yield agrees(f"{case}, against equation 5", math.exp(claimed), product, 1e-11)
            yield simulated(str(case), claimed, routes.simulate(case.link, 1, 2.0))


@approx.approximates("eq-4")
def first_order_term(routes: Routes) -> Iterator[Finding]:
    x = sp.Symbol("x", positive=True)
    for order in range(1, 5):
        point = {"m": 1, "i": 1, "n": order, "R": sp.log(1 + x), "alpha": 1, "gamma_0": 1}
        series = symbolic("stream_outage", **point).series(x, 0, order + 1).removeO()
        yield proven(f"the leading term of order {order}", symbolic("approx_stream_outage", **point), series)
    snrs = (20, 40, 60)
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in snrs]
        sums = [case.value("approx_stream_outage").sum() for case in cases]
        yield agrees(f"{tx} × {rx}, the model", [outage(case.link, 1, 1, "approx") for case in cases], sums, 1e-11)
        errors = [relative_error(total, outage(case.link, 1, 1)) for total, case in zip(sums, cases, strict=True)]
        yield shrinks(f"{tx} × {rx}, the error", snrs, errors, 1)


@uniform.approximates("eq-6")
def first_stream_dominates(routes: Routes) -> Iterator[Finding]:
    snrs = (20, 40, 60)
    for tx, rx in SIZES:
        cases = [Case(tx, rx, snr_db, tx) for snr_db in snrs]
        errors = [relative_error(case.value("uniform_outage"), outage(case.link, 1, 1, "approx")) for case in cases]
        yield shrinks(f"{tx} × {rx}, the error", snrs, errors, 1)


def below_chords(what: str, link: Link, model: str, power: Any, rate: Any) -> Finding:
    """Σ H is convex along segments. `power` and `rate` hold their ends, and broadcast to (2, segments, streams)."""

    def hazard_sums(powers: Any, rates: Any) -> Any:
        return np.exp(outage_model(link, model).log_hazards(powers, rates)).sum(axis=-1)

    power, rate = np.broadcast_arrays(power, rate)
    ratios = hazard_sums(power.mean(axis=0), rate.mean(axis=0)) / hazard_sums(power, rate).mean(axis=0)
    return ordered(f"{what}, the largest midpoint over chord", ratios.max(), 1.0)


@convexity.rests_on("eq-4")
def hazard_rate_rises(routes: Routes) -> Iterator[Finding]:
    x, t = sp.symbols("x t", positive=True)
    for order in range(1, 6):
        survival = 1 - symbolic("stream_outage", m=1, i=1, n=order, R=sp.log(1 + x), alpha=1, gamma_0=1)
        # ∫ t^j e^(−t) dt = j!, and each term falls with x.
        terms = sp.Poly((1 + t / x) ** (order - 1), t).terms()
        integral = sum(coefficient * sp.factorial(power) for (power,), coefficient in terms)
        yield proven(f"1/H′ = ∫ (1 + t/x)^{order - 1} e^(−t) dt", -survival / survival.diff(x), integral)
    generator = np.random.default_rng(1)
    for snr_db in (-10, 10, 40):
        link, ends = Link.from_shapes([1, 1.3, 2, 7.5], snr_db), generator.uniform(0.01, 3, (2, 200, 4))
        yield below_chords(f"{snr_db} dB, in the powers", link, "exact", ends, 1.0)
        yield below_chords(f"{snr_db} dB, in the rates", link, "exact", 1.0, ends)


@bound.rests_on("convexity")
def tangent_lies_above(routes: Routes) -> Iterator[Finding]:
    curvature = sp.log(sp.exp(R) - 1).diff(R, 2)
    yield proven("ln(e^R − 1) is concave", curvature, -sp.exp(R) / (sp.exp(R) - 1) ** 2)
    generator = np.random.default_rng(2)
    for order in _DIVERSITY_ORDERS:
        model = outage_model(Link.from_shapes([order], 0))
        (power, rate), (to_power, to_rate) = np.exp(generator.uniform([[[-6]], [[-4]]], 2, (2, 2, 200, 1)))
        below, touch, above = (model.log_hazards(power * math.exp(side * _STEP), rate) for side in (1, 0, -1))
        step = (to_rate - rate) / -np.expm1(-rate) - np.log(to_power / power)
        margin = (touch + (above - below) / (2 * _STEP) * step - model.log_hazards(to_power, to_rate)).min()
        yield ordered(f"diversity order {order:g}, the least margin of the bound", 0.0, margin)


@ordering.rests_on("eq-4")
def ordering_gains_m(routes: Routes) -> Iterator[Finding]:
    for tx, rx, snr_db in ((2, 2, 24), (3, 3, 24), (2, 3, 13)):
        simulation = routes.simulate(Link(tx, rx, snr_db), 1, 1, 400_000, ordering="optimal")
        yield agrees(f"{tx} × {rx}, {snr_db} dB, the gain in dB", 10 * math.log10(tx), snr_gain(simulation), atol=0.6)


@mmse.rests_on("eq-4")
def mmse_beats_nulling(routes: Routes) -> Iterator[Finding]:
    for tx, rx in ((2, 2), (3, 4)):
        case = Case(tx, rx, 4, 1.5 * tx)
        simulation, nulled = routes.simulate(case.link, 1, 1.5, receiver="mmse"), case.value("stream_outage")
        yield ordered(f"{case}, MMSE below ZF", simulation.interval[1], outage(case.link, 1, 1.5))
        yield simulated(f"{case}, the last stream", math.log(nulled[-1]), simulation, tx - 1)
