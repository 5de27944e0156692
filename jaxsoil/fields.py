"""The fields of a profile: what each is called, its unit, and what is assumed of it. No JAX."""

import math
from typing import Any, NamedTuple

# No ground is slower or faster than this, in m/s: beyond it a unit is wrong.
SLOWEST, FASTEST = 10.0, 20_000.0
# The bounds of a Poisson ratio that is free by default, from dry sand to saturated clay.
POISSON_RANGE = (0.2, 0.495)
# A material with a Vs of 0 is water. This is its density in kg/m^3 unless it is given its own.
WATER_DENSITY = 1000.0
# The densities, and the Vp in m/s, between which lie fresh water, sea water and thin mud.
WATER_DENSITIES, WATER_VP = (900.0, 1500.0), (1300.0, 1700.0)


class Field(NamedTuple):
    """One property of a layer.

    `label` heads a table for people, `heading` a CSV column, and `words` stand in a sentence.
    `prior` is the default prior's standard deviation: of the logarithm, or of the value itself if
    the field is `signed`, that is, may be zero or negative. A value must lie strictly within
    `possible`. A ground whose largest value lies outside `plausible` is taken to be in the wrong
    unit, most likely in `mistaken_unit`.
    """

    label: str
    words: str
    unit: str
    heading: str
    prior: float
    default: float | None = None
    possible: tuple[float, float] = (0, math.inf)
    plausible: tuple[float, float] = (0, math.inf)
    mistaken_unit: str = ""

    @property
    def signed(self) -> bool:
        return self.possible[0] < 0

    def in_unit(self, number: float) -> str:
        """Such as "1900 kg/m³"."""
        return f"{number:.4g} {self.unit}".rstrip()


# Stored results list their unknowns in this order.
# fmt: off
FIELDS = {
    "vs": Field("Vs", "Vs", "m/s", "vs_m_s", prior=0.3,
                plausible=(SLOWEST, FASTEST), mistaken_unit="km/s"),
    "thickness": Field("Thickness", "thickness", "m", "thickness_m", prior=0.2,
                       plausible=(0.2, math.inf), mistaken_unit="km"),
    "vp": Field("Vp", "Vp", "m/s", "vp_m_s", prior=0.3,
                plausible=(2 * SLOWEST, 2 * FASTEST), mistaken_unit="km/s"),
    "poisson": Field("Poisson ratio", "the Poisson ratio", "", "poisson", prior=0.1,
                     default=1 / 3, possible=(-1, 0.5)),
    "density": Field("Density", "density", "kg/m³", "density_kg_m3", prior=0.1, default=1900.0,
                     plausible=(300.0, 20_000.0), mistaken_unit="g/cm3, kN/m3 or lb/ft3"),
    "q": Field("Q", "Q", "", "q", prior=1.0, default=25.0),
    "q_exponent": Field("Q exponent", "the exponent of Q", "", "q_exponent", prior=0.5,
                        default=0.0, possible=(-math.inf, math.inf)),
}
# fmt: on
NAMES = tuple(FIELDS)
DEFAULTS = {name: f.default for name, f in sorted(FIELDS.items()) if f.default is not None}

GEOMETRY = frozenset({"vs", "thickness"})
# Every wave feels these; only waves with P motion, or with damping, feel the next two.
SHEAR = GEOMETRY | {"density"}
COMPRESSION = frozenset({"vp", "poisson"})
DAMPING = frozenset({"q", "q_exponent"})


def vp_from(vs: Any, poisson: Any) -> Any:
    """Vp in the unit of Vs, for NumPy or JAX arrays."""
    return vs * vs.__array_namespace__().sqrt((2 - 2 * poisson) / (1 - 2 * poisson))


def poisson_from(vs: Any, vp: Any) -> Any:
    return (vp**2 - 2 * vs**2) / (2 * (vp**2 - vs**2))


def nonzero_vs(vs: Any) -> Any:
    """Vs with 1 for water, so that it can be divided by and has a logarithm."""
    return vs + (vs == 0)


def water_thickness(thickness: Any, vs: Any) -> Any:
    """Each layer's thickness if it is water, and 0 if it is solid, for NumPy or JAX arrays."""
    return thickness * (vs[..., :-1] == 0)
