"""Whether a file is a shot gather, and in which format, from its first bytes."""

import re
import struct
from pathlib import Path

from jaxsoil.errors import InputError
from jaxsoil.io.paths import PathLike, is_clutter
from jaxsoil.io.text import decode

SEG2_MARKS = (b"\x55\x3a", b"\x3a\x55")
_SUFFIXES = {".sg2": "SEG2", ".seg2": "SEG2", ".sgy": "SEGY", ".segy": "SEGY", ".su": "SU"}
# Bytes in a sample, by SEG-Y's code for its format.
SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 8: 1}
_HEAD_BYTES = 64_000
_FEWEST_COLUMNS = 6
CHANNEL = re.compile(r"\b(?:channel|chan|ch|trace|geophone|receiver)[ _#]*(\d{1,6})", re.IGNORECASE)
_OF_A_CURVE = re.compile(r"\W*(f\b|f_|freq|period|wavelength|depth)", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w.:-])-?\d[\d.]*(?:[eE][+-]?\d+)?")


def is_gather(path: PathLike) -> bool:
    """Whether this is a shot gather, or a folder with one directly in it. It never raises."""
    path = Path(path)
    try:
        return any(map(format_of, files_of(path) if path.is_dir() else [path]))
    except (OSError, ValueError):
        return False


def files_of(folder: Path) -> list[Path]:
    """The files directly in a folder, with 9.dat before 10.dat."""
    files = [path for path in folder.iterdir() if not is_clutter(path.name) and path.is_file()]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))


def format_of(path: Path) -> str | None:
    """SEG2, SEGY, SU or text; None for a file that does not look like a gather."""
    if not path.is_file():  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(SEG2_MARKS) and b"\0" in head[2:4]:
        return "SEG2"
    if su_order(head, path.stat().st_size):
        return "SU"
    if segy_order(head):
        return "SEGY"
    # Only its ASCII matters, and guessing a code page would take longer than reading a curve.
    wide = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}.get(head[:2])
    wide = wide or {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
        (head[:1] == b"\0", head[1:2] == b"\0")
    )
    try:
        text = decode(head, "", wide or "latin-1")
    except InputError:
        return _SUFFIXES.get(path.suffix.lower())
    return "text" if _holds_traces(text.split("\n")[:-1]) else _SUFFIXES.get(path.suffix.lower())


def segy_order(head: bytes) -> str | None:
    """The byte order in which the file's header gives a known format of samples."""
    for order in "><" if len(head) >= 3840 else "":
        interval, samples, code = struct.unpack_from(f"{order}HxxHxxH", head, 3216)
        own_samples, own_interval = struct.unpack_from(f"{order}HH", head, 3600 + 114)
        agrees = own_samples == samples > 0 or own_interval == interval > 0
        is_headed = head[:1] in (b"C", b"\xc3") and b"\0" not in head[:80]
        if code in SAMPLE_BYTES and (agrees or is_headed):
            return order
    return None


def su_order(head: bytes, size: int) -> str | None:
    """The byte order in which the first trace's length leads to another header like its own."""
    fitting = []
    for order in "><" if len(head) >= 240 and b"\0" in head[:240] else "":
        samples, interval = struct.unpack_from(f"{order}HH", head, 114)
        length = 240 + 4 * samples
        if length + 118 <= len(head):
            repeats = head[length + 114 : length + 118] == head[114:118]
            fits = (
                repeats and head[length + 116 : length + 120] != head[length + 112 : length + 116]
            )
        else:
            fits = size % length == 0 and size > length
        if samples >= 16 and interval and fits and b"\0\0" in head[:240]:
            fitting.append((length + 118 > len(head), interval, order))
    return min(fitting)[-1] if fitting else None


def _holds_traces(lines: list[str]) -> bool:
    """Many columns that are headed as channels, or that swing about zero as no curve does."""
    if any(_OF_A_CURVE.match(line) and not re.search("[:=]", line) for line in lines[:50]):
        return False
    if any(len(CHANNEL.findall(line)) >= _FEWEST_COLUMNS for line in lines[:50]):
        return True
    rows = [row for row in map(_NUMBER.findall, lines) if len(row) >= _FEWEST_COLUMNS]
    if len(rows) < max(10, 0.8 * len(lines)):
        return False
    numbers = [number for row in rows for number in row if number.strip("-0.eE+")]
    negative = [number for number in numbers if number[0] == "-"]
    # A mark for no data, such as -999, is always the same number.
    return len(negative) > len(numbers) / 10 and len(set(negative)) > 3
