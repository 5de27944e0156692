"""The formats that obspy reads. obspy loads on first use."""

import functools
import glob
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.errors import InputError, MissingReaderError
from jaxsoil.records.channel import Channel, Piece, channel_from_traces
from jaxsoil.records.formats import sac, seg2
from jaxsoil.worker import isolated

# Not obspy's whole list: some of its formats run code (pickle) or accept almost any bytes.
BINARY_FORMATS = ("SAC", "SEISAN", "SEG2", "KINEMETRICS_EVT", "GCF", "REFTEK130", "WIN")
TEXT_FORMATS = ("GSE2", "SACXY", "SH_ASC", "SLIST", "TSPAIR")

_DAMAGE = re.compile(r"end of file|corrupt|skip|integrity|not be read", re.IGNORECASE)


def require_obspy() -> None:
    if find_spec("obspy") is None:
        raise MissingReaderError(
            'reading this format needs obspy; install it with: pip install "jaxsoil[records]"'
        )


def _obspy() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import obspy
    except ImportError as error:
        raise MissingReaderError(f"this format needs obspy, which fails to load: {error}") from None
    return obspy


def read_seismic(path: Path, formats: Sequence[str]) -> list[Channel] | None:
    """The channels of a file in one of these formats; None if it is in none of them."""
    require_obspy()
    channels = isolated(_detect_and_read, path.resolve(), formats)
    return channels and [replace(channel, path=path) for channel in channels]


@functools.cache
def _detector(format_name: str) -> Callable[[str], bool]:
    found = entry_points(group=f"obspy.plugin.waveform.{format_name}", name="isFormat")
    return next(iter(found)).load() if found else lambda _: False


def _detect(path: Path, formats: Sequence[str]) -> str | None:
    if "SAC" in formats and sac.is_sac(path):
        return "SAC"
    for name in (name for name in formats if name != "SAC"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if _detector(name)(str(path)):
                    return name
        except Exception:  # a detector that chokes on a file has not recognised it
            continue
    return None


def _detect_and_read(path: Path, formats: Sequence[str]) -> list[Channel] | None:
    _obspy()
    if (format_name := _detect(path, formats)) is None:
        return None
    # obspy takes a name for a pattern, and would fetch one that looks like an address.
    traces, complaints = parse(glob.escape(str(path)), format_name)
    damage = "is truncated or damaged" if any(map(_DAMAGE.search, complaints)) else None
    groups = defaultdict(list)
    for index, trace in enumerate(traces):
        stats = trace.stats
        if 0 < stats.sampling_rate < np.inf and trace.data.dtype.kind in "iuf":
            groups[trace.id if stats.channel else index].append(trace)
    channels = [channel_of(path, own, damage) for own in groups.values()]
    if format_name == "SEG2" and len(channels) == len(traces):
        return seg2.with_headers(path, channels, traces)
    return channels


def parse(
    source: str | io.BytesIO, format_name: str, **options: Any
) -> tuple[list[Any], list[str]]:
    read = _obspy().read
    options |= {"fsize": False} if format_name == "SAC" else {}  # `is_sac` has checked the size
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            traces = list(read(source, format=format_name, check_compression=False, **options))
        except Exception as error:  # its readers raise every kind, the bare Exception too
            detail = " ".join(str(error).split())[:120]
            raise InputError(f"is truncated or damaged {format_name} ({detail})") from None
    return traces, [str(warning.message) for warning in caught]


def channel_of(path: Path, traces: list[Any], damage: str | None) -> Channel:
    stats = traces[0].stats
    if any(other.stats.calib != stats.calib for other in traces[1:]):
        raise InputError(f"channel {stats.channel} changes its sampling rate or scale factor")
    station = ".".join(part for part in (stats.station, stats.location) if part)
    rates = [trace.stats.sampling_rate for trace in traces]
    pieces = [Piece(trace.stats.starttime.timestamp, np.asarray(trace.data)) for trace in traces]
    scale = float(stats.calib) if np.isfinite(stats.calib) and stats.calib not in (0, 1) else None
    channel = channel_from_traces(path, station, stats.channel, rates, pieces, damage, scale=scale)
    return sac.with_header(channel, stats.sac) if "sac" in stats else channel
