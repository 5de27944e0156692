"""Repeated picks of one wave and mode as one curve, with a mean and a sigma."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.curve import Curve
from jaxsoil.records.arrays.channels import listing
from jaxsoil.records.arrays.spectra import STEP

MAX_MERGED_CURVES = 5000
# All are shares of the velocity.
LEAST_SIGMA, UNKNOWN_SIGMA = 0.01, 0.05
DISAGREEING, IRRECONCILABLE = 0.10, 0.25
_FOOT = 0.3048


def average_curves(curves: Sequence[Curve]) -> list[Curve]:
    """Average repeated dispersion curves, keeping their waves and modes apart.

    Each curve is interpolated to frequencies 5% apart, but not beyond its ends or across its gaps.
    The mean is of the logarithm of velocity, weighted by 1 / sigma^2 where the curves have a sigma.
    The new sigma combines their own with the scatter between them. It does not shrink with their
    number, because repeats at one site share most of their errors.

    Parameters
    ----------
    curves : sequence of Curve
        Velocities in m/s, such as the picks of several shots, or of shots and noise arrays.

    Returns
    -------
    list of Curve
        One for each kind, wave and mode. A curve that is alone in these, or of unknown mode, is
        returned as it is. The `notices` say where curves disagree by over 10%. There a stray one is
        left out if the others outvote it, and otherwise those frequencies are, from 25% up.

    Raises
    ------
    InputError
        If a curve is a ratio, or the curves of a mode disagree at all their frequencies.

    Examples
    --------
    >>> shots = [js.io.Curve([10, 11], [c, c], kind="phase-velocity", mode=0) for c in (196, 204)]
    >>> (mean,) = js.records.average_curves(shots)
    >>> round(mean.value[0]), round(mean.sigma[0])
    (200, 6)
    """
    if len(curves) > MAX_MERGED_CURVES:
        raise InputError(
            f"there are {len(curves):,} curves, but the limit is {MAX_MERGED_CURVES:,}"
        )
    groups = defaultdict(list)
    for index, curve in enumerate(curves):
        both = np.append(curve.frequency, curve.value)
        if not (curve.is_velocity and len(curve) and np.all((both > 0) & (both < np.inf))):
            name = listing([curve.label or f"curve {index + 1}"])
            raise InputError(f"{name} is no curve of positive velocities, so it cannot be merged")
        groups[curve.kind, curve.wave, curve.mode, index if curve.mode is None else -1] += [curve]
    return [
        own[0] if len(own) == 1 and not _repeats(own[0]) else _average(own)
        for own in groups.values()
    ]


def _repeats(curve: Curve) -> bool:
    return curve.mode is not None and len(np.unique(curve.frequency)) < len(curve)


def _average(curves: list[Curve]) -> Curve:
    every = np.concatenate([curve.frequency for curve in curves])
    low, high = np.log([every.min(), every.max()]) / np.log(STEP)
    inner = STEP ** np.arange(np.ceil(low + 0.2), np.floor(high - 0.2) + 1)
    frequency = np.unique([every.min(), *inner, every.max()])
    logs, own = np.stack([_resampled(curve, frequency) for curve in curves], axis=1)
    covered = np.isfinite(logs).any(axis=0)
    frequency, logs, own = frequency[covered], logs[:, covered], own[:, covered]
    names = np.array([curve.label or f"curve {n}" for n, curve in enumerate(curves, 1)])
    what = f"{(curves[0].wave or 'surface').capitalize()} mode {curves[0].mode}"
    notices = [notice for curve in curves for notice in curve.notices]
    notices += _drop_strays(frequency, logs, names, what)

    present = np.isfinite(logs)
    stated = own[present & (own > 0)]
    own = np.where(own > 0, own, np.median(stated) if len(stated) else 0.0)
    weight = present / np.maximum(own, LEAST_SIGMA) ** 2
    weight /= weight.sum(axis=0)
    mean = np.nansum(weight * logs, axis=0)
    freedom = 1 - np.sum(weight**2, axis=0)
    spread = np.sqrt(np.nansum(weight * (logs - mean) ** 2, axis=0) / np.maximum(freedom, 1e-9))
    sigma = np.hypot(spread, np.sqrt(np.sum(weight * own**2, axis=0)))
    if not len(stated):
        # The scatter of one or two curves says little, so it is at least the usual.
        count = present.sum(axis=0)
        repeated = sigma[count >= min(3, max(2, count.max()))]
        usual = np.median(repeated) if len(repeated) else UNKNOWN_SIGMA
        sigma = np.where(count < 3, np.maximum(sigma, usual), sigma)

    apart = np.nanmax(logs, axis=0) - np.nanmin(logs, axis=0)
    allowed = 2.5 * np.sqrt(2 * np.nanmean(np.where(present, own, np.nan) ** 2, axis=0))
    few = present.sum(axis=0) < 4
    differing = np.where(few, apart > np.maximum(DISAGREEING, allowed), spread > DISAGREEING)
    kept = ~(differing & (apart > IRRECONCILABLE))
    if differing.any():
        message = _disagreement(frequency, logs, names, differing, kept, what)
        if not kept.any():
            raise InputError(message)
        notices.append(Notice("sources-disagree", message))
    notices += _steps(frequency[kept], mean[kept], what)
    value = np.exp(mean[kept])
    return dataclasses.replace(
        curves[0],
        frequency=frequency[kept],
        value=value,
        sigma=value * np.maximum(sigma[kept], LEAST_SIGMA),
        label="",
        model=None,
        metadata={},
        notices=tuple(dict.fromkeys(notices)),
    )


def _resampled(curve: Curve, frequency: np.ndarray) -> np.ndarray:
    """ln velocity, NaN where the curve has no picks, and its relative sigma, 0 if it has none."""
    at, which = np.unique(np.log(curve.frequency), return_inverse=True)
    counts, logs = np.bincount(which), np.log(curve.value)
    mean = np.bincount(which, logs) / counts
    relative = np.zeros(len(curve)) if curve.sigma is None else curve.sigma / curve.value
    variance = np.bincount(which, relative**2) / counts
    variance += np.bincount(which, (logs - mean[which]) ** 2) / np.maximum(counts - 1, 1)
    wanted = np.log(frequency)
    near = np.abs(wanted - at[np.abs(wanted[:, None] - at).argmin(axis=1)]) < 0.01
    gaps = np.diff(at, prepend=-np.inf, append=np.inf)
    # A curve sampled evenly in frequency or wavelength has wide steps at one end, but no jump.
    padded = np.pad(np.where(np.isfinite(gaps), gaps, 0), 1)
    is_bridged = gaps <= np.maximum(0.2, 2.5 * np.maximum(padded[:-2], padded[2:]))
    is_bridged[1:-1] |= len(at) == 2
    inside = near | is_bridged[np.searchsorted(at, wanted)]
    values = np.where(inside, np.interp(wanted, at, mean), np.nan)
    return np.array([values, np.sqrt(np.interp(wanted, at, variance))])


def _drop_strays(
    frequency: np.ndarray, logs: np.ndarray, names: np.ndarray, what: str
) -> Iterator[Notice]:
    """Blanks the picks in `logs` that lie far from three or more others which agree."""
    off = np.abs(logs - np.nanmedian(logs, axis=0))
    stray = off > np.maximum(DISAGREEING, 6 * np.nanmedian(off, axis=0))
    stray &= np.sum(np.isfinite(logs) & ~stray, axis=0) >= 3
    logs[stray] = np.nan
    if stray.any():
        where = frequency[stray.any(axis=0)]
        yield Notice(
            "sources-disagree",
            f"{what}: picks of {listing(names[stray.any(axis=1)])} between {where[0]:.3g} and "
            f"{where[-1]:.3g} Hz lie up to {np.expm1(off[stray].max()):.0%} from the others, and "
            "were left out.",
        )


def _disagreement(
    frequency: np.ndarray,
    logs: np.ndarray,
    names: np.ndarray,
    differing: np.ndarray,
    kept: np.ndarray,
    what: str,
) -> str:
    apart = np.where(differing, np.nanmax(logs, axis=0) - np.nanmin(logs, axis=0), 0)
    worst, where = logs[:, apart.argmax()], frequency[differing]
    fast, slow = (listing([names[find(worst)]]) for find in (np.nanargmax, np.nanargmin))
    is_feet = abs(np.median(apart[differing]) + np.log(_FOOT)) < 0.15
    cause = "one of them may be in feet" if is_feet else "one of them may be of another mode"
    done = "Sigma holds the difference" if kept.all() else "The worst frequencies were left out"
    return (
        f"{what}: {fast} is up to {np.expm1(apart.max()):.0%} faster than {slow} between "
        f"{where[0]:.3g} and {where[-1]:.3g} Hz; {cause}." + f" {done}." * bool(kept.any())
    )


def _steps(frequency: np.ndarray, logs: np.ndarray, what: str) -> Iterator[Notice]:
    """Sources that do not overlap may still not meet."""
    rise, gap = np.diff(logs), np.diff(np.log(frequency))
    for index in np.flatnonzero((rise > 0.3 * gap + 0.15) | (rise < -2.5 * gap - 0.2))[:3]:
        (low, high), (first, second) = frequency[index : index + 2], np.exp(logs[index : index + 2])
        yield Notice(
            "sources-disagree",
            f"{what} jumps from {first:.0f} m/s at {low:.3g} Hz to {second:.0f} m/s at {high:.3g} "
            "Hz, as one mode does not. Check the sources' units and modes.",
        )
