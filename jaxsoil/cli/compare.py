"""`jaxsoil compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter
from rich.cells import cell_len

from jaxsoil.cli.forward import Relation, reading_options
from jaxsoil.cli.invert import Switch
from jaxsoil.cli.options import Output, ReadingOptions
from jaxsoil.cli.terminal import refuse_overwriting, say, warn
from jaxsoil.documents import RESULT, read_result, result_fields, water_depth
from jaxsoil.errors import InputError
from jaxsoil.io.escaping import printable

if TYPE_CHECKING:
    from jaxsoil.report.comparison import Compared


def compare(
    *inputs: Path,
    output: Output = Path("comparison.html"),
    labels: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    depth: float | None = None,
    feet: Switch = False,
    n_relation: Relation | None = None,
    reading: ReadingOptions | None = None,
) -> None:
    """Draw results and logs together, and tabulate how each differs from the first.

    Parameters
    ----------
    inputs
        Two or more of: a result.json or its folder, a log, a ground model.
    output
        The .html file to write.
    labels
        A name for each input, in their order.
    depth
        The depth in m down to which travel times are compared; by default as deep as all the
        inputs are known.
    feet
        Show depths in ft and velocities in ft/s.
    n_relation
        How a boring log's N values become Vs.
    """
    from jaxsoil.io.writing import write_atomic
    from jaxsoil.report import comparison
    from jaxsoil.report.compare import comparison_page
    from jaxsoil.report.units import units_for

    if len(inputs) < 2:
        raise InputError("give at least two results or logs to compare")
    if labels is not None and len(labels) != len(inputs):
        raise InputError(
            f"--labels needs a name for each of {len(inputs)} inputs, not {len(labels)}"
        )
    if depth is not None and not 0 < depth < math.inf:
        raise InputError(f"--depth must be a finite number above 0 m, not {depth:g}")
    files = [path / RESULT if path.is_dir() else path for path in inputs]
    refuse_overwriting([output], files)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output names a page, such as comparison.html, not {printable(output)}")
    grounds = [_read(file, reading_options(reading, n_relation)) for file in files]
    if labels is None:
        grounds = comparison.distinctly_labelled(grounds)
    else:
        grounds = [one._replace(label=label) for one, label in zip(grounds, labels, strict=True)]
    depth, units = depth or comparison.common_depth(grounds), units_for(feet)
    write_atomic(output, comparison_page(grounds, depth, units))

    for one in grounds:
        for notice in one.notices if one.document is None else ():
            warn(notice)
    _print_table(comparison.table(grounds, depth, units))
    for caution in comparison.cautions(grounds, depth, units):
        say(caution)
    for place, one in enumerate(grounds, 1):
        if one.document is not None and one.notices:
            codes = ", ".join(dict.fromkeys(notice.code for notice in one.notices))
            say(f"Ground {place} has warnings, which the page gives in full: {codes}.")
    say(f"Wrote {output}")


def _read(path: Path, options: dict[str, Any]) -> "Compared":
    from jaxsoil.report.comparison import Compared, of_result

    if path.suffix.lower() == ".json":
        document = read_result(path)
        result_fields(document, path)  # refuses a survey, a section and a failed run
        return of_result(document, path)

    from jaxsoil.io.model_files import read_model
    from jaxsoil.uncertainty import site_class
    from jaxsoil.uncertainty.codes import CODES

    model = read_model(path, **options)
    profile = dict(model.fields)
    end = math.inf if model.bottom is None else model.bottom - water_depth(profile)
    classes = {key: str(site_class(model.profile, key)) for key in CODES}
    # The page shows where a log ends.
    notices = tuple(one for one in model.notices if one.code != "half-space-assumed")
    return Compared(model.name or path.name, path, profile, end, classes, notices)


def _print_table(rows: list[list[str]]) -> None:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        padded = [
            " " * (w - cell_len(cell)) + cell for w, cell in zip(widths[1:], cells, strict=True)
        ]
        say("  ".join([label + " " * (widths[0] - cell_len(label)), *padded]))
