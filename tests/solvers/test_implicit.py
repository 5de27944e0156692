"""Derivatives through `invert`, against differences of tight fits and against closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxsoil as js
from tests.solvers.helper import every_solver

pytestmark = pytest.mark.slow

TIGHT = js.Marquardt(tolerance=1e-14, max_steps=400)
TRUTH = js.Profile([4, 10], [150, 260, 520])
CURVE = js.PhaseVelocity(np.geomspace(5, 50, 16))


def dispersion(observed, top):
    start = TRUTH.replace(vs=[160, 230, 480], thickness=[4.5, 9])
    free = js.Parameters(start, vs=[(80, 300), (150, top), (300, 900)], thickness=js.Free(factor=2))
    return lambda data: js.Problem(free, js.Data(CURVE, data, 0.03 * observed))


@pytest.mark.parametrize(
    "solver", [None, js.Marquardt(), js.ModifiedSLP()], ids=["default", "Marquardt", "ModifiedSLP"]
)
def test_the_slope_of_vs30_by_noisy_data_matches_differences_of_tight_fits(solver):
    slope = jax.jit(
        jax.grad(lambda data, problem: js.invert(with_data(problem, data), solver).profile.vs30)
    )
    for seed, top in ((0, 500), (1, 500), (2, 500), (0, 235), (2, 235)):
        observed = np.asarray(CURVE(TRUTH)) * (
            1 + 0.03 * np.random.default_rng(seed).normal(size=16)
        )
        problem = dispersion(observed, top)
        best = js.invert(problem(observed), TIGHT)
        pressed = problem(observed).parameters.on_bounds(best.values)
        assert ("vs[1]" in pressed) == (top == 235)

        def vs30(data, problem=problem, best=best):
            return js.invert(problem(data), TIGHT, start=best.x).profile.vs30

        expected = (
            np.array([vs30(observed + h) - vs30(observed - h) for h in 0.1 * np.eye(16)]) / 0.2
        )
        error = np.abs(slope(observed, problem(observed)) - expected).max() / np.abs(expected).max()
        print(f"seed {seed}, on bounds {list(pressed)}: relative error {error:.1e}")
        assert error < 0.01


def with_data(problem, observed):
    return eqx.tree_at(lambda p: p.data[0].observed, problem, observed)


DESIGN = np.array([[1.0, 0], [1, 1], [1, 3]])
SETTINGS = {
    "observed": np.array([190.0, 260, 355]),
    "sigma": np.array([10.0, 8, 12]),
    "weight": np.array(1.5),
    "centre": np.array([170.0, 45]),
    "prior": np.array([20.0, 9]),
    "decoder": DESIGN,
    "misfit": np.array([1.0, 0.7, 1.2]),
    "upper": np.array(400.0),
}


def speeds(ground):
    return ground.vs


def fitted(given, solver):
    """Functions that close over what is differentiated, as a user would write them."""
    free = js.Latent(
        given["centre"],
        lambda z: js.Profile([4, 8], given["decoder"] @ z),
        0,
        jnp.stack([given["upper"], 200]),
        given["prior"],
    )
    data = js.Data(
        speeds,
        given["observed"],
        given["sigma"],
        lambda predicted, data: given["misfit"] * js.misfits.plain(predicted, data),
        weight=given["weight"],
    )
    result = js.invert(js.Problem(free, data), solver)
    return jnp.concatenate(
        [result.values, result.profile.vs, jnp.stack([result.cost, result.misfit])]
    )


def by_hand(given, pressed):
    scale = given["misfit"] / given["sigma"]
    rows = jnp.vstack(
        [given["weight"] ** 0.5 * scale[:, None] * given["decoder"], jnp.diag(1 / given["prior"])]
    )
    right = jnp.append(
        given["weight"] ** 0.5 * scale * given["observed"], given["centre"] / given["prior"]
    )
    z = jnp.linalg.solve(rows.T @ rows, rows.T @ right)
    if pressed:
        rest = right - rows[:, 0] * given["upper"]
        z = jnp.stack([given["upper"], rows[:, 1] @ rest / (rows[:, 1] @ rows[:, 1])])
    vs = given["decoder"] @ z
    misfit = jnp.sqrt(jnp.mean((scale * (vs - given["observed"])) ** 2))
    return jnp.concatenate([z, vs, jnp.stack([jnp.sum((rows @ z - right) ** 2), misfit])])


@every_solver
def test_every_solver_in_both_modes_by_every_array_matches_the_closed_form(solver):
    @jax.jit
    def both(given):
        # One linearisation serves both modes, and reverse mode transposes it.
        value, forward = jax.linearize(lambda given: fitted(given, solver), given)
        flat, unravel = ravel_pytree(given)
        by_forward = jax.vmap(lambda v: forward(unravel(v)), out_axes=1)(np.eye(flat.size))
        by_reverse = jax.vmap(jax.linear_transpose(forward, given))(np.eye(value.size))[0]
        return jax.vmap(unravel)(by_forward), by_reverse

    for upper in (400.0, 180.0):
        given = SETTINGS | {"upper": np.array(upper)}
        expected = jax.jacfwd(by_hand)(given, upper < 400)
        for jacobian in both(given):
            for name, slopes in jacobian.items():
                assert_allclose(slopes, expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


def test_second_derivatives_and_any_order_of_transformations():
    def vs(decoder):
        return fitted(SETTINGS | {"decoder": decoder}, js.Marquardt())[3]

    def expected(decoder):
        return by_hand(SETTINGS | {"decoder": decoder}, False)[3]

    assert_allclose(jax.hessian(vs)(DESIGN), jax.hessian(expected)(DESIGN), rtol=1e-6, atol=1e-8)
    slope, both = jax.grad(expected)(DESIGN), np.stack([DESIGN, DESIGN])
    assert_allclose(jax.grad(jax.jit(vs))(DESIGN), slope, rtol=1e-6)
    assert_allclose(jax.grad(lambda d: jax.vmap(vs)(d).sum())(both), [slope, slope], rtol=1e-6)


def test_check_gradients_passes_through_an_inversion():
    def values(sigma):
        return fitted(SETTINGS | {"sigma": sigma}, js.GaussNewton())

    assert js.testing.check_gradients(values, SETTINGS["sigma"]).ok


def test_a_flat_valley_gives_the_same_slope_from_any_tolerance():
    """Nine unknowns and no prior. Vs30 is well known, though single layers are not."""
    curve, truth = (
        js.PhaseVelocity(np.geomspace(4, 50, 16)),
        js.Profile([3, 4, 6, 8], [130, 210, 320, 450, 680]),
    )
    observed = np.asarray(curve(truth)) * (1 + 0.003 * np.random.default_rng(0).normal(size=16))
    free = js.Parameters(truth, vs=js.Free(factor=2), thickness=js.Free(factor=2))

    @jax.jit
    def slope(tolerance):
        def fit(data):
            problem = js.Problem(free, js.Data(curve, data, 0.003 * observed))
            result = js.invert(problem, js.Marquardt(max_steps=500, tolerance=tolerance))
            return result.profile.vs30, result.steps

        return jax.grad(fit, has_aux=True)(observed)

    (loose, few), (tight, many) = slope(1e-2), slope(1e-12)
    assert few < many
    assert_allclose(loose, tight, rtol=1e-4, equal_nan=False)


def test_a_whole_problem_is_an_argument_and_its_result_may_pass_through_a_loop():
    free = js.Parameters(js.Profile([4], [200, 400]), vs=(100, 900), prior=0.2)
    problem = js.Problem(free, js.Data(speeds, [240, 380], 0.1, js.misfits.log))

    def log_vs(problem):
        stacked = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), problem)
        return jax.lax.map(lambda one: js.invert(one, js.Marquardt()), stacked).x[0, 0]

    slopes = eqx.filter_grad(log_vs)(problem)
    # The fit is the mean of the two logarithms, weighted 4 to 1.
    assert_allclose(slopes.data[0].observed, [0.8 / 240, 0], atol=1e-12)
    assert_allclose(slopes.parameters.unknowns.start, [0.2 / 200, 0], atol=1e-12)


def test_the_prior_of_parameters_and_a_penalty_can_be_differentiated():
    start = js.Profile([4], [200, 400])

    def log_vs(prior, smooth):
        free = js.Parameters(start, vs=[(100, 900), None], prior={"vs": prior})
        data = js.Data(speeds, [240, 380], 0.1, js.misfits.log)
        problem = js.Problem(free, data, [js.penalties.Smoothness(smooth)])
        return js.invert(problem, js.Marquardt()).x[0]

    def expected(prior, smooth):
        weights = jnp.stack([0.1, prior, smooth]) ** -2
        return weights @ np.log([240, 200, 400]) / weights.sum()

    slopes = jax.jit(jax.grad(log_vs, (0, 1)))(0.2, 0.5)
    assert_allclose(slopes, jax.grad(expected, (0, 1))(0.2, 0.5), rtol=1e-7)


def resonance(ground):
    return jnp.repeat(ground.vs[0] / (4 * ground.thickness[0]), 3)


LAYER = js.Profile([10], [200, 600])
ONLY_VS = {"vs": [(100, 400), None]}


@pytest.mark.parametrize(
    ("free", "observed", "solver"),
    [
        (ONLY_VS, [8.9, 9, 9.2], js.Marquardt(max_steps=1)),
        (ONLY_VS, [8.9, 9, 9.2], js.SLP(max_steps=3)),
        (ONLY_VS, [8.9, 9, 9.2], js.Genetic(bits=2)),
        (ONLY_VS, [8.9, 9, 9.2], js.Marquardt(target=1e3)),
        (ONLY_VS | {"thickness": (3, 30)}, [8.9, 9, 9.2], js.Marquardt()),
        (ONLY_VS | {"thickness": (3, 30)}, [9.0, 9, 9], None),
        (ONLY_VS | {"density": (1500, 2500)}, [8.9, 9, 9.2], js.Marquardt()),
        (ONLY_VS, [9.9, 10, 10.1], js.Marquardt()),
    ],
    ids=[
        "step limit",
        "SLP's limit",
        "coarse grid",
        "loose target",
        "valley",
        "exact valley",
        "idle",
        "touches a bound",
    ],
)
def test_a_derivative_that_does_not_exist_is_nan(free, observed, solver):
    parameters = js.Parameters(LAYER, **free)

    def vs30(data, start=None):
        problem = js.Problem(parameters, js.Data(resonance, data, 0.1))
        return js.invert(problem, solver, start=start).profile.vs30

    @jax.jit
    def slopes(*point):
        value, forward = jax.linearize(vs30, *point)
        return value, forward(*point), jax.linear_transpose(forward, *point)(1.0)

    value, along, (by_data, by_start) = slopes(np.array(observed), parameters.start)
    assert np.isfinite(value)
    assert np.isnan([along, *by_data, *by_start]).all()


def test_the_history_has_no_derivative():
    free = js.Parameters(LAYER, **ONLY_VS)

    def fit(data):
        result = js.invert(js.Problem(free, js.Data(resonance, data, 0.1)), js.Marquardt())
        return result.values, result.history.cost

    values, history = jax.jvp(fit, (np.array([8.9, 9, 9.2]),), (np.ones(3),))[1]
    assert values == pytest.approx([40])
    assert np.isnan(history).all()
