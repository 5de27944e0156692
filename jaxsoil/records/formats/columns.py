"""Waveforms as plain columns of text."""

import itertools
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.tables.reading import read_table, table_from_text
from jaxsoil.io.tables.table import Column, Table
from jaxsoil.io.text import detect_encoding, read_text, source_name
from jaxsoil.records.channel import Channel, Piece, component_of, join_pieces

# Longer files go from disk straight into numbers; the table reader sees only their head.
FAST_PATH_BYTES = 200_000
FEWEST_SAMPLES = 64
_HEAD_BYTES = 32_000
_TIME = re.compile(r"t|time(stamp)?|date_?time|utc|sec(ond)?s?|zeit|temps|時間|時刻")
_RATE = re.compile(r"(sampl(e|ing)_)?rate(_hz)?|samp(ling)?_freq(uency)?(_hz)?|fs|sps")


def read_columns(path: Path, rate: float | None, order: list[str] | None) -> list[Channel]:
    """Columns of samples, timed by a time column, a `# rate = 100` comment or `rate`."""
    table, values = _read_fast(path) or (_read_whole(path), None)
    columns = table.columns
    names = [_name_of(column) for column in columns]
    if order is not None and not any(component_of(name) for name in names if not name.isdigit()):
        if len(order) != len(columns):
            raise InputError(f"has {len(columns)} columns, but components names {len(order)}")
        names = ["time" if letter == "T" else letter for letter in order]
    elif {"1", "2", "3"} <= {*names}:
        names = [f"column {name}" if name.isdigit() else name for name in names]

    table.decimal = {"point": ".", "comma": ","}.get(table.metadata.get("decimal", ""))
    timed: np.ndarray | slice = slice(None)

    def numbers(index: int) -> np.ndarray:
        if values is not None:
            return values[timed, index]
        try:
            return table.numbers(columns[index])[timed]
        except InputError as error:
            hint = "add a first line '# decimal = point' or '# decimal = comma'"
            raise InputError(re.sub("set the `decimal` option.*", hint, str(error))) from None

    stated = _stated_rate(table) or rate
    if len(table) < FEWEST_SAMPLES:
        raise InputError("is not a seismic record: it has too few rows")
    if stated is not None and not 0 < stated < np.inf:
        raise InputError(f"the sampling rate must be positive, not {stated:g}")
    if "time" in names:
        index = names.index("time")
        time = _clock_times(columns[index]) if values is None else None
        if time is None:
            time = numbers(index)
            if table.unit(columns[index], "time") == "ms":
                time = time / 1000
        if not np.isfinite(time).all():  # a row without a time becomes a gap
            timed = np.isfinite(time)
        rate, runs = _timing(time[timed], stated)
    elif stated is None:
        raise InputError(
            "is not a seismic record, or is text columns without a sampling rate: these need a "
            "column headed time, a line '# rate = 100', or --rate"
        )
    else:
        rate, runs = stated, [(0.0, 0, None)]

    wanted = [index for index, name in enumerate(names) if component_of(name)]
    wanted = wanted or [index for index, name in enumerate(names) if name not in ("time", "-")]
    damage = None if _ends_whole(path, table) else "is truncated"
    channels = []
    for index in wanted:
        samples = numbers(index)
        pieces = join_pieces((Piece(start, samples[a:b]) for start, a, b in runs), rate)
        channels.append(Channel(path, str(path), names[index], rate, pieces, damage=damage))
    return channels


def open_text(path: Path) -> TextIO:
    """Opens a record that may be too long to hold as text, in the encoding of its head.

    Further down, another encoding can only spoil a comment, or a row that is then no number.
    """
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(_HEAD_BYTES))
    return path.open(encoding=encoding, errors="replace")


def _recognise(key: str) -> str | None:
    if _TIME.fullmatch(key):
        return "time"
    return key if component_of(key) and not key.isdigit() else None


def _name_of(column: Column) -> str:
    return "time" if column.name == "time" else column.heading


def parse_number(text: str) -> float | None:
    found = re.fullmatch(r"(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)\s*(hz|sps)?", text.strip(" ,;").lower())
    return float(found[1].replace(",", ".")) if found else None


def _stated_rate(table: Table) -> float | None:
    for key, value in table.metadata.items():
        if _RATE.fullmatch(key):
            if (rate := parse_number(value)) is None:
                raise InputError(f"its comment gives the sampling rate as {value[:20]!r}")
            return rate
    return None


def _read_whole(path: Path) -> Table:
    if path.suffix.lower() == ".xlsx":
        return read_table(path, _recognise)
    text = read_text(path)
    if _is_cut(text):
        text = text[: text.rindex("\n")]
    return table_from_text(text, source_name(path), _recognise)


def _is_cut(text: str) -> bool:
    """Whether the last line lacks both its end and some of its cells."""
    *_, before, last = ["", *text[-2000:].split("\n")]
    cells = [len(re.findall(r"[^\s,;]+", line)) for line in (before, last)]
    return re.match(r"\s*[\d+.-]", last) is not None and cells[1] < cells[0]


def _ends_whole(path: Path, table: Table) -> bool:
    if table.delimiter is None:
        return True
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2000))
        return not _is_cut(
            file.read()
            .replace(b"\0", b"")
            .decode("latin-1")
            .replace("\r", "\n")
            .replace("\n\n", "\n")
        )


def _read_fast(path: Path) -> tuple[Table, np.ndarray] | None:
    """The head as a table and all rows as numbers; None unless the two readings agree."""
    if path.stat().st_size < FAST_PATH_BYTES or path.suffix.lower() == ".xlsx":
        return None
    try:
        with open_text(path) as file:
            lines = file.readlines(_HEAD_BYTES)
            head = "".join(lines)
            table = table_from_text(head, source_name(path), _recognise)
            expected = np.column_stack([table.numbers(column) for column in table.columns])
            rows = itertools.chain(head.split("\n")[table.lines[0] - 1 :], file)
            if not _ends_whole(path, table):
                rows = (row for row, _ in itertools.pairwise(rows))
            if table.delimiter != "," and "," in lines[-1]:
                rows = (row.replace(",", ".") for row in rows)
            values = parse_rows(rows, None if table.delimiter in (" ", "\n") else table.delimiter)
    except ValueError:
        return None
    if values is None or not np.array_equal(values[: len(expected)], expected, equal_nan=True):
        return None
    return table, values


def parse_rows(lines: Iterator[str], delimiter: str | None) -> np.ndarray | None:
    try:
        return np.loadtxt(lines, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None


def _clock_times(column: Column) -> np.ndarray | None:
    """Seconds since 1970 for ISO dates and times; None if the column holds no such thing."""
    if not re.match(r"\d{4}-\d\d-\d\d[T ]\d", column.cells[0]):
        return None
    try:
        stamps = [datetime.fromisoformat(cell) for cell in column.cells]
    except ValueError as error:
        raise InputError(f"its time column cannot be read: {error}") from None
    return np.array([stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() for stamp in stamps])


def _timing(
    time: np.ndarray, stated: float | None
) -> tuple[float, list[tuple[float, int, int | None]]]:
    """The sampling rate, and the start time and rows of each stretch without a gap."""
    steps = np.diff(time)
    if not (len(steps) and np.all(steps > 0)):
        # Times printed with too few digits repeat, but still span what the rate says.
        if stated and np.all(steps >= 0) and abs(steps.sum() * stated - len(steps)) <= stated:
            return stated, [(float(time[0]), 0, None)]
        where = f" at sample {int(np.argmin(steps > 0)) + 2}" if len(steps) else ""
        raise InputError(f"its times do not rise{where}; if they are only rounded, give --rate")
    regular = steps < 1.75 * np.median(steps)
    rate = float(regular.sum() / steps[regular].sum())
    if np.mean(np.abs(steps * rate - 1) > 0.3) > 0.05:
        raise InputError("its samples are not evenly spaced in time")
    if stated is not None and abs(rate / stated - 1) > 0.01:
        raise InputError(f"its times give {rate:.6g} samples a second, not the stated {stated:g}")
    if abs(rate - round(rate)) < 1e-4 * rate:
        rate = float(round(rate))
    firsts = [0, *(np.flatnonzero(~regular) + 1).tolist()]
    return rate, [(float(time[a]), a, b) for a, b in zip(firsts, [*firsts[1:], None], strict=True)]
