"""Linearised appraisal: a fit's covariance and resolution, and sensitivity kernels."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsoil.checks import as_numbers, require, require_non_negative
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import InputError, require_choice
from jaxsoil.fields import DAMPING, FIELDS
from jaxsoil.inversion import Result
from jaxsoil.limits import WAVE_LAYERS, require_size
from jaxsoil.observable import Limits, Observable, hooks_of
from jaxsoil.parameters.vector import Parametrisation, levels
from jaxsoil.problem import Problem, sizes_of
from jaxsoil.profile import Profile
from jaxsoil.uncertainty.priors import prior_spread
from jaxsoil.uncertainty.scope import for_appraisal, invariance, require_fit


class Linearised(eqx.Module):
    """The covariance and the resolution of a fit, as `linearise` returns them.

    All axes run over the unknowns in the order of `names`.

    Attributes
    ----------
    parameters : Parameters or Latent
        The problem's unknowns.
    values : array
        Their best values in SI units.
    covariance : array, [unknown, unknown]
        Their posterior covariance in SI units.
    resolution : array, [unknown, unknown]
        Row i says how the estimate of unknown i mixes the true values, in logarithms (plain values
        for poisson and q_exponent). It is the identity where the data decide everything.
    """

    parameters: Parametrisation
    values: Float[Array, " unknown"]
    covariance: Float[Array, "unknown unknown"]
    resolution: Float[Array, "unknown unknown"]

    @property
    def names(self) -> list[str]:
        """The names of the unknowns, such as "vs[0]"."""
        return self.parameters.names

    @property
    def std(self) -> np.ndarray:
        """The standard deviation of each unknown in SI units."""
        return np.sqrt(np.diagonal(np.asarray(self.covariance), axis1=-2, axis2=-1))

    @property
    def correlation(self) -> np.ndarray:
        """The correlation of each pair of unknowns. Near -1 or 1 the two trade off."""
        return np.asarray(self.covariance) / (self.std[..., None] * self.std[..., None, :])

    def std_of(self, function: Callable[[Any], Array]) -> Array:
        """The standard deviation of any function of the profile, to first order.

        Parameters
        ----------
        function : callable
            A JAX function `profile -> array`, such as `lambda p: p.vs30`.

        Returns
        -------
        array
            sqrt(g C g^T) for each output, in its own unit, where g is its gradient with respect to
            the unknowns and C is `covariance`.
        """
        return _std_of(self, function)


def linearise(problem: Problem, result: Result) -> Linearised:
    """The covariance and the resolution at a best fit. It works under jit and vmap.

    Errors are taken as each Data states them, and the layering as right. Bounds count as a normal
    prior with the spread of an even one, so an unresolved unknown has a finite variance.

    Parameters
    ----------
    problem : Problem
        The unknowns and the data. `automatic.reversal_penalty` is left out of its cost.
    result : Result
        The result of inverting it.

    Returns
    -------
    Linearised
        The standard deviations, the correlations and the resolution matrix.

    Notes
    -----
    Let m be the natural logarithms of the unknowns (poisson, q_exponent and a Latent as they
    are). J holds the derivatives of the weighted data residuals with respect to m, and L those of
    the prior and the penalties. An unknown's row of L is 1 / min(prior, range / sqrt(12)), with the
    range between its bounds in m. Then, as in Tarantola (2005), Inverse Problem Theory::

        C = (J^T J + L^T L)^-1
        resolution = C J^T J = I - C L^T L

    `covariance` is C with each logarithm's row and column multiplied by the unknown's value.

    Examples
    --------
    >>> ground = js.Profile([10], [150, 300])
    >>> data = js.Data(lambda profile: profile.vs, [160, 280], sigma=10)
    >>> problem = js.Problem(js.Parameters(ground, vs=(100, 500)), data)
    >>> linear = js.uncertainty.linearise(problem, js.invert(problem, js.Marquardt()))
    >>> print(linear.std.round(1))
    [ 9.9 10. ]
    """
    require_fit(problem, result)
    require_size("unknowns x (points + unknowns)", math.prod(sizes_of(problem)))
    return _linearise(for_appraisal(problem), result.values)


@tuned_jit
def _linearise(problem: Problem, values: Array) -> Linearised:
    parameters = problem.parameters

    def residuals(at: Array) -> tuple[Array, Array]:
        # Straight from the values: through a solver's vector, two equal ordered ones lose a slope.
        profile = parameters.profile_of(at)
        terms = problem.data_at(at)
        data = [t.residuals(t.predict(profile)[0]) * jnp.sqrt(t.weight) for t in terms]
        penalties = [jnp.ravel(penalty(profile)) for penalty in problem.penalties]
        pull = levels(parameters, at) / prior_spread(parameters)
        return jnp.concatenate(data), jnp.concatenate([pull, *penalties])

    unit = jnp.where(parameters.unknowns.signed, 1, values)
    data, prior = (slopes * unit[None] for slopes in jax.jacfwd(residuals)(values))
    # By QR, which does not square the condition number.
    triangle = jnp.linalg.qr(jnp.concatenate([data, prior]), mode="r")
    root = solve_triangular(triangle, jnp.eye(values.size, dtype=triangle.dtype))
    covariance = root @ root.T
    resolution = jnp.eye(values.size, dtype=root.dtype) - covariance @ (prior.T @ prior)
    return Linearised(parameters, values, covariance * jnp.outer(unit, unit), resolution)


@tuned_jit
def _std_of(linearised: Linearised, function: Callable[[Any], Array]) -> Array:
    slopes = jax.jacfwd(lambda at: function(linearised.parameters.profile_of(at)))
    slopes = slopes(linearised.values)
    return jnp.sqrt(jnp.sum((slopes @ linearised.covariance) * slopes.conj(), axis=-1).real)


def sensitivity(
    observable: Callable[[Profile], Array], profile: Profile, field: str = "vs", depths: Any = None
) -> np.ndarray:
    """How a prediction answers to the ground in each layer, or at each depth.

    Parameters
    ----------
    observable : callable
        An `Observable`, or any JAX function `profile -> array`.
    profile : Profile
        One ground. As Vs moves, whichever of vp and poisson it was given stays fixed.
    field : str
        "vs", "thickness", "vp", "poisson", "density", "q" or "q_exponent". One that the
        observable does not depend on is refused, since its kernel of zeros would mean nothing.
    depths : array, optional
        The edges of cells in m, from the top down.

    Returns
    -------
    d ln(prediction) / d ln(field), positive where the two rise together; for poisson and
    q_exponent it is by the field itself, not its logarithm. The last axis runs over the layers,
    or with `depths` over the cells, and the kernel is then per metre.
    """
    require_choice("field", field, FIELDS)
    if not isinstance(profile, Profile) or profile.batch_shape:
        raise InputError(f"sensitivity takes one Profile, not {profile!r:.60}")
    require_size("the number of layers for a sensitivity", profile.materials - 1, WAVE_LAYERS)
    if field not in hooks_of(observable).feels:
        raise _not_felt(observable, field)
    if field in ("vp", "poisson"):
        profile = profile.replace(**{field: getattr(profile, field)})
    if isinstance(observable, Observable):
        fields = {name: np.asarray(values) for name, values in profile.fields().items()}
        observable = observable.prepare(Limits(fields, fields))
        observable.check(profile)
    if depths is None:
        return _by_layer(observable, profile, field)
    edges = _as_edges(depths, field)
    fine = _cut_at(edges, observable, profile)
    tops = np.append(0, np.cumsum(np.asarray(fine.thickness)))
    middles = np.append((tops[1:] + tops[:-1]) / 2, np.inf)[:, None]
    cells = (edges[:-1] < middles) & (middles < edges[1:])
    kernel = np.asarray(_kernel(observable, fine, field, cells.astype(float))) / np.diff(edges)
    if not np.nan_to_num(kernel).any():
        _by_layer(observable, profile, field)  # zeros may only mean that the cells lie too deep
    return kernel


def _by_layer(observable: Callable[[Profile], Array], profile: Profile, field: str) -> np.ndarray:
    values = np.asarray(getattr(profile, field))
    kernel = np.asarray(_kernel(observable, profile, field, np.eye(values.size)))
    # A plain function cannot say what it feels. Elastic ground rightly gives zeros for Q.
    is_blind = (kernel == 0).any() and not np.nan_to_num(kernel).any()
    is_elastic = field in DAMPING and np.isinf(profile.q).all()
    if is_blind and not is_elastic and not isinstance(observable, Observable):
        raise _not_felt(observable, field)
    return kernel


def _not_felt(observable: Callable[[Profile], Array], field: str) -> InputError:
    name = getattr(observable, "__name__", type(observable).__name__)
    if wave := getattr(observable, "wave", None):
        name += f" of a {wave.capitalize()} wave"
    return InputError(f"{name} does not depend on {field}, so it has no sensitivity to it")


def _as_edges(depths: Any, field: str) -> np.ndarray:
    if field == "thickness":
        raise InputError("thickness belongs to layers, so it has no kernel by depth")
    edges = as_numbers("depths", depths)
    if edges.ndim != 1 or edges.size < 2:
        raise InputError(f"depths must list two or more edges of cells, not {depths!r:.60}")
    require_size("the number of depths", edges.size, WAVE_LAYERS)
    require_non_negative("depths", edges)
    require("each step in depths", np.diff(edges), lambda step: step > 0, "positive")
    return edges


def _cut_at(edges: np.ndarray, observable: Callable[[Profile], Array], profile: Profile) -> Profile:
    """The same ground with an interface at each edge."""
    fields = {name: np.asarray(values) for name, values in profile.fields().items()}
    tops = np.append(0, np.cumsum(fields.pop("thickness")))
    cuts = np.union1d(tops, edges[np.abs(edges[:, None] - tops).min(axis=1) > 1e-9 * edges])
    blind = invariance(observable, profile)
    if not blind.in_layers:
        raise InputError("this observable depends on how layers are counted, so leave out depths")
    if cuts[-1] > tops[-1] and not blind.in_half_space:
        raise InputError(
            f"this observable refers to the top of the half-space, so depths must end by "
            f"{tops[-1]:g} m; or give its sensor a depth"
        )
    source = np.searchsorted(tops, cuts, side="right") - 1
    return Profile(np.diff(cuts), **{name: values[source] for name, values in fields.items()})


@tuned_jit
def _kernel(
    observable: Callable[[Profile], Array], profile: Profile, field: str, cells: Any
) -> Array:
    fields = profile.fields()
    cells = cells.astype(profile.vs.dtype)

    def predict(changes: Array) -> tuple[Array, Array]:
        change = cells @ changes
        moved = fields[field] + change if FIELDS[field].signed else fields[field] * (1 + change)
        # Elastic ground stays so, and its infinite Q must not reach the derivative.
        moved = jnp.where(jnp.isinf(fields[field]), fields[field], moved)
        predicted = jnp.asarray(observable(Profile(**(fields | {field: moved}))))
        return predicted, predicted

    slopes, predicted = jax.jacfwd(predict, has_aux=True)(jnp.zeros(cells.shape[1], cells.dtype))
    return slopes / predicted[..., None]
