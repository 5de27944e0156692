"""The secular function on a scale that suits a misfit, in the symbols of `layer_stack`.

Take the solutions that decay into the half-space, with their stresses in units of rho omega c for
the top material's rho. Make them orthonormal at the surface. The function is the determinant of
their stresses there:

    Rayleigh    D = pq / sqrt(uw^2 + 2 uq^2 + pq^2 + up^2 + wq^2)
    Love        D = t / sqrt(v^2 + t^2),        t = (Vs / c)^2 v'

So D lies between -1 and 1, vanishes at the modes, and does not depend on how the layers are cut.
Any factor on the state cancels, and with it the one that `Terms` holds fixed in a derivative.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.physics.elementary import inverse_sqrt
from jaxsoil.physics.layer_stack import (
    Material,
    Table,
    Wave,
    climb,
    geometry,
    layer_terms,
    pack,
    speed_squared,
    unpack,
)
from jaxsoil.physics.love import LOVE


def determinant(wave: Wave, table: Table, omega: Array, x: Array) -> Array:
    """D for one ground, at angular frequencies `omega` and trial values `x` of one shape."""

    def step(packed: Array, layer: Material) -> tuple[Array, None]:
        waves = [layer_terms(*body) for body in geometry(wave, layer, omega, x)]
        size = jax.lax.stop_gradient(jnp.abs(packed).sum(axis=-1, keepdims=True))
        return pack(climb(wave, unpack(packed / size), layer, waves, x)[0]), None

    start = wave.half_space(Material(*(row[-1] for row in table)), x)
    state = unpack(jax.lax.scan(step, pack(start), table, reverse=True)[0])
    if wave is LOVE:
        top_solid = table.s_slowness2[jnp.argmax(table.s_slowness2 != 0)]
        stress = state[1] / (top_solid * speed_squared(x))
        return stress * inverse_sqrt(state[0] ** 2 + stress**2)
    uw, uq, pq, up, wq = state
    return pq * inverse_sqrt(uw**2 + 2 * uq**2 + pq**2 + up**2 + wq**2)
