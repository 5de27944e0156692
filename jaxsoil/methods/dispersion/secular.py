"""The secular function at picks of frequency and velocity, and the determinant misfit on it."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil import misfits
from jaxsoil.checks import as_frequencies, as_numbers, is_traced, require_positive
from jaxsoil.data import Data
from jaxsoil.errors import InputError, require_choice
from jaxsoil.methods.dispersion.observables import WAVES, SurfaceWave, ground_of
from jaxsoil.observable import Filled
from jaxsoil.physics.determinant import determinant
from jaxsoil.physics.layer_stack import ceiling, tabulate, trial_value
from jaxsoil.plausible import told_of_curve, warn_caller
from jaxsoil.profile import Profile
from jaxsoil.reach import half_wave_depth

# How fast a stand-in grows with ln(velocity / the half-space's Vs): as a half-space's own function
# does about its root.
_STEEPNESS = 5.0


class SecularFunction(SurfaceWave):
    """A function of frequency and phase velocity that is zero on every mode, whatever its number.

    A call with a `Profile` gives a number from -1 to 1 for each pick, which changes sign at each
    mode. It is NaN for a velocity above the half-space's Vs, where there are no modes. No root is
    sought, and the derivatives are exact everywhere. The ground is taken as elastic.

    It is the determinant of the surface stresses of the waves that decay with depth, once those
    are made orthonormal with their stresses in units of omega * density * Vs at the top. The zero
    of a mode that barely moves the surface is very narrow.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    velocity : array
        The phase velocity in m/s at each. A column gives an image, [velocity, frequency].
    wave : str
        "rayleigh" or "love".

    Examples
    --------
    A Poisson ratio of 1/4 has its Rayleigh wave at 0.9194 Vs.

    >>> ground = js.Profile([], [200], poisson=0.25)
    >>> print(abs(js.SecularFunction([10, 10, 10], [170, 183.88, 195])(ground)).round(2))
    [0.23 0.   0.24]
    """

    velocity: Any

    resonant: ClassVar[bool] = True
    float32_sigma: ClassVar[float] = 1e-2

    def __init__(self, frequency: Any, velocity: Any, wave: str = "rayleigh") -> None:
        require_choice("wave", wave, WAVES)
        self.frequency, self.wave = as_frequencies(frequency), wave
        velocity = as_numbers("velocity", velocity)
        require_positive("velocity", velocity)
        if not is_traced(velocity):
            warn_caller(told_of_curve("velocity", velocity))
        if velocity.shape[-1:] not in ((), (1,), self.frequency.shape):
            raise InputError(
                f"velocity has shape {velocity.shape}, but there are {self.frequency.size} "
                "frequencies: give one velocity for each, or a column for an image"
            )
        shape = (*velocity.shape[:-1], self.frequency.size)
        self.velocity = velocity.__array_namespace__().broadcast_to(velocity, shape)

    def predict(self, profile: Profile) -> Array:
        values, exists, _ = self.filled(profile)
        return jnp.where(exists, values, jnp.nan)

    def filled(self, profile: Profile) -> Filled:
        wave, dtype = WAVES[self.wave], profile.vs.dtype
        speed = jnp.asarray(self.velocity, dtype) / profile.vs[-1]
        exists = speed < 1
        x = jnp.where(exists, trial_value(jnp.where(exists, speed, 0) ** 2), ceiling(dtype))
        omega = jnp.broadcast_to(2 * np.pi * jnp.asarray(self.frequency, dtype), x.shape)
        values = determinant(wave, tabulate(wave, *ground_of(profile)), omega, x)
        return Filled(values, exists, jnp.where(exists, 0, _STEEPNESS * jnp.log(speed)))

    def fit(self, profile: Profile, observed: Array, memory: None) -> tuple[Array, None]:
        values, exists, charge = self.filled(profile)
        return jnp.where(exists, values, observed + jnp.abs(values - observed) + charge), memory

    def take(self, index: np.ndarray) -> Self:
        taken = self.frequency[index], self.velocity[..., index]
        return eqx.tree_at(lambda picks: (picks.frequency, picks.velocity), self, taken)

    def reach(self, observed: Any, profile: Profile) -> Any:
        xp = observed.__array_namespace__()
        wavelength = self.velocity / xp.broadcast_to(self.frequency, observed.shape)
        return half_wave_depth(xp.where(xp.isnan(observed), np.nan, wavelength), profile)


def determinant_misfit(
    frequency: Any, velocity: Any, wave: str = "rayleigh", *, sigma: Any = 0.1, weight: float = 1.0
) -> Data:
    """Picks of any modes as data that need no mode numbers and no search for roots.

    This is the misfit of Maraschini, Ernst, Foti and Socco (2010), doi:10.1190/1.3436539: the size
    of the `SecularFunction` D, summed over the picks. A pick costs 2 |D| / sigma - 1, or
    (D / sigma)^2 where |D| is below sigma. It has many minima, and says nothing in m/s, so finish
    with `PhaseVelocity(mode="nearest")` before reading a misfit or an interval.

    Parameters
    ----------
    frequency : array
        The frequency of each pick in Hz. They may repeat.
    velocity : array
        Its phase velocity in m/s.
    wave : str
        "rayleigh" or "love".
    sigma : float or array, default 0.1
        The size of D that counts as a fit, without a unit. The default suits errors of about 2%.
    weight : float, default 1
        As for `Data`.

    Returns
    -------
    Data
        For a `Problem`.

    Examples
    --------
    >>> truth = js.Profile([10], [200, 600])
    >>> picks = js.PhaseVelocity([20, 30, 40], mode=[0, 1])(truth)
    >>> data = js.determinant_misfit([20, 30, 40] * 2, picks.ravel())
    >>> free = js.Parameters(js.Profile([10], [150, 600]), vs=[(100, 300), None])
    >>> print(js.invert(js.Problem(free, data)).values.round())
    [200.]
    """
    function = SecularFunction(frequency, velocity, wave)
    zeros = np.zeros(function.velocity.shape, function.velocity.dtype)
    return Data(function, zeros, sigma, misfits.Huber(threshold=1.0), weight=weight)
