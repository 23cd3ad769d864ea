"""The expression language: its values against NumPy, its refusals, and its way back from cvxpy."""

import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vblast_opt import InputError, VBlastWarning
from vblast_opt._files.expressions.build import Scope
from vblast_opt._files.expressions.functions import FUNCTIONS
from vblast_opt._files.expressions.parser import parse_constraint, parse_expression
from vblast_opt._files.expressions.write import Writer

X = np.array([0.5, 2.0, 1.25, 3.0])
M = np.array([[1.0, 4.0, 2.0, 0.5], [3.0, 1.5, 2.5, 6.0]])
x = cp.Variable(4, name="x", value=X)
m = cp.Variable((2, 4), name="m", value=M)
p = cp.Parameter(name="p", nonneg=True, value=1.5)


def scope(**more):
    return Scope({"x": x, "m": m, "p": p, "tx": 4, "wide": np.ones(512), **more})


VALUES = {
    "1 + 2 * 3 - 4 / 8": 6.5,
    "1 - 2 - 3": -4,
    "1 - (2 - 3)": 2,
    "8 / 2 / 2": 2,
    "8 / (2 * 2)": 2,
    "-2^2": -4,
    "(-2)^2": 4,
    "2^3^2": 512,
    "(2^3)^2": 64,
    "2**-1 * 3": 1.5,
    "2 × 10⁻³": 0.002,
    "−.5 + 1_000 + 1E2": 1099.5,
    "0.7 %": 0.007,
    "3 nat/s/Hz + 1 nats": 4,
    "X[0] + SUM(x)": 7.25,
    "x[-1] + x[tx - 2]": 4.25,
    "x[1:] - x[:-1]": np.diff(X),
    "x[::-1]": X[::-1],
    "x[[0, 3]]": [0.5, 3],
    "m[1, 2]": 2.5,
    "m[:, 1]": [4, 1.5],
    "[x[1], 7]": [2, 7],
    "[1, 2, 3, 4] * x": X * [1, 2, 3, 4],
    "[1, 2, 3, 4] @ x": 20.25,
    "x² + x^1.2345678": X**2 + X**1.2345678,
    "x^0.00001": X**0.00001,
    "2^x * p": 2**X * 1.5,
    "abs(x - 1) + pos(x - 1) + 2 * neg(x - 1)": abs(X - 1) + np.maximum(X - 1, 0) + 2 * np.maximum(1 - X, 0),
    "sqrt(x) + square(x) + inv_pos(x)": X**0.5 + X**2 + 1 / X,
    "log(x) + ln(x) + log2(x) + log10(x) + log1p(x)": 2 * np.log(X) + np.log2(X) + np.log10(X) + np.log(1 + X),
    "exp(x) + xexp(x) + logistic(x) + entr(x)": np.exp(X) * (1 + X) + np.log(1 + np.exp(X)) - X * np.log(X),
    "kl_div(x, 2) + rel_entr(x, 2)": 2 * X * np.log(X / 2) - X + 2,
    "diag(x) @ x + diag(vstack(m, m))": X**2 + [1, 1.5, 2, 6],
    "dbm(20) + dbm(p)": 0.1 + 10**-2.85,
    "minimum(x, 2 * [0.5, inf, ∞, 1])": [0.5, 2, 1.25, 2],
    "huber(x, 2)": [0.25, 4, 1.5625, 8],
    "from_db(3) + from_db(p)": 10**0.3 + 10**0.15,
    "max(x) + min(x) + mean(x) + ptp(x)": 3.5 + 6.75 / 4 + 2.5,
    "max(x, 1) + min(x, 1) + maximum(x, 2) + minimum(x, 2)": 2 * X + 3,
    "sum(m, axis=0)": M.sum(0),
    "max(m, axis=1)": [4, 6],
    "cumsum(x) + cummax(x)": np.cumsum(X) + np.maximum.accumulate(X),
    "diff(x)": np.diff(X),
    "norm(x) + norm(x, 1) + norm(x, inf) + norm(x, 3)": math.sqrt(X @ X) + 9.75 + (X**3).sum() ** (1 / 3),
    "sum_squares(x) + quad_over_lin(x, 2)": 1.5 * X @ X,
    "quad_form(x[:2], [[2, 1], [1, 2]])": 10.5,
    "geo_mean(x) + harmonic_mean(x)": X.prod() ** 0.25 + 4 / (1 / X).sum(),
    "geo_mean(x, [1, 0, 1, 2])": (0.5 * 1.25 * 9) ** 0.25,
    "geo_mean(hstack(wide[4:], x))": X.prod() ** (1 / 512),
    "sum_largest(x, 2) - sum_smallest(x, 2)": 3.25,
    "dotsort(x, [1, 2])": 8,
    "std(x) + var(x)": X.std() + X.var(),
    "log_sum_exp(x)": math.log(np.exp(X).sum()),
    "hstack(x, 1)": [*X, 1],
    "transpose(vstack(x, x))": np.array([X, X]).T,
    "reshape(m, [4, 2])": M.reshape(4, 2),
}


@pytest.mark.parametrize("text", VALUES)
def test_value(text):
    node = parse_expression(text)
    np.testing.assert_allclose(scope().expression(node).value, VALUES[text], rtol=1e-13)
    assert parse_expression(str(node)) == node


def test_every_function_has_a_known_value():
    assert {n.value.lower() for text in VALUES for n in parse_expression(text).walk() if n.op == "call"} == {*FUNCTIONS}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x[4] <= 1", "indices start at 0.*0 to 3"),
        ("x[1:5] <= 1", "indices start at 0"),
        ("x[-5] <= 1", "indices start at 0"),
        ("x[2:2] <= 1", "empty"),
        ("x[0.5] <= 1", "whole number"),
        ("x[p] <= 1", "plain numbers"),
        ("x[0, 0] <= 1", "too many indices"),
        ("x(1) <= 1", r"x\[0\]"),
        ("x <= 1,5", "decimal comma"),
        ("maximum(x, 0,5) <= 1", "decimal comma"),
        ("x <= 3 dB", "from_db"),
        ("x <= 2 p", r"product with \*"),
        ("x <= inf - inf", "undefined"),
        ("x <= [1, 2]", "a list of 4 and a list of 2"),
        ("wdie <= 1", "Did you mean 'wide'"),
        ("sume(x) <= 1", "Did you mean 'sum'"),
        ("sum(x, 1) <= 1", "at most 1"),
        ("log(x, axis=0) <= 1", "no axis"),
        ("cumsum(p, axis=4) <= 1", "no such axis"),
        ("1 / x <= 1", "inv_pos"),
        ("x / 0 <= 1", "division by zero"),
        ("x <= log(-1)", "undefined"),
        ("x <= 1e-400", "too small"),
        ("x <= 1e400", "too large"),
        ("x <= 9**9**9", "too large"),
        ("x^1e9 <= 1", "exponent"),
        ("x^x <= 1", "base must be a positive number"),
        ("x", "compares nothing"),
        ("x != 1", "not convex"),
        ("0 <= x >= 1", "one way"),
        ("x <= 1 and x >= 0", "name of its own"),
        ("x <= (1", "ends where"),
        ("x <= 1 # or 2", "'#'"),
        ("", "empty"),
        ("__import__('os').system('true') <= 1", 'found "\'"'),
        ("x.value <= 1", r"found '\.'"),
        ("eval(x) <= 1", "unknown function"),
        pytest.param("(" * 5000 + "x" + ")" * 5000 + " <= 1", "nested", id="brackets"),
        pytest.param("-" * 5000 + "x <= 1", "nested", id="signs"),
        pytest.param("x" + " * 1" * 2000 + " <= 1", "nested", id="products"),
        pytest.param("x" + " + 1" * 10_000 + " <= 1", "limit is 20000", id="length"),
        ("reshape(hstack(wide, wide), [1024, 1]) + hstack(wide, wide) <= 1", "entries"),
        ("reshape(hstack(wide, wide), [1024, 1]) @ reshape(hstack(wide, wide), [1, 1024]) <= 1", "entries"),
        pytest.param("+".join(["sum(reshape(wide, [512, 1]) + wide)"] * 50) + " <= 1", "together", id="total"),
    ],
)
def test_refusal_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        scope().constraints("c", parse_constraint(text))


@pytest.mark.parametrize("text", ["1 <= x <= 2.5", "2.5 ≥ x ≥ 1", "1 =< x ⩽ 2.5"])
def test_a_chain_gives_a_lower_and_an_upper_bound(text):
    built = scope().constraints("cap", parse_constraint(text))
    assert {name: c.violation().tolist() for name, c in built.items()} == {
        "cap_lower": [0.5, 0, 0, 0],
        "cap_upper": [0, 0, 0, 0.5],
    }


def test_a_strict_inequality_is_read_with_a_warning():
    with pytest.warns(VBlastWarning, match="strict"):
        assert parse_constraint("x < 1") == parse_constraint("x <= 1")


def test_a_long_sum_is_not_deep():
    assert scope().expression(parse_expression("+".join(["x[1]"] * 512))).value == 1024


ATOMS = st.sampled_from(["x", "m", "p", "tx", "wide", "0", "1", "2", "-1", "0.5", "3", "1e300", "1e-300", "inf"])
GRAMMATICAL = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/@^"), inner),
        st.builds(
            "{}({})".format, st.sampled_from(sorted(FUNCTIONS)), st.lists(inner, min_size=1, max_size=3).map(", ".join)
        ),
        st.builds("{}({}, axis={})".format, st.sampled_from(sorted(FUNCTIONS)), inner, ATOMS),
        st.builds("{}[{}{}{}]".format, inner, inner, st.sampled_from([":", ", ", "::"]), inner),
        st.builds("{}[{}]".format, inner, inner),
        st.builds("[{}, {}]".format, inner, inner),
    ),
    max_leaves=6,
)
FRAGMENTS = st.lists(ATOMS | st.sampled_from([*"()[],:+-*/^@<=>%. ²−≤", "sum", "axis", "bit", "e"]), max_size=12)


@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(st.one_of(GRAMMATICAL.map("{} <= 1".format), FRAGMENTS.map("".join), st.text(max_size=30)))
def test_any_text_gives_a_result_or_an_input_error(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VBlastWarning)
        try:
            node = parse_constraint(text)
            built = scope().constraints("c", node)
        except InputError:
            return
    assert all(isinstance(constraint, cp.Constraint) for constraint in built.values())
    assert parse_constraint(str(node)) == node


def written_and_read(item):
    hoisted = {}

    def hoist(value):
        hoisted[f"c{len(hoisted)}"] = value
        return f"c{len(hoisted) - 1}"

    writer = Writer(lambda e: e.name() if isinstance(e, cp.Variable | cp.Parameter) else None, hoist)
    if isinstance(item, cp.Constraint):
        return str(writer.constraint(item))
    text = str(writer.node(item))
    return scope(**hoisted).expression(parse_expression(text))


ONLY_IN_PYTHON = [
    x[np.array([True, False, True, True])],
    x[:, None] + x[None, :],
    x[1:2],
    m.T,
    m[0],
    m[:, 1:3],
    m + x,
    cp.vec(m, order="F"),
    cp.promote(x[0], (3,)),
    cp.promote(x[0], (3,)) + cp.promote(x[1], (3,)),
    cp.promote(x[0], (4,)) @ X,
    cp.concatenate([x, m[1]]),
    cp.hstack([m, m]),
    cp.sum(m, axis=1, keepdims=True),
    cp.norm(m, 2, axis=0),
    cp.norm(m, "fro"),
    cp.power(x, 1.2345678, approx=False),
    cp.geo_mean(x, [0.1234567, 0.3, 0.2, 0.4]),
    cp.vdot(x, X),
    cp.tv(x),
    cp.huber(x, p),
    cp.outer(x, X),
    cp.square(cp.ptp(x)),
    cp.quad_form(x, cp.psd_wrap(np.eye(4))),
    np.arange(40.0).reshape(10, 4) / 7 @ x,
    -(x - (x - p)) / 3,
]


@pytest.mark.parametrize("source", [*VALUES, *ONLY_IN_PYTHON], ids=range(len(VALUES) + len(ONLY_IN_PYTHON)))
def test_cvxpy_written_out_reads_back_the_same(source):
    original = scope().expression(parse_expression(source)) if isinstance(source, str) else source
    copy = written_and_read(original)
    assert (copy.shape, copy.curvature) == (original.shape, original.curvature)
    np.testing.assert_allclose(copy.value, original.value, rtol=1e-14)


def test_an_exponent_that_cvxpy_rounds_is_written_as_it_is_solved():
    np.testing.assert_allclose(written_and_read(cp.power(x, 1.5000001)).value, X**1.5, rtol=1e-14)


def test_constraints_are_written_as_a_person_would():
    assert written_and_read(x[0] >= 0.5) == "x[0] >= 0.5"
    assert written_and_read(cp.sum(x[:2]) - 2 * p <= 1e-7) == "sum(x[:2]) - 2 * p <= 1e-7"
    assert written_and_read(x <= np.array([1, np.inf, 2, 3])) == "x <= [1, inf, 2, 3]"
    assert written_and_read(x == 1) == "x == 1"
    assert written_and_read(cp.NonNeg(x)) == "x >= 0"


@pytest.mark.parametrize(
    ("item", "cause"),
    [(cp.lambda_max(m[:, :2]), "atom lambda_max"), (cp.SOC(x[0], x), "SOC constraint")],
)
def test_what_the_language_cannot_state_is_named(item, cause):
    with pytest.raises(InputError, match=cause):
        written_and_read(item)
