"""Eigenfunctions, attenuation and the secular function, against a propagator and integrals."""

import jax
import numpy as np
import pytest

import jaxsoil as js
from tests.physics import propagator

# Thickness, Vs, Vp and density. At 80 Hz the crust hides the fundamental mode from the surface.
GROUNDS = {
    "stiffening": (
        [3, 6, 9],
        [140, 220, 380, 700],
        [330, 1500, 1600, 1900],
        [1700, 1800, 1900, 2200],
    ),
    "crust on clay": (
        [8, 5, 6],
        [450, 110, 300, 800],
        [900, 1500, 1600, 2000],
        [2000, 1600, 1900, 2200],
    ),
    "under water": (
        [12, 4, 9],
        [0, 120, 260, 520],
        [1480, 1550, 1700, 2000],
        [1020, 1650, 1800, 2000],
    ),
}
FREQUENCY = np.array([6.0, 14, 30, 80])
every_case = pytest.mark.parametrize(
    ("name", "wave"), [(name, wave) for name in GROUNDS for wave in ("rayleigh", "love")]
)
pytestmark = pytest.mark.slow


def ground_named(name, **more):
    thickness, vs, vp, density = arrays = tuple(np.array(row, float) for row in GROUNDS[name])
    return js.Profile(thickness, vs, density, vp=vp, **more), arrays


def quadrature(thickness):
    """Gauss points in cells that end at the interfaces, and widen down to 100 km."""
    edges = np.cumsum([0, *np.repeat(thickness / 12, 12), *np.geomspace(0.2, 2e4, 60)])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@every_case
def test_the_energy_integrals_give_the_group_velocity(name, wave):
    profile, (thickness, *_) = ground_named(name)
    depths, weights = quadrature(thickness)
    density, vs, vp = (np.asarray(profile.at_depth(depths, f)) for f in ("density", "vs", "vp"))
    u, w, shear, normal = np.array(js.eigenfunctions(profile, FREQUENCY, depths, wave, [0, 1, 2]))
    c = np.asarray(js.PhaseVelocity(FREQUENCY, wave, [0, 1, 2])(profile))
    k, mu, axial = (2 * np.pi * FREQUENCY / c)[..., None], density * vs**2, density * vp**2
    # The flux of energy along the path, over the energy: U = (flux integral) / (c I1).
    if wave == "love":
        flux = mu * u**2
    else:
        coupling = 1 - 2 * mu / axial
        flux = (4 * mu * (1 - mu / axial) * u + coupling * normal / k) * u - w * shear / k
    mass = (density * (u**2 + w**2)) @ weights
    group = np.asarray(js.GroupVelocity(FREQUENCY, wave, [0, 1, 2])(profile))
    print(
        f"greatest relative error {np.nanmax(np.abs(flux @ weights / (c * mass) / group - 1)):.1e}"
    )
    assert np.isfinite(group).sum() >= 8
    np.testing.assert_allclose(mass, np.where(np.isnan(c), np.nan, 1), rtol=1e-8)
    np.testing.assert_allclose(flux @ weights / (c * mass), group, rtol=1e-8)


@every_case
def test_eigenfunctions_obey_the_equations_of_motion_and_the_boundary_conditions(name, wave):
    profile, (thickness, vs, vp, density) = ground_named(name)
    tops = np.cumsum([0, *thickness])
    depths = np.concatenate([tops, tops[1:] - 1e-11, tops + 1.1, [tops[0] + 1e-11]])
    shapes = js.eigenfunctions(profile, FREQUENCY, depths, wave)
    for row, (f, c) in enumerate(
        zip(FREQUENCY, js.PhaseVelocity(FREQUENCY, wave)(profile), strict=True)
    ):
        u, w, shear, normal = np.array(shapes)[:, row]
        vector = np.array([u, shear] if wave == "love" else [u, w, shear, normal])
        vector[len(vector) // 2 :] /= propagator.UNIT
        close = {"atol": 1e-8 * np.abs(vector).max(), "rtol": 0}
        top, above, lower = vector[:, :4], vector[:, 4:7], vector[:, 7:11]
        np.testing.assert_allclose(top[len(vector) // 2 :, 0], 0, **close)
        slips = np.outer(np.arange(len(vector)) == 0, vs[:-1] == 0)
        np.testing.assert_allclose(np.where(slips, 0, above - top[:, 1:]), 0, **close)
        for layer in np.flatnonzero(vs):
            material = vs[layer], vp[layer], density[layer]
            matrix = propagator.system(wave, 2 * np.pi * f, 2 * np.pi * f / float(c), *material)
            np.testing.assert_allclose(
                propagator.expm(1.1 * matrix) @ top[:, layer], lower[:, layer], **close
            )


def test_the_surface_motion_has_the_ellipticity_and_the_stated_sign():
    profile, _ = ground_named("stiffening")
    u, w, *_ = np.array(js.eigenfunctions(profile, FREQUENCY, 0, mode=[0, 1]))[..., 0]
    np.testing.assert_allclose(np.abs(u) / w, js.Ellipticity(FREQUENCY, [0, 1])(profile), rtol=1e-8)


@every_case
def test_attenuation_matches_complex_roots_to_second_order_in_damping(name, wave):
    for scale, tolerance in ((100, 1e-6), (1, 1e-2)):
        q = scale * np.array([12.0, 20, 30, 60])
        profile, ground = ground_named(name, q=q, q_exponent=0.2)
        frequency, errors = (
            FREQUENCY[:3] if name != "crust on clay" else np.array([6.0, 10, 14]),
            [],
        )
        elastic = np.asarray(js.PhaseVelocity(frequency, wave, [0, 1])(profile))
        ours = np.asarray(js.Attenuation(frequency, wave, [0, 1])(profile))
        # What first order leaves out grows as (c / (U Q))^2, and under the crust U falls to c / 7.
        steep = np.minimum(js.GroupVelocity(frequency, wave, [0, 1])(profile) / elastic, 1) ** 2
        assert (np.isnan(ours) == np.isnan(elastic)).all()
        for (mode, column), near in np.ndenumerate(elastic):
            if near < 0.97 * ground[1][-1]:
                f = frequency[column]
                root = propagator.complex_root(wave, ground, q * f**0.2, f, near)
                errors.append(abs(ours[mode, column] / -(2 * np.pi * f / root).imag - 1))
                assert errors[-1] * steep[mode, column] < tolerance
        print(f"Q from {q.min():g}: {len(errors)} roots, greatest relative error {max(errors):.1e}")
        assert len(errors) >= 3


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("name", ["stiffening", "crust on clay"])
def test_the_secular_function_is_the_determinant_of_orthonormal_stresses(name, wave):
    profile, ground = ground_named(name)
    velocity = np.geomspace(60, 690, 15)
    ours = js.SecularFunction(FREQUENCY, velocity[:, None], wave)(profile)
    for (row, column), value in np.ndenumerate(ours):
        omega, c = 2 * np.pi * FREQUENCY[column], velocity[row]
        motion, stress, _ = propagator.solutions(wave, ground, omega, omega / c)
        z = (
            (stress @ np.linalg.inv(motion)).real
            * propagator.UNIT
            / (ground[3][0] * omega * ground[1][0])
        )
        expected = np.linalg.det(z) / np.sqrt(np.linalg.det(np.eye(len(z)) + z.T @ z))
        assert abs(value) == pytest.approx(abs(expected), abs=1e-9)


@pytest.mark.parametrize(("name", "wave"), [("under water", "rayleigh"), ("crust on clay", "love")])
def test_the_secular_function_vanishes_at_modes_and_has_exact_derivatives_away_from_them(
    name, wave
):
    profile, _ = ground_named(name)
    roots = js.PhaseVelocity(FREQUENCY[:2], wave)(profile)
    assert np.abs(js.SecularFunction(FREQUENCY[:2], roots, wave)(profile)).max() < 1e-8
    picks = js.SecularFunction(FREQUENCY, [[100], [190], [410], [900]], wave)
    assert np.isnan(picks(profile)).tolist() == [[False] * 4] * 3 + [[True] * 4]
    assert js.testing.check_gradients(picks, profile).ok


def test_the_secular_function_has_derivatives_by_its_picks():
    profile, _ = ground_named("stiffening")
    picks = np.array([FREQUENCY, [500, 300, 200, 150]])
    assert js.testing.check_gradients(lambda p: js.SecularFunction(*p)(profile), picks).ok


@pytest.mark.parametrize(("name", "wave"), [("under water", "rayleigh"), ("stiffening", "love")])
def test_eigenfunctions_take_derivatives_jit_and_vmap(name, wave):
    profile, _ = ground_named(name)

    def shapes(ground):
        return js.eigenfunctions(ground, FREQUENCY[:3], [0, 1, 13, 14, 40], wave, mode=1)

    assert js.testing.check_gradients(shapes, profile).ok
    batch = profile.replace(vs=np.outer([1, 1.1], profile.vs))
    np.testing.assert_allclose(
        jax.jit(jax.vmap(shapes))(batch), shapes(batch), rtol=1e-7, atol=1e-9
    )
    np.testing.assert_allclose(np.array(shapes(batch))[:, 0], shapes(profile), rtol=1e-7, atol=1e-9)


def test_attenuation_has_derivatives_under_water():
    profile, _ = ground_named("under water")
    assert js.testing.check_gradients(js.Attenuation(FREQUENCY, mode=1), profile, order=1).ok
