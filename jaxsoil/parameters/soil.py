"""What soil is like before any measurement: a prior on how Vs changes with depth."""

from collections.abc import Iterable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsoil.checks import require_count, require_positive
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import NAMES, nonzero_vs, vp_from
from jaxsoil.limits import WAVE_LAYERS
from jaxsoil.observable import Limits
from jaxsoil.parameters.bounds import SATURATED_VP, Free
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.soil_layout import SoilLayout, with_dry_poisson, with_water_table
from jaxsoil.parameters.vector import Vector, levels, with_added
from jaxsoil.plausible import told_by_layer, warn_caller
from jaxsoil.profile import Profile

SHAPED = ("vs", "vp", "density")

# ln Vs is a random walk in u = ln(depth + CRUST), with this deviation for a unit of u.
CRUST, SPREAD = 1.5, 0.6
# On average Vs grows as this power of the depth plus a head, both in m.
GROWTH, HEAD = 0.5, 8.0
# About so much of u lies between a log's interfaces. Over less, most steps are small and few large.
BED = 1.2
# Leans the tails towards a rise: rock under soil is commoner than the reverse.
SKEW = 0.35
# At the surface: the mean of Vs in m/s on a logarithmic scale, and the deviation of ln Vs.
SURFACE_VS, SURFACE_SPREAD = 150.0, 0.8


MATERIALS = (12, 16)
# Layers are about evenly thick down to this depth in m, and thicken in proportion below it.
SURFACE = 3.0
# The least and the greatest deviation of a layer's ln thickness: few layers must move further.
THICKNESS_SPREAD = (0.5, 1.2)
VS_RANGE = (25.0, 4500.0)
# Each crust's share of the materials, and its Vs and that of the soft layer over the top's Vs.
CRUSTS = ((1 / 6, 1.8, 0.85), (1 / 3, 1.8, 0.8), (1 / 3, 3.0, 0.95), (1 / 2, 1.7, 0.75))


class SoilPrior(Parameters):
    """Parameters under a prior that says what soil is like. It serves any kind of data.

    Vs mostly rises with depth in small steps, but a jump to rock, a stiff crust or a buried soft
    layer costs little. Vp follows from a dry Poisson ratio and a water table, and density from
    Vs. The layers, bounds and order of the parameters are kept.

    Parameters
    ----------
    parameters : Parameters
        One site's. `SoilPrior.layered` makes thin layers for a site of which nothing is known.
    fields : list of str
        Which of "vs", "vp" and "density" to take from soil. Leave out what you measured, and "vs"
        if the start is a log. With "vp" a dry Poisson ratio and, unless the parameters have one,
        a "water_table" in m are unknowns, in place of any other Vp.

    Notes
    -----
    ln Vs is a random walk in u = ln(depth + 1.5 m), taken at the middle of each of the start's
    materials. Each step has Johnson's SU distribution, whose tails are heavy and lean upward::

        step = a + b sinh(c z + skew),    z standard normal

    and the prior's residual is z. The manual's page on uncertainty has the constants.

    Examples
    --------
    >>> soil = js.SoilPrior.layered(depth=40)
    >>> ground = soil.to_profile(soil.start)
    >>> print(soil.names[-2:], ground.vp[0] < 500, ground.vp[-1] > 1500)
    ['poisson', 'water_table'] True True
    """

    # The a, b and c of the step into each material.
    _laws: np.ndarray
    fields: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, parameters: Parameters, fields: Iterable[str] = SHAPED) -> None:
        if type(parameters) is not Parameters or parameters.is_survey:
            raise InputError(f"SoilPrior takes one site's Parameters, not {parameters!r:.60}")
        fields = (fields,) if isinstance(fields, str) else tuple(fields)
        for name in fields:
            require_choice("an entry of fields", name, SHAPED)
        own: Any = with_added(parameters)
        unknowns, layout, water = own.unknowns, own.layout, None
        if "density" in fields and "density" in layout.index:
            raise InputError('density is free, so it cannot follow Vs: leave "density" out')
        if "vp" in fields:
            unknowns, layout = with_dry_poisson(unknowns, layout)
            if layout.water_table is None:
                water = unknowns.start.size
                unknowns = with_water_table(unknowns)
        self.layout = SoilLayout(layout, water, "density" in fields)
        self.ordered_count, self.added = own.ordered_count, ()
        self.unknowns = unknowns
        self.fields = tuple(n for n in SHAPED if n in fields and (n != "vs" or n in layout.index))
        if (unknowns.layer[self._is_step] < 0).any():
            raise InputError('vs is shared, so it takes no steps: leave "vs" out')
        self._laws = _step_laws(layout.start).astype(unknowns.start.dtype)

    @classmethod
    def layered(cls, depth: float = 50, materials: int | None = None) -> Self:
        """The prior on layers that thicken downward, with every Vs and thickness free.

        Parameters
        ----------
        depth : float
            The depth in m to which the layers reach. Put it below all that the data see.
        materials : int, optional
            The number of layers with the half-space; by default 12, or 16 below 1200 m.
        """
        start, free = thin_layers(depth, SURFACE, materials)
        warn_caller(told_by_layer({"thickness": depth}))
        return cls(Parameters(Profile(**start), **free))

    def prior_residuals(self, x: Vector) -> Vector:
        """As for `Parameters`, but for each Vs the z of its step. `x` is the solver's vector."""
        return self.scored(levels(self, self.to_values(x)), super().prior_residuals(x))

    def from_unit(self, unit: Vector) -> Vector:
        """The solver's vector for `unit`, which has an entry from 0 to 1 for each unknown.

        Even points give the steps in Vs as the prior has them.
        """
        values = self.to_values(super().from_unit(unit))
        normal = ndtri(jnp.clip(unit, 1e-4, 1 - 1e-4))
        vs = jnp.exp(self.walked(normal, jnp.zeros_like(unit)))
        return self.to_vector(jnp.where(self._is_step, vs, values))

    def with_crusts(self, values: Vector) -> Array:
        """The `values` of the unknowns with each of a few stiff crusts on a soft layer, by row.

        A crust traps short waves below it, and so can pass for a soft top. No descent gets from
        the one to the other.
        """
        layer, count = self.unknowns.layer, self._layout.start["vs"].size
        top = values[jnp.argmax(self._is_step)]
        rows = []
        for share, stiffer, softer in CRUSTS:
            under = max(1, round(share * count))
            soft = jnp.where(layer < under + max(1, count // 6), softer * top, values)
            crust = jnp.where(layer < under, stiffer * top, soft)
            rows.append(jnp.where(self._is_step & (layer < count - 1), crust, values))
        return jnp.stack(rows)

    def scored(self, levels: Vector, otherwise: Vector) -> Vector:
        """For `levels`, the unknowns' logarithms: the z of each step, and elsewhere `otherwise`."""
        shift, size, tail = self._steps
        above = jnp.append(0, jnp.log(nonzero_vs(self._layout.fill(jnp.exp(levels))["vs"])))
        steps = levels - above[jnp.maximum(self.unknowns.layer, 0)]
        return jnp.where(
            self._is_step, (jnp.arcsinh((steps - shift) / size) - SKEW) / tail, otherwise
        )

    def walked(self, normal: Vector, otherwise: Vector) -> Vector:
        """The ln Vs whose steps have the z of `normal`, and for other unknowns `otherwise`."""
        if "vs" not in self.fields:
            return otherwise
        (shift, size, tail), index = self._steps, self._layout.index["vs"]
        steps = (shift + size * jnp.sinh(tail * normal + SKEW))[index]
        fixed = jnp.log(nonzero_vs(self._layout.start["vs"]))
        bounds = jnp.log(jnp.stack([self.unknowns.lower, self.unknowns.upper])[:, index])

        def down(above: Array, material: tuple[Array, ...]) -> tuple[Array, Array]:
            step, is_free, start, lower, upper = material
            level = jnp.where(is_free, jnp.clip(above + step, lower, upper), start)
            return level, level

        materials = steps, index >= 0, fixed, *bounds
        walk = jax.lax.scan(down, jnp.zeros((), steps.dtype), materials)[1]
        return jnp.where(self._is_step, walk[self.unknowns.layer], otherwise)

    def limits(self) -> Limits:
        """Each field's least and greatest value by layer, in SI units."""
        lower, upper = super().limits()
        for ends in (lower, upper):
            ends["density"] = self._layout.densities(ends["density"], ends["vs"])
        if self._layout.water is not None:
            lower["vp"] = vp_from(lower["vs"], lower.pop("poisson"))
            upper["vp"] = np.hypot(vp_from(upper["vs"], upper.pop("poisson")), SATURATED_VP)
        return Limits(lower, upper)

    def _own_names(self) -> list[str]:
        names = super()._own_names()
        return names if self._layout.water is None else [*names[:-1], "water_table"]

    @property
    def _is_step(self) -> Any:
        return (self.unknowns.field == NAMES.index("vs")) & ("vs" in self.fields)

    @property
    def _steps(self) -> Array:
        """The a, b and c of each unknown, and harmless ones where it is no step."""
        own = jnp.asarray(self._laws)[:, self.unknowns.layer]
        return jnp.where(self._is_step[None], own, 1)

    @property
    def _layout(self) -> Any:
        return self.layout


def thin_layers(depth: float, surface: float, materials: int | None) -> tuple[dict, dict]:
    """The prior's middle ground, in layers even in ln(depth + `surface`), and its bounds."""
    require_positive("depth", depth)
    span = np.log1p(depth / surface)
    if materials is None:
        # Two counts only, so that a batch of sites compiles few programs.
        materials = MATERIALS[int(span > 6)]
    spacing = span / (require_count("materials", materials, 2, WAVE_LAYERS) - 0.5)
    thickness = np.diff(surface * np.exp(spacing * np.arange(materials)))
    vs = np.minimum(np.exp(_trend(_middles(thickness))), VS_RANGE[1])
    spread = float(np.clip(0.7 * spacing, *THICKNESS_SPREAD))
    free = {"vs": Free(*VS_RANGE), "thickness": Free(factor=np.exp(3.2 * spread), prior=spread)}
    return {"thickness": thickness, "vs": vs}, free


def _middles(thickness: np.ndarray) -> np.ndarray:
    """u at the middle of each material. The half-space counts as far again as the last layer."""
    edges = np.log(np.cumsum([CRUST, *thickness]))
    last = edges[-1] - edges[-2] if thickness.size else 1
    return edges + np.append(np.diff(edges), last) / 2


def _trend(u: np.ndarray) -> np.ndarray:
    """The mean of ln Vs."""
    return np.log(SURFACE_VS) + GROWTH * np.log1p((np.exp(u) - CRUST) / HEAD)


def _step_laws(start: dict[str, np.ndarray]) -> np.ndarray:
    """The a, b and c for each material. The first solid's step is from 1 m/s: it is its ln Vs."""
    water = int(np.sum(start["vs"] == 0))
    middles = _middles(start["thickness"][water:])
    mean = np.diff(_trend(middles), prepend=0)
    variance = SPREAD**2 * np.diff(middles, prepend=np.log(CRUST))
    variance[0] += SURFACE_SPREAD**2
    w = 1 + BED * SPREAD**2 / variance
    size = np.sqrt(2 * variance / ((w - 1) * (w * np.cosh(2 * SKEW) + 1)))
    laws = mean - size * np.sqrt(w) * np.sinh(SKEW), size, np.sqrt(np.log(w))
    return np.pad(laws, ((0, 0), (water, 0)))
