"""SAC, KiK-net and the other formats that obspy reads. obspy loads on first use."""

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
from jaxsoil.io.text import read_text
from jaxsoil.records.channel import Channel, Piece, channel_from_traces
from jaxsoil.worker import isolated

# Not obspy's whole list: some of its formats run code (pickle) or accept almost any bytes.
BINARY_FORMATS = ("SAC", "SEISAN", "SEG2", "KINEMETRICS_EVT", "GCF", "REFTEK130", "WIN")
TEXT_FORMATS = ("GSE2", "SACXY", "SH_ASC", "SLIST", "TSPAIR")

# SAC's scale should multiply, but data centres put counts per unit there, which is this large.
SAC_SENSITIVITY = 1000.0
_KNET_HEADER_LINES = 17
_KNET_SCALE = re.compile(r"^Scale Factor\s+([\d.]+)\s*\(gal\)\s*/\s*([\d.]+)", re.MULTILINE)
_DAMAGE = re.compile(r"end of file|corrupt|skip|integrity|not be read", re.IGNORECASE)


def _require_obspy() -> None:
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
    _require_obspy()
    channels = isolated(_detect_and_read, path.resolve(), formats)
    return channels and [replace(channel, path=path) for channel in channels]


@functools.cache
def _detector(format_name: str) -> Callable[[str], bool]:
    found = entry_points(group=f"obspy.plugin.waveform.{format_name}", name="isFormat")
    return next(iter(found)).load() if found else lambda _: False


def _detect(path: Path, formats: Sequence[str]) -> str | None:
    for name in formats:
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
    traces, complaints = _parse(glob.escape(str(path)), format_name)
    damage = "is truncated or damaged" if any(map(_DAMAGE.search, complaints)) else None
    groups = defaultdict(list)
    for index, trace in enumerate(traces):
        stats = trace.stats
        if 0 < stats.sampling_rate < np.inf and trace.data.dtype.kind in "iuf":
            groups[trace.id if stats.channel else index].append(trace)
    return [_channel(path, own, damage) for own in groups.values()]


def read_knet(path: Path) -> list[Channel]:
    """A K-NET or KiK-net ASCII file. obspy turns its Japan time, less 15 s, into UTC."""
    _require_obspy()
    text = read_text(path).lstrip()
    *header, body = text.split("\n", _KNET_HEADER_LINES)
    if len(header) < _KNET_HEADER_LINES or not body.strip():
        raise InputError("is truncated: it ends before its first sample")
    scale = _KNET_SCALE.search("\n".join(header))
    # A cut may fall inside a number, and a lone minus sign is none.
    content = "\n".join([*header, body.removesuffix("-")]).encode()
    (trace,), _ = _parse(io.BytesIO(content), "KNET")
    stats = trace.stats
    if scale is None or not 0 < stats.calib < np.inf or stats.sampling_rate <= 0:
        raise InputError("its header has no valid scale factor or sampling rate")
    damage = None
    if stats.npts < (expected := round(stats.knet.duration * stats.sampling_rate)) - 1:
        trace.data = trace.data[:-1]
        damage = f"is truncated ({stats.npts} of {expected} samples)"
    # obspy drops the decimals of a scale factor's numerator.
    gal = float(scale[1]) / float(scale[2])
    channel = _channel(path, [trace], damage)
    return [replace(channel, scale=gal / 100, is_si=True, height=stats.knet.stel)]


def _parse(source: str | io.BytesIO, format_name: str) -> tuple[list[Any], list[str]]:
    read = _obspy().read
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            traces = list(read(source, format=format_name, check_compression=False))
        except Exception as error:  # its readers raise every kind, the bare Exception too
            detail = " ".join(str(error).split())[:120]
            raise InputError(f"is truncated or damaged {format_name} ({detail})") from None
    return traces, [str(warning.message) for warning in caught]


def _channel(path: Path, traces: list[Any], damage: str | None) -> Channel:
    stats = traces[0].stats
    if any(other.stats.calib != stats.calib for other in traces[1:]):
        raise InputError(f"channel {stats.channel} changes its sampling rate or scale factor")
    station = ".".join(part for part in (stats.station, stats.location) if part)
    rates = [trace.stats.sampling_rate for trace in traces]
    pieces = [Piece(trace.stats.starttime.timestamp, np.asarray(trace.data)) for trace in traces]
    sac = stats.get("sac", {})
    scale = float(stats.calib)
    if "sac" in stats and abs(scale) > SAC_SENSITIVITY:
        scale = 1 / scale if np.all(traces[0].data[:5000] % 1 == 0) else 1
    return replace(
        channel_from_traces(path, station, stats.channel, rates, pieces, damage),
        scale=scale if np.isfinite(scale) and scale not in (0, 1) else None,
        height=float(sac["stel"]) if "stel" in sac else None,
        burial=float(sac["stdp"]) if "stdp" in sac else None,
    )
