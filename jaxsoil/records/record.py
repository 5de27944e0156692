"""Files to three-component records: one record for each sensor and stretch of time."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import InputError, MissingReaderError, Notice
from jaxsoil.io.text import PathLike
from jaxsoil.records import directions
from jaxsoil.records.channel import (
    EAST,
    NORTH,
    VERTICAL,
    Channel,
    LeftOut,
    Piece,
    join_channels,
    join_pieces,
)
from jaxsoil.records.reading import read_channels, reason_of
from jaxsoil.records.scales import SacScale, check_sac_scale

# A logger starts its next file within this many seconds; after a longer pause it may have moved.
CONTINUATION = 5.0
# What tells the sensors of one station apart: KiK-net's digit, or a SEED code's first two letters.
_SENSOR_KIND = re.compile(r"(?:NS|EW|UD)([12])|([A-Z?][HLNP?])[NEZXY123]")
_KIKNET_SENSORS = {"1": "borehole", "2": "surface"}


@dataclass(frozen=True, eq=False)
class Record:
    """The ground motion that one sensor recorded, in up to three components.

    Make one with `read_record` or `Record.from_arrays`. Samples keep their own unit and polarity,
    and no instrument response is removed, so the channels of a ratio must share one.

    Attributes
    ----------
    name : str
        The file's name without its suffix, or the station's if there are several files.
    channels : dict
        A channel for each of "north" (or 1), "east" (or 2) and "vertical" that is present. Each
        has its sampling `rate` in Hz, its `start` and `end` in s (since 1970 UTC, where the file
        has a clock), and `pieces`: the start and the samples of each stretch without a gap.
        Multiply those samples by the channel's `scale`, unless that is None.
    files : tuple of Path
        The files that it was read from.
    notices : tuple of Notice
        Warnings from reading, such as of a damaged file.
    sensor : str
        Which sensor it is from: the station or else the file, and the channels' names. It is empty
        for a record that was made from arrays.
    """

    name: str
    channels: dict[str, Channel]
    files: tuple[Path, ...] = ()
    notices: tuple[Notice, ...] = ()
    sensor: str = ""

    @classmethod
    def from_arrays(cls, rate: float, name: str = "record", **components: np.ndarray) -> "Record":
        """Make a record from arrays whose first samples are simultaneous.

        Parameters
        ----------
        rate : float
            The sampling rate in Hz.
        name : str
            The record's name in results and messages.
        **components : array, shape (samples,)
            Any of `north=`, `east=` and `vertical=`, all in one unit. NaN marks a gap.

        Returns
        -------
        Record
            Its time starts at 0 s.

        Examples
        --------
        >>> record = js.records.Record.from_arrays(100, vertical=np.sin(np.arange(500)))
        >>> record.channel("vertical").end
        5.0
        """
        if not 0 < rate < np.inf:
            raise InputError(f"rate must be a positive number of samples a second, not {rate:g}")
        channels = {}
        for component, samples in components.items():
            if component not in (NORTH, EAST, VERTICAL):
                raise InputError(f"a component is north, east or vertical, not {component!r}")
            samples = np.asarray(samples, float)
            if samples.ndim != 1 or not (pieces := join_pieces([Piece(0.0, samples)], rate)):
                raise InputError(f"{component} must be one row of samples")
            channels[component] = Channel(Path(name), name, component, rate, pieces)
        return cls(name, channels)

    def channel(self, component: str) -> Channel:
        """Get the channel of one component.

        Parameters
        ----------
        component : {"north", "east", "vertical"}
            The direction of motion.

        Returns
        -------
        Channel
            As described under `channels`.

        Raises
        ------
        InputError
            If the channel is missing or dead, which means that its samples do not change.
        """
        if component not in self.channels:
            names = ", ".join(channel.name for channel in self.channels.values())
            raise InputError(f"the {component} channel is missing (it has {names})")
        if (channel := self.channels[component]).is_dead:
            raise InputError(f"channel {channel.name} is dead: its samples do not change")
        return channel

    def live_horizontals(self) -> list[Channel]:
        """List the horizontal channels that are present and not dead.

        Returns
        -------
        list of Channel
            None, one or two of them, north before east.
        """
        present = [self.channels[c] for c in (NORTH, EAST) if c in self.channels]
        return [channel for channel in present if not channel.is_dead]


def read_record(
    files: PathLike | Sequence[PathLike],
    *,
    rate: float | None = None,
    components: str | None = None,
    sac_scale: SacScale | None = None,
) -> Record:
    """Read one sensor's record from waveform files.

    The format is told from the content: miniSEED, SAC, K-NET, PEER, Tromino, text columns and the
    others in docs/records.md. Many need `pip install "jaxsoil[records]"`.

    Parameters
    ----------
    files : path or sequence of paths
        One file, or several that complete or continue each other, such as one for each component
        or for each hour.
    rate : float, optional
        The sampling rate in Hz of text columns that state none.
    components : str, optional
        The directions of unlabelled columns or traces, in order: N, E, Z, "t" for time and "-"
        to skip one, as in "tZNE". Where a file states its directions, they hold, with a warning.
    sac_scale : {"multiply", "divide", "ignore"}, optional
        What to do with the SCALE of a SAC header. By default that is guessed from its size, and a
        ratio warns if its channels differ in it.

    Returns
    -------
    Record
        Its `notices` name any file that was damaged but could be read in part.

    Raises
    ------
    InputError
        If a file cannot be read, or the files hold more than one sensor's record.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "site.txt")
    ...     np.savetxt(path, np.random.default_rng(0).standard_normal((1000, 3)))
    ...     record = js.records.read_record(path, rate=100, components="ZNE")
    >>> record.name, sorted(record.channels)
    ('site', ['east', 'north', 'vertical'])
    """
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [*map(Path, files)]
    if not paths:
        raise InputError("a record needs at least one file")
    left_out: list[tuple[str, str]] = []
    records = read_records(paths, rate, components, left_out, sac_scale)
    if left_out:
        raise InputError(": ".join(left_out[0]))
    if len(records) > 1:
        names = ", ".join(record.name for record in records)
        raise InputError(f"{paths[0]}: expected one sensor's record, but found several: {names}")
    return records[0]


def read_records(
    paths: Iterable[Path],
    rate: float | None,
    components: str | None,
    left_out: list[tuple[str, str]],
    sac_scale: SacScale | None = None,
) -> list[Record]:
    """Every record that the files hold. A file that gives none is added to `left_out`."""
    check_sac_scale(sac_scale)
    files: dict[Path, list[Channel]] = {}
    for path in dict.fromkeys(paths):
        try:
            files[path] = read_channels(path, rate, components, sac_scale=sac_scale)
        except (InputError, MissingReaderError) as error:
            left_out.append(LeftOut(str(path), reason_of(error, path)))
    by_sensor: dict[_Sensor, list[list[Channel]]] = defaultdict(list)
    for path, channels in (files | _directed(files)).items():
        try:
            for sensor, own in _by_sensor(channels).items():
                by_sensor[sensor].append(own)
        except InputError as error:
            left_out.append(LeftOut(str(path), str(error)))
    records = []
    for sensor, own in _by_depth(by_sensor):
        for group in _sessions(own):
            try:
                records.append((sensor, _assemble(group, sensor)))
            except InputError as error:
                sources = dict.fromkeys(str(channel.path) for channel in group)
                left_out += [LeftOut(source, str(error)) for source in sources]
    return _named_apart(records)


class _Sensor(NamedTuple):
    station: str
    kind: str  # what tells it from the station's other sensors, if anything does

    @classmethod
    def of(cls, channel: Channel) -> "_Sensor":
        code = _SENSOR_KIND.fullmatch(channel.name)
        kind = _KIKNET_SENSORS.get(code[1], code[2]) if code else ""
        return cls(channel.station, channel.sensor or kind)


def _directed(files: dict[Path, list[Channel]]) -> dict[Path, list[Channel]]:
    """The files of one channel, which the names and headers of their fellows help to direct."""
    fellows = defaultdict(list)
    for channel in (directions.named_loosely(own[0]) for own in files.values() if len(own) == 1):
        fellows[_Sensor.of(channel)].append(channel)
    return {c.path: [c] for own in fellows.values() for c in directions.by_inclination(own)}


def _by_sensor(channels: list[Channel]) -> dict[_Sensor, list[Channel]]:
    sensors = defaultdict(list)
    seismic = [channel for channel in channels if channel.component is not None]
    several = len({channel.component for channel in seismic}) < len(seismic)
    for channel in seismic:
        kind = _Sensor.of(channel if several else seismic[0]).kind
        sensors[_Sensor(channel.station, kind)].append(channel)
    numbered = any(channel.name.endswith("3") and not channel.component for channel in channels)
    has_vertical = any(channel.component == VERTICAL for channel in channels)
    if not sensors or (numbered and not has_vertical):
        names = ", ".join(channel.name or "(none)" for channel in channels[:8])
        advice = "give --components a letter for each (N, E or Z), in the order they were recorded"
        if len(channels) == 1 and not channels[0].name.endswith("3"):
            advice = "end the file's name with its direction (_N, _E or _Z)"
        raise InputError(f"its channels' names ({names}) do not tell their directions: {advice}")
    return sensors


def _by_depth(
    by_sensor: dict[_Sensor, list[list[Channel]]],
) -> Iterator[tuple[_Sensor, list[list[Channel]]]]:
    """Each sensor with its files. Those of one code are two if each depth has its own vertical."""
    for sensor, files in by_sensor.items():
        depths = defaultdict(list)
        for channels in files:
            depths[channels[0].burial or 0].append(channels)
        whole = (any(own[0].component == VERTICAL for own in one) for one in depths.values())
        if len(depths) == 1 or not all(whole):
            yield sensor, files
            continue
        for depth, own in sorted(depths.items()):
            yield sensor._replace(kind=f"{sensor.kind} at {depth:g} m".strip()), own


def _sessions(files: list[list[Channel]]) -> list[list[Channel]]:
    """A sensor's files in groups: those that complete or continue each other."""
    groups: list[list[Channel]] = []
    ongoing: list[tuple[list[Channel], dict[str | None, float]]] = []
    for channels in sorted(files, key=lambda own: min(channel.start for channel in own)):
        earliest = min(channel.start for channel in channels) - CONTINUATION
        ongoing = [(group, ends) for group, ends in ongoing if max(ends.values()) >= earliest]
        group, ends = next((one for one in ongoing if _belongs(channels, one[1])), ([], {}))
        if not group:
            groups.append(group)
            ongoing.append((group, ends))
        group += channels
        for channel in channels:
            ends[channel.component] = max(channel.end, ends.get(channel.component, -np.inf))
    return groups


def _belongs(channels: list[Channel], ends: dict[str | None, float]) -> bool:
    """`ends` are the times at which a group's components end so far."""

    def follows(channel: Channel) -> bool:
        if channel.component in ends:
            return abs(channel.start - ends[channel.component]) <= CONTINUATION
        return channel.start < max(ends.values())

    return all(map(follows, channels))


def _assemble(group: list[Channel], sensor: _Sensor) -> Record:
    by_component = defaultdict(list)
    for channel in group:
        by_component[channel.component].append(channel)
    for component, own in by_component.items():
        if len({channel.path for channel in own}) < len(own):
            names = " and ".join(channel.name for channel in own[:2])
            raise InputError(f"{names} both stand for the {component} component")
    files = tuple(dict.fromkeys(channel.path for channel in group))
    notices = [Notice("damaged-file", f"{c.path.name} {c.damage}.") for c in group if c.damage]
    notices += [notice for channel in group for notice in channel.notices]
    channels = {component: join_channels(own) for component, own in by_component.items()}
    return Record(
        name=files[0].stem if len(files) == 1 else Path(sensor.station).name or files[0].stem,
        channels=channels,
        files=files,
        notices=tuple(dict.fromkeys(notices)),
        sensor=_described(sensor, [channels[c] for c in (NORTH, EAST, VERTICAL) if c in channels]),
    )


def _described(sensor: _Sensor, channels: list[Channel]) -> str:
    """Such as "FKSH11 surface (NS2, EW2, UD2)". A file's folder often names the site."""
    place = "/".join(Path(sensor.station or channels[0].path).parts[-2:])
    kind = "" if channels[0].name[:2] == sensor.kind else sensor.kind
    names = ", ".join(channel.name or channel.path.name for channel in channels)
    return " ".join(f"{place} {kind} ({names})".split())


def _named_apart(records: list[tuple[_Sensor, Record]]) -> list[Record]:
    """Sensors that would share a name add what tells them apart. A surface sensor adds nothing."""
    namesakes: dict[str, set[_Sensor]] = defaultdict(set)
    for sensor, record in records:
        namesakes[record.name].add(sensor)
    in_file = Counter(record.files for _, record in records)
    kinds = Counter((name, sensor.station) for name, own in namesakes.items() for sensor in own)
    named = []
    for sensor, record in records:
        first = next(iter(record.channels.values()))
        at_station = kinds[record.name, sensor.station]
        is_worded = first.name[:2] != sensor.kind and at_station == len(namesakes[record.name])
        suffix = sensor.kind if at_station > 1 and sensor.kind != "surface" else ""
        if in_file[record.files] > 1 and not (is_worded and sensor.kind):
            suffix = f"{first.station} {first.name}"
        named.append(replace(record, name=f"{record.name} {suffix}" if suffix else record.name))
    return named
