"""Nodes and weights for the wavefield's integral over real wavenumbers. NumPy, on the host.

    w(r) = 1 / (2 pi) * integral of F(k, omega - i decay) J0(k r) k dk

The decay moves every pole of F off the real axis, by decay / U for a group velocity U. The
trapezoidal rule with a step dk adds to w(r) the field of a second load 2 pi / dk away, so that
distance must exceed the greatest offset by several times U / decay. A wave of wavenumber k has
U of about omega / k at most, and so the step may grow with k. The nodes are even in

    s(k) = (BEYOND r_max k + FOLDS (omega / decay) asinh(2 k vs_max / omega)) / (2 pi)

Past the slowest pole F is smooth, and matters only right at the load. There the integral fades out
as erfc((k - k0) / b) / 2, which no receiver feels if b r_min is 5.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.limits import WAVEFIELD_WEIGHTS, require_size

# Nodes of one frequency that are summed together, and blocks of them that fit in a CPU's cache.
BLOCK, CHUNK = 64, 16
BEYOND, FOLDS = 1.3, 5.5
# No Rayleigh wave is slower than this share of the least Vs.
SLOWEST_POLE = 0.85
# b r_min, and the half-width of the fade in units of b.
FADE, FADE_SPAN = 5.0, 2.5


class Rule(NamedTuple):
    """Blocks of nodes [chunk, block, ...], each of one frequency, whose position is `row`."""

    row: Any
    wavenumbers: Any
    # [chunk, block, node, offset]
    weights: Any


# A site's candidate problems share their rule.
@functools.lru_cache(maxsize=4)
def build_rule(
    frequency: tuple[float, ...],
    offsets: tuple[float, ...],
    decay: float,
    vs_min: float,
    vs_max: float,
) -> Rule:
    from scipy import special  # slow to import

    width = FADE / min(offsets)
    omega = 2 * np.pi * np.array(frequency)
    middle = omega / (SLOWEST_POLE * vs_min) + FADE_SPAN * width
    end = middle + FADE_SPAN * width
    linear, bent = BEYOND * max(offsets) / (2 * np.pi), FOLDS * omega / decay / (2 * np.pi)
    knee = omega / (2 * vs_max)
    length = linear * end + bent * np.arcsinh(end / knee)
    advice = ": use fewer or lower frequencies, a greater decay, or no receiver so near the source"
    size = (length.sum() + BLOCK * omega.size) * len(offsets)
    require_size("a wavefield's nodes x offsets", size, WAVEFIELD_WEIGHTS, advice)

    counts = _blocks(length)
    row = np.repeat(np.arange(omega.size), counts)
    number = (np.arange(row.size) - (np.cumsum(counts) - counts)[row])[:, None] * BLOCK
    number = number + np.arange(BLOCK)
    step = (length / (counts * BLOCK))[row, None]
    k, slope = _inverse(number * step, linear, bent[row, None], knee[row, None])
    dk = step / slope
    # At k = 0 the integrand has a corner, and this weight is Euler and Maclaurin's term for it.
    weights = np.where(number == 0, dk**2 / 12, k * dk) / (2 * np.pi)
    weights *= special.erfc((k - middle[row, None]) / width) / 2
    weights = weights[..., None] * special.j0(k[..., None] * np.array(offsets))
    return Rule(*(part.reshape(-1, CHUNK, *part.shape[1:]) for part in (row, k, weights)))


def _blocks(nodes: np.ndarray) -> np.ndarray:
    """For each frequency. They fill 1, 2, 3, 4, 6, 8, 12... chunks, so sites share programs."""
    counts = np.ceil(nodes / BLOCK).astype(int)
    chunks = math.ceil(counts.sum() / CHUNK)
    step = max(1, 2 ** (chunks - 1).bit_length() // 4)
    spare = math.ceil(chunks / step) * step * CHUNK - counts.sum()
    return counts + np.diff(np.cumsum([0, *counts]) * spare // counts.sum())


def _inverse(
    s: np.ndarray, linear: float, bent: np.ndarray, knee: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """k and ds/dk where s = linear k + bent asinh(k / knee), which Newton nears from below."""
    k, slope = np.zeros_like(s), np.ones_like(s)
    for _ in range(30):
        slope = linear + bent / np.hypot(k, knee)
        k += (s - linear * k - bent * np.arcsinh(k / knee)) / slope
    return k, slope
