"""The typical ground: a fit of the data as they are, drawn to the middle of the members.

A median of profiles is smooth and need not fit, and one member follows its own drawn noise. This
ground minimises the cost with no error drawn and the prior at its centre, plus a pull of ln travel
time towards the members' median at each of several depths, in units of their spread there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.parameters.vector import levels
from jaxsoil.solvers.base import sum_of_squares
from jaxsoil.uncertainty.member import Draw, Family
from jaxsoil.uncertainty.noise import weighs_itself
from jaxsoil.uncertainty.plans import Fit, Fits, Plan, Rows
from jaxsoil.uncertainty.priors import prior_centre

STEPS = 24
# How many times more firmly than the members' spread Vs30 is held, and the other times.
FIRMNESS = (4, 0.7)
# The factor on the data's residuals in each of the fits. The typical ground's misfit may be LOSS
# times the best fit's, or ADEQUATE, before a fit that insists more on the data is taken.
INSISTENCE = (1, 1, 1, 3, 10)
LOSS, ADEQUATE = 1.25, 1.15


def typical_plan(family: Family, like: Plan, fits: Fits) -> Plan:
    """Fits of the data as they are, drawn to the members' median travel times.

    They start from the best fit and from the members nearest to those times.
    """
    parameters = family.problem.parameters

    def describe(x: Array, draw: Draw) -> Array:
        values, _, fine = (member := family.member(draw)).ground(x)
        return jnp.hstack([levels(parameters, values), member.log_times(fine)])

    described = jnp.where(fits.usable[:, None], jax.vmap(describe)(fits.x, fits.draws), jnp.nan)
    middle, times = jnp.split(jnp.nanmedian(described, axis=0), [parameters.size])
    spread = jnp.maximum(jnp.nanstd(described[:, parameters.size :], axis=0), 1e-3)
    distance = jnp.sum(((described[:, parameters.size :] - times) / spread) ** 2, axis=1)
    nearest = jnp.argsort(jnp.where(fits.usable, distance, jnp.inf))
    weights = family.weights(1 / fits.noise[:, 1])
    firmness = np.where(np.arange(times.size) == 0, *FIRMNESS).astype(times.dtype)
    shared = {
        "errors": 0,
        "weights": weights,
        "centre": prior_centre(parameters, middle),
        "doubts": False,
        "times": times,
        "time_weights": firmness / spread,
    }
    draws = fits.draws._replace(
        **{name: jnp.full_like(getattr(fits.draws, name), value) for name, value in shared.items()}
    )
    steps, none = jnp.full_like(like.steps, STEPS), jnp.zeros_like(like.widening)
    insistence = np.resize(np.array(INSISTENCE, weights.dtype), len(nearest))
    is_data = np.arange(weights.size) < sum(family.data_counts)
    draws = draws._replace(weights=jnp.where(is_data[None], insistence[:, None] * draws.weights, 1))
    # The first row and those that insist begin at the best fit.
    from_best = (insistence > 1) | (np.arange(insistence.size) == 0)
    starts = jnp.where(from_best[:, None], fits.typical[None], jnp.roll(fits.x[nearest], 1, axis=0))
    return Plan(starts, draws, steps, none, jnp.asarray(len(INSISTENCE)), jnp.asarray(0))


def most_typical(family: Family, fit: Fit, fits: Fits, rows: Rows) -> Array:
    """The row of least insistence that fits about as well as the best fit, or else the closest."""
    insistence, undo = np.array(INSISTENCE, rows.x.dtype), family.by_residual(fits.noise[:, 1])
    residuals = rows.residuals[: insistence.size]
    data = residuals[:, : undo.size] * undo[None] / insistence[:, None]
    misfits = jax.vmap(family.problem.misfits)(data)[1]
    # Data that some ground fits all but exactly get the second insistence. More would only zigzag
    # after the faults of the assumed Vp and density.
    strict = jnp.clip(10 * fit.misfits, 0.01, ADEQUATE)
    adequate = jnp.where(insistence[:, None] > 1, ADEQUATE, strict[None])
    # A misfit that weighs itself is not in sigmas, so only the best fit says what is adequate.
    adequate *= np.array([[not weighs_itself(term) for term in family.problem.data]])
    excess = jnp.max(misfits / jnp.maximum(LOSS * fit.misfits[None], adequate), axis=1)
    excess = jnp.where(jnp.isnan(excess), jnp.inf, jnp.maximum(excess, 1))
    return jnp.lexsort((sum_of_squares(residuals), insistence, excess))[0]
