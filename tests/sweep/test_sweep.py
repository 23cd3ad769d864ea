"""`sweep` as a user calls it."""

import functools
import itertools
import json
import math
import warnings
from dataclasses import replace

import cvxpy as cp
import joblib
import numpy as np
import pytest
import xarray as xr

import vblast_opt as vb
from vblast_opt._solvers.batched.standard import engine

LINK = vb.Link(tx=3, rx=3, snr_db=20)
STANDARD = [
    (vb.apa, {"total_rate": 4}),
    (vb.ara, {"total_rate": 4}),
    (vb.apra, {"total_rate": 4}),
    *((vb.min_power, {"total_rate": 4, "max_outage": 1e-3, "joint": joint}) for joint in (False, True)),
    *((vb.max_rate, {"max_outage": 1e-3, "joint": joint}) for joint in (False, True)),
]
SAMPLES = np.random.default_rng(0).normal(size=(4000, 3, 2, 2)) @ [1, 1j]
LINKS = {
    "plain": lambda: vb.Link(3, 3, 0, unit="bit", gap_db=2),
    "multiuser": lambda: vb.Link(3, 4, 0, gains_db=[4, -3, 0], order=[2, 0, 1], tx_correlation=0.5),
    "equalizer": lambda: vb.Link.equalizer([0.6, 0.3, 0.1], 3, 0),
    "nakagami": lambda: vb.Link.from_shapes([2.5, 1, 1.2], 0, gains_db=[0, 3, 1]),
    "measured": lambda: vb.Link.from_channels(SAMPLES, 0),
}


def capped(link, cap=1.5, total_rate=4):
    problem = vb.apa(link, total_rate)
    return problem.subject_to(amplifier=problem.power <= cap)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize(("declare", "arguments"), STANDARD)
def test_the_two_engines_agree_on_everything(kind, declare, arguments):
    values = {"snr_db": [12, 30], "model": ["exact", "approx"] if kind == "plain" else "exact", **arguments}
    batched = vb.sweep(declare, LINKS[kind](), engine="batched", **values)
    one_by_one = vb.sweep(declare, LINKS[kind](), engine="cvxpy", prove=True, **values)
    assert (batched.engine == "batched").all()
    assert (one_by_one.engine == "cvxpy").all()
    assert (one_by_one.status == "optimal").all()
    assert list(batched.data_vars) == list(one_by_one.data_vars)
    for name in set(batched.data_vars) - {"engine", "status", "gap", "residuals", "notes"}:
        ours, theirs = batched[name].values * 1.0, one_by_one[name].values * 1.0
        scale = np.abs(theirs).max(axis=-1, keepdims=True) if ours.ndim > batched.outage.ndim else np.abs(theirs)
        assert (np.abs(ours - theirs) <= 1e-6 * scale).all(), name
        assert batched[name].attrs == one_by_one[name].attrs


def test_one_rayleigh_stream_has_the_textbook_outage_at_every_point():
    axes = {"total_rate": [0.5, 1, 2], "gap_db": [0, 3], "unit": ["nat", "bit"], "snr_db": np.arange(-5, 30, 7)}
    result = vb.sweep(vb.ara, vb.Link(1, 1, 0), **axes)
    assert result.power.dims == (*axes, "stream")
    nats = result.total_rate * xr.where(result.unit == "bit", math.log(2), 1)
    expected = -np.expm1(-np.expm1(nats) / 10 ** ((result.snr_db - result.gap_db) / 10))
    np.testing.assert_allclose(result.outage, expected.transpose(*axes), rtol=1e-12)


def test_a_grid_of_many_blocks_keeps_each_point_in_its_place():
    snr_db, total_rate = np.linspace(0, 40, 301), np.linspace(0, 9, 120)
    result = vb.sweep(vb.apra, LINK, snr_db=snr_db, total_rate=total_rate)
    assert result.outage.size > 2 * engine.BLOCK // LINK.tx
    np.testing.assert_allclose(result.rate.sum("stream"), np.broadcast_to(total_rate, (301, 120)), rtol=1e-12)
    for row, column in np.random.default_rng(0).integers(0, [301, 120], (20, 2)):
        point = result.isel(snr_db=row, total_rate=column)
        outage = vb.outage(replace(LINK, snr_db=snr_db[row]), point.power.values, point.rate.values)
        assert point.outage.item() == pytest.approx(outage, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("declare", "arguments", "name", "sign"),
    [
        (vb.ara, {"total_rate": 6}, "total_rate", 1),
        (vb.apra, {"total_rate": 6}, "total_rate", 1),
        (vb.min_power, {"total_rate": 6, "max_outage": 0.2, "joint": True}, "total_rate", 1),
        (vb.min_power, {"total_rate": 6, "max_outage": 0.2}, "max_outage", -1),
        (vb.max_rate, {"max_outage": 1e-9}, "max_outage", 1),
    ],
)
def test_multipliers_are_the_slopes_of_the_objective(declare, arguments, name, sign):
    axis = arguments[name] * np.array([1 - 1e-4, 1, 1 + 1e-4])
    result = vb.sweep(declare, replace(LINK, unit="bit"), **arguments | {name: axis})
    slope = sign * result.objective.differentiate(name)[1].item()
    assert result.multipliers.sel(constraint=name)[1].item() == pytest.approx(slope, rel=1e-6, abs=0)
    assert result.effects.sel(constraint=name)[1].item() == pytest.approx(slope * axis[1] / result.objective[1].item())


def test_the_dataset_is_labelled():
    result = vb.sweep(vb.max_rate, replace(LINK, unit="bit"), snr_db=range(10, 30, 5), max_outage=1e-3)
    assert (result.rate.units, result.objective.units, result.snr_db.units) == ("bit/s/Hz", "bit/s/Hz", "dB")
    assert result.max_outage.item() == 1e-3
    assert (result.attrs["problem"], result.attrs["vblast_opt_version"]) == ("max_rate", vb.__version__)
    assert json.loads(result.attrs["link"])["unit"] == "bit"
    assert (result.outage <= 1e-3).all()


def test_no_axis_is_one_point():
    assert vb.sweep(vb.apa, LINK, total_rate=4).outage.item() == pytest.approx(vb.apa(LINK, 4).solve().outage)


def test_a_multiplexing_gain_follows_the_snr_before_the_gap():
    link = replace(LINK, unit="bit", gap_db=3)
    result = vb.sweep(vb.ara, link, multiplexing_gain=1.5, snr_db=[0, 30])
    np.testing.assert_allclose(result.rate.sum("stream"), 1.5 * np.log2([2, 1001]), rtol=1e-12)


@pytest.mark.parametrize(("declare", "arguments"), STANDARD[:5])
def test_a_zero_total_rate_is_never_in_outage(declare, arguments):
    result = vb.sweep(declare, LINK, engine="batched", **arguments | {"total_rate": [0, 1e-22, 1]})
    silent = result.isel(total_rate=0)
    assert (silent.objective, silent.log_outage, silent.status, silent.gap) == (0, -np.inf, "optimal", 0)
    np.testing.assert_allclose(result.rate.sum("stream"), result.total_rate, rtol=1e-11)
    assert not result.multipliers.isnull().any()


@pytest.mark.parametrize("declare", [vb.apa, vb.ara])
def test_outages_that_underflow_or_saturate_keep_their_logarithm(declare):
    link = vb.Link(64, 128, 0)
    result = vb.sweep(declare, link, engine="batched", total_rate=117, snr_db=[-30, 10, 80])
    assert (result.status == "optimal").all()
    assert (result.outage[0], result.outage[2]) == (1, 0)
    for snr_db in (10, 80):
        point = result.sel(snr_db=snr_db)
        expected = vb.log_outage(replace(link, snr_db=snr_db), point.power.values, point.rate.values)
        assert point.log_outage.item() == pytest.approx(expected, abs=1e-10)


def test_the_status_says_whether_a_joint_optimum_was_proven():
    quick, proven = (vb.sweep(vb.apra, LINK, total_rate=[0.1, 6], prove=prove) for prove in (False, True))
    assert quick.status.values.tolist() == ["locally_optimal", "optimal"]
    assert (proven.status == "optimal").all()
    assert (proven.gap <= 1e-4).all()


def test_sizes_are_padded_and_impossible_links_marked():
    with pytest.warns(vb.VBlastWarning, match="1 of 4 points.*tx = 4, rx = 2: rx must be at least tx"):
        result = vb.sweep(vb.apa, LINK, tx=[2, 4], rx=[2, 4], total_rate=2)
    assert result.status.values.tolist() == [["optimal", "optimal"], ["invalid", "optimal"]]
    assert result.power.count("stream").values.tolist() == [[2, 2], [0, 4]]
    np.testing.assert_allclose(result.power.sel(tx=2, rx=4)[:2], vb.apa(vb.Link(2, 4, 20), 2).solve().power, rtol=1e-7)


def test_a_function_that_adds_a_constraint_only_sometimes_is_judged_at_each_point():
    def declare(link, size):
        link = replace(link, tx=size, rx=size)
        return capped(link) if size == 3 else vb.apa(link, 4)

    result = vb.sweep(declare, LINK, size=[2, 3, 5])
    assert result.engine.values.tolist() == ["batched", "cvxpy", "batched"]
    assert result.power.sel(size=3).max() == pytest.approx(1.5)
    assert result.multipliers.sel(constraint="amplifier[0]").notnull().values.tolist() == [False, True, False]
    np.testing.assert_allclose(result.power.sum("stream"), [2, 3, 5])


def test_a_standard_problem_with_another_objective_is_not_batched():
    def worst_stream(link):
        problem = vb.apa(link, 4)
        return problem.minimize(cp.max(problem.stream_outage))

    shares = vb.sweep(worst_stream, LINK, snr_db=[20]).stream_outage.values[0]
    assert shares == pytest.approx(shares[0], rel=1e-6)


def test_partial_keywords_are_defaults_and_never_axes():
    result = vb.sweep(functools.partial(vb.ara, total_rate=1, model="approx"), LINK, total_rate=[2, 3])
    assert result.outage[1].item() == pytest.approx(vb.ara(LINK, 3, "approx").solve().outage)
    with pytest.raises(vb.InputError, match="total_rate must be a number"):
        vb.sweep(functools.partial(vb.ara, total_rate=[1, 2]), LINK)


def test_a_shared_parameter_is_read_at_each_point():
    wanted = cp.Parameter(nonneg=True)
    problem = vb.ara(LINK, wanted)

    def declare(link, level):
        wanted.value = level
        return problem

    for name in ("auto", "cvxpy"):
        np.testing.assert_allclose(vb.sweep(declare, LINK, level=[1, 2, 5], engine=name).rate.sum("stream"), [1, 2, 5])
    assert vb.sweep(vb.ara, LINK, total_rate=wanted, snr_db=[10]).rate.sum() == pytest.approx(5)


def test_own_variables_rate_tables_and_vector_axes():
    def fair(link, weights):
        problem, floor = vb.max_rate(link, 1e-2), cp.Variable(name="floor")
        return problem.maximize(floor).subject_to(fair=problem.rate >= floor * np.array(weights))

    result = vb.sweep(fair, LINK, weights=[[1, 1, 1], [1, 2, 3]])
    assert result.weights.values.tolist() == ["[1, 1, 1]", "[1, 2, 3]"]
    np.testing.assert_allclose(result["variables"].sel(variable="floor"), result.rate.sel(stream=0), rtol=1e-6)
    table = [1.0, 2.0, 3.0]
    result = vb.sweep(lambda link: vb.ara(link, 4).restrict_rates(table), LINK, snr_db=[20], prove=True)
    np.testing.assert_array_equal((result.mcs + 1).fillna(0), result.rate)
    assert result.continuous_objective < result.objective


def test_a_solution_from_an_order_search_is_taken_as_it_is():
    def declare(link, far_db):
        return vb.best_order(vb.apa(replace(link, gains_db=[0, far_db]), 2))

    result = vb.sweep(declare, vb.Link(2, 2, 20), far_db=[-10, 10])
    assert result.decoding_order.values.tolist() == [[0, 1], [1, 0]]


def test_points_without_an_answer_are_marked_and_the_rest_go_on():
    def declare(link, case):
        problem = vb.Problem(link, rate=1.0)
        problem.minimize(problem.outage).subject_to(total=cp.sum(problem.power) <= 3)
        if case == "infeasible":
            return problem.subject_to(floor=problem.power >= 2)
        if case == "unbounded":
            return vb.Problem(link, rate=1.0).maximize(cp.Variable())
        return {"optimal": problem, "invalid": None}[case]

    cases = ["infeasible", "unbounded", "invalid", "failed", "optimal"]
    with pytest.warns(vb.VBlastWarning, match="2 of 5 points"):
        result = vb.sweep(declare, LINK, case=cases)
    assert result.status.values.tolist() == cases
    assert result.outage.notnull().values.tolist() == [False] * 4 + [True]
    assert "floor" in result.notes[0].item()
    assert "KeyError" in result.notes[3].item()


def test_a_sweep_with_no_answer_at_all_still_has_its_variables():
    result = vb.sweep(
        lambda link: vb.apa(link, 1).subject_to(never=cp.Variable(nonneg=True) <= -1), LINK, snr_db=[0, 1]
    )
    assert (result.status == "infeasible").all()
    assert result.power.shape == (2, 3)
    assert result.power.isnull().all()


def test_a_function_that_never_works_raises_its_own_error():
    with pytest.raises(ZeroDivisionError):
        vb.sweep(lambda link: 1 / 0, LINK, snr_db=[0, 1])
    with pytest.raises(vb.InputError, match="only the standard problems"):
        vb.sweep(capped, LINK, snr_db=[0, 1], engine="batched")


@pytest.mark.parametrize("declare", [vb.apa, lambda link, total_rate: vb.apa(link, total_rate)])
def test_a_point_that_misses_its_check_goes_to_cvxpy(monkeypatch, declare):
    expected = vb.sweep(declare, LINK, total_rate=[1, 2, 3])
    solve_convex = engine.solve_convex

    def spoiled(batch):
        allocation = solve_convex(batch)
        allocation.power[:, 1] = 1.0
        return allocation

    monkeypatch.setattr(engine, "solve_convex", spoiled)
    result = vb.sweep(declare, LINK, total_rate=[1, 2, 3])
    assert result.engine.values.tolist() == ["batched", "cvxpy", "batched"]
    np.testing.assert_allclose(result.power, expected.power, rtol=1e-7)
    with pytest.warns(vb.VBlastWarning, match="no answer that passes"):
        result = vb.sweep(declare, LINK, total_rate=[1, 2, 3], engine="batched")
    assert result.status.values.tolist() == ["optimal", "failed", "optimal"]


def test_too_many_on_off_patterns_go_to_cvxpy():
    link = vb.Link(10, 10, 20, gains_db=-np.arange(10.0))
    assert vb.sweep(vb.apra, link, total_rate=[10]).engine.item() == "cvxpy"


def test_doubtful_outages_are_warned_of_once():
    with pytest.warns(vb.VBlastWarning, match="exceed 1") as caught:
        vb.sweep(vb.apa, LINK, total_rate=[8, 9], snr_db=[0, 1, 30], rx=[3, 4], model="approx")
    assert len(caught) == 1
    assert caught[0].filename == __file__
    with pytest.warns(vb.VBlastWarning, match="samples can confirm"):
        vb.sweep(vb.ara, LINKS["measured"](), total_rate=2, snr_db=[10, 40])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"snr": [1]}, "no key 'snr'. Did you mean 'snr_db'"),
        ({"snr_db": []}, "snr_db is empty"),
        ({"snr_db": {1, 2}}, "has no order"),
        ({"snr_db": [1, np.nan]}, "snr_db must be finite"),
        ({"snr_db": [1, "2"]}, "snr_db must be a number"),
        ({"snr_db": [1, True]}, "snr_db must be a number"),
        ({"snr_db": np.zeros((2, 2))}, "snr_db must be a number"),
        ({"snr_db": np.ma.masked_less([1, 2], 2)}, "masked"),
        ({"total_rate": [1, -1, 2]}, "total_rate must not be negative"),
        ({"total_rate": None}, "give total_rate"),
        ({"model": ["exact", "exakt"]}, "Did you mean 'exact'"),
        ({"tx": [2, 2.5]}, "tx must be a whole number"),
        ({"tx": [4, 5]}, "rx must be at least tx"),
        ({"gains_db": [0, 1, 2]}, "set it on the link"),
        ({"rate": [1, 2]}, "cannot name an axis"),
        ({"engine": "fast"}, "engine must be one of"),
        ({"prove": "yes"}, "prove must be True or False"),
        ({"time_limit": -1}, "time_limit must not be negative"),
        ({"n_jobs": 0}, "n_jobs must not be 0"),
        ({"snr_db": range(10**6), "total_rate": range(10**6)}, r"1,000,000,000,000 points .* about 3\d\d TB"),
        ({"snr_db": range(10**30)}, "more values than can be counted"),
    ],
)
def test_bad_input_is_named(values, message):
    with pytest.raises(vb.InputError, match=message):
        vb.sweep(vb.apa, LINK, **{"total_rate": 4} | values)


def test_what_cannot_be_swept_is_named():
    with pytest.raises(vb.InputError, match=r"not Solution: give its .problem"):
        vb.sweep(vb.apa(LINK, 4).solve(), snr_db=[1])
    with pytest.raises(vb.InputError, match="give the link"):
        vb.sweep(vb.apa, total_rate=4, snr_db=[1])
    with pytest.raises(vb.InputError, match="no objective"):
        vb.sweep(vb.Problem(LINK), snr_db=[1])


def test_any_kind_of_sequence_is_an_axis():
    expected = vb.sweep(vb.apa, LINK, total_rate=4, snr_db=[10.0, 20.0]).outage
    for axis in ((10, 20), np.float32([10, 20]), expected.snr_db, itertools.islice(itertools.count(10, 10), 2)):
        np.testing.assert_array_equal(vb.sweep(vb.apa, LINK, total_rate=4, snr_db=axis).outage, expected)


def both_routes(**options):
    def limited(link, cap):  # nested, so that it is sent whole: workers cannot import this module
        problem = vb.apa(link, total_rate=4)
        return problem.subject_to(amplifier=problem.power <= cap)

    return (
        vb.sweep(vb.apra, LINK, snr_db=np.linspace(0, 40, 400), total_rate=np.linspace(1, 9, 50), **options),
        vb.sweep(limited, LINK, snr_db=range(10, 40, 5), cap=[1.2, 2], **options),
        vb.sweep(limited(LINK, cp.Parameter(name="cap")), rx=[3, 4], cap=np.linspace(1, 2, 9), **options),
    )


def test_results_do_not_depend_on_the_number_of_workers():
    for alone, shared in zip(both_routes(n_jobs=1), both_routes(n_jobs=2), strict=True):
        xr.testing.assert_identical(alone, shared)


def test_the_same_call_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        remote = both_routes()
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= 2
    for alone, shared in zip(both_routes(n_jobs=1), remote, strict=True):
        xr.testing.assert_identical(alone, shared)


def test_outages_are_labelled_by_the_links_that_were_solved():
    def equalised(link, block):
        return vb.ara(vb.Link.equalizer([2, 1], block, link.snr_db), total_rate=2)

    result = vb.sweep(equalised, vb.Link(tx=1, rx=1, snr_db=20), block=[2, 3])
    assert result.attrs["outages"].startswith("upper bounds")


def test_outages_far_above_the_fit_are_warned_of():
    link = vb.Link(tx=1, rx=4, snr_db=0, rician_k=10, fit_outage=1e-12)
    with pytest.warns(vb.VBlastWarning, match="extrapolated") as caught:
        result = vb.sweep(vb.ara, link, total_rate=1, snr_db=[0, 3, 6])
    assert result.outage.min() < 1e-10
    assert [f"{result.outage.max().item():.2g}" in str(warning.message) for warning in caught] == [True]


def test_a_streams_own_target_beyond_the_fit_is_warned_of():
    def urgent(link):
        problem = vb.Problem(link, rate=1)
        problem.subject_to(system=problem.outage <= 1e-2, urgent=problem.stream_outage[1] <= 1e-13)
        return problem.minimize(problem.power.sum())

    link = vb.Link(tx=2, rx=4, snr_db=20, rician_k=10, fit_outage=1e-3)
    for declare, forced in ((urgent, "cvxpy"), (urgent(link), "batched")):
        with pytest.warns(vb.VBlastWarning, match="An outage of 1e-13 is extrapolated"):
            vb.sweep(declare, link, snr_db=[10, 20], engine=forced)
