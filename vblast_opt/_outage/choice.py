"""Which outage model a link has."""

from .._link.link import Link
from .gamma import GammaModel

MODELS = ("exact", "approx")


def outage_model(link: Link, model: str = "exact") -> GammaModel:
    return GammaModel(link.shapes, link._log_snr, model == "exact", link._accuracy)
