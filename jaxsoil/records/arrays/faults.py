"""Stations that would spoil a curve: dead, reversed, mistimed or misplaced.

Where waves are longer than the gaps between stations, the others predict a station's motion: by
kriging with the covariance J0(k r), which holds for a plane wave from any side. A sound station
is coherent with that prediction, and in phase. A wrong clock turns the phase with frequency.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform
from scipy.special import j0

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS
from jaxsoil.records.arrays.spectra import Spectra
from jaxsoil.records.arrays.stations import listing
from jaxsoil.records.arrays.wavenumbers import Geometry, esac
from jaxsoil.records.channel import VERTICAL

# Of the agreement that the other stations reach, a sound one has at least this share.
LEAST_AGREEMENT = 0.7
_LAGS = np.sinh(np.linspace(-6.7, 6.7, 601)) / 200  # to 2 s, and finest near zero
_SUSPECTS = 4


class _Agreement(NamedTuple):
    """For each station: with its prediction as it stands, and at the best lag in s."""

    plain: np.ndarray
    lagged: np.ndarray
    lag: np.ndarray


def sound_stations(
    spectra: Spectra, xy: np.ndarray, notices: list[Notice]
) -> tuple[Spectra, np.ndarray]:
    """The stations whose verticals can be used, with their polarity set right, and their places."""
    kept = present_stations(spectra, notices)
    _require_enough(kept)
    spectra, xy = spectra.take(kept), xy[kept]
    if not len(spectra.windows(VERTICAL)):
        return spectra, xy
    frequency = spectra.frequency
    coherency = np.array([spectra.coherency(f, VERTICAL)[0] for f in frequency])
    sign = _polarity(coherency)
    if (sign < 0).any():
        names = listing(np.array(spectra.names)[sign < 0])
        message = f"{names} moved up when the others moved down. The polarity was set right."
        notices.append(Notice("station-reversed", message))
        spectra.motion[VERTICAL][:, sign < 0] *= -1
        coherency *= np.outer(sign, sign)
    kept = list(range(len(xy)))
    while found := _worst(frequency, coherency[:, kept][:, :, kept], xy[kept]):
        notices.append(_fault(spectra.names[kept.pop(found[0])], *found))
        _require_enough(kept)
        if 3 * len(kept) < 2 * len(xy):
            names = listing(name for i, name in enumerate(spectra.names) if i not in kept)
            raise InputError(
                f"{names} do not move with their neighbours, which is over a third of the "
                "stations: check that the coordinates are this array's, and the clocks"
            )
    return (spectra, xy) if len(kept) == len(xy) else (spectra.take(kept), xy[kept])


def _require_enough(kept: list[int]) -> None:
    if len(kept) < FEWEST_STATIONS:
        raise InputError(f"{len(kept)} stations are left, but an array needs {FEWEST_STATIONS}")


def present_stations(spectra: Spectra, notices: list[Notice], *components: str) -> list[int]:
    """Less the stations that are dead, or that would cost the others over half of their time."""
    sound = spectra.sound(*(components or (VERTICAL,)))
    counts = sound.sum(axis=0)
    usual = np.median(counts[counts > 0]) if counts.any() else np.inf
    kept = np.flatnonzero(counts >= usual / 2).tolist()
    for index in np.flatnonzero(counts < usual / 2):
        what = "has dead or missing horizontals" if components else "is dead"
        if counts[index]:
            what = f"has only {counts[index]} usable windows beside the others' {usual:.0f}"
        ending = " of the Love curve." if components else "."
        ending += " Check its clock and its battery." * bool(counts[index])
        message = f"{printable(spectra.names[index])} {what}, and was left out{ending}"
        notices.append(Notice("station-left-out", message))
    return kept


def long_waves(coherency: np.ndarray) -> np.ndarray:
    """The lowest frequencies at which most stations move as one, whatever their sign."""
    first, second = np.triu_indices(coherency.shape[1], 1)
    level = np.median(np.abs(coherency.real[:, first, second]), axis=1)
    together = np.flatnonzero(level > max(0.4, 0.85 * level.max()))
    return together[: max(5, len(together) // 2)]


def _polarity(coherency: np.ndarray) -> np.ndarray:
    """-1 for each station that opposes most others at long waves."""
    sign = np.ones(coherency.shape[1])
    if len(band := long_waves(coherency)) < 3:
        return sign
    mean = coherency.real[band].mean(axis=0)
    leading = np.linalg.eigh(mean)[1][:, -1]
    leading *= np.sign(np.sum(np.sign(leading))) or np.sign(leading[0])
    sign[leading < -0.7 * np.median(np.abs(leading))] = -1
    # At shorter waves distant stations oppose each other of themselves, but not all so strongly.
    righted = (mean * np.outer(sign, sign))[sign < 0][:, sign > 0]
    return sign if righted.size and np.median(righted, axis=1).min() > 0.4 else np.abs(sign)


def _agreement(frequency: np.ndarray, coherency: np.ndarray, xy: np.ndarray) -> _Agreement | None:
    """None if no band of waves is long enough, and coherent enough, to judge by."""
    geometry, count = Geometry(xy), len(xy)
    k = esac(geometry, coherency)
    inverse = np.linalg.inv(
        j0(k[:, None, None] * squareform(geometry.distances)) + 0.05 * np.eye(count)
    )
    diagonal = np.einsum("fii->fi", inverse)
    weights = np.eye(count) - inverse / diagonal[:, :, None]
    expected = np.sqrt(np.clip(1.05 - 1 / diagonal, 1e-6, 1))
    power = np.einsum("fij,fij->fi", weights @ coherency.real, weights)
    found = np.einsum("fij,fij->fi", weights, coherency) / np.sqrt(power + 1e-12)
    level = np.quantile(np.abs(found), 0.6, axis=1)
    # Later frequencies may look like long waves again, by aliasing.
    coherent = level > 0.5
    short = np.cumsum(coherent & (k * geometry.distances.min() > 2)) > 1
    usable = (coherent & ~short)[:, None] & (expected > 0.75)
    if (usable.sum(axis=0) >= 4).sum() < count / 2:
        return None
    # A station on the rim is predicted less well than the others, however sound it is.
    due = (
        level[:, None] * np.minimum(expected / np.quantile(expected, 0.6, axis=1)[:, None], 1) ** 2
    )
    # The top octave shows a small lag best. A long one is lost there, and shows lower down.
    top = usable & (np.cumsum(usable[::-1], axis=0)[::-1] <= 14)
    plain = np.sum(found.real * top, axis=0) / (np.sum(due * top, axis=0) + 1e-9)
    turned = (np.exp(2j * np.pi * np.outer(_LAGS, frequency)) @ (found * usable)).real
    lagged = turned.max(axis=0) / (np.sum(due * usable, axis=0) + 1e-9)
    judged = usable.sum(axis=0) >= 4
    return _Agreement(np.where(judged, plain, 1.0), lagged, _LAGS[turned.argmax(axis=0)])


def _worst(
    frequency: np.ndarray, coherency: np.ndarray, xy: np.ndarray
) -> tuple[int, _Agreement] | None:
    """A faulty station spoils its neighbours' predictions too, so each suspect is tried."""
    agreement = _agreement(frequency, coherency, xy)
    if agreement is None or agreement.plain.min() >= LEAST_AGREEMENT:
        return None

    def without(index: int) -> float:
        rest = np.delete(np.arange(len(xy)), index)
        others = _agreement(frequency, coherency[:, rest][:, :, rest], xy[rest])
        return -np.inf if others is None else float(np.minimum(others.plain, 1).mean())

    suspects = np.argsort(agreement.plain)[:_SUSPECTS]
    suspects = suspects[agreement.plain[suspects] < LEAST_AGREEMENT]
    return int(max(suspects, key=without)), agreement


def _fault(name: str, index: int, agreement: _Agreement) -> Notice:
    lag, lagged = agreement.lag[index], agreement.lagged[index]
    if lagged > 0.6 and lagged > agreement.plain[index] + 0.25 and abs(lag) > 0.002:
        message = (
            f"{printable(name)} moves about {abs(lag):.2g} s {'after' if lag > 0 else 'before'} "
            "its neighbours predict, and was left out. Check its clock, and its coordinates."
        )
        return Notice("wrong-clock", message)
    message = (
        f"{printable(name)} does not move with its neighbours, and was left out. Its clock or its "
        "coordinates may be wrong, or its sensor loose or faulty."
    )
    return Notice("station-left-out", message)
