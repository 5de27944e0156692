"""The cells of an .xlsx workbook."""

import functools
import io
import re
import warnings
import zipfile
from typing import Any

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.cells import Grid, Row, comment_text, hash_names
from jaxsoil.io.tables.headings import FACTORS, dimension_of, find_unit

# In a number format, text is quoted or escaped. "_x" and "*x" only pad, and brackets set a colour.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, source: str, sheet: str | int | None) -> dict[str, Grid]:
    """The chosen sheet, or every visible sheet that is not empty, by name."""
    if not content.startswith(b"PK"):
        raise InputError(f"{source} is an .xls or encrypted workbook; save it as .xlsx or CSV")
    import openpyxl

    try:
        has_formulas = _inspect(content, source)
        with warnings.catch_warnings(action="ignore"):
            # openpyxl gives a formula or its stored value, but never both.
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
                for values in ((True, False) if has_formulas else (True,))
            ]
            grids = {
                name: _read_sheet([book[name] for book in books], source)
                for name in _choose(books[0], source, sheet)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{source} is not an .xlsx workbook, or is damaged: {quoted(error, 80)}"
        ) from None
    return {name: grid for name, grid in grids.items() if grid.rows}


def _inspect(content: bytes, source: str) -> bool:
    """Refuses a workbook that is too large or declares entities. Says if it has formulas."""
    has_formulas = False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never unpacks more of a member than the size that it declares.
        limits.require_unpacked_size(source, sum(part.file_size for part in archive.filelist))
        for part in archive.filelist:
            with archive.open(part) as file:
                xml = file.read(part.file_size)
            if b"<!ENTITY" in xml:
                raise InputError(f"{source} declares XML entities, which are not allowed")
            has_formulas |= bool(re.search(rb"<(\w{1,8}:)?f[ >/]", xml))
    return has_formulas


def _choose(book: Any, source: str, sheet: str | int | None) -> list[str]:
    names = [page.title for page in book.worksheets]
    if sheet is None:
        return [page.title for page in book.worksheets if page.sheet_state == "visible"]
    by_choice = {str(number): name for number, name in enumerate(names, 1)}
    by_choice |= {name.casefold(): name for name in names}
    if str(sheet).casefold() not in by_choice:
        known = ", ".join(map(quoted, names[:20]))
        raise InputError(f"{source} has no sheet {quoted(sheet)}; its sheets are {known}")
    return [by_choice[str(sheet).casefold()]]


def _read_sheet(views: list[Any], source: str) -> Grid:
    for view in views:
        # Some programs declare a wrong size, which would cut the table short or pad it hugely.
        view.reset_dimensions()
    filled = []
    count = 0
    for line, rows in enumerate(zip(*(view.rows for view in views), strict=True), 1):
        row, written = rows[0], rows[-1]
        count += len(row)
        limits.require_at_most(source, line, limits.MAX_LINES, "lines")
        limits.require_at_most(source, count, limits.MAX_CELLS, "cells")
        for cell, formula in zip(row, written, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{source}, cell {formula.coordinate}: the formula has no stored value; "
                    "open the workbook in a spreadsheet program and save it again"
                )
        cells = [_as_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            filled.append(Row(line, cells))
    return _without_comments(filled)


def _without_comments(rows: list[Row]) -> Grid:
    grid = Grid([], {}, None)
    lines = [", ".join(filter(None, row.cells)) for row in rows]
    named = hash_names(lines)
    for index, (row, line) in enumerate(zip(rows, lines, strict=True)):
        if index not in named and (comment := comment_text(line)) is not None:
            grid.comments[row.line] = comment
        else:
            grid.rows.append(row)
    return grid


def number_text(value: float) -> str:
    """A fourth decimal keeps 1.125 from looking like a grouped thousand."""
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))


def _as_text(cell: Any) -> str:
    """A number as it is stored, with any percent sign or unit that its format shows."""
    if not isinstance(cell.value, int | float):
        return "" if cell.value is None else " ".join(str(cell.value).splitlines()).strip()
    is_percentage, suffix = _shown_with(cell.number_format)
    if is_percentage:
        return f"{number_text(float(f'{100 * cell.value:.15g}'))}%"
    return (number_text(cell.value) if isinstance(cell.value, float) else str(cell.value)) + suffix


@functools.lru_cache(maxsize=256)
def _shown_with(number_format: str) -> tuple[bool, str]:
    """Whether a format multiplies by 100, and the unit that it writes, unless that is SI."""
    first = re.match(r'(?:"[^"]*"|\\.|[^;])*', number_format)
    section = first[0] if first else ""
    unit = find_unit("".join(map("".join, _LITERAL.findall(section))))
    is_si = unit is None or unit == next(iter(FACTORS[dimension_of(unit)]))
    return "%" in _LITERAL.sub("", section), "" if is_si else f" {unit}"
