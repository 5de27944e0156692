"""What the text of Tromino and of the Sharks share: lines of `key: value` above the samples."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.records.channel import Channel, Piece, component_of, join_pieces, truncation
from jaxsoil.records.formats.rows import (
    HEAD_BYTES,
    header_lines,
    open_text,
    parse_number,
    read_rows,
    words_of,
)


def read_header(path: Path) -> list[str]:
    with open_text(path) as file:
        return header_lines(file.read(HEAD_BYTES))


def fields_of(header: Sequence[str]) -> dict[str, str]:
    """Each value by its key, which is in lower case and without its unit."""
    pairs = (line.partition(":") for line in header)
    return {
        " ".join(re.findall(r"[a-z]+", re.split(r"[(\[]", key.lower())[0])): value.strip(' \t,;|"')
        for key, colon, value in pairs
        if colon
    }


def positive(fields: dict[str, str], key: str) -> float:
    number = parse_number(fields.get(key, ""))
    if number is None or not 0 < number < np.inf:
        raise InputError(f"its header has no valid {key}")
    return number


def heading_line(header: Sequence[str]) -> int | None:
    """The last line whose words head a column for each of the three directions."""
    for index in reversed(range(len(header))):
        words = [word for word in words_of(header[index]) if not word.isdigit()]
        if ":" not in header[index] and len({*map(component_of, words)} - {None}) == 3:
            return index
    return None


def start_of(text: str) -> float:
    """Seconds since 1970 for a date, with its year first or last, and a time; else 0."""
    found = re.fullmatch(r"(\d+)\D(\d+)\D(\d+)\D+(\d+):(\d+):(\d+(?:\.\d*)?)", text.strip()[:40])
    if found is None:
        return 0.0
    day, month, year, hour, minute = map(int, found.groups()[:5])
    if len(found[1]) == 4:
        day, year = year, day
    try:
        start = datetime(year + 2000 * (year < 100), month, day, hour, minute, tzinfo=UTC)
        return (start + timedelta(seconds=float(found[6]))).timestamp()
    except (ValueError, OverflowError):
        return 0.0  # the columns share their clock, whatever it shows


def read_samples(
    path: Path, skip: int, rate: float, start: float, expected: float
) -> list[Channel]:
    """A numbered channel for each column below `skip` lines, which should have `expected` rows."""
    rows = read_rows(path, skip=skip)
    columns = [rows.numbers(index) for index in range(len(rows.table.columns))]
    count = len(columns[0])
    damage = "is truncated" if rows.is_cut else None
    if count < expected:
        count -= not rows.is_cut  # the cut may have fallen inside its last number
        damage = truncation(count, expected)
    pieces = [join_pieces([Piece(start, samples[:count])], rate) for samples in columns]
    return [
        Channel(path, str(path), f"column {number}", rate, own, damage=damage)
        for number, own in enumerate(pieces, 1)
    ]
