"""Antenna correlation, given as a coefficient or a matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError

Correlation = float | tuple[tuple[complex, ...], ...]
_ROUNDING = 1e-9
_SINGULAR = 1e-12  # an eigenvalue that rounding cannot tell from 0


def checked_correlation(name: str, value: Any, size: int) -> Correlation | None:
    """The value in a form that can be hashed and compared."""
    if value is None:
        return None
    try:
        matrix = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a {size} × {size} matrix, but its rows are ragged") from None
    if matrix.ndim == 0:
        coefficient = validation.real(name, value)
        if not -1 < coefficient < 1:
            raise InputError(f"{name} must lie strictly between -1 and 1, but is {coefficient:g}")
        return coefficient
    if matrix.dtype.kind not in "iufc" or matrix.shape != (size, size):
        raise InputError(f"{name} must be a number or a {size} × {size} matrix of numbers, not shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    if np.abs(matrix - matrix.conj().T).max() > _ROUNDING:
        raise InputError(f"{name} must be symmetric (Hermitian, if complex)")
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise InputError(f"{name} must have ones on its diagonal; give unequal path gains as gains_db")
    if np.linalg.eigvalsh(matrix)[0] <= _SINGULAR:
        raise InputError(f"{name} must be positive definite, or the streams cannot be told apart")
    return tuple(map(tuple, (matrix * 1.0).tolist()))


def correlation_matrix(value: Correlation, size: int) -> NDArray[Any]:
    if isinstance(value, tuple):
        return np.array(value)
    index = np.arange(size)
    return value ** np.abs(index[:, None] - index)


def log_nulling_losses(value: Correlation, size: int) -> NDArray[Any]:
    """ln 1/[(C[i:, i:])⁻¹]₀₀ for each i: the fraction of stream i's gain that survives nulling the later streams."""
    if isinstance(value, tuple):
        return np.log(np.abs(np.linalg.cholesky(np.array(value)[::-1, ::-1]).diagonal()[::-1]) ** 2)
    # That is 1 − ρ², here in extended precision, since a diversity order of k magnifies its rounding k times.
    coefficient = np.longdouble(value)
    return np.append(np.full(size - 1, np.log1p(-coefficient) + np.log1p(coefficient)), 0)


def is_correlated(value: Correlation | None) -> bool:
    if isinstance(value, tuple):
        return bool(np.any(np.array(value) != np.eye(len(value))))
    return bool(value)


def reordered_correlation(value: Correlation | None, order: tuple[int, ...], size: int) -> Correlation | None:
    """The correlation of the antennas in `order`, among `size`, renumbered in that order."""
    if value is None or not is_correlated(value):
        return value
    return tuple(map(tuple, correlation_matrix(value, size)[np.ix_(order, order)].tolist()))
