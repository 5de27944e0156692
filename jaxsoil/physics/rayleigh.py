"""Rayleigh waves, by the 2x2 minors of the two solutions that decay into the half-space.

The symbols are those of `layer_stack`: z points down, and a prime is d/d(kz). At a horizontal
distance r, the P potential p and the S potential q obey p'' = a^2 p and q'' = b^2 q, and give

    horizontal displacement   u sin(k r)       u = p - q'
    downward displacement     w cos(k r)       w = q - p'
    normal stress (tension)   k s cos(k r)     s = rho c^2 p - 2 mu u
    shear stress              k t sin(k r)     t = rho c^2 q - 2 mu w

The minor of two quantities over the two solutions is [f, g] = f1 g2 - f2 g1. The state is

    uw = [u, w]     uq = [u, q] = [p, w]     pq = [p, q]     up = [u, p]     wq = [w, q]

The solutions themselves would grow alike on the way up and lose their independence to rounding,
which their minors do not. A mode is a mix of the two with no stress at the surface: [s, t] = 0.

Modes are counted by the zeros of [u, p], the depths where a solution has u = s = 0. That condition
means the same in every material and does not couple P to S, so each wave is counted on its own.
This choice of minors and this way of counting are the project's own formulation.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.physics.layer_stack import (
    Material,
    State,
    Table,
    Terms,
    Wave,
    geometry,
    layer_terms,
    speed_squared,
    zeros_crossed,
)


def _contrast(density: Array, modulus: Array) -> tuple[Array, Array]:
    """The constants of the interface at each material's top. `modulus` is mu / Vh^2.

        ratio = rho / rho above          jump = 2 (mu above - mu) / (rho above Vh^2)

    Above the surface lies a material with the top layer's density and no stiffness. In it
    p = s / (rho c^2) and q = t / (rho c^2), so there the potentials are the stresses.
    """
    density_above = jnp.concatenate([density[:1], density[:-1]])
    modulus_above = jnp.concatenate([jnp.zeros_like(modulus[:1]), modulus[:-1]])
    return density / density_above, 2 * (modulus_above - modulus) / density_above


def _half_space(material: Material, x: Array) -> State:
    """The minors of (u, w, p, q) = (1, a, 1, 0), the P wave, and (b, 1, 0, 1), the S wave."""
    a, b = jnp.sqrt(1 - speed_squared(x) * material.p_slowness2), 1 - x
    return 1 - a * b, jnp.ones_like(a), jnp.ones_like(a), -b, a


def _cross_layer(state: State, waves: list[Terms]) -> tuple[State, Array]:
    """The minors at a layer's top from those at its base, and the zeros of [u, p] between.

    Since p' = q - w and q' = p - u, the minors of (p, p') with (q, q') are

        M = [[pq, up], [-wq, 2 uq - pq - uw]],      and M at the top = Ta M Tb^T

    where Ta and Tb are the propagators of `layer_stack` for a and b, and ^T is the transpose. That
    gives the new up and wq. Let Ca = cosh(a h) and Sa = sinh(a h) / a, let ca and sa be the same
    for h / 2, and likewise for b. The difference uq - pq = [q, q'] is constant in a layer, so

        Ds = a^2 sa cb - ca sb                                          (`symmetric`)
        Da = sa cb - b^2 ca sb                                          (`antisymmetric`)
        G  = 2 (sa cb Ds - ca sb Da) = Ca Cb - Sa Sb - 1                (`gap`)
        E  = G pq + Sa Sb (2 uq - uw) - Ca Sb up + Sa Cb wq             (`gain`)

        pq at the top = pq + E
        uq at the top = uq + E
        uw at the top = (1 + G) uw - 2 G uq + 4 Ds Da pq
                        + (a^2 Sa Cb - Ca Sb) up + (Sa Cb - b^2 Ca Sb) wq

    Ds and Da vanish at the symmetric and antisymmetric modes of the layer with both faces clamped.
    All five results carry the factor N^2 of both waves' `Terms`, which is `one` in the code.

    The zeros of up are counted in two stages: as Ta takes it to `midway`, and as Tb takes it on.
    """
    (uw, uq, pq, up, wq), (p, s) = state, waves
    (ca, sa, p_one), (cb, sb, s_one) = p.whole_layer(), s.whole_layer()
    p_q, dp_q = p.carry_up(pq, -wq)
    midway, dp_dq = p.carry_up(up, uq + uq - pq - uw)
    up_above, wq_above = s.carry_up(p_q, midway)[1], -s.carry_up(dp_q, dp_dq)[0]
    passed = zeros_crossed(up, midway, sa, p.cycles)
    passed += zeros_crossed(midway, up_above, -s.decay2 * sb, s.cycles)
    # The other three could come from M too, but where c is far below Vs, P and S are so alike
    # that this would lose a factor (Vs / c)^8. Through Ds and Da it is (Vs / c)^4.
    sinh_cosh, cosh_sinh = p.sinh * s.cosh, p.cosh * s.sinh
    symmetric, antisymmetric = p.decay2 * sinh_cosh - cosh_sinh, sinh_cosh - s.decay2 * cosh_sinh
    gap = 2 * (sinh_cosh * symmetric - cosh_sinh * antisymmetric)
    one, ca_sb, sa_cb = p_one * s_one, ca * sb, sa * cb
    gain = gap * pq + sa * sb * (uq + uq - uw) - ca_sb * up + sa_cb * wq
    uw_above = (one + gap) * uw - gap * (uq + uq) + 4 * symmetric * antisymmetric * pq
    uw_above += (p.decay2 * sa_cb - ca_sb) * up + (sa_cb - s.decay2 * ca_sb) * wq
    return (uw_above, one * uq + gain, one * pq + gain, up_above, wq_above), passed


def _cross_interface(state: State, material: Material, inverse2: Array) -> State:
    """The minors just above a material's top, from those just below. `inverse2` is (Vh / c)^2.

    u, w, s and t are continuous. So with R = ratio and J = jump (Vh / c)^2, p becomes R p + J u
    and q becomes R q + J w, and the minors become

        uw,     R uq + J uw,     R^2 pq + 2 R J uq + J^2 uw,     R up,     R wq
    """
    (uw, uq, pq, up, wq), ratio, jump = state, material.ratio, material.jump * inverse2
    uq_above = ratio * uq + jump * uw
    return uw, uq_above, ratio * (ratio * pq + jump * uq) + jump * uq_above, ratio * up, ratio * wq


def _surface(state: State) -> tuple[Array, Array, Array]:
    """F0, the surface's term of the count, and the squared motion over the state's scale.

    Above the surface F0 = pq = [s, t] / (rho c^2)^2. The count gains 1 if pq and up differ in sign.
    At a mode, |up| and |wq| are in proportion to its u^2 and w^2. Under water that u is the
    water's slip along the bed, and w is the motion of the water's surface.
    """
    _, _, stresses, up, wq = state
    return stresses, ((stresses > 0) != (up > 0)).astype(up.dtype), jnp.abs(up) + jnp.abs(wq)


RAYLEIGH = Wave(
    contrast=_contrast,
    slownesses=lambda layer: (layer.p_slowness2, layer.s_slowness2),
    half_space=_half_space,
    cross_layer=_cross_layer,
    cross_interface=_cross_interface,
    surface=_surface,
    power=2,
)


def ellipticity(table: Table, omega: Array, x: Array) -> Array:
    """|u / w| at the surface for the modes at `omega` and `x`, for a table [material, root].

    By reciprocity the surface stresses s and t of any solution that decays into the half-space have
    u t + w s = 0 with the mode's u and w, so

        |u / w| = |s / t|

    The half-space's P wave, (u, w, p, q) = (1, a, 1, 0), is carried up: (p, p') by Ta and (q, q')
    by Tb in a layer, and by the rule of `_cross_interface` between layers. That stays accurate for
    a mode trapped at depth, where the minors at the surface have cancelled to nothing.
    """
    speed2 = speed_squared(x)

    def cross_interface(u: Array, w: Array, p: Array, q: Array, material: Material) -> State:
        ratio, jump = material.ratio, material.jump / speed2
        return u, w, ratio * p + jump * u, ratio * q + jump * w

    def climb(state: State, step: tuple) -> tuple[State, None]:
        (u, w, p, q), (layer, (p_wave, s_wave), common) = state, step
        size = jax.lax.stop_gradient(jnp.abs(u) + jnp.abs(w) + jnp.abs(p) + jnp.abs(q))
        (p, dp), (q, dq) = p_wave.carry_up(p / size, (q - w) / size), s_wave.carry_up(q, p - u)
        q, dq = q * (common / size), dq * (common / size)
        return cross_interface(p - dq, q - dp, p, q, layer), None

    bodies = geometry(RAYLEIGH, table, omega[None], x[None])
    waves = [layer_terms(*body) for body in bodies]
    p_growth, s_growth = (
        jax.lax.stop_gradient(2 * half * jnp.sqrt(jnp.maximum(decay2, 0)))
        for decay2, half in bodies
    )
    # A decaying wave's terms come divided by its own cosh, and this puts S on the scale of P.
    common = (
        jnp.exp(s_growth - p_growth) * ((1 + jnp.exp(-s_growth)) / (1 + jnp.exp(-p_growth))) ** 2
    )
    one, a = jnp.ones_like(x), jnp.sqrt(1 - speed2 * table.p_slowness2[-1])
    start = one, a, one, jnp.zeros_like(x)
    (_, _, normal, shear), _ = jax.lax.scan(climb, start, (table, waves, common), reverse=True)
    return jnp.abs(normal / shear)
