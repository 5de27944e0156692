"""The protocol between a solver and what it minimises: a sum of squares within a box."""

import abc
import enum
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxsoil.checks import is_traced, require_count
from jaxsoil.errors import InputError
from jaxsoil.limits import STEPS, require_size


class Status(enum.IntEnum):
    """How a solver ended. Only CONVERGED and FINISHED are `ok`.

    `Status(value)` is the member for one of the integer values in `Result.status_code`. It prints
    in lower case, as in "step-limit". No status says that a fit is good: read the misfit too.

    Attributes
    ----------
    RUNNING
        0: the solver has not stopped. No result has this status.
    CONVERGED
        1: at a local minimum, or at a cost of at most the solver's `target`.
    FINISHED
        2: a search spent its planned effort.
    STEP_LIMIT
        3: `max_steps` ran out first.
    DIVERGED
        4: no step lowered the cost at a point that is not a minimum, or the solver came to rest
        above a vector that it had passed.
    NOT_FINITE
        5: the residuals or their derivatives are NaN or infinite.
    WORKER_LOST
        6: `invert_many` gave the site up, since it ended three of a cluster's workers.

    Examples
    --------
    >>> print(js.Status(3))
    step-limit
    """

    RUNNING = 0
    CONVERGED = 1
    FINISHED = 2
    STEP_LIMIT = 3
    DIVERGED = 4
    NOT_FINITE = 5
    WORKER_LOST = 6

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")


class Objective(eqx.Module):
    """What a solver minimises: the sum of the squared residuals r of a bounded vector x.

    For a `Problem` the residuals are in units of the data's sigma, and x holds the free values on
    the scale of its `Parameters`, whose `to_profile(x)` gives the ground.

    Attributes
    ----------
    lower, upper : Array [unknown]
        The bounds of x.
    """

    lower: eqx.AbstractVar[Any]
    upper: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def evaluate(self, x: Array, memory: PyTree) -> tuple[Array, PyTree]:
        """The residuals, and a memory that may speed the next call without changing its answer.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.
        memory : PyTree
            From `initial_memory` or from an earlier call.

        Returns
        -------
        residuals : Array [residual]
            r at `x`.
        memory : PyTree
            For the next call, such as the roots from which a search for modes can start.
        """

    def initial_memory(self) -> PyTree:
        """The memory for a first call of `evaluate`.

        Returns
        -------
        PyTree
            Arrays in the shapes that `evaluate` hands back, or None if it remembers nothing.
        """
        return None

    def step_scale(self, x: Array) -> Array:
        """The change of each entry that counts as 100%. Move limits are fractions of it.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.

        Returns
        -------
        Array [unknown]
            Positive changes, in the units of `x`.
        """
        return jnp.ones_like(x)

    @property
    def span(self) -> tuple[Array, Array]:
        """The finite box from which a search draws: the bounds, unless one of them is infinite."""
        return self.lower, self.upper

    def from_unit(self, unit: Array) -> Array:
        """The vector for a point of the unit cube, from which a search draws its random models.

        Parameters
        ----------
        unit : Array [unknown]
            Numbers from 0 to 1.

        Returns
        -------
        Array [unknown]
            A vector within the bounds.
        """
        lower, upper = self.span
        return lower + unit * (upper - lower)

    def onset(self) -> Array:
        """How late a search that starts with the easy residuals adds each one.

        Returns
        -------
        Array [residual]
            From 0, for a residual that counts from the start, to 1 for the last to join.
        """
        shape = jax.eval_shape(self.residuals, self.lower)
        return jnp.zeros(shape.shape, shape.dtype)

    def residuals(self, x: Array) -> Array:
        """The residuals, evaluated without a memory.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.

        Returns
        -------
        Array [residual]
            r at `x`. For a `Problem`, the data's come first, then the prior's and the penalties'.
        """
        return self.evaluate(x, self.initial_memory())[0]

    def cost(self, x: Array) -> Array:
        """The quantity that a solver minimises.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.

        Returns
        -------
        Array
            The sum of the squared residuals, a scalar.
        """
        return jnp.sum(self.residuals(x) ** 2)

    def linearize(self, x: Array, memory: PyTree) -> tuple[Array, Array, PyTree]:
        """The residuals and their Jacobian, by forward-mode differentiation.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.
        memory : PyTree
            From `initial_memory` or from an earlier call.

        Returns
        -------
        residuals : Array [residual]
            r at `x`.
        jacobian : Array [unknown, residual]
            dr/dx, with a row for each unknown.
        memory : PyTree
            For the next call.
        """

        def along(direction: Array) -> tuple[Array, Array, PyTree]:
            return jax.jvp(lambda at: self.evaluate(at, memory), (x,), (direction,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(x.size, dtype=x.dtype))

    def differentiate(self, x: Array, memory: PyTree) -> tuple[Array, Array, PyTree]:
        """The residuals and the gradient of the cost, by reverse-mode differentiation.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.
        memory : PyTree
            From `initial_memory` or from an earlier call.

        Returns
        -------
        residuals : Array [residual]
            r at `x`.
        gradient : Array [unknown]
            The derivative of the cost with respect to `x`.
        memory : PyTree
            For the next call.
        """
        residuals, back, memory = jax.vjp(lambda at: self.evaluate(at, memory), x, has_aux=True)
        return residuals, back(2 * residuals)[0], memory

    def clip(self, x: Array) -> Array:
        """Bring a vector within the bounds.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.

        Returns
        -------
        Array [unknown]
            `x`, with each entry that lay beyond a bound set on it.
        """
        return jnp.clip(x, self.lower, self.upper)

    def movable(self, x: Array, gradient: Array) -> Array:
        """Which unknowns can go downhill without leaving the bounds.

        Parameters
        ----------
        x : Array [unknown]
            The solver's vector.
        gradient : Array [unknown]
            The gradient of the cost at `x`. Only its signs matter.

        Returns
        -------
        Array [unknown] of bool
            False for an entry on a bound beyond which the cost would fall.
        """
        return movable(x, gradient, self.lower, self.upper)


class State(NamedTuple):
    """Where a solver stands. `inner` is the solver's own."""

    x: Array
    residuals: Array
    status: Array
    inner: Any

    @property
    def cost(self) -> Array:
        return sum_of_squares(self.residuals)


class Solver(eqx.Module):
    """The base of all solvers: an immutable set of settings, with the methods `init` and `step`.

    Pass an instance of a subclass to `invert`, which repeats `step` until the status is no longer
    RUNNING, keeps the history, and returns the best vector met. Both methods of a new solver must
    work under `jax.jit` and `jax.vmap`, so they report a failure as a status and do not raise it.

    Attributes
    ----------
    max_steps : int
        The most steps to take. Each subclass supplies it.
    status_at_limit : Status
        How a run ends that takes all its steps: STEP_LIMIT, or FINISHED for a search.
    takes_population : bool
        Whether the start may be many vectors, as [individual, unknown].
    """

    max_steps: eqx.AbstractVar[int]

    status_at_limit: ClassVar[Status] = Status.STEP_LIMIT
    takes_population: ClassVar[bool] = False
    _holds_jacobian: ClassVar[bool] = False

    @abc.abstractmethod
    def init(self, objective: Objective, start: Array, key: PRNGKeyArray) -> State:
        """The state before the first step.

        Parameters
        ----------
        objective : Objective
            What to minimise, such as a `Problem`.
        start : Array [unknown]
            The first vector, within the bounds; or [individual, unknown] if `takes_population`.
        key : PRNGKeyArray
            The source of all the solver's random numbers.

        Returns
        -------
        State
            A vector `x`, its `residuals`, a `status` code, and the solver's own variables `inner`.
        """

    @abc.abstractmethod
    def step(self, objective: Objective, state: State) -> State:
        """Take one step of the rule that the solver's class describes.

        Parameters
        ----------
        objective : Objective
            What to minimise, as given to `init`.
        state : State
            From `init` or from the last step.

        Returns
        -------
        State
            The next state, with arrays of the same shapes. Any status but RUNNING ends the run.
        """

    def last_population(self, state: State) -> Array | None:
        """The vectors that a solver with many candidates can hand on, as `Result.population`.

        Parameters
        ----------
        state : State
            The state after the last step.

        Returns
        -------
        Array [individual, unknown] or None
            None for a solver that holds one vector.
        """
        return None

    def _late_start_cost(self, state: State) -> Array | None:
        """The start's cost, if `step` finds it anyway. `init`'s residuals then go uncompiled."""
        return None

    def __check_init__(self) -> None:
        self.require_count("max_steps", 1, STEPS)

    def _require_room(self, unknowns: int, residuals: int) -> None:
        """Refuses a problem for which one of the solver's arrays would be too large."""
        require_size("steps x unknowns", self.max_steps * unknowns)
        if self._holds_jacobian:
            require_size("unknowns x (points + unknowns)", unknowns * residuals)

    def require_count(self, name: str, least: int, limit: int | None = None) -> None:
        """Check that a setting is a whole number. For a subclass's `__check_init__`.

        Parameters
        ----------
        name : str
            The name of the setting.
        least : int
            Its least allowed value.
        limit : int, optional
            Its greatest, if it has one.

        Raises
        ------
        InputError
            If the setting is not a whole number, or is too small or too large.
        """
        require_count(f"{type(self).__name__}: {name}", getattr(self, name), least, limit)

    def require_between(self, name: str, least: float, most: float) -> None:
        """Check that a setting lies in a range, unless JAX is tracing it. For `__check_init__`.

        Parameters
        ----------
        name : str
            The name of the setting.
        least, most : float
            Its least and greatest allowed values.

        Raises
        ------
        InputError
            If the setting is not a number within the range.
        """
        value = getattr(self, name)
        if is_traced(value):
            return
        if not isinstance(value, int | float | np.number | jax.Array) or not least <= value <= most:
            owner = type(self).__name__
            raise InputError(f"{owner}: {name} must be from {least:g} to {most:g}, not {value!r}")


def sum_of_squares(residuals: Array) -> Array:
    """Along the last axis, with NaN counted as infinitely bad."""
    total = jnp.sum(residuals**2, axis=-1)
    return jnp.where(jnp.isnan(total), jnp.inf, total)


def movable(x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    return ~(((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0)))


def status_of(*cases: tuple[Any, Status]) -> Array:
    """The status of the first case that holds, or RUNNING."""
    status = jnp.asarray(int(Status.RUNNING), jnp.int32)
    for holds, outcome in reversed(cases):
        status = jnp.where(holds, int(outcome), status)
    return status
