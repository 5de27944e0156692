"""The part of `jaxsoil pick` that takes noise arrays, Geopsy's maxima and curves to merge."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxsoil.errors import InputError, Notice

if TYPE_CHECKING:
    from jaxsoil.io.curve import Curve
    from jaxsoil.records.arrays.ridges import Source

# The comment that lists the curves of a merge, and marks the file as a merge's result.
_MERGED = "merged_from"
_CURVE_HEADINGS = re.compile(r"(freq|wavelen|period).*(veloc|slow)|(veloc|slow).*freq", re.I)
_LARGEST_CURVE_FILE = 2_000_000
_FILES_LOOKED_AT = 20


def takes(inputs: list[Path], coordinates: list[Path]) -> bool:
    """Whether the inputs are something other than shot gathers."""
    if coordinates:
        return True
    from jaxsoil.records.arrays.picking import expanded

    paths = expanded([path for path in inputs if path.exists()], [])
    # A folder of shots may well hold an earlier curve, so all that it holds must be picks.
    looked_at = [path for path in paths if path.suffix.lower() != ".png"][:_FILES_LOOKED_AT]
    kinds = [_kind(path) for path in looked_at]
    named = [kind for path, kind in zip(looked_at, kinds, strict=True) if path in inputs]
    return bool(kinds) and ("noise" in kinds or "max" in kinds or "curve" in named or all(kinds))


def pick_array(
    inputs: list[Path],
    coordinates: list[Path],
    band: tuple[float, float] | None,
    reading: Mapping[str, Any],
    *,
    wave: str | None = None,
    rate: float | None = None,
    components: str | None = None,
) -> tuple[list["Curve"], list[Notice], bytes]:
    """One curve for each wave and mode, the warnings, and the figure as a PNG."""
    from jaxsoil.records.arrays import picking
    from jaxsoil.records.arrays.picked_files import file_sources
    from jaxsoil.report.array_picks import picks_png

    picking.check_choices(band, wave)
    options: Any = {key: one for key, one in reading.items() if one is not None and key != "model"}
    notices: list[Notice] = []
    if coordinates:
        picked = [path for path in inputs if path.is_file() and _kind(path) in ("curve", "max")]
        picked = [path for path in picked if path not in coordinates]
        paths = picking.expanded([path for path in inputs if path not in picked], notices)
        records = [path for path in paths if not _is_result(path, "written_by")]
        sources = picking.array_sources(
            records, coordinates, wave, rate, components, options, notices
        )
        sources += file_sources(picked, None, {}, notices)
    else:
        sources = file_sources(_picked_files(inputs, notices), wave, options, notices)
    picks = picking.merged(sources, band, wave, notices)
    first, *others = picks.curves
    first = dataclasses.replace(first, metadata=dict(_described(picks.sources)))
    return [first, *others], list(picks.notices), picks_png(picks)


def _picked_files(inputs: list[Path], notices: list[Notice]) -> list[Path]:
    """The files that are named, and those in folders that hold picks and are no earlier result."""
    from jaxsoil.records.arrays.picking import expanded

    kinds = {path: _kind(path) for path in expanded(inputs, notices)}
    files = []
    for path, kind in kinds.items():
        if kind == "noise":
            raise InputError(
                f"{path} is a record of noise, so --coordinates is needed: a table with the "
                "columns station, x and y"
            )
        if path in inputs or (kind and not _is_result(path, _MERGED)):
            files.append(path)
        elif path.suffix.lower() != ".png":
            reason = "is itself a merge; name it to use it" if kind else "holds no picks"
            notices.append(Notice("file-left-out", f"{path} {reason}."))
    return files


def _is_result(path: Path, comment: str) -> bool:
    """Whether it is a picture, or a curve with this comment from an earlier run."""
    from jaxsoil.records.reading import head_text

    try:
        return path.suffix.lower() == ".png" or f"# {comment} =" in (head_text(path) or "")
    except InputError:
        return False


def _kind(path: Path) -> str | None:
    """One of "max", "curve" and "noise", or None for a shot gather and all else."""
    from jaxsoil.io.curve_files import read_curves
    from jaxsoil.records.arrays.channels import is_noise_file
    from jaxsoil.records.arrays.picked_files import is_max_file
    from jaxsoil.records.reading import head_text

    try:
        if is_max_file(path):
            return "max"
        if is_noise_file(path):
            return "noise"
        if path.stat().st_size > _LARGEST_CURVE_FILE:
            return None
        if _CURVE_HEADINGS.search(head_text(path) or "") and path.stat().st_size < 100_000:
            return "curve"
        return "curve" if all(curve.is_velocity for curve in read_curves(path)) else None
    except InputError:
        return None


def _described(sources: list["Source"]) -> Iterator[tuple[str, str]]:
    from jaxsoil.records.arrays.channels import listing

    if files := dict.fromkeys(one.name for one in sources if not one.picks):
        yield _MERGED, listing(files)
    for number, one in enumerate(sources[:20], 1):
        if one.curve is None or one.wavelengths is None:
            continue
        (low, high), (shortest, longest) = one.curve.frequency[[0, -1]], one.wavelengths
        yield (
            f"source_{number}",
            f"{one.name}, {len(one.stations) - len(one.unused)} stations that resolve "
            f"{shortest:.3g}-{longest:.3g} m: {str(one.wave).capitalize()} waves at "
            f"{low:.3g}-{high:.3g} Hz",
        )
