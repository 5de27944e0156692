"""The ground that a user gives: in [profile], or in a log, a ground model or an earlier result."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.documents import read_result, result_fields
from jaxsoil.errors import InputError
from jaxsoil.fields import COMPRESSION, DAMPING, FIELDS
from jaxsoil.io.model import Model
from jaxsoil.io.model_files import read_model
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.text import PathLike, source_name
from jaxsoil.methods.values import READING_KEYS
from jaxsoil.plausible import implausible, wrong_unit
from jaxsoil.site.settings import ProfileSection

Fields = dict[str, np.ndarray]


def given_fields(section: ProfileSection, provenance: Provenance) -> Fields:
    """What [profile] gives. A value in the section replaces that of its file."""
    inline = {name: np.asarray(value, float) for name, value in section.given(*FIELDS).items()}
    for name, values in inline.items():
        require_si(name, values)
    options, read = section.given(*READING_KEYS, "n_relation"), {}
    if section.file is not None:
        model = read_ground(section.file, options)
        provenance.pass_on(model.notices, section.file)
        provenance.add_input(section.file)
        replaced = COMPRESSION if inline.keys() & COMPRESSION else ()
        read = {name: values for name, values in model.fields.items() if name not in replaced}
    elif options:
        raise InputError(f"{next(iter(options))} is for reading a file, but `file` is missing")
    for notice in implausible("profile", read | inline, inline):
        provenance.warn(*notice)
    return read | inline


def read_ground(path: PathLike, options: dict[str, Any]) -> Model:
    """A log, a ground model or an earlier result."""
    if not is_result(path):
        return read_model(path, **options)
    fields = result_fields(read_result(path), path)
    return Model(fields, notices=tuple(implausible(source_name(path), fields)))


def without_default_q(model: Model, path: PathLike) -> Model:
    """The ground of the result at `path`, with its Q only if that was given or fitted."""
    defaults = read_result(path)["defaults"]
    # One that is free in only some layers has both keys.
    assumed = {n for n in DAMPING if f"profile.{n}" in defaults and f"start.{n}" not in defaults}
    fields = {name: values for name, values in model.fields.items() if name not in assumed}
    return dataclasses.replace(model, fields=fields)


def is_result(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".json"


def require_si(name: str, values: np.ndarray) -> None:
    """Refuses values in the wrong unit. Whether layers are too thin, only their data can tell."""
    if name != "thickness" and (largest := wrong_unit(name, values)) is not None:
        field = FIELDS[name]
        raise InputError(
            f"{name} reaches {values.flat[largest]:g}, which no ground has in {field.unit}; "
            f"a site file is in {field.unit}, not in {field.mistaken_unit}"
        )
