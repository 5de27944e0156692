"""A synthetic line: soil over a base that dips, and drops at a fault."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import jaxsoil
from jaxsoil.io.text import PathLike
from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.profile import Profile

MANIFEST, TRUTH = "line.csv", "truth.csv"
FREQUENCY = np.geomspace(4, 50, 28)
NOISE = 0.03


def write_example(folder: PathLike) -> Path:
    """Writes 24 Rayleigh curves 5 m apart, their manifest and truth.csv, and gives the manifest.

    Parameters
    ----------
    folder : str or Path
        Where the files go. The same ones are written each time.
    """
    distance = 5.0 * np.arange(24)
    return write_line(folder, distance, grounds_at(distance), elevation=42 - 0.02 * distance)


def grounds_at(distance: np.ndarray) -> list[Profile]:
    """The example's ground at these distances in m. Its fault is at 72 m."""
    return [
        Profile([3, base - 3], [150, 240, 560], [1750, 1850, 2050], vp=[300, 1550, 1900])
        for base in 9 + 0.06 * distance + 8 * (distance > 72)
    ]


def write_line(
    folder: PathLike,
    distance: np.ndarray,
    grounds: Sequence[Profile],
    elevation: np.ndarray | None = None,
    seed: int = 0,
) -> Path:
    """Writes a noisy curve for each ground, a manifest and the truth, and gives the manifest.

    Parameters
    ----------
    folder : str or Path
        Where the files go.
    distance, elevation : array
        Each site's place in m.
    grounds : list of Profile
        The ground under each site.
    seed : int
        That of the noise.
    """
    random, curve = np.random.default_rng(seed), jaxsoil.PhaseVelocity(FREQUENCY)
    files, sites, layers = {}, [], []
    for number, ground in enumerate(grounds):
        name, exact = f"P{number + 1:02}", np.asarray(curve(ground))
        velocity = exact * (1 + NOISE * random.standard_normal(exact.size))
        rows = np.column_stack([FREQUENCY, velocity, NOISE * exact]).round(3)
        files[f"curves/{name}.csv"] = csv_text(["frequency_hz", "velocity_m_s", "sigma_m_s"], rows)
        level = [] if elevation is None else [elevation[number].round(2)]
        sites.append([f"curves/{name}.csv", name, distance[number].round(2), *level])
        tops = np.cumsum([0, *np.asarray(ground.thickness)]).round(3)
        layers += [[name, *layer] for layer in zip(tops, np.asarray(ground.vs), strict=True)]
    header = ["file", "name", "distance_m", "elevation_m"][: len(sites[0])]
    files[TRUTH] = csv_text(["name", "top_m", "vs_m_s"], layers)
    write_together(folder, files | {MANIFEST: csv_text(header, sites)})
    return Path(folder, MANIFEST)
