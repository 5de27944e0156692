"""A table that has been read: named columns of text, which become numbers on request."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.io.escaping import quoted, unescape_formula
from jaxsoil.io.tables.headings import FACTORS, Heading, as_key, dimension_of, find_unit
from jaxsoil.io.tables.no_data import LEAST_SURE, likely_marks, sure_marks
from jaxsoil.io.tables.numerals import decimal_marks, is_blank, is_number, parse_numbers
from jaxsoil.io.tables.statements import (
    IN_FEET,
    UNIT_HEADING,
    Stated,
    is_only_units,
    no_data_marks,
    stated_units,
)

_WITH_UNIT = re.compile(r"([0-9][0-9.,]*) ?([A-Za-z%].*)")


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """`name` is the reader's own word for the column if it is `known`; `heading` is the file's."""

    heading: str
    name: str
    unit: str | None
    known: bool
    cells: Sequence[str]
    written: Sequence[str] | None = None

    @classmethod
    def of(cls, heading: Heading, cells: Sequence[str]) -> "Column":
        """Moves a unit that every cell repeats, as in "200 m/s" or "5%", up to the column."""
        first = _WITH_UNIT.fullmatch(next(filter(None, cells), "")[:50])
        unit = find_unit(first[2]) if first and heading.known else None
        if first and unit and heading.unit in (None, unit):
            suffix = first[2]
            if all(cell.endswith(suffix) or not is_number(cell) for cell in cells):
                bare = [cell.removesuffix(suffix).strip() for cell in cells]
                return cls(heading.text, heading.name, unit, True, bare, cells)
        return cls(heading.text, heading.name, heading.unit, heading.known, cells)

    @functools.cached_property
    def distinct(self) -> list[str]:
        """Each text that is not blank, once."""
        return [cell for cell in dict.fromkeys(self.cells) if not is_blank(cell)]

    @functools.cached_property
    def holds_units(self) -> bool:
        """A column headed "unit" may as well name strata, which differ from row to row."""
        if self.known or self.name == "skip" or is_number(self.cells[0]) or not self.distinct:
            return False
        is_headed = bool(UNIT_HEADING.fullmatch(as_key(self.heading)))
        if is_headed and (len(self.distinct) == 1 or any(map(is_only_units, self.distinct))):
            return True
        return all(map(is_only_units, self.distinct))


@dataclasses.dataclass
class Table:
    """Columns of equal length. `notices` grows as reading a column has to assume something.

    `titles` are the texts above the rows, `footers` those below, `remarks` those between by line,
    and `asides` any that stand elsewhere in the file. `headlines` are the rows of words under the
    header, and `repeats` the lines on which it stands again. `units` are those of the option.
    """

    source: str
    columns: list[Column]
    lines: Sequence[int]
    has_header: bool = True
    metadata: dict[str, str] = dataclasses.field(default_factory=dict)
    titles: list[str] = dataclasses.field(default_factory=list)
    footers: list[str] = dataclasses.field(default_factory=list)
    remarks: dict[int, str] = dataclasses.field(default_factory=dict)
    asides: list[str] = dataclasses.field(default_factory=list)
    headlines: dict[int, str] = dataclasses.field(default_factory=dict)
    repeats: Sequence[int] = ()
    sheet: str = ""
    notices: list[Notice] = dataclasses.field(default_factory=list)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    decimal: str | None = None
    delimiter: str | None = None
    item: str = "line"
    _assumed: dict[str, str] = dataclasses.field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    @property
    def unknown(self) -> list[Column]:
        """The columns whose headings say nothing to the reader, unless the user skipped them."""
        return [column for column in self.columns if not column.known and column.name != "skip"]

    def column(self, name: str | Column) -> Column:
        if isinstance(name, Column):
            return name
        self.require(name)
        first, *others = (column for column in self.columns if column.name == name)
        if others:
            raise self.duplicate(first, others[0])
        return first

    def take(self, rows: Sequence[int]) -> "Table":
        """Some of the rows as a table of their own, under the same words."""
        columns = [
            dataclasses.replace(column, cells=[column.cells[row] for row in rows], written=None)
            for column in self.columns
        ]
        lines = [self.lines[row] for row in rows]
        part = dataclasses.replace(self, columns=columns, lines=lines, notices=[*self.notices])
        # These come from the whole table, and are slow to find again for each of many parts.
        for name in ("_marks", "stated", "_stated_between", "_declared"):
            vars(part)[name] = getattr(self, name)
        return part

    def duplicate(self, first: Column, second: Column) -> InputError:
        return InputError(
            f"{self.source}: the columns {quoted(first.heading)} and {quoted(second.heading)} "
            f"both give {first.name.split()[0]}; rename one"
            + advice(
                "columns",
                ", or name every column with the `columns` option ('skip' leaves one out)",
            )
        )

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                raise self.missing(name)

    def require_known(self, names: Iterable[str]) -> None:
        """Refuses any column but these and notes, since a misspelt one would be dropped."""
        for column in self.columns:
            if not column.known and not column.name.startswith(("note", "comment", "remark")):
                known = ", ".join([*names, "notes"])
                raise InputError(f"{self.source}: the column {column.heading!r} is none of {known}")

    def missing(self, wanted: str) -> InputError:
        headings = ", ".join(quoted(column.heading) for column in self.columns[:12])
        found = f"its columns are {headings}" if self.has_header else "it has no header"
        return InputError(
            f"{self.source} has no column for {wanted}: {found}; head the columns"
            + advice("columns", ", or name them in order with the `columns` option")
        )

    def where(self, row: int, name: str | Column | None = None) -> str:
        """The place of a row or a cell, for a message."""
        place = f"{self.source}, {self.item} {self.lines[row]}"
        return place if name is None else f"{place}, column {quoted(self.column(name).heading)}"

    def text(self, name: str | Column) -> list[str]:
        column = self.column(name)
        return [unescape_formula(cell) for cell in column.written or column.cells]

    def numbers(self, name: str | Column) -> np.ndarray:
        """The column as it is written, with NaN for a blank."""
        column = self.column(name)
        where = functools.partial(self.where, name=column)
        return parse_numbers(column.cells, where, self.decimal, lambda: self._marks, self.delimiter)

    def unit(self, name: str | Column, dimension: str) -> str | None:
        """The unit that the heading states, or else the `units` option, or the table's words."""
        column = self.column(name)
        if column.unit is None or (column.unit == "-" and dimension != "fraction"):
            return self.units.get(dimension) or self.stated.unit(dimension)
        if column.unit not in FACTORS[dimension]:
            raise InputError(
                f"{self.source}, column {quoted(column.heading)}: {quoted(column.unit)} is not one "
                f"of {', '.join(FACTORS[dimension])}; change the heading"
                + advice(
                    "columns", ", or name the columns and their units with the `columns` option"
                )
            )
        return column.unit

    def quantity(self, name: str | Column, dimension: str) -> np.ndarray:
        """The column in SI units. One that states no unit is taken as SI, with a notice."""
        column = self.column(name)
        factor = self.factor(column, dimension)
        with np.errstate(over="ignore"):
            return self.numbers(column) * factor

    def factor(self, column: Column, dimension: str) -> float:
        """What takes the column to SI units."""
        unit = self.unit(column, dimension)
        if dimension == "fraction":
            return FACTORS[dimension][unit or "-"]
        self._require_one_unit(column, dimension)
        if unit is None:
            unit = next(iter(FACTORS[dimension]))
            self._refuse_doubtful_unit(column, dimension, unit)
            self._assumed[column.heading] = unit
            pairs = itertools.islice(self._assumed.items(), 12)
            assumed = ", ".join(f"{quoted(heading)} in {unit}" for heading, unit in pairs)
            self.notices[:] = [one for one in self.notices if one.code != "unit-assumed"]
            self.note("unit-assumed", f"no unit is given, so these were assumed: {assumed}")
        elif (stated := self.stated.unit(dimension)) not in (None, unit):
            said = f"{self.stated.sources[dimension]} states {stated}"
            self.note("units-differ", f"{said}, but {quoted(column.heading)} was read in {unit}")
        return FACTORS[dimension][unit]

    def measured(
        self, name: str | Column, least_likely: float = np.inf, least_sure: float = LEAST_SURE
    ) -> np.ndarray:
        """As `numbers`, with NaN and a notice for each mark of no data, such as -999.

        A run of nines is one from `least_sure` up, and from `least_likely` up if it is far from
        its neighbours.
        """
        column = self.column(name)
        values = self.numbers(column)
        if self._declared is None:
            return values
        marked = sure_marks(values, self._declared, least_sure)
        marked |= likely_marks(np.where(marked, np.nan, values), least_likely)
        if marked.any():
            mark = f"{quoted(column.cells[int(np.argmax(marked))])} under {quoted(column.heading)}"
            cure = "if it is real, add the line '# no data = none'"
            self.note("no-data", f"{mark} was taken as no data ({self.lines_of(marked)}); {cure}")
        return np.where(marked, np.nan, values)

    def refuse(self, bad: np.ndarray, name: str | Column, rule: str) -> None:
        """Raises for the first row that is `bad`."""
        if bad.any():
            row = int(np.argmax(bad))
            cell = self.column(name).cells[row]
            found = quoted(cell) if cell else "a blank"
            raise InputError(f"{self.where(row, name)}: {rule}, not {found}")

    def note(self, code: str, message: str) -> None:
        if (notice := Notice(code, f"{self.source}: {message}.")) not in self.notices[-20:]:
            self.notices.append(notice)

    def note_unused(self, used: Iterable[Column]) -> None:
        used = set(used)
        unused = [
            quoted(column.heading)
            for column in self.columns
            if column not in used and column.name != "skip" and any(column.cells)
            if not column.holds_units
        ]
        if unused:
            self.note("columns-ignored", f"these columns were not used: {', '.join(unused[:12])}")

    def lines_of(self, rows: np.ndarray) -> str:
        """The lines of the marked rows, for a message."""
        return name_lines([self.lines[row] for row in np.flatnonzero(rows).tolist()])

    @functools.cached_property
    def stated(self) -> Stated:
        """What the words around the table, and any column of units, say of its units."""
        stated = stated_units(self._words())
        for column in (column for column in self.columns if column.holds_units):
            own = Stated()
            for cell in column.distinct:
                for each in (own, stated):
                    each.add(cell, f"the column {quoted(column.heading)}")
            if len(column.distinct) > 1 and (own.doubts or len(own.units) > 1):
                some = " and ".join(map(quoted, column.distinct[:2]))
                raise InputError(
                    f"{self.source}: the column {quoted(column.heading)} has both {some}; "
                    "put every row in the same units"
                )
        return stated

    def _words(self) -> list[str]:
        return [self.sheet, *self.titles, *self.remarks.values(), *self.footers, *self.asides]

    @functools.cached_property
    def _stated_between(self) -> Stated:
        return stated_units(self.remarks.values())

    @functools.cached_property
    def _declared(self) -> set[float] | None:
        return no_data_marks(self._words())

    def _require_one_unit(self, column: Column, dimension: str) -> None:
        """Words between the rows speak only of those below them."""
        between = self._stated_between
        others = {between.units.get(dimension): between.sources.get(dimension)}
        if dimension == "velocity":
            others |= between.mentions
        for other, words in others.items():
            if other in FACTORS[dimension] and other != self._unit_on_top(column, dimension):
                raise InputError(
                    f"{self.source}: {words} stands between the rows, so those above it may not be "
                    f"in {other}; put every row in the same units, and state them in the heading"
                )

    def _unit_on_top(self, column: Column, dimension: str) -> str:
        stated = stated_units([*self.titles, *self.asides]).units | self.units
        return column.unit or stated.get(dimension) or next(iter(FACTORS[dimension]))

    def _refuse_doubtful_unit(self, column: Column, dimension: str, assumed: str) -> None:
        stated = self.stated
        named = {one.unit: f"the column {quoted(one.heading)} is in" for one in self.columns}
        named |= {unit: f"{stated.sources[own]} states" for own, unit in stated.units.items()}
        named |= dict.fromkeys(self.units.values(), "the `units` option gives")
        mentioned = {unit: f"{words} mentions" for unit, words in stated.mentions.items()}
        doubts = [
            (f"{said} {unit}", unit)
            for unit, said in mentioned.items()
            if unit != assumed and dimension_of(unit) == dimension
        ]
        if dimension in IN_FEET:
            feet = (unit for unit in named | mentioned if unit in (*IN_FEET.values(), "lb/ft3"))
            doubts += [(f"{(mentioned | named)[unit]} {unit}", IN_FEET[dimension]) for unit in feet]
        if dimension in stated.doubts:
            doubts.insert(
                0, (stated.doubts[dimension], IN_FEET.get(dimension) or [*FACTORS[dimension]][1])
            )
        if doubts:
            reason, other = doubts[0]
            raise InputError(
                f"{self.source}: {quoted(column.heading)} has no unit, and {reason}; write its "
                f"unit in the heading, such as ({other}) or ({assumed})"
                + advice("units", ", or give it with the `units` option")
            )

    @functools.cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(itertools.chain(*(column.cells[:1000] for column in self.columns)))


def name_lines(lines: Sequence[int], item: str = "line") -> str:
    more = f" and {len(lines) - 8} more" if len(lines) > 8 else ""
    return f"{item}{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines[:8]))}{more}"
