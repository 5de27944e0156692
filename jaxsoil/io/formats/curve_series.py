"""A table's columns of values, each with its own abscissa and spread, as numbers in SI units."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.fields import FASTEST, SLOWEST
from jaxsoil.io.curve import RATIO_KINDS, VELOCITY_KINDS, reciprocal
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.curve_headings import ABSCISSAE, SPREAD_ROLES, VALUE_ROLES, meaning
from jaxsoil.io.formats.dinver import variation_from_deviation
from jaxsoil.io.tables.headings import FACTORS
from jaxsoil.io.tables.no_data import LEAST_LIKELY
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.io.tables.table import Column, Table

# From here up a run of nines may stand for no data: 9.99 is a velocity in km/s, but a real ratio.
_LEAST_MARK = {"velocity": LEAST_LIKELY, "slowness": LEAST_LIKELY, "ratio": 99.0}


@dataclasses.dataclass
class Series:
    """A column of values, with its frequencies, periods or wavelengths, and its spread."""

    column: Column
    abscissa: Column
    spread: dict[str, Column]


def find_series(table: Table, kind: str | None) -> list[Series]:
    known = [(column, meaning(column.name)) for column in table.columns if column.known]
    roles = {said.role for _, said in known}
    # Velocity beside slowness, or beside the amplitude of each pick, is one curve and not two.
    preferred = ("ratio", *VALUE_ROLES) if kind in RATIO_KINDS else VALUE_ROLES
    if not roles & ABSCISSAE.keys():
        raise table.missing("frequency, period or wavelength")
    role = next((role for role in preferred if role in roles), None)
    if role is None:
        raise table.missing("velocity, slowness or a ratio")
    values = [column for column, said in known if said.role == role]
    all_series = [Series(*pair, {}) for pair in zip(values, _abscissae(table, values), strict=True)]
    by_name: dict[str, Series] = {}
    by_mode: dict[tuple[object, ...], list[Series]] = {}
    for series in all_series:
        name = series.column.name
        if by_name.setdefault(name, series) is not series and "unknown" not in name:
            raise table.duplicate(by_name[name].column, series.column)
        by_mode.setdefault(meaning(name)[2:], []).append(series)
    # A spread belongs to the mode that its heading names, or else to the values on its left.
    by_column = {series.column: series for series in all_series}
    current = all_series[0]
    for column, said in known:
        current = by_column.get(column, current)
        if said.role in SPREAD_ROLES:
            named = by_mode.get(said[2:], [])
            owner = named[0] if len(named) == 1 else current
            if owner.spread.setdefault(said.role, column) is not column:
                raise table.duplicate(owner.spread[said.role], column)
    for series in all_series:
        series.spread = dict(_one_spread(series.spread))
    return all_series


def _abscissae(table: Table, values: list[Column]) -> list[Column]:
    """The one that names the same mode, or else the one on the same side of each column."""
    roles = {meaning(column.name).role for column in table.columns if column.known}
    role = min(
        roles & ABSCISSAE.keys(), key=lambda one: (one not in table, [*ABSCISSAE].index(one))
    )
    along = [one for one in table.columns if one.known and meaning(one.name).role == role]
    by_mode = {meaning(column.name)[2:]: column for column in along}
    own = [by_mode.get(meaning(column.name)[2:]) for column in values]
    if len(by_mode) == len(along) > 1 and None not in own and len(set(own)) == len(own):
        return [column for column in own if column]
    if len(values) == 1 and any(column.name == role for column in along):
        return [table.column(role)]
    place = {column: index for index, column in enumerate(table.columns)}
    order = sorted([*along, *values], key=place.__getitem__)
    if len(along) == 1:
        _refuse_other_abscissa(table, along[0], values)
        return along * len(values)
    found, current = {}, along[0]
    for column in order if order[0] in along else reversed(order):
        current = column if column in along else found.setdefault(column, current)
    if len(set(found.values())) < min(len(along), len(values)) or len(values) == 1:
        raise table.duplicate(*along[:2])
    return [found[column] for column in values]


def _refuse_other_abscissa(table: Table, abscissa: Column, values: list[Column]) -> None:
    """A rising or falling column before a later curve may be that curve's own abscissa."""
    first, at, last = (table.columns.index(one) for one in (values[0], abscissa, values[-1]))
    own = table.numbers(abscissa)
    for column in table.columns[0 if first < at < last else first : last]:
        role = meaning(column.name).role
        if column is abscissa or column.name == "skip" or (column.known and role != "period"):
            continue
        if len(column.distinct) < 3 or not all(map(is_number, column.distinct)):
            continue
        other = table.quantity(column, "time") ** -1 if column.known else table.numbers(column)
        steps = np.diff(other[np.isfinite(other)])
        overlaps = np.nanmin(other) < 2 * np.nanmax(own) and np.nanmax(other) > np.nanmin(own)
        is_same = np.allclose(other, own, rtol=0.02, equal_nan=True)
        if overlaps and not is_same and (np.all(steps > 0) or np.all(steps < 0)):
            raise InputError(
                f"{table.source}: the column {quoted(column.heading)} may belong to the curve on "
                f"its right; if so, make it one like {quoted(abscissa.heading)}, or else remove it"
                + advice("columns", " or skip it with the `columns` option")
            )


def _one_spread(spread: dict[str, Column]) -> Iterator[tuple[str, Column]]:
    for roles in (["ln_sigma"], ["sigma"], ["cov"], ["factor"], ["lower", "upper"]):
        if all(role in spread for role in roles):
            yield from ((role, spread[role]) for role in roles)
            return


def settle_role(table: Table, column: Column, kind: str | None) -> str:
    """A column headed only "mean" or "value" is known by its unit or by the curve's kind."""
    role = meaning(column.name).role
    if role in ("velocity", "value") and column.unit in FACTORS["slowness"]:
        return "slowness"
    if role != "value":
        return role
    if column.unit in FACTORS["velocity"] or kind in VELOCITY_KINDS:
        return "velocity"
    if kind in RATIO_KINDS:
        return "ratio"
    raise InputError(
        f"{table.source}: the heading {quoted(column.heading)} does not say whether these are "
        f"velocities or ratios; {advice('kind', 'set the `kind` option', 'change it')}"
    )


def read_series(
    table: Table, series: Series, role: str, dinver_version: int | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Velocities with sigma in m/s, or ratios with the sigma of their logarithm."""
    column = series.column
    factor = table.factor(column, "fraction" if role == "ratio" else role)
    given = table.measured(column, _LEAST_MARK[role]) * factor
    if role == "ratio" and not column.unit and (words := table.stated.decibels):
        raise InputError(f"{table.source}: {words} mentions dB; give the ratio itself")
    table.refuse((given < 0) | np.isinf(given), column, "must be positive and finite")
    value = reciprocal(given) if role == "slowness" else given
    picked = value[value > 0]
    unstated = role != "ratio" and table.unit(column, role) is None
    if unstated and picked.size and not SLOWEST < np.median(picked) < FASTEST:
        usual, other = list(FACTORS[role])[:2]
        raise InputError(
            f"{table.where(int(np.argmax(value > 0)), column)}: {given[value > 0][0]:g} is no "
            f"{role} of ground in {usual}; state the unit (such as {other}) in the heading"
            + advice("units", ", or with the `units` option")
        )
    return value, _read_sigma(table, series, role, given, dinver_version)


def _read_sigma(
    table: Table, series: Series, role: str, given: np.ndarray, dinver_version: int | None
) -> np.ndarray | None:
    if not series.spread:
        return None
    scale = {"velocity": given, "slowness": reciprocal(given), "ratio": 1.0}[role]
    how, column = next(iter(series.spread.items()))
    stated = _spread_numbers(table, column)
    table.refuse(stated < 0, column, "cannot be negative")
    if how in ("cov", "ln_sigma") or column.unit == "%":
        relative = stated * table.factor(column, "fraction")
        if how == "cov":
            table.refuse(relative > 1, column, "must be a fraction, unless the heading has [%]")
        return relative * scale
    if how == "factor":
        factor = stated
        table.refuse((factor > 0) & (factor < 1), column, "a factor must be 1 or more")
        if role == "ratio":
            return np.log(factor, where=factor > 0, out=np.zeros_like(factor))
        return variation_from_deviation(given, factor, 3, table.where) * scale
    numbers = [_in_units_of(table, one, series.column, role) for one in series.spread.values()]
    if how == "lower":
        lower, upper = numbers
        outside = (given > 0) & (upper > 0) & ((lower > given) | (upper < given))
        table.refuse(outside, series.column, "must lie between its lower and upper bounds")
        table.note("bounds-as-sigma", "the bounds were taken as one standard deviation each way")
        if role == "ratio":
            return np.where(lower > 0, np.log(upper / lower) / 2, (upper - lower) / (2 * given))
        return (upper - lower) / 2 * (1 if role == "velocity" else scale**2)
    sigma = numbers[0]
    if role == "slowness":
        if column.unit or table.unit(series.column, role) not in (None, "s/m"):
            dinver_version = dinver_version or 2
        deviation = stated if dinver_version == 3 else sigma
        return variation_from_deviation(given, deviation, dinver_version, table.where) * scale
    if role == "ratio" and "additive" in column.heading.lower():
        return sigma / given
    if role == "ratio":
        geometric = "geo" in series.column.heading.lower()
        reading = "that of ln(ratio)" if geometric else "additive (head it ln_sigma if it is not)"
        table.note(
            "sigma-assumed", f"the deviation {quoted(column.heading)} was taken as {reading}"
        )
        return sigma if geometric else sigma / given
    relative = (sigma / given)[(sigma > 0) & (given > 0)]
    if column.unit is None and relative.size and relative.max() < 1e-3:
        raise InputError(
            f"{table.source}: {quoted(column.heading)} is below 0.1% of the velocity, so it may be "
            "a fraction; head it cov if it is, or give it a unit"
            + advice("columns", ", in the file or with `columns`")
        )
    return sigma


def _spread_numbers(table: Table, column: Column) -> np.ndarray:
    """A sigma of 9999 is kept, since it may be meant to give its point no weight."""
    is_bound = meaning(column.name).role in ("lower", "upper")
    return table.measured(column) if is_bound else table.measured(column, least_sure=np.inf)


def _in_units_of(table: Table, column: Column, values: Column, role: str) -> np.ndarray:
    """A spread with no unit of its own has that of its values."""
    numbers = _spread_numbers(table, column)
    if role == "ratio":
        return numbers
    unit = column.unit and table.unit(column, role)
    return numbers * FACTORS[role].get(unit or table.unit(values, role) or "", 1)
