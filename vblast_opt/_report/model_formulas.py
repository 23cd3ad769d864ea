"""The outage of a link in formulas, for its receiver and its code."""

import math

from .._declaration.declaration import declaration_of
from .._link.parts import LinkParts, parts_of
from .._results.result import Result
from .mathml import (
    OUTAGE,
    bold,
    equation,
    fenced,
    letter,
    numeral,
    of_stream,
    over_streams,
    row,
    sign,
    stream_values,
    tag,
)

_ONE, _GAP, _SINR = numeral(1), letter("Γ"), tag("msub", tag("mtext", "SINR"), letter("i"))


def definitions(solution: Result) -> list[str]:
    """From the system's outage down to the link's own numbers."""
    parts = parts_of(solution.link)
    success = fenced(row(_ONE, sign("−"), of_stream("P")))
    system = row(_ONE, sign("−"), over_streams("∏", success))
    if solution.model == "approx":
        system = over_streams("∑", of_stream("P"))
    elif parts.accuracy == "bound":
        system = row(tag("mo", "−"), over_streams("∑", row(letter("ln"), success)))
    snr_db = 10 * (parts.log_snr.astype(float) - math.log(parts.units.power_per_alpha)) / math.log(10)
    return [
        equation(OUTAGE, system),
        equation(of_stream("P"), _stream_outage(solution, parts)),
        equation(_SINR, _sinr(parts)),
        equation(of_stream("s"), _received(parts)),
        equation(of_stream("γ"), *stream_values(snr_db.round(2)), tag("mtext", "&nbsp;dB")),
        equation(_GAP, numeral(parts.code.gap_db), tag("mtext", "&nbsp;dB")),
    ]


def _stream_outage(solution: Result, parts: LinkParts) -> str:
    rate = of_stream("R")
    effective_sinr, mean = tag("mfrac", _SINR, _GAP), '<mi mathvariant="normal">E</mi>'
    if declaration_of(solution).curves:
        return row(mean, fenced(row(letter("BLER"), fenced(row(rate, sign(","), effective_sinr))), "[", "]"))
    logarithm = letter("ln") if parts.units.nats_per_rate == 1 else tag("msub", letter("log"), numeral(2))
    bandwidth = letter("B") if parts.units.has_budget else ""
    capacity = row(bandwidth, logarithm, fenced(row(_ONE, sign("+"), effective_sinr)))
    if parts.code.codeword_length is None:
        return row(letter("Pr"), fenced(row(capacity, sign("&lt;"), rate), "[", "]"))
    spread = tag("msqrt", of_stream("V"), sign("/"), numeral(parts.code.codeword_length))
    return row(mean, fenced(row(letter("Q"), fenced(tag("mfrac", row(capacity, sign("−"), rate), spread))), "[", "]"))


def _sinr(parts: LinkParts) -> str:
    if not parts.receiver.mmse:
        return row(of_stream("s"), of_stream("g"))

    def column(index: str, conjugate: bool = False) -> str:
        base = (bold("h"), letter(index))
        return tag("msubsup", *base, tag("mtext", "H")) if conjugate else tag("msub", *base)

    others = row(tag("munder", tag("mo", "∑"), letter("j")), of_stream("s", "j"), column("j"), column("j", True))
    inverse = tag("msup", fenced(row(bold("I"), sign("+"), others)), numeral(-1))
    return row(of_stream("s"), column("i", True), inverse, column("i"))


def _received(parts: LinkParts) -> str:
    def error(index: str) -> str:
        return tag("msubsup", letter("σ"), letter(index), numeral(2))

    sent = row(of_stream("α"), of_stream("γ"))
    if not parts.receiver.is_estimated:
        return sent
    leaked = row(tag("msub", tag("mo", "∑"), letter("k")), of_stream("α", "k"), of_stream("γ", "k"), error("k"))
    return tag("mfrac", row(sent, fenced(row(_ONE, sign("−"), error("i")))), row(_ONE, sign("+"), leaked))


def symbols(solution: Result) -> list[str]:
    """What the letters in `definitions` mean."""
    parts, curves = parts_of(solution.link), declaration_of(solution).curves
    receiver, units = parts.receiver, parts.units
    others = "the streams that are decoded later" if receiver.cancel else "all the other streams"
    outside = " and the outside interferers" if receiver.interferers_db else ""
    in_watts, unit_power = (", in W,", "1 W") if units.has_budget else ("", "1")
    gain = f"g is its fading gain once {others} are nulled." if parts.channel.has_matrix else "g is its fading gain."
    sentences = [
        f"Stream i has the power α{in_watts} and the rate R, in {units.rate_unit}.",
        f"γ is its mean SNR at a power of {unit_power}, and Γ is the gap to capacity.",
        f"h is its channel, and j runs over {others}{outside}." if receiver.mmse else gain,
    ]
    if receiver.is_estimated:
        sentences.append(
            "σ² is the fraction of a channel's power that its estimate misses, and k runs over all streams."
        )
    if (width := parts.channel.width) > 1:
        sentences.append(f"A codeword spans {width} subcarriers, and its SINR is the one that gives their mean rate.")
    if (bandwidth := solution.link.bandwidth_hz) and not curves:
        sentences.append(f"B is the bandwidth, {bandwidth / 1e6:g} MHz.")
    if parts.code.codeword_length and not curves:
        sentences.append(
            "Q is the Gaussian tail, and V the channel's dispersion at that SINR, in the rate's unit squared."
        )
    if solution.model == "approx":
        sentences.append("Each P is taken to first order, which holds at low outage.")
    return [*sentences, "A silent stream is never in outage."]
