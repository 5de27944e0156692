"""Repeated picks as one curve, and Geopsy's f-k maxima."""

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.records.arrays.merging import average_curves
from jaxsoil.records.arrays.picked_files import file_sources
from tests.records.array_fields import TRUTH, XY, assert_true_curves, rayleigh


def curve(low, high, factor=1.0, sigma=None, label="", **identity):
    frequency = np.geomspace(low, high, 60)
    value = factor * rayleigh(frequency)
    identity = {"kind": "phase-velocity", "wave": "rayleigh", "mode": 0} | identity
    return js.io.Curve(frequency, value, sigma and sigma * value, label=label, **identity)


def factor_of(mean):
    return mean.value / rayleigh(mean.frequency)


def test_repeats_give_their_geometric_mean_and_standard_deviation():
    factors = [0.96, 0.99, 1.02, 1.05]
    (mean,) = average_curves([curve(5, 20, factor) for factor in factors])
    np.testing.assert_allclose(factor_of(mean), np.prod(factors) ** 0.25, rtol=1e-3)
    np.testing.assert_allclose(mean.sigma / mean.value, np.log(factors).std(ddof=1), rtol=1e-6)
    assert (mean.frequency[0], mean.frequency[-1], mean.notices) == (5, 20, ())


def test_sigmas_weigh_the_mean_and_no_gap_is_bridged():
    noise, shots = curve(2, 9, 1.05, 0.04), curve(6, 15, 1, 0.02)
    (mean,) = average_curves([noise, shots, curve(25, 40, 1, 0.02)])
    both = (mean.frequency > 6) & (mean.frequency < 9)
    np.testing.assert_allclose(factor_of(mean)[both], 1.05**0.2, rtol=1e-3)
    np.testing.assert_allclose((mean.sigma / mean.value)[mean.frequency < 5.9], 0.04)
    assert not np.any((mean.frequency > 15.2) & (mean.frequency < 24.7))


def test_waves_modes_and_ridges_of_unknown_mode_stay_apart():
    others = [{"wave": "love"}, {"mode": 1}, {"mode": None}, {"mode": None}]
    curves = [curve(5, 20), *(curve(5, 20, 1.5, **one) for one in others)]
    assert average_curves(curves) == curves


def test_disagreement_is_named():
    repeats = [curve(5, 20, factor) for factor in (0.99, 1, 1.01)]
    (mean,) = average_curves([*repeats, curve(10, 20, 1.4, label="jump")])
    np.testing.assert_allclose(factor_of(mean), 1, rtol=1e-3)
    assert "picks of jump between" in mean.notices[0].message

    (mean,) = average_curves([curve(2, 9, 3.28, label="noise"), curve(6, 30, label="shots")])
    assert not np.any((mean.frequency > 6) & (mean.frequency < 9))
    assert "noise is up to 228% faster than shots" in mean.notices[0].message
    assert "feet" in mean.notices[0].message

    (mean,) = average_curves([curve(2, 9), curve(10, 30, 1.6)])
    assert "jumps" in mean.notices[0].message
    with pytest.raises(js.InputError, match="another mode"):
        average_curves([curve(5, 20), curve(5, 20, 1.5)])


def write_max(path, layout):
    """Ten windows, each with a true peak and a weaker alias, and a strong peak marked invalid."""
    rng = np.random.default_rng(0)
    stations = [f"S{n} {x} {y} 0" for n, (x, y) in enumerate(XY)]
    lines = ["# BEGIN STATION LIST", *stations, "# END STATION LIST", "N_MAXIMA=5"]
    lines.append(f"# abs_time frequency {'polarization ' * (layout == 9)}slowness azimuth")
    lines[-1] += " ellipticity noise power valid"
    if layout == 7:
        lines = ["# seconds from start | cfreq | slow | az | math-phi | semblance | beampow"]
    for f in np.geomspace(4, 12, 16):
        for wave in ["Rayleigh", "Love"][: 1 + (layout == 9)]:
            for time in range(0, 300, 30):
                slowness = rng.lognormal(0, 0.02) / TRUTH[wave.lower()](f)
                for s, power, valid in ((slowness / 3, 1, 1), (slowness, 2, 1), (1e-3, 3, 0)):
                    if layout == 7:
                        lines += [f"{time} {f} {1000 * s} 10 80 {power / 4} 50"] * valid
                    else:
                        lines += [f"{time} {f} {wave * (layout == 9)} {s} 10 0 nan {power} {valid}"]
    path.write_text("\n".join(lines) + "\n300 12")
    return path


@pytest.mark.parametrize(
    ("layout", "waves", "codes"),
    [
        (9, ("rayleigh", "love"), []),
        (8, ("rayleigh",), ["curve-assumed"]),
        (7, ("rayleigh",), ["limits-unknown", "curve-assumed"]),
    ],
)
def test_each_layout_of_geopsy_s_maxima(tmp_path, layout, waves, codes):
    notices = []
    sources = file_sources([write_max(tmp_path / "fk.max", layout)], None, {}, notices)
    assert_true_curves([source.curve for source in sources], waves)
    assert [notice.code for notice in notices] == codes


def test_bad_maxima(tmp_path):
    path = write_max(tmp_path / "fk_transverse.max", 7)
    with pytest.raises(js.InputError, match="named like Love"):
        file_sources([path], None, {}, [])
    assert file_sources([path], "love", {}, [])[0].curve.wave == "love"
    path.write_text(path.read_text().replace(" 10 80 ", " 80 ", 1))
    with pytest.raises(js.InputError, match="line 2 has 6 values"):
        file_sources([path], "love", {}, [])
    path.write_text("5 200\n6 190\n")
    with pytest.raises(js.InputError, match=r"not a \.max file"):
        file_sources([path], None, {}, [])
