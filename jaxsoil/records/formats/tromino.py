"""A Tromino's record, as its program Grilla exports it in ASCII."""

import re
from dataclasses import replace
from pathlib import Path

from jaxsoil.errors import InputError
from jaxsoil.records.channel import Channel, component_of
from jaxsoil.records.directions import numbered_sensors
from jaxsoil.records.formats import headed
from jaxsoil.records.formats.rows import header_lines, motion_unit, words_of

_MARKS = {"site id", "no of channels", "start recording", "trace length", "channel labels"}
_LABEL = re.compile(r"north\W+south|east\W+west|up\W+down", re.IGNORECASE)
_FREQUENCY = re.compile(r"\W*freq", re.IGNORECASE)


def is_tromino(text: str) -> bool:
    keys = headed.fields_of(header_lines(text)).keys()
    return "sampling rate" in keys and len(keys & _MARKS) > 1


def read_tromino(path: Path) -> list[Channel]:
    header = headed.read_header(path)
    if any(_FREQUENCY.match(line) and ":" not in line for line in header):
        raise InputError("is a curve from Grilla, not a record")
    fields = headed.fields_of(header)
    rate = headed.positive(fields, "sampling rate")
    start = headed.start_of(fields.get("start recording", ""))
    columns = headed.read_samples(path, len(header), rate, start, _count(fields, rate))
    names, units = _headings(header, len(columns))
    site = " ".join(words_of(fields.get("site id", "")))
    channels = [
        replace(channel, name=name, unit=unit, sensor=site)
        for channel, name, unit in zip(columns, names, units, strict=False)
        if component_of(name)
    ]
    return numbered_sensors(channels) or columns


def _count(fields: dict[str, str], rate: float) -> float:
    """The samples in a trace length such as 0h20'00''."""
    found = re.match(r"(\d{1,4})h(\d\d?)\D+(\d\d?)", fields.get("trace length", "").lower())
    hours, minutes, seconds = map(int, found.groups()) if found else (0, 0, 0)
    return (3600 * hours + 60 * minutes + seconds) * rate


def _headings(header: list[str], width: int) -> tuple[list[str], list[str | None]]:
    """The columns' names and units, from their headings or else from the channel labels."""
    if (index := headed.heading_line(header)) is None:
        labels = [" ".join(words_of(label)) for label in _LABEL.findall("\n".join(header))]
        return (labels if len(labels) <= width else []), [None] * width
    names = [word for word in words_of(header[index]) if word[0] not in "(["]
    # A heading of two words would shift those after it.
    if len(names) != width:
        names = names[:3] if width >= 3 and all(map(component_of, names[:3])) else []
    units = [motion_unit(word) for line in header[index + 1 :] for word in words_of(line)]
    return names, units if len(units) == width else [None] * width
