"""Which outage model a link has."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import InputError
from .._link.channels.channel import Channel
from .._link.curves import BlerCurves
from .._link.link import Link
from .._link.parts import LinkParts, parts_of
from .._link.units import NEPERS_PER_DB
from .bounds.ideal_code import BoundedCodedModel
from .coded import CodedModel
from .codes import AnyCode, IdealCode, MeasuredCode, ShortCode
from .gamma import GammaModel
from .model import OutageModel
from .sample_capacity import MmseSamples, Samples, ZeroForcingSamples
from .sampled import SampledModel
from .sinr import Estimation, MmseSinr, Sinr, ZeroForcingSinr

MODELS = ("exact", "approx")
_MADE: WeakKeyDictionary[LinkParts, dict[tuple[str, BlerCurves | None], OutageModel]] = WeakKeyDictionary()


def outage_model(link: Link, model: str = "exact", curves: BlerCurves | None = None) -> OutageModel:
    """`model_for`, made once for each link."""
    made = _MADE.setdefault(parts_of(link), {})
    if (model, curves) not in made:
        made[model, curves] = model_for(link, model, curves)
    return made[model, curves]


def model_for(link: Link, model: str, curves: BlerCurves | None) -> OutageModel:
    parts = parts_of(link)
    receiver, code, is_sampled = parts.receiver, _code(parts, curves), parts.accuracy == "sampled"
    if code.is_ideal and not (is_sampled or receiver.mmse or receiver.is_estimated):
        return GammaModel(parts.laws.shapes, parts.log_stage_snr, model == "exact", parts.accuracy)
    if model != "exact":
        raise InputError(
            'model="approx" holds only for zero-forcing with a perfect estimate and ideal codes, where the gains are'
            f' gamma-distributed, not for this link ({parts.description}{", BLER curves" * bool(curves)}): use "exact"'
        )
    estimation = Estimation(parts.log_snr.astype(float), receiver.csi_error, receiver.pilots)
    log_outside, log_gap = np.array(receiver.interferers_db) * NEPERS_PER_DB, float(parts.log_gap)
    if is_sampled:
        samples = _samples(parts.channel, parts.interference.tobytes(), len(log_outside) if receiver.mmse else None)
        return SampledModel(samples, estimation, log_outside, code, log_gap)
    if receiver.mmse:
        sinr: Sinr = MmseSinr(link.rx, parts.interference, log_outside)
    else:
        sinr = ZeroForcingSinr(parts.laws.shapes, parts.laws.log_scales.astype(float))
    return (BoundedCodedModel if code.is_ideal else CodedModel)(estimation, sinr, code, log_gap, parts.accuracy)


def _code(parts: LinkParts, curves: BlerCurves | None) -> AnyCode:
    if curves is None:
        return IdealCode() if parts.code.codeword_length is None else ShortCode(parts.code.codeword_length)
    for name, value in parts.code._asdict().items():
        if value:
            raise InputError(f"{name} cannot be combined with BLER curves, which already say what the codes need")
    return MeasuredCode(curves)


@lru_cache(maxsize=1)
def _samples(channel: Channel, interference: bytes, outside: int | None) -> Samples:
    """Kept for the next link of a sweep. `outside` is None for zero-forcing."""
    samples = channel.design_samples()
    present = np.frombuffer(interference, bool).reshape(samples.shape[-1], -1)
    if outside is None:
        return ZeroForcingSamples(samples, present)
    return MmseSamples(samples, present, channel.draw_interferers(np.random.default_rng(1), len(samples), outside))
