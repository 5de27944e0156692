"""The default global search: screen many models, refine several, go on with the best."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsoil.limits import GROUNDS, INNER_STEPS, SAMPLES, require_size
from jaxsoil.solvers.base import (
    Objective,
    Solver,
    State,
    Status,
    status_of,
    sum_of_squares,
)
from jaxsoil.solvers.descent import Descent, Rules, begin, descend
from jaxsoil.wide import choose, is_wide, rows_of, with_rows

# Costs within this fraction of the least count as the same minimum.
SAME_COST = 0.03


class _Ranking(NamedTuple):
    candidates: Descent  # the start first
    order: Array  # best first
    round: Array
    tried: Array  # groups, in the first round


class GlobalSearch(Solver):
    """The default search: screen many random models, refine several, and go on with the best.

    With y a random vector within the bounds and u a random number from 0 to 1, each model is

        x = start + reach min(0.2 + 1.2 u, 1) (y - start)

    The start itself and the models of least cost become the candidates. A step of the search is a
    round of bounded Levenberg-Marquardt descents. The first round refines all the candidates, and
    each later one the best third as many, down to `width`. The status is CONVERGED once only those
    are left and the best has settled. The scheme is this project's own.

    Given no solver, `invert` chooses these settings from the problem's size and kinds of data.

    Parameters
    ----------
    samples : int
        The number of models to screen. It is raised to `starts` if it is less.
    starts : int
        The number of candidates. This and `samples` are rounded up to multiples of `width`.
    width : int
        The number of descents that run side by side.
    widening_steps : int
        Extra steps at the head of the first round, over which the data join in the order of
        `Problem.onset`: for a curve with resonances, from the low frequencies up. A candidate that
        this leaves with a higher cost goes back to where it began.
    round_steps : int
        The most steps of a descent in one round.
    max_steps : int
        The most rounds. A search that uses them all ends as FINISHED.
    reach : float
        How far the models may lie from the start, from 0 (on it) to 1 (anywhere in the bounds).
    tolerance : float
        A descent has settled when two steps running change the cost by at most this fraction.
    geodesic : bool
        Whether to correct each step for curvature, as `GeodesicMarquardt` does.
    agreement : int
        The first round ends once so many descents have come within 3% of the least cost. With 0 it
        refines every candidate.

    Examples
    --------
    >>> curve = js.Amplification(np.geomspace(0.5, 8, 24))
    >>> data = js.Data(curve, curve(js.Profile([12], [180, 600], q=15)), sigma=0.05)
    >>> free = js.Parameters(js.Profile([12], [200, 500], q=15), vs=(80, 1200))
    >>> result = js.invert(js.Problem(free, data), js.GlobalSearch(samples=32, starts=4))
    >>> print(result.status, np.round(result.values))
    converged [180. 600.]
    """

    samples: int = eqx.field(default=256, static=True)
    starts: int = eqx.field(default=24, static=True)
    width: int = eqx.field(default=1, static=True)
    widening_steps: int = eqx.field(default=8, static=True)
    round_steps: int = eqx.field(default=8, static=True)
    max_steps: int = eqx.field(default=20, static=True)
    reach: float = 1.0
    tolerance: float = 1e-5
    geodesic: bool = eqx.field(default=False, static=True)
    agreement: int = eqx.field(default=0, static=True)

    status_at_limit: ClassVar[Status] = Status.FINISHED

    def __check_init__(self) -> None:
        for name in ("starts", "width"):
            self.require_count(name, 1, GROUNDS)
        self.require_count("samples", 0, SAMPLES)
        self.require_count("agreement", 0)
        self.require_count("round_steps", 1, INNER_STEPS)
        self.require_count("widening_steps", 0, INNER_STEPS)
        self.require_between("reach", 0, 1)
        self.require_between("tolerance", 0, 1)

    def _require_room(self, unknowns: int, residuals: int) -> None:
        super()._require_room(unknowns, residuals)
        jacobians = self._whole_groups(self.starts) * unknowns * residuals
        require_size("starts x unknowns x (points + unknowns)", jacobians)
        require_size("samples x (points + unknowns)", self.samples * residuals)

    def init(self, objective: Objective, start: Array, key: PRNGKeyArray) -> State:
        count = self._whole_groups(self.starts)
        unit = jax.random.uniform(
            key, (self._whole_groups(max(self.samples, count)), start.size + 1), start.dtype
        )
        # Some near the start and some far, since the start is usually worth something.
        reach = self.reach * jnp.minimum(0.2 + 1.2 * unit[:, -1:], 1).at[0].set(0)
        drawn = objective.clip(
            start + reach * (jax.vmap(objective.from_unit)(unit[:, :-1]) - start)
        )
        candidates = jax.vmap(lambda x: begin(objective, x))(drawn[:count])
        if self._screens:
            side = len(drawn) if is_wide() else self.width
            groups = drawn.reshape(-1, side, start.size)
            residuals = jax.lax.map(jax.vmap(objective.residuals), groups).reshape(len(drawn), -1)
            chosen = jnp.argsort(sum_of_squares(residuals).at[0].set(-1))[:count]
            candidates = candidates._replace(x=drawn[chosen], residuals=residuals[chosen])
        first = candidates.residuals[0] if self._screens else objective.residuals(start)
        groups = jnp.asarray(count // self.width, int)
        ranking = _Ranking(candidates, jnp.arange(count), jnp.zeros((), int), groups)
        return State(start, first, status_of(), ranking)

    def step(self, objective: Objective, state: State) -> State:
        candidates, order, round_number, tried = state.inner
        groups = jnp.maximum(tried // 3 ** jnp.minimum(round_number, 15), 1)
        widening = jnp.where(round_number == 0, self.widening_steps, 0)
        rules = Rules(self.tolerance, widening if self.widening_steps else None, self.geodesic)

        def refine(number: Array, candidates: Descent) -> Descent:
            rows = order.reshape(-1, self.width)[number]
            # vmap would turn the model's branches into selects.
            rows = rows[0] if self.width == 1 else rows
            old = rows_of(candidates, rows)
            new = descend(objective, old, widening + self.round_steps, rules)
            if self.widening_steps:
                # Part of the data can lead every candidate into one valley that is worse for all.
                misled = (widening > 0) & (new.cost > old.cost) & (new.x != old.x).any(-1)
                new = (choose if self.width == 1 else jax.vmap(choose))(misled, old, new)
            return with_rows(candidates, rows, new)

        def goes_on(carry: tuple[Array, Descent]) -> Array:
            number, candidates = carry
            if not self.agreement:
                return number < groups
            costs = jnp.where(
                jnp.arange(len(order)) < number * self.width, candidates.cost, jnp.nan
            )
            alike = jnp.sum(costs < (1 + SAME_COST) * jnp.nanmin(costs))
            return (number < groups) & ((round_number > 0) | (alike < self.agreement))

        done, candidates = jax.lax.while_loop(
            goes_on, lambda carry: (carry[0] + 1, refine(*carry)), (0 * groups, candidates)
        )
        order = jnp.argsort(candidates.cost)
        best: Descent = rows_of(candidates, order[0])
        # A descent also stops where it has no derivatives, and that is no minimum.
        is_minimum = best.settled & jnp.isfinite(best.jacobian).all()
        status = status_of(((groups == 1) & is_minimum, Status.CONVERGED))
        inner = _Ranking(candidates, order, round_number + 1, jnp.where(round_number, tried, done))
        return State(best.x, best.residuals, status, inner)

    def last_population(self, state: State) -> Array:
        return state.inner.candidates.x[state.inner.order]

    def _late_start_cost(self, state: State) -> Array | None:
        return None if self._screens else state.inner.candidates.first_cost[0]

    @property
    def _screens(self) -> bool:
        """Whether the models' costs are needed before the first round."""
        return self.samples > self._whole_groups(self.starts) or self.widening_steps > 0

    def _whole_groups(self, count: int) -> int:
        return -(-count // self.width) * self.width
