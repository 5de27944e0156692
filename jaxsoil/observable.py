"""Observables: what an instrument would measure on a given ground.

Any callable `profile -> array` is one. A subclass of `Observable` also tells the inversion, the
intervals and the report what they cannot see from outside, and each such hook has a cautious
default.
"""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxsoil.checks import is_traced, require
from jaxsoil.compilation import CPU_OPTIONS, on_cpu, outside_transforms, tuned_jit
from jaxsoil.errors import InputError
from jaxsoil.fields import FIELDS
from jaxsoil.lean import LeanModule, is_own
from jaxsoil.profile import Profile, as_block, from_numbers, is_layered
from jaxsoil.programs.calls import in_command


class Limits(NamedTuple):
    """Each field's least and greatest value by layer, over all that an inversion may try."""

    lower: dict[str, np.ndarray]
    upper: dict[str, np.ndarray]


class Filled(NamedTuple):
    """A prediction with finite values put in where it does not exist.

    `charge` is the error to add to a solver's misfit there, in the prediction's unit, and 0 at
    every point that a sensor could record. It falls as the ground nears one that has the point.
    """

    values: Array
    exists: Array
    charge: Array


# While `wrapped.predict` traces a user's function, this answers the calls of observables in it. It
# is a part of jit's cache key, so that a trace made for that purpose is never used for another.
answering = jax.make_user_context(None)


class Observable(LeanModule):
    """A prediction at a list of frequencies. A subclass writes `predict`; the rest is optional.

    Calling an observable with a `Profile` checks the ground and gives the prediction, with the
    profile's leading axes in front. The call works under jit, vmap and derivatives, where an
    impossible ground gives NaN.

    Attributes
    ----------
    frequency : array
        The frequencies in Hz. A subclass declares this field.
    resonant : bool
        Whether resonance peaks give the misfit many minima, so that the search must try harder.
    costly : bool
        Whether one evaluation takes milliseconds, so that the search tries few starts.
    frequency_axis : int
        The axis of the prediction that runs over frequency.
    ignores_splits : bool
        Whether an interface between equal materials is known to change nothing. If not, the
        intervals try it before they vary the layering.
    takes_water : bool
        Whether `predict` can serve a ground with water on top. If not, such a ground is refused.
    may_be_missing : bool
        Whether a point may not exist, so that `filled` matters inside a user's function.
    float32_sigma : float
        The least relative sigma for which a fit in float32 is sound: about ten times the rounding
        error that one point in a thousand reaches.

    Examples
    --------
    >>> class QuarterWaves(js.Observable):
    ...     frequency: np.ndarray
    ...     def predict(self, profile):
    ...         return 4 * self.frequency * profile.travel_time()
    >>> print(QuarterWaves(np.array([5.0, 10.0]))(js.Profile([10], [200, 600])))
    [1. 2.]
    """

    frequency: eqx.AbstractVar[Any]

    resonant: ClassVar[bool] = False
    costly: ClassVar[bool] = False
    frequency_axis: ClassVar[int] = -1
    ignores_splits: ClassVar[bool] = False
    takes_water: ClassVar[bool] = False
    may_be_missing: ClassVar[bool] = False
    # Nothing rounds less than a single operation does.
    float32_sigma: ClassVar[float] = 1e-6
    # Whether it predicts m/s, so that data in km/s can be warned of.
    _is_velocity: ClassVar[bool] = False

    def __call__(self, profile: Profile) -> Array:
        """The prediction, with the profile's leading axes in front."""
        if (answer := answering.value) is None:
            if (values := _at_once(self, profile)) is not None:
                return values
            _accept(self, profile)
            return _predict(self, profile, shortcut_for(self, profile))
        _accept(self, profile)
        # The kernels keep their usual traces.
        with answering(None):
            return (
                answer(_filled(self, profile)) if self.may_be_missing else _predict(self, profile)
            )

    def masked(self, profile: Profile) -> tuple[Array, Array]:
        """The prediction without NaN, and where it exists: for a loss that must stay finite.

        Where a mode does not exist, a velocity is the half-space's Vs, which it tends to at its
        cut-off. The derivatives are finite there too. An impossible ground still gives NaN.

        Parameters
        ----------
        profile : Profile
            One ground, or a batch.

        Returns
        -------
        values : array
            The prediction in its own unit, with the profile's leading axes in front.
        exists : array of bool
            False where a call would give NaN.

        Examples
        --------
        >>> values, exists = js.PhaseVelocity([2, 30], mode=1).masked(js.Profile([10], [200, 600]))
        >>> print(values[0], exists)
        600.0 [False  True]
        """
        _accept(self, profile)
        return _filled(self, profile)[:2]

    @abc.abstractmethod
    def predict(self, profile: Profile) -> Array:
        """The prediction for one `profile` with no leading axes, in pure JAX and in its dtype."""

    def predict_batch(self, profiles: Profile) -> Array:
        """The prediction for `profiles` with one leading axis, which comes first in the result."""
        return jax.vmap(self.predict)(profiles)

    def filled(self, profile: Profile) -> Filled:
        """For one `profile`: finite `values`, where each `exists`, and a solver's `charge`."""
        values = self.predict(profile)
        exists = ~jnp.isnan(values)
        return Filled(jnp.where(exists, values, 0), exists, jnp.zeros_like(values))

    def profiles_per_chunk(self) -> int:
        """How many profiles `predict_batch` should take at once to stay in a CPU's cache."""
        return max(1, 512 // self.frequency.shape[-1])

    def check(self, profile: Profile) -> None:
        """Raises InputError on the host for a `profile`, or batch, that `predict` cannot serve."""
        if not self.takes_water:
            require_dry(type(self).__name__, profile)

    def is_possible(self, profile: Profile) -> Array:
        """For each material of `profile`, whether the values that are felt can exist."""
        return (is_layered(profile) if self.takes_water else profile.vs > 0) & (profile.density > 0)

    def check_observed(self, observed: np.ndarray, limits: Limits) -> None:
        """Raises InputError on the host for data that no ground of an inversion can give.

        Parameters
        ----------
        observed : array
            The unmasked data, in the prediction's units.
        limits : Limits
            Each field's `lower` and `upper` values by layer, in SI units.
        """

    def prepare(self, limits: Limits) -> Self:
        """This observable, set up on the host for any ground within the `limits` of its fields."""
        return self

    def initial_memory(self, dtype: Any) -> PyTree:
        """What `fit` is handed before its first evaluation, in floats of this `dtype`."""
        return None

    def fit(self, profile: Profile, observed: Array, memory: PyTree) -> tuple[Array, PyTree]:
        """The prediction as a solver needs it.

        Parameters
        ----------
        profile : Profile
            One ground.
        observed : array
            The data, in the prediction's units.
        memory : pytree
            What the last call returned, such as its roots. It may change the time that a call
            takes, never its answer.

        Returns
        -------
        The prediction, finite and shaped like `observed`, and the memory for the next call.
        """
        return self.predict(profile), memory

    def take(self, index: np.ndarray) -> Self | None:
        """This observable at the frequencies that `index` picks, or None if it cannot be padded."""
        return None

    @property
    def feels(self) -> frozenset[str]:
        """The names of the profile's fields that the prediction depends on."""
        return frozenset(FIELDS)

    @property
    def sensor_depths(self) -> tuple[Any, ...]:
        """The depth in m of each buried reference sensor; None is the top of the half-space."""
        return ()

    @property
    def greatest_vs(self) -> Any:
        """The greatest Vs in m/s that `predict` can serve."""
        return np.inf

    def reach(self, observed: Any, profile: Profile) -> Any:
        """The depth of investigation in m: below it these data say nothing. 0 is not known.

        Parameters
        ----------
        observed : array
            The data, with NaN at masked points. It is a NumPy array on the host and a JAX array
            under jit; `observed.__array_namespace__()` is the module that suits it.
        profile : Profile
            The fitted ground.
        """
        return 0.0

    def shown(self, profile: Profile, observed: Array) -> tuple[Array, Array]:
        """The curve to show beside the data, without the stand-ins that `fit` gives a solver.

        Parameters
        ----------
        profile : Profile
            One ground.
        observed : array
            The data, in the prediction's units.

        Returns
        -------
        The prediction, NaN where it does not exist, and whether a sensor could record each
        point. Both are shaped like `observed`.
        """
        return self.predict(profile), jnp.ones(observed.shape, bool)

    def _shortcut(self, materials: int) -> "Shortcut | None":
        """A quicker `predict_batch`, for grounds in which the host has seen that Q is constant."""
        return None

    def _refuses_only_water(self) -> bool:
        """Whether `check` can be skipped for a ground that is known to be dry."""
        return type(self).check is Observable.check

    def _shown_and_fitted(self, profile: Profile, observed: Array) -> tuple[Array, Array, Array]:
        """What `shown` gives, and the prediction of `fit`. One search for roots can serve both."""
        values, recordable = self.shown(profile, observed)
        if not self.may_be_missing:
            return values, recordable, values
        return values, recordable, self.fit(profile, observed, self.initial_memory(values.dtype))[0]

    # jax.jit hashes the function that it is given, and arrays have no hash.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self is other


# It is a static argument of jit, so it is compared and hashed by value.
Shortcut = Callable[[Any, Profile], Array]


class _Function(Observable):
    """What may be assumed of a plain function: nothing, so its misfit may have many minima."""

    frequency: None = None
    resonant: ClassVar[bool] = True

    def predict(self, profile: Profile) -> Array:
        raise TypeError("call the function itself")


_FUNCTION = _Function()


def hooks_of(observable: Callable[[Any], Array]) -> Observable:
    """The observable itself, or the default hooks if it is a plain function."""
    return observable if isinstance(observable, Observable) else _FUNCTION


def _accept(observable: Observable, profile: Profile) -> None:
    if not isinstance(profile, Profile):
        raise InputError(f"{type(observable).__name__} takes a Profile, not {profile!r:.60}")
    if not is_traced(observable, profile):
        observable.check(profile)


def shortcut_for(observable: Any, profiles: Profile) -> Shortcut | None:
    is_known = isinstance(observable, Observable) and is_own(type(observable))
    if not is_known or is_traced(observable, profiles):
        return None
    shortcut = observable._shortcut(profiles.materials)
    return None if shortcut is None or np.asarray(profiles.q_exponent).any() else shortcut


def _at_once(observable: Observable, profile: Profile) -> Array | None:
    """The checked prediction for one ordinary ground, with least work on the host; else None."""
    kind = type(observable)
    if not (is_own(kind) and type(profile) is Profile and outside_transforms()):
        return None
    leaves, structure = jax.tree_util.default_registry.flatten(observable)
    for leaf in leaves:
        if type(leaf) is not np.ndarray:
            return None
    if (block := as_block(profile)) is None:
        return None
    if not kind._refuses_only_water(observable):
        observable.check(profile)
    shortcut = kind._shortcut(observable, block.materials) if block.constant_q else None
    return _of_block(structure, block.has_vp, shortcut)(np.frombuffer(block.data), *leaves)


@functools.lru_cache(256)
def _of_block(structure: Any, has_vp: bool, shortcut: Shortcut | None) -> Callable[..., Array]:
    if in_command():  # which gains more from stored programs
        return functools.partial(tuned_jit(_predict_block), structure, has_vp, shortcut)
    prediction = functools.partial(_predict_block, structure, has_vp, shortcut)
    return jax.jit(prediction, compiler_options=CPU_OPTIONS if on_cpu() else None)


def _predict_block(
    structure: Any, has_vp: bool, shortcut: Shortcut | None, numbers: Array, *leaves: Array
) -> Array:
    return guarded_prediction(structure.unflatten(leaves), from_numbers(numbers, has_vp), shortcut)


def require_dry(name: str, profile: Profile) -> None:
    rule = f"above zero for {name}, which cannot take a layer of water"
    require("vs", profile.vs, lambda vs: vs != 0, rule, "layer")


def over_batch(function: Callable[[Profile], Any], profile: Profile) -> Any:
    """A function of one ground, for each of a profile with any leading axes."""
    for _ in profile.batch_shape:
        function = jax.vmap(function)
    return function(profile)


def guarded(observable: Observable, profile: Profile, values: Array) -> Array:
    """The values, and NaN for an impossible ground, which no host check sees under jit."""
    possible = observable.is_possible(profile).all(-1) & (profile.thickness >= 0).all(-1)
    # A factor, so that the derivatives are NaN too.
    factor = jnp.where(possible, 1, jnp.nan).astype(profile.vs.dtype)
    return values * jnp.expand_dims(factor, range(factor.ndim, values.ndim))


def guarded_prediction(
    observable: Observable, profile: Profile, shortcut: Shortcut | None = None
) -> Array:
    if shortcut is not None:
        count = math.prod(profile.batch_shape)
        values = shortcut(
            observable, jax.tree.map(lambda f: f.reshape(count, f.shape[-1]), profile)
        )
        return guarded(observable, profile, values.reshape(profile.batch_shape + values.shape[1:]))
    predict = observable.predict_batch if profile.batch_shape else observable.predict
    for _ in profile.batch_shape[1:]:
        predict = jax.vmap(predict)
    return guarded(observable, profile, predict(profile))


@tuned_jit
def _filled(observable: Observable, profile: Profile) -> Filled:
    values, exists, charge = over_batch(observable.filled, profile)
    values = guarded(observable, profile, values)
    return Filled(values, exists & ~jnp.isnan(values), charge)


_predict = tuned_jit(guarded_prediction)
