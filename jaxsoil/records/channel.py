"""One component of ground motion, in absolute time and with its gaps."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.errors import InputError, Notice

NORTH, EAST, VERTICAL = "north", "east", "vertical"
GRAVITY = 9.80665

_WORDS = {
    NORTH: ("n", "ns", "north", "northsouth", "y", "h1", "l", "r", "radial", "longitudinal"),
    EAST: ("e", "ew", "east", "eastwest", "x", "h2", "t", "transverse"),
    VERTICAL: ("z", "v", "u", "ud", "up", "updown", "vert", "vertical"),
}
_COMPONENT_OF_WORD = {word: component for component, words in _WORDS.items() for word in words}
_COMPONENT_OF_WORD |= {"1": NORTH, "2": EAST}
_SEED_CODE = r"[bcdefghlms?][hlnp?][nezxy12]"

# No motion in any unit: a fill value or damage, which would overflow or swamp a spectrum.
_WILD_SAMPLE = np.float64(1e30)

Span = tuple[float, float]


class LeftOut(NamedTuple):
    """A file that took no part in a result, and why."""

    file: str
    reason: str


class Piece(NamedTuple):
    """Samples without a gap. `start` is in seconds, since 1970 where the file has a clock."""

    start: float
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Channel:
    """Samples as stored, so that a long record stays small; `cut` applies the scale factor."""

    path: Path
    station: str
    name: str
    rate: float
    pieces: tuple[Piece, ...]
    scale: float | None = None  # None: the file holds no scale factor
    is_si: bool = False  # whether scaled samples are known to be in m/s^2
    height: float | None = None  # of the sensor above sea level, in m
    burial: float | None = None  # of the sensor below the surface, in m
    damage: str | None = None  # what the reader found wrong with the file
    direction: str | None = None  # the component, where something other than `name` tells it
    azimuth: float | None = None  # in degrees east of north
    inclination: float | None = None  # in degrees from the upward vertical
    sensor: str = ""  # what tells it from the station's other sensors, beside its code
    unit: str | None = None  # as the file states it
    sac_scale: float | None = None  # SAC's SCALE, as long as `scale` is only a guess from it
    notices: tuple[Notice, ...] = ()

    @property
    def component(self) -> str | None:
        return self.direction or component_of(self.name)

    def noting(self, notice: Notice) -> "Channel":
        return replace(self, notices=(*self.notices, notice))

    @property
    def spans(self) -> list[Span]:
        return [(start, start + len(samples) / self.rate) for start, samples in self.pieces]

    @property
    def start(self) -> float:
        return self.pieces[0].start

    @property
    def end(self) -> float:
        return self.pieces[-1].start + len(self.pieces[-1].samples) / self.rate

    @property
    def is_dead(self) -> bool:
        """Whether it never moves, or only flickers between a few counts."""
        low = min(float(piece.samples.min()) for piece in self.pieces)
        high = max(float(piece.samples.max()) for piece in self.pieces)
        return high == low or (high - low <= 2 and self.is_whole)

    @property
    def is_counts(self) -> bool:
        """Whether it holds a digitiser's whole numbers, with nothing to scale them by."""
        return self.scale is None and self.is_whole

    @property
    def is_whole(self) -> bool:
        return all(np.all(piece.samples[:5000] % 1 == 0) for piece in self.pieces)

    def cut(self, start: float, count: int) -> np.ndarray:
        """Up to `count` scaled samples from the one nearest `start`, which lies in a piece."""
        slack = 0.5 / self.rate
        piece = next(piece for piece in reversed(self.pieces) if piece.start <= start + slack)
        first = max(0, round((start - piece.start) * self.rate))
        first = max(0, min(first, len(piece.samples) - count))
        return np.multiply(piece.samples[first : first + count], self.scale or 1.0, dtype=float)


@functools.lru_cache(maxsize=1024)
def component_of(name: str) -> str | None:
    """The direction that a channel's name stands for. 1 counts as north and 2 as east."""
    words = re.findall(r"[a-z0-9]+", re.sub(r"[(\[].*", "", name).lower())
    joined = "".join(words)
    if kiknet := re.fullmatch(r"(ns|ew|ud)[12]", joined):
        return _COMPONENT_OF_WORD[kiknet[1]]
    if joined in _COMPONENT_OF_WORD:
        return _COMPONENT_OF_WORD[joined]
    # A SEED code of a seismic sensor. Converters write ? for a letter that they do not know.
    if any(re.fullmatch(_SEED_CODE, code) for code in (joined, name.lower())):
        return _COMPONENT_OF_WORD[joined[-1]]
    # A lone digit in "channel 1" numbers the column, and says nothing of its direction.
    named = {_COMPONENT_OF_WORD.get(word) for word in words if not word.isdigit()} - {None}
    return named.pop() if len(named) == 1 else None


def truncation(count: int, expected: float) -> str:
    return f"is truncated ({count} of {expected:.0f} samples)"


def join_pieces(pieces: Iterable[Piece], rate: float) -> tuple[Piece, ...]:
    """Pieces in order of time: split at missing samples, joined where one continues another."""
    runs: list[tuple[float, list[np.ndarray]]] = []
    end = -np.inf
    measured = (part for piece in pieces for part in _measured_parts(piece, rate))
    for start, samples in sorted(measured, key=lambda piece: piece.start):
        repeated = round((end - start) * rate) if runs else -1
        if repeated < 0:
            runs.append((start, [samples]))
            end = start + len(samples) / rate
        elif repeated < len(samples):
            runs[-1][1].append(samples[repeated:])
            end += (len(samples) - repeated) / rate
    return tuple(
        Piece(start, parts[0] if len(parts) == 1 else np.concatenate(parts))
        for start, parts in runs
    )


def _measured_parts(piece: Piece, rate: float) -> list[Piece]:
    good = (piece.samples > -_WILD_SAMPLE) & (piece.samples < _WILD_SAMPLE)
    if good.all():
        return [piece] if good.size else []
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    return [Piece(piece.start + a / rate, piece.samples[a:b]) for a, b in edges]


def channel_from_traces(
    path: Path,
    station: str,
    name: str,
    rates: Sequence[float],
    pieces: Sequence[Piece],
    damage: str | None,
    **facts: Any,
) -> Channel:
    """One channel from its traces in a file, each with the sampling rate in Hz that it states."""
    rate = float(rates[0])
    if any(abs(other / rate - 1) > 1e-4 for other in rates):
        raise InputError(f"channel {name} changes its sampling rate or scale factor")
    if abs(rate - round(rate)) < 1e-6 * rate:  # SAC keeps the interval in single precision
        rate = float(round(rate))
    return Channel(path, station, name, rate, join_pieces(pieces, rate), damage=damage, **facts)


def join_channels(channels: Sequence[Channel]) -> Channel:
    """One channel from the consecutive files of a sensor."""
    first = channels[0]
    for other in channels[1:]:
        if (other.rate, other.scale) != (first.rate, first.scale):
            raise InputError(
                f"{first.path.name} and {other.path.name} hold {first.name} at different "
                "sampling rates or scale factors"
            )
    pieces = join_pieces((piece for channel in channels for piece in channel.pieces), first.rate)
    return replace(first, pieces=pieces)


def common_spans(channels: Sequence[Channel]) -> list[Span]:
    """The stretches of time in which every channel has samples."""
    spans = channels[0].spans
    for channel in channels[1:]:
        others, shared, i, j = channel.spans, [], 0, 0
        while i < len(spans) and j < len(others):
            start, end = max(spans[i][0], others[j][0]), min(spans[i][1], others[j][1])
            if end > start:
                shared.append((start, end))
            i, j = (i + 1, j) if spans[i][1] < others[j][1] else (i, j + 1)
        spans = shared
    return spans
