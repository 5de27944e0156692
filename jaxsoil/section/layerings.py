"""The layerings that a line may have, and how a ground is carried from one to another."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsoil.batch.steps import load_entry
from jaxsoil.errors import InputError
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.soil import CRUST
from jaxsoil.problem import Problem
from jaxsoil.pytrees import with_fields
from jaxsoil.reach import depth_of_investigation
from jaxsoil.section.line import Line, Station, some_names
from jaxsoil.site.readings import Reading

# The numbers of layers with the half-space that are tried, where the settings leave that open.
MATERIALS = (3, 4, 5, 6, 8)
WATER_TABLE = "water_table"

# A ground's fields by layer, in SI units.
Fields = dict[str, Any]


def problem_of(reading: Reading) -> Problem:
    """Under the prior for soil, unless the settings rule that out."""
    return reading.soil or reading.problems[-1]


def layerings(line: Line) -> list[list[Parameters]]:
    """For each layering, from the simplest, each site's parameters. All have the same unknowns.

    Where the data gave the layers, one site's serve for all. Otherwise each site keeps its own
    start or log, and it is the departures from those that are tied.
    """
    stations = line.stations
    own = [problem_of(one.site.readings[0]).parameters for one in stations]
    is_derived = stations[0].site.origin == "derived"
    kinds = [
        (one.site.origin, _ground_settings(one) if is_derived else parameters.names)
        for one, parameters in zip(stations, own, strict=True)
    ]
    if others := [one.name for one, kind in zip(stations, kinds, strict=True) if kind != kinds[0]]:
        raise InputError(
            f"{some_names(others)} and {stations[0].name} differ in their layers or in what is "
            "free, and a section ties each unknown to the same one at the next site. Give all "
            "sites a `profile` with the same number of layers, or none; and so with `layers` and "
            "`water_table`"
        )
    if not is_derived:
        return [own]
    middle = int(np.argsort([reach_of(one) for one in stations])[len(stations) // 2])
    shared = _with_each_count(line, stations[middle]) or [own[middle]]
    return [[_with_water_of(one, mine) for mine in own] for one in shared]


def _ground_settings(station: Station) -> tuple:
    profile = dict(station.site.settings.get("profile", {}))
    has_water = profile.pop(WATER_TABLE, None) is not None
    search = station.site.search
    return profile, has_water, station.site.settings.get("free"), search.prior, search.wants_typical


def reach_of(station: Station) -> float:
    """The depth of investigation in m before any fit; 0 if the data cannot tell."""
    problem = station.site.problems[0]
    return float(depth_of_investigation(problem.data, problem.parameters.start_profile()))


def _with_each_count(line: Line, station: Station) -> list[Parameters]:
    if "layers" in station.site.settings.get("profile", {}):
        return []
    found, flags = [], dict(line.request.overrides or {})
    for materials in MATERIALS:
        profile = flags.get("profile", {}) | {"layers": materials - 1}
        request = line.request._replace(overrides=flags | {"profile": profile})
        # A list in the settings, such as of densities, allows one count only.
        with contextlib.suppress(InputError):
            found.append(problem_of(load_entry(request, station.entry).readings[0]).parameters)
    return found


def _with_water_of(shared: Any, own: Any) -> Parameters:
    layout = with_fields(shared.layout, water_table=own.layout.water_table)
    return with_fields(shared, layout=layout)


def fields_of(parameters: Any, values: Any) -> Fields:
    """The layers as they are set, and the water table if that is an unknown."""
    fields = parameters.layout.fill(values, np)
    water = getattr(parameters.layout, "water", None)
    return fields if water is None else fields | {WATER_TABLE: values[water]}


def values_of(parameters: Any, fields: Fields) -> np.ndarray:
    """The unknowns for about that ground. What `fields` lack is at its start."""
    layout, values = parameters.layout, np.array(parameters.unknowns.start, float)
    fields = _recut(fields, layout.start["vs"].size)
    for name in layout.index.keys() & fields.keys():
        is_free = layout.index[name] >= 0
        values[layout.index[name][is_free]] = fields[name][is_free]
    if WATER_TABLE in fields and getattr(layout, "water", None) is not None:
        values[layout.water] = fields[WATER_TABLE]
    return np.clip(values, parameters.unknowns.lower, parameters.unknowns.upper)


def split(fields: Fields, material: int) -> Fields:
    """The same ground with a layer cut in two, or with an interface within the half-space."""
    thickness = fields["thickness"]
    if material < thickness.size:
        parts = thickness[material] * np.array([0.4, 0.6])
    else:
        parts = np.array([max(0.7 * thickness.sum(), 1)])
    source = np.insert(np.arange(thickness.size + 1), material, material)
    cut = np.concatenate([thickness[:material], parts, thickness[material + 1 :]])
    return _taken(fields, source) | {"thickness": cut}


def _recut(fields: Fields, materials: int) -> Fields:
    """With the weakest interfaces taken out, or the thickest layers split, to this many."""
    while (count := fields["vs"].size) != materials:
        edges = np.log(np.cumsum([CRUST, *fields["thickness"]]))
        extents = np.append(np.diff(edges), 0.7)
        if count < materials:
            fields = split(fields, int(np.argmax(extents)))
            continue
        share = extents[:-1] * extents[1:] / (extents[:-1] + extents[1:])
        fields = _merged(
            fields, int(np.argmin(share * np.diff(np.log(fields["vs"])) ** 2)), extents
        )
    return fields


def _merged(fields: Fields, upper: int, extents: np.ndarray) -> Fields:
    both, thickness = slice(upper, upper + 2), fields["thickness"]
    merged = _taken(fields, np.delete(np.arange(extents.size), upper + 1))
    merged["vs"][upper] = 1 / np.average(1 / fields["vs"][both], weights=extents[both])
    return merged | {"thickness": np.diff(np.delete(np.cumsum(thickness), upper), prepend=0)}


def _taken(fields: Fields, materials: Sequence[int] | np.ndarray) -> Fields:
    kept = ("thickness", WATER_TABLE)
    return {name: one if name in kept else one[materials] for name, one in fields.items()}
