"""The other kinds of link: what their gains' distributions predict, against simulated matrices."""

import math
from collections.abc import Iterator

import numpy as np

from ..._link.link import Link
from ..._link.parts import parts_of
from ..._outage.evaluation import log_outage
from ..evidence import Finding, ordered, simulated
from ..graph import CHANNELS, Check, Claim
from ..routes import Routes

_OUTAGES = (1e-1, 1e-2, 1e-3)
_SAMPLES = 200_000


def _link_node(name: str, label: str, title: str) -> Claim:
    return Claim(name, "model", CHANNELS, label, title, ("max-rate",))


def _exact(*links: Link) -> Check:
    def outage_is_exact(routes: Routes) -> Iterator[Finding]:
        for link in links:
            for target in (1e-1, 1e-9):
                solution = routes.solve_on("max_rate", link, max_outage=target)
                simulation = routes.simulate(link, solution.power, solution.rate)
                yield simulated(f"{parts_of(link).description}, at {target:g}", solution.log_outage, simulation)

    return outage_is_exact


def _within_twofold(routes: Routes, fitted: Link, truth: Link) -> Iterator[Finding]:
    for target in _OUTAGES:
        solution = routes.solve_on("max_rate", fitted, max_outage=target)
        interval = routes.simulate(truth, solution.power, solution.rate, _SAMPLES, method="plain").interval
        yield ordered(f"{parts_of(truth).description}, within twofold of {target:g}", target / 2, *interval, 2 * target)


def _fitted(*links: Link) -> Check:
    def fit_is_within_twofold(routes: Routes) -> Iterator[Finding]:
        for link in links:
            yield from _within_twofold(routes, link, link)

    return fit_is_within_twofold


multiuser = _link_node("multiuser", "Path gains,\nany order", "Path gains and any decoding order keep the outage exact")
transmit = _link_node("tx-correlation", "Transmit\ncorrelation", "Transmit correlation only scales each stream's SNR")
receive = _link_node("rx-correlation", "Receive\ncorrelation", "Gamma fits predict receive correlation within twofold")
rician = _link_node("rician", "Rician\nfading", "Gamma fits predict Rician fading within twofold")
nakagami = _link_node("nakagami", "Nakagami\nstages", "A link given by its shapes has gamma-distributed gains")
measured = _link_node("measured", "Measured\nchannels", "Gamma fits to samples predict fresh ones within twofold")
equalizer = _link_node("equalizer", "ZF-DFE\nequaliser", "The equaliser's outage is an upper bound")

multiuser.rests_on("simulator")(
    _exact(Link(3, 4, 20, gains_db=[0, -8, 5]), Link(4, 4, 25, gap_db=2, gains_db=[3, -9, 0, -4], order=[2, 0, 3, 1]))
)
transmit.rests_on("simulator")(
    _exact(Link(4, 4, 25, tx_correlation=0.8), Link(3, 5, 15, tx_correlation=-0.6, order=[1, 2, 0]))
)
receive.rests_on("simulator")(_fitted(Link(4, 4, 20, rx_correlation=0.7), Link(2, 4, 15, rx_correlation=0.9)))
rician.rests_on("simulator")(_fitted(Link(4, 4, 20, rician_k=3), Link(2, 3, 15, rician_k=8)))
nakagami.rests_on("simulator")(_exact(Link.from_shapes([1.4, 2.5, 6], 15, gains_db=[4, 0, -3])))


@nakagami.rests_on("simulator")
def whole_shapes_are_rayleigh_matrices(routes: Routes) -> Iterator[Finding]:
    claimed = log_outage(Link.from_shapes([2, 3, 4], 20), 1, [1, 2, 3])
    yield simulated("shapes 2, 3, 4 against 3 × 4 matrices", claimed, routes.simulate(Link(3, 4, 20), 1, [1, 2, 3]))


@measured.rests_on("simulator")
def samples_predict_fresh_channels(routes: Routes) -> Iterator[Finding]:
    parts = np.random.default_rng(7).normal(scale=math.sqrt(0.5), size=(2, _SAMPLES, 3, 3))
    white = parts[0] + 1j * parts[1]
    colouring = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(3), range(3))))
    for samples, truth in ((white, Link(3, 3, 20)), (colouring @ white, Link(3, 3, 20, rx_correlation=0.7))):
        yield from _within_twofold(routes, Link.from_channels(samples, 20), truth)


@equalizer.rests_on("simulator")
def bound_lies_above_the_simulation(routes: Routes) -> Iterator[Finding]:
    for profile, block in (([0.6, 0.3, 0.1], 4), ([1, 1], 8)):
        link = Link.equalizer(profile, block, 20)
        for target in _OUTAGES[:2]:
            solution = routes.solve_on("max_rate", link, max_outage=target)
            interval = routes.simulate(link, solution.power, solution.rate, method="plain").interval
            # A bound that is over a hundredfold too high would be of no use.
            yield ordered(
                f"{parts_of(link).description}, bounded by {target:g}", target / 100, *interval, solution.outage
            )
