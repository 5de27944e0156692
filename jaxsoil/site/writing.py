"""Writing a site's result.json, profile.csv and report.html. Nothing here needs JAX."""

import json
import math
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from jaxsoil.documents import (
    PROFILE,
    REPORT,
    RESULT,
    Document,
)
from jaxsoil.documents import read_result as read_result
from jaxsoil.io.model_files import layer_columns
from jaxsoil.io.text import PathLike
from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.report.units import SI, Units, units_for


def write_results(
    folder: PathLike, document: Document, report: bool = True, feet: bool = False
) -> list[Path]:
    """Writes every file in full before any replaces an older one, and result.json last.

    Parameters
    ----------
    folder : str or Path
        Where to write; it is made if need be.
    document : dict
        What `result_document` or `read_result` gave.
    report : bool
        Whether to draw report.html.
    feet : bool
        Whether report.html and profile.csv are in ft, ft/s and lb/ft³. result.json is always SI.

    Returns
    -------
    The paths written. A result that is not usable gets no profile.csv.
    """
    files = result_files(document, report, feet)
    write_together(folder, files)
    return [Path(folder, name) for name in files]


def result_files(document: Document, report: bool = True, feet: bool = False) -> dict[str, str]:
    """The text of each file by name. A result that is not usable gets no profile.csv."""
    files = {PROFILE: _profile_table(document, units_for(feet))} if document["usable"] else {}
    if report:
        from jaxsoil.report.site import site_report

        files[REPORT] = site_report(document, feet)
    return files | {RESULT: _laid_out(document) + "\n"}


def _laid_out(value: Any, indent: str = "", key: str = "") -> str:
    """JSON with a line for each key, each list of numbers and each member's profile."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [
            f"{inner}{json.dumps(name)}: {_laid_out(v, inner, name)}" for name, v in value.items()
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        # The members hold most of the numbers, which pydantic spells ten times as fast.
        lines = [to_json(v).decode() if key == "profiles" else _laid_out(v, inner) for v in value]
        return "[\n" + ",\n".join(inner + line for line in lines) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _profile_table(document: Document, units: Units) -> str:
    columns = layer_columns(document["profile"])
    columns["q"] = [math.inf if q is None else q for q in columns["q"]]
    if units != SI:
        columns = dict(_converted(*column, units) for column in columns.items())
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def _converted(heading: str, values: Any, units: Units) -> tuple[str, list[float | None]]:
    heading, scale = units.column(heading)
    return heading, [None if value is None else scale * value for value in values]
