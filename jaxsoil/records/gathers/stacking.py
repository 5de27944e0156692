"""From shots to gathers: the repeats of each source position, lined up and added."""

from dataclasses import replace

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.records.gathers import faults
from jaxsoil.records.gathers.gather import Gather
from jaxsoil.records.gathers.shot import Shot, resampled

# In m. Positions that differ by less are one.
_SAME_PLACE = 0.02
# Repeats of one blow correlate better than this.
_LEAST_LIKENESS = 0.6
_AT_SOURCE = "at the source, and left out; if the source lay elsewhere, give --source-offset"


def checked(shot: Shot) -> Shot:
    """Takes out hum, and moves the source to the far end if the waves come from there."""
    shot.traces = faults.silence_broken(shot.traces)
    shot.traces, lines = faults.without_hum(shot.traces, shot.rate)
    if lines:
        listed = " and ".join(dict.fromkeys(f"{line:.0f}" for line in lines))
        shot.note("hum-removed", f"a steady hum at {listed} Hz was subtracted")
    gather, channels = _gather([shot], shot.traces, shot.rate, shot.start, is_placed=False)
    if (origin := faults.origin(gather)) is None:
        faults.require_blow(gather)
        return shot
    assert shot.receivers is not None and shot.source is not None
    is_far_end = gather.offsets[origin] >= np.quantile(gather.offsets, 0.85)
    if is_far_end and shot.either_end:
        shot.source = complex(shot.receivers[0] + shot.receivers[-1] - shot.source)
        shot.note(
            "reverse-shot", "its waves come from the last channel, so the source is put there"
        )
        faults.require_blow(replace(gather, source=shot.source.real))
        return shot
    faults.require_blow(replace(gather, source=gather.receivers[origin] + gather.spacing / 7))
    stated = f"the source, which is stated to be at {gather.source:g} m"
    cause = (
        f"run toward {stated}. If it is a reverse shot, give its distance from the nearest "
        "receiver with"
        if is_far_end
        else f"spread out from near channel {channels[origin]}, and not from {stated}. Give its "
        "distance past channel 1 as a negative"
    )
    raise InputError(f"its waves {cause} --source-offset, or its position with --geometry")


def repeats_of(shots: list[Shot]) -> list[list[Shot]]:
    """The shots that share their source and their receivers, in order of first appearance."""
    groups: list[tuple[np.ndarray, list[Shot]]] = []
    for shot in shots:
        places = np.append(np.asarray(shot.receivers), np.asarray(shot.source))
        for own, group in groups:
            if own.shape == places.shape and np.abs(own - places).max() < _SAME_PLACE:
                group.append(shot)
                break
        else:
            groups.append((places, [shot]))
    return [group for _, group in groups]


def stacked(shots: list[Shot]) -> Gather:
    """The mean of the repeats that are alike, with its faulty traces mended or left out."""
    rate = min(shot.rate for shot in shots)
    traces = [resampled(shot.traces, shot.rate, rate) for shot in shots]
    # The first may itself be the false trigger, so a few are tried as the pattern.
    best: dict[int, np.ndarray] = {}
    pattern = 0
    for index in range(min(len(shots), 4)):
        if len(best) <= len(shots) / 2:
            lined = {n: _lined_up(own, traces[index]) for n, own in enumerate(traces) if n != index}
            alike = {n: own for n, own in lined.items() if own is not None} | {index: traces[index]}
            best, pattern = (alike, index) if len(alike) > len(best) else (best, pattern)
    used = [shots[index] for index in sorted(best)]
    used[0] = replace(used[0], notices=[notice for shot in shots for notice in shot.notices])
    alive = np.sum([np.any(own, axis=1) for own in best.values()], axis=0)
    mean = sum(best.values()) / np.maximum(alive, 1)[:, None]
    gather, channels = _gather(used, mean, rate, shots[pattern].start)
    notices = [
        Notice(
            "shot-left-out",
            f"{shot.name} was left out: it has the geometry of {shots[pattern].name}, but other "
            "waves. It may be a false trigger, or a shot from another place.",
        )
        for index, shot in enumerate(shots)
        if index not in best
    ]
    if (fastest := max(shot.rate for shot in used)) > rate:
        message = f"repeats sampled at up to {fastest:g} Hz were brought to {rate:g} Hz"
        notices.append(Notice("resampled", f"{gather.name}: {message}."))
    return faults.mended(replace(gather, notices=(*gather.notices, *notices)), channels)


def _lined_up(traces: np.ndarray, pattern: np.ndarray) -> np.ndarray | None:
    """`traces` on the pattern's clock, since triggers jitter. None if the two are not alike."""
    length = pattern.shape[1]
    size = 1 << (length + traces.shape[1]).bit_length()
    # The roots of the traces' sizes keep the nearest one from deciding alone.
    first, second = (
        own / np.sqrt(np.maximum(own.std(axis=1, keepdims=True), 1e-100))
        for own in (traces, pattern)
    )
    cross = np.sum(np.fft.rfft(first, size) * np.fft.rfft(second, size).conj(), axis=0)
    correlation = np.fft.irfft(cross, size)
    lag = int(np.argmax(correlation))
    if correlation[lag] <= _LEAST_LIKENESS * np.linalg.norm(first) * np.linalg.norm(second):
        return None
    return np.roll(np.pad(traces, ((0, 0), (0, size - traces.shape[1]))), -lag, axis=1)[:, :length]


def _gather(
    shots: list[Shot], traces: np.ndarray, rate: float, start: float, is_placed: bool = True
) -> tuple[Gather, np.ndarray]:
    """The gather of the usable traces, and their channel numbers."""
    first = shots[0]
    assert first.receivers is not None and first.source is not None
    receivers, source = np.real(first.receivers), first.source.real
    name = first.name if len(shots) == 1 else f"{first.name} and {len(shots) - 1} more"
    channels = np.arange(1, len(traces) + 1)
    dead = faults.dead(traces, receivers)
    beside = np.abs(receivers - source) < np.ptp(receivers) / (len(receivers) - 1) / 5
    clipped = np.any([faults.clipped(shot.traces) for shot in shots], axis=0) & ~beside
    is_spared = clipped.sum() > len(traces) / 3
    fate = "but kept, as they are too many to lose" if is_spared else "and left out"
    short = faults.cut_short(traces, np.abs(receivers - source)) & is_placed & ~dead
    ended = "the record ends before the waves have passed, so left out; record for longer"
    notices = [
        *faults.named(name, "record-too-short", channels[short], ended),
        *faults.named(name, "dead-traces", channels[dead], "dead, and left out"),
        *faults.named(name, "trace-at-source", channels[beside], _AT_SOURCE),
        *faults.named(name, "clipped-traces", channels[clipped], f"clipped, {fate}"),
    ]
    kept = ~(dead | beside | short | (clipped & (not is_spared)))
    faults.require_traces(int(kept.sum()), notices)
    files = tuple(dict.fromkeys(shot.path for shot in shots))
    told = tuple(dict.fromkeys([*(own for shot in shots for own in shot.notices), *notices]))
    gather = Gather(traces[kept], rate, receivers[kept], source, start, name, files, told)
    return gather, channels[kept]
