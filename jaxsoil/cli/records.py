"""The commands that read the records of several sensors: `jaxsoil ratio` and `jaxsoil survey`."""

import json
from pathlib import Path
from typing import Literal

from jaxsoil.cli.options import Output
from jaxsoil.cli.terminal import check_output, list_left_out, refuse_overwriting, say, warn, working
from jaxsoil.errors import Notice
from jaxsoil.records.scales import SacScale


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
    sac_scale: SacScale | None = None,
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
    sac_scale
        What to do with the SCALE of SAC headers. By default that is guessed, with a warning where
        it matters.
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
            sac_scale=sac_scale,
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
