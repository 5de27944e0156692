"""Picks that do not belong to a smooth curve: single wrong ones, and runs on a faster branch.

ln velocity is taken as a smooth function of ln frequency (a cubic spline's prior: its slope is a
random walk) with noise, and neither the roughness nor the noise is known. A fault is one more term,
a spike at a pick or a step between two, and its evidence is a Bayes factor. With K the covariance
of the data y, a the fault's pattern and t the deviation of its size, for each roughness and noise::

    ln factor = (t^2 (a K^-1 y)^2 / (1 + t^2 a K^-1 a) - ln(1 + t^2 a K^-1 a)) / 2

Real curves can be steep too, so all but the grossest faults are only suspects, which a fit judges.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxsoil.methods.kind import JUMP, OUTLIER, Suspicion

FEWEST_PICKS, MOST_PICKS = 8, 600
MOST_FAULTS = 6
# The deviation of the slope's change over a unit of ln frequency, and the noise over sigma.
ROUGHNESS, NOISE = np.geomspace(0.05, 8, 9), np.geomspace(0.1, 6, 11)
# The usual size of a spike and of a step, in ln units.
SPIKE, STEP = 1.0, 0.35
# The ln Bayes factors that make a suspect, and that leave no doubt.
SUSPECT, SURE = 3.5, 6.0
# A spike is at least so many sigmas, and so large in ln units; a sure one is larger.
LEAST_SIGMAS, LEAST_SPIKE, SURE_SPIKE = 3.5, 0.1, 0.45
# In ln units: the least step that can be told, and the greatest that two picks, or more, can make
# by a jump to the next mode.
STEP_RANGE = (0.08, 1.0, 1.8)
# Taken from the evidence of a step whose short side is the slower.
UNLIKELY = 3.0
# The roughness grows as this plus the curve's slope, d ln velocity / d ln frequency.
FLAT = 0.35


class _Fault(NamedTuple):
    pattern: np.ndarray
    size: float
    evidence: float


def suspects(
    frequency: np.ndarray, velocity: np.ndarray, sigma: np.ndarray, jumps: bool
) -> list[Suspicion]:
    """Ways to read the picks, from the most trusting on. `sigma` is a share of the velocity."""
    clean = np.full(frequency.size, None, object)
    if not FEWEST_PICKS <= frequency.size <= MOST_PICKS:
        return [Suspicion(clean)]
    along, values = np.log(frequency / frequency.min()), np.log(velocity)
    sure, kept, level = clean.copy(), np.ones(frequency.size, bool), np.zeros(frequency.size)
    for_spikes = for_steps = 0.0
    for _ in range(min(MOST_FAULTS, frequency.size // 4)):
        fault = _likeliest(along[kept], (values - level)[kept], sigma[kept], jumps)
        if fault is None:
            break
        picks = np.flatnonzero(kept)[fault.pattern]
        if jumps and picks.size > 1 and abs(fault.size) < STEP_RANGE[1 if picks.size < 3 else 2]:
            level += fault.size * (
                (along <= along[picks[-1]]) if fault.pattern[0] else (along >= along[picks[0]])
            )
            for_steps = max(for_steps, fault.evidence)
            continue
        kept[picks] = False
        if fault.evidence > SURE and abs(fault.size) > SURE_SPIKE:
            sure[picks] = OUTLIER
        else:
            for_spikes += fault.evidence
    outliers = np.where(kept, clean, OUTLIER)
    faster = kept & (level - level.min() > max(STEP_RANGE[0], np.ptp(level) / 2))
    found = [Suspicion(sure)]
    found += [Suspicion(outliers, for_spikes)] * bool(for_spikes)
    return found + [Suspicion(np.where(faster, JUMP, outliers), for_steps)] * bool(faster.any())


def _likeliest(
    along: np.ndarray, values: np.ndarray, sigma: np.ndarray, jumps: bool
) -> _Fault | None:
    """The fault with the most evidence, if that makes it a suspect. A step marks its short side."""
    count = along.size
    if np.unique(along).size < FEWEST_PICKS // 2:
        return None
    cuts = np.unique(along)[2:-1]
    steps = along[None] >= cuts[:, None]
    steps ^= (steps.sum(axis=1) > count / 2)[:, None]
    patterns = np.vstack([np.eye(count, dtype=bool), steps])
    is_spike = np.arange(len(patterns)) < count

    # In units of the noise, with the straight line taken out, the spline's modes are independent.
    noise = np.clip(sigma, np.median(sigma) / 2, 2 * np.median(sigma))
    line = np.stack([np.ones(count), along], axis=1) / noise[:, None]
    basis = np.linalg.qr(line, mode="complete")[0][:, 2:] / noise[:, None]
    power, modes = np.linalg.eigh(basis.T @ _spline(along, values) @ basis)
    basis = basis @ modes
    variance = ROUGHNESS[:, None, None] ** 2 * power.clip(0) + NOISE[:, None] ** 2
    inverse, data, faults = 1 / variance.reshape(-1, count - 2), values @ basis, patterns @ basis

    plain = (np.log(inverse).sum(axis=1) - inverse @ data**2) / 2
    prior = np.where(is_spike, SPIKE, STEP) ** -2
    pull, firmness = (inverse * data) @ faults.T, inverse @ faults.T**2 + prior
    faulty = plain[:, None] + (pull**2 / firmness - np.log(firmness / prior)) / 2
    evidence = np.logaddexp.reduce(faulty) - np.logaddexp.reduce(plain)
    size = (pull / firmness)[faulty.argmax(axis=0), np.arange(len(patterns))]
    evidence -= UNLIKELY * (~is_spike & (size < 0))
    least = np.append(np.maximum(LEAST_SIGMAS * sigma, LEAST_SPIKE), [STEP_RANGE[0]] * cuts.size)
    # Where no other branch is in question, only two wrong picks at an end make a step.
    counts = (np.abs(size) > least) & (is_spike | jumps | (np.abs(size) > STEP_RANGE[1]))
    best = np.argmax(np.where(counts, evidence, -np.inf))
    if not counts[best] or evidence[best] < SUSPECT:
        return None
    return _Fault(patterns[best], size[best], evidence[best])


def _spline(along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The covariance of a curve that bends most where it is steep, as dispersion curves do."""
    knots, first = np.unique(along, return_index=True)
    gaps = np.diff(knots)
    slopes = np.pad(np.diff(values[first]) / gaps, 2, mode="reflect")
    # A median passes over the one or two steep slopes that a fault makes.
    steep = np.abs(np.median(sliding_window_view(slopes, 5), axis=1))
    steep = sliding_window_view(np.pad(steep, 1, mode="edge"), 3).max(axis=1)
    bends = (along[:, None] - knots[:-1] - gaps / 2).clip(0) * (FLAT + steep) * np.sqrt(gaps)
    return bends @ bends.T
