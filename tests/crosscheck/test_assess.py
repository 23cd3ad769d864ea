import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import vblast_opt as vb

LINK = vb.Link(2, 2, 20)


def outage_of(power, rate, snr_db):
    return 1 - stats.gamma.sf(np.expm1(rate) / np.array(power) / 10 ** (snr_db / 10), [1, 2]).prod()


def test_snr_gain_solves_equation_15():
    solution = vb.apa(LINK, 2).solve()
    gain = 10 ** (vb.snr_gain(solution) / 10)
    assert outage_of([gain, gain], 1, 20) == pytest.approx(solution.outage, rel=1e-10)
    assert vb.snr_gain(vb.apa, LINK, total_rate=2) == vb.snr_gain(vb.apa(LINK, 2)) == vb.snr_gain(solution)
    assert vb.snr_gain(vb.apa(LINK, 2).closed_form()) < vb.snr_gain(solution)


def test_snr_gain_of_ones_own_strategy():
    assert vb.snr_gain(lambda link: (3, 1), LINK) == pytest.approx(0, abs=1e-9)
    far = vb.Link(2, 2, 200)
    assert vb.snr_gain(lambda link: ([0.5, 1.5], 1), far) == pytest.approx(10 * math.log10(0.5))


OTHER_LINKS = {
    "mmse": lambda: vb.Link(2, 2, 20, receiver="mmse"),
    "estimated": lambda: vb.Link(2, 3, 20, csi_error=0.01),
    "pilots": lambda: vb.Link(2, 2, 20, pilots=4),
    "short": lambda: vb.Link(2, 2, 20, codeword_length=100),
    "samples": lambda: vb.Link.from_channels(
        np.random.default_rng(0).standard_normal((3000, 4, 2, 4)).view(complex), 8, wideband=True
    ),
    "budget": lambda: vb.Link.from_budget(2, 2, power_dbm=23, path_loss_db=120, bandwidth_hz=1e6),
}


@pytest.mark.parametrize("name", OTHER_LINKS)
def test_gain_loss_and_slope_on_other_links(name):
    link = OTHER_LINKS[name]()
    solution = vb.apa(link, 2).solve()
    even, gain_db = solution.power.mean(), vb.snr_gain(solution)
    assert gain_db > 0.1
    assert not vb.simulate(link, even * 10 ** (gain_db / 10), 1, 50_000, 1).contradicts(solution.log_outage)
    assessment = vb.assess(vb.apa, link, power=sp.Integer(1), snr_db=link.snr_db, total_rate=2)
    assert assessment.loss_db == pytest.approx([gain_db], abs=1e-4)
    assert 0 < vb.diversity_slope(vb.apa, link, total_rate=2) < 2 * link.rx


def test_a_fitted_link_is_fitted_where_each_allocation_fails():
    link = vb.Link(2, 4, 35, rician_k=8)
    solution = vb.apa(link, 2).solve()
    boost = 10 ** (vb.snr_gain(solution) / 10)
    assert solution.outage < 1e-9
    assert vb.simulate(link, boost, 1, 20_000, 1).outage == pytest.approx(solution.outage, rel=0.15)
    assessment = vb.assess(vb.apa, link, power=1, snr_db=35, total_rate=2)
    assert assessment.outage == pytest.approx(vb.simulate(link, 1, 1, 20_000, 1).outage, rel=0.15)


def test_no_refit_falls_between_the_two_sides_of_a_slope():
    def link(snr_db):
        return vb.Link(1, 2, snr_db, rician_k=8)

    def exact(snr_db):
        return stats.ncx2.logcdf(18 * math.expm1(1) / 10 ** (snr_db / 10), 4, 32)

    for snr_db in np.arange(3, 12, 0.5):
        slope = vb.diversity_slope(lambda link: (1, 1), link(snr_db), step_db=0.25)
        assert slope == pytest.approx((exact(snr_db - 0.25) - exact(snr_db + 0.25)) * 20 / math.log(10), rel=0.06)


def test_figures_that_samples_cannot_vouch_for_come_with_a_warning():
    link = vb.Link.ofdm(2, 2, 30, profile_db=[0, -3], subcarriers=4)
    for measure in (vb.snr_gain, vb.diversity_slope):
        with pytest.warns(vb.VBlastWarning, match="vouch for an outage"):
            measure(lambda link: ([1.2, 0.8], 1), link)
    with pytest.warns(vb.VBlastWarning, match="sampling noise"):
        vb.diversity_slope(lambda link: vb.simulate(link, 1, 1, 2000, seed=round(100 * link.snr_db)), LINK)


def test_a_closed_form_is_simulated_and_a_path_is_sent_to_load_solution():
    closed = vb.apa(LINK, 2).closed_form()
    assert not vb.simulate(closed, trials=20_000, seed=1).contradicts(math.log(outage_of(closed.power, 1, 20)))
    with pytest.raises(vb.InputError, match="load_solution"):
        vb.simulate("design.json")


def test_no_power_makes_up_for_a_floor():
    assert vb.snr_gain(vb.apa(vb.Link(3, 2, 20, receiver="mmse"), 2)) == math.inf
    assert vb.snr_gain(vb.apa(vb.Link(2, 2, 40, csi_error=0.01), 2)) == math.inf


def test_a_simulated_uniform_allocation_gains_nothing_where_the_model_overstates_the_outage():
    link = vb.Link(3, 3, 20, cancel=False)
    simulation = vb.simulate(link, 1, 1, 50_000, 1)
    assert vb.outage(link, 1, 1) > 1.3 * simulation.outage
    assert vb.snr_gain(simulation) == pytest.approx(0, abs=0.05)


def test_diversity_slope_against_a_derivative():
    x = math.expm1(1) / 10
    one = vb.diversity_slope(lambda link: (1, 1), vb.Link(1, 1, 10))
    assert one == pytest.approx(x / math.expm1(x), rel=1e-5)
    assert vb.diversity_slope(vb.apra, vb.Link(2, 3, 90), total_rate=2) == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vb.snr_gain(vb.apa, total_rate=2), "link must be a Link"),
        (lambda: vb.snr_gain("apa"), "strategy must be"),
        (lambda: vb.snr_gain(vb.apa(LINK, 2), LINK), "go with a strategy that is a function"),
        (lambda: vb.snr_gain(vb.apa(LINK, 0)), "no SNR gain"),
        (lambda: vb.snr_gain(lambda link: (1, 1), vb.Link(2, 2, -40)), "no SNR gain"),
        (lambda: vb.diversity_slope(vb.apa(LINK, 2), LINK), "must be a function"),
        (lambda: vb.diversity_slope(vb.apa, LINK, total_rate=2, step_db=0), "step_db"),
        (lambda: vb.assess(vb.apa, LINK, rate=1, power=1, total_rate=2), "rate is fixed"),
        (lambda: vb.assess(vb.apra, LINK, power=1, total_rate=2), "rate is free"),
        (lambda: vb.assess(vb.apa, LINK, power=[1, 1, 1], total_rate=2), "one number or 2"),
        (lambda: vb.assess(vb.apa, LINK, power="1/k", total_rate=2), "SymPy expression"),
        (lambda: vb.assess(vb.apa, LINK, power=sp.Symbol("q"), total_rate=2), "symbol 'q'"),
        (lambda: vb.assess(vb.apa, LINK, snr_db=[], total_rate=2), "snr_db must hold"),
        (lambda: vb.assess(vb.apa, LINK, snr_db=range(10**12), total_rate=2), "snr_db must hold"),
        (lambda: vb.assess(vb.apa, LINK, total_rte=2), "total_rte"),
        (lambda: vb.assess(vb.apa(LINK, 2), LINK), "declare must be a function"),
        (lambda: vb.assess(lambda link: 1, LINK), "must return a Problem"),
        (lambda: vb.assess(vb.apa, replace(LINK, gains_db=[0, 3]), total_rate=2), "do not apply"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(vb.InputError, match=message):
        call()


def test_loss_against_a_scalar_search():
    result = vb.assess(vb.apa, LINK, power=[1.5, 0.5], snr_db=[30, 5, 15, 60, 20], tolerance_db=0.2, total_rate=2)
    for snr_db, loss, outage, best in zip(
        result.snr_db, result.loss_db, result.outage, result.optimum_outage, strict=True
    ):
        search = optimize.minimize_scalar(
            lambda a, snr=snr_db: math.log(outage_of([2 - a, a], 1, snr)), bounds=(1e-3, 1), method="bounded"
        )
        assert best == pytest.approx(math.exp(search.fun), rel=1e-6)
        assert outage == pytest.approx(outage_of([1.5, 0.5], 1, snr_db))
        assert outage_of([1.5, 0.5], 1, snr_db + loss) == pytest.approx(best)
    assert result.snr_db[result.loss_db <= 0.2].tolist() == [15, 20]
    assert result.safe_snr_db == ((15, 20),)


def test_sympy_a_function_and_the_paper_agree():
    link, snrs = vb.Link(2, 2, 20, unit="bit", gap_db=3), [25, 40]
    i, rate, snr = sp.symbols("i R gamma_0")

    def by_hand(link):
        shift = (math.log2(10 ** ((link.snr_db - 3) / 10)) - 6) / 3
        return [6 - shift, 6 + shift]

    results = [
        vb.assess(vb.ara, link, rate=formula, snr_db=snrs, total_rate=12)
        for formula in (None, by_hand, rate + (2 * i - 3) * (sp.log(snr) - rate) / 3, vb.formula(30))
    ]
    for result in results:
        assert result.feasible.all()
        assert result.outage == pytest.approx(results[0].outage, rel=1e-10)


def test_an_infeasible_formula_is_named_and_has_no_loss():
    def capped(link):
        problem = vb.apa(link, 2)
        return problem.subject_to(amplifier=problem.power <= 1.7)

    result = vb.assess(capped, LINK, power=vb.formula(9), snr_db=[-10, 20, 40])
    assert result.broken == (("power >= 0",), (), ("amplifier",))
    assert np.isnan(result.loss_db).tolist() == [True, False, True]
    assert result.safe_snr_db == ((20, 20),)
    assert "amplifier" in str(result)
    assert vb.assess(capped, LINK, snr_db=-10).broken == (("no answer",),)
    assert vb.assess(capped, LINK, power=1.1, snr_db=20).broken == (("total_power",),)


def test_the_loss_of_a_dual_is_the_ratio_of_the_powers():
    result = vb.assess(vb.min_power, LINK, power=[30, 10], snr_db=20, total_rate=2, max_outage=1e-3)
    assert result.loss_db == pytest.approx(10 * np.log10(40 / result.optimum_objective), abs=1e-4)


def test_a_variant_with_its_own_variable_and_an_infeasible_range():
    def fairest(link):
        problem, least = vb.Problem(link, power=1), cp.Variable()
        constraints = {"floor": problem.rate >= least, "useful": least >= 0.1, "reliable": problem.outage <= 0.01}
        return problem.maximize(least).subject_to(**constraints)

    result = vb.assess(fairest, LINK, rate=[0.5, 0.6], snr_db=[0, 20])
    assert result.objective[1] == pytest.approx(0.5, rel=1e-6)
    assert outage_of([1, 1], 0.5, 20 - result.loss_db[1]) == pytest.approx(0.01, rel=1e-4)
    assert result.notes == ("The problem itself is infeasible at 0 dB.",)
