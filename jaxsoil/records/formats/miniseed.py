"""miniSEED 2 and 3, and the samples in a full SEED volume, decoded by pymseed.

pymseed's reader of whole files refuses a file for one bad record, and drops a cut last record in
silence. So it reads only files in which it accounts for every byte. The others are read record by
record, which is slower: a bad record then becomes a gap, and is reported.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsoil.errors import InputError, MissingReaderError
from jaxsoil.records.channel import Channel, Piece, channel_from_traces

# A data record, the text header of a full SEED volume, or a blank record.
_FILE_START = re.compile(rb"[0-9 \0]{6}[DRQMV]|\d{6} {42}|MS\x03")
_RECORD_START = re.compile(rb"(?=[0-9 \0]{6}[DRQM][ \0]|MS\x03)")
_BLANK_RECORDS = re.compile(rb"(?:[0-9 \0]{6} {42}.{80})+", re.DOTALL)
_SHORTEST_RECORD = 128
# In version 2 these bytes hold the start time's 0.0001 s. Some loggers round them up to 10,000.
_FRACTION = slice(28, 30)
_WHOLE_SECOND = (b"\x27\x10", b"\x10\x27")

# The network, station, location and channel.
_Codes = tuple[str, ...]


class _Trace(NamedTuple):
    """Consecutive records of one channel. `start` is in ns since 1970, and `rate` in Hz."""

    start: int
    rate: float
    dtype: str
    samples: Any


def is_miniseed(head: bytes) -> bool:
    return _FILE_START.match(head) is not None


def read_miniseed(path: Path) -> list[Channel]:
    """The channels of a file. The decoder is C code, so call this through `worker.isolated`."""
    try:
        import pymseed
    except ImportError:
        raise MissingReaderError(
            'reading miniSEED needs pymseed; install it with: pip install "jaxsoil[records]"'
        ) from None
    content = path.read_bytes()
    traces, damage = _read_whole(pymseed, content), None
    if traces is None:
        traces, damage = _read_by_record(pymseed, content)
    if damage and not traces:
        raise InputError(f"{damage} miniSEED (none of its records can be read)")
    del content
    channels = []
    for (_, *place, name), every in traces.items():
        station = ".".join(filter(None, place))
        for own in [every] if name else [[trace] for trace in every]:
            pieces = [Piece(t.start / 1e9, np.frombuffer(t.samples, t.dtype)) for t in own]
            rates = [trace.rate for trace in own]
            channels.append(channel_from_traces(path, station, name, rates, pieces, damage))
    return channels


def _read_whole(pymseed: Any, content: bytes) -> dict[_Codes, list[_Trace]] | None:
    """None unless the file is sound records of version 2, all of one length and with names."""
    traces = {}
    try:
        first = pymseed.MS3Record.parse(content)
        if first.formatversion != 2 or len(content) % first.reclen:
            return None
        records = np.frombuffer(content, np.uint8).reshape(-1, first.reclen)
        names = records[:, 8:20].copy().view("V12")[:, 0]
        for name in names[np.sort(np.unique(names, return_index=True)[1])]:
            own, codes = records[names == name], _codes(name.tobytes())
            found = pymseed.MS3TraceList(buffer=own.ravel(), unpack_data=True, record_list=True)
            parts = [part for channel in found for part in channel]
            complete = sum(len(part.recordlist) for part in parts) == len(own)
            if pymseed.get_error_messages() or not complete or not codes[-1] or codes in traces:
                return None
            traces[codes] = [
                _Trace(part.starttime, part.samprate, part.sampletype, part.take_np_datasamples())
                for part in filter(_is_motion, parts)
            ]
    except pymseed.MiniSEEDError:
        return None
    return {codes: own for codes, own in traces.items() if own}


def _read_by_record(pymseed: Any, content: bytes) -> tuple[dict[_Codes, list[_Trace]], str | None]:
    """The traces, and what is wrong with the file."""
    traces: dict[_Codes, list[_Trace]] = {}
    due: dict[_Codes, int] = {}
    damage = None
    for record in _records(pymseed, content):
        if record is None or "integrity" in str(pymseed.get_error_messages()):
            damage = "is truncated or damaged"
        if record is None or not _is_motion(record):
            continue
        raw, dtype = record.record, record.sampletype
        start, rate = record.starttime, record.samprate
        codes = _codes(raw[8:20] if record.formatversion == 2 else b"3:" + raw[40 : 40 + raw[33]])
        own = traces.setdefault(codes, [])
        # Half a sample is allowed from one record to the next, since a logger's clock drifts.
        follows = own and abs(start - due[codes]) * rate <= 0.5e9
        if not (follows and own[-1].dtype == dtype and abs(own[-1].rate / rate - 1) < 1e-4):
            own.append(_Trace(start, rate, dtype, bytearray()))
        own[-1].samples.extend(record.datasamples)
        due[codes] = start + round(record.numsamples * 1e9 / rate)
    return traces, damage


def _records(pymseed: Any, content: bytes) -> Iterator[Any]:
    """Each record, valid until the next, and None for each stretch that cannot be decoded."""
    view = memoryview(content)
    at = _next_start(content, 0) if content[6:7] == b"V" else 0
    while at < len(content):
        try:
            for record in pymseed.MS3Record.from_buffer(view[at:], unpack_data=True):
                yield record
                at += record.reclen
        except pymseed.MiniSEEDError:
            if blank := _BLANK_RECORDS.match(content, at):
                at = blank.end()
            else:
                end = _next_start(content, at + 1)
                yield _with_second_carried(pymseed, bytearray(view[at:end]))
                at = end


def _next_start(content: bytes, at: int) -> int:
    """Where a record may start. Only those of version 3 can have any length."""
    starts = (match.start() for match in _RECORD_START.finditer(content, at))
    possible = (i for i in starts if i % _SHORTEST_RECORD == 0 or content[i : i + 2] == b"MS")
    return next(possible, len(content))


def _with_second_carried(pymseed: Any, content: bytearray) -> Any:
    """The record, if pymseed refused it only for a fraction of 10,000; otherwise None."""
    if content[_FRACTION] not in _WHOLE_SECOND:
        return None
    content[_FRACTION] = bytes(2)
    try:
        record = pymseed.MS3Record.parse(content, unpack_data=True)
    except pymseed.MiniSEEDError:
        return None
    record.starttime += 10**9
    return record if record.reclen == len(content) else None


def _is_motion(part: Any) -> bool:
    """Whether it holds numbers at a sampling rate, unlike a logger's text."""
    return part.sampletype in ("i", "f", "d") and 0 < part.samprate < np.inf


@functools.lru_cache
def _codes(name: bytes) -> _Codes:
    """From the header's own bytes, since pymseed's `sourceid` garbles version 2's odd codes."""
    if name.startswith(b"3:"):  # FDSN:network_station_location_band_instrument_direction
        parts = name.split(b"_")
        codes = [parts[0], *parts[1:-3], b"".join(parts[-3:])]
    else:
        codes = [name[10:], name[:5], name[5:7], name[7:10]]
    return tuple(code.split(b"\0")[0].decode("ascii", "ignore").strip() for code in codes)
