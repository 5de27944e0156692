"""From a site's gathers to the spectra that are fitted. Picks only set the band and the start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsoil.data import Data
from jaxsoil.errors import InputError
from jaxsoil.io.curve import Curve
from jaxsoil.methods.wavefield.observables import CHANNELS, Wavefield
from jaxsoil.misfits import UnknownSource
from jaxsoil.records.gathers.gather import Gather

# For one source position, and for several, which average the noise among them.
FREQUENCIES = 36, 24
# The band begins at this share of the lowest pick's frequency.
BELOW_PICKS = 0.8
# The last arrival keeps exp(-ARRIVAL) of its weight, and the record's end at most exp(-END).
ARRIVAL, END = 1.3, 3.0
# Traces nearer than this share of the greatest offset feel the plate's size, and are often clipped.
NEAREST = 1 / 40


class Shots(NamedTuple):
    """A site's gathers, the ridges in their image, the band in Hz and the decay in 1/s."""

    gathers: tuple[Gather, ...]
    ridges: tuple[Curve, ...]
    band: tuple[float, float]
    decay: float

    @property
    def picks(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequency and the velocity of every pick in the band."""
        frequency = np.concatenate([ridge.frequency for ridge in self.ridges])
        velocity = np.concatenate([ridge.value for ridge in self.ridges])
        inside = (frequency >= self.band[0]) & (frequency <= self.band[1])
        return frequency[inside], velocity[inside]

    def data(self, count: int | None = None, haste: float = 1.0, weight: float = 1.0) -> Data:
        """The spectra [frequency, shot, receiver], with the decay multiplied by `haste`."""
        count = count or FREQUENCIES[len(self.gathers) > 1]
        frequency, decay = np.geomspace(*self.band, count), self.decay * haste
        used = [np.flatnonzero(far_enough(gather)) for gather in self.gathers]
        width = -(-max(map(len, used)) // CHANNELS) * CHANNELS
        columns = [np.pad(own, (0, width - own.size), "edge") for own in used]
        pairs = list(zip(self.gathers, columns, strict=True))
        offsets = np.array([gather.offsets[own] for gather, own in pairs])
        spectra = np.stack([gather.spectra(frequency, decay)[:, own] for gather, own in pairs], 1)
        mask = (np.arange(width) < np.array([[own.size] for own in used])) & (spectra != 0)
        weight *= UnknownSource.WORTH / (2 * mask.sum())
        sigma = _usual_size(spectra, offsets, mask)
        observable = Wavefield(frequency, offsets, decay)
        return Data(observable, spectra, sigma, UnknownSource(), mask=mask, weight=weight)


def shots_of(
    gathers: Sequence[Gather], ridges: Sequence[Curve], band: Sequence[float] | None
) -> Shots:
    """`band` narrows the one that the picks give, which ends where waves are one spacing long."""
    spacing = min(gather.spacing for gather in gathers)
    frequency = np.concatenate([ridge.frequency for ridge in ridges])
    sampled = np.concatenate([ridge.value for ridge in ridges]) >= frequency * spacing
    if sampled.sum() < 2:
        raise InputError(
            f"the waves that were found are shorter than the receivers' spacing of {spacing:g} m: "
            "check the geometry and its unit"
        )
    own = BELOW_PICKS * frequency[sampled].min(), frequency[sampled].max()
    low, high = own if band is None else (max(band[0], own[0]), min(band[1], own[1]))
    shots = Shots(tuple(gathers), tuple(ridges), (float(low), float(high)), 0.0)
    if shots.picks[0].size < 2:
        raise InputError(
            f"band leaves nothing to fit: the waves run from {own[0]:.3g} to {own[1]:.3g} Hz"
        )
    farthest = max(gather.offsets.max() for gather in gathers)
    shortest = min(gather.duration for gather in gathers)
    decay = max(ARRIVAL * shots.picks[1].min() / farthest, END / shortest)
    return shots._replace(decay=float(f"{decay:.2g}"))


def explained(data: Data, predicted: np.ndarray) -> np.ndarray:
    """The share of the power [frequency, shot] that is explained: `UnknownSource`'s 1 - u."""
    measured, model = (
        np.where(data.mask, one / data.sigma, 0) for one in (data.observed, predicted)
    )
    powers = np.prod([np.sum(np.abs(one) ** 2, axis=-1) for one in (measured, model)], axis=0)
    return np.abs(np.sum(model.conj() * measured, axis=-1)) ** 2 / powers


def far_enough(gather: Gather) -> np.ndarray:
    return gather.offsets >= NEAREST * gather.offsets.max()


def _usual_size(spectra: np.ndarray, offsets: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """exp(a r + b) / sqrt(r), fitted to each row's amplitudes, so that far traces count alike."""
    level = np.log(np.where(mask, np.abs(spectra), 1) * np.sqrt(offsets))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.sum(values * mask, -1, keepdims=True) / np.maximum(mask.sum(-1, keepdims=True), 1)

    centred = offsets - mean(offsets)
    slope = mean(level * centred) / np.maximum(mean(centred**2), 1e-12)
    return np.exp(mean(level) + np.minimum(slope, 0) * centred) / np.sqrt(offsets)
