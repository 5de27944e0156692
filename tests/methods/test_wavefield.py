"""The wavefield of a blow, and the misfit that needs no source."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxsoil as js

SOFT = js.Profile([2, 4, 8], [80, 120, 180, 360], 1800, vp=[360, 1000, 1400, 1400], q=50)
CRUST = js.Profile([2, 4, 8], [180, 120, 180, 360], 1800, vp=[360, 1000, 1400, 1400], q=50)
ON_ROCK = js.Profile([3, 3, 3], [150, 170, 900, 900], [1700, 1800, 2200, 2200], poisson=0.3, q=20)
OFFSETS = np.array([5.0, 10, 21, 34, 56])


def row_errors(found, expected):
    weights = np.sqrt(OFFSETS)
    return np.linalg.norm((found - expected) * weights, axis=1) / np.linalg.norm(
        expected * weights, axis=1
    )


@pytest.mark.slow
@pytest.mark.parametrize("ground", [SOFT, CRUST, ON_ROCK], ids=["soft", "crust", "on rock"])
def test_it_is_the_shakers_response_taken_to_the_time_domain(ground):
    """That integral runs along a complex path, at real frequencies."""
    real, time = np.arange(1, 481) / 4, np.arange(2000) / 500
    pulse = real**2 * np.exp(-((real / 28) ** 2) - 2j * np.pi * real * 0.15)
    response = np.asarray(js.LoadResponse(real, OFFSETS, "point")(ground))
    spectra = np.pad(np.vstack([pulse, response.T * pulse]), ((0, 0), (1, 0)))
    force, *traces = np.fft.irfft(spectra, time.size)
    frequency = np.geomspace(6, 60, 12)
    for decay in (2, 6):
        transform = np.exp(-np.outer(time, decay + 2j * np.pi * frequency))
        expected = (np.array(traces) @ transform / (force @ transform)).T
        errors = row_errors(js.Wavefield(frequency, OFFSETS, decay)(ground), expected)
        print(f"decay {decay}: worst error {errors.max():.2%}")
        assert errors.max() < 0.01


def test_far_from_the_blow_a_half_space_carries_lambs_rayleigh_wave():
    """For a Poisson solid, w = -i A k H0(k r) / (2 mu), with A = 0.1835 (Lamb 1904)."""
    vs, frequency, offsets, decay = 200.0, np.array([60.0, 80]), np.array([150.0, 200]), 0.5
    ground = js.Profile([], [vs], 2000, poisson=0.25, q=np.inf)
    k = (2 * np.pi * frequency[:, None] - 1j * decay) / (0.9194017 * vs)
    expected = -0.5j * 0.18350 * k * special.hankel2(0, k * offsets) / (2000 * vs**2)
    np.testing.assert_allclose(js.Wavefield(frequency, offsets, decay)(ground), expected, rtol=0.01)


def test_shots_are_rows_and_a_split_layer_changes_nothing():
    offsets, frequency = np.array([[10.0, 12, 14], [14, 12, 30]]), [8, 30]
    both = js.Wavefield(frequency, offsets, 4, vs_min=100, vs_max=400)
    whole = both(js.Profile([4], [150, 300], q=[10, 30]))
    split = both(js.Profile([1, 3, 5], [150, 150, 300, 300], q=[10, 10, 30, 30]))
    assert whole.shape == (2, 2, 3)
    np.testing.assert_allclose(whole, split, rtol=1e-9)
    np.testing.assert_array_equal(whole[:, 0, 1:], whole[:, 1, 1::-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ground", "order"), [(CRUST.replace(q_exponent=0.3), 1), (js.Profile([4], [150, 300]), 2)]
)
def test_gradients(ground, order):
    observable = js.Wavefield([7, 31], OFFSETS, 4, vs_min=100, vs_max=500)
    print(report := js.testing.check_gradients(observable, ground, order=order))
    assert report.ok


def test_float32_is_near_float64():
    observable = js.Wavefield([7, 31], OFFSETS, 4, vs_min=100, vs_max=500)
    rough = observable(jax.tree.map(lambda field: field.astype(np.float32), CRUST))
    assert rough.dtype == np.complex64
    assert row_errors(rough, observable(CRUST)).max() < 1e-4


def test_a_ground_outside_the_bounds_is_refused_or_nan():
    observable = js.Wavefield([7, 31], OFFSETS, 4, vs_min=100, vs_max=500)
    with pytest.raises(js.InputError, match=r"vs runs from 80 to 360.*vs_min is 100"):
        observable(SOFT)
    assert np.isnan(jax.jit(observable)(SOFT)).all()
    with pytest.raises(js.InputError, match="needs vs_min and vs_max"):
        jax.jit(js.Wavefield([7], OFFSETS, 4))(SOFT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([7], [0, 2], 3), "offsets.*positive"),
        (([7], [2, 4], 0), "decay.*positive"),
        (([0, 7], [2, 4], 3), "frequency"),
        (([7], np.ones((2, 2, 2)), 3), "a list or a table"),
        (([7e4], np.arange(1, 500), 0.1), "nodes x offsets.*limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.Wavefield(*arguments, vs_min=100, vs_max=500)


def spectra(seed, shape=(5, 2, 12)):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def data_of(observed, **options):
    return js.Data(lambda ground: ground, observed, misfit=js.misfits.UnknownSource(), **options)


def test_the_misfit_is_that_of_a_least_squares_source_for_each_row():
    observed, model, sigma = spectra(0), spectra(0) + spectra(1), np.abs(spectra(2))
    mask = np.arange(12) < np.array([[12], [9]])
    data = data_of(observed, sigma=sigma, mask=mask)
    expected = 0
    for row in np.ndindex(5, 2):
        d, w = ((values[row] / sigma[row])[mask[row[1]]] for values in (observed, model))
        share = np.linalg.lstsq(w[:, None], d)[1][0] / np.vdot(d, d).real
        expected += 2 * d.size * np.log1p(share / 0.05) / np.log1p(10)
    for source in (1, 1e-12 * spectra(3, (5, 2, 1))):
        assert np.sum(data.residuals(model * source) ** 2) == pytest.approx(expected)
    slope = jax.grad(lambda gain: jnp.sum(data.residuals(observed * gain) ** 2))(2.0)
    assert slope == pytest.approx(0, abs=1e-9)


def test_unexplained_waves_widen_the_intervals_and_noise_hardly_does():
    offsets = np.arange(24)
    model = np.exp(-0.5j * offsets) * np.ones((36, 1, 1))
    other = np.exp(-1.3j * offsets) * spectra(0, (36, 1, 1))

    def variance(left):
        data = data_of(model + 0.5 * left)
        return data.misfit.error_variance(data.residuals(model), data) / (2 * model.size / 480)

    assert variance(spectra(1, model.shape)) < 1.5
    assert variance(other) > 8
