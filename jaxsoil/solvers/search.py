"""The default global search: screen many models, refine several, go on with the best."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsoil.solvers.base import (
    Objective,
    Solver,
    State,
    Status,
    choose,
    status_of,
    sum_of_squares,
)
from jaxsoil.solvers.descent import Descent, begin, descend


class _Ranking(NamedTuple):
    candidates: Descent  # best first
    round: Array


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

    status_at_limit: ClassVar[Status] = Status.FINISHED

    def __check_init__(self) -> None:
        for name in ("starts", "width", "round_steps"):
            self.require_count(name, 1)
        self.require_count("samples", 0)
        self.require_count("widening_steps", 0)
        self.require_between("reach", 0, 1)
        self.require_between("tolerance", 0, 1)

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
        groups = drawn.reshape(-1, self.width, start.size)
        residuals = jax.lax.map(jax.vmap(objective.residuals), groups).reshape(len(drawn), -1)
        chosen = jnp.argsort(sum_of_squares(residuals).at[0].set(-1))[:count]
        candidates = jax.vmap(lambda x: begin(objective, x))(drawn[chosen])
        candidates = candidates._replace(residuals=residuals[chosen])
        return State(start, residuals[0], status_of(), _Ranking(candidates, jnp.zeros((), int)))

    def step(self, objective: Objective, state: State) -> State:
        candidates, round_number = state.inner
        all_groups = len(candidates.x) // self.width
        groups = jnp.maximum(all_groups // 3 ** jnp.minimum(round_number, 15), 1)
        widening = jnp.where(round_number == 0, self.widening_steps, 0)

        def refine(one: Descent) -> Descent:
            steps = widening + self.round_steps
            new, slopes = descend(objective, one, steps, self.tolerance, widening, self.geodesic)
            # A descent also stops where it has no derivatives, and that is no minimum.
            new = new._replace(settled=new.settled & jnp.isfinite(slopes).all())
            # Part of the data can lead every candidate into one valley that is worse for the whole.
            misled = (widening > 0) & (new.cost > one.cost) & (new.x != one.x).any()
            return choose(misled, one, new)

        def refine_group(index: Array, batch: Descent) -> Descent:
            group = jax.tree.map(lambda rows: rows[index], batch)
            if self.width == 1:  # vmap would turn the model's branches into selects
                done = jax.tree.map(lambda r: r[None], refine(jax.tree.map(lambda r: r[0], group)))
            else:
                done = jax.vmap(refine)(group)
            return jax.tree.map(lambda rows, new: rows.at[index].set(new), batch, done)

        def grouped(rows: Array) -> Array:
            return rows.reshape(all_groups, self.width, *rows.shape[1:])

        batch = jax.lax.fori_loop(0, groups, refine_group, jax.tree.map(grouped, candidates))
        order = jnp.argsort(batch.cost.reshape(-1))
        candidates: Any = jax.tree.map(lambda r: r.reshape(-1, *r.shape[2:])[order], batch)
        status = status_of(((groups == 1) & candidates.settled[0], Status.CONVERGED))
        inner = _Ranking(candidates, round_number + 1)
        return State(candidates.x[0], candidates.residuals[0], status, inner)

    def last_population(self, state: State) -> Array:
        return state.inner.candidates.x

    def _whole_groups(self, count: int) -> int:
        return -(-count // self.width) * self.width
