"""Unknowns of the user's own: of the ground, of an observable and of a misfit."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
from tests.solvers.helper import every_solver

THICKNESS = np.geomspace(0.6, 7, 15)
MIDDLES = np.cumsum(np.append(THICKNESS, 8)) - np.append(THICKNESS, 8) / 2
DESIGN = np.array([[1.0, 0], [1, 1], [1, 3]])
OBSERVED, SIGMA = np.array([190.0, 260, 355]), 10


def power_law(z):
    return js.Profile(THICKNESS, z[0] * (1 + MIDDLES) ** z[1])


def straight(z):
    return js.Profile([4, 8], DESIGN @ z)


def speeds(ground):
    return ground.vs


def linear_problem(**settings):
    return js.Problem(js.Latent([150, 40], straight, **settings), js.Data(speeds, OBSERVED, SIGMA))


def exact(prior=np.inf):
    """The mean and the covariance of the linear problem's posterior."""
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / SIGMA**2 + np.eye(2) / prior**2)
    pull = DESIGN.T @ OBSERVED / SIGMA**2 + np.array([150, 40]) / prior**2
    return covariance @ pull, covariance


@pytest.mark.slow
def test_a_power_law_over_16_materials_is_found_from_a_distant_start():
    truth = power_law([130, 0.33])
    modes = js.PhaseVelocity(np.geomspace(5, 60, 24), mode=[0, 1])
    observed = np.asarray(modes(truth))
    data = js.Data(modes, observed, 0.02, js.misfits.relative, mask=np.isfinite(observed))
    free = js.Latent([450, 0.05], power_law, lower=[50, 0], upper=[600, 0.8], names=["a", "b"])
    assert np.isnan(modes(free.start_profile())[1]).sum() > np.isnan(observed[1]).sum() + 8
    problem = js.Problem(free, data)
    result = js.invert(problem)
    summary = js.uncertainty.ensemble(problem, result).summary()
    error, vs30 = abs(result.profile.vs30 / truth.vs30 - 1), summary["vs30"]
    print(f"Vs30 {truth.vs30:.2f} to {error:.1e}, in {vs30['low']:.1f} to {vs30['high']:.1f}")
    assert result.profile.materials == 16
    assert error < 1e-3
    assert 0.97 * truth.vs30 < vs30["low"] < 0.999 * truth.vs30
    assert 1.001 * truth.vs30 < vs30["high"] < 1.03 * truth.vs30
    assert [row["name"] for row in summary["parameters"]] == ["a", "b"]
    assert js.invert(problem, js.Marquardt()).values == pytest.approx([130, 0.33], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [{}, {"lower": [100, 0], "upper": [300, 100]}], ids=str)
@every_solver
def test_every_solver_takes_a_latent_with_bounds_or_without(solver, bounds):
    result = js.invert(linear_problem(prior=30, **bounds), solver)
    mean, covariance = exact(30)
    assert result.ok
    assert np.abs((result.values - mean) / np.sqrt(np.diag(covariance))).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"prior": 8}, {"lower": [0, -np.inf], "upper": [np.inf, 500]}], ids=str
)
def test_all_three_appraisals_give_the_closed_form(settings):
    problem = linear_problem(**settings)
    result = js.invert(problem, js.Marquardt(tolerance=1e-12))
    mean, covariance = exact(settings.get("prior", np.inf))
    std = np.sqrt(np.diag(covariance))
    assert_allclose(js.uncertainty.linearise(problem, result).covariance, covariance, rtol=1e-9)
    members = js.uncertainty.ensemble(problem, result, members=800, noise="stated")
    posterior = js.uncertainty.nuts(problem, result, chains=2, draws=1000, warmup=200)
    assert members.notices()[0].code == "layering-held"
    for values in (members.values, posterior.values.reshape(-1, 2)):
        assert_allclose((values.mean(axis=0) - mean) / std, 0, atol=0.15)
        assert_allclose(values.std(axis=0), std, rtol=0.1)


class Network(eqx.Module):
    layers: eqx.nn.MLP

    def __call__(self, z):
        return js.Profile([4, 8], 250 * jnp.exp(self.layers(z)))


@pytest.mark.slow
def test_networks_go_through_invert_many_and_pickle():
    networks = [Network(eqx.nn.MLP(2, 3, 8, 1, jnp.tanh, key=jax.random.key(n))) for n in range(3)]
    truths = np.array([[0.5, -0.3], [-0.2, 0.4], [0.1, 0.6]])
    problems = [
        js.Problem(js.Latent(np.zeros(2), net, -3, 3), js.Data(speeds, net(z).vs, 0.1))
        for net, z in zip(networks, truths, strict=True)
    ]
    assert_allclose(js.invert_many(problems, js.Marquardt()).values, truths, atol=1e-4)
    problem = linear_problem(prior=5)
    assert pickle.loads(pickle.dumps(problem)).cost(np.ones(2) * 90) == problem.cost(
        np.ones(2) * 90
    )


@pytest.mark.slow
def test_a_surface_load_is_prepared_for_the_grounds_of_a_latent():
    def ground(z):
        return js.Profile([3], jnp.array([z, 400]), q=10)

    curve = js.LoadPhaseVelocity(np.geomspace(15, 60, 6), (1, 3), "line", tolerance=1e-4)
    data = js.Data(curve, curve(ground(150.0)), 2.0)
    result = js.invert(js.Problem(js.Latent(190, ground, 120, 260), data), js.Marquardt())
    assert result.values == pytest.approx([150], rel=1e-3)


RATIO_BAND = np.geomspace(0.5, 12, 30)
BOREHOLE = js.Profile([10, 25], [160, 300, 700], q=15)


def ratio_to(depth):
    return js.SpectralRatio(RATIO_BAND, depths=(0, depth))


def with_gain(log_gain):
    return lambda predicted, data: js.misfits.log(jnp.exp(log_gain) * predicted, data)


@pytest.mark.slow
def test_a_sensors_depth_and_a_gain_are_fitted_with_the_ground():
    sensor = js.Latent(27, ratio_to, 20, 34, names=["depth"])
    gain = js.Latent(0, with_gain, prior=50, names=["gain"])
    data = js.Data(sensor, 1.4 * ratio_to(29.0)(BOREHOLE), 0.05, gain)
    start = BOREHOLE.replace(vs=[150, 300, 700])
    free = js.Parameters(start, vs=[(100, 250), None, None], increasing=True)
    problem = js.Problem(free, data)
    names = ["vs[0]", "data[0].observable.depth", "data[0].misfit.gain"]
    assert (
        problem.parameters.names == js.Problem(problem.parameters, data).parameters.names == names
    )
    assert js.testing.check_gradients(problem, order=1).ok
    result = js.invert(problem)
    assert_allclose(result.values, [160, 29, np.log(1.4)], rtol=1e-4)
    linear = js.uncertainty.linearise(problem, result)
    members = js.uncertainty.ensemble(problem, result, members=200, vary=[], noise="stated")
    assert_allclose(members.values.std(axis=0), linear.std, rtol=0.2)
    assert members.summary()["travel_time"]["depth"] == pytest.approx(29, rel=1e-4)
    varied = js.uncertainty.ensemble(problem, result, members=20)
    assert (varied.varied, varied.usable.all()) == (("layering", "density"), True)


@pytest.mark.slow
def test_data_share_a_latent_and_it_may_be_all_that_is_free():
    gain, ground = js.Latent(0, with_gain), js.Profile([4], [200, 400])
    data = [js.Data(speeds, factor * ground.vs, 0.1, gain) for factor in (2, 8)]
    result = js.invert(js.Problem(js.Parameters(ground), data), js.Marquardt())
    assert_allclose(np.exp(result.values), [4], rtol=1e-3)


def test_a_vector_that_decodes_to_an_impossible_ground_has_no_cost():
    data = js.Data(js.Amplification([2, 5]), [2.0, 3])
    problem = js.Problem(js.Latent([150, 40], straight), data)
    costs = jax.jit(jax.vmap(problem.cost))(np.array([[150.0, 40], [-150, 90]]))
    assert np.isnan(costs).tolist() == [False, True]


def test_bounds_are_named_though_one_is_missing():
    free = js.Latent([150, 40], straight, lower=[100, -np.inf])
    assert free.on_bounds([100, 40]) == {"z[0]": "lower"}
    assert free.on_bounds([900, -40]) == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decode": lambda z: z}, "must return a Profile.*not an array"),
        ({"decode": lambda z: {"vs": z}}, "must return a Profile.*not a dict"),
        ({"decode": lambda z: (straight(z),)}, "not a tuple"),
        ({"decode": lambda z: js.Profile([1], jnp.stack([z, z]))}, "one Profile, not a batch"),
        ({"decode": lambda z: straight(np.abs(np.asarray(z)))}, "use jax.numpy"),
        ({"decode": lambda z: straight(z if z[0] > 0 else -z)}, "use jax.numpy"),
        ({"decode": lambda z: straight(-z)}, "decode, at the start: vs must be positive"),
        ({"decode": lambda z: speeds}, "must return a Profile, for the Latent that gives"),
        ({"decode": 3}, "decode must be a function"),
        ({"start": np.ones((2, 2))}, "a number or a vector"),
        ({"start": [150, np.nan]}, "start must be finite"),
        ({"lower": [0, 0, 0]}, "lower has shape"),
        ({"lower": 100}, "within lower and upper, but entry 2 is 40"),
        ({"lower": 9, "upper": 9}, "lower must be below upper"),
        ({"prior": 0}, "prior must be a positive"),
        ({"names": ["a", "a"]}, "2 different names"),
    ],
)
def test_a_bad_latent_gets_a_clear_error(arguments, message):
    given = {"start": [150, 40], "decode": straight} | arguments
    with pytest.raises(js.InputError, match=message):
        js.Problem(js.Latent(**given), js.Data(speeds, OBSERVED))


def test_a_latent_of_the_ground_is_no_observable():
    with pytest.raises(js.InputError, match="observable must be callable"):
        js.Data(js.Latent([150, 40], straight), OBSERVED)


@pytest.mark.slow
def test_a_latent_ground_under_the_determinant_misfit_has_exact_derivatives():
    def problem(velocity):
        data = js.determinant_misfit([8, 15, 30, 30], velocity, "love")
        return js.Problem(js.Latent([150, 40], straight, prior=30), data)

    picks, x = np.array([[240.0, 200, 160, 300], [230, 190, 170, 220]]), np.array([150.0, 40])
    assert js.testing.check_gradients(problem(picks[0])).ok
    costs = jax.jit(jax.vmap(lambda velocity: problem(velocity).cost(x)))(picks)
    assert_allclose(costs, [problem(velocity).cost(x) for velocity in picks], rtol=1e-10)
