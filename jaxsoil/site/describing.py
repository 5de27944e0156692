"""The third step: a solution as plain data, with its warnings and assumptions. NumPy only."""

import functools
import platform

import jax
import numpy as np

from jaxsoil import __version__
from jaxsoil.documents import Document
from jaxsoil.documents.site import SiteFormat
from jaxsoil.fields import FIELDS
from jaxsoil.methods.kind import Flags, Term
from jaxsoil.methods.registry import KINDS
from jaxsoil.parameters.layered import Parameters
from jaxsoil.reach import depth_of_investigation
from jaxsoil.site.assuming import assumptions
from jaxsoil.site.findings import findings, interval, of_findings, stored_profile
from jaxsoil.site.loading import Site
from jaxsoil.site.naming import WATER_TABLE, unknowns_of
from jaxsoil.site.solving import Prediction, Solution, is_usable, reading_at
from jaxsoil.site.warning import warnings
from jaxsoil.uncertainty import measures


def result_document(site: Site, solution: Solution) -> Document:
    """The contents of result.json. It holds no time or place, so equal runs give equal files.

    Parameters
    ----------
    site : Site
        What `load_site` gave.
    solution : Solution
        What `solve_site` gave for it.

    Returns
    -------
    A dict of strict JSON data in SI units, with None for a number that is infinite or absent.
    """
    reading, result = reading_at(site, solution.choice), solution.typical or solution.result
    searched = site.problems[solution.choice]
    problem = reading.soil if solution.typical and reading.soil else searched
    parameters = problem.parameters
    # A given start is shown as it was given, without what the soil's prior adds.
    start = (parameters if site.origin == "derived" else searched.parameters).layout.start
    is_finite = np.isfinite(result.values).all()
    ground = result.profile if is_finite else jax.device_get(parameters.start_profile())
    terms = zip(site.terms, solution.predictions, reading.flags, strict=True)
    curves = [_curve(*term) for term in terms]
    usable = is_usable(result) and any(np.isfinite(curve["predicted"]).any() for curve in curves)
    summary = solution.ensemble.summary() if usable and solution.ensemble is not None else None
    log = site.settings.get("profile", {}).get("file")
    document = {
        "name": site.name,
        "note": site.settings.get("note"),
        "synthetic": site.settings.get("synthetic", False),
        "status": str(result.status),
        "usable": bool(usable),
        "misfit": result.misfit,
        "answer": "typical" if solution.typical else "optimum",
        "best_fit": _best_fit(solution) if usable else None,
        "depth_of_investigation": float(depth_of_investigation(problem.data, ground)) or None,
        "coordinates": site.coordinates,
        "defaults": site.defaults,
        "profile": stored_profile(ground.fields()),
        "start": stored_profile(start) | {"origin": site.origin, "file": log},
        "parameters": _parameters(parameters, np.asarray(result.values), summary),
        "data": curves,
        "convergence": {
            "solver": site.search.solver,
            "steps": int(result.steps),
            "cost": result.history.cost[: int(result.steps) + 1],
        },
        "run": {
            "versions": library_versions(),
            "seed": site.seed,
            "settings": site.settings,
            "inputs": [{"file": file, "sha256": sha} for file, sha in site.hashes.items()],
            "fingerprint": site.fingerprint,
        },
    }
    document |= findings(site, document, ground, solution.ensemble if usable else None, summary)
    notices = [
        *warnings(site, document, solution, parameters),
        *of_findings(document),
        *site.notices,
    ]
    document["assumptions"] = assumptions(site, document, solution, problem)
    return SiteFormat.written(document | {"warnings": [notice._asdict() for notice in notices]})


def _best_fit(solution: Solution) -> Document:
    """The search's choice, or if the answer fits better, the next ground that fits as well."""
    answer = solution.typical or solution.result
    fits = (fit for fit in (solution.result, solution.rival) if fit and fit.misfit <= answer.misfit)
    best = next(fits, answer)
    vs30 = measures.mean_vs(measures.below_water(best.profile)[0], 30.0)
    return {"profile": stored_profile(best.profile.fields()), "misfit": best.misfit, "vs30": vs30}


def _curve(term: Term, prediction: Prediction, flags: Flags) -> Document:
    return {
        "kind": term.kind,
        "label": term.label,
        "file": term.file,
        "settings": term.settings,
        "misfit_function": term.misfit,
        "weight": term.data.weight,
        "misfit": prediction.misfit,
        "sigma_is_relative": term.sigma_is_relative,
        "flags": flags,
        **KINDS[term.kind].stored(term, prediction.best, prediction.start),
    }


def _parameters(
    parameters: Parameters, values: np.ndarray, summary: Document | None
) -> list[Document]:
    unknowns, on_bounds = parameters.unknowns, parameters.on_bounds(values)
    spreads = {row["name"]: row for row in summary["parameters"]} if summary else {}
    rows, names = [], parameters.names
    for index, (field, layer, is_half_space) in enumerate(unknowns_of(parameters)):
        name = names[index]
        label, unit = (FIELDS[field].label, FIELDS[field].unit) if field else WATER_TABLE
        if layer >= 0:
            label += " of the half-space" if is_half_space else f" of layer {layer + 1}"
        columns = ("start", "lower", "upper", "prior")
        rows.append(
            {"name": name, "label": label, "unit": unit, "value": values[index]}
            | interval(spreads.get(name))
            | {column: getattr(unknowns, column)[index] for column in columns}
            | {
                "on_bound": on_bounds.get(name),
                "resolution": spreads.get(name, {}).get("resolution"),
            }
        )
    return rows


@functools.cache
def library_versions() -> dict[str, str]:
    return {
        "jaxsoil": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
