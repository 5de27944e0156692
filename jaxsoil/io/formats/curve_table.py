"""Curves from a table: which of its rows and columns make each, and what each is."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.io import limits
from jaxsoil.io.curve import RATIO_KINDS, VELOCITY_KINDS, Picks, parse_kind, parse_mode, parse_wave
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.curve_headings import ABSCISSAE, meaning, name_by_contents
from jaxsoil.io.formats.curve_series import Series, find_series, read_series, settle_role
from jaxsoil.io.formats.curve_titles import TELL_APART, USUAL, by_block, by_contents, from_titles
from jaxsoil.io.tables.numerals import is_blank, whole_number
from jaxsoil.io.tables.table import Column, Table

_IDENTITY: dict[str, Callable[[str, str], Any]] = {
    "kind": parse_kind,
    "wave": parse_wave,
    "mode": parse_mode,
    "model": lambda text, where: text,
    # A no-break space looks like any other, and must not split a curve in two.
    "label": lambda text, where: text.replace("\u00a0", " "),
}
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
# Where two blocks of rows overlap, repeated picks of one curve differ by less than the first of
# these shares, and neighbouring modes mostly by more than the second.
_SCATTER, _MODE_GAP = 0.07, 0.15


@dataclasses.dataclass(frozen=True)
class _Group:
    kind: str | None = None
    wave: str | None = None
    mode: int | str | None = None
    model: str | None = None
    label: str | None = None


def picks_from_table(
    table: Table, asked: dict[str, Any], dinver_version: int | None = None
) -> list[Picks]:
    """One set of picks for each column of values and each kind, wave, mode, model and label."""
    said = {
        name: parse(table.metadata[name], table.source)
        for name, parse in _IDENTITY.items()
        if table.metadata.get(name)
    }
    if any(title.startswith("f0 from average") for title in table.titles):
        said["kind"] = "hv"
    kind = said.get("kind") or asked.get("kind")
    if not table.has_header:
        name_by_contents(table, kind)
    all_series = find_series(table, kind)
    by_words, worded = _identity_in_words(table, all_series, kind)
    groups = _group_rows(table, by_words)
    limits.require_at_most(table.source, len(groups) * len(all_series), limits.MAX_CURVES, "curves")
    valid = _valid_rows(table)
    used = [column for column in table.columns if column.name in (*_IDENTITY, "valid", "weight")]
    used += [c for one in all_series for c in (one.column, one.abscissa, *one.spread.values())]
    table.note_unused([*used, *worded])
    found = []
    for series in all_series:
        role = settle_role(table, series.column, kind or next(iter(groups)).kind)
        stated = said | _said_by_heading(series.column)
        if len(all_series) > 1:
            stated["label"] = series.column.heading
        if role != "ratio":
            settled = {*stated, *by_words, *(name for name in USUAL if name in table)}
            stated |= from_titles(table, settled, asked)
        elif len(all_series) == 1:
            _refuse_failed_ratio(table, series, valid)
        whole = _picks(table, series, role, dinver_version, valid, stated)
        found += (_of_group(table, series, whole, *pair, asked) for pair in groups.items())
    notices = list(dict.fromkeys(table.notices))
    return [dataclasses.replace(picks, notices=notices) for picks in found]


def _said_by_heading(column: Column) -> dict[str, Any]:
    said = meaning(column.name)._asdict()
    return {name: said[name] for name in USUAL if said[name] is not None}


def _identity_in_words(
    table: Table, all_series: list[Series], kind: str | None
) -> tuple[dict[str, list[Any]], list[Column]]:
    """Each row's kind, wave or mode where no heading gives it, and the columns that did."""
    settled = {name for name in USUAL if name in table}
    by_words = by_block(table, settled)
    if kind in RATIO_KINDS or meaning(all_series[0].column.name).role == "ratio":
        return by_words, []
    headed = [_said_by_heading(series.column) for series in all_series]
    for name in by_words.keys() & {name for said in headed for name in said} - {"kind"}:
        raise InputError(f"{table.source}: headings and titles both give a {name}; {TELL_APART}")
    in_columns = by_contents(table, settled.union(by_words, *headed))
    by_words |= {name: values for name, (_, values) in in_columns.items()}
    return by_words, [column for column, _ in in_columns.values()]


def _group_rows(table: Table, by_words: dict[str, list[Any]]) -> dict[_Group, list[int]]:
    texts = {name: table.text(name) for name in _IDENTITY if name in table} | by_words
    if not texts:
        return {_Group(): list(range(len(table)))}
    by_text: dict[tuple[str, ...], list[int]] = {}
    for row, own in enumerate(zip(*texts.values(), strict=True)):
        by_text.setdefault(own, []).append(row)
    limits.require_at_most(table.source, len(by_text), limits.MAX_CURVES, "curves")
    groups: dict[_Group, list[int]] = {}
    for own, rows in by_text.items():
        said = {}
        for name, text in zip(texts, own, strict=True):
            if text != "":
                said[name] = _IDENTITY[name](text, table.where(rows[0]))
            elif name in USUAL and any(table.column(name).cells):
                raise InputError(
                    f"{table.where(rows[0], name)} is blank; fill in every row"
                    + (", with 'unknown' where the mode is not known" if name == "mode" else "")
                )
        groups.setdefault(_Group(**said), []).extend(rows)
    return groups


def _valid_rows(table: Table) -> np.ndarray:
    valid = np.ones(len(table), dtype=bool)
    if "valid" in table:
        words = [whole_number(text.lower()) for text in table.text("valid")]
        unclear = np.array([word not in _TRUTH and not is_blank(word) for word in words])
        table.refuse(unclear, "valid", "must be 1, 0, true or false")
        valid &= [_TRUTH.get(word, True) for word in words]
    if "weight" in table:
        weight = table.numbers("weight")
        valid &= weight != 0
        if len(np.unique(weight[valid])) > 1:
            table.note("weights-ignored", "the weights differ, but only sigma weights a point")
    return valid


def _refuse_failed_ratio(table: Table, series: Series, valid: np.ndarray) -> None:
    """A ratio is computed and not picked, so a NaN in it is a fault and not a gap."""
    failed = np.array([cell.lower().lstrip("+-") == "nan" for cell in series.column.cells])
    rule = "needs a number (or a blank, to leave the point out)"
    table.refuse(failed & valid & (table.numbers(series.abscissa) > 0), series.column, rule)


def _picks(
    table: Table,
    series: Series,
    role: str,
    dinver_version: int | None,
    valid: np.ndarray,
    stated: dict[str, Any],
) -> Picks:
    """Every row of one column of values."""
    abscissa = meaning(series.abscissa.name).role
    written = table.measured(series.abscissa, 999)
    along = written * table.factor(series.abscissa, ABSCISSAE[abscissa])
    value, sigma = read_series(table, series, role, dinver_version)
    value = np.where(np.isnan(written) & ~np.isnan(table.numbers(series.abscissa)), np.nan, value)
    usable = np.isfinite(along) & ((along > 0) | ((along == 0) & (role == "ratio")))
    table.refuse((value > 0) & ~usable, series.abscissa, "must be positive and finite")
    frequency = {"frequency": along, "period": 1 / along, "wavelength": value / along}[abscissa]
    columns = (frequency, value, sigma, table.lines, role != "ratio")
    return Picks(
        table.source, *columns, valid=valid, metadata=table.metadata, item=table.item, **stated
    )


def _of_group(
    table: Table,
    series: Series,
    whole: Picks,
    group: _Group,
    rows: list[int],
    asked: dict[str, Any],
) -> Picks:
    arrays = {name: getattr(whole, name) for name in ("frequency", "value", "sigma", "valid")}
    picks = dataclasses.replace(
        whole,
        lines=[table.lines[row] for row in rows],
        **{name: array[rows] for name, array in arrays.items() if array is not None},
        **{name: said for name, said in vars(group).items() if said is not None},
    )
    if picks.kind in (RATIO_KINDS if picks.is_velocity else VELOCITY_KINDS):
        name = quoted(series.column.heading)
        raise InputError(f"{table.source}: the column {name} cannot hold {picks.kind}")
    by_wavelength = meaning(series.abscissa.name).role == "wavelength"
    is_phase = picks.is_velocity and (picks.kind or asked.get("kind")) != "group-velocity"
    if by_wavelength and not is_phase:
        raise InputError(f"{table.source}: only a phase velocity can be given by wavelength")
    if (
        picks.is_velocity
        and group.mode is None
        and "unknown" not in (picks.mode, asked.get("mode"))
    ):
        _require_one_curve(table, picks, rows)
    return picks


def _require_one_curve(table: Table, picks: Picks, rows: list[int]) -> None:
    """Sets of rows that cover the same frequencies are one curve only if they agree there."""
    valid = True if picks.valid is None else picks.valid
    kept = np.flatnonzero((picks.value > 0) & (picks.frequency > 0) & valid)
    x, y = np.log(picks.frequency[kept]), np.log(picks.value[kept])
    lines = np.asarray(picks.lines)
    partitions = [_blocks(x, lines, kept), *_by_unused(table, np.asarray(rows)[kept])]
    pairs = (pair for partition in partitions for pair in itertools.pairwise(partition))
    gaps = ((_gap(x, y, above, below), lines[kept[below[0]]]) for above, below in pairs)
    gap, line = max(gaps, default=(0, 0))
    cause = f"from line {line} on, rows share their frequencies with others but differ by {gap:.0%}"
    if gap > _MODE_GAP:
        raise InputError(
            f"{table.source}: {cause}, so another curve seems to begin; {TELL_APART}"
            + advice("mode", ", or set the `mode` option to unknown") * (picks.mode is None)
        )
    if gap > _SCATTER:
        table.note("blocks-differ", f"{cause}; all were taken as one curve")


def _gap(x: np.ndarray, y: np.ndarray, above: np.ndarray, below: np.ndarray) -> float:
    """The median share between two sets of points, by their logarithms, where they overlap."""
    order = above[np.argsort(x[above])]
    gaps = y[below] - np.interp(x[below], x[order], y[order], left=np.nan, right=np.nan)
    gaps = gaps[np.isfinite(gaps)]
    return float(np.expm1(abs(np.median(gaps)))) if gaps.size > 1 else 0.0


def _by_unused(table: Table, rows: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The points by each small whole number of an unknown column, which may count the modes."""
    for column in table.unknown:
        if len(column.distinct) < 10 and all(len(whole_number(c)) == 1 for c in column.distinct):
            cells = np.array([column.cells[row] for row in rows.tolist()])
            sets = (np.flatnonzero(cells == cell) for cell in column.distinct)
            yield [points for points in sets if points.size]


def _blocks(along: np.ndarray, lines: np.ndarray, kept: np.ndarray) -> Iterator[np.ndarray]:
    """The sorted runs of points, or where they are not sorted, those with no line between them."""
    steps = np.diff(along)
    turns = np.flatnonzero(steps * np.sum(np.sign(steps)) < 0) + 1
    if np.diff(turns, prepend=0, append=along.size).min() < 3:
        turns = np.flatnonzero(np.diff(lines[kept]) > np.diff(kept)) + 1
    return (block for block in np.split(np.arange(along.size), turns) if block.size)
