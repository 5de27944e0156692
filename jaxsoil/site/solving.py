"""The second step: a site's best ground, what that predicts, and how far to trust it."""

import functools
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.compilation import ONCE_OPTIONS, tuned_jit
from jaxsoil.inversion import Result, invert, simplest_adequate
from jaxsoil.methods.kind import OUTLIER, Flags
from jaxsoil.problem import Problem
from jaxsoil.pytrees import with_fields
from jaxsoil.site import shapes
from jaxsoil.site.loading import Site
from jaxsoil.site.readings import Place, Reading
from jaxsoil.site.searching import is_common, own_results, searches
from jaxsoil.site.typical import soil_appraisal
from jaxsoil.solvers.base import Status
from jaxsoil.uncertainty import Ensemble
from jaxsoil.uncertainty.refitting import Appraisal, appraisal_of, appraise, fit_of
from jaxsoil.uncertainty.scope import takes_steps
from jaxsoil.uncertainty.typical import ADEQUATE

# A run that met its step limit still holds the best ground so far; it comes with a warning.
_USABLE = (Status.CONVERGED, Status.FINISHED, Status.STEP_LIMIT)
# In units of cost: what suspect picks must gain in all, and the most that their fit may lose.
CLEAR_GAIN, GREATEST_LOSS = 22.0, 4.0
# The least noise to reckon with, in sigmas.
LEAST_NOISE = 0.25
# A typical ground that fits inadequately, and so many times worse than the best fit, is no answer.
SOIL_LOSS = 2.0

Answer = TypeVar("Answer")
# A compiled function and its one argument. Steps yield each, and are sent its output in NumPy
# arrays, so that a batch can make the calls of many sites at once.
Call = tuple[Callable[[Any], Any], Any]
Steps = Generator[Call, Any, Answer]


class Prediction(NamedTuple):
    """One of `Site.terms` for the answer and for the start."""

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
        For each of `Site.terms`, the curve of the answer (`best`) and of the `start` in the data's
        units, where it is `recordable`, and its RMS `misfit`.
    ensemble : Ensemble or None
        The grounds behind the intervals, if they were asked for.
    typical : Result or None
        The typical ground, if that is the answer: the best fit with its `profile`, `values`,
        `misfit` and `misfits` replaced.
    rival : Result or None
        Of the other candidates for the same reading of the data, the one of least misfit.
    """

    choice: int
    result: Result
    predictions: tuple[Prediction, ...]
    ensemble: Ensemble | None
    typical: Result | None = None
    rival: Result | None = None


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
        It is called once, while a program runs and Python would only wait.

    Returns
    -------
    A `Solution`, for `result_document`.
    """
    steps = appraising(site, _searched(site) if results is None else results, progress)
    function, argument = next(steps)
    output = function(argument)
    meanwhile()
    try:
        while True:
            function, argument = steps.send(jax.device_get(output))
            output = function(argument)
    except StopIteration as end:
        return end.value


def _searched(site: Site) -> list[Result | None]:
    made = searches(site)
    fits = [invert(one.problem, one.solver, seed=site.seed, start=one.start) for one in made]
    return own_results(site, made, jax.device_get(fits))


def appraising(
    site: Site,
    results: Sequence[Result | None],
    progress: Callable[[str], None] = lambda stage: None,
) -> Steps[Solution]:
    """All of `solve_site` after the search. A problem that was not fitted has None."""
    fits = {n: fit for n, fit in enumerate(jax.device_get(list(results))) if fit is not None}
    choice, *others = _choose(site, fits)
    reading = reading_at(site, choice)
    problem, result = site.problems[choice], fits[choice]
    rival = min((fits[other] for other in others), key=lambda fit: fit.misfit, default=None)
    members = typical = curves = None
    if is_uncertain := site.uncertainty and is_usable(result):
        progress("Estimating the uncertainty")
    if is_uncertain and reading.soil is not None:
        fitted = [result, rival or result][: len(reading.problems)]
        members = yield from _explored(site, soil_appraisal(site, reading, fitted))
        curves, (misfit, misfits) = yield _predicting(site, reading.soil, members.best_values)
        if misfit <= max(ADEQUATE, SOIL_LOSS * result.misfit):
            fields = {"profile": members.best_profile, "values": members.best_values}
            typical = with_fields(result, misfit=misfit, misfits=misfits, **fields)
    if typical is None:
        if is_uncertain:
            appraisal = appraisal_of(problem, fit_of(result), None, site.seed, site.vary, False)
            members = yield appraise, appraisal
        curves, _ = yield _predicting(site, problem, result.values)
    assert curves is not None
    predictions = tuple(
        _prediction(place, flags, curves, typical or result)
        for place, flags in zip(reading.places, reading.flags, strict=True)
    )
    return Solution(choice, result, predictions, members, typical, rival)


def _explored(site: Site, own: Appraisal) -> Steps[Ensemble]:
    """The ensemble about the typical ground."""
    if (
        takes_steps(own.problem.parameters)
        and own.fit.population is None
        and is_common(site, own.problem)
    ):
        members = shapes.own_ensemble((yield appraise, shapes.common_appraisal(own)), own)
    else:
        members = yield appraise, own
    return members.about_typical()


def _predicting(site: Site, problem: Problem, values: Any) -> Call:
    problem = shapes.common_problem(problem) if is_common(site, problem) else problem.padded()
    return predict_curves, (problem, shapes.common_values(problem, values))


def reading_at(site: Site, choice: int) -> Reading:
    """The reading to which one of `Site.problems` belongs."""
    return [one.about(n) for one in site.readings for n in range(len(one.problems))][choice]


def is_usable(result: Result) -> bool:
    return result.status in _USABLE and bool(np.isfinite(result.misfit))


def _choose(site: Site, results: dict[int, Result]) -> list[int]:
    """The positions of the usable fits of the reading to report, with the best fit's first.

    A reading that doubts more picks must win clearly by its fit and the curves' shape together, for
    some ground fits nearly any jump. Costs count by the noise that is left, not by sigma.
    """
    chosen, least, first = [min(results)], np.inf, 0
    for reading in site.readings:
        own = range(first, first := first + len(reading.problems))
        if not (usable := [n for n in own if n in results and is_usable(results[n])]):
            continue
        closest = min((results[position] for position in usable), key=lambda fit: fit.cost)
        gain = (least - closest.cost) / max(1.2 * closest.misfit, LEAST_NOISE) ** 2
        if gain > max(CLEAR_GAIN - 2 * reading.evidence, -GREATEST_LOSS):
            best = usable.pop(simplest_adequate([results[position] for position in usable]))
            chosen, least = [best, *usable], closest.cost
    return chosen


def _prediction(
    place: Place, flags: Flags, curves: list[tuple[Any, ...]], result: Result
) -> Prediction:
    (best, start), (recordable, _), residuals = curves[place.data]
    misfit = result.misfits[place.data]
    if place.row is not None:
        misfit = np.sqrt(np.mean(place.pick(residuals)[flags != OUTLIER] ** 2))
    return Prediction(place.pick(best), place.pick(start), place.pick(recordable), float(misfit))


@functools.partial(tuned_jit, options=ONCE_OPTIONS)
def predict_curves(answer: tuple[Problem, Array]) -> tuple[list[tuple], tuple[Array, Array]]:
    """For each Data its curves and recordability, of some values and the start, and its residuals.

    The residuals are None unless it stacks several curves. The misfits follow.
    """
    problem, values = answer

    def curves(own: Array) -> list[tuple[Array, Array, Array]]:
        profile = problem.parameters.profile_of(own)
        return [term.hooks._shown_and_fitted(profile, term.observed) for term in problem.data]

    both = jax.lax.map(curves, jnp.stack([values, problem.parameters.unknowns.start]))
    by_term, weighted = [], []
    for (shown, recordable, fitted), term in zip(both, problem.data, strict=True):
        weighted.append((residuals := term.residuals(fitted[0])) * jnp.sqrt(term.weight))
        is_stack = term.observed.ndim > 1 and residuals.size == term.observed.size
        stacked = residuals.reshape(term.observed.shape) if is_stack else None
        by_term.append((shown, recordable, stacked))
    return by_term, problem.misfits(jnp.concatenate(weighted))
