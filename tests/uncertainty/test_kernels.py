import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.uncertainty import sensitivity

THICKNESS, VS = 10.0, 200.0
GROUND = js.Profile([THICKNESS], [VS, 600], q=np.inf)
FREQUENCY = np.array([1.0, 3.0])
RATIO = js.SpectralRatio(FREQUENCY)
PHASE = 2 * np.pi * FREQUENCY * THICKNESS / VS


def test_layer_kernels_of_one_elastic_layer():
    # The ratio is 1 / cos(phase).
    slope = PHASE * np.tan(PHASE)
    np.testing.assert_allclose(sensitivity(RATIO, GROUND), np.c_[-slope, [0, 0]], atol=1e-12)
    np.testing.assert_allclose(sensitivity(RATIO, GROUND, "thickness"), slope[:, None])


def test_depth_kernel_of_one_elastic_layer():
    # A softer slice at z adds the strain there, carried down: 2 k sin(kz) cos(k (h - z)) per metre.
    edges, k = np.array([0, 1, 4, 7.5, 10]), PHASE[:, None] / THICKNESS
    integral = k * edges * np.sin(k * THICKNESS) - np.cos(k * (2 * edges - THICKNESS)) / 2
    expected = -np.diff(integral) / np.diff(edges) / np.cos(k * THICKNESS)
    np.testing.assert_allclose(sensitivity(RATIO, GROUND, depths=edges), expected, rtol=1e-9)


def test_a_users_function_has_kernels_into_the_half_space():
    kernel = sensitivity(lambda ground: ground.vs30, GROUND, depths=[0, 5, 20, 30, 40])
    times = np.array([5 / VS, 5 / VS + 10 / 600, 10 / 600, 0])
    np.testing.assert_allclose(kernel * [5, 15, 10, 10], times / times.sum(), atol=1e-12)


@pytest.mark.parametrize(
    ("observable", "arguments", "message"),
    [
        (RATIO, {"depths": [0, 5, 20]}, "must end by 10 m"),
        (RATIO, {"depths": [0, 5, 5]}, "step in depths"),
        (RATIO, {"depths": 5}, "two or more edges"),
        (RATIO, {"field": "thickness", "depths": [0, 5]}, "no kernel by depth"),
        (RATIO, {"field": "Vs"}, "field must be"),
        (lambda ground: ground.vs[1], {"depths": [0, 5]}, "how layers are counted"),
    ],
)
def test_bad_arguments_are_named(observable, arguments, message):
    with pytest.raises(js.InputError, match=message):
        sensitivity(observable, GROUND, **arguments)


@pytest.mark.parametrize(
    ("observable", "field"),
    [
        (js.PhaseVelocity([10, 20]), "q"),
        (js.GroupVelocity([10, 20]), "q_exponent"),
        (js.PhaseVelocity([10, 20], "love"), "vp"),
        (js.Amplification([1, 2]), "poisson"),
        (lambda ground: 1 / ground.vs30[None], "density"),
    ],
)
@pytest.mark.parametrize("depths", [None, [0, 3, 20]])
def test_a_field_that_is_not_felt_is_refused(observable, field, depths):
    with pytest.raises(js.InputError, match=f"does not depend on {field}"):
        js.uncertainty.sensitivity(observable, js.Profile([5], [150, 400]), field, depths)


def test_cells_below_what_a_function_sees_have_a_kernel_of_zero():
    ground = js.Profile([5], [150, 400])
    assert not js.uncertainty.sensitivity(lambda p: p.vs30[None], ground, "vs", [40, 50]).any()


@pytest.mark.slow
def test_attenuation_falls_in_proportion_to_q():
    kernel = js.uncertainty.sensitivity(js.Attenuation([10, 20]), js.Profile([5], [150, 400]), "q")
    np.testing.assert_allclose(kernel.sum(axis=-1), -1, rtol=1e-10)
