"""Ambient noise with known phase velocities, for the demonstration and for trials of the picks."""

from collections.abc import Callable

import numpy as np

Velocity = Callable[[np.ndarray], np.ndarray]

# The waves at each frequency, which come from directions drawn anew for every frequency.
_WAVES = 3


def noise_field(
    xy: np.ndarray,
    rayleigh: Velocity,
    love: Velocity | None,
    rng: np.random.Generator,
    *,
    seconds: float = 600.0,
    rate: float = 50.0,
    toward: float = 0.0,
    spread: float = 360.0,
    noise: float = 0.2,
) -> np.ndarray:
    """Plane surface waves of one mode, with a flat spectrum and random phases.

    Parameters
    ----------
    xy : array of shape (stations, 2)
        East and north in m.
    rayleigh, love : callable
        The phase velocity in m/s for an array of frequencies in Hz. With None for `love`, the
        horizontals hold only the Rayleigh waves' radial motion.
    rng : numpy.random.Generator
        Draws the waves and the noise.
    seconds, rate : float
        The records' length in s, and their sampling rate in Hz.
    toward, spread : float
        The middle and the width of the fan of directions, in degrees from east toward north.
    noise : float
        The RMS of each channel's own noise, as a share of the vertical motion.

    Returns
    -------
    array of shape (3, stations, samples)
        The vertical, north and east motion, in units of the vertical's RMS.
    """
    count = round(seconds * rate)
    frequency = np.fft.rfftfreq(count, 1 / rate)
    spectra = np.zeros((3, len(xy), len(frequency)), complex)
    for velocity in [rayleigh] * _WAVES + [love] * _WAVES:
        if velocity is None:
            continue
        angle = np.radians(toward + spread * rng.uniform(-0.5, 0.5, len(frequency)))
        east, north = np.cos(angle), np.sin(angle)
        k = 2 * np.pi * frequency / velocity(frequency)
        wave = np.fft.rfft(rng.standard_normal(count)) * np.exp(-1j * k * (xy @ [east, north]))
        shares = (1, 0.8j * north, 0.8j * east) if velocity is rayleigh else (0, east, -north)
        for own, share in zip(spectra, shares, strict=True):
            own += share * wave
    motion = np.fft.irfft(spectra, count) / np.sqrt(_WAVES)
    return motion + noise * rng.standard_normal(motion.shape)
