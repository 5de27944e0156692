"""The second step: each site by itself, and then the line as a whole."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsoil.batch import steps
from jaxsoil.batch.store import Outcome
from jaxsoil.errors import InputError
from jaxsoil.fields import COMPRESSION
from jaxsoil.inversion import Result
from jaxsoil.io.text import source_name
from jaxsoil.methods.kind import JUMP, OUTLIER
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.section import fitting
from jaxsoil.section.intervals import FADING
from jaxsoil.section.lateral import Chain
from jaxsoil.section.layerings import Fields, fields_of, layerings, problem_of, reach_of
from jaxsoil.section.line import Line
from jaxsoil.section.sites import Sites, padded
from jaxsoil.site.loading import Site
from jaxsoil.site.readings import Reading
from jaxsoil.site.solving import Prediction, is_usable, predict_curves, reading_at
from jaxsoil.site.typical import with_shaped_errors

MEMBERS, COSTLY_MEMBERS = 64, 32
# The share, in amplitude, of what may be common to neighbours that is taken to be so. It leaves a
# whole line as sure of a common feature as one curve is. Below the second, in sigmas, none is.
SHARED, LEAST_SHARED = 0.6, 0.4
# A fit absorbs a third of the variance of a curve's noise.
SCATTER_OVER_MISFIT = 1.25
# A site is left out if by itself it misfits by so many sigmas, and so many times what is usual.
HOPELESS = 4.0
# The cost of leaving a pick out, as of a residual of three sigmas.
OUTLIER_COST = 9.0
# ln(line / correlation length) for the first look at the neighbours, over the number of sites.
LOOSE = -2.0


class Alone(NamedTuple):
    """A site fitted by itself: its best fit, and the reading of its picks that is taken."""

    site: Site
    result: Result
    ground: Fields
    reading: Reading
    prediction: Prediction


class Grounds(NamedTuple):
    """A line's `thickness` in m and `vs` in m/s, as [site, layer]."""

    thickness: np.ndarray
    vs: np.ndarray


class Solution(NamedTuple):
    """`fits` run from the likeliest, and the `answer` is one. `line` lacks the sites that failed.

    `curves` are each site's by Data, and `misfits` its RMS residuals in units of its own sigma.
    """

    line: Line
    alone: list[Alone]
    fits: list[fitting.Fit]
    answer: fitting.Fit
    curves: list[list[np.ndarray]]
    misfits: list[float]
    members: list[Grounds]


def solve_line(line: Line, progress: Callable[[str], None] = lambda stage: None) -> Solution:
    """Fits a line that `load_line` gave. `progress` gets a few words as each stage begins."""
    choices = layerings(line)
    progress("Fitting each site by itself")
    alone, reasons = _each_alone(line, choices)
    line, kept = line.without(reasons), [n for n in range(len(line.stations)) if n not in reasons]
    choices = [[parameters[number] for number in kept] for parameters in choices]
    if is_costly := any(term.data.hooks.costly for one in alone for term in one.site.terms):
        # A search over layerings would take hours, so the sites' own fits decide.
        usual = np.median([one.ground["vs"].size for one in alone])
        choices = [min(choices, key=lambda own: abs(own[0].start_profile().materials - usual))]
    gaps = np.linalg.norm(np.diff([one.place for one in line.stations], axis=0), axis=1)
    alone = _as_neighbours_read(alone, choices[min(1, len(choices) - 1)], gaps)

    def announce(sites: Sites) -> None:
        layers = sites.problems[0].parameters.layout.start["thickness"].size
        progress(f"Fitting the line with {layers} layer{'s' * (layers != 1)} over a half-space")

    shared = _shared_error(alone)
    candidates = (_sites(alone, parameters, shared) for parameters in choices)
    if not (fits := fitting.search(candidates, gaps, [one.ground for one in alone], announce)):
        raise InputError(
            f"{source_name(line.manifest)}: no layering that the sites could share predicts all "
            "their data. `jaxsoil batch` fits each by itself"
        )
    answer = fitting.typical(fits, float(np.median(list(map(reach_of, line.stations)))) * FADING)
    members = []
    if line.search.uncertainty:
        progress("Estimating the uncertainty")
        drawn = fitting.members(fits, COSTLY_MEMBERS if is_costly else MEMBERS, line.search.seed)
        members = [Grounds(member.thickness, member.vs) for member in drawn]
    curves, misfits = zip(*_predictions(alone, answer), strict=True)
    return Solution(line, alone, fits, answer, list(curves), list(misfits), members)


def _each_alone(line: Line, choices: list[list[Parameters]]) -> tuple[list[Alone], dict[int, str]]:
    """The sites that can be fitted, and why each of the others cannot.

    A fit of its own shows a site's noise and its wrong picks, and its search finds the valley.
    """
    tasks = []
    for number, (_, entry, site, *_) in enumerate(line.stations):
        search = site.search.model_copy(update={"uncertainty": False})
        tasks.append(steps.Task(number, entry, dataclasses.replace(site, search=search)))
    alone: dict[int, Alone] = {}
    reasons = {}
    for number, stage in enumerate(
        steps.in_turn([steps.search, steps.appraise], line.request, tasks)
    ):
        if isinstance(stage, Outcome):
            reasons[number] = stage.row.reason
            continue
        site, (choice, result, predictions, *_) = line.stations[number].site, stage.solution
        if not is_usable(result):
            reasons[number] = "no usable solution was found for it"
            continue
        ground = fields_of(site.problems[choice].parameters, result.values)
        # A Poisson ratio that was free in each layer is no start for one that follows from soil.
        if "vp" in getattr(choices[0][number], "fields", ()):
            ground = {name: one for name, one in ground.items() if name not in COMPRESSION}
        own = Alone(site, result, ground, reading_at(site, choice), predictions[0])
        try:
            for parameters in choices:
                _stated(own.reading, parameters[number])
        except InputError as error:
            reasons[number] = f"it is too unlike the other sites to share their layers: {error}"
        else:
            alone[number] = own
    usual = np.median([one.result.misfit for one in alone.values()] or [1])
    for number, one in alone.items():
        if (misfit := one.result.misfit) > HOPELESS * max(usual, 1):
            reasons[number] = f"no ground fits it: the residuals are {misfit:.2g} times sigma"
    return [one for number, one in alone.items() if number not in reasons], reasons


def _stated(reading: Reading, parameters: Parameters) -> Problem:
    own = problem_of(reading)
    return Problem(parameters, own.data, own.penalties)


def _shared_error(alone: Sequence[Alone]) -> float:
    """In sigmas: what the curves' scatter leaves of sigma, or what neighbours' residuals share."""
    misfit = np.median([one.result.misfit for one in alone])
    unexplained = 1 - (SCATTER_OVER_MISFIT * misfit) ** 2
    residuals = [
        (data.frequency[order], np.nan_to_num(one.prediction.best / data.observed - 1)[order])
        for one in alone
        if (data := one.site.terms[0].data).observed.ndim == 1
        for order in [np.argsort(data.frequency)]
    ]
    correlations = [
        own @ other / (np.linalg.norm(own) * np.linalg.norm(other) + 1e-30)
        for (frequency, own), neighbour in itertools.pairwise(residuals)
        for other in [np.interp(frequency, *neighbour, left=0, right=0)]
    ]
    # The fits have absorbed the smooth half of a common error.
    common = 2 * np.median(correlations or [0]) * min(misfit, 1) ** 2
    size = np.sqrt(np.clip(max(unexplained, common), 0, 1))
    return SHARED * float(size) * (size > LEAST_SHARED)


def _sites(alone: Sequence[Alone], choice: Sequence[Parameters], shared: float = 0) -> Sites:
    """With errors as a site's typical ground has them, and never less than its residuals."""
    problems = []
    for (site, result, _, reading, _), parameters in zip(alone, choice, strict=True):
        reading = reading._replace(soils=(_stated(reading, parameters),))
        # Another reading of the picks may stack them otherwise than the one that was fitted.
        count = len(problem_of(reading).data)
        misfits = result.misfits if result.misfits.size == count else np.full(count, result.misfit)
        problems.append(with_shaped_errors(site, reading, np.asarray(misfits)))
    return Sites(problems, [max(float(one.result.misfit), 1) for one in alone], shared)


def _as_neighbours_read(
    alone: list[Alone], choice: list[Parameters], gaps: np.ndarray
) -> list[Alone]:
    """Where picks may have jumped to another mode, the reading that the nearest grounds bear out.

    One curve can hardly tell a jump from a steep rise, and a misread site fits no neighbour.
    """
    doubts = [
        (number, one._replace(reading=reading.about(len(reading.problems) - 1)))
        for number, one in enumerate(alone)
        if any(JUMP in flags for reading in one.site.readings for flags in reading.flags)
        for reading in one.site.readings
    ]
    if not doubts:
        return alone
    sites = _sites(alone, choice)
    chain = Chain.usual(gaps, sites.size)
    chain = chain._replace(rates=np.full(sites.size, LOOSE + np.log(len(alone))))
    start = fitting.at_grounds(sites, [one.ground for one in alone])
    scores = fitting.descend(sites, chain, start, 3 * fitting.ROUND_STEPS).scores
    numbers, ways = np.array([number for number, _ in doubts]), [way for _, way in doubts]
    readings = _sites(ways, [choice[number] for number in numbers])
    costs = []
    for offset in (-3, -2, -1, 1, 2, 3):
        near = numbers + offset
        cost = readings.at(scores[np.clip(near, 0, len(alone) - 1)]).quadratic.cost
        costs.append(np.where((near >= 0) & (near < len(alone)), cost, np.nan))
    dropped = [sum(np.sum(flags == OUTLIER) for flags in way.reading.flags) for way in ways]
    cost = np.nanquantile(costs, 0.3, axis=0, method="lower") + OUTLIER_COST * np.array(dropped)
    chosen = {int(numbers[row]): ways[row] for row in np.argsort(-cost)}
    return [chosen.get(number, one) for number, one in enumerate(alone)]


def _predictions(alone: list[Alone], fit: fitting.Fit) -> Iterator[tuple[list[Any], float]]:
    for one, problem, values in zip(alone, fit.sites.problems, fit.found.values, strict=True):
        stated = padded(_stated(one.reading, problem.parameters))
        curves, (misfit, _) = jax.device_get(predict_curves((stated, values)))
        yield [shown[0] for shown, *_ in curves], float(misfit)
