"""The traces of one source position, and their damped spectra."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.limits import require_size

FEWEST_TRACES, MAX_TRACES = 6, 1000
FEWEST_SAMPLES, MAX_SAMPLES = 64, 100_000
# In m and in Hz. Beyond these the unit is wrong, or the header is damaged.
SHORTEST_SPREAD, FARTHEST_OFFSET = 0.1, 5000.0
SAMPLING_RATES = (20.0, 1e6)

# The spectra begin this long before the blow, and end no later than this after it, in s.
LEAD, LONGEST_WINDOW = 0.02, 8.0
DECAY = 2.0
# A wave as slow as this, in m/s, gives the earliest time at which the blow can have fallen.
_SLOW_FIRST_ARRIVAL = 200.0
# A trigger that is early by less than this, in s, costs nothing.
_EARLY_TRIGGER = 0.05


@dataclass(frozen=True, eq=False)
class Gather:
    """The vertical motion along a line of receivers, from one position of the source.

    The arguments become attributes of the same names. The arrays are read-only copies.

    Attributes
    ----------
    traces : array of shape (receivers, samples)
        The motion, in any unit that all traces share.
    sampling_rate : float
        In Hz.
    receivers : array of shape (receivers,)
        Positions along the line in m, in any order and on either side of the source.
    source : float
        The source's position along the line in m.
    start : float
        The time of the first sample after the blow, in s: negative if the record begins before
        it. Where the traces show that the blow fell at another time, that time is used.
    name : str
        What messages and figures call it.
    files : tuple of Path
        The files whose shots were stacked.
    notices : tuple of Notice
        All that reading assumed, mended or left out.
    """

    traces: np.ndarray
    sampling_rate: float
    receivers: np.ndarray
    source: float
    start: float = 0.0
    name: str = ""
    files: tuple[Path, ...] = ()
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        for name in ("traces", "receivers", "sampling_rate", "source", "start"):
            values = _finite(name, getattr(self, name))
            is_array = name in ("traces", "receivers")
            if values.ndim and not is_array:
                raise InputError(f"{name} must be one number")
            object.__setattr__(self, name, values if is_array else float(values))
        if self.traces.ndim != 2 or self.receivers.shape != self.traces.shape[:1]:
            raise InputError(
                f"traces must have a row for each receiver, but its shape is {self.traces.shape} "
                f"and that of receivers is {self.receivers.shape}"
            )
        check_size(*self.traces.shape)
        check_rate(self.sampling_rate)
        self._check_offsets()

    def _check_offsets(self) -> None:
        offsets = self.offsets
        if offsets.min() == 0:
            raise InputError("a receiver lies at the source: leave its trace out")
        if np.ptp(offsets) < SHORTEST_SPREAD or offsets.max() > FARTHEST_OFFSET:
            raise InputError(
                f"the receivers lie {offsets.min():g} to {offsets.max():g} m from the source, but "
                f"must span at least {SHORTEST_SPREAD:g} m and lie within {FARTHEST_OFFSET:g} m: "
                "check the positions and their unit"
            )

    @property
    def offsets(self) -> np.ndarray:
        """Each trace's distance from the source in m."""
        return np.abs(self.receivers - self.source)

    @property
    def spacing(self) -> float:
        """The median distance between neighbouring receivers in m."""
        return float(np.median(np.diff(np.unique(self.receivers))))

    @functools.cached_property
    def blow(self) -> float:
        """The time of the blow after the first sample, in s."""
        nearest = np.argsort(self.offsets)[:3]
        onset = float(np.median([_onset(self.traces[row]) for row in nearest])) / self.sampling_rate
        earliest = onset - self.offsets[nearest[1]] / _SLOW_FIRST_ARRIVAL
        stated = -self.start
        is_stated = earliest - _EARLY_TRIGGER <= stated <= onset + LEAD
        return float(stated if is_stated else max(earliest, 0.0))

    @property
    def duration(self) -> float:
        """The length in s of the record that `spectra` uses."""
        return (self._window.stop - self._window.start) / self.sampling_rate

    @property
    def _window(self) -> slice:
        samples = self.traces.shape[1]
        first = int(np.ceil((self.blow - LEAD) * self.sampling_rate - 1e-6))
        first = min(max(first, 0), samples - FEWEST_SAMPLES)
        return slice(first, min(samples, first + round(LONGEST_WINDOW * self.sampling_rate)))

    def spectra(self, frequency: Any, decay: float = DECAY) -> np.ndarray:
        """The sum over time of u(t) exp(-decay t - 2 pi i f t), for each trace.

        Time is zero 20 ms before the blow. Each trace loses its mean, and its last tenth is
        tapered.

        Parameters
        ----------
        frequency : array of shape (frequencies,)
            In Hz, below half the sampling rate.
        decay : float
            In 1/s. It weights down the late noise, and makes the frequency complex.

        Returns
        -------
        complex array of shape (frequencies, receivers)
        """
        frequency = np.ravel(_finite("frequency", frequency))
        if np.any(np.abs(frequency) > self.sampling_rate / 2):
            raise InputError(
                f"frequency reaches {np.abs(frequency).max():g} Hz, which is over half the "
                f"sampling rate of {self.sampling_rate:g} Hz"
            )
        window = self._window
        time = np.arange(window.start, window.stop) / self.sampling_rate - (self.blow - LEAD)
        left = np.linspace(10, 0, len(time)).clip(max=1)
        traces = self.traces[:, window]
        traces = (traces - traces.mean(axis=1, keepdims=True)) * np.sin(np.pi / 2 * left) ** 2
        exponent = -(decay + 2j * np.pi * frequency[:, None])
        # One short table of exponentials serves every block of samples.
        table = np.exp(exponent * (time[:256] - time[0]))
        total = np.zeros((len(frequency), len(traces)), complex)
        for first in range(0, len(time), 256):
            block = traces[:, first : first + 256].T
            total += np.exp(exponent * time[first]) * (table[:, : len(block)] @ block)
        return total


def check_size(traces: int, samples: int) -> None:
    require_size("the number of traces in a shot", traces, MAX_TRACES)
    require_size("the number of samples in a trace", samples, MAX_SAMPLES)
    if traces < FEWEST_TRACES or samples < FEWEST_SAMPLES:
        raise InputError(
            f"a gather needs at least {FEWEST_TRACES} traces of {FEWEST_SAMPLES} samples, and "
            f"this has {traces} of {samples}"
        )


def check_rate(rate: float) -> None:
    least, most = SAMPLING_RATES
    if not least <= rate <= most:
        raise InputError(
            f"the sampling rate is {rate:g} Hz, but a gather's must be from {least:g} to "
            f"{most:,.0f} Hz: check it and its unit"
        )


def _finite(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite")
    values.flags.writeable = False
    return values


def _onset(trace: np.ndarray) -> int:
    """The first sample that stands out of the noise before the strong motion."""
    size = np.abs(trace - np.median(trace))
    strong = int(np.argmax(size >= size.max() / 2))
    noise = size[: strong // 2 + 1].max()
    return int(np.argmax(size >= np.clip(2 * noise, 1e-3 * size.max(), size.max() / 2)))
