"""The image of gathers: how well their phases fit a wave that spreads with each wavenumber.

    P(f, k) = mean over source positions of |mean over traces of (d/|d|) exp(-i arg H0(k r))|^2

d is a trace's spectrum, r its offset, and H0 the Hankel function of the second kind. One wave gives
P = 1, and noise on N traces about 1/N.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

# The steering vectors of a long spread are made in parts of this many numbers.
_CHUNK = 1_000_000


def phases(spectra: np.ndarray) -> np.ndarray:
    """d/|d|, and 0 where d is 0."""
    size = np.abs(spectra)
    return np.divide(spectra, size, out=np.zeros(spectra.shape, complex), where=size > 0)


def steering(wavenumber: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """exp(-i arg H0(k r)), less a constant phase, with a last axis for the offsets.

    The phase is within 0.005 rad wherever k r is over 0.5.
    """
    x = np.multiply.outer(wavenumber, offsets)
    return np.exp(1j * (x - 1 / np.sqrt(64 * x * x + 30)))


def wavenumber_image(
    spectra: Sequence[np.ndarray], offsets: Sequence[np.ndarray], wavenumber: np.ndarray
) -> np.ndarray:
    """P [frequency, wavenumber], for wavenumbers in rad/m that all frequencies share."""
    power = np.zeros((len(spectra[0]), len(wavenumber)))
    for own, distances in zip(spectra, offsets, strict=True):
        unit, step = phases(own) / len(distances), _CHUNK // len(distances)
        for part in (slice(first, first + step) for first in range(0, len(wavenumber), step)):
            beam = unit @ steering(wavenumber[part], distances).T
            power[:, part] += beam.real**2 + beam.imag**2
    return power / len(spectra)


def velocity_image(
    spectra: Sequence[np.ndarray],
    offsets: Sequence[np.ndarray],
    frequency: np.ndarray,
    velocity: np.ndarray,
) -> np.ndarray:
    """P [frequency, velocity], from 0 to 1.

    Parameters
    ----------
    spectra : sequence of complex arrays of shape (frequencies, receivers)
        One for each source position, measured or modelled, with time going as exp(+i omega t).
    offsets : sequence of arrays of shape (receivers,)
        Their distances from the source in m.
    frequency, velocity : arrays
        In Hz and in m/s.
    """
    wanted = 2 * np.pi * np.divide.outer(frequency, velocity)
    # P is smooth in k, so one fine grid serves all frequencies at the cost of one product.
    step = np.pi / (16 * max(np.ptp(distances) for distances in offsets))
    count = int(np.ptp(wanted) / step) + 2
    if count > wanted.size:
        rows = [[own[[row]] for own in spectra] for row in range(len(wanted))]
        return np.vstack([*map(wavenumber_image, rows, [offsets] * len(rows), wanted)])
    grid = wanted.min() + step * np.arange(count)
    power = wavenumber_image(spectra, offsets, grid)
    return np.array([np.interp(k, grid, row) for k, row in zip(wanted, power, strict=True)])


def vertex(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the parabola through three even points has its top, in steps from the middle one."""
    return np.clip((right - left) / (2 * np.maximum(2 * middle - left - right, 1e-12)), -1, 1)


def noise_level(traces: Sequence[int]) -> float:
    """The P that noise passes with a chance of 1% at one frequency, given each gather's traces.

    P of noise is a gamma variable, whose quantile is Wilson and Hilferty's.
    """
    shares = 1 / np.asarray(traces)
    shape = shares.sum() ** 2 / np.sum(shares**2)
    normal = NormalDist().inv_cdf(1 - 0.01 * shares.mean())
    return float(shares.mean() * (1 - 1 / (9 * shape) + normal / (3 * np.sqrt(shape))) ** 3)
