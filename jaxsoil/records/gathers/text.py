"""A shot as text: a column for each trace, under lines that may give its geometry and sampling.

    # sampling_rate_hz = 1000
    # start_s = -0.02
    # source_m = -10
    # receivers_m = 0 2 4 6 8 10
    channel_1,channel_2,channel_3,channel_4,channel_5,channel_6

MASWaves words the same as "Measurement frequency (Hz): 1000 | Receiver spacing: dx = 2 m".
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted
from jaxsoil.io.paths import PathLike
from jaxsoil.io.tables.headings import FACTORS, find_unit
from jaxsoil.io.tables.reading import TableOptions, read_table
from jaxsoil.io.writing import csv_text, write_atomic
from jaxsoil.records.formats import columns
from jaxsoil.records.formats.rows import Rows, read_rows
from jaxsoil.records.gathers.gather import FEWEST_TRACES, Gather, check_size
from jaxsoil.records.gathers.recognition import CHANNEL
from jaxsoil.records.gathers.shot import Shot, shot_of

# What a line can state, by the words before its colon or equals sign.
_KEYS = {
    "rate": r"(sampl(e|ing) |measurement )(rate|freq(uency)?)|rate|fs",
    "interval": r"sampl(e|ing) interval|dt",
    "start": r"start|delay",
    "source": r"(source|shot)( position| location)?",
    "receivers": r"receivers|(receiver|geophone) (positions|locations)",
    "spacing": r"((receiver|geophone|trace) )?spacing|dx",
    "offset": r"(source|shot|nearest|near) offset|x1",
}
_DIMENSIONS = {"rate": "frequency", "interval": "time", "start": "time"}
_STATEMENT = re.compile(r"([^:=]{1,60})[:=](?:\s*\w+\s*=)?(.*)")
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d+)?"


class _Stated(NamedTuple):
    numbers: list[float]
    unit: str | None


def write_gather(path: PathLike, gather: Gather) -> None:
    """Writes a gather as CSV with its geometry and sampling, which `read_gathers` reads back.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced in one step if it exists. Missing folders are made.
    gather : Gather
        Its samples are written to seven digits, a column for each trace.
    """
    metadata = {
        "sampling_rate_hz": gather.sampling_rate,
        "start_s": gather.start,
        "source_m": gather.source,
        "receivers_m": " ".join(f"{position:.12g}" for position in gather.receivers),
    }
    header = [f"channel_{number}" for number in range(1, len(gather.traces) + 1)]
    line = ",".join(["%.7g"] * len(header)) + "\n"
    samples = "".join(line % tuple(row) for row in gather.traces.T.tolist())
    write_atomic(path, csv_text(header, [], metadata) + samples)


def read_text_shot(path: Path, name: str, rate: float | None, options: TableOptions) -> list[Shot]:
    """`rate` fills in for a file that states none."""
    if any(options.values()):
        rows = Rows(read_table(path, columns.recognise_time, **options), None, [], False)
    else:
        rows = read_rows(path, columns.recognise_time)
    table = rows.table
    check_size(len(table.columns), len(table if rows.values is None else rows.values))
    stated = dict(_statements([*table.titles, *table.footers]))
    rows = _below_numbered_header(rows)
    own_rate = _in_si(stated, "rate") or (
        1 / step if (step := _in_si(stated, "interval")) else None
    )
    found, start, wanted = columns.even_timing(rows, own_rate, rate)
    traces = _by_channel(rows, wanted)
    start = _in_si(stated, "start") or start
    shot = shot_of(path, name, traces, [found] * len(traces), [start] * len(traces))
    if rate is not None and abs(rate / found - 1) > 0.01:
        shot.note("rate-differs", f"a rate of {rate:g} Hz was not used: it states {found:g} Hz")
    if rows.is_cut:
        shot.note("truncated", "it ends inside a line, so it may have been cut short")
    _place(shot, stated)
    return [shot]


def _by_channel(rows: Rows, wanted: list[int]) -> list[np.ndarray]:
    """Numbered channels in their order. One that is absent keeps its place, as a dead trace."""
    found = {index: CHANNEL.match(rows.table.columns[index].heading) for index in wanted}
    numbered = sorted((int(heading[1]), index) for index, heading in found.items() if heading)
    if len(numbered) < FEWEST_TRACES:
        return [rows.numbers(index) for index in wanted]
    traces = {number: rows.numbers(index) for number, index in numbered}
    if len(traces) < len(numbered):
        raise InputError("two of its columns have the same channel number")
    first, *_, last = traces
    if np.median(np.diff(list(traces))) > 1 or last - first >= 2 * len(traces):
        return list(traces.values())
    return [traces.get(number, np.zeros_like(traces[first])) for number in range(first, last + 1)]


def _below_numbered_header(rows: Rows) -> Rows:
    """Channel numbers or positions above the columns would pass for a first, huge sample."""
    if rows.table.has_header:
        return rows
    values = np.column_stack([rows.numbers(index) for index in range(len(rows.table.columns))])
    steps = np.diff(values[0, 1:])
    is_header = len(steps) >= FEWEST_TRACES - 2 and steps[0] != 0 and np.allclose(steps, steps[0])
    return rows._replace(values=values[1:] if is_header else values)


def _statements(lines: list[str]) -> Iterator[tuple[str, _Stated]]:
    for part in (part for line in lines for part in line.split("|")):
        if not (found := _STATEMENT.fullmatch(part.strip().lower().replace("\u2212", "-"))):
            continue
        words = re.findall(r"[a-z0-9]+", found[1])
        unit = find_unit(words[-1]) if len(words) > 1 else None
        said = " ".join(words[:-1] if unit else words)
        key = next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, said)), None)
        value = found[2].strip(' \t,;"')
        if key and re.match(_NUMBER, value):
            yield key, _value(key, value, unit, part)


def _value(key: str, text: str, unit: str | None, line: str) -> _Stated:
    suffix = re.search(r"[a-z]*$", text)
    numbers = text[: suffix.start()].strip() if suffix else text
    words = re.split(r",?\s+|;\s*", numbers)
    words = numbers.split(",") if key == "receivers" and len(words) == 1 else words
    word = suffix[0] if suffix else ""
    unit = (find_unit(word) or word) if word else unit
    is_known = unit is None or unit in FACTORS[_DIMENSIONS.get(key, "length")]
    are_numbers = all(re.fullmatch(_NUMBER, word) for word in words)
    if not (is_known and are_numbers and (len(words) == 1 or key == "receivers")):
        if key in ("start", "source"):  # a time of day, or a 10 kg hammer
            return _Stated([], None)
        raise InputError(f"its line {quoted(line.strip(), 60)} is not a number with a known unit")
    return _Stated([float(word.replace(",", ".")) for word in words], unit)


def _in_si(stated: dict[str, _Stated], key: str) -> float | None:
    numbers, unit = stated.get(key, ([], None))
    return numbers[0] * FACTORS[_DIMENSIONS[key]].get(unit or "", 1) if numbers else None


def _place(shot: Shot, stated: dict[str, _Stated]) -> None:
    """The positions, in the one unit that the lines share."""
    lengths = {key: own for key, own in stated.items() if key not in _DIMENSIONS and own.numbers}
    units = {own.unit for own in lengths.values()} - {None}
    if len(units) > 1:
        raise InputError(f"gives its positions in both {' and '.join(sorted(map(str, units)))}")
    shot.unit, count = next(iter(units), None), len(shot.traces)
    if "receivers" in lengths:
        shot.receivers = np.array(lengths["receivers"].numbers, complex)
        if len(shot.receivers) != count:
            raise InputError(f"lists {len(shot.receivers)} receivers, but has {count} traces")
    elif "spacing" in lengths:
        shot.receivers = lengths["spacing"].numbers[0] * np.arange(count, dtype=complex)
    if "source" in lengths:
        shot.source = complex(lengths["source"].numbers[0])
    elif "offset" in lengths:
        shot.place_source(lengths["offset"].numbers[0])
