"""`jaxsoil section`."""

import json
from pathlib import Path
from typing import Any

from jaxsoil.cli.batch import MOST_NAMED
from jaxsoil.cli.invert import Switch
from jaxsoil.cli.options import Output, SiteOptions
from jaxsoil.cli.terminal import list_left_out, refuse_overwriting, say, warn, working
from jaxsoil.documents import REPORT, RESULT
from jaxsoil.errors import InputError, Notice


def section(
    manifest: Path,
    /,
    *,
    output: Output = Path("out"),
    template: Path | None = None,
    feet: Switch = False,
    options: SiteOptions | None = None,
) -> None:
    """Invert the sites of a line together, and write a section of Vs with its uncertainty.

    Neighbours are tied as firmly as their data bear out, and a step between them is kept. It writes
    section.png, section.csv, vs30.csv, report.html and result.json.

    Parameters
    ----------
    manifest
        A table of up to 2,000 sites, with the columns `file` and `distance` (or coordinates).
    output
        The folder for the results.
    template
        A site file that fills in what each site leaves out.
    feet
        Give the figure, the tables and the report in feet. Other flags and result.json stay SI.
    """
    with working(f"Reading {manifest}"):
        from jaxsoil.batch.steps import Request
        from jaxsoil.io.writing import ensure_folder, write_together
        from jaxsoil.report.section import BY_SITE, FIGURE, TABLE, section_files
        from jaxsoil.section.describing import section_document
        from jaxsoil.section.line import load_line
        from jaxsoil.section.solving import solve_line

        line = load_line(
            manifest, Request(output, template, (options or SiteOptions()).overrides())
        )
        written = [output / name for name in (FIGURE, TABLE, BY_SITE, REPORT, RESULT)]
        refuse_overwriting(written, [manifest.parent / name for name in line.provenance.hashes])
        for path in written:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} cannot be written: a folder has that name")
        ensure_folder(output)
    with working(f"Fitting a line of {len(line.stations):,} sites") as stage:
        document = section_document(solve_line(line, stage))
        stage("Drawing the section")
        stored = json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n"
        write_together(output, section_files(document, feet) | {RESULT: stored})
    _summarise(document, feet)
    for path in written:
        say(f"Wrote {path}")


def _summarise(document: dict[str, Any], feet: bool) -> None:
    from jaxsoil.report.units import units_for

    units, sites = units_for(feet), document["sites"]
    for warning in document["warnings"]:
        warn(Notice(**warning))
    list_left_out([(one["name"], one["reason"]) for one in document["left_out"][:MOST_NAMED]])
    if len(document["left_out"]) > MOST_NAMED:
        say(f"  and {len(document['left_out']) - MOST_NAMED:,} more, which vs30.csv names")
    length = units.scale * (sites[-1]["distance"] - sites[0]["distance"])
    vs30 = [units.scale * site["vs30"]["value"] for site in sites]
    say(
        f"{len(sites):,} sites over {length:,.0f} {units.length}, with {document['layers']} "
        f"layer{'s' * (document['layers'] != 1)} over a half-space"
    )
    for step in document["constraint"]["steps"][:MOST_NAMED]:
        place = f"{units.scale * step['distance']:,.1f} {units.length}"
        say(f"  a step between {step['before']} and {step['after']}, at {place}")
    say(
        f"Vs30 {min(vs30):.0f} to {max(vs30):.0f} {units.velocity}, misfit {document['misfit']:.3g}"
    )
