import jax
import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.uncertainty import ensemble
from jaxsoil.uncertainty.priors import draw_layering, uniforms_needed
from jaxsoil.uncertainty.scope import ASSUMPTIONS, read_scope

GROUND = js.Profile([2, 5, 9, 4], [120, 200, 350, 300, 500], vp=[300, 400, 1500, 1500, 1500])
FREQUENCY = np.geomspace(2, 20, 8)


@jax.jit
def refined(uniform, steps, free):
    layering = draw_layering(uniform, GROUND.thickness, free, np.float64(15), 3, 2)
    return layering.refine(GROUND, steps, (0.0, np.inf))[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_split_layer_keeps_its_travel_time_and_a_fixed_one_its_vs(seed):
    rng = np.random.default_rng(seed)
    free = np.array([True, False, True, False, True])
    fine = refined(rng.random(uniforms_needed(4)), rng.normal(0, 0.8, 5), free)
    assert fine.materials == 10
    bottoms = np.cumsum(GROUND.thickness)
    np.testing.assert_allclose(fine.travel_time(bottoms), GROUND.travel_time(bottoms))
    np.testing.assert_allclose(fine.at_depth([2.01, 6.99, 16.01, 19.99]), [200, 200, 300, 300])
    assert np.all(fine.at_depth([0.01, 7.01]) != fine.at_depth([1.99, 15.99]))
    assert np.all(fine.poisson > -1e-12)


def scope_of(observable, ground=None, vary=ASSUMPTIONS, **free):
    ground = js.Profile([4, 8], [150, 250, 600]) if ground is None else ground
    parameters = js.Parameters(ground, **({"vs": (50, 900)} | free))
    return read_scope(js.Problem(parameters, js.Data(observable, np.full(8, 200.0))), ground, vary)


def test_only_what_was_assumed_and_matters_is_varied():
    rayleigh = js.PhaseVelocity(FREQUENCY)
    assert scope_of(rayleigh).varied == ("layering", "poisson", "density")
    assert scope_of(rayleigh, vary="poisson").varied == ("poisson",)
    assert scope_of(rayleigh, vary=()).varied == ()
    assert scope_of(rayleigh, GROUND).varied == ("layering", "density")
    assert scope_of(rayleigh, poisson=(0.2, 0.4), density=(1500, 2200)).varied == ("layering",)
    assert scope_of(js.PhaseVelocity(FREQUENCY, "love")).varied == ("layering", "density")


def test_a_sensor_on_the_half_space_stays_there():
    assert scope_of(js.SpectralRatio(FREQUENCY, (0, 30))).deep > 0
    assert scope_of(js.SpectralRatio(FREQUENCY)).deep == 0
    assert scope_of(js.Amplification(FREQUENCY)).deep == 0


def test_a_users_function_is_tried_before_it_is_given_more_layers():
    depths = np.linspace(2, 20, 8)
    blind = scope_of(lambda ground: ground.travel_time(depths))
    to_half_space = scope_of(lambda ground: ground.travel_time() * depths)
    counting = scope_of(lambda ground: ground.vs[1] * depths)
    assert (blind.splits, blind.deep, to_half_space.splits, to_half_space.deep) == (2, 2, 2, 0)
    assert counting.splits == 0 and counting.notices[0].code == "layering-held"


@pytest.mark.slow
def test_the_band_opens_below_the_depth_that_the_data_reach():
    """Downhole times to 12 m, with a water table, a user's misfit and a penalty."""
    depths = np.arange(1.0, 13)
    start = js.Profile([4], [150, 250])

    def times(ground):
        return ground.travel_time(depths)

    def in_milliseconds(predicted, data):
        return (1000 * predicted - data.observed) / data.sigma

    free = js.Parameters(start, vs=(80, 500), thickness=(1, 8), water_table=3)
    data = js.Data(times, 1000 * times(start), 0.3, in_milliseconds)
    problem = js.Problem(free, data, [js.penalties.Smoothness(sigma=3)])
    members = ensemble(problem, js.invert(problem, js.GaussNewton()))
    low, _, high = members.vs_band([8, 29])
    assert np.all((low < 250) & (high > 250))
    assert high[0] / low[0] < 1.25 and high[1] / low[1] > 2.5
    profiles = members.profiles
    assert np.all(np.asarray(profiles.vp)[np.asarray(profiles.tops) > 3.001] >= 1500)
    vs30 = members.summary()["vs30"]
    assert vs30["high"] / vs30["low"] > 1.3


@pytest.mark.slow
def test_a_survey_is_summarised_site_by_site():
    grounds = [js.Profile([10], [150, 400]), js.Profile([5, 10], [200, 300, 600])]
    free = js.Parameters(grounds, vs=js.Free(factor=1.5))

    def both(profiles):
        return jax.numpy.stack([profile.vs30 for profile in profiles])

    exact = np.asarray(both(grounds))
    problem = js.Problem(free, js.Data(both, exact, [0.01, 0.03] * exact))
    members = ensemble(problem, js.invert(problem, js.GaussNewton()), members=600, noise="stated")
    for site, sigma in enumerate([0.01, 0.03]):
        vs30 = members.summary(site=site)["vs30"]
        assert (vs30["high"] - vs30["low"]) / exact[site] == pytest.approx(3.29 * sigma, rel=0.15)
    with pytest.raises(js.InputError, match="site=0 to 1"):
        members.summary()
