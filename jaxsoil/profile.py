"""The ground: horizontal layers over a half-space."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context
from jaxtyping import Array, Float

from jaxsoil.blocks import LEAVES, NAMES, STABLE_RATIO, Block, packed, split
from jaxsoil.checks import as_numbers, is_traced
from jaxsoil.compilation import on_cpu, outside_transforms
from jaxsoil.errors import InputError
from jaxsoil.fields import (
    DEFAULTS,
    WATER_DENSITY,
    nonzero_vs,
    poisson_from,
    vp_from,
    water_thickness,
)
from jaxsoil.given_q import mark_given, stated
from jaxsoil.lean import LeanModule
from jaxsoil.plausible import told_by_layer, warn_caller
from jaxsoil.profile_checks import broadcast, check_values

# An ordinary ground has this attribute, a `Block`, until its fields are first wanted.
_UNREAD = "_unread"
# Beside the block, this marks a ground that was built with a Q.
_HAS_Q = "_has_q"
_DEFAULT_Q = DEFAULTS["q"]
# Reading, flattening, copying, pickling and vars() all ask for one of these.
_NEED_ARRAYS = frozenset({*LEAVES, "__dict__", "__reduce_ex__", "__getstate__"})
# Where a module's attributes lie, whatever its class answers for `__dict__`.
_attributes = object.__getattribute__


class Profile(LeanModule):
    """Horizontal layers over a half-space, listed from the surface down.

    Depth is in m, zero at the surface and positive downward. The layers and the half-space
    together are the materials, and the half-space is the last. Each field but `thickness` takes one
    value for each material, or one number for all. Leading axes make a batch of profiles.

    Give `vp` or `poisson`, not both. The one given stays fixed when `vs` moves, and is the one that
    a derivative with respect to the profile holds. A profile cannot be changed: use `replace`.

    Layers on top with a Vs of 0 are water, which needs `vp`. Depth is then from the water's
    surface, but `vs30` and `travel_time` begin at the bed.

    A value that no ground has, such as one in km, km/s or g/cm3, or a damping ratio as `q`, gives a
    Python warning, except under jit, vmap or a derivative.

    Parameters
    ----------
    thickness : array_like
        The thickness of each layer in m. The half-space has none, so there is one value fewer than
        in `vs`.
    vs : array_like
        The S-wave velocity in m/s. It is positive, or 0 for water.
    density : array_like, default 1900
        The density in kg/m^3. One number serves the solids, and water then has 1000.
    vp : array_like, optional
        The P-wave velocity in m/s, more than sqrt(4/3) times `vs`.
    poisson : array_like, optional
        The Poisson ratio, above -1 and below 0.5. It is 1/3 if `vp` is not given either.
    q : array_like, default 25
        The quality factor at 1 Hz; inf is elastic. The damping ratio is 1 / (2 Q).
    q_exponent : array_like, default 0
        The growth of Q with the frequency f in Hz: Q(f) = q * f**q_exponent.

    Attributes
    ----------
    given_vp, given_poisson : array or None
        Whichever of the two the profile holds; the other is None. The properties `vp` and `poisson`
        give both.

    Examples
    --------
    >>> ground = js.Profile(thickness=[10, 20], vs=[150, 300, 700], q=15)
    >>> ground.tops.tolist()
    [0.0, 10.0, 30.0]
    >>> print(f"{ground.vs30:.0f} m/s")
    225 m/s
    >>> ground.replace(vs=[120, 250, 700]).at_depth([5, 10, 40]).tolist()
    [120.0, 250.0, 700.0]
    """

    thickness: Float[Array, "*batch layer"]
    vs: Float[Array, "*batch material"]
    density: Float[Array, "*batch material"]
    q: Float[Array, "*batch material"]
    q_exponent: Float[Array, "*batch material"]
    given_vp: Float[Array, "*batch material"] | None
    given_poisson: Float[Array, "*batch material"] | None

    def __init__(
        self,
        thickness: Any,
        vs: Any,
        density: Any = DEFAULTS["density"],
        *,
        vp: Any = None,
        poisson: Any = None,
        q: Any = _DEFAULT_Q,
        q_exponent: Any = DEFAULTS["q_exponent"],
    ) -> None:
        if vp is not None and poisson is not None:
            raise InputError("give vp or poisson, not both")
        given = {"thickness": thickness, "vs": vs, "density": density, "q": q}
        given["q_exponent"] = q_exponent
        if vp is not None:
            given["vp"] = vp
        else:
            given["poisson"] = DEFAULTS["poisson"] if poisson is None else poisson
        # By identity, since a 25 may be given.
        has_q = q is not _DEFAULT_Q
        if type(self) is Profile and _has_usual_settings() and (block := packed(given)):
            held = _attributes(self, "__dict__")
            held[_UNREAD], held[_HAS_Q] = block, has_q
            if not block.is_usual and outside_transforms():
                warn_caller(told_by_layer(given))
            return
        fields = {name: as_numbers(name, value) for name, value in given.items()}
        if fields["density"].ndim == 0:
            xp = jnp if is_traced(fields["vs"], fields["density"]) else np
            fields["density"] = xp.where(fields["vs"] == 0, WATER_DENSITY, fields["density"])
        fields = broadcast(fields)
        check_values(fields)
        if outside_transforms() and not is_traced(fields):
            warn_caller(told_by_layer(fields))
        # device_put compiles nothing, where jnp.asarray would for each new shape.
        fields |= jax.device_put({name: v for name, v in fields.items() if not is_traced(v)})
        if has_q:
            mark_given(fields["q"])
        self.thickness = fields["thickness"]
        self.vs = fields["vs"]
        self.density = fields["density"]
        self.q = fields["q"]
        self.q_exponent = fields["q_exponent"]
        self.given_vp = fields.get("vp")
        self.given_poisson = fields.get("poisson")

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            if name in _NEED_ARRAYS:
                _make_arrays(_attributes(self, "__dict__"))
            return LeanModule.__getattribute__(self, name)

    @property
    def vp(self) -> Float[Array, "*batch material"]:
        """The P-wave velocity of each material in m/s, as given or from the Poisson ratio."""
        if self.given_vp is not None:
            return self.given_vp
        self._refuse_derivative("vp", "poisson")
        return _vp_from_poisson(self.vs, self.poisson)

    @property
    def poisson(self) -> Float[Array, "*batch material"]:
        """The Poisson ratio of each material, as given or from Vp and Vs."""
        if self.given_poisson is not None:
            return self.given_poisson
        self._refuse_derivative("poisson", "vp")
        return _poisson_from_vp(self.vs, self.vp)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the leading axes; () for a single profile."""
        return self.vs.shape[:-1]

    @property
    def materials(self) -> int:
        """The number of layers, with the half-space."""
        return self.vs.shape[-1]

    @property
    def tops(self) -> Float[Array, "*batch material"]:
        """The depth of each material's top in m, positive downward. The first is 0."""
        return _tops(self.thickness)

    @property
    def water_depth(self) -> Float[Array, "*batch"]:
        """The depth of the bed in m; 0 for a ground with no water on top."""
        return _water_depth(self)

    @property
    def vs30(self) -> Float[Array, "*batch"]:
        """The mean Vs of the top 30 m of ground in m/s: 30 m over the S-wave time through them."""
        return 30 / self.travel_time(self.water_depth + 30)

    def travel_time(self, depth: Any = None) -> Float[Array, "*batch"]:
        """The one-way time of a vertical S wave between the surface, or the bed, and a depth.

        Parameters
        ----------
        depth : float or array_like, optional
            The depth in m, or one for each profile of a batch. By default, the half-space's top.

        Returns
        -------
        array
            The time in s, one for each profile.
        """
        if depth is None:
            return _time_through(self.thickness, self.vs[..., :-1])
        return _travel_time(self, depth)

    def thickness_above(self, depth: Any) -> Float[Array, "*batch material"]:
        """How many m of each material, the half-space included, lie above `depth` (in m)."""
        reach = jnp.asarray(depth, self.vs.dtype)[..., None] - self.tops
        whole = jnp.concatenate([self.thickness, jnp.full_like(self.vs[..., :1], jnp.inf)], -1)
        return jnp.where(reach >= whole, whole, jnp.where(reach >= 0, reach, 0))

    def at_depth(self, depth: Any, field: str = "vs") -> Float[Array, "*batch depth"]:
        """A field's values at a list of depths. An interface belongs to the material below it.

        Parameters
        ----------
        depth : float or array_like
            The depths in m, positive downward.
        field : str, default "vs"
            One of "vs", "vp", "poisson", "density", "q" and "q_exponent".

        Returns
        -------
        array
            The values in the field's own unit, with the depths along the last axis.
        """
        index = jnp.sum(jnp.atleast_1d(jnp.asarray(depth))[:, None] >= self.tops[..., None, 1:], -1)
        return jnp.take_along_axis(getattr(self, field), index, axis=-1)

    def fields(self) -> dict[str, Array]:
        """The arguments that would build this profile again, as a dict of arrays."""
        given = {"poisson": self.poisson} if self.given_vp is None else {"vp": self.vp}
        return {name: getattr(self, name) for name in NAMES} | given

    def replace(self, **changes: Any) -> "Profile":
        """A checked copy with some fields changed.

        Parameters
        ----------
        **changes : array_like
            Any arguments of `Profile`, in its units. Giving `vp` or `poisson` makes that the one
            which the copy holds.

        Returns
        -------
        Profile
            The copy.
        """
        fields = stated(self.fields())
        if "vp" in changes or "poisson" in changes:
            fields |= {"vp": None, "poisson": None}
        return Profile(**(fields | changes))

    def __repr__(self) -> str:
        """With the values, where Equinox would give only their shapes."""
        leaves = jax.tree.leaves(self)
        if len(leaves) != 6 or is_traced(self) or not all(map(eqx.is_array, leaves)):
            return super().__repr__()
        rows = (f"    {name}={_listed(name, values)},\n" for name, values in self.fields().items())
        return f"Profile(\n{''.join(rows)})"

    def _refuse_derivative(self, wanted: str, held: str) -> None:
        # A Jacobian is a Profile too, and converting its entries would give plausible nonsense.
        if is_traced(self):
            return
        if np.any(np.asarray(self.density) <= 0) or np.any(np.asarray(self.q) <= 0):
            raise InputError(
                f"this profile holds derivatives with respect to {held}; "
                f"build the ground with {wanted}=... to get those with respect to {wanted}"
            )


def as_block(profile: Profile) -> Block | None:
    """The profile's block, if it is one ordinary ground whose values lie on the host."""
    held = _attributes(profile, "__dict__")
    if (block := held.get(_UNREAD)) is not None:
        return block
    leaves = {name.removeprefix("given_"): held[name] for name in LEAVES if held[name] is not None}
    is_whole = len(leaves) == len(NAMES) + 1 and all(map(_is_loose_row, leaves.values()))
    return packed(leaves) if is_whole and on_cpu() else None


def from_numbers(numbers: Array, has_vp: bool) -> Profile:
    """The ground of a block's data, which is not checked again."""
    profile = object.__new__(Profile)
    vars(profile).update(split(numbers, has_vp))
    return profile


def _is_loose_row(leaf: Any) -> bool:
    is_concrete = isinstance(leaf, jax.Array | np.ndarray) and not is_traced(leaf)
    return is_concrete and leaf.ndim == 1 and not getattr(leaf, "committed", False)


def _has_usual_settings() -> bool:
    config: Any = jax.config
    return config.jax_enable_x64 and config.jax_default_device is None


def _make_arrays(held: dict[str, Any]) -> None:
    if (block := held.get(_UNREAD)) is not None:
        # As when the ground was built, whatever trace or settings it is first read under.
        with eval_context(), jax.enable_x64(True), jax.default_device(None):
            held.update(jax.device_put(split(np.frombuffer(block.data).copy(), block.has_vp)))
        if held.pop(_HAS_Q, False):
            mark_given(held["q"])
        held.pop(_UNREAD, None)


def is_solid(vs: Any, vp: Any) -> Any:
    """Whether the bulk modulus is positive, for NumPy or traced values."""
    return vp > STABLE_RATIO * vs


def is_layered(profile: Profile) -> Array:
    """For each material, whether it has a positive Vs, or is a layer of water under no solid."""
    vs = profile.vs
    above = jnp.concatenate([jnp.zeros_like(vs[..., :1]), vs[..., :-1]], axis=-1)
    is_layer = np.broadcast_to(np.arange(profile.materials) < profile.materials - 1, vs.shape)
    return (vs > 0) | ((vs == 0) & (above == 0) & is_layer)


def _listed(name: str, values: Array) -> str:
    indent = f"    {name}="
    formats: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(
        np.asarray(values), 100, separator=", ", prefix=indent, formatter=formats, threshold=200
    )


_vp_from_poisson, _poisson_from_vp = jax.jit(vp_from), jax.jit(poisson_from)


@jax.jit
def _tops(thickness: Array) -> Array:
    surface = jnp.zeros((*thickness.shape[:-1], 1), thickness.dtype)
    return jnp.concatenate([surface, jnp.cumsum(thickness, axis=-1)], axis=-1)


@jax.jit
def _water_depth(profile: Profile) -> Array:
    return water_thickness(profile.thickness, profile.vs).sum(axis=-1)


@jax.jit
def _time_through(thickness: Array, vs: Array) -> Array:
    return jnp.sum(jnp.where(vs == 0, 0, thickness) / nonzero_vs(vs), axis=-1)


@jax.jit
def _travel_time(profile: Profile, depth: Any) -> Array:
    return _time_through(profile.thickness_above(depth), profile.vs)
