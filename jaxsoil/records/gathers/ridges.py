"""From an image to its ridges, and which of them is the fundamental mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxsoil.records.gathers.image import phases, steering

# In m/s. A slower wave that went unseen would leave a higher mode to pass for the lowest.
SLOWEST, FASTEST = 30.0, 3000.0
LARGEST_SIGMA = 0.05
_AIR = (325.0, 355.0)
# Phase velocity over group velocity, which is dlnk/dlnf.
_SLOPES = (0.7, 4.0)
# A ridge may miss this many frequencies less one.
_STEPS_BACK = 3


@dataclass(frozen=True)
class Image:
    """`power` [frequency, wavenumber], with the spectra and offsets of its source positions."""

    frequency: np.ndarray
    wavenumber: np.ndarray
    power: np.ndarray
    spectra: Sequence[np.ndarray]
    offsets: Sequence[np.ndarray]
    longest: float  # wavelength in m
    noise: float  # the power that noise seldom passes
    resolution: float  # in Hz: closer frequencies share their noise

    @property
    def tolerance(self) -> float:
        """How far in rad/m a peak may stray from its ridge."""
        return 0.6 * np.pi / float(np.mean([np.ptp(own) for own in self.offsets]))


@dataclass(frozen=True)
class Ridge:
    """Peaks in order of frequency. `rows` are the image's, and `sigma` is relative."""

    rows: np.ndarray
    frequency: np.ndarray
    wavenumber: np.ndarray
    power: np.ndarray
    sigma: np.ndarray

    @property
    def velocity(self) -> np.ndarray:
        return 2 * np.pi * self.frequency / self.wavenumber

    @property
    def strength(self) -> float:
        return float(self.power.sum())

    def take(self, kept: np.ndarray | slice) -> "Ridge":
        return Ridge(*(values[kept] for values in vars(self).values()))


def find_ridges(image: Image) -> list[Ridge]:
    """The ridges that a surface wave can have made, the strongest first."""
    chains = sorted(_chains(_peaks(image), image), key=lambda ridge: -ridge.strength)
    real: list[Ridge] = []
    for chain in chains:
        chain = chain.take(~_is_alias(chain, real, image))
        if _is_wave(chain, image):
            real.append(chain)
    ridges = [replace(ridge, sigma=_sigma(ridge, image)) for ridge in real if not _is_air(ridge)]
    ridges = [ridge.take(ridge.sigma <= LARGEST_SIGMA) for ridge in ridges]
    return sorted((r for r in ridges if _is_wave(r, image)), key=lambda ridge: -ridge.strength)


def _peaks(image: Image) -> Ridge:
    power, grid = image.power, image.wavenumber
    left, middle, right = power[:, :-2], power[:, 1:-1], power[:, 2:]
    floor = np.maximum(max(0.15, image.noise), 0.3 * power.max(axis=1, keepdims=True))
    rows, columns = at = np.nonzero((middle > left) & (middle >= right) & (middle > floor))
    shift = _vertex(left[at], middle[at], right[at])
    wavenumber = grid[columns + 1] + shift * (grid[1] - grid[0])
    peaks = Ridge(rows, image.frequency[rows], wavenumber, middle[at], np.zeros(len(rows)))
    inside = (peaks.velocity >= SLOWEST) & (peaks.velocity <= FASTEST)
    return peaks.take(inside & (wavenumber >= 2 * np.pi / image.longest))


def _vertex(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the parabola through three even points has its top, in steps from the middle one."""
    return np.clip((right - left) / (2 * np.maximum(2 * middle - left - right, 1e-12)), -1, 1)


def _chains(peaks: Ridge, image: Image) -> list[Ridge]:
    """Each peak joins the chain that leads to it best. A jump between modes starts a new one."""
    chains: list[list[int]] = []
    active: list[list[int]] = []
    k, tolerance = peaks.wavenumber, image.tolerance
    for row in np.unique(peaks.rows):
        active = [chain for chain in active if peaks.rows[chain[-1]] >= row - _STEPS_BACK]
        ends = np.array([chain[-1] for chain in active], int)
        own = np.flatnonzero(peaks.rows == row)
        ratio = image.frequency[row] / peaks.frequency[ends]
        ahead = k[own, None] - k[ends] * ratio
        fits = (ahead >= -tolerance) & (ahead <= tolerance + k[ends] * (ratio - 1))
        free, taken = set(own.tolist()), set()
        pairs = np.argwhere(fits).tolist()
        for peak, end in sorted(pairs, key=lambda p: (-len(active[p[1]]), abs(ahead[p[0], p[1]]))):
            if own[peak] in free and end not in taken:
                active[end].append(own[peak])
                free.remove(own[peak])
                taken.add(end)
        started = [[peak] for peak in sorted(free)]
        chains += started
        active += started
    return [peaks.take(np.array(chain)) for chain in chains if len(chain) >= 5]


def _is_alias(ridge: Ridge, stronger: list[Ridge], image: Image) -> np.ndarray:
    """Whether the side lobes or aliases of a stronger ridge account for each peak."""
    alias = np.zeros(len(ridge.rows), bool)
    for other in stronger:
        _, own, theirs = np.intersect1d(ridge.rows, other.rows, return_indices=True)
        apart = ridge.wavenumber[own] - other.wavenumber[theirs]
        lobes = [np.abs(np.exp(1j * np.outer(apart, r)).mean(axis=1)) ** 2 for r in image.offsets]
        alias[own] |= other.power[theirs] * np.mean(lobes, axis=0) > 0.4 * ridge.power[own]
    return alias


def _slope(ridge: Ridge) -> float:
    return float(np.polyfit(np.log(ridge.frequency), np.log(ridge.wavenumber), 1)[0])


def _is_wave(ridge: Ridge, image: Image) -> bool:
    if len(ridge.rows) < 5:
        return False
    low, high = ridge.frequency[[0, -1]]
    is_long = high >= 1.15 * low and high - low >= 2 * image.resolution
    return is_long and _SLOPES[0] <= _slope(ridge) <= _SLOPES[1]


def _is_air(ridge: Ridge) -> bool:
    return _AIR[0] <= np.median(ridge.velocity) <= _AIR[1] and abs(_slope(ridge) - 1) < 0.05


def _sigma(ridge: Ridge, image: Image) -> np.ndarray:
    """A floor, the scatter of the source positions or else of the phases, and the near field."""
    k, power = ridge.wavenumber, np.minimum(ridge.power, 1)
    traces = np.mean([len(own) for own in image.offsets])
    width = np.mean([np.std(own) for own in image.offsets])
    scatter = np.sqrt((1 - power) / (2 * traces * power)) / width
    if len(image.offsets) > 1:
        scatter = np.maximum(scatter, np.std(_own_peaks(ridge, image), axis=0, ddof=1))
    near_field = 0.05 * (2 * np.pi / k / image.longest) ** 2
    return np.sqrt(0.01**2 + (scatter / k) ** 2 + near_field**2)


def _own_peaks(ridge: Ridge, image: Image) -> np.ndarray:
    """How far from the ridge each source position has its own peak, in rad/m."""
    shifts = np.linspace(-1, 1, 41) * image.tolerance / 0.6
    found = []
    for spectra, offsets in zip(image.spectra, image.offsets, strict=True):
        aligned = phases(spectra[ridge.rows]) * steering(ridge.wavenumber, offsets)
        beam = np.abs(aligned @ np.exp(1j * np.outer(offsets, shifts)))
        found.append(shifts[np.argmax(beam, axis=1)])
    return np.array(found)
