"""A measured curve, and how a prediction is held against it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxsoil import misfits, wrapped
from jaxsoil.checks import as_numbers, is_traced, require, require_positive
from jaxsoil.compilation import outside_transforms
from jaxsoil.covariance import Covariance
from jaxsoil.errors import InputError
from jaxsoil.observable import Observable, hooks_of
from jaxsoil.parameters.latent import Latent
from jaxsoil.plausible import told_of_curve, warn_caller
from jaxsoil.pytrees import held, holds_functions, with_fields


@holds_functions("observable", "misfit")
class Data(eqx.Module):
    """A measured curve, its errors, and the observable that should predict it.

    The built-in misfits give residuals in units of sigma, with the sign of predicted minus
    observed.

    Parameters
    ----------
    observable : Observable, callable or Latent
        What was measured, such as `PhaseVelocity(frequency)`, or any JAX function
        `profile -> array`. A `Latent` that decodes to one gives it unknowns of its own.
    observed : array_like
        The measurements, real or complex, with the shape and the unit of the prediction.
    sigma : float or array_like, default 1
        The standard deviation of each point, or one for all. The misfit decides its unit: that of
        the data for `misfits.plain`, a fraction for `relative`, and ln units for `log`.
    misfit : callable or Latent, default `misfits.plain`
        A function `(predicted, data) -> residuals`; see `jaxsoil.misfits`. Or a `Latent` of one.
    mask : bool or array_like of bool, default True
        False at the points to leave out, which may hold NaN. There `observed` and `sigma` are
        stored as 1.
    weight : float, default 1
        Multiplies this curve's sum of squares in a joint inversion. It does not enter the misfit
        that is reported.
    frequency : array_like, optional
        The frequency of each point in Hz, for misfits that need it. An `Observable` supplies its
        own.
    covariance : array_like, optional
        In place of `sigma`, and in the square of its unit: the covariance of the errors, with a
        row and a column for each point of `observed.ravel()`. The misfit's residuals are then
        multiplied by the inverse Cholesky factor of the correlation. Of complex data, the real and
        the imaginary parts each have this covariance.

    Examples
    --------
    >>> data = js.Data(lambda ground: ground.vs, observed=[160, 280], sigma=10)
    >>> predicted, _ = data.predict(js.Profile([10], [150, 300]))
    >>> print(data.residuals(predicted).round(2))
    [-1.  2.]
    """

    observable: Any
    observed: Any
    sigma: Any
    mask: Any
    weight: Any
    frequency: Any
    misfit: Any
    covariance: Covariance | None

    def __init__(
        self,
        observable: Callable[[Any], Array] | Latent,
        observed: Any,
        sigma: Any = 1.0,
        misfit: misfits.Misfit | Latent = misfits.plain,
        *,
        mask: Any = True,
        weight: float = 1.0,
        frequency: Any = None,
        covariance: Any = None,
    ) -> None:
        self.observable, self.misfit = held(observable), held(misfit)
        observable, misfit = _at_start(observable), _at_start(misfit)
        for name, function in (("observable", observable), ("misfit", misfit)):
            if not callable(function):
                raise InputError(f"{name} must be callable, not {function!r:.60}")
        xp: Any = jnp if is_traced(observed, sigma, mask, weight, covariance) else np
        observed = as_numbers("observed", observed, allow_complex=True)
        real = observed.real.dtype
        mask = _like_observed("mask", xp.asarray(mask, bool), observed.shape, xp)
        given_sigma = as_numbers("sigma", sigma)
        sigma = _like_observed("sigma", given_sigma, observed.shape, xp)
        self.covariance = None if covariance is None else Covariance(covariance, mask)
        if self.covariance is not None:
            is_default = not is_traced(given_sigma) and (given_sigma == 1).all()
            if not is_default:
                raise InputError("give sigma or covariance, not both")
            sigma = self.covariance.sigma.reshape(observed.shape)
        # Masked points are set to 1, or their NaN would reach the gradients.
        self.observed = xp.where(mask, observed, 1).astype(observed.dtype)
        self.sigma = xp.where(mask, sigma, 1).astype(real)
        self.mask = mask
        self.weight = xp.asarray(as_numbers("weight", weight), real)
        self.frequency = _point_frequency(observable, frequency, observed.shape)
        self._check_values()
        # A misfit of the user's own may take the data in another unit.
        is_si = misfits.is_base(getattr(misfit, "base", misfit))
        if is_si and self.hooks._is_velocity and xp is np and outside_transforms():
            warn_caller(told_of_curve("observed", observed[mask]))

    def _check_values(self) -> None:
        if not is_traced(self.mask) and not self.mask.any():
            raise InputError("observed has no points to fit")
        finite = "finite (leave points out with mask=)"
        require("observed", self.observed, np.isfinite, finite, "point")
        require_positive("sigma", self.sigma, "point")
        require_positive("weight", self.weight)
        misfits.check(misfit := _at_start(self.misfit), self)
        if self.covariance is not None and isinstance(misfit, misfits.OptimalTransport):
            raise InputError("OptimalTransport has no residual for each point to take a covariance")

    @property
    def hooks(self) -> Observable:
        """The observable as an `Observable`: a plain function has the cautious defaults."""
        return hooks_of(_at_start(self.observable))

    def initial_memory(self) -> PyTree:
        """The `memory` for a first call of `predict`; None if the observable keeps none."""
        return self.hooks.initial_memory(self.sigma.dtype)

    def predict(self, profile: Any, memory: PyTree = None) -> tuple[Array, PyTree]:
        """The prediction that the misfit is given for a profile.

        A `Latent` is taken at its start; `Problem.data_at` gives the data for other values.

        Parameters
        ----------
        profile : Profile
            The ground, or a survey's grounds.
        memory : pytree, optional
            What the last call returned, such as the roots that it found. It only saves time.

        Returns
        -------
        predicted : array
            The prediction, with the shape and the unit of `observed`.
        memory : pytree
            What to pass to the next call.
        """
        if isinstance(observable := _at_start(self.observable), Observable):
            memory = self.initial_memory() if memory is None else memory
            predicted, memory = _fit(observable, profile, self.observed, memory)
        else:
            predicted = wrapped.predict(observable, profile, self.observed)
        if predicted.shape != self.observed.shape:
            raise InputError(
                f"the observable predicts shape {predicted.shape}, "
                f"but observed has shape {self.observed.shape}"
            )
        if jnp.iscomplexobj(predicted) != jnp.iscomplexobj(self.observed):
            raise InputError("the prediction and observed must be both real or both complex")
        return predicted, memory

    def residuals(self, predicted: Array) -> Array:
        """The misfit's residuals for a prediction, without `weight`.

        Parameters
        ----------
        predicted : array
            The prediction, with the shape and the unit of `observed`.

        Returns
        -------
        array
            A flat, real vector in units of sigma, zero at masked points. Of complex residuals, the
            real parts come first and the imaginary parts after them.
        """
        residuals = self._raw_residuals(predicted)
        if residuals.shape == self.mask.shape:
            residuals = jnp.where(self.mask, residuals, 0)
        if self.covariance is not None:
            if residuals.shape != self.mask.shape:
                raise InputError("with a covariance, the misfit must give one residual a point")
            residuals = self.covariance.whiten(residuals)
        if jnp.iscomplexobj(residuals):
            residuals = jnp.stack([residuals.real, residuals.imag])
        return residuals.reshape(-1).astype(self.sigma.dtype)

    def by_residual(self, by_point: Any, otherwise: Any) -> Array:
        """A property of each point, such as its frequency, laid out like `residuals`.

        Parameters
        ----------
        by_point : array_like
            The property, which must broadcast to the shape of `observed`.
        otherwise : scalar
            The value for all residuals if the misfit does not give one for each point.

        Returns
        -------
        array
            One value for each residual.
        """
        raw = jax.eval_shape(self._raw_residuals, self.observed)
        values = by_point if raw.shape == self.mask.shape else otherwise
        parts = 2 if jnp.iscomplexobj(raw) else 1
        return jnp.broadcast_to(values, (parts, *raw.shape)).reshape(-1)

    def _raw_residuals(self, predicted: Array) -> Array:
        misfit = _at_start(self.misfit)
        return jnp.asarray(misfit(jnp.where(self.mask, predicted, self.observed), self))

    def padded(self) -> "Data":
        """The same data with masked points added up to a usual length, such as 32, 48 or 64.

        Curves of one length share a compiled program. The data come back unchanged unless the
        misfit is pointwise and the observable can repeat a frequency.
        """
        return padded_to(self, None)


def padded_to(data: Data, length: int | None) -> Data:
    """`Data.padded`, to a `length` that is no less than its own."""
    observable = data.observable
    if not isinstance(observable, Observable) or is_traced(data):
        return data
    count = observable.frequency.shape[-1]
    index = np.minimum(np.arange(length or bucket(count)), count - 1)
    if index.size == count or not getattr(data.misfit, "is_pointwise", False):
        return data
    longer = observable.take(index)
    # Frequencies that were given apart from the observable's would be lost.
    if longer is None or not np.array_equal(data.frequency.ravel(), observable.frequency):
        return data
    axis = observable.frequency_axis
    observed, sigma, mask = (
        np.take(values, index, axis) for values in (data.observed, data.sigma, data.mask)
    )
    np.moveaxis(mask, axis, 0)[count:] = False
    observed, sigma = (np.where(mask, values, 1) for values in (observed, sigma))
    frequency, covariance = _point_frequency(longer, None, mask.shape), data.covariance
    if covariance is not None:
        places = np.take(np.arange(mask.size).reshape(mask.shape), np.arange(count), axis).ravel()
        covariance = covariance.among(places, mask.size)
    points = {"observed": observed, "sigma": sigma, "mask": mask, "frequency": frequency}
    return with_fields(data, observable=held(longer), covariance=covariance, **points)


def latents_of(data: Data) -> dict[str, Latent]:
    """Whichever of the "observable" and the "misfit" have unknowns of their own."""
    parts = {"observable": data.observable, "misfit": data.misfit}
    return {name: part for name, part in parts.items() if isinstance(part, Latent)}


def _at_start(part: Any) -> Any:
    return part.decoded() if isinstance(part, Latent) else part


def bucket(count: int) -> int:
    """The least of 16, 32, 48, 64, 96, 128, 192, 256... that holds `count`."""
    step = max(16, 2 ** (count - 1).bit_length() // 4)
    return -(-count // step) * step


# Under jit, so that a solver that evaluates the model in several places traces it once.
@eqx.filter_jit
def _fit(observable: Observable, profile: Any, observed: Array, memory: PyTree) -> tuple:
    return observable.fit(profile, observed, memory)


def _like_observed(name: str, values: Any, shape: tuple[int, ...], xp: Any) -> Any:
    try:
        return xp.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{name} has shape {values.shape}, but observed has {shape}") from None


def _point_frequency(observable: Any, given: Any, shape: tuple[int, ...]) -> Any:
    """Frequencies that broadcast against the observations, or None."""
    if given is not None:
        frequency = as_numbers("frequency", given)
        _like_observed("frequency", frequency, shape, jnp if is_traced(frequency) else np)
        return frequency
    if not isinstance(observable, Observable):
        return None
    count = observable.frequency.shape[-1]
    axis = observable.frequency_axis
    if not -len(shape) <= axis < len(shape) or shape[axis] != count:
        raise InputError(f"observed has shape {shape}, but there are {count} frequencies")
    trailing = len(shape) - 1 - axis % len(shape)
    return observable.frequency.reshape(count, *(1,) * trailing)
