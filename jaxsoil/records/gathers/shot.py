"""One blow as a file holds it, before its geometry is settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.records.gathers.gather import check_rate, check_size


@dataclass
class Shot:
    """Positions are x + iy, in `unit`. None stands for what the file does not say."""

    path: Path
    name: str
    traces: np.ndarray
    rate: float
    start: float = 0.0
    receivers: np.ndarray | None = None
    source: complex | None = None
    unit: str | None = None
    # Whether only the source's distance is known, and not at which end of the spread it lies.
    either_end: bool = False
    notices: list[Notice] = field(default_factory=list)

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, f"{self.name}: {message}."))

    def place_source(self, offset: float) -> None:
        """Puts the source this far before channel 1, or past it if that is negative."""
        receivers = np.arange(2) if self.receivers is None else self.receivers
        along = np.exp(1j * np.angle(receivers[-1] - receivers[0]))
        self.source, self.either_end = complex(receivers[0] - offset * along), offset >= 0


def shot_of(
    path: Path,
    name: str,
    traces: Sequence[np.ndarray],
    rates: Sequence[float],
    starts: Sequence[float],
) -> Shot:
    """Brings traces to one clock: the lowest rate, and the time that they all cover."""
    check_size(len(traces), max(map(len, traces)))
    for rate in set(rates):
        check_rate(rate)
    rate, start = min(rates), max(starts)
    if not np.isfinite(starts).all():
        raise InputError("its header has no valid delay")
    with np.errstate(invalid="ignore"):  # damaged floats may be signalling NaNs
        rows = [np.asarray(trace, float) for trace in traces]
    rows = [
        resampled(row, own_rate, rate, start - own_start)
        for row, own_rate, own_start in zip(rows, rates, starts, strict=True)
    ]
    # A trace that is cut short counts as dead, so that it does not shorten the others.
    usual = np.median([len(row) for row in rows])
    length = min(len(row) for row in rows if len(row) >= usual / 2)
    check_size(len(rows), length)
    rows = [row[:length] if len(row) >= length else np.zeros(length) for row in rows]
    shot = Shot(path, name, np.array(rows), rate, start)
    if max(rates) > rate:
        message = f"its traces are sampled at {rate:g} to {max(rates):g} Hz"
        shot.note("resampled", f"{message}, and were all brought to {rate:g} Hz")
    return shot


def resampled(traces: np.ndarray, rate: float, new_rate: float, skip: float = 0.0) -> np.ndarray:
    """Samples along the last axis at a rate that is no higher, from `skip` s after the first."""
    count = traces.shape[-1]
    if rate == new_rate and skip == 0:
        return traces
    if skip * rate >= count:
        return traces[..., :0]
    # Filtered below the new Nyquist frequency, and made fine enough for straight lines.
    level = np.median(traces, axis=-1, keepdims=True)
    spectrum = np.fft.rfft(traces - level, 2 * count)
    spectrum[..., np.fft.rfftfreq(2 * count, 1 / rate) > new_rate / 2] = 0
    fine = 8 * np.fft.irfft(spectrum, 16 * count)
    at = 8 * np.arange(skip * rate, count - 1 + 1e-6, rate / new_rate)
    below = at.astype(int)
    return level + fine[..., below] * (below + 1 - at) + fine[..., below + 1] * (at - below)
