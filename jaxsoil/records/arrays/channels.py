"""An array's files to channels, each with its station and direction, however they are stored."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.records import directions
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS
from jaxsoil.records.channel import (
    VERTICAL,
    Channel,
    Piece,
    component_of,
    join_pieces,
)
from jaxsoil.records.formats import miniseed, sac, saf, shark, tromino
from jaxsoil.records.formats.rows import header_lines, read_rows, words_of
from jaxsoil.records.gathers.recognition import format_of
from jaxsoil.records.gathers.seg import read_segy
from jaxsoil.records.reading import head_text, read_channels, reason_of
from jaxsoil.worker import isolated

# Of all channels together: 12 hours of nine stations with three components at 100 Hz.
MAX_SAMPLES = 120_000_000
MAX_RECORD_FILES = 5000
# Even text seldom takes more for a sample, so larger files are refused unread.
_BYTES_PER_SAMPLE = 16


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


def read_array_channels(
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
            own = _numbered_traces(path) or _directed(read_channels(path, rate, components))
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


def _numbered_traces(path: Path) -> list[Channel]:
    """The verticals of a SEG-Y or SU file, whose stations are the traces' numbers."""
    if head_text(path) is not None or is_noise_file(path):
        return []
    if (format_name := format_of(path)) not in ("SEGY", "SU"):
        return []
    first, *_ = records = isolated(read_segy, path.resolve(), path.name, format_name)
    if len({(len(record.traces), record.rate) for record in records}) > 1:
        raise InputError("its records differ in their number of traces or their sampling rate")
    # A second apart, so that no window spans two records.
    starts = np.cumsum([0, *(record.traces.shape[1] / first.rate + 1 for record in records)])
    channels = []
    for index in range(len(first.traces)):
        pieces = (Piece(t, one.traces[index]) for t, one in zip(starts, records, strict=False))
        channels.append(
            Channel(path, str(index + 1), "Z", first.rate, join_pieces(pieces, first.rate))
        )
    return [channel for channel in channels if channel.pieces]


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
