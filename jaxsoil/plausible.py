"""Values that a ground could have, but none does: the mark of a wrong unit or a slip. No JAX."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.fields import FIELDS, SLOWEST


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


def _is_all_thin(thickness: np.ndarray, vs: np.ndarray | None) -> np.ndarray:
    """One thin layer is common, but only a pavement has no other."""
    is_thick = (thickness >= USUAL["thickness"].least) & np.isfinite(thickness)
    is_thin = ~is_thick.any(axis=-1, keepdims=True)
    if vs is None:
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
