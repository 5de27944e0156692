"""The errors of one curve, as far as its stated sigma and the residuals of a fit tell.

Errors are in units of sigma, and are described by their power in each cosine mode along the curve.
A fit absorbs some modes, mostly the smooth ones, so their power cannot be read from the residuals.
It is inferred within a family of spectra, with the stated sigma as the prior for the total.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoil.data import Data

# Higher modes share the power of the last of these.
MOST_MODES = 256
# The family: a share of the variance lies below a corner mode, and the rest is independent.
CORRELATED_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 0.99)
SHARE_ODDS = (5, 1, 1, 1, 1, 1)
CORNERS = 8
# Trial variances, over the mean squared residual.
TRIAL_VARIANCES = (0.5, 64.0, 22)
# Before the residuals are seen, sigma is right with this probability.
SIGMA_IS_RIGHT = 0.7
# Power below this share of the mean is not told apart: smoothing leaves none in the high modes,
# and matching their decay would outweigh the modes that matter.
POWER_FLOOR = 0.1


class Noise(NamedTuple):
    """Candidate spectra for one Data, each of a shape times a variance, and their probabilities."""

    modes: Float[Array, "mode residual"]
    shapes: Float[Array, "shape mode"]
    variances: Float[Array, " variance"]
    probability: Float[Array, "variance shape"]
    # The share of each mode in what the fit absorbs; they sum to one.
    absorbed: Float[Array, " mode"]

    def draw(self, uniform: Array, white: Array) -> tuple[Array, Array]:
        """Errors for a uniform number and white noise, and their mean power in the fitted modes.

        The uniform number picks a spectrum P by its probability. The errors are the white noise
        with its amplitude in each mode k multiplied by sqrt(P_k).
        """
        total = jnp.cumsum(self.probability.ravel())
        chosen = jnp.minimum(jnp.sum(total < uniform), total.size - 1)
        variance, shape = jnp.divmod(chosen, len(self.shapes))
        power = _with_stated_rest(self.variances[variance], self.shapes[shape])
        size = jnp.sqrt(power)
        errors = size[-1] * white + ((size - size[-1]) * (self.modes @ white)) @ self.modes
        return errors, jnp.maximum(power @ self.absorbed, 1)

    @property
    def scale(self) -> Array:
        """The errors that the residuals point to, over the stated sigma."""
        return jnp.exp(self.probability.sum(axis=1) @ jnp.log(self.variances) / 2)

    @property
    def widening(self) -> Array:
        """About how many times further these errors move a fit than independent ones of sigma."""
        power = _with_stated_rest(self.variances[:, None], self.shapes @ self.absorbed)
        return jnp.exp(jnp.sum(self.probability * jnp.log(jnp.maximum(power, 1))) / 2)


class EquivalentNoise(NamedTuple):
    """Independent errors that move a fit as far as the real ones, by the misfit's own account."""

    variance: Array
    weight: Array

    def draw(self, uniform: Array, white: Array) -> tuple[Array, Array]:
        return jnp.sqrt(self.variance) * white, self.widening**2

    @property
    def scale(self) -> Array:
        return jnp.ones_like(self.variance)

    @property
    def widening(self) -> Array:
        return jnp.sqrt(jnp.maximum(self.variance * self.weight, 1))


AnyNoise = Noise | EquivalentNoise


def weighs_itself(term: Data) -> bool:
    """Whether its misfit has an `error_variance`, as one needs whose data are no curve."""
    return hasattr(term.misfit, "error_variance")


def infer_noise(
    term: Data, residuals: Array, fitted: Float[Array, "direction residual"], trust: Array
) -> AnyNoise:
    """The noise of a Data, from its unweighted residuals at the best fit.

    `fitted.T @ fitted` is the fit's hat matrix H. With `trust` the errors are independent, and of
    size sigma.

    In the cosine modes, L = I - H is what a fit leaves of the errors. For errors of variance v and
    spectral shape S, the residuals' power in mode k is expected to be E_k. With P_k the power that
    is seen::

        E_k = v sum_j L_kj^2 S_j
        ln likelihood = -sum_k L_kk (P_k / E_k + ln E_k) / 2

    So the modes are taken as independent and normal, and each counts by the share L_kk that the fit
    leaves free. A floor is added to both E and P. A candidate's probability is this likelihood
    times the priors of v and of S.
    """
    if weighs_itself(term):
        variance = term.misfit.error_variance(residuals, term)
        return EquivalentNoise(jnp.where(trust, 1, variance), term.weight)
    dtype = residuals.dtype
    modes, count = _cosine_modes(term, dtype)
    present = jnp.arange(len(modes)) < count
    shapes, log_shape_prior = _shapes(present, count)
    in_modes = fitted @ modes.T
    left = jnp.diag(present.astype(dtype)) - in_modes.T @ in_modes
    freedom = jnp.clip(jnp.diag(left), 0, 1)

    mean_square = jnp.maximum(jnp.sum(residuals**2) / count, 1e-12)
    trials = mean_square * np.geomspace(*TRIAL_VARIANCES).astype(dtype)
    variances = jnp.append(trials, 1)
    floor = POWER_FLOOR * mean_square
    expected = variances[:, None, None] * (shapes @ left**2)[None] + floor
    seen = (modes @ residuals) ** 2 + floor
    log_likelihood = -jnp.sum(freedom * (seen / expected + jnp.log(expected)), axis=-1) / 2

    log_odds = log_likelihood + _log_variance_prior(trials)[:, None] + log_shape_prior[None]
    stated = np.zeros(log_odds.shape, dtype)
    stated[-1, 0] = 1
    probability = jnp.where(trust, stated, jax.nn.softmax(log_odds.ravel()).reshape(stated.shape))
    absorbed = jnp.sum(in_modes**2, axis=0) + 1e-9 * present
    return Noise(modes, shapes, variances, probability, absorbed / absorbed.sum())


def _with_stated_rest(variance: Array, shape: Array) -> Array:
    """Errors are never taken as smaller than stated: what is missing is added as independent."""
    return variance * shape + jnp.maximum(1 - variance, 0)


def _cosine_modes(term: Data, dtype: np.dtype) -> tuple[Array, Array]:
    """Orthonormal cosines over the counted residuals, taken row by row in order of frequency.

    Mode k at the n-th of N residuals is sqrt(2 / N) cos(pi k (n + 1/2) / N), and mode 0 is
    sqrt(1 / N). This is the discrete cosine transform of type II. N is returned too.
    """
    counted = term.by_residual(term.mask, True)
    order = jnp.arange(counted.size)
    rows = jnp.zeros_like(order)
    along = order
    if term.frequency is not None and term.observed.ndim:
        shape = term.observed.shape
        spread = (1,) * (len(shape) - term.frequency.ndim) + term.frequency.shape
        other_axes = [1 if n > 1 else m for n, m in zip(spread, shape, strict=True)]
        row = np.arange(np.prod(other_axes)).reshape(other_axes)
        # The imaginary parts of complex residuals follow the real ones.
        rows = term.by_residual(row, 0) + order // term.observed.size * row.size
        along = term.by_residual(term.frequency, 0.0)
    rank = jnp.zeros_like(order).at[jnp.lexsort((along, rows, ~counted))].set(order)
    count = jnp.sum(counted, dtype=dtype)
    number = np.arange(min(counted.size, MOST_MODES), dtype=dtype)[:, None]
    cosines = jnp.cos(np.pi * number * (rank.astype(dtype) + 0.5)[None] / count)
    size = jnp.sqrt(np.where(number == 0, 1, 2).astype(dtype) / count)
    return jnp.where(counted[None] & (number < count), size * cosines, 0), count


def _shapes(present: Array, count: Array) -> tuple[Array, np.ndarray]:
    """Spectra of unit variance, with the independent one first, and their log prior.

    For the correlated share a and the corner mode c, with b such that the mean of S is 1::

        S_k = 1 - a + a b / (1 + (k / c)^2)^2
    """
    dtype = count.dtype
    corner = (jnp.minimum(count, MOST_MODES) / 2) ** np.linspace(0, 1, CORNERS, dtype=dtype)
    number = np.arange(present.size, dtype=dtype)
    smooth = jnp.where(present[None], (1 + (number[None] / corner[:, None]) ** 2) ** -2, 0)
    smooth = smooth * count / smooth.sum(axis=1, keepdims=True)
    share = np.asarray(CORRELATED_SHARES, dtype)[:, None, None]
    shapes = (smooth[None] * share + 1 - share).reshape(-1, present.size)
    return shapes, np.log(np.repeat(SHARE_ODDS, CORNERS)).astype(dtype)


def _log_variance_prior(trials: Array) -> Array:
    """For each trial, and last for the stated variance. Sigma is seldom far too large.

    If sigma is wrong, the density of ln v is (2/3) min(v^2, 1 / v), which integrates to 1.
    """
    low, high, count = TRIAL_VARIANCES
    log = jnp.log(trials)
    mass = (1 - SIGMA_IS_RIGHT) * float(np.log(high / low)) / (count - 1) * 2 / 3
    return jnp.append(
        float(np.log(mass)) + jnp.minimum(2 * log, -log), float(np.log(SIGMA_IS_RIGHT))
    )
