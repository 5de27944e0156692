"""PEER's strong-motion files (AT2, VT2, DT2): one component, whose samples run along the rows."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io.escaping import quoted
from jaxsoil.io.text import read_text
from jaxsoil.records.channel import (
    GRAVITY,
    Channel,
    Piece,
    channel_from_traces,
    truncation,
)
from jaxsoil.records.directions import stated_direction
from jaxsoil.records.formats.rows import motion_unit, words_of

_GAP, _STEP = r'[ \t,;|"]', r"(\d*[.,]\d+(?:e[+-]?\d+)?|\d+(?:e[+-]?\d+)?)"
# "NPTS= 3000, DT= .0200 SEC", or "3000 0.0200 NPTS, DT".
_SIZES = (
    re.compile(rf"\W*+NPTS\s*={_GAP}*+(\d{{1,12}}){_GAP}++DT\s*={_GAP}*+{_STEP}(?![\d.])", re.I),
    re.compile(rf"\W*+(\d{{1,12}}){_GAP}++{_STEP}{_GAP}++NPTS{_GAP}++DT", re.I),
)
_MAX_HEADER_LINES = 20
# Fixed widths leave no space before a minus sign.
_SAMPLE = re.compile(r'[^\s;|"][^\s;|"-]*+(?:(?<=[eEdD])-[^\s;|"-]*+)?')
_ROW_PADDING = 8
_ACCELERATIONS = {"g": GRAVITY, "cm/s2": 0.01, "m/s2": 1.0}
_QUANTITIES = {".at2": "acceleration", ".vt2": "velocity", ".dt2": "displacement"}


def is_peer(text: str) -> bool:
    return _sizes(text) is not None


def read_peer(path: Path) -> list[Channel]:
    text = read_text(path)
    if (sizes := _sizes(text)) is None:
        raise InputError("its header has no valid NPTS and DT")
    header, expected, step = sizes
    if not 1e-6 < step < 1e3:
        raise InputError(f"its header gives DT as {step:g} s")
    samples = np.fromiter(_samples(text, len(header) + 1, expected), float)
    if len(samples) > expected + _ROW_PADDING:
        raise InputError(f"holds more samples than the {expected} that its header states")
    damage = None
    if len(samples) < expected:
        samples = samples[:-1]  # the cut may have fallen inside its last number
        damage = truncation(len(samples), expected)
    station, name, quantity, unit = _titles(header)
    direction, azimuth = stated_direction(name)
    scale = _ACCELERATIONS.get(unit or "")
    pieces = [Piece(0.0, samples[:expected])]
    return [
        channel_from_traces(
            path,
            station if direction else "",
            name if direction else "",
            [1 / step],
            pieces,
            damage,
            direction=direction,
            azimuth=azimuth,
            scale=scale,
            is_si=scale is not None,
            unit=None if scale else unit,
            sensor=quantity or _QUANTITIES.get(path.suffix.lower(), ""),
        )
    ]


def _sizes(text: str) -> tuple[list[str], int, float] | None:
    """The lines above that of NPTS and DT, and those two."""
    lines = text[:4000].split("\n")[:_MAX_HEADER_LINES]
    for index, line in enumerate(lines):
        # A comment above plain columns may quote the header of the file that they came from.
        if not line.startswith(("#", "%")) and (
            found := _SIZES[0].match(line) or _SIZES[1].match(line)
        ):
            return lines[:index], int(found[1]), float(found[2].replace(",", "."))
    return None


def _titles(header: list[str]) -> tuple[str, str, str, str | None]:
    """The event and station, the direction's name, the quantity and its unit."""
    lines = [line.strip(' \t,;|"') for line in header if words_of(line)]
    pattern = r"(acceleration|velocity|displacement)\b.*?\bunits\W+of\W+([^\s,;\"]+)"
    kinds = [re.match(pattern, line.lower()) for line in lines]
    index = next((index for index, kind in enumerate(kinds) if kind), len(lines))
    kind = next(filter(None, kinds), None)
    # Older files end the line with the station's owner, in brackets.
    title = re.sub(r"\([^()]*\)?$", "", lines[index - 1]).strip(' ,;"') if index else ""
    *place, name = [" ".join(part.split()) for part in re.split(r'"?[,;|\t]+[ "]*', title)]
    station = ", ".join(place).replace("/", "-")
    return station, name, kind[1] if kind else "", kind and motion_unit(kind[2])


def _samples(text: str, skip: int, expected: int) -> Iterator[float]:
    """The numbers below `skip` lines, as far as a few past those that are `expected`."""
    body = "".join(text.split("\n", skip)[skip:]).rstrip()
    is_decimal_comma = "." not in body[:4000] and re.search(r"\d[eE][+-]?\d+[\s;]", body[:4000])
    body = body.replace(",", "." if is_decimal_comma else " ").lower().replace("d", "e")
    for count, found in enumerate(_SAMPLE.finditer(body)):
        try:
            yield float(found[0])
        except ValueError:
            if count >= expected:  # a closing remark
                return
            if found.end() < len(body):
                line = skip + 1 + body.count("\n", 0, found.start())
                raise InputError(f"line {line}: {quoted(found[0])} is not a number") from None
            yield np.nan
        if count > expected + _ROW_PADDING:
            return
