"""Every use of cvxpy's internals, held against what its public interface says. A new cvxpy must pass these first."""

import copy
import pickle
import re
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import vblast_opt as vb
from vblast_opt._solvers.conic import backend, expressions
from vblast_opt._solvers.conic.compilation import Compilation, ConeCompilation, LinearCompilation, signed
from vblast_opt._solvers.conic.structure import Structure
from vblast_opt._solvers.program.cones import mix_pairs

RNG = np.random.default_rng(0)


def test_no_other_folder_reaches_inside_cvxpy():
    inside = re.compile(
        r"(from|import) cvxpy(\.\w| import)|\bcp\.(settings|reductions|atoms)|\.(attributes|save_value)\b"
    )
    sources = Path(vb.__file__).parent.rglob("*.py")
    assert {path.parent.name for path in sources if inside.search(path.read_text(encoding="utf-8"))} == {"conic"}


def linear_program():
    x, y = cp.Variable(3), cp.Variable((2, 3))
    scale, weights = cp.Parameter(value=2.0), cp.Parameter((2, 3), value=RNG.uniform(1, 2, (2, 3)))
    slacks = [(weights - y, False), (cp.sum(y, axis=0) - scale * x, True), (x[::-1] + 1, False), (y.T + 4, False)]
    return cp.sum(cp.multiply(weights, y)) + scale - 9 * x[0], slacks, [x, y], [scale, weights]


def cone_program():
    cost, slacks, (x, y), parameters = linear_program()
    slacks += [(3 - cp.norm(x), False), (cp.log(y[0] + 5) - 0.5, False), (20 - cp.sigma_max(y), False)]
    return cost + cp.huber(x[1]) - cp.geo_mean(x + 2, approx=False), slacks, [x, y], parameters


@pytest.mark.parametrize(("program", "kind"), [(linear_program, LinearCompilation), (cone_program, ConeCompilation)])
def test_the_arrays_have_cvxpys_own_solution_and_duals_at_other_parameters(program, kind):
    cost, slacks, variables, parameters = program()
    constraints = [signed(*pair) for pair in slacks]
    compilation = Compilation.of(cost, constraints, parameters)
    assert (type(compilation), compilation.is_parametric) == (kind, True)
    for parameter in parameters:
        parameter.value = RNG.uniform(1, 3, parameter.shape)
    costs, rows = compilation.arrays([np.array(parameter.value) for parameter in parameters])
    rotated = compilation.cones.first_rows("soc")
    rows = mix_pairs(rows, rotated, 0.5)
    reply = backend.run(cp.CLARABEL, costs[:-1], sparse.csc_array(rows[:, :-1]), rows[:, -1], compilation.cones)

    assert costs @ np.append(reply.x, 1) == pytest.approx(cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL"))
    for variable, value in zip(variables, compilation.values_of(variables, reply.x), strict=True):
        assert value == pytest.approx(variable.value, abs=1e-3)
    duals = compilation.cone_duals(constraints, mix_pairs(reply.duals, rotated, 0.5))
    for constraint, (slack, _), dual in zip(constraints, slacks, duals, strict=True):
        assert reply.slack[compilation.rows_of(constraint)].min() >= -1e-7
        assert dual == pytest.approx(constraint.dual_value, abs=1e-3)
        if slack.is_affine():
            assert reply.slack[compilation.rows_of(constraint)] == pytest.approx(slack.value, abs=1e-3)


def key(build):
    x = cp.Variable(4)
    structure = Structure([x])
    return structure.key(build(x)), structure


@pytest.mark.parametrize(
    "build",
    [
        lambda x, k: x[k],
        lambda x, k: x[:k],
        lambda x, k: x[[0, k]],
        lambda x, k: k * x,
        lambda x, k: sparse.eye_array(4, k=k).tocsr() @ x,
        lambda x, k: cp.power(x, k + 1),
        lambda x, k: cp.pnorm(x, k + 1),
        lambda x, k: cp.huber(x, k),
        lambda x, k: cp.sum_largest(x, k),
        lambda x, k: cp.geo_mean(x, np.arange(4) != k),
        lambda x, k: cp.sum(cp.reshape(x, (2, 2), order="F"), axis=k - 1),
        lambda x, k: cp.reshape(x, (2, 2), order="CF"[k - 1]),
        lambda x, k: cp.perspective(k * cp.max(x), cp.Variable(nonneg=True)),
        lambda x, k: x + cp.Variable(bounds=[0, k]),
        lambda x, k: cp.PowCone3D(x[0], x[1], x[2], k / 4),
    ],
)
def test_keys_tell_apart_whatever_an_atom_holds(build):
    (first, structure), (again, _), (other, _) = (key(lambda x, k=k: build(x, k)) for k in (1, 1, 2))
    assert structure.is_understood
    assert first == again != other


def test_what_cannot_be_compared_or_updated_is_known():
    y = cp.Variable(4)
    assert not key(lambda x: cp.suppfunc(y, [cp.norm(y) <= 1])(x))[1].is_understood
    assert key(lambda x: cp.Parameter(nonneg=True) * x)[1].has_plain_parameters
    for build in (
        lambda x: cp.quad_form(x, cp.Parameter((4, 4), PSD=True)),
        lambda x: cp.huber(x, cp.Parameter(nonneg=True)),
        lambda x: cp.perspective(cp.Parameter(nonneg=True) * cp.max(x), cp.Variable(nonneg=True)),
    ):
        structure = key(build)[1]
        assert (len(structure.parameters), structure.has_plain_parameters) == (1, False)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_a_renumbered_copy_is_solved_beside_its_original(clone):
    x = cp.Variable(2)
    original = [x, cp.exp(x) <= [2, 3]]
    cp.Problem(cp.Maximize(cp.sum(x)), original[1:]).solve("CLARABEL")
    y, bound = twin = clone(original)
    expressions.renumber(twin)
    cp.Problem(cp.Maximize(cp.sum(x + 2 * y)), [original[1], bound, x <= 0]).solve("CLARABEL")
    assert np.append(x.value, y.value) == pytest.approx([0, 0, *np.log([2, 3])], abs=1e-6)
    assert bound.dual_value == pytest.approx([1, 2 / 3], abs=1e-3)


def test_values_are_held_and_put_back():
    x = cp.Variable(2, nonneg=True, value=np.ones(2))
    with expressions.holding([(x, np.array([-1e-3, 2.0]))]):
        assert cp.sum(x).value == 1.999
    assert cp.sum(x).value == 2


def test_substitution_copies_only_what_changes():
    x, y = cp.Variable(2), cp.Variable(2, value=np.array([1.0, 2.0]))
    kept = cp.sum_squares(y)
    changed = expressions.substituted(cp.maximum(cp.pnorm(x, 3), kept), {id(x): 10 * y})
    assert changed.value == pytest.approx(10 * 9 ** (1 / 3))
    assert changed.args[1] is kept


@pytest.mark.parametrize(
    "cone",
    [
        lambda x: cp.ExpCone(x[0], x[1], x[2]),
        lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.3),
        lambda x: cp.PowConeND(x[:2], x[2], np.array([0.3, 0.7])),
        lambda x: cp.SOC(x[0], x[1:]),
        lambda x: cp.bmat([[x[0], x[2]], [x[2], x[1]]]) >> 0,
    ],
)
def test_a_cones_margin_is_negative_where_a_solver_finds_the_point_outside(cone):
    x, seen = cp.Variable(3), set()
    for point in np.exp(np.random.default_rng(1).normal([-0.5, -0.5, -0.2], 1, (16, 3))):
        is_inside = cp.Problem(cp.Minimize(cp.norm(x - point)), [cone(x)]).solve("CLARABEL") < 1e-6
        x.value = point
        assert (expressions.cone_margin(cone(x)) >= -1e-12).all() == is_inside
        seen.add(bool(is_inside))
    assert seen == {True, False}


def test_compiling_gives_no_advice_and_leaves_cvxpy_giving_it():
    problem = vb.max_rate(vb.Link(7, 7, 20), 1e-2)
    problem.maximize(cp.geo_mean(problem.rate) - problem.rate[0] / cp.Parameter(pos=True, value=1e3))
    with warnings.catch_warnings(action="error"):
        problem.solve()
    x = cp.Variable(7)
    with pytest.warns(UserWarning, match="approx"):
        cp.Problem(cp.Maximize(cp.geo_mean(x)), [x <= 1]).solve("CLARABEL")


def test_a_solver_without_a_cone_says_which(monkeypatch):
    scs = cp.reductions.solvers.defines.SOLVER_MAP_CONIC["SCS"]
    kept = [kind for kind in scs.SUPPORTED_CONSTRAINTS if "PSD" not in kind.__name__]
    monkeypatch.setattr(type(scs), "SUPPORTED_CONSTRAINTS", kept)
    monkeypatch.setattr(backend, "_takes", backend._takes.__wrapped__)
    problem = vb.apa(vb.Link(2, 2, 20), 2)
    with pytest.raises(vb.InputError, match=r"SCS cannot take the semidefinite cones.*use one of CLARABEL"):
        problem.subject_to(spread=cp.lambda_max(cp.diag(problem.power)) <= 1.5).solve("SCS")


def test_a_solver_without_a_licence_says_so(monkeypatch):
    def unlicensed(*arguments, **options):
        raise RuntimeError("err_missing_license_file(1008)")

    monkeypatch.setattr(type(cp.reductions.solvers.defines.SOLVER_MAP_CONIC["SCS"]), "solve_via_data", unlicensed)
    with pytest.raises(vb.InputError, match="SCS has no licence"):
        vb.apa(vb.Link(2, 2, 20), 2).solve("SCS")
