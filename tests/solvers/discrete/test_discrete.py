"""Rate tables, against exhaustive search."""

import math

import cvxpy as cp
import numpy as np
import pytest
import reference
from scipy import optimize

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._solvers.discrete.table_search import _TableSearch

VALUES = [0.4, 1.1, 1.9, 3.05]
OUTAGES = [1e-1, 1e-4, 1e-8, 1e-12]


def link_with_outage(tx, outage, total):
    """A link whose continuous ARA has about that outage."""
    make = lambda snr_db: vb.Link(tx, tx + 1, snr_db, gains_db=[2, -3, 1, 0][:tx], unit="bit")  # noqa: E731
    rates = np.arange(1, tx + 1) * 2 * total / tx / (tx + 1)
    return make(optimize.brentq(lambda db: math.log(reference.outage(make(db), 1, rates) / outage), -10, 90))


@pytest.fixture(scope="module", params=[(tx, outage) for tx in (2, 3, 4) for outage in OUTAGES], ids=str)
def case(request):
    tx, outage = request.param
    total = 1.55 * tx
    link = link_with_outage(tx, outage, total)
    rates = reference.rate_choices(link, VALUES if tx < 4 else VALUES[1:])
    return link, total, outage, rates, np.unique(rates)[1:], reference.best_powers(link, rates, tx)


def check(problem, values, expected):
    solution = problem.restrict_rates(values).solve(time_limit=None)
    assert solution.objective == pytest.approx(expected, rel=1e-8, abs=0)
    assert (solution.status, solution.gap <= 1e-6) == ("optimal", True)
    assert solution.rate.tolist() == [0.0 if index is None else values[index] for index in solution.mcs]
    return solution


def test_least_outage_equals_exhaustive_search(case):
    link, total, _, rates, values, powers = case
    enough = rates.sum(axis=1) >= total
    solution = check(vb.ara(link, total), values, reference.outage(link, 1, rates)[enough].min())
    assert solution.continuous_objective == pytest.approx(vb.ara(link, total).solve().outage, rel=1e-9, abs=0)
    check(vb.apra(link, total), values, reference.outage(link, powers, rates)[enough].min())


def test_the_duals_equal_exhaustive_search(case):
    link, total, bound, rates, values, powers = case
    totals = rates.sum(axis=1)
    check(vb.max_rate(link, bound), values, totals[reference.outage(link, 1, rates) <= bound].max())
    check(vb.max_rate(link, bound, joint=True), values, totals[reference.outage(link, powers, rates) <= bound].max())
    least = reference.least_powers(link, rates[totals >= total], bound).sum(axis=1).min()
    check(vb.min_power(link, total, bound, joint=True), values, least)


@pytest.mark.parametrize("outage", OUTAGES)
def test_user_constraints_equal_exhaustive_search(outage):
    link = link_with_outage(3, outage, 4.5)
    rates = reference.rate_choices(link, VALUES)
    rates = rates[(rates.sum(axis=1) >= 4.5) & (rates[:, 0] >= 0.3) & ((rates**2).sum(axis=1) <= 11)]
    problem = vb.apra(link, 4.5)
    problem.subject_to(floor=problem.rate[0] >= 0.3, cap=problem.power <= 1.3, even=cp.sum_squares(problem.rate) <= 11)
    check(problem, VALUES, reference.outage(link, reference.best_powers(link, rates, 3, cap=1.3), rates).min())


def test_a_fair_objective_and_a_stream_bound_equal_exhaustive_search():
    link = vb.Link(3, 4, 30, unit="bit")
    rates = reference.rate_choices(link, VALUES)
    allowed = (reference.outage(link, 1, rates) <= 1e-5) & (reference.shares(link, 1, rates)[:, 1] <= 1e-9)
    problem = vb.max_rate(link, 1e-5)
    problem.maximize(cp.sum(cp.log(problem.rate))).subject_to(urgent=problem.stream_outage[1] <= 1e-9)
    check(problem, VALUES, np.log(rates[allowed & rates.all(axis=1)]).sum(axis=1).max())


def test_a_whole_nr_table_equals_exhaustive_search():
    link = vb.Link(3, 3, 40, unit="bit")
    values = declaration_of(vb.ara(link, 1).restrict_rates("nr1")).rate_table.values
    rates = reference.rate_choices(link, values)
    outages = reference.outage(link, 1, rates)
    check(vb.ara(link, 9), values, outages[rates.sum(axis=1) >= 9].min())
    check(vb.max_rate(link, 1e-7), values, rates.sum(axis=1)[outages <= 1e-7].max())


@pytest.mark.parametrize(
    ("name", "index", "bits"),
    [("nr1", 0, 0.2344), ("nr1", 16, 2.5703), ("nr1", 17, 2.5664), ("NR table 2", 27, 7.4063), ("nr3", 28, 4.5234)],
)
@pytest.mark.parametrize("unit", ["bit", "nat"])
def test_nr_tables_have_the_standards_efficiencies_in_the_links_unit(name, index, bits, unit):
    per_bit = 1 if unit == "bit" else math.log(2)
    solution = vb.ara(vb.Link(1, 2, 30, unit=unit), (bits - 1e-4) * per_bit).restrict_rates(name).solve()
    assert solution.mcs == (index,)
    assert solution.rate[0] / per_bit == pytest.approx(bits, abs=6e-5)


def test_multipliers_are_those_at_the_fixed_rates_and_say_so():
    link = vb.Link(3, 3, 25, unit="bit")
    solution = vb.apra(link, 8).restrict_rates("nr2").solve()
    outages = [
        reference.outage(link, reference.best_powers(link, solution.rate[None], b), solution.rate)
        for b in (2.999, 3.001)
    ]
    assert solution.multipliers["total_power"] == pytest.approx((outages[0] - outages[1])[0] / 0.002, rel=1e-5)
    assert solution.multipliers["total_rate"] == 0
    assert "multiplier at fixed rates" in str(solution)


@pytest.mark.parametrize("declare", [vb.ara, vb.apra])
def test_a_total_beyond_the_table_names_the_largest(declare):
    with pytest.raises(vb.InfeasibleError, match=r"largest value that 'total_rate' can reach is 9\.15") as error:
        declare(vb.Link(3, 3, 20), 9.2).restrict_rates(VALUES).solve()
    assert (error.value.conflict, error.value.limit) == (("total_rate",), 9.15)


def test_a_total_that_the_table_meets_only_to_rounding_is_met():
    assert vb.ara(vb.Link(3, 3, 20), 2.1).restrict_rates([0.7]).solve().mcs == (0, 0, 0)


def test_with_no_time_a_feasible_choice_comes_back_with_an_honest_gap():
    problem = vb.apra(vb.Link(6, 6, 25, unit="bit"), 18).restrict_rates("nr2")
    hurried, proven = problem.solve(time_limit=0), problem.solve(time_limit=None)
    assert hurried.rate.sum() >= 18
    assert hurried.outage / (1 + hurried.gap) <= proven.outage <= hurried.outage * (1 + 1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [([], "between 1 and"), ([1, -1], r"values\[1\] must not be negative"), ("nr4", "nr1"), (3, "list of rates")],
)
def test_bad_tables_are_refused(values, message):
    with pytest.raises(vb.InputError, match=message):
        vb.ara(vb.Link(2, 2, 20), 2).restrict_rates(values)


def test_fixed_rates_cannot_be_restricted():
    with pytest.raises(vb.InputError, match="free rates"):
        vb.apa(vb.Link(2, 2, 20), 2).restrict_rates("nr1")


@pytest.mark.parametrize("declare", [vb.ara, vb.apra])
def test_the_integer_program_equals_exhaustive_search(declare, monkeypatch):
    monkeypatch.setattr("vblast_opt._solvers.discrete.cut_choice._MOST_STATES", 0)
    link = link_with_outage(3, 1e-6, 4.5)
    rates = reference.rate_choices(link, VALUES)
    rates = rates[(rates.sum(axis=1) >= 4.5) & ((rates**2).sum(axis=1) <= 9)]
    problem, powers = declare(link, 4.5), 1 if declare is vb.ara else reference.best_powers(link, rates, 3)
    check(
        problem.subject_to(even=cp.sum_squares(problem.rate) <= 9), VALUES, reference.outage(link, powers, rates).min()
    )


def test_the_integer_program_takes_a_sum_of_squares_exactly(monkeypatch):
    monkeypatch.setattr("vblast_opt._solvers.discrete.cut_choice._MOST_STATES", 0)
    picks, solve = [], _TableSearch._solve
    monkeypatch.setattr(_TableSearch, "_solve", lambda *arguments: picks.append(1) or solve(*arguments))
    problem = vb.ara(vb.Link(4, 4, 25, unit="bit"), 12).restrict_rates("nr2")
    solution = problem.subject_to(even=cp.sum_squares(problem.rate) <= 40).solve(time_limit=None)
    assert (solution.status, len(picks)) == ("optimal", 1)
