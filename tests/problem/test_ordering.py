"""Decoding orders, and the search for the best one."""

import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from channel_samples import draw, gains_by_qr
from scipy import linalg

import vblast_opt as vb
from vblast_opt._problem import ordering

GAINS, CAPS, FLOORS = np.array([0, -8, -3]), np.array([0.5, 2, 1]), np.array([1.5, 0.3, 0.8])
CORRELATION = linalg.toeplitz([1, 0.7, 0.2])


def uplink(link, users=(0, 1, 2)):
    """`users` says which user each of the link's streams is."""
    users, problem = list(users), vb.Problem(link)
    return problem.minimize(problem.outage).subject_to(
        caps=problem.power <= CAPS[users],
        floors=problem.rate >= FLOORS[users],
        cell=cp.sum(problem.rate) >= 4,
        alarm=problem.stream_outage[users.index(2)] <= 1e-3,
    )


def test_an_order_gives_each_user_the_law_of_its_place():
    link = vb.Link(3, 4, 0, tx_correlation=CORRELATION, order=[1, 2, 0])
    means = gains_by_qr(draw(0, 50_000, 3, 4, tx_correlation=CORRELATION), link.order).mean(axis=0)
    assert link.shapes.tolist() == [4, 2, 3]
    assert link.shapes * 10 ** (link.stream_snr_db / 10) == pytest.approx(means, rel=0.015)


def test_the_best_order_is_that_of_links_permuted_by_hand_in_the_users_own_numbers():
    by_hand = {}
    for users in map(list, itertools.permutations(range(3))):
        link = vb.Link(3, 3, 22, gains_db=GAINS[users], tx_correlation=CORRELATION[np.ix_(users, users)])
        try:
            by_hand[tuple(users)] = uplink(link, users).solve()
        except vb.InfeasibleError:
            continue
    assert 1 < len(by_hand) < 6
    order = min(by_hand, key=lambda users: by_hand[users].outage)
    expected, places = by_hand[order], np.argsort(order)

    problem = uplink(vb.Link(3, 3, 22, gains_db=GAINS, tx_correlation=CORRELATION))
    found = vb.best_order(problem)
    assert (found.link.order, found.status, problem.link.order) == (order, "optimal", None)
    assert found.outage == pytest.approx(expected.outage, rel=1e-8)
    assert found.rate == pytest.approx(expected.rate[places], rel=1e-6)
    assert problem.rate.value == pytest.approx(found.rate)
    for name in ("caps", "floors"):
        assert found.multipliers[name] == pytest.approx(expected.multipliers[name][places], rel=1e-5, abs=1e-12)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_measured_channels_are_fitted_afresh_in_each_order():
    h = draw(0, 5000, 3, 3, rician_k=1, tx_correlation=0.6) * [0.4, 1, 0.7]
    rates = {
        users: vb.max_rate(vb.Link.from_channels(h[:, :, users], 20), 0.05).solve().objective
        for users in itertools.permutations(range(3))
    }
    found = vb.best_order(vb.max_rate(vb.Link.from_channels(h, 20), 0.05))
    assert (found.link.order or (0, 1, 2)) == max(rates, key=rates.get)
    assert found.objective == pytest.approx(max(rates.values()), rel=1e-5)
    assert found.counted_outage == pytest.approx(0.05, rel=0.2)


def test_the_least_worst_outage_evens_out_the_users():
    problem = vb.Problem(vb.Link(3, 3, 20, gains_db=GAINS), rate=1)
    problem.minimize(cp.max(problem.stream_outage)).subject_to(total=cp.sum(problem.power) <= 3)
    found = vb.best_order(problem)
    assert found.link.order == (0, 2, 1)  # the weakest user gets the most diversity
    assert found.stream_outage == pytest.approx(found.objective, rel=1e-6)


def test_six_users_are_searched_exactly_and_more_by_a_labelled_heuristic():
    six = vb.best_order(vb.apa(vb.Link(6, 6, 25, gains_db=[-9, 0, -9, 0, -4, -9]), 6))
    assert (six.link.order, six.status) == ((1, 3, 4, 0, 2, 5), "optimal")
    assert "best of all 720" in six.notes[0]

    gains = [-9, 0, -12, 3, -4, -1, -6]
    seven = vb.best_order(vb.apa(vb.Link(7, 7, 25, gains_db=gains), 7))
    assert seven.link.order == tuple(np.argsort(gains)[::-1])
    assert (seven.status, seven.gap) == ("locally_optimal", np.inf)
    assert "heuristic" in seven.notes[0]


def test_the_heuristic_climbs_away_from_its_starts():
    problem = vb.Problem(vb.Link(4, 4, 20, gains_db=[0, -1, -2, -3]), rate=[1, 3, 0.2, 2])
    problem.minimize(problem.outage).subject_to(total=cp.sum(problem.power) <= 4)
    assert vb.best_order(problem, exact_up_to=1).link.order == vb.best_order(problem).link.order == (2, 0, 3, 1)


def test_orders_are_told_apart_where_the_outage_underflows():
    link = vb.Link(2, 200, 30, gains_db=[-6, 0])
    found = vb.best_order(vb.apa(link, 2))
    assert found.outage == 0
    swapped = vb.apa(dataclasses.replace(link, order=[1, 0]), 2).solve()
    assert found.log_outage == pytest.approx(swapped.log_outage)
    assert found.log_outage < vb.apa(link, 2).solve().log_outage


def test_an_order_that_could_not_be_solved_voids_the_proof(monkeypatch):
    solve = ordering.find_result

    def failing(declaration, *arguments):
        if declaration.link.order == (2, 1, 0):
            raise vb.SolverError("no step")
        return solve(declaration, *arguments)

    monkeypatch.setattr(ordering, "find_result", failing)
    found = vb.best_order(vb.apa(vb.Link(3, 3, 20, gains_db=GAINS), 3))
    assert (found.status, found.gap) == ("locally_optimal", np.inf)
    assert "1 of the orders could not be solved" in found.notes[1]


def test_with_no_feasible_order_the_limit_is_that_of_the_nearest():
    def capped(order=None):
        problem = vb.min_power(vb.Link(3, 3, 20, gains_db=[-8, 0, 4], order=order), 3, 1e-6)
        return problem.subject_to(amplifier=problem.power <= 1)

    least = min(vb.outage(capped(order).link, 1, 1) for order in itertools.permutations(range(3)))
    with pytest.raises(vb.InfeasibleError, match="no decoding order meets") as caught:
        vb.best_order(capped())
    assert caught.value.limit == pytest.approx(least, rel=1e-9)


def test_an_infeasibility_that_is_not_proven_in_every_order_says_so():
    with pytest.raises(vb.InfeasibleError, match="not proven that none does"):
        vb.best_order(vb.min_power(vb.Link(2, 2, 20, csi_error=0.01, codeword_length=100), 4, 1e-4))


def test_no_feasible_order_is_an_error_that_names_the_conflict():
    problem = vb.min_power(vb.Link(2, 2, 10, gains_db=[0, -3]), 4, 1e-6)
    with pytest.raises(vb.InfeasibleError, match="no decoding order meets") as caught:
        vb.best_order(problem.subject_to(cap=problem.power <= 1))
    assert set(caught.value.conflict) == {"max_outage", "cap"}


@pytest.mark.parametrize("link", [vb.Link.equalizer([1, 1], 3, 10), vb.Link.from_shapes([1, 2], 10)], ids=repr)
def test_links_without_an_order_are_refused(link):
    with pytest.raises(vb.InputError, match="no decoding order to choose"):
        vb.best_order(vb.apa(link, 2))
