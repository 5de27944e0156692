"""Where an array's stations stood: the table of coordinates, and whose name each row bears."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import as_key
from jaxsoil.io.tables.numerals import is_number, whole_number
from jaxsoil.io.tables.reading import TableOptions, read_table
from jaxsoil.io.tables.table import Column, Table
from jaxsoil.io.text import PathLike

Words = tuple[str, ...]

FEWEST_STATIONS, MAX_STATIONS = 4, 64
MAX_ROWS = 10_000
# The greatest distance in m between two stations. Below the least, the numbers are degrees or km.
LEAST_APERTURE, MAX_APERTURE = 0.5, 20_000.0

_NAMES = {
    "station": [
        r"(station|sta|stn|sensor|receiver|geophone|channel|trace|point|site|node)s?"
        r"(_?(name|id|code|no|nr|number))?",
        r"name|id|code|label|no|nr|number",
    ],
    "x": [r"((utm|local|grid)_?)?(x|e|east|easting)(_(coord(inate)?|pos(ition)?|utm|local))?"],
    "y": [r"((utm|local|grid)_?)?(y|n|north|northing)(_(coord(inate)?|pos(ition)?|utm|local))?"],
    "latitude": [r"lat(itude)?(_(deg(rees)?|dd|n|wgs_?84))*"],
    "longitude": [r"(lon|long|lng|longitude)(_(deg(rees)?|dd|e|wgs_?84))*"],
}
# WGS 84: the equator's radius in m, and the square of the eccentricity.
_RADIUS, _ECCENTRICITY = 6_378_137.0, 6.69438e-3


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows of one table. `xy` is in m from their middle, and has shape (stations, 2)."""

    source: str
    names: list[str]
    xy: np.ndarray
    notices: tuple[Notice, ...] = ()


def read_layout(path: PathLike, **options: Unpack[TableOptions]) -> Layout:
    """A table of station, x and y, with or without a header, or of latitude and longitude."""
    table = read_table(path, _NAMES, **options)
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.source} has more than {MAX_ROWS:,} rows, which is the limit")
    if not table.has_header:
        station, *axes = _headless(table)
    elif "x" not in table and "latitude" in table:
        station, axes = table.column("station"), []
    else:
        station, *axes = (table.column(name) for name in ("station", "x", "y"))
    # A title may stand above rows that have no header.
    placed = [row for row in range(len(table)) if any(axis.cells[row] for axis in axes)]
    if not table.has_header and placed and placed[0]:
        table = table.take(range(placed[0], len(table)))
        station, *axes = _headless(table)
    names = [whole_number(name.strip()) for name in table.text(station)]
    table.refuse(np.array([not name for name in names]), station, "a station needs a name")
    xy = _lengths(table, axes) if axes else _projected(table)
    return checked_layout(table.source, names, xy, tuple(table.notices))


def layout_of(positions: Mapping[str, ArrayLike]) -> Layout:
    try:
        xy = np.array(list(positions.values()), dtype=float).reshape(len(positions), 2)
    except (TypeError, ValueError):
        xy = np.array(np.nan)
    if not np.isfinite(xy).all():
        raise InputError("coordinates must give each station's name two numbers: x and y in m")
    return checked_layout("coordinates", [*map(str, positions)], xy)


def checked_layout(
    source: str, names: list[str], xy: np.ndarray, notices: tuple[Notice, ...] = ()
) -> Layout:
    if len(names) < FEWEST_STATIONS:
        raise InputError(
            f"{source} has {len(names)} stations, but an array needs {FEWEST_STATIONS} or more"
        )
    counts = Counter(map(_words, names))
    if twice := [name for name in names if counts[_words(name)] > 1]:
        raise InputError(
            f"{source} has the station {quoted(twice[0])} twice; give each array a table of its own"
        )
    xy = xy - np.median(xy, axis=0)
    reach = np.hypot(*xy.T)
    if np.ptp(xy, axis=0).max() < LEAST_APERTURE:
        raise InputError(
            f"{source}: all its stations lie within {LEAST_APERTURE:g} m. If the numbers are "
            "degrees, head the columns latitude and longitude; if km, head them x (km) and y (km)"
        )
    if reach.max() > MAX_APERTURE / 2:
        raise InputError(
            f"{source}: {quoted(names[reach.argmax()])} lies {reach.max() / 1000:.3g} km from the "
            f"others, but the widest array is {MAX_APERTURE / 1000:g} km; check its row and unit"
        )
    return Layout(source, names, xy, notices)


def _headless(table: Table) -> list[Column]:
    """The names, and the first two columns of numbers beside them."""
    columns = table.columns
    worded = [c for c in columns if 2 * sum(map(is_number, c.cells)) < len(c.cells)]
    station = (worded or columns)[0]
    axes = [column for column in columns if column is not station and column not in worded]
    if len(axes) < 2 or not (worded or np.all(table.numbers(station) % 1 == 0)):
        raise InputError(
            f"{table.source} needs the columns station, x and y; write that header above them"
            + advice("columns", ", or name them in order with the `columns` option")
        )
    return [station, *axes[:2]]


def _lengths(table: Table, axes: Sequence[Column]) -> np.ndarray:
    xy = np.column_stack([table.quantity(axis, "length") for axis in axes])
    for axis, values in zip(axes, xy.T, strict=True):
        table.refuse(~np.isfinite(values), axis, "a station needs a coordinate")
    if len({table.unit(axis, "length") or "m" for axis in axes}) > 1:
        raise InputError(f"{table.source}: x and y are in different units; state one for both")
    return xy


def _projected(table: Table) -> np.ndarray:
    """East and north in m, on the plane that touches the ellipsoid at the array."""
    latitude, longitude = table.numbers("latitude"), table.numbers("longitude")
    table.refuse(~(np.abs(latitude) < 90), "latitude", "a latitude is in degrees from -90 to 90")
    table.refuse(~(np.abs(longitude) <= 360), "longitude", "a longitude is in degrees up to 360")
    middle = np.radians(np.median(latitude))
    flattening = 1 - _ECCENTRICITY * np.sin(middle) ** 2
    east = np.radians((longitude - longitude[0] + 180) % 360 - 180) * np.cos(middle)
    north = np.radians(latitude - latitude[0]) * (1 - _ECCENTRICITY) / flattening
    xy = _RADIUS / np.sqrt(flattening) * np.column_stack([east, north])
    both = np.append(latitude, longitude)
    digits = next((n for n in range(8) if np.allclose(both, both.round(n), 0, 1e-10)), 8)
    step = np.radians(_RADIUS) / 10**digits
    if step > 0.02 * np.ptp(xy, axis=0).max():
        message = (
            f"degrees with {digits} decimals place a station only to {step:.2g} m, which is "
            "coarse for this array; velocities are off by as much as its distances"
        )
        table.note("coarse-coordinates", message)
    return xy


def match_rows(aliases: Sequence[Sequence[str]], layout: Layout) -> dict[int, int]:
    """The row of each station that has one, given the names that each station goes by.

    A station's names are its code, its file's name and its folder's, in that order. A row is its
    own if their words are the same, or else if one's hold the other's, as UT_STN16 holds STN16.
    A match must be the only one for both the station and the row.
    """
    rows = [_words(name) for name in layout.names]
    found: dict[int, int] = {}
    for fits in (tuple.__eq__, _holds_either):
        for names in zip(*aliases, strict=True):
            words = [_words(name) for name in names]
            for own in (words, _without_shared(words)):
                for station, row in _sole_matches(own, rows, fits):
                    if station not in found and row not in found.values():
                        found[station] = row
            # A serial number in a file's name must not place a station that its code does not.
            if 2 * len(found) > len(aliases) and fits is _holds_either:
                return found
    return found


def _sole_matches(
    stations: list[Words], rows: list[Words], fits: Callable[[Words, Words], bool]
) -> list[tuple[int, int]]:
    pairs = [
        (station, row)
        for station, one in enumerate(stations)
        for row, other in enumerate(rows)
        if one and fits(one, other)
    ]
    own, places = Counter(s for s, _ in pairs), Counter(r for _, r in pairs)
    return [(station, row) for station, row in pairs if own[station] == places[row] == 1]


def _words(name: str) -> Words:
    """Runs of letters and of digits, so that STN_01 and stn1 are the same."""
    runs = re.findall(r"\d+|[^\W\d_]+", as_key(name[:200]))
    return tuple(run.lstrip("0") or "0" for run in runs)


def _without_shared(names: list[Words]) -> list[Words]:
    """Less the words with which all of them begin and end, such as a site and a date."""
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while all(len(name) > 1 and name[end] == names[0][end] for name in names):
            names = [name[rest] for name in names]
    return names


def _holds_either(one: Words, other: Words) -> bool:
    short, long = sorted((one, other), key=len)
    return any(long[at : at + len(short)] == short for at in range(len(long))) and bool(short)
