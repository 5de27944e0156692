"""How deep a site's data see. The result, the report and the intervals all ask here."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsoil.checks import is_traced
from jaxsoil.data import Data
from jaxsoil.fields import water_thickness
from jaxsoil.profile import Profile

# A surface wave feels mostly the ground at its wavelength over this.
WAVELENGTH_OVER_DEPTH = 2.5


def depth_of_investigation(data: Sequence[Data], profile: Any) -> Any:
    """The depth in m below which none of the data says anything; 0 if no observable can tell."""
    xp = jnp if is_traced(data, profile) else np
    depths = [
        term.hooks.reach(xp.where(term.mask, term.observed, np.nan), profile) for term in data
    ]
    return xp.max(xp.asarray([0.0, *depths]))


def sensor_depth(data: Sequence[Data]) -> Any:
    """The depth in m of the deepest borehole sensor, or None if none is given in metres."""
    depths = [z for term in data for z in term.hooks.sensor_depths if z is not None]
    xp = jnp if is_traced(depths) else np
    return xp.max(xp.asarray(depths)) if depths else None


def lowest_frequency(frequency: Any, observed: Any) -> Any:
    """The lowest frequency above 0 Hz at which `observed` is not NaN."""
    xp = observed.__array_namespace__()
    return xp.min(xp.where(xp.isnan(observed) | (frequency == 0), np.inf, frequency))


def half_wave_depth(wavelength: Any, profile: Any) -> Any:
    """The depth that surface waves see: half the longest that is not NaN, below any water."""
    xp = wavelength.__array_namespace__()
    depth = xp.nanmax(wavelength) / 2
    if not isinstance(profile, Profile) or profile.batch_shape:
        return depth
    return depth + water_thickness(xp.asarray(profile.thickness), xp.asarray(profile.vs)).sum()


def quarter_wave_depth(frequency: Any, observed: Any, profile: Profile) -> Any:
    """The depth that a resonance curve sees: a quarter of an S wave at its lowest frequency."""
    xp = observed.__array_namespace__()
    thickness, vs = xp.asarray(profile.thickness), xp.asarray(profile.vs)
    time = 1 / (4 * lowest_frequency(frequency, observed))
    arrivals = xp.cumsum(xp.append(0, thickness / vs[:-1]))
    return xp.sum(xp.clip((time - arrivals) * vs, 0, xp.append(thickness, np.inf)))
