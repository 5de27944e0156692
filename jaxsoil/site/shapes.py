"""The few shapes in which ordinary curves are solved, so that another one compiles nothing.

A problem of a common shape has room for all that the flags can change: points that are masked,
unknowns that nothing depends on, and an interface for a water table, which lies atop the half-space
if there is none. What comes back is cut to the site's own shape again.
"""

from typing import Any

import jax
import numpy as np

from jaxsoil.data import bucket, padded_to
from jaxsoil.fields import vp_from
from jaxsoil.inversion import Result
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.soil import SHAPED
from jaxsoil.parameters.soil_layout import SoilLayout, unknown_row
from jaxsoil.parameters.vector import in_a_row
from jaxsoil.problem import AwaitedProblem, Problem
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.uncertainty.refitting import Appraisal
from jaxsoil.uncertainty.scope import is_thin
from jaxsoil.uncertainty.summary import Ensemble

LENGTHS = (32, 64)
# Of the grounds that an ensemble begins from, and of the materials of its best fit.
STARTS, MATERIALS = 4, 8
# A spare unknown's start, bounds and prior. As a water table in m, it leaves all the ground dry.
SPARE = (1e6, 5e5, 2e6, np.inf)


def is_ordinary(problem: Problem, origin: str) -> bool:
    """Whether the layers followed from smooth curves, which is how most sites come."""
    layout, hooks = problem.parameters.layout, [term.hooks for term in problem.data]
    is_plain = (
        layout.index.keys() - {"poisson"} == {"vs", "thickness"} and "poisson" in layout.start
    )
    return origin == "derived" and is_plain and not any(h.costly or h.resonant for h in hooks)


def common_problem(problem: Problem) -> Problem:
    """An ordinary problem with the same cost, whose own unknowns come first."""
    data = []
    for term in problem.data:
        points = term.frequency.size
        data.append(padded_to(term, next((n for n in LENGTHS if n >= points), bucket(points))))
    return awaited(problem, parameters=_common_parameters(problem.parameters), data=tuple(data))


def awaited(problem: Problem, **changes: Any) -> Problem:
    """The problem with these fields changed, to be compiled quickly."""
    quick = object.__new__(AwaitedProblem)
    vars(quick).update(vars(problem), **changes)
    return quick


def _common_parameters(parameters: Any) -> Parameters:
    layout, changes = parameters.layout, {}
    materials, dtype = layout.start["vs"].size, layout.start["vs"].dtype
    index = {"poisson": np.full(materials, -1)} | layout.index
    depth = np.asarray(np.inf if layout.water_table is None else layout.water_table, dtype)
    layout = with_fields(layout, index=index, water_table=depth)
    # Each Vs and thickness, and the Poisson ratios; in soil, a water table after them.
    size = 2 * materials - 1 + (1 if is_thin(parameters) else materials)
    if isinstance(layout, SoilLayout):
        size = max(size + 1, parameters.size + (layout.water is None))
        layout = with_fields(layout, water=size - 1 if layout.water is None else layout.water)
        changes["fields"] = SHAPED if "vs" in parameters.fields else parameters.fields
    spare = [unknown_row(-1, -1, SPARE, signed=False)] * (size - parameters.size)
    unknowns = in_a_row([parameters.unknowns, *spare])
    return with_fields(parameters, layout=layout, unknowns=unknowns, **changes)


def common_values(common: Problem, values: np.ndarray) -> np.ndarray:
    """Values of a site's own unknowns, along the last axis, with those of the spare ones."""
    extra = common.parameters.size - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, extra)], constant_values=SPARE[0])


def common_appraisal(own: Appraisal) -> Appraisal:
    """For an ordinary problem under the soil's prior, begun from values alone."""
    problem, fit = common_problem(own.problem), own.fit
    values = fit.values[np.maximum(np.arange(min(len(fit.values) - STARTS, 0), len(fit.values)), 0)]
    fit = fit._replace(values=common_values(problem, values), profile=_deepened(fit.profile))
    return own._replace(problem=problem, fit=fit, scope=with_fields(own.scope, density=True))


def _deepened(profile: Profile) -> Profile:
    """With Vp, and with layers of its half-space that have no thickness."""
    vp = profile.given_vp
    vp = vp_from(np.asarray(profile.vs), np.asarray(profile.given_poisson)) if vp is None else vp
    extra = (0, max(MATERIALS - profile.materials, 0))
    bare = with_fields(profile, thickness=None, given_vp=vp, given_poisson=None)
    deeper = jax.tree.map(lambda field: np.pad(field, extra, "edge"), bare)
    return with_fields(deeper, thickness=np.pad(profile.thickness, extra))


def own_result(result: Result, parameters: Parameters) -> Result:
    """What a fit of the common problem, in NumPy arrays, is for the site's own `parameters`."""

    def own(vectors: Any) -> Any:
        return vectors[..., : parameters.size]

    values = own(result.values)
    return with_fields(
        result,
        profile=_own_profile(result.profile, parameters, values),
        values=values,
        x=own(result.x),
        history=result.history._replace(x=own(result.history.x)),
        population=jax.tree.map(own, result.population),
    )


def own_ensemble(members: Ensemble, own: Appraisal) -> Ensemble:
    """The same for an ensemble."""
    parameters = own.problem.parameters
    values, typical, spread = (
        np.asarray(vectors)[..., : parameters.size]
        for vectors in (members.values, members.typical_values, members.prior_spread)
    )
    return with_fields(
        members,
        parameters=parameters,
        best_profile=own.fit.profile,
        best_values=own.fit.values[0],
        profiles=_own_profile(members.profiles, parameters, None),
        values=values,
        prior_spread=spread,
        varied=own.scope.varied,
        typical_profile=_own_profile(members.typical_profile, parameters, typical),
        typical_values=typical,
    )


def _own_profile(profile: Profile, parameters: Any, values: np.ndarray | None) -> Profile:
    layout = parameters.layout
    if layout.water_table is not None:
        return profile
    profile = jax.tree.map(lambda field: field[..., :-1], profile)
    if values is None or getattr(layout, "water", None) is not None:
        return profile
    return with_fields(profile, given_vp=None, given_poisson=layout.fill(values, np)["poisson"])
