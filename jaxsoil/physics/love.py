"""Love waves, in the symbols of `layer_stack`.

The transverse displacement v obeys v'' = b^2 v, and the shear stress on a level plane is k mu v'.
The state is (v, v'), and from the bottom up

    in the half-space     (v, v') = (1, -b), where b = 1 - x
    across a layer        (v, v') at the top = T (v, v') at the base
    across an interface   v is continuous, and v' above = (mu below / mu above) v' below
    at the surface        F0 = v', which vanishes for a mode

Mode n has n nodes, so the count of modes slower than c is the number of zeros of v with depth,
plus 1 if v and v' have the same sign at the surface.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.physics.layer_stack import Material, State, Terms, Wave, zeros_crossed


def _contrast(density: Array, modulus: Array) -> tuple[Array, Array]:
    """mu over that of the solid above, or 1 if there is none. Love waves have no `jump`."""
    above = jnp.concatenate([modulus[:1], modulus[:-1]])
    ratio = jnp.where(above == 0, 1, modulus / jnp.where(above == 0, 1, above))
    return ratio, jnp.zeros_like(modulus)


def _half_space(_: Material, x: Array) -> State:
    return jnp.ones_like(x), x - 1


def _cross_layer(state: State, waves: list[Terms]) -> tuple[State, Array]:
    above = waves[0].carry_up(*state)
    return above, zeros_crossed(state[0], above[0], waves[0].whole_layer()[1], waves[0].cycles)


def _cross_interface(state: State, material: Material, inverse2: Array) -> State:
    return state[0], material.ratio * state[1]


def _surface(state: State) -> tuple[Array, Array, Array]:
    """F0, the surface's term of the count, and |v|: the squared motion over the state's scale."""
    v, slope = state
    return slope, ((v > 0) == (slope > 0)).astype(v.dtype), jnp.abs(v)


LOVE = Wave(
    contrast=_contrast,
    slownesses=lambda layer: (layer.s_slowness2,),
    half_space=_half_space,
    cross_layer=_cross_layer,
    cross_interface=_cross_interface,
    surface=_surface,
    power=0,
)
