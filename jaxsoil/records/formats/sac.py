"""SAC: telling its files, and the header words that obspy leaves to its caller."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.records.channel import Channel, truncation
from jaxsoil.records.scales import with_sac_scale

_HEADER_BYTES = 632
# Version 7 repeats 22 header words after the samples, in double precision.
_FOOTER_BYTES = 176
# False, true as C and as some Fortran compilers write it, and undefined.
_LOGICALS = {0, 1, -1, -12345}
_TIME_SERIES = (1, -12345)


def is_sac(path: Path) -> bool:
    """obspy's own test refuses a true of -1. A SAC file that is no whole waveform is an error."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    extra = path.stat().st_size - _HEADER_BYTES
    for order in "<>" if extra >= 0 else "":
        delta, version, count, kind, *flags = struct.unpack_from(
            f"{order}f300xi8xi20xi76x4i", header
        )
        known = {*flags} <= _LOGICALS or (version in (6, 7) and extra == 4 * count)
        if not (1 <= version <= 20 and delta > 0 and known):
            continue
        if extra < 4 * count:
            raise InputError(truncation(extra // 4, count))
        if extra >= 8 * count > 0 and (flags[0] == 0 or kind not in _TIME_SERIES):
            raise InputError("is SAC, but holds a spectrum or unevenly spaced samples")
        if extra - 4 * count not in (0, _FOOTER_BYTES):
            raise InputError(f"is damaged SAC: it holds more than the {count} samples it states")
        return True
    return False


def with_header(channel: Channel, header: Any) -> Channel:
    """The channel with what these header words say, if they are defined."""
    names = ("stel", "stdp", "cmpinc", "cmpaz", "scale")
    words = {name: float(header[name]) for name in names if np.isfinite(header.get(name, np.nan))}
    scale = words.get("scale", 1)
    channel = replace(
        channel,
        scale=None,
        sac_scale=None if scale in (0, 1) else scale,
        height=words.get("stel"),
        burial=words.get("stdp"),
        inclination=words.get("cmpinc"),
        azimuth=words.get("cmpaz"),
    )
    return with_sac_scale(channel, None)
