"""Shots in SEG-2, SEG-Y and Seismic Unix files. obspy decodes them, and the geometry is ours."""

import io
import itertools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import find_unit
from jaxsoil.limits import require_size
from jaxsoil.records.formats import seg2, seismic
from jaxsoil.records.gathers.gather import MAX_TRACES, check_size
from jaxsoil.records.gathers.recognition import SAMPLE_BYTES, segy_order, su_order
from jaxsoil.records.gathers.shot import Shot, shot_of

MAX_FILE_TRACES = 20_000
_SEG2_UNITS = {"centimeters": "cm", "none": None, "": None}
# SEG-Y's codes for a dead or dummy trace, and for time breaks, sweeps and other auxiliary traces.
_DEAD, _AUXILIARY = (2, 3), (4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21)
_HORIZONTAL = (13, 14, 16, 17)
# The header holds whole microseconds, which 16, 32 and 48 kHz are not.
_ROUNDED_INTERVALS = {62: 62.5, 63: 62.5, 31: 31.25, 21: 1e3 / 48}
_OFFSET = "distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group"


def read_seg2(path: Path, name: str) -> list[Shot]:
    seismic.require_obspy()
    content = path.read_bytes()
    try:
        (count,) = struct.unpack_from("<H" if content[0] == 0x55 else ">H", content, 6)
        require_size("the number of traces in a shot", count, MAX_TRACES)
        counts = seg2.stated_counts(path)
    except struct.error:
        raise InputError("is truncated or damaged SEG-2") from None
    check_size(len(counts), max(counts, default=0))
    traces, _ = seismic.parse(io.BytesIO(content), "SEG2")
    if [len(trace.data) for trace in traces] != counts:
        raise InputError("is truncated: its last trace ends early")
    upright = [trace for trace in traces if not seg2.is_horizontal(trace)]
    if not upright:
        raise InputError("holds only horizontal traces, but Rayleigh waves need vertical ones")
    headers = [trace.stats.seg2 for trace in upright]
    with np.errstate(all="ignore"):  # a damaged trace is found later
        scaled = [trace.data * np.float64(trace.stats.calib or 1) for trace in upright]
    shot = shot_of(
        path,
        name,
        scaled,
        [trace.stats.sampling_rate for trace in upright],
        [(_numbers(header, "DELAY") or [0.0])[0] for header in headers],
    )
    receivers = [_location(header, "RECEIVER_LOCATION") for header in headers]
    sources = {_location(header, "SOURCE_LOCATION") for header in headers} - {None}
    shot.receivers = None if None in receivers else np.array(receivers)
    shot.source = sources.pop() if len(sources) == 1 else None
    unit = str(headers[0].get("UNITS", "")).strip().lower()
    shot.unit = _SEG2_UNITS.get(unit, find_unit(unit) or unit)
    _note_unused(shot, len(traces) - len(upright))
    return [shot]


def _numbers(header: Any, key: str) -> list[float]:
    text = str(header.get(key, ""))
    try:
        return [float(word.strip(",").replace(",", ".")) for word in text.split()]
    except ValueError:
        raise InputError(f"its header gives {key} as {quoted(text)}") from None


def _location(header: Any, key: str) -> complex | None:
    """A distance along the line, or x, y and perhaps a height."""
    try:
        numbers = _numbers(header, key)
    except InputError:  # flags or a table can still give the positions
        return None
    return complex(*numbers[:2]) if numbers and np.isfinite(numbers).all() else None


def read_segy(path: Path, name: str, format_name: str) -> list[Shot]:
    """SEG-Y or SU. A file may hold several shots, one after another."""
    seismic.require_obspy()
    content = path.read_bytes()
    is_su = format_name == "SU"
    order = su_order(content, len(content)) if is_su else segy_order(content)
    if order is None:
        raise InputError(f"is truncated or damaged {format_name}, or is in another format")
    samples, interval = struct.unpack_from(f"{order}HH", content, 114 if is_su else 3714)
    width, system = 4, 0
    if not is_su:
        interval, code, system = struct.unpack_from(f"{order}H6xH28xH", content, 3216)
        width = SAMPLE_BYTES[code]
    count = len(content) // (240 + width * samples)
    require_size("the number of traces in the file", count, MAX_FILE_TRACES)
    traces, _ = seismic.parse(io.BytesIO(content), format_name, byteorder=order)
    headed = [(trace.stats[format_name.lower()].trace_header, trace.data) for trace in traces]
    kept = [one for one in headed if one[0].trace_identification_code not in _AUXILIARY]
    kept = [one for one in kept if one[0].trace_identification_code not in _HORIZONTAL]
    if not kept:
        raise InputError("holds no vertical traces, which Rayleigh waves need")
    records = _records(kept)
    shots = []
    for number, record in enumerate(records, 1):
        own_name = f"{name}, shot {number}" if len(records) > 1 else name
        shots.append(_segy_shot(path, own_name, record, interval))
        shots[-1].unit = {1: "m", 2: "ft"}.get(system)
    _note_unused(shots[0], len(headed) - len(kept))
    return shots


def _records(traces: list[tuple[Any, np.ndarray]]) -> list[list[tuple[Any, np.ndarray]]]:
    """A shot ends where the record's number or the source changes, or the receivers repeat."""

    def source(trace: tuple[Any, np.ndarray]) -> tuple[int, int]:
        return trace[0].source_coordinate_x, trace[0].source_coordinate_y

    records = []
    for _, group in itertools.groupby(traces, source):
        same = list(group)
        numbers = [header.original_field_record_number for header, _ in same]
        if len(set(numbers)) == len(same):  # some programs count the traces there
            numbers = [0] * len(same)
        for _, pairs in itertools.groupby(zip(numbers, same, strict=True), lambda pair: pair[0]):
            own = [trace for _, trace in pairs]
            places = [(h.group_coordinate_x, h.group_coordinate_y, h[_OFFSET]) for h, _ in own]
            size = len(set(places))
            size = size if size > 1 and places == places[:size] * (len(own) // size) else len(own)
            records += [own[first : first + size] for first in range(0, len(own), size)]
    return records


def _segy_shot(path: Path, name: str, record: list[tuple[Any, np.ndarray]], interval: int) -> Shot:
    headers = [header for header, _ in record]
    # In spite of obspy's name for it, this is in microseconds.
    intervals = [header.sample_interval_in_ms_for_this_trace or interval for header in headers]
    if min(intervals) <= 0:
        raise InputError("its headers give no sampling interval")
    shot = shot_of(
        path,
        name,
        [np.zeros(len(u)) if h.trace_identification_code in _DEAD else u for h, u in record],
        [1e6 / _ROUNDED_INTERVALS.get(own, own) for own in intervals],
        [header.delay_recording_time / 1000 for header in headers],
    )
    scales = np.array([_scale(h.scalar_to_be_applied_to_all_coordinates) for h in headers])
    receivers = scales * [complex(h.group_coordinate_x, h.group_coordinate_y) for h in headers]
    source = scales[0] * complex(headers[0].source_coordinate_x, headers[0].source_coordinate_y)
    offsets = np.array([header[_OFFSET] for header in headers], float)
    are_lengths = headers[0].coordinate_units not in (2, 3, 4)  # the others are angles
    if are_lengths and len(set(receivers)) > 1:
        shot.receivers, shot.source = receivers, source
        _check_offsets(shot, np.abs(receivers - source), np.abs(offsets), scales[0])
    elif len(set(offsets)) > 1:
        shot.receivers, shot.source = _from_offsets(offsets), 0j
        if scales[0] != 1 and are_lengths:
            shot.note(
                "offset-scalar",
                f"only its offsets give the geometry, from {np.abs(offsets).min():g} to "
                f"{np.abs(offsets).max():g}. They were not multiplied by the coordinates' scalar, "
                f"{scales[0]:g}, as the standard has it; if they should be, set `units`",
            )
    return shot


def _scale(scalar: int) -> float:
    return -1 / scalar if scalar < 0 else float(scalar or 1)


def _from_offsets(offsets: np.ndarray) -> np.ndarray:
    """Offsets that fall and then rise, with no sign, are those of a source inside the spread."""
    nearest = int(np.argmin(offsets))
    if offsets.min() >= 0 and 0 < nearest < len(offsets) - 1:
        last_before = nearest - int(offsets[nearest - 1] < offsets[nearest + 1])
        offsets = np.where(np.arange(len(offsets)) <= last_before, -offsets, offsets)
    return offsets.astype(complex)


def _check_offsets(shot: Shot, distances: np.ndarray, offsets: np.ndarray, scale: float) -> None:
    """Offsets are whole numbers, which some programs scale as they do the coordinates."""
    if len(set(offsets)) < 2:
        return
    if any(np.allclose(own, distances, 0.02, 1.0) for own in (offsets, offsets * scale)):
        return
    if shot.source == 0 and np.isclose(np.ptp(offsets), np.ptp(distances), 0.02, 1.0):
        shot.place_source(offsets.min())  # its coordinates were never filled in
    else:
        shot.note(
            "geometry-differs",
            f"its coordinates put the receivers {distances.min():g} to {distances.max():g} from "
            f"the source, but its offsets say {offsets.min():g} to {offsets.max():g}. The "
            "coordinates were used; `spacing` and `source_offset` replace them",
        )


def _note_unused(shot: Shot, count: int) -> None:
    if count:
        shot.note("traces-ignored", f"{count} horizontal or auxiliary traces were not used")
