"""A site's Vs and Vs30 with their 90% intervals, from the members of its line. NumPy only."""

from typing import Any, NamedTuple

import numpy as np

from jaxsoil.parameters.soil import CRUST, GROWTH, SPREAD, VS_RANGE
from jaxsoil.profile import Profile
from jaxsoil.uncertainty import measures

# The data lose their hold at this share of the depth of investigation: a third of a wavelength.
FADING = 2 / 3
# A layer's one Vs stands for beds and a gradient that no curve resolves: their deviation in ln Vs,
# and the span of ln(depth + CRUST) over which they are alike.
BEDDING, BED = 0.03, 0.25
# The points in ln(depth + CRUST) at which both are drawn.
_LEVELS = np.log(CRUST) + np.arange(0, 10, 0.04)
_TOP_30 = np.linspace(0, 30, 61)


class Unseen(NamedTuple):
    """What each member has besides its layers, in ln Vs, as [member, level]. All sites share it."""

    beds: np.ndarray
    walk: np.ndarray

    @classmethod
    def drawn(cls, members: int, seed: int) -> "Unseen":
        normal = np.random.default_rng([seed, 1]).standard_normal((2, members, _LEVELS.size))
        # In opposite pairs, so that few members lean neither way.
        normal[:, 1::2] = -normal[:, : members - 1 : 2]
        near = np.exp(-((np.subtract.outer(_LEVELS, _LEVELS) / BED) ** 2))
        step = _LEVELS[1] - _LEVELS[0]
        walk = np.cumsum(GROWTH / 2 * step + SPREAD * np.sqrt(step) * normal[1], axis=1)
        return cls(BEDDING * normal[0] @ (near / np.linalg.norm(near, axis=0)), walk)

    def factors(self, depths: np.ndarray, reach: float, bedded: bool) -> np.ndarray:
        """On each member's Vs at these depths in m. Where data fade, it wanders like soil."""
        level = np.searchsorted(_LEVELS[1:], np.log(np.maximum(depths, 0) + CRUST))
        first = np.searchsorted(_LEVELS[1:], np.log(FADING * reach + CRUST))
        walk = self.walk[:, np.maximum(level, first)] - self.walk[:, [first]]
        return np.exp(walk + bedded * self.beds[:, level])


def vs_at(profiles: Any, depths: np.ndarray) -> np.ndarray:
    """Vs in m/s at depths in m, after the leading axes of any `thickness` and `vs`."""
    bottoms = np.cumsum(profiles.thickness, axis=-1)
    layer = np.sum(bottoms[..., None, :] <= depths[:, None], axis=-1)
    return np.take_along_axis(np.asarray(profiles.vs), layer, axis=-1)


def vs_interval(
    answer: np.ndarray, members: Profile, unseen: Unseen, depths: np.ndarray, reach: float
) -> np.ndarray:
    """The low and the high end of Vs at these depths in m, where the `answer` has its values."""
    own = vs_at(members, depths)
    varied = np.minimum(own * unseen.factors(depths, reach, True), np.maximum(own, VS_RANGE[1]))
    return _holding(answer, varied)


def vs30_interval(answer: float, members: Profile, unseen: Unseen, reach: float) -> np.ndarray:
    """The same for Vs30, which beds do not change, since the data fix their mean."""
    ground, bed = measures.below_water(members)
    times = np.diff(measures.times_to(ground, _TOP_30), axis=-1)
    middles = np.mean(bed) + (_TOP_30[1:] + _TOP_30[:-1]) / 2
    return _holding(answer, 30 / np.sum(times / unseen.factors(middles, reach, False), axis=-1))


def _holding(answer: np.ndarray | float, members: np.ndarray) -> np.ndarray:
    """The members' 90% interval, stretched to hold the answer."""
    low, high = np.quantile(members, [0.05, 0.95], axis=0, method="weibull")
    return np.stack([np.minimum(low, answer), np.maximum(high, answer)])
