"""Penalties for `Problem(penalties=...)`: functions `profile -> residuals`.

Their squares join the cost but not the reported misfit. A sigma is a standard deviation of the
field's logarithm, or of its value for poisson and q_exponent; inf switches an entry off. In a
survey each penalty applies to every site. Water on top is left out.
"""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, require
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import FIELDS, NAMES
from jaxsoil.profile import Profile

__all__ = ["Reference", "Smoothness"]

_SAMPLES_PER_LAYER = 4


class _Penalty(eqx.Module):
    sigma: Any
    field: str = eqx.field(static=True)

    def __call__(self, profile: Profile | tuple[Profile, ...]) -> Array:
        sites = profile if isinstance(profile, tuple) else (profile,)
        return jnp.concatenate([self._residuals(site).reshape(-1) for site in sites])

    @abc.abstractmethod
    def _residuals(self, profile: Profile) -> Array: ...

    def _set_up(self, sigma: Any, field: str, fields: tuple[str, ...]) -> None:
        require_choice("field", field, fields)
        self.field, self.sigma = field, as_numbers("sigma", sigma)
        require("sigma", self.sigma, lambda value: value > 0, "positive")

    def _values(self, profile: Profile) -> Array:
        """Water takes the value of the bed, so that it has a logarithm and makes no jump."""
        values = getattr(profile, self.field)
        is_water = (profile.vs == 0)[..., : values.shape[-1]]
        bed = jnp.take_along_axis(values, is_water.sum(-1, keepdims=True), -1, mode="clip")
        values = jnp.where(is_water, bed, values)
        return values if FIELDS[self.field].signed else jnp.log(values)

    def _require_sigmas(self, count: int, what: str) -> None:
        if self.sigma.shape not in ((), (count,)):
            raise InputError(
                f"{type(self).__name__}: sigma has {self.sigma.size} values for {count} {what}"
            )


class Smoothness(_Penalty):
    """A penalty on the jumps of a field from one material to the next.

    With v_i the field's natural logarithm in material i, counted downward (or its value, for
    poisson and q_exponent), the residuals are::

        order 1:  r_i = (v_i+1 - v_i) / sigma
        order 2:  r_i = (v_i+2 - 2 v_i+1 + v_i) / sigma

    The differences are by layer, whatever the layers' thickness.

    Parameters
    ----------
    sigma : float or array_like, default 0.3
        The standard deviation of a difference, in the units of v: one for all, or one for each.
        inf leaves a jump free, as at a known bedrock.
    field : str, default "vs"
        The field of the profile to keep smooth.
    order : {1, 2}, default 1
        1 takes the jumps. 2 takes their change, which leaves a steady trend free.

    Examples
    --------
    >>> smooth = js.penalties.Smoothness(sigma=0.5)
    >>> print(smooth(js.Profile([5, 10], [200, 100, 400])).round(2))
    [-1.39  2.77]
    """

    order: int = eqx.field(static=True)

    def __init__(self, sigma: Any = 0.3, field: str = "vs", order: int = 1) -> None:
        if order not in (1, 2):
            raise InputError(f"Smoothness: order must be 1 or 2, not {order!r}")
        self._set_up(sigma, field, NAMES)
        self.order = int(order)

    def _residuals(self, profile: Profile) -> Array:
        jumps = jnp.diff(self._values(profile), self.order)
        self._require_sigmas(jumps.shape[-1], "jumps")
        jumps = jnp.where(profile.vs[..., : jumps.shape[-1]] == 0, 0, jumps)
        return jumps / jnp.asarray(self.sigma, jumps.dtype)


class Reference(_Penalty):
    """A penalty on the departure from a known profile, such as a log, compared depth by depth.

    The two may be layered differently. Being one `sigma` off throughout one of the reference's
    materials costs about 1. Its half-space counts down to 1.25 times the depth of its top, or to
    30 m if there are no layers.

    Parameters
    ----------
    profile : Profile
        The reference: one profile, not a batch.
    sigma : float or array_like, default 0.3
        The standard deviation of the field's natural logarithm (of its value, for poisson and
        q_exponent): one for all, or one for each material of the reference. inf leaves one out.
    field : str, default "vs"
        The field to compare: any but "thickness".

    Notes
    -----
    Each material of the reference is cut into 4 cells of height h. At a cell's middle depth z::

        v(z) = v_0 + sum_k (v_k - v_k-1) sigmoid(5 (z - z_k) / h)
        r = (v(z) - v_reference(z)) / (sigma sqrt(4))

    where v_k is the logarithm or the value in material k, and z_k the depth of its top. The sigmoid
    blurs the interfaces, which makes the penalty smooth in thickness.
    """

    profile: Profile

    def __init__(self, profile: Profile, sigma: Any = 0.3, field: str = "vs") -> None:
        if not isinstance(profile, Profile) or profile.batch_shape:
            raise InputError(f"Reference takes one Profile, not {profile!r:.60}")
        self._set_up(sigma, field, tuple(name for name in FIELDS if name != "thickness"))
        self._require_sigmas(profile.materials, "materials")
        if field == "q":
            require("the reference's q", profile.q, np.isfinite, "finite", "layer")
        self.profile = profile

    def _residuals(self, profile: Profile) -> Array:
        tops = self.profile.tops
        last = tops[-1:] / 4 if self.profile.materials > 1 else jnp.full_like(tops, 30)
        cell = jnp.concatenate([self.profile.thickness, last])[:, None] / _SAMPLES_PER_LAYER
        depth = tops[:, None] + cell * (jnp.arange(_SAMPLES_PER_LAYER, dtype=tops.dtype) + 0.5)

        def sampled(ground: Profile) -> Array:
            # Blurred interfaces make the penalty smooth in thickness. Both grounds get the same.
            values = self._values(ground)[..., None, None, :]
            below = depth[..., None] - ground.tops[..., None, None, 1:]
            passed = jax.nn.sigmoid(5 * below / cell[..., None])
            return values[..., 0] + jnp.sum(jnp.diff(values) * passed, -1)

        sigma = jnp.where(self.profile.vs == 0, jnp.inf, self.sigma).astype(tops.dtype)[:, None]
        return (sampled(profile) - sampled(self.profile)) / (sigma * _SAMPLES_PER_LAYER**0.5)
