"""A manifest: a table with a row for each site of a batch."""

import contextlib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxsoil.batch.naming import Entry
from jaxsoil.errors import InputError, Notice, offering
from jaxsoil.io.limits import require_at_most
from jaxsoil.io.tables.reading import parse_table
from jaxsoil.io.tables.table import Table
from jaxsoil.io.tables.workbook import is_workbook
from jaxsoil.io.text import decode, located, read_bytes, source_name

MAX_SITES = 1_000_000

_NAMES = {
    "file": ("path", "input", "file_?name", "file_?path", "(curve|site|input|data)_file"),
    "name": ("site", "station", "id", "(site|station)_(name|id)"),
    "x": ("easting", "east", "distance", "chainage"),
    "y": ("northing", "north"),
    "elevation": ("z", "elev", "altitude"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "profile": ("log",),
    "layers": (),
    "water_table": ("water_table_depth", "groundwater"),
    # A table with this column is a curve, even if it also names a file.
    "frequency": ("f", "freq", "period", "wavelength"),
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".dat", "")
_FILE_HEADING = re.compile(r"file|path|input", re.IGNORECASE)
_FIRST_LINE = re.compile(
    rb'(?i)(?!.*freq)([^\r\n]*[,;\t]|\W*)"?(file|path)([ _]?name)?"?[,;\t\r\n]'
)
_HEAD = 20_000
# The flags for a file that is ambiguous, as far as they mean anything for a manifest.
_SETTLING = ("encoding", "decimal", "delimiter", "sheet")


class Manifest(NamedTuple):
    entries: list[Entry]
    notices: list[Notice]


def is_manifest(path: Path) -> bool:
    try:
        return _table(path, {}) is not None
    except InputError:
        return False


def read_manifest(path: Path, flags: Mapping[str, Any]) -> Manifest | None:
    """None for any other file. `flags` serve the curves too, so they settle only a doubt."""
    options = {name: flags[name] for name in _SETTLING if name in flags}
    if "encoding" in options and _is_unicode(path):
        del options["encoding"]
    least = {name: value for name, value in options.items() if name == "encoding"}
    if least != options:
        with contextlib.suppress(InputError):
            if manifest := _read(path, least):
                return manifest
    return _read(path, options)


def _is_unicode(path: Path) -> bool:
    guesses: list[Notice] = []
    with contextlib.suppress(InputError):
        return path.is_file() and bool(decode(read_bytes(path), "", None, guesses)) and not guesses
    return False


def _read(path: Path, options: dict[str, Any]) -> Manifest | None:
    with offering(_SETTLING):
        table = _table(path, options)
        return None if table is None else _entries(table, path.parent)


def _table(path: Path, options: dict[str, Any]) -> Table | None:
    """The file's table, if it has a column of files. One that begins so and is damaged raises."""
    if path.suffix.lower() not in _SUFFIXES or not path.is_file():
        return None
    source, content = source_name(path), b""
    try:
        content = read_bytes(path)
        if not is_workbook(content):
            text = decode(content, source, options.get("encoding"))
            if not _FILE_HEADING.search(text, 0, _HEAD):
                return None
            require_at_most(source, text.rstrip().count("\n"), MAX_SITES, "rows")
        table = parse_table(content, source, _NAMES, **options)
    except InputError:
        if _FIRST_LINE.match(content[:1000].replace(b"\0", b"")):
            raise
        return None
    return table if "file" in table and "frequency" not in table else None


def _entries(table: Table, folder: Path) -> Manifest:
    """Paths are taken from `folder`, the manifest's own."""
    texts = {name: table.text(name) for name in ("file", "name", "profile") if name in table}
    numbers = {
        name: table.quantity(name, "length") if is_length else table.numbers(name)
        for is_length, names in (
            (True, ("x", "y", "elevation", "water_table")),
            (False, ("latitude", "longitude", "layers")),
        )
        for name in names
        if name in table
    }
    table.note_unused([table.column(name) for name in (*texts, *numbers)])
    entries = []
    for row in range(len(table)):
        cells: dict[str, Any] = {name: column[row] for name, column in texts.items() if column[row]}
        cells |= {name: float(v[row]) for name, v in numbers.items() if not math.isnan(v[row])}
        if not cells:  # such as a row of dashes under the header
            continue
        if "file" not in cells:
            raise InputError(f"{table.where(row, 'file')}: a site needs a file, not a blank")
        entries.append(Entry(located(cells["file"], folder), _settings(cells, folder)))
    return Manifest(entries, list(table.notices))


def _settings(cells: dict[str, Any], folder: Path) -> dict[str, Any]:
    def pick(*names: str) -> dict[str, Any]:
        return {name: cells[name] for name in names if name in cells}

    profile = pick("layers", "water_table")
    if "layers" in profile and profile["layers"].is_integer():
        profile["layers"] = int(profile["layers"])
    if "profile" in cells:
        profile["file"] = located(cells["profile"], folder)
    coordinates = pick("x", "y", "elevation", "latitude", "longitude")
    sections = {"coordinates": coordinates, "profile": profile}
    return pick("name") | {name: section for name, section in sections.items() if section}
