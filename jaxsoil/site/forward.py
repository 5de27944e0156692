"""The curves of a ground in a file, for the settings of one [[data]] entry."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.checks import as_frequencies
from jaxsoil.errors import InputError, Notice, within
from jaxsoil.io.curve import Curve
from jaxsoil.io.limits import MAX_POINTS
from jaxsoil.io.model import Model
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.text import source_name
from jaxsoil.io.validation import validated
from jaxsoil.methods.curves import CurveKind, Measurement
from jaxsoil.methods.registry import CURVE_KINDS, DataEntry, kind_of_entry, require_suitable_keys
from jaxsoil.methods.values import as_list
from jaxsoil.profile import Profile
from jaxsoil.site.given import given_fields, is_result, read_ground, without_default_q
from jaxsoil.site.settings import ProfileSection, is_site_file, read_profile_section


def predict_curves(
    path: Path,
    reading: dict[str, Any],
    asked: dict[str, Any],
    frequency: list[float] | None,
    points: int,
) -> tuple[list[Curve], list[Notice]]:
    """One curve for each mode, without the points where that does not exist."""
    source = source_name(path)
    entry = validated(DataEntry, asked, f"{source}: the options given for it")
    kind = kind_of_entry(entry) or CURVE_KINDS[0]
    with within(source):
        if not isinstance(kind, CurveKind):
            raise InputError(f"{kind.name} is not a curve, and only curves can be predicted")
        require_suitable_keys(entry, [kind])
        at = _frequencies(frequency, entry.band, points, kind.usual_band)
        modes = as_list(entry.mode or 0)
        if not all(isinstance(mode, int) for mode in modes):
            raise InputError("mode must be one or more numbers")
        blank = Curve(at, at, None, kind.accepts[0], entry.wave or "rayleigh")
        # What a measured curve would be warned of does not concern a computed one.
        unheard = Provenance(path.parent)
        every = [
            kind.settings(Measurement(kind, replace(blank, mode=mode), source, entry, 1, unheard))
            for mode in dict.fromkeys(modes)
        ]
        profile, given = _read_profile(path, reading)
        felt = kind.feels(every[0])
        left = {name: value for name, value in given.defaults.items() if name in felt}
        notices = [*given.notices, *defaults_used(path.name, left)]
        curves = []
        for settings in every:
            values = np.asarray(kind.observable(at, settings)(profile))
            label, exists = kind.label(settings), np.isfinite(values)
            if not exists.any():
                raise InputError(f"{label} never exists from {at[0]:g} to {at[-1]:g} Hz")
            if not exists.all():
                message = f"{label} does not exist at {np.sum(~exists)} of {at.size} frequencies."
                notices.append(Notice("mode-missing", message))
            curves.append(_curve(at[exists], values[exists], kind, settings))
    return curves, notices


def _frequencies(
    listed: list[float] | None, band: list[float] | None, points: int, usual: tuple[float, float]
) -> np.ndarray:
    if listed is not None:
        if band is not None:
            raise InputError("give frequency or band, not both")
        return np.sort(as_frequencies(listed))
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"points must be from 2 to {MAX_POINTS:,}, not {points}")
    low, high = band or usual
    if low == 0 or high == np.inf:
        raise InputError("band must be finite and above 0 Hz, since its points are log-spaced")
    return np.geomspace(low, high, points)


def files_of(path: Path) -> list[Path]:
    """The file, and the log that it names if it is a site file."""
    section = read_profile_section(path, Provenance(path.parent)) if is_site_file(path) else {}
    return [path, Path(log)] if isinstance(log := section.get("file"), str) else [path]


def ground_in(path: Path, reading: dict[str, Any]) -> Model:
    """The ground of a log, a ground model, a result or a site file, without their default Q."""
    if not is_site_file(path):
        model = read_ground(path, reading)
        return without_default_q(model, path) if is_result(path) else model
    with within(source_name(path)):
        profile, given = _read_profile(path, reading)
    names = {*given.fields, "vp"} & profile.fields().keys()
    return replace(given, fields={name: np.asarray(getattr(profile, name)) for name in names})


def _read_profile(path: Path, reading: dict[str, Any]) -> tuple[Profile, Model]:
    """The ground, split at any water table, and what was given of it."""
    provenance = Provenance(path.parent)
    section = read_profile_section(path, provenance) if is_site_file(path) else {"file": str(path)}
    section = validated(ProfileSection, section | reading, source_name(path))
    fields = given_fields(section, provenance)
    if not {"vs", "thickness"} <= fields.keys():
        raise InputError("profile needs vs and thickness, or a file")
    profile = Profile(**fields)
    if section.water_table is not None:
        from jaxsoil.parameters.layered import Parameters

        fixed = Parameters(profile, density={"factor": 2}, water_table=section.water_table)
        profile = fixed.to_profile(fixed.start)
    return profile, Model(fields, notices=tuple(provenance.notices))


def defaults_used(file: object, defaults: dict[str, float]) -> list[Notice]:
    filled = ", ".join(f"{name} {value:.4g}" for name, value in defaults.items())
    return [Notice("defaults-used", f"{file} leaves these to default: {filled}.")] * bool(filled)


def _curve(
    frequency: np.ndarray, values: np.ndarray, kind: CurveKind, settings: dict[str, Any]
) -> Curve:
    """The settings go into the file's comments, from which an inversion takes them."""
    metadata = {"source": "computed by jaxsoil forward"}
    for key, value in kind.comments(settings).items():
        metadata[key] = ", ".join(str(part).lower() for part in as_list(value))
    wave, mode = settings.get("wave"), settings.get("mode")
    return Curve(frequency, values, None, kind.accepts[0], wave, mode, metadata=metadata)
