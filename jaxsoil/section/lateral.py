"""How alike neighbouring sites are, and how that follows from their data.

A site's unknowns are counted as scores z, each standard normal under the site's own prior. Along
the line each score is a Markov chain that keeps that prior at every site::

    z[i+1] = rho z[i] + sqrt(1 - rho^2) e        rho = exp(-gap[i] stretch[i] / length)

with e standard normal. A short correlation length gives separate fits, and a long one a single
ground. Each unknown has its own length, so an interface can dip while the Vs above it stays. Each
gap has a stretch, which is near 1 but has a heavy tail: a fault counts as a long way, and is not
smeared over its neighbours. Lengths and stretches are those that maximise the marginal likelihood
of the data, with the sites linearised about their present grounds.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from jaxsoil.section.banded import Solved, solve

# Before the data, ln(line / correlation length) is about this, give or take so much in common...
USUAL_RATE, COMMON_SPREAD = -2.0, 2.5
# ...and so much from one unknown to another.
OWN_SPREAD = 1.5
# A stretch is inverse gamma, which makes the change across a gap Student's t with these degrees.
DEGREES = 3.0
# The least of -ln(rho), which sites at one place get. Less would spoil the solve's precision.
FIRMEST = 1e-7
# The range of ln(line / correlation length), and of ln stretch.
RATE_RANGE, STRETCH_RANGE = (-6.0, 12.0), (-3.0, 14.0)
# The most that one tuning may change either, since the sites' linearisation holds only nearby.
RATE_REACH, STRETCH_REACH = 1.2, 3.0
TUNING_STEPS = 10


class Quadratic(NamedTuple):
    """Each site's sum of squares near scores z: cost + 2 gradient dz + dz hessian dz."""

    cost: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class Chain(NamedTuple):
    """The prior of a line's scores.

    `gaps` are shares of the line's length. `rates` are ln(line / correlation length) by unknown,
    and `stretches` are logarithms, by gap.
    """

    gaps: np.ndarray
    rates: np.ndarray
    stretches: np.ndarray

    @classmethod
    def usual(cls, gaps: np.ndarray, unknowns: int) -> "Chain":
        """The chain before any data, for gaps in any unit."""
        return cls(gaps / gaps.sum(), np.full(unknowns, USUAL_RATE), np.zeros(gaps.size))

    @property
    def decay(self) -> np.ndarray:
        """-ln(rho), as [gap, unknown]."""
        return FIRMEST + np.outer(self.gaps * np.exp(self.stretches), np.exp(self.rates))

    @property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """rho and 1 - rho^2."""
        decay = self.decay
        return np.exp(-decay), -np.expm1(-2 * decay)

    def cost(self, scores: np.ndarray) -> float:
        """The sum of squares of the first site's scores and of every e."""
        rho, variance = self.steps
        changes = scores[1:] - rho * scores[:-1]
        return float(np.sum(scores[0] ** 2) + np.sum(changes**2 / variance))

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """The scores of a random line."""
        rho, variance = self.steps
        scores = random.standard_normal((self.gaps.size + 1, self.rates.size))
        for gap in range(self.gaps.size):
            scores[gap + 1] = rho[gap] * scores[gap] + np.sqrt(variance[gap]) * scores[gap + 1]
        return scores

    def step(self, scores: np.ndarray, sites: Quadratic, damping: np.ndarray | float = 0) -> Solved:
        """The Gauss-Newton step from `scores`, with Marquardt's `damping` at each site."""
        rho, variance = self.steps
        pulls = (scores[1:] - rho * scores[:-1]) / variance
        gradient = np.vstack([scores[:1], pulls])
        gradient[:-1] -= rho * pulls
        diagonal = np.vstack([np.ones_like(scores[:1]), 1 / variance])
        diagonal[:-1] += rho**2 / variance
        diagonal += np.reshape(damping, (-1, 1))
        blocks = sites.hessian + diagonal[..., None] * np.eye(self.rates.size)
        return solve(blocks, rho / variance, -gradient - sites.gradient)


def surprise(chain: Chain, scores: np.ndarray, sites: Quadratic) -> tuple[float, np.ndarray]:
    """-2 ln of the marginal likelihood times the chain's own prior, and its gradient.

    The gradient is by the rates and then the stretches. It is the posterior's mean of the gradient
    of -2 ln prior, which needs only the band of the posterior's covariance.
    """
    solved, (rho, variance) = chain.step(scores, sites), chain.steps
    step, mean = solved.x, scores + solved.x
    slope = 2 * sites.gradient + np.einsum("sij,sj->si", sites.hessian, step)
    value = sites.cost.sum() + np.sum(slope * step) + chain.cost(mean)
    value += solved.log_determinant + np.log(variance).sum()

    change, before = mean[1:] - rho * mean[:-1], solved.variance[:-1]
    squared = change**2 + solved.variance[1:] - 2 * rho * solved.covariance + rho**2 * before
    crossed = change * mean[:-1] + solved.covariance - rho * before
    by_decay = 2 * rho * (crossed + rho * (1 - squared / variance)) / variance
    by_log = by_decay * (chain.decay - FIRMEST)
    penalty, by_own = _unusualness(chain)
    return value + penalty, np.concatenate([by_log.sum(axis=0), by_log.sum(axis=1)]) + by_own


def _unusualness(chain: Chain) -> tuple[float, np.ndarray]:
    """-2 ln of the prior of the rates and the stretches, and its gradient."""
    offsets, size = chain.rates - USUAL_RATE, chain.rates.size
    shared = COMMON_SPREAD**2 * offsets.sum() / (OWN_SPREAD**2 + size * COMMON_SPREAD**2)
    pulls, shrunk = (offsets - shared) / OWN_SPREAD**2, np.exp(-chain.stretches)
    value = offsets @ pulls + DEGREES * np.sum(chain.stretches + shrunk - 1)
    return float(value), np.concatenate([2 * pulls, DEGREES * (1 - shrunk)])


def surprise_at(chain: Chain, scores: np.ndarray, sites: Quadratic) -> float:
    """As `surprise`, for scores that are a minimum. It trusts no linearised step from there."""
    volume = chain.step(scores, sites).log_determinant + np.log(chain.steps[1]).sum()
    return float(sites.cost.sum() + chain.cost(scores) + volume + _unusualness(chain)[0])


def tuned(chain: Chain, scores: np.ndarray, sites: Quadratic) -> Chain:
    """The chain near this one under which the data are likeliest."""
    size = chain.rates.size
    rates = np.add.outer(chain.rates, [-RATE_REACH, RATE_REACH])
    stretches = np.add.outer(chain.stretches, [-STRETCH_REACH, STRETCH_REACH])

    def changed(logs: np.ndarray) -> Chain:
        return Chain(chain.gaps, logs[:size], logs[size:])

    found = minimize(
        lambda logs: surprise(changed(logs), scores, sites),
        np.concatenate([chain.rates, chain.stretches]),
        jac=True,
        method="L-BFGS-B",
        bounds=[*np.clip(rates, *RATE_RANGE), *np.clip(stretches, *STRETCH_RANGE)],
        options={"maxiter": TUNING_STEPS, "ftol": 1e-6},
    )
    return changed(found.x)
