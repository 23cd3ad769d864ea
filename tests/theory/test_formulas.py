import math
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser

import vblast_opt as vb

quiet = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
EVERY_FORM = [form for entry in vb.formula().values() for form in (entry, entry.printed) if form is not None]


@quiet
@pytest.mark.parametrize("formula", EVERY_FORM, ids=lambda formula: formula.name)
def test_numbers_are_those_of_the_expression(formula):
    for stream in (1, 3):
        point = {"m": 3, "n": 5, "i": stream, "m_A": 2, "R": 3, "r": sp.Rational(3, 4), "gamma_0": 900, "alpha": 2}
        point |= {"N": 2, "beta": sp.Tuple(*range(1, 2 * stream + 1))}
        exact = formula.expr.subs({symbol: point[symbol.name] for symbol in formula.expr.free_symbols})
        found = formula(**{name: np.array(value, float) for name, value in point.items()})
        assert found == pytest.approx(float(exact.doit().evalf(30)), rel=1e-12, abs=0)


def test_every_result_has_its_own_symbol_and_latex():
    formulas = vb.formula().values()
    assert len({formula.latex.split(" = ")[0] for formula in formulas}) == len(formulas)
    for formula in formulas:
        if "cases" not in formula.latex:  # the one construct that matplotlib's parser lacks
            MathTextParser("path").parse(f"${formula.latex}$")
    assert vb.formula(13).latex.startswith(r"d_{i} = \frac{k_{i} \left(k_{1} + 1\right)}{k_{i} + 1}")


def test_the_equations_that_users_ask_for_are_there():
    numbers = {formula.equation for formula in vb.formula().values()}
    assert numbers >= {str(n) for n in (9, 10, 12, 13, 23, 24, 25, 26, 27, 28, 29, 34, 35, 47, 53, *range(39, 45))}


@quiet
@pytest.mark.parametrize(("m", "n"), [(64, 128), (256, 1024)])
def test_large_links_against_mpmath(m, n):
    with mpmath.workdps(50):
        rate, snr, fac = mpmath.mpf(4), mpmath.mpf(10) ** 6, mpmath.factorial
        x, point = mpmath.expm1(rate) / snr, {"m": m, "n": n, "i": m, "m_A": m, "R": 4, "snr_db": 60, "alpha": 1}
        b_last = (mpmath.mpf(m) ** (n - m + 2) * fac(n - m) / fac(n - 1)) ** (mpmath.mpf(1) / (n + 1))
        power = b_last * x ** (mpmath.mpf(m - 1) / (n + 1))
        orders = [mpmath.mpf(k) for k in range(n - m + 1, n + 1)]
        a, b = sum(mpmath.log(fac(k - 1)) / k for k in orders), sum(1 / k for k in orders)
        expected = {
            "apa_leading_power": power,
            "apa_stream_outage": (x / power) ** n / fac(n),
            "ara_outage": b * snr ** (-m / b) * mpmath.exp((m * rate - a) / b),
            "stream_outage": mpmath.gammainc(n, 0, x, regularized=True),
        }
        for name, value in expected.items():
            assert vb.formula(name).log(**point) == pytest.approx(float(mpmath.log(value)), rel=1e-12)


@pytest.mark.parametrize(
    ("n", "rate", "snr_db", "beta"),
    [(3, 1, 20, []), (2, 0.5, 30, [0, 2, 1e-3]), (40, 60, 400, [1.5] * 30), (64, 1, 30, [2] * 70)],
)
def test_the_mmse_outage_against_gao_smith_and_clarks_own_form(n, rate, snr_db, beta):
    with mpmath.workdps(400):
        sinr = mpmath.expm1(rate) / mpmath.mpf("0.75")
        x, coefficients = sinr / mpmath.mpf(10) ** (snr_db / 10), [mpmath.mpf(1)]
        for power in beta:
            coefficients = [a + sinr * power * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
        kept = sum(sum(coefficients[: n - k]) * x**k / mpmath.factorial(k) for k in range(n))
        expected = mpmath.log(1 - mpmath.exp(-x) * kept / sum(coefficients))
    formula, point = vb.formula("mmse_stream_outage"), {"n": n, "R": rate, "alpha": 0.75, "beta": beta}
    assert formula.log(snr_db=snr_db, **point) == pytest.approx(float(expected), rel=1e-11)
    assert formula(snr_db=[0, snr_db], **point)[1] == pytest.approx(float(mpmath.exp(expected)), rel=1e-9, abs=0)


def test_block_errors_and_the_best_rate_far_out():
    with mpmath.workdps(50):
        error = mpmath.ncdf(-mpmath.sqrt(10**4 / (1 - mpmath.mpf(101) ** -2)) * (mpmath.log(101) - 1))
        assert vb.formula("block_error").log(N=1e4, R=1, snr_db=20) == pytest.approx(float(mpmath.log(error)))
        assert vb.formula("throughput_rate")(snr_db=4000) == pytest.approx(
            float(mpmath.lambertw(mpmath.mpf(10) ** 400))
        )


def test_the_two_by_two_numbers_of_the_paper():
    assert vb.formula("apra_snr_threshold_2x2")(r=1) * 10 / math.log(10) == pytest.approx(16.19, abs=0.005)
    x = math.expm1(1) / 1e6
    outages = vb.formula(12), vb.formula(12).printed
    coefficients = [form(m=2, n=2, i=2, R=1, snr_db=60) / x ** (4 / 3) for form in outages]
    assert coefficients == pytest.approx([0.198, 0.735], abs=5e-4)
    assert vb.formula(27)(m=2, n=2, m_A=[1, 2], r=0.3) == pytest.approx([2 * 0.7, 4 / 3 * 0.85])


@quiet
def test_arrays_broadcast_also_through_the_limits_of_sums():
    sizes, snrs = np.array([[1], [2], [5]]), np.array([20.0, 45.0])
    for name in ("apa_power", "ara_outage", "apra_active_by_outage"):
        formula = vb.formula(name)
        together = formula(m=sizes, n=6, m_A=sizes, i=1, R=2, snr_db=snrs)
        alone = [[formula(m=m, n=6, m_A=m, i=1, R=2, snr_db=snr) for snr in snrs] for m in sizes[:, 0]]
        np.testing.assert_allclose(together, alone, rtol=1e-13)


def test_use_outside_the_regime_warns():
    formula = vb.formula("ara_outage")
    point = {"m": 2, "n": 2, "m_A": 2, "snr_db": 20}
    assert formula.holds(R=[0.5, 1.1, 3, 5], **point).tolist() == [False, False, True, False]
    with pytest.warns(vb.VBlastWarning, match="outside its regime"):
        formula(R=5, **point)
    with pytest.warns(vb.VBlastWarning, match="alpha_i >= 0"):
        assert vb.formula(9)(m=4, n=4, i=1, R=4, snr_db=20) < 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"m": 2, "n": 2, "i": 1}, r"needs R .* snr_db"),
        ({"m": 2, "n": 2, "i": 0}, "counted from 1"),
        ({"m": 2, "n": 2, "i": 3}, "i .* must be at most m"),
        ({"m": 3, "n": 2}, "must be at most n"),
        ({"m": 2.5}, "whole number"),
        ({"R": -1}, "at least 0"),
        ({"R": math.nan}, "finite"),
        ({"beta": [1, -1]}, "no negative entry"),
        ({"beta": [[1], [2]]}, "one list"),
        ({"R": "1"}, "finite number"),
        ({"snr": 3}, "Did you mean 'snr_db'"),
        ({"snr_db": 3, "gamma_0": 2}, "not both"),
        ({"R": [1, 2], "snr_db": [1, 2, 3]}, "broadcast"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(vb.InputError, match=message):
        vb.formula(9)(**values)


def test_lookup():
    assert vb.formula(9) is vb.formula("(9)") is vb.formula("apa_power")
    assert vb.formula(9).printed is None
    with pytest.raises(vb.InputError, match="'power_slope', 'apa_multiplier'"):
        vb.formula(47)
    with pytest.raises(vb.InputError, match="Did you mean 'ara_rate'"):
        vb.formula("ara_rates")


def test_formulas_load_neither_solver_nor_simulator():
    code = "import sys, vblast_opt as vb; vb.formula(9); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "vblast_opt._theory" in loaded
    assert not any(name in loaded for name in ("cvxpy", "vblast_opt._solvers", "vblast_opt._simulation"))
