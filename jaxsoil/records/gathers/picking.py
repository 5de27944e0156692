"""Automatic picks from shot gathers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxsoil.errors import InputError, Notice, within
from jaxsoil.io.curve import Curve
from jaxsoil.records.gathers.faults import require_blow
from jaxsoil.records.gathers.gather import DECAY, Gather
from jaxsoil.records.gathers.image import noise_level, wavenumber_image
from jaxsoil.records.gathers.modes import fundamental_of
from jaxsoil.records.gathers.ridges import (
    FASTEST,
    SLOWEST,
    Image,
    Ridge,
    find_ridges,
    is_air,
    own_peaks,
)

# In Hz. Long and short spreads widen it as far as the second pair.
BAND, WIDEST_BAND = (3.0, 100.0), (1.0, 400.0)
STEP = 1.025
# A velocity in m/s that turns a spread's lengths into the frequencies that it can serve.
_USUAL_VELOCITY = 150.0
_MOST_WAVENUMBERS = 50_000


@dataclass(frozen=True, eq=False)
class Picks:
    """The ridges in the image of some gathers.

    Attributes
    ----------
    curves : tuple of Curve
        Rayleigh phase velocities and their sigma in m/s, a curve for each ridge, the strongest
        first. At most one has `mode` 0; that of the others is None, for unknown.
    frequency, wavenumber : arrays
        The image's axes, in Hz and rad/m.
    power : array of shape (frequencies, wavenumbers)
        How well the traces' phases fit one wave, from 0 to 1, as a mean over source positions.
    longest_wavelength : float
        The limit of the picks in m: the spread's length, or its mean offset if that is less.
    spacing : float
        The receivers' spacing in m. Waves shorter than twice this have aliases, which are dropped.
    notices : tuple of Notice
        Doubts about the picks. Those about the files are with each gather.
    """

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
    """Picks the phase velocities of Rayleigh waves in the gathers of one site, ridge by ridge.

    Parameters
    ----------
    gathers : Gather or sequence of Gather
        One for each source position. Their images are averaged.
    band : (float, float), optional
        The lowest and highest frequency in Hz to keep. Ridges are followed, numbered and given
        their modes over the whole image first, so a narrow band does not change those.

    Returns
    -------
    Picks

    Raises
    ------
    InputError
        If the image has no ridge, as that of noise has not, or has none in the band.
    """
    gathers = [gathers] if isinstance(gathers, Gather) else list(gathers)
    if not gathers or not all(isinstance(gather, Gather) for gather in gathers):
        raise InputError("gathers must be one or more of Gather, such as read_gathers gives")
    if band is not None and not (len(band) == 2 and 0 <= band[0] < band[1]):
        raise InputError(f"band must be the lowest and the highest frequency in Hz, not {band}")
    for number, gather in enumerate(gathers, 1):
        with within(gather.name or f"gather {number}"):
            require_blow(gather)
    spacing = min(gather.spacing for gather in gathers)
    image = _image(gathers, spacing, band)
    if not (ridges := find_ridges(image)):
        raise _no_ridge(image)
    ridges, first, notices = fundamental_of(ridges)
    notices += _doubts(gathers, ridges[0], image)
    for number in (number for number, ridge in enumerate(ridges, 1) if is_air(ridge)):
        message = f"Ridge {number} keeps to the speed of sound: it may be the blow's, in the air."
        notices.append(Notice("air-wave", message))
    curves = _curves(ridges, first, band or (0, np.inf))
    axes = image.frequency, image.wavenumber
    return Picks(curves, *axes, image.power, image.longest, spacing, tuple(notices))


def _image(gathers: list[Gather], spacing: float, band: tuple[float, float] | None) -> Image:
    offsets = [gather.offsets for gather in gathers]
    longest = float(np.mean([min(np.ptp(own), own.mean()) for own in offsets]))
    low = np.clip(_USUAL_VELOCITY / longest, WIDEST_BAND[0], BAND[0])
    high = np.clip(_USUAL_VELOCITY / spacing, BAND[1], WIDEST_BAND[1])
    if band is not None and np.isfinite(band[1]):
        high = max(high, band[1])
    high = min(high, 0.4 * min(gather.sampling_rate for gather in gathers))
    first, last = (int(np.log(edge / BAND[0]) / np.log(STEP)) for edge in (low, high))
    frequency = BAND[0] * STEP ** np.arange(first, last + 1)
    # A wave that runs one way can be followed far past the Nyquist wavenumber.
    step = np.pi / (8 * max(map(np.ptp, offsets)))
    count = 2 * np.pi * min(high / SLOWEST, 3 / spacing) / step
    wavenumber = step * np.arange(int(np.clip(count, 8, _MOST_WAVENUMBERS)))
    spectra = [gather.spectra(frequency) for gather in gathers]
    return Image(
        frequency,
        wavenumber,
        wavenumber_image(spectra, offsets, wavenumber),
        spectra,
        offsets,
        longest,
        noise=noise_level([len(own) for own in offsets]),
        resolution=max(DECAY / np.pi, 1 / min(gather.duration for gather in gathers)),
    )


def _no_ridge(image: Image) -> InputError:
    low, high = image.frequency[[0, -1]]
    cure = (
        "So few traces cannot tell a wave from noise: add shots from other positions"
        if image.noise > 0.8
        else "The traces may hold only noise, or the geometry may be wrong: check the spacing and "
        "its unit, the sampling rate, and at which end the source lay"
    )
    return InputError(
        f"the image has no ridge from {low:.3g} to {high:.3g} Hz and {SLOWEST:g} to {FASTEST:g} "
        f"m/s, at wavelengths up to {image.longest:.3g} m. {cure}"
    )


def _curves(ridges: list[Ridge], first: int | None, band: tuple[float, float]) -> tuple[Curve, ...]:
    curves = []
    for index, whole in enumerate(ridges):
        ridge = whole.take((whole.frequency >= band[0]) & (whole.frequency <= band[1]))
        if len(ridge.rows):
            points = ridge.frequency, ridge.velocity, ridge.sigma * ridge.velocity
            mode, label = 0 if index == first else None, f"ridge {index + 1}"
            curves.append(Curve(*points, "phase-velocity", "rayleigh", mode, label=label))
    if not curves:
        picked = np.concatenate([ridge.frequency for ridge in ridges])
        raise InputError(
            f"no pick lies in the band {band[0]:g} to {band[1]:g} Hz: the ridges run from "
            f"{picked.min():.3g} to {picked.max():.3g} Hz"
        )
    return tuple(curves)


def _doubts(gathers: list[Gather], main: Ridge, image: Image) -> Iterator[Notice]:
    low, high = main.frequency[[0, -1]]
    if high < 1.5 * low:
        message = f"The main ridge runs only from {low:.3g} to {high:.3g} Hz"
        yield Notice(
            "short-ridge", f"{message}: too little to be sure of its mode, or of a ground."
        )
    names = [gather.name or f"gather {number}" for number, gather in enumerate(gathers, 1)]
    shift, power = own_peaks(main, image)
    typical, apart = np.median(power, axis=1), np.abs(np.median(shift / main.wavenumber, axis=1))
    if odd := np.flatnonzero((typical < 0.35 * typical.max()) | (apart > 0.04)).tolist():
        listed = ", ".join(names[index] for index in odd[:8])
        yield Notice(
            "positions-differ",
            f"The main ridge is faint or at another velocity in {listed}. Check the geometry, or "
            "pick each source position alone: the ground may change along the line.",
        )
    ends = np.array([(gather.receivers.min(), gather.receivers.max()) for gather in gathers])
    if ends[:, 0].max() > ends[:, 1].min():
        yield Notice(
            "spreads-apart",
            f"The receivers of {names[ends[:, 0].argmax()]} and {names[ends[:, 1].argmin()]} do "
            "not overlap, so the picks average different ground. For a section, pick each spread "
            "alone.",
        )
