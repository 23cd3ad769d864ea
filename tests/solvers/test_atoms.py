"""What is read from cvxpy's atoms. A release of cvxpy that changes its internals fails here first."""

import cvxpy as cp
import numpy as np
import pytest

from vblast_opt._solvers.conic import atoms

x, m = cp.Variable(4), cp.Variable((2, 4))


@pytest.mark.parametrize(
    ("atom", "name", "setting"),
    [
        (cp.huber(x, 2.5), "huber", 2.5),
        (cp.power(x, 1.5), "power", 1.5),
        (cp.pnorm(x, 3), "pnorm", 3),
        (cp.norm(x, "inf"), "pnorm", np.inf),
        (cp.sum_largest(x, 2), "sum_largest", 2),
        (cp.geo_mean(x, [1, 0, 1, 2]), "geo_mean", [0.25, 0, 0.25, 0.5]),
    ],
)
def test_an_atoms_setting(atom, name, setting):
    operation = atoms.operation_of(atom)
    (found,) = operation.settings
    assert (operation.name, len(operation.operands)) == (name, 1)
    np.testing.assert_allclose(getattr(found, "value", found), setting)


def test_an_atom_that_is_not_known_has_no_name():
    for atom in (cp.lambda_max(m[:, :2]), cp.diag(x, 1), cp.power(x, cp.Parameter(value=2.0))):
        assert atoms.operation_of(atom).name is None


def test_where_entries_come_from():
    numbered = np.arange(8).reshape(2, 4)
    assert atoms.origins(m.T).tolist() == numbered.T.tolist()
    assert atoms.origins(cp.vec(m, "F")).tolist() == numbered.ravel("F").tolist()
