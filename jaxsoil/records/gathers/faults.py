"""Faults of a spread: dead, clipped and reversed traces, and a source that is not where stated."""

from dataclasses import replace

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.tables.table import name_lines
from jaxsoil.records.gathers.gather import FEWEST_TRACES, Gather
from jaxsoil.records.gathers.image import noise_level, phases, steering, vertex, wavenumber_image

# No motion in any unit: a fill value or damage.
_WILD_SAMPLE = 1e30
# A trace is compared with this many neighbours on either side.
_NEIGHBOURS = 3
# The power of a blow, over that of the record's quiet parts, is more than this.
_BLOW = 8.0
_LOWEST_HUM, _MOST_HUMS = 12.0, 4


def silence_broken(traces: np.ndarray) -> np.ndarray:
    """The traces less their medians, with zeros for each one that holds NaN or a wild number."""
    whole = (np.abs(traces) < _WILD_SAMPLE).all(axis=1, keepdims=True)
    traces = np.where(whole, traces, 0.0)
    return traces - np.median(traces, axis=1, keepdims=True)


def without_hum(traces: np.ndarray, rate: float) -> tuple[np.ndarray, list[float]]:
    """The traces less any steady lines, as of the mains or a pump, and those lines' frequencies.

    A line is fitted where the traces are quiet, since a notch would take the blow's share too.
    """
    count, found = traces.shape[1], []
    size = 2 << count.bit_length()
    frequency = np.fft.rfftfreq(size, 1 / rate)
    band = np.flatnonzero((frequency > _LOWEST_HUM) & (frequency < min(400, 0.45 * rate)))
    # In less than half a second of quiet, a line cannot be told from the ground's ringing.
    if count < rate / 2 or not len(band):
        return traces, found
    weight, time = _quiet_weights(traces, rate), np.arange(count) / rate
    if np.median(1 / np.sum(weight**2, axis=1)) < 0.4 * rate:
        return traces, found
    least = 0.01 * np.abs(traces).max(axis=1)
    while len(found) < _MOST_HUMS:
        amplitude = 2 * np.abs(np.fft.rfft(weight * traces, size))
        power = amplitude**2 / np.maximum(np.sum(amplitude**2, axis=1, keepdims=True), 1e-200)
        power = power.mean(axis=0)
        peak = band[np.argmax(power[band])]
        around = power[np.abs(frequency - frequency[peak]) < _LOWEST_HUM]
        if power[peak] < 20 * np.median(around) or np.mean(amplitude[:, peak] > least) < 1 / 4:
            break
        line = frequency[peak] + frequency[1] * float(vertex(*power[peak - 1 : peak + 2]))
        wave = np.exp(2j * np.pi * line * time)
        traces = traces - np.outer(2 * (weight * traces) @ wave.conj(), wave).real
        found.append(line)
    return traces, sorted(found)


def _quiet_weights(traces: np.ndarray, rate: float) -> np.ndarray:
    """Weights that add to 1 along each trace, and vanish while the blow's waves pass."""
    count = traces.shape[1]
    edges = np.arange(0, count, round(rate / 10))
    power = np.add.reduceat(traces**2, edges, axis=1) / np.diff(edges, append=count)
    level = np.maximum(np.quantile(power, 0.25, axis=1, keepdims=True), 1e-100)
    loudness = np.array([np.interp(np.arange(count), edges + rate / 20, p) for p in power / level])
    weight = np.sqrt(np.hanning(count + 2)[1:-1]) / (1 + (loudness / 2) ** 2)
    return weight / weight.sum(axis=1, keepdims=True)


def clipped(traces: np.ndarray) -> np.ndarray:
    """Whether each trace stays at its highest or lowest value, as only a full converter does."""
    found = np.zeros(len(traces), bool)
    for row, trace in enumerate(traces):
        for signed in (trace, -trace):
            top = signed == signed.max()
            if signed.max() > 0 and np.any(top[2:] & top[1:-1] & top[:-2]):
                # A smooth crest in coarse counts is flat too, but is reached by small steps.
                steps = np.abs(np.diff(signed))
                found[row] |= steps[top[1:] != top[:-1]].max() > 10 * steps[steps > 0].min()
    return found


def dead(traces: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Whether each trace is flat, or far weaker than those on both sides of it."""
    order = np.argsort(receivers)
    size = traces.std(axis=1)[order]
    padded = np.pad(size, _NEIGHBOURS, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS).max(axis=1)
    beside = np.minimum(windows[: len(size)], windows[_NEIGHBOURS + 1 :])
    return (size <= beside / 50)[np.argsort(order)]


def require_blow(gather: Gather) -> None:
    """Noise is steady and as strong far away as near, and from one side it gives a false ridge."""
    traces = gather.traces[np.argsort(gather.offsets)]
    power = (traces - np.median(traces, axis=1, keepdims=True)) ** 2
    third = len(power) // 3
    near, far = (np.median(own.sum(axis=1)) for own in (power[:third], power[-third:]))
    parts = np.array_split(power[:third], 12, axis=1)
    level = np.array([np.median(part.mean(axis=1)) for part in parts])
    if near <= 3 * far and level.max() <= _BLOW * np.quantile(level, 0.25):
        raise InputError(
            "shows no blow, only noise: its motion is steady, and no stronger near the source than "
            "far from it. Check the trigger; a noise array needs --coordinates"
        )


def runs_inward(gather: Gather) -> bool:
    """Whether the waves run toward the stated source."""
    spectra, wavenumber = _spectra_and_wavenumbers(gather)
    # Past the Nyquist wavenumber a wave seems to run the other way, so the slope decides: only in
    # the true direction does the wavenumber grow with frequency.
    power = wavenumber_image([spectra], [gather.offsets], wavenumber)
    strong = power.max(axis=1) > noise_level([len(gather.offsets)])
    steps = np.diff(power.argmax(axis=1))[strong[1:] & strong[:-1]]
    steps = steps[np.abs(steps) <= 16]
    return np.sum(steps < 0) >= max(8, 3 * np.sum(steps > 0))


def mended(gather: Gather, channels: np.ndarray) -> Gather:
    """Turns reversed traces back, and drops any that is unlike its neighbours in either sense."""
    order = np.argsort(gather.receivers)
    if (links := _links(gather, order)) is None:
        return gather
    sign = _polarities(links)
    likeness = np.nanmean(links * np.outer(sign, sign), axis=1)
    others = np.nanmedian(np.where(np.isnan(links), np.nan, likeness), axis=1)
    back = np.argsort(order)
    noisy = ((likeness < 0.2) & (others > 0.55))[back]
    flipped = (sign < 0)[back] & ~noisy
    notices = [
        *named(gather.name, "reversed-traces", channels[flipped], "reversed, and turned back"),
        *named(gather.name, "noisy-traces", channels[noisy], "only noise, and left out"),
    ]
    require_traces(int(np.sum(~noisy)))
    return replace(
        gather,
        traces=np.where(flipped[:, None], -gather.traces, gather.traces)[~noisy],
        receivers=gather.receivers[~noisy],
        notices=(*gather.notices, *notices),
    )


def named(name: str, code: str, channels: np.ndarray, what: str) -> list[Notice]:
    listed = name_lines(channels.tolist(), "channel")
    return [Notice(code, f"{name}: {listed}: {what}.")] if len(channels) else []


def require_traces(count: int) -> None:
    if count < FEWEST_TRACES:
        raise InputError(f"only {count} of its traces are alive, and {FEWEST_TRACES} are needed")


def _spectra_and_wavenumbers(gather: Gather) -> tuple[np.ndarray, np.ndarray]:
    """Coarse grids, whose wavenumbers span one period of the aliases."""
    highest = min(np.clip(200 / gather.spacing, 50, 400), 0.4 * gather.sampling_rate)
    spectra = gather.spectra(np.geomspace(highest / 20, highest, 80))
    count = int(min(16 * np.ptp(gather.offsets) / gather.spacing, 16 * len(gather.offsets)))
    return spectra, np.linspace(0, 2 * np.pi / gather.spacing, max(count, 16))


def _links(gather: Gather, order: np.ndarray) -> np.ndarray | None:
    """How alike each two nearby traces are, from -1 to 1, once the strongest wave is lined up.

    Modes that interfere also turn the phase, but at another place for each frequency. NaN marks
    the pairs that are not compared. None means that no wave stands out.
    """
    spectra, wavenumber = _spectra_and_wavenumbers(gather)
    spectra, offsets = spectra[:, order], gather.offsets[order]
    power = wavenumber_image([spectra], [offsets], wavenumber)
    peak = power.max(axis=1)
    weight = peak * (peak > min(noise_level([len(offsets)]), 0.4))
    if np.count_nonzero(weight) < 10:
        return None
    aligned = phases(spectra) * steering(wavenumber[power.argmax(axis=1)], offsets)
    links = np.real((aligned.conj().T * weight) @ aligned) / weight.sum()
    apart = np.abs(np.subtract.outer(*[np.arange(len(offsets))] * 2))
    return np.where((apart > 0) & (apart <= _NEIGHBOURS), links, np.nan)


def _polarities(links: np.ndarray) -> np.ndarray:
    """1 or -1 for each trace. Each step turns one trace, or all past some point, as a cable."""
    count = len(links)
    moves = np.vstack([np.eye(count), np.tri(count)[1:-2]]).astype(bool)
    first, second = np.nonzero(np.triu(~np.isnan(links)))
    crossing = moves[:, first] != moves[:, second]
    sign = np.ones(count)
    for _ in range(count):
        mean = crossing @ (links[first, second] * sign[first] * sign[second]) / crossing.sum(axis=1)
        if mean.min() > -0.25:
            break
        sign[moves[np.argmin(mean)]] *= -1
    return sign if sign.sum() >= 0 else -sign
