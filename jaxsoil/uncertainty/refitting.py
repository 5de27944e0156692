"""The default ensemble: the fit repeated with its data, prior and assumptions drawn afresh.

This is randomised maximum likelihood. For a linear problem the members' spread is exactly that of
the fit's error, whatever the correlation of the noise.

There are three passes. The first evaluates the best fit, to learn the noise, and finds candidates:
the search's own minima, and the ends of descents from exploratory starts, which are grounds drawn
from the prior. The second fits each member, starting from one of the candidates that fit well.
The third fits the typical ground.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxsoil.checks import require_count
from jaxsoil.compilation import QUICK_OPTIONS, tuned_jit
from jaxsoil.errors import Notice, require_choice
from jaxsoil.inversion import Result, as_key, as_seed
from jaxsoil.limits import GROUNDS, require_size
from jaxsoil.parameters.vector import levels
from jaxsoil.problem import Problem, sizes_of
from jaxsoil.reach import depth_of_investigation, sensor_depth
from jaxsoil.solvers.base import sum_of_squares
from jaxsoil.uncertainty import scope as scopes
from jaxsoil.uncertainty.member import Draw, Family
from jaxsoil.uncertainty.noise import AnyNoise, infer_noise
from jaxsoil.uncertainty.plans import Fit, Fits, Plan, Rows, descend_all
from jaxsoil.uncertainty.priors import prior_centre
from jaxsoil.uncertainty.scope import Scope, for_appraisal, require_fit
from jaxsoil.uncertainty.summary import LEAST_MEMBERS, Ensemble
from jaxsoil.uncertainty.typical import most_typical, typical_plan

# The default numbers of members, and of exploratory starts that search for other minima.
SMOOTH, SOIL, MANY_MINIMA, COSTLY = (128, 0), (64, 0), (64, 40), (32, 0)
# Of a search's last candidates.
MOST_MINIMA = 8

MEMBER_STEPS = 16
EXPLORATORY_STEPS = 24
EXPLORATORY_WIDENING = 10
# An exploratory start's prior is off-centre by design, so a cost up to this much an unknown is not
# held against it. A draw from the posterior, with its data perturbed too, would cost about one.
SLACK = 0.5
# The same where all the candidates minimise one cost.
RIVAL_SLACK = 0.2
# A member whose cost is so many times further above the median than the lower quartile is below.
STRAY = 4


def ensemble(
    problem: Problem,
    result: Result,
    *,
    members: int | None = None,
    seed: Any = 0,
    vary: Iterable[str] = scopes.ASSUMPTIONS,
    noise: str = "estimated",
) -> Ensemble:
    """Grounds that the data allow, around a best fit. It works under jit and vmap.

    Parameters
    ----------
    problem : Problem
        One site's problem.
    result : Result
        What `invert` gave for it.
    members : int, optional
        The number of grounds, at least 20. By default 128 for dispersion without a `SoilPrior`, 32
        with a surface load, and otherwise 64.
    seed : int or a JAX random key
        The same seed gives the same members.
    vary : list of str
        What the problem holds fixed only for want of better knowledge: any of "layering",
        "poisson" and "density". Free parameters always vary.
    noise : str
        With "estimated" the size and the correlation of the errors follow from sigma and the
        residuals. With "stated" they are independent and of size sigma, whatever the fit.

    Returns
    -------
    An `Ensemble`, whose `summary()` gives the intervals, and which has a `typical_profile`.

    Examples
    --------
    >>> truth = js.Profile([10], [200, 600])
    >>> curve = js.Amplification(np.geomspace(1, 12, 16))
    >>> data = js.Data(curve, curve(truth), 0.1, js.misfits.log)
    >>> problem = js.Problem(js.Parameters(truth, vs=js.Free(factor=1.5)), data)
    >>> members = js.uncertainty.ensemble(problem, js.invert(problem, js.Marquardt()), vary=[])
    >>> vs30 = members.summary()["vs30"]
    >>> vs30["low"] < 360 < vs30["high"]
    True
    """
    require_fit(problem, result)
    return appraise(appraisal_of(problem, fit_of(result), members, seed, vary, trusts(noise)))


class Appraisal(NamedTuple):
    """All that an ensemble is computed from. `counts` is (members, exploratory starts)."""

    problem: Problem
    fit: Fit
    scope: Scope
    counts: tuple[int, int]
    seed: Any
    # Whether the errors are as stated.
    trust: Any


def trusts(noise: str) -> bool:
    require_choice("noise", noise, ("estimated", "stated"))
    return noise == "stated"


def fit_of(result: Result) -> Fit:
    """Of one site, or of many along a leading axis."""
    return Fit(result.values[..., None, :], result.population, result.misfits, result.profile)


def appraisal_of(
    problem: Problem, fit: Fit, members: int | None, seed: Any, vary: Iterable[str], trust: bool
) -> Appraisal:
    counts, scope = _counts(problem, members), scopes.read_scope(problem, fit.profile, vary)
    return Appraisal(for_appraisal(problem), fit, scope, counts, as_seed(seed), np.asarray(trust))


def _counts(problem: Problem, members: int | None) -> tuple[int, int]:
    observables = [term.hooks for term in problem.data]
    usual, exploring = MANY_MINIMA
    if any(one.costly for one in observables):
        usual, exploring = COSTLY
    elif not any(one.resonant for one in observables):
        usual, exploring = SOIL if scopes.takes_steps(problem.parameters) else SMOOTH
    members = usual if members is None else require_count("members", members, LEAST_MEMBERS)
    require_size("members", members, GROUNDS)
    unknowns, residuals = sizes_of(problem)
    require_size("members x (points + unknowns)", members * residuals)
    require_size("unknowns x (points + unknowns)", unknowns * residuals)
    return members, exploring * members // usual


def _misfit_notices(problem: Problem) -> tuple[Notice, ...]:
    for term in problem.data:
        if jax.eval_shape(term.residuals, term.observed).size < term.observed.size:
            message = (
                "A misfit has fewer residuals than its curve has points. The intervals take each "
                "as an error of unit variance, and mean little if it is not one."
            )
            return (Notice("misfit-not-pointwise", message),)
    return ()


@functools.partial(tuned_jit, options=QUICK_OPTIONS)
def appraise(appraisal: Appraisal) -> Ensemble:
    problem, fit, scope, counts, seed, trust = appraisal
    best_values, profile, size = fit.values[0], fit.profile, problem.parameters.size
    fitted = problem.data_at(best_values)
    reach = depth_of_investigation(fitted, profile)
    family, key = Family(problem, scope, reach), jax.random.fold_in(as_key(seed), 1)
    starts = fit.values
    if scopes.takes_steps(problem.parameters) and not any(t.hooks.costly for t in problem.data):
        starts = jnp.concatenate([starts, problem.parameters.with_crusts(starts[-1])])
        fit = fit._replace(is_settled=False)
    minima = jax.vmap(problem.parameters.to_vector)(starts).astype(best_values.dtype)
    if fit.population is not None:
        minima = jnp.concatenate([minima, fit.population[1:MOST_MINIMA]])
    fits = fit_members(family, minima, fit, counts, key, trust)
    typical = problem.parameters.to_values(fits.typical[:size])
    values, _, fine = jax.vmap(lambda x, draw: family.member(draw).ground(x))(fits.x, fits.draws)
    return Ensemble(
        parameters=problem.parameters,
        best_profile=profile,
        best_values=best_values,
        profiles=fine,
        values=values[:, :size],
        usable=fits.usable,
        sensor_depth=sensor_depth(fitted),
        depth_reached=reach,
        prior_spread=jnp.std(fits.draws.centre[:, :size], axis=0),
        noise_scale=fits.noise[:, 0],
        widening=fits.noise[:, 1],
        varied=scope.varied,
        limitations=scope.notices + _misfit_notices(problem),
        typical_profile=problem.parameters.profile_of(typical),
        typical_values=typical,
    )


def fit_members(
    family: Family, starts: Array, fit: Fit, counts: tuple[int, int], key: Array, trust: Array
) -> Fits:
    """`counts` is (members, exploratory starts)."""
    members, exploratory = counts
    minima, dtype = len(starts), starts.dtype
    candidates = minima + exploratory
    normal = family.random_numbers(key, max(members, candidates), dtype)
    draws = jax.vmap(lambda numbers: family.draw_ground(numbers, fit.values[0]))(normal)
    first = _first_plan(family, draws, starts, fit, candidates)

    def plan_members(rows: Rows, fits: Fits) -> tuple[Plan, Fits]:
        noises = _noises(family, rows, trust)
        noise = jnp.asarray([[noise.scale, noise.widening] for noise in noises])
        total = jnp.cumsum(_odds(family, first, rows, family.weights(1 / noise[:, 1]), candidates))
        places = (np.arange(len(rows.x)) + 0.5) / members
        chosen = jnp.sum(total[None, :-1] < places[:, None], axis=1)
        errors, weights = jax.vmap(lambda numbers: family.draw_errors(numbers, noises))(normal)
        # A vector from an exploratory start means nothing without its layering.
        source = jnp.where(chosen < minima, jnp.arange(chosen.size), chosen)
        layering = jax.tree.map(lambda column: column[source], draws.layering)
        steps = layering.mean + layering.spread * normal["steps"]
        begun = jax.vmap(family.with_drawn_vp)(rows.x[chosen], draws.centre)
        if any(term.hooks.costly and term.hooks.resonant for term in family.problem.data):
            # Steps that were drawn for another layering would throw it out of a narrow valley.
            begun = begun.at[:, family.problem.parameters.size :].set(0)
        plan = Plan(
            begun,
            draws._replace(errors=errors, weights=weights, layering=layering, step_centre=steps),
            jnp.full_like(first.steps, MEMBER_STEPS),
            jnp.zeros_like(first.widening),
            jnp.asarray(members),
            jnp.asarray(0),
        )
        return plan, fits._replace(draws=plan.draws, noise=noise, typical=rows.best)

    def plan_typical(rows: Rows, fits: Fits) -> tuple[Plan, Fits]:
        usable = _converged(family, rows, np.arange(len(rows.x)) < members)
        fits = fits._replace(x=rows.x, usable=usable)
        return typical_plan(family, first, fits), fits

    def finish(rows: Rows, fits: Fits) -> tuple[Plan, Fits]:
        return first, fits._replace(typical=rows.x[most_typical(family, fit, fits, rows)])

    # The passes share a loop, so that the model is compiled once.
    def one_pass(number: Array, state: tuple[Plan, Rows, Fits]) -> tuple[Plan, Rows, Fits]:
        plan, rows, fits = state
        rows = descend_all(family, plan, rows, exploratory > 0)
        plan, fits = jax.lax.switch(number, [plan_members, plan_typical, finish], rows, fits)
        return plan, rows, fits

    size = family.member(jax.tree.map(lambda column: column[0], draws)).onset().size
    residuals, jacobian = (jnp.zeros((length, size), dtype) for length in first.x.shape)
    rows = Rows(first.x, residuals, first.x[0], residuals[0], jacobian)
    noise = jnp.zeros((len(family.data_counts), 2), dtype)
    fits = Fits(first.x, draws, jnp.ones(len(first.x), bool), noise, first.x[0])
    fits = jax.lax.fori_loop(0, 3, one_pass, (first, rows, fits))[2]
    return Fits(*jax.tree.map(lambda column: column[:members], fits[:3]), *fits[3:])


def _converged(family: Family, rows: Rows, counted: Any) -> Array:
    """The members with a fit. Among the soil's many minima, a far costlier one is none."""
    cost = sum_of_squares(rows.residuals)
    finite = jnp.isfinite(cost) & counted
    if not scopes.takes_steps(family.problem.parameters):
        return finite
    quartile, median = jnp.nanquantile(jnp.where(finite, cost, jnp.nan), np.array([0.25, 0.5]))
    return finite & (cost <= median + STRAY * jnp.maximum(median - quartile, 2))


def _first_plan(family: Family, draws: Draw, minima: Array, fit: Fit, count: int) -> Plan:
    """Settled minima are only evaluated. From an exploratory start, the data join in turn."""
    parameters, rows = family.problem.parameters, np.arange(len(draws.centre))
    explores = rows >= len(minima)
    no_steps = jnp.zeros_like(draws.step_centre[0])
    added = jnp.append(parameters.unknowns.start[family.own_size :], no_steps)
    starts = jnp.hstack([minima[np.where(explores, 0, rows)], jnp.tile(added, (rows.size, 1))])
    own = levels(parameters, parameters.to_values(starts[0, : parameters.size]))
    centre = jnp.where(explores[:, None], draws.centre, prior_centre(parameters, own))
    weights = draws.weights
    if count > len(minima):
        values = jnp.where(parameters.unknowns.signed[None], draws.centre, jnp.exp(draws.centre))
        drawn = jnp.hstack([jax.vmap(parameters.to_vector)(values), draws.step_centre])
        tempered = family.weights(1 / jnp.maximum(fit.misfits, 1))[None]
        starts = jnp.where(explores[:, None], drawn, starts)
        weights = jnp.where(explores[:, None], tempered, weights)
    draws = draws._replace(weights=weights, centre=centre, doubts=jnp.asarray(explores))
    steps = jnp.where(explores, EXPLORATORY_STEPS, 0 if fit.is_settled else MEMBER_STEPS)
    rivals = jnp.asarray(1 if fit.is_settled else len(minima))
    widening = jnp.asarray(explores * EXPLORATORY_WIDENING)
    return Plan(starts, draws, steps, widening, jnp.asarray(count), rivals)


def _noises(family: Family, rows: Rows, trust: Array) -> list[AnyNoise]:
    """The noise of each Data, from the best fit.

    With J the weighted Jacobian of one Data, and F F^T the normal matrix of the whole fit, that
    Data's hat matrix is B^T B for B = F^-1 J^T.
    """
    terms = family.problem.data
    *residuals, _ = family.by_term(rows.best_residuals)
    *slopes, pulls = family.by_term(rows.jacobian[: family.own_size])
    slopes = [slope * jnp.sqrt(term.weight) for slope, term in zip(slopes, terms, strict=True)]
    # Bounds alone hold a fit back only against residuals of the size that it really has.
    pull = jnp.clip(jnp.mean(jnp.concatenate(residuals) ** 2), 1e-6, 1)
    # An ordered Vs has no slope at all when the one above it is on the upper bound.
    ridge = 1e-6 * jnp.eye(family.own_size, dtype=pulls.dtype)
    whole = jnp.concatenate([*slopes, pulls * jnp.sqrt(pull), ridge], axis=1)
    factor = jnp.linalg.qr(whole.T, mode="r").T
    return [
        infer_noise(term, part, solve_triangular(factor, slope, lower=True), trust)
        for term, part, slope in zip(terms, residuals, slopes, strict=True)
    ]


def _odds(family: Family, plan: Plan, rows: Rows, weights: Array, count: int) -> Array:
    """The share of the members that each of the first `count` rows is to start.

    With c a row's cost under the inferred noise and n the number of unknowns, it is in proportion
    to exp(-max(c - least c - SLACK n, 0) / 2).
    """
    parameters = family.problem.parameters
    used = plan.draws.weights[:count]
    residuals = rows.residuals[:count, : used.shape[1]] / used
    priors = jax.vmap(parameters.prior_residuals)(rows.x[:count, : parameters.size])
    cost = residuals**2 @ weights**2 + jnp.sum(priors**2, axis=1)
    cost = jnp.where(jnp.isnan(cost), jnp.inf, cost)
    slack = rows.x.shape[1] * jnp.where(plan.rivals == count, RIVAL_SLACK, SLACK)
    return jax.nn.softmax(-jnp.maximum(cost - cost.min() - slack, 0) / 2)
