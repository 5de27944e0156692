"""The H/V curve that Grilla exports from a Tromino record, with its additive deviation."""

import re

from jaxsoil.io.formats.curve_headings import CURVE_TABLE
from jaxsoil.io.tables.reading import TableOptions, bare_table
from jaxsoil.io.tables.table import Table

_HEADER = re.compile(r"\W*freq\W+H/V\W+Std\W*Dev\W+95", re.IGNORECASE)
_UNITS = re.compile(r"\W*Hz\b", re.IGNORECASE)
_HEAD_LINES = 200


def is_grilla(lines: list[str]) -> bool:
    return any(map(_HEADER.match, lines[:_HEAD_LINES]))


def read_grilla(lines: list[str], source: str, options: TableOptions) -> Table:
    """The columns after the third hold a confidence interval and the three spectra."""
    start = next(index for index, line in enumerate(lines) if _HEADER.match(line)) + 1
    rows = ["" if _UNITS.match(line) else line for line in lines[start:]]
    names = ["frequency [Hz]", "H/V", "additive sigma"]
    return bare_table(rows, start, source, CURVE_TABLE, names, options)
