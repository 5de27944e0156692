"""Which rows of a table make one log: its boreholes, and rows that only look like layers."""

import bisect
import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.log_depths import GEOMETRY, is_open
from jaxsoil.io.tables.extras import is_summary
from jaxsoil.io.tables.headings import as_key
from jaxsoil.io.tables.table import Column, Table

Logs = dict[str | None, list[int]]

_HOLE_TITLE = re.compile(
    r"(?:name|bore_?hole|boring|hole|well|site|station|profile|model|log|bh|b|cpt|scpt)"
    r"(?:_(?:no|id|name))?(?:_[^\W_]+|\d+[a-z]?)(?:_\d+)?"
)
_OF_PLACES = re.compile(
    r"(location|profile|point|line|test|id|x|y|easting|northing|chainage|cmp)(_(id|n[or]|name))?"
)
_OF_STRATA = re.compile(r"geolog|zone|unit|formation|strat|layer|descr|soil|class|uscs|litho")
_COUNTER = re.compile(r"(layer|n[or]|num(ber)?|id|index|column_\d+|)(_n[or]|_number)?")
_TELL_APART = "name each row's log in a column headed borehole, or give each its own file"
# Vs falls by more than this factor from the bottom of one log to the top of the next.
_FALL = 1.3


def logs_in(table: Table) -> Logs:
    """The rows of each log by its name. A table with one log need not name it."""
    column = table.column("borehole") if "borehole" in table else _naming_column(table)
    logs = _by_column(table, column) if column and column.distinct else _by_breaks(table)
    limits.require_at_most(table.source, len(logs), limits.MAX_MODELS, "models")
    if column:
        table.columns.remove(column)
    return logs


def _by_column(table: Table, column: Column) -> Logs:
    """A blank stands for the name above it, as under a merged cell. Case and spaces are free."""
    logs: Logs = {}
    name, spellings = None, {}
    for row, text in enumerate(table.text(column)):
        name = spellings.setdefault("".join(text.casefold().split()), text) or name
        logs.setdefault(name, []).append(row)
    if None in logs and len(logs) == 2 and not _begins_anew(table, logs[name][0]):
        return {name: list(range(len(table)))}
    if None in logs:
        raise InputError(f"{table.where(0, column)} is blank; name each row's log")
    return logs


def _naming_column(table: Table) -> Column | None:
    """A column under another heading, whose text changes just where a log begins anew."""
    for column in table.unknown:
        names = list(itertools.accumulate(column.cells, lambda above, own: own or above))
        starts = [row for row in range(1, len(names)) if names[row] != names[row - 1]]
        if not starts or np.diff([0, *starts, len(names)]).min() < 2 or not names[0]:
            continue
        if len(column.distinct) != len(starts) + 1:
            continue
        is_place = bool(_OF_PLACES.fullmatch(column.name))
        falls = all(_vs_falls(table, row) for row in starts)
        if (is_place and falls) or all(_begins_anew(table, row) for row in starts):
            return column
        is_code = all(re.fullmatch(r"\D{1,12}\d{1,4}\w?|\D", name) for name in column.distinct)
        if is_code and (is_place or (falls and not _OF_STRATA.search(column.name))):
            raise InputError(
                f"{table.where(starts[0], column)}: this name changes, so another "
                "log may begin; if so, head the column borehole, and if not, remove it"
                + advice("columns", " or skip it with the `columns` option")
            )
    return None


def _by_breaks(table: Table) -> Logs:
    """Logs one under another, with titles, comments, blank lines or the header between."""
    words = {bisect.bisect(table.lines, line): text for line, text in table.remarks.items()}
    words[0] = table.titles[-1] if table.titles else ""
    titled = {row for row, text in words.items() if _HOLE_TITLE.fullmatch(as_key(text))}
    gaps = (np.flatnonzero(np.diff(table.lines) > 1) + 1).tolist()
    starts = [row for row in gaps if _begins_anew(table, row) or {0, row} <= titled]
    heads = {0, *starts} if starts else titled & {0}
    for line, text in table.headlines.items():
        if bisect.bisect(table.lines, line) not in heads:
            raise InputError(
                f"{table.source}, line {line}: {quoted(text)} has no numbers; if it is a layer, "
                f"give them, and if it begins another log, {_TELL_APART}"
            )
    if not starts:
        _doubt_one_log(table, gaps)
        return {None: list(range(len(table)))}
    names = [_name_in(words.get(row, "")) for row in (0, *starts)]
    if not all(names) or len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(names) + 1)]
    ends = itertools.pairwise([0, *starts, len(table)])
    return {name: list(range(*pair)) for name, pair in zip(names, ends, strict=True)}


def _name_in(title: str) -> str:
    return re.split(r"[=:]", title)[-1].strip()


def _doubt_one_log(table: Table, gaps: list[int]) -> None:
    falls = [row for row in gaps if _vs_falls(table, row)]
    headed = {bisect.bisect(table.lines, line) for line in table.repeats}
    causes = {row: "the header stands again and Vs falls" for row in falls if row in headed}
    causes |= dict.fromkeys(_counted_anew(table), "the layers are counted anew")
    if causes:
        row, cause = next(iter(causes.items()))
        raise InputError(f"{table.where(row)}: {cause}, so another log may begin; {_TELL_APART}")
    if line := next((table.lines[row] for row in falls if row > 1), None):
        message = f"Vs falls after a break above line {line}, but all is taken as one log"
        table.note("blocks-differ", message)


def _counted_anew(table: Table) -> Iterator[int]:
    """For each column that numbers the layers, the row at which it first begins again."""
    for cells in (column.cells for column in table.unknown if _COUNTER.fullmatch(column.name)):
        again = (row for row in range(2, len(cells) - 1) if cells[row : row + 2] == cells[:2])
        if list(cells[:2]) in (["0", "1"], ["1", "2"]):
            yield from itertools.islice(again, 1)


def counts_layers(column: Column) -> bool:
    """Whether the column only numbers the rows, so that nothing is lost with it."""
    return not column.known and list(column.cells) == [str(n + 1) for n in range(len(column.cells))]


def _begins_anew(table: Table, row: int) -> bool:
    """Whether the row above is a half-space, or lies deeper."""
    given = [name for name in GEOMETRY if name in table]
    for name in given:
        above, own = table.column(name).cells[row - 1 : row + 1]
        if (
            name != "top"
            and row > 1
            and is_open(above)
            and not (name == "depth" and "top" in table)
        ):
            return True
        if name != "thickness" and not is_open(above) and _leading(own) < _leading(above):
            return not (name != "top" and is_open(own) and row == len(table) - 1)
    return False


def _vs_falls(table: Table, row: int) -> bool:
    above, own = table.column("vs" if "vs" in table else "n").cells[row - 1 : row + 1]
    return _FALL * _leading(own) < _leading(above)


def _leading(cell: str) -> float:
    """Roughly the number that a cell begins with, for the order of two rows. NaN if it has none."""
    found = re.match(r"\d+(\.\d+)?", re.sub(r",(?=\d{3}\b)", "", cell[:30]).replace(",", "."))
    return float(found[0]) if found else np.nan


def refuse_summary(table: Table, rows: np.ndarray, thickness: np.ndarray, vs: np.ndarray) -> None:
    """A last row that sums up the others would become a soft half-space."""
    above, last = thickness[:-1], thickness[-1]
    if len(vs) < 3 or not (np.all(vs > 0) and vs[:-1].min() < vs[-1] < vs[:-1].max()):
        return
    ends = [[one.cells[int(rows[at])] for at in (0, -2, -1)] for one in table.unknown]
    is_named = any(is_summary(own) for _, _, own in ends)
    is_unnumbered = any(
        first in ("0", "1") and before.isdigit() and not own[:1].isdigit()
        for first, before, own in ends
    )
    top = np.diff(np.minimum(np.cumsum(np.append(0, above)), 30), append=30)
    means = [vs[:-1].mean(), above @ vs[:-1] / above.sum(), above.sum() / np.sum(above / vs[:-1])]
    means.append(30 / np.sum(top / np.append(vs[:-1], vs[-2])))
    is_mean = np.any(np.abs(np.array(means) - vs[-1]) <= 0.5)
    is_sum = np.isclose(last, above.sum(), rtol=1e-3)
    is_whole = is_sum or np.isclose(last, above.mean(), rtol=1e-2) or last == 30
    if is_named or (is_sum and is_unnumbered) or (is_mean and (is_whole or is_unnumbered)):
        raise InputError(
            f"{table.where(rows[-1])} seems to sum up the layers above it; delete it if so, and if "
            "it is the half-space, number it like them and leave its thickness blank"
        )
    if is_mean or is_sum:
        like = "Vs is the mean" if is_mean else "thickness is the sum"
        message = f"on line {table.lines[rows[-1]]} the {like} of the rows above; was it meant as"
        table.note("summary-suspected", f"{message} the half-space? It was taken as that")
