"""The text of the CityShark and MiniShark digitisers: Z, N and E for each of their sensors."""

from dataclasses import replace
from pathlib import Path

from jaxsoil.errors import InputError, Notice
from jaxsoil.records.channel import Channel, component_of
from jaxsoil.records.directions import ORDER_NOTICE, numbered_sensors
from jaxsoil.records.formats import headed
from jaxsoil.records.formats.rows import header_lines, words_of

_MARKS = {"original file name", "readcity version", "minishark version"}
_SETTINGS = {"sample number", "conversion factor", "gain"}


def is_shark(text: str) -> bool:
    keys = headed.fields_of(header_lines(text)).keys()
    return "sample rate" in keys and bool(keys & _MARKS or keys >= _SETTINGS)


def read_shark(path: Path, order: list[str] | None) -> list[Channel]:
    """The files do not label their columns, so an `order` may tell of other wiring."""
    header = headed.read_header(path)
    fields = headed.fields_of(header)
    rate = headed.positive(fields, "sample rate")
    gain, conversion, count, width = (
        headed.positive(fields, key) if key in fields else None
        for key in ("gain", "conversion factor", "sample number", "channel number")
    )
    start = headed.start_of(f"{fields.get('starting date')} {fields.get('starting time')}")
    columns = headed.read_samples(path, len(header), rate, start, count or 0)
    if width not in (None, len(columns)):
        raise InputError(f"has {len(columns)} columns, but its header counts {width:g} channels")
    # Sites of one survey are often recorded at different gains.
    scale = 1 / (gain or 1) / (conversion or 1) if gain or conversion else None
    names, notices = _names(path, header, len(columns), order)
    channels = [
        replace(channel, name=name, scale=scale, notices=notices)
        for channel, name in zip(columns, names or [c.name for c in columns], strict=True)
        if name not in ("T", "-")
    ]
    return numbered_sensors(channels) if names else channels


def _names(
    path: Path, header: list[str], width: int, order: list[str] | None
) -> tuple[list[str], tuple[Notice, ...]]:
    usual = list("ZNE" * (width // 3)) if width % 3 == 0 else []
    if (index := headed.heading_line(header)) is not None:
        headings = words_of(header[index].lstrip("#"))
        usual = headings if len(headings) == width else []
    if order is None:
        return usual, ()
    if width % len(order):
        raise InputError(f"has {width} columns, but components names {len(order)}")
    given = order * (width // len(order))
    pairs = zip(given, usual, strict=False)
    if all(letter == "-" or component_of(letter) == component_of(own) for letter, own in pairs):
        return given, ()
    message = (
        f"The columns of {path.name} were taken as {''.join(order)}, as given, although a Shark "
        f"records them as {', '.join(usual[:3])}."
    )
    return given, (Notice(ORDER_NOTICE, message),)
