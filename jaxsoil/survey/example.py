"""Synthetic surveys: records of a known ground, and a line shaped like that of Ando and Iwatate."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.limits import FREQUENCIES, require_size
from jaxsoil.methods.borehole.observables import SHTransfer
from jaxsoil.profile import Profile
from jaxsoil.records.record import Record

_BASE_DEPTH = (3.6, 3.9, 9.1, 11.4, 10.6, 17.8, 17.4, 11.8, 10.7, 20, 20, 24.5)
_TOP_THICKNESS = (2, 2, 2.5, 2, 2.5, 3.3, 3, 2.4, 2.5, 3, 3.5, 3)
_TOP_VS = (90, 85, 90, 95, 90, 85, 90, 75, 85, 90, 95, 100)
_LOWER_VS = (120, 115, 150, 180, 170, 215, 210, 165, 155, 150, 155, 195)
_ELEVATION = (31, 26, 21, 17, 13.5, 10.5, 8, 5.5, 4, 3, 2.5, 3)
_DENSITY, _DAMPING = (1700, 1900, 1950), np.array([0.10, 0.05, 0.03])

_HEADER = """\
# Synthetic records of twelve sites. Each log is off by up to 20% in Vs and 30% in thickness;
# truth.csv holds the ground that made the records.
name = "Synthetic line"
band = [0.5, 10]

[base]
vs = 300
density = 1950
q = 16.67          # damping h = 1 / (2 q) at 1 Hz
q_exponent = 0.5
"""


def example_line() -> list[Profile]:
    """The grounds of a synthetic line, shaped like the one that Ando and Iwatate surveyed.

    Returns
    -------
    list of Profile
        Twelve sites, each with two layers over a base of 300 m/s that lies 3.6 to 24.5 m deep.
        Damping falls with frequency as 1 / sqrt(f).
    """
    rows = zip(_BASE_DEPTH, _TOP_THICKNESS, _TOP_VS, _LOWER_VS, strict=True)
    return [
        Profile([top, total - top], [v1, v2, 300], _DENSITY, q=0.5 / _DAMPING, q_exponent=0.5)
        for total, top, v1, v2 in rows
    ]


def rough_log(truth: Profile, rng: np.random.Generator) -> Profile:
    """A ground with errors like those of a boring log, as a start for a synthetic survey.

    Parameters
    ----------
    truth : Profile
        The true ground.
    rng : numpy.random.Generator
        Draws the errors, evenly in their logarithm.

    Returns
    -------
    Profile
        The ground with each layer's Vs off by up to a factor 1.2, and each thickness by up to 1.3.
        The half-space is unchanged.
    """
    layers = truth.materials - 1
    vs = np.asarray(truth.vs) * np.append(1.2 ** rng.uniform(-1, 1, layers), 1)
    thickness = np.asarray(truth.thickness) * 1.3 ** rng.uniform(-1, 1, layers)
    return truth.replace(vs=vs, thickness=thickness)


def write_example(folder: str | PathLike[str]) -> Path:
    """Writes the line's records and logs as text, and returns the path of its survey file."""
    rng = np.random.default_rng(0)
    files: dict[str, str] = {}
    entries, truths = [], []
    for index, (truth, elevation) in enumerate(zip(example_line(), _ELEVATION, strict=True)):
        name = f"S{index + 1:02}"
        channel = synthetic_record(truth, rng).channels["north"]
        counts = np.round(1000 * channel.pieces[0].samples).astype(int)
        rows = "\n".join(map(str, counts))
        files[f"records/{name}.txt"] = f"# rate = {channel.rate:g}\nnorth\n{rows}\n"
        log = rough_log(truth, rng)
        columns = (
            [*np.round(np.asarray(log.thickness), 1), None],
            np.round(np.asarray(log.vs)),
            _DENSITY,
            np.round(0.5 / _DAMPING, 2),
            [0.5] * 3,
        )
        header = ("thickness_m", "vs_m_s", "density_kg_m3", "q", "q_exponent")
        files[f"logs/{name}.csv"] = csv_text(header, zip(*columns, strict=True))
        entries.append(
            f'\n[[site]]\nname = "{name}"\nrecord = "records/{name}.txt"\nlog = "logs/{name}.csv"\n'
            f"distance = {350 * index}\nelevation = {elevation}\n"
        )
        top = (_TOP_THICKNESS[index], _TOP_VS[index], _LOWER_VS[index])
        truths.append((name, _BASE_DEPTH[index], *top))
    header = ("site", "base_depth_m", "top_thickness_m", "top_vs_m_s", "lower_vs_m_s")
    files["truth.csv"] = csv_text(header, truths)
    files["survey.toml"] = _HEADER + "".join(entries)
    write_together(folder, files)
    return Path(folder, "survey.toml")


def _usual_source(frequency: np.ndarray) -> np.ndarray:
    return frequency / (1 + (frequency / 2) ** 2) ** 0.75


def synthetic_record(
    profile: Profile,
    rng: np.random.Generator,
    *,
    seconds: float = 600.0,
    rate: float = 25.0,
    depth: float = 30.0,
    source: Callable[[np.ndarray], np.ndarray] = _usual_source,
    gain_scatter: float = 0.3,
    noise: float = 0.05,
) -> Record:
    """A microtremor record of a known ground: one horizontal component at the surface.

    Gaussian noise is shaped by `source`, and rises through the profile as a vertical SH wave::

        surface(f) = gain * T(f) * source(f) * white(f)

    where T is the surface/incident transfer function. The record's unit is arbitrary.

    Parameters
    ----------
    profile : Profile
        The ground.
    rng : numpy.random.Generator
        Draws the wave, the gain and the noise.
    seconds : float, default 600
        The record's length in s.
    rate : float, default 25
        The sampling rate in Hz.
    depth : float, default 30
        The depth in m at which the rising wave has the spectrum `source`.
    source : callable, optional
        That wave's amplitude for an array of frequencies f in Hz. The default is
        f / (1 + (f / 2)^2)^0.75.
    gain_scatter : float, default 0.3
        The standard deviation of the natural logarithm of the record's gain.
    noise : float, default 0.05
        The RMS of added white noise, as a share of the record's own.

    Returns
    -------
    Record
        A record with a north channel alone.
    """
    require_size("seconds x rate", seconds * rate, 2 * FREQUENCIES)
    count = round(seconds * rate)
    frequency = np.fft.rfftfreq(count, 1 / rate)
    transfer = np.asarray(SHTransfer(frequency, depth, "incident")(profile))
    wave = np.fft.rfft(rng.standard_normal(count)) * source(frequency)
    motion = np.fft.irfft(wave * transfer, count) * rng.lognormal(0, gain_scatter)
    motion += noise * motion.std() * rng.standard_normal(count)
    return Record.from_arrays(rate, north=motion)
