"""`jaxsoil forward` and `jaxsoil convert`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxsoil.cli.options import CurveOptions, OptionalOutput, Output, ReadingOptions
from jaxsoil.cli.terminal import refuse_overwriting, say, warn
from jaxsoil.errors import InputError, Notice

Relation = Literal["japan-road", "ohta-goto"]


def forward(
    profile: Path,
    /,
    *,
    output: OptionalOutput = None,
    points: int = 100,
    frequency: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    n_relation: Relation | None = None,
    curve: CurveOptions | None = None,
    reading: ReadingOptions | None = None,
) -> None:
    """Predict a profile's curve, by default its fundamental Rayleigh phase velocity.

    Parameters
    ----------
    profile
        A log, a ground model, a result.json, or a site file with a profile.
    output
        A CSV file, which `invert` can read; by default standard output.
    points
        The number of log-spaced frequencies in the band.
    frequency
        Frequencies in Hz, in place of a band.
    n_relation
        How a boring log's N values become Vs.
    """
    from jaxsoil.io.curve_files import curve_csv
    from jaxsoil.io.writing import write_atomic
    from jaxsoil.site.forward import files_of, predict_curves

    refuse_overwriting(filter(None, [output]), files_of(profile))
    asked = (curve or CurveOptions()).given()
    curves, notices = predict_curves(
        profile, reading_options(reading, n_relation), asked, frequency, points
    )
    for notice in notices:
        warn(notice)
    if output is None:
        sys.stdout.write(curve_csv(curves))
    else:
        write_atomic(output, curve_csv(curves))
        say(f"Wrote {output}")


def convert(
    input: Path,
    /,
    *,
    output: Output,
    to: Literal["curve", "profile", "geopsy", "model96"],
    n_relation: Relation | None = None,
    kind: str | None = None,
    wave: Literal["rayleigh", "love"] | None = None,
    mode: str | None = None,
    dinver_version: int | None = None,
    reading: ReadingOptions | None = None,
) -> None:
    """Write a curve or a ground model in another format.

    Parameters
    ----------
    input
        Any curve, log, ground model or result.json, or a site file with a profile.
    output
        The file to write.
    to
        "curve" and "profile" are CSV in SI units; the others are ground models.
    n_relation
        How a boring log's N values become Vs.
    kind
        The quantity that a curve holds, as in `invert`, where its file does not say.
    wave
        A curve's wave, where its file does not say or has both.
    mode
        A curve's mode from 0, or "unknown", where its file does not say or has several.
    dinver_version
        2 or 3: which Geopsy wrote the deviations of a Dinver curve.
    """
    from jaxsoil.io.curve_files import read_curves, write_curve
    from jaxsoil.io.formats.pick_lists import twin_files
    from jaxsoil.io.model_files import write_profile
    from jaxsoil.site.forward import defaults_used, files_of, ground_in

    refuse_overwriting([output], [*files_of(input), *twin_files(input)])
    if to == "curve":
        options = reading_options(reading, None)
        options["dinver_version"] = dinver_version
        curves = read_curves(input, kind=kind, wave=wave, mode=mode, **options)
        notices = [notice for curve in curves for notice in curve.notices]
        write_curve(output, curves)
    elif kind or wave or mode:
        raise InputError("--kind, --wave and --mode are for --to curve")
    else:
        model = ground_in(input, reading_options(reading, n_relation))
        notices = [*model.notices, *defaults_used(input, model.defaults)]
        with warnings.catch_warnings(record=True) as losses:
            warnings.simplefilter("always", UserWarning)
            write_profile(output, model, "csv" if to == "profile" else to)
        notices += [Notice("not-in-format", f"{loss.message}.") for loss in losses]
    for notice in dict.fromkeys(notices):
        warn(notice)
    say(f"Wrote {output}")


def reading_options(reading: ReadingOptions | None, n_relation: str | None) -> dict[str, Any]:
    options = (reading or ReadingOptions()).given()
    return options if n_relation is None else options | {"n_relation": n_relation}
