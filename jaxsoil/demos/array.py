"""The records of a synthetic noise array, for `jaxsoil demo array`."""

from os import PathLike
from pathlib import Path

import numpy as np

import jaxsoil
from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.profile import Profile
from jaxsoil.records.arrays.synthetic import Velocity, noise_field

_THICKNESS, _VS = (6, 18), (160, 270, 520)
_POISSON, _DENSITY = (0.35, 0.35, 0.35), (1900, 1900, 1900)
_RATE, _SECONDS = 64, 360
_SITE = """\
name = "Array demo"
note = "Rayleigh and Love curves, picked from six minutes of noise at nine stations."
synthetic = true

[[data]]
file = "curve.csv"
"""


def fundamental(ground: Profile, wave: str) -> Velocity:
    """The phase velocity in m/s of a ground's fundamental mode, at any frequencies in Hz."""
    known = np.geomspace(0.1, 125, 128)
    velocity = np.asarray(jaxsoil.PhaseVelocity(known, wave)(ground))
    exists = np.isfinite(velocity)
    return lambda frequency: np.interp(frequency, known[exists], velocity[exists])


def write_example(folder: str | PathLike[str]) -> Path:
    """Writes records/, xy.csv, site.toml and truth.csv, and returns the folder of records.

    Nine stations stand on a spiral, 4 to 55 m apart, and record three components for six minutes.
    """
    ground = Profile(_THICKNESS, _VS, _DENSITY, poisson=_POISSON)
    radius, angle = np.append(0, np.geomspace(4, 36, 8)), 2.4 * np.arange(9)
    xy = np.round(radius * [np.cos(angle), np.sin(angle)], 2).T + 0.0
    rayleigh, love = (fundamental(ground, wave) for wave in ("rayleigh", "love"))
    rng = np.random.default_rng(0)
    motion = noise_field(
        xy, rayleigh, love, rng, seconds=_SECONDS, rate=_RATE, toward=60, spread=200
    )
    names = [f"S{number}" for number in range(1, len(xy) + 1)]
    files = {}
    for name, counts in zip(
        names, np.round(30 * motion).astype(int).transpose(1, 2, 0), strict=True
    ):
        header = ("vertical", "north", "east")
        files[f"records/{name}.csv"] = csv_text(header, counts.tolist(), {"rate": _RATE})
    files["xy.csv"] = csv_text(("station", "x_m", "y_m"), zip(names, *xy.T, strict=True))
    files["truth.csv"] = csv_text(
        ("thickness_m", "vs_m_s", "poisson", "density_kg_m3"),
        zip((*_THICKNESS, None), _VS, _POISSON, _DENSITY, strict=True),
        {"source": "synthetic: the ground from which the records were computed"},
    )
    write_together(folder, files | {"site.toml": _SITE})
    return Path(folder, "records")
