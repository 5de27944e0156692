"""The posterior behind a site's typical ground, begun from the fits that the search made."""

from collections.abc import Sequence

import numpy as np

from jaxsoil.data import Data
from jaxsoil.inversion import Result
from jaxsoil.methods.registry import KINDS
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.site.loading import Site
from jaxsoil.site.readings import Reading
from jaxsoil.uncertainty import measures
from jaxsoil.uncertainty.plans import Fit
from jaxsoil.uncertainty.refitting import Appraisal, appraisal_of
from jaxsoil.uncertainty.scope import takes_steps

# A covariance grows as the square of the points, and so does the work of every step.
MOST_CORRELATED = 1024


def soil_appraisal(site: Site, reading: Reading, fits: Sequence[Result]) -> Appraisal:
    """`fits` are usable ones of the reading's problems, and the first is the best fit."""
    assert reading.soil is not None
    soil, own, best = reading.soil.parameters, reading.problems[0].parameters, fits[0]
    starts = [_translated(soil, own, fit) for fit in fits]
    if soil.names[-1] == "water_table":
        # A water table within the layers may be far from any that fits, so try without.
        deep = np.minimum(4 * np.sum(best.profile.thickness), soil.unknowns.upper[-1])
        starts.append(np.append(starts[0][:-1], deep))
    starts += [soil.unknowns.start] * takes_steps(soil)
    # A search's vectors mean nothing to other unknowns, or under another order.
    is_same = soil.names == own.names and not own.ordered_count
    closest = min(fits, key=lambda fit: fit.misfit).misfits
    fit = Fit(np.stack(starts), best.population if is_same else None, closest, best.profile, False)
    problem = with_shaped_errors(site, reading, np.asarray(closest))
    return appraisal_of(problem, fit, None, site.seed, site.vary, False)


def _translated(soil: Parameters, own: Parameters, fit: Result) -> np.ndarray:
    """The soil's unknowns for about the ground that a fit of other unknowns found."""
    found = dict(zip(own.names, fit.values, strict=True))
    thickness = np.asarray(soil.start_profile().thickness)
    if thickness.size != np.size(own.start_profile().thickness):
        found |= _relayered(fit.profile, thickness)
    values = [found.get(name, v) for name, v in zip(soil.names, soil.unknowns.start, strict=True)]
    return np.clip(values, soil.unknowns.lower, soil.unknowns.upper).astype(
        soil.unknowns.start.dtype
    )


def _relayered(profile: Profile, thickness: np.ndarray) -> dict[str, float]:
    """The ground in other layers, of which the nearest interfaces move to its own."""
    edges = np.cumsum([0, *thickness])
    for depth in np.cumsum(profile.thickness)[np.argsort(np.abs(np.diff(np.log(profile.vs))))]:
        edges[1 + np.argmin(np.abs(edges[1:] - depth))] = max(depth, 1e-3)
    edges = np.append(edges, 2 * edges[-1])
    vs = np.diff(edges) / np.diff(measures.times_to(profile, edges))
    named = {f"vs[{n}]": value for n, value in enumerate(vs)}
    return named | {f"thickness[{n}]": value for n, value in enumerate(np.diff(edges))}


def with_shaped_errors(site: Site, reading: Reading, misfits: np.ndarray) -> Problem:
    """The soil's problem, with a covariance for each Data whose kind knows of one."""
    assert reading.soil is not None
    data = list(reading.soil.data)
    terms = {place.data: term for place, term in zip(reading.places, site.terms, strict=True)}
    for number, term in terms.items():
        one = data[number]
        if one.observed.size > MOST_CORRELATED or not getattr(one.misfit, "is_pointwise", False):
            continue
        shape = KINDS[term.kind].error_shape(term, one.frequency, float(misfits[number]))
        if shape is not None:
            # Each row of a stack is a curve with errors of its own.
            rows = np.kron(np.eye(one.observed.size // len(shape)), shape)
            covariance = (rows * np.outer(one.sigma, one.sigma)).astype(one.sigma.dtype)
            kept = {"mask": one.mask, "weight": one.weight, "covariance": covariance}
            data[number] = Data(one.observable, one.observed, misfit=one.misfit, **kept)
    return with_fields(reading.soil, data=tuple(data))
