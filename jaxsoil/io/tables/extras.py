"""The rows under a header that are no data: remarks, totals, and the titles of later blocks."""

import bisect
import dataclasses
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from jaxsoil.io.tables.cells import Grid, Header, Row, is_numeric, split
from jaxsoil.io.tables.headings import Heading, Recognise, as_key
from jaxsoil.io.tables.numerals import is_blank, is_number

_TOTALS = ("total", "totals", "sum", "summe", "average", "mean", "合計", "平均")
_SUMMARY = re.compile(
    r"(sub)?totals?|sum(mary|me)?|averaged?|averages|avg|ave|mean|median|overall|harmonic|weighted"
    r"|min(imum)?|max(imum)?|std?(ev|dev)?|vs?\d{2,3}|avs\d*|\d0vs|mittel(wert)?|durchschnitt"
    r"|gesamt|moyenne|promedio|media|totale|合計|.*平均.*"
)
_BESIDE_SUMMARY = re.compile(
    r"time|travel|depth|thickness|velocity|values?|shear|wave|top|upper|over|the|all|and|for|layers"
    r"|arithmetic|geometric|slowness|site|profile|dev|deviation|equivalent|ponderada?|.{1,2}|.*\d.*"
)


@dataclasses.dataclass(frozen=True)
class Expected:
    """What one kind of table holds, where its columns' names do not say enough.

    A table `of_numbers`, such as a curve or a log, has no row of words alone, and none that is
    named like a total at either end, or anywhere if it `has_subtotals`. A last row is kept as data
    if its label begins with one of `row_labels`. `is_title` tells a title from a header of known
    words. `unheaded` is a pair of names: a last column of 0 and 1 without a heading takes the
    second, if the column before it has the first.
    """

    recognise: Recognise
    of_numbers: bool = False
    has_subtotals: bool = False
    is_title: Callable[[list[Heading]], bool] | None = None
    row_labels: tuple[str, ...] = ()
    unheaded: tuple[str, str] | None = None


class Parts(NamedTuple):
    """The rows of data, and by line the header's repeats, the other rows of words, and the rest."""

    rows: list[Row]
    repeats: list[int]
    headlines: dict[int, str]
    skipped: list[int]


def is_summary(label: str) -> bool:
    """Such as "Weighted average" or "Vs,30 (m/s)", but not "Rock of average strength"."""
    words = re.sub(r"v_?s_(?=\d)", "vs", as_key(label[:100])).split("_")
    named = [bool(_SUMMARY.fullmatch(word)) for word in words]
    others = (word for word, is_named in zip(words, named, strict=True) if not is_named)
    # "Mean of 3" tells how a row was measured.
    is_note = any(a == "of" and b.isdigit() for a, b in itertools.pairwise(words))
    return any(named) and not is_note and all(map(_BESIDE_SUMMARY.fullmatch, others))


def set_apart(rows: list[Row], grid: Grid, header: Header, expected: Expected) -> Parts:
    above = grid.rows[: header.start]
    # The header again, with any row of units that stood under it.
    heads = [
        row.cells for row in grid.rows[: len(grid.rows) - len(rows)] if row.line >= header.line
    ]
    heads = heads if header.line else []
    repeats = [row.line for row in rows if row.cells in heads]
    rows = [row for row in rows if row.cells not in heads]
    skipped = [row.line for row in above if row.line != header.line]
    first = max((row.cells for row in rows[:3]), key=is_numeric, default=[])
    while len(rows) > 1 and _is_remark(rows, first, grid.delimiter, expected):
        skipped.append(rows.pop().line)
    headlines = {}
    if expected.of_numbers:
        rows, headlines, extra = _without_words(rows, grid.delimiter, expected)
        skipped += extra
    return Parts(rows, repeats, headlines, skipped + _commented_rows(rows, grid, header))


def _without_words(
    rows: list[Row], delimiter: str | None, expected: Expected
) -> tuple[list[Row], dict[int, str], list[int]]:
    """The rows of numbers, the headlines above any of them, and the lines of the rest."""
    worded = _rows_in_words(rows)
    titles = {row.line: row for row in worded if _is_headline(row.cells, delimiter, expected)}
    extra = titles.keys() | {row.line for row in worded if _sums_up(row, worded)}
    # A label may also follow its numbers, in a column that otherwise numbers the rows.
    ends = zip(rows[0].cells, rows[-1].cells, strict=False) if rows else ()
    if any(first.isdigit() and is_summary(last) for first, last in ends):
        extra.add(rows[-1].line)
    data = [row.line for row in rows if row.line not in extra]
    if not data:
        return rows, {}, []
    if not expected.has_subtotals:
        extra = {line for line in extra if line in titles or not data[0] < line < data[-1]}
    headlines = {
        line: " ".join(filter(None, row.cells)) for line, row in titles.items() if line < data[-1]
    }
    return [row for row in rows if row.line not in extra], headlines, [*extra - headlines.keys()]


def _commented_rows(rows: list[Row], grid: Grid, header: Header) -> list[int]:
    lines = []
    for line, comment in grid.comments.items() if rows else ():
        if line > (header.line or rows[0].line) and "=" not in comment:
            cells = split(comment, grid.delimiter or ",")
            if len(cells) == len(rows[0].cells) and (grid.delimiter != " " or is_numeric(cells)):
                lines.append(line)
    return lines


def _is_remark(
    rows: list[Row], first_row: list[str], delimiter: str | None, expected: Expected
) -> bool:
    """Whether the last row is one."""
    filled = [cell for cell in rows[-1].cells if not is_blank(cell)]
    if not filled or not filled[0][0].isalpha() or is_number(filled[0]):
        return False
    if as_key(filled[0]) in _TOTALS and is_numeric(filled[1:]):
        return filled[0] not in rows[-2].cells
    if filled[0].lower().startswith(expected.row_labels):
        return False
    numbers = sum(map(is_number, filled))
    in_words = not numbers or (delimiter == " " and len(filled) > 2 * numbers + 1)
    return (len(filled) == 1 and is_number(first_row[0])) or (in_words and is_numeric(first_row))


def _rows_in_words(rows: list[Row]) -> list[Row]:
    """Those that begin with a word, or with a number such as "1st"."""
    firsts = (next(filter(None, row.cells), "") for row in rows)
    return [
        row
        for row, first in zip(rows, firsts, strict=True)
        if not first.replace(".", "").isdigit() and not is_number(first) and not is_blank(first)
    ]


def _sums_up(row: Row, worded: list[Row]) -> bool:
    """Whether a summary's label leads the row. A curve may be labelled "mean" in every row."""
    end = next((at for at, cell in enumerate(row.cells) if is_number(cell)), len(row.cells))
    labels = [
        cell for cell in row.cells[:end] if _SUMMARY.search(cell[:100].lower()) or "30" in cell
    ]
    if not any(map(is_summary, [*labels, " ".join(row.cells[:end])] if labels else [])):
        return False
    at = bisect.bisect_left(worded, row.line, key=lambda other: other.line)
    beside = (other for other in worded[max(at - 1, 0) : at + 2] if abs(other.line - row.line) == 1)
    return all(other.cells[:end] != row.cells[:end] for other in beside)


def _ends_in_count(cells: list[str]) -> bool:
    """Such as "Mode 1", but not "Limestone 800", which is a row that lacks a cell."""
    return cells[-1].isdigit() and len(cells[-1]) < 3


def _is_headline(cells: list[str], delimiter: str | None, expected: Expected) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    if not filled or filled[0].lower().startswith(expected.row_labels):
        return False
    # Between spaces "Mode 1" is two cells. A cell such as "200 m/s" is a number with its unit.
    numbers = [cell for cell in filled if re.match(r"[+-]?\.?\d(?!\d?(st|nd|rd|th)\b)", cell)]
    return not numbers or (delimiter == " " and len(numbers) == 1 and _ends_in_count(filled))
