"""Picks that were made before, as sources to merge: curve files and Geopsy's f-k maxima."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError, Notice, advice, offering
from jaxsoil.io.curve_files import read_curves
from jaxsoil.io.formats import geopsy_max, pick_lists
from jaxsoil.io.paths import identity
from jaxsoil.io.tables.reading import TableOptions
from jaxsoil.io.text import read_text, source_name, split_lines
from jaxsoil.records.arrays import ridges
from jaxsoil.records.arrays.coordinates import MAX_STATIONS
from jaxsoil.records.arrays.ridges import Pick, Source
from jaxsoil.records.arrays.wavenumbers import Geometry
from jaxsoil.records.reading import head_text

FEWEST_WINDOWS = 5
# One method has no other to check it, and Geopsy's windows may overlap until they hardly scatter.
LEAST_SIGMA = 0.04
MAX_FREQUENCIES = 2000
# In order of preference: radial motion often carries a higher mode.
_POLARIZATIONS = {"rayleigh": ("rayleigh", "vertical", "radial"), "love": ("love", "transverse")}


def is_max_file(path: Path) -> bool:
    return path.suffix.lower() == ".max" or geopsy_max.is_max(head_text(path) or "")


def file_sources(
    paths: Sequence[Path], wave: str | None, options: TableOptions, notices: list[Notice]
) -> list[Source]:
    sources = []
    namesakes = Counter(path.name for path in paths)
    for path in _once(paths):
        name = path.name if namesakes[path.name] == 1 else source_name(path)
        if is_max_file(path):
            sources += _max_sources(path, name, wave, options.get("encoding"), notices)
            continue
        with offering(TableOptions.__annotations__):
            curves = read_curves(path, **options)
            if wave and any(one.code == "curve-assumed" for c in curves for one in c.notices):
                curves = read_curves(path, wave=wave, **options)
        for curve in curves:
            if not curve.is_velocity:
                raise InputError(f"{source_name(path)} holds a ratio, not a dispersion curve")
            label = f"{name} {curve.label}".strip()
            sources.append(Source(name, curve.wave, dataclasses.replace(curve, label=label)))
    return sources


def _once(paths: Sequence[Path]) -> list[Path]:
    """Either of MASWaves' two lists stands for both."""
    return list({identity(pick_lists.twin_files(path)[1]): path for path in paths}.values())


def _max_sources(
    path: Path, name: str, wave: str | None, encoding: str | None, notices: list[Notice]
) -> list[Source]:
    source = source_name(path)
    maxima = geopsy_max.read_max(split_lines(read_text(path, encoding), source), source)
    if len(np.unique(maxima.frequency)) > MAX_FREQUENCIES:
        raise InputError(f"{source} has more than {MAX_FREQUENCIES:,} frequencies, the limit")
    own: list[Notice] = []
    limits = _wavelengths(maxima.stations, own)
    sources = []
    for found, rows in _waves(maxima.polarization, path, wave, own).items():
        picks = _picks(maxima, rows, limits)
        curve = ridges.curve_of(picks, found, name, limits, own)
        sources.append(Source(name, found, curve, picks, limits, maxima.stations))
    if not any(one.curve for one in sources):
        raise InputError(
            f"{source} gives no curve: at too few frequencies do the peaks of {FEWEST_WINDOWS} or "
            f"more windows agree within {ridges.MOST_SCATTER:.0%}, inside the array's limits"
        )
    notices += [notice._replace(message=f"{name}: {notice.message}") for notice in own]
    return sources


def _wavelengths(
    stations: dict[str, np.ndarray], notices: list[Notice]
) -> tuple[float, float] | None:
    places = np.unique(np.reshape(list(stations.values()), (-1, 2)), axis=0)
    if 3 <= len(places) <= 10 * MAX_STATIONS and np.isfinite(places).all():
        return Geometry(places).wavelengths
    message = (
        "it lists no stations, so the array's limits are not known. Use --band to keep wavelengths "
        "from twice the least distance between stations to twice the greatest."
    )
    notices.append(Notice("limits-unknown", message))
    return None


def _waves(
    polarization: np.ndarray, path: Path, wave: str | None, notices: list[Notice]
) -> dict[str, np.ndarray]:
    """The rows that stand for each wave."""
    said = set(np.unique(polarization))
    if said != {""}:
        best = {w: [one for one in own if one in said] for w, own in _POLARIZATIONS.items()}
        return {found: polarization == own[0] for found, own in best.items() if own}
    change = advice("wave", "; set `wave` to rayleigh or love")
    if wave is None and re.search(r"love|transv|[^a-z]t$", path.stem.lower()):
        raise InputError(
            f"{source_name(path)} does not state its wave, but is named like Love's{change}"
        )
    if wave is None:
        message = f"the file does not state its wave, so Rayleigh waves were assumed{change}."
        notices.append(Notice("curve-assumed", message))
    return {wave or "rayleigh": polarization == ""}


def _picks(
    maxima: geopsy_max.Maxima, rows: np.ndarray, limits: tuple[float, float] | None
) -> list[Pick]:
    """At each frequency, the median of every window's highest peak."""
    picks = []
    for frequency in np.unique(maxima.frequency[rows]).tolist():
        own = np.flatnonzero(rows & (maxima.frequency == frequency))
        k = 2 * np.pi * frequency * maxima.slowness[own]
        # Geopsy searches well past the array's limit, where each wave has its aliases.
        is_resolved = k < (1.2 * 2 * np.pi / limits[0] if limits else np.inf)
        order = np.argsort(-maxima.power[own[is_resolved]], kind="stable")
        windows = maxima.window[own[is_resolved]][order]
        # A converter may write 0 for every time, and then each row is a window's.
        highest = np.unique(windows, return_index=True)[1] if maxima.window.any() else slice(None)
        logs = np.log(k[is_resolved][order][highest])
        if len(logs) < FEWEST_WINDOWS:
            continue
        median, spread = float(np.exp(np.median(logs))), ridges.scatter(logs)
        pick = Pick(frequency, {"Geopsy": median})
        if spread <= ridges.MOST_SCATTER:
            pick = pick._replace(k=median, sigma=float(np.hypot(LEAST_SIGMA, spread)))
        picks.append(pick)
    return ridges.before_aliases(picks, limits[0]) if limits else picks
