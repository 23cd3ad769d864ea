"""Evaluating cvxpy's trees at many points, against cvxpy's own value at each."""

import cvxpy as cp
import numpy as np
import pytest

from vblast_opt._solvers.conic.batch_values import batch_value

MATRIX = np.arange(6.0).reshape(2, 3)
TREES = [
    lambda x, t: 1e17 + 0 * t + x,
    lambda x, t: t * x[::-1] - x / t,
    lambda x, t: MATRIX @ x + cp.sum(x),
    lambda x, t: x @ x,
    lambda x, t: cp.multiply(MATRIX, cp.vstack([x, cp.cumsum(x)])).T,
    lambda x, t: cp.hstack([x, t, 2]),
    lambda x, t: cp.kron(cp.reshape(x, (3, 1), "F"), t * MATRIX),
    lambda x, t: cp.maximum(cp.log(x), t, 0.2) + cp.huber(x, 0.7) + cp.entr(x) + cp.abs(x - t),
    lambda x, t: cp.geo_mean(x) - cp.norm(x, 3) + cp.sum_largest(x, 2) + cp.log_sum_exp(x) + cp.quad_over_lin(x, t),
    lambda x, t: cp.max(cp.outer(x, x), axis=0) + cp.trace(cp.diag(x)),
    lambda x, t: cp.power(x, t),
    lambda x, t: cp.Constant(MATRIX),
]


@pytest.mark.parametrize("tree", TREES)
@pytest.mark.parametrize("points", [1, 3, 40])
def test_every_point_has_cvxpys_value(tree, points):
    x, t, rng = cp.Variable(3), cp.Parameter(pos=True, value=1.0), np.random.default_rng(0)
    expression, xs, ts = tree(x, t), rng.uniform(0.1, 2, (points, 3)), rng.uniform(0.5, 2, points)
    found = np.broadcast_to(batch_value(expression, {id(x): xs, id(t): ts}), (points, *expression.shape))
    assert x.value is None
    for point in range(points):
        x.value, t.value = xs[point], ts[point]
        np.testing.assert_allclose(found[point], expression.value, rtol=1e-13, atol=1e-14)
