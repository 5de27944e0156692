"""Phase velocity, group velocity, ellipticity and attenuation of Rayleigh and Love modes."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoil.checks import as_frequencies, is_traced
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import COMPRESSION, DAMPING, SHEAR
from jaxsoil.limits import FREQUENCIES, MODES, WAVE_LAYERS, require_size
from jaxsoil.methods.dispersion import missing_modes
from jaxsoil.observable import Filled, Limits, Observable, over_batch
from jaxsoil.physics import modes as physics
from jaxsoil.physics.love import LOVE
from jaxsoil.physics.rayleigh import RAYLEIGH
from jaxsoil.profile import Profile, is_solid
from jaxsoil.pytrees import with_fields
from jaxsoil.reach import half_wave_depth, quarter_wave_depth

WAVES = {"rayleigh": RAYLEIGH, "love": LOVE}
NEAREST_MODES = (0, 1, 2, 3)
# A group velocity is taken to be this many times slower than the phase velocity.
PHASE_OVER_GROUP = 1.2
# Frequencies are padded to a multiple of this, since a part of a CPU vector runs as scalar code.
_VECTOR = 8
# An inversion sees ellipticity between this and its inverse, so that its logarithm is finite.
_FLATTEST = 1e-6


class SurfaceWave(Observable):
    """A property of Rayleigh or Love waves in elastic ground, which may lie under water."""

    frequency: Float[np.ndarray, " frequency"]
    wave: str = eqx.field(static=True)

    ignores_splits: ClassVar[bool] = True
    takes_water: ClassVar[bool] = True
    may_be_missing: ClassVar[bool] = True

    @property
    def feels(self) -> frozenset[str]:
        return SHEAR if self.wave == "love" else SHEAR | COMPRESSION

    def is_possible(self, profile: Profile) -> Array:
        possible = super().is_possible(profile)
        if self.wave == "love":
            return possible
        return possible & is_solid(profile.vs, profile.vp)


class Modal(SurfaceWave):
    """A property of numbered modes."""

    # As given: one number, a tuple of them, or "nearest".
    mode: int | tuple[int, ...] | str = eqx.field(static=True)
    # The mode of each row of the prediction.
    modes: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self, frequency: Any, wave: str = "rayleigh", mode: int | Sequence[int] = 0
    ) -> None:
        require_choice("wave", wave, WAVES)
        self.frequency = as_frequencies(frequency)
        self.wave = wave
        self.modes = _as_modes("mode", mode)
        require_size("frequencies x modes", self.frequency.size * len(self.modes), FREQUENCIES)
        self.mode = self.modes if type(mode) is not int and np.ndim(mode) else self.modes[0]

    @abc.abstractmethod
    def _value(self, profile: Profile, modes: physics.Modes) -> Array:
        """The property of each mode at each frequency, as one flat list."""

    def _at_cut_off(self, profile: Profile, modes: physics.Modes) -> Array:
        """What is put in for a mode that does not exist."""
        # Both velocities reach the half-space's Vs at a cut-off, so losing a mode never pays.
        return modes.half_space_vs

    def _charge(self, penalty: Array) -> Array:
        """The relative error of a stand-in."""
        return penalty

    def predict(self, profile: Profile) -> Array:
        modes = self._find(profile)
        return self._shaped(jnp.where(modes.exists, self._value(profile, modes), jnp.nan))

    def filled(self, profile: Profile) -> Filled:
        modes = self._find(profile)
        value, recordable, penalty = self._appraised(profile, modes)
        charge = jnp.where(recordable, 0, value * self._charge(penalty))
        return Filled(*map(self._shaped, (value, modes.exists, charge)))

    def recordable(self, profile: Profile) -> Array:
        """Where a mode of `profile` exists, and moves the surface enough to be recorded there.

        The result holds a boolean for each value of a call.
        """
        if not isinstance(profile, Profile):
            raise InputError(f"recordable takes a Profile, not {profile!r:.60}")
        return _recordable(self, profile)

    def shown(self, profile: Profile, observed: Array) -> tuple[Array, Array]:
        return self._shown_and_fitted(profile, observed)[:2]

    def _shown_and_fitted(self, profile: Profile, observed: Array) -> tuple[Array, Array, Array]:
        modes = self._find(profile)
        appraised = value, recordable, _ = self._appraised(profile, modes)
        values, recordable = map(
            self._shaped, (jnp.where(modes.exists, value, jnp.nan), recordable)
        )
        if self.mode == "nearest":
            nearest = jnp.argmin(jnp.where(recordable, jnp.abs(values - observed), jnp.inf), axis=0)
            values = jnp.take_along_axis(values, nearest[None], axis=0)[0]
            recordable = recordable.any(axis=0)
        return values, recordable, self._for_solver(*appraised, observed)

    def check_observed(self, observed: np.ndarray, limits: Limits) -> None:
        if isinstance(self.mode, int):
            missing_modes.require_mode(self.wave, self.mode, float(self.frequency.max()), limits)

    def initial_memory(self, dtype: Any) -> Array:
        return jnp.full(len(self.modes) * self._padded_size, jnp.nan, dtype)

    def fit(self, profile: Profile, observed: Array, memory: Array | None) -> tuple[Array, Array]:
        modes = self._find(profile, memory)
        roots = jnp.where(modes.exists, physics.phase_velocity(modes), jnp.inf)
        fitted = self._for_solver(*self._appraised(profile, modes), observed)
        return fitted, jax.lax.stop_gradient(roots)

    def _for_solver(
        self, value: Array, recordable: Array, penalty: Array, observed: Array
    ) -> Array:
        """A mode that is not recordable gets a costly stand-in."""
        rows = (len(self.modes), self._padded_size)
        observed = jnp.broadcast_to(self._padded(jnp.atleast_2d(observed)), rows)
        observed = missing_modes.usable(observed, jnp.ones_like(value))
        fitted = self._fitted(value, recordable, observed, penalty)
        if self.mode == "nearest":
            distance = jnp.where(recordable, jnp.abs(value - observed), jnp.inf).reshape(rows)
            nearest = jnp.argmin(distance, axis=0, keepdims=True)
            chosen = jnp.where(np.arange(rows[0])[:, None] == nearest, fitted.reshape(rows), 0)
            return chosen.sum(axis=0)[: self.frequency.shape[-1]]
        return self._shaped(fitted)

    def take(self, index: np.ndarray) -> Self:
        return with_fields(self, frequency=self.frequency[index])

    def profiles_per_chunk(self) -> int:
        return max(1, 512 // self._padded_size)

    def _appraised(self, profile: Profile, modes: physics.Modes) -> tuple[Array, Array, Array]:
        """Each root's finite value, whether it can be recorded, and its penalty if not."""
        cut_off = self._at_cut_off(profile, modes)
        value = jnp.where(modes.exists, self._value(profile, modes), cut_off)
        numbers = jnp.asarray(np.repeat(self.modes, self._padded_size), value.dtype)
        penalty = missing_modes.penalty(profile, modes, numbers)
        return value, missing_modes.is_recordable(modes), penalty

    def _fitted(self, value: Array, recordable: Array, observed: Array, penalty: Array) -> Array:
        stand_in = observed * (1 + self._charge(penalty)) + jnp.abs(value - observed)
        return jnp.where(recordable & (value > 0), value, stand_in)

    @property
    def _padded_size(self) -> int:
        return -(-self.frequency.shape[-1] // _VECTOR) * _VECTOR

    def _padded(self, values: Array) -> Array:
        extra = jnp.repeat(values[..., -1:], self._padded_size - self.frequency.shape[-1], axis=-1)
        return jnp.concatenate([values, extra], axis=-1)

    def _shaped(self, flat: Array) -> Array:
        rows = flat.reshape(len(self.modes), -1)[:, : self.frequency.shape[-1]]
        return rows[0] if isinstance(self.mode, int) else rows

    def _find(self, profile: Profile, guess: Array | None = None) -> physics.Modes:
        layers, roots = profile.materials - 1, len(self.modes) * self.frequency.shape[-1]
        require_size("the number of layers under surface waves", layers, WAVE_LAYERS)
        require_size("frequencies x modes x layers", roots * layers)
        omega = 2 * np.pi * self._padded(jnp.asarray(self.frequency, profile.vs.dtype))
        return physics.find_modes(WAVES[self.wave], ground_of(profile), omega, self.modes, guess)


class Velocity(Modal):
    """A velocity of the modes, which sees down to half its longest wavelength."""

    _is_velocity: ClassVar[bool] = True

    def reach(self, observed: Any, profile: Any) -> Any:
        return half_wave_depth(as_phase_velocity(self, observed) / self.frequency, profile)

    def check_observed(self, observed: np.ndarray, limits: Limits) -> None:
        missing_modes.require_velocities("observed", observed, limits)
        super().check_observed(observed, limits)


class PhaseVelocity(Velocity):
    """The phase velocity of Rayleigh or Love modes. The ground is taken as elastic.

    A call with a `Profile` gives m/s for each frequency, and NaN where the mode does not exist.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    wave : str
        "rayleigh" or "love".
    mode : int, a list of them, or "nearest"
        Mode n is the (n + 1)-th slowest root below the half-space's Vs at each frequency, so 0 is
        the fundamental. A list gives [mode, frequency]. "nearest" is for picks of unknown mode: a
        call gives [mode, frequency] for `modes`, and an inversion compares each pick with the
        nearest of them that a sensor on the surface could record.
    modes : list of int, optional
        The modes among which "nearest" chooses; by default 0 to 3.

    Examples
    --------
    Short waves travel at the top layer's Rayleigh speed, 0.9194 Vs for a Poisson ratio of 1/4.

    >>> ground = js.Profile([10], [200, 600], poisson=0.25)
    >>> print(js.PhaseVelocity([100])(ground).round(1))
    [183.9]
    """

    float32_sigma: ClassVar[float] = 2e-4

    def __init__(
        self,
        frequency: Any,
        wave: str = "rayleigh",
        mode: int | Sequence[int] | str = 0,
        *,
        modes: Sequence[int] | None = None,
    ) -> None:
        if isinstance(mode, str):
            if mode != "nearest":
                raise InputError(
                    f'mode must be a number, a list of them or "nearest", not {mode!r}'
                )
            numbers = _as_modes("modes", NEAREST_MODES if modes is None else modes)
            Modal.__init__(self, frequency, wave, numbers)
            self.mode = mode
        elif modes is not None:
            raise InputError('modes goes with mode="nearest"; for several modes write mode=[0, 1]')
        else:
            Modal.__init__(self, frequency, wave, mode)

    def _value(self, profile: Profile, modes: physics.Modes) -> Array:
        return physics.phase_velocity(modes)


class GroupVelocity(Velocity):
    """The group velocity d(omega)/dk of Rayleigh or Love modes. The ground is taken as elastic.

    A call with a `Profile` gives m/s for each frequency, and NaN where the mode does not exist.
    The value is negative where a branch folds back.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    wave : str
        "rayleigh" or "love".
    mode : int or a list of them
        Numbered as for `PhaseVelocity`: 0 is the fundamental. A list gives [mode, frequency].
    """

    float32_sigma: ClassVar[float] = 1e-2

    def _value(self, profile: Profile, modes: physics.Modes) -> Array:
        return physics.group_velocity(WAVES[self.wave], modes)


class Ellipticity(Modal):
    """The horizontal over the vertical amplitude of a Rayleigh mode at the surface.

    A call with a `Profile` gives the dimensionless |H/V| for each frequency, with no sign for the
    sense of rotation, and NaN where the mode does not exist. The ground is taken as elastic.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    mode : int or a list of them
        Numbered as for `PhaseVelocity`: 0 is the fundamental. A list gives [mode, frequency].
    """

    resonant: ClassVar[bool] = True
    takes_water: ClassVar[bool] = False
    float32_sigma: ClassVar[float] = 1e-2

    def __init__(self, frequency: Any, mode: int | Sequence[int] = 0) -> None:
        super().__init__(frequency, "rayleigh", mode)

    def reach(self, observed: Any, profile: Profile) -> Any:
        return quarter_wave_depth(self.frequency, observed, profile)

    def _value(self, profile: Profile, modes: physics.Modes) -> Array:
        return physics.ellipticity(modes)

    def _at_cut_off(self, profile: Profile, modes: physics.Modes) -> Array:
        return jnp.ones_like(modes.x)

    def _charge(self, penalty: Array) -> Array:
        return jnp.exp(2 + 4 * penalty) - 1

    def _fitted(self, value: Array, recordable: Array, observed: Array, penalty: Array) -> Array:
        stand_in = observed * (1 + self._charge(penalty))
        return jnp.where(recordable, jnp.clip(value, _FLATTEST, 1 / _FLATTEST), stand_in)


class Attenuation(Modal):
    """The rate at which damping makes a Rayleigh or Love mode fade with distance.

    A call with a `Profile` gives alpha in 1/m for each frequency, and NaN where the mode does not
    exist. Apart from its spreading, the amplitude falls as exp(-alpha r). The mode's own Q is
    pi f / (alpha U), for its group velocity U, and alpha is negative where U is.

    It is taken to first order in 1 / Q, with one Q for P and S waves. Water has no damping.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    wave : str
        "rayleigh" or "love".
    mode : int or a list of them
        Numbered as for `PhaseVelocity`: 0 is the fundamental. A list gives [mode, frequency].

    Examples
    --------
    In uniform ground alpha is pi f / (Q c).

    >>> ground = js.Profile([], [200], poisson=0.25, q=20)
    >>> print(js.Attenuation([10])(ground).round(5), round(np.pi * 10 / (20 * 183.88), 5))
    [0.00854] 0.00854
    """

    float32_sigma: ClassVar[float] = 1e-2

    @property
    def feels(self) -> frozenset[str]:
        return super().feels | DAMPING

    def is_possible(self, profile: Profile) -> Array:
        return super().is_possible(profile) & (profile.q > 0)

    def _value(self, profile: Profile, modes: physics.Modes) -> Array:
        loss = _loss(profile, modes.omega)
        return physics.attenuation(WAVES[self.wave], ground_of(profile), modes, loss)

    def _at_cut_off(self, profile: Profile, modes: physics.Modes) -> Array:
        return modes.omega * _loss(profile, modes.omega)[:, -1] / (2 * modes.half_space_vs)


def _loss(profile: Profile, omega: Array) -> Array:
    """1 / Q, [root, material]."""
    at_one_hertz = jnp.where(profile.vs == 0, 0, 1 / profile.q)
    return at_one_hertz[None] * (omega[:, None] / (2 * np.pi)) ** -profile.q_exponent[None]


def ground_of(profile: Profile) -> physics.Ground:
    return physics.Ground(profile.thickness, profile.vs, profile.vp, profile.density)


def as_phase_velocity(observable: Velocity, observed: Any) -> Any:
    """The phase velocities that these observations suggest."""
    return (PHASE_OVER_GROUP if isinstance(observable, GroupVelocity) else 1) * observed


@tuned_jit
def _recordable(observable: Modal, profile: Profile) -> Array:
    def recordable(profile: Profile) -> Array:
        return observable._shaped(missing_modes.is_recordable(observable._find(profile)))

    return over_batch(recordable, profile)


def _as_modes(name: str, given: Any) -> tuple[int, ...]:
    if type(given) is int and given >= 0:
        return (given,)
    if is_traced(given):
        raise InputError(f"{name} sets the shape of the result, so it cannot be a traced value")
    count = len(given) if isinstance(given, Sequence) else np.size(given)
    require_size("the number of modes", count, MODES)
    numbers = np.atleast_1d(np.asarray(given, dtype=object))
    whole = [
        isinstance(n, int | np.integer) and not isinstance(n, bool) and n >= 0 for n in numbers
    ]
    if not whole or not all(whole):
        raise InputError(
            f"{name} must be a whole number from 0 (the fundamental) up, or a list of them, "
            f"not {given!r:.60}"
        )
    return tuple(int(number) for number in numbers)
