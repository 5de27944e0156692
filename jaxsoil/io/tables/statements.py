"""What the words around a table say of its numbers: their units, and the mark for no data."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Iterator

from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import dimension_of, find_unit

# The dimensions that are in feet in some countries, with nothing in the numbers to show it.
IN_FEET = {"length": "ft", "velocity": "ft/s", "slowness": "s/ft"}
_LONGEST = 300

_SUBJECTS = (
    r"all|data|measurements?|values?|phase|group|shear|wave|velocity|velocities|vel|speeds?|v[sp]"
    r"|slowness|depths?|thickness(?:es)?|lengths?|distances?|wavelengths?|frequency|frequencies"
    r"|periods?|time|density"
)
_UNIT_WORD = r"units?|uom|einheit(?:en)?|unit[eé]s?|unidad(?:es)?|単位"
UNIT_HEADING = re.compile(rf"((?:{_SUBJECTS})_)*({_UNIT_WORD})(_of_\w+|_\d)?")
_STATEMENT = re.compile(
    rf"(?:^|[,;:(.] ?)(?:(?:{_SUBJECTS})[ _]){{0,3}}({_UNIT_WORD})"
    r"(?:[ _](?:of[ _]\w+|system|used))?(\s*[=:]|\s+(?:are|is|in)\b|[\s,;])(.+)"
)
_FILLER = re.compile(
    rf"{_SUBJECTS}|{_UNIT_WORD}|and|in|for|of|the|are|is|respectively|system|ratio|h/v|sigma|std"
)
_SYSTEMS = {
    "si|metric|mks": ("m", "m/s"),
    "imperial|english|us|customary|uscs": (*IN_FEET.values(), "lb/ft3"),
}
# A bare "m", "s" or "ft" is as often an initial or a fort, so it counts only in these places.
_MENTION = re.compile(
    r"(?:\bin |[(\[]|[=:] ?)([a-z]+(?:/\w+)?)|(?<![a-z/])([a-z]+/\w+|fps|feet)\b"
    r"|\d ?-?(ft|foot)\b|\b(imperial|english|customary) units"
)
_UNSUPPORTED = re.compile(
    r"(?:\bin |[(\[]|unit: ?)(knots|mph|km/h|in/s|ft/ms|kft/s|(?<=in )inches|yards)\b"
)
_OF_TIME = re.compile(r"[rc]pm|hz|rad|cycle|min")
_NO_DATA = (
    r"no[ _-]?(?:data|pick|value)s?(?:[ _]values?)?|missing(?:[ _](?:values?|data))?"
    r"|(?:null|fill|dummy|undefined|absent|blank)(?:[ _]values?)?|not[ _](?:picked|measured)"
)
_NUMBER = r"-?\d{1,30}(?:\.\d{1,30})?(?:e[+-]?\d{1,3})?"
_MARK = re.compile(
    rf"\b(?:{_NO_DATA})[\s=:,;]*(?:is |are )?({_NUMBER})"
    rf"|(?<![\w.])({_NUMBER})\s*(?:[=:]|means|marks|denotes|indicates|is|for)\s*(?:{_NO_DATA})\b"
)


@dataclasses.dataclass
class Stated:
    """`units` holds what is clear, and `doubts` why another dimension cannot be taken as SI.

    `sources` quotes the words that gave each dimension's unit, and `mentions` those that name a
    unit in passing, as `decibels` does for dB.
    """

    units: dict[str, str] = dataclasses.field(default_factory=dict)
    sources: dict[str, str] = dataclasses.field(default_factory=dict)
    doubts: dict[str, str] = dataclasses.field(default_factory=dict)
    mentions: dict[str, str] = dataclasses.field(default_factory=dict)
    decibels: str = ""

    def add(self, statement: str, source: str) -> None:
        """Takes in the words after "units ="."""
        units, unknown = _split_units(statement)
        unclear = f"{source} states units that are not understood"
        # A number may be a scale, as in "1000 ft/s".
        for unit in () if any(re.match(r"x?\d", word) for word in unknown) else units:
            dimension = dimension_of(unit)
            first = self.units.setdefault(dimension, unit)
            self.sources.setdefault(dimension, source)
            if first != unit:
                self.doubts[dimension] = f"both {first} and {unit} are stated for it"
        # A ratio's file may name its records' units, such as counts, so those spare the frequency.
        of_time = ("frequency", "time") * any(map(_OF_TIME.search, unknown))
        for dimension in (*IN_FEET, "density", *of_time) if unknown else ():
            if dimension not in self.units:
                self.doubts.setdefault(dimension, unclear)

    def unit(self, dimension: str) -> str | None:
        return None if dimension in self.doubts else self.units.get(dimension)


def stated_units(texts: Iterable[str]) -> Stated:
    """From titles and comments. A statement is read; a mere mention raises a doubt."""
    stated = Stated()
    for text in dict.fromkeys(texts):
        plain = _plain(text)
        if re.search(r"(\bin |[(\[]|units?\W+(.*\W)?)(db|decibels?)\b", plain):
            stated.decibels = quoted(text)
        if statement := _statement(plain):
            stated.add(statement, quoted(text))
            continue
        for unit in _mentioned_units(plain):
            stated.mentions.setdefault(unit, quoted(text))
        if found := _UNSUPPORTED.search(plain):
            stated.add(found[1], quoted(text))
    return stated


def is_only_units(text: str) -> bool:
    """Whether the text names units and nothing else. One letter alone may be a soil's class."""
    units, unknown = _split_units(_plain(text))
    return bool(units) and not unknown and len(text.strip("()[] ")) > 1


def no_data_marks(texts: Iterable[str]) -> set[float] | None:
    """From words such as "no data = -1", or None for "no data = none".

    A small positive number is more likely a count.
    """
    plain = [_plain(text) for text in dict.fromkeys(texts)]
    if any(re.fullmatch(rf"(?:{_NO_DATA}) ?[=:] ?none", text) for text in plain):
        return None
    found = map(_MARK.search, plain)
    marks = {float(one[1] or one[2]) for one in found if one}
    return {mark for mark in marks if not 0 <= mark < 50}


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text[:_LONGEST]).lower().replace("\u2212", "-")
    plain = re.sub(r"(?<=[a-z])[ .\u00b7]?(s|sec) ?\^?-1\b", "/s", " ".join(plain.split()))
    return re.sub(r" ?/ ?| per ", "/", plain)


def _statement(plain: str) -> str | None:
    if (found := _STATEMENT.search(plain)) is None:
        return plain if is_only_units(plain) and re.search(r"[/ ,;]", plain) else None
    word, mark, rest = found.groups()
    units, unknown = _split_units(rest)
    # "Unit 3" and "Unit: Alluvium" name an instrument or a stratum.
    is_bare = found[0].lstrip(",;:(. ").startswith("unit") and word == "unit"
    is_name = (
        is_bare and not units and "/" not in rest and ("=" not in mark or re.search(r"\d", rest))
    )
    is_plain = mark.strip() in ("=", ":", "are", "is", "in") and not is_name
    return rest if is_plain or (units and not unknown) else None


def _split_units(statement: str) -> tuple[list[str], list[str]]:
    """The units in a statement, and the words that are neither units nor the filling between."""
    units, unknown = [], []
    for word in re.findall(r"[^\s,;:=()\[\]{}&\"]+", _plain(statement)):
        word = word.rstrip(".")
        system = [
            own for names, own in _SYSTEMS.items() if re.fullmatch(names, word.replace(".", ""))
        ]
        if unit := find_unit(word):
            units += [unit] * (dimension_of(unit) != "fraction")
        elif system:
            units += system[0]
        elif word and not _FILLER.fullmatch(word):
            unknown.append(word)
    return units, unknown


def _mentioned_units(plain: str) -> Iterator[str]:
    for *words, system in _MENTION.findall(plain):
        if unit := "ft" if system else find_unit("".join(words)):
            yield unit
