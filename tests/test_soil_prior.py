import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxsoil as js
from jaxsoil.parameters import soil
from jaxsoil.testing import check_gradients

THIN = js.SoilPrior.layered(50)
LOG = js.Profile([4, 6, 10], [150, 250, 400, 900], q=15)
DEPTHS = np.array([2, 7, 15, 25.0])


def drawn(parameters, count):
    unit = np.random.default_rng(0).random((count, parameters.size))
    draw = jax.jit(jax.vmap(lambda one: parameters.to_profile(parameters.from_unit(one))))
    return jax.device_get(draw(unit))


def ground_at(parameters, **changed):
    values = dict(zip(parameters.names, parameters.unknowns.start, strict=True)) | changed
    return jax.jit(js.SoilPrior.profile_of)(parameters, np.array(list(values.values())))


def test_steps_have_the_stated_mean_and_spread_and_scipys_distribution():
    prior = js.SoilPrior(js.Parameters(LOG, vs=(1e-3, 1e9)), ["vs"])
    edges = np.log(np.array([0, 4, 10, 20]) + soil.CRUST)
    middles = np.append((edges[:-1] + edges[1:]) / 2, 1.5 * edges[-1] - 0.5 * edges[-2])
    trend = soil.GROWTH * np.log(np.exp(middles) - soil.CRUST + soil.HEAD)
    steps = np.diff(np.log(drawn(prior, 20_000).vs))
    assert_allclose(steps.mean(axis=0), np.diff(trend), atol=0.015)
    assert_allclose(steps.std(axis=0), soil.SPREAD * np.sqrt(np.diff(middles)), rtol=0.1)

    shift, size, tail = prior._laws[:, 1:]
    law = scipy.stats.johnsonsu(-soil.SKEW / tail, 1 / tail, shift, size)
    assert_allclose(law.std(), soil.SPREAD * np.sqrt(np.diff(middles)))
    expected = scipy.stats.norm.ppf(law.cdf(np.diff(np.log(LOG.vs))))
    assert_allclose(jax.jit(js.SoilPrior.prior_residuals)(prior, np.log(LOG.vs))[1:], expected)


def test_every_ground_of_the_prior_has_a_possible_vp_and_density():
    grounds = drawn(THIN, 2000)
    vs, vp = grounds.vs, grounds.given_vp
    assert vs.min() < 60 and vs.max() > 3000
    assert np.all((vp > 1.5 * vs) & (vp <= np.maximum(2200, 3 * vs)))
    assert np.all((grounds.density > 1300) & (grounds.density < 2700))


def test_vp_is_dry_above_the_water_table_and_wet_below():
    prior = js.SoilPrior(js.Parameters(LOG, vs=js.Free(factor=2)))
    poisson = {f"poisson[{n}]": 0.25 for n in range(4)}
    dry = 3**0.5 * np.asarray(LOG.vs)
    wet = np.hypot(dry, 1500)
    ground = ground_at(prior, water_table=7.0, **poisson)
    half = (0.5 / dry[1] ** 2 + 0.5 / wet[1] ** 2) ** -0.5
    assert_allclose(ground.vp, [dry[0], half, *wet[2:]])
    assert_allclose(ground.density[1], 1850)
    assert np.all(np.diff(ground.density) > 0) and np.all(ground.q == 15)


def test_what_the_user_set_is_kept():
    own = js.Parameters(
        LOG,
        vs=[(100, 200), None, (300, 500), (400, 1000)],
        poisson=(0.2, 0.49),
        q=js.Free(5, 50, shared=True),
        increasing=True,
        water_table=5,
    )
    prior = js.SoilPrior(own, ["vs", "vp"])
    assert prior.names[:4] == ["vs[0]", "vs[2]", "vs[3]", "q"] and "water_table" not in prior.names
    grounds = drawn(prior, 200)
    assert_allclose(np.cumsum(grounds.thickness, axis=1), np.tile([4, 5, 10, 20], (200, 1)))
    assert np.all(np.diff(grounds.vs) >= 0) and np.all(grounds.vs[:, 1:3] == 250)
    assert grounds.vs[:, 0].min() >= 100 - 1e-9 and grounds.vs[:, -1].max() <= 1000 + 1e-9
    assert np.all(grounds.given_vp[:, 2:] >= 1500) and np.all(grounds.density == 1900)


def test_water_on_top_keeps_its_density_and_takes_no_step():
    sea = js.Profile([8, 4, 6, 10], [0, *LOG.vs], vp=[1500, 1600, 1700, 1800, 2200])
    wet = js.SoilPrior(js.Parameters(sea, vs=js.Free(factor=2)), ["vs", "density"])
    dry = js.SoilPrior(js.Parameters(LOG, vs=js.Free(factor=2)), ["vs", "density"])
    residuals = [jax.jit(js.SoilPrior.prior_residuals)(one, np.log(LOG.vs)) for one in (wet, dry)]
    assert_allclose(*residuals)
    assert_allclose(ground_at(wet).density, [1000, *ground_at(dry).density])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: js.SoilPrior(LOG), "one site's Parameters"),
        (lambda: js.SoilPrior(THIN), "one site's Parameters"),
        (lambda: js.SoilPrior(js.Parameters([LOG, LOG], vs=(50, 2000))), "one site's"),
        (lambda: js.SoilPrior(js.Parameters(LOG, vs=(50, 2000)), ["q"]), "an entry of fields"),
        (lambda: js.SoilPrior(js.Parameters(LOG, density=(1500, 2200))), "density is free"),
        (lambda: js.SoilPrior(js.Parameters(LOG, vs=js.Free(50, 999, shared=True))), "shared"),
        (lambda: js.SoilPrior(js.Parameters(js.Profile([5], [0, 200], vp=1500))), "under water"),
        (lambda: js.SoilPrior.layered(-1), "depth"),
        (lambda: js.SoilPrior.layered(np.inf), "depth"),
        (lambda: js.SoilPrior.layered(30, 1), "materials"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(js.InputError, match=words):
        build()


@pytest.mark.slow
def test_the_cost_has_the_right_derivatives():
    prior = js.SoilPrior(js.Parameters(LOG, vs=js.Free(factor=2), thickness=js.Free(factor=2)))
    problem = js.Problem(prior, js.Data(lambda g: g.vp * g.density / 1e6, [1, 2, 3, 4]))
    x = np.asarray(prior.start) + 0.03
    check_gradients(problem.residuals, x)


@pytest.mark.slow
def test_the_prior_serves_beside_other_unknowns_and_gives_a_typical_ground():
    # The gain and the ensemble's Poisson ratios come after the prior's own unknowns.
    prior = js.SoilPrior(js.Parameters(LOG, vs=(50, 2000)), ["vs"])
    gained = js.Latent(1.0, lambda gain: lambda g: gain * g.at_depth(DEPTHS, "vp"), prior=0.05)
    problem = js.Problem(prior, js.Data(gained, 2 * np.asarray(LOG.vs), 10))
    members = js.uncertainty.ensemble(problem, js.invert(problem, js.Marquardt()))
    assert "poisson" in members.varied
    assert_allclose(members.typical_profile.vs, LOG.vs, rtol=0.25)
    vs30 = members.about_typical().summary()["vs30"]
    assert vs30["low"] < vs30["value"] == pytest.approx(members.typical_profile.vs30)


@pytest.mark.slow
def test_with_data_that_say_nothing_the_ensemble_and_nuts_give_the_prior_back():
    prior = js.SoilPrior(js.Parameters(LOG, vs=(1, 1e6)), ["vs"])
    problem = js.Problem(prior, js.Data(lambda ground: ground.vs[:1], [200], 1e9))
    result = js.invert(problem, js.Marquardt())
    members = js.uncertainty.ensemble(problem, result, members=1000, vary=[], noise="stated")
    chains = js.uncertainty.nuts(problem, result, draws=1500, chains=2)
    levels = [0.1, 0.5, 0.9]
    expected = np.quantile(np.diff(np.log(drawn(prior, 20_000).vs)), levels, axis=0)
    for vs in (members.profiles.vs, chains.profiles.vs.reshape(-1, 4)):
        assert_allclose(np.quantile(np.diff(np.log(vs)), levels, axis=0), expected, atol=0.15)
