"""A water layer from a profile and a model file to the result and its report."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.uncertainty import measures
from tests.site.helper import BOREHOLE, CURVE, codes, table, write_site

BED = js.Profile([40, 3, 9], [0, 90, 190, 420], vp=[1490, 1520, 1600, 1850], q=15)
DRY = js.Profile([3, 9], [90, 190, 420], vp=[1520, 1600, 1850], q=15)
VS30 = 30 / (3 / 90 + 9 / 190 + 18 / 420)
START = (
    "[profile]\nthickness = [40, 4, 7]\nvs = [0, 110, 220, 380]\nvp = [1490, 1520, 1600, 1850]\n"
)


def test_the_numbers_of_a_ground_begin_at_its_bed():
    assert (BED.water_depth, DRY.water_depth) == (40, 0)
    assert BED.density.tolist() == [1000, 1900, 1900, 1900]
    assert_allclose(
        [BED.vs30, BED.travel_time(), BED.travel_time(43)], [VS30, DRY.travel_time(), 3 / 90]
    )
    assert_allclose(jax.grad(lambda p: p.vs30)(BED).vs, [0, *jax.grad(lambda p: p.vs30)(DRY).vs])
    measured = measures.of_profiles(jax.tree.map(lambda f: f[None], BED), np.array([52.0]))
    expected = [VS30, DRY.travel_time(), js.natural_frequency(DRY)]
    assert_allclose(np.concatenate(list(measured.values())), expected, rtol=1e-4)
    soft_on_rock = js.Profile([25, 10], [0, 200, 900], vp=[1490, 1600, 2500])
    assert js.uncertainty.site_class(soft_on_rock) == "E"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vs": [90, 0, 190, 420]}, "a fluid can lie only on top.*layer 2"),
        ({"vs": [0, 0, 0, 0]}, "half-space"),
        ({"poisson": 0.4}, "give vp for every layer"),
        ({"density": [1900] * 4}, "at most 1500 in a fluid"),
    ],
)
def test_impossible_water_is_refused(changes, message):
    with pytest.raises(js.InputError, match=message):
        BED.replace(**changes)


def test_water_stays_fixed_unless_it_has_bounds_of_its_own():
    free = js.Parameters(BED, vs=(50, 900), thickness=js.Free(factor=2), increasing=True)
    assert free.names == ["vs[1]", "vs[2]", "vs[3]", "thickness[1]", "thickness[2]"]
    assert js.Parameters(BED, thickness=[(35, 45), None, None]).names == ["thickness[0]"]
    for settings in ({"poisson": (0.3, 0.499)}, {"vs": (50, 900), "water_table": 2}):
        with pytest.raises(js.InputError, match="under water is saturated"):
            js.Parameters(BED, **settings)


def test_penalties_leave_the_water_out():
    stiffer = 1.2 * BED.vs
    pairs = [
        (js.penalties.Smoothness(order=2), js.penalties.Smoothness(order=2)),
        (js.penalties.Smoothness(field="density"), js.penalties.Smoothness(field="density")),
        (js.automatic.reversal_penalty, js.automatic.reversal_penalty),
    ]
    for wet, dry in pairs:
        assert_allclose(wet(BED), [0, *dry(DRY)], atol=1e-12)
        assert np.isfinite(jax.grad(lambda p, wet=wet: wet(p).sum())(BED).vs).all()
    departure = js.penalties.Reference(BED.replace(vs=stiffer), sigma=np.log(1.2))(BED)
    assert np.sum(departure**2) == pytest.approx(3)


@pytest.mark.parametrize("format", ["csv", "geopsy", "model96"])
def test_model_files_hold_water(tmp_path, format):
    js.io.write_profile(tmp_path / "bed", BED, format)
    model = js.io.read_model(tmp_path / "bed")
    assert [notice.code for notice in model.notices] == ["water-layer"]
    for name, values in BED.fields().items():
        assert_allclose(getattr(model.profile, name), values, rtol=1e-12)


@pytest.mark.parametrize(
    "log",
    [
        "h,vs,vp\n5,0,1480\n,300,1700\n",
        "h,vs,vp,rho,q,poisson\n5,0,1480,,0,0.5\n,300,1700,1900,25,\n",
    ],
)
def test_water_in_a_log_gets_the_density_of_water(tmp_path, log):
    (tmp_path / "log.csv").write_text(log)
    model = js.io.read_model(tmp_path / "log.csv")
    assert model.complete()["density"].tolist() == model.profile.density.tolist() == [1000, 1900]


def test_a_site_whose_method_cannot_take_water_says_so(tmp_path):
    with pytest.raises(js.InputError, match="SpectralRatio, which cannot take a layer of water"):
        js.site.load_site(write_site(tmp_path, START + CURVE + BOREHOLE))


@pytest.mark.slow
def test_a_site_under_water_is_fitted_reported_and_started_from(tmp_path):
    frequency = np.geomspace(5, 30, 16)
    velocity = np.asarray(js.PhaseVelocity(frequency)(BED))
    curve = table("frequency,velocity,sigma", frequency, velocity, 0.01 * velocity)
    site = write_site(tmp_path, START + CURVE + "[search]\nprior = false\n", curve=curve)
    assert main(["invert", str(site), "-o", str(tmp_path / "out")]) == 0
    result = js.site.read_result(tmp_path / "out")
    assert_allclose(result["profile"]["vs"], BED.vs, rtol=1e-3)
    vs30, band = result["vs30"], result["uncertainty"]
    assert vs30["value"] == pytest.approx(VS30, rel=1e-3)
    assert 0.7 * VS30 < vs30["low"] < 0.99 * VS30 < 1.01 * VS30 < vs30["high"] < 1.3 * VS30
    reach = velocity[0] / frequency[0] / 2
    assert result["depth_of_investigation"] == pytest.approx(40 + reach)
    assert (reach < 30) == ("vs30-extrapolated" in codes(result))
    assert (band["depth"][0], band["depth"][-1] >= 70, min(band["vs_low"]) > 50) == (40, True, True)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("Vs30 from the bed", "1 (water)", "Scholte"))
    again = write_site(tmp_path, '[profile]\nfile = "out/result.json"\n' + CURVE, curve=curve)
    start = js.site.load_site(again).problems[0].parameters.start_profile()
    assert start.vp.tolist() == BED.vp.tolist()
