"""The layers' thicknesses from a log: given as such, or as tops, bottoms, ranges or depths."""

import dataclasses
import itertools
import re

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.io.tables.headings import FACTORS, as_key
from jaxsoil.io.tables.no_data import sure_marks
from jaxsoil.io.tables.numerals import is_blank, is_number
from jaxsoil.io.tables.table import Table

GEOMETRY = ("thickness", "top", "bottom", "depth")
_HALF_SPACE = ("half_space", "halfspace", "hs", "bedrock", "base", "infinite")
_RANGE = re.compile(r"([0-9.,]+) ?(?:[-~\u2013\u301c\uff5e]|to) ?([0-9.,]+)?")
# Logs round their depths, so a stated thickness may differ from them by this much, in m.
_DEPTH_TOLERANCE = 0.051


def is_open(cell: str) -> bool:
    """Whether a thickness or a bottom is that of a half-space."""
    is_zero = bool(
        re.fullmatch(r"0*([.,]0*)?(e[+-]?0*)?|\+?inf(inity)?|\u221e|.*\d ?-", cell.lower())
    )
    return is_zero or is_blank(cell) or as_key(cell) in _HALF_SPACE


def read_thickness(table: Table) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns used, each layer's thickness (NaN for an open end), and its row in the table."""
    given = {
        name: _lengths(table, name) for name in ("thickness", "top", "bottom") if name in table
    }
    if not given:
        if "depth" not in table:
            raise table.missing("thickness, or for top or bottom depth")
        if not _split_ranges(table):
            return ["depth"], *_from_depths(table)
        return read_thickness(table)
    if _begins_with_surface(table, given):
        table.note("lines-skipped", f"line {table.lines[0]} marks the surface, and is no layer")
        rest = table.take(range(1, len(table)))
        rest.notices = table.notices
        used, thickness, rows = read_thickness(rest)
        return used, thickness, rows + 1
    top, bottom = given.get("top"), given.get("bottom")
    if top is not None:
        table.refuse(top[:1] != 0, "top", "the first layer must begin at 0")
        table.refuse(~(np.diff(top, prepend=-1) > 0), "top", _below("top"))
    options = [given["thickness"]] if "thickness" in given else []
    if bottom is not None:
        options.append(np.diff(bottom, prepend=0))
        rising = np.append(options[-1][:-1] > 0, not (options[-1][-1] < 0 and bottom[-1] != 0))
        table.refuse(~rising, "bottom", _below("bottom"))
        options[-1][-1] = max(options[-1][-1], 0)
    if top is not None:
        options.append(np.append(np.diff(top), np.nan))
    for other in options[1:]:
        if (differs := np.abs(other - options[0])[:-1] > _DEPTH_TOLERANCE).any():
            raise InputError(
                f"{table.where(int(np.argmax(differs)))}: the columns {', '.join(given)} disagree "
                "about this layer's thickness; layers may neither overlap nor leave a gap"
            )
    used = [*given, *["depth"] * _depths_agree(table, options[0])]
    return used, options[0], np.arange(len(table))


def _below(name: str) -> str:
    return f"must lie below the {name} above it (several logs need a borehole column)"


def _begins_with_surface(table: Table, given: dict[str, np.ndarray]) -> bool:
    """A plot of a log begins with a point at 0 m, which has no thickness."""
    if len(table) < 2 or not any(name in table for name in ("bottom", "depth")):
        return False
    name = "bottom" if "bottom" in table else "depth"
    first, second = table.column(name).cells[:2]
    is_surface = is_number(first) and is_open(first) and not is_open(second)
    return is_surface and not given.get("thickness", [0])[0] > 0


def _depths_agree(table: Table, thickness: np.ndarray) -> bool:
    """Whether a column of depths beside the thicknesses holds their tops, middles or bottoms."""
    columns = [column for column in table.columns if column.name == "depth"]
    if len(columns) != 1 or len(table) < 2 or not all(map(is_number, columns[0].cells[:-1])):
        return False
    depth = dataclasses.replace(columns[0], cells=columns[0].cells[:-1])
    unit = depth.unit if depth.unit in FACTORS["length"] else "m"
    depths, bottoms = table.numbers(depth) * FACTORS["length"][unit], np.cumsum(thickness[:-1])
    return any(
        np.allclose(depths, bottoms - share * thickness[:-1], rtol=1e-2, atol=_DEPTH_TOLERANCE)
        for share in (0, 0.5, 1)
    )


def _split_ranges(table: Table) -> bool:
    """Turns a depth column of ranges, such as 0-4.5, into a top and a bottom column."""
    depth = table.column("depth")
    ranges = [_RANGE.fullmatch(cell) for cell in depth.cells]
    ends = [found.groups("") for found in ranges if found]
    if len(ends) < len(ranges):
        return False
    table.columns.remove(depth)
    for name, cells in zip(("top", "bottom"), zip(*ends, strict=True), strict=True):
        table.columns.append(dataclasses.replace(depth, name=name, cells=cells))
    return True


def _lengths(table: Table, name: str) -> np.ndarray:
    column = table.column(name)
    if as_key(column.cells[-1]) in _HALF_SPACE:
        column = dataclasses.replace(column, cells=[*column.cells[:-1], ""])
    # 9999 is a usual thickness of the half-space, and so is -999.
    written = table.numbers(column)
    is_mark = sure_marks(written)
    table.refuse(np.append(is_mark[:-1], False), column, "needs a length, and this marks no data")
    return np.where(is_mark & (written < 0), np.nan, written) * table.factor(column, "length")


def _from_depths(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """A column headed only "depth": tops, bottoms, or the corners of a staircase plot."""
    depth, rows = _lengths(table, "depth"), np.arange(len(table))
    steps = np.diff(depth)
    if len(depth) > 3 and depth[0] == 0 and np.all(steps[1::2] == 0) and "vs" in table:
        vs = table.numbers("vs")
        differs = np.repeat(vs[0:-1:2] != vs[1::2], 2)
        table.refuse(differs, "vs", "must be the same at a layer's top and bottom")
        table.note("depths-assumed", "each pair of rows was taken as a layer's top and bottom")
        return np.append(steps, np.nan)[::2], rows[::2]
    table.refuse(np.append(False, steps <= 0), "depth", _below("depth"))
    if depth[0] == 0 and _repeats_first_layer(table):
        if not _has_thicknesses(table):
            raise _ask(
                "tops, or bottoms under a first row for the surface", "'top' or 'bottom'", table
            )
        table.note("depths-assumed", "the depths under 0 were taken as the layers' bottoms")
        return steps, rows[1:]
    if depth[0] == 0:
        table.note("depths-assumed", "the depths begin at 0, and were taken as the layers' tops")
        return np.append(steps, np.nan), rows
    if not np.isfinite(depth[-1]):
        table.note("depths-assumed", "the depths end open, and were taken as the layers' bottoms")
        return np.diff(depth, prepend=0), rows
    if _has_thicknesses(table):
        table.note("depths-assumed", "the depths were taken as the layers' bottoms")
        return np.diff(depth, prepend=0), rows
    raise _ask("bottoms or points inside them", "'bottom' if they are bottoms", table)


def _repeats_first_layer(table: Table) -> bool:
    """Whether the first two rows are one material, and no other two are."""
    columns = (one.cells for one in table.columns if one.known and one.name != "depth")
    is_same = [above == own for above, own in itertools.pairwise(zip(*columns, strict=True))]
    return len(is_same) > 1 and is_same[0] and not any(is_same[1:])


def _has_thicknesses(table: Table) -> bool:
    """Whether another column holds the step down to each row's depth, so that it is a bottom."""
    steps = np.diff(table.numbers("depth")) if is_number(table.column("depth").cells[-1]) else []
    others = (one for one in table.columns if not one.known and all(map(is_number, one.cells[1:])))
    numbers = (
        table.numbers(dataclasses.replace(one, cells=["", *one.cells[1:]])) for one in others
    )
    return len(set(steps)) > 1 and any(np.allclose(own[1:], steps) for own in numbers)


def _ask(readings: str, heading: str, table: Table) -> InputError:
    return InputError(
        f"{table.source}: the depths may be the layers' {readings}; head the column {heading}"
        + advice("columns", ", in the file or with the `columns` option")
    )
