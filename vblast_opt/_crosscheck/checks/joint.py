"""Section V: joint power and rate allocation."""

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..._theory.symbols import R, alpha
from ..evidence import Finding, agrees, ordered, proven
from ..graph import JOINT, Claim
from ..routes import Case, Routes, symbolic
from ..strategies import DB_PER_NEPER, loss_db
from .models import below_chords
from .problems import CASES
from .rate import converges, counts_the_streams, thresholds_are_crossings

lemma_5 = Claim("lemma-5", "lemma", JOINT, "Lemma 5", "APRA is convex while the same streams have rates above ln 2")
theorem_3 = Claim(
    "theorem-3", "closed form", JOINT, "Theorem 3\n(34)", "Active streams share the power evenly", ("lemma-5", "eq-26")
)
example = Claim("eq-35-36", "closed form", JOINT, "2 × 2\n(35), (36)", "The 2 × 2 example of APRA", ("eq-28-32",))


@lemma_5.rests_on("eq-6")
def hessian_is_positive(routes: Routes) -> Iterator[Finding]:
    determinant = sp.hessian(symbolic("gain_threshold", gamma_0=1) / alpha, (R, alpha)).det()
    yield proven("the Hessian's determinant", determinant, sp.exp(R) * (sp.exp(R) - 2) / alpha**4)
    generator = np.random.default_rng(5)
    for case in CASES:
        power, rate = (generator.uniform(low, 3, (2, 200, case.tx)) for low in (0.05, math.log(2)))
        for model in ("exact", "approx"):
            yield below_chords(f"{case}, {model}", case.link, model, power, rate)


@theorem_3.approximates("apra")
def joint_allocation_converges(routes: Routes) -> Iterator[Finding]:
    yield from converges(routes, "apra", "apra_power", lambda solution: solution.power)
    yield from converges(routes, "apra", "apra_rate", lambda solution: solution.rate)
    yield from converges(routes, "apra", "apra_outage", lambda solution: solution.outage)
    yield from converges(routes, "apra", "apra_stream_outage", lambda solution: solution.stream_outage)
    yield from converges(routes, "apra", "apra_multiplier", lambda solution: solution.multipliers["total_rate"])
    yield from converges(routes, "apra", "apra_power_multiplier", lambda solution: solution.multipliers["total_power"])
    yield from converges(routes, "apra", "apra_highest_rate", lambda solution: solution.rate[-1])
    yield from counts_the_streams(routes, "apra")
    for case in CASES:
        loss = loss_db(routes.closed_form("apra", case), routes.solve("apra", case))
        yield ordered(f"{case}, the loss in dB on the exact model", -1e-3, loss, 0.3)


@example.rests_on("theorem-3")
def example_follows(routes: Routes) -> Iterator[Finding]:
    yield from thresholds_are_crossings("apra")


@example.approximates("apra")
def second_stream_switches_near_the_threshold(routes: Routes) -> Iterator[Finding]:
    counts = [routes.solve("apra", Case.at_gain(2, 2, snr_db, 1)).active.sum() for snr_db in (15, 16)]
    yield agrees("r = 1, the streams on at 15 and 16 dB", [1, 2], counts)
    threshold_db = Case.at_gain(2, 2, 16, 1).value("apra_snr_threshold_2x2") * DB_PER_NEPER
    yield agrees("r = 1, the threshold in dB", threshold_db, 15.5, atol=1)
    for snr_db in (30, 60, 120):
        threshold = Case(2, 2, snr_db, 1).value("apra_gain_threshold_2x2")
        gains = (threshold - 0.3 * DB_PER_NEPER / snr_db, threshold)
        counts = [routes.solve("apra", Case.at_gain(2, 2, snr_db, gain)).active.sum() for gain in gains]
        yield agrees(f"{snr_db} dB, the streams on at (35) less 0.3/ln γ₀ and at (35)", [1, 2], counts)
