"""The banded solve and the chain's marginal likelihood, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from jaxsoil.section import lateral
from jaxsoil.section.banded import solve
from jaxsoil.section.lateral import Chain, Quadratic
from tests.measured import assert_close

SITES, SIZE = 7, 3


def linear_sites(slopes, observed):
    """Sites whose residuals are slopes @ z - observed, at z = 0."""
    gradient = -np.einsum("sr,sru->su", observed, slopes)
    return Quadratic(np.sum(observed**2, axis=1), gradient, slopes.mT @ slopes)


def random_case(seed):
    random = np.random.default_rng(seed)
    gaps = random.uniform(0.5, 3, SITES - 1)
    chain = Chain(gaps / gaps.sum(), random.normal(size=SIZE), random.normal(size=SITES - 1))
    return chain, random.normal(size=(SITES, 4, SIZE)), random.normal(size=(SITES, 4))


def prior_covariance(chain):
    """exp(-distance / length) for each unknown, with the gaps stretched."""
    places = np.cumsum(np.vstack([np.zeros(SIZE), chain.decay]), axis=0)
    near = np.exp(-np.abs(places[:, None] - places[None]))
    return np.einsum("ijk,kl->ikjl", near, np.eye(SIZE)).reshape(SITES * SIZE, -1)


def test_the_banded_solve_is_the_dense_one():
    random = np.random.default_rng(0)
    roots, ties = random.normal(size=(SITES, SIZE, SIZE)), random.uniform(size=(SITES - 1, SIZE))
    blocks, right = roots @ roots.mT + 2 * np.eye(SIZE), random.normal(size=(SITES, SIZE))
    dense = block_diag(*blocks) - np.diag(ties.ravel(), SIZE) - np.diag(ties.ravel(), -SIZE)
    solved, inverse = solve(blocks, ties, right), np.linalg.inv(dense)
    assert_close(solved.x.ravel(), inverse @ right.ravel(), 1e-10)
    assert_close(solved.variance.ravel(), np.diag(inverse), 1e-10)
    assert_close(solved.covariance.ravel(), np.diag(inverse, SIZE), 1e-10)
    assert_close(solved.log_determinant, np.linalg.slogdet(dense)[1], 1e-12)


def test_the_surprise_is_that_of_the_gaussian_marginal():
    chain, slopes, observed = random_case(1)
    design = block_diag(*slopes)
    covariance = design @ prior_covariance(chain) @ design.T + np.eye(observed.size)
    expected = -2 * multivariate_normal(cov=covariance).logpdf(observed.ravel())
    expected += lateral._unusualness(chain)[0] - observed.size * np.log(2 * np.pi)
    zero, sites = np.zeros((SITES, SIZE)), linear_sites(slopes, observed)
    assert_close(lateral.surprise(chain, zero, sites)[0], expected, 1e-10)
    best = chain.step(zero, sites).x
    there = linear_sites(slopes, observed - np.einsum("sru,su->sr", slopes, best))
    assert_close(lateral.surprise_at(chain, best, there), expected, 1e-10)


def test_the_gradient_of_the_surprise():
    chain, slopes, observed = random_case(2)

    def at(logs):
        changed = Chain(chain.gaps, logs[:SIZE], logs[SIZE:])
        return lateral.surprise(changed, np.zeros((SITES, SIZE)), linear_sites(slopes, observed))

    logs = np.concatenate([chain.rates, chain.stretches])
    assert_close(at(logs)[1], approx_fprime(logs, lambda x: at(x)[0], 1e-6), 1e-3, atol=1e-4)


def test_draws_keep_each_sites_prior():
    chain, random = random_case(3)[0], np.random.default_rng(0)
    draws = np.array([chain.draw(random).ravel() for _ in range(4000)])
    np.testing.assert_allclose(np.cov(draws.T), prior_covariance(chain), atol=0.09)


@pytest.mark.parametrize("seed", [0, 1])
def test_each_unknown_is_tied_as_its_data_bear_out_and_a_step_is_kept(seed):
    random, sites = np.random.default_rng(seed), 32
    truth = np.column_stack([np.full(sites, 0.5), np.linspace(-1, 0, sites), np.zeros(sites)])
    truth[20:, 1] += 1.5
    observed = truth / 0.15 + random.normal(size=truth.shape)
    data = linear_sites(np.broadcast_to(np.eye(3) / 0.15, (sites, 3, 3)), observed)
    chain, zero = Chain.usual(np.ones(sites - 1), 3), np.zeros_like(truth)
    for _ in range(6):
        chain = lateral.tuned(chain, zero, data)
    found = chain.step(zero, data).x
    assert chain.stretches.argmax() == 19
    assert chain.rates.argmax() == 1
    assert found[20, 1] - found[19, 1] == pytest.approx(1.5, abs=0.25)
    assert np.std(found - truth) < 0.5 * np.std(0.15 * observed - truth)
