"""Waveform files to stations, and the stations that recorded together."""

import datetime
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.records import directions
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS, MAX_STATIONS
from jaxsoil.records.channel import (
    VERTICAL,
    Channel,
    Piece,
    Span,
    component_of,
    join_channels,
    join_pieces,
)
from jaxsoil.records.formats import miniseed, sac, saf, shark, tromino
from jaxsoil.records.formats.rows import header_lines, read_rows, words_of
from jaxsoil.records.reading import head_text, read_channels, reason_of

# Of all channels together: 12 hours of nine stations with three components at 100 Hz.
MAX_SAMPLES = 120_000_000
MAX_RECORD_FILES = 5000
# Even text seldom takes more for a sample, so larger files are refused unread.
_BYTES_PER_SAMPLE = 16
# After a longer pause in s, the instruments may have been moved.
LONGEST_PAUSE = 120.0


@dataclass(frozen=True, eq=False)
class Station:
    """One instrument. `aliases` are its code, its file's name and its folder's."""

    name: str
    aliases: tuple[str, str, str]
    channels: dict[str, Channel]

    @property
    def vertical(self) -> Channel:
        return self.channels[VERTICAL]


@dataclass(frozen=True, eq=False)
class Recording:
    """The stations that recorded together from `start` to `end`, in s on their clocks."""

    stations: list[Station]
    start: float
    end: float

    def __str__(self) -> str:
        if self.start > 1e6:
            return period(self.start, self.end)
        files = {station.vertical.path for station in self.stations}
        first = min(files)
        return printable(first.name if len(files) == 1 else f"{first.resolve().parent.name}/")


def period(start: float, end: float) -> str:
    if not 1e6 < start <= end < 2e11:
        return f"{start:.0f} to {end:.0f} s"
    first, last = (datetime.datetime.fromtimestamp(round(t), datetime.UTC) for t in (start, end))
    day = "" if first.date() == last.date() else f"{last:%Y-%m-%d} "
    return f"{first:%Y-%m-%d %H:%M} to {day}{last:%H:%M}"


def listing(names: Iterable[str], most: int = 8) -> str:
    names = [printable(name)[:60] for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


def is_noise_file(path: Path) -> bool:
    """Whether it is a record of a station and no shot gather, as far as its start shows."""
    text = head_text(path)
    if text is None:
        with path.open("rb") as file:
            return miniseed.is_miniseed(file.read(64)) or sac.is_sac(path)
    if any(is_format(text) for is_format in (saf.is_saf, shark.is_shark, tromino.is_tromino)):
        return True
    headings = {word.lower() for word in words_of("".join(header_lines(text)[-1:]))}
    return len(headings) <= 5 and bool(headings & {"z", "ud", "vertical"}) and "x" not in headings


def read_recordings(
    paths: Sequence[Path], rate: float | None, components: str | None, notices: list[Notice]
) -> list[Recording]:
    """Each stretch of time in which enough stations recorded together."""
    channels = _read_all(paths, rate, components, notices)
    recordings, everyone = [], []
    for group in _told_apart(channels):
        stations = _stations(group, notices)
        recordings += _together(stations)
        everyone += stations
    if not recordings:
        times = [f"{s.name} ({period(s.vertical.start, s.vertical.end)})" for s in everyone]
        raise InputError(
            "\n".join(
                [
                    f"an array needs {FEWEST_STATIONS} or more stations that recorded at one time, "
                    f"but the files hold {listing(times) or 'none'}",
                    *(notice.message for notice in notices[:8]),
                ]
            )
        )
    for station in everyone:
        notices += _out_of_time(station, recordings)
    return recordings


def _read_all(
    paths: Sequence[Path], rate: float | None, components: str | None, notices: list[Notice]
) -> list[Channel]:
    too_many = InputError(
        f"the records hold more than {MAX_SAMPLES:,} samples, which is the limit; "
        "give fewer hours, or pick each array alone and merge the curves"
    )
    if len(paths) > MAX_RECORD_FILES:
        raise InputError(f"there are {len(paths):,} files, but the limit is {MAX_RECORD_FILES:,}")
    if sum(p.stat().st_size for p in paths if p.is_file()) > _BYTES_PER_SAMPLE * MAX_SAMPLES:
        raise too_many
    channels, unread, samples = [], [], 0
    for path in paths:
        try:
            own = _directed(read_channels(path, rate, components))
        except InputError as error:
            unread.append(f"{printable(path)}: {reason_of(error, path)}")
            continue
        samples += sum(len(piece.samples) for channel in own for piece in channel.pieces)
        if samples > MAX_SAMPLES:
            raise too_many
        channels += own
    if not channels:
        raise InputError("\n".join(unread[:8]) or "there are no records among the files")
    notices += [Notice("file-left-out", f"{reason}.") for reason in unread]
    notices += [Notice("damaged-file", f"{c.path.name} {c.damage}.") for c in channels if c.damage]
    notices += [notice for channel in channels for notice in channel.notices]
    return channels


def _directed(channels: list[Channel]) -> list[Channel]:
    """A file's channels, each with a direction, and with a station if the file has several."""
    first = channels[0]
    if len(channels) == 1:
        channels = directions.by_inclination([directions.named_loosely(first)])
    if not any(channel.component == VERTICAL for channel in channels):
        channels = _every_column(channels)
        if len(channels) >= FEWEST_STATIONS and len({c.station for c in channels}) == 1:
            names = [c.name or str(number) for number, c in enumerate(channels, 1)]
            return [
                replace(channel, station=name, direction=VERTICAL)
                for channel, name in zip(channels, names, strict=True)
            ]
        if len({channel.station for channel in channels}) == len(channels):
            return [replace(c, direction=c.component or VERTICAL) for c in channels]
    if not all(channel.component for channel in channels[:3]) and len(channels) <= 3:
        raise InputError(
            f"its channels' names ({listing(c.name or '(none)' for c in channels)}) do not tell "
            "their directions: give --components a letter for each (N, E or Z)"
        )
    channels = [channel for channel in channels if channel.component]
    verticals = [channel for channel in channels if channel.component == VERTICAL]
    if len(verticals) < FEWEST_STATIONS or len({c.station for c in verticals}) > 1:
        return channels
    # Columns such as S1_Z name their station, and the sensors of a SEG-2 file are numbered.
    return [
        replace(channel, station=channel.sensor or _station_in(channel)) for channel in channels
    ]


def _station_in(channel: Channel) -> str:
    """A column's heading, less its unit and the word for its direction."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", channel.name))
    return "_".join(word for word in words if word.isdigit() or not component_of(word))


def _every_column(channels: list[Channel]) -> list[Channel]:
    """Headings such as CH1 or E pass for directions, and their reader then drops the others."""
    first = channels[0]
    if first.station != str(first.path) or not first.component or head_text(first.path) is None:
        return channels
    rows = read_rows(first.path)
    columns = rows.table.columns
    # Motion never rises from first to last, as the time does.
    start = int(not is_number(columns[0].cells[0]) or np.all(np.diff(rows.numbers(0)) >= 0))
    if len(columns) - start < FEWEST_STATIONS or len(first.pieces) > 1:
        return channels
    return [
        replace(first, name=one.heading, pieces=join_pieces([Piece(first.start, own)], first.rate))
        for index, one in enumerate(columns[start:], start)
        if np.isfinite(own := rows.numbers(index)).any()
    ]


def _told_apart(channels: list[Channel]) -> list[list[Channel]]:
    """Groups in which no station records twice at one time, as files without a clock seem to."""
    ways: tuple[Callable[[Channel], Hashable], ...] = (
        lambda channel: None,
        lambda channel: channel.path.parent,
        lambda channel: channel.path,
    )
    for named in ([*map(_by_code, channels)], [*map(_by_path, channels)]):
        for way in ways:
            groups = _grouped(named, way)
            sizes = [len({channel.station for channel in group}) for group in groups]
            if not any(map(_twice, groups)) and (way is ways[0] or min(sizes) >= FEWEST_STATIONS):
                return groups
    one, other = _twice([*map(_by_code, channels)]) or channels[:2]
    raise InputError(
        f"{printable(one.path)} and {printable(other.path)} both hold {printable(one.name)} of "
        f"the station {printable(Path(one.station).name)} for the same time; give only one"
    )


def _by_code(channel: Channel) -> Channel:
    """A file that states no station is named for it, in whichever folder it lies."""
    path = channel.path
    if channel.station in ("", str(path)):
        return replace(channel, station=path.stem)
    return replace(channel, station=channel.station.removeprefix(f"{path.parent}{os.sep}"))


def _by_path(channel: Channel) -> Channel:
    """For instruments that all bear the same code, or whose files all have the same name."""
    bare = replace(channel, station="", name="", direction=None, inclination=None)
    return replace(channel, station=directions.named_loosely(bare).station or str(channel.path))


def _grouped(
    channels: Iterable[Channel], key: Callable[[Channel], Hashable]
) -> list[list[Channel]]:
    groups = defaultdict(list)
    for channel in channels:
        groups[key(channel)].append(channel)
    return list(groups.values())


def _twice(channels: list[Channel]) -> tuple[Channel, Channel] | None:
    """Two files that hold one channel for mostly the same time, and are not copies."""
    for own in _grouped(channels, lambda c: (c.station, c.name, c.component)):
        own = sorted(own, key=lambda channel: channel.start)
        for one, other in itertools.pairwise(own):
            if one.end - other.start > (other.end - other.start) / 2 and not np.array_equal(
                one.pieces[0].samples, other.pieces[0].samples
            ):
                return one, other
    return None


def _stations(channels: list[Channel], notices: list[Notice]) -> list[Station]:
    stations = []
    # A station's code may cover two sensors, such as HH and HN. Most stations' kind is taken.
    usual = Counter(channel.name[:2] for channel in sorted(channels, key=lambda c: c.name))
    groups = _grouped(channels, lambda channel: channel.station)
    names = [_by_code(own[0]).station for own in groups]
    for name, own in zip(names, groups, strict=True):
        name = own[0].path.resolve().parent.name if names.count(name) > 1 else name
        for alike in _grouped(own, lambda channel: channel.rate):
            by_component = {}
            for same in _grouped(alike, lambda channel: channel.component):
                chosen = max(same, key=lambda channel: usual[channel.name[:2]]).name
                joined = join_channels([channel for channel in same if channel.name == chosen])
                by_component[joined.component] = joined
            if VERTICAL in by_component:
                path = by_component[VERTICAL].path
                aliases = (name, path.stem, path.resolve().parent.name)
                stations.append(Station(name, aliases, by_component))
        if not any(channel.component == VERTICAL for channel in own):
            message = f"{printable(name)} has no vertical channel, and was left out."
            notices.append(Notice("station-left-out", message))
    return stations


def _together(stations: list[Station]) -> list[Recording]:
    edges = sorted(
        (time, step)
        for station in stations
        for span in station.vertical.spans
        for time, step in zip(span, (1, -1), strict=True)
    )
    spans: list[Span] = []
    count = 0
    for (time, step), (following, _) in itertools.pairwise(edges):
        count += step
        if count >= FEWEST_STATIONS and following > time:
            goes_on = spans and time - spans[-1][1] <= LONGEST_PAUSE
            spans.append((spans.pop()[0] if goes_on else time, following))
    recordings = []
    for start, end in spans:
        present = [station for station in stations if _overlap(station, start, end) > 0]
        # Of one station's streams at two rates, the faster.
        fastest = {s.vertical.station: s for s in sorted(present, key=lambda s: s.vertical.rate)}
        if len(fastest) > MAX_STATIONS:
            raise InputError(f"there are {len(fastest)} stations, but the limit is {MAX_STATIONS}")
        recordings.append(Recording([s for s in present if s in fastest.values()], start, end))
    return recordings


def _overlap(station: Station, start: float, end: float) -> float:
    return sum(max(0.0, min(b, end) - max(a, start)) for a, b in station.vertical.spans)


def _out_of_time(station: Station, recordings: list[Recording]) -> list[Notice]:
    """Names a station's long stretches in which too few others recorded."""
    shortest = min(recording.end - recording.start for recording in recordings)
    lone = [
        (start, end)
        for start, end in station.vertical.spans
        if end - start > shortest / 2
        if not any(one.start < end and start < one.end for one in recordings)
    ]
    return [
        Notice(
            "wrong-clock",
            f"{printable(station.name)} recorded from {period(*span)}, and the array from "
            f"{listing(map(str, recordings), 3)}. Its clock may be wrong; it was left out.",
        )
        for span in lone[:3]
    ]
