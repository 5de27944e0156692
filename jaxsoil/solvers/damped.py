"""What the Gauss-Newton family shares: retry a linearised step, more cautious each time."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxsoil.solvers.base import (
    Objective,
    Solver,
    State,
    Status,
    status_of,
    sum_of_squares,
)
from jaxsoil.solvers.stationary import is_minimum, unblocked
from jaxsoil.wide import choose


class _Inner(NamedTuple):
    caution: Array
    memory: PyTree
    unit: Array


class Linearised(NamedTuple):
    """Where a step begins. The Jacobian is [unknown, residual]; `unit` is a cost of size 1."""

    x: Array
    residuals: Array
    jacobian: Array
    memory: PyTree
    unit: Array


class _Trial(NamedTuple):
    number: Array
    x: Array
    residuals: Array
    memory: PyTree
    caution: Array


class DampedSolver(Solver):
    """A solver whose step linearises the residuals once, then makes trials until the cost falls.

    A "caution" shortens the trial step: it is Marquardt's damping, or the divisor of the
    Gauss-Newton step. Unknowns that press against a bound are left out of the step.

    Attributes
    ----------
    tolerance : float
        The run has converged when the cost can fall by no more than this fraction.
    target : float
        It has also converged at a cost of this or less.
    max_trials : int
        After so many failed trials, at a point that is not a minimum, the status is DIVERGED.
    """

    tolerance: eqx.AbstractVar[float]
    target: eqx.AbstractVar[float]
    max_trials: eqx.AbstractVar[int]

    _holds_jacobian: ClassVar[bool] = True

    @abc.abstractmethod
    def first_caution(self) -> float:
        """The caution of the first trial: the damping, or the divisor of a Gauss-Newton step.

        Returns
        -------
        float
            A positive number without dimension. A greater one gives a shorter step.
        """

    @abc.abstractmethod
    def after(self, caution: Array, success: Array) -> Array:
        """The caution for the next trial: less after a success, and more after a failure.

        Parameters
        ----------
        caution : Array
            The last trial's damping, or the divisor of its Gauss-Newton step.
        success : Array of bool
            Whether that trial lowered the cost.

        Returns
        -------
        Array
            The next caution, a scalar without dimension.
        """

    @abc.abstractmethod
    def try_step(
        self, objective: Objective, at: Linearised, caution: Array
    ) -> tuple[Array, Array, PyTree]:
        """Make one trial step, by the rule that the solver's class describes.

        Parameters
        ----------
        objective : Objective
            What to minimise.
        at : Linearised
            The vector where the step begins, with its residuals and Jacobian.
        caution : Array
            The damping, or the divisor of a Gauss-Newton step.

        Returns
        -------
        x : Array [unknown]
            The trial vector, within the bounds.
        residuals : Array [residual]
            r at `x`.
        memory : PyTree
            The objective's memory for its next call.
        """

    def __check_init__(self) -> None:
        self.require_between("tolerance", 0, 1)
        self.require_between("target", 0, float("inf"))

    def init(self, objective: Objective, start: Array, key: PRNGKeyArray) -> State:
        residuals, memory = objective.evaluate(start, objective.initial_memory())
        cost = sum_of_squares(residuals)
        status = status_of(
            (jnp.isinf(cost), Status.NOT_FINITE), (cost <= self.target, Status.CONVERGED)
        )
        caution = jnp.asarray(self.first_caution(), start.dtype)
        # Data in tiny units must not be swamped by a damping that was meant for sizes near 1.
        return State(start, residuals, status, _Inner(caution, memory, jnp.minimum(cost, 1)))

    def step(self, objective: Objective, state: State) -> State:
        caution, memory, unit = state.inner
        residuals, jacobian, memory = objective.linearize(state.x, memory)
        finite = jnp.isfinite(jacobian).all()
        at_minimum = is_minimum(objective, state.x, residuals, jacobian, self.tolerance)
        jacobian = unblocked(objective, state.x, residuals, jacobian)
        at = Linearised(state.x, residuals, jacobian, memory, unit)

        def accepted(residuals: Array) -> Array:
            return sum_of_squares(residuals) < state.cost

        def attempt(last: _Trial) -> _Trial:
            x, tried, remembered = self.try_step(objective, at, last.caution)
            caution = self.after(last.caution, accepted(tried))
            return _Trial(last.number + 1, x, tried, remembered, caution)

        # At a minimum a failure is rounding error, which Matsuoka allows for by accepting a rise.
        trials = jnp.where(at_minimum, 1, self.max_trials)
        trial = jax.lax.while_loop(
            lambda last: finite & ~accepted(last.residuals) & (last.number < trials),
            attempt,
            _Trial(jnp.zeros((), int), state.x, jnp.full_like(residuals, jnp.nan), memory, caution),
        )
        success = accepted(trial.residuals)
        x, residuals, memory = choose(
            success, (trial.x, trial.residuals, trial.memory), (state.x, state.residuals, memory)
        )
        status = status_of(
            (~finite, Status.NOT_FINITE),
            (at_minimum | (sum_of_squares(residuals) <= self.target), Status.CONVERGED),
            (~success, Status.DIVERGED),
        )
        return State(x, residuals, status, _Inner(trial.caution, memory, unit))


def moved(
    objective: Objective, x: Array, move: Array, memory: PyTree
) -> tuple[Array, Array, PyTree]:
    """The vector after a move, within the bounds, with its residuals and the new memory."""
    x = jnp.where(jnp.isfinite(move).all(), objective.clip(x + move), x)
    return x, *objective.evaluate(x, memory)
