"""`jaxsoil hv`: microtremor records to H/V curves, with their peaks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxsoil.cli.options import Output
from jaxsoil.cli.terminal import check_output, list_left_out, refuse_overwriting, say, warn
from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import file_name
from jaxsoil.records.scales import SacScale

if TYPE_CHECKING:
    from jaxsoil.records.peaks import Criterion, HVRatio, Peak

_VERDICTS = {True: "yes", False: "no", None: "unknown"}


def hv(
    *files: Path,
    output: Output = Path("hv.csv"),
    search: tuple[float, float] | None = None,
    horizontals: Literal[
        "geometric-mean", "squared-average", "total-energy", "arithmetic-mean", "north", "east"
    ] = "geometric-mean",
    window: float | None = None,
    overlap: float = 0.0,
    reject: float = 10.0,
    taper: float = 0.1,
    smoothing: float = 40.0,
    band: tuple[float, float] | None = None,
    points: int = 512,
    rate: float | None = None,
    components: str | None = None,
    sac_scale: SacScale | None = None,
    plot: bool = True,
) -> int:
    """Turn microtremor records into H/V curves, with their peaks and the SESAME criteria.

    Parameters
    ----------
    files
        Records (miniSEED, SAC, SAF, Tromino, text columns and others), folders of them, or H/V
        curves. Files that complete or continue each other make one record.
    output
        The curve to write; its peaks (.peaks.csv) and picture (.png) go beside it. With several
        records, each one's name is added to this.
    search
        The band in Hz in which to look for peaks.
    horizontals
        How the two horizontals are combined, or which one is used alone.
    window
        The windows' length in s; 60 by default. For a finished curve, the length that it used.
    overlap
        The share by which windows overlap.
    reject
        Drop a window if the RMS of one second, or its whole power, is this many times the
        usual. 0 keeps all.
    taper
        The tapered share of the Tukey window.
    smoothing
        The Konno-Ohmachi bandwidth b.
    band
        The curve's lowest and highest frequency in Hz; by default 0.2 to 40, as far as the
        window and the sampling rate allow.
    points
        The number of log-spaced frequencies.
    rate
        The sampling rate in Hz of text columns that state none.
    components
        The order of unlabelled columns or traces: N, E or Z for each, t for time, - to skip.
    sac_scale
        What to do with the SCALE of SAC headers. By default that is guessed, with a warning where
        it matters.
    plot
        Whether to draw the picture.
    """
    from jaxsoil.io.writing import ensure_folder, write_together
    from jaxsoil.records.spectra import check_band

    if not files:
        raise InputError("give at least one record")
    check_output(output)
    if search is not None:
        check_band("search", search)
    ensure_folder(output.parent)
    settings = {"horizontals": horizontals, "overlap": overlap, "reject": reject, "taper": taper}
    settings |= {"smoothing": smoothing, "band": band, "points": points}
    reading = {"rate": rate, "components": components, "sac_scale": sac_scale}
    left_out: list[tuple[str, str]] = []
    paths = _expanded(files, left_out)
    found = list(_analyse(paths, window, reading, settings, search, left_out))
    left_out = list(dict.fromkeys(left_out))
    if not found:
        reasons = [f"{file}: {reason}" for file, reason in left_out]
        raise InputError("\n".join(reasons) or "the folder holds no files")

    names = _output_names(output, [ratio.name for ratio, _, _ in found])
    used = [*files, *(path for _, _, sources in found for path in sources)]
    beside = [Path(name).stem + end for name in names for end in (".peaks.csv", *[".png"] * plot)]
    refuse_overwriting(map(output.with_name, [*names, *beside]), used)
    for name, (ratio, peaks, _) in zip(names, found, strict=True):
        contents = _contents(name, ratio, peaks, search, plot)
        written = [output.with_name(name) for name in contents]
        write_together(output.parent, contents)
        _summarise(ratio, peaks)
        for notice in (*ratio.notices, *_doubts(ratio, peaks, search)):
            warn(notice._replace(message=f"{ratio.name}: {notice.message}"))
        say(f"Wrote {', '.join(map(str, written))}")
    list_left_out(left_out)
    return 0


def _expanded(files: Sequence[Path], left_out: list[tuple[str, str]]) -> list[Path]:
    from jaxsoil.records.reading import files_in

    paths = []
    for path in files:
        paths += sorted(files_in(path, left_out)) if path.is_dir() else [path]
    return list(dict.fromkeys(paths))


def _analyse(
    paths: list[Path],
    window: float | None,
    reading: dict[str, Any],
    settings: dict[str, Any],
    search: tuple[float, float] | None,
    left_out: list[tuple[str, str]],
) -> Iterator[tuple["HVRatio", list["Peak"], Sequence[Path]]]:
    """Each record's curve, peaks and files. One that fails goes to `left_out`."""
    from jaxsoil.records.curve_files import guess_hv_curve, is_hv_curve, read_hv_curve
    from jaxsoil.records.hv import hv_ratio
    from jaxsoil.records.reading import reason_of
    from jaxsoil.records.record import read_records

    curves: dict[Path, HVRatio | None] = dict.fromkeys(filter(is_hv_curve, paths))
    waveforms = [path for path in paths if path not in curves]
    length = {} if window is None else {"window": window}
    unread: list[tuple[str, str]] = []
    for record in read_records(waveforms, left_out=unread, **reading):
        try:
            ratio = hv_ratio(record, **length, **settings)
            yield ratio, ratio.peaks(search), record.files
        except InputError as error:
            left_out += [(str(path), str(error)) for path in record.files]
    for file, reason in unread:
        if guessed := guess_hv_curve(Path(file), window):
            curves[Path(file)] = guessed
        else:
            left_out.append((file, reason))
    for path, guessed in curves.items():
        try:
            ratio = guessed or read_hv_curve(path, window)
            yield ratio, ratio.peaks(search), [path]
        except InputError as error:
            left_out.append((str(path), reason_of(error, path)))


def _output_names(output: Path, records: list[str]) -> list[str]:
    if len(records) == 1:
        return [output.name]
    names: dict[str, str] = {}
    for record in records:
        stem = name = f"{output.stem}_{file_name(record)}"
        copy = 1
        while name.casefold() in names:
            copy += 1
            name = f"{stem}_{copy}"
        names[name.casefold()] = name + (output.suffix or ".csv")
    return list(names.values())


def _contents(
    name: str, ratio: "HVRatio", peaks: list["Peak"], search: tuple[float, float] | None, plot: bool
) -> dict[str, str | bytes]:
    from jaxsoil.io.curve_files import curve_csv
    from jaxsoil.io.writing import csv_text
    from jaxsoil.records.curve_files import hv_curve

    header = [
        "frequency_hz",
        "amplitude",
        "scatter_hz",
        "windows_without_peak",
        "reliable",
        "clear",
    ]
    header += [f"reliability_{n}" for n in (1, 2, 3)] + [f"clarity_{n}" for n in range(1, 7)]
    rows = [
        [peak.frequency, peak.amplitude, peak.scatter, peak.windows_without_peak]
        + [peak.reliable, peak.clear]
        + [criterion.passed for criterion in peak.reliability + peak.clarity]
        for peak in peaks
    ]
    stem = Path(name).stem
    contents: dict[str, str | bytes] = {name: curve_csv(hv_curve(ratio))}
    contents[f"{stem}.peaks.csv"] = csv_text(header, rows)
    if plot:
        from jaxsoil.report.record_figures import hv_png

        contents[f"{stem}.png"] = hv_png(ratio, peaks, search)
    return contents


def _summarise(ratio: "HVRatio", peaks: list["Peak"]) -> None:
    facts = [f"horizontals: {ratio.horizontals or 'not stated'}"]
    if ratio.windows:
        length = f" of {ratio.window:g} s" if ratio.window else ""
        rejected = f" ({ratio.rejected} more held transients)" if ratio.rejected else ""
        facts.insert(0, f"{ratio.windows} windows{length}{rejected}")
    say(f"{ratio.name}: {', '.join(facts)}")
    if ratio.sensor:
        say(f"  Sensor: {ratio.sensor}")
    for peak in peaks:
        reliable = _verdict(peak.reliable, peak.reliability)
        say(
            f"  Peak at {peak.frequency:.3g} Hz, H/V {peak.amplitude:.2f}. "
            f"SESAME reliable: {reliable}, clear: {_verdict(peak.clear, peak.clarity)}"
        )
        for criterion in peak.reliability + peak.clarity:
            if criterion.passed is False:
                say(f"      fails: {criterion.rule} (it is {criterion.value:.3g})")
    if not peaks:
        say("  No peak.")


def _verdict(outcome: bool | None, criteria: Sequence["Criterion"]) -> str:
    passed = [criterion.passed for criterion in criteria]
    untested = f", {passed.count(None)} untested" if None in passed else ""
    return f"{_VERDICTS[outcome]} ({passed.count(True)} of {len(passed)}{untested})"


def _doubts(
    ratio: "HVRatio", peaks: list["Peak"], search: tuple[float, float] | None
) -> Iterator[Notice]:
    from jaxsoil.records.peaks import HIGH_PEAK

    if sum(peak.amplitude >= HIGH_PEAK for peak in peaks) > 1:
        message = "There are several peaks, and the highest need not be the site's own (--search)."
        yield Notice("several-peaks", message)
    tallest = max([HIGH_PEAK, *(peak.amplitude for peak in peaks)])
    for end in (0, -1) if search is None else ():
        if ratio.geometric_mean[end] > tallest:
            yield Notice(
                "rising-end",
                f"H/V is {ratio.geometric_mean[end]:.1f} at {ratio.frequency[end]:.3g} Hz, where "
                "the curve ends: a peak beyond the band, or wind, tilt or a loose sensor.",
            )
