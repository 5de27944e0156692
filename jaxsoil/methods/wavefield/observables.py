"""What a line of geophones records of a blow on the surface."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxsoil.checks import as_frequencies, as_numbers, is_traced, require_positive
from jaxsoil.compilation import on_cpu
from jaxsoil.errors import InputError
from jaxsoil.limits import SHAKER_FREQUENCIES, SHAKER_OFFSETS, require_size
from jaxsoil.methods.wavefield.kernel import damped_displacement
from jaxsoil.methods.wavefield.quadrature import Rule, build_rule
from jaxsoil.observable import Limits, Observable
from jaxsoil.profile import Profile, is_solid
from jaxsoil.pytrees import with_fields
from jaxsoil.reach import quarter_wave_depth

# A ground on a bound stays legal after rounding, and under a finite-difference step.
SLACK = 1 + 1e-4
# Spreads come in dozens of channels, so one with a dead trace shares a whole one's program.
CHANNELS = 12


class Wavefield(Observable):
    """The spectra of a shot gather: every mode, the near field and leaky waves, with no roots.

    A call with a `Profile` gives complex values [frequency, *offsets.shape]: the Fourier transform
    of u(t) exp(-decay t), where u is the vertical displacement in m after a vertical impulse of
    1 N s at a point. Both are positive downward, and time goes as exp(+i omega t). Q may be
    infinite. The relative error is under 1%. `Gather.spectra` gives the same transform of
    measured traces, and `misfits.UnknownSource` compares the two.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz.
    offsets : array
        The receivers' distances from the source in m, as a list or with a row for each shot.
    decay : float
        In 1/s. The cost grows as it falls; twice the slowest velocity over the greatest offset
        leaves the last arrival a seventh of its weight.
    vs_min, vs_max : float, optional
        The least and the greatest Vs in m/s that the integral over wavenumber must serve. Any
        other ground raises InputError, or gives NaN under jit. A `Problem` sets these bounds
        from its own, and a plain call takes them from the ground.

    Examples
    --------
    >>> gather = js.Wavefield([10, 20, 40], offsets=np.arange(10, 58, 2), decay=3)
    >>> gather(js.Profile([4], [150, 300])).shape
    (3, 24)
    """

    frequency: Any
    offsets: Any
    decay: Any
    vs_min: Any
    vs_max: Any
    # For the distinct offsets, and the column of each receiver among those.
    _rule: Rule | None
    _column: Any

    resonant: ClassVar[bool] = True
    costly: ClassVar[bool] = True
    frequency_axis: ClassVar[int] = 0
    ignores_splits: ClassVar[bool] = True
    float32_sigma: ClassVar[float] = 5e-3

    def __init__(
        self,
        frequency: ArrayLike,
        offsets: ArrayLike,
        decay: float,
        *,
        vs_min: float | None = None,
        vs_max: float | None = None,
    ) -> None:
        if is_traced(frequency, offsets, decay, vs_min, vs_max):
            raise InputError("build Wavefield outside jit, and pass it in")
        self.frequency = as_frequencies(frequency).astype(float)
        require_size("the number of frequencies", self.frequency.size, SHAKER_FREQUENCIES)
        self.offsets = np.atleast_1d(as_numbers("offsets", offsets)).astype(float)
        if self.offsets.ndim > 2 or not self.offsets.size:
            raise InputError(f"offsets must be a list or a table, not shaped {self.offsets.shape}")
        require_size("the number of offsets", self.offsets.size, SHAKER_OFFSETS)
        require_positive("offsets", self.offsets.ravel(), "receiver")
        self.decay = _one_positive("decay", decay)
        self.vs_min = None if vs_min is None else _one_positive("vs_min", vs_min)
        self.vs_max = None if vs_max is None else _one_positive("vs_max", vs_max)
        self._rule, self._column = self._quadrature()

    def __call__(self, profile: Profile) -> Array:
        if self._rule is None and isinstance(profile, Profile) and not is_traced(self, profile):
            Observable.check(self, profile)
            vs = np.asarray(profile.vs, float)
            return self._within(self.vs_min or vs.min(), self.vs_max or vs.max())(profile)
        return super().__call__(profile)

    def predict(self, profile: Profile) -> Array:
        if self._rule is None:
            raise InputError(
                "Wavefield needs vs_min and vs_max (the least and the greatest Vs of any ground "
                "that it will meet) under jit, vmap, derivatives and predict_many"
            )
        dtype = profile.vs.dtype
        frequency, decay, *nodes = (
            jnp.asarray(part, dtype) for part in (self.frequency, self.decay, *self._rule[1:])
        )
        q = profile.q[:, None] * frequency[None] ** profile.q_exponent[:, None]
        ground = profile.thickness, profile.vs, profile.vp, profile.density, q
        values = damped_displacement(*ground, frequency, decay, Rule(self._rule.row, *nodes))
        served = self._serves(profile.vs) & self.is_possible(profile)
        return values[:, self._column] * jnp.where(served.all(), 1, jnp.nan).astype(dtype)

    def predict_batch(self, profiles: Profile) -> Array:
        # One profile fills a CPU's cache by itself.
        return jax.lax.map(self.predict, profiles) if on_cpu() else super().predict_batch(profiles)

    def profiles_per_chunk(self) -> int:
        return 1

    def is_possible(self, profile: Profile) -> Array:
        return super().is_possible(profile) & (profile.q > 0) & is_solid(profile.vs, profile.vp)

    def check(self, profile: Profile) -> None:
        super().check(profile)
        vs = np.asarray(profile.vs)
        if self._rule is not None and not self._serves(vs).all():
            raise InputError(
                f"vs runs from {vs.min():g} to {vs.max():g} m/s, so the wavenumber integral would "
                f"be wrong: vs_min is {self.vs_min:g} and vs_max is {self.vs_max:g}"
            )

    def prepare(self, limits: Limits) -> Self:
        """This observable with its bounds set, or widened, to hold all grounds in the `limits`."""
        least, most = limits.lower["vs"].min(), limits.upper["vs"].max()
        if not least:
            raise InputError("Wavefield cannot take a layer of water, so vs must be above zero")
        return self._within(min(least, self.vs_min or least), max(most, self.vs_max or most))

    @property
    def greatest_vs(self) -> Any:
        return np.inf if self.vs_max is None else self.vs_max

    def reach(self, observed: Any, profile: Profile) -> Any:
        # Half the longest wavelength, but no wave longer than the greatest offset is resolved.
        xp = observed.__array_namespace__()
        rows = xp.where(xp.isnan(observed).reshape(len(observed), -1).all(axis=1), np.nan, 1)
        half_wave = quarter_wave_depth(self.frequency / 1.8, rows, profile)
        return xp.minimum(half_wave, xp.max(self.offsets) / 2)

    def _serves(self, vs: Any) -> Any:
        return (vs * SLACK >= self.vs_min) & (vs <= self.vs_max * SLACK)

    def _within(self, vs_min: Any, vs_max: Any) -> Self:
        bounded = with_fields(self, vs_min=np.asarray(vs_min), vs_max=np.asarray(vs_max))
        rule, column = bounded._quadrature()
        return with_fields(bounded, _rule=rule, _column=column)

    def _quadrature(self) -> tuple[Rule | None, np.ndarray | None]:
        if self.vs_min is None or self.vs_max is None:
            return None, None
        distinct, column = np.unique(self.offsets, return_inverse=True)
        distinct = np.pad(distinct, (0, -distinct.size % CHANNELS), "edge")
        numbers = map(float, (self.decay, self.vs_min, self.vs_max))
        rule = build_rule(tuple(self.frequency.tolist()), tuple(distinct.tolist()), *numbers)
        return rule, column.reshape(self.offsets.shape)


def _one_positive(name: str, value: Any) -> np.ndarray:
    number = as_numbers(name, value).astype(float)
    if number.ndim:
        raise InputError(f"{name} must be one number, not {value!r:.60}")
    require_positive(name, number)
    return number
