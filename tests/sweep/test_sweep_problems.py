"""Sweeping a `Problem`: its parameters, its link's fields, and the batched engine for variants against `solve`."""

import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import xarray as xr

import vblast_opt as vb
from vblast_opt._outage.choice import outage_model
from vblast_opt._sweep import anchors, program, variant_route

LINK = vb.Link(tx=3, rx=3, snr_db=20)
BUDGET = vb.Link.from_budget(2, 3, power_dbm=23, path_loss_db=110, bandwidth_hz=20e6, noise_figure_db=7)
COMPARED = ("objective", "exact_outage", "power", "rate", "power_sensitivity", "rate_sensitivity")


def capped(link=LINK, total_rate=4, **attributes):
    problem = vb.apa(link, total_rate)
    return problem.subject_to(amplifier=problem.power <= cp.Parameter(name="cap", value=1.5, **attributes))


def assert_same(point, solution):
    for name in COMPARED:
        expected = np.asarray(getattr(solution, name))
        np.testing.assert_allclose(point[name], expected, rtol=1e-6, atol=1e-7 * np.abs(expected).max(), err_msg=name)
    for name in ("multipliers", "effects"):
        expected = np.concatenate([np.ravel(value) for value in getattr(solution, name).values()])
        np.testing.assert_allclose(point[name], expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max(), err_msg=name)


STANDARD = {
    "apa": lambda link: vb.apa(link, 4),
    "ara": lambda link: vb.ara(link, 4),
    "apra": lambda link: vb.apra(link, 4),
    "uniform": lambda link: vb.uniform(link, 4),
    "min_power": lambda link: vb.min_power(link, 3, 1e-2),
    "max_rate": lambda link: vb.max_rate(link, 1e-3),
    "joint_rate": lambda link: vb.max_rate(link, 1e-3, joint=True),
    "throughput": lambda link: vb.max_throughput(link, max_outage=0.03),
    "joint_throughput": lambda link: vb.max_throughput(link, joint=True),
}
TERMS = {
    "cap": lambda p, t: p.power <= 1.3 * t,
    "floor": lambda p, t: p.power >= 0.6 * t,
    "in_db": lambda p, t: p.power[0] <= cp.exp(t) / 2,
    "ratio": lambda p, t: p.power[0] <= t * p.power[-1],
    "held": lambda p, t: p.power[1] == 0.7 * t,
    "heat": lambda p, t: cp.sum_squares(p.power) <= 3.6 * t,
    "spread": lambda p, t: cp.norm(p.power - 1) <= t / 2,
    "ceiling": lambda p, t: p.rate <= 1.9 * t,
    "control": lambda p, t: p.rate[0] >= 0.3 * t,
    "mean": lambda p, t: cp.geo_mean(p.rate) >= 0.3 * t,
    "own": lambda p, t: p.stream_outage[-1] <= 1e-4 * t,
}
OBJECTIVES = {
    "worst": lambda p, t: p.minimize(cp.max(p.stream_outage)),
    "fair": lambda p, t: p.maximize(cp.sum(cp.log(p.rate))),
    "weighted": lambda p, t: p.maximize(cp.sum(p.rate) + 3 * t * p.rate[0]),
    "priced": lambda p, t: p.maximize(cp.log(cp.sum(p.rate)) + p.log_success - 0.05 * t * cp.sum(p.power)),
}
VARIANTS = [
    *("apa cap floor", "apa ratio in_db", "apa spread held", "apa worst heat", "ara ceiling", "ara control own"),
    *("apra cap", "apra cap control", "uniform ceiling", "min_power heat", "max_rate fair", "max_rate weighted"),
    *("max_rate mean", "joint_rate floor", "throughput own", "joint_throughput priced"),
]


def variant(words, link, value=1.0):
    name, *terms = words.split()
    problem, t = STANDARD[name](link), cp.Parameter(name="t", nonneg=True, value=value)
    for term in terms:
        OBJECTIVES[term](problem, t) if term in OBJECTIVES else problem.subject_to(**{term: TERMS[term](problem, t)})
    return problem


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
@pytest.mark.parametrize(("seed", "words"), list(enumerate(VARIANTS)))
def test_batched_answers_are_those_of_solve_on_both_sides_of_every_change(seed, words):
    """A change is one of the binding set, of the streams that send, or of feasibility."""
    rng = np.random.default_rng(seed)
    link = vb.Link(3, 3, 0, gains_db=rng.normal(0, 2, 3), unit=["nat", "bit"][seed % 2])
    problem = variant(words, link)
    axes = {"snr_db": rng.permutation(np.linspace(8, 32, 9))}
    axes |= {"t": np.linspace(0.41, 1.93, 8)} if problem.parameters else {}
    result = vb.sweep(problem, prove=True, time_limit=None, **axes).sortby("snr_db").stack(point=list(axes))
    assert result.status.isin(["optimal", "infeasible"]).all()
    assert (result.engine.where(result.status == "optimal", "batched") == "batched").mean() > 0.9

    kinds = np.vstack([result.multipliers.values != 0, result.active.values, result.outage.isnull().values])
    changes = rng.permutation(np.flatnonzero(np.diff(kinds).any(axis=0)))[:2]
    for place in {*changes, *(changes + 1), rng.integers(result.sizes["point"])}:
        point = result.isel(point=place)
        alone = variant(words, replace(link, snr_db=point.snr_db.item()), point.t.item() if "t" in axes else 1.0)
        if point.status == "infeasible":
            with pytest.raises(vb.InfeasibleError):
                alone.solve(time_limit=None)
        else:
            assert_same(point, alone.solve(time_limit=None))


@pytest.mark.parametrize(
    ("words", "receiver"),
    [
        ("apa", {"receiver": "mmse"}),
        ("apra cap", {"receiver": "mmse"}),
        ("apa held", {"receiver": "mmse", "pilots": 8}),
        ("max_rate", {"codeword_length": 200}),
    ],
)
def test_other_receivers_are_batched_through_their_models(words, receiver):
    link = vb.Link(2, 3, 0, **receiver)
    result = vb.sweep(variant(words, link), snr_db=np.linspace(8, 25, 40), gap_db=[0, 2], engine="batched")
    assert (result.status == "locally_optimal").all()
    for place in (5, 22):
        point = result.isel(snr_db=place, gap_db=1)
        assert_same(point, variant(words, replace(link, snr_db=point.snr_db.item(), gap_db=2)).solve(gap=None))


def test_the_default_bound_proves_most_joint_points_and_prove_the_rest():
    problem = variant("apra cap control", vb.Link(4, 4, 20))
    axes = {"snr_db": np.linspace(10, 40, 10), "total_rate": np.linspace(2, 12, 20)}
    quick, proven = (vb.sweep(problem, prove=prove, **axes) for prove in (False, True))
    assert 0.5 < (quick.status == "optimal").mean() < 1
    assert (proven.status == "optimal").all()
    assert (proven.engine == "batched").mean() > 0.99  # which takes pinned solves that silence no stream
    np.testing.assert_allclose(quick.outage, proven.outage, rtol=1e-9)


def test_the_default_bound_is_taken_at_points_that_are_solved_one_by_one():
    axes = {"snr_db": [10, 20, 30], "total_rate": [2, 8]}
    alone, batched = (vb.sweep(vb.apra(LINK, 4), engine=engine, **axes) for engine in ("cvxpy", "batched"))
    xr.testing.assert_equal(alone.status, batched.status)
    assert (alone.status == "optimal").any()


@pytest.mark.filterwarnings("ignore:Some outages exceed 1")
def test_a_batched_point_says_as_solve_does_where_the_approximation_is_off():
    axes = {"snr_db": np.arange(5, 45, 5)}
    result = vb.sweep(vb.apa(LINK, 4, model="approx"), engine="batched", **axes)
    solutions = [vb.apa(replace(LINK, snr_db=snr_db), 4, model="approx").solve() for snr_db in axes["snr_db"]]
    expected = ["more than 10 % off" in " ".join(solution.notes) for solution in solutions]
    assert ["more than 10 % off" in note for note in result.notes.values] == expected
    assert 0 < sum(expected) < len(expected)


def test_a_swept_parameter_has_the_unit_of_what_it_bounds():
    problem = vb.apa(BUDGET, 40)
    problem.subject_to(amplifier=problem.power <= cp.Parameter(name="cap"))
    for engine in ("batched", "cvxpy"):
        assert vb.sweep(problem, cap=[0.11, 0.2], engine=engine).cap.units == "W"


def test_a_sweep_leaves_the_problem_as_it_was():
    problem = capped()
    before = problem.solve()
    result = vb.sweep(problem, cap=np.linspace(1.1, 2, 10), snr_db=[5, 30])
    assert (problem.parameters["cap"].value, problem.link.snr_db) == (1.5, 20)
    np.testing.assert_array_equal(problem.power.value, before.power)
    np.testing.assert_allclose(result.power.max("stream").sel(snr_db=30), result.cap)


def test_a_problem_and_its_function_give_one_result():
    axes = {"tx": [2, 3], "snr_db": [10, 20], "multiplexing_gain": [0.5, 1], "total_power": [1, 5], "model": "approx"}
    result = vb.sweep(vb.apa(LINK, 4), **axes)
    xr.testing.assert_equal(result, vb.sweep(vb.apa, LINK, **axes))
    np.testing.assert_allclose(result.power.sum("stream") / result.total_power, 1)
    np.testing.assert_allclose(
        result.rate.sum("stream") / np.log1p(10 ** (result.snr_db / 10)) / result.multiplexing_gain, 1
    )


def test_a_budget_link_is_swept_in_its_own_units():
    problem = vb.max_throughput(BUDGET, joint=True)
    plain = vb.sweep(problem, path_loss_db=[105, 115], noise_figure_db=[3, 7], power_dbm=[20, 23])
    problem.subject_to(amplifier=problem.power <= vb.dbm(20.2), bler=problem.stream_outage <= 0.02)
    limited = vb.sweep(problem, path_loss_db=np.linspace(100, 120, 25), engine="batched")
    assert (plain.power.units, plain.throughput.units, plain.objective.long_name) == ("W", "Mbit/s", "throughput")
    np.testing.assert_allclose(plain.throughput, plain.objective, rtol=1e-12)
    link = vb.Link.from_budget(2, 3, power_dbm=20, path_loss_db=115, bandwidth_hz=20e6, noise_figure_db=3)
    assert_same(plain.sel(path_loss_db=115, noise_figure_db=3, power_dbm=20), vb.max_throughput(link, True).solve())
    assert_same(limited.sel(path_loss_db=110), problem.solve())


def test_receiver_keywords_are_axes():
    result = vb.sweep(vb.apa(LINK, 4), receiver=["zf", "mmse"], csi_error=[0, 0.01])
    link = replace(LINK, receiver="mmse", csi_error=0.01)
    assert result.outage[1, 1].item() == pytest.approx(vb.apa(link, 4).solve(gap=None).outage, rel=1e-8)
    assert (result.outage.diff("receiver") < 0).all()
    assert result.attrs["outages"].startswith("exact for each stream")


def test_bounds_keep_their_digits_over_many_orders():
    problem, bound = vb.Problem(LINK, rate=1.0), cp.Parameter(name="bound", value=0.1)
    problem.minimize(cp.sum(problem.power)).subject_to(
        reliable=problem.outage <= bound, cap=problem.power <= 1e3 / bound
    )
    result = vb.sweep(problem, bound=np.geomspace(1e-30, 0.1, 60), engine="batched")
    np.testing.assert_allclose(result.outage, result.bound, rtol=1e-9)


def test_values_that_change_the_structure_go_to_solve():
    problem = vb.apa(LINK, 4)
    problem.subject_to(own=problem.stream_outage[2] <= cp.Parameter(name="bound"))
    with pytest.warns(vb.VBlastWarning, match="1 of 12 points.*bound = -1"):
        result = vb.sweep(problem, bound=[-1, *np.geomspace(1e-4, 1e-2, 9), 1, math.inf])
    assert result.engine.values.tolist() == ["cvxpy", *["batched"] * 9, "cvxpy", "cvxpy"]
    np.testing.assert_allclose(result.outage[-2:], vb.apa(LINK, 4).solve().outage, rtol=1e-9)


@pytest.mark.parametrize("kind", ["product", "perspective", "semidefinite"])
def test_what_cannot_be_batched_is_solved_or_named(kind):
    problem, t, s, y = vb.apa(LINK, 4), cp.Parameter(name="t", pos=True), cp.Variable(nonneg=True), cp.Variable(3)
    constraint = {
        "product": lambda: t * (t * y) <= t**3,
        "perspective": lambda: cp.perspective(cp.max(y) / t, s) <= 1,
        "semidefinite": lambda: cp.lambda_max(cp.diag(y)) <= t,
    }[kind]()
    problem.subject_to(c=constraint, e=y == problem.power, f=s == 1)
    caps = np.linspace(1.7, 2, 8)
    np.testing.assert_allclose(vb.sweep(problem, t=caps).power.max("stream"), caps, rtol=1e-6)
    with pytest.raises(vb.InputError, match="batched engine cannot take this problem"):
        vb.sweep(problem, t=caps, engine="batched")


def test_repeated_constraints_earn_nothing_alone():
    problem = capped()
    problem.subject_to(twin=problem.power[0] <= problem.parameters["cap"])
    result = vb.sweep(problem, cap=np.linspace(1, 1.8, 9))
    assert result.engine.values.tolist() == ["cvxpy", *["batched"] * 8]  # at 1, the caps add up to the budget
    assert (result.multipliers.sel(constraint=["twin", "amplifier[0]"]) == 0).all()


def test_an_infeasible_stretch_costs_few_solves(monkeypatch):
    problem, solves, solve = capped(), [], anchors.optimize
    monkeypatch.setattr(anchors, "optimize", lambda *arguments: solves.append(1) or solve(*arguments))
    problem.subject_to(floor=problem.power >= 0.8)
    result = vb.sweep(problem, cap=np.linspace(0.1, 2, 300), snr_db=np.linspace(10, 30, 20), engine="batched")
    assert ((result.status == "infeasible") == (result.cap < 0.8)).all()
    assert "amplifier" in result.notes[100, 7].item()
    assert len(solves) < 30


def test_a_corrupted_program_is_caught_at_its_own_points(monkeypatch):
    numbers = program.Program._numbers

    def loosened(self):
        found = numbers(self)
        found.limits[self.translation.compiled.rows["amplifier"], 4] *= 1.01
        return found

    monkeypatch.setattr(program.Program, "_numbers", loosened)
    result = vb.sweep(capped(), cap=np.linspace(1.1, 1.9, 9))
    assert np.flatnonzero(result.engine == "cvxpy").tolist() == [4]
    np.testing.assert_allclose(result.power.max("stream"), result.cap, rtol=1e-9)


def test_a_constraint_whose_sides_cancel_passes_the_audit(monkeypatch):
    monkeypatch.setattr(variant_route, "_AT_ONCE", 7)
    problem = vb.apa(LINK, 4)
    problem.subject_to(tie=0.3 * problem.power[0] - 0.7 * problem.power[1] <= 0)
    result = vb.sweep(problem, snr_db=np.linspace(20, 40, 30), engine="batched")
    np.testing.assert_allclose(result.power.sel(stream=0) / result.power.sel(stream=1), 7 / 3, rtol=1e-9)


def test_own_variables_and_cones_have_their_values():
    problem, t = vb.apa(LINK, 4), cp.Variable(name="radius")
    problem.subject_to(ball=cp.SOC(t, problem.power - 1), size=t <= cp.Parameter(name="most", value=0.5))
    result = vb.sweep(problem, most=np.linspace(0.1, 0.5, 9), engine="batched")
    np.testing.assert_allclose(result["variables"].sel(variable="radius"), result.most, rtol=1e-9)
    assert_same(result.sel(most=0.5), problem.solve())


def test_a_vector_parameter_takes_one_vector_or_an_axis_of_them():
    problem = vb.apa(LINK, 4)
    problem.subject_to(amplifier=problem.power <= cp.Parameter(3, name="caps"))
    assert vb.sweep(problem, caps=[1.2, 2, 2]).power[0] == pytest.approx(1.2)
    np.testing.assert_allclose(vb.sweep(problem, caps=[[1.2, 2, 2], 1.4]).power[:, 0], [1.2, 1.4])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"cab": [1, 2]}, "Did you mean 'cap'"),
        ({"cap": [1, -2]}, "parameter 'cap' cannot take that value"),
        ({"cap": ["a"]}, "parameter 'cap' cannot take that value"),
        ({"tx": [2, 3]}, "tx cannot change"),
        ({"max_outage": [0.1, 0.2]}, "no key 'max_outage'"),
        ({"total_rate": [1, -1]}, "total_rate must not be negative"),
        ({"path_loss_db": [90, 100]}, "power_dbm"),
        ({"snr_db": [1, 2], "switch_points": True}, "has none"),
    ],
)
def test_bad_keywords_are_named(values, message):
    with pytest.raises(vb.InputError, match=message):
        vb.sweep(capped(nonneg=True), **values)


@pytest.mark.parametrize("declare", [vb.ara, vb.apra])
def test_rate_tables_are_batched(declare):
    def on_table(link):
        return declare(link, 4).restrict_rates([0.5, 1, 1.5, 2, 3])

    result = vb.sweep(on_table(LINK), snr_db=np.linspace(8, 40, 17), engine="batched")
    assert (result.status == "optimal").all()
    for snr_db in (8, 30):
        point, solution = result.sel(snr_db=snr_db), on_table(replace(LINK, snr_db=snr_db)).solve()
        assert_same(point, solution)
        np.testing.assert_array_equal(point.mcs, np.array(solution.mcs, float))
        assert point.continuous_objective.item() == pytest.approx(solution.continuous_objective, rel=1e-7)


@pytest.mark.parametrize("receiver", [{}, {"receiver": "mmse", "pilots": 8}, {"codeword_length": 200}])
def test_throughput_on_a_table_is_that_of_exhaustive_search(receiver):
    link, levels, snrs = replace(LINK, **receiver), [0, 0.3, 0.7, 1.5, 2, 3, 4.5], np.linspace(4, 30, 14)
    problem = vb.max_throughput(link).restrict_rates(levels[1:])
    problem.subject_to(bler=problem.stream_outage <= 0.1, backhaul=problem.rate[1] + problem.rate[2] <= 7)
    result = vb.sweep(problem, snr_db=snrs, engine="batched")
    assert (result.status == "optimal").all()
    rates = np.array(list(itertools.product(levels, repeat=3)))
    for snr_db, found in zip(snrs, result.objective.values, strict=True):
        hazards = np.exp(outage_model(replace(link, snr_db=snr_db), "exact").log_hazards(np.ones(rates.shape), rates))
        allowed = (hazards <= -math.log(0.9)).all(axis=1) & (rates[:, 1:].sum(axis=1) <= 7)
        assert found == pytest.approx((rates.sum(axis=1) * np.exp(-hazards.sum(axis=1)))[allowed].max(), rel=1e-9)


def test_an_outage_below_what_bler_curves_resolve_is_warned_of():
    curves = {"rate": [1, 1, 1], "snr_db": [2, 4, 6], "bler": [1, 0.05, 0]}
    problem = vb.max_throughput(vb.Link(1, 2, 0)).restrict_rates([1], bler=curves)
    with pytest.warns(vb.VBlastWarning, match="below what the BLER curves resolve: they fall from 0.05"):
        vb.sweep(problem, snr_db=[5, 30], engine="batched")
    with pytest.raises(vb.InputError, match="gap_db cannot be combined with BLER curves"):
        vb.sweep(problem, gap_db=range(8))


def test_switch_points_are_where_one_rayleigh_stream_first_meets_its_bound():
    rates, bound = np.array([0.5, 1, 2, 3]), 0.01
    problem = vb.max_rate(vb.Link(1, 1, 0), bound).restrict_rates(rates)
    result = vb.sweep(problem, gap_db=[0, 1], snr_db=np.arange(36, 10, -2), switch_points=True)
    needed = 10 * np.log10(np.expm1(rates) / -math.log1p(-bound))
    mcs = result.mcs.sel(stream=0)
    expected = np.append(needed, np.nan)[mcs.fillna(-1).astype(int)] + [[0], [1]]
    assert set(mcs.fillna(-1).values.flat) == {-1, 0, 1, 2, 3}
    np.testing.assert_allclose(result.switch_point, expected, atol=0.005)
    coarse = vb.sweep(problem, snr_db=[12, 36], switch_points=True)  # whose one interval holds every choice
    np.testing.assert_allclose(coarse.choice_from, needed, atol=0.005)
    assert coarse.choice_mcs.values.tolist() == [[0], [1], [2], [3]]


@pytest.mark.parametrize("floor", [None, 0.2])
def test_a_rician_link_is_refitted_at_each_point(floor):
    problem = vb.min_power(vb.Link(1, 2, 20, rician_k=5), 1, 1e-3)
    if floor:
        problem.subject_to(floor=problem.power >= floor * 1e-3)
    result = vb.sweep(problem, max_outage=np.geomspace(1e-12, 1e-2, 11), engine="batched")
    from scipy import stats

    # One stream's gain is a noncentral chi-square with 2·rx degrees of freedom.
    true = stats.ncx2.cdf(2 * 6 * math.expm1(1) / (100 * result.power.sel(stream=0)), 4, 2 * 2 * 5)
    np.testing.assert_allclose(true, result.max_outage, rtol=0.1)


def test_a_function_that_ignores_its_link_is_warned_of():
    with pytest.warns(vb.VBlastWarning, match="rx is swept, but every problem's link has rx = 3") as caught:
        vb.sweep(lambda link: vb.apa(replace(LINK, snr_db=link.snr_db), 4), LINK, rx=[3, 4], snr_db=range(10, 26))
    assert len(caught) == 1


def test_an_outage_near_one_is_warned_of_only_if_every_point_has_it():
    vb.sweep(capped(), snr_db=[-20, 20])
    with pytest.warns(vb.VBlastWarning, match="at every point.*nat/s/Hz"):
        vb.sweep(vb.apa, LINK, total_rate=100, snr_db=[10, 20])
