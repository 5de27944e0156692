"""`jaxsoil invert` and `jaxsoil report`."""

import importlib
from pathlib import Path
from typing import Any

from jaxsoil.cli.options import OptionalOutput, Output, SiteOptions
from jaxsoil.cli.terminal import complain, refuse_overwriting, say, warn, working
from jaxsoil.documents import FAILED_FOLDER, PROFILE, REPORT, RESULT, is_survey, read_result
from jaxsoil.errors import InputError, Notice

NO_SOLUTION = 1


def invert(
    input: Path,
    /,
    *,
    output: Output = Path("out"),
    template: Path | None = None,
    options: SiteOptions | None = None,
) -> int:
    """Find one site's profile, and write result.json, profile.csv and report.html.

    Parameters
    ----------
    input
        A site file (.toml), or a curve by itself. Flags win over a site file's settings.
    output
        The folder for the results.
    template
        A site file that fills in what the input leaves out.
    """
    with working(f"Reading {input}", brief=True):
        from jaxsoil.site import load_site, result_document, solve_site, write_results

        site = load_site(input, template, (options or SiteOptions()).overrides())
        _prepare(output, [input.parent / name for name in site.hashes])
    with working(f"Fitting {site.name} (a first run also compiles)") as stage:
        solution = solve_site(site, progress=stage, meanwhile=_load_plotting)
        document = result_document(site, solution)
        if not document["usable"] and (output / RESULT).exists():
            output /= FAILED_FOLDER
        stage("Drawing the report")
        written = write_results(output, document)
    _summarise(document)
    for path in reversed(written):
        say(f"Wrote {path}")
    if not document["usable"]:
        complain(f"{input}: no usable solution")
        return NO_SOLUTION
    return 0


def report(result: Path, /, *, output: OptionalOutput = None) -> None:
    """Draw the report of an earlier result again.

    Parameters
    ----------
    result
        A result.json, or its folder.
    output
        An .html file or a folder; by default report.html beside the result.
    """
    from jaxsoil.io.writing import write_atomic
    from jaxsoil.report import site_report
    from jaxsoil.report.survey import survey_pages

    document = read_result(result)
    output = output or (result if result.is_dir() else result.parent)
    if output.suffix.lower() not in (".html", ".htm"):
        output /= REPORT
    page = survey_pages(document)[REPORT] if is_survey(document) else site_report(document)
    write_atomic(output, page)
    say(f"Wrote {output}")


def _load_plotting() -> None:
    importlib.import_module("jaxsoil.report.site")


def _prepare(output: Path, inputs: list[Path]) -> None:
    """Finds out now, not after the search, whether the results can be written."""
    from jaxsoil.io.writing import ensure_folder

    ensure_folder(output)
    written = [output / name for name in (RESULT, PROFILE, REPORT)]
    refuse_overwriting(written, inputs)
    for path in written:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} cannot be written: a folder has that name")


def _summarise(document: dict[str, Any]) -> None:
    for warning in document["warnings"]:
        warn(Notice(**warning))
    if not document["usable"]:
        return
    say(document["name"] + " (synthetic data)" * document["synthetic"])
    say("  top (m)  Vs (m/s)")
    top, profile = 0.0, document["profile"]
    for thickness, vs in zip([*profile["thickness"], 0], profile["vs"], strict=True):
        say(f"  {top:7.1f}  {vs:8.0f}" + "  water" * (vs == 0))
        top += thickness
    vs30 = document["vs30"]
    interval = "" if vs30["low"] is None else f" (90%: {vs30['low']:.0f} to {vs30['high']:.0f})"
    interval += " from the bed" * (profile["vs"][0] == 0)
    say(f"Vs30 {vs30['value']:.0f} m/s{interval}, misfit {document['misfit']:.3g}")
