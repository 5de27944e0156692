"""A column's heading: the name that a reader knows, and the unit with its factor to SI."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted

_FOOT = 0.3048
_GRAVITY = 9.80665
# The first unit of each dimension is the one that is assumed where none is stated.
FACTORS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": _FOOT},
    "velocity": {"m/s": 1, "km/s": 1e3, "cm/s": 1e-2, "ft/s": _FOOT},
    "slowness": {"s/m": 1, "s/km": 1e-3, "ms/m": 1e-3, "us/m": 1e-6, "s/ft": 1 / _FOOT},
    "frequency": {"Hz": 1, "kHz": 1e3, "rad/s": 1 / (2 * math.pi)},
    "time": {"s": 1, "ms": 1e-3},
    "density": {
        "kg/m3": 1,
        "g/cm3": 1e3,
        "t/m3": 1e3,
        "kN/m3": 1e3 / _GRAVITY,
        "lb/ft3": 0.45359237 / _FOOT**3,
    },
    "fraction": {"-": 1, "%": 1e-2},
}
_SYNONYMS = {
    "m": "meter meters metre metres gl-m mbgl m/bgl m/bgs",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "feet foot ft/bgl ft/bgs feet/bgs",
    "m/s": "mps ms-1 meter/s meters/s metre/s metres/s",
    "km/s": "kmps kms kms-1 kilometers/s kilometres/s",
    "ft/s": "fps feet/s foot/s fts-1 f/s",
    "s/m": "sm-1 spm",
    "Hz": "hertz 1/s s-1 cps",
    "kg/m3": "kgm-3 kgm3",
    "g/cm3": "g/cc gm/cc gcc gcm-3 gcm3 gr/cm3 kg/dm3",
    "t/m3": "mg/m3 tf/m3 ton/m3",
    "lb/ft3": "pcf",
    "%": "percent pct",
    "-": "1 none dimensionless unitless",
}
_SPELLINGS = {unit.lower(): unit for units in FACTORS.values() for unit in units} | {
    spelling: unit for unit, spellings in _SYNONYMS.items() for spelling in spellings.split()
}

Recognise = Callable[[str], str | None]
Names = Mapping[str, Iterable[str]] | Recognise

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LONGEST_HEADING = 120


def find_unit(text: str) -> str | None:
    """The usual spelling of a unit, or None if the text is not one."""
    plain = unicodedata.normalize("NFKC", text).lower().strip(" ()[]{}")
    plain = plain.replace("\u2212", "-").replace("\u03bc", "u")
    plain = re.sub(r"sec(onds?)?", "s", re.sub(r"_per_| per |_", "/", plain))
    plain = re.sub(r"^([a-z]+) ([a-z]+3?)$", r"\1/\2", plain)
    return _SPELLINGS.get(re.sub(r"[\s^*.\u00b7]", "", plain))


def dimension_of(unit: str) -> str:
    return next(name for name, units in FACTORS.items() if unit in units)


def listed(option: str | Sequence[str]) -> list[str]:
    """An option given as a list, or as one text with commas."""
    items = option.split(",") if isinstance(option, str) else option
    return [str(item).strip() for item in items]


def parse_units(option: str | Sequence[str] | None) -> dict[str, str]:
    """The `units` option, such as "km, km/s", as a unit for each dimension that it names."""
    chosen: dict[str, str] = {}
    for text in listed(option or ()):
        unit = find_unit(text)
        if unit is None:
            known = ", ".join(unit for units in FACTORS.values() for unit in units)
            raise InputError(f"`units` has {quoted(text)}, which is not one of {known}")
        dimension = dimension_of(unit)
        if chosen.setdefault(dimension, unit) != unit:
            raise InputError(f"`units` gives both {chosen[dimension]} and {unit} for {dimension}")
    return chosen


class Heading(NamedTuple):
    text: str
    name: str
    unit: str | None
    known: bool


def recogniser(names: Names | None) -> Recognise:
    """A function from a heading's key to its name, given each name's other spellings."""
    if callable(names):
        return names
    patterns = {
        name: re.compile("|".join([re.escape(name), *spellings]))
        for name, spellings in (names or {}).items()
    }
    return lambda key: next((name for name, p in patterns.items() if p.fullmatch(key)), None)


def as_key(text: str) -> str:
    """Lower-case words without accents, joined by underscores."""
    folded = unicodedata.normalize("NFKD", text.casefold().replace("'s", "").replace("\u2019s", ""))
    plain = unicodedata.normalize("NFC", re.sub(r"[\u0300-\u036f]", "", folded))
    return "_".join(re.findall(r"[^\W_]+|\u00b1", plain))


def parse_heading(text: str, recognise: Recognise) -> Heading:
    """Reads "v (m/s)", "v [m/s]", "v, m/s", "v in m/s" and "v_m_s" alike."""
    plain = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING]).strip().replace("+/-", "\u00b1")
    readings: list[tuple[str, str | None]] = [(plain, None)]
    for found in reversed(list(_BRACKETS.finditer(plain))):
        unit = find_unit(found[1].removeprefix("in "))
        reading = (f"{plain[: found.start()]} {plain[found.end() :]}", unit or found[1].strip())
        readings.insert(0 if unit else len(readings), reading)
    if readings[0][1] is None:
        suffixes = [
            (plain[: cut.start()], unit)
            for cut in re.finditer(r"[\s_,/]+(in[\s_]+)?|(?=%)|(?<=[a-z])(?=Hz)", plain)
            if (unit := find_unit(plain[cut.end() :])) and not plain[cut.end() :].isdigit()
        ]
        # "%" leaves no trace in a key, so the whole heading would match and lose it.
        readings = [*suffixes, *readings] if plain.endswith("%") else [*readings, *suffixes]
    for words, unit in readings:
        if name := recognise(as_key(words)):
            return Heading(text, name, unit or None, True)
    words, unit = next((pair for pair in readings if pair[1] and pair[0].strip()), (plain, None))
    return Heading(text, as_key(words), unit, False)


def split_at_spaces(line: str, recognise: Recognise) -> list[str]:
    """Headings that single spaces separate, though they may hold spaces themselves."""
    words = re.findall(r'"[^"]*"|(?:[(\[][^()\[\]]*[)\]]|\S)+', line[:2000])
    headings: list[str] = []
    start = 0
    while start < len(words):
        end = start + 1
        for stop in range(start + 2, min(start + 5, len(words)) + 1):
            word = words[stop - 1]
            if word[0] in "([" or (find_unit(word) and not recognise(as_key(word))):
                end = stop if stop == end + 1 else end
                break
            # "velocity std" is two headings; "phase velocity" and "std dev" are one each.
            so_far, last, longer = (
                recognise(as_key(" ".join(part)))
                for part in (words[start:end], [word], words[start:stop])
            )
            if longer and (so_far is None or last in (None, so_far)):
                end = stop
        headings.append(" ".join(words[start:end]).strip('"'))
        start = end
    return headings
