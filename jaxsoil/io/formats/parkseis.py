"""The .DC picks of ParkSEIS: frequency, phase velocity and signal-to-noise ratio, then labels."""

import re

from jaxsoil.errors import InputError, advice
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.curve_headings import CURVE_TABLE
from jaxsoil.io.tables.headings import find_unit, parse_units
from jaxsoil.io.tables.reading import TableOptions, bare_table
from jaxsoil.io.tables.table import Table

_START = re.compile(r"[\s\"]*>>\s*start\b\W*(\d{0,9})", re.IGNORECASE)
_END = re.compile(r"[\s\"]*>>\s*end\b", re.IGNORECASE)
_DATA = re.compile(r"^[\s\"]*data\"?\s*[,;|]?", re.IGNORECASE)
_VELOCITY_UNIT = re.compile(r"PHSLabel[^(\n]{0,80}\(([^)\n]{1,20})\)", re.IGNORECASE)
_DISTANCE_UNIT = re.compile(r"Distance\W{1,5}Unit[^\w\n]{1,20}(\w+)", re.IGNORECASE)


def is_parkseis(lines: list[str]) -> bool:
    return any(map(_START.match, lines[:50]))


def read_parkseis(lines: list[str], source: str, options: TableOptions) -> Table:
    starts = {index: found[1] for index, line in enumerate(lines) if (found := _START.match(line))}
    if len(starts) > 1:
        raise InputError(f"{source} holds {len(starts)} ParkSEIS curves; give each its own file")
    ((start, count),) = starts.items()
    end = next((index for index in range(start, len(lines)) if _END.match(lines[index])), None)
    if end is None:
        raise InputError(f"{source} is cut short: its picks have no >>End line")
    rows = [_DATA.sub("", line).lstrip() for line in lines[start + 1 : end]]
    labels = "\n".join(lines[:start] + lines[end + 1 :])
    is_settled = "velocity" in parse_units(options.get("units"))
    names = ["frequency [Hz]", f"phase velocity {_unit(labels, source, is_settled)}"]
    table = bare_table(rows, start + 1, source, CURVE_TABLE, names, options)
    if count and int(count) != len(table):
        table.note("count-differs", f"it declares {int(count)} picks, but holds {len(table)}")
    table.titles += re.findall(r"(?i)TitleLabel[^\w\n]+(.*)", labels)
    return table


def _unit(labels: str, source: str, is_settled: bool) -> str:
    """The velocity's unit in brackets, from its label or from the unit of distance."""
    stated = _VELOCITY_UNIT.findall(labels) + [f"{one}/s" for one in _DISTANCE_UNIT.findall(labels)]
    units = list(dict.fromkeys(find_unit(one) or one for one in stated))
    if len(units) > 1 and not is_settled:
        raise InputError(
            f"{source}: its labels give velocities in both {' and '.join(map(quoted, units[:2]))}; "
            "correct one" + advice("units", ", or set the `units` option")
        )
    return f"[{units[0]}]" if len(units) == 1 else ""
