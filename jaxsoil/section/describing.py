"""The third step: a line's solution as plain data, with its warnings and assumptions."""

import collections
from collections.abc import Iterator

import numpy as np

from jaxsoil.documents import Document
from jaxsoil.documents.section import SectionFormat
from jaxsoil.errors import Notice
from jaxsoil.methods.registry import KINDS
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.reach import depth_of_investigation
from jaxsoil.section import intervals
from jaxsoil.section.layerings import problem_of
from jaxsoil.section.line import Line, some_names
from jaxsoil.section.solving import Solution
from jaxsoil.site.describing import library_versions
from jaxsoil.site.warning import BLIND_DEPTH, POOR_MISFIT, pick_warnings
from jaxsoil.uncertainty import measures
from jaxsoil.uncertainty.codes import CODES

# The table's depths are the least of these apart, in m, that gives no more than so many.
DEPTH_STEPS, MOST_DEPTHS = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel(), 160
# A gap that counts as so many times its length is a step, if the travel time changes across it by
# this share, and by so many times what is usual on the line.
STEP_STRETCH, STEP_CHANGE, STEP_OVER_USUAL = 3.0, 0.08, 4.0
# A site stands apart if its travel time differs from both neighbours' by this much, the same way.
APART = 0.2
# Tied to its neighbours, a site may fit so many times worse than alone, or this in sigmas.
STRAIN, LEAST_STRAIN = 3.0, 1.0

ASSUMPTIONS = (
    "The ground under each site is taken as flat layers. Near a step or a steep dip, a spread that "
    "crosses it sees a mixture of both sides.",
    "Neighbours are compared by depth below the surface. Elevations only place the columns.",
    "Where the curves scatter less than their sigma, or neighbours leave the same residuals, a "
    "smooth error that neighbours share is allowed for. Otherwise the errors are independent.",
)


def section_document(solution: Solution) -> Document:
    """The contents of a section's result.json: strict JSON data in SI units."""
    line, fit = solution.line, solution.answer
    like = fit.sites.problems[0].parameters.start_profile()
    grounds = [
        with_fields(like, thickness=thickness, vs=vs)
        for thickness, vs in zip(fit.found.thickness, fit.found.vs, strict=True)
    ]
    reaches = [
        float(depth_of_investigation(problem_of(one.reading).data, ground))
        or 1.2 * float(np.sum(ground.thickness))
        for one, ground in zip(solution.alone, grounds, strict=True)
    ]
    step = DEPTH_STEPS[np.argmax(np.median(reaches) / DEPTH_STEPS < MOST_DEPTHS / 1.5)]
    depths = np.round(step * np.arange(np.clip(max(reaches) // step + 1, 2, 3 * MOST_DEPTHS)), 6)
    unseen = intervals.Unseen.drawn(len(solution.members), line.search.seed)
    sites = []
    for number, (ground, reach) in enumerate(zip(grounds, reaches, strict=True)):
        members = _members_at(solution, number, ground)
        found = _findings(ground, members, unseen, depths[depths <= reach], reach)
        sites.append(_site(solution, number, found))
    changes = _changes(grounds, reaches)
    for number in _apart(changes):
        sites[number]["warnings"].append(_APART._asdict())
    points = [sum(int(term.data.mask.sum()) for term in one.site.terms) for one in solution.alone]
    return SectionFormat.written(
        {
            "kind": "section",
            "name": line.manifest.stem,
            "misfit": np.sqrt(np.average(np.square(solution.misfits), weights=points)),
            "layers": np.size(like.thickness),
            "members": len(solution.members),
            "warnings": [notice._asdict() for notice in _of_line(line, sites)],
            "assumptions": [*ASSUMPTIONS, *_assumed_in_reading(line)],
            "constraint": _constraint(solution, changes),
            "depth": depths,
            "sites": sites,
            "left_out": [one._asdict() for one in line.left_out],
            "run": _run(line),
        }
    )


def _members_at(solution: Solution, number: int, like: Profile) -> Profile | None:
    """One site's members. Those with fewer layers gain some of no thickness."""
    if not solution.members:
        return None
    most = max(member.vs.shape[1] for member in solution.members)
    thickness, vs = np.zeros((len(solution.members), most - 1)), []
    for row, member in zip(thickness, solution.members, strict=True):
        row[: member.thickness.shape[1]] = member.thickness[number]
        vs.append(member.vs[number, np.minimum(np.arange(most), member.vs.shape[1] - 1)])
    return with_fields(like, thickness=thickness, vs=np.array(vs))


def _findings(
    ground: Profile,
    members: Profile | None,
    unseen: intervals.Unseen,
    depths: np.ndarray,
    reach: float,
) -> Document:
    vs = intervals.vs_at(ground, depths)
    vs30 = float(measures.mean_vs(measures.below_water(ground)[0], 30.0))
    band = ends = None, None
    if members is not None:
        band = intervals.vs_interval(vs, members, unseen, depths, reach).round(1)
        ends = intervals.vs30_interval(vs30, members, unseen, reach)
    return {
        "depth_of_investigation": reach,
        "vs30": {"value": vs30, "low": ends[0], "high": ends[1]},
        "site_class": {code: str(measures.site_class(ground, code)) for code in CODES},
        "profile": {"thickness": ground.thickness, "vs": ground.vs},
        "vs": vs.round(1),
        "vs_low": band[0],
        "vs_high": band[1],
    }


def _site(solution: Solution, number: int, findings: Document) -> Document:
    station, alone = solution.line.stations[number], solution.alone[number]
    curves = [
        {
            "label": term.label,
            "file": term.file,
            "frequency": term.data.frequency,
            "observed": term.data.observed,
            "predicted": place.pick(solution.curves[number][place.data]),
            "flags": flags,
            "is_velocity": KINDS[term.kind].appearance(term.settings).is_velocity,
            "kind": term.kind,
        }
        for term, place, flags in zip(
            alone.site.terms, alone.reading.places, alone.reading.flags, strict=True
        )
        if term.data.observed.ndim == 1
    ]
    site = findings | {
        "name": station.name,
        "file": solution.line.provenance.name_of(station.entry.path),
        "distance": station.distance,
        "elevation": station.elevation,
        "coordinates": alone.site.coordinates,
        "misfit": solution.misfits[number],
        "misfit_alone": float(alone.result.misfit),
        "assumptions": alone.site.assumptions,
    }
    notices = [*_of_site(site, curves), *alone.site.notices]
    stored = [{key: one for key, one in curve.items() if key != "kind"} for curve in curves]
    return site | {"data": stored, "warnings": [notice._asdict() for notice in notices]}


def _of_site(site: Document, curves: list[Document]) -> Iterator[Notice]:
    misfit, alone = site["misfit"], site["misfit_alone"]
    if misfit > POOR_MISFIT and misfit < 1.3 * alone:
        yield Notice(
            "poor-fit",
            f"The residuals are {misfit:.2g} times sigma, and {alone:.2g} times when the site is "
            "fitted by itself, so it was given less weight. Check its picks, or its sigma.",
        )
    elif not misfit <= min(POOR_MISFIT, max(STRAIN * alone, LEAST_STRAIN)):
        yield Notice(
            "unlike-neighbours",
            f"The section leaves residuals of {misfit:.2g} times sigma, where a fit by itself "
            f"leaves {alone:.2g}. Check its picks and position; if they are right, the ground "
            "there is not as drawn, and `jaxsoil invert` shows it.",
        )
    for curve in curves:
        yield from pick_warnings(curve)
    blind = min((KINDS[curve["kind"]].blind_depth(curve) for curve in curves), default=0)
    if blind > BLIND_DEPTH:
        yield Notice(
            "shallow-unresolved",
            f"The shortest wavelength cannot tell layers apart in the top {blind:.2g} m. A soft "
            "top would go unseen, and Vs30 may be too high. Add picks at higher frequencies.",
        )
    if (reach := site["depth_of_investigation"]) < 30:
        yield Notice(
            "vs30-extrapolated",
            f"The data reach only about {reach:.2g} m, so Vs30 and the site class rest on the "
            "neighbours, or on the ground going on unchanged. Add lower frequencies.",
        )


_APART = Notice(
    "site-apart",
    f"Its ground is over {APART:.0%} faster, or slower, than that on both sides. Check its picks, "
    "their units and its position before you take that for geology.",
)


def _changes(grounds: list[Profile], reaches: list[float]) -> np.ndarray:
    """Across each gap, the greatest change of ln travel time to any depth that both sites see."""
    solids, changes = [measures.below_water(ground)[0] for ground in grounds], []
    for gap in range(len(grounds) - 1):
        depths = min(reaches[gap : gap + 2]) * np.linspace(0.1, 1, 10)
        change = np.log(np.divide(*(measures.times_to(solids[n], depths) for n in (gap + 1, gap))))
        changes.append(change[np.argmax(np.abs(change))])
    return np.array(changes)


def _apart(changes: np.ndarray) -> np.ndarray:
    """A site at an end has one neighbour, whose own next change must then be small."""
    is_large = np.abs(changes) > np.log1p(APART)
    inner = is_large[:-1] & is_large[1:] & (changes[:-1] * changes[1:] < 0)
    ends = [is_large[a] and changes.size > 2 and not is_large[b] for a, b in ((0, 1), (-1, -2))]
    return np.flatnonzero([ends[0], *inner, ends[1]])


def _of_line(line: Line, sites: list[Document]) -> Iterator[Notice]:
    """The manifest's own, and one for each code that any site has."""
    yield from line.provenance.notices
    if line.left_out:
        yield Notice(
            "sites-left-out",
            f"{len(line.left_out):,} of {len(line.left_out) + len(sites):,} sites are not in the "
            f"section: {some_names([one.name for one in line.left_out])}.",
        )
    by_code: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for site in sites:
        for warning in site["warnings"]:
            by_code[warning["code"]].setdefault(site["name"], warning["message"])
    for code, messages in by_code.items():
        (name, message), *others = messages.items()
        also = f" Likewise {some_names([other for other, _ in others])}." if others else ""
        yield Notice(code, f"{name}: {message}{also}")


def _assumed_in_reading(line: Line) -> list[str]:
    """What was assumed of a third of the sites or more. Each site keeps its own in full."""
    names: dict[str, list[str]] = collections.defaultdict(list)
    for station in line.stations:
        for sentence in station.site.assumptions:
            for file in {term.file for term in station.site.terms}:
                sentence = sentence.replace(f"{file}: ", "").replace(file, "its file")
            names[sentence].append(station.name)
    return [
        f"{'Every site' if len(own) == len(line.stations) else some_names(own)}: {sentence}"
        for sentence, own in names.items()
        if 3 * len(own) >= len(line.stations)
    ]


def _constraint(solution: Solution, changes: np.ndarray) -> Document:
    stations, fit = solution.line.stations, solution.answer
    length = np.linalg.norm(np.diff([one.place for one in stations], axis=0), axis=1).sum()
    least = max(STEP_CHANGE, STEP_OVER_USUAL * float(np.median(np.abs(changes))))
    is_step = (fit.chain.stretches > np.log(STEP_STRETCH)) & (np.abs(changes) > least)
    likeliest: dict[int, float] = {}
    for one in solution.fits:
        layers = one.sites.problems[0].parameters.layout.start["thickness"].size
        likeliest.setdefault(layers, (solution.fits[0].surprise - one.surprise) / 2)
    names = fit.sites.problems[0].parameters.names
    return {
        "correlation_lengths": dict(zip(names, length * np.exp(-fit.chain.rates), strict=False)),
        "steps": [
            {"before": a.name, "after": b.name, "distance": (a.distance + b.distance) / 2}
            for a, b, flag in zip(stations, stations[1:], is_step, strict=False)
            if flag
        ],
        "layerings": [{"layers": n, "log_likelihood": likeliest[n]} for n in sorted(likeliest)],
    }


def _run(line: Line) -> Document:
    provenance, settings = line.provenance, dict(line.request.overrides or {})
    settings["search"] = settings["search"] | {"uncertainty": line.search.uncertainty}
    if "file" in settings.get("profile", {}):
        log = provenance.name_of(settings["profile"]["file"])
        settings["profile"] = settings["profile"] | {"file": log}
    if line.request.template is not None:
        settings["template"] = provenance.name_of(line.request.template)
    inputs = [{"file": file, "sha256": digest} for file, digest in provenance.hashes.items()]
    return {
        "versions": library_versions(),
        "seed": line.search.seed,
        "settings": settings,
        "inputs": inputs,
    }
