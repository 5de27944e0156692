"""Correlated errors, against generalised least squares."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js


def correlated(sigma, length=3.0):
    index = np.arange(np.size(sigma))
    return np.outer(sigma, sigma) * np.exp(-np.abs(index[:, None] - index) / length)


def speeds(ground):
    return ground.vs


@pytest.mark.parametrize("shape", [(10,), (2, 10)])
@pytest.mark.parametrize("misfit", [js.misfits.plain, js.misfits.log])
def test_the_cost_is_the_mahalanobis_distance_of_the_unmasked_points_however_padded(shape, misfit):
    rng, frequency = np.random.default_rng(0), np.geomspace(1, 9, 10)
    ratio = js.SpectralRatio(frequency, (0, 9) if len(shape) == 1 else [(0, 9), (4, 9)])
    ground = js.Profile([10], [200, 600])
    predicted = np.asarray(ratio(ground))
    observed = predicted * rng.uniform(0.8, 1.2, shape)
    covariance, mask = correlated(rng.uniform(0.1, 0.3, shape).ravel()), rng.random(shape) < 0.7
    error = (np.log(predicted / observed) if misfit is js.misfits.log else predicted - observed)[
        mask
    ]
    expected = error @ np.linalg.solve(covariance[np.ix_(mask.ravel(), mask.ravel())], error)
    covariance[~mask.ravel()] = covariance[:, ~mask.ravel()] = observed[~mask] = np.nan

    def build(covariance):
        return js.Data(ratio, observed, misfit=misfit, mask=mask, covariance=covariance)

    data = build(covariance)
    assert data.padded().observed.shape[-1] == 16
    for one in (data, data.padded(), jax.jit(build)(covariance)):
        residuals = one.residuals(one.predict(ground)[0])
        assert np.sum(residuals**2) == pytest.approx(expected, rel=1e-10)
        assert not residuals[~np.ravel(one.mask)].any()


def test_real_and_imaginary_parts_each_have_the_covariance():
    covariance, error = correlated([1.0, 2, 3]), np.array([1 + 2j, -1j, 3])
    data = js.Data(speeds, np.ones(3, complex), covariance=covariance)
    expected = (error.conj() @ np.linalg.solve(covariance, error)).real
    assert np.sum(data.residuals(1 + error) ** 2) == pytest.approx(expected)


@pytest.mark.slow
def test_the_fit_its_intervals_and_its_derivative_are_those_of_generalised_least_squares():
    design = np.column_stack([np.ones(12), np.arange(12.0)])
    covariance = correlated(np.linspace(5, 12, 12), length=6)
    observed = np.random.default_rng(1).multivariate_normal(design @ [150, 20], covariance)
    free = js.Latent([140, 15], lambda z: js.Profile(np.ones(11), design @ z))

    def build(covariance):
        return js.Problem(free, js.Data(speeds, observed, covariance=covariance))

    def best(covariance):
        weighted = jax.numpy.linalg.solve(covariance, design).T
        return jax.numpy.linalg.solve(weighted @ design, weighted @ observed)

    problem = build(covariance)
    result = js.invert(problem, js.GaussNewton())
    assert_allclose(result.values, best(covariance), rtol=1e-8)
    expected = np.linalg.inv(design.T @ np.linalg.solve(covariance, design))
    assert_allclose(js.uncertainty.linearise(problem, result).covariance, expected, rtol=1e-8)
    std = np.sqrt(np.diag(expected))
    members = js.uncertainty.ensemble(problem, result, members=800, noise="stated")
    assert_allclose(members.values.std(axis=0), std, rtol=0.1)
    assert (
        js.uncertainty.ensemble(problem, result, members=800).values.std(axis=0) > 0.9 * std
    ).all()
    draws = js.uncertainty.nuts(problem, result, chains=2, draws=1000, warmup=200).values
    assert_allclose(draws.std(axis=(0, 1)), std, rtol=0.1)
    change = (covariance,), (correlated(np.ones(12), length=1),)
    slope = jax.jvp(lambda c: js.invert(build(c), js.GaussNewton()).values, *change)[1]
    assert_allclose(slope, jax.jvp(best, *change)[1], rtol=1e-6)


def test_a_misfit_is_checked_with_its_covariance():
    data = js.Data(speeds, [150, 250, 400], covariance=correlated([0.1, 0.1, 0.2]))
    assert js.testing.check_gradients(js.misfits.Huber(js.misfits.log), data).ok


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "not positive definite.*is -1"),
        ({"covariance": np.ones((3, 3))}, "not positive definite.*independent part"),
        ({"covariance": np.diag([1, -1, 1])}, "positive definite.*point 2 is -1"),
        ({"covariance": np.tri(3)}, "symmetric, but row 1, column 2"),
        ({"covariance": np.eye(3) + np.where(np.eye(3), 0, np.nan)}, "must be finite"),
        ({"covariance": np.ones(3)}, r"needs \(3, 3\)"),
        ({"covariance": np.eye(3), "sigma": 2}, "sigma or covariance, not both"),
        ({"covariance": np.eye(3), "misfit": js.misfits.OptimalTransport()}, "OptimalTransport"),
        ({"covariance": np.eye(3), "misfit": lambda p, _: p[1:]}, "one residual a point"),
    ],
)
def test_a_bad_covariance_gets_a_clear_error(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.Data(speeds, [150, 250, 400], frequency=[1, 2, 3], **arguments).residuals(np.ones(3))
