"""Channels to stations, and the stations that recorded together."""

import datetime
import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.records import directions
from jaxsoil.records.arrays.channels import listing, read_array_channels
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS, MAX_STATIONS
from jaxsoil.records.channel import (
    VERTICAL,
    Channel,
    Span,
    join_channels,
)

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


def read_recordings(
    paths: Sequence[Path], rate: float | None, components: str | None, notices: list[Notice]
) -> list[Recording]:
    """Each stretch of time in which enough stations recorded together."""
    channels = read_array_channels(paths, rate, components, notices)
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
