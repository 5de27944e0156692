"""Konno-Ohmachi smoothing of a modelled spectrum, as records are smoothed over their FFT bins.

For a bandwidth b, the window of Konno and Ohmachi (1998) about a centre frequency fc is

    W(f) = (sin(y) / y)^4,        y = b log10(f / fc)

and is cut off here at |y| = 3 pi. FFT bins are evenly spaced in f, while the model A is sampled at
frequencies f_j that are evenly spaced in log f. So each sample is also weighted by its frequency:

    smoothed A(fc) = sum of W(f_j) f_j A(f_j) / sum of W(f_j) f_j
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsoil.checks import is_traced, require, require_positive
from jaxsoil.errors import InputError
from jaxsoil.limits import SMOOTHING_WEIGHTS, require_size

POINTS_PER_DECADE = 320
# Past its third zero the window holds about 1e-4 of its weight.
LOBES = 3
# Lengths are multiples of this, so that similar curves share a compiled program.
BLOCK = 32
# So many neighbouring frequencies read one span. With more, more of their weights are zero.
MEMBERS = 16


class Smoother(eqx.Module):
    """The log-spaced grid on which to model, and the weights that take it to the data's points.

    The weights are banded: each block of neighbouring frequencies reads one span of the grid.

    Parameters
    ----------
    frequency
        The centre frequencies in Hz, above zero and in any order.
    bandwidth
        b, from 5 to 1000. A greater one smooths less, and 40 is usual.
    """

    grid: Float[np.ndarray, " grid"]
    span_starts: Int[np.ndarray, " block"]
    weights: Float[np.ndarray, "block span member"]
    position: Int[np.ndarray, " frequency"]

    def __init__(self, frequency: np.ndarray, bandwidth: float) -> None:
        if is_traced(frequency, bandwidth):
            raise InputError("build a smoothed observable outside jit, and pass it in")
        require("smoothing", bandwidth, lambda b: (b >= 5) & (b <= 1000), "between 5 and 1000")
        require_positive("frequency of a smoothed curve", frequency)
        centres, self.position = np.unique(np.log10(frequency), return_inverse=True)
        centres = np.pad(centres, (0, -centres.size % BLOCK), "edge").reshape(-1, MEMBERS)
        reach = LOBES * np.pi / bandwidth
        low, high = centres.min() - reach, centres.max() + reach
        density = max(POINTS_PER_DECADE, 4 * bandwidth)
        grid = np.linspace(low, high, _whole_blocks((high - low) * density))
        first = np.searchsorted(grid, centres[:, 0] - reach)
        span = _whole_blocks(int(np.max(np.searchsorted(grid, centres[:, -1] + reach) - first)))
        size, advice = centres.size * span, ": use fewer frequencies, or a greater bandwidth"
        require_size("the number of the smoothing's weights", size, SMOOTHING_WEIGHTS, advice)
        self.span_starts = np.minimum(first, grid.size - span)
        spans = grid[self.span_starts[:, None] + np.arange(span), None]
        distance = spans - centres[:, None]
        window = np.square(np.sinc(bandwidth * distance / np.pi) ** 2) * (np.abs(distance) <= reach)
        # A point of a log-spaced grid stands for a number of FFT bins that grows with frequency.
        weights = window * 10**spans
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.grid = 10**grid

    def __call__(self, spectrum: Float[Array, "*batch grid"]) -> Float[Array, "*batch frequency"]:
        """The smoothed values at the centre frequencies, of amplitudes modelled at `grid` (Hz)."""
        rows = spectrum.reshape(-1, spectrum.shape[-1])
        length, weights = self.weights.shape[1], jnp.asarray(self.weights, spectrum.dtype)
        spans = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(rows, start, length, -1))
        blocks = jnp.matmul(spans(self.span_starts), weights, precision="highest").swapaxes(0, 1)
        return blocks.reshape(*spectrum.shape[:-1], -1)[..., self.position]

    def take(self, index: np.ndarray) -> "Smoother":
        """The smoother for the centre frequencies at `index`, on the same grid."""
        return eqx.tree_at(lambda smoother: smoother.position, self, self.position[index])


def _whole_blocks(count: float) -> int:
    return BLOCK * int(np.ceil(count / BLOCK))
