"""Checks of values on the host. Traced values pass unseen: kernels never raise."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from jaxsoil.errors import InputError
from jaxsoil.limits import FREQUENCIES, require_size

_PLAIN = frozenset({np.ndarray, np.float64, float, int, type(None)})


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a JAX tracer, whose value the host cannot see."""
    for tree in trees:
        if type(tree) not in _PLAIN and any(isinstance(x, Tracer) for x in jax.tree.leaves(tree)):
            return True
    return False


def as_numbers(name: str, values: Any, allow_complex: bool = False) -> Any:
    """A floating NumPy array, or a JAX array if the values are traced. Keeps float32."""
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values
    if is_traced(values):
        traced = jax.numpy.asarray(values)
        return traced if np.issubdtype(traced.dtype, np.inexact) else traced.astype(float)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    if array.dtype.kind not in ("iufc" if allow_complex else "iuf"):
        raise InputError(f"{name} must be real numbers, not {values!r:.60}")
    return array.astype(float) if array.dtype.kind in "iu" else array


def require(
    name: str, values: Any, holds: Callable[[np.ndarray], Any], rule: str, item: str = "entry"
) -> None:
    """Raise unless `holds` everywhere, naming the first offender (counted from 1)."""
    if is_traced(values):
        return
    array = np.asarray(values)
    good = np.asarray(holds(array))
    if np.count_nonzero(good) == good.size:
        return
    place = np.unravel_index(np.argmin(good), good.shape)
    value = np.broadcast_to(array, good.shape)[place]
    where = f"{item} {place[-1] + 1}" if place else "it"
    if len(place) > 1:
        where += f" of row {', '.join(str(index + 1) for index in place[:-1])}"
    raise InputError(f"{name} must be {rule}, but {where} is {value:g}")


def require_positive(name: str, values: Any, item: str = "entry") -> None:
    if not _least_if_finite(values) > 0:
        require(name, values, lambda v: np.isfinite(v) & (v > 0), "positive and finite", item)


def require_non_negative(name: str, values: Any, item: str = "entry") -> None:
    if not _least_if_finite(values) >= 0:
        require(name, values, lambda v: np.isfinite(v) & (v >= 0), "finite and not negative", item)


def _least_if_finite(values: Any) -> float:
    """The least value of a real NumPy array that is all finite, and otherwise NaN."""
    if type(values) is not np.ndarray or values.dtype.kind != "f" or not values.size:
        return math.nan
    # These find a NaN too, and take a fraction of the time of `min` and `max`.
    return values.item(values.argmin()) if values.item(values.argmax()) < math.inf else math.nan


def require_count(name: str, value: Any, least: int, limit: int | None = None) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r:.60}")
    if limit is not None:
        require_size(name, int(value), limit)
    return int(value)


def as_frequencies(values: Any, allow_zero: bool = False) -> Any:
    """A checked, one-dimensional array of frequencies in Hz, in the order given."""
    frequency = as_numbers("frequency", values)
    if frequency.ndim > 1 or frequency.size == 0:
        raise InputError(f"frequency must be a list of numbers, not of shape {frequency.shape}")
    require_size("the number of frequencies", frequency.size, FREQUENCIES)
    (require_non_negative if allow_zero else require_positive)("frequency", frequency)
    return frequency.reshape(-1)
