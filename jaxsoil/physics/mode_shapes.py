"""A mode's displacements and stresses against depth, in the symbols of `layer_stack`.

Carrying a solution through the layers would lose a mode that is trapped at depth to rounding.
Instead each body wave f is written about the middle of its layer, for -d <= z <= d, as

    f = A N cosh(a z) + B N sinh(a z) / a

with the factor N of `Terms`, which keeps both terms bounded. The half-space is a layer of no
thickness, with f' = -a f. The conditions at the surface and at the interfaces make a linear system
M y = 0 in the amplitudes A and B. It is singular at a mode, and

    [[M, e], [e^T, 0]] (y, m) = (0, 1)

is not, for almost any vector e. Its solution is the mode, and can be differentiated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.physics.elementary import inverse_sqrt
from jaxsoil.physics.layer_stack import Table, Terms, Wave, geometry, layer_terms, speed_squared
from jaxsoil.physics.love import LOVE
from jaxsoil.physics.modes import Ground, Modes

# A body wave's value and slope.
Pair = tuple[Array, Array]


class _Body(NamedTuple):
    """The P or the S wave in each material."""

    terms: Terms
    half: Array
    even: Array
    odd: Array

    def at(self, terms: Terms, side: Array | int) -> Pair:
        """(f, f') where `terms` reach from the middle: downward if `side` is 1, upward if -1."""
        sinh = side * terms.sinh
        value = self.even * terms.cosh + self.odd * sinh
        return value, self.even * terms.decay2 * sinh + self.odd * terms.cosh

    def inside(self, material: Array, below_top: Array) -> Pair:
        """(f, f') at points that lie `below_top` (times k) in their `material`."""
        own = jax.tree.map(lambda values: values[material], self)
        offset = jnp.where(own.half == 0, 0, below_top - own.half)
        side = jnp.where(offset < 0, -1, 1).astype(offset.dtype)
        terms = layer_terms(own.terms.decay2, side * offset)
        # These terms have an N of their own, which is exchanged for the layer's.
        rate = jnp.sqrt(jnp.maximum(own.terms.decay2, 0))
        near, far = rate * side * offset, rate * own.half
        factor = jnp.exp(near - far) * (1 + jnp.exp(-2 * near)) / (1 + jnp.exp(-2 * far))
        factor = jax.lax.stop_gradient(factor * (1 - 2 * ((terms.cycles - own.terms.cycles) % 2)))
        deep = jnp.where(material == self.half.size - 1, below_top, 0)
        factor *= jnp.exp(-jnp.sqrt(self.terms.decay2[-1]) * deep)
        value, slope = own.at(terms, side)
        return factor * value, factor * slope

    def integrals(self) -> Pair:
        """Those of f^2 and of f'^2 through each material. With c and s for the layer's `Terms`,

        integral of (N cosh)^2 = d (c^2 - a^2 s^2) + c s
        integral of (N sinh / a)^2 = d s^2 - 2 c ds/d(a^2)
        """
        (decay2, cosh, sinh, _), half = self.terms, self.half
        of_cosh = half * (cosh**2 - decay2 * sinh**2) + cosh * sinh
        of_sinh = half * sinh**2 - 2 * cosh * self.terms.sinh_slope(half)
        deep = self.even[-1] ** 2 * inverse_sqrt(decay2[-1]) / 2
        values = self.even**2 * of_cosh + self.odd**2 * of_sinh
        slopes = (self.even * decay2) ** 2 * of_sinh + self.odd**2 * of_cosh
        return values.at[-1].set(deep), slopes.at[-1].set(deep * decay2[-1])


def mode_shapes(wave: Wave, ground: Ground, modes: Modes, depths: Array) -> Array:
    """Horizontal and vertical displacement, and shear and normal stress: [4, root, depth].

    The integral of density times squared displacement over depth is 1. The top of the solid moves
    downward in a Rayleigh mode, and has a positive v in a Love mode. `rayleigh` gives the signs.
    """
    tops, depths = jnp.append(0, jnp.cumsum(ground.thickness)), jnp.append(depths, 0)
    material = jnp.sum(depths[:, None] >= tops[None, 1:], axis=1)
    is_solid, bed = ground.vs[material] != 0, jnp.argmax(ground.vs != 0)
    density, modulus = ground.density[material], (ground.density * ground.vs**2)[material]

    def of_root(omega: Array, x: Array) -> Array:
        bodies = _solved(wave, modes.table, omega, x)
        speed2 = modes.half_space_vs**2 * speed_squared(x)
        k = omega * inverse_sqrt(speed2)
        pairs = [body.inside(material, k * (depths - tops[material])) for body in bodies]
        top, base = _faces(wave, bodies)
        if wave is LOVE:
            (v, slope), none = pairs[0], jnp.zeros_like(depths)
            shape = jnp.stack([jnp.where(is_solid, v, 0), none, k * modulus * slope, none])
            squares, lead = bodies[0].integrals()[0], top[0, bed]
        else:
            (p, dp), (q, dq) = pairs
            # In water q' is the slip along the bed, which is no part of the water's own motion.
            u, w = p - jnp.where(is_solid, dq, 0), q - dp
            shear, normal = (density * speed2 * f - 2 * modulus * g for f, g in ((q, w), (p, u)))
            shape = jnp.stack([u, w, jnp.where(is_solid, k * shear, 0), k * normal])
            # u^2 + w^2 = p^2 + p'^2 + q^2 + q'^2 - 2 (p q)'
            products = (base[2] * base[3]).at[-1].set(0) - top[2] * top[3]
            squares = sum(sum(body.integrals()) for body in bodies) - 2 * products
            lead = top[1, bed]
        scale = inverse_sqrt(jnp.sum(ground.density * squares) / k)
        # The stresses at the surface are 0, and not the rounding error that the solution leaves.
        shape = shape.at[2:].add(jnp.where(depths[None] == 0, -shape[2:, -1:], 0))
        return shape[:, :-1] * jnp.where(lead < 0, -scale, scale)

    return jax.vmap(of_root, out_axes=1)(modes.omega, modes.x)


def _faces(wave: Wave, bodies: list[_Body]) -> list[Array]:
    """(v, v') or (u, w, p, q) at the top of each material, and the same at its base."""

    def state(side: int) -> Array:
        pairs = [body.at(body.terms, side) for body in bodies]
        if wave is LOVE:
            return jnp.stack(pairs[0])
        (p, dp), (q, dq) = pairs
        return jnp.stack([p - dq, q - dp, p, q])

    return [state(-1), state(1)]


def _solved(wave: Wave, table: Table, omega: Array, x: Array) -> list[_Body]:
    """The body waves of the mode at one root, up to a factor."""
    layers = [(layer_terms(*body), body[1]) for body in geometry(wave, table, omega, x)]
    count = len(layers)

    def with_amplitudes(y: Array) -> list[_Body]:
        return [_Body(*a, *b) for a, b in zip(layers, y.reshape(count, 2, -1), strict=True)]

    def mismatch(y: Array) -> Array:
        bodies = with_amplitudes(y)
        top, base = _faces(wave, bodies)
        # Above the surface these are the stresses, as in `Wave.cross_interface`.
        motion, jump = top[:count], table.jump / speed_squared(x)
        above = jnp.concatenate([motion, table.ratio[None] * top[count:] + jump[None] * motion])
        decays = [b.odd[-1:] + jnp.sqrt(b.terms.decay2[-1:]) * b.even[-1:] for b in bodies]
        return jnp.concatenate([above[count:, 0], (above[:, 1:] - base[:, :-1]).ravel(), *decays])

    size = 2 * count * table.delay.size
    matrix = jax.vmap(mismatch, out_axes=1)(jnp.eye(size, dtype=x.dtype))
    # Numbers with no pattern, so that no ground's mode is orthogonal to them by symmetry.
    border = np.append(np.sin(np.arange(1, size + 1) ** 2), 0).astype(x.dtype)
    bordered = jnp.vstack([jnp.column_stack([matrix, border[:-1]]), border])
    return with_amplitudes(jnp.linalg.solve(bordered, np.eye(size + 1, dtype=x.dtype)[-1])[:-1])
