"""Which ridge is the fundamental mode. An image does not say, but it can speak against one."""

import numpy as np

from jaxsoil.errors import Notice
from jaxsoil.records.gathers.ridges import FEWEST_PICKS, Ridge, running_median, step_between

# The fundamental mode of a stiff top gains a few percent with frequency. A ridge that gains more
# is climbing from mode to mode.
_RISE = 0.06
# A slower ridge with less than this share of the main one's strength casts doubt on it, but is too
# faint to take its place.
_FAINT = 0.1
CURE = "`jaxsoil invert` can fit the gathers themselves, which needs no mode numbers."


def fundamental_of(ridges: list[Ridge]) -> tuple[list[Ridge], int | None, list[Notice]]:
    """The ridges, strongest first, the index of mode 0 among them, and what spoke against others.

    A ridge that would be mode 0 is cut in two where its velocity begins to climb.
    """
    main = ridges[0]
    under = {id(r): [o for o in ridges if o is not r and _lies_under(o, r)] for r in ridges}
    lowest = (r for r in ridges if not under[id(r)] and r.strength >= _FAINT * main.strength)
    candidate = next(lowest, None)
    parts = [] if candidate is None else _cut_at_rise(candidate)
    if parts and parts[0] is main:
        return ridges, 0, []
    if parts:
        ridges = [*(ridge for ridge in ridges if ridge is not candidate), *parts]
        ridges.sort(key=lambda ridge: -ridge.strength)
    index = next((n for n, ridge in enumerate(ridges) if parts and ridge is parts[0]), None)
    reason = (
        "lies above a slower one, or begins with a jump from one, so it may be a higher mode"
        if under[id(main)]
        else "gains velocity with frequency, as one does that climbs from mode to mode"
    )
    outcome = "No ridge" if index is None else f"Only ridge {index + 1}"
    message = f"The main ridge {reason}. {outcome} is given as mode 0. {CURE}"
    return ridges, index, [Notice("mode-in-doubt", message)]


def _lies_under(lower: Ridge, upper: Ridge) -> bool:
    """Whether `lower` is the slower where they meet, or where one leads on to the other."""
    shared, own, theirs = np.intersect1d(lower.rows, upper.rows, return_indices=True)
    if len(shared):
        return bool(np.median(lower.velocity[own] / upper.velocity[theirs]) < 1)
    if lower.frequency[0] < upper.frequency[0]:
        before = lower.take(lower.frequency < upper.frequency[0])
        return bool(
            np.median(upper.velocity[:5]) > 1.02 * np.median(before.velocity[-5:])
            or step_between(before, upper) < -0.04
        )
    # Velocity falls with frequency in any case, so only a fall beyond the ridges' slopes counts.
    before = upper.take(upper.frequency < lower.frequency[0])
    return step_between(before, lower) > 0.08


def _cut_at_rise(ridge: Ridge) -> list[Ridge]:
    """The ridge whole, or the parts below and above its slowest point; none if it only climbs."""
    smooth = running_median(ridge.velocity)
    # A dip counts only as far as its own picks are sure.
    sure = smooth * (1 + 2 * (ridge.sigma - ridge.sigma.min()))
    risen = smooth > (1 + _RISE) * np.minimum.accumulate(sure)
    if not risen.any():
        return [ridge]
    end = int(np.argmin(sure[: np.argmax(risen)])) + 1
    is_long = end >= FEWEST_PICKS
    return [ridge.take(slice(end)), ridge.take(slice(end, None))] if is_long else []
