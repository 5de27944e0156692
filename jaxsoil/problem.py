"""An inverse problem: parameters, and the data that they must explain."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxsoil import misfits
from jaxsoil.checks import is_traced
from jaxsoil.data import Data, latents_of, padded_to
from jaxsoil.errors import InputError
from jaxsoil.limits import DATA, require_size
from jaxsoil.observable import Observable
from jaxsoil.parameters.latent import Latent
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.vector import Parametrisation, Vector, with_added
from jaxsoil.profile import Profile
from jaxsoil.pytrees import held, holds_functions, with_fields
from jaxsoil.solvers.base import Objective

Penalty = Callable[[Any], Array]


@holds_functions("penalties")
class Problem(Objective):
    """The unknowns of a ground, and the data that they must explain.

    The cost is a sum of squares, with no factor of one half::

        cost = sum_k weight_k |r_k|^2 + |r_prior|^2 + sum_j |r_penalty_j|^2

    where r_k are the residuals of the k-th `Data`. The methods take the solver's vector `x`, which
    is described under `Parameters`. If an observable or a misfit has unknowns of its own, the
    problem's `parameters` end with those.

    Every leaf of a problem is an array, so problems of one shape, with the same functions, can be
    stacked by `jax.tree.map` and passed to `jax.vmap`.

    Parameters
    ----------
    parameters : Parameters or Latent
        The start, and what is free within which bounds.
    data : Data or sequence of Data
        The measurements. A joint inversion is a longer list.
    penalties : sequence of callable, optional
        Functions `profile -> residuals`, such as those of `jaxsoil.penalties`.

    Examples
    --------
    >>> free = js.Parameters(js.Profile([10], [150, 300]), vs=(100, 500))
    >>> problem = js.Problem(free, js.Data(lambda ground: ground.vs, [160, 280], sigma=10))
    >>> print(f"{problem.cost(free.start):.1f}")
    5.0
    """

    parameters: Any
    data: tuple[Data, ...]
    penalties: tuple[Penalty, ...]
    # For each Data, where the unknowns of each of its Latents begin.
    _offsets: tuple[tuple[int, ...], ...] = eqx.field(static=True, init=False)

    def __init__(
        self,
        parameters: Parameters | Latent,
        data: Data | Sequence[Data],
        penalties: Sequence[Penalty] = (),
    ) -> None:
        terms = (data,) if isinstance(data, Data) else tuple(data)
        if not isinstance(parameters, Parametrisation):
            raise InputError(
                f"a Problem starts from Parameters or a Latent, not {parameters!r:.60}"
            )
        if isinstance(parameters, Latent) and not isinstance(parameters.decoded(), Profile):
            raise InputError("decode must return a Profile, for the Latent that gives the ground")
        if not terms or not all(isinstance(term, Data) for term in terms):
            raise InputError("a Problem needs a list of one or more Data")
        require_size("the number of Data", len(terms), DATA)
        self.parameters, self._offsets = _with_unknowns_of(terms, with_added(parameters))
        if self.parameters.size == 0:
            raise InputError("nothing is free: give bounds for at least one field")
        self.data = tuple(_prepared(term, parameters) for term in terms)
        self.penalties = held(tuple(penalties))

    @property
    def lower(self) -> Vector:
        """The lower bounds of the solver's vector."""
        return self.parameters.lower

    @property
    def upper(self) -> Vector:
        """The upper bounds of the solver's vector."""
        return self.parameters.upper

    @property
    def span(self) -> tuple[Vector, Vector]:
        """The finite box of the solver's vector from which a search draws."""
        return self.parameters.span

    def data_at(self, values: Vector) -> list[Data]:
        """The data, with each `Latent` in them decoded for these `values` of all the unknowns."""

        def decoded(term: Data, offsets: tuple[int, ...]) -> Data:
            latents = zip(latents_of(term).items(), offsets, strict=True)
            parts = {name: held(one.decoded(values[offset:])) for (name, one), offset in latents}
            return with_fields(term, **parts)

        return list(map(decoded, self.data, self._offsets))

    def step_scale(self, x: Vector) -> Vector:
        """The change of each entry of the solver's vector `x` that counts as 100%."""
        return self.parameters.step_scale(x)

    def from_unit(self, unit: Vector) -> Vector:
        """The solver's vector for `unit`, a point with one entry from 0 to 1 for each unknown."""
        return self.parameters.from_unit(unit)

    def initial_memory(self) -> PyTree:
        """The `memory` for a first call of `evaluate`: a tuple with an entry for each Data."""
        return tuple(term.initial_memory() for term in self.data)

    def evaluate(self, x: Vector, memory: PyTree) -> tuple[Array, PyTree]:
        """All the residuals whose squares make up the cost.

        Parameters
        ----------
        x : array
            The solver's vector, between `lower` and `upper`.
        memory : pytree
            From `initial_memory` or from the last call. It only saves time.

        Returns
        -------
        residuals : array
            Those of each Data times the root of its weight, then one for each unknown's prior,
            then those of the penalties.
        memory : pytree
            What to pass to the next call.
        """
        values = self.parameters.to_values(x)
        profile = self.parameters.profile_of(values)
        parts, memories = [], []
        for term, remembered in zip(self.data_at(values), memory, strict=True):
            predicted, remembered = term.predict(profile, remembered)
            parts.append(term.residuals(predicted) * jnp.sqrt(term.weight))
            memories.append(remembered)
        parts.append(self._regularisation(x, profile))
        return jnp.concatenate(parts).astype(x.dtype), tuple(memories)

    def onset(self) -> Array:
        """For each residual, how late (0 to 1) a global search adds it to the fit.

        Resonant data join from their low frequencies up, so their onset is the frequency over the
        curve's highest. All else counts from the start.
        """
        parts = []
        for term in self.data_at(self.parameters.unknowns.start):
            onset = 0.0
            if getattr(term.observable, "resonant", False) and term.frequency is not None:
                onset = term.frequency / jnp.max(jnp.where(term.mask, term.frequency, 0))
            parts.append(term.by_residual(onset, 0.0))
        rest = jax.eval_shape(
            lambda x: self._regularisation(x, self.parameters.to_profile(x)), self.lower
        )
        return jnp.concatenate([*parts, jnp.zeros(rest.shape)]).astype(rest.dtype)

    def misfits(self, residuals: Array) -> tuple[Array, Array]:
        """The RMS of the data residuals, without weights, prior, penalties or masked points.

        Parameters
        ----------
        residuals : array
            The residuals from `evaluate`.

        Returns
        -------
        misfit : array
            The RMS over all data, in units of sigma.
        misfits : array
            The RMS of each Data.
        """
        sums, counts, offset = [], [], 0
        for term in self.data:
            counted = term.by_residual(term.mask, True)
            sums.append(jnp.sum(residuals[offset : offset + counted.size] ** 2) / term.weight)
            counts.append(jnp.sum(counted, dtype=residuals.dtype))
            offset += counted.size
        total, count = jnp.stack(sums), jnp.stack(counts)
        return jnp.sqrt(total.sum() / count.sum()), jnp.sqrt(total / count)

    def padded(self) -> "Problem":
        """The same problem with its curves padded to lengths that other sites will share."""
        return with_fields(self, data=tuple(padded_to(term, None) for term in self.data))

    def _regularisation(self, x: Vector, profile: Any) -> Array:
        penalties = [jnp.ravel(penalty(profile)) for penalty in self.penalties]
        return jnp.concatenate([self.parameters.prior_residuals(x), *penalties]).astype(x.dtype)


def sizes_of(problem: Problem) -> tuple[int, int]:
    """The number of unknowns, and about that of residuals: one for each point and each prior."""
    unknowns = problem.parameters.size
    return unknowns, unknowns + sum(term.observed.size for term in problem.data)


class AwaitedProblem(Problem):
    """A problem whose user waits for the first run, so that compiling matters more than fitting."""


def _with_unknowns_of(terms: Sequence[Data], ground: Parametrisation) -> tuple[Any, tuple]:
    """The parameters with those of the data's Latents added, each once, and where each begins."""
    offsets, tables, names = {}, [], []
    for number, term in enumerate(terms):
        for role, latent in latents_of(term).items():
            if id(latent) not in offsets:
                offsets[id(latent)] = ground.size + len(names)
                tables.append(latent.unknowns)
                names += [f"data[{number}].{role}.{name}" for name in latent.names]
    places = tuple(tuple(offsets[id(one)] for one in latents_of(term).values()) for term in terms)
    return with_added(ground, tables, names), places


def _prepared(term: Data, parameters: Any) -> Data:
    observable = term.observable
    if not isinstance(observable, Observable):
        return term
    is_latent = isinstance(parameters, Latent)
    # A prior of Parameters may be traced without harm, but the rest decides the limits.
    settled = parameters if is_latent else (parameters.unknowns.lower, parameters.layout)
    if is_traced(observable, settled):
        return term
    start = None if parameters.is_survey else parameters.start_profile()
    if is_latent and is_traced(start):  # the decoder closes over a tracer
        return term
    limits = parameters.limits()
    prepared = observable.prepare(limits)
    if start is not None and not is_traced(start):
        prepared.check(start)
    if has_plain_units(parameters, term) and not is_traced(term):
        prepared.check_observed(term.observed[term.mask], limits)
    return term if prepared is observable else with_fields(term, observable=held(prepared))


def has_plain_units(parameters: Any, term: Data) -> bool:
    """Whether the observations can be checked against the parameters' limits.

    Another misfit may take them in other units than the prediction's, and the limits of a Latent
    are too rough to refuse anything by.
    """
    is_plain = misfits.is_base(term.misfit)
    return is_plain and not (parameters.is_survey or isinstance(parameters, Latent))
