"""How a Rayleigh or Love mode moves the ground at each depth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.checks import as_numbers, require_non_negative
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import InputError
from jaxsoil.limits import require_size
from jaxsoil.methods.dispersion.observables import WAVES, PhaseVelocity, ground_of
from jaxsoil.observable import guarded, over_batch
from jaxsoil.physics.mode_shapes import mode_shapes
from jaxsoil.profile import Profile


class Eigenfunctions(NamedTuple):
    """A mode's motion against depth, as `eigenfunctions` gives it.

    Each array is [frequency, depth], after the profile's leading axes and that of a list of modes.
    At a distance r, with the wavenumber k, a Rayleigh mode's horizontal displacement and shear
    stress go as sin(k r), and its vertical displacement and normal stress as cos(k r).

    Attributes
    ----------
    horizontal : array
        The displacement in m: along the path for a Rayleigh mode, and across it for a Love mode.
    vertical : array
        The downward displacement in m. It is 0 for a Love mode.
    shear_stress : array
        The shear stress on a level plane, in Pa.
    normal_stress : array
        The tension across a level plane, in Pa. It is 0 for a Love mode.
    """

    horizontal: Array
    vertical: Array
    shear_stress: Array
    normal_stress: Array


def eigenfunctions(
    profile: Profile,
    frequency: Any,
    depths: Any,
    wave: str = "rayleigh",
    mode: int | Sequence[int] = 0,
) -> Eigenfunctions:
    """The displacements and stresses of modes in elastic ground. They can be differentiated.

    Each mode is scaled so that density * displacement^2, integrated over all depths, is 1 kg. At
    the top of the solid its vertical displacement, or a Love mode's horizontal one, is positive.

    Parameters
    ----------
    profile : Profile
        One ground, or a batch.
    frequency : array
        The frequencies in Hz, in any order.
    depths : array
        The depths in m. An interface belongs to the material below it.
    wave : str
        "rayleigh" or "love".
    mode : int or a list of them
        Numbered as for `PhaseVelocity`: 0 is the fundamental.

    Returns
    -------
    Eigenfunctions
        NaN where the mode does not exist.

    Examples
    --------
    A Poisson ratio of 1/4 gives the surface a ratio of horizontal to vertical motion of 0.681.

    >>> shape = js.eigenfunctions(js.Profile([], [200], poisson=0.25), [10], depths=[0])
    >>> print(abs(shape.horizontal / shape.vertical).round(3))
    [[0.681]]
    """
    if isinstance(mode, str):
        raise InputError(f"mode must be a number or a list of them, not {mode!r}")
    if not isinstance(profile, Profile):
        raise InputError(f"eigenfunctions takes a Profile first, not {profile!r:.60}")
    depths = as_numbers("depths", depths)
    if depths.ndim > 1:
        raise InputError(f"depths must be a list of numbers, not of shape {depths.shape}")
    require_non_negative("depths", depths)
    curve = PhaseVelocity(frequency, wave, mode)
    roots = curve.frequency.size * len(curve.modes)
    require_size("frequencies x modes x depths", roots * depths.size)
    return _eigenfunctions(curve, profile, depths.reshape(-1))


@tuned_jit
def _eigenfunctions(curve: PhaseVelocity, profiles: Profile, depths: Array) -> Eigenfunctions:
    def of_one(profile: Profile) -> Eigenfunctions:
        modes = curve._find(profile)
        at = depths.astype(profile.vs.dtype)
        shapes = mode_shapes(WAVES[curve.wave], ground_of(profile), modes, at)
        shapes = guarded(curve, profile, jnp.where(modes.exists[None, :, None], shapes, jnp.nan))
        return Eigenfunctions(*(jax.vmap(curve._shaped, 1, -1)(shape) for shape in shapes))

    return over_batch(of_one, profiles)
