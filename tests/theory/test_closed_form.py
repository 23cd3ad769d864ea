import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vblast_opt as vb
from vblast_opt._link.parts import parts_of

quiet = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
LINK = vb.Link(2, 2, 30)
LOG_SNR = math.log(1000)


@pytest.mark.filterwarnings("error")
def test_the_two_by_two_examples():
    second = (4 * math.expm1(1) / 1000) ** (1 / 3)
    apa = vb.apa(LINK, 2).closed_form()
    assert apa.power == pytest.approx([2 - second, second])
    assert apa.predicted_outage == pytest.approx(math.expm1(1) / 2000)
    shift = (LOG_SNR - 4) / 3
    for declare in (vb.ara, vb.apra):
        both = declare(LINK, 8).closed_form()
        assert [*both.power, *both.rate] == pytest.approx([1, 1, 4 - shift, 4 + shift])
        assert both.in_regime
        assert not both.notes
    one = vb.apra(LINK, 3).closed_form()
    assert [*one.power, *one.rate, *one.active] == [0, 2, 0, 3, False, True]


def test_the_outage_is_the_real_one_under_the_problems_model():
    exact, approx = (vb.ara(vb.Link(3, 4, 20), 9, model).closed_form() for model in ("exact", "approx"))
    x = np.expm1(exact.rate) / 100
    assert exact.stream_outage == pytest.approx(stats.gamma.cdf(x, [2, 3, 4]))
    assert exact.outage == exact.objective == pytest.approx(1 - stats.gamma.sf(x, [2, 3, 4]).prod())
    assert approx.outage == pytest.approx((x ** np.array([2, 3, 4]) / [2, 6, 24]).sum())


def test_bits_gap_and_equal_gains():
    nats = vb.apra(vb.Link(4, 5, 33), 14).closed_form()
    bits = vb.apra(vb.Link(4, 5, 30, gap_db=2, gains_db=5, unit="bit"), 14 / math.log(2)).closed_form()
    assert bits.rate * math.log(2) == pytest.approx(nats.rate)
    assert bits.outage == pytest.approx(nats.outage)
    assert bits.multipliers["total_rate"] == pytest.approx(nats.multipliers["total_rate"] * math.log(2))


@quiet
def test_the_rules_switch_where_the_paper_says():
    def streams_on(declare, gain, rule):
        return declare(LINK, gain * LOG_SNR).closed_form(rule=rule).active.sum()

    for declare, rule, ratio in ((vb.ara, 25, 1), (vb.ara, 26, 3), (vb.apra, 26, 12)):
        threshold = 1 / 2 + 3 * math.log(ratio) / (4 * LOG_SNR)
        assert [streams_on(declare, threshold + step, rule) for step in (-1e-6, 1e-6)] == [1, 2]


@pytest.mark.parametrize(
    ("declare", "arguments"),
    [
        (vb.apa, {"total_rate": 6}),
        (vb.ara, {"total_rate": 90}),
        (vb.apra, {"total_rate": 90}),
        (vb.min_power, {"total_rate": 6, "max_outage": 1e-14}),
        (vb.min_power, {"total_rate": 90, "max_outage": 1e-9, "joint": True}),
        (vb.max_rate, {"max_outage": 1e-9}),
        (vb.max_rate, {"max_outage": 1e-9, "joint": True}),
    ],
)
def test_objective_and_multipliers_meet_the_solver_at_high_snr(declare, arguments):
    problem = declare(vb.Link(3, 3, 130, unit="bit"), **arguments)
    closed, best = problem.closed_form(), problem.solve()
    assert closed.objective == pytest.approx(best.objective, rel=1e-3, abs=0)
    assert set(closed.multipliers) == {name for name in best.multipliers if ">=" not in name}
    for name, value in closed.multipliers.items():
        assert value == pytest.approx(best.multipliers[name], rel=0.02, abs=0)


@quiet
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    size=st.sampled_from([(1, 1), (2, 2), (3, 7), (8, 8), (64, 128)]),
    snr_db=st.floats(-30, 120),
    rate=st.sampled_from([0, 1e-9, 0.3, 2, 9, 60]),
    exponent=st.floats(-200, -0.01),
    joint=st.booleans(),
    rule=st.sampled_from([24, 25, 26]),
    model=st.sampled_from(["exact", "approx"]),
    unit=st.sampled_from(["nat", "bit"]),
)
def test_no_answer_breaks_a_budget(size, snr_db, rate, exponent, joint, rule, model, unit):
    link, total, bound = vb.Link(*size, snr_db, unit=unit), rate * size[0], 10**exponent
    for problem, most_power, least_rate, most_outage in (
        ((vb.apra if joint else vb.ara)(link, total, model), link.tx, total, math.inf),
        (vb.min_power(link, total, bound, joint, model), math.inf, total if joint else 0, bound),
        (vb.max_rate(link, bound, joint, model), link.tx, 0, bound),
    ):
        closed = problem.closed_form(rule=rule)
        assert np.isfinite([closed.power, closed.rate]).all()
        assert min(closed.power.min(), closed.rate.min()) >= 0
        assert closed.power.sum() <= most_power
        assert closed.rate.sum() >= least_rate
        assert closed.outage <= most_outage
        assert not closed.broken


@quiet
@pytest.mark.parametrize("rule", [24, 25, 26])
def test_below_0_db_the_first_rate_is_not_the_lowest(rule):
    closed = vb.ara(vb.Link(8, 8, -30), 1).closed_form(rule=rule)
    assert closed.rate.min() >= 0
    assert closed.rate.sum() == pytest.approx(1)


@quiet
def test_a_large_link_does_not_overflow():
    for declare, snr_db, total in ((vb.apa, 200, 1e-30), (vb.ara, 40, 320), (vb.apra, 40, 320)):
        link = vb.Link(64, 128, snr_db)
        closed = declare(link, total).closed_form()
        assert closed.power.sum() == pytest.approx(64)
        assert closed.log_outage == vb.log_outage(link, closed.power, closed.rate) < -700


def test_a_negative_power_is_refused_with_the_reason():
    with pytest.raises(vb.InputError, match=r"equation 9 has no answer .* -0\.115"):
        vb.apa(vb.Link(4, 4, 20), 16).closed_form()


@pytest.mark.parametrize(("declare", "total", "theorem"), [(vb.apa, 14.4, 1), (vb.ara, 1, 2), (vb.apra, 0.5, 3)])
def test_outside_the_regime_is_flagged(declare, total, theorem):
    with pytest.warns(vb.VBlastWarning, match="outside its regime"):
        closed = declare(LINK, total).closed_form()
    assert not closed.in_regime
    assert f"Theorem {theorem} needs" in closed.notes[0]
    assert "outside its regime" in str(closed)


def test_worse_than_uniform_is_flagged_even_in_the_regime():
    with pytest.warns(vb.VBlastWarning, match="worse than a uniform"):
        closed = vb.apa(LINK, 13).closed_form()
    assert closed.in_regime
    assert closed.outage > vb.outage(LINK, 1, 6.5)


def test_added_constraints_are_flagged_and_variables_keep_their_values():
    problem, floor = vb.apra(LINK, 8), cp.Variable()
    problem.subject_to(loose=problem.power <= 1.5, floor=problem.rate >= floor, least=floor >= 1)
    assert "ignores 'loose', 'floor' and 'least'" in problem.closed_form().notes[0]
    assert floor.value is None
    problem.subject_to(**{"<cap>": problem.rate <= 4.5, "rare": problem.stream_outage[0] <= 1e-30})
    with pytest.warns(vb.VBlastWarning, match="breaks '<cap>', 'rare' and the rate table"):
        closed = problem.restrict_rates([1, 4]).closed_form()
    assert closed.broken == ("<cap>", "rare", "the rate table")
    assert "<cap>" not in closed._repr_html_()
    assert problem.power.value is None


def test_parameters_are_read_when_called():
    total = cp.Parameter(nonneg=True)
    problem = vb.ara(LINK, total)
    with pytest.raises(vb.InputError, match="total_rate is a parameter with no value"):
        problem.closed_form()
    for total.value in (6, 9):
        assert problem.closed_form().rate.sum() == pytest.approx(total.value)


@pytest.mark.parametrize(
    "link",
    [
        vb.Link(2, 2, 30, gains_db=[0, -3]),
        vb.Link(2, 2, 30, tx_correlation=0.5),
        vb.Link(2, 2, 30, rician_k=3),
        vb.Link(2, 2, 30, order=[1, 0]),
        vb.Link.from_shapes([1, 2.5], 30),
        vb.Link.equalizer([1, 1], 2, 30),
    ],
    ids=lambda link: parts_of(link).description,
)
def test_other_links_are_refused(link):
    with pytest.raises(vb.InputError, match="do not apply to this link"):
        vb.apa(link, 2).closed_form()


def test_other_problems_and_rules_are_refused():
    changed = vb.apa(LINK, 2)
    for problem in (vb.Problem(LINK), changed.minimize(cp.max(changed.stream_outage))):
        with pytest.raises(vb.InputError, match="no closed form"):
            problem.closed_form()
    for rule in (23, "24", [24], 24.5):
        with pytest.raises(vb.InputError, match="rule must be"):
            vb.ara(LINK, 6).closed_form(rule=rule)
