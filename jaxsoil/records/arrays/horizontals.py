"""Which way an array's horizontals point: against each other, and against its coordinates.

Love waves are told from Rayleigh waves only by the direction of their motion, so a turned sensor
or a turned grid would pass the one off as the other.
"""

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.curve import Curve
from jaxsoil.io.escaping import printable
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS
from jaxsoil.records.arrays.faults import long_waves, present_stations
from jaxsoil.records.arrays.spectra import BLOCKS, Spectra
from jaxsoil.records.arrays.wavenumbers import Geometry, unit_vectors
from jaxsoil.records.channel import EAST, NORTH, VERTICAL

# Smaller turns in degrees, such as a compass's error, leak too little to matter.
TURNED = 20.0
# Of the polarisations at all frequencies, the length of the mean that shows one direction.
_CONSISTENT = 0.65
_UNCONFIRMED = "the Rayleigh waves do not confirm that x is the sensors' east and y their north"


def sound_horizontals(
    spectra: Spectra, xy: np.ndarray, notices: list[Notice]
) -> tuple[Spectra, np.ndarray]:
    """The stations that can give Love waves, with their horizontals all pointing one way."""
    kept = present_stations(spectra, notices, EAST, NORTH)
    spectra, xy, count = spectra.take(kept), xy[kept], len(kept)
    is_array = count >= FEWEST_STATIONS and not Geometry(xy).is_line
    if not is_array or len(spectra.windows(EAST, NORTH, VERTICAL)) < BLOCKS:
        raise InputError("too few stations have quiet horizontals at one time")
    matrices = np.array([spectra.coherency(f, EAST, NORTH)[0] for f in spectra.frequency])
    parts = matrices.reshape(-1, 2, count, 2, count).transpose(0, 2, 4, 1, 3)
    band = long_waves(parts)
    turns = _turns(np.real(parts[band]).mean(axis=0)) if len(band) >= 3 else []
    east, north = spectra.motion[EAST], spectra.motion[NORTH]
    for index, turn in enumerate(turns):
        angle = abs(np.degrees(np.arctan2(turn[1, 0], turn[0, 0])))
        if (is_mirrored := np.linalg.det(turn) < 0) or angle > TURNED:
            own = np.array([east[:, index], north[:, index]])
            east[:, index], north[:, index] = np.tensordot(turn.T, own, 1)
            what = "reversed or swapped" if is_mirrored else f"turned by {angle:.0f} degrees"
            name = printable(spectra.names[index])
            message = f"the horizontals of {name} are {what}, and were set right."
            notices.append(Notice("station-turned", message))
    return spectra, xy


def _turns(parts: np.ndarray) -> np.ndarray:
    """Each sensor's orthogonal matrix against most others', from the 2 x 2 blocks of each pair."""
    left, _, right = np.linalg.svd(parts)
    between = left @ right
    # The reference is the sensor that agrees with the most others as they stand.
    reference = np.argmax(np.trace(between, axis1=2, axis2=3).sum(axis=1))
    left, _, right = np.linalg.svd(np.einsum("ijab,jbc->iac", parts, between[:, reference]))
    return left @ right


def in_frame_of_sensors(
    spectra: Spectra, xy: np.ndarray, rayleigh: Curve, notices: list[Notice]
) -> tuple[np.ndarray, bool]:
    """The places with x along the sensors' east and y along their north, and whether that is sure.

    A site's grid is often turned from north, or has x to the north. Rayleigh waves show it: their
    horizontal motion, a quarter of a cycle from the vertical, lies along their path.
    """
    turned, mirrored = _polarisation(spectra, Geometry(xy), rayleigh)
    if max(abs(turned), abs(mirrored)) < _CONSISTENT:
        return xy, False
    # Waves from one side alone fit a turn and a mirror image alike.
    is_either = abs(abs(turned) - abs(mirrored)) < 0.15
    is_mirrored = abs(mirrored) > abs(turned) and not is_either
    angle = float(np.angle(mirrored if is_mirrored else turned, deg=True)) / 2
    if not is_mirrored and abs(angle) < TURNED:
        return xy, True
    if is_either:
        raise InputError(_UNCONFIRMED)
    what = "swapped or mirrored" if is_mirrored else f"turned by about {abs(angle):.0f} degrees"
    message = f"x and y are {what} against the sensors' east and north. Love waves allow for that."
    notices.append(Notice("coordinates-turned", message))
    places = xy @ [1, -1j if is_mirrored else 1j] * np.exp(1j * np.radians(angle))
    return np.column_stack([places.real, places.imag]), True


def _polarisation(spectra: Spectra, geometry: Geometry, rayleigh: Curve) -> np.ndarray:
    """The means of exp(2i (m - p)) and exp(2i (m + p)), for motion at angle m on a path at p."""
    count, path = len(geometry.xy), np.linspace(0, 2 * np.pi, 120, endpoint=False)
    means = []
    for frequency, velocity in zip(rayleigh.frequency, rayleigh.value, strict=True):
        waves = geometry.steering(2 * np.pi * frequency / velocity * unit_vectors(path))
        rows = spectra.coherency(frequency, VERTICAL, EAST, NORTH)[0, :count]
        beams = (waves.conj() @ rows).reshape(len(path), 3, count) * waves[:, None]
        vertical, east, north = beams.sum(axis=2).T
        motion = ((east.imag + 1j * north.imag) * vertical.real) ** 2
        means.append(np.exp(np.outer([-2j, 2j], path)) @ motion / (np.abs(motion).sum() + 1e-30))
    return np.mean(means, axis=0)


def require_love(love: Curve | None, rayleigh: Curve, is_frame_sure: bool) -> None:
    if love is None:
        raise InputError("the horizontals show no steady Love waves")
    ratio = love.value / np.interp(love.frequency, rayleigh.frequency, rayleigh.value)
    if not is_frame_sure and np.mean(np.abs(ratio - 1) < 0.03) > 0.6:
        raise InputError(f"the transverse motion is as fast as the vertical, and {_UNCONFIRMED}")
