"""From an image to its ridges, and which of them is the fundamental mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxsoil.records.gathers.image import phases, steering, vertex

# In m/s. A slower wave that went unseen would leave a higher mode to pass for the lowest.
SLOWEST, FASTEST = 30.0, 3000.0
LARGEST_SIGMA = 0.05
FEWEST_PICKS = 5
# A pick this far from the line of its neighbours belongs to noise or to another mode.
STRAY = 0.025
_AIR = (320.0, 360.0)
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
    chains = sorted(_chains(_peaks(image), image), key=_rank)
    real: list[Ridge] = []
    for chain in chains:
        chain = _without_leakage(chain.take(~_is_alias(chain, real, image)))
        if _is_wave(chain, image):
            real.append(chain)
    ridges = [_with_sigma(ridge, image) for ridge in real]
    ridges = _bridged([ridge for ridge in ridges if _is_wave(ridge, image)], image)
    # Waves shorter than the spacing pass for far longer ones, unless a ridge leads down to them.
    spacing = min(np.median(np.diff(np.unique(own))) for own in image.offsets)
    ridges = [ridge for ridge in ridges if ridge.wavenumber[0] * spacing < 2 * np.pi]
    # Even ground can be as fast as sound, but the air wave never holds the lowest frequencies.
    lowest = min((ridge.frequency[0] for ridge in ridges), default=0)
    ridges = [ridge for ridge in ridges if ridge.frequency[0] == lowest or not is_air(ridge)]
    return sorted(ridges, key=lambda ridge: -ridge.strength)


def step_between(before: Ridge, after: Ridge) -> float:
    """By how much ln k rises from one ridge to a later one, when both are run on to meet."""
    middle = np.log(before.frequency[-1] * after.frequency[0]) / 2
    ends = []
    # By medians, since the last picks before a gap or a jump are often pulled aside.
    for end in (before.take(slice(-12, None)), after.take(slice(12))):
        x, y = np.log(end.frequency), np.log(end.wavenumber)
        first, second = np.triu_indices(len(x), 1)
        slopes = (y[second] - y[first]) / (x[second] - x[first])
        slope = np.clip(np.median(slopes), *_SLOPES) if len(slopes) else 1.0
        ends.append(np.median(y + slope * (middle - x)))
    return float(ends[1] - ends[0])


def _bridged(ridges: list[Ridge], image: Image) -> list[Ridge]:
    """Joins ridges that run on across a gap, such as a notch filter or a weak blow leaves."""
    joined: list[Ridge] = []
    for ridge in sorted(ridges, key=lambda ridge: ridge.frequency[0]):
        for index, before in enumerate(joined):
            gap = np.log(ridge.frequency[0] / before.frequency[-1])
            allowed = min(0.02 + 0.05 * gap, 2 * image.tolerance / ridge.wavenumber[0])
            if 0 < gap < 0.5 and abs(step_between(before, ridge)) < allowed:
                both = zip(vars(before).values(), vars(ridge).values(), strict=True)
                joined[index] = Ridge(*map(np.concatenate, both))
                break
        else:
            joined.append(ridge)
    return joined


def _without_leakage(chain: Ridge) -> Ridge:
    """Past the edge of the blow's band only leakage is left, whose wavenumber stands still."""
    k, f = np.log(chain.wavenumber), np.log(chain.frequency)
    moving = np.flatnonzero(k[2:] - k[:-2] > 0.55 * (f[2:] - f[:-2]))
    return chain.take(slice(moving[0], moving[-1] + 3) if len(moving) else slice(0))


def _peaks(image: Image) -> Ridge:
    power, grid = image.power, image.wavenumber
    left, middle, right = power[:, :-2], power[:, 1:-1], power[:, 2:]
    floor = np.maximum(max(0.15, image.noise), 0.2 * power.max(axis=1, keepdims=True))
    rows, columns = at = np.nonzero((middle > left) & (middle >= right) & (middle > floor))
    shift = vertex(left[at], middle[at], right[at])
    wavenumber = grid[columns + 1] + shift * (grid[1] - grid[0])
    peaks = Ridge(rows, image.frequency[rows], wavenumber, middle[at], np.zeros(len(rows)))
    inside = (peaks.velocity >= SLOWEST) & (peaks.velocity <= FASTEST)
    inside &= wavenumber >= 2 * np.pi / image.longest
    return peaks.take(inside & ~_is_ripple(middle, rows, columns))


def _is_ripple(power: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Whether each peak only sits on the flank of a higher one, as with uneven spacing."""
    ripple, top = np.zeros(len(rows), bool), power[rows, columns]
    if len(rows) > 1:
        dip = np.minimum.reduceat(power.ravel(), rows * power.shape[1] + columns)[:-1]
        shallow = (rows[1:] == rows[:-1]) & (dip > 0.5 * np.minimum(top[1:], top[:-1]))
        ripple[np.flatnonzero(shallow) + (top[1:] < top[:-1])[shallow]] = True
    return ripple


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
    return [peaks.take(np.array(chain)) for chain in chains if len(chain) >= FEWEST_PICKS]


def _rank(chain: Ridge) -> float:
    """A wave and its aliases are equally strong, but only its own slope is near 1."""
    return -chain.strength * np.exp(-0.2 * abs(np.log(max(_slope(chain), 0.01) / 1.1)))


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
    if len(ridge.rows) < FEWEST_PICKS:
        return False
    low, high = ridge.frequency[[0, -1]]
    is_long = high >= 1.15 * low and high - low >= 2 * image.resolution
    return is_long and _SLOPES[0] <= _slope(ridge) <= _SLOPES[1]


def is_air(ridge: Ridge) -> bool:
    """Whether the ridge keeps to the speed of sound."""
    return bool(np.mean((ridge.velocity >= _AIR[0]) & (ridge.velocity <= _AIR[1])) >= 0.8)


def _with_sigma(ridge: Ridge, image: Image) -> Ridge:
    """The picks that are sure enough and lie on their neighbours' line, each with its sigma."""
    scatter = np.hypot(0.01, _scatter(ridge, image))
    near = (2 * np.pi / ridge.wavenumber / image.longest) ** 2
    kept = np.hypot(scatter, 0.05 * near) <= LARGEST_SIGMA
    # Near the source body waves move a pick, mostly down. This is their RMS on simulated grounds.
    sigma = np.hypot(scatter, np.minimum(0.14 * near, 0.07))
    sigma = np.hypot(sigma, _pull(ridge, image))
    ridge = replace(ridge, sigma=sigma).take(kept)
    if len(ridge.rows) >= FEWEST_PICKS:
        near_by = np.diff(ridge.rows) <= _STEPS_BACK
        has_company = np.append(near_by, False) | np.append(False, near_by)
        ridge = ridge.take(has_company & (np.abs(_off_line(ridge)) <= STRAY))
    if len(ridge.rows) < FEWEST_PICKS:
        return ridge
    # The share of a peak that is not one wave is noise, so it leans that far on its neighbours.
    lean = np.exp(-(1 - ridge.power) * _off_line(ridge))
    return replace(ridge, wavenumber=ridge.wavenumber * lean)


def _pull(ridge: Ridge, image: Image) -> np.ndarray:
    """How far other waves can move each peak: more if it is faint, or has a close rival."""
    width = image.tolerance / 0.3  # of a peak, from its top to its foot
    apart = np.abs(image.wavenumber - ridge.wavenumber[:, None]) / width
    rival = np.max(image.power[ridge.rows] * ((apart > 1) & (apart < 2.5)), axis=1) / ridge.power
    # Its own side lobes have less than a tenth of its power.
    beating = 0.15 * np.sqrt(np.clip(rival - 0.1, 0, 1)) * width / ridge.wavenumber
    return np.hypot(0.02 * (1 - ridge.power), beating)


def _off_line(ridge: Ridge) -> np.ndarray:
    """Each pick's distance in ln k from the straight line through the five nearest."""
    x, y = np.log(ridge.frequency), np.log(ridge.wavenumber)
    nearest = np.argsort(np.abs(ridge.rows[:, None] - ridge.rows), axis=1, kind="stable")[:, :5]
    dx, dy = (own[nearest] - own[nearest].mean(axis=1, keepdims=True) for own in (x, y))
    return dy[:, 0] - dx[:, 0] * np.sum(dx * dy, axis=1) / np.sum(dx * dx, axis=1)


def _scatter(ridge: Ridge, image: Image) -> np.ndarray:
    """The relative scatter of the source positions, or that of the phases if it is more."""
    k, power = ridge.wavenumber, np.minimum(ridge.power, 1)
    traces = np.mean([len(own) for own in image.offsets])
    width = np.mean([np.std(own) for own in image.offsets])
    scatter = np.sqrt((1 - power) / (2 * traces * power)) / width
    if len(image.offsets) > 1:
        # By their power there, since a far source often fails at frequencies that others carry.
        shift, weight = own_peaks(ridge, image)
        spread = np.sqrt(np.sum(weight * shift**2, axis=0) / weight.sum(axis=0))
        scatter = np.maximum(scatter, running_median(spread))
    return scatter / k


def running_median(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, 2, mode="edge")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)


def own_peaks(ridge: Ridge, image: Image) -> tuple[np.ndarray, np.ndarray]:
    """[position, pick]: how far off in rad/m its own peak lies, and its power on the ridge."""
    shifts = np.linspace(-1, 1, 201) * image.tolerance / 0.6
    found, power = [], []
    for spectra, offsets in zip(image.spectra, image.offsets, strict=True):
        aligned = phases(spectra[ridge.rows]) * steering(ridge.wavenumber, offsets)
        found.append(
            shifts[np.abs(aligned @ np.exp(1j * np.outer(offsets, shifts))).argmax(axis=1)]
        )
        power.append(np.abs(aligned.mean(axis=1)) ** 2)
    return np.array(found), np.array(power)
