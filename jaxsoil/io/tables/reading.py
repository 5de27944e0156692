"""The one reader of tables, as text or .xlsx. The caller says which columns it expects."""

import itertools
import re
from collections.abc import Sequence
from typing import TypedDict, Unpack

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.cells import (
    HEAD_ROWS,
    Grid,
    Header,
    Row,
    cut_into_cells,
    find_header,
    is_numeric,
    with_units,
)
from jaxsoil.io.tables.extras import Expected, Parts, set_apart
from jaxsoil.io.tables.headings import (
    Heading,
    Names,
    Recognise,
    as_key,
    find_unit,
    listed,
    parse_heading,
    parse_units,
    recogniser,
)
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.io.tables.statements import is_only_units
from jaxsoil.io.tables.table import Column, Table, name_lines
from jaxsoil.io.tables.workbook import is_workbook, read_sheets
from jaxsoil.io.text import PathLike, decode, read_bytes, source_name, split_lines

Cells = list[tuple[str, ...]]

_DECIMALS = {None: None, ".": ".", ",": ",", "point": ".", "comma": ","}


class TableOptions(TypedDict, total=False):
    """What settles a table that is ambiguous. None leaves the choice to the file."""

    columns: str | Sequence[str] | None
    units: str | Sequence[str] | None
    decimal: str | None
    delimiter: str | None
    sheet: str | int | None
    encoding: str | None


def read_table(
    path: PathLike, names: Names | None = None, **options: Unpack[TableOptions]
) -> Table:
    """Reads a table. `names` maps each expected column to patterns for its other spellings."""
    return parse_table(read_bytes(path), source_name(path), names, **options)


def parse_table(
    content: bytes,
    source: str,
    names: Names | Expected | None = None,
    **options: Unpack[TableOptions],
) -> Table:
    """As `read_table`, from the bytes of the file that messages call `source`."""
    check_options(options)
    if not is_workbook(content):
        notices: list[Notice] = []
        text = decode(content, source, options.get("encoding"), notices)
        table = table_from_text(text, source, names, **options)
        table.notices[:0] = notices
        return table
    expected = names if isinstance(names, Expected) else Expected(recogniser(names))
    sheets = read_sheets(content, source, options.get("sheet"))
    tables = {name: grid for name, grid in sheets.items() if _holds_table(grid, expected.recognise)}
    tables = tables or sheets
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on the sheets {', '.join(map(quoted, list(tables)[:20]))}; "
            + advice("sheet", "choose one with the `sheet` option", "save one as a file of its own")
        )
    name, grid = next(iter(tables.items()), ("", Grid([], {}, None)))
    table = _build_table(grid, source, expected, options)
    table.sheet = name
    for other in (sheets[other] for other in sheets.keys() - {name}):
        table.asides += [*other.comments.values(), *(" ".join(row.cells) for row in other.rows)]
    if len(sheets) > 1:
        table.note("sheet-chosen", f"only the sheet {quoted(name)} holds a table, and was read")
    return table


def table_from_text(
    text: str, source: str, names: Names | Expected | None = None, **options: Unpack[TableOptions]
) -> Table:
    """As `read_table`, from text that is already decoded."""
    expected = names if isinstance(names, Expected) else Expected(recogniser(names))
    lines = split_lines(text, source)
    grid = cut_into_cells(lines, source, expected.recognise, options.get("delimiter"))
    return _build_table(grid, source, expected, options)


def bare_table(
    lines: list[str],
    start: int,
    source: str,
    expected: Expected,
    names: list[str],
    options: TableOptions,
) -> Table:
    """Rows that follow line `start` of a file whose format gives their first columns `names`."""
    table = table_from_text("\n" * start + "\n".join(lines), source, expected, **options)
    # A program groups no thousands, so any comma in a cell is a decimal mark.
    has_commas = any("," in cell for column in table.columns[:3] for cell in column.cells)
    table.decimal = table.decimal or ("," if has_commas else ".")
    if options.get("columns"):
        return table
    if table.has_header or len(table.columns) < len(names):
        raise InputError(f"{table.where(0)} should hold numbers for {', '.join(names)}")
    headings = (parse_heading(name, expected.recognise) for name in names)
    table.columns = [Column.of(h, c.cells) for h, c in zip(headings, table.columns, strict=False)]
    table.has_header = True
    return table


def check_options(options: TableOptions) -> None:
    for name in options.keys() - TableOptions.__annotations__.keys():
        raise InputError(f"there is no option {quoted(name)} for reading this file")
    if options.get("decimal") not in _DECIMALS:
        raise InputError(f"`decimal` must be '.' or ',', not {quoted(options.get('decimal'))}")


def _build_table(grid: Grid, source: str, expected: Expected, options: TableOptions) -> Table:
    if not grid.rows:
        raise InputError(f"{source} is empty: it holds no rows")
    widest = max(len(row.cells) for row in grid.rows)
    limits.require_at_most(source, widest, limits.MAX_COLUMNS, "columns")
    header = find_header(grid, expected.recognise, expected.is_title)
    named = options.get("columns")
    below = [cell for row in grid.rows[header.start :][:2] for cell in row.cells]
    if named and not header.known and not any(map(is_number, below)):
        header = Header([], 0, 0)
    if expected.of_numbers and header.known < 2:
        _require_numbers(grid, source)
    headings, rows, unit_rows = _with_unit_row(header.headings, grid.rows[header.start :])
    parts = set_apart(rows, grid, header, expected)
    if not (rows := parts.rows):
        raise InputError(f"{source} has a header but no rows")
    size = len(rows) * max(len(row.cells) for row in rows)
    limits.require_at_most(source, size, limits.MAX_CELLS, "cells")
    cells = list(itertools.zip_longest(*(row.cells for row in rows), fillvalue=""))
    if named:
        headings, cells = _name_by_option(
            listed(named), headings, cells, expected.recognise, source
        )
    elif headings:
        headings, cells = _line_up(headings, cells, rows, grid.delimiter, expected, source)
    else:
        cells = [column for column in cells if any(column)]
        headings = [_unnamed(number) for number in range(1, len(cells) + 1)]
    if grid.delimiter == " ":
        _require_full_rows(rows, headings, source)
    table = Table(
        source,
        [
            Column.of(*pair)
            for pair in zip(headings, cells, strict=True)
            if pair[0].text or any(pair[1])
        ],
        [row.line for row in rows],
        has_header=bool(header.headings or named),
        metadata=_metadata(grid.comments),
        asides=[*grid.asides, *(" ".join(row.cells) for row in unit_rows)],
        units=parse_units(options.get("units")),
        decimal=_DECIMALS[options.get("decimal")],
        delimiter=grid.delimiter,
    )
    _add_words(table, grid, header, parts)
    return table


def _require_numbers(grid: Grid, source: str) -> None:
    if not any(re.match(r"[+-]?\.?\d", cell) for row in grid.rows for cell in row.cells[:10]):
        begins = quoted((grid.delimiter or " ").join(grid.rows[0].cells))
        raise InputError(
            f"{source} is neither a table of numbers nor in a format that jaxsoil knows: "
            f"it begins {begins}"
        )


def _with_unit_row(
    headings: list[Heading], rows: list[Row]
) -> tuple[list[Heading], list[Row], list[Row]]:
    """The headings with any units under them, the other rows, and units that are not lined up."""
    if not (headings and rows):
        return headings, rows, []
    cells = rows[0].cells
    completed = with_units(headings, cells)
    # Spaces do not show which heading has no unit, so each unit goes by its dimension.
    is_loose = len(cells) < len(headings) and all(cells) and not (completed and headings[0].known)
    if is_loose and not any(map(is_number, cells)) and is_only_units(" ".join(cells)):
        return headings, rows[1:], rows[:1]
    return (completed, rows[1:], []) if completed else (headings, rows, [])


def _add_words(table: Table, grid: Grid, header: Header, parts: Parts) -> None:
    """Gives the table all that stands around its rows and between them."""
    skipped = set(parts.skipped)
    texts = {row.line: " ".join(row.cells) for row in grid.rows if row.line in skipped}
    first, last = table.lines[0], table.lines[-1]
    for line, text in sorted((texts | grid.comments | parts.headlines).items()):
        if line > last:
            table.footers.append(text)
        elif line > first:
            table.remarks[line] = text
        elif line != header.line:
            table.titles.append(text)
    table.headlines, table.repeats = parts.headlines, parts.repeats
    if skipped:
        lines = name_lines(sorted(skipped))
        table.note("lines-skipped", f"passed over as a title, total, remark or comment: {lines}")


def _holds_table(grid: Grid, recognise: Recognise) -> bool:
    numeric = (row for row in grid.rows[:HEAD_ROWS] if len(row.cells) > 1 and is_numeric(row.cells))
    return find_header(grid, recognise).known > 1 or len(list(numeric)) > 1


def _unnamed(number: int) -> Heading:
    return Heading(f"column {number}", f"column_{number}", None, False)


def _line_up(
    headings: list[Heading],
    cells: Cells,
    rows: list[Row],
    delimiter: str | None,
    expected: Expected,
    source: str,
) -> tuple[list[Heading], Cells]:
    """Pairs headings with columns, where there are not as many of the one as of the other."""
    filled = [column for column in cells if any(column)]
    named = [heading for heading in headings if heading.text]
    if len(filled) == len(named) and len(cells) != len(headings):
        indented = not any(map(any, cells[: len(cells) - len(filled)])) and named == headings
        if indented or (delimiter == "\t" and is_numeric(rows[0].cells)):
            return named, filled
    extra = cells[len(headings) :]
    before, name = expected.unheaded or (None, "")
    if len(extra) == 1 and headings[-1].name == before and set(extra[0]) <= {"0", "1"}:
        return [*headings, Heading(name, name, None, True)], cells
    for row in rows if extra else ():
        if any(map(is_number, row.cells[len(headings) :])):
            raise InputError(
                f"{source}, line {row.line} has {len(row.cells)} cells under {len(headings)} "
                "headings; a comma inside a number needs quotes or another delimiter"
                + advice("columns", ", and the `columns` option can name every column")
            )
    if extra and delimiter == " " and not is_number(cells[len(headings) - 1][0]):
        words = zip(*cells[len(headings) - 1 :], strict=True)
        return headings, [*cells[: len(headings) - 1], tuple(" ".join(w).strip() for w in words)]
    headings = headings + [_unnamed(n) for n in range(len(headings) + 1, len(cells) + 1)]
    return headings, cells + [("",) * len(rows)] * (len(headings) - len(cells))


def _name_by_option(
    names: list[str], headings: list[Heading], cells: Cells, recognise: Recognise, source: str
) -> tuple[list[Heading], Cells]:
    if len(names) == len(headings) > len(cells):
        cells = cells + [("",) * len(cells[0])] * (len(names) - len(cells))
    if len(names) != len(cells):
        cells = [column for column in cells if any(column)]
    if len(names) != len(cells):
        raise InputError(
            f"{source} has {len(cells)} columns but the `columns` option names {len(names)}; "
            "write 'skip' for one to leave out"
        )
    chosen = []
    for index, name in enumerate(names):
        heading = parse_heading(name, recognise)
        if name.lower() in ("skip", "-", ""):
            heading = Heading("skip", "skip", None, False)
        elif not heading.known and any(parse_heading(one, recognise).known for one in names):
            raise InputError(f"{source}: `columns` has {quoted(name)}, which is not a known name")
        elif heading.unit is None and len(headings) == len(names):
            unit = headings[index].unit
            heading = heading._replace(unit=unit and find_unit(unit))
        chosen.append(heading)
    return chosen, cells


def _require_full_rows(rows: list[Row], headings: list[Heading], source: str) -> None:
    """Between spaces a missing cell leaves no gap, and would shift its neighbours."""
    width = max((n for n, one in enumerate(headings, 1) if one.known), default=len(headings))
    for row in rows:
        if len(row.cells) < width:
            raise InputError(
                f"{source}, line {row.line} has {len(row.cells)} cells where {width} are needed, "
                "and spaces do not show which is missing; write nan in its place"
            )


def _metadata(comments: dict[int, str]) -> dict[str, str]:
    pairs = (comment.partition("=") for comment in comments.values())
    return {as_key(key): value.strip() for key, equals, value in pairs if equals and as_key(key)}
