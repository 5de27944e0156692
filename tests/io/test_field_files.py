"""Files that other programs wrote, checked against each other and against plain NumPy."""

import numpy as np
import pytest
import scipy.io

from jaxsoil.errors import InputError
from jaxsoil.io import read_curve, read_curves, read_model, read_models


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("dinver/example_dv2.txt", "example.csv"),
        ("dinver/example_dv3.txt", "example.csv"),
        ("dinver/from_tar12_2.10.1_dinver.target", "swinvert_tar12.csv"),
        ("dinver/from_tar12_3.4.2_dinver.target", "swinvert_tar12.csv"),
        ("dinver/from_tar_complex.target", "../../formats/swprepost/from_tar_full_wstd.csv"),
    ],
)
def test_dinver_files_hold_the_curve_that_they_were_made_from(field_data, name, twin):
    twin = field_data / "dispersion/swinvert" / twin
    expected = np.loadtxt(twin, delimiter=",").T
    for curve in (read_curve(field_data / "formats" / name), read_curve(twin)):
        np.testing.assert_allclose([curve.frequency, curve.value, curve.sigma], expected, rtol=1e-8)


@pytest.mark.parametrize("version", ["v2101", "v342"])
def test_all_600_gpdc_curves_belong_to_their_models(field_data, version):
    path = field_data / f"formats/geopsy/tar12_ln7_{version}_m100_dc.txt"
    curves = read_curves(path)
    models = read_models(str(path).replace("_dc", "_gm"))
    assert len(curves) == 600
    assert [(c.model, c.wave, c.mode) for c in curves] == [
        (m.name, wave, mode) for m in models for wave in ("rayleigh", "love") for mode in range(3)
    ]
    velocities = np.concatenate([curve.value for curve in curves])
    np.testing.assert_array_equal(velocities, 1 / np.loadtxt(path)[:, 1])


def test_garner_valley_agrees_with_scipy(field_data):
    paths = sorted((field_data / "dispersion/garner_valley").glob("*.mat"))
    assert len(paths) == 125
    for path in paths:
        arrays = scipy.io.loadmat(path)
        for index, (curve, picks) in enumerate(zip(read_curves(path), arrays["pv"].T, strict=True)):
            assert curve.mode == (None if index else 0)
            np.testing.assert_array_equal(curve.frequency, arrays["f"][0, picks > 0])
            np.testing.assert_array_equal(curve.value, picks[picks > 0])


def test_oysand(field_data):
    folder = field_data / "dispersion/oysand"
    wavelength, mean, lower, upper = np.loadtxt(folder / "Oysand_dc.txt", skiprows=1)[::-1].T
    curve = read_curve(folder / "Oysand_dc.txt")
    np.testing.assert_allclose(
        [curve.frequency, curve.sigma], [mean / wavelength, (upper - lower) / 2]
    )
    assert len(read_curves(folder / "Oysand_f_list.txt")) == 30
    start = read_model(folder / "Oysand_initial.csv").fields
    np.testing.assert_allclose(start["vp"], [119 * 3.5**0.5, 127 * 3.5**0.5, 1500, 1500])


def test_wghs_has_its_five_percent_floor(field_data):
    curve = read_curve(field_data / "dispersion/wghs/nz_wghs_rayleigh_0.txt")
    assert len(curve) == 26
    assert min(curve.sigma / curve.value) == pytest.approx(0.05)


def test_cps(field_data):
    phase, group = read_curves(field_data / "formats/cps/nnall.dsp")
    assert (len(phase), len(group), group.kind) == (371, 65, "group-velocity")
    model = read_model(field_data / "formats/cps/CUS.mod")
    assert list(model.fields["thickness"]) == [1000, 9000, 10000, 20000]
    np.testing.assert_allclose(1 / model.fields["q"], [0.00387, 0.00363, 0.00336, 0, 0.00431])


def test_hv_peak(field_data):
    curve = read_curve(field_data / "microtremor/wellington-a2/UT_STN11_c050.hv")
    assert (curve.kind, len(curve), curve.numbers("number_of_windows")) == ("hv", 2048, (30,))
    assert curve.frequency[np.argmax(curve.value)] == pytest.approx(0.708, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "dispersion/wghs/6.dat",
        "dispersion/oysand/Oysand_dx_2m_x1_10m_forward.dat",
        "dispersion/known_models/model_1/46m_2m_-10m.su",
        "formats/dinver/from_ln3_3.4.2_dinver.param",
    ],
)
def test_gathers_and_parameter_files_are_no_curves(field_data, name):
    with pytest.raises(InputError, match="not supported" if "param" in name else "jaxsoil pick"):
        read_curves(field_data / name)
