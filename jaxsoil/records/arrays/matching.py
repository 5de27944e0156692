"""Which table of coordinates belongs to which recording.

Instruments keep their names when they are moved, so names do not tell. The records do: at long
waves two stations differ in their motion by the square of their distance, which shows the array's
shape, and a wider array loses its coherence at a lower frequency, which shows its size.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.records.arrays.channels import listing
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS, Layout, match_rows
from jaxsoil.records.arrays.spectra import window_spectra
from jaxsoil.records.arrays.stations import Recording
from jaxsoil.records.arrays.wavenumbers import Geometry
from jaxsoil.records.channel import VERTICAL

Item = TypeVar("Item")

# Sizes, and the frequencies that show them, count as different from this ratio up.
_OTHER_SIZE = 1.15
# The share of the differences in motion that a wrong shape leaves unexplained, at the least.
_WRONG_SHAPE = 0.12


@dataclass(frozen=True, eq=False)
class Array:
    """Stations at the places `xy`, in m, and the times at which they recorded there."""

    layout: Layout
    xy: np.ndarray
    recordings: list[Recording]


class _Choice(NamedTuple):
    """The arrays that a recording may be, and the frequency in Hz at which its coherence fades."""

    arrays: list[Array]
    fading: float


def match_arrays(
    recordings: Sequence[Recording], layouts: Sequence[Layout], notices: list[Notice]
) -> list[Array]:
    """Every array, with the stations that have both records and coordinates."""
    rivals = [group for one in recordings for group in _sharing(_placed(one, layouts), _names)]
    if not rivals:
        raise InputError(
            f"fewer than {FEWEST_STATIONS} of the stations "
            f"({listing(station.name for station in recordings[0].stations)}) are among those of "
            f"{layouts[0].source} ({listing(layouts[0].names)}); give them the same names"
        )
    arrays = []
    for group in _sharing(rivals, lambda own: _names(own[0])):
        arrays += group[0] if len(group) == len(group[0]) == 1 else _by_motion(group)
    for layout in layouts:
        if not any(array.layout is layout for array in arrays):
            raise InputError(
                f"none of the recordings ({listing(map(str, recordings))}) fits {layout.source}; "
                "either its records are missing, or its stations share no motion"
            )
    notices += _unmatched(recordings, arrays)
    alike = defaultdict(list)
    for array in arrays:
        alike[array.layout, *(station.name for station in array.recordings[0].stations)] += [array]
    return [replace(own[0], recordings=[a.recordings[0] for a in own]) for own in alike.values()]


def _placed(recording: Recording, layouts: Sequence[Layout]) -> list[Array]:
    """The recording as each table would place it, in the order of that table's rows."""
    arrays = []
    for layout in layouts:
        rows = match_rows([station.aliases for station in recording.stations], layout)
        if len(order := sorted(rows, key=rows.__getitem__)) >= FEWEST_STATIONS:
            own = replace(recording, stations=[recording.stations[index] for index in order])
            arrays.append(Array(layout, layout.xy[sorted(rows.values())], [own]))
    return arrays


def _names(array: Array) -> set[str]:
    return {station.name for station in array.recordings[0].stations}


def _sharing(items: Iterable[Item], names: Callable[[Item], Set[str]]) -> list[list[Item]]:
    """Groups that have over half of their stations in common."""
    groups: list[list[Item]] = []
    for item in items:
        own = names(item)
        for group in groups:
            if 2 * len(own & names(group[0])) > min(len(own), len(names(group[0]))):
                group.append(item)
                break
        else:
            groups.append([item])
    return groups


def _by_motion(recordings: list[list[Array]]) -> list[Array]:
    """One array for each recording, out of those that its stations' names allow."""
    fits = {array: _shape_misfit(array) for rivals in recordings for array in rivals}
    alike = defaultdict(list)
    for rivals in recordings:
        best = min(rivals, key=fits.__getitem__)
        least, fading = fits[best]
        elsewhere = min(fit[0] for array, fit in fits.items() if array.layout is best.layout)
        if np.isfinite(fading) and least <= max(_WRONG_SHAPE, 2 * elsewhere):
            near = [array for array in rivals if fits[array][0] <= 1.5 * least + 0.02]
            alike[tuple(array.layout for array in near)].append(_Choice(near, fading))
    return [array for choices in alike.values() for array in _by_size(choices)]


def _shape_misfit(array: Array) -> tuple[float, float]:
    """How ill the table fits the motion, and where coherence fades; infinite if there is none."""
    recording = array.recordings[0]
    verticals = [replace(s, channels={VERTICAL: s.vertical}) for s in recording.stations]
    seconds = float(np.clip(2 * ((recording.end - recording.start) // 10), 2, 30))
    spectra = window_spectra(replace(recording, stations=verticals), seconds)
    counts = spectra.sound(VERTICAL).sum(axis=0)
    live = np.flatnonzero(counts > np.median(counts) / 2).tolist()
    spectra = spectra.take(live)
    if (
        len(live) < FEWEST_STATIONS
        or not len(spectra.windows(VERTICAL))
        or not len(spectra.frequency)
    ):
        return np.inf, np.inf
    frequency = spectra.frequency
    real = np.array([spectra.coherency(f, VERTICAL)[0].real for f in frequency])
    # A reversed or mistimed station is dealt with later, and must not mislead here.
    typical = np.median(real[np.argmax(np.median(real, axis=(1, 2)))], axis=1)
    sound = np.flatnonzero(typical > 0.6 * np.median(typical))
    if len(sound) < FEWEST_STATIONS:
        return np.inf, np.inf
    xy = array.xy[live][sound]
    first, second = Geometry(xy).pairs
    real = real[:, sound[first], sound[second]]
    level = np.median(real, axis=1)
    peak = int(level.argmax())
    end = peak + int(np.argmax(level[peak:] < 0.55 * level[peak]))
    if level[peak] < 0.4 or end == peak:
        return np.inf, np.inf
    around = [end, end - 1]
    fading = float(np.interp(0.55 * level[peak], level[around], frequency[around]))
    differing = np.arccos(real[max(peak, end - 6) : end].mean(axis=0).clip(-1, 1)) ** 2
    dx, dy = (xy[first] - xy[second]).T
    terms = np.column_stack([np.ones_like(dx), dx * dx, dx * dy, dy * dy])
    misfits = []
    for left_out in range(len(xy)) if len(xy) > 6 else [-1]:
        rows = (first != left_out) & (second != left_out)
        fitted = terms[rows] @ np.linalg.lstsq(terms[rows], differing[rows])[0]
        misfits.append(np.median(np.abs(differing[rows] - fitted)) / np.median(differing[rows]))
    return float(min(misfits)), fading


def _by_size(choices: list[_Choice]) -> list[Array]:
    """Among tables of one shape, the widest goes with the recordings that fade first."""
    choices = sorted(choices, key=lambda choice: choice.fading)
    fading = np.array([choice.fading for choice in choices])
    ranks = np.append(0, np.cumsum(fading[1:] > _OTHER_SIZE * fading[:-1]))
    sizes = np.array([np.median(Geometry(array.xy).distances) for array in choices[0].arrays])
    widest = np.argsort(-sizes)
    is_distinct = np.all(sizes[widest][:-1] > _OTHER_SIZE * sizes[widest][1:])
    if ranks[-1] + 1 != len(sizes) or not is_distinct:
        times = listing(str(choice.arrays[0].recordings[0]) for choice in choices)
        tables = listing(Path(array.layout.source).name for array in choices[0].arrays)
        raise InputError(
            f"the records do not show which of the recordings ({times}) were made at the "
            f"coordinates of {tables}. Give one --coordinates for each layout, or pick each "
            "array alone and then merge the curves"
        )
    return [choice.arrays[widest[rank]] for choice, rank in zip(choices, ranks, strict=True)]


def _unmatched(recordings: Sequence[Recording], arrays: list[Array]) -> Iterable[Notice]:
    placed = {(one.start, s) for a in arrays for one in a.recordings for s in one.stations}
    for recording in recordings:
        lost = [s.name for s in recording.stations if (recording.start, s) not in placed]
        if len(lost) == len(recording.stations):
            message = (
                f"The recording of {recording} fits no table of coordinates, and was left out. "
                "Give a --coordinates for each layout."
            )
            yield Notice("array-left-out", message)
        elif lost:
            message = f"There are no coordinates for {listing(lost)} ({recording}): left out."
            yield Notice("no-coordinates", message)
    for layout in dict.fromkeys(array.layout for array in arrays):
        places = np.concatenate([array.xy for array in arrays if array.layout is layout])
        absent = ~(layout.xy[:, None] == places).all(axis=2).any(axis=1)
        if absent.any():
            names = listing(np.array(layout.names)[absent])
            yield Notice("no-record", f"{layout.source}: no record was used for {names}.")
