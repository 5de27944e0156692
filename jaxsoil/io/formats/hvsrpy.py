"""The H/V curves of hvsrpy: a mean with its bounds up to version 1, and every window's since."""

import re

from jaxsoil.errors import InputError
from jaxsoil.io.formats.curve_headings import CURVE_TABLE
from jaxsoil.io.tables.cells import DELIMITERS, split
from jaxsoil.io.tables.reading import TableOptions, bare_table
from jaxsoil.io.tables.table import Table

_HEADER = re.compile(
    r"[\s\"#]*frequency \(Hz\)\W{1,9}"
    r"((?:median|mean) curve\W+1 STD|hvsr curve 1|azimuth .{1,30} hvsr curve 1)",
    re.IGNORECASE,
)
_SETTINGS = {
    "horizontals": r"(?:# Method \(\)|method_to_combine_horizontals)\W+([\w-]+)",
    "window": r"(?:Window Length \(s\)|window_length_in_seconds)\W+(\d+(?:[.,]\d+)?)",
    "windows": r"Number of Accepted Windows \(\)\W+(\d+)",
    "smoothing": r"konno_and_ohmachi\W+bandwidth\W+(\d+(?:[.,]\d+)?)",
}
_ACCEPTED = re.compile(r"valid_window_boolean_mask\W+((?:(?:true|false)\W+)+)", re.IGNORECASE)
_HORIZONTALS = {
    "squared-average": ("quadratic-mean", "root-mean-square", "effective-amplitude-spectrum"),
    "total-energy": ("total-horizontal-energy", "vector-summation"),
}


def is_hvsrpy(lines: list[str]) -> bool:
    return any(map(_HEADER.match, lines))


def read_hvsrpy(lines: list[str], source: str, options: TableOptions) -> Table:
    start = next(number for number, line in enumerate(lines, 1) if _HEADER.match(line))
    header, rows = lines[start - 1].lower(), lines[start:]
    names = ["frequency [Hz]", "H/V"]
    if "1 std" in header:
        names += ["lower", "upper"]
    elif "mean curve" in header:
        names += ["ln_sigma" if "lognormal" in header else "additive sigma"]
        count = header.count("hvsr curve") + 3
        rows = _without_windows(rows, start, count, source)
    table = bare_table(rows, start, source, CURVE_TABLE, names, options)
    table.metadata |= _settings("\n".join(lines[:start]))
    return table


def _without_windows(rows: list[str], start: int, count: int, source: str) -> list[str]:
    """The frequency, the mean and its deviation. There may be thousands of columns between."""
    kept = []
    first = next(filter(str.strip, rows), "")
    delimiter = max(DELIMITERS, key=lambda mark: len(split(first, mark)) == count)
    for number, row in enumerate(rows, start + 1):
        cells = split(row, delimiter)
        if cells and len(cells) != count:
            raise InputError(f"{source}, line {number} has {len(cells)} cells, but needs {count}")
        kept.append(";".join(cells[:1] + cells[-2:]))
    return kept


def _settings(head: str) -> dict[str, str]:
    found = {key: re.search(pattern, head, re.IGNORECASE) for key, pattern in _SETTINGS.items()}
    settings = {key: one[1].lower().replace(",", ".") for key, one in found.items() if one}
    if accepted := _ACCEPTED.search(head):
        settings["windows"] = str(accepted[1].lower().count("true"))
    if method := settings.get("horizontals", "").replace("_", "-"):
        ours = (name for name, theirs in _HORIZONTALS.items() if method in theirs)
        settings["horizontals"] = next(ours, method)
    return settings
