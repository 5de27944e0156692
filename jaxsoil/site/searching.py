"""Which of a site's problems to fit, and from where.

Most sites have each problem searched from its own start. A kind whose cost has too many minima for
that searches by itself first. Its ground then chooses the number of layers, and is the start.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.inversion import Result
from jaxsoil.methods.registry import KINDS, searching_term
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.profile import Profile
from jaxsoil.site import shapes
from jaxsoil.site.loading import Site
from jaxsoil.solvers.base import Solver
from jaxsoil.solvers.search import GlobalSearch
from jaxsoil.uncertainty import measures

# For a start that lies in the right valley already.
POLISH = GlobalSearch(samples=0, starts=1, widening_steps=0, max_steps=4, tolerance=1e-4)


class Search(NamedTuple):
    """A fit to make for the problem at `position`, which comes in the shape that is fitted."""

    position: int
    problem: Problem
    solver: Solver | None
    start: Any = None


def searches(site: Site) -> list[Search]:
    """The fits to make. Any kind's own search runs here."""
    term, is_derived = searching_term(site.terms), site.origin == "derived"
    # Problems that a caller put in have no layering.
    counts = [reading.layering for reading in site.readings for _ in reading.problems]
    if term is None or (is_derived and not all(counts)):
        return [
            Search(n, shapes.common_problem(one) if is_common(site, one) else one, site.solver)
            for n, one in enumerate(site.problems)
        ]
    kind = KINDS[term.kind]
    ground = kind.search(term, sorted({*counts}) if is_derived else kind.layerings(), site.seed)
    count = min(counts, key=lambda own: abs(own - ground.materials))
    solver = site.solver or (POLISH if is_derived and _is_as_searched(site) else None)
    made = []
    for position in np.flatnonzero(np.equal(counts, count)).tolist():
        problem = shapes.awaited(site.problems[position])
        found = _vector_for(problem.parameters, ground, is_derived)
        starts = [found] if is_derived else [found, np.asarray(problem.parameters.start)]
        made += [Search(position, problem, solver, start) for start in starts]
    return made


def _is_as_searched(site: Site) -> bool:
    """Whether the site has no other data, and no settings that the kind's search ignored."""
    stated = site.settings.keys() & {"free", "penalties"}
    stated |= site.settings.get("profile", {}).keys() - {"layers", "density"}
    return len(site.terms) == 1 and not stated


def own_results(site: Site, made: Sequence[Search], fits: Sequence[Result]) -> list[Result | None]:
    """The best of the `fits`, in NumPy arrays, for each of `Site.problems` that has any."""
    results: list[Result | None] = [None] * len(site.problems)
    for search, fit in zip(made, fits, strict=True):
        problem, other = site.problems[search.position], results[search.position]
        if other is None or not other.cost <= np.nan_to_num(fit.cost, nan=np.inf):
            is_reshaped = is_common(site, problem)
            results[search.position] = (
                shapes.own_result(fit, problem.parameters) if is_reshaped else fit
            )
    return results


def is_common(site: Site, problem: Problem) -> bool:
    """Problems that a caller put in have a reading without a source, and are solved as they are."""
    return bool(site.readings[0].source) and shapes.is_ordinary(problem, site.origin)


def _vector_for(parameters: Parameters, ground: Profile, takes_layers: bool) -> np.ndarray:
    """The solver's vector for about this ground, in its own layers or in the parameters'."""
    start: Any = parameters.layout.start  # pyright: ignore[reportAttributeAccessIssue]
    own, found = np.cumsum(start["thickness"]), np.cumsum(np.asarray(ground.thickness))
    depths = _with_interfaces(found, own) if takes_layers else own
    edges = np.array([0, *depths, 1.5 * max(depths, default=1.0)])
    source = np.searchsorted(found, (edges[:-1] + edges[1:]) / 2)
    vs = np.diff(edges) / np.diff(measures.times_to(ground, edges))
    # Well below the ground's last interface the start knows better.
    vs = np.where(edges[:-1] > 1.5 * found.max(initial=0), np.maximum(vs, start["vs"]), vs)
    fields = {n: np.asarray(getattr(ground, n))[source] for n in ("poisson", "vp", "q")}
    fields |= {"vs": vs, "thickness": np.diff(edges[:-1])}
    named = {f"{name}[{n}]": v for name, values in fields.items() for n, v in enumerate(values)}
    named["q"] = fields["q"][0]
    unknowns = parameters.unknowns
    values = [named.get(name, v) for name, v in zip(parameters.names, unknowns.start, strict=True)]
    values = np.clip(values, unknowns.lower, unknowns.upper).astype(unknowns.start.dtype)
    return np.asarray(parameters.to_vector(values))


def _with_interfaces(found: np.ndarray, own: np.ndarray) -> np.ndarray:
    """As many depths as `own`: those `found`, and then its own that lie farthest from any."""
    depths = list(found[: own.size])
    while len(depths) < own.size:
        distance = np.abs(np.log(own[:, None] / np.array(depths or [1e-3]))).min(axis=1)
        depths.append(own[np.argmax(distance)] * 1.001)
    return np.sort(depths)
