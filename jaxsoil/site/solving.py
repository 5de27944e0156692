"""The second step: a site's best ground, what that predicts, and how far to trust it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.compilation import tuned_jit
from jaxsoil.data import Data
from jaxsoil.inversion import Result, invert, simplest_adequate
from jaxsoil.problem import Problem
from jaxsoil.site.loading import Place, Site
from jaxsoil.solvers.base import Status
from jaxsoil.uncertainty import Ensemble, ensemble

# A run that met its step limit still holds the best ground so far; it comes with a warning.
_USABLE = (Status.CONVERGED, Status.FINISHED, Status.STEP_LIMIT)


class Prediction(NamedTuple):
    """One of `Site.terms` for the best ground and for the start."""

    best: np.ndarray
    start: np.ndarray
    recordable: np.ndarray
    misfit: float


class Solution(NamedTuple):
    """What `solve_site` found, in NumPy arrays only.

    Attributes
    ----------
    choice : int
        The position in `Site.problems` of the candidate that is reported.
    result : Result
        Its best fit.
    predictions : tuple
        For each of `Site.terms`, the curve of the `best` ground and of the `start` in the data's
        units, where it is `recordable`, and its RMS `misfit`.
    ensemble : Ensemble or None
        The grounds behind the intervals, if they were asked for.
    """

    choice: int
    result: Result
    predictions: tuple[Prediction, ...]
    ensemble: Ensemble | None


def solve_site(
    site: Site,
    results: Sequence[Result] | None = None,
    progress: Callable[[str], None] = lambda stage: None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Solution:
    """Fits each of a site's candidate problems, and appraises the one to report.

    Parameters
    ----------
    site : Site
        What `load_site` gave.
    results : list of Result, optional
        A fit of each of `site.problems`, if they were made elsewhere.
    progress : callable
        It is called with a few words as each stage begins.
    meanwhile : callable
        It is called once, while the last program runs and Python would only wait.

    Returns
    -------
    A `Solution`, for `result_document`.
    """
    if results is None:
        results = [invert(problem, site.solver, seed=site.seed) for problem in site.problems]
    fits: list[Result] = jax.device_get(list(results))
    choice = _choose(fits)
    problem, result = site.problems[choice], fits[choice]
    members = None
    if site.uncertainty and is_usable(result):
        progress("Estimating the uncertainty")
        members = ensemble(problem, result, seed=site.seed, vary=site.vary)
    curves = _predict_all(problem.padded(), result.x)
    meanwhile()
    curves, members = jax.device_get((curves, members))
    predictions = tuple(_prediction(place, curves, result) for place in site.places)
    return Solution(choice, result, predictions, members)


def is_usable(result: Result) -> bool:
    return result.status in _USABLE and bool(np.isfinite(result.misfit))


def _choose(results: list[Result]) -> int:
    usable = [position for position, result in enumerate(results) if is_usable(result)] or [0]
    return usable[simplest_adequate([results[position] for position in usable])]


def _prediction(place: Place, curves: list[tuple[Any, ...]], result: Result) -> Prediction:
    (best, start), (recordable, _), residuals = curves[place.data]
    misfit = result.misfits[place.data]
    if place.row is not None:
        misfit = np.sqrt(np.mean(place.pick(residuals) ** 2))
    return Prediction(place.pick(best), place.pick(start), place.pick(recordable), float(misfit))


@functools.partial(tuned_jit, quick_compile=True)
def _predict_all(problem: Problem, x: Array) -> list[tuple[Array, Array, Array | None]]:
    """For each Data: values and recordability for `x` and the start; and stacked residuals."""

    def curves(vector: Array) -> list[tuple[Array, Array]]:
        profile = problem.parameters.to_profile(vector)
        return [term.hooks.shown(profile, term.observed) for term in problem.data]

    def residuals(term: Data) -> Array | None:
        if term.observed.ndim == 1:
            return None
        predicted, _ = term.predict(problem.parameters.to_profile(x))
        return term.residuals(predicted).reshape(predicted.shape)

    both = jax.lax.map(curves, jnp.stack([x, problem.parameters.start]))
    return [(*pair, residuals(term)) for pair, term in zip(both, problem.data, strict=True)]
