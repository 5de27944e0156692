"""The guard against Rayleigh branches that fold back.

The count J of `layer_stack.secular` is the number of eigenfrequencies below omega at a wavenumber.
As c rises at a fixed omega, J steps up at a root of positive group velocity and down at one of
negative group velocity, so a search that trusts it can pass a pair of roots. Where the ground
allows such roots, J is also taken on a fine grid c_0 < c_1 < ..., and

    the number of roots slower than c_m = the sum over i < m of |J(c_(i+1)) - J(c_i)|

A pair of roots within one cell is missed. The guard is this project's own, and its limits are
empirical. All arrays here have a leading axis of profiles, and speeds are shares of Vh.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.physics.layer_stack import Table, ceiling, secular, speed_squared, trial_value
from jaxsoil.physics.rayleigh import RAYLEIGH

# The ratio of neighbouring wavenumbers on the grid, so that roots 2% apart are resolved.
GRID_RATIO = 1.0195
_BLOCK = 64

# No solid's Rayleigh wave is slower than the first share of its Vs. No Scholte wave is slower than
# the second, under a fluid that is no denser than the solid and whose Vp is at least that Vs.
_SLOWEST_RAYLEIGH, _SLOWEST_SCHOLTE = 0.68, 0.48

# No fold is known within these limits; tests/physics/test_folds.py searches for one.
# Any mode: the contrast of the ground, or the phase velocity over the softest Vs.
SAFE_CONTRAST = 2.0
SAFE_SPEED = 1.2
# The fundamental mode: the contrast, the reversal and the Poisson ratio together.
NORMAL_CONTRAST = 10.0
NORMAL_REVERSAL = 1.2
NORMAL_POISSON = 0.3
# Either kind of ground must also have densities within this ratio.
SAFE_DENSITY_RATIO = 1.6


class Bracket(NamedTuple):
    """Trial values around each mode, between which direction * count + offset numbers the roots."""

    low: Array
    high: Array
    direction: Array
    offset: Array


class _Scan(NamedTuple):
    """A cell of the grid, the counts at its ends, and the number of roots slower than it."""

    speed: Array
    low: Array
    high: Array
    below: Array
    above: Array
    passed: Array
    found: Bracket


def slowest_mode2(table: Table, density: Array) -> Array:
    """A squared speed below every mode's: that of a half-space both softest and heaviest.

    Water counts with its bulk modulus in place of mu.
    """
    is_water = table.s_slowness2 == 0
    modulus = density / jnp.where(is_water, table.p_slowness2, table.s_slowness2)
    softest = jnp.min(modulus, axis=1) / jnp.max(density, axis=1)
    return jnp.where(is_water[:, 0], _SLOWEST_SCHOLTE**2 * softest, _SLOWEST_RAYLEIGH**2 * softest)


def slowest_fold(table: Table, density: Array, fundamental: bool) -> Array:
    """The speed below which each profile has no known root of negative group velocity.

        c = SAFE_SPEED sqrt(least mu / greatest rho) min(1, least (Vp / Vs)^2 / 2)

    It is infinite for a ground within the limits above, in which a contrast or a reversal is the
    square root of a ratio of shear moduli. `fundamental` says that only mode 0 is wanted, which
    has wider limits. None of them was sought under water, so there every speed is guarded.
    """
    modulus = density / table.s_slowness2
    softest, heaviest = jnp.min(modulus, axis=1), jnp.max(density, axis=1)
    contrast2 = jnp.max(modulus, axis=1) / softest
    vp_vs2 = jnp.min(table.s_slowness2 / table.p_slowness2, axis=1)
    safe = (contrast2 <= SAFE_CONTRAST**2) & (vp_vs2 >= 2)
    if fundamental:
        above = np.tri(modulus.shape[1], dtype=bool)[None]
        reversed_ = above & (modulus[:, None] > NORMAL_REVERSAL**2 * modulus[:, :, None])
        safe |= (
            (contrast2 <= NORMAL_CONTRAST**2)
            & (vp_vs2 >= (2 - 2 * NORMAL_POISSON) / (1 - 2 * NORMAL_POISSON) - 1e-6)
            & ~jnp.any(reversed_, axis=(1, 2))
        )
    safe &= heaviest <= SAFE_DENSITY_RATIO * jnp.min(density, axis=1)
    speed = SAFE_SPEED * jnp.sqrt(softest / heaviest * jnp.minimum(vp_vs2 / 2, 1) ** 2)
    is_wet = table.s_slowness2[:, 0] == 0
    return jnp.where(is_wet, slowest_mode2(table, density) ** 0.5, jnp.where(safe, jnp.inf, speed))


def bracket_on_grid(
    table: Table, omega: Array, modes: np.ndarray, slowest: Array, whole: Bracket
) -> Bracket:
    """`whole` [profile, mode, frequency], narrowed to the cell of the grid that holds each mode.

    The grid rises from the speed `slowest` by factors of GRID_RATIO, until all `modes` are passed.
    """
    top, needed = ceiling(omega.dtype), ((slowest > 0) & (slowest < jnp.inf))[:, None, None]

    def scan_cell(scan: _Scan) -> _Scan:
        step = scan.above - scan.below
        direction, passed = jnp.where(step < 0, -1, 1), scan.passed + jnp.abs(step)
        cell = Bracket(scan.low, scan.high, direction, scan.passed - direction * scan.below)
        holds = needed & (scan.passed <= modes[None, :, None]) & (modes[None, :, None] < passed)
        found = jax.tree.map(lambda new, old: jnp.where(holds, new, old), cell, scan.found)
        # The next cell is counted last, so that XLA stores the count and does not repeat it.
        high = jnp.minimum(trial_value(scan.speed**2), top)
        count = secular(RAYLEIGH, table, omega, jnp.broadcast_to(high[:, 0], omega.shape))[1][
            :, None
        ]
        return _Scan(scan.speed * GRID_RATIO, scan.high, high, scan.above, count, passed, found)

    def unfinished(scan: _Scan) -> Array:
        return jnp.any(needed & (scan.low < top) & (scan.passed <= modes.max()))

    # A mode that lies in no cell is left with an empty bracket.
    empty = whole._replace(high=jnp.where(needed, 0, whole.high))
    lowest, none = whole.low[:, :1, :1], jnp.zeros_like(whole.low[:, :1])
    start = _Scan(slowest[:, None, None], lowest, lowest, none, none, none, empty)
    return jax.lax.while_loop(unfinished, scan_cell, start).found


def slower_root(table: Table, omega: Array, roots: Array, slowest: Array) -> Array:
    """Checks that `roots` [profile, frequency] are the slowest, at a few counts a frequency.

    The count must be zero at every wavenumber beyond a root's. It never falls as the frequency
    rises, so each wavenumber is tried once, at the highest frequency that it must be zero for.
    A frequency that fails gets a trial value above its slowest root, and the others get NaN.
    """
    top, margin = ceiling(omega.dtype), 1 + float(jnp.finfo(omega.dtype).eps) ** 0.5
    speed = jnp.sqrt(speed_squared(jnp.where(jnp.isnan(roots), top, roots)))
    beyond = margin * omega / speed
    last = jnp.max(jnp.where(speed > slowest[:, None], omega / slowest[:, None], 0), axis=1)
    # The grid is tied to the ground, so that the other frequencies do not move it.
    depth, spacing = jnp.sum(table.delay, axis=1), math.log(GRID_RATIO)
    first = jnp.exp(spacing * jnp.ceil(jnp.log(jnp.min(beyond, axis=1) * depth) / spacing)) / depth
    ratios = (GRID_RATIO ** np.arange(_BLOCK)).astype(omega.dtype)

    def check_block(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        start, failed_k, failed_omega = carry
        k = start[:, None] * ratios[None]
        tried = jnp.max(jnp.where(beyond[:, None] < k[..., None], omega[:, None], 0), axis=2)
        _, count = secular(RAYLEIGH, table, tried, jnp.minimum(trial_value((tried / k) ** 2), top))
        # The division keeps XLA from counting anew for each use.
        failed = (count / tried > 0) & (k < GRID_RATIO * last[:, None])
        failed_k = jnp.maximum(failed_k, jnp.max(jnp.where(failed, k, 0), axis=1))
        failed_omega = jnp.maximum(failed_omega, jnp.max(jnp.where(failed, tried, 0), axis=1))
        return start * GRID_RATIO**_BLOCK, failed_k, failed_omega

    none = jnp.zeros_like(first)
    _, k, failed = jax.lax.while_loop(
        lambda carry: jnp.any((carry[0] < last) & (carry[0] > 0)), check_block, (first, none, none)
    )
    return jnp.where(omega == failed[:, None], trial_value((omega / k[:, None]) ** 2), jnp.nan)
