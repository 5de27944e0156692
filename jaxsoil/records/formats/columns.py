"""Waveforms as plain columns of text, with or without a column of times."""

import re
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.io.tables.table import Table
from jaxsoil.records.channel import Channel, Piece, component_of, join_pieces
from jaxsoil.records.directions import by_last_letter, doubting_order
from jaxsoil.records.formats.rows import Rows, parse_number, read_rows
from jaxsoil.records.formats.timing import Timing, clock_times, timing_of

FEWEST_SAMPLES = 64
# A bare first column that rises more slowly may count the rows, or be in milliseconds.
SLOWEST_BARE_RATE = 9.99
_TIME = re.compile(r"t|time(stamp)?|date_?time|utc|sec(ond)?s?|zeit|temps|時間|時刻")
_NOT_SECONDS = re.compile(r"f\b|f_|freq|period|depth|dist|min|h(ou)?r|day|m(illi)?s", re.I)
_RATE = re.compile(r"(sampl(e|ing)_)?rate(_hz)?|samp(ling)?_freq(uency)?(_hz)?|fs|sps")
_RATE_IN_TITLE = re.compile(r"sampl(?:e|ing) (?:rate|frequency) ?(?:\(hz\))? ?[:=](.*)", re.I)
_NO_RATE = (
    "is not a seismic record, or is text columns without a sampling rate: these need a column "
    "headed time, a first line '# rate = ' with the rate in Hz, or --rate"
)


def read_columns(path: Path, rate: float | None, order: list[str] | None) -> list[Channel]:
    """Columns of samples, timed by a time column, a `# rate = 100` comment or `rate`."""
    rows = read_rows(path, _recognise)
    table = rows.table
    names = ["time" if column.name == "time" else column.heading for column in table.columns]
    stated = _stated_rate(table) or rate or _rate_in_title(table)
    if len(table) < FEWEST_SAMPLES:
        raise InputError("is not a seismic record: it has too few rows")
    if stated is not None and not 0 < stated < np.inf:
        raise InputError(f"the sampling rate must be positive, not {stated:g}")
    if {"1", "2", "3"} <= {*names}:
        names = [f"column {name}" if name.isdigit() else name for name in names]
    lettered = by_last_letter(names)
    is_labelled = any(lettered) or any(component_of(name) for name in names if not name.isdigit())
    ordered = order is not None and not is_labelled
    if "time" not in names and not (ordered and len(order or ()) == len(names)):
        names[0] = _first_name(rows, names, stated)
    if order is not None and ordered:
        names = _in_order(names, order)

    timing, timed = _timing(rows, names, stated)
    directions = [own or component_of(name) for own, name in zip(lettered, names, strict=True)]
    wanted = [index for index, direction in enumerate(directions) if direction]
    wanted = wanted or [index for index, name in enumerate(names) if name not in ("time", "-")]
    channels = []
    for index in wanted:
        samples = rows.numbers(index)[timed]
        pieces = (Piece(start, samples[run]) for start, run in timing.runs)
        channels.append(
            Channel(
                path,
                str(path),
                names[index],
                timing.rate,
                join_pieces(pieces, timing.rate),
                damage="is truncated" if rows.is_cut else None,
                direction=lettered[index],
                unit=rows.unit(index),
            )
        )
    return doubting_order(channels, order) if is_labelled else channels


def even_timing(
    rows: Rows, stated: float | None, otherwise: float | None
) -> tuple[float, float, list[int]]:
    """The rate and first time of rows without a gap, and the columns that hold motion.

    `stated` is the file's own rate, and `otherwise` serves if it has no times either.
    """
    names = ["time" if column.name == "time" else "motion" for column in rows.table.columns]
    if "time" not in names:
        names[0] = _first_name(rows, names, stated or otherwise)
    timing, timed = _timing(rows, names, stated if "time" in names else stated or otherwise)
    if len(timing.runs) > 1 or not isinstance(timed, slice):
        raise InputError("its column of times has a gap")
    return timing.rate, timing.runs[0][0], [i for i, name in enumerate(names) if name == "motion"]


def recognise_time(key: str) -> str | None:
    return "time" if _TIME.fullmatch(key) else None


def _recognise(key: str) -> str | None:
    return recognise_time(key) or (key if component_of(key) and not key.isdigit() else None)


def _in_order(names: list[str], order: list[str]) -> list[str]:
    """The order need not mention a first column that is known to hold no motion."""
    if len(order) == len(names) - 1 and names[0] in ("time", "-") and "T" not in order:
        return [names[0], *order]
    if len(order) != len(names):
        raise InputError(f"has {len(names)} columns, but components names {len(order)}")
    return ["time" if letter == "T" else letter for letter in order]


def _first_name(rows: Rows, names: list[str], stated: float | None) -> str:
    """Motion never rises from first to last, so such a column is the time or the row's number."""
    first = rows.table.columns[0]
    if len(names) == 1 or (component_of(names[0]) and not names[0].isdigit()):
        return names[0]
    if rows.values is None and clock_times(first.cells[:1]) is not None:
        return "time"
    try:
        values = rows.numbers(0)
    except InputError:
        if stated is None and is_number(first.cells[len(first.cells) // 2]):
            raise
        return names[0]
    values = values[np.isfinite(values)]
    if len(values) < 2 or values[-1] <= values[0] or np.mean(np.diff(values) < 0) > 0.01:
        return names[0]
    pace = (len(values) - 1) / (values[-1] - values[0])
    in_seconds = pace >= SLOWEST_BARE_RATE and not _NOT_SECONDS.match(first.heading)
    if (in_seconds and first.unit in (None, "s")) or _in_milliseconds(rows, 0):
        return "time"
    if stated is None and np.std(np.diff(values)) * pace > 0.3:
        raise InputError("is not a seismic record: its first column rises unevenly, as a curve's")
    if stated is None:
        raise InputError(
            f"is not a seismic record, or its first column, which rises from {values[0]:g} to "
            f"{values[-1]:g} in {len(values)} rows, is not plainly in seconds: if it is the time, "
            "head it 'time (s)' or 'time (ms)'; if it numbers the samples, give --rate"
        )
    return "-"


def _in_milliseconds(rows: Rows, index: int) -> bool:
    in_row = any(re.fullmatch(r"\W?ms(ec)?\W?", unit.lower()) for unit in rows.units)
    return in_row or rows.table.columns[index].unit == "ms"


def _timing(
    rows: Rows, names: list[str], stated: float | None
) -> tuple[Timing, np.ndarray | slice]:
    """The timing, and the rows that it is for. A row without a time becomes a gap."""
    if "time" not in names:
        if stated is None:
            raise InputError(_NO_RATE)
        return Timing(stated, [(0.0, slice(None))]), slice(None)
    index = names.index("time")
    column = rows.table.columns[index]
    time = clock_times(column.cells) if rows.values is None else None
    if time is None:
        time = rows.numbers(index)
        if rows.table.unit(column, "time") == "ms" or _in_milliseconds(rows, index):
            time = time / 1000
    timed = slice(None) if np.isfinite(time).all() else np.isfinite(time)
    return timing_of(time[timed], stated), timed


def _stated_rate(table: Table) -> float | None:
    for key, value in table.metadata.items():
        if _RATE.fullmatch(key):
            if (rate := parse_number(value)) is None:
                raise InputError(f"its comment gives the sampling rate as {value[:20]!r}")
            return rate
    return None


def _rate_in_title(table: Table) -> float | None:
    found = filter(None, (_RATE_IN_TITLE.match(title) for title in table.titles))
    return next((parse_number(line[1]) for line in found), None)
