"""Reading and writing ground models. A file's format is known by its contents."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxsoil.errors import InputError, Notice, advice, require_choice
from jaxsoil.fields import FIELDS
from jaxsoil.io import limits
from jaxsoil.io.containers import is_tar, unpacked
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats import cps, deepsoil, geopsy, grilla, parkseis
from jaxsoil.io.formats.blow_counts import N_RELATIONS
from jaxsoil.io.formats.logs import LOG_TABLE, models_from_table
from jaxsoil.io.model import Model
from jaxsoil.io.tables.headings import parse_units
from jaxsoil.io.tables.reading import TableOptions, check_options, parse_table, table_from_text
from jaxsoil.io.tables.workbook import is_workbook
from jaxsoil.io.text import PathLike, decode, read_bytes, source_name, split_lines
from jaxsoil.io.writing import csv_text, write_atomic

if TYPE_CHECKING:
    from jaxsoil.profile import Profile


def read_models(
    path: PathLike,
    *,
    model: int | str | None = None,
    n_relation: str | None = None,
    **options: Unpack[TableOptions],
) -> list[Model]:
    """Reads every ground model in a file. The format is known by the file's contents.

    Parameters
    ----------
    path : str or path-like
        A log (text or .xlsx) with a row for each layer from the surface down and the half-space
        last, a Geopsy ground-model file, a model96 file, or a DEEPSOIL profile.
    model : int or str, optional
        The ID of the model that is wanted, or the borehole's name, in a file that has several.
    n_relation : {"japan-road", "ohta-goto"}, optional
        The relation that gives Vs from a boring log's N values. The default is Ohta and Goto's if
        the log has an age column, and otherwise the Japan Road Association's.
    columns : str or sequence of str, optional
        The meaning of each column in order, such as "thickness, vs [km/s], skip".
        This replaces the header; "skip" leaves a column out.
    units : str or sequence of str, optional
        The units of numbers that state none, such as "km, km/s, g/cm3". The default is SI.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,200 can be read in two ways.
    delimiter : {"comma", "semicolon", "tab", "space", "|"}, optional
        What separates the columns. By default it is detected.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        The text's encoding, such as "cp1251". By default it is detected.

    Returns
    -------
    list of Model
        In m, m/s and kg/m³. Their `notices` say what reading assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous.
        The message names the option that settles it, where there is one.
    """
    check_options(options)
    if n_relation is not None:
        require_choice("`n_relation`", n_relation, N_RELATIONS)
    with np.errstate(all="ignore"):
        models = _read(path, None if model is None else str(model), n_relation, options)
    chosen = [one for one in models if model is None or one.name == str(model)]
    if not chosen:
        raise InputError(f"{source_name(path)} has no model {quoted(model)}{_some_names(models)}")
    return chosen


def read_model(path: PathLike, **options: Any) -> Model:
    r"""Reads the only ground model in a file, or the one that `model` chooses.

    Parameters
    ----------
    path : str or path-like
        A log (text or .xlsx) with a row for each layer from the surface down and the half-space
        last, a Geopsy ground-model file, a model96 file, or a DEEPSOIL profile.
    **options
        Those of `read_models`: `model`, `n_relation`, `columns`, `units`, `decimal`, `delimiter`,
        `sheet`, `encoding`.

    Returns
    -------
    Model
        In m, m/s and kg/m³, with `notices` of what reading assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous, or holds several models and none is chosen.
        The message names the option that settles it, where there is one.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("thickness_m,vs_m_s\n4,150\n12,280\n,700\n")
    >>> model = js.io.read_model("log.csv")
    >>> model.fields["vs"].tolist(), model.defaults["density"]
    ([150.0, 280.0, 700.0], 1900.0)
    """
    models = read_models(path, **options)
    if len(models) > 1:
        raise InputError(
            f"{source_name(path)} holds {len(models)} models; "
            + advice("model", "choose one with the `model` option", "give each its own file")
            + _some_names(models)
        )
    return models[0]


def read_profile(path: PathLike, **options: Any) -> "Profile":
    r"""Reads one ground model as a `Profile`. What reading assumed comes as Python warnings.

    Parameters
    ----------
    path : str or path-like
        A log (text or .xlsx) with a row for each layer from the surface down and the half-space
        last, a Geopsy ground-model file, a model96 file, or a DEEPSOIL profile.
    **options
        Those of `read_models`: `model`, `n_relation`, `columns`, `units`, `decimal`, `delimiter`,
        `sheet`, `encoding`.

    Returns
    -------
    Profile
        In m, m/s and kg/m³, with the default values for fields that the file leaves out.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous, or holds several models and none is chosen.
        The message names the option that settles it, where there is one.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("thickness_m,vs_m_s\n4,150\n12,280\n,700\n")
    >>> round(float(js.io.read_profile("log.csv").vs30))
    335
    """
    return _profiles([read_model(path, **options)])[0]


def read_profiles(path: PathLike, **options: Any) -> list["Profile"]:
    """Reads every ground model as a `Profile`. What reading assumed comes as Python warnings.

    Parameters
    ----------
    path : str or path-like
        A log (text or .xlsx) with a row for each layer from the surface down and the half-space
        last, a Geopsy ground-model file, a model96 file, or a DEEPSOIL profile.
    **options
        Those of `read_models`: `model`, `n_relation`, `columns`, `units`, `decimal`, `delimiter`,
        `sheet`, `encoding`.

    Returns
    -------
    list of Profile
        In m, m/s and kg/m³, with the default values for fields that the file leaves out.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous.
        The message names the option that settles it, where there is one.
    """
    return _profiles(read_models(path, **options))


def layer_columns(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A ground's fields by CSV heading, after each layer's top. The half-space has no thickness."""
    thickness = np.asarray(fields["thickness"]).tolist()
    columns = {"top_m": np.cumsum([0.0, *thickness]), "thickness_m": [*thickness, None]}
    return columns | {
        FIELDS[n].heading: fields[n] for n in FIELDS if n in fields and n != "thickness"
    }


def write_profile(
    path: PathLike, profile: "Profile | Model | Sequence[Profile | Model]", format: str = "csv"
) -> None:
    """Writes a ground model as a table, or in the format of Geopsy or of CPS.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced in one step if it exists. Missing folders are made.
    profile : Profile or Model, or a sequence of them
        The ground, in m, m/s and kg/m³. Only "geopsy" takes several, or a batch of profiles.
    format : {"csv", "geopsy", "model96"}
        "csv" is in SI units and reads back exactly. "geopsy" is in SI units, with Q at 1 Hz if the
        ground was given one. "model96" is in km, km/s and g/cm³, and is elastic to CPS, whose
        curves are then jaxsoil's; Q is kept in the header, from which it reads back.

    Examples
    --------
    >>> js.io.write_profile("site.mod", js.Profile([4, 12], [150, 280, 700]), format="model96")
    >>> js.io.read_model("site.mod").fields["vs"].round().tolist()
    [150.0, 280.0, 700.0]
    """
    models = _as_models(profile)
    if format == "csv":
        columns = layer_columns(_only(models, "CSV").complete())
        text = csv_text(list(columns), zip(*columns.values(), strict=True))
    elif format == "model96":
        text = cps.model96_text(model := _only(models, "model96"))
        for loss in cps.model96_losses(model):
            warnings.warn(loss, stacklevel=2)
    elif format == "geopsy":
        if any(np.any(model.fields.get("q_exponent", 0)) for model in models):
            warnings.warn("a Geopsy model has no Q exponent, so Q at 1 Hz is written", stacklevel=2)
        text = geopsy.ground_model_text(models)
    else:
        raise InputError(f"format must be csv, geopsy or model96, not {quoted(format)}")
    write_atomic(path, text)


def _read(
    path: PathLike, wanted: str | None, n_relation: str | None, options: TableOptions
) -> list[Model]:
    source = source_name(path)
    content = unpacked(read_bytes(path), source)
    if is_tar(content):
        raise InputError(
            f"{source} is an archive, not a ground model; Dinver's .param files are not supported"
        )
    if is_workbook(content):
        table = parse_table(content, source, LOG_TABLE, **options)
        return models_from_table(table, n_relation, wanted)
    notices: list[Notice] = []
    text = decode(content, source, options.get("encoding"), notices)
    lines = split_lines(text, source)
    if cps.is_model96(lines):
        models = [cps.read_model96(lines, source)]
    elif geopsy.is_ground_model(lines):
        models = geopsy.read_ground_models(lines, source, parse_units(options.get("units")))
    elif deepsoil.is_deepsoil(lines):
        models = [deepsoil.read_deepsoil(lines, source)]
    elif parkseis.is_parkseis(lines) or grilla.is_grilla(lines):
        raise InputError(f"{source} holds a curve, not a ground model")
    else:
        # Before the slower parsing.
        rows = sum(bool(line.strip(" \t,;")) for line in lines)
        limits.require_at_most(source, rows, limits.MAX_POINTS, "rows of logs")
        table = table_from_text(text, source, LOG_TABLE, **options)
        models = models_from_table(table, n_relation, wanted)
    return [dataclasses.replace(model, notices=(*notices, *model.notices)) for model in models]


def _some_names(models: list[Model]) -> str:
    names = [quoted(model.name) for model in models[:5] if model.name]
    return f" (it has {', '.join(names)}{', ...' * (len(models) > 5)})" if names else ""


def _profiles(models: list[Model]) -> list["Profile"]:
    for notice in dict.fromkeys(notice for model in models for notice in model.notices):
        warnings.warn(notice.message, stacklevel=3)
    return [model.profile for model in models]


def _as_models(profile: "Profile | Model | Sequence[Profile | Model]") -> list[Model]:
    if isinstance(profile, Model):
        return [profile]
    if isinstance(profile, Sequence):
        return [model for one in profile for model in _as_models(one)]
    from jaxsoil.given_q import stated

    fields = {name: np.asarray(values, float) for name, values in stated(profile.fields()).items()}
    return [
        Model({name: values[index] for name, values in fields.items()})
        for index in np.ndindex(profile.batch_shape)
    ]


def _only(models: list[Model], format: str) -> Model:
    if len(models) != 1:
        raise InputError(f"a {format} file holds one profile, not {len(models)}")
    return models[0]
