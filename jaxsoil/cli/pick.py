"""`jaxsoil pick`: shot gathers or noise arrays to a dispersion curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from cyclopts import Group, Parameter

from jaxsoil.cli import pick_array
from jaxsoil.cli.options import Output, ReadingOptions
from jaxsoil.cli.terminal import check_output, refuse_overwriting, say, warn, working
from jaxsoil.errors import InputError, Notice
from jaxsoil.methods.registry import DataEntry

if TYPE_CHECKING:
    from jaxsoil.io.curve import Curve
    from jaxsoil.records.gathers.gather import Gather

_SHOTS, _NOISE = Group("Shot gathers", sort_key=1), Group("Noise arrays", sort_key=2)
_OF_SHOTS = {
    name: Parameter(help=DataEntry.model_fields[name].description, group=_SHOTS)
    for name in ("spacing", "source_offset", "geometry")
}
# The first comment of every curve that this command writes.
_WRITTEN = {"written_by": "jaxsoil pick"}


class _Found(NamedTuple):
    curves: "list[Curve]"
    notices: list[Notice]
    figure: bytes


def pick(
    *files: Path,
    output: Output = Path("curve.csv"),
    band: tuple[float, float] | None = None,
    drop: Annotated[list[int] | None, Parameter(consume_multiple=True, negative=())] = None,
    rate: float | None = None,
    spacing: Annotated[float | None, _OF_SHOTS["spacing"]] = None,
    source_offset: Annotated[float | None, _OF_SHOTS["source_offset"]] = None,
    geometry: Annotated[Path | None, _OF_SHOTS["geometry"]] = None,
    coordinates: Annotated[list[Path] | None, Parameter(group=_NOISE, negative=())] = None,
    wave: Annotated[Literal["rayleigh", "love"] | None, Parameter(group=_NOISE)] = None,
    components: Annotated[str | None, Parameter(group=_NOISE)] = None,
    reading: ReadingOptions | None = None,
) -> None:
    """Pick a dispersion curve from shot gathers or a noise array, or merge picks into one.

    Parameters
    ----------
    files
        The shots of one site (SEG-2, SEG-Y, SU or text), the records of noise arrays, Geopsy's
        .max files, or curves to merge; or folders of them.
    output
        The curve to write, which `jaxsoil invert` takes. Its picture (.png) goes beside it.
    band
        The lowest and highest frequency in Hz to keep.
    drop
        Ridges to leave out, by the numbers that a run without this prints.
    rate
        The sampling rate in Hz of text columns that state none.
    coordinates
        A table with the columns station, x and y. Repeat the flag for each array.
    wave
        The one type of wave to keep; by default both, where there are three components.
    components
        The order of unlabelled columns or traces: N, E or Z for each, t for time, - to skip.
    """
    from jaxsoil.io.curve_files import curve_csv
    from jaxsoil.io.writing import ensure_folder, write_together
    from jaxsoil.records.gathers.recognition import is_gather

    if not files:
        raise InputError("give the files or the folder to pick")
    check_output(output)
    tables, picture = coordinates or [], output.with_suffix(".png")
    refuse_overwriting([output, picture], [*files, *tables, *filter(None, [geometry])])
    _refuse_overwriting_in_folders(output, files)
    options = reading.given() if reading else {}
    of_shots = {"spacing": spacing, "source_offset": source_offset, "geometry": geometry}
    ensure_folder(output.parent)
    are_shots = not tables and all(map(is_gather, files))
    if not are_shots and pick_array.takes(list(files), tables):
        _refuse_flags(of_shots, "shot gathers, not for noise arrays or curves")
        of_noise = {"wave": wave, "rate": rate, "components": components}
        found = _Found(*pick_array.pick_array(list(files), tables, band, options, **of_noise))
    else:
        unused = {name: options.pop(name, None) for name in ("model", "columns")}
        unused |= {"components": components, "wave love": wave if wave == "love" else None}
        _refuse_flags(unused, "noise arrays or curves, not for shot gathers")
        found = _pick_shots(files, band, drop or [], options | of_shots | {"sampling_rate": rate})
    kept = _without(found.curves, drop or [])
    metadata = found.curves[0].metadata
    table = curve_csv([replace(kept[0], metadata={**_WRITTEN, **metadata}), *kept[1:]])
    write_together(output.parent, {output.name: table, picture.name: found.figure})
    for key, text in metadata.items():
        say(f"{key.replace('_', ' ').capitalize()}: {text}")
    for number, curve in _numbered(found.curves).items():
        say(f"Ridge {number}: {_described(curve) if curve in kept else 'dropped'}")
    for notice in dict.fromkeys(found.notices):
        warn(notice)
    say(f"Wrote {output}, {picture}")


def _refuse_overwriting_in_folders(output: Path, inputs: Sequence[Path]) -> None:
    """A file in a folder of inputs may be replaced only if this command wrote it."""
    from jaxsoil.io.paths import first_among
    from jaxsoil.records.reading import head_text

    folders = [path for path in inputs if path.is_dir()]
    is_inside = first_among(output.resolve().parents, folders) is not None
    is_filled = is_inside and output.is_file() and output.stat().st_size
    if is_filled and _WRITTEN["written_by"] not in (head_text(output) or "")[:50]:
        refuse_overwriting([output], [output])


def _refuse_flags(flags: Mapping[str, Any], purpose: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} is for {purpose}")


def _pick_shots(
    files: Sequence[Path], band: tuple[float, float] | None, drop: list[int], keys: dict[str, Any]
) -> _Found:
    from jaxsoil.records.gathers.picking import pick_gathers
    from jaxsoil.records.gathers.reading import read_gathers
    from jaxsoil.report.picks import picks_png

    with working("Picking", brief=True):
        gathers = read_gathers(files, **keys)
        notices = [notice for gather in gathers for notice in gather.notices]
        try:
            picks = pick_gathers(gathers, band=band)
        except InputError:
            for notice in notices:  # they may hold the cause
                warn(notice)
            raise
        figure = picks_png(picks, _without(picks.curves, drop), gathers)
    metadata = {f"position_{n}": _layout(gather) for n, gather in enumerate(gathers, 1)}
    first, *others = picks.curves
    return _Found([replace(first, metadata=metadata), *others], [*notices, *picks.notices], figure)


def _layout(gather: "Gather") -> str:
    return (
        f"{gather.name}: {len(gather.traces)} traces {gather.spacing:.3g} m apart and "
        f"{gather.offsets.min():.4g} to {gather.offsets.max():.4g} m from the source"
    )


def _numbered(curves: "Sequence[Curve]") -> "dict[int, Curve]":
    """A ridge keeps its number when the band leaves others out."""
    are_ridges = all(curve.label.removeprefix("ridge ").isdecimal() for curve in curves)
    numbers = [int(c.label.split()[-1]) if are_ridges else n for n, c in enumerate(curves, 1)]
    return dict(zip(numbers, curves, strict=True))


def _without(curves: "Sequence[Curve]", drop: list[int]) -> "list[Curve]":
    numbered = _numbered(curves)
    for number in drop:
        if number not in numbered:
            known = ", ".join(map(str, numbered))
            raise InputError(f"--drop names ridge {number}, but the ridges are {known}")
    if not (kept := [curve for number, curve in numbered.items() if number not in drop]):
        raise InputError("--drop leaves no ridge")
    return kept


def _described(curve: "Curve") -> str:
    mode = "mode unknown" if curve.mode is None else f"mode {curve.mode}"
    wavelength = curve.value / curve.frequency
    return (
        f"{str(curve.wave).capitalize()}, {mode}, {len(curve)} picks from {curve.value[0]:.0f} m/s "
        f"at {curve.frequency[0]:.3g} Hz to {curve.value[-1]:.0f} m/s at {curve.frequency[-1]:.3g} "
        f"Hz, wavelengths {wavelength.min():.3g} to {wavelength.max():.3g} m"
    )
