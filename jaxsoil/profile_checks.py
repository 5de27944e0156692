"""The shapes and values of a profile's fields, checked in full: for a batch, water or a fault."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsoil.blocks import STABLE_RATIO
from jaxsoil.checks import is_traced, require, require_positive
from jaxsoil.errors import InputError
from jaxsoil.fields import WATER_DENSITIES, WATER_DENSITY
from jaxsoil.limits import LAYERS, require_size


def broadcast(fields: dict[str, Any]) -> dict[str, Any]:
    """Every field with the batch's leading axes, its full length and the dtype of `vs`."""
    vs = fields["vs"]
    materials = vs.shape[-1] if vs.ndim else 1
    if materials == 0:
        raise InputError("vs is empty: a profile needs at least the half-space")
    require_size("the number of layers", materials - 1, LAYERS)
    lengths = dict.fromkeys(fields, materials) | {"thickness": materials - 1}
    for name, values in fields.items():
        if values.ndim and values.shape[-1] != lengths[name]:
            why = "the half-space has none" if name == "thickness" else "or one number for all"
            raise InputError(
                f"{name} has {values.shape[-1]} values but vs has {materials}, "
                f"so it needs {lengths[name]} ({why})"
            )
    try:
        batch = np.broadcast_shapes(*(values.shape[:-1] for values in fields.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in fields.items())
        raise InputError(f"the fields' leading axes do not match: {shapes}") from None
    return {name: _spread(v, (*batch, lengths[name]), vs.dtype) for name, v in fields.items()}


def _spread(values: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    if not is_traced(values):
        return np.broadcast_to(values, shape).astype(dtype)
    if values.shape == shape and values.dtype == dtype and not values.weak_type:
        return values
    return jnp.broadcast_to(values, shape).astype(dtype)


def check_values(fields: dict[str, Any]) -> None:
    is_speed = "positive and finite, or 0 for water"
    require("vs", fields["vs"], lambda vs: np.isfinite(vs) & (vs >= 0), is_speed, "layer")
    if not is_traced(fields["vs"]) and not fields["vs"].all():
        _check_water(fields)
    for name in ("thickness", "density", "vp"):
        if name in fields:
            require_positive(name, fields[name], "layer")
    require("q", fields["q"], lambda q: q > 0, "positive (inf is elastic)", "layer")
    require("q_exponent", fields["q_exponent"], np.isfinite, "finite", "layer")
    if "poisson" in fields:
        inside = "above -1 and below 0.5"
        require("poisson", fields["poisson"], lambda v: (v > -1) & (v < 0.5), inside, "layer")
    elif not is_traced(fields["vs"]):
        stable = "more than 1.155 times vs (a solid with a lower vp cannot exist)"
        require("vp", fields["vp"], lambda vp: vp > STABLE_RATIO * fields["vs"], stable, "layer")


def _check_water(fields: dict[str, Any]) -> None:
    vs = fields["vs"]
    solid, last = vs > 0, np.arange(vs.shape[-1]) == vs.shape[-1] - 1
    on_top = "above zero under a solid (a fluid can lie only on top)"
    require("vs", vs, lambda _: solid == np.logical_or.accumulate(solid, -1), on_top, "layer")
    require("vs", vs, lambda _: solid | ~last, "above zero in the half-space (no fluid)", "layer")
    if "vp" not in fields:
        raise InputError(
            "a vs of 0 is a fluid, whose vp does not follow from a Poisson ratio: "
            "give vp for every layer, with about 1480 m/s for water"
        )
    most = WATER_DENSITIES[1]
    light = f"at most {most:g} in a fluid (water has {WATER_DENSITY:g})"
    require("density", fields["density"], lambda rho: solid | ~(rho > most), light, "layer")
