"""Values that a ground could have, but none does: the mark of a wrong unit or a slip. No JAX."""

import contextlib
import contextvars
import math
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.errors import Notice
from jaxsoil.fields import FASTEST, FIELDS, SLOWEST


class Range(NamedTuple):
    """Where every material of a real ground lies, and what a value below or above that may be."""

    least: float
    most: float
    if_below: str = ""
    if_above: str = ""


# From peat and ice to the lower mantle and iron ore.
USUAL = {
    "vs": Range(SLOWEST, 8000, "is it in km/s?", "is it in cm/s or ft/s?"),
    "thickness": Range(0.2, math.inf, "is it in km?"),
    "vp": Range(2 * SLOWEST, 15_000, "is it in km/s?", "is it in cm/s or ft/s?"),
    "density": Range(700, 8000, "is it in g/cm3 or kN/m3, or short of a digit?", "is it in N/m3?"),
    "q": Range(1, math.inf, "is it a damping ratio D? Q is 1 / (2 D)"),
    "q_exponent": Range(-3, 3, "is it in percent?", "is it in percent?"),
}
# In kg/m³. A soil's density that has lost a digit is below that of settled snow.
_FRESH_SNOW, _SETTLED_SNOW, _ICE = 30.0, 300.0, (800.0, 950.0)
# In m/s. Asphalt and concrete are faster.
_PAVEMENT_VS = 700.0

# What stands between a constructor and whoever called it.
_BETWEEN = ("jaxsoil.lean", "equinox.", "dataclasses")
_is_unheard = contextvars.ContextVar("is_unheard", default=False)


class Doubt(NamedTuple):
    """A field, and its first material that no ground has, counted from 0."""

    name: str
    material: int
    is_low: bool

    def told(self, place: str = "", value: float | None = None) -> str:
        """A sentence without its full stop. `place` is such as "on line 3"."""
        field, usual = FIELDS[self.name], USUAL[self.name]
        end, likely = (usual.least, usual.if_below) if self.is_low else (usual.most, usual.if_above)
        beyond = f"{'below' if self.is_low else 'above'} {end:g} {field.unit}".rstrip()
        found = beyond if value is None else f"{value:g} {field.unit}".rstrip()
        if self.name == "thickness":
            found, place = beyond, "in every layer"
        return f"no ground has such a {self.name}, {found} {place}".rstrip() + f" ({likely})"


def doubts(fields: Mapping[str, Any]) -> Iterator[Doubt]:
    """One for each field in doubt. Materials lie along the last axis; any field may be missing."""
    given = {name: np.atleast_1d(np.asarray(fields[name])) for name in USUAL if name in fields}
    for name, values in given.items():
        usual = USUAL[name]
        low = (values < usual.least) & ((values > 0) | FIELDS[name].signed)
        if name == "thickness":
            low = low & _is_all_thin(values, given.get("vs"))
        if name == "density":
            low = low & ~_is_snow(values)
        if (odd := low | ((values > usual.most) & np.isfinite(values))).any():
            first = np.unravel_index(np.argmax(odd), odd.shape)
            yield Doubt(name, int(first[-1]), bool(low[first]))


def implausible(
    source: str, fields: Mapping[str, Any], names: Collection[str] = FIELDS
) -> Iterator[Notice]:
    """For one ground, a notice for each of the named fields that is in doubt."""
    for doubt in doubts(fields):
        if doubt.name in names:
            values = np.ravel(fields[doubt.name])
            place = "" if np.all(values == values[0]) else f"in layer {doubt.material + 1}"
            told = doubt.told(place, values[doubt.material])
            yield Notice("implausible-value", f"{source}: {told}.")


def told_by_layer(fields: Mapping[str, Any]) -> Iterator[str]:
    """Without the values, so that Python shows each warning of a user's loop only once."""
    for doubt in doubts(fields):
        yield doubt.told(f"in layer {doubt.material + 1}" if np.ndim(fields[doubt.name]) else "")


def told_of_curve(name: str, velocity: Any) -> Iterator[str]:
    """By the median, since a group velocity may come near 0, and a shaker's be very great."""
    speed = np.abs(velocity).ravel()
    if (speed := speed[np.isfinite(speed)]).size and not SLOWEST < np.median(speed) < FASTEST:
        yield (
            f"no ground has such velocities as those in {name}, most of them outside {SLOWEST:g} "
            f"to {FASTEST:g} m/s (are they in km/s, or slownesses?)"
        )


def _is_all_thin(thickness: np.ndarray, vs: np.ndarray | None) -> Any:
    """One thin layer is common, but only a pavement has no other."""
    is_thick = (thickness >= USUAL["thickness"].least) & np.isfinite(thickness)
    is_thin = ~is_thick.any(axis=-1, keepdims=True)
    if vs is None or not vs.size:
        return is_thin
    return is_thin & ~(vs[..., :1] > np.maximum(vs[..., -1:], _PAVEMENT_VS))


def _is_snow(density: np.ndarray) -> np.ndarray:
    """Light layers on top: snow or dry peat, or on ice also fresh snow."""
    on_top = np.logical_and.accumulate(density < USUAL["density"].least, axis=-1)
    has_base = ~on_top[..., -1:]
    on_ice = ((density >= _ICE[0]) & (density <= _ICE[1])).any(axis=-1, keepdims=True)
    return on_top & has_base & (density >= np.where(on_ice, _FRESH_SNOW, _SETTLED_SNOW))


def wrong_unit(name: str, values: np.ndarray) -> int | None:
    """The largest value's index, if even that one cannot be in the field's SI unit."""
    usable = np.where(np.isfinite(values) & (values > 0), values, 0).ravel()
    if not usable.any():
        return None
    least, most = FIELDS[name].plausible
    return None if least <= usable.max() <= most else int(np.argmax(usable))


def warn_caller(messages: Iterable[str]) -> None:
    """Python warnings for the user who called into the module that calls this.

    If the package itself called there, the values are its own, or are told of in notices, and
    `messages` is not even read.
    """
    frame, level = sys._getframe(1), 2
    module = entrance = frame.f_globals["__name__"]
    while frame.f_back and (module == entrance or module.startswith(_BETWEEN)):
        frame, level = frame.f_back, level + 1
        module = frame.f_globals.get("__name__", "")
    if not (_is_unheard.get() or module.startswith("jaxsoil.")):
        for message in messages:
            warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def unheard() -> Iterator[None]:
    """For calls of a user's function with values that the package chose."""
    token = _is_unheard.set(True)
    try:
        yield
    finally:
        _is_unheard.reset(token)
