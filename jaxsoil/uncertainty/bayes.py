"""The posterior of a problem as it is stated, sampled by blackjax's No-U-Turn sampler."""

import importlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsoil.checks import require_count
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import Notice
from jaxsoil.inversion import Result, as_key, as_seed
from jaxsoil.limits import GROUNDS, STEPS, require_size
from jaxsoil.parameters.soil import SoilPrior
from jaxsoil.parameters.vector import Parametrisation, levels
from jaxsoil.problem import Problem, sizes_of
from jaxsoil.uncertainty.scope import for_appraisal, require_fit

# Chains begin this many linearised standard deviations apart, so that R-hat can tell.
START_SPREAD = 2.0
# The variance of the logit of an even spread.
LOGISTIC_VARIANCE = np.pi**2 / 3
GREATEST_R_HAT = 1.05
LEAST_EFFECTIVE_SIZE = 100


class Posterior(eqx.Module):
    """Draws from a problem's posterior, as `nuts` returns them. Read `notices()` before using them.

    Attributes
    ----------
    parameters : Parameters or Latent
        The problem's unknowns.
    values : array, [chain, draw, unknown]
        The draws in SI units, in the order of `names`.
    profiles : Profile
        Their grounds, as a batch of shape [chain, draw].
    r_hat : array
        For each unknown, the potential scale reduction over the halves of all chains. It is near 1
        when they agree.
    effective_size : array
        For each unknown, how many independent draws all the chains are worth.
    divergences : int array
        The number of trajectories that diverged after the warm-up.
    """

    parameters: Parametrisation
    values: Float[Array, "chain draw unknown"]
    profiles: Any
    r_hat: Float[Array, " unknown"]
    effective_size: Float[Array, " unknown"]
    divergences: Array

    @property
    def names(self) -> list[str]:
        """The names of the unknowns, such as "vs[0]"."""
        return self.parameters.names

    def notices(self) -> tuple[Notice, ...]:
        """Reasons not to trust the draws, as a tuple of `Notice`.

        They are an R-hat above 1.05, an effective size below 100, and any divergence.
        """
        r_hat, size = np.asarray(self.r_hat), np.asarray(self.effective_size)
        notices = []
        if not np.all(r_hat <= GREATEST_R_HAT):
            message = (
                f"The chains disagree: R-hat is {r_hat.max():.3g} for "
                f"{self.names[r_hat.argmax()]}. Run longer, or free fewer parameters."
            )
            notices.append(Notice("chains-disagree", message))
        if not np.all(size >= LEAST_EFFECTIVE_SIZE):
            message = (
                f"The draws of {self.names[size.argmin()]} are worth only {size.min():.0f} "
                "independent ones. Run longer."
            )
            notices.append(Notice("few-effective-draws", message))
        if count := int(self.divergences):
            message = f"{count} trajectories diverged, so part of the posterior may be missing."
            notices.append(Notice("divergences", message))
        return tuple(notices)


def nuts(
    problem: Problem,
    result: Result,
    *,
    draws: int = 500,
    warmup: int = 500,
    chains: int = 4,
    seed: Any = 0,
) -> Posterior:
    """Sample the posterior of a problem with the No-U-Turn sampler. It needs the extra `bayes`.

    Errors are as each Data states them, and the layering is the problem's. The chains begin
    around the best fit, so they will not find a distant ground that fits as well.

    Parameters
    ----------
    problem : Problem
        The unknowns and the data. `automatic.reversal_penalty` is left out of its cost.
    result : Result
        The result of inverting it.
    draws : int, default 500
        The number of draws kept from each chain, at least 8.
    warmup : int, default 500
        The number of steps before those, at least 20, in which each chain tunes its sampler.
    chains : int, default 4
        The number of chains, which run one after the other.
    seed : int or JAX random key, default 0
        The same seed gives the same draws.

    Returns
    -------
    Posterior
        The draws, their profiles, and checks of convergence.

    Notes
    -----
    Let m be the natural logarithms of the unknowns (poisson and q_exponent as they are, and
    under a `SoilPrior` the z of each step in Vs). Within the bounds the density of m is
    proportional to exp(-cost / 2), so without a prior an unknown is even in its logarithm. The
    chains move an unbounded z, which gives the solver's vector x::

        u = u_best + R^-1 z
        x = lower + (upper - lower) sigmoid(u)
        ln p(z) = -cost(x) / 2 + ln det(dm / du) + constant

    With one bound the sigmoid becomes a softplus, and with none the identity, over the `span`.
    Here R^T R = J^T J + 3 I / pi^2, with J the derivatives of the residuals with respect to u at
    the best fit. The sampler is blackjax's, after Hoffman and Gelman (2014), Journal of Machine
    Learning Research 15, 1593-1623.
    """
    require_fit(problem, result)
    draws = require_count("draws", draws, 8, STEPS)
    warmup = require_count("warmup", warmup, 20, STEPS)
    chains = require_count("chains", chains, 1, GROUNDS)
    unknowns, residuals = sizes_of(problem)
    require_size("chains x draws x unknowns", chains * draws * unknowns)
    require_size("unknowns x (points + unknowns)", unknowns * residuals)
    _blackjax()
    return _nuts(for_appraisal(problem), result.x, draws, warmup, chains, as_seed(seed))


def _blackjax() -> Any:
    try:
        return importlib.import_module("blackjax")
    except ImportError as error:
        raise ImportError("NUTS needs blackjax: pip install 'jaxsoil[bayes]'") from error


@tuned_jit
def _nuts(
    problem: Problem, best: Array, draws: int, warmup: int, chains: int, seed: Array
) -> Posterior:
    blackjax, parameters = _blackjax(), problem.parameters
    low, high = problem.span
    has_lower, has_upper = jnp.isfinite(problem.lower), jnp.isfinite(problem.upper)
    sides = [has_lower & has_upper, has_lower, has_upper]
    share = (best - low) / (high - low)
    above, below = jnp.maximum(share, 1e-3), jnp.maximum(1 - share, 1e-3)
    inverses = [jnp.log(above / below), jnp.log(jnp.expm1(above)), -jnp.log(jnp.expm1(below))]
    centre = jnp.select(sides, inverses, share)

    def bounded(logits: Array) -> Array:
        shares = [jax.nn.sigmoid(logits), jax.nn.softplus(logits), 1 - jax.nn.softplus(-logits)]
        return low + (high - low) * jnp.select(sides, shares, logits)

    # The chains move in units of the linearised spread, which leaves the warm-up little to learn.
    slopes = jax.jacfwd(lambda logits: problem.residuals(bounded(logits)))(centre)
    identity = jnp.eye(best.size, dtype=best.dtype)
    triangle = jnp.linalg.qr(jnp.concatenate([slopes, identity / LOGISTIC_VARIANCE**0.5]), "r")
    root = solve_triangular(triangle, identity)

    def even(logits: Array) -> Array:
        """The unknowns on the scale in which the density is exp(-cost / 2)."""
        own = levels(parameters, parameters.to_values(bounded(logits)))
        return parameters.scored(own, own) if isinstance(parameters, SoilPrior) else own

    def log_density(position: Array) -> Array:
        logits = centre + root @ position
        # Ordering makes each level depend on the ones before, so this matrix is triangular.
        log = (
            jnp.sum(jnp.log(jnp.diag(jax.jacfwd(even)(logits)))) - problem.cost(bounded(logits)) / 2
        )
        return jnp.where(jnp.isnan(log), -jnp.inf, log)

    def chain(key: Array) -> tuple[Array, Array]:
        start_key, warm_key, run_key = jax.random.split(key, 3)
        start = START_SPREAD * jax.random.normal(start_key, best.shape, best.dtype)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, is_mass_matrix_diagonal=False, target_acceptance_rate=0.9
        )
        (state, tuned), _ = adaptation.run(warm_key, start, num_steps=warmup)
        sampler = blackjax.nuts(log_density, **tuned)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
            state, info = sampler.step(key, state)
            return state, (bounded(centre + root @ state.position), info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(run_key, draws))[1]

    x, diverged = jax.lax.map(chain, jax.random.split(as_key(seed), chains))
    values = jax.vmap(jax.vmap(parameters.to_values))(x)
    halves = values[:, : draws // 2 * 2].reshape(2 * chains, draws // 2, -1)
    return Posterior(
        parameters,
        values,
        jax.vmap(jax.vmap(parameters.to_profile))(x),
        blackjax.diagnostics.potential_scale_reduction(halves).reshape(-1),
        blackjax.diagnostics.effective_sample_size(halves).reshape(-1),
        diverged.sum(),
    )
