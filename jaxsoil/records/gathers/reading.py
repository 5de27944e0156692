"""Files and folders of shots to gathers."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from jaxsoil.errors import InputError, Notice, within
from jaxsoil.io.escaping import printable
from jaxsoil.io.limits import MEGABYTE
from jaxsoil.io.paths import PathLike, identity
from jaxsoil.io.tables.headings import parse_units
from jaxsoil.io.tables.reading import TableOptions
from jaxsoil.io.text import source_name
from jaxsoil.limits import require_size
from jaxsoil.records.gathers.gather import Gather
from jaxsoil.records.gathers.geometry import Geometry, read_geometry
from jaxsoil.records.gathers.recognition import files_of, format_of, is_gather
from jaxsoil.records.gathers.seg import read_seg2, read_segy
from jaxsoil.records.gathers.shot import Shot
from jaxsoil.records.gathers.stacking import checked, repeats_of, stacked
from jaxsoil.records.gathers.text import read_text_shot
from jaxsoil.records.reading import head_text

MAX_SHOTS = 500
MAX_MEGABYTES = 512
_ONE_SITE = ": give the shots of one site at a time"


def read_gathers(
    paths: PathLike | Iterable[PathLike],
    *,
    geometry: PathLike | None = None,
    spacing: float | None = None,
    source_offset: float | None = None,
    sampling_rate: float | None = None,
    units: str | list[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> list[Gather]:
    """Reads the shots of one site: SEG-2, SEG-Y, Seismic Unix, or text with a column for a trace.

    Repeats are lined up and stacked. Dead and clipped traces are left out and reversed ones are
    turned back, each with a notice.

    Parameters
    ----------
    paths : path or sequence of paths
        Files, or folders of them. A folder's other files and its sub-folders are passed over.
    geometry : path, optional
        A table of positions, in place of the headers'. It has a row for each channel, with the
        columns `receiver` and `source`, or for each `file`, with `source` or `source_offset`.
    spacing : float, optional
        The distance between receivers, in place of the headers' and the table's.
    source_offset : float, optional
        The distance from the source to the nearest receiver; the waves show at which end it lies.
        A negative one puts the source that far past channel 1.
    sampling_rate : float, optional
        In Hz, for text that states none.
    units : str, optional
        The unit of these distances and of the headers' positions, such as "ft". By default the
        distances are in m, and the headers in the unit that they state.
    decimal, delimiter, sheet, encoding : optional
        What settles text or a table that is ambiguous, as for `js.io.read_curve`.

    Returns
    -------
    list of Gather
        One for each position of the source and the spread, in m.

    Raises
    ------
    InputError
        If a file that was named cannot be used. One in a folder is left out with a notice.
    """
    _check_numbers(spacing, source_offset, sampling_rate)
    options = TableOptions(decimal=decimal, delimiter=delimiter, sheet=sheet, encoding=encoding)
    table = None if geometry is None else read_geometry(geometry, {**options, "units": units})
    given = Geometry(table, spacing, source_offset, parse_units(units).get("length"))
    files = _files(paths)
    names = [path.name for path in files]
    shots: list[Shot] = []
    failures: list[str] = []
    for path, is_named in files.items():
        name = source_name(path if names.count(path.name) > 1 else path.name)
        try:
            with within(source_name(path)):
                own = _read(path, name, sampling_rate, options)
        except InputError as error:
            if is_named:
                raise
            failures.append(str(error))
            continue
        require_size("the number of shots", len(shots) + len(own), MAX_SHOTS, _ONE_SITE)
        for shot in own:
            try:
                with within(shot.name):
                    given.place(shot)
                    shots.append(checked(shot))
            except InputError as error:
                if is_named and len(own) == 1:
                    raise
                failures.append(str(error))
    if not shots:
        raise InputError("\n".join(failures[:3]))
    _tell_once(shots)
    gathers = []
    for repeats in repeats_of(shots):
        with within(repeats[0].name):
            gathers.append(stacked(repeats))
    left_out = [Notice("shot-left-out", f"{failure}. It was left out.") for failure in failures]
    return [replace(gathers[0], notices=(*left_out, *gathers[0].notices)), *gathers[1:]]


def _tell_once(shots: list[Shot]) -> None:
    """What holds for many shots, such as a unit that none states, is said by the first alone."""
    alike: dict[Notice, list[Shot]] = {}
    for shot in shots:
        for code, message in shot.notices:
            alike.setdefault(Notice(code, message.removeprefix(shot.name)), []).append(shot)
        shot.notices = []
    for (code, rest), (first, *others) in alike.items():
        more = f" and {len(others)} more" if others else ""
        first.notices.append(Notice(code, first.name + more + rest if rest[0] == ":" else rest))


def _check_numbers(spacing: float | None, offset: float | None, rate: float | None) -> None:
    for name, value in (("spacing", spacing), ("the sampling rate", rate)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be positive, not {value:g}")
    if offset is not None and not math.isfinite(offset):
        raise InputError(f"source_offset must be finite, not {offset:g}")


def _files(paths: PathLike | Iterable[PathLike]) -> dict[Path, bool]:
    """Each file once, and whether it was named itself."""
    found: dict[object, tuple[Path, bool]] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        for file in _in_folder(path) if os.path.isdir(path) else [path]:
            found.setdefault(identity(file), (file, file == path))
    if not found:
        raise InputError("give at least one gather")
    require_size("the number of files", len(found), MAX_SHOTS, _ONE_SITE)
    files = dict(found.values())
    size = sum(os.path.getsize(path) for path in files if os.path.isfile(path))
    require_size("the size of the files in MB", size / MEGABYTE, MAX_MEGABYTES, _ONE_SITE)
    return files


def _in_folder(folder: Path) -> list[Path]:
    try:
        files = files_of(folder)
    except OSError as error:
        raise InputError(f"{source_name(folder)} cannot be read: {error.strerror}") from None
    gathers = [path for path in files if is_gather(path) or not os.access(path, os.R_OK)]
    if not gathers:
        raise InputError(
            f"{source_name(folder)} holds no shot gathers. Its sub-folders are not searched, and "
            "a noise array needs --coordinates"
        )
    # A shot that is empty or damaged no longer looks like one, but is named like the others.
    binary = {path.suffix.lower() for path in gathers if _is_binary(path)}
    return [path for path in files if path in gathers or path.suffix.lower() in binary]


def _is_binary(path: Path) -> bool:
    return os.access(path, os.R_OK) and format_of(path) != "text"


def _read(path: Path, name: str, rate: float | None, options: TableOptions) -> list[Shot]:
    text = head_text(path)
    format_name = format_of(path)
    if format_name == "SEG2":
        return read_seg2(path, name)
    if format_name in ("SEGY", "SU"):
        return read_segy(path, name, format_name)
    if text is None and path.suffix.lower() != ".xlsx" and not options.get("encoding"):
        raise InputError(
            f"{printable(path)} is not a gather in SEG-2, SEG-Y, SU or text. A noise array needs "
            "--coordinates"
        )
    return read_text_shot(path, name, rate, options)
