"""Simulated hammer blows, for `jaxsoil demo shots` and for tests."""

import dataclasses
from pathlib import Path

import numpy as np

import jaxsoil
from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.profile import Profile
from jaxsoil.records.gathers.gather import Gather
from jaxsoil.records.gathers.text import write_gather

SAMPLING_RATE, SAMPLES = 500.0, 1024
# The blow's spectrum peaks near this frequency in Hz, and is nothing at four times that.
PEAK = 25.0
# In s: the record before the blow, and how long the blow takes to reach its peak.
LEAD, RISE = 0.1, 0.04

_SITE = """\
name = "Shots demo"
note = "Two hammer blows, fitted as a whole wavefield, since their energy jumps between modes."
synthetic = true

[[data]]
file = "shots"
"""


def write_example(folder: Path) -> None:
    """Writes site.toml, truth.csv and shots/: a blow off each end, on a crust over soft clay."""
    thickness, vs, vp, q = (2, 4, 7), (210, 140, 230, 400), (400, 1500, 1550, 1700), (20,) * 4
    truth = csv_text(
        ("thickness_m", "vs_m_s", "vp_m_s", "q"),
        zip((*thickness, None), vs, vp, q, strict=True),
        {"source": "synthetic: the ground from which the shots were computed"},
    )
    write_together(folder, {"truth.csv": truth, "site.toml": _SITE})
    ground = Profile(thickness, vs, vp=vp, q=q)
    for seed, (name, source) in enumerate({"forward": -8.0, "reverse": 54.0}.items()):
        gather = simulated_gather(ground, 2.0 * np.arange(24), source, noise=0.03, seed=seed)
        # Whole counts, as a recorder gives, are the same on every machine.
        counts = dataclasses.replace(gather, traces=np.round(200 * gather.traces) + 0.0)
        write_gather(folder / "shots" / f"{name}.csv", counts)


def simulated_gather(
    ground: Profile, receivers: np.ndarray, source: float, noise: float = 0.0, seed: int = 0
) -> Gather:
    """The vertical velocity at positions in m. `noise` is its RMS over the last trace's peak."""
    time = np.arange(SAMPLES) / SAMPLING_RATE
    frequency = np.fft.rfftfreq(SAMPLES, 1 / SAMPLING_RATE)
    frequency = frequency[frequency < 4 * PEAK]
    frequency[0] = 1e-3
    # What comes after the record's end wraps round to its start, weakened by exp(-6).
    decay = 6 / time[-1]
    response = np.asarray(jaxsoil.Wavefield(frequency, np.abs(receivers - source), decay)(ground))
    s = 2j * np.pi * frequency + decay
    pulse = s**2 * np.exp((s / (2 * np.pi * PEAK)) ** 2 - s * (LEAD + RISE))
    traces = np.fft.irfft(response.T * pulse, SAMPLES) * np.exp(decay * time)
    traces /= np.abs(traces).max(axis=1).min()
    traces += noise * np.random.default_rng(seed).standard_normal(traces.shape)
    return Gather(traces, SAMPLING_RATE, receivers, source, -LEAD)
