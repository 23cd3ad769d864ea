"""The receivers' and the codes' outages against mpmath, from near 1 to far below 1e-100."""

import mpmath as mp
import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._link.curves import BlerCurves
from vblast_opt._outage.choice import outage_model


def stream_outage(link, power, stream, sinr):
    """By listing the distribution of the interferers' count, with no tilt and no transform."""
    snr = [10 ** ((mp.mpf(link.snr_db) + gain) / 10) for gain in link.gains_db or [0] * link.tx]
    error = [1 / (1 + link.pilots * value) if link.pilots else mp.mpf(link.csi_error) for value in snr]
    noise = 1 + mp.fsum(a * g * e for a, g, e in zip(power, snr, error, strict=True))
    arriving = [a * g * (1 - e) / noise for a, g, e in zip(power, snr, error, strict=True)]
    others = arriving[stream + 1 :] + ([] if link.cancel else arriving[:stream])
    x, count = sinr / arriving[stream], [mp.mpf(1)]
    for level in others + [10 ** (mp.mpf(db) / 10) / noise for db in link.interferers_db or ()]:
        miss, hit = (1 / (1 + x * level), x * level / (1 + x * level)) if link.receiver == "mmse" else (0, 1)
        count = [a * miss + b * hit for a, b in zip([*count, 0], [0, *count], strict=True)]
    return mp.fsum(p * (mp.gammainc(link.rx - k, 0, x, True) if k < link.rx else 1) for k, p in enumerate(count) if p)


def random_link(rng, tx, rx):
    options = {"gains_db": rng.uniform(-10, 5, tx), "gap_db": rng.uniform(0, 3), "cancel": bool(rng.random() < 0.7)}
    if rx < tx or rng.random() < 0.8:
        options |= {"receiver": "mmse", "interferers_db": rng.uniform(-5, 20, rng.integers(3)).tolist() or None}
    options |= [{}, {}, {"csi_error": 10 ** rng.uniform(-9, -1)}, {"pilots": 3}][rng.integers(4)]
    return vb.Link(tx, rx, rng.uniform(-5, 90), **options)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (2, 1), (5, 2), (4, 4), (3, 16), (16, 12), (64, 64), (4, 500)])
@mp.workdps(60)
def test_every_receiver(tx, rx):
    rng, seen = np.random.default_rng([tx, rx]), []
    for level in [-120, -30, -8, -3, -1, -0.5, 0, 0.3, 0.6, 1, 1.5, 2]:
        link, power = random_link(rng, tx, rx), 10 ** rng.uniform(-2, 2, tx)
        rate = 10.0**level * rng.uniform(0.5, 1, tx)
        found = outage_model(link).log_hazards(power, rate)
        for stream in {0, tx // 2, tx - 1}:
            outage = stream_outage(link, power, stream, 10 ** (mp.mpf(link.gap_db) / 10) * mp.expm1(rate[stream]))
            seen.append(outage)
            if outage < 1 - mp.mpf(10) ** -40:
                assert found[stream] == pytest.approx(float(mp.log(-mp.log1p(-outage))), abs=1e-11, rel=1e-14)
    assert min(seen) < 1e-100
    assert max(seen) > 0.99


def test_the_textbook_case():
    """The case of figure 5.18 in Björnson and Demir's textbook."""
    assert vb.outage(vb.Link(4, 4, 13.98, receiver="mmse", unit="bit"), 1, 1) == pytest.approx(0.0054, abs=5e-5)


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"rx": 2, "snr_db": 30, "codeword_length": 16}, 0.3),
        ({"rx": 2, "snr_db": 0, "codeword_length": 20}, 0.002),
        ({"rx": 3, "snr_db": 10, "codeword_length": 100_000, "receiver": "mmse"}, 2.0),
        ({"rx": 1, "snr_db": 20, "codeword_length": 64, "receiver": "mmse", "pilots": 2}, 3.0),
        ({"rx": 48, "snr_db": 25, "codeword_length": 32, "gap_db": 2}, 1.0),
        ({"rx": 48, "snr_db": -20, "codeword_length": 32}, 0.2),
    ],
)
@mp.workdps(20)
def test_short_codewords(options, rate):
    """The error averaged over the fading, by parts, as an integral over the capacity."""
    link = vb.Link(tx=2, **options)
    length, gap = link.codeword_length, 10 ** (mp.mpf(link.gap_db) / 10)
    found = float(-np.expm1(-np.exp(outage_model(link).log_hazards(np.ones(2), np.full(2, rate))[0])))

    def weighted(capacity):
        dispersion = -mp.expm1(-2 * capacity)
        slope = mp.sqrt(length / dispersion) * (1 - (capacity - rate) * (1 - dispersion) / dispersion)
        density = mp.npdf(mp.sqrt(length / dispersion) * (capacity - rate)) * slope
        return density * stream_outage(link, [1, 1], 0, gap * mp.expm1(capacity)) / found

    edges = rate + np.arange(-9, 25, 2) / np.sqrt(length)
    edges = np.union1d(edges[edges > 0], rate * 4.0 ** np.arange(-5, 4) if edges[0] < 0 else [])
    assert float(mp.quad(weighted, edges.tolist(), method="gauss-legendre", maxdegree=4)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("snr_db", "last"), [(-5, 0.0), (10, 1e-4), (60, 0.0)])
def test_bler_curves(snr_db, last):
    """The curve itself, integrated against the density of a Gamma(4) gain."""
    points, bler = [0, 0.5, 2, 9], [0.8, 0.5, 0.01, last]
    model = outage_model(vb.Link(1, 4, snr_db), curves=BlerCurves.from_arrays([1.0] * 4, points, bler))
    found = -np.expm1(-np.exp(model.log_hazards(np.ones(1), np.ones(1))[0]))

    def weighted(db):
        gain = 10 ** ((db - snr_db) / 10)
        return np.interp(float(db), points, bler, left=1) * gain**4 * mp.exp(-gain) / 6 * mp.log(10) / 10 / found

    edges = [-60, -20, -5, *points, 20, 30, snr_db + 31][: 9 + (snr_db > 0)]
    assert float(mp.quad(weighted, edges, method="gauss-legendre")) == pytest.approx(1, abs=1e-9)
    with pytest.raises(vb.InputError, match="no BLER curve"):
        model.log_hazards(np.ones(1), np.full(1, 1.1))


def test_what_cannot_be_combined_is_refused():
    curves = BlerCurves.from_arrays([1, 1], [0, 3], [1, 0])
    with pytest.raises(vb.InputError, match=r"approx.*MMSE"):
        vb.outage(vb.Link(2, 2, 10, receiver="mmse"), 1, 1, model="approx")
    for name in ("gap_db", "codeword_length"):
        with pytest.raises(vb.InputError, match=f"{name} cannot be combined with BLER"):
            outage_model(vb.Link(2, 2, 10, **{name: 50}), curves=curves)
