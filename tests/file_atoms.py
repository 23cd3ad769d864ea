"""Every function of the file language, as a scalar of u = z/s written in the units of z."""

import cvxpy as cp
import numpy as np

from vblast_opt._files.expressions.functions import FUNCTIONS, raised

WEIGHTS = np.array([1.0, 2.5, 0.5])
MATRIX = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 3.0]])


def call(name, *args):
    return FUNCTIONS[name].build(*args)


def summed(name, *args):
    return cp.sum(call(name, *args))


# name: (the expression in z and s, the power of s that it carries)
ATOMS = {
    "abs": (lambda z, s: summed("abs", z - s), 1),
    "cummax": (lambda z, s: summed("cummax", z), 1),
    "cumsum": (lambda z, s: summed("cumsum", z), 1),
    "dbm": (lambda z, s: 1000 * summed("dbm", 3 * z / s), 0),
    "diag": (lambda z, s: cp.max(MATRIX @ call("diag", z)), 1),
    "diff": (lambda z, s: cp.norm(call("diff", z)), 1),
    "dotsort": (lambda z, s: call("dotsort", z, WEIGHTS), 1),
    "entr": (lambda z, s: summed("entr", z) + np.log(s) * cp.sum(z), 1),
    "exp": (lambda z, s: summed("exp", z / s), 0),
    "from_db": (lambda z, s: summed("from_db", 3 * z / s), 0),
    "geo_mean": (lambda z, s: call("geo_mean", z), 1),
    "geo_mean, weighted": (lambda z, s: call("geo_mean", z, WEIGHTS), 1),
    "harmonic_mean": (lambda z, s: call("harmonic_mean", z), 1),
    "hstack": (lambda z, s: cp.norm(call("hstack", z, s)), 1),
    "huber": (lambda z, s: summed("huber", z, s), 2),
    "inv_pos": (lambda z, s: summed("inv_pos", z), -1),
    "kl_div": (lambda z, s: summed("kl_div", z, s * WEIGHTS), 1),
    "ln": (lambda z, s: summed("ln", z) - 3 * np.log(s), 0),
    "log": (lambda z, s: summed("log", z + s) - 3 * np.log(s), 0),
    "log10": (lambda z, s: summed("log10", z) - 3 * np.log10(s), 0),
    "log1p": (lambda z, s: summed("log1p", z / s), 0),
    "log2": (lambda z, s: summed("log2", z) - 3 * np.log2(s), 0),
    "log_sum_exp": (lambda z, s: call("log_sum_exp", z / s), 0),
    "logistic": (lambda z, s: summed("logistic", z / s), 0),
    "max": (lambda z, s: call("max", z), 1),
    "maximum": (lambda z, s: summed("maximum", z, s), 1),
    "mean": (lambda z, s: call("mean", cp.multiply(WEIGHTS, z)), 1),
    "min": (lambda z, s: call("min", z), 1),
    "minimum": (lambda z, s: summed("minimum", z, s), 1),
    "neg": (lambda z, s: summed("neg", z - s), 1),
    "norm": (lambda z, s: call("norm", z), 1),
    "norm, 1": (lambda z, s: call("norm", z - s, 1), 1),
    "norm, 3": (lambda z, s: call("norm", z, 3), 1),
    "norm, 0.5": (lambda z, s: call("norm", z, 0.5), 1),
    "norm, inf": (lambda z, s: call("norm", z, np.inf), 1),
    "pos": (lambda z, s: summed("pos", z - s), 1),
    "ptp": (lambda z, s: call("ptp", z), 1),
    "quad_form": (lambda z, s: call("quad_form", z, MATRIX), 2),
    "quad_over_lin": (lambda z, s: call("quad_over_lin", z[:2], z[2]), 1),
    "rel_entr": (lambda z, s: summed("rel_entr", z, s * WEIGHTS), 1),
    "reshape": (lambda z, s: cp.norm(call("reshape", z, np.array([3, 1])), "fro"), 1),
    "sqrt": (lambda z, s: summed("sqrt", z), 0.5),
    "square": (lambda z, s: summed("square", z), 2),
    "std": (lambda z, s: call("std", z), 1),
    "sum": (lambda z, s: call("sum", z[1:]), 1),
    "sum_largest": (lambda z, s: call("sum_largest", z, 2), 1),
    "sum_smallest": (lambda z, s: call("sum_smallest", z, 2), 1),
    "sum_squares": (lambda z, s: call("sum_squares", z), 2),
    "transpose": (lambda z, s: call("transpose", z) @ WEIGHTS, 1),
    "var": (lambda z, s: call("var", z), 2),
    "vstack": (lambda z, s: cp.max(call("vstack", z, 2 * s - z)), 1),
    "xexp": (lambda z, s: summed("xexp", cp.pos(z) / s), 0),
    "**0.7": (lambda z, s: cp.sum(raised(z, 0.7)), 0.7),
    "**1.5": (lambda z, s: cp.sum(raised(z, 1.5)), 1.5),
    "**3": (lambda z, s: cp.sum(raised(z, 3)), 3),
    "**-2": (lambda z, s: cp.sum(raised(z, -2)), -2),
    "**pi": (lambda z, s: cp.sum(raised(z, np.pi)), np.pi),
}
