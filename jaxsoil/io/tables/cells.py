"""The layout of a table: its comments, the mark between its cells, and the line of its header."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import Heading, Recognise, find_unit, parse_heading, split_at_spaces
from jaxsoil.io.tables.numerals import is_blank, is_number, split_row

DELIMITERS = ("\t", ";", ",", "|", " ")
HEAD_ROWS = 200
NO_DELIMITER = "\n"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "semicolon": ";", "comma": ",", "space": " "}
_COMMENT = re.compile(r'\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//\s|```)|"#[^"]*"[\s,;]*$')
_HASH_NAME = re.compile(r"#\d[\w -]{0,50}[\t;,|]")
# "Velocity vs frequency" is a title, and says nothing of the columns' order.
_TITLE_WORDS = frozenset(["vs", "versus", "against", "and", "by", "with", "for", "the", "of"])


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The rows that hold anything, the comments by their line numbers, and those that end a row."""

    rows: list[Row]
    comments: dict[int, str]
    delimiter: str | None
    asides: Sequence[str] = ()


def comment_text(line: str) -> str | None:
    """What a comment line says, without the padding that a spreadsheet adds. None if it is data."""
    if not _COMMENT.match(line):
        return None
    text = line.strip().rstrip(",;\t ").strip('"')
    # A header may well call its column of row numbers "#".
    return f"number{text[1:]}" if text.startswith(("#,", "#;")) else text.lstrip("#%!/").strip()


def hash_names(lines: list[str]) -> set[int]:
    """The indices of the lines that begin with a name such as #1, and so are no comments.

    Where other rows begin with a bare number, such a line is a row that was commented out.
    """
    named = {index for index, line in enumerate(lines) if _HASH_NAME.match(line)}
    if not named:
        return named
    plain = [index for index, line in enumerate(lines) if line and not _COMMENT.match(line)]
    if any(re.match(r"\s*[\d.]+\w*\s*[\t;,|]", lines[index]) for index in plain):
        return set()
    return {index for index in named if plain and index > plain[0]}


def numbered_rows(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The words of each line that is no comment, for the formats that other programs fix."""
    for number, line in enumerate(lines, 1):
        if comment_text(line) is None and (words := split_row(line)):
            yield number, words


def cut_into_cells(
    lines: list[str], source: str, recognise: Recognise, delimiter: str | None = None
) -> Grid:
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if delimiter not in DELIMITERS:
            choices = "comma, semicolon, tab, space or |"
            raise InputError(f"`delimiter` must be {choices}, not {quoted(delimiter)}")
    comments: dict[int, str] = {}
    body: list[tuple[int, str]] = []
    named = hash_names(lines)
    for number, line in _records(lines):
        if number - 1 not in named and (comment := comment_text(line)) is not None:
            comments[number] = comment
        elif not body and re.fullmatch(r'"?sep=[\t;,|]"?\s*', line, re.IGNORECASE):
            delimiter = delimiter or line.lstrip('"')[4]
        elif line.strip("\t ,;|\u00a0\u3000") and not re.fullmatch(
            r"[\s|+:]*[-=_]{3}[-=_\s|+:]*", line
        ):
            body.append((number, line))
    if delimiter is None:
        head = [line for _, line in body[:HEAD_ROWS]]
        delimiter = _find_delimiter(head, recognise)
        delimiter = _tabs_or_spaces(head) if delimiter == "\t" else delimiter
    rows, asides = [], []
    count = 0
    for number, line in body:
        cells = split(line, delimiter)
        count += len(cells)
        limits.require_at_most(source, count, limits.MAX_CELLS, "cells")
        if cells:
            rows.append(Row(number, cells))
        if "#" in line and not any("#" in cell for cell in cells):
            asides.append(line.partition("#")[2].strip())
    return Grid(rows, comments, delimiter, asides)


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes, padding or blank cells at the end."""
    if "#" in line and '"' not in line:
        data, _, remark = line.partition("#")
        ends_in_number = data[-1:].isspace() and is_numeric(split(data, delimiter)[-1:])
        if ends_in_number and remark[:1] == " " and (delimiter == " " or delimiter not in remark):
            line = data
    if '"' in line:
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        separator = "\0" if delimiter == NO_DELIMITER else delimiter
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_numeric(cells: list[str]) -> bool:
    """Whether a row holds numbers and nothing but blanks besides."""
    filled = (cell for cell in cells if not is_blank(cell))
    return is_number(next(filled, "")) and all(map(is_number, filled))


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, with those joined that a line break inside a quoted cell had split."""
    skip_to = 0
    for index, line in enumerate(lines):
        if index < skip_to:
            continue
        if line.count('"') % 2 and re.search(r'(^|[\t;,])"[^"]*$', line.replace('""', "")):
            for end in range(index + 1, min(index + 10, len(lines))):
                if lines[end].count('"') % 2:
                    joined = " ".join(lines[index : end + 1])
                    closes = re.match(r'[^"]*"($|[\t;,])', lines[end].replace('""', ""))
                    if closes and not _COMMENT.match(line) and len(joined) < limits.MAX_LINE_LENGTH:
                        line, skip_to = joined, end + 1
                    break
        yield index + 1, line


def _find_delimiter(lines: list[str], recognise: Recognise) -> str:
    """The mark between headings that the reader knows, or else the one that clevercsv finds.

    clevercsv is shown only the rows, since it takes the words of a title for cells. It is not
    offered a comma that stands only inside numbers, as in "2,5 300,1", where it would cut.
    """
    lines = [re.sub(r"(?<=[,;])\t|(?<=\d)\s+# .*", " ", line[:2000]).strip(" ") for line in lines]
    words = [re.findall(r'[^\s,;|"]+', line) for line in lines]
    # Rows begin with two numbers, unless the table is one of words. A lone such line is a date.
    rows = [line for line in lines if re.match(r"\W*\d[\d.eE+-]{0,30}(\W+\d|\W*$)", line)]
    rows = rows if len(rows) > 1 else lines
    decimal = [_has_decimal_commas(row.split()) for row in rows if "," in row]
    marks = [mark for mark in DELIMITERS[:-1] if mark != "," or 2 * sum(decimal) <= len(decimal)]
    for line, following, own in zip(lines, lines[1:], words, strict=False):
        if is_numeric(own):
            break
        for mark in (mark for mark in marks if mark in line and mark in following):
            if sum(parse_heading(cell, recognise).known for cell in split(line, mark)) > 1:
                return mark
    one_word = words[:1] == [lines[:1]] and not any(is_numeric(own[1:]) for own in words)
    if one_word and parse_heading(lines[0], recognise).known:
        return NO_DELIMITER
    marks = [mark for mark in marks if 2 * sum(mark in row for row in rows) >= len(rows)]
    if not (marks and rows):
        return " "
    import clevercsv

    sample = re.sub(r" *([\t;,|]) *|( ) +", r"\1\2", "\n".join(rows[-30:]))
    # Among words a space proves nothing, and `_tabs_or_spaces` weighs it against a tab.
    spaces = [] if "\t" in marks or rows is lines else [" "]
    dialect = clevercsv.Sniffer().sniff(sample, marks + spaces)
    return (dialect and dialect.delimiter) or (spaces or marks)[0]


def _has_decimal_commas(words: list[str]) -> bool:
    return any(map(is_number, words[1:])) and all(is_number(word) for word in words if "," in word)


def _tabs_or_spaces(lines: list[str]) -> str:
    """Tabs that only line columns up come in varying numbers, and mark no blank cells."""
    rows = [line for line in lines if is_numeric(line.split())]
    if sum(is_numeric(split(line, "\t")) for line in lines) < len(rows):
        return " "
    even_by_tabs = len({len(split(line, "\t")) for line in rows}) == 1
    even_by_spaces = len({len(line.split()) for line in rows}) == 1
    padded = any("\t\t" in line.strip() or line.startswith("\t") for line in rows)
    same_tabs = len({line.count("\t") for line in rows}) == 1
    return " " if even_by_spaces and padded and not even_by_tabs and not same_tabs else "\t"


class Header(NamedTuple):
    """`start` indexes the first row below the header. With no header, `line` is 0."""

    headings: list[Heading]
    line: int
    start: int

    @property
    def known(self) -> int:
        return sum(heading.known for heading in self.headings)


def find_header(
    grid: Grid, recognise: Recognise, is_title: Callable[[list[Heading]], bool] | None = None
) -> Header:
    """The line that names most known columns, or else the words right above the numbers."""
    rows = grid.rows
    first = _first_numeric(rows)
    width = max(len(row.cells) for row in rows[first or 0 :][:HEAD_ROWS])
    best, best_score, fitting = None, (0, False, False, False, 0), []
    for header in _candidates(grid, first, recognise):
        if is_title and is_title(header.headings):
            continue
        size, in_comment = len(header.headings), header.line in grid.comments
        between = rows[header.start : first or 0]
        fits = size == width and all(len(row.cells) == width for row in between)
        if fits and not in_comment:
            fitting.append(header)
        # A title or a comment may well mention one column's name.
        if header.known < 2 and not fits and (in_comment or first is not None or size == 1):
            continue
        if in_comment and abs(size - width) > 1 and header.known < size:
            continue
        is_whole = not (in_comment or _may_be_title(grid, header))
        score = (min(header.known, 2), not in_comment, size == width, is_whole, header.known)
        if header.known and score > best_score:
            best, best_score = header, score
        if best_score[:4] == (2, True, True, True):
            break
    if best:
        return best
    for header in fitting if first is None else reversed(fitting):
        if header.start == 1 or not all(find_unit(heading.text) for heading in header.headings):
            return header
    # Rows with numbers in them are data, however damaged: the reader of a column will say so.
    start = first or 0
    while start and len(above := rows[start - 1].cells) == width and any(map(is_number, above)):
        start -= 1
    return Header([], 0, start)


def _may_be_title(grid: Grid, header: Header) -> bool:
    """Whether the headings come from cutting one cell at its spaces, as a title's would."""
    return len(grid.rows[header.start - 1].cells) == 1 < len(header.headings)


def with_units(headings: list[Heading], cells: list[str]) -> list[Heading] | None:
    """The headings with the units of the row below them, or None if that is no row of units."""
    units = [None if is_number(cell) else find_unit(cell) for cell in cells]
    rest = [cell for cell, unit in zip(cells, units, strict=True) if cell and not unit]
    if all(unit in (None, "-") for unit in units) or any(map(is_number, rest)):
        return None
    if len(rest) > len(cells) / 2 or len(cells) > len(headings):
        return None
    written = [unit or cell.strip("()[] ") for cell, unit in zip(cells, units, strict=True)]
    return [
        heading._replace(unit=heading.unit or unit or None)
        for heading, unit in itertools.zip_longest(headings, written)
    ]


def _first_numeric(rows: list[Row]) -> int | None:
    """The first row of numbers, passing over a count or a date that stands above the table."""
    numeric = [index for index, row in enumerate(rows[:HEAD_ROWS]) if is_numeric(row.cells)]
    wide = [index for index in numeric if len(rows[index].cells) > 1]
    numeric = wide if 2 * len(wide) >= len(numeric) else numeric
    if len(numeric) > 1:
        first, second = numeric[:2]
        if second > first + 1 and len(rows[first].cells) != len(rows[second].cells):
            return first if any(map(is_number, rows[second - 1].cells)) else second
    return next(iter(numeric), None)


def _candidates(grid: Grid, first: int | None, recognise: Recognise) -> Iterator[Header]:
    head = grid.rows[: HEAD_ROWS if first is None else first]
    lines = [(row.cells, grid.delimiter, row.line, index + 1) for index, row in enumerate(head)]
    for line in [line for line in grid.comments if line < grid.rows[first or 0].line][-10:]:
        if "=" not in (text := grid.comments[line]):
            text = re.sub(r"^(columns?|fields)\s*:", "", text, flags=re.IGNORECASE)
            lines.append(([text], None, line, sum(row.line < line for row in head)))
    for cells, delimiter, line, start in lines:
        for reading in _readings(cells, delimiter, recognise):
            if len(reading) <= limits.MAX_COLUMNS and not any(map(is_number, reading)):
                yield Header([parse_heading(cell, recognise) for cell in reading], line, start)


def _readings(cells: list[str], delimiter: str | None, recognise: Recognise) -> Iterator[list[str]]:
    """The ways to cut a header, which need not be separated as its rows are."""
    if delimiter == NO_DELIMITER or (delimiter != " " and len(cells) > 1):
        yield cells
        return
    line = " ".join(f'"{cell}"' if " " in cell and len(cells) > 1 else cell for cell in cells)
    yield from (split(line.strip("| "), mark) for mark in DELIMITERS[:-1] if mark in line)
    words = [word.lower() for word in line.split()[: limits.MAX_COLUMNS]]
    if not any(word in _TITLE_WORDS and not recognise(word) for word in words):
        yield split_at_spaces(line, recognise)
        yield split_at_spaces(line, lambda key: None)
    if len(cells) == 1:
        yield cells
