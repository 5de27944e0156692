"""What sensors record near a vertical harmonic load."""

import abc
import copy
import functools
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxsoil.checks import as_frequencies, as_numbers, is_traced, require
from jaxsoil.compilation import on_cpu
from jaxsoil.errors import InputError, require_choice
from jaxsoil.limits import SHAKER_FREQUENCIES, SHAKER_OFFSETS, require_size
from jaxsoil.methods.shaker.envelope import (
    is_within,
    limits_of,
    needed_by,
    quality,
    require_within,
)
from jaxsoil.observable import Limits, Observable
from jaxsoil.physics.load_quadrature import LOADS, Envelope, Geometry, Rule, build_rule
from jaxsoil.physics.surface_load import surface_displacement
from jaxsoil.profile import Profile
from jaxsoil.reach import lowest_frequency

DEFAULT_VS_MAX = 5000.0


class _SurfaceLoad(Observable):
    """The geometry, the bounds on the ground, and the quadrature once those are known."""

    frequency: Any
    offsets: Any
    radius: Any
    tolerance: Any
    vs_min: Any
    vs_max: Any
    q_max: Any
    rule: Rule | None
    load: str = eqx.field(static=True)

    costly: ClassVar[bool] = True
    ignores_splits: ClassVar[bool] = True
    float32_sigma: ClassVar[float] = 1e-4

    def __init__(
        self,
        frequency: ArrayLike,
        offsets: ArrayLike,
        load: str | None = None,
        *,
        radius: float | None = None,
        vs_min: float | None = None,
        q_max: float | None = None,
        vs_max: float | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        if is_traced(frequency, offsets, radius, vs_min, q_max, vs_max, tolerance):
            raise InputError(f"build {type(self).__name__} outside jit, and pass it in")
        if load is None:
            raise InputError(
                'name the load: "point" or "disc" for a real shaker, or "line" for plane strain. '
                "There is no default, since the wrong one gives a good fit and a wrong ground"
            )
        require_choice("load", load, LOADS)
        if (load == "disc") != (radius is not None):
            raise InputError('give the radius in m for load="disc", and for no other load')
        self.load = load
        self.frequency = as_frequencies(frequency, allow_zero=True).astype(float)
        require_size(
            "the number of a shaker's frequencies", self.frequency.size, SHAKER_FREQUENCIES
        )
        self.radius = _positive("radius", radius)
        self.offsets = _as_offsets(offsets, self.radius)
        self.vs_min, self.vs_max = _positive("vs_min", vs_min), _positive("vs_max", vs_max)
        self.q_max = _positive("q_max", q_max, " (elastic ground has no safe quadrature)")
        self.tolerance = _positive("tolerance", tolerance)
        require("tolerance", tolerance, lambda v: (v >= 1e-12) & (v <= 1e-2), "1e-12 to 0.01")
        if self.vs_min is not None:
            most = DEFAULT_VS_MAX if vs_max is None else vs_max
            require("vs_min", vs_min, lambda v: v <= most, f"at most vs_max ({most:g})")
        self._check_layout()
        self.rule = self._build_rule()

    @abc.abstractmethod
    def _check_layout(self) -> None:
        """Raise InputError for frequencies or offsets that this observable cannot serve."""

    def __call__(self, profile: Profile) -> Array:
        if self.rule is None and isinstance(profile, Profile) and not is_traced(self, profile):
            return self._for_ground(profile)(profile)
        return super().__call__(profile)

    def predict_batch(self, profiles: Profile) -> Array:
        # One profile fills a CPU's cache by itself.
        return jax.lax.map(self.predict, profiles) if on_cpu() else super().predict_batch(profiles)

    def profiles_per_chunk(self) -> int:
        return 1

    def check(self, profile: Profile) -> None:
        super().check(profile)
        require_within(self._envelope(), profile, np.asarray(self.frequency))

    def prepare(self, limits: Limits) -> Self:
        """This observable with its bounds set, or widened, to hold all grounds in the `limits`."""
        needed = needed_by(limits, np.asarray(self.frequency))
        return self._with(
            vs_min=np.asarray(min(needed.vs_min, self.vs_min or math.inf)),
            vs_max=np.asarray(max(needed.vs_max, self.vs_max or 0)),
            q_max=np.asarray(max(needed.q_max, self.q_max or 0)),
        )

    def take(self, index: np.ndarray) -> Self:
        return self._with(frequency=np.asarray(self.frequency)[index])

    @property
    def greatest_vs(self) -> Any:
        return np.inf if self.vs_max is None else self.vs_max

    def quadrature_error(self, profile: Profile) -> float:
        """The largest relative change for `profile` when the integral is redone much more finely.

        The second path lies half as far from the real axis, so this would also show a missed pole.
        """
        own = self._for_ground(profile) if self.rule is None else self
        tolerance = np.maximum(own.tolerance / 100, 1e-13)
        finer = own._with(q_max=2 * np.maximum(own.q_max, 10), tolerance=tolerance)
        return float(np.max(np.abs(np.asarray(own(profile)) / np.asarray(finer(profile)) - 1)))

    def _for_ground(self, profile: Profile) -> Self:
        """The bounds that were left out, taken from this ground."""
        needed = needed_by(limits_of(profile), np.asarray(self.frequency))
        missing = {
            n: np.asarray(v) for n, v in needed._asdict().items() if getattr(self, n) is None
        }
        return self._with(**missing)

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        object.__setattr__(changed, "rule", changed._build_rule())
        return changed

    def _envelope(self) -> Envelope:
        if self.vs_min is None or self.q_max is None:
            raise InputError(
                f"{type(self).__name__} needs vs_min and q_max (the least Vs and the greatest Q of "
                "any ground that it will meet) under jit, vmap, derivatives and predict_many"
            )
        vs_max = DEFAULT_VS_MAX if self.vs_max is None else self.vs_max
        return Envelope(self.vs_min, vs_max, self.q_max)

    def _sampled_offsets(self) -> np.ndarray:
        return np.asarray(self.offsets)

    def _build_rule(self) -> Rule | None:
        if self.vs_min is None or self.q_max is None:
            return None
        offsets = tuple(self._sampled_offsets().tolist())
        geometry = Geometry(self.load, float(self.radius or 0), offsets)
        envelope = Envelope(*map(float, self._envelope()))
        frequency = tuple(np.asarray(self.frequency).tolist())
        return _shared_rule(frequency, geometry, envelope, float(self.tolerance))

    def _displacement(self, profile: Profile) -> Array:
        """[frequency, sampled offset]; NaN, with NaN derivatives, for a ground out of bounds."""
        envelope, dtype = self._envelope(), profile.vs.dtype
        frequency, rule = jax.tree.map(lambda v: jnp.asarray(v, dtype), (self.frequency, self.rule))
        most = max(rule.wavenumbers.shape[-1], frequency.size)
        require_size("a shaker's layers x nodes or frequencies", most * (profile.materials - 1))
        q = quality(profile.q, profile.q_exponent, frequency, jnp)
        ground = profile.thickness, profile.vs, profile.vp, profile.density, q
        served = is_within(envelope, profile, frequency)
        poison = jnp.where(served, 1, jnp.nan).astype(dtype)
        return surface_displacement(*ground, frequency, *rule) * poison


class LoadResponse(_SurfaceLoad):
    """The vertical displacement of the surface near a vertical harmonic load.

    A call with a `Profile` gives complex values [frequency, offset] in m per N, or in m per N/m
    for a line load. Load and displacement are positive downward, and time goes as exp(+i omega t).

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order. 0 is the static load, except for a line.
    offsets : array
        The sensors' distances from the centre of the load in m.
    load : str
        "point", "disc", or "line" for plane strain. There is no default, since the wrong one
        gives a good fit and a wrong ground.
    radius : float, optional
        The radius of a disc in m.
    vs_min, vs_max : float, optional
        The least and the greatest Vs in m/s that the integral over wavenumber must serve. Any
        other ground raises InputError, or gives NaN under jit. A `Problem` sets these bounds
        from its own, and a plain call takes them from the ground.
    q_max : float, optional
        The greatest Q that it must serve, set likewise. Elastic ground is refused.
    tolerance : float
        The relative error to allow in that integral, from 1e-12 to 0.01.
    """

    frequency_axis: ClassVar[int] = -2

    def predict(self, profile: Profile) -> Array:
        return self._displacement(profile)

    def _check_layout(self) -> None:
        if self.load == "line":
            rule = "above zero for a line load, whose static displacement is infinite"
            require("frequency", self.frequency, lambda f: f > 0, rule)


class LoadPhaseVelocity(_SurfaceLoad):
    """The phase velocity between two sensors near a shaker: omega times distance over phase lag.

    A call with a `Profile` gives m/s for each frequency, positive when the far sensor lags. The
    lag is unwrapped over frequency, as a measured one is. Across a gap in the frequencies the
    whole turns are counted along the ground between the sensors instead.

    Parameters
    ----------
    frequency : array
        The frequencies in Hz, in any order.
    offsets : (float, float)
        The distances of the near and the far sensor from the centre of the load in m.
    load : str
        "point", "disc", or "line" for plane strain. There is no default, since the wrong one
        gives a good fit and a wrong ground.
    radius : float, optional
        The radius of a disc in m.
    vs_min, vs_max : float, optional
        The least and the greatest Vs in m/s that the integral over wavenumber must serve. Any
        other ground raises InputError, or gives NaN under jit. A `Problem` sets these bounds
        from its own, and a plain call takes them from the ground.
    q_max : float, optional
        The greatest Q that it must serve, set likewise. Elastic ground is refused.
    tolerance : float
        The relative error to allow in that integral, from 1e-12 to 0.01.

    Examples
    --------
    >>> curve = js.LoadPhaseVelocity([40, 60], offsets=(1, 3), load="point")
    >>> curve(js.Profile([3], [150, 300])).shape
    (2,)
    """

    _is_velocity: ClassVar[bool] = True

    def predict(self, profile: Profile) -> Array:
        frequency, offsets = (
            jnp.asarray(v, profile.vs.dtype) for v in (self.frequency, self.offsets)
        )
        motion = self._displacement(profile)
        lag = jnp.angle(motion[:, 0] / motion[:, -1])
        turns = self._whole_turns(*jax.lax.stop_gradient((motion, lag)))
        return frequency * jnp.abs(offsets[1] - offsets[0]) / (lag / (2 * jnp.pi) + turns)

    def reach(self, observed: Any, profile: Profile) -> Any:
        # So near the load, the apparent velocity of long waves far exceeds that of any wave.
        slowest = observed.__array_namespace__().nanmin(observed)
        return slowest / lowest_frequency(self.frequency, observed) / 3

    def _whole_turns(self, motion: Array, lag: Array) -> Array:
        along_ground = jnp.angle(motion[:, :-1] / motion[:, 1:]).sum(axis=1)
        counted = jnp.round((along_ground - lag) / (2 * jnp.pi))
        order = jnp.argsort(self.frequency)
        followed = -jnp.round(jnp.diff(lag[order]) / (2 * jnp.pi))
        # The host is stricter, so rounding cannot open a gap that it did not provide for.
        close = self._turns_at_most(jnp.diff(jnp.asarray(self.frequency)[order])) <= 0.126
        steps = jnp.where(close, followed, jnp.diff(counted[order]))
        in_order = jnp.cumsum(jnp.concatenate([counted[order[:1]], steps]))
        return jnp.zeros_like(lag).at[order].set(in_order)

    def _turns_at_most(self, frequency: Any) -> Any:
        """About how many wavelengths the slowest wave fits between the sensors."""
        return frequency * abs(self.offsets[1] - self.offsets[0]) / self.vs_min

    def _sampled_offsets(self) -> np.ndarray:
        rising = np.sort(np.asarray(self.frequency))
        after_gap = rising[1:][np.asarray(self._turns_at_most(np.diff(rising))) > 0.125]
        turns = float(self._turns_at_most(after_gap.max(initial=rising[0])))
        advice = ": raise vs_min, or use lower frequencies or sensors nearer each other"
        require_size("the number of offsets between the sensors", 4 * turns, SHAKER_OFFSETS, advice)
        steps = 2 ** math.ceil(math.log2(max(4 * turns, 1)))
        near, far = np.sort(np.asarray(self.offsets))
        return np.linspace(near, far, steps + 1)

    def _check_layout(self) -> None:
        require("frequency", self.frequency, lambda f: f > 0, "above zero for a phase velocity")
        if self.offsets.size != 2 or self.offsets[0] == self.offsets[1]:
            given = self.offsets.tolist()
            raise InputError(f"offsets must be two different distances in m, not {given}")


# The sites of a survey mostly share their frequencies, sensors and bounds.
@functools.lru_cache(maxsize=4)
def _shared_rule(
    frequency: tuple[float, ...], geometry: Geometry, envelope: Envelope, tolerance: float
) -> Rule:
    rule = build_rule(np.array(frequency), geometry, envelope, tolerance)
    with jax.core.eval_context():
        return jax.device_put(rule)


def _positive(name: str, value: Any, why: str = "") -> np.ndarray | None:
    if value is None:
        return None
    number = as_numbers(name, value).astype(float)
    if number.ndim:
        raise InputError(f"{name} must be one number, not {value!r:.60}")
    require(name, number, lambda v: np.isfinite(v) & (v > 0), f"positive and finite{why}")
    return number


def _as_offsets(values: Any, radius: np.ndarray | None) -> np.ndarray:
    offsets = as_numbers("offsets", values).astype(float)
    if offsets.ndim > 1 or offsets.size == 0:
        raise InputError(f"offsets must be a list of distances, not of shape {offsets.shape}")
    require_size("the number of offsets", offsets.size, SHAKER_OFFSETS)
    offsets = offsets.reshape(-1)
    rule = "above zero (the displacement under the load itself is infinite)"
    if radius is not None:
        rule = f"outside the disc, whose radius is {radius:g} m"
    require("offsets", offsets, np.isfinite, "finite")
    require("offsets", offsets, lambda r: r > (radius or 0), rule)
    return offsets
