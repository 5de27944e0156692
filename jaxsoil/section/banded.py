"""The normal equations of a line, solved in a time that grows in step with its sites.

Each site is tied only to its two neighbours, unknown by unknown, so the matrix is block
tridiagonal, with dense blocks D on the diagonal and diagonal blocks -C beside them::

    D[i] x[i] - C[i-1] x[i-1] - C[i] x[i+1] = b[i]

One pass along the line eliminates, and one pass back gives x and the band of the inverse, S::

    W[i] = (D[i] - C[i-1] W[i-1] C[i-1])^-1         y[i] = b[i] + C[i-1] W[i-1] y[i-1]
    x[i] = W[i] (y[i] + C[i] x[i+1])
    S[i, i+1] = W[i] C[i] S[i+1, i+1]               S[i, i] = W[i] + S[i, i+1] C[i] W[i]
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxsoil.compilation import tuned_jit
from jaxsoil.data import bucket


class Solved(NamedTuple):
    """The solution, and what the marginal likelihood needs of the matrix and of its inverse.

    `variance` is the inverse's diagonal, as [site, unknown], and `covariance` its entries between
    an unknown and the same one at the next site, as [gap, unknown].
    """

    x: np.ndarray
    log_determinant: float
    variance: np.ndarray
    covariance: np.ndarray


def solve(blocks: np.ndarray, ties: np.ndarray, right: np.ndarray) -> Solved:
    """Solves a positive definite system of the form above.

    Parameters
    ----------
    blocks : array
        D, as [site, unknown, unknown].
    ties : array
        The diagonals of C, as [gap, unknown].
    right : array
        b, as [site, unknown].
    """
    sites, size = right.shape
    # Spare sites that are tied to nothing let lines of about one length share a program.
    spare = bucket(sites) - sites
    blocks = np.concatenate([blocks, np.broadcast_to(np.eye(size), (spare, size, size))])
    ties, right = np.pad(ties, ((0, spare + 1), (0, 0))), np.pad(right, ((0, spare), (0, 0)))
    # A firm tie is a million times the prior, which float32 would lose.
    with jax.enable_x64(True):
        x, logs, variance, covariance = jax.device_get(_both_passes(blocks, ties, right))
    return Solved(x[:sites], float(logs.sum()), variance[:sites], covariance[: sites - 1])


@tuned_jit
def _both_passes(blocks: Any, ties: Any, right: Any) -> tuple[Array, ...]:
    identity = jnp.eye(right.shape[1])

    def eliminate(carried: tuple[Array, Array], site: tuple[Array, ...]) -> tuple:
        block, tie, own = site
        factor = jnp.linalg.cholesky(block - carried[0])
        root = solve_triangular(factor, identity, lower=True)
        inverse = root.T @ root
        partial = inverse @ (own + carried[1])
        passed = tie[:, None] * inverse * tie[None], tie * partial
        return passed, (inverse, partial, 2 * jnp.log(jnp.diag(factor)).sum())

    def substitute(following: tuple[Array, Array], site: tuple[Array, ...]) -> tuple:
        inverse, partial, tie = site
        gain = inverse * tie[None]
        x, between = partial + gain @ following[0], gain @ following[1]
        spread = inverse + between @ gain.T
        return (x, spread), (x, jnp.diag(spread), jnp.diag(between))

    no_vector, no_block = jnp.zeros_like(right[0]), jnp.zeros_like(identity)
    _, (inverses, partials, logs) = jax.lax.scan(
        eliminate, (no_block, no_vector), (blocks, ties, right)
    )
    _, (x, variance, covariance) = jax.lax.scan(
        substitute, (no_vector, no_block), (inverses, partials, ties), reverse=True
    )
    return x, logs, variance, covariance
