"""The third step: a solution as plain data, with its warnings and assumptions. NumPy only."""

import functools
import platform
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsoil import __version__
from jaxsoil.documents import Document, SiteFormat, water_depth
from jaxsoil.errors import Notice
from jaxsoil.fields import FIELDS, NAMES
from jaxsoil.inversion import reversal_penalty
from jaxsoil.io.validation import joined
from jaxsoil.methods.kind import Term
from jaxsoil.methods.registry import KINDS
from jaxsoil.parameters.bounds import SATURATED_VP, Layout
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.reach import depth_of_investigation
from jaxsoil.site.findings import findings, interval, of_findings, stored_profile
from jaxsoil.site.ground import felt_by
from jaxsoil.site.loading import Site
from jaxsoil.site.solving import Prediction, Solution, is_usable

# Noise of the stated sigma exceeds this RMS less than once in a hundred curves of ten points.
POOR_MISFIT = 1.5
# Ground has at most Vp = hypot(PORE_WATER_VP, 2 Vs): its frame, and water in the tightest pores.
PORE_WATER_VP = 2500.0
_FAILURES = {
    "diverged": "The solver diverged. Try the default search, or a start nearer the data.",
    "not-finite": "The predictions or their derivatives were not finite. Check the bounds.",
}

_VARIED = {"layering": "other layerings", "poisson": "other Poisson ratios", "density": "density"}


class Unknown(NamedTuple):
    """One free value. `layer` counts from 0, and is -1 for a value that layers share."""

    field: str
    layer: int
    is_half_space: bool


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
    result, problem = solution.result, site.problems[solution.choice]
    parameters, unknowns = problem.parameters, _unknowns(problem.parameters)
    assert isinstance(parameters.layout, Layout)
    start = stored_profile(parameters.layout.start)
    is_finite = np.isfinite(result.values).all()
    ground = result.profile if is_finite else jax.device_get(parameters.start_profile())
    terms = zip(site.terms, solution.predictions, strict=True)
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
        "answer": "optimum",
        "best_fit": None,
        "depth_of_investigation": float(depth_of_investigation(problem.data, ground)) or None,
        "coordinates": site.coordinates,
        "assumptions": assumptions(site, solution.choice, summary),
        "defaults": site.defaults,
        "profile": stored_profile(ground.fields()),
        "start": start | {"origin": site.origin, "file": log},
        "parameters": _parameters(parameters, unknowns, np.asarray(result.values), summary),
        "data": curves,
        "convergence": {
            "solver": site.search.solver,
            "steps": int(result.steps),
            "cost": result.history.cost[: int(result.steps) + 1],
        },
        "run": {
            "versions": _versions(),
            "seed": site.seed,
            "settings": site.settings,
            "inputs": [{"file": file, "sha256": sha} for file, sha in site.hashes.items()],
            "fingerprint": site.fingerprint,
        },
    }
    document |= findings(site, document, ground, solution.ensemble if usable else None, summary)
    notices = [*warnings(document, solution, unknowns), *of_findings(document), *site.notices]
    return SiteFormat.written(document | {"warnings": [notice._asdict() for notice in notices]})


def _curve(term: Term, prediction: Prediction) -> Document:
    return {
        "kind": term.kind,
        "label": term.label,
        "file": term.file,
        "settings": term.settings,
        "misfit_function": term.misfit,
        "weight": term.data.weight,
        "misfit": prediction.misfit,
        "sigma_is_relative": term.sigma_is_relative,
        "frequency": term.data.frequency,
        "observed": term.data.observed,
        "sigma": term.data.sigma,
        "flags": [None] * prediction.best.size,
        "predicted": prediction.best,
        "predicted_by_start": prediction.start,
    }


def _unknowns(parameters: Parameters) -> list[Unknown]:
    assert isinstance(parameters.layout, Layout)
    half_space = parameters.layout.start["thickness"].size
    places = zip(parameters.unknowns.field, parameters.unknowns.layer.tolist(), strict=True)
    return [Unknown(NAMES[field], layer, layer == half_space) for field, layer in places]


def _parameters(
    parameters: Parameters, places: list[Unknown], values: np.ndarray, summary: Document | None
) -> list[Document]:
    unknowns, on_bounds = parameters.unknowns, parameters.on_bounds(values)
    spreads = {row["name"]: row for row in summary["parameters"]} if summary else {}
    rows, names = [], parameters.names
    for index, (field, layer, is_half_space) in enumerate(places):
        name = names[index]
        label, unit = FIELDS[field].label, FIELDS[field].unit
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
def _versions() -> dict[str, str]:
    return {
        "jaxsoil": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def warnings(document: Document, solution: Solution, unknowns: list[Unknown]) -> Iterator[Notice]:
    """From the gravest to the mildest."""
    yield from _solver(document)
    for curve, prediction in zip(document["data"], solution.predictions, strict=True):
        yield from _fit(curve, prediction.recordable)
    if not document["usable"]:
        return
    yield from _of_unknowns(document, unknowns)
    yield from _implausible_vp(document)
    if solution.ensemble is not None:
        # One sentence names all unresolved parameters, where the ensemble has one for each.
        yield from (n for n in solution.ensemble.notices() if n.code != "unresolved-parameter")
    reach = document["depth_of_investigation"]
    bed = water_depth(document["profile"])
    if reach is None or reach < bed + 30:
        depth = "an unknown depth" if reach is None else f"only about {reach - bed:.2g} m"
        depth += " below the bed" if bed else ""
        yield Notice(
            "vs30-extrapolated",
            f"The data reach {depth}, so Vs30 and the site class rest on the assumption that the "
            "ground goes on unchanged down to 30 m.",
        )


def _solver(document: Document) -> Iterator[Notice]:
    status, steps = document["status"], document["convergence"]["steps"]
    if not document["usable"]:
        otherwise = "No ground was found in which the fitted modes exist. Check the mode numbers."
        yield Notice("no-solution", _FAILURES.get(status, otherwise))
    elif status == "step-limit":
        yield Notice(
            "not-converged",
            f"The solver stopped at its limit of {steps} step{'s' * (steps != 1)} before it "
            "converged. This is the best ground so far; raise max_steps to go on.",
        )


def _fit(curve: Document, recordable: np.ndarray) -> Iterator[Notice]:
    yield from KINDS[curve["kind"]].warnings(curve, recordable)
    label = curve["label"]
    if POOR_MISFIT < curve["misfit"] < np.inf:
        yield Notice(
            "poor-fit",
            f"{label}: the fit is poor, with residuals of {curve['misfit']:.2g} times sigma. "
            "The layers, their bounds or the data's description may be wrong, or sigma too small.",
        )


def _of_unknowns(document: Document, unknowns: list[Unknown]) -> Iterator[Notice]:
    rows = document["parameters"]
    if pressed := [one for one, row in zip(unknowns, rows, strict=True) if row["on_bound"]]:
        yield Notice(
            "on-bounds", f"On a bound, so set by the bound and not by the data: {_named(pressed)}."
        )
    if loose := [
        one for one, row in zip(unknowns, rows, strict=True) if row["resolution"] == "unresolved"
    ]:
        yield Notice(
            "unresolved-parameter",
            f"The data barely narrow what the bounds and any prior allow for: {_named(loose)}.",
        )
    points = sum(len(curve["observed"]) for curve in document["data"])
    if points < len(rows):
        yield Notice(
            "few-points",
            f"{points} points cannot determine {len(rows)} unknowns: many grounds fit as well.",
        )


def _implausible_vp(document: Document) -> Iterator[Notice]:
    """A free Poisson ratio near 0.5 costs a fit nothing, however stiff the layer."""
    if not any(row["name"].startswith(("poisson", "vp")) for row in document["parameters"]):
        return
    vs, vp = document["profile"]["vs"], document["profile"]["vp"]
    if (excess := vp / np.hypot(PORE_WATER_VP, 2 * vs)).max() > 1:
        worst = excess.argmax()
        yield Notice(
            "implausible-vp",
            f"The fit has a Vp of {vp[worst]:.0f} m/s where Vs is {vs[worst]:.0f} m/s, which no "
            "soil or rock has. The data hardly feel Vp, so do not use its values; to get "
            "plausible ones, set `poisson` and `water_table`.",
        )


def _named(unknowns: list[Unknown]) -> str:
    """Such as "Vs of layers 1, 3 and the half-space; Q"."""
    phrases = []
    for field in dict.fromkeys(one.field for one in unknowns):
        own = [one for one in unknowns if one.field == field]
        numbers = [one.layer + 1 for one in own if one.layer >= 0 and not one.is_half_space]
        is_run = len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1
        places = [f"{numbers[0]} to {numbers[-1]}"] if is_run else list(map(str, numbers))
        places += ["the half-space" for one in own if one.is_half_space]
        layers = f"layer{'s' * (len(numbers) > 1)} " if numbers else ""
        phrases.append(FIELDS[field].label + (f" of {layers}{joined(places)}" if places else ""))
    return "; ".join(phrases)


def assumptions(site: Site, choice: int, uncertainty: dict[str, Any] | None) -> list[str]:
    sentences = [
        "The ground is a stack of level, uniform layers over a half-space, and responds linearly.",
        *(
            sentence
            for term in site.terms
            for sentence in KINDS[term.kind].assumptions(term.settings)
        ),
        *site.assumptions,
        *_of_water(site.problems[choice].parameters),
        *_of_freedom(site, site.problems[choice]),
        *_of_defaults(site),
    ]
    if uncertainty is not None:
        varied = ["the noise", "the free parameters", *(_VARIED[v] for v in uncertainty["varied"])]
        sentences.append(f"The intervals allow for {joined(varied)}.")
    return list(dict.fromkeys(sentences))


def _of_water(parameters: Parameters) -> Iterator[str]:
    assert isinstance(parameters.layout, Layout)
    if (start := parameters.layout.start)["vs"][0] == 0:
        yield (
            f"Water lies on top, with a Vp of {start['vp'][0]:g} m/s and a density of "
            f"{start['density'][0]:g} kg/m³, so Rayleigh modes are Scholte modes. Depths are from "
            "its surface, but Vs30, the site class, the travel time and the natural frequency "
            "begin at the bed."
        )


def _of_freedom(site: Site, problem: Problem) -> Iterator[str]:
    unknowns = problem.parameters.unknowns
    yield f"Free, within the listed bounds: {_listed(unknowns.field)}. All else is fixed."
    everywhere = False
    if problem.parameters.ordered_count and unknowns.follows.any():
        everywhere = np.all(site.settings.get("free", {}).get("increasing", True))
        yield "Vs does not decrease with depth" + ("." if everywhere else " where that was set.")
    elif len(site.problems) > 1:
        yield "Vs may decrease with depth, because a profile that only stiffens fits clearly worse."
    else:
        yield "Vs may decrease with depth."
    if not everywhere and any(penalty is reversal_penalty for penalty in problem.penalties):
        yield "A fall of Vs with depth carries a slight cost, which curbs zigzags."
    if (pulled := np.isfinite(unknowns.prior)).any():
        yield f"A prior draws {_listed(unknowns.field[pulled])} towards the start."
    else:
        yield "There is no prior: only the data and the bounds shape the profile."
    if (depth := site.settings.get("profile", {}).get("water_table")) is not None:
        yield (
            f"Below the water table at {depth:g} m, Vp is at least {SATURATED_VP:g} m/s. The "
            "profile is split there, and the free parameters count its two parts as one layer."
        )


def _of_defaults(site: Site) -> Iterator[str]:
    used = [
        f"{FIELDS[name].words} is {FIELDS[name].in_unit(site.defaults[f'profile.{name}'])}"
        for name in FIELDS
        if name in felt_by(site.terms) and f"profile.{name}" in site.defaults
    ]
    if used:
        yield f"By default, {joined(used)}."


def _listed(fields: np.ndarray) -> str:
    return joined([FIELDS[NAMES[field]].words for field in dict.fromkeys(fields.tolist())])
