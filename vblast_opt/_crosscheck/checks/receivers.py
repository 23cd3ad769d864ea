"""Beyond the paper: the outage at an MMSE receiver, estimated channels, short codewords and throughput."""

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp
from scipy import integrate

from ..._link.link import Link
from ..._link.parts import parts_of
from ..._outage.evaluation import evaluate, outage
from ..._theory.numeric import one_list
from ..._theory.symbols import R, alpha, gamma_0
from ..evidence import Finding, agrees, ordered, proven, relative_error, shrinks, simulated
from ..graph import RECEIVERS, Claim
from ..routes import Case, Routes, symbolic

_FORMULA = "mmse_stream_outage"
_BETAS = sp.symbols("beta_1:4", positive=True)
_TRIALS = 20_000

mmse = Claim("mmse-outage", "model", RECEIVERS, "MMSE\noutage", "An MMSE stream fails when a count reaches rx")
nulling = Claim("zf-limit", "lemma", RECEIVERS, "ZF is\nits limit", "Zero-forcing is MMSE with strong interferers")
noma = Claim(
    "uplink-noma", "closed form", RECEIVERS, "Uplink\nNOMA", "With one antenna it is the outage of uplink NOMA"
)
shared = Claim(
    "kandukuri-boyd", "closed form", RECEIVERS, "Kandukuri\nand Boyd", "Without cancelling, it is Kandukuri and Boyd's"
)
estimated = Claim("estimation", "model", RECEIVERS, "Estimated\nchannel", "Estimation error is noise, and sets a floor")
short = Claim("short-codewords", "model", RECEIVERS, "Short\ncodewords", "The outage is the mean block error rate")
throughput = Claim("throughput", "problem", RECEIVERS, "Best\nthroughput", "One Rayleigh stream's best rate is W(γ₀)")


def _stream_outages(link: Link, power: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return np.exp(evaluate(link, power, rate, "exact").log_streams)


def _streams_match(routes: Routes, link: Link, power: np.ndarray, rate: np.ndarray) -> Iterator[Finding]:
    simulation = routes.simulate(link, power, rate, _TRIALS, method="importance")
    for stream, claimed in enumerate(_stream_outages(link, power, rate)):
        what = f"{parts_of(link).description}, {link.snr_db:g} dB, stream {stream}"
        yield simulated(what, math.log(claimed), simulation, stream)


@mmse.by_itself
def formula_is_the_count(routes: Routes) -> Iterator[Finding]:
    """Pr[Poisson(x) + Σ Bernoulli(w/(1 + w)) < rx], read from the count's generating function."""
    t, sinr = sp.symbols("t z", positive=True)
    x = sinr / (alpha * gamma_0)
    for rx, interferers in ((1, 2), (2, 1), (2, 3), (3, 2)):
        odds = [sinr * beta / alpha for beta in _BETAS[:interferers]]
        generating = sp.exp(x * (t - 1)) * sp.prod((1 + w * t) / (1 + w) for w in odds)
        below = sum(generating.diff(t, count).subs(t, 0) / sp.factorial(count) for count in range(rx))
        claimed = symbolic(_FORMULA, n=rx, R=sp.log(1 + sinr), beta=sp.Tuple(*_BETAS[:interferers]))
        yield proven(f"{rx} antennas, {interferers} interferers", claimed, 1 - below)


@mmse.rests_on("simulator")
def formula_matches_the_model_and_the_simulator(routes: Routes) -> Iterator[Finding]:
    for tx, rx, snr_db, cancel, outside_db in (
        (4, 4, 20, True, ()),
        (3, 4, 45, True, (35,)),
        (4, 2, 25, True, ()),
        (3, 3, 15, False, (3, 10)),
    ):
        link = Link(tx, rx, snr_db, receiver="mmse", cancel=cancel, interferers_db=outside_db or None)
        power, rate, case = np.linspace(1.6, 0.4, tx), np.linspace(0.4, 1.2, tx), Case(tx, rx, snr_db, tx)
        outside = 10 ** ((np.array(outside_db) - snr_db) / 10)
        others = [
            np.append(power[stream + 1 :] if cancel else np.delete(power, stream), outside) for stream in range(tx)
        ]
        claimed = [case.value(_FORMULA, i=1, R=rate[s], alpha=power[s], beta=one_list(others[s])) for s in range(tx)]
        yield agrees(f"{parts_of(link).description}, the model", claimed, _stream_outages(link, power, rate), 1e-10)
        yield from _streams_match(routes, link, power, rate)
        if cancel:
            # The streams are only taken as independent.
            measured = routes.simulate(link, power, rate, _TRIALS, method="importance").outage
            yield agrees(f"{parts_of(link).description}, the system", outage(link, power, rate), measured, 0.06)


@nulling.rests_on("mmse-outage")
def strong_interferers_are_nulled(routes: Routes) -> Iterator[Finding]:
    weakness = sp.Symbol("u", positive=True)
    for tx, rx in ((1, 2), (2, 2), (3, 4)):
        strong = sp.Tuple(*(beta / weakness for beta in _BETAS[: tx - 1]))
        limit = sp.limit(symbolic(_FORMULA, n=rx, beta=strong), weakness, 0)
        yield proven(f"{tx} × {rx}, the first stream", limit, symbolic("stream_outage", m=tx, n=rx, i=1))


@nulling.approximates("eq-4")
def receivers_meet_at_high_rates(routes: Routes) -> Iterator[Finding]:
    snrs = (30, 45, 60)
    for tx, rx in ((2, 2), (4, 4), (3, 5)):
        errors = []
        for case in (Case.all_on(tx, rx, snr_db) for snr_db in snrs):
            links = Link(tx, rx, case.snr_db, receiver="mmse"), case.link
            errors.append(relative_error(*(outage(link, 1, case.total_rate / tx) for link in links)))
        yield shrinks(f"{tx} × {rx}, MMSE against ZF at a rate that grows with the SNR", snrs, errors, 1)


@noma.rests_on("mmse-outage")
def two_users_on_one_antenna(routes: Routes) -> Iterator[Finding]:
    """The user decoded first succeeds if α γ g₁ > z (1 + β γ g₂), where both gains are exponential."""
    (gain, sinr), other = sp.symbols("g z", positive=True), _BETAS[0]
    exponent = sp.factor(gain + sinr * other * gain / alpha)
    succeeds = sp.exp(-sinr / (alpha * gamma_0)) * sp.integrate(sp.exp(-exponent), (gain, 0, sp.oo))
    claimed = symbolic(_FORMULA, n=1, R=sp.log(1 + sinr), beta=sp.Tuple(other))
    yield proven("the user decoded first", claimed, 1 - succeeds)
    link = Link(2, 1, 25, receiver="mmse", gains_db=[-12, 0], order=[1, 0])
    power, rate, snr = np.array([0.6, 1.4]), np.array([0.3, 0.8]), 10 ** np.array([1.3, 2.5])
    weak, strong = power * snr
    (weak_needs, strong_needs), found = np.expm1(rate), _stream_outages(link, power, rate)
    first = 1 - math.exp(-strong_needs / strong) / (1 + strong_needs * weak / strong)
    yield agrees("a far and a near user, the model", [-math.expm1(-weak_needs / weak), first], found, 1e-10)
    yield from _streams_match(routes, link, power, rate)


@shared.rests_on("mmse-outage")
def interference_limited_links(routes: Routes) -> Iterator[Finding]:
    sinr = sp.Symbol("z", positive=True)
    product = sp.prod(1 / (1 + sinr * beta / alpha) for beta in _BETAS)
    noiseless = symbolic(_FORMULA, n=1, R=sp.log(1 + sinr), beta=sp.Tuple(*_BETAS)).subs(gamma_0, sp.oo)
    yield proven("three interferers and no noise", noiseless, 1 - product)
    link, power, rate = Link(3, 1, 150, receiver="mmse", cancel=False), np.array([0.5, 1, 1.5]), np.full(3, 0.05)
    ratios = np.expm1(rate)[:, None] * power / power[:, None] * (1 - np.eye(3))
    yield agrees("three links, the model", 1 - 1 / (1 + ratios).prod(axis=1), _stream_outages(link, power, rate), 1e-10)
    yield from _streams_match(routes, link, power, rate)


@estimated.rests_on("mmse-outage")
def error_is_noise(routes: Routes) -> Iterator[Finding]:
    power, rate = np.array([1.5, 1.0, 0.5]), np.array([0.5, 1.0, 1.5])
    yield from _streams_match(routes, Link(3, 3, 20, csi_error=0.02, gap_db=1), power, rate)
    yield from _streams_match(routes, Link(3, 4, 25, receiver="mmse", pilots=2, gains_db=[0, -20, 3]), power, rate)
    floor = outage(Link(3, 3, 10 * math.log10(0.98 / (0.02 * power.sum()))), power, rate)
    snrs = (30, 45, 60)
    errors = [relative_error(outage(Link(3, 3, snr_db, csi_error=0.02), power, rate), floor) for snr_db in snrs]
    yield shrinks("3 × 3, the distance from the floor", snrs, errors, 1)


@short.rests_on("eq-5")
def outage_is_the_mean_block_error(routes: Routes) -> Iterator[Finding]:
    log_gains = np.linspace(-40, 5, 20_001)
    for rx, snr_db, length in ((1, 15, 50), (4, 10, 200), (8, 10, 20)):
        case, link = Case(1, rx, snr_db, 1.0), Link(1, rx, snr_db, codeword_length=length)
        errors = case.value("block_error", N=length, gamma_0=log_gains + snr_db * math.log(10) / 10)
        mean = integrate.trapezoid(errors * np.exp(rx * log_gains - np.exp(log_gains) - math.lgamma(rx)), log_gains)
        yield agrees(f"{case}, {length} channel uses, by quadrature", outage(link, 1, 1), mean, 1e-6)
        yield simulated(f"{case}, {length} channel uses", math.log(mean), routes.simulate(link, 1, 1, _TRIALS))
    link = Link(3, 3, 20, receiver="mmse", codeword_length=100)
    yield from _streams_match(routes, link, np.ones(3), np.array([0.5, 1.0, 1.5]))


@short.approximates("eq-4")
def long_codewords_are_ideal(routes: Routes) -> Iterator[Finding]:
    lengths_db, ideal = (20, 30, 40), outage(Link(2, 3, 15), 1, 1)
    errors = [
        relative_error(outage(Link(2, 3, 15, codeword_length=10 ** (db // 10)), 1, 1), ideal) for db in lengths_db
    ]
    yield shrinks("2 × 3, the excess over ideal codes, against the length", lengths_db, errors, 1)


@throughput.rests_on("eq-5")
def best_rate_is_lamberts(routes: Routes) -> Iterator[Finding]:
    carried = R * (1 - symbolic("stream_outage", m=1, n=1, i=1, alpha=1))
    slope = (sp.log(carried).diff(R)).simplify()
    best = symbolic("throughput_rate")
    yield proven("the slope is 0 there", slope.subs(sp.exp(R), gamma_0 / R).simplify(), 0)
    yield agrees("R e^R at γ₀ = 7", float((best * sp.exp(best)).subs(gamma_0, 7)), 7, 1e-12)
    for snr_db in (-10, 10, 30, 90):
        link = Link(1, 1, snr_db)
        solution = routes.solve_on("max_throughput", link)
        yield agrees(f"{snr_db} dB, the rate", Case(1, 1, snr_db, 1).value("throughput_rate"), solution.rate, 1e-6)
        simulation = routes.simulate(link, solution.power, solution.rate)
        yield simulated(f"{snr_db} dB, the outage", math.log1p(-solution.objective / solution.rate[0]), simulation)
    for tx, rx in ((2, 2), (4, 4)):
        best_total = routes.solve_on("max_throughput", Link(tx, rx, 20))
        rival = routes.solve("ara", Case(tx, rx, 20, float(best_total.rate.sum())))
        yield agrees(f"{tx} × {rx}, its rates are ARA's for their total", best_total.rate, rival.rate, 1e-5)
        near = [routes.solve("ara", Case(tx, rx, 20, factor * best_total.rate.sum())) for factor in (0.99, 1.01)]
        yield ordered(f"{tx} × {rx}, 1 % less or more rate", max(one.throughput for one in near), best_total.objective)
