"""From a column of times to a sampling rate, and to the stretches between its gaps."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import InputError

# A step that differs from the usual by this share is irregular, and one this long is a gap.
_IRREGULAR, _GAP = 0.3, 1.75


class Timing(NamedTuple):
    """The rate in Hz, and each stretch's start in s and rows."""

    rate: float
    runs: list[tuple[float, slice]]


def clock_times(cells: Sequence[str]) -> np.ndarray | None:
    """Seconds since 1970 for ISO dates and times; None if the column holds no such thing."""
    if not re.match(r"\d{4}-\d\d-\d\d[T ]\d", cells[0]):
        return None
    try:
        stamps = [datetime.fromisoformat(cell) for cell in cells]
    except ValueError as error:
        raise InputError(f"its time column cannot be read: {error}") from None
    return np.array([stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() for stamp in stamps])


def timing_of(time: np.ndarray, stated: float | None) -> Timing:
    """`time` is in s. The `stated` rate, if there is one, must agree with it."""
    steps = np.diff(time)
    # Times printed with too few digits repeat, but still span what the rate says.
    repeats = len(steps) > 0 and steps.min() == 0
    if repeats and stated and abs(steps.sum() * stated - len(steps)) <= stated:
        return Timing(stated, [(float(time[0]), slice(None))])
    timing = _rounded(time, steps) or _exact(time, steps)
    if stated is not None and abs(timing.rate / stated - 1) > 0.01:
        raise InputError(
            f"its times give {timing.rate:.6g} samples a second, not the stated {stated:g}"
        )
    return timing


def _exact(time: np.ndarray, steps: np.ndarray) -> Timing:
    if not (len(steps) and np.all(steps > 0)):
        where = f" at sample {int(np.argmin(steps > 0)) + 2}" if len(steps) else ""
        raise InputError(f"its times do not rise{where}")
    regular = steps < _GAP * np.median(steps)
    rate = float(regular.sum() / steps[regular].sum())
    if not 0 < rate < np.inf or np.mean(np.abs(steps * rate - 1) > _IRREGULAR) > 0.05:
        raise InputError("its samples are not evenly spaced in time")
    if abs(rate - round(rate)) < 1e-4 * rate:
        rate = float(round(rate))
    return Timing(rate, [(float(time[rows][0]), rows) for rows in _between(~regular)])


def _rounded(time: np.ndarray, steps: np.ndarray) -> Timing | None:
    """Even times whose last digit is too coarse for their step; None for any others."""
    if not len(steps) or steps.min() < 0 or steps.max() == 0 or not (digit := _last_digit(time)):
        return None
    usual = np.median(steps)
    # One long step in a hundred, or fewer, is a lost sample and not a rounded time.
    if steps.min() > 0 and np.mean(np.abs(steps - usual) > _IRREGULAR * usual) <= 0.01:
        return None
    runs = _between(steps > usual + 1.5 * digit)
    longest = max((time[rows] for rows in runs), key=len)
    if np.ptp(longest) < 10 * digit or len(runs) > len(time) / 20:
        return None
    ramp = np.arange(len(longest)) - (len(longest) - 1) / 2
    fitted = float(ramp @ ramp / (ramp @ (longest - longest[0])))
    for rate in filter(None, (float(round(fitted)), fitted)):
        starts = [time[rows] - np.arange(len(time[rows])) / rate for rows in runs]
        if max(map(np.ptp, starts)) <= 1.05 * digit:
            return Timing(rate, [(float(s.mean()), r) for s, r in zip(starts, runs, strict=True)])
    return None


def _last_digit(time: np.ndarray) -> float | None:
    """The worth in s of the last printed digit, where it is coarsest: at the largest times."""
    late = time[-50:] if abs(time[-1]) > abs(time[0]) else time[:50]
    digits = (1.0, 0.1, 0.01, 1e-3, 1e-4)
    return next((d for d in digits if np.abs(late - np.round(late / d) * d).max() < d / 100), None)


def _between(gaps: np.ndarray) -> list[slice]:
    firsts = [0, *(np.flatnonzero(gaps) + 1).tolist()]
    return [slice(a, b) for a, b in zip(firsts, [*firsts[1:], None], strict=True)]
