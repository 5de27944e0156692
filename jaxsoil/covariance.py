"""Correlated errors: from a covariance matrix to the one that makes residuals independent."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, is_traced, require_positive
from jaxsoil.errors import InputError
from jaxsoil.pytrees import with_fields


class Covariance(eqx.Module):
    """Each point's `sigma`, and W = L^-1 for the correlation L L^T of the flattened points.

    Masked points are cut out before the factoring, which leaves the others their own joint
    distribution. They get a sigma of 1, and rows and columns of the identity.
    """

    sigma: Any
    whitening: Any

    def __init__(self, matrix: Any, mask: Any) -> None:
        matrix = as_numbers("covariance", matrix)
        if matrix.shape != (mask.size, mask.size):
            raise InputError(
                f"covariance has shape {matrix.shape}, but needs ({mask.size}, {mask.size}): "
                "a row and a column for each point of observed, masked ones too"
            )
        xp: Any = jnp if is_traced(matrix, mask) else np
        used = mask.reshape(-1, 1) & mask.reshape(1, -1)
        matrix = xp.where(used, matrix, np.eye(mask.size, dtype=matrix.dtype))
        require_positive(
            "the diagonal of a positive definite covariance", matrix.diagonal(), "point"
        )
        self.sigma = xp.sqrt(matrix.diagonal())
        correlation = matrix / xp.outer(self.sigma, self.sigma)
        if xp is np:
            _check(correlation)
        self.whitening = xp.tril(xp.linalg.inv(xp.linalg.cholesky(correlation)))

    def whiten(self, residuals: Array) -> Array:
        """Residuals in units of sigma, made independent."""
        whitening = jnp.asarray(self.whitening, residuals.real.dtype)
        return jnp.matmul(whitening, residuals.ravel(), precision="highest")

    def among(self, places: np.ndarray, count: int) -> "Covariance":
        """For `count` points, of which these take the rising `places` and the rest are masked."""
        sigma, whitening = np.ones(count, self.sigma.dtype), np.eye(count, dtype=self.sigma.dtype)
        sigma[places], whitening[np.ix_(places, places)] = self.sigma, self.whitening
        return with_fields(self, sigma=sigma, whitening=whitening)


def _check(correlation: np.ndarray) -> None:
    eps = np.finfo(correlation.dtype).eps
    if not np.isfinite(correlation).all():
        raise InputError(
            "covariance must be finite, except in the rows and columns of masked points"
        )
    if (skew := np.abs(correlation - correlation.T)).max() > max(eps**0.5, 1e-6):
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"covariance must be symmetric, but row {row + 1}, column {column + 1} differs from "
            "its mirror image"
        )
    least, *_, most = np.repeat(np.linalg.eigvalsh(correlation), 2)
    # Below this, rounding decides the weight of some combination of the points.
    if least <= eps**0.75 * most:
        raise InputError(
            f"covariance is not positive definite: as a correlation its least eigenvalue is "
            f"{least:.2g}. One from fewer samples than points, or from a smooth kernel alone, "
            "needs an independent part added to its diagonal"
        )
