"""Numbers as people and programs write them: either decimal mark, grouped thousands, bare rows."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.io.escaping import quoted

_BLANKS = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none"])
_INFINITE = dict.fromkeys(["inf", "+inf", "infinity", "infinite", "\u221e"], math.inf)
_INFINITE["-inf"] = -math.inf
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_ROUNDING = 1e-9
_NOT_SIMPLE = re.compile(r"[^0-9eE.+\-]")


def is_blank(cell: str) -> bool:
    return cell.lower().strip("-\u2013\u2014") in _BLANKS


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    if text.endswith(","):
        return False
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) or text in _INFINITE


def whole_number(text: str) -> str:
    """Gives "1" for "1.0" or "1.000e+00", as programs write a count. Other text stays as it is."""
    value = _read(text, "," if "," in text else ".") if _PLAIN.fullmatch(text) else math.nan
    return str(int(value)) if value.is_integer() and abs(value) < 1000 else text


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    return {mark for cell in cells if (mark := _proven_mark(_tidy(cell)))}


def parse_numbers(
    cells: Sequence[str],
    where: Callable[[int], str],
    decimal: str | None = None,
    context: Callable[[], set[str]] = set,
    delimiter: str | None = None,
) -> np.ndarray:
    """One column as floats, with NaN for a blank.

    A cell like 1,200 can be read in two ways. The column's other cells settle it, then the
    table's (`context`), and where they do not, the user must.
    """
    if decimal != "," and not _NOT_SIMPLE.search("".join(cells)):
        settled = decimal or delimiter == "," or any(_proven_mark(cell) == "." for cell in cells)
        if settled or not any(map(_EITHER.fullmatch, cells)):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
    texts = [_tidy(cell) for cell in cells]
    values = np.empty(len(texts))
    doubtful = []
    for row, text in enumerate(texts):
        if is_blank(text) or text in _INFINITE:
            values[row] = _INFINITE.get(text, math.nan)
        elif not is_number(text):
            raise InputError(f"{where(row)}: {quoted(cells[row])} is not a number")
        elif _EITHER.fullmatch(text):
            values[row] = _read(text, decimal or text[-4])
            doubtful.append(row)
        else:
            mark = _proven_mark(text)
            if decimal and mark and mark != decimal:
                raise InputError(
                    f"{where(row)}: {quoted(cells[row])} does not have the decimal mark "
                    f"'{decimal}' that the `decimal` option gives"
                )
            values[row] = _read(text, mark or ".")
    if doubtful and not decimal:
        settled_values = _settle(texts, values, doubtful, context, delimiter)
        if settled_values is None:
            text = texts[doubtful[0]]
            raise InputError(
                f"{where(doubtful[0])}: {quoted(text)} may be {_read(text, text[-4]):g} or "
                f"{_read(text, ''):g}; "
                + advice(
                    "decimal",
                    "set the `decimal` option to '.' or ','",
                    "write it with no mark for thousands, or with a fourth decimal",
                )
            )
        return settled_values
    return values


def _settle(
    texts: list[str],
    as_decimals: np.ndarray,
    doubtful: list[int],
    context: Callable[[], set[str]],
    delimiter: str | None,
) -> np.ndarray | None:
    """The column with its doubtful cells read as the evidence says, or None if it does not say."""
    used = {texts[row][-4] for row in doubtful}
    proven = decimal_marks(texts)
    if used <= proven:
        return as_decimals
    proven = proven or context()
    if len(proven) == 1:
        values = as_decimals.copy()
        values[doubtful] = [_read(texts[row], *proven) for row in doubtful]
        return values if _spread(values) <= _spread(as_decimals) + _ROUNDING else None
    if len(used) > 1:
        return None
    if used == {"."} and delimiter == "," and not proven:
        return as_decimals
    as_thousands = as_decimals.copy()
    as_thousands[doubtful] = [_read(texts[row], "") for row in doubtful]
    gain = _spread(as_decimals) - _spread(as_thousands)
    if used == {","} and delimiter == "," and not proven and gain > math.log(10):
        return as_thousands
    usual = used == {"."} or delimiter == ";"
    return as_decimals if gain < -_ROUNDING or (usual and gain < _ROUNDING) else None


def _spread(values: np.ndarray) -> float:
    """How many powers of e the column spans. A misread thousand widens that."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.ptp(np.log(sizes)))


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Superscripts would fold into digits, and turn ten squared into 102.
        cell = re.sub(r"[\u00b2\u00b3\u00b9\u2070-\u209f]", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return cell.strip().lower().removeprefix("'")


def _proven_mark(text: str) -> str | None:
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1])
    if _PLAIN.fullmatch(text):
        return "," if "," in text else "." if "." in text else None
    return None


def _read(text: str, mark: str) -> float:
    digits = "".join(char for char in text if char == mark or char not in " ',.")
    return float(digits.replace(",", ".").replace("d", "e"))


def split_row(line: str) -> list[str]:
    """Words between spaces, or between the marks that a spreadsheet put there instead."""
    if "," not in line and ";" not in line and '"' not in line:
        return line.split()
    words = re.findall(r'[^\s;"]+', line)
    if len(words) == 1 or any(word.endswith(",") for word in words):
        return re.findall(r'[^\s,"]+', line)
    return words


def parse_rows(rows: list[tuple[int, list[str]]], names: list[str], source: str) -> np.ndarray:
    """An array [column, row] from numbered rows, each of which must have every named column."""
    for line, words in rows:
        if len(words) != len(names):
            raise InputError(
                f"{source}, line {line} has {len(words)} values, but needs {len(names)}: "
                + ", ".join(dict.fromkeys(names))
            )
    words = [word for _, row in rows for word in row]
    mark = "," if any("," in word for word in words) else "."
    values = parse_numbers(words, lambda at: f"{source}, line {rows[at // len(names)][0]}", mark)
    return values.reshape(-1, len(names)).T
