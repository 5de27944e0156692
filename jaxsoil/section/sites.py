"""A line's sites as functions of the same scores: their residuals, derivatives and grounds."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxsoil.compilation import ONCE_OPTIONS, QUICK_OPTIONS, tuned_jit
from jaxsoil.data import Data, bucket, padded_to
from jaxsoil.parallel.stacks import Stack, grouped, pack
from jaxsoil.parameters.soil import SoilPrior
from jaxsoil.parameters.vector import Parametrisation, Vector, levels
from jaxsoil.problem import Problem
from jaxsoil.pytrees import with_fields
from jaxsoil.section.lateral import Quadratic
from jaxsoil.site.shapes import LENGTHS

# Sites in one call of the compiled program, which therefore serves a line of any length.
CHUNK = 16
# An error that neighbours share is a sum of so many cosines in ln frequency, whose variance has
# halved at the second number.
WAVES, CORNER = 14, 3
# The longest few look like ground, and a fit would trade them for it. They only widen intervals.
BROAD = 3
# In sigmas, the least of such an error. No survey is without one, and no number of sites shows it.
LEAST_COMMON = 0.4
# The others level off at so many deviations, for the same reason.
CAP = 2.0


class Linearised(NamedTuple):
    """The sites at some scores. `values`, `thickness` and `vs` have a row for each, in SI units.

    `memory` holds each chunk's roots, from which the next evaluation starts.
    """

    scores: np.ndarray
    quadratic: Quadratic
    values: np.ndarray
    thickness: np.ndarray
    vs: np.ndarray
    memory: list[PyTree]


class Sites:
    """Problems with the same unknowns, of which those with data of one shape share a program.

    Parameters
    ----------
    problems : list of Problem
        One for each site.
    scales : list of float
        What each site's residuals are divided by.
    shared : float
        In those units, the size of an error that is smooth in frequency and that neighbours may
        share. Its coefficients are further scores of each site, after those of its ground. Without
        them a wiggle that every curve has would count once for each, and be fitted as geology.
    """

    def __init__(self, problems: Sequence[Problem], scales: Sequence[float], shared: float) -> None:
        self.problems = [padded(with_every_prior(problem)) for problem in problems]
        self._unknowns, self._scale = problems[0].parameters.size, np.array(scales, float)
        packed = (pack(*site) for site in enumerate(self.problems))
        self._chunks = [(stack.positions, _filled(stack)) for stack in grouped(packed, CHUNK)]
        spread = 1 / np.hypot(1, np.arange(WAVES) / CORNER)
        sizes = max(shared, LEAST_COMMON) * spread / np.linalg.norm(spread)
        sizes = sizes if shared else sizes[:BROAD]
        self.size = self._unknowns + sizes[BROAD:].size
        every = np.concatenate([np.ravel(t.frequency) for one in problems for t in one.data])
        band = np.log([every[every > 0].min(), 1.001 * every.max()])
        self._waves = [
            sizes * _waves([self.problems[row] for row in rows], band, sizes.size)
            for rows, _ in self._chunks
        ]

    def __len__(self) -> int:
        return len(self.problems)

    def scores_of(self, values: np.ndarray) -> np.ndarray:
        """The scores [site, unknown] for each site's values in SI units."""
        scores = np.zeros((len(self), self.size))
        for rows, problems in self._chunks:
            own = _scores(problems.parameters, values[np.resize(rows, CHUNK)])
            scores[rows, : self._unknowns] = np.asarray(own)[: rows.size]
        return scores

    def at(
        self,
        scores: np.ndarray,
        noise: Sequence[np.ndarray] | None = None,
        near: Linearised | None = None,
    ) -> Linearised:
        """The sites at these scores, with any `noise` added to their residuals."""
        parts, memory = [], []
        for number, (rows, problems) in enumerate(self._chunks):
            before = near.memory[number] if near else _first_memory(self.problems[rows[0]])
            own = scores[np.resize(rows, CHUNK), : self._unknowns]
            found, after = _linearise(problems, own, before, np.asarray(rows.size))
            residuals, slopes, *ground = (
                np.array(one[: rows.size], float) for one in jax.device_get(found)
            )
            waves, scale = self._waves[number][..., BROAD:], self._scale[rows, None]
            count, errors = waves.shape[1], np.tanh(scores[rows, None, self._unknowns :] / CAP)
            residuals[:, :count] = residuals[:, :count] / scale + CAP * np.sum(waves * errors, 2)
            slopes = np.concatenate([slopes, np.zeros((*residuals.shape, waves.shape[2]))], axis=2)
            slopes[:, :count] /= scale[..., None]
            slopes[:, :count, self._unknowns :] = waves * (1 - errors**2)
            if noise is not None:
                residuals[:, :count] += noise[number]
            parts.append((*_squared(residuals, slopes), *ground))
            memory.append(after)
        order = np.argsort(np.concatenate([rows for rows, _ in self._chunks]))
        cost, gradient, hessian, values, thickness, vs = (
            np.concatenate(column)[order] for column in zip(*parts, strict=True)
        )
        return Linearised(scores, Quadratic(cost, gradient, hessian), values, thickness, vs, memory)

    def noise(self, random: np.random.Generator) -> list[np.ndarray]:
        """For `at`: an error of each residual of the data, and a broad one that all sites share."""
        broad = random.standard_normal(BROAD)
        return [random.standard_normal(w.shape[:2]) + w[..., :BROAD] @ broad for w in self._waves]


def with_every_prior(problem: Problem) -> Problem:
    """An unknown that has no prior gets one as wide as an even spread between its bounds."""
    parameters, unknowns = problem.parameters, problem.parameters.unknowns
    width = np.diff(levels(parameters, np.stack([unknowns.lower, unknowns.upper]), np), axis=0)[0]
    even = np.where(np.isfinite(width), width / np.sqrt(12), 1)
    prior = np.where(np.isfinite(unknowns.prior), unknowns.prior, even).astype(unknowns.prior.dtype)
    changed = with_fields(parameters, unknowns=unknowns._replace(prior=prior))
    return with_fields(problem, parameters=changed)


def padded(problem: Problem) -> Problem:
    """With curves of the few lengths that single sites are fitted in."""

    def longer(term: Data) -> Data:
        points = term.hooks.frequency.shape[-1]
        return padded_to(term, next((n for n in LENGTHS if n >= points), bucket(points)))

    return with_fields(problem, data=tuple(map(longer, problem.data)))


def values_at(parameters: Parametrisation, scores: Vector) -> Vector:
    """The unknowns in SI units whose prior residuals are `scores`, within bounds and order."""
    unknowns = parameters.unknowns
    level = levels(parameters, unknowns.start) + unknowns.prior * scores
    if isinstance(parameters, SoilPrior):
        level = parameters.walked(scores, level)
    values = jnp.where(unknowns.signed, level, jnp.exp(jnp.where(unknowns.signed, 0, level)))
    return parameters.to_values(parameters.to_vector(values))


def _filled(stack: Stack) -> Problem:
    """The stack's problems as one, repeated to fill a chunk."""
    return jax.device_put(stack.tree(np.resize(np.arange(len(stack)), CHUNK)))


def _waves(problems: Sequence[Problem], band: np.ndarray, count: int) -> np.ndarray:
    """Cosines over a band of ln frequency, as the residuals hold them: [site, residual, k]."""

    def of_term(term: Data, size: int) -> np.ndarray:
        if size != term.observed.size:  # a misfit without one residual for each point
            return np.zeros((size, count))
        share = (np.log(np.maximum(term.frequency, 1e-30)) - band[0]) / np.ptp(band)
        waves = np.sqrt(2) * np.cos(np.pi * share[..., None] * np.arange(count))
        waves = (term.mask[..., None] * waves).reshape(size, count)
        return waves if term.covariance is None else term.covariance.whitening @ waves

    sizes = [jax.eval_shape(term.residuals, term.observed).size for term in problems[0].data]
    return np.array([np.concatenate(list(map(of_term, one.data, sizes))) for one in problems])


def _first_memory(problem: Problem) -> PyTree:
    return jax.tree.map(lambda one: np.stack([np.asarray(one)] * CHUNK), problem.initial_memory())


def _squared(residuals: np.ndarray, slopes: np.ndarray) -> Quadratic:
    """A site with no finite derivative has no finite cost, so that no step ends there."""
    is_finite = np.isfinite(residuals).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    residuals[~is_finite], slopes[~is_finite] = 0, 0
    cost = np.where(is_finite, np.sum(residuals**2, axis=1), np.inf)
    return Quadratic(cost, np.einsum("sr,sru->su", residuals, slopes), slopes.mT @ slopes)


@functools.partial(tuned_jit, options=ONCE_OPTIONS)
def _scores(parameters: Parametrisation, values: Any) -> Array:
    return jax.vmap(lambda one, own: one.prior_residuals(one.to_vector(own)))(parameters, values)


@functools.partial(tuned_jit, options=QUICK_OPTIONS)
def _linearise(problems: Problem, scores: Any, memory: PyTree, count: Any) -> tuple:
    """Of the first `count` sites: residuals, derivatives, values, thickness and Vs; and memory."""

    def of_site(row: Any) -> tuple:
        problem, own, before = jax.tree.map(lambda leaf: leaf[row], (problems, scores, memory))

        def residuals(z: Vector) -> tuple[Array, tuple]:
            values = values_at(problem.parameters, z)
            ground, parts, after = problem.parameters.profile_of(values), [], []
            for term, remembered in zip(problem.data_at(values), before, strict=True):
                predicted, remembered = term.predict(ground, remembered)
                parts.append(term.residuals(predicted) * jnp.sqrt(term.weight))
                after.append(remembered)
            whole = jnp.concatenate([*parts, *(jnp.ravel(p(ground)) for p in problem.penalties)])
            return whole, (whole, values, ground.thickness, ground.vs, tuple(after))

        slopes, (whole, *ground, after) = jax.jacfwd(residuals, has_aux=True)(own)
        return (whole, slopes, *ground), after

    def fill(row: Any, found: tuple) -> tuple:
        return jax.tree.map(lambda column, own: column.at[row].set(own), found, of_site(row))

    shapes = jax.eval_shape(of_site, 0)
    empty = jax.tree.map(lambda one: jnp.zeros((CHUNK, *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, empty)
