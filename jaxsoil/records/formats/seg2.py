"""SEG-2: each trace's direction and stated length, which obspy passes over."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxsoil.records.channel import VERTICAL, Channel, truncation
from jaxsoil.records.directions import numbered_sensors, stated_direction

# The standard leaves a trace's keywords open, and makers name this one differently.
_DIRECTION_KEYS = ("DIRECTION", "COMPONENT", "ORIENTATION", "AXIS")


def with_headers(path: Path, channels: list[Channel], traces: list[Any]) -> list[Channel]:
    """`channels` are the file's `traces`, one for one."""
    described = []
    for channel, trace, expected in zip(channels, traces, stated_counts(path), strict=False):
        if len(trace.data) < expected:
            channel = replace(channel, damage=truncation(len(trace.data), expected))
        if (stated := _direction(trace)) and not channel.direction:
            word, direction, azimuth = stated
            channel = replace(channel, name=word, direction=direction, azimuth=azimuth)
        described.append(channel)
    return numbered_sensors(described)


def is_horizontal(trace: Any) -> bool:
    stated = _direction(trace)
    return stated is not None and stated[1] != VERTICAL


def _direction(trace: Any) -> tuple[str, str, float | None] | None:
    """The header's word for the trace's direction, and the component and azimuth that it means."""
    for key, word in trace.stats.seg2.items():
        # A bare number may as well count the components as give an azimuth.
        if key.upper().endswith(_DIRECTION_KEYS) and not str(word).isdigit():
            direction, azimuth = stated_direction(str(word))
            if direction:
                return word, direction, azimuth
    return None


def stated_counts(path: Path) -> list[int]:
    with path.open("rb") as file:
        start = file.read(32)
        order = "<" if start[0] == 0x55 else ">"
        (traces,) = struct.unpack_from(f"{order}H", start, 6)
        counts = []
        for pointer in struct.unpack(f"{order}{traces}L", file.read(4 * traces)):
            file.seek(pointer + 8)
            counts += struct.unpack(f"{order}L", file.read(4))
    return counts
