"""Rows of samples in text, which may be too many for the table reader."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.tables.headings import Recognise
from jaxsoil.io.tables.reading import read_table, table_from_text
from jaxsoil.io.tables.table import Table
from jaxsoil.io.text import detect_encoding, read_text, source_name

# Longer files go from disk straight into numbers; the table reader sees only their head.
FAST_PATH_BYTES = 200_000
HEAD_BYTES = 32_000
_MOTION_UNIT = re.compile(r"[nucm]?m(/s2?)?|(in|ft)/s2?|[um]?g|count|[um]?volt")
_SPELLINGS = {"gal": "cm/s2", "kine": "cm/s", "counts": "count", "volts": "volt", "mv": "mvolt"}
_WORD = re.compile(r'[^\s,;|"]+')
_NUMBER = re.compile(r"'?[+\u2212-]?\.?\d[\d.e+-]*|nan", re.IGNORECASE)


class Rows(NamedTuple):
    """`values` [row, column] holds a long file's numbers, of which `table` has only the first."""

    table: Table
    values: np.ndarray | None
    units: list[str]  # from a row of units below the headings
    is_cut: bool  # whether an unfinished last line was left out

    def numbers(self, index: int) -> np.ndarray:
        if self.values is not None:
            return self.values[:, index]
        try:
            return self.table.numbers(self.table.columns[index])
        except InputError as error:
            hint = "add a first line '# decimal = point' or '# decimal = comma'"
            raise InputError(re.sub(r"(may be \S+ or \S+; ).*", rf"\1{hint}", str(error))) from None

    def unit(self, index: int) -> str | None:
        """The unit of motion that the column's heading, or the row below it, gives."""
        if len(self.units) == len(self.table.columns):
            return motion_unit(self.units[index])
        found = re.search(r"[(\[](.*)[)\]]", self.table.columns[index].heading)
        return found and motion_unit(found[1])


def read_rows(path: Path, recognise: Recognise | None = None, skip: int = 0) -> Rows:
    """`skip` counts the lines of a header that the caller reads itself."""
    if path.suffix.lower() == ".xlsx":
        rows = Rows(read_table(path, recognise), None, [], False)
    else:
        rows = _read_fast(path, recognise, skip) or _read_whole(path, recognise, skip)
    rows.table.decimal = {"point": ".", "comma": ","}.get(rows.table.metadata.get("decimal", ""))
    return rows


def open_text(path: Path) -> TextIO:
    """Opens a record that may be too long to hold as text, in the encoding of its head.

    Further down, another encoding can only spoil a comment, or a row that is then no number.
    """
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(HEAD_BYTES))
    return path.open(encoding=encoding, errors="replace")


def header_lines(text: str) -> list[str]:
    """The lines above the first row of numbers."""
    lines = text[:HEAD_BYTES].replace("\ufeff", "").split("\n")
    return list(itertools.takewhile(_is_words, lines))


def _is_words(line: str) -> bool:
    numeric = [_NUMBER.fullmatch(word) is not None for word in words_of(line)]
    return not (numeric and numeric[0] and 2 * sum(numeric) > len(numeric))


def words_of(line: str) -> list[str]:
    return _WORD.findall(line)


def motion_unit(text: str) -> str | None:
    """One spelling for each unit of ground motion, such as cm/s2 for gal; None for other text."""
    plain = text.lower().strip(" ()[].").replace("sec", "s")
    plain = re.sub(r"/s/s|/s\^2|/s\*\*2|/s\u00b2", "/s2", re.sub("[\u00b5\u03bc]", "u", plain))
    plain = _SPELLINGS.get(plain, plain)
    return plain if _MOTION_UNIT.fullmatch(plain) else None


def parse_number(text: str) -> float | None:
    """A header's number that has no sign, and perhaps the unit of a sampling rate."""
    plain = text.strip(' \t,;|"').lower()
    found = re.fullmatch(r"((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)[\s,;]*(hz|sps)?", plain)
    return float(found[1].replace(",", ".")) if found else None


def parse_rows(lines: Iterator[str], delimiter: str | None) -> np.ndarray | None:
    try:
        return np.loadtxt(lines, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None


def _table(
    text: str, path: Path, recognise: Recognise | None, skip: int
) -> tuple[Table, list[str]]:
    """The table, and its row of units, which the table reader knows only for the ground's."""
    above = header_lines(text)
    kept, units = [""] * min(skip, len(above)) + above[skip:], []
    filled = [index for index, line in enumerate(kept) if words_of(line) and line[0] != "#"]
    if len(filled) > 1 and _are_units(words := words_of(kept[filled[-1]])):
        kept[filled[-1]], units = "", words
    text = "\n".join([*kept, *text.split("\n", len(kept))[len(kept) :]])
    return table_from_text(text, source_name(path), recognise), units


def _are_units(words: list[str]) -> bool:
    others = [word for word in words if not motion_unit(word)]
    known = all(re.fullmatch(r"[(\[].*[)\]]|-|m?s(ec)?", word.lower()) for word in others)
    return known and len(others) < len(words)


def _read_whole(path: Path, recognise: Recognise | None, skip: int) -> Rows:
    if path.stat().st_size > limits.MAX_FILE_BYTES:
        raise InputError(
            "holds blanks, dates or words among its samples, and the limit for such text is "
            f"{limits.MAX_FILE_BYTES // limits.MEGABYTE} MB"
        )
    text = read_text(path)
    if is_cut := _is_cut(text):
        text = text[: text.rindex("\n")]
    if len(text) > limits.MAX_CELLS:  # counted from the head, before they fill the memory
        head, _ = _table(text[: text.find("\n", HEAD_BYTES)], path, recognise, skip)
        rows = text.count("\n") - text.count("\n\n") - head.lines[0]
        cells = rows * len(head.columns)
        limits.require_at_most(source_name(path), cells, limits.MAX_CELLS, "cells")
    table, units = _table(text, path, recognise, skip)
    return Rows(table, None, units, is_cut)


def _is_cut(text: str) -> bool:
    """Whether the last line lacks both its end and some of its cells."""
    *_, before, last = ["", *text[-2000:].split("\n")]
    cells = [len(re.findall(r"[^\s,;]+", line)) for line in (before, last)]
    return re.match(r"\s*[\d+.-]", last) is not None and cells[1] < cells[0]


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2000))
        return re.sub(r"[\r\n]+", "\n", file.read().replace(b"\0", b"").decode("latin-1"))


def _read_fast(path: Path, recognise: Recognise | None, skip: int) -> Rows | None:
    """The head as a table and all rows as numbers; None unless the two readings agree."""
    if path.stat().st_size < FAST_PATH_BYTES:
        return None
    with open_text(path) as file:
        head = file.read(HEAD_BYTES) + (rest := file.readline(limits.MAX_LINE_LENGTH + 1))
        length = len(rest.rstrip("\n"))
        limits.require_at_most(
            source_name(path), length, limits.MAX_LINE_LENGTH, "characters in one line"
        )
        try:
            table, units = _table(head.lstrip("\ufeff"), path, recognise, skip)
            expected = np.column_stack([table.numbers(column) for column in table.columns])
        except InputError:
            return None
        lines = head.removesuffix("\n").split("\n")
        delimiter = None if table.delimiter in (" ", "\n") else table.delimiter
        rows = itertools.chain(lines[table.lines[0] - 1 :], file)
        if is_cut := _is_cut(_tail(path)):
            rows = (row for row, _ in itertools.pairwise(rows))
        if delimiter and lines[-1].rstrip(" ").endswith(delimiter):
            rows = (row.rstrip(" \n").removesuffix(delimiter) for row in rows)
        if delimiter != "," and "," in lines[-1]:
            rows = (row.replace(",", ".") for row in rows)
        values = parse_rows(rows, delimiter)
    if values is None or not np.array_equal(values[: len(expected)], expected, equal_nan=True):
        return None
    return Rows(table, values, units, is_cut)
