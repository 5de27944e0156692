"""What a title, a comment or a sheet's name says of a curve's kind, wave and mode."""

import bisect
import functools
import itertools
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from jaxsoil.errors import InputError, advice
from jaxsoil.io.escaping import quoted
from jaxsoil.io.tables.headings import as_key, find_unit
from jaxsoil.io.tables.numerals import is_number
from jaxsoil.io.tables.table import Column, Table

USUAL = {"kind": "phase-velocity", "wave": "rayleigh", "mode": 0}
TELL_APART = "tell the curves apart by wave and mode columns, or give each its own file"
_MOST_LABELS = 200
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_ORDINAL = rf"\d\d?(?:st|nd|rd|th)|{'|'.join(_ORDINALS)}"
_HIGHER = r"overtones?|higher(?:_order)?(?:_modes?)?"
# The first higher mode is mode 1. The group is its number, in figures or as an ordinal.
HIGHER_MODE = rf"(?:({_ORDINAL}|\d\d?)_(?:{_HIGHER})|(?:{_HIGHER})_?(\d\d?))"
_TRANSLATIONS = {
    "ラブ波?": " love wave ",
    "レイリー波?": " rayleigh wave ",
    "群速度|gruppengeschwindigkeit|vitesse de groupe|velocidad de grupo": " group velocity ",
    r"基本モード|grundmode?|fondamental\w*": " fundamental ",
    r"(\d)次(?:高次)?モード": r" mode \1 ",
    r"\b(?:ond[ae]s?|wellen?)\b": "wave",
    r"obermod\w*|oberwelle|mod[eo]s? sup[eé]rie?[ou]r\w*|高次": "higher mode",
    r"\w+(st|nd|rd|th) harmonic": "higher mode",
    r"\bmodo\b": "mode",
}
# Most texts have none of these, and are spared the rest.
_ANY_WORD = re.compile(
    r"love|rayleigh|mod[eo]|group|phase|f[ou]ndamental|overtone|higher|[rlm]0|0th|zeroth|malw"
    r"|transverse|sh.?wave|ober|harmonic|高次|grup|grundmod|ラブ|レイリー|群速度|モード"
)
_OF_WAVES = (
    r"waves?|modes?|mode\d+|dispersion|phase|group|velocity|velocities|slowness|curves?|picks?"
    rf"|fundamental|overtones?|higher|love|rayleigh|data|{_ORDINAL}"
)
_PLAIN = re.compile(
    rf"{_OF_WAVES}|line|shot|site|sheet|array|masw|active|passive|type|surface|order|and|the|for"
    r"|experimental|observed|measured|picked|final|mean|frequency|period|index|number|\w?\w?\d*"
)
_OF_INSTRUMENTS = r"acquisition|trigger|recording|stack\w*|gain|display|sweep|operating|file|plot"
# "Higher modes were not picked" says nothing of the curve.
_DENIED = re.compile(
    rf"(?:no|not|without|excluding)_(?:{_HIGHER}|love(?:_waves?)?)|(?:{_HIGHER}|love(?:_waves?)?)"
    r"(?:_(?:is|are|was|were))?_(?:not|removed|excluded|omitted|absent)"
)


class Said(NamedTuple):
    """By "kind", "wave" and "mode": the values that a text names, and those that it hints at.

    A `plain` text has no words but the field's own, as the title of a block of rows has.
    """

    named: dict[str, set[Any]]
    hinted: frozenset[str]
    plain: bool


def mode_number(word: str) -> int:
    """1 for "first", "1st" or "1"."""
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else int(word.rstrip("stndrh"))


@functools.lru_cache(maxsize=1024)
def said_by(text: str) -> Said:
    text = text[:200].lower()
    if not _ANY_WORD.search(text):
        return Said({}, frozenset(), plain=False)
    for foreign, english in _TRANSLATIONS.items():
        text = re.sub(foreign, english, text)
    # An initial before a name would otherwise pass for the letter of a site.
    phrases = re.split(r"[,;()\[\]|]|\s-\s", re.sub(r"\b[a-z]\. ?(?=love)", "name ", text))
    keys = [_DENIED.sub("", as_key(phrase)).strip("_") for phrase in phrases]
    words = [word for key in keys for word in key.split("_")]
    plain = all(_PLAIN.fullmatch(word) or find_unit(word) for word in words)
    named: dict[str, set[Any]] = {name: set() for name in USUAL}
    hinted = set()
    for key in keys:
        for name, value, is_sure in (*_kinds(key), *_waves(key, plain), *_modes(key)):
            if is_sure:
                named[name].add(value)
            else:
                hinted.add(name)
    return Said(
        {name: values for name, values in named.items() if values}, frozenset(hinted), plain
    )


def _find(pattern: str, key: str) -> list[re.Match[str]]:
    """Whole words of a key."""
    return list(re.finditer(rf"(?<![^_])(?:{pattern})(?![^_])", key))


def _kinds(key: str) -> Iterable[tuple[str, Any, bool]]:
    pattern = r"(group|phase)_?(?:vel|slow|speed)[a-z]*|(?:love|rayleigh)(?:_waves?)?_(group|phase)"
    for found in _find(rf"{pattern}|^(group)(?:_dispersion)?$", key):
        yield "kind", f"{found[1] or found[2] or found[3]}-velocity", True


def _waves(key: str, plain: bool) -> Iterable[tuple[str, Any, bool]]:
    if _find(r"rayleigh\d?|r0", key):
        yield "wave", "rayleigh", True
    if _find(r"love\d?|l0", key):
        # Love is also a field, a creek and a surname.
        in_context = _find(rf"love_(?:{_OF_WAVES})|(?:{_OF_WAVES})(?:_type|_d[ei])?_love$", key)
        yield "wave", "love", bool(in_context or (plain and not _find("site_love", key)))
    elif _find(r"malw|lovewaves?|transverse_component|^transverse$|^sh_?waves?$", key):
        yield "wave", "love", False


def _modes(key: str) -> Iterable[tuple[str, Any, bool]]:
    key = re.sub(rf"({_OF_INSTRUMENTS})_mode|fundamental_(freq|period|res)", "", key)
    for found in _find(HIGHER_MODE, key):
        # "Line 2 higher mode" and "with 2 overtones" give no mode's number.
        is_count = (found[1] or "").isdigit() and key != found[0]
        yield "mode", mode_number(found[1] or found[2]), not is_count
    key = re.sub(HIGHER_MODE, "", key)
    # swprepost writes "rayleigh 1" for the first higher mode.
    numbered = r"mode(?:_(?:no|number|index))?_?(\d\d?)|^(?:love|rayleigh)_?(\d\d?)$|[rlm](0)"
    for found in _find(rf"{numbered}|(?:love|rayleigh)_m(\d)|rayleigh_r(\d)", key):
        yield "mode", int(next(filter(None, found.groups()))), True
    if _find("fundamental|0th|zeroth", key):
        yield "mode", 0, True
    # Some count the fundamental as the first mode, and some do not.
    elif _find(rf"(?:{_ORDINAL})(?:_order)?_mode", key):
        yield "mode", None, False
    if _find(r"overtones?|higher(?:_order)?_modes?|^higher$|love_l\d", key):
        yield "mode", None, False


def from_titles(table: Table, settled: Collection[str], asked: dict[str, Any]) -> dict[str, Any]:
    """What the words above the rows say of them all, unless a heading or an option settles it."""
    above = [(text, said_by(text)) for text in dict.fromkeys([table.sheet, *table.titles])]
    below = [(text, said_by(text)) for text in dict.fromkeys([*table.footers, *table.asides])]
    found = {}
    if "mode" not in (*settled, *asked):
        for text in (text for text, _ in above if re.fullmatch(r"[RM][1-9]", text.strip())):
            table.note("name-differs", f"{quoted(text)} may name a higher mode; it was passed over")
    for name in (name for name in USUAL if name not in settled):
        values = {value for _, said in above for value in said.named.get(name, ())}
        if name in asked:
            if len(values) == 1 and asked[name] not in (*values, "load-phase-velocity"):
                message = f"a title says {name} {values.pop()}, but {asked[name]} was used as set"
                table.note("title-overruled", message)
            continue
        if len(values) > 1:
            both = " and ".join(sorted(map(str, values)))
            raise _question(table, f"its titles or comments mention {name} {both}", name)
        # Words below the rows may as well tell of what was left out.
        taken = values or {USUAL[name]}
        doubts = [text for text, said in above + below if name in said.hinted]
        doubts += [text for text, said in below if said.named.get(name, taken) != taken]
        if doubts and values != {"love"}:
            raise _question(table, f"{quoted(doubts[0], 60)} leaves its {name} in doubt", name)
        for value in values:
            found[name] = value
            table.note("title-used", f"{name} {value} was taken from a title or comment")
    return found


def _question(table: Table, cause: str, name: str) -> InputError:
    counted = " (0 is the fundamental mode)" if name == "mode" else ""
    option = advice(name, f", or set the `{name}` option if it holds only one")
    return InputError(f"{table.source}: {cause}; add a {name} column{counted}{option}")


def by_block(table: Table, settled: Collection[str]) -> dict[str, list[Any]]:
    """For each row, the kind, wave or mode that the title of its block gives.

    It is empty unless words between the rows name one, and then every block must.
    """
    titles = {
        line: _block_title(table, line, text, settled) for line, text in table.remarks.items()
    }
    for line, text in table.headlines.items():
        if not said_by(text).named:
            raise _another_curve(table, line, f"{quoted(text)} is no row of numbers, and may")
    titles = {line: said for line, said in titles.items() if said}
    names = {name for said in titles.values() for name in said}
    if "wave" in names and _first_title(table, {"mode"} - set(settled)).get("mode"):
        names.add("mode")
    blocks = {0: _first_title(table, names)}
    if all(said.items() <= USUAL.items() for said in (blocks[0], *titles.values())):
        return {}
    for line, said in titles.items():
        # Titles on successive lines belong to one block. Under a new wave the modes count anew.
        row, before = bisect.bisect(table.lines, line), blocks[next(reversed(blocks))]
        is_anew = row not in blocks and said.get("wave") not in (None, before.get("wave"))
        blocks[row] = {n: v for n, v in before.items() if not (is_anew and n == "mode")} | said
    if any(names - said.keys() for said in blocks.values()):
        raise _another_curve(table, next(iter(titles)), "this comment seems to")
    table.note("title-used", f"each block's {' and '.join(sorted(names))} came from its title")
    sizes = [end - row for row, end in itertools.pairwise([*blocks, len(table)])]
    each = list(zip(blocks.values(), sizes, strict=True))
    return {name: [said[name] for said, size in each for _ in range(size)] for name in names}


def _first_title(table: Table, names: Collection[str]) -> dict[str, Any]:
    """The titles above the first block may list every block, so the last one counts."""
    said = {}
    for text in (table.sheet, *table.titles):
        said |= {name: values for name, values in said_by(text).named.items() if name in names}
    return {name: next(iter(values)) for name, values in said.items() if len(values) == 1}


def _block_title(table: Table, line: int, text: str, settled: Collection[str]) -> dict[str, Any]:
    said = said_by(text)
    named = {name: values for name, values in said.named.items() if name not in settled}
    is_unusual = any(values != {USUAL[name]} for name, values in named.items())
    is_clear = said.plain and all(len(values) == 1 for values in named.values())
    is_doubtful = said.hinted.difference(settled) or (is_unusual and not is_clear)
    if is_doubtful or text.lower().startswith("curve name"):
        raise _another_curve(table, line, "this comment seems to")
    return {name: next(iter(values)) for name, values in named.items()} if is_clear else {}


def _another_curve(table: Table, line: int, cause: str) -> InputError:
    return InputError(f"{table.source}, line {line}: {cause} begin another curve; {TELL_APART}")


def by_contents(table: Table, settled: Collection[str]) -> dict[str, tuple[Column, list[Any]]]:
    """For each row, what a column under another heading says, such as "Love" under "Type"."""
    found = {}
    for column in table.columns:
        if (column.known and column.name != "label") or column.name == "skip":
            continue
        if not 0 < len(column.distinct) <= _MOST_LABELS or is_number(column.distinct[0]):
            continue
        said = {text: said_by(text) for text in column.distinct}
        for name in USUAL.keys() - settled - found.keys():
            values = {text: one.named.get(name, set()) for text, one in said.items()}
            if all(len(values.get(cell, ())) == 1 for cell in column.cells):
                found[name] = column, [next(iter(values[cell])) for cell in column.cells]
                continue
            for text, one in said.items():
                if one.plain and (name in one.hinted or values[text] - {USUAL[name]}):
                    cause = f"{quoted(text)} under {quoted(column.heading)} tells of a {name}"
                    raise InputError(f"{table.source}: {cause}; give each row's in a {name} column")
    return found
