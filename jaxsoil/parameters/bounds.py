"""From the user's bounds to a list of unknowns, and where each of them goes in a profile."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoil.checks import as_numbers, is_traced, require
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import FIELDS
from jaxsoil.given_q import stated
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields

SATURATED_VP = 1500.0
# Just above sqrt(4/3), below which a solid cannot exist.
LEAST_VP_OVER_VS = 1.16
THINNEST_LAYER = 1e-6


@dataclasses.dataclass(frozen=True)
class Free:
    """How one field of a profile may vary, for `Parameters`.

    Give `min` and `max`, or a `factor`; with both, the tighter bound holds. Each number may also be
    a list with one value for each layer.

    Parameters
    ----------
    min, max : float or array_like, optional
        The bounds in the field's own unit (m, m/s or kg/m^3). They must enclose the start, and
        equal bounds fix a layer.
    factor : float or array_like, optional
        The field may range from start / factor to start * factor. It is at least 1.
    shared : bool, default False
        Whether the layers take one common value. That unknown starts at the median of their
        starts, and keeps within the bounds of all.
    prior : float or array_like, optional
        The standard deviation of a normal prior about the start: of the natural logarithm, except
        for poisson and q_exponent, where it is of the value. inf is no prior. By default the
        `prior` of `Parameters` decides.

    Examples
    --------
    >>> ground = js.Profile([10], [150, 300])
    >>> js.Parameters(ground, vs=js.Free(factor=2), q=js.Free(5, 60, shared=True)).names
    ['vs[0]', 'vs[1]', 'q']
    """

    min: Any = None
    max: Any = None
    factor: Any = None
    shared: bool = False
    prior: Any = None


class Unknown(NamedTuple):
    """One free number, in SI units, and the layers that take its value."""

    field: str
    layers: tuple[int, ...]
    start: float
    lower: float
    upper: float
    prior: float


def read_unknowns(
    field: str, setting: Any, start: np.ndarray, prior: float, water: int = 0
) -> list[Unknown]:
    """The unknowns that a field's setting asks for. `prior` applies where it gives none.

    The first `water` layers are left out, unless the setting has bounds for each layer.
    """
    single, shared = [], []
    frees = _by_layer(field, setting, start.size)
    if water and (field == "vs" or not _lists_layers(field, setting)):
        frees[:water] = [None] * water
    for layer, free in enumerate(frees):
        if free is not None:
            (shared if free.shared else single).append(
                _read_layer(field, layer, free, float(start[layer]), prior)
            )
    if shared:
        single.append(_merged(shared))
    for unknown in single:
        _check_start(unknown)
    return [unknown for unknown in single if unknown.lower < unknown.upper]


def _lists_layers(field: str, setting: Any) -> bool:
    if isinstance(setting, list) and all(map(_is_layer_setting, setting)):
        return True
    free = _as_free(field, setting)
    return any(np.ndim(bound) for bound in (free.min, free.max, free.factor))


def default_prior(field: str, prior: bool | float | Mapping[str, float] | None) -> float:
    """The standard deviation that `Parameters(prior=...)` gives a field."""
    if prior is None or prior is False:
        return np.inf
    if isinstance(prior, Mapping):
        for name in prior:
            require_choice("a key of prior", name, FIELDS)
        return prior.get(field, np.inf)
    return FIELDS[field].prior if prior is True or FIELDS[field].signed else prior


def _by_layer(field: str, setting: Any, count: int) -> list[Free | None]:
    """One Free of plain numbers, or None, for each layer."""
    if setting is None:
        return [None] * count
    if isinstance(setting, list) and all(_is_layer_setting(entry) for entry in setting):
        if len(setting) != count:
            raise InputError(f"{field} has {len(setting)} settings for {count} layers")
        return [None if entry is None else _by_layer(field, entry, 1)[0] for entry in setting]
    free = _as_free(field, setting)
    columns = {}
    for name in ("min", "max", "factor", "prior"):
        if getattr(free, name) is not None:
            values = as_numbers(f"{field}.{name}", getattr(free, name))
            if values.shape not in ((), (count,)):
                raise InputError(f"{field}.{name} has {values.size} values for {count} layers")
            if not is_traced(values):
                columns[name] = np.broadcast_to(values, count).tolist()
            elif name == "prior":
                columns[name] = list(jnp.broadcast_to(values, count))
            else:
                raise InputError(f"{field}.{name} decides what is free, so it cannot be traced")
    return [
        Free(shared=free.shared, **{name: column[layer] for name, column in columns.items()})
        for layer in range(count)
    ]


def _is_layer_setting(entry: Any) -> bool:
    return entry is None or isinstance(entry, tuple | Free | Mapping)


def _as_free(field: str, setting: Any) -> Free:
    if isinstance(setting, Free):
        return setting
    if isinstance(setting, Mapping):
        for key in setting:
            require_choice(f"a key of {field}", key, [f.name for f in dataclasses.fields(Free)])
        return Free(**setting)
    if isinstance(setting, tuple | list) and len(setting) == 2:
        return Free(*setting)
    raise InputError(
        f"{field} must be (min, max), a Free, or a list with one of those or None for each layer, "
        f"not {setting!r:.60}"
    )


def _read_layer(field: str, layer: int, free: Free, start: float, prior: float) -> Unknown:
    where = f"{field} of layer {layer + 1}"
    if free.factor is None and (free.min is None or free.max is None):
        raise InputError(f"{where} needs both min and max, or a factor")
    lower = -np.inf if free.min is None else free.min
    upper = np.inf if free.max is None else free.max
    if not lower <= upper:
        raise InputError(f"{where} has min {lower:g} and max {upper:g}: min must not exceed max")
    if free.factor is not None:
        require(f"the factor for {where}", free.factor, lambda f: f >= 1, "at least 1")
        if not 0 < start < np.inf:
            raise InputError(f"{where} starts at {start:g}, so it needs min and max, not a factor")
        lower, upper = max(lower, start / free.factor), min(upper, start * free.factor)
    least, most = FIELDS[field].possible
    if not (least < lower and upper < most):
        raise InputError(
            f"the bounds of {where} must lie strictly between {least:g} and {most:g}, "
            f"not at {lower:g} to {upper:g}"
        )
    prior = prior if free.prior is None else free.prior
    require(f"the prior of {where}", prior, lambda sigma: sigma > 0, "positive")
    return Unknown(field, (layer,), start, lower, upper, prior)


def _merged(parts: list[Unknown]) -> Unknown:
    """One unknown for several layers: their median start, within the bounds of all."""
    priors = as_numbers("prior", [part.prior for part in parts])
    return Unknown(
        parts[0].field,
        tuple(part.layers[0] for part in parts),
        float(np.median([part.start for part in parts])),
        max(part.lower for part in parts),
        min(part.upper for part in parts),
        priors.min(),
    )


def _check_start(unknown: Unknown) -> None:
    # The slack forgives a start that reached its bound through a logarithm or a conversion.
    slack = 1e-9 * max(abs(unknown.lower), abs(unknown.upper))
    if not unknown.lower - slack <= unknown.start <= unknown.upper + slack:
        where = f"layer {unknown.layers[0] + 1}" if len(unknown.layers) == 1 else "all layers"
        raise InputError(
            f"the bounds of {unknown.field} ({unknown.lower:g} to {unknown.upper:g}) "
            f"exclude its start in {where}, {unknown.start:g}"
        )


class Refined(NamedTuple):
    """A ground with more interfaces; each material's source, and its density's factor."""

    profile: Profile
    source: Any
    density_factor: Any


class Layout(eqx.Module):
    """Builds one profile from the values of the unknowns. An index of -1 keeps the start."""

    start: dict[str, np.ndarray]
    index: dict[str, np.ndarray]
    water_table: np.ndarray | None

    def __init__(
        self, start: dict[str, np.ndarray], unknowns: list[Unknown], water_table: float | None
    ) -> None:
        self.start = start
        index = {}
        for position, unknown in enumerate(unknowns):
            column = index.setdefault(unknown.field, np.full(start[unknown.field].shape, -1))
            column[list(unknown.layers)] = position
        self.index = index
        dtype = start["vs"].dtype
        self.water_table = None if water_table is None else np.asarray(water_table, dtype)

    def shifted(self, offset: int) -> "Layout":
        """This layout, for unknowns that begin at `offset` in a longer vector."""
        index = {name: np.where(i < 0, i, i + offset) for name, i in self.index.items()}
        return eqx.tree_at(lambda layout: layout.index, self, index) if index else self

    def fill(self, values: Any, xp: Any = jnp) -> dict[str, Any]:
        return self.start | {
            name: xp.where(index < 0, self.start[name], values[index])
            for name, index in self.index.items()
        }

    def __call__(self, values: Float[Array, " unknown"]) -> Profile:
        return self.completed(self.frame(values), values)

    def frame(self, values: Float[Array, " unknown"]) -> Profile:
        """The layers as they are set, which an ensemble may refine before it completes them."""
        fields = self.fill(values)
        if "vp" in self.index:
            fields["vp"] = jnp.maximum(fields["vp"], LEAST_VP_OVER_VS * fields["vs"])
        return Profile(**stated(fields))

    def completed(self, frame: Profile, values: Array, refined: Refined | None = None) -> Profile:
        """The frame, or its refinement, with what follows: densities, and the water table."""
        ground, _, density_factor = refined or (frame, None, 1)
        density = self.densities(ground.density, ground.vs) * density_factor
        ground = with_fields(ground, density=density)
        return ground if self.water_table is None else saturated(ground, self.water_table)

    def densities(self, given: Any, vs: Any) -> Any:
        return given


def saturated(profile: Profile, water_table: Any) -> Profile:
    """The profile with one more interface, at the water table, and Vp of water or more below.

    For an infinite depth the interface lies on the last one, and all is dry.
    """
    tops, is_dry = profile.tops, jnp.isinf(water_table)
    water_table = jnp.where(is_dry, tops[-1], water_table)
    cut = jnp.sum(tops <= water_table)
    position = jnp.arange(profile.materials + 1)
    wet = position >= cut

    def split(field: Array) -> Array:
        # Two shifts, since a gather compiles and differentiates slowly.
        return jnp.where(wet, jnp.append(field[:1], field), jnp.append(field, field[-1:]))

    thickness = jnp.diff(jnp.where(position == cut, water_table, split(tops)))
    vp = split(profile.vp)
    return Profile(
        jnp.maximum(thickness, THINNEST_LAYER),
        split(profile.vs),
        split(profile.density),
        vp=jnp.where(wet & ~is_dry, jnp.maximum(vp, SATURATED_VP), vp),
        q=split(profile.q),
        q_exponent=split(profile.q_exponent),
    )


def below_fixed_vp(unknowns: list[Unknown], vp: np.ndarray) -> list[Unknown]:
    """Vs unknowns with their upper bounds lowered to what a fixed Vp allows."""
    ceilings = [vp[list(unknown.layers)].min() / LEAST_VP_OVER_VS for unknown in unknowns]
    return [
        unknown._replace(upper=min(unknown.upper, max(ceiling, unknown.start)))
        for unknown, ceiling in zip(unknowns, ceilings, strict=True)
    ]


def in_order(
    unknowns: list[Unknown], vs: np.ndarray, ordered: np.ndarray
) -> tuple[list[Unknown], list[bool]]:
    """Vs unknowns with the bounds that the order implies, and whether each follows the last.

    `ordered[i]` says that material i + 1 is no slower than material i.
    """
    if ordered.any() and any(len(unknown.layers) > 1 for unknown in unknowns):
        raise InputError("vs cannot be both shared and increasing")
    for layer in np.flatnonzero(ordered & (np.diff(vs) < -1e-9 * vs[1:])):
        raise InputError(
            f"vs is to increase with depth, but starts at {vs[layer]:g} in layer {layer + 1} "
            f"and {vs[layer + 1]:g} in layer {layer + 2}"
        )
    lower, upper = vs.copy(), vs.copy()
    for unknown in unknowns:
        lower[unknown.layers[0]], upper[unknown.layers[0]] = unknown.lower, unknown.upper
    for above in np.flatnonzero(ordered):
        lower[above + 1] = max(lower[above + 1], lower[above])
    for above in np.flatnonzero(ordered)[::-1]:
        upper[above] = min(upper[above], upper[above + 1])
    tightened = [u._replace(lower=lower[u.layers[0]], upper=upper[u.layers[0]]) for u in unknowns]
    free = [unknown for unknown in tightened if unknown.lower < unknown.upper]
    layers = {unknown.layers[0] for unknown in free}
    return free, [u.layers[0] - 1 in layers and bool(ordered[u.layers[0] - 1]) for u in free]
