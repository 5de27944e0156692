"""The H/V ratio of a microtremor record."""

from collections.abc import Callable, Iterator
from typing import Literal, cast

import numpy as np
from scipy import fft

from jaxsoil.errors import InputError, Notice, require_choice
from jaxsoil.records import scales, spectra
from jaxsoil.records.channel import EAST, NORTH, VERTICAL, Channel
from jaxsoil.records.directions import turned
from jaxsoil.records.peaks import HVRatio
from jaxsoil.records.record import Record
from jaxsoil.records.spectra import DEFAULT_REJECT, batches, choose_windows

Horizontals = Literal[
    "geometric-mean", "squared-average", "total-energy", "arithmetic-mean", "north", "east"
]

_COMBINATIONS: dict[str, Callable[..., np.ndarray]] = {
    "geometric-mean": lambda north, east: np.sqrt(north * east),
    "squared-average": lambda north, east: np.sqrt((north**2 + east**2) / 2),
    "total-energy": lambda north, east: np.sqrt(north**2 + east**2),
    "arithmetic-mean": lambda north, east: (north + east) / 2,
    NORTH: lambda only: only,
    EAST: lambda only: only,
}
DEFAULT_BAND = (0.2, 40.0)
FEW_WINDOWS = 10
MAX_VALUES = 50_000_000


def hv_ratio(
    record: Record,
    *,
    window: float = 60.0,
    overlap: float = 0.0,
    taper: float = 0.1,
    smoothing: float = 40.0,
    horizontals: Horizontals = "geometric-mean",
    band: tuple[float, float] | None = None,
    points: int = 512,
    reject: float = DEFAULT_REJECT,
) -> HVRatio:
    """Compute the horizontal-to-vertical spectral ratio (H/V) of a microtremor record.

    Parameters
    ----------
    record : Record
        From `read_record` or `Record.from_arrays`, with all components in one unit.
    window : float
        The length of each time window in s. No window crosses a gap.
    overlap : float
        The share of a window that the next one repeats, from 0 to 0.9.
    taper : float
        The share of a window under the Tukey taper's two cosine flanks together, from 0 to 1.
    smoothing : float
        The Konno-Ohmachi bandwidth b, from 5 to 1000. A smaller one smooths more.
    horizontals : str
        How the Fourier amplitudes N and E make H: "geometric-mean", sqrt(N E);
        "squared-average", sqrt((N^2 + E^2) / 2); "total-energy", sqrt(N^2 + E^2);
        "arithmetic-mean", (N + E) / 2; or "north" or "east" alone.
    band : (float, float), optional
        The lowest and highest frequency in Hz. The default is 0.2 to 40 Hz, narrowed to at least
        four cycles a window and at most 0.4 times the sampling rate.
    points : int
        The number of frequencies, which are evenly spaced in their logarithm.
    reject : float
        A window is dropped if, on any channel, the RMS of one second or the power of the whole
        exceeds this many times its median over the ten minutes around. 0 keeps all.

    Returns
    -------
    HVRatio
        The mean curve, its scatter and each window's own curve. Its `peaks` lists the peaks.

    Notes
    -----
    Each window i loses its least-squares line, is tapered, and is padded with zeros to about
    twice its length. With H_i and V_i its horizontal and vertical Fourier amplitudes, S the main
    lobe of the smoothing of Konno and Ohmachi (1998), and n windows, at each frequency::

        r_i = S[H_i] / S[V_i]
        geometric_mean = exp(m),  where m = sum(ln r_i) / n
        ln_sigma = sqrt(sum((ln r_i - m)^2) / (n - 1))

    These are the lognormal statistics of Cox et al. (2020), Geophys. J. Int. 221, 2170-2183.

    Examples
    --------
    Noise whose horizontal motion is amplified five times at 2 Hz:

    >>> north, east, vertical = np.random.default_rng(0).standard_normal((3, 60_000))
    >>> gain = 1 + 4 * np.exp(-((np.fft.rfftfreq(60_000, 1 / 50) - 2) / 0.5) ** 2)
    >>> north, east = np.fft.irfft(np.fft.rfft([north, east]) * gain)
    >>> record = js.records.Record.from_arrays(50, north=north, east=east, vertical=vertical)
    >>> curve = js.records.hv_ratio(record, window=40)
    >>> (peak,) = curve.peaks(search=(1, 10))
    >>> curve.windows, round(peak.frequency), peak.clear
    (30, 2, True)
    """
    require_choice("horizontals", horizontals, _COMBINATIONS)
    spectra.check_range("taper", taper, 0, 1)
    spectra.check_range("smoothing", smoothing, 5, 1000)
    wanted = [horizontals] if horizontals in (NORTH, EAST) else [NORTH, EAST]
    channels = _channels(record, wanted)
    scales.require_one_unit(channels)
    chosen = choose_windows(channels, window, overlap, reject)
    rate = min(channel.rate for channel in channels)
    frequency = spectra.log_frequencies(_band(band, window, rate), points)
    if len(chosen.starts) * points > MAX_VALUES:
        raise InputError(
            f"{len(chosen.starts)} windows of {points} points exceed the limit of {MAX_VALUES} "
            "values: use longer windows or fewer points"
        )

    # Twice the length puts enough bins under the smoothing window at the lowest frequencies.
    length = cast(int, fft.next_fast_len(2 * round(window * rate), real=True))
    bins = fft.rfftfreq(length, 1 / rate)
    weights = spectra.konno_ohmachi_main_lobe(bins, frequency, smoothing)

    def amplitudes(channel: Channel) -> Iterator[np.ndarray]:
        padded = round(length * channel.rate / rate)
        for rows in batches(channel, chosen.starts, window):
            amplitude = spectra.fourier_amplitude(
                spectra.detrend(rows), channel.rate, taper, padded
            )
            yield amplitude[:, : len(bins)]

    curves = np.concatenate(
        [
            (weights @ _COMBINATIONS[horizontals](*sideways).T / (weights @ vertical.T)).T
            for *sideways, vertical in zip(*map(amplitudes, channels), strict=True)
        ]
    )
    mean, sigma = spectra.log_statistics(np.log(curves), np.ones(curves.shape, bool))
    notices = [*record.notices, *chosen.notices, *_doubts(channels, horizontals, len(curves))]
    return HVRatio(
        name=record.name,
        frequency=frequency,
        geometric_mean=mean,
        ln_sigma=sigma,
        horizontals=horizontals,
        smoothing=smoothing,
        window=window,
        windows=len(curves),
        rejected=len(chosen.rejected),
        window_curves=curves,
        notices=tuple(notices),
        sensor=record.sensor or None,
    )


def _doubts(channels: list[Channel], horizontals: str, windows: int) -> Iterator[Notice]:
    yield from scales.scale_doubts([[*map(scales.ScaleUse.of, channels)]])
    if turned(first := channels[0], {NORTH: 0, EAST: 90}.get(horizontals)):
        message = f"The channel taken as {horizontals} has an azimuth of {first.azimuth:g} degrees."
        yield Notice("rotated-sensor", message)
    if windows < FEW_WINDOWS:
        message = f"The curve rests on only {windows} of the {FEW_WINDOWS} windows it needs."
        yield Notice("few-windows", message)


def _channels(record: Record, horizontals: list[str]) -> list[Channel]:
    vertical = record.channel(VERTICAL)
    try:
        return [*map(record.channel, horizontals), vertical]
    except InputError as error:
        if others := record.live_horizontals():
            hint = f"; --horizontals {others[0].component} uses {others[0].name} alone"
            raise InputError(f"{error}{hint}") from None
        raise


def _band(band: tuple[float, float] | None, window: float, rate: float) -> tuple[float, float]:
    if band is None:
        low = max(DEFAULT_BAND[0], 4 / window)
        return low, min(DEFAULT_BAND[1], spectra.USABLE_SHARE_OF_RATE * rate)
    spectra.check_band("band", band, rate)
    if band[0] < 1 / window:
        raise InputError(f"a window of {window:g} s holds less than one cycle of {band[0]:g} Hz")
    return band
