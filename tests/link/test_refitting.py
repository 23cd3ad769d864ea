"""A fit, or a number of draws, that follows the answer. One Rician stream's gain is noncentral chi-squared."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

import vblast_opt as vb
from vblast_opt._link.link_data import link_from_data, link_to_data
from vblast_opt._link.parts import parts_of
from vblast_opt._link.refitting import as_first_released, first_link, follows_answer, next_link

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")


def true_gain(rx, k):
    return stats.ncx2(2 * rx, 2 * rx * k, scale=1 / (2 * k + 2))


@pytest.mark.parametrize(("rx", "k"), [(1, 3), (1, 10), (1, 30), (2, 100), (4, 10), (16, 5), (1, 1e4)])
def test_the_outage_of_any_allocation_is_within_a_tenth(rx, k):
    for outage in 10 ** -np.random.default_rng(rx).uniform(0.4, 14, 12):
        rate = math.log1p(true_gain(rx, k).ppf(outage))
        assert vb.outage(vb.Link(1, rx, 0, rician_k=k), 1, rate) == pytest.approx(outage, rel=0.1, abs=0)


def test_a_solution_delivers_its_outage_and_its_link_reproduces_it():
    solution = vb.max_rate(vb.Link(1, 4, 20, rician_k=10), 1e-12).solve()
    assert true_gain(4, 10).cdf(np.expm1(solution.rate[0]) / 100) == pytest.approx(1e-12, rel=0.02, abs=0)
    saved = link_from_data(json.loads(json.dumps(link_to_data(solution.link))))
    assert vb.outage(saved, solution.power, solution.rate) == pytest.approx(solution.outage, rel=1e-12, abs=0)
    assert vb.outage(saved, 1, 5.5) == pytest.approx(true_gain(4, 10).cdf(np.expm1(5.5) / 100), rel=0.02)


def test_each_stream_is_fitted_at_its_own_outage():
    problem = vb.Problem(vb.Link(2, 4, 20, rician_k=10), power=1)
    problem.maximize(problem.rate[0] + problem.rate[1])
    problem.subject_to(system=problem.outage <= 1e-2, urgent=problem.stream_outage[1] <= 1e-12)
    solution = problem.solve()
    assert true_gain(4, 10).cdf(np.expm1(solution.rate[1]) / 100) == pytest.approx(1e-12, rel=0.02, abs=0)
    assert vb.simulate(solution, trials=100_000, seed=1, n_jobs=1).outage == pytest.approx(1e-2, rel=0.1)


@pytest.mark.parametrize("engine", ["auto", "cvxpy"])
def test_every_point_of_a_sweep_is_refitted(engine):
    snr_db = np.arange(0, 25, 4)
    swept = vb.sweep(vb.ara, vb.Link(1, 4, 0, rician_k=10), snr_db=snr_db, total_rate=1.3, engine=engine)
    expected = true_gain(4, 10).cdf(np.expm1(1.3) / 10 ** (snr_db / 10))
    assert swept.outage.values == pytest.approx(expected, rel=0.05, abs=0)


def test_short_codewords_on_a_steady_channel_carry_the_published_rate():
    # Yang, Durisi, Koch and Polyanskiy (2014), with their term log2(n)/2n added.
    options = {"tx": 1, "rx": 2, "snr_db": -1.55, "rician_k": 100, "unit": "bit"}
    rate = vb.max_rate(vb.Link(**options, codeword_length=100), 1e-3).solve().objective
    assert rate + math.log2(100) / 200 == pytest.approx(0.8198, abs=1e-3)

    def error(gain):
        snr = gain * 10**-0.155
        return stats.norm.sf(10 * (math.log1p(snr) - rate * math.log(2)) / math.sqrt(1 - (1 + snr) ** -2))

    mean = integrate.quad(lambda gain: error(gain) * true_gain(2, 100).pdf(gain), 0.5, 4, epsabs=1e-8)[0]
    assert mean == pytest.approx(1e-3, rel=0.05)


def test_an_outage_too_rare_to_fit_is_approached_and_said_to_be_extrapolated():
    link = first_link(vb.Link(2, 128, 0, rician_k=10), {None: 1e-60})
    assert 1e-60 < parts_of(link).channel.fit_outages[0] < 1e-3
    assert next_link(link, [1e-60, 1e-60]) is None
    assert "cannot be fitted at so rare" in parts_of(link).beyond_reach(1e-60)


def test_the_first_releases_fit_can_be_had_again():
    link = as_first_released(vb.Link(2, 4, 20, rician_k=5))
    assert link.shapes == pytest.approx([2.9998572, 10.0755367], rel=1e-6)  # as release 0.1.0 gives them


def test_the_draws_grow_with_the_target_unless_they_are_set():
    link = vb.Link(2, 2, 10, rician_k=1, receiver="mmse")
    for outage in (1e-1, 1e-2, 1e-3):
        assert 200 <= parts_of(first_link(link, {0: outage, None: 0.5})).channel.sample_count * outage <= 2000
    assert parts_of(next_link(link, [4e-3, 1e-3])).channel.sample_count * 5e-3 >= 200
    assert next_link(link, [0.05, 0.05]) is None
    assert not follows_answer(vb.Link(2, 2, 10, rician_k=1, receiver="mmse", draws=500))
