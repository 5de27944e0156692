"""The grounds that one rule for the wavenumber integral serves, and whether a ground is one."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.errors import InputError
from jaxsoil.observable import Limits
from jaxsoil.physics.load_quadrature import Envelope
from jaxsoil.profile import Profile, is_solid

# A ground on a bound stays legal after rounding, and under a finite-difference step.
SLACK = 1 + 1e-4
# Beyond this ratio of densities a heavy layer carries slower and sharper waves than Vs and Q tell.
ORDINARY_DENSITY_RATIO = 3.0


def quality(q: Any, exponent: Any, frequency: Any, xp: Any = np) -> Any:
    """Q [..., frequency, material]. At zero frequency it is `q`."""
    return (
        q[..., None, :] * xp.where(frequency > 0, frequency, 1)[:, None] ** exponent[..., None, :]
    )


def needed_by(limits: Limits, frequency: np.ndarray) -> Envelope:
    """The narrowest envelope around all grounds within the limits."""
    lower, upper = limits
    if not upper["vs"].all():
        raise InputError("a surface load cannot take a layer of water, so vs must be above zero")
    if not np.isfinite(upper["q"]).all():
        layer = np.nonzero(~np.isfinite(upper["q"]))[-1][0] + 1
        raise InputError(
            f"q of layer {layer} is inf, but a surface load needs damping in every layer: elastic "
            "ground has poles on the path of the integral. Use a finite q, such as 200"
        )
    return Envelope(*map(float, _needed(lower, upper, frequency, np)))


def limits_of(profile: Profile) -> Limits:
    """The limits that hold just this ground, or this batch."""
    fields = {name: np.asarray(values, float) for name, values in profile.fields().items()}
    return Limits(fields, fields)


def require_within(envelope: Envelope, profile: Profile, frequency: np.ndarray) -> None:
    """Raise InputError, naming the layer and the bound that would serve it."""
    limits = limits_of(profile)
    needed, fields = needed_by(limits, frequency), limits.lower
    q = quality(fields["q"], fields["q_exponent"], frequency).max(axis=-2)
    margin = _margin(fields, fields, np).max()
    why = ", with a margin for the strong contrast in density" if margin > 1 else ""
    for name, quantity, values, sign in (
        ("vs_min", "vs", fields["vs"], -1),
        ("vs_max", "vs", fields["vs"], 1),
        ("q_max", "Q", q, 1),
    ):
        bound, wanted = float(getattr(envelope, name)), getattr(needed, name)
        if (wanted / bound) ** sign > SLACK:
            place = np.unravel_index(np.argmax(sign * values), values.shape)
            row = "".join(f" of row {index + 1}" for index in place[:-1])
            raise InputError(
                f"{name} is {bound:g}, but {quantity} of layer {place[-1] + 1}{row} reaches "
                f"{values[place]:g}, so the wavenumber integral would be wrong: "
                f"set {name} to {wanted:g} or {'more' if sign > 0 else 'less'}{why}"
            )


def is_within(envelope: Envelope, profile: Profile, frequency: Array) -> Array:
    """The same test for one traced ground, which must also be a possible solid."""
    fields = profile.fields()
    vs_min, vs_max, q_max = _needed(fields, fields, frequency, jnp)
    served = (
        (vs_min * SLACK >= envelope.vs_min)
        & (vs_max <= envelope.vs_max * SLACK)
        & (q_max <= envelope.q_max * SLACK)
    )
    solid = (profile.q > 0) & (profile.density > 0) & is_solid(profile.vs, profile.vp)
    return served & jnp.all(solid) & jnp.all(profile.thickness >= 0)


def _needed(lower: Mapping, upper: Mapping, frequency: Any, xp: Any) -> tuple[Any, Any, Any]:
    margin = _margin(lower, upper, xp)
    q = xp.maximum(
        *(quality(upper["q"], end["q_exponent"], frequency, xp) for end in (lower, upper))
    )
    return (
        xp.min(lower["vs"].min(axis=-1) / margin),
        upper["vs"].max(),
        xp.max(q.max(axis=(-2, -1)) * margin),
    )


def _margin(lower: Mapping, upper: Mapping, xp: Any) -> Any:
    ratio = upper["density"].max(axis=-1) / lower["density"].min(axis=-1)
    return xp.sqrt(xp.maximum(ratio / ORDINARY_DENSITY_RATIO, 1))
