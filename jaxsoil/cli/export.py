"""`jaxsoil export`."""

from pathlib import Path

from jaxsoil.cli.options import Output
from jaxsoil.cli.terminal import refuse_overwriting, say
from jaxsoil.documents import read_result
from jaxsoil.errors import within
from jaxsoil.io.text import source_name


def export(
    result: Path,
    /,
    *,
    output: Output = Path("site-response"),
    members: int | None = None,
    frequency: float | None = None,
) -> None:
    """Write a result's ground and members as tables for site response, which pystrata runs.

    Parameters
    ----------
    result
        A result.json, or its folder.
    output
        The folder for typical.csv, member_001.csv and so on, and assumed.txt.
    members
        How many members to write; by default 30, or as many as the result holds.
    frequency
        The frequency in Hz at which Q gives the damping; by default the site's natural frequency,
        and at least 1 Hz.
    """
    from jaxsoil.site.exporting import NOTES, TYPICAL, write_soil_columns

    document = read_result(result)
    refuse_overwriting([output / TYPICAL, output / NOTES], [result])
    with within(source_name(result)):
        typical, *tables, notes = write_soil_columns(
            output, document, members=members, frequency=frequency
        )
    for line in notes.read_text(encoding="utf-8").splitlines():
        say(line)
    count = f", {len(tables)} member{'s' * (len(tables) > 1)}" * bool(tables)
    say(f"Wrote {typical.name}{count} and {notes.name} in {output}")
