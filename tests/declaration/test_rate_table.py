"""Rate tables and the BLER curves that go with them."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._declaration.nr_tables import modulation_and_code_rate
from vblast_opt._results.loosening import loosenings

LINK = vb.Link(2, 3, 14, unit="bit")
RATES = [1.0, 2.0, 3.0, 4.0]
BLER = [1.0, 0.3, 0.01, 0.0]
CURVES = {0: [0, 1, 2, 3], 1: [5, 6, 7, 9], 3: [12, 13, 14, 15]}  # the SNRs in dB at which an MCS has those


def source(key="mcs", levels=tuple(CURVES)):
    return {key: np.repeat(levels, 4), "snr_db": np.ravel(list(CURVES.values())), "bler": BLER * len(CURVES)}


def table(problem):
    return declaration_of(problem).rate_table


def block_error(order, mcs):
    if mcs is None:
        return 0.0
    gains = 10 ** ((np.array(CURVES[mcs]) - LINK.snr_db) / 10)

    def failing(gain):
        return np.interp(np.log(gain), np.log(gains), BLER) * stats.gamma.pdf(gain, order)

    return stats.gamma.cdf(gains[0], order) + integrate.quad(failing, gains[0], gains[-1], points=gains[1:-1])[0]


def test_the_choice_on_curves_is_that_of_exhaustive_search():
    def throughput(choice):
        rate = sum(RATES[mcs] for mcs in choice if mcs is not None)
        return rate * (1 - block_error(2, choice[0])) * (1 - block_error(3, choice[1]))

    best = max(itertools.product([None, *CURVES], repeat=2), key=throughput)
    solution = vb.max_throughput(LINK).restrict_rates(RATES, bler=source()).solve(time_limit=None)
    assert (solution.status, solution.mcs) == ("optimal", best)
    assert solution.objective == pytest.approx(throughput(best), rel=1e-7)


def test_only_levels_with_a_curve_are_allowed():
    assert vb.ara(LINK, 7).restrict_rates(RATES, bler=source()).solve().rate.tolist() == [4, 4]


def test_an_outage_below_what_the_curves_resolve_is_trouble():
    with pytest.warns(vb.VBlastWarning, match="below what the BLER curves resolve"):
        solution = vb.ara(LINK, 1).restrict_rates(RATES, bler=source()).solve()
    assert solution.outage == pytest.approx(block_error(3, 0), rel=1e-7)
    assert any(note.is_trouble for note in solution.notes)


def test_curves_by_rounded_rates_are_those_by_index():
    by_index = vb.ara(LINK, 1).restrict_rates("nr1", bler=source(levels=(0, 16, 17)))
    by_rate = vb.ara(LINK, 1).restrict_rates("nr1", bler=source("rate", (0.2344, 2.5703, 2.5664)))
    assert table(by_rate) == table(by_index)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (RATES[:3], {"bler": source()}, "MCS 3, but the table ends at 2"),
        (RATES, {"bler": source("rate", (1, 2, 3.5))}, "the rate 3.5, but the nearest"),
        (RATES, {"bler": tuple(source(levels=(1, 2, 3)).values())}, "indices or rates"),
        ([1, 1, 2, 3], {"bler": source()}, "two curves for one rate"),
        (RATES, {"block_size": 100}, "give bler too"),
    ],
)
def test_curves_that_do_not_fit_the_table(values, options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.ara(LINK, 1).restrict_rates(values, **options)


def test_modulation_and_code_rate_are_the_standards():
    assert modulation_and_code_rate("nr1", 10) == ("16QAM", 340)
    assert modulation_and_code_rate("nr2", 20) == ("256QAM", 682.5)
    assert modulation_and_code_rate("nr3", 0) == ("QPSK", 30)


def test_an_nr_table_wants_a_stated_unit():
    with pytest.warns(vb.VBlastWarning, match="states no unit"):
        vb.ara(vb.Link(2, 2, 20), 2).restrict_rates("nr1")
    with warnings.catch_warnings(action="error"):
        vb.ara(vb.Link(2, 2, 20, unit="nat"), 2).restrict_rates("nr1")


def test_a_limit_with_no_constant_is_loosened_by_a_step_of_the_links_own_size():
    link = vb.Link.from_budget(2, 2, power_dbm=-27, path_loss_db=50, bandwidth_hz=20e6)  # 1 µW a stream

    def solve(allowance):
        problem = vb.apra(link, 100).restrict_rates("nr1")
        return problem.subject_to(balance=problem.power[1] <= problem.power[0] + allowance).solve()

    found = loosenings(solve(0))["balance"]
    assert found.step == "Loosening it by 1e-07 W"
    assert found.result.outage == pytest.approx(solve(1e-7).outage, rel=1e-9)
    assert found.gain > 0


def test_loosening_on_a_table_is_what_solving_again_gives():
    def solve(total_power=2.0, max_outage=0.02, cap=3.0):
        problem = vb.max_rate(LINK, max_outage, joint=True, total_power=total_power)
        return problem.subject_to(cap=problem.rate <= cap).restrict_rates(np.arange(1, 50) / 10).solve(time_limit=None)

    solution = solve()
    found = loosenings(solution, time_limit=None)
    for name, value, step in (
        ("total_power", 2 * 10**0.1, "1 dB more power"),
        ("max_outage", 0.04, "Doubling the bound"),
        ("cap", 3.1, "Raising the ceiling by 0.1 bit/s/Hz"),
    ):
        gain = solve(**{name: value}).objective / solution.objective - 1
        assert (found[name].step, found[name].gain) == (step, pytest.approx(gain, abs=1e-9))
    assert found["max_outage"].gain > 0 == solution.multipliers["max_outage"]
