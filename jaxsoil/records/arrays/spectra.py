"""The spectra of an array's windows, and the coherency between its stations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.records.arrays.channels import listing
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS
from jaxsoil.records.arrays.stations import Recording, Station
from jaxsoil.records.channel import EAST, NORTH, VERTICAL, Channel
from jaxsoil.records.spectra import USABLE_SHARE_OF_RATE, detrend, tukey

# Frequencies are powers of STEP Hz, the same for every array. Each sums the bins within HALF_BAND.
STEP, HALF_BAND = 1.05, 0.05
LOWEST, HIGHEST = 0.1, 100.0
FEWEST_CYCLES = 10
LEAST_RATE = 2.0
BLOCKS = 16
# A window is dropped if any station's RMS in it is this many times that station's median.
TRANSIENT = 4.0
_WINDOWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Spectra:
    """Half-overlapping windows of `seconds`, whose bins are 1 / `seconds` Hz apart.

    `motion` has shape (windows, stations, bins) for each component, and is zero where a channel is
    missing, dead or holds a transient. Its phases refer to one instant at every station.
    """

    names: list[str]
    seconds: float
    motion: dict[str, np.ndarray]

    @property
    def frequency(self) -> np.ndarray:
        top = (self.motion[VERTICAL].shape[2] - 1) / self.seconds / (1 + HALF_BAND)
        ends = np.log([max(LOWEST, FEWEST_CYCLES / self.seconds), top]) / np.log(STEP)
        return STEP ** np.arange(np.ceil(ends[0]), np.floor(ends[1]) + 1)

    def take(self, stations: Sequence[int]) -> "Spectra":
        motion = {name: own[:, stations] for name, own in self.motion.items()}
        return replace(self, names=[self.names[index] for index in stations], motion=motion)

    def sound(self, *components: str) -> np.ndarray:
        """Whether each window of each station has all these components."""
        return np.all([self.motion[name][:, :, 1] != 0 for name in components], axis=0)

    def windows(self, *components: str) -> np.ndarray:
        """The windows in which every station has them."""
        return np.flatnonzero(self.sound(*components).all(axis=1))

    def coherency(self, frequency: float, *components: str, blocks: int = 1) -> np.ndarray:
        """The mean of the windows' coherencies, for each of some blocks of time.

        The shape is (blocks, channels, channels), with all stations of one component before those
        of the next. A station's two horizontals share one scale, which keeps their direction.
        """
        low, high = (round(frequency * self.seconds * (1 + s * HALF_BAND)) for s in (-1, 1))
        windows = self.windows(*components)
        bins = {name: self.motion[name][windows, :, low : high + 1] for name in components}
        power = {
            name: np.sum(np.abs(own) ** 2, axis=2, keepdims=True) for name, own in bins.items()
        }
        if NORTH in power:
            power[NORTH] = power[EAST] = (power[NORTH] + power[EAST]) / 2
        scaled = np.concatenate(
            [bins[name] / np.sqrt(power[name] + 1e-37) for name in bins], axis=1
        )
        means = []
        for block in np.array_split(scaled, blocks):
            samples = block.transpose(1, 0, 2).reshape(scaled.shape[1], -1)
            means.append(samples @ samples.conj().T / len(block))
        return np.array(means, dtype=complex)

    def looks(self, frequency: float, *components: str) -> float:
        """About how many independent samples of the spectra a coherency holds."""
        bins = 2 * HALF_BAND * frequency * self.seconds + 1
        return bins * (len(self.windows(*components)) + 1) / 2


def window_length(recordings: Sequence[Recording], aperture: float) -> float:
    """30 s, or 60 for the slow waves of a wide array, unless that leaves too few windows."""
    durations = [recording.end - recording.start for recording in recordings]
    longest = min(sum(durations) / (BLOCKS + 1), max(durations), 60 if aperture > 100 else 30)
    return max(2.0, 2.0 * (longest // 2))


def window_spectra(recording: Recording, seconds: float) -> Spectra:
    """The spectra of every station, up to the highest frequency that all of them hold."""
    stations = recording.stations
    slowest = min(stations, key=lambda station: station.vertical.rate)
    if (rate := slowest.vertical.rate) < LEAST_RATE:
        raise InputError(f"{listing([slowest.name])} has only {rate:g} samples a second")
    top = min(HIGHEST, USABLE_SHARE_OF_RATE * rate)
    starts = _starts(recording, seconds)
    motion = {}
    for name in (VERTICAL, NORTH, EAST):
        if name == VERTICAL or sum(name in one.channels for one in stations) >= FEWEST_STATIONS:
            motion[name] = np.zeros((len(starts), len(stations), int(top * seconds) + 2), "c8")
    for name, spectra in motion.items():
        for index, station in enumerate(stations):
            channel = station.channels.get(name)
            if channel is not None and channel.rate >= LEAST_RATE and not channel.is_dead:
                _fill(spectra[:, index], channel, starts, seconds)
    _whiten(motion[VERTICAL])
    _whiten(*(own for name, own in motion.items() if name != VERTICAL))
    return Spectra([station.name for station in stations], seconds, motion)


def joined(parts: Sequence[Spectra]) -> Spectra:
    """The windows of several recordings by the same stations, in the same order."""
    bins = min(part.motion[VERTICAL].shape[2] for part in parts)
    names = [name for name in parts[0].motion if all(name in part.motion for part in parts)]
    motion = {n: np.concatenate([part.motion[n][..., :bins] for part in parts]) for n in names}
    return replace(parts[0], motion=motion) if len(parts) > 1 else parts[0]


def require_windows(spectra: Spectra) -> None:
    if (count := len(spectra.windows(VERTICAL))) < BLOCKS:
        raise InputError(
            f"the stations share only {count} quiet windows of {spectra.seconds:g} s, but "
            f"{BLOCKS} are needed; record for longer"
        )
    if len(spectra.frequency) < BLOCKS:
        raise InputError("the records are too short for so low a sampling rate")


def _starts(recording: Recording, seconds: float) -> np.ndarray:
    """Windows begin anew after each gap of the station that recorded for longest."""

    def spans(station: Station) -> list[tuple[float, float]]:
        own = station.vertical.spans
        return [(max(start, recording.start), min(end, recording.end)) for start, end in own]

    fullest = max(map(spans, recording.stations), key=lambda own: np.diff(own).clip(0).sum())
    starts = [np.arange(start, end - seconds + 1e-3, seconds / 2) for start, end in fullest]
    return np.concatenate(starts)


def _fill(spectra: np.ndarray, channel: Channel, starts: np.ndarray, seconds: float) -> None:
    """Writes the windows that the channel holds whole and free of transients."""
    count = round(seconds * channel.rate)
    bins = min(spectra.shape[1], count // 2 + 1)
    frequency, taper = np.arange(bins) / seconds, tukey(count, 0.2)
    for start, samples in channel.pieces:
        # A clock may be a microsecond early, or a record one sample short.
        exact = (starts - start) * channel.rate
        first = np.clip(np.round(exact), 0, max(len(samples) - count, 0)).astype(int)
        inside = np.flatnonzero((np.abs(first - exact) <= 1.5) & (len(samples) >= count))
        for some in np.array_split(inside, len(inside) // _WINDOWS_AT_ONCE + 1):
            cut = np.multiply(samples[first[some, None] + np.arange(count)], channel.scale or 1.0)
            late = (first[some] - exact[some] + count / 2) / channel.rate - seconds / 2
            own = np.fft.rfft(detrend(cut) * taper)[:, :bins]
            own *= (
                np.exp(-2j * np.pi * np.outer(late, frequency)) * (np.ptp(cut, axis=1) > 0)[:, None]
            )
            spectra[some, :bins] = own
    band = slice(max(1, min(round(seconds), bins // 4)), round(20 * seconds))
    level = np.linalg.norm(spectra[:, band].astype(complex), axis=1)
    if level.any():
        usual = np.median(level[level > 0])
        spectra[(level > TRANSIENT * usual) | (level < usual / 100)] = 0


def _whiten(*components: np.ndarray) -> None:
    """Evens out the bins, since a sloping spectrum would move each band off its frequency."""
    stations = [own[:, index] for own in components for index in range(own.shape[1])]
    levels = [np.abs(own).sum(axis=0, dtype=float) for own in stations if own.any()]
    for own in components if levels else ():
        own /= np.exp(np.mean(np.log(np.add(levels, 1e-30)), axis=0))
