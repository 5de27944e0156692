"""The solver's vector: its bounds, order and prior, whatever ground it stands for."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoil.checks import is_traced
from jaxsoil.observable import Limits
from jaxsoil.pytrees import with_fields

Vector = Float[Array, " unknown"]

# With no bound, a search draws an unknown within so many deviations of its prior.
PRIOR_REACH = 3


class Unknowns(NamedTuple):
    """One entry for each free number. Values are in SI units."""

    field: np.ndarray  # position in FIELDS; -1 for an entry of a Latent
    layer: np.ndarray  # -1 if several layers share it
    site: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior: np.ndarray  # standard deviation; inf for none
    signed: np.ndarray
    log: np.ndarray
    follows: np.ndarray  # may not be less than the entry before


def in_a_row(tables: Sequence[Unknowns]) -> Unknowns:
    """The tables one after another, in the dtypes of the first."""
    xp = jnp if is_traced(tables) else np
    return jax.tree.map(lambda *parts: xp.concatenate(parts).astype(parts[0].dtype), *tables)


class Parametrisation(eqx.Module):
    """What `Parameters` and `Latent` share: a table of unknowns, and a ground for their values."""

    unknowns: Unknowns
    # Only this many leading entries can be ordered.
    ordered_count: int = eqx.field(static=True)
    # The names of the last entries, which a Problem adds for its observables and misfits.
    added: tuple[str, ...] = eqx.field(static=True)

    @abc.abstractmethod
    def profile_of(self, values: Vector) -> Any:
        """The profile, or a survey's profiles, for `values` of the unknowns in SI units."""

    @abc.abstractmethod
    def start_profile(self) -> Any:
        """The ground at the start."""

    @abc.abstractmethod
    def limits(self) -> Limits:
        """Each field's least and greatest value by layer, in SI units."""

    @abc.abstractmethod
    def _own_names(self) -> list[str]: ...

    def _pass_on_q(self, fitted: Any) -> None:
        """Marks the Q of a fitted ground as given, if that of the start was."""

    @property
    def is_survey(self) -> bool:
        """Whether the unknowns belong to a batch or a list of profiles."""
        return False

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.unknowns.start.shape[-1]

    @property
    def _own_size(self) -> int:
        """The number of unknowns that make the ground. They come first."""
        return self.size - len(self.added)

    @property
    def names(self) -> list[str]:
        """The name of each unknown, such as "vs[0]" for the top layer's Vs.

        A shared value has no index, as in "q". In a survey the site leads: "site[2].vs[0]". A
        problem's parameters end with the unknowns of its observables and misfits.
        """
        return [*self._own_names(), *self.added]

    @property
    def lower(self) -> Vector:
        """The lower bounds of the solver's vector."""
        return self._scaled(self.unknowns.lower)

    @property
    def upper(self) -> Vector:
        """The upper bounds of the solver's vector."""
        return self._scaled(self.unknowns.upper)

    @property
    def start(self) -> Vector:
        """The solver's vector for the starting profile."""
        return self.to_vector(self.unknowns.start)

    @property
    def span(self) -> tuple[Vector, Vector]:
        """The finite box of the solver's vector from which a search draws.

        A missing bound is put three deviations of the prior from the start, or without a prior as
        far as the start is from 0, and at least 1.
        """
        lower, upper = self._span()
        return self._scaled(lower), self._scaled(upper)

    def to_values(self, x: Vector) -> Vector:
        """The unknowns in SI units, in the order of `names`, for the solver's vector `x`."""
        if self.ordered_count:
            x = jnp.concatenate([self._stacked(x), x[self.ordered_count :]])
        log = self.unknowns.log
        return jnp.where(log, jnp.exp(jnp.where(log, x, 0)), x)

    def to_vector(self, values: Any) -> Vector:
        """The solver's vector for `values` in SI units, moved inside the bounds."""
        lower, upper = self.lower, self.upper
        scaled = jnp.clip(self._scaled(values), lower, upper)
        if not self.ordered_count:
            return scaled
        floor = jnp.where(self.unknowns.follows, jnp.maximum(jnp.roll(scaled, 1), lower), lower)
        share = (scaled - floor) / jnp.where(upper > floor, upper - floor, 1)
        shared = jnp.clip(lower + share * (upper - lower), lower, upper)
        return jnp.where(jnp.isinf(upper - lower), scaled, shared)

    def to_profile(self, x: Vector) -> Any:
        """The profile, or a survey's profiles, for a solver's vector `x` within the bounds."""
        return self.profile_of(self.to_values(x))

    def from_unit(self, unit: Vector) -> Vector:
        """The solver's vector for `unit`, a point with one entry from 0 to 1 for each unknown.

        Velocities that must increase are sorted, so that uniform points favour no ground.
        """
        lower, upper = self.span
        scaled = lower + unit * (upper - lower)
        if not self.ordered_count:
            return scaled
        scaled = scaled[jnp.lexsort((scaled, jnp.cumsum(~self.unknowns.follows)))]
        log = self.unknowns.log
        return self.to_vector(jnp.where(log, jnp.exp(jnp.where(log, scaled, 0)), scaled))

    def step_scale(self, x: Vector) -> Vector:
        """The change of each entry of the solver's vector `x` that counts as 100%.

        It is relative to the value, except for poisson, q_exponent and a `Latent`, where it is the
        width of the `span`.
        """
        unknowns, (lower, upper) = self.unknowns, self._span()
        relative = jnp.where(unknowns.log, 1, x)
        return jnp.where(unknowns.signed, upper - lower, relative)

    def prior_residuals(self, x: Vector) -> Vector:
        """Each unknown's departure from its start, in standard deviations of its prior.

        Parameters
        ----------
        x : array
            The solver's vector.

        Returns
        -------
        array
            ln(value / start) / prior, or (value - start) / prior for poisson, q_exponent and a
            `Latent`. It is zero where there is no prior.
        """
        values, start, signed = self.to_values(x), self.unknowns.start, self.unknowns.signed
        ratio = jnp.where(signed, 1, values) / jnp.where(signed, 1, start)
        return jnp.where(signed, values - start, jnp.log(ratio)) / self.unknowns.prior

    def on_bounds(self, values: Any) -> dict[str, str]:
        """The unknowns that lie on a bound, or within 0.5% of their range from it.

        Parameters
        ----------
        values : array_like
            The unknowns in SI units, such as `Result.values`.

        Returns
        -------
        dict
            "lower" or "upper" by the unknown's name. The range is measured in logarithms, except
            for poisson, q_exponent and a `Latent`.
        """
        lower, upper, values = (
            np.where(self.unknowns.signed, column, np.log(np.maximum(column, 1e-30)))
            for column in (self.unknowns.lower, self.unknowns.upper, np.asarray(values))
        )
        # With a bound missing there is no range, and a value must lie on the other.
        near = 0.005 * np.nan_to_num(upper - lower, posinf=0)
        return {
            name: "lower" if above <= slack else "upper"
            for name, above, below, slack in zip(
                self.names, values - lower, upper - values, near, strict=True
            )
            if min(above, below) <= slack
        }

    def _span(self) -> tuple[Vector, Vector]:
        start, lower, upper, prior = self.unknowns[3:7]
        reach = jnp.where(jnp.isinf(prior), jnp.maximum(jnp.abs(start), 1), PRIOR_REACH * prior)
        return (
            jnp.where(jnp.isinf(lower), start - reach, lower),
            jnp.where(jnp.isinf(upper), start + reach, upper),
        )

    def _scaled(self, values: Any) -> Vector:
        log = self.unknowns.log
        return jnp.where(log, jnp.log(jnp.where(log, values, 1)), values)

    def _stacked(self, x: Vector) -> Vector:
        """An ordered entry takes its share of the room between the one before and its bound."""

        def place(previous: Array, entry: tuple[Array, ...]) -> tuple[Array, Array]:
            share, lower, upper, follows = entry
            floor = jnp.where(follows & (previous >= lower), previous, lower)
            value = floor + share * (upper - floor)
            return value, value

        columns = (x, self.lower, self.upper, self.unknowns.follows)
        own, lower, upper, follows = (column[: self.ordered_count] for column in columns)
        share = (own - lower) / (upper - lower)
        entries: Any = (share, lower, upper, follows)
        return jax.lax.scan(place, jnp.zeros((), share.dtype), entries)[1]


def with_added(
    parameters: Parametrisation, tables: Sequence[Unknowns] = (), names: Sequence[str] = ()
) -> Any:
    """The unknowns of the ground, followed by these in place of any that were added before."""
    if not tables and not parameters.added:
        return parameters
    own = jax.tree.map(lambda column: column[: parameters._own_size], parameters.unknowns)
    return with_fields(parameters, unknowns=in_a_row([own, *tables]), added=tuple(names))


def levels(parameters: Parametrisation, values: Any, xp: Any = jnp) -> Any:
    """The unknowns on the scale of their prior: the logarithm, except of a signed field."""
    signed = xp.broadcast_to(parameters.unknowns.signed, values.shape)
    return xp.where(signed, values, xp.log(xp.where(signed, 1, values)))
