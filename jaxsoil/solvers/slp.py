"""Successive linear programming, and the modified form of Sawada, Tsujihara, Hirao and Yamamoto."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxsoil.limits import INNER_STEPS
from jaxsoil.solvers.base import Objective, Solver, State, Status, status_of, sum_of_squares
from jaxsoil.solvers.stationary import is_best, is_minimum

SHRINK = 0.7
PAPER_TARGET = 1e-3
FIRST_INNER_MOVE = 0.05


class _Inner(NamedTuple):
    gradient: Array
    memory: PyTree
    move_limit: Array
    oscillations: Array
    target: Array
    least_cost: Array


class _SignSolver(Solver):
    """What both forms of SLP share: the settings, the test for oscillation, and when to stop."""

    max_steps: int = eqx.field(default=100, static=True)
    move_limit: float = 0.05
    target: float | None = None
    tolerance: float = 1e-4

    _holds_jacobian: ClassVar[bool] = True

    def __check_init__(self) -> None:
        self.require_between("move_limit", 1e-9, 0.9)
        self.require_between("tolerance", 0, 1)
        if self.target is not None:
            self.require_between("target", 0, float("inf"))

    def init(self, objective: Objective, start: Array, key: PRNGKeyArray) -> State:
        residuals, jacobian, memory = objective.linearize(start, objective.initial_memory())
        cost = sum_of_squares(residuals)
        if self.target is None:  # Data in tiny units must not seem fitted from the start.
            target = jnp.minimum(PAPER_TARGET, 1e-6 * cost)
        else:
            target = jnp.asarray(self.target, start.dtype)
        move_limit = jnp.asarray(self.move_limit, start.dtype)
        gradient = 2 * jacobian @ residuals
        inner = _Inner(gradient, memory, move_limit, jnp.zeros((), int), target, cost)
        status = self._status(objective, start, residuals, jacobian, inner)
        return State(start, residuals, status, inner)

    def _moved(self, objective: Objective, state: State, move: Array, shrink: float) -> State:
        """The state after a move. If it oscillated, the move limit is multiplied by `shrink`."""
        before: _Inner = state.inner
        x = objective.clip(state.x + move)
        residuals, jacobian, memory = objective.linearize(x, before.memory)
        gradient = 2 * jacobian @ residuals
        # Entries held at a bound, or that nothing depends on, can never flip, so they do not count.
        counted = objective.movable(x, gradient) & (gradient != 0)
        flipped = counted & (_sign(gradient) != _sign(before.gradient))
        oscillating = 2 * flipped.sum() >= counted.sum()
        move_limit = jnp.where(oscillating, shrink, 1) * before.move_limit
        least_cost = jnp.minimum(before.least_cost, sum_of_squares(residuals))
        oscillations = before.oscillations + oscillating
        inner = _Inner(gradient, memory, move_limit, oscillations, before.target, least_cost)
        status = self._status(objective, x, residuals, jacobian, inner)
        return State(x, residuals, status, inner)

    def _status(
        self, objective: Objective, x: Array, residuals: Array, jacobian: Array, inner: _Inner
    ) -> Array:
        cost = sum_of_squares(residuals)
        at_minimum = is_minimum(objective, x, residuals, jacobian, self.tolerance)
        return status_of(
            (jnp.isinf(cost) | ~jnp.isfinite(jacobian).all(), Status.NOT_FINITE),
            (cost <= inner.target, Status.CONVERGED),
            (at_minimum & is_best(residuals, inner.least_cost), Status.CONVERGED),
        )


class SLP(_SignSolver):
    """Successive linear programming, as Sawada, Tsujihara, Hirao and Yamamoto describe it.

    The linearised cost E is least at a corner of the box of allowed moves, so each step is

        x_i <- x_i - xi s_i sign(dE/dx_i), clipped to the bounds

    where s is `Problem.step_scale`. The move limit xi shrinks by a factor 0.7 at each oscillation.
    The paper does not define one: here it is a step in which at least half of the signs flip. The
    method stalls in narrow valleys, and is here to repeat the paper.

    Parameters
    ----------
    max_steps : int
        The most steps to take. A run that uses them all ends as STEP_LIMIT.
    move_limit : float
        The first xi: the fraction by which each unknown moves, from 1e-9 to 0.9.
    target : float or None
        The run has converged at a cost of this or less. None is the paper's 1e-3, or a millionth
        of the first cost if that is less.
    tolerance : float
        The run has also converged when the linearised residuals promise to lower the cost by no
        more than this fraction, from 0 to 1, and the cost is within 1% of the least met.

    Examples
    --------
    Find the Vs of a 12 m layer from its quarter-wave frequency, 3.75 Hz.

    >>> data = js.Data(lambda ground: ground.vs[:1] / (4 * ground.thickness), [3.75], sigma=0.1)
    >>> free = js.Parameters(js.Profile([12], [200, 600]), vs=[(80, 400), None])
    >>> result = js.invert(js.Problem(free, data), js.SLP())
    >>> print(result.status, np.round(result.values))
    converged [180.]
    """

    def step(self, objective: Objective, state: State) -> State:
        return self._moved(objective, state, _linear_move(objective, state), SHRINK)


class ModifiedSLP(_SignSolver):
    """The modified SLP of Sawada, Tsujihara, Hirao and Yamamoto. It needs second derivatives.

    It is `SLP` until the first oscillation. From then on, with the gradient g and the full Hessian
    H of the cost, each step dx minimises g . dx + dx . H dx / 2 within the bounds and the box
    |dx_i| <= xi s_i, where s is `Problem.step_scale`. An inner SLP finds it, from dx = 0:

        dx_i <- dx_i - zeta_i xi s_i sign(g + H dx)_i, clipped to the box and the bounds

    Each zeta_i starts at 0.05 and shrinks by a factor 0.7 when its sign flips, which the paper
    leaves unstated. The move limit xi never shrinks.

    Parameters
    ----------
    max_steps : int
        The most steps to take. A run that uses them all ends as STEP_LIMIT.
    move_limit : float
        xi: the greatest fraction by which an unknown moves in a step, from 1e-9 to 0.9.
    target : float or None
        The run has converged at a cost of this or less. None is the paper's 1e-3, or a millionth
        of the first cost if that is less.
    tolerance : float
        The run has also converged when the linearised residuals promise to lower the cost by no
        more than this fraction, from 0 to 1, and the cost is within 1% of the least met.
    inner_steps : int
        The number of steps of the inner SLP.

    Examples
    --------
    Find the Vs of a 12 m layer from its quarter-wave frequency, 3.75 Hz.

    >>> data = js.Data(lambda ground: ground.vs[:1] / (4 * ground.thickness), [3.75], sigma=0.1)
    >>> free = js.Parameters(js.Profile([12], [200, 600]), vs=[(80, 400), None])
    >>> result = js.invert(js.Problem(free, data), js.ModifiedSLP())
    >>> print(result.status, np.round(result.values))
    converged [180.]
    """

    inner_steps: int = eqx.field(default=100, static=True)

    def __check_init__(self) -> None:
        self.require_count("inner_steps", 1, INNER_STEPS)

    def step(self, objective: Objective, state: State) -> State:
        switched = state.inner.oscillations > 0
        move = jax.lax.cond(
            switched,
            lambda: self._quadratic_move(objective, state),
            lambda: _linear_move(objective, state),
        )
        return self._moved(objective, state, move, 1.0)

    def _quadratic_move(self, objective: Objective, state: State) -> Array:
        gradient, memory = state.inner.gradient, state.inner.memory
        hessian = jax.jacfwd(lambda x: objective.differentiate(x, memory)[1])(state.x)
        reach = state.inner.move_limit * objective.step_scale(state.x)
        least = jnp.maximum(-reach, objective.lower - state.x)
        most = jnp.minimum(reach, objective.upper - state.x)

        def inner_step(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            move, fraction, last_sign = carry
            sign = _sign(gradient + hessian @ move)
            fraction = jnp.where(sign == last_sign, fraction, SHRINK * fraction)
            return jnp.clip(move - fraction * reach * sign, least, most), fraction, sign

        first = (jnp.zeros_like(reach), jnp.full_like(reach, FIRST_INNER_MOVE), _sign(gradient))
        move = jax.lax.fori_loop(0, self.inner_steps, inner_step, first)[0]
        idle = (gradient == 0) & jnp.all(hessian == 0, axis=0)
        # A sign would hide a NaN; passing it on ends the run as NOT_FINITE.
        return jnp.where(jnp.isfinite(hessian).all(), jnp.where(idle, 0, move), jnp.nan)


def _linear_move(objective: Objective, state: State) -> Array:
    # jnp.sign leaves alone an unknown that nothing depends on, such as a layer below all sensors.
    return -state.inner.move_limit * objective.step_scale(state.x) * jnp.sign(state.inner.gradient)


def _sign(values: Array) -> Array:
    return jnp.where(values >= 0, 1, -1).astype(values.dtype)
