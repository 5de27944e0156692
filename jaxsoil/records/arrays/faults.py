"""Stations that would spoil a curve: dead, reversed, mistimed or misplaced.

Where waves are longer than the gaps between stations, the others predict a station's motion: by
kriging with the covariance J0(k r), which holds for a plane wave from any side. A sound station
is coherent with that prediction, and in phase. A wrong clock turns the phase with frequency.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import j0

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable
from jaxsoil.records.arrays.channels import listing
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS
from jaxsoil.records.arrays.spectra import Spectra, require_windows
from jaxsoil.records.arrays.wavenumbers import Geometry, capon, esac, fit_ring
from jaxsoil.records.channel import VERTICAL

# Of the agreement that the other stations reach, one with a smaller share is a suspect.
LEAST_AGREEMENT = 0.85
_LAGS = np.sinh(np.linspace(-6.7, 6.7, 601)) / 200  # to 2 s, and finest near zero
_SUSPECTS = 4
_OWN_NOISE = 0.05


class _Agreement(NamedTuple):
    """For each station: with its prediction as it stands, and at the best lag in s."""

    plain: np.ndarray
    lagged: np.ndarray
    lag: np.ndarray
    bands: np.ndarray  # of shape (frequencies, stations): where `plain` was judged


def sound_stations(
    spectra: Spectra, xy: np.ndarray, notices: list[Notice]
) -> tuple[Spectra, np.ndarray]:
    """The stations whose verticals can be used, with their polarity set right, and their places."""
    if not len(spectra.motion[VERTICAL]):
        require_windows(spectra)
    kept = present_stations(spectra, notices)
    _require_enough(kept)
    spectra, xy = spectra.take(kept), xy[kept]
    require_windows(spectra)
    frequency = spectra.frequency
    coherency = np.array([spectra.coherency(f, VERTICAL)[0] for f in frequency])
    sign = _polarity(coherency)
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
    if names := listing(spectra.names[index] for index in kept if sign[index] < 0):
        message = f"{names} moved up when the others moved down. The polarity was set right."
        notices.append(Notice("station-reversed", message))
    return (spectra, xy) if len(kept) == len(xy) else (spectra.take(kept), xy[kept])


def _require_enough(kept: list[int]) -> None:
    if len(kept) < FEWEST_STATIONS:
        raise InputError(
            f"{len(kept)} stations are left, but an array needs {FEWEST_STATIONS}"
            + ". Among so few, one station's fault can pass for another's" * (len(kept) == 3)
        )


def present_stations(spectra: Spectra, notices: list[Notice], *components: str) -> list[int]:
    """Less the stations that are dead, or that would cost the others over half of their time."""
    sound = spectra.sound(*(components or (VERTICAL,)))
    counts = sound.sum(axis=0)
    usual = np.median(counts[counts > 0]) if counts.any() else np.inf
    ending = "left out of the Love curve" if components else "left out"
    if dead := listing(np.array(spectra.names)[counts == 0], 64):
        what = "The horizontals are dead or missing" if components else "The vertical is dead"
        notices.append(Notice("station-left-out", f"{what} at {dead}: {ending}."))
    for index in np.flatnonzero((counts > 0) & (counts < usual / 2)):
        message = (
            f"{printable(spectra.names[index])} has only {counts[index]} usable windows beside the "
            f"others' {usual:.0f}, and was {ending}. Check its clock and its battery."
        )
        notices.append(Notice("station-left-out", message))
    return np.flatnonzero(counts >= usual / 2).tolist()


def long_waves(blocks: np.ndarray) -> np.ndarray:
    """The lowest frequencies at which most stations move as one, whatever their sign.

    `blocks` has shape (frequencies, stations, stations, components, components).
    """
    pairs = blocks[:, *np.triu_indices(blocks.shape[1], 1)]
    real, imag = (
        np.sum(part**2, axis=(2, 3)) / pairs.shape[2] for part in (np.real(pairs), np.imag(pairs))
    )
    level = np.median(real, axis=1)
    # Noise from one side stays coherent at short waves too, but not in phase.
    in_phase = np.median(imag, axis=1) < 0.25 * level
    past = np.cumsum((np.median(real + imag, axis=1) > 0.25) & ~in_phase) > 2
    level = np.where(in_phase & ~past, level, 0)
    together = np.flatnonzero(level > max(0.16, 0.7 * level.max()))
    return together[: max(5, len(together) // 2)]


def _polarity(coherency: np.ndarray) -> np.ndarray:
    """-1 for each station that opposes most others at long waves."""
    sign = np.ones(coherency.shape[1])
    if len(band := long_waves(coherency[..., None, None])) < 3:
        return sign
    mean = np.real(coherency[band]).mean(axis=0)
    leading = np.linalg.eigh(mean)[1][:, -1]
    leading *= np.sign(np.sum(np.sign(leading))) or np.sign(leading[0])
    sign[leading < -0.7 * np.median(np.abs(leading))] = -1
    # At shorter waves distant stations oppose each other of themselves, but not all so strongly.
    righted = (mean * np.outer(sign, sign))[sign < 0][:, sign > 0]
    return sign if righted.size and np.median(righted, axis=1).min() > 0.4 else np.abs(sign)


def _kriged(k: np.ndarray, coherency: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each station's coherency with its prediction, as found and as expected, by frequency."""
    identity = np.eye(len(xy))
    inverse = np.linalg.inv(j0(k[:, None, None] * cdist(xy, xy)) + _OWN_NOISE * identity)
    diagonal = np.einsum("fii->fi", inverse)
    weights = identity - inverse / diagonal[:, :, None]
    power = np.einsum("fij,fij->fi", weights @ np.real(coherency), weights)
    found = np.einsum("fij,fij->fi", weights, coherency) / np.sqrt(power + 1e-12)
    return found, np.sqrt(np.clip(1 + _OWN_NOISE - 1 / diagonal, 1e-6, 1))


def _wavenumbers(coherency: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """At each frequency ESAC's, or Capon's if that predicts the stations clearly better."""
    geometry = Geometry(xy)
    tried = [esac(geometry, coherency)]
    if not geometry.is_line:
        # No station is predicted from a wave shorter than twice the usual gap.
        greatest = np.pi / float(np.median(np.sort(cdist(xy, xy))[:, 1]))
        tried.append(np.hypot(*capon(geometry, coherency[:, None], greatest).T))
    scores = [np.median(np.real(_kriged(k, coherency, xy)[0]), axis=1) for k in tried]
    return np.where(scores[-1] > scores[0] + 0.02, tried[-1], tried[0])


def _agreement(
    frequency: np.ndarray, k: np.ndarray, coherency: np.ndarray, xy: np.ndarray
) -> _Agreement | None:
    """None if no band of waves is long enough, and coherent enough, to judge by."""
    found, expected = _kriged(k, coherency, xy)
    level = np.quantile(np.abs(found), 0.6, axis=1)
    # Later frequencies may look like long waves again, by aliasing.
    coherent = level > 0.5
    short = np.cumsum(coherent & (k * Geometry(xy).distances.min() > 2)) > 1
    usable = (coherent & ~short)[:, None] & (expected > 0.75)
    if (usable.sum(axis=0) >= 4).sum() < len(xy) / 2:
        return None
    # A station on the rim is predicted less well than the others, however sound it is.
    due = (
        level[:, None] * np.minimum(expected / np.quantile(expected, 0.6, axis=1)[:, None], 1) ** 2
    )
    # The top octave shows a small lag best. A long one is lost there, and shows lower down.
    top = usable & (np.cumsum(usable[::-1], axis=0)[::-1] <= 14)
    plain = np.sum(np.real(found) * top, axis=0) / (np.sum(due * top, axis=0) + 1e-9)
    turned = np.abs(np.real(np.exp(2j * np.pi * np.outer(_LAGS, frequency)) @ (found * usable)))
    lagged = turned.max(axis=0) / (np.sum(due * usable, axis=0) + 1e-9)
    judged = usable.sum(axis=0) >= 4
    return _Agreement(np.where(judged, plain, 1.0), lagged, _LAGS[turned.argmax(axis=0)], top)


def _worst(
    frequency: np.ndarray, coherency: np.ndarray, xy: np.ndarray
) -> tuple[int, _Agreement] | None:
    """A faulty station spoils its neighbours' predictions too, so each suspect is tried."""
    k = _wavenumbers(coherency, xy)
    if (agreement := _agreement(frequency, k, coherency, xy)) is None:
        return None
    suspects = np.argsort(agreement.plain)[:_SUSPECTS]
    suspects = suspects[agreement.plain[suspects] < LEAST_AGREEMENT].tolist()
    if not suspects:
        return None
    band = np.flatnonzero(agreement.bands[:, suspects[0]])
    tried = coherency[band[np.linspace(0, len(band) - 1, 5).astype(int)]]
    everyone = np.arange(len(xy))
    left = [_unexplained(tried, xy, np.delete(everyone, index)) for index in suspects]
    # Kriging errs at the rim when noise comes from one side. Plane waves then explain all stations.
    if _unexplained(tried, xy, everyone) < 1.3 * min(left) + 0.45 / len(xy):
        return None
    return suspects[np.argmin(left)], agreement


def _unexplained(coherency: np.ndarray, xy: np.ndarray, stations: np.ndarray) -> float:
    """The mean share of these stations' coherency that no ring of plane waves accounts for."""
    geometry, own = Geometry(xy[stations]), coherency[:, stations][:, :, stations]
    starts = np.transpose([_wavenumbers(own, xy[stations]), esac(geometry, own)]).tolist()
    rings = [fit_ring(geometry, one, k, np.inf) for one, k in zip(own, starts, strict=True)]
    return float(np.mean([ring.unexplained for ring in rings]))


def _fault(name: str, index: int, agreement: _Agreement) -> Notice:
    lag, lagged = agreement.lag[index], agreement.lagged[index]
    if lagged > 0.6 and lagged > agreement.plain[index] + 0.1 and abs(lag) > 0.002:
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
