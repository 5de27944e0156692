"""Simulated hammer blows, for `jaxsoil demo shots` and for tests."""

import numpy as np

from jaxsoil.methods.wavefield.observables import Wavefield
from jaxsoil.profile import Profile
from jaxsoil.records.gathers.gather import Gather

SAMPLING_RATE, SAMPLES = 500.0, 1024
# The blow's spectrum peaks near this frequency in Hz, and is nothing at four times that.
PEAK = 25.0
# In s: the record before the blow, and how long the blow takes to reach its peak.
LEAD, RISE = 0.1, 0.04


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
    response = np.asarray(Wavefield(frequency, np.abs(receivers - source), decay)(ground))
    s = 2j * np.pi * frequency + decay
    pulse = s**2 * np.exp((s / (2 * np.pi * PEAK)) ** 2 - s * (LEAD + RISE))
    traces = np.fft.irfft(response.T * pulse, SAMPLES) * np.exp(decay * time)
    traces /= np.abs(traces).max(axis=1).min()
    traces += noise * np.random.default_rng(seed).standard_normal(traces.shape)
    return Gather(traces, SAMPLING_RATE, receivers, source, -LEAD)
