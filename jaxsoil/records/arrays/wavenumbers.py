"""The wavenumber of the noise at one frequency, from the coherency C between stations.

A plane wave that travels along the wavenumber vector k reaches the station at x as
a = exp(-i k.x), and adds its power times a a^H to C. Three estimates follow from that:

ESAC     Waves from all sides give Re C = A J0(k r) for two stations r apart, with A in 0-1.
Capon    The strongest wave is at the greatest 1 / (a^H C^-1 a).
Ring     C is a sum of plane waves with one |k| and any powers above zero, by least squares.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import pdist
from scipy.special import j0

# Added to the diagonal of C, so that Capon's inverse bears small errors in gain and place.
LOADING = 0.01
# Transverse motion is formed for this many directions in half a turn.
SECTORS = 18
# An array whose width is under this share of its length cannot tell a wave's direction.
THINNEST = 0.08
# Waves lose their coherence over more wavelengths than this.
_MOST_WAVELENGTHS = 16
_PEAKS_REFINED, _NEWTON_STEPS, _RING_STEPS = 4, 3, 6
# No field is quite one of plane waves: coherencies are off by this much however long the record.
_MODEL_ERROR = 0.01
_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Geometry:
    """An array's stations, as x and y in m, and what follows from their places alone."""

    xy: np.ndarray

    @functools.cached_property
    def distances(self) -> np.ndarray:
        """Of each pair, in the order of `pairs`."""
        return pdist(self.xy)

    @functools.cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.xy), 1)

    @property
    def aperture(self) -> float:
        return float(self.distances.max())

    @property
    def wavelengths(self) -> tuple[float, float]:
        """The shortest and the longest in m that it resolves."""
        return max(2 * self.distances.min(), self.aperture / _MOST_WAVELENGTHS), 2 * self.aperture

    @functools.cached_property
    def is_line(self) -> bool:
        length, width = np.linalg.svd(self.xy - self.xy.mean(axis=0), compute_uv=False)
        return bool(width < THINNEST * length)

    @functools.cached_property
    def trials(self) -> np.ndarray:
        """ESAC's wavenumbers in rad/m, which reach well past both limits."""
        shortest, longest = self.wavelengths
        return np.exp(np.arange(np.log(np.pi / 2 / longest), np.log(4 * np.pi / shortest), 0.004))

    @functools.cached_property
    def bessel(self) -> np.ndarray:
        return j0(np.outer(self.distances, self.trials))

    @property
    def grid_step(self) -> float:
        return np.pi / 4 / self.aperture

    @functools.cached_property
    def grid(self) -> np.ndarray:
        """Capon's wavenumber vectors, with shape (points, 2), by sector and then by length."""
        # A little past the shortest wave, so that one too short shows as such.
        greatest = 1.2 * 2 * np.pi / self.wavelengths[0]
        reach = np.ceil(greatest / self.grid_step)
        axis = (np.arange(-reach, reach) + 0.5) * self.grid_step
        points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        points = points[np.hypot(*points.T) <= greatest]
        return points[np.lexsort((np.hypot(*points.T), _sector(points)))]

    @functools.cached_property
    def sectors(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each sector's part of the grid, their lengths, and their waves as (stations, points)."""
        parts = np.split(self.grid, np.searchsorted(_sector(self.grid), np.arange(1, SECTORS)))
        return [(k, np.hypot(*k.T), self.steering(k).T.astype("c8", order="C")) for k in parts]

    def steering(self, k: np.ndarray) -> np.ndarray:
        return np.exp(-1j * (k @ self.xy.T))


def unit_vectors(angle: np.ndarray) -> np.ndarray:
    """For angles in radians from the x axis toward y."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def _sector(k: np.ndarray) -> np.ndarray:
    return np.round(np.arctan2(k[..., 1], k[..., 0]) / np.pi * SECTORS).astype(int) % SECTORS


def esac_misfit(geometry: Geometry, coherency: np.ndarray) -> np.ndarray:
    """The mean square misfit at each trial wavenumber, for matrices along any leading axes."""
    observed = np.real(coherency)[..., *geometry.pairs]
    product, size = observed @ geometry.bessel, np.sum(geometry.bessel**2, axis=0)
    gain = np.clip(product / size, 0, 1)
    explained = gain * (2 * product - gain * size)
    return (np.sum(observed**2, axis=-1, keepdims=True) - explained) / observed.shape[-1]


def esac(geometry: Geometry, coherency: np.ndarray) -> np.ndarray:
    return geometry.trials[esac_misfit(geometry, coherency).argmin(axis=-1)]


def transverse(horizontal: np.ndarray) -> np.ndarray:
    """From matrices of x and then y motion, those of motion across each sector's direction."""
    count = horizontal.shape[-1] // 2
    across = unit_vectors((np.arange(SECTORS) / SECTORS + 0.5) * np.pi)
    parts = horizontal.reshape(-1, 2, count, 2, count).transpose(0, 1, 3, 2, 4)
    weights = (across[:, :, None] * across[:, None, :]).reshape(SECTORS, 4)
    return (weights @ parts.reshape(-1, 4, count**2)).reshape(-1, SECTORS, count, count)


def capon(geometry: Geometry, coherency: np.ndarray, greatest: float = np.inf) -> np.ndarray:
    """The wavenumber vector of each block's highest peak, with shape (blocks, 2).

    `coherency` has shape (blocks, sectors, stations, stations), with one sector for verticals.
    No wavenumber is tried above `greatest`.
    """
    blocks, sectors, count, _ = coherency.shape
    whitening = np.linalg.inv(np.linalg.cholesky(coherency + LOADING * np.eye(count)))
    single = whitening.astype("c8")
    depths, points = [], []
    for sector, (k, length, waves) in enumerate(geometry.sectors):
        end = np.searchsorted(length, max(greatest, 12 * geometry.grid_step))
        points.append(k[:end])
        whitened = (single[:, sector % sectors].reshape(-1, count) @ waves[:, :end]).view("f4")
        squares = np.einsum("bsp,bsp->bp", *[whitened.reshape(blocks, count, -1)] * 2)
        depths.append(squares[:, ::2] + squares[:, 1::2])
    depth, grid = np.hstack(depths), np.vstack(points)
    x, y = (grid / geometry.grid_step).T.astype("f4")
    # A peak is far narrower than the grid, so the best few are climbed before they are compared.
    best = []
    for _ in range(_PEAKS_REFINED):
        best.append(depth.argmin(axis=1))
        depth[np.abs(x - x[best[-1], None]) + np.abs(y - y[best[-1], None]) < 3.5] = np.inf
    starts, rows = grid[np.transpose(best)], np.arange(blocks)
    own = whitening[rows[:, None], _sector(starts) % sectors]
    k, depth = _descend(geometry, own.conj().mT @ own, starts)
    return k[rows, depth.argmin(axis=1)]


def _descend(geometry: Geometry, inverse: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, ...]:
    """Newton's steps down a^H C^-1 a, which is smooth where its reciprocal is sharp."""
    xy = geometry.xy - geometry.xy.mean(axis=0)
    for _ in range(_NEWTON_STEPS):
        a = geometry.steering(k)
        terms = a.conj()[..., :, None] * inverse * a[..., None, :]
        rows = terms.sum(axis=-1)
        slope = -2 * rows.imag @ xy
        curvature = 2 * (xy.T @ np.real(terms) @ xy - xy.T @ (rows.real[..., None] * xy))
        values, axes = np.linalg.eigh(curvature)
        along = np.einsum("...ij,...i->...j", axes, slope) / (np.abs(values) + 1e-12)
        k = k - np.einsum(
            "...ij,...j->...i", axes, along.clip(-geometry.grid_step, geometry.grid_step)
        )
    a = geometry.steering(k)
    return k, np.einsum("...i,...ij,...j->...", a.conj(), inverse, a).real


class Ring(NamedTuple):
    """A ring's wavenumber, the sigma of its logarithm, and the share of C that it leaves."""

    k: float
    sigma: float
    unexplained: float


def fit_ring(
    geometry: Geometry,
    coherency: np.ndarray,
    starts: Sequence[float],
    looks: float,
    rayleigh: float | None = None,
) -> Ring:
    """The best ring near any of the starts, for a coherency of `looks` independent samples.

    Given the wavenumber of the Rayleigh waves, the matrix is of x and then y motion. It then holds
    their radial motion beside the transverse motion of the Love waves, whose ring is sought.
    """
    count = len(geometry.xy)
    # Each station's own noise lies on the diagonal, which is therefore left out.
    between = coherency * np.tile(1 - np.eye(count), (len(coherency) // count,) * 2)
    total, data = np.sum(np.abs(between) ** 2), np.count_nonzero(between)
    radial = [] if rayleigh is None else [_plane_waves(geometry, rayleigh, 0.0)]
    step = min(0.05, 0.8 / (starts[0] * geometry.aperture))

    @functools.cache
    def misfit(index: int) -> float:
        waves = _plane_waves(geometry, np.exp(index * step), np.pi / 2 if radial else None)
        return total - _explained(between, np.concatenate([waves, *radial]), count)

    def downhill(index: int) -> int:
        for _ in range(_RING_STEPS):
            index = min((index, index - 1, index + 1), key=misfit)
        return index

    best = min((downhill(round(np.log(k) / step)) for k in starts), key=misfit)
    below, least, above = (misfit(best + side) for side in (-1, 0, 1))
    shift = np.clip((below - above) / 2 / max(below - 2 * least + above, 1e-12), -0.5, 0.5)
    # Few stations leave a valley that is flat on one side, so the gentler side sets sigma.
    bends = [(misfit(best + side) - least) / (side - shift) ** 2 for side in (-2, 2)]
    variance = max(least / data, (1 - total / data) / looks) + _MODEL_ERROR**2
    sigma = step * np.sqrt(variance / max(min(bends), 1e-12))
    return Ring(float(np.exp((best + shift) * step)), float(sigma), float(least / total))


def _explained(between: np.ndarray, waves: np.ndarray, stations: int) -> float:
    """The sum of squares that these waves account for, each with a power of zero or more."""
    beam = np.sum((waves.conj() @ between) * waves, axis=1).real
    at_one = waves[:, ::stations].conj() @ waves[:, ::stations].T
    gram = np.abs(waves.conj() @ waves.T) ** 2 - stations * np.abs(at_one) ** 2
    # The slight damping prefers the most even of the spreads that fit alike.
    factor = np.linalg.cholesky(gram + _DAMPING * stations**2 * np.eye(len(gram)))
    power, _ = nnls(factor.T, solve_triangular(factor, beam, lower=True), maxiter=50 * len(gram))
    return float(beam @ power)


def _plane_waves(geometry: Geometry, k: float, polarisation: float | None) -> np.ndarray:
    """Waves from all sides, with horizontal motion at this angle to their path if any."""
    angle = np.linspace(0, 2 * np.pi, int(max(36, 3 * k * geometry.aperture)), endpoint=False)
    waves = geometry.steering(k * unit_vectors(angle))
    if polarisation is None:
        return waves
    return (unit_vectors(angle + polarisation)[:, :, None] * waves[:, None]).reshape(len(angle), -1)
