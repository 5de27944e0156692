"""The harmonic-load inversion of Saitoh et al. (2009): a start, its bounds, and an average."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsoil.checks import as_frequencies, as_numbers
from jaxsoil.errors import InputError
from jaxsoil.fields import DEFAULTS
from jaxsoil.limits import WAVE_LAYERS, require_size
from jaxsoil.methods.kind import Start
from jaxsoil.observable import require_dry
from jaxsoil.parameters.bounds import Free
from jaxsoil.parameters.layered import Parameters
from jaxsoil.plausible import told_by_layer, told_of_curve, warn_caller
from jaxsoil.profile import Profile

START_POISSON = 0.35
RAYLEIGH_OVER_VS = 0.935  # at that Poisson ratio
BOTTOM_VS_OVER_SLOW_END = 2.75
DEPTH_IN_WAVELENGTHS = 0.3
DEEPEST_START = 30.0


def starting_profile(
    frequency: Any,
    velocity: Any,
    layers: int = 5,
    *,
    density: Any = DEFAULTS["density"],
    q: Any = DEFAULTS["q"],
) -> Profile:
    """Equal layers over a half-space, from a phase-velocity curve measured near a shaker.

    At high frequency the curve nears the top layer's Rayleigh speed, which gives the top Vs. The
    curve's slowest part sets the depth and the half-space's Vs.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz.
    velocity : array
        The phase velocities in m/s, positive from the near sensor to the far. NaN is a gap.
    layers : int
        Ask for more than the ground is likely to have: spare ones copy their neighbours.
    density : float or array
        The density in kg/m^3.
    q : float or array
        The quality factor.

    Returns
    -------
    A `Profile` whose Vs rises evenly with depth, with a Poisson ratio of 0.35.
    """
    if isinstance(layers, bool) or not isinstance(layers, int | np.integer) or layers < 1:
        raise InputError(f"layers must be a whole number from 1 up, not {layers!r}")
    require_size("layers", layers, WAVE_LAYERS)
    frequency, velocity = as_frequencies(frequency), as_numbers("velocity", velocity)
    if velocity.shape != frequency.shape:
        raise InputError(
            f"velocity has shape {velocity.shape}, but there are {frequency.size} frequencies"
        )
    measured = np.isfinite(velocity)
    if not measured.any():
        raise InputError("velocity has no finite value")
    frequency, velocity = frequency[measured], velocity[measured]
    high_end = float(np.median(velocity[frequency >= 0.9 * frequency.max()]))
    if high_end <= 0:
        raise InputError(
            f"the phase velocity at the highest frequencies is {high_end:g} m/s, but it must "
            "be positive: unwrap the phase lag, and take it from the near sensor to the far one"
        )
    slow_end = np.percentile(velocity[velocity > 0], 10)
    depth = min(DEPTH_IN_WAVELENGTHS * slow_end / frequency.min(), DEEPEST_START)
    vs = np.linspace(high_end / RAYLEIGH_OVER_VS, BOTTOM_VS_OVER_SLOW_END * slow_end, layers + 1)
    start = Profile(np.full(layers, depth / layers), vs, density, poisson=START_POISSON, q=q)
    warn_caller(told_of_curve("velocity", velocity))
    warn_caller(told_by_layer({"density": density, "q": q}))
    return start


def default_parameters(
    start: Profile, prior: bool | float | Mapping[str, float] | None = None
) -> Parameters:
    """Every thickness, Vs and Poisson ratio free, with the paper's bounds. Vs may fall with depth.

    Parameters
    ----------
    start : Profile
        The starting ground, whose density and Q stay as they are.
    prior : bool, float or dict, optional
        As in `Parameters`: True, or standard deviations of the logarithm about the start.

    Returns
    -------
    `Parameters` within 0.1-20 m, 100-1000 m/s and 0.1-0.49, widened where the start comes near.
    """
    if not isinstance(start, Profile) or start.batch_shape:
        raise InputError(f"default_parameters takes one Profile, not {start!r:.60}")
    require_dry("a surface load", start)
    return Parameters(start, **start_around(start).free, prior=prior)


def start_around(profile: Profile) -> Start:
    """The paper's bounds, widened where this ground comes near them."""
    fields = {name: np.asarray(getattr(profile, name)) for name in ("vs", "thickness", "poisson")}
    vs, thickness, poisson = fields.values()
    free = {
        "vs": Free(np.min(vs / 1.5, initial=100), np.max(1.5 * vs, initial=1000)),
        "thickness": Free(np.min(thickness / 5, initial=0.1), np.max(2 * thickness, initial=20)),
        "poisson": Free(np.min(poisson, initial=0.1), np.max(poisson, initial=0.49)),
    }
    return Start(fields, free, "the curve's velocities")


def average_profile(profiles: Profile | Sequence[Profile]) -> Profile:
    """The mean at each depth of several runs' grounds.

    Parameters
    ----------
    profiles : Profile or a list of them
        The grounds, as a list or as one batch.

    Returns
    -------
    A `Profile` with an interface wherever any of them has one. Vs, Vp, density and the exponent
    of Q are averaged as they are, and Q through its reciprocal, the damping.
    """
    grounds = [profiles] if isinstance(profiles, Profile) else list(profiles)
    if not grounds or not all(isinstance(ground, Profile) for ground in grounds):
        raise InputError("average_profile takes one or more Profiles")
    for ground in grounds:
        require_dry("average_profile", ground)
    rows = [row for ground in grounds for row in _rows(ground)]
    if not all(np.isfinite(row[name]).all() for row in rows for name in ("tops", "vs", "vp")):
        raise InputError("a profile to average is not finite: leave out the runs that failed")
    tops = np.unique(np.concatenate([row["tops"] for row in rows]))

    def mean(name: str) -> np.ndarray:
        layers = (np.searchsorted(row["tops"], tops, side="right") - 1 for row in rows)
        return np.mean([row[name][layer] for row, layer in zip(rows, layers, strict=True)], axis=0)

    with np.errstate(divide="ignore"):
        q = 1 / mean("damping")
    means = {name: mean(name) for name in ("vs", "vp", "density", "q_exponent")}
    return Profile(np.diff(tops), q=q, **means)


def _rows(ground: Profile) -> list[dict[str, np.ndarray]]:
    names = ("tops", "vs", "vp", "density", "q_exponent")
    fields = {name: np.asarray(getattr(ground, name)) for name in names}
    fields["damping"] = 1 / np.asarray(ground.q)
    return [{name: v[row] for name, v in fields.items()} for row in np.ndindex(ground.batch_shape)]
