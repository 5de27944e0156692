"""Any waveform file to its channels: which format it is in, and which reader takes it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxsoil.errors import InputError, MissingReaderError, Notice
from jaxsoil.io.text import decode, source_name, walk
from jaxsoil.records import directions
from jaxsoil.records.channel import Channel, LeftOut
from jaxsoil.records.formats import columns, knet, miniseed, peer, saf, seismic, shark, tromino
from jaxsoil.records.scales import SacScale, with_sac_scale
from jaxsoil.worker import isolated

MAX_WAVEFORM_BYTES = 2 * 2**30
MAX_FILES = 100_000
_HEAD_BYTES = 4096
_ARCHIVES = (".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".7z", ".rar", ".lzh")
_SEISMIC_TEXT = (".sac", ".sacxy", ".gse", ".gse2", ".asc", ".slist", ".tspair", ".ascii")
# Full SEED is miniSEED behind headers of text.
_SEED_VOLUME = re.compile(r"\d{6}V \d{3}")
_TEXT_FORMATS = (
    (saf.is_saf, saf.read_saf),
    (knet.is_knet, knet.read_knet),
    (tromino.is_tromino, tromino.read_tromino),
    (peer.is_peer, peer.read_peer),
)


def read_channels(
    path: Path,
    rate: float | None = None,
    components: str | None = None,
    text_columns: bool = True,
    sac_scale: SacScale | None = None,
) -> list[Channel]:
    """The channels of a file. `rate` and `components` fill in what it does not state."""
    order = directions.parse_order(components)
    try:
        channels = [c for c in _read(path, rate, order, text_columns) if c.pieces]
    except MemoryError:
        raise InputError("is too large for the memory") from None
    if not channels:
        raise InputError("holds no samples")
    if rate is not None and all(abs(rate / channel.rate - 1) > 0.01 for channel in channels):
        message = f"A rate of {rate:g} Hz was not used: {path.name} states {channels[0].rate:g} Hz."
        channels = [channel.noting(Notice("rate-differs", message)) for channel in channels]
    channels = [with_sac_scale(channel, sac_scale) for channel in channels]
    return [directions.named_by_file(channels[0])] if len(channels) == 1 else channels


def head_text(path: Path) -> str | None:
    """The start of a file as text, to tell its format by; None if it is binary."""
    head = _head(path)
    try:
        return decode(head[: len(head) // 4 * 4], "", _lenient_encoding(head)).lstrip()
    except InputError:
        return None


def files_in(folder: Path, left_out: list[Any]) -> list[Path]:
    """All files below a folder. A sub-folder that cannot be opened is added to `left_out`."""

    def unreadable(error: OSError) -> None:
        left_out.append(LeftOut(str(error.filename), f"cannot be opened: {error.strerror}"))

    files: list[Path] = []
    for parent, _, names in walk(folder, unreadable):
        if len(files) + len(names) > MAX_FILES:
            raise InputError(f"{folder} holds more than the limit of {MAX_FILES} files")
        files += [Path(parent, name) for name in names]
    return files


def _read(
    path: Path, rate: float | None, order: list[str] | None, text_columns: bool
) -> list[Channel]:
    text = head_text(path)
    if text is not None:
        if shark.is_shark(text):
            return shark.read_shark(path, order)
        for is_format, read in _TEXT_FORMATS:
            if is_format(text):
                return directions.in_order(read(path), order)
    if path.suffix.lower() == ".xlsx" and text_columns:
        return columns.read_columns(path, rate, order)
    if path.suffix.lower() in _ARCHIVES:
        raise InputError("an archive: unpack it first")
    if (traces := _read_seismic(path, text)) is not None:
        return directions.in_order(directions.by_codes(traces), order)
    if text is not None and text_columns:
        return columns.read_columns(path, rate, order)
    raise InputError("not a seismic record in a known format")


def reason_of(error: Exception, path: Path) -> str:
    """An error's message, for a list that already names the file."""
    return str(error).removeprefix(source_name(path)).lstrip(",: ")


def _head(path: Path) -> bytes:
    source = source_name(path)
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


def _read_seismic(path: Path, text: str | None) -> list[Channel] | None:
    if text is None or _SEED_VOLUME.match(text):
        if miniseed.is_miniseed(_head(path)):
            return [replace(c, path=path) for c in isolated(miniseed.read_miniseed, path.resolve())]
        return seismic.read_seismic(path, seismic.BINARY_FORMATS)
    if path.suffix.lower() in _SEISMIC_TEXT or re.search(r"^(TIMESERIES|WID2|DELTA:)", text, re.M):
        try:
            return seismic.read_seismic(path, seismic.TEXT_FORMATS)
        except MissingReaderError:
            if not re.match(r"[\s\d#+.-]", text):  # or it may well be plain columns
                raise
    return None
