"""Misfits: functions `(predicted, data) -> residuals`, whose squares the solvers sum.

A misfit sees `data.observed`, `.sigma`, `.frequency` and `.mask`, and divides by sigma itself. So
residuals have no unit, and those of the pointwise misfits are positive where the prediction exceeds
the observation. The classes here build on a `base` of `plain`, `relative` or `log`, which says what
sigma means. Give a function, or an instance of a class, to `Data(misfit=...)`.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, is_traced, require, require_positive
from jaxsoil.errors import InputError, require_choice

__all__ = ["Cauchy", "Correlation", "Huber", "OptimalTransport", "UnknownSource",
           "log", "plain", "pointwise", "relative"]  # fmt: skip

# Any, so that a user's misfit may declare that it takes a whole Data.
Misfit = Callable[[Array, Any], Array]
SomeMisfit = TypeVar("SomeMisfit", bound=Misfit)

# Moving less than this share of a curve's mass costs quadratically, which keeps the misfit smooth.
_CORNER = 0.01


class Observations(Protocol):
    """What a misfit reads of a `Data`."""

    observed: Any
    sigma: Any
    mask: Any
    frequency: Any


def pointwise(misfit: SomeMisfit) -> SomeMisfit:
    """Promise that each residual of a misfit depends on its own point alone.

    Curves of similar length can then be padded to share one compiled program. Use it as a
    decorator.

    Parameters
    ----------
    misfit : callable
        A function `(predicted, data) -> residuals`.

    Returns
    -------
    callable
        The same function, marked.
    """
    misfit.is_pointwise = True  # pyright: ignore[reportFunctionMemberAccess]
    return misfit


@pointwise
def plain(predicted: Array, data: Observations) -> Array:
    """The difference from the data: r = (predicted - observed) / sigma.

    Parameters
    ----------
    predicted : array
        The prediction, real or complex, with the shape and the unit of `data.observed`.
    data : Data
        The observations, with sigma in their own unit.

    Returns
    -------
    array
        The residual r of each point.
    """
    return (predicted - data.observed) / data.sigma


@pointwise
def relative(predicted: Array, data: Observations) -> Array:
    """The relative difference from the data: r = (predicted / observed - 1) / sigma.

    Noisy data bias its fit low, since points that came out small weigh more; `log` treats both
    directions alike.

    Parameters
    ----------
    predicted : array
        The prediction, real or complex, with the shape and the unit of `data.observed`.
    data : Data
        The observations, none of them zero, with sigma as a fraction: 0.05 is 5%.

    Returns
    -------
    array
        The residual r of each point.
    """
    return (predicted / data.observed - 1) / data.sigma


@pointwise
def log(predicted: Array, data: Observations) -> Array:
    """The difference of natural logarithms: r = ln(predicted / observed) / sigma.

    It suits ratios and amplitudes. For complex data the real part of r compares the amplitudes, and
    the imaginary part the phases in radians.

    Parameters
    ----------
    predicted : array
        The prediction, with the shape and the unit of `data.observed`.
    data : Data
        The observations, positive or complex, with sigma in ln units: 0.05 is about 5%.

    Returns
    -------
    array
        The residual r of each point.

    Examples
    --------
    >>> data = js.Data(lambda ground: ground.vs, [200, 200], sigma=0.1, misfit=js.misfits.log)
    >>> print(data.residuals(np.array([100.0, 400.0])).round(2))
    [-6.93  6.93]
    """
    return jnp.log(predicted / data.observed) / data.sigma


def is_base(misfit: Any) -> bool:
    """Whether it is `plain`, `relative` or `log`: least squares, in the prediction's units."""
    return any(misfit is base for base in (plain, relative, log))


class _Built(eqx.Module):
    base: Misfit

    def __check_init__(self) -> None:
        if not callable(self.base) or isinstance(self.base, type):
            raise InputError(
                f"{type(self).__name__} takes a misfit such as misfits.log first, "
                f"and its settings by name, not {self.base!r:.60}"
            )


class _Robust(_Built):
    @property
    def is_pointwise(self) -> bool:
        """Whether each residual depends on its own point alone, which `base` decides."""
        return getattr(self.base, "is_pointwise", False)


class Huber(_Robust):
    """Least squares for small residuals and a linear cost for large ones, so outliers pull less.

    With r a residual of `base` and k the threshold, a point costs::

        |r|^2           where |r| <= k
        2 k |r| - k^2   elsewhere

    The residual that is returned has that square and the sign of r. The loss is Huber's (1964).

    Parameters
    ----------
    base : callable, default `plain`
        The misfit that gives r, and so says what sigma means.
    threshold : float, default 1.345
        k, in units of sigma.

    Examples
    --------
    >>> data = js.Data(lambda ground: ground.vs, [200, 200], 10, js.misfits.Huber())
    >>> print(data.residuals(np.array([210.0, 300.0])).round(1))  # 1 and 10 sigmas off
    [1. 5.]
    """

    threshold: Any

    def __init__(self, base: Misfit = plain, threshold: float = 1.345) -> None:
        self.base, self.threshold = base, _setting("threshold", threshold)

    def __call__(self, predicted: Array, data: Observations) -> Array:
        residuals = self.base(predicted, data)
        square = _squared(residuals / jnp.asarray(self.threshold, data.sigma.dtype))
        size = jnp.sqrt(jnp.where(square > 1, square, 1))
        return residuals * jnp.sqrt(2 * size - 1) / size


class Cauchy(_Robust):
    """A cost that grows as a logarithm, so that a point many sigmas off hardly pulls at all.

    With r a residual of `base` and c the scale, a point costs::

        c^2 ln(1 + |r|^2 / c^2)

    The residual that is returned has that square and the sign of r. The cost is not convex, so it
    needs a good start. See Holland and Welsch (1977), doi:10.1080/03610927708827533.

    Parameters
    ----------
    base : callable, default `plain`
        The misfit that gives r, and so says what sigma means.
    scale : float, default 2.385
        c, in units of sigma. A point pulls hardest when it is this far off.
    """

    scale: Any

    def __init__(self, base: Misfit = plain, scale: float = 2.385) -> None:
        self.base, self.scale = base, _setting("scale", scale)

    def __call__(self, predicted: Array, data: Observations) -> Array:
        residuals = self.base(predicted, data)
        square = _squared(residuals / jnp.asarray(self.scale, data.sigma.dtype))
        return residuals * jnp.sqrt(_log_over(square))


class Correlation(_Built):
    """Compares the shape of each curve, whatever the prediction's gain and offset.

    Let p and o be the predicted and the observed curve as `base` sees them (for `log`, their
    logarithms), each less its weighted mean over frequency and divided by sigma. Then::

        r = p |o| / |p| - o
        |r|^2 = 2 (1 - rho) |o|^2

    where |.| is the Euclidean norm along the curve, and rho = p . o / (|p| |o|) is the correlation.
    So r are the residuals of `base` once the prediction has the data's mean and spread. A curve
    needs at least 3 points and must not be flat. Finish with `base` before reading an RMS or an
    uncertainty.

    Parameters
    ----------
    base : callable, default `plain`
        `plain`, `relative` or `log`, which says what sigma means.
    """

    base: Misfit = plain

    def __call__(self, predicted: Array, data: Observations) -> Array:
        axis = _frequency_axis(data)

        def inner(a: Array, b: Array) -> Array:
            return jnp.sum(jnp.conj(a) * b, axis, keepdims=True)

        def weighted(curve: Array) -> Array:
            return jnp.where(data.mask, self.base(curve, data), 0)

        # Two flat curves reveal how the base transforms and weighs each point.
        size = jnp.max(jnp.where(data.mask, jnp.abs(data.observed), 0), axis, keepdims=True)
        level = jnp.ones_like(data.observed) * _nonzero(size)
        flat = weighted(level)
        offset = weighted(2 * level) - flat

        def centred(curve: Array) -> tuple[Array, Array]:
            curve = curve - offset * inner(offset, curve) / _nonzero(inner(offset, offset).real)
            return curve, jnp.sqrt(_nonzero(inner(curve, curve).real))

        observed, observed_spread = centred(-flat)
        shape, spread = centred(weighted(predicted) - flat)
        return shape * (observed_spread / spread) - observed


class OptimalTransport(_Built):
    """The work of moving each predicted curve's mass onto the data's, along ln frequency.

    A misplaced peak is drawn towards the right one from far off, where a pointwise misfit would
    settle on a neighbour. Gain is ignored, so finish with a pointwise misfit. The data need their
    frequencies, and at least 3 points on each curve, none zero or negative.

    Parameters
    ----------
    base : callable, default `plain`
        `plain`, `relative` or `log`, which says what sigma means. Sigma only sets the scale of the
        residuals, so that its noise gives an RMS near 1.
    power : float, default 1
        The mass is the amplitude to this power. A higher power favours the peaks.

    Notes
    -----
    With the points in order of frequency f, and a the amplitude of either curve::

        d_i = 2 (f_i+1 - f_i) / (f_i+1 + f_i)    nearly the step in ln f
        m_i = (d_i-1 + d_i) |a_i|^power          scaled to sum to 1
        C_i = sum over j <= i of (predicted m_j - observed m_j)

    On a line the Wasserstein-1 distance is sum(d_i |C_i|) (Vallender 1974, doi:10.1137/1118101).
    The residual has the sign of C_i, positive where the predicted mass lies too low in frequency,
    and its square rounds the corner of |C_i| at c = 0.01::

        r_i^2 = 2 S d_i c (sqrt(c^2 + C_i^2) - c)

    S is the number of points over sum(d_i var C_i), with the variance that sigma gives C_i.
    """

    power: Any

    def __init__(self, base: Misfit = plain, power: float = 1.0) -> None:
        self.base, self.power = base, _setting("power", power)

    def __call__(self, predicted: Array, data: Observations) -> Array:
        axis, power = _frequency_axis(data), jnp.asarray(self.power, data.sigma.dtype)
        observed = jnp.asarray(data.observed)
        precision = jnp.abs(jax.jvp(lambda p: self.base(p, data), (observed,), (observed,))[1])
        frequency = jnp.where(data.mask, data.frequency, jnp.inf).astype(data.sigma.dtype)
        order = jnp.argsort(frequency, axis)
        columns = (frequency, jnp.abs(predicted), jnp.abs(observed), 1 / precision)
        curves = (jnp.moveaxis(jnp.take_along_axis(c, order, axis), axis, -1) for c in columns)
        residuals = jnp.moveaxis(_transport(*curves, power=power), -1, axis)
        return jnp.take_along_axis(residuals, jnp.argsort(order, axis), axis)


class UnknownSource(eqx.Module):
    """Compares complex spectra along their last axis, whatever the source's amplitude and phase.

    It is the misfit of a `Wavefield`. With d and w one row of the data and of the prediction, each
    divided by sigma, e is what the best multiple of w leaves of d, and u its share of the power::

        e = (w (w^H d) / |w|^2 - d) / |d|        u = |e|^2

    A row costs in proportion to ln(1 + u / floor), so that each weighs by its own noise. The
    residuals are e on that scale, with an RMS of 1 where half of the power is explained. Only the
    ratios of sigma within a row matter.

    Parameters
    ----------
    floor : float, default 0.05
        The unexplained share below which the cost is that of least squares.

    Examples
    --------
    >>> data = js.Data(lambda ground: 1j * ground.vs, [2j, 4j], misfit=js.misfits.UnknownSource())
    >>> print(np.abs(data.residuals(np.array([-5 + 0j, -10]))).max().round(6))
    0.0
    """

    floor: Any

    WORTH: ClassVar[float] = 480.0
    # Unexplained waves with this share of the power double the variance.
    STRAY_WAVES: ClassVar[float] = 0.02

    def __init__(self, floor: float = 0.05) -> None:
        self.floor = _setting("floor", floor)

    def __call__(self, predicted: Array, data: Observations) -> Array:
        weights, floor = data.mask / data.sigma, jnp.asarray(self.floor, data.sigma.dtype)
        model, measured = _unit(predicted * weights), _unit(data.observed * weights)
        left = model * jnp.sum(jnp.conj(model) * measured, -1, keepdims=True) - measured
        share = jnp.sum(_squared(left), -1, keepdims=True)
        return left * jnp.sqrt(_log_over(share / floor) / floor * self._scale(data))

    def error_variance(self, residuals: Array, data: Observations) -> Array:
        """The variance of independent errors that would move a fit as far as these do.

        Neighbouring frequencies, receivers and shots share their errors, so all the values count
        as `WORTH` of them. They count as fewer where what is left runs on from one receiver to the
        next, which noise does not, but the waves of a ground that is not level do.

        Parameters
        ----------
        residuals : array
            What `Data.residuals` gives for the best fit.
        data : Data
            The observations, with the receivers in order along the last axis.
        """
        left = jax.lax.complex(*residuals.reshape(2, *data.mask.shape))
        power, count = jnp.sum(_squared(left), -1), jnp.sum(data.mask, -1, dtype=residuals.dtype)
        share = jnp.asarray(self.floor, power.dtype) * jnp.expm1(power / self._scale(data)[..., 0])
        onward = _squared(jnp.sum(left[..., 1:] * jnp.conj(left[..., :-1]), -1) / _nonzero(power))
        # Noise alone gives 1 / count.
        waves = jnp.sum(share * (onward * count - 1)) / count.sum()
        return 2 * count.sum() / self.WORTH * (1 + jnp.maximum(waves, 0) / self.STRAY_WAVES)

    def _scale(self, data: Observations) -> Array:
        count = jnp.maximum(jnp.sum(data.mask, -1, keepdims=True), 1).astype(data.sigma.dtype)
        return 2 * count / jnp.log1p(0.5 / jnp.asarray(self.floor, count.dtype))


_BY_NAME: dict[str, Callable[[Misfit], Misfit]] = {
    "least-squares": lambda base: base,
    "huber": Huber,
    "cauchy": Cauchy,
    "correlation": Correlation,
    "optimal-transport": OptimalTransport,
}
NAMES = tuple(_BY_NAME)


def named(name: str, base: Misfit = plain) -> Misfit:
    """The misfit that a site file calls `name`, with its default settings."""
    require_choice("misfit", name, NAMES)
    return _BY_NAME[name](base)


def check(misfit: Misfit, data: Observations) -> None:
    """Raise InputError for observations that `misfit` cannot be held against."""
    if isinstance(misfit, type):
        raise InputError(f"misfit must be an instance: write {misfit.__name__}()")
    while isinstance(misfit, _Built):
        if isinstance(misfit, Correlation | OptimalTransport):
            _check_curves(misfit, data)
        misfit = misfit.base
    if misfit is log and not np.iscomplexobj(data.observed):
        require("observed", data.observed, lambda v: v > 0, "positive to fit in ln", "point")
    elif misfit is relative or misfit is log:
        require("observed", data.observed, lambda v: v != 0, "non-zero to divide by", "point")


def _check_curves(misfit: Misfit, data: Observations) -> None:
    name = type(misfit).__name__
    if isinstance(misfit, OptimalTransport):
        if data.frequency is None:
            raise InputError(f"{name} needs to know the frequencies: give Data(frequency=...)")
        positive = np.abs if np.iscomplexobj(data.observed) else np.asarray
        require("observed", data.observed, lambda v: positive(v) > 0, f"positive for {name}")
    if is_traced(data.observed, data.mask):
        return
    axis = _frequency_axis(data)
    counts = np.sum(np.atleast_1d(data.mask), axis)
    if np.any((counts > 0) & (counts < 3)):
        raise InputError(f"{name} compares whole curves, so each needs at least 3 points")
    spread = np.ma.masked_array(data.observed, ~data.mask).std(axis).min()
    if isinstance(misfit, Correlation) and spread <= 1e-12 * np.abs(data.observed[data.mask]).max():
        raise InputError("observed is flat, so it has no correlation with anything")


def _transport(
    frequency: Array, predicted: Array, observed: Array, relative_sigma: Array, power: Array
) -> Array:
    """The residuals that `OptimalTransport` defines, for curves sorted along the last axis.

    Masked points lie last, at infinite frequency. To first order, with M_i the observed mass up to
    point i and e_j = power * m_j * relative_sigma_j::

        var C_i = (1 - M_i)^2 sum(e_j^2, j <= i) + M_i^2 sum(e_j^2, j > i)
    """
    used = jnp.isfinite(frequency)
    low, high = frequency[..., :-1], frequency[..., 1:]
    # Close to the step in ln frequency, and finite at 0 Hz.
    gaps = jnp.where(used[..., 1:] & (high > low), 2 * (high - low) / (high + low), 0)
    none = jnp.zeros_like(frequency[..., :1])
    after = jnp.concatenate([gaps, none], -1)
    widths = after + jnp.concatenate([none, gaps], -1)

    def total(values: Array) -> Array:
        return jnp.sum(values, -1, keepdims=True)

    def masses(curve: Array) -> Array:
        mass = widths * jnp.where(used, curve, 1) ** power
        return mass / _nonzero(total(mass))

    mass = masses(observed)
    # In one dimension the best plan carries this much across each gap.
    carried = jnp.cumsum(masses(predicted) - mass, -1)
    below = jnp.cumsum(mass, -1)
    variance = jnp.cumsum((power * mass * jnp.where(used, relative_sigma, 0)) ** 2, -1)
    noise = (1 - below) ** 2 * variance + below**2 * (variance[..., -1:] - variance)
    scale = total(used.astype(mass.dtype)) / _nonzero(total(after * noise))
    # The squares sum to a multiple of the Wasserstein-1 distance, with its corner rounded.
    rounded = carried * jnp.sqrt(2 / (1 + jnp.sqrt(1 + (carried / _CORNER) ** 2)))
    return rounded * jnp.sqrt(after * scale)


def _frequency_axis(data: Observations) -> int:
    """The last axis along which the frequency varies, counted from the end."""
    lengths = np.shape(data.frequency)[::-1]
    return -1 - next((axis for axis, length in enumerate(lengths) if length > 1), 0)


def _setting(name: str, value: Any) -> Any:
    """An array, so that a new value does not compile a new program."""
    number = as_numbers(name, value)
    if number.ndim:
        raise InputError(f"{name} must be one number, not {value!r:.60}")
    require_positive(name, number)
    return number


def _squared(values: Array) -> Array:
    return (values * jnp.conj(values)).real


def _unit(rows: Array) -> Array:
    # Displacements in m would square to nothing in float32.
    rows = rows / _nonzero(jax.lax.stop_gradient(jnp.abs(rows).max(-1, keepdims=True)))
    return rows * _nonzero(jnp.sum(_squared(rows), -1, keepdims=True)) ** -0.5


def _log_over(x: Array) -> Array:
    """ln(1 + x) / x, smooth at zero."""
    small = x < 1e-4
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = 1 - near * (1 / 2 - near * (1 / 3 - near / 4))
    return jnp.where(small, series, jnp.log1p(far) / far)


def _nonzero(values: Array) -> Array:
    return jnp.where(values == 0, 1, values)
