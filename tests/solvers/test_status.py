"""A status describes the vector that is returned, and that costs no more than the start."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.site import load_site
from jaxsoil.solvers.base import Objective, Solver, State, Status, status_of
from jaxsoil.solvers.driver import solve


class TwoValleys(Objective):
    """The early residual leads to x = 3, a local minimum of cost 9. The least, 0.36, is near 0."""

    lower: np.ndarray = eqx.field(default_factory=lambda: np.array([-1.0]))
    upper: np.ndarray = eqx.field(default_factory=lambda: np.array([4.0]))

    def evaluate(self, x, memory):
        return jnp.concatenate([0.2 * (x - 3), 3 * jnp.tanh(2 * x)]), memory

    def onset(self):
        return jnp.array([0.0, 1.0])


class NoSlopes(TwoValleys):
    def evaluate(self, x, memory):
        return super().evaluate(x + jnp.sqrt(0 * x), memory)


class Jump(Solver):
    """Goes to `target` and calls it a minimum."""

    target: float
    max_steps: int = 3

    def init(self, objective, start, key):
        return State(start, objective.residuals(start), status_of(), None)

    def step(self, objective, state):
        x = jnp.full_like(state.x, self.target)
        return State(x, objective.residuals(x), status_of((True, Status.CONVERGED)), None)


def run(solver, objective):
    return solve(solver, objective, jnp.array([0.2]), jax.random.key(0))


def test_a_search_that_part_of_the_data_misleads_goes_back():
    found = run(js.GlobalSearch(samples=8, starts=3), TwoValleys())
    assert Status(int(found.status)) == Status.CONVERGED
    # The least of 0.04 (x - 3)^2 + 36 x^2, since tanh is straight there.
    assert float(found.x[0]) == pytest.approx(0.12 / 36.04, rel=1e-3)
    assert np.all(np.diff(found.history.cost[: found.steps + 1]) <= 0)


def test_a_search_without_derivatives_claims_no_minimum():
    found = run(js.GlobalSearch(samples=8, starts=1), NoSlopes())
    assert Status(int(found.status)) == Status.FINISHED


@pytest.mark.parametrize(
    ("target", "status", "returned"), [(3.0, Status.DIVERGED, 0.2), (0.0, Status.CONVERGED, 0.0)]
)
def test_a_minimum_above_the_start_is_not_convergence(target, status, returned):
    found = run(Jump(target), TwoValleys())
    assert (Status(int(found.status)), float(found.x[0])) == (status, returned)


@pytest.mark.slow
def test_depth_from_a_measured_hv_curve_does_not_depend_on_the_start(field_data):
    file = field_data.parent / "cases" / "curves" / "hv_depth" / "depth.toml"
    if not file.exists():
        pytest.skip("the case (../shared/cases) is not beside this checkout")
    for start in (60, 100):
        problem = load_site(file, None, {"profile": {"thickness": [start]}}).problems[0]
        result = js.invert(problem)
        assert result.status == Status.CONVERGED
        assert result.cost <= 0.7 * result.history.cost[0]
        # A grid of 4,000 grounds has its least cost, 2513, at 77 m, in a trough from 75 to 83 m.
        assert 75 < result.profile.thickness.sum() < 83 and result.cost < 1.05 * 2513
