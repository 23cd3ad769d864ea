"""From an array of NumPy, xarray, PyTorch or the like to NumPy's, with its antennas last. None of them is imported."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from .axes import axis_roles, ends_in_antennas, last_two, layout_of, warn_of_guess


def arranged(h: Any, axes: Any, wideband: bool) -> NDArray[Any]:
    """`h` as (..., rx, tx), or (..., subcarrier, rx, tx). It may be a view."""
    array, labels = _as_numpy(h), _axis_names(h)
    subject = f"h ({' × '.join(map(str, array.shape))})"
    if array.ndim < 3:
        raise InputError(f"h must be shaped (..., rx, tx), with at least one axis of samples, not {array.shape}")
    roles = axis_roles(subject, array.ndim, axes, labels)
    if roles is None:
        roles = last_two(array.ndim, labels)
        # Too few samples are refused later, for what they are.
        if any(labels[-2:]) or (array.size and not ends_in_antennas(array.shape, wideband)):
            warn_of_guess(subject, array.shape)
    return layout_of(subject, array.shape, roles, wideband).arrange(array)


def _axis_names(h: Any) -> list[str]:
    """The names of the axes, less those that xarray makes up."""
    if isinstance(h, list | tuple) and h and not np.isscalar(h[0]):
        first = _axis_names(h[0])
        if any(first) and any(_axis_names(item) != first for item in h):
            raise InputError("h is a list of arrays whose axes differ in name or order: transpose them alike")
        return ["", *first] if first else []
    names = getattr(h, "dims", None) or getattr(h, "names", None)
    if not isinstance(names, tuple):
        return []
    return [name if isinstance(name, str) and not re.fullmatch(r"dim_\d+", name) else "" for name in names]


def _as_numpy(h: Any) -> NDArray[Any]:
    if isinstance(h, str | bytes) or hasattr(h, "__fspath__"):
        raise InputError("h must be an array of channel samples; read a file with load_channels(path) first")
    if hasattr(h, "data_vars") or hasattr(h, "keys"):
        raise InputError(f"h must be one array, not a {type(h).__name__} of them: pick one, as in h['H']")
    try:
        array = np.asarray(_without_tensors(h))
        is_matlab_cell = array.dtype.kind == "O" and array.size and isinstance(array.flat[0], np.ndarray)
        if is_matlab_cell:  # as SciPy loads one
            array = np.array(array.squeeze().tolist())
    except ValueError:
        raise InputError("h must be an array shaped (..., rx, tx), but its rows are ragged") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"h cannot be made a NumPy array: {str(error)[:200]}") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"h must hold numbers, not values of type {array.dtype}")
    return np.where(h.mask, np.nan, array) if isinstance(h, np.ma.MaskedArray) else array


def _without_tensors(h: Any) -> Any:
    """PyTorch gives NumPy no tensor that tracks gradients, is lazily conjugated, is on a GPU or has half precision."""
    if isinstance(h, list | tuple) and h and hasattr(h[0], "detach"):
        return [_without_tensors(item) for item in h]
    if not hasattr(h, "detach"):
        return h
    steps = ["detach", "cpu", "resolve_conj", "resolve_neg"]
    steps += {"torch.bfloat16": ["float"], "torch.complex32": ["cfloat"]}.get(str(getattr(h, "dtype", "")), [])
    for step in (*steps, "numpy"):
        h = getattr(h, step)() if hasattr(h, step) else h
    return h
