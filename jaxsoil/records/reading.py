"""Any waveform file to its channels: which format it is in, and which reader takes it."""

import re
from dataclasses import replace
from pathlib import Path

from jaxsoil.errors import InputError, MissingReaderError
from jaxsoil.io.text import decode, source_name
from jaxsoil.records.channel import Channel, component_of
from jaxsoil.records.formats import columns, miniseed, saf, seismic
from jaxsoil.worker import isolated

MAX_WAVEFORM_BYTES = 2 * 2**30
_HEAD_BYTES = 4096
_ARCHIVES = (".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".7z", ".rar", ".lzh")
_SEISMIC_TEXT = (".sac", ".sacxy", ".gse", ".gse2", ".asc", ".slist", ".tspair", ".ascii")
# Full SEED is miniSEED behind headers of text.
_SEED_VOLUME = re.compile(r"\d{6}V \d{3}")


def read_channels(
    path: Path, rate: float | None = None, components: str | None = None, text_columns: bool = True
) -> list[Channel]:
    """The channels of a file. `rate` and `components` fill in what it does not state."""
    source = source_name(path)
    head = _head(path, source)
    order = _parse_order(components)
    try:
        text = decode(head[: len(head) // 4 * 4], source, _lenient_encoding(head)).lstrip()
    except InputError:
        text = None
    if text is not None and text.upper().startswith("SESAME ASCII"):
        channels = saf.read_saf(path)
    elif text is not None and text.startswith("Origin Time"):
        channels = seismic.read_knet(path)
    elif path.suffix.lower() == ".xlsx" and text_columns:
        channels = columns.read_columns(path, rate, order)
    elif path.suffix.lower() in _ARCHIVES:
        raise InputError("an archive: unpack it first")
    elif (traces := _read_seismic(path, head, text)) is not None:
        channels = _in_order(traces, order)
    elif text is not None and text_columns:
        channels = columns.read_columns(path, rate, order)
    else:
        raise InputError("not a seismic record in a known format")
    channels = [channel for channel in channels if channel.pieces]
    if not channels:
        raise InputError("holds no samples")
    return [_named_by_file(channels[0])] if len(channels) == 1 else channels


def reason_of(error: Exception, path: Path) -> str:
    """An error's message, for a list that already names the file."""
    return str(error).removeprefix(source_name(path)).lstrip(",: ")


def _head(path: Path, source: str) -> bytes:
    try:
        if not path.is_file():
            why = "is a folder" if path.is_dir() else "is not an ordinary file"
            raise InputError(f"{source} {why if path.exists() else 'does not exist'}")
        if path.stat().st_size > MAX_WAVEFORM_BYTES:
            raise InputError(f"{source} is larger than 2 GB, which is the limit")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}") from None
    if not head.strip():
        raise InputError(f"{source} is empty")
    return head


def _lenient_encoding(head: bytes) -> str | None:
    """A head may end inside a character, and only its ASCII matters for telling the format."""
    return None if b"\0" in head or head.startswith(b"\xef\xbb\xbf") else "latin-1"


def _read_seismic(path: Path, head: bytes, text: str | None) -> list[Channel] | None:
    if text is None or _SEED_VOLUME.match(text):
        if miniseed.is_miniseed(head):
            return [replace(c, path=path) for c in isolated(miniseed.read_miniseed, path.resolve())]
        return seismic.read_seismic(path, seismic.BINARY_FORMATS)
    if path.suffix.lower() in _SEISMIC_TEXT or re.search(r"^(TIMESERIES|WID2|DELTA:)", text, re.M):
        try:
            return seismic.read_seismic(path, seismic.TEXT_FORMATS)
        except MissingReaderError:
            if not re.match(r"[\s\d#+.-]", text):  # or it may well be plain columns
                raise
    return None


def _parse_order(components: str | None) -> list[str] | None:
    if components is None:
        return None
    order = re.findall(r"[^\s,]", components.upper())
    known = [component_of(letter) for letter in order if letter not in "T-"]
    if not known or None in known or len(set(known)) < len(known) or order.count("T") > 1:
        raise InputError(
            "components takes a letter for each column: N, E, Z, t for time, or - to skip one, "
            f"as in tNEZ; not {components!r}"
        )
    return order


def _in_order(channels: list[Channel], order: list[str] | None) -> list[Channel]:
    """Renames traces that are only numbered: by their numbers 1 to 3, or else as they come."""
    if not channels or order is None:
        return channels
    if any(c.component and not c.name[-1].isdigit() for c in channels):
        return channels
    if any(re.fullmatch(r"(NS|EW|UD)[12]", channel.name) for channel in channels):
        return channels
    numbered = all(channel.name.endswith(("1", "2", "3")) for channel in channels)
    places = [int(c.name[-1]) - 1 if numbered else index for index, c in enumerate(channels)]
    if max(places) >= len(order) or (not numbered and len(channels) != len(order)):
        raise InputError(f"holds {len(channels)} traces, but components names {len(order)}")
    return [
        replace(channel, name=order[place])
        for channel, place in zip(channels, places, strict=True)
        if order[place] not in "T-"
    ]


def _named_by_file(channel: Channel) -> Channel:
    """A lone channel may have its direction in the file's name, as in site_NS.txt."""
    path = channel.path
    found = re.fullmatch(r"(.*)[._ -]([A-Za-z][A-Za-z0-9]*)", path.stem)
    if not found or (direction := component_of(found[2])) is None:
        return channel
    if channel.component not in (None, direction):
        return channel
    station = (
        str(path.with_name(found[1])) if channel.station in ("", str(path)) else channel.station
    )
    return replace(channel, name=channel.name if channel.component else found[2], station=station)
