"""The numbers that stand for no data, such as -999 and 9999."""

import re
from collections.abc import Collection

import numpy as np

# With the null of well logs, and the ends of the integer types.
_NINES = re.compile(r"9+(\.9+)?|999\.25|3276[78]|65535|214748364[78]")
# Surfer's blank is 1.70141e38, and netCDF's 9.97e36.
_HUGE = 1e30
# A real 999 lies within this factor of one of its neighbours, or between the two.
_NEAR = 1.5
# No surface wave is as fast as the first in km/s, or as the second in m/s.
LEAST_LIKELY, LEAST_SURE = 9.99, 9999.0


def sure_marks(
    values: np.ndarray, declared: Collection[float] = (), least: float = LEAST_SURE
) -> np.ndarray:
    """The declared marks, and runs of nines that are negative or from `least` up."""
    beyond = (values < 0) | (values >= least)
    is_huge = beyond & np.isfinite(values) & (np.abs(values) >= _HUGE)
    return _among_nines(values, beyond) | is_huge | np.isin(values, list(declared))


def likely_marks(values: np.ndarray, least: float) -> np.ndarray:
    """Runs of nines from `least` up that could be real, but are far from the rows beside them."""
    nines = _among_nines(values, values >= least)
    real = np.flatnonzero(~nines & (values > 0))
    if not real.size:
        return np.zeros_like(nines)
    after = np.searchsorted(real, np.arange(len(values)))
    beside = values[real[np.clip([after - 1, after], 0, real.size - 1)]]
    is_low = (values >= 999) & (values < beside.min(0) / _NEAR)
    return nines & (is_low | (values > _NEAR * beside.max(0)))


def may_be_marks(values: np.ndarray) -> bool:
    return bool(sure_marks(values).any() or _among_nines(values, values >= LEAST_LIKELY).any())


def _among_nines(values: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    distinct = np.unique(values[candidates]).tolist()
    return np.isin(values, [one for one in distinct if _NINES.fullmatch(f"{abs(one):.12g}")])
