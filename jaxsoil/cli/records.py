"""The commands that read records: `jaxsoil ratio`, `jaxsoil hv` and `jaxsoil survey`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxsoil.cli.options import Output
from jaxsoil.cli.terminal import check_output, list_left_out, refuse_overwriting, say, warn, working
from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import file_name

if TYPE_CHECKING:
    from jaxsoil.records.peaks import Criterion, HVRatio, Peak

_VERDICTS = {True: "yes", False: "no", None: "unknown"}


def ratio(
    folder: Path,
    /,
    *,
    output: Output = Path("ratio.csv"),
    motion: Literal["all", "weak", "strong"] = "all",
    strong_pga: float = 0.1,
    units: Literal["m/s2", "gal", "g"] | None = None,
    station: str | None = None,
    depth: float | None = None,
    upper_depth: float = 0.0,
    smoothing: float = 40.0,
    band: tuple[float, float] = (0.2, 25.0),
    points: int = 256,
    min_snr: float = 3.0,
    plot: bool = True,
) -> int:
    """Turn a vertical array's records into a surface/borehole spectral ratio.

    Parameters
    ----------
    folder
        A folder of KiK-net records, raw or converted, or a table of pairs with the columns
        surface and borehole.
    output
        The curve to write. Its picture goes beside it, as .png.
    motion
        Which events to use.
    strong_pga
        The peak surface acceleration, in g, from which an event is strong.
    units
        The unit of files that state none, such as miniSEED. Without it, strong shaking cannot be
        told from weak.
    station
        The station to use, if the folder holds several.
    depth
        The borehole sensor's depth in m, if the headers do not hold it.
    upper_depth
        The upper sensor's depth in m.
    smoothing
        The Konno-Ohmachi bandwidth b.
    band
        The lowest and highest frequency in Hz.
    points
        The number of log-spaced frequencies.
    min_snr
        Bands whose signal over noise is lower are masked. 0 masks nothing.
    plot
        Whether to draw the picture.
    """
    from jaxsoil.io.curve_files import curve_csv
    from jaxsoil.io.writing import ensure_folder, write_together
    from jaxsoil.records.borehole import PAIR_TABLE, borehole_ratio
    from jaxsoil.records.curve_files import ratio_curve

    check_output(output)
    ensure_folder(output.parent)
    with working("Reading the records"):
        result = borehole_ratio(
            folder,
            smoothing=smoothing,
            band=band,
            points=points,
            motion=motion,
            strong_pga=strong_pga,
            units=units,
            min_snr=min_snr,
            station=station,
            depth=depth,
            upper_depth=upper_depth,
        )
    files: dict[str, str | bytes] = {output.name: curve_csv(ratio_curve(result))}
    if plot:
        from jaxsoil.report.record_figures import ratio_png

        files[output.with_suffix(".png").name] = ratio_png(result)
    written = [output.with_name(name) for name in files]
    refuse_overwriting(written, [folder, folder / PAIR_TABLE, *result.files])
    write_together(output.parent, files)

    sensor = f"sensor at {result.depths[1]:g} m" if result.depths else "sensor depth unknown"
    say(f"{result.station}: {len(result.pairs)} pairs, {motion} motion, {sensor}")
    list_left_out(result.left_out)
    for notice in result.notices:
        warn(notice)
    say(f"Wrote {', '.join(map(str, written))}")
    return 0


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
    plot: bool = True,
) -> int:
    """Turn microtremor records into H/V curves, with their peaks and the SESAME criteria.

    Parameters
    ----------
    files
        Records (miniSEED, SAC, SAF, text columns and others), folders of them, or Geopsy .hv
        curves. Files that complete or continue each other make one record.
    output
        The curve to write; its peaks (.peaks.csv) and picture (.png) go beside it. With several
        records, each one's name is added to this.
    search
        The band in Hz in which to look for peaks.
    horizontals
        How the two horizontals are combined, or which one is used alone.
    window
        The windows' length in s; 60 by default. For a Geopsy curve, the length that it used.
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
        The order of unlabelled columns or traces, such as NEZ, or tZNE with a time column.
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
    paths = _expanded(files)
    left_out: list[tuple[str, str]] = []
    found = list(_analyse(paths, window, rate, components, settings, search, left_out))
    if not found:
        reasons = [f"{file}: {reason}" for file, reason in left_out]
        raise InputError("\n".join(reasons) or "the folder holds no files")

    names = _output_names(output, [ratio.name for ratio, _, _ in found])
    used = [*files, *(path for _, _, sources in found for path in sources)]
    for name, (ratio, peaks, _) in zip(names, found, strict=True):
        contents = _contents(name, ratio, peaks, search, plot)
        written = [output.with_name(name) for name in contents]
        refuse_overwriting(written, used)
        write_together(output.parent, contents)
        _summarise(ratio, peaks)
        for notice in (*ratio.notices, *_doubts(ratio, peaks, search)):
            warn(notice._replace(message=f"{ratio.name}: {notice.message}"))
        say(f"Wrote {', '.join(map(str, written))}")
    list_left_out(left_out)
    return 0


def _expanded(files: Sequence[Path]) -> list[Path]:
    paths = []
    for path in files:
        paths += sorted(p for p in path.rglob("*") if not p.is_dir()) if path.is_dir() else [path]
    return list(dict.fromkeys(paths))


def _analyse(
    paths: list[Path],
    window: float | None,
    rate: float | None,
    components: str | None,
    settings: dict[str, Any],
    search: tuple[float, float] | None,
    left_out: list[tuple[str, str]],
) -> Iterator[tuple["HVRatio", list["Peak"], Sequence[Path]]]:
    """Each record's curve, peaks and files. One that fails goes to `left_out`."""
    from jaxsoil.records.curve_files import is_hv_curve, read_hv_curve
    from jaxsoil.records.hv import hv_ratio
    from jaxsoil.records.reading import reason_of
    from jaxsoil.records.record import read_records

    curves = dict.fromkeys(filter(is_hv_curve, paths))
    waveforms = [path for path in paths if path not in curves]
    length = {} if window is None else {"window": window}
    for record in read_records(waveforms, rate, components, left_out):
        try:
            ratio = hv_ratio(record, **length, **settings)
            yield ratio, ratio.peaks(search), record.files
        except InputError as error:
            left_out += [(str(path), str(error)) for path in record.files]
    for path in curves:
        try:
            ratio = read_hv_curve(path, window)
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


def survey(
    file: Path,
    /,
    *,
    output: Output = Path("out"),
    report: bool = True,
) -> int:
    """Fit the microtremor records of several sites together, and draw a cross-section.

    Parameters
    ----------
    file
        A TOML file with a record, a boring log, a distance and an elevation for each site.
    output
        The folder for result.json, summary.csv, profiles.csv, section.png and report.html.
    report
        Whether to draw the section and the report.
    """
    from jaxsoil.io.writing import ensure_folder, write_together
    from jaxsoil.survey.document import profiles_csv, summary_csv, survey_document
    from jaxsoil.survey.fit import fit_survey
    from jaxsoil.survey.loading import load_survey

    with working("Reading the records") as step:
        loaded = load_survey(file)
        ensure_folder(output)
        step(f"Fitting {len(loaded.sites)} sites")
        settings = loaded.settings.model_dump(include={"level", "depth", "prior", "source_scatter"})
        result = fit_survey(loaded.sites, **settings)
        document = survey_document(loaded, result)
        files: dict[str, str | bytes] = {
            "summary.csv": summary_csv(document),
            "profiles.csv": profiles_csv(document),
        }
        if report:
            from jaxsoil.report.survey import survey_pages

            step("Drawing the report")
            files |= survey_pages(document)
        files["result.json"] = json.dumps(document, indent=1, allow_nan=False) + "\n"
        refuse_overwriting((output / name for name in files), loaded.inputs)
        write_together(output, files)

    say(f"{loaded.name}: {len(result.sites)} sites, misfit {result.misfit:.2f}, {result.status}")
    width = min(30, max(4, *(len(site.site.name) for site in result.sites)))
    say(f"  {'Site':<{width}}  Natural frequency  Depth to base  Misfit")
    for site in result.sites:
        say(
            f"  {site.site.name:<{width}}  {site.natural_frequency:14.2f} Hz  "
            f"{site.base_depth:11.1f} m  {site.misfit:6.2f}{'  fixed' * site.site.fixed}"
        )
    for warning in document["warnings"]:
        warn(Notice(**warning))
    say(f"Wrote {', '.join(files)} in {output}")
    return 0 if result.ok else 1
