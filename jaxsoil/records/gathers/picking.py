"""Automatic picks from shot gathers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.curve import Curve
from jaxsoil.records.gathers.gather import DECAY, Gather
from jaxsoil.records.gathers.image import noise_level, wavenumber_image
from jaxsoil.records.gathers.ridges import SLOWEST, Image, Ridge, find_ridges

BAND = (3.0, 100.0)
STEP = 1.025


@dataclass(frozen=True, eq=False)
class Picks:
    """The ridges in the image of some gathers."""

    curves: tuple[Curve, ...]
    frequency: np.ndarray
    wavenumber: np.ndarray
    power: np.ndarray
    longest_wavelength: float
    spacing: float
    notices: tuple[Notice, ...] = ()


def pick_gathers(
    gathers: Gather | Sequence[Gather], *, band: tuple[float, float] | None = None
) -> Picks:
    """Picks phase velocities of Rayleigh waves, ridge by ridge."""
    gathers = [gathers] if isinstance(gathers, Gather) else list(gathers)
    image = image_of(gathers, band)
    ridges = find_ridges(image)
    if not ridges:
        raise InputError("the image has no ridge")
    curves = tuple(_curve(ridge, n, 0 if n == 1 else None) for n, ridge in enumerate(ridges, 1))
    spacing = min(gather.spacing for gather in gathers)
    return Picks(curves, image.frequency, image.wavenumber, image.power, image.longest, spacing)


def image_of(gathers: Sequence[Gather], band: tuple[float, float] | None) -> Image:
    low, high = band or BAND
    high = min(high, 0.4 * min(gather.sampling_rate for gather in gathers))
    frequency = low * STEP ** np.arange(int(np.log(high / low) / np.log(STEP)) + 1)
    offsets = [gather.offsets for gather in gathers]
    spacing = min(gather.spacing for gather in gathers)
    step = np.pi / (8 * max(map(np.ptp, offsets)))
    wavenumber = np.arange(0, 2 * np.pi * min(high / SLOWEST, 3 / spacing), step)
    spectra = [gather.spectra(frequency) for gather in gathers]
    return Image(
        frequency,
        wavenumber,
        wavenumber_image(spectra, offsets, wavenumber),
        spectra,
        offsets,
        longest=float(np.mean([min(np.ptp(own), own.mean()) for own in offsets])),
        noise=noise_level([len(own) for own in offsets]),
        resolution=max(DECAY / np.pi, 1 / min(gather.duration for gather in gathers)),
    )


def _curve(ridge: Ridge, number: int, mode: int | None) -> Curve:
    velocity = ridge.velocity
    sigma = ridge.sigma * velocity
    return Curve(
        ridge.frequency,
        velocity,
        sigma,
        "phase-velocity",
        "rayleigh",
        mode,
        label=f"ridge {number}",
    )
