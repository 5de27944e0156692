"""The default ensemble: the fit repeated with its data, prior and assumptions drawn afresh.

This is randomised maximum likelihood. For a linear problem the members' spread is exactly that of
the fit's error, whatever the correlation of the noise.

There are two passes. The first evaluates the best fit, to learn the noise, and gathers candidates:
the search's own minima, and the ends of descents from exploratory starts, which are grounds drawn
from the prior. The second fits each member, starting from one of the candidates that fit well.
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
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import Notice, require_choice
from jaxsoil.inversion import Result, as_key, as_seed
from jaxsoil.problem import Problem
from jaxsoil.reach import depth_of_investigation, sensor_depth
from jaxsoil.solvers.descent import begin, descend
from jaxsoil.uncertainty import scope as scopes
from jaxsoil.uncertainty.member import Draw, Family
from jaxsoil.uncertainty.noise import Noise, infer_noise
from jaxsoil.uncertainty.scope import Scope, for_appraisal, require_fit
from jaxsoil.uncertainty.summary import LEAST_MEMBERS, Ensemble

# The default numbers of members, and of exploratory starts that search for other minima.
SMOOTH, MANY_MINIMA, COSTLY = (128, 0), (64, 40), (32, 0)
# Of a search's last candidates.
MOST_MINIMA = 8

MEMBER_STEPS = 16
EXPLORATORY_STEPS = 24
EXPLORATORY_WIDENING = 10
# A descent stops when two steps running each lower its cost by less than this.
SMALL_GAIN = 0.2
DAMPING = 1e-3
# An exploratory start's prior is off-centre by design, so a cost up to this much an unknown is not
# held against it. A draw from the posterior, with its data perturbed too, would cost about one.
SLACK = 0.5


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
        The number of grounds, at least 20. By default 128 for dispersion, 32 with a surface load,
        and otherwise 64.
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
    An `Ensemble`, whose `summary()` gives the intervals.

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
    require_choice("noise", noise, ("estimated", "stated"))
    counts = _counts(problem, members)
    scope = scopes.read_scope(problem, result.profile, vary)
    trust = np.asarray(noise == "stated")
    fit = result.x, result.values, result.misfits, result.population, result.profile
    return _ensemble(for_appraisal(problem), fit, scope, counts, as_seed(seed), trust)


def _counts(problem: Problem, members: int | None) -> tuple[int, int]:
    observables = [term.hooks for term in problem.data]
    usual, exploring = MANY_MINIMA
    if any(one.costly for one in observables):
        usual, exploring = COSTLY
    elif not any(one.resonant for one in observables):
        usual, exploring = SMOOTH
    members = usual if members is None else require_count("members", members, LEAST_MEMBERS)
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


@functools.partial(tuned_jit, quick_compile=True)
def _ensemble(
    problem: Problem, fit: tuple, scope: Scope, counts: tuple[int, int], seed: Array, trust: Any
) -> Ensemble:
    best, best_values, misfits, population, profile = fit
    fitted = problem.data_at(best_values)
    reach = depth_of_investigation(fitted, profile)
    family, key = Family(problem, scope, reach), jax.random.fold_in(as_key(seed), 1)
    minima = best[None]
    if population is not None:
        minima = jnp.concatenate([minima, population[1:MOST_MINIMA]])
    fits = fit_members(family, minima, best_values, misfits, counts, key, trust)
    values, _, fine = jax.vmap(lambda x, draw: family.member(draw).ground(x))(fits.x, fits.draws)
    return Ensemble(
        parameters=problem.parameters,
        best_profile=profile,
        best_values=best_values,
        profiles=fine,
        values=values[:, : best.size],
        usable=fits.usable,
        sensor_depth=sensor_depth(fitted),
        depth_reached=reach,
        prior_spread=jnp.std(fits.draws.centre[:, : best.size], axis=0),
        noise_scale=fits.noise[:, 0],
        widening=fits.noise[:, 1],
        varied=scope.varied,
        limitations=scope.notices + _misfit_notices(problem),
    )


class Fits(NamedTuple):
    """The members' vectors and draws, and each Data's noise scale and widening."""

    x: Array
    draws: Draw
    usable: Array
    noise: Array


class _Plan(NamedTuple):
    """A row for each descent, of which the first `length` are run."""

    x: Array
    draws: Draw
    steps: Array
    widening: Array
    length: Array


class _Rows(NamedTuple):
    """Where each descent ended, and the first one's Jacobian."""

    x: Array
    residuals: Array
    jacobian: Array


def fit_members(
    family: Family,
    minima: Array,
    best_values: Array,
    misfits: Array,
    counts: tuple[int, int],
    key: Array,
    trust: Array,
) -> Fits:
    """`minima` are the search's, best first. `counts` is (members, exploratory starts)."""
    members, exploratory = counts
    candidates = len(minima) + exploratory
    normal = family.random_numbers(key, max(members, candidates), minima.dtype)
    draws = jax.vmap(lambda numbers: family.draw_ground(numbers, best_values))(normal)
    first = _first_plan(family, draws, minima, misfits, candidates)

    def plan_members(rows: _Rows) -> tuple[_Plan, Array]:
        noises = _noises(family, rows, trust)
        total = jnp.cumsum(_odds(family, first, rows, noises, candidates))
        places = (np.arange(len(rows.x)) + 0.5) / members
        chosen = jnp.sum(total[None, :-1] < places[:, None], axis=1)
        errors, weights = jax.vmap(lambda numbers: family.draw_errors(numbers, noises))(normal)
        # A vector from an exploratory start means nothing without its layering.
        source = jnp.where(chosen < len(minima), jnp.arange(chosen.size), chosen)
        layering = jax.tree.map(lambda column: column[source], draws.layering)
        steps = layering.mean + layering.spread * normal["steps"]
        plan = _Plan(
            rows.x[chosen],
            draws._replace(errors=errors, weights=weights, layering=layering, step_centre=steps),
            jnp.full_like(first.steps, MEMBER_STEPS),
            jnp.zeros_like(first.widening),
            jnp.asarray(members),
        )
        return plan, jnp.asarray([[noise.scale, noise.widening] for noise in noises])

    # The passes share a loop, so that the model is compiled once.
    def one_pass(number: Array, state: tuple[_Plan, _Rows, Array]) -> tuple[_Plan, _Rows, Array]:
        plan, rows, noise = state
        rows = _descend(family, plan, rows)
        plan, noise = jax.lax.cond(number == 0, plan_members, lambda _: (plan, noise), rows)
        return plan, rows, noise

    size = draws.errors.shape[1] + first.x.shape[1]
    rows = _Rows(first.x, *(jnp.zeros((length, size), minima.dtype) for length in first.x.shape))
    state = first, rows, jnp.zeros((len(family.data_counts), 2), minima.dtype)
    plan, rows, noise = jax.lax.fori_loop(0, 2, one_pass, state)
    kept = rows.x, plan.draws, jnp.isfinite(rows.residuals).all(axis=1)
    x, draws, usable = jax.tree.map(lambda column: column[:members], kept)
    return Fits(x, draws, usable, noise)


def _first_plan(family: Family, draws: Draw, minima: Array, misfits: Array, count: int) -> _Plan:
    """The minima are only evaluated. From an exploratory start, the data join the fit in turn."""
    parameters, rows = family.problem.parameters, np.arange(len(draws.centre))
    explores = rows >= len(minima)
    no_steps = jnp.zeros_like(draws.step_centre[0])
    added = jnp.append(parameters.unknowns.start[family.own_size :], no_steps)
    starts = jnp.hstack([minima[np.where(explores, 0, rows)], jnp.tile(added, (rows.size, 1))])
    weights, density = draws.weights, jnp.ones_like(draws.density_factor)
    if count > len(minima):
        values = jnp.where(parameters.unknowns.signed[None], draws.centre, jnp.exp(draws.centre))
        drawn = jnp.hstack([jax.vmap(parameters.to_vector)(values), draws.step_centre])
        by_term = jnp.sqrt(jnp.stack([term.weight for term in family.problem.data]))
        tempered = family.by_residual(by_term / jnp.maximum(misfits, 1))[None]
        starts = jnp.where(explores[:, None], drawn, starts)
        weights = jnp.where(explores[:, None], tempered, weights)
        density = jnp.where(explores[:, None], draws.density_factor, density)
    steps = jnp.asarray(explores * EXPLORATORY_STEPS), jnp.asarray(explores * EXPLORATORY_WIDENING)
    draws = draws._replace(weights=weights, density_factor=density)
    return _Plan(starts, draws, *steps, jnp.asarray(count))


def _descend(family: Family, plan: _Plan, rows: _Rows) -> _Rows:
    def one(index: Array, rows: _Rows) -> _Rows:
        x, draw, steps, widening = jax.tree.map(lambda column: column[index], plan[:-1])
        member = family.member(draw)
        start = begin(member, x)._replace(damping=jnp.asarray(DAMPING, x.dtype))
        usual_cost = jnp.sum((1 + draw.errors**2) * draw.weights**2) + x.size
        end, jacobian = descend(member, start, steps, SMALL_GAIN / usual_cost, widening)
        return _Rows(
            rows.x.at[index].set(end.x),
            rows.residuals.at[index].set(end.residuals),
            jnp.where(index == 0, jacobian, rows.jacobian),
        )

    return jax.lax.fori_loop(0, plan.length, one, rows)


def _noises(family: Family, rows: _Rows, trust: Array) -> list[Noise]:
    """The noise of each Data, from the best fit in the first row.

    With J the weighted Jacobian of one Data, and F F^T the normal matrix of the whole fit, that
    Data's hat matrix is B^T B for B = F^-1 J^T.
    """
    terms = family.problem.data
    *residuals, _ = family.by_term(rows.residuals[0])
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


def _odds(family: Family, plan: _Plan, rows: _Rows, noises: list[Noise], count: int) -> Array:
    """The share of the members that each of the first `count` rows is to start.

    With c a row's cost under the inferred noise and n the number of unknowns, it is in proportion
    to exp(-max(c - least c - SLACK n, 0) / 2).
    """
    parameters = family.problem.parameters
    weights = [
        term.weight / n.widening**2 for term, n in zip(family.problem.data, noises, strict=True)
    ]
    used = plan.draws.weights[:count]
    residuals = rows.residuals[:count, : used.shape[1]] / used
    priors = jax.vmap(parameters.prior_residuals)(rows.x[:count, : parameters.size])
    cost = residuals**2 @ family.by_residual(jnp.stack(weights)) + jnp.sum(priors**2, axis=1)
    cost = jnp.where(jnp.isnan(cost), jnp.inf, cost)
    return jax.nn.softmax(-jnp.maximum(cost - cost.min() - SLACK * rows.x.shape[1], 0) / 2)
