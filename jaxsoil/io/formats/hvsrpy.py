"""The H/V curves of hvsrpy: a mean with its bounds up to version 1, and every window's since."""

import re

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.formats.curve_headings import CURVE_TABLE
from jaxsoil.io.tables.cells import DELIMITERS, split
from jaxsoil.io.tables.numerals import parse_rows
from jaxsoil.io.tables.reading import TableOptions, bare_table
from jaxsoil.io.tables.table import Table

_HEADER = re.compile(
    r"[\s\"#]*frequency \(Hz\)\W{1,9}"
    r"((?:median|mean) curve\W+1 STD|hvsr curve 1|azimuth .{1,30} hvsr curve 1)",
    re.IGNORECASE,
)
_SETTINGS = {
    "horizontals": r"(?:# Method \(\)|method_to_combine_horizontals)\W+([\w-]+)",
    "window": r'(?:Window Length \(s\)|window_length_in_seconds|"split)\W+(\d+(?:[.,]\d+)?)',
    "windows": r"Number of Accepted Windows \(\)\W+(\d+)",
    "smoothing": r"konno_and_ohmachi\W+bandwidth\W+(\d+(?:[.,]\d+)?)",
}
_ACCEPTED = re.compile(r"valid_window_boolean_masks?\W+((?:(?:true|false)\W++)++)")
_HORIZONTALS = {
    "squared-average": ("quadratic-mean", "root-mean-square", "effective-amplitude-spectrum"),
    "total-energy": ("total-horizontal-energy", "vector-summation"),
}


def is_hvsrpy(lines: list[str]) -> bool:
    return any(map(_HEADER.match, lines))


def read_hvsrpy(lines: list[str], source: str, options: TableOptions) -> Table:
    start = next(number for number, line in enumerate(lines, 1) if _HEADER.match(line))
    head, header, rows = "\n".join(lines[:start]).lower(), lines[start - 1].lower(), lines[start:]
    names, settings = ["frequency [Hz]", "H/V"], _settings(head)
    if "1 std" in header:
        names += ["lower", "upper"]
    elif "mean curve" in header:
        names += ["ln_sigma" if "lognormal" in header else "additive sigma"]
        rows, settings["windows"] = _summary(rows, start, head, header, source)
    table = bare_table(rows, start, source, CURVE_TABLE, names, options)
    table.metadata |= settings
    return table


def _summary(
    rows: list[str], start: int, head: str, header: str, source: str
) -> tuple[list[str], str]:
    """Rows of frequency, mean and deviation, and how many windows of one azimuth count."""
    count = header.count("hvsr curve")
    limits.require_at_most(source, count * len(rows), limits.MAX_CELLS, "cells")
    first = next(filter(str.strip, rows), "")
    delimiter = max(DELIMITERS, key=lambda mark: len(split(first, mark)) == count + 3)
    filled = [(n, split(row, delimiter)) for n, row in enumerate(rows, start + 1) if row.strip()]
    values = parse_rows(filled, ["frequency", *["H/V"] * count, "mean", "deviation"], source)
    mask = _ACCEPTED.search(head)
    accepted = np.array(
        [word == "true" for word in re.findall("true|false", mask[1] if mask else "")]
    )
    azimuths = re.findall(r"azimuth (\S{1,30}) deg", header)
    if len(accepted) != count or not accepted.any():
        accepted = np.ones(count, bool)
        if azimuths:
            raise InputError(f"{source} does not say which of its {count} windows were accepted")
    mean = values[-2:]
    if len(azimuths) == count:
        mean = _over_azimuths(
            values[1:-2][accepted], np.array(azimuths)[accepted], "lognormal" in header
        )
    summary = [""] * len(rows)
    for (number, _), row in zip(filled, np.transpose([values[0], *mean]).tolist(), strict=True):
        summary[number - start - 1] = ",".join(map(repr, row))
    return summary, str(round(accepted.sum() / (len(set(azimuths)) or 1)))


def _over_azimuths(windows: np.ndarray, azimuths: np.ndarray, is_lognormal: bool) -> np.ndarray:
    """The mean and deviation with each azimuth weighted alike.

    The file's own are not used: hvsrpy 2.1 writes those of the last azimuth in their place.
    """
    _, index, counts = np.unique(azimuths, return_inverse=True, return_counts=True)
    weights = 1 / (len(counts) * counts[index])
    values = np.log(windows) if is_lognormal else windows
    mean = weights @ values
    deviation = np.sqrt(weights @ (values - mean) ** 2 / (1 - weights @ weights))
    return np.array([np.exp(mean) if is_lognormal else mean, deviation])


def _settings(head: str) -> dict[str, str]:
    found = {key: re.search(pattern, head, re.IGNORECASE) for key, pattern in _SETTINGS.items()}
    settings = {key: one[1].replace(",", ".") for key, one in found.items() if one}
    if method := settings.get("horizontals", "").replace("_", "-"):
        ours = (name for name, theirs in _HORIZONTALS.items() if method in theirs)
        settings["horizontals"] = next(ours, method)
    return settings
