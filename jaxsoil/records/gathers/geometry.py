"""Where a shot's receivers and source lay: from its headers, a table or two numbers."""

from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted
from jaxsoil.io.paths import PathLike, folded
from jaxsoil.io.tables.headings import FACTORS
from jaxsoil.io.tables.reading import TableOptions, read_table
from jaxsoil.io.tables.table import Table
from jaxsoil.records.gathers.shot import Shot

_SOURCE = r"(source|shot|src)(_point)?"
_RECEIVER = r"(receiver|geophone|rec|group)"
_ALONG = r"(_(x|position|location))?"
_COLUMNS = {
    "file": ["file_?name", "record"],
    "channel": ["trace", "ch", "chan", "(channel|trace)_(number|no)"],
    "receiver": [_RECEIVER + _ALONG, "x", "position", "gx", "easting"],
    "receiver_y": [f"{_RECEIVER}_y", "y", "gy", "northing"],
    "source": [_SOURCE + _ALONG, "sx"],
    "source_y": [f"{_SOURCE}_y", "sy"],
    "spacing": ["dx", f"{_RECEIVER}_spacing"],
    "source_offset": ["offset", "x1", "shot_offset"],
    "elevation": ["z", "height", f"{_RECEIVER}_z", f"{_SOURCE}_z"],
}


@dataclass(frozen=True)
class Geometry:
    """What the user says, which replaces the headers. The numbers are in `unit`, or else in m."""

    table: Table | None
    spacing: float | None
    source_offset: float | None
    unit: str | None

    def place(self, shot: Shot) -> None:
        """Leaves the shot's positions in m, along a line on which the offsets are true."""
        if self.table is not None:
            rows = _rows_of(self.table, shot)
            listed, source = _receivers_in(rows, shot), _source_in(rows)
            spacing, offset = _one(rows, "spacing"), _one(rows, "source_offset")
            shot.notices += rows.notices
        else:
            listed = source = spacing = offset = None
        factor = FACTORS["length"][self.unit or "m"]
        spacing = spacing if self.spacing is None else self.spacing * factor
        offset = offset if self.source_offset is None else self.source_offset * factor
        has_receivers = listed is not None or spacing is not None
        has_source = source is not None or offset is not None
        self._to_metres(shot, is_used=not (has_receivers and has_source))
        own = replace(shot)
        if listed is not None:
            shot.receivers = listed
        elif spacing is not None:
            shot.receivers = _evenly(shot, spacing)
        if offset is not None:
            shot.place_source(offset)
        elif source is not None:
            shot.source, shot.either_end = source, False
        elif has_receivers and not shot.either_end and not _same_receivers(own, shot):
            shot.source = None  # its position belongs with the headers' receivers
        _require_positions(shot)
        _onto_line(shot)
        if own.receivers is not None and own.source is not None:
            _note_replaced(shot, np.abs(own.receivers - own.source))

    def _to_metres(self, shot: Shot, is_used: bool) -> None:
        if shot.receivers is not None and len(np.unique(shot.receivers)) < len(shot.receivers) / 2:
            shot.receivers = None  # headers that were never filled in
        unit = self.unit or shot.unit or "m"
        if is_used and unit not in FACTORS["length"]:
            raise InputError(f"its positions are in {quoted(unit)}; give `units` as m or ft")
        if is_used and shot.receivers is not None:
            if not (self.unit or shot.unit):
                advice = "if they are in feet, set `units` to ft"
                shot.note("unit-assumed", f"its positions have no unit, so m was assumed; {advice}")
            elif shot.unit not in (None, unit):
                said = f"it gives its positions in {quoted(shot.unit)}"
                shot.note("units-differ", f"{said}, but they were read in {unit}, as `units` says")
        factor = FACTORS["length"].get(unit, 1)
        shot.receivers = None if shot.receivers is None else shot.receivers * factor
        shot.source = None if shot.source is None else shot.source * factor


def read_geometry(path: PathLike, options: TableOptions) -> Table:
    """A row for each channel, for each file, or for each channel of each file."""
    table = read_table(path, _COLUMNS, **options)
    if not any(name in table for name in ("receiver", "source", "spacing", "source_offset")):
        raise table.missing("receiver, source, spacing or source_offset")
    table.require_known(_COLUMNS)
    return table


def _rows_of(table: Table, shot: Shot) -> Table:
    """A table may name a file with or without its folder and its suffix."""
    if "file" not in table:
        return table
    names = [folded(PureWindowsPath(name).name) for name in table.text("file")]
    for own in (shot.name, shot.path.name, shot.path.stem):
        if rows := [row for row, name in enumerate(names) if name == folded(own)]:
            return table.take(rows)
    raise InputError(f"has no row in {table.source}")


def _lengths(rows: Table, name: str) -> np.ndarray | None:
    """None if the column is absent or blank."""
    if name not in rows or np.isnan(values := rows.quantity(name, "length")).all():
        return None
    rows.refuse(np.isinf(values), name, "a position must be finite")
    return values


def _one(rows: Table, name: str) -> float | None:
    if (values := _lengths(rows, name)) is None:
        return None
    first = values[~np.isnan(values)][0]
    rule = "a shot has one value (a column headed 'file' tells several shots apart)"
    rows.refuse(~np.isnan(values) & (values != first), name, rule)
    rows.refuse((values <= 0) & (name == "spacing"), name, "the spacing must be positive")
    return float(first)


def _source_in(rows: Table) -> complex | None:
    if (x := _one(rows, "source")) is None:
        return None
    y, others = _one(rows, "source_y"), _lengths(rows, "receiver_y")
    if y is None and others is not None and np.ptp(others) > 0:
        raise rows.missing("source_y")
    return complex(x, y if y is not None else 0 if others is None else others[0])


def _receivers_in(rows: Table, shot: Shot) -> np.ndarray | None:
    if (x := _lengths(rows, "receiver")) is None:
        return None
    rows.refuse(np.isnan(x), "receiver", "each channel needs a position")
    positions, count = x.astype(complex), len(shot.traces)
    if (y := _lengths(rows, "receiver_y")) is not None:
        rows.refuse(np.isnan(y), "receiver_y", "each channel needs a position")
        positions += 1j * y
    if len(x) != count:
        raise InputError(f"has {count} traces, but {rows.source} gives {len(x)} receivers for it")
    if "channel" not in rows:
        return positions
    channels = rows.numbers("channel")
    repeats = np.sum(channels[:, None] == channels, axis=1) != 1
    rows.refuse(repeats, "channel", "each channel needs a number of its own")
    return positions[np.argsort(channels)]


def _evenly(shot: Shot, spacing: float) -> np.ndarray:
    """From the headers' first receiver and in their direction, so that a source stays in place."""
    steps = spacing * np.arange(len(shot.traces), dtype=complex)
    if shot.receivers is None:
        return steps
    first, last = shot.receivers[[0, -1]]
    return first + steps * np.exp(1j * np.angle(last - first))


def _same_receivers(one: Shot, other: Shot) -> bool:
    if one.receivers is None or other.receivers is None:
        return bool(one.source)  # an unfilled header holds 0
    return bool(np.allclose(one.receivers, other.receivers, rtol=0, atol=0.05))


def _require_positions(shot: Shot) -> None:
    cure = "or a table of positions with --geometry (in a site file or Python, without the dashes)"
    if shot.receivers is None:
        flags = "--spacing" if shot.source else "--spacing and --source-offset"
        raise InputError(f"does not say where its receivers lay: give {flags}, {cure}")
    if shot.source is None:
        raise InputError(
            f"does not say where its source lay among these receivers: give --source-offset, {cure}"
        )


def _onto_line(shot: Shot) -> None:
    """A source beside the line, or a crooked line, keeps each receiver's true distance."""
    assert shot.receivers is not None and shot.source is not None
    along = np.sqrt(np.sum((shot.receivers - shot.receivers.mean()) ** 2))
    turn = np.exp(-1j * np.angle(along))
    apart = (shot.receivers - shot.source) * turn
    shot.source = complex(np.round((shot.source * turn).real, 6))
    shot.receivers = np.round(shot.source.real + np.copysign(np.abs(apart), apart.real), 6) + 0j


def _note_replaced(shot: Shot, stated: np.ndarray) -> None:
    assert shot.receivers is not None and shot.source is not None
    used = np.abs(shot.receivers - shot.source)
    if not np.allclose(np.sort(used), np.sort(stated), atol=0.05):
        shot.note(
            "geometry-replaced",
            f"offsets of {used.min():g} to {used.max():g} m were used, as given, in place of its "
            f"own {stated.min():g} to {stated.max():g} m",
        )
