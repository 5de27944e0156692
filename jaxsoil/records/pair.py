"""The spectral ratio of one surface channel over its borehole partner, and their noise."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.records import spectra
from jaxsoil.records.channel import Channel, Span, common_spans
from jaxsoil.records.directions import turned
from jaxsoil.records.scales import ScaleUse, naming_scales, require_one_unit

SHORTEST_SECONDS, SHORT_SECONDS = 5.0, 20.0
# No ground amplifies all frequencies this much, or weakens them by its inverse.
IMPOSSIBLE_GAIN = 100.0
CLIPPED_SAMPLES = 8
TAPER = 0.05
# 2**15 samples at 100 Hz, so every usual sampling rate gives the same Fourier frequencies.
PADDED_SECONDS = 327.68
HIGHEST_BIN = 50.0
MAX_WEIGHTS = 70_000_000
# Noise is measured over the longest of these that the record has before its event.
NOISE_SECONDS = (10.0, 3.0)
# A record holds an event if its loudest stretch is this many times its first.
EVENT_CONTRAST = 3.0
# Noise lasts, so a start that is this many times louder than the end holds the P wave.
LOUD_START = 1.5


class Pair(NamedTuple):
    """Two channels of one event and direction. `depth` overrides what their headers say."""

    surface: Channel
    borehole: Channel
    station: str = ""
    event: str | None = None
    depth: float | None = None

    @property
    def name(self) -> str:
        return f"{self.surface.path.name} / {self.borehole.path.name}"


class PairRatio(NamedTuple):
    """What is kept of a pair. `log_ratio` is NaN above what its sampling rate can carry."""

    name: str
    files: tuple[str, str]
    station: str
    event: str | None
    span: Span
    log_ratio: np.ndarray
    snr: np.ndarray | None  # of the noisier channel; None without a quiet start to judge by
    peak: float  # largest surface amplitude, in the channel's own unit
    is_si: bool
    is_counts: bool
    depth: float | None
    notices: tuple[Notice, ...]
    scales: tuple[ScaleUse, ...]


class Smoother(NamedTuple):
    """Smoothed Fourier amplitudes at log-spaced frequencies."""

    band: tuple[float, float]
    points: int
    bandwidth: float

    @property
    def frequency(self) -> np.ndarray:
        return spectra.log_frequencies(self.band, self.points)

    def __call__(self, parts: Sequence[np.ndarray], rate: float, nyquist: float) -> np.ndarray:
        """[part, frequency], from the Fourier amplitudes below `nyquist`."""
        length = round(PADDED_SECONDS * rate)
        top = min(nyquist, max(HIGHEST_BIN, 2 * self.band[1]))
        count = min(int(top * length / rate + 1e-6), length // 2) + 1
        amplitudes = np.array([_amplitude(part, rate, length, count) for part in parts])
        return amplitudes @ _weights(self, round(rate / length, 12), count).T


def pair_ratio(pair: Pair, smoother: Smoother) -> PairRatio:
    """Raises InputError, with the reason, for a pair that would spoil the mean."""
    channels = (pair.surface, pair.borehole)
    _check_channels(pair)
    span, notices = _shared_span(pair)
    cuts = [c.cut(span[0], round((span[1] - span[0]) * c.rate)) for c in channels]
    if any(np.ptp(samples) == 0 for samples in cuts):
        raise InputError("a channel of the pair is dead during the time that they share")
    nyquist = min(channel.rate for channel in channels) / 2
    rates = [channel.rate for channel in channels]
    signals = np.vstack([smoother([x], rate, nyquist) for x, rate in zip(cuts, rates, strict=True)])
    carried = smoother.frequency <= 2 * spectra.USABLE_SHARE_OF_RATE * nyquist
    if not carried.any():
        raise InputError(f"the pair is sampled at {2 * nyquist:g} Hz, too slowly for the band")
    log_ratio = np.where(carried, np.log(signals[0] / signals[1]), np.nan)
    if abs(level := np.nanmedian(log_ratio)) > np.log(IMPOSSIBLE_GAIN):
        message = (
            f"the pair's ratio is near {np.exp(level):.2g} throughout: "
            "a channel is dead, or the two are in different units"
        )
        raise InputError(naming_scales(message, channels))

    notices += [*pair.surface.notices, *pair.borehole.notices]
    if turned(pair.surface, pair.borehole.azimuth):
        azimuths = f"{pair.surface.azimuth:g} and {pair.borehole.azimuth:g} degrees"
        notices.append(Notice("rotated-sensor", f"{pair.name} have azimuths of {azimuths}."))
    for channel, samples in zip(channels, cuts, strict=True):
        if _is_clipped(samples):
            notices.append(Notice("clipped", f"{channel.path.name} looks clipped; it was used."))
    return PairRatio(
        name=pair.name,
        files=(str(pair.surface.path), str(pair.borehole.path)),
        station=pair.station,
        event=pair.event,
        span=span,
        log_ratio=log_ratio,
        snr=_signal_to_noise(cuts, rates, signals, smoother),
        peak=float(np.abs(spectra.detrend(cuts[0])).max()),
        is_si=pair.surface.is_si,
        is_counts=any(channel.is_counts for channel in channels),
        depth=_depth(pair),
        notices=tuple(notices),
        scales=tuple(map(ScaleUse.of, channels)),
    )


def _depth(pair: Pair) -> float | None:
    if pair.depth is not None:
        return pair.depth
    if pair.borehole.burial:
        return round(pair.borehole.burial, 3)
    if pair.surface.height is None or pair.borehole.height is None:
        return None
    return round(pair.surface.height - pair.borehole.height, 3)


def _check_channels(pair: Pair) -> None:
    for channel in (pair.surface, pair.borehole):
        if channel.is_dead:
            raise InputError(f"{channel.path.name} is dead: its samples do not change")
    require_one_unit([pair.surface, pair.borehole])
    if pair.surface.is_si != pair.borehole.is_si:
        raise InputError(f"only one of {pair.name} states its unit, so they cannot be compared")


def _shared_span(pair: Pair) -> tuple[Span, list[Notice]]:
    """The unbroken stretch of both channels that holds the most shaking."""
    channels = (pair.surface, pair.borehole)
    spans = common_spans(channels)
    if not spans:
        apart = abs(pair.surface.start - pair.borehole.start)
        raise InputError(f"the pair shares no time: its channels start {apart:.6g} s apart")
    shares = np.min([_energy_shares(channel, spans) for channel in channels], axis=0)
    span, share = spans[int(shares.argmax())], shares.max()
    seconds = span[1] - span[0]
    flaws = [f"{c.path.name} {c.damage}" for c in channels if c.damage]
    flaws += [f"{c.path.name} has a gap" for c in channels if len(c.pieces) > 1]
    cause = "; ".join(flaws) or "the pair's channels cover different times"
    if seconds < SHORTEST_SECONDS:
        raise InputError("; ".join([*flaws, f"the pair shares only {seconds:.3g} s"]))
    # What a damaged file lost cannot be seen, so little may be missing of what can.
    if share < (0.9 if flaws else 0.5):
        raise InputError(
            f"{cause}: the shared {seconds:.0f} s hold only {share:.0%} of the shaking"
        )
    notices = []
    if flaws:
        message = (
            f"{cause}. The shared {seconds:.0f} s hold {share:.0%} of the shaking and were used."
        )
        notices.append(Notice("damaged-file", message))
    if seconds < SHORT_SECONDS:
        message = f"{pair.name} share only {seconds:.0f} s, which makes their ratio less certain."
        notices.append(Notice("short-record", message))
    return span, notices


def _energy_shares(channel: Channel, spans: list[Span]) -> np.ndarray:
    time = np.concatenate(
        [p.start + np.arange(len(p.samples)) / channel.rate for p in channel.pieces]
    )
    motion = np.concatenate([spectra.detrend(p.samples.astype(float)) for p in channel.pieces])
    energy = np.cumsum(motion**2)
    at_ends = np.interp(np.array(spans), time, energy / max(energy[-1], np.finfo(float).tiny))
    return at_ends[:, 1] - at_ends[:, 0]


def _is_clipped(samples: np.ndarray) -> bool:
    at_limit = max(np.sum(samples == samples.max()), np.sum(samples == samples.min()))
    return at_limit >= CLIPPED_SAMPLES and len(np.unique(samples)) > 500


@functools.lru_cache(maxsize=2)
def _weights(smoother: Smoother, spacing: float, count: int) -> np.ndarray:
    if smoother.points * count > MAX_WEIGHTS:
        raise InputError(f"{smoother.points} points are too many for this band and sampling rate")
    return spectra.konno_ohmachi(np.arange(count) * spacing, smoother.frequency, smoother.bandwidth)


def _amplitude(samples: np.ndarray, rate: float, length: int, count: int) -> np.ndarray:
    """A record longer than `length` gets finer bins, which are averaged in centred groups."""
    folds = math.ceil(len(samples) / length) | 1
    amplitude = spectra.fourier_amplitude(spectra.detrend(samples), rate, TAPER, length * folds)
    amplitude = np.pad(amplitude, (folds // 2, folds), mode="reflect")[: count * folds]
    return amplitude.reshape(count, folds).mean(axis=1)


def _signal_to_noise(
    records: Sequence[np.ndarray], rates: Sequence[float], signals: np.ndarray, smoother: Smoother
) -> np.ndarray | None:
    """Of the noisier of two simultaneous records; None if they have no quiet start to judge by.

    With S the smoothed amplitude of a record of T seconds, and N1 and N2 those of its first and
    last t seconds, it is S / (min(N1, N2) sqrt(T / t)), since the Fourier amplitude of steady
    noise grows as the root of its duration.
    """
    seconds = len(records[0]) / rates[0]
    for quiet in (min(own, seconds / 4) for own in NOISE_SECONDS):
        counts = [max(2, round(quiet * rate)) for rate in rates]
        if not any(map(_holds_event, records, counts)):
            continue
        ends = [
            smoother([samples[:count], samples[-count:]], rate, min(rates) / 2)
            for samples, count, rate in zip(records, counts, rates, strict=True)
        ]
        first, last = np.swapaxes(ends, 0, 1)
        high = slice(smoother.points // 2, None)
        if np.all(np.mean(first[:, high] > LOUD_START * last[:, high], axis=1) > 0.5):
            continue
        noises = np.minimum(first, last) * np.sqrt(seconds / quiet)
        return np.minimum(*map(_broad_ratio, signals, noises, [smoother.frequency] * 2))
    return None


def _holds_event(samples: np.ndarray, count: int) -> bool:
    blocks = samples[: len(samples) // count * count].reshape(-1, count)
    levels = spectra.detrend(blocks).std(axis=1)
    return bool(levels.max() > EVENT_CONTRAST * levels[0])


def _broad_ratio(signal: np.ndarray, noise: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Signal over noise in third-octave bands, since ten seconds give a ragged noise spectrum."""
    octaves = np.log2(frequency)
    first = np.searchsorted(octaves, octaves - 1 / 6)
    last = np.searchsorted(octaves, octaves + 1 / 6, side="right")
    tiny = signal * 1e-12
    sums = np.concatenate([[0], np.cumsum(np.log(signal / np.maximum(noise, tiny)))])
    return np.exp((sums[last] - sums[first]) / (last - first))
