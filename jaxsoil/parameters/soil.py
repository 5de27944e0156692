"""What soil is like before any measurement: how Vs changes with depth, and its Vp and density."""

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
from jaxsoil.observable import Limits
from jaxsoil.parameters.bounds import SATURATED_VP, Free, Layout, Refined
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.vector import Unknowns, Vector, in_a_row, levels, with_added
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields

SHAPED = ("vs", "vp", "density")

# ln Vs is a random walk in u = ln(depth + CRUST), with this deviation for a unit of u.
CRUST, SPREAD = 1.5, 0.6
# On average Vs grows as this power of the depth plus a head, both in m.
GROWTH, HEAD = 0.5, 8.0
# About so much of u lies between a log's interfaces. Over less, most steps are small and few large.
BED = 0.6
# Leans the tails towards a rise: rock under soil is commoner than the reverse.
SKEW = 0.3
# At the surface: the mean of Vs in m/s on a logarithmic scale, and the deviation of ln Vs.
SURFACE_VS, SURFACE_SPREAD = 180.0, 0.55

# Each is a start, a lower and an upper bound, and the prior's deviation (of ln, for a depth in m).
DRY_POISSON = (0.31, 0.15, 0.43, 0.07)
WATER_TABLE = (10.0, 0.05, 2000.0, 1.7)
# Below the water table a frame is never stiffer in compression than this Vp / Vs.
STIFFEST_WET_FRAME = 2.15
# Density in kg/m^3 at a Vs in m/s, and the power of Vs by which it grows.
DENSITY_LAW = (1850.0, 250.0, 0.12)

MATERIALS = (12, 16)
# So many materials can stand for any layering.
THIN = 10
# Layers are about evenly thick down to this depth in m, and thicken in proportion below it.
SURFACE = 3.0
# The least and the greatest deviation of a layer's ln thickness: few layers must move further.
THICKNESS_SPREAD = (0.5, 1.2)
VS_RANGE = (25.0, 4500.0)
# Each crust's share of the materials, and its Vs and that of the soft layer over the top's Vs.
CRUSTS = ((1 / 6, 1.8, 0.85), (1 / 3, 1.8, 0.8), (1 / 3, 3.0, 0.95), (1 / 2, 1.7, 0.75))


class SoilLayout(Layout):
    """A layout whose Vp and density may follow from Vs. `water` is the water table's unknown."""

    water: int | None = eqx.field(static=True)
    density_follows: bool = eqx.field(static=True)

    def __init__(self, layout: Layout, water: int | None, density_follows: bool) -> None:
        self.start, self.index, self.water_table = layout.start, layout.index, layout.water_table
        self.water, self.density_follows = water, density_follows

    def completed(self, frame: Profile, values: Array, refined: Refined | None = None) -> Profile:
        if self.water is not None:
            ground, source, factor = refined or (frame, slice(None), 1)
            # The parts of a layer are as wet as the whole, so that a split alone changes nothing.
            vp = _vp_with(_dry_share(frame, values[self.water])[source], ground)
            refined = Refined(with_fields(ground, given_vp=vp, given_poisson=None), source, factor)
        return super().completed(frame, values, refined)

    def densities(self, given: Any, vs: Any) -> Any:
        density, at_vs, power = DENSITY_LAW
        following = (vs == 0) * given + (vs != 0) * density * (nonzero_vs(vs) / at_vs) ** power
        return following if self.density_follows else given


def _dry_share(frame: Profile, water_table: Array) -> Array:
    """Of each material. The half-space is felt to about twice the depth of its top."""
    tops = frame.tops
    thickness = jnp.append(frame.thickness, jnp.maximum(tops[-1], 1))
    return jnp.clip((water_table - tops) / thickness, 0, 1)


def _vp_with(dry_share: Array, ground: Profile) -> Array:
    """A layer that the water table cuts is its dry and its wet part, compressed in series."""
    dry2 = ground.vp**2
    wet2 = jnp.minimum(dry2, (STIFFEST_WET_FRAME * ground.vs) ** 2) + SATURATED_VP**2
    return (dry_share / dry2 + (1 - dry_share) / jnp.maximum(wet2, dry2)) ** -0.5


class SoilPrior(Parameters):
    """Parameters under a prior that says what soil is like. It serves any kind of data.

    Vs mostly rises with depth in small steps, but a jump to rock, a stiff crust or a buried soft
    layer costs little. Vp follows from one dry Poisson ratio and a water table, and density from
    Vs. The layers, bounds and order of the parameters are kept.

    Parameters
    ----------
    parameters : Parameters
        One site's. `SoilPrior.layered` makes thin layers for a site of which nothing is known.
    fields : list of str
        Which of "vs", "vp" and "density" to take from soil. Leave out what you measured, and "vs"
        if the start is a log. With "vp" the unknowns "poisson" and, unless the parameters have
        one, "water_table" (m) replace any free Vp or Poisson ratio.

    Notes
    -----
    With u = ln(depth + 1.5 m) at the middle of each of the start's materials, a step in ln Vs has
    the mean 0.3 du and the deviation 0.5 sqrt(du). It has Johnson's SU distribution::

        step = a + b sinh(c z + 0.3),    z standard normal,    exp(c^2) = 1 + 0.6 / du

    and the prior's residual is z. The surface has ln Vs of ln(180 m/s) +- 0.55, with such tails.

    Examples
    --------
    >>> soil = js.SoilPrior.layered(depth=40)
    >>> ground = soil.to_profile(soil.start)
    >>> print(soil.names[-2:], f"{ground.vs30:.0f} m/s", ground.vp[-1] > 1500)
    ['poisson', 'water_table'] 277 m/s True
    """

    # The a, b and c of each unknown that is a step in ln Vs, and where `is_step` is False 0, 1, 1.
    _steps: np.ndarray
    is_step: np.ndarray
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
            unknowns, layout = _with_dry_poisson(unknowns, layout)
            if layout.water_table is None:
                water = unknowns.start.size
                unknowns = in_a_row([unknowns, _row(-1, -1, WATER_TABLE, signed=False)])
        self.layout = SoilLayout(layout, water, "density" in fields)
        self.ordered_count, self.added = own.ordered_count, ()
        self.unknowns = unknowns
        self.fields = tuple(n for n in SHAPED if n in fields and (n != "vs" or n in layout.index))
        self.is_step = (unknowns.field == NAMES.index("vs")) & ("vs" in fields)
        if (unknowns.layer[self.is_step] < 0).any():
            raise InputError('vs is shared, so it takes no steps: leave "vs" out')
        by_unknown = _step_laws(layout.start)[:, unknowns.layer]
        self._steps = np.where(self.is_step, by_unknown, [[0], [1], [1]]).astype(
            unknowns.start.dtype
        )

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
        return self.to_vector(jnp.where(self.is_step, vs, values))

    def with_crusts(self, values: Vector) -> Array:
        """The `values` of the unknowns with each of a few stiff crusts on a soft layer, by row.

        A crust traps short waves below it, and so can pass for a soft top. No descent gets from
        the one to the other.
        """
        layer, count = self.unknowns.layer, self._layout.start["vs"].size
        top = values[jnp.argmax(self.is_step)]
        rows = []
        for share, stiffer, softer in CRUSTS:
            under = max(1, round(share * count))
            soft = jnp.where(layer < under + max(1, count // 6), softer * top, values)
            crust = jnp.where(layer < under, stiffer * top, soft)
            rows.append(jnp.where(self.is_step & (layer < count - 1), crust, values))
        return jnp.stack(rows)

    def scored(self, levels: Vector, otherwise: Vector) -> Vector:
        """For `levels`, the unknowns' logarithms: the z of each step, and elsewhere `otherwise`."""
        shift, size, tail = self._steps
        above = jnp.append(0, jnp.log(nonzero_vs(self._layout.fill(jnp.exp(levels))["vs"])))
        steps = levels - above[jnp.maximum(self.unknowns.layer, 0)]
        return jnp.where(
            self.is_step, (jnp.arcsinh((steps - shift) / size) - SKEW) / tail, otherwise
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
        return jnp.where(self.is_step, walk[self.unknowns.layer], otherwise)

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
    def _layout(self) -> Any:
        return self.layout


def thin_layers(depth: float, surface: float, materials: int | None) -> tuple[dict, dict]:
    """The prior's middle ground, in layers even in ln(depth + `surface`), and its bounds."""
    require_positive("depth", depth)
    span = np.log1p(depth / surface)
    if materials is None:
        # Two counts only, so that a batch of sites compiles few programs.
        materials = MATERIALS[int(span > 6)]
    spacing = span / (require_count("materials", materials, 2) - 0.5)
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


def _with_dry_poisson(unknowns: Unknowns, layout: Layout) -> tuple[Unknowns, Layout]:
    """A dry Poisson ratio in place of any Vp, as the last unknowns. Thin layers share one."""
    if not layout.start["vs"].all():
        raise InputError('the ground under water goes by its given vp: leave "vp" out')
    kept = ~np.isin(unknowns.field, [NAMES.index("vp"), NAMES.index("poisson")])
    places = np.append(np.cumsum(kept) - 1, -1)
    others = [name for name in layout.start if name not in ("vp", "poisson")]
    start = {name: layout.start[name] for name in others}
    index = {name: places[layout.index[name]] for name in others if name in layout.index}
    start["poisson"] = np.full_like(start["vs"], DRY_POISSON[0])
    count = start["vs"].size
    layers = [-1] if count >= THIN else range(count)
    index["poisson"] = kept.sum() + np.arange(count) % len(layers)
    rows = [_row(NAMES.index("poisson"), layer, DRY_POISSON, signed=True) for layer in layers]
    table = in_a_row([Unknowns(*(column[kept] for column in unknowns)), *rows])
    return table, with_fields(layout, start=start, index=index)


def _row(field: int, layer: int, numbers: tuple[float, ...], signed: bool) -> Unknowns:
    return Unknowns(
        *(np.array([v]) for v in (field, layer, 0, *numbers, signed, not signed, False))
    )
