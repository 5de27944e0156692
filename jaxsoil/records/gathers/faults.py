"""Faults of a spread: dead, clipped and reversed traces, and a source that is not where stated."""

from dataclasses import replace

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.tables.table import name_lines
from jaxsoil.records.gathers.gather import FEWEST_SAMPLES, FEWEST_TRACES, Gather
from jaxsoil.records.gathers.image import noise_level, phases, steering, vertex, wavenumber_image

# No motion in any unit: a fill value or damage.
_WILD_SAMPLE = 1e30
# A trace is compared with this many neighbours on either side.
_NEIGHBOURS = 3
# The power of a blow, over that of the record's quiet parts, is more than this.
_BLOW = 8.0
_LOWEST_HUM, _MOST_HUMS = 12.0, 4
# A hum changes by less than this share from the first half of the quiet to the second.
_STEADY = 0.5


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
    for _ in range(_MOST_HUMS):
        amplitude = 2 * np.abs(np.fft.rfft(weight * traces, size))
        power = amplitude**2 / np.maximum(np.sum(amplitude**2, axis=1, keepdims=True), 1e-200)
        power = power.mean(axis=0)
        peak = band[np.argmax(power[band])]
        around = power[np.abs(frequency - frequency[peak]) < _LOWEST_HUM]
        if power[peak] < 20 * np.median(around) or np.mean(amplitude[:, peak] > least) < 1 / 4:
            break
        line = frequency[peak] + frequency[1] * float(vertex(*power[peak - 1 : peak + 2]))
        wave = np.exp(2j * np.pi * line * time)
        if not _is_steady(weight, traces * wave.conj(), amplitude[:, peak] > least):
            band = band[np.abs(frequency[band] / line - 1) > 0.1]
            continue
        traces = traces - np.real(np.outer(2 * (weight * traces) @ wave.conj(), wave))
        found.append(line)
    return traces, sorted(found)


def _is_steady(weight: np.ndarray, shifted: np.ndarray, rows: np.ndarray) -> bool:
    """Soft soil on rock rings at one frequency too, but only after the blow, and ever less."""
    is_early = np.cumsum(weight, axis=1) < 0.5
    early, late = (2 * np.sum(weight * shifted * half, axis=1) for half in (is_early, ~is_early))
    change = np.abs(early - late)[rows] / np.abs(early + late)[rows] * 2
    return bool(np.median(change) < _STEADY)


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


def cut_short(traces: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Whether the record ends before the waves have passed each trace."""
    order = np.argsort(offsets)
    parts = np.array_split(traces[order] ** 2, 16, axis=1)
    level = np.column_stack([part.mean(axis=1) for part in parts])
    top = level.max(axis=1)
    is_blow = top > _BLOW * np.quantile(level, 0.25, axis=1)
    ending = is_blow & (level[:, -1] > 0.3 * top)
    # The waves come nearer to the end trace by trace, as a late burst of noise does not.
    late = is_blow & (level.argmax(axis=1) >= 11)
    early = is_blow & ~ending
    found = np.flatnonzero(ending[1:] & late[:-1] & early[:-1])
    return offsets >= (offsets[order[found[0] + 1]] if len(found) else np.inf)


def require_blow(gather: Gather) -> None:
    """Noise is steady and as strong far away as near, and from one side it gives a false ridge."""
    power = _power(gather)[np.argsort(gather.offsets)]
    few = max(3, len(power) // 6)
    near, far = (np.median(own.sum(axis=1)) for own in (power[:few], power[-few:]))
    level = [np.median(part.mean(axis=1)) for part in np.array_split(power[:few], 12, axis=1)]
    if near <= 3 * far and max(level) <= _BLOW * np.quantile(level, 0.25):
        raise InputError(
            "shows no blow, only noise: its motion is steady, and no stronger near the source than "
            "far from it. Check the trigger; a noise array needs --coordinates"
        )


def origin(gather: Gather) -> int | None:
    """The trace from which the waves spread, if they plainly do not come from the stated source."""
    power = _power(gather)
    # Squared again, so that the loudest moments set each trace's time and the noise does not.
    energy = np.cumsum((power / np.maximum(power.max(axis=1, keepdims=True), 1e-200)) ** 2, axis=1)
    times = np.argmax(energy >= energy[:, -1:] / 2, axis=1)
    distances = np.abs(np.append(gather.receivers, gather.source)[:, None] - gather.receivers)
    ranks = [np.argsort(np.argsort(own, kind="stable")) for own in distances]
    later = np.sum(np.sign(times[:, None] - times), axis=1)
    centred = ranks - np.mean(ranks, axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1) * max(np.linalg.norm(later), 1e-9)
    *others, stated = centred @ later / sizes
    best = int(np.argmax(others))
    # Either the far traces come first, or another place explains the times far better.
    sure = 3.5 / np.sqrt(len(times))
    is_elsewhere = stated < -min(max(sure, 0.5), 0.85) or others[best] > max(0.9, stated + 0.2)
    return best if is_elsewhere else None


def _power(gather: Gather) -> np.ndarray:
    """The squared motion, less the hiss above the surface waves."""
    traces = gather.traces - np.median(gather.traces, axis=1, keepdims=True)
    block = int(np.clip(gather.sampling_rate // 250, 1, traces.shape[1] // FEWEST_SAMPLES))
    return np.add.reduceat(traces, np.arange(0, traces.shape[1], block), axis=1) ** 2


def mended(gather: Gather, channels: np.ndarray) -> Gather:
    """Turns reversed traces back, and drops any that is unlike its neighbours in either sense."""
    order = np.argsort(gather.receivers)
    if (links := _links(gather, order)) is None:
        return gather
    sign = _polarities(links)
    likeness = np.nanmean(links * np.outer(sign, sign), axis=1)
    others = np.nanmedian(np.where(np.isnan(links), np.nan, likeness), axis=1)
    back = np.argsort(order)
    noisy = ((likeness < 0.35 * others) & (others > 0.55))[back]
    flipped = (sign < 0)[back] & ~noisy
    notices = [
        *named(gather.name, "reversed-traces", channels[flipped], "reversed, and turned back"),
        *named(gather.name, "noisy-traces", channels[noisy], "only noise, and left out"),
    ]
    require_traces(int(np.sum(~noisy)), notices)
    return replace(
        gather,
        traces=np.where(flipped[:, None], -gather.traces, gather.traces)[~noisy],
        receivers=gather.receivers[~noisy],
        notices=(*gather.notices, *notices),
    )


def named(name: str, code: str, channels: np.ndarray, what: str) -> list[Notice]:
    listed = name_lines(channels.tolist(), "channel")
    return [Notice(code, f"{name}: {listed}: {what}.")] if len(channels) else []


def require_traces(count: int, notices: list[Notice]) -> None:
    if count < FEWEST_TRACES:
        causes = " ".join(notice.message for notice in notices)
        raise InputError(f"only {count} traces are left, and {FEWEST_TRACES} are needed. {causes}")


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
    sign, roots = np.ones(count), np.sqrt(crossing.sum(axis=1))
    for _ in range(count):
        # Over the root of their number, as the few links of an end trace are swayed by noise.
        score = crossing @ (links[first, second] * sign[first] * sign[second]) / roots
        if score.min() > -0.58:
            break
        sign[moves[np.argmin(score)]] *= -1
    # So many turns would make a wave of their own out of traces that hold none.
    if np.count_nonzero(np.diff(sign)) > count / 3:
        return np.ones(count)
    return sign if sign.sum() >= 0 else -sign
