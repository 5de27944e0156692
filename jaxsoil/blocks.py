"""One ordinary ground as a single row of numbers, checked at once and handed to XLA in one piece.

This is plain Python on purpose. Between two calls of XLA, each different NumPy function costs
several times what it does in a loop of its own.
"""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.checks import is_traced
from jaxsoil.fields import FIELDS
from jaxsoil.limits import LAYERS
from jaxsoil.plausible import USUAL

NAMES = ("thickness", "vs", "density", "q", "q_exponent")
LEAVES = (*NAMES, "given_vp", "given_poisson")
# The least Vp / Vs of a solid.
STABLE_RATIO = (4 / 3) ** 0.5

# Strictly within these a value is both possible and usual, which one test then shows.
_RANGES = {name: USUAL.get(name, field.possible)[:2] for name, field in FIELDS.items()}
_FLOAT64 = np.dtype(float)
_as_bytes = struct.Struct("d").pack


class Block(NamedTuple):
    """A dry ground in float64 that passes every check. `data` is its leaves, end to end.

    Unless it `is_usual`, it may have values to warn of.
    """

    data: bytes
    materials: int
    has_vp: bool
    constant_q: bool
    is_usual: bool


def split(numbers: Any, has_vp: bool) -> dict[str, Any]:
    """The attributes of a `Profile`, from a block's data as a NumPy or a traced array."""
    materials = (numbers.size + 1) // (len(NAMES) + 1)
    ends = range(materials - 1, numbers.size + 1, materials)
    *parts, last = (numbers[max(end - materials, 0) : end] for end in ends)
    return dict(zip(LEAVES, (*parts, *((last, None) if has_vp else (None, last))), strict=True))


def packed(fields: dict[str, Any]) -> Block | None:
    """The block for NAMES and then "vp" or "poisson". None leaves them to the full checks."""
    vs = fields["vs"]
    if type(vs) not in (np.ndarray, list, tuple):
        vs = _as_array(vs)
    if vs is None or (type(vs) is np.ndarray and vs.ndim != 1) or not 0 < len(vs) <= LAYERS:
        return None
    materials, data, seen, is_usual = len(vs), b"", {}, True
    for name, values in fields.items():
        length = materials - (name == "thickness")
        lower, upper = _RANGES[name]
        if type(values) is float or (type(values) is int and abs(values) < 2**53):
            least = most = values
            seen[name] = [values] * length
            data += _as_bytes(values) * length
        else:
            if type(values) is not np.ndarray or values.dtype is not _FLOAT64:
                values = _as_array(values)
            if values is None or not length:
                return None
            if values.shape != (length,):
                if values.ndim:
                    return None
                values = values.repeat(length)
            seen[name] = numbers = values.tolist()
            # The sum finds a NaN, which `min` and `max` may pass over.
            least, most = min(numbers), math.nan if math.isnan(sum(numbers)) else max(numbers)
            data += values.tobytes()
        if not (lower < least and (most < upper or (most == upper and name == "q"))):
            lower, upper = FIELDS[name].possible
            if not (lower < least and (most < upper or (most == upper and name == "q"))):
                return None
            is_usual = False
    if has_vp := "vp" in seen:
        for s, p in zip(seen["vs"], seen["vp"], strict=True):
            if not p > STABLE_RATIO * s:
                return None
    return Block(data, materials, has_vp, not any(seen["q_exponent"]), is_usual)


def _as_array(values: Any) -> np.ndarray | None:
    if is_traced(values):
        return None
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "iu" or array.dtype == float else None
