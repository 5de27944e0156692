"""What a network's training needs: no NaN at missing modes, and problems as plain pytrees."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js

pytestmark = pytest.mark.slow

FREQUENCY = np.geomspace(8, 50, 16)
TRUTH = js.Profile([8], [140, 500])
# It lacks mode 1 at the lower frequencies, where the truth has it.
START = js.Profile([8], [330, 500])
MODE_1 = js.PhaseVelocity(FREQUENCY[3:], mode=1)


@pytest.mark.parametrize(
    "observable",
    [
        js.PhaseVelocity(FREQUENCY, mode=[0, 1]),
        js.GroupVelocity(FREQUENCY, "love", [0, 1]),
        js.Ellipticity(FREQUENCY, [0, 1]),
        js.Attenuation(FREQUENCY, "love", [0, 1]),
    ],
    ids=lambda observable: type(observable).__name__,
)
def test_a_masked_prediction_and_its_gradient_are_finite_where_a_mode_is_missing(observable):
    batch = START.replace(vs=[[330, 500], [140, 500], [600, 500]])
    plain, (values, exists) = np.asarray(observable(batch)), observable.masked(batch)
    assert 0.2 < exists.mean() < 0.8
    assert (exists == np.isfinite(plain)).all()
    assert_allclose(values[exists], plain[exists], rtol=1e-9)
    slopes = jax.jit(jax.grad(lambda ground: jnp.log(observable.masked(ground)[0]).sum()))(batch)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    assert np.abs(slopes.vs).max(axis=1).all()


def test_a_mask_hides_no_impossible_ground_and_any_observable_has_one():
    assert js.testing.check_gradients(lambda ground: MODE_1.masked(ground)[0], START, order=1).ok
    values, exists = jax.jit(lambda vs: MODE_1.masked(START.replace(vs=vs)))(
        np.array([-330.0, 500])
    )
    assert np.isnan(values).all()
    assert not exists.any()
    values, exists = js.Amplification(FREQUENCY).masked(START)
    assert_allclose(values, js.Amplification(FREQUENCY)(START))
    assert exists.all()


@jax.jit
def slowness(ground):
    return 1 / MODE_1(ground)


@pytest.mark.parametrize(
    "function",
    [slowness, lambda ground: jnp.log(MODE_1(ground) / ground.vs[-1])[::2] * ground.vs[0]],
    ids=["jitted slowness", "thinned and scaled"],
)
def test_a_wrapped_observable_keeps_its_stand_ins(function):
    observed, missing = np.asarray(function(TRUTH)), np.isnan(function(START))
    assert np.isfinite(observed).all()
    assert 0.3 < missing.mean() < 1
    data = js.Data(function, observed, 0.02 * np.abs(observed))
    predicted = np.asarray(data.predict(START)[0])
    assert_allclose(predicted[~missing], function(START)[~missing], rtol=1e-9)
    assert (data.residuals(predicted)[missing] > 3).all()
    problem = js.Problem(js.Parameters(START, vs=[(100, 450), None]), data)
    assert js.testing.check_gradients(problem, order=1).ok
    assert js.invert(problem, js.Marquardt()).values == pytest.approx([140], rel=1e-4)
    # Outside a Data the function is what it was.
    assert (np.isnan(function(START)) == missing).all()


def test_a_wrapped_mode_that_is_hidden_at_depth_gets_the_charge_of_a_bare_one():
    ground, curve = js.Profile([12, 5], [450, 110, 800]), js.PhaseVelocity([5, 60])
    assert curve.recordable(ground).tolist() == [True, False]
    bare, wrapped = (js.Data(one, curve(ground)) for one in (curve, lambda p: curve(p)))
    assert_allclose(wrapped.predict(ground)[0], bare.predict(ground)[0], rtol=1e-9)


def test_a_function_that_deals_with_nan_by_itself_is_left_to_it():
    def own(ground):
        return jnp.nan_to_num(MODE_1(ground), nan=777)

    data = js.Data(own, MODE_1(TRUTH))
    with jax.checking_leaks():
        predicted, _ = data.predict(START)
    assert_allclose(predicted, own(START), rtol=1e-9)


def layer(z):
    return js.Profile([8], jnp.array([z, 500]))


def own_misfit(predicted, data):
    return js.misfits.log(predicted, data)


@pytest.mark.parametrize(
    "misfit", [js.misfits.log, js.misfits.Huber(own_misfit)], ids=["log", "Huber"]
)
@pytest.mark.parametrize("latent", [False, True], ids=["Parameters", "Latent"])
def test_problems_of_one_shape_stack_and_vmap(misfit, latent):
    curve, problems = js.Amplification(FREQUENCY / 4), []
    for vs in (150.0, 200.0, 260.0):
        free = js.Parameters(layer(1.05 * vs), vs=[(100, 400), None])
        free = js.Latent(1.05 * vs, layer, 100, 400) if latent else free
        data = js.Data(curve, curve(layer(vs)), 0.1, misfit)
        assert data.misfit is misfit
        problems.append(js.Problem(free, data, [js.automatic.reversal_penalty]))
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    costs = jax.vmap(lambda problem: problem.cost(problem.parameters.start))(stacked)
    assert_allclose(costs, [problem.cost(problem.parameters.start) for problem in problems])
    results = jax.jit(jax.vmap(lambda problem: js.invert(problem, js.Marquardt())))(stacked)
    assert_allclose(results.values[:, 0], [150, 200, 260], rtol=1e-6)
