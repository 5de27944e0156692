"""Pairing surface and borehole channels: by KiK-net's names in a folder, or from a table."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxsoil.errors import InputError
from jaxsoil.io.tables.reading import read_table
from jaxsoil.io.tables.table import Table
from jaxsoil.records.channel import EAST, NORTH, VERTICAL, Channel, LeftOut
from jaxsoil.records.directions import by_inclination
from jaxsoil.records.pair import Pair
from jaxsoil.records.reading import files_in, read_channels, reason_of
from jaxsoil.records.scales import SacScale

VERTICAL_REASON = "vertical component"

_CODE = r"(?P<direction>EW|NS|UD)(?P<sensor>[12])"
# Station, then the event's YYMMDDhhmm, then the channel. Only the name keeps all six letters.
_FULL_NAME = re.compile(rf"(?P<station>[A-Z0-9]+?)(?P<event>\d{{10}})[._-]?{_CODE}(?!\d)")
_ANY_NAME = re.compile(rf"(?<![A-Z]){_CODE}(?!\d)")
_BOREHOLE, _SURFACE = "1", "2"

_UPPER, _LOWER = "(surface|upper|top)", "(borehole|downhole|lower|bottom)"
_NAMES = {
    "surface": (f"{_UPPER}(_file|_path|_record)?",),
    "borehole": (f"{_LOWER}(_file|_path|_record)?",),
    "surface_channel": (f"{_UPPER}_(channel|column)",),
    "borehole_channel": (f"{_LOWER}_(channel|column)",),
    "surface_scale": (f"{_UPPER}_(scale|scale_factor|calib)",),
    "borehole_scale": (f"{_LOWER}_(scale|scale_factor|calib)",),
    "depth": (f"(sensor|{_LOWER})_depth",),
    "rate": ("sampl(e|ing)_(rate|frequency)",),
    "event": ("earthquake",),
}
_SIDES = ("surface", "borehole")


class _Key(NamedTuple):
    station: str
    event: str  # empty if the file's name does not say
    direction: str


def find_pairs(
    folder: Path, station: str | None, left_out: list[LeftOut], sac_scale: SacScale | None
) -> Iterator[list[Pair]]:
    """For each event and direction, the pairs that its files allow, the best first.

    There are several where a record is present both raw and converted. Files are read an event
    at a time, and those that join no pair are added to `left_out`.
    """
    named: dict[_Key, list[Path]] = defaultdict(list)
    unnamed: dict[_Key, list[Channel]] = defaultdict(list)

    def wanted(key: _Key, path: Path) -> bool:
        if station is not None and key.station != station.upper():
            left_out.append(LeftOut(str(path), f"another station ({key.station})"))
        elif key.direction == "UD":
            left_out.append(LeftOut(str(path), VERTICAL_REASON))
        else:
            return True
        return False

    for path in files_in(folder, left_out):
        if match := _FULL_NAME.search(path.name.upper()):
            key = _Key(match["station"], match["event"], match["direction"])
            if wanted(key, path):
                named[key].append(path)
        else:
            for channel in _read(path, left_out, sac_scale):
                key = _Key(channel.station.upper(), "", channel.name[:2])
                if wanted(key, path):
                    unnamed[key].append(channel)

    for key, paths in sorted(named.items()):
        channels = [channel for path in paths for channel in _read(path, left_out, sac_scale)]
        if pairs := _pairs(key, channels, left_out):
            yield pairs
    for key, channels in sorted(unnamed.items()):
        for event in _overlapping(channels):
            if pairs := _pairs(key, event, left_out):
                yield pairs


def _read(path: Path, left_out: list[LeftOut], sac_scale: SacScale | None) -> list[Channel]:
    """The file's channels, each named by its KiK-net code."""
    try:
        channels = read_channels(path, text_columns=False, sac_scale=sac_scale)
        return [replace(channel, name=_code(channel, len(channels))) for channel in channels]
    except InputError as error:
        left_out.append(LeftOut(str(path), reason_of(error, path)))
        return []


def _code(channel: Channel, channels_in_file: int) -> str:
    name = channel.path.name.upper()
    match = _FULL_NAME.search(name) or _ANY_NAME.search(name)
    by_name = match["direction"] + match["sensor"] if match else None
    by_header = channel.name.upper() if re.fullmatch(_CODE, channel.name.upper()) else None
    if by_name and by_header and by_name != by_header:
        raise InputError(f"its name says {by_name} but its header says {by_header}")
    if by_name and channels_in_file > 1:
        raise InputError(f"its name says {by_name} but it holds {channels_in_file} channels")
    if code := by_name or by_header:
        return code
    raise InputError(
        f"its channel ({channel.name or 'unnamed'}) is none of KiK-net's EW1, NS1, EW2, NS2; "
        "other arrays name their pairs in a table"
    )


def _overlapping(channels: list[Channel]) -> list[list[Channel]]:
    events: list[list[Channel]] = []
    for channel in sorted(channels, key=lambda channel: channel.start):
        if events and channel.start < max(other.end for other in events[-1]):
            events[-1].append(channel)
        else:
            events.append([channel])
    return events


def _pairs(key: _Key, channels: list[Channel], left_out: list[LeftOut]) -> list[Pair]:
    surface, borehole = ([c for c in channels if c.name[2] == s] for s in (_SURFACE, _BOREHOLE))
    if not (surface and borehole):
        missing = f"borehole ({key.direction}1)" if surface else f"surface ({key.direction}2)"
        left_out += [LeftOut(str(c.path), f"no usable {missing} partner") for c in channels]
        return []
    pairs = [
        Pair(upper, lower, key.station, key.event or None)
        for upper, lower in itertools.product(surface, borehole)
    ]

    def flaws(pair: Pair) -> tuple[int, int, int]:
        both = (pair.surface, pair.borehole)
        return (
            sum(channel.damage is not None for channel in both),
            pair.surface.path.suffixes[1:] != pair.borehole.path.suffixes[1:],
            sum(channel.scale is None for channel in both),
        )

    return sorted(pairs, key=flaws)


def read_pairs(path: Path, left_out: list[LeftOut], sac_scale: SacScale | None) -> Iterator[Pair]:
    """The pairs of each row; a row that fails is added to `left_out`."""
    table = read_table(path, _NAMES)
    table.require(*_SIDES)
    table.require_known(_NAMES)
    texts = {name: table.text(name) for name in _NAMES if name in table}
    numbers = {
        name: _positive(table, name)
        for name in ("surface_scale", "borehole_scale", "rate", "depth")
    }
    seen = set()
    for row in range(len(table)):
        cells = {name: column[row] for name, column in texts.items()}
        files = [path.parent / cells[side].replace("\\", "/") for side in _SIDES]
        try:
            if not all(cells[side] for side in _SIDES):
                raise InputError("a file name is missing")
            if (identity := (*files, *(cells.get(f"{s}_channel") for s in _SIDES))) in seen:
                raise InputError("it repeats an earlier row")
            seen.add(identity)
            upper, lower = (
                _channels(
                    file,
                    cells.get(f"{side}_channel"),
                    numbers[f"{side}_scale"][row],
                    numbers["rate"][row],
                    sac_scale,
                )
                for side, file in zip(_SIDES, files, strict=True)
            )
            event = cells.get("event") or str(files[0])
            yield from [
                Pair(*both, "", event, numbers["depth"][row]) for both in _match(upper, lower)
            ]
        except InputError as error:
            named = [file for file, side in zip(files, _SIDES, strict=True) if cells[side]]
            left_out += [
                LeftOut(str(file), f"{table.where(row)}: {error}") for file in named or [path]
            ]


def _positive(table: Table, name: str) -> list[float | None]:
    if name not in table:
        return [None] * len(table)
    values = table.quantity(name, "length") if name == "depth" else table.numbers(name)
    table.refuse((values <= 0) | (values == math.inf), name, "it must be positive")
    return [None if math.isnan(value) else float(value) for value in values]


def _channels(
    file: Path,
    name: str | None,
    scale: float | None,
    rate: float | None,
    sac_scale: SacScale | None,
) -> list[Channel]:
    try:
        channels = by_inclination(read_channels(file, rate, sac_scale=sac_scale))
    except InputError as error:
        reason = reason_of(error, file).replace("--rate", "a column rate in the table of pairs")
        raise InputError(f"{file.name} {reason}") from None
    if name:
        names = ", ".join(channel.name for channel in channels[:12])
        channels = [
            channel
            for channel in channels
            if name.lower() in (channel.name.lower(), f"{channel.station}.{channel.name}".lower())
        ]
        if len(channels) != 1:
            raise InputError(f"{file.name} has {len(channels)} channels {name!r}; it holds {names}")
    elif all(channel.component == VERTICAL for channel in channels):
        raise InputError(f"{file.name} holds only a vertical component")
    if scale is not None:
        own = {"scale": scale, "is_si": False, "unit": None, "sac_scale": None}
        channels = [replace(channel, **own) for channel in channels]
    return channels


def _match(upper: list[Channel], lower: list[Channel]) -> list[tuple[Channel, Channel]]:
    """Two lone channels make a pair; files of several are paired direction by direction."""
    if len(upper) == len(lower) == 1:
        matches = [(upper[0], lower[0])]
    else:
        matches = []
        for direction in (NORTH, EAST):
            own = [[c for c in side if c.component == direction] for side in (upper, lower)]
            if len(own[0]) == len(own[1]) == 1:
                matches.append((own[0][0], own[1][0]))
    if not matches:
        raise InputError("name the channels to pair, under surface_channel and borehole_channel")
    for above, below in matches:
        if (above.path, above.station, above.name) == (below.path, below.station, below.name):
            raise InputError("the surface and the borehole channel are one and the same")
    return matches
