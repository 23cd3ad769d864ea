"""Rate tables on MMSE links, real codes, short codewords and samples, against exhaustive search."""

import itertools
import math

import coupled_reference
import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._solvers.proof.unproven import Unproven

VALUES = [0.3, 0.8, 1.4, 2.1, 3.0]
LEVELS = np.array([0, *VALUES])
MMSE = {"receiver": "mmse"}


def curves():
    """Waterfalls that lie a different distance from capacity for each rate."""
    offsets = np.linspace(-2, 3, 11)
    rows = [
        (rate, 10 * math.log10(math.expm1(rate)) + gap_db + offset, special.ndtr(-1.5 * offset))
        for rate, gap_db in zip(VALUES, [1.5, 3.2, 1.3, 2.8, 2.0], strict=True)
        for offset in offsets
    ]
    return dict(zip(("rate", "snr_db", "bler"), np.transpose(rows), strict=True))


MODELS = {
    "mmse": (MMSE | {"interferers_db": [3]}, None),
    "estimated": ({"pilots": 4}, None),
    "short": ({"codeword_length": 60}, None),
    "short mmse": (MMSE | {"codeword_length": 200, "cancel": False}, None),
    "curves": ({}, curves()),
    "curves mmse": (MMSE | {"pilots": 8}, curves()),
    "samples": (MMSE | {"rician_k": 1, "draws": 4000}, None),
}


def on_table(declare, name, tx=3):
    keywords, bler = MODELS[name]
    link = vb.Link(tx, tx, 16, gains_db=[2, -3, 0][:tx], **keywords)
    return declare(link).restrict_rates(VALUES, bler=bler)


def stream_outages(problem, power, rates):
    """From the model, which has tests of its own; here it is the search that is tested."""
    power, rates = np.broadcast_arrays(power, rates)
    return -np.expm1(-np.exp(declaration_of(problem).outage_model.log_hazards(power, rates)))


@pytest.fixture(scope="module", params=MODELS)
def every_choice(request):
    """The model's name, and each choice's rates and outages at equal powers."""
    by_level = stream_outages(on_table(lambda link: vb.ara(link, 1), request.param), np.ones(3), LEVELS[:, None])
    choices = np.array(list(itertools.product(range(len(LEVELS)), repeat=3)))
    outages = by_level[choices, np.arange(3)]
    return request.param, LEVELS[choices], outages, 1 - (1 - outages).prod(axis=1)


def check(problem, expected):
    solution = problem.solve(time_limit=None)
    assert (solution.status, solution.gap <= 1e-6) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, rel=1e-7, abs=0)
    return solution


def test_least_outage_with_the_power_fixed(every_choice):
    name, rates, _, outage = every_choice
    check(on_table(lambda link: vb.ara(link, 4.5), name), outage[rates.sum(axis=1) >= 4.5].min())


def test_greatest_rate_and_throughput_with_the_power_fixed(every_choice):
    name, rates, outages, outage = every_choice
    check(on_table(lambda link: vb.max_rate(link, 0.05), name), rates.sum(axis=1)[outage <= 0.05].max())
    problem, throughput = on_table(vb.max_throughput, name), rates.sum(axis=1) * (1 - outage)
    check(problem, throughput.max())
    check(problem.subject_to(bler=problem.stream_outage <= 0.02), throughput[(outages <= 0.02).all(axis=1)].max())


def test_a_concave_utility_with_the_power_fixed(every_choice):
    name, rates, _, outage = every_choice
    problem = on_table(lambda link: vb.max_rate(link, 0.1), name)
    check(problem.maximize(cp.sum(cp.sqrt(problem.rate))), np.sqrt(rates).sum(axis=1)[outage <= 0.1].max())


def test_uniform_puts_one_level_on_all_streams(every_choice):
    name, rates, _, outage = every_choice
    solution = check(on_table(lambda link: vb.uniform(link, 3), name), outage[(rates == 1.4).all(axis=1)][0])
    assert solution.mcs == (2, 2, 2)


def least_on_a_grid(outages_at, total):
    """Two streams' least outage over every choice, and over a fine grid of the ways to split the power."""
    first = 2 * np.concatenate([[0], special.expit(np.linspace(-5, 5, 201)), [1]])
    outages = outages_at(np.column_stack([first, 2 - first])[:, None], np.column_stack([LEVELS, LEVELS]))
    system = 1 - (1 - outages[:, :, None, 0]) * (1 - outages[:, None, :, 1])
    return system[:, np.add.outer(LEVELS, LEVELS) >= total].min()


@pytest.mark.parametrize("total", [1.0, 2.5, 4.0])
@pytest.mark.parametrize("name", ["mmse", "estimated"])
def test_with_the_power_free_ideal_codes_are_proven(name, total):
    link = {"tx": 2, "rx": 2, "snr_db": 16, "gains_db": [2, -3]} | MODELS[name][0]
    best = least_on_a_grid(lambda power, rates: coupled_reference.stream_outages(link, power, rates), total)
    solution = on_table(lambda link: vb.apra(link, total), name, tx=2).solve(time_limit=None)
    assert solution.status == "optimal"
    assert best * (1 - 1e-3) < solution.outage <= best * (1 + 1e-9)


@pytest.mark.parametrize("total", [1.0, 2.5, 4.0])
@pytest.mark.parametrize("name", ["short", "curves", "curves mmse"])
def test_with_the_power_free_other_codes_get_the_best_choice_but_no_proof(name, total):
    problem = on_table(lambda link: vb.apra(link, total), name, tx=2)
    best = least_on_a_grid(lambda power, rates: stream_outages(problem, power, rates), total)
    solution = problem.solve(time_limit=None)
    assert best * (1 - 1e-3) < solution.outage <= best * (1 + 1e-9)
    assert solution.status != "optimal"
    assert Unproven.COUPLED_TABLE.value in solution.notes


def on_a_grid(problem, totals):
    """Three streams' total power, total rate and outage, for every choice of levels at each split of those totals."""
    shares = np.array([parts for parts in itertools.product(range(25), repeat=3) if sum(parts) == 24]) / 24
    power = np.concatenate([total * shares for total in totals])
    success = 1 - stream_outages(problem, power[:, None], LEVELS[:, None])
    choices = np.array(list(itertools.product(range(len(LEVELS)), repeat=3)))
    return power.sum(axis=1)[:, None], LEVELS[choices].sum(axis=1), 1 - success[:, choices, np.arange(3)].prod(axis=2)


def drawn_link(seed):
    rng = np.random.default_rng(seed)
    keywords = {"gains_db": rng.uniform(-6, 4, 3), "cancel": bool(rng.random() < 0.6), "receiver": "mmse"}
    return vb.Link(3, int(rng.integers(2, 5)), rng.uniform(10, 24), **keywords)


@pytest.mark.parametrize("seed", range(8))
def test_with_the_power_free_no_split_on_a_grid_has_a_better_choice(seed):
    def solved(problem):
        return problem.restrict_rates(VALUES, bler=curves()).solve(time_limit=None).objective

    link = drawn_link(seed)
    _, rate, outage = on_a_grid(vb.ara(link, 1).restrict_rates(VALUES, bler=curves()), [3])
    assert solved(vb.apra(link, 3.5)) <= outage[:, rate >= 3.5].min() * (1 + 1e-9)
    assert solved(vb.max_rate(link, 0.05, joint=True)) >= (rate * (outage <= 0.05)).max() * (1 - 1e-9)
    assert solved(vb.max_throughput(link, joint=True)) >= (rate * (1 - outage)).max() * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(7, 11))
def test_where_power_has_a_price_no_split_on_a_grid_has_a_better_choice(seed):
    problem = vb.max_throughput(drawn_link(seed), joint=True).restrict_rates(VALUES, bler=curves())
    problem.maximize(cp.log(cp.sum(problem.rate)) + problem.log_success - 0.4 * cp.sum(problem.power))
    power, rate, outage = on_a_grid(problem, [0.3, 0.5, 0.8, 1.2])
    best = np.log((rate * (1 - outage) * np.exp(-0.4 * power)).max())
    assert problem.solve(time_limit=None).objective >= best - 1e-9


WIDEBAND = {"profile_db": [0, -3, -6], "subcarriers": 4, "receiver": "mmse", "draws": 3000}


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_a_stream_on_its_curves_floor_keeps_the_power_that_it_needs():
    problem = vb.apra(vb.Link.ofdm(4, 4, 15, **WIDEBAND), 7).restrict_rates(VALUES, bler=curves())
    rates = LEVELS[2:]

    def outage(log_power):
        return 1 - (1 - stream_outages(problem, 4 * special.softmax(log_power), rates)).prod()

    best = optimize.minimize(lambda point: np.log(outage(point)), np.zeros(4), method="Nelder-Mead")
    solution = problem.subject_to(chosen=problem.rate == rates).solve(time_limit=None)
    assert solution.outage == pytest.approx(np.exp(best.fun), rel=1e-3)


def test_with_no_time_free_power_carries_as_much_as_even_power(gallery):
    link, path = vb.Link(6, 12, 5, unit="bit"), gallery / "data" / "bler.csv"
    free = vb.max_rate(link, 0.01, joint=True).restrict_rates("nr1", bler=path).solve(time_limit=0)
    assert free.objective >= vb.max_rate(link, 0.01).restrict_rates("nr1", bler=path).solve().objective


def test_a_skipped_proof_says_so():
    solution = on_table(lambda link: vb.apra(link, 2.5), "mmse", tx=2).solve(gap=None)
    assert Unproven.NOT_ASKED.value in solution.notes


def test_with_no_time_the_choice_is_still_a_sensible_one():
    problem = on_table(vb.max_throughput, "curves")
    assert problem.solve(time_limit=0).objective > 0.9 * problem.solve(time_limit=None).objective


def test_a_table_of_silence_alone():
    assert vb.max_rate(vb.Link(2, 2, 20), 0.1).restrict_rates([0]).solve().objective == 0


def test_free_power_on_bler_curves_finds_that_one_stream_is_better_than_two(gallery):
    link = vb.Link(2, 3, 16.8, gains_db=[3.6, 2], receiver="mmse", pilots=8, unit="bit")
    curves = gallery / "data" / "bler.csv"
    free = vb.apra(link, 2.359).restrict_rates("nr1", bler=curves).solve(time_limit=None)
    alone = vb.Problem(link, power=[2, 0]).restrict_rates("nr1", bler=curves)
    alone.minimize(alone.outage).subject_to(total=alone.rate[0] >= 2.359)
    assert free.outage == pytest.approx(alone.solve().outage, rel=1e-6)
