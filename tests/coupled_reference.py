"""The outage of MMSE and estimated links by a recursion, and optima by SLSQP. It shares no code with the solvers."""

import numpy as np
from scipy import optimize, special


def stream_outages(link, power, nats):
    """`link` is the keywords of a `Link`. Streams are the last axis."""
    tx, rx = link["tx"], link["rx"]
    snr = 10 ** ((link["snr_db"] + np.array(link.get("gains_db", [0] * tx))) / 10)
    missed = 1 / (1 + link["pilots"] * snr) if "pilots" in link else link.get("csi_error", 0)
    noise = 1 + (power * snr * missed).sum(axis=-1, keepdims=True)
    signal = power * snr * (1 - missed) / noise
    x = np.expm1(np.minimum(nats, 50)) / np.maximum(signal, 1e-100)
    present = np.triu(np.ones((tx, tx)), 1) if link.get("cancel", True) else 1 - np.eye(tx)
    if link.get("receiver") != "mmse":
        return special.gammainc(rx - present.sum(axis=1), x)
    others = [signal[..., [j]] * present[:, j] for j in range(tx)]
    others += [10 ** (db / 10) / noise for db in link.get("interferers_db", [])]
    tails = np.array([np.ones(x.shape), *(special.gammainc(count, x) for count in range(1, rx + 1))])
    for other in others:
        tails[1:] = (tails[1:] + x * other * tails[:-1]) / (1 + x * other)
    return tails[-1]


def outage(link, power, nats):
    return -np.expm1(np.log1p(-np.minimum(stream_outages(link, power, nats), 1 - 1e-16)).sum(axis=-1))


def least(cost, rooms, power, nats, free_power, free_rate):
    """The least `cost(power, nats)` with every one of `rooms` at least 0.

    On each set of sending streams, SLSQP descends from the best of some random points around that allocation.
    """
    tx, best, rng = len(power), np.inf, np.random.default_rng(0)
    free = np.repeat([free_power, free_rate], tx)
    for pattern in range(1 if free_rate else 2**tx - 1, 2**tx):
        on = (pattern >> np.arange(tx)) % 2
        centre = np.concatenate([power * (on if free_power else 1), nats * on])

        def values(logs, centre=centre):
            points = np.tile(centre, (len(logs), 1))
            points[:, free] *= np.exp(logs)
            return np.vstack([function(points[:, :tx], points[:, tx:]).T for function in (cost, *rooms)])

        drawn = rng.normal(size=(1000, free.sum())) * rng.uniform(0, 2, (1000, 1))
        sampled = values(drawn)
        best = min(best, _descend(values, drawn[(sampled[0] - 200 * sampled[1:].clip(None, 0).sum(axis=0)).argmin()]))
    return best


def _descend(values, start):
    def slopes(logs):
        found = values(logs + np.vstack([0 * logs, 1e-7 * np.eye(len(logs))]))
        return np.ascontiguousarray(found[:, 1:] - found[:, :1]) / 1e-7

    found = optimize.minimize(
        lambda logs: values(logs[None])[0, 0],
        start,
        jac=lambda logs: slopes(logs)[0],
        method="SLSQP",
        bounds=[(centre - 15, centre + 2) for centre in start],
        constraints={"type": "ineq", "fun": lambda y: values(y[None])[1:, 0], "jac": lambda y: slopes(y)[1:]},
        options={"ftol": 1e-10, "maxiter": 60},
    )
    cost, *rooms = values(found.x[None])[:, 0]
    return cost if min(rooms, default=0) > -1e-8 else np.inf
