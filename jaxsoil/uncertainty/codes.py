"""The building codes whose site classes are told, with their editions and limits. No JAX."""

from typing import Any, NamedTuple

import numpy as np

FOOT = 0.3048
# Eurocode 8's class E: this much soft ground, in m, on material faster than ROCK.
SOFT_COVER = (5.0, 20.0)
ROCK = 800.0


class Code(NamedTuple):
    """Classes by the time-averaged Vs down to `depth` in m.

    The `letters` run from the softest up, with `limits` in m/s between them. A Vs on a limit has
    the softer class, unless that limit is among those `reached`.
    """

    name: str
    edition: str
    depth: float
    letters: tuple[str, ...]
    limits: tuple[float, ...]
    reached: tuple[float, ...] = ()

    def letter(self, mean_vs: Any) -> np.ndarray:
        # Rounding must not move a uniform ground of 360 m/s across the boundary.
        mean_vs, limits = np.round(mean_vs, 6)[..., None], np.round(self.limits, 6)
        passed = np.where(np.isin(limits, self.reached), mean_vs >= limits, mean_vs > limits)
        return np.asarray(np.array(self.letters)[passed.sum(axis=-1)])


CODES = {
    "eurocode8": Code(
        "Eurocode 8", "EN 1998-1:2004", 30, ("D", "C", "B", "A"), (180, 360, ROCK), (180,)
    ),
    "nehrp": Code(
        "NEHRP", "NEHRP 1997 to 2015", 30, ("E", "D", "C", "B", "A"), (180, 360, 760, 1500), (180,)
    ),
    "asce7_22": Code(
        "ASCE 7-22",
        "ASCE/SEI 7-22",
        100 * FOOT,
        ("E", "DE", "D", "CD", "C", "BC", "B", "A"),
        tuple(FOOT * limit for limit in (500, 700, 1000, 1450, 2100, 3000, 5000)),
    ),
}
# Every class of each code, from the stiffest. Eurocode 8's E is not decided by a mean alone.
CLASSES = {
    key: code.letters[::-1] + ("E",) * ("E" not in code.letters) for key, code in CODES.items()
}
