"""The default answer, on curves that disba computed from the grounds of `TRUTH`."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.report import site_report
from jaxsoil.site import load_site, result_document, solve_site
from tests.site.helper import (
    BOREHOLE,
    CURVE,
    FREQUENCY,
    PROFILE,
    VELOCITY,
    codes,
    table,
    write_site,
)

CURVES = Path(__file__).parent / "curves"
BASE = [4, 10, 15], [160, 240, 360, 550]
# Thickness, Vs, and the warnings that are due.
TRUTH = {
    "base": (*BASE, []),
    "jump_low": (*BASE, ["mode-jump"]),
    "jump_high": (*BASE, ["mode-jump"]),
    "outlier_typo_first": (*BASE, ["outlier", "vs30-extrapolated"]),
    "outlier_mid": (*BASE, ["outlier"]),
    "basin": ([20, 180, 500, 1200], [180, 450, 900, 1600, 3100], ["shallow-unresolved"]),
    "passive_a": ([6, 30, 60], [110, 330, 520, 900], ["shallow-unresolved"]),
    "passive_b": ([12, 40, 100], [140, 400, 600, 1100], ["shallow-unresolved"]),
    "passive_c": ([20, 80, 200], [170, 420, 700, 1400], ["shallow-unresolved"]),
    "rock": ([5, 15], [1500, 2000, 2800], []),
    "soil_on_rock": ([5, 18], [160, 185, 850], []),
    "crust": ([2, 8, 15], [300, 140, 260, 450], []),
    "peat": ([5, 10], [40, 110, 250], ["vs30-extrapolated"]),
}


@functools.cache
def result_of(path):
    site = load_site(path)
    return result_document(site, solve_site(site))


def vs_at(profile, depths):
    return np.array(profile["vs"])[np.searchsorted(np.cumsum(profile["thickness"]), depths)]


def vs30_of(profile):
    return 1 / np.mean(1 / vs_at(profile, np.arange(0.0005, 30, 0.001)))


# One test, since the curves share their compiled programs within a process.
@pytest.mark.slow
def test_each_hard_curve_gets_a_ground_to_sign():
    for name, (thickness, vs, warned) in TRUTH.items():
        result = result_of(CURVES / f"{name}.csv")
        truth, vs30 = vs30_of({"thickness": thickness, "vs": vs}), result["vs30"]
        print(f"{name}: {truth:.0f};", *(f"{key} {value:.0f}" for key, value in vs30.items()))
        assert (result["answer"], codes(result)) == ("typical", warned), name
        assert vs30["low"] < truth < vs30["high"], name
        assert "shallow-unresolved" in warned or vs30["value"] == pytest.approx(truth, rel=0.1)

        profile, best = result["profile"], result["best_fit"]
        assert vs30["value"] == pytest.approx(vs30_of(profile), rel=1e-3)
        members = [vs30_of(member) for member in result["uncertainty"]["profiles"]]
        assert 0.25 < np.mean(np.less(members, vs30["value"])) < 0.75, name
        assert best["misfit"] <= result["misfit"] < 0.5, name
        assert best["vs30"] == pytest.approx(vs30_of(best["profile"]), rel=1e-3)
        assert np.all(profile["vp"] <= np.maximum(2200, 3 * np.array(profile["vs"])))
        assert sum(profile["thickness"]) > 30 and profile["thickness"][0] < 4

    crust, rock = (result_of(CURVES / f"{name}.csv") for name in ("crust", "soil_on_rock"))
    assert vs_at(crust["profile"], [1, 6]) == pytest.approx([300, 140], rel=0.2)
    assert vs_at(rock["profile"], 18) < 250 and vs_at(rock["profile"], 30) > 550
    assert rock["base_depth"] == pytest.approx(23, rel=0.2)

    for name, words in (("outlier_mid", "11.06 Hz"), ("jump_low", "from 5 to 8.717 Hz")):
        result = result_of(CURVES / f"{name}.csv")
        assert words in result["warnings"][0]["message"] and words in site_report(result)
        (curve,) = result["data"]
        fitted = np.array(curve["flags"]) != "outlier"
        residuals = (np.subtract(curve["predicted"], curve["observed"]) / curve["sigma"])[fitted]
        assert curve["misfit"] == pytest.approx(np.sqrt(np.mean(residuals**2)))


@pytest.mark.slow
def test_field_curves_and_four_modes_need_no_settings(field_data):
    wghs = result_of(field_data / "dispersion" / "wghs" / "nz_wghs_rayleigh_0.txt")
    print("WGHS", wghs["vs30"], "misfit", wghs["misfit"])
    assert 200 < wghs["vs30"]["low"] < 239 and 265 < wghs["vs30"]["high"] < 300
    assert wghs["misfit"] < 0.6
    stiff_top = result_of(field_data / "dispersion" / "known_models" / "model_2" / "mod2_dc.txt")
    for profile in (stiff_top["profile"], stiff_top["best_fit"]["profile"]):
        print("stiff top", found := vs_at(profile, [1, 4, 10, 20]))
        assert found == pytest.approx([180, 120, 180, 360], rel=0.1)


def soil_of(tmp_path, text, **overrides):
    site = load_site(write_site(tmp_path, text), overrides=overrides)
    return site.readings[0].soil and site.readings[0].soil.parameters


@pytest.mark.parametrize(
    "search", [{"solver": "global"}, {"solver": "slp"}, {"prior": False}, {"uncertainty": False}]
)
def test_some_settings_ask_for_the_optimum(tmp_path, search):
    assert soil_of(tmp_path, CURVE, search=search) is None
    usual, changed = (load_site(tmp_path / "site.toml", None, {"search": s}) for s in ({}, search))
    assert usual.fingerprint != changed.fingerprint


@pytest.mark.parametrize(
    ("text", "materials", "fields"),
    [
        (CURVE, 12, ("vs", "vp", "density")),
        (CURVE + 'wave = "love"', 12, ("vs", "density")),
        ("[profile]\nlayers = 3\n" + CURVE, 4, ("vs", "vp", "density")),
        ("[profile]\npoisson = 0.3\ndensity = 1800\n" + CURVE, 12, ("vs",)),
        ("[free]\npoisson = [0.2, 0.49]\n" + CURVE, 12, ("vs", "density")),
        ("[search]\nprior = 0.2\n" + CURVE, 5, ("vp", "density")),
        ('[search]\nvary = ["layering"]\n' + CURVE, 12, ("vs",)),
        (PROFILE + CURVE, 3, ("vp", "density")),
        (PROFILE + BOREHOLE, 3, ("density",)),
        (BOREHOLE, 5, ("density",)),
    ],
)
def test_the_prior_takes_only_what_the_settings_leave_open(tmp_path, text, materials, fields):
    parameters = soil_of(tmp_path, text)
    assert (parameters.start_profile().materials, parameters.fields) == (materials, fields)


def test_bounds_an_order_and_a_water_table_hold_for_the_thin_layers(tmp_path):
    text = "[profile]\nwater_table = 3\n[free]\nvs = [170, 500]\nincreasing = true\n" + CURVE
    parameters = soil_of(tmp_path, text)
    lower, upper = parameters.limits()
    assert np.all(lower["vs"] == 170) and np.all(upper["vs"] == 500)
    assert parameters.unknowns.follows[1:12].all()
    assert parameters.layout.water_table == 3 and "water_table" not in parameters.names


@pytest.mark.parametrize("factor", [0.1, 12])
def test_the_thin_layers_bounds_enclose_the_slowest_and_the_fastest_ground(tmp_path, factor):
    curve = table("frequency,velocity", FREQUENCY, factor * VELOCITY)
    lower, upper = (
        load_site(write_site(tmp_path, CURVE, curve=curve)).readings[0].soil.parameters.limits()
    )
    assert lower["vs"].max() < factor * VELOCITY.min() / 2
    assert upper["vs"].min() > factor * VELOCITY.max() * 1.5


@pytest.mark.slow
def test_data_that_the_soils_density_cannot_fit_get_the_best_fit_and_a_warning(tmp_path):
    # With Vs and Q fixed, only the impedances set the height of the peaks.
    frequency = np.geomspace(1, 12, 32)
    ratio = js.Amplification(frequency)(js.Profile([10], [150, 900], q=25))
    text = "[profile]\nthickness = [12]\nvs = [150, 900]\n[free]\nthickness = [5, 20]\n"
    text += '[[data]]\nkind = "amplification"\nfile = "ratio.csv"\nsigma = "1%"\n'
    result = result_of(
        write_site(tmp_path, text, ratio=table("frequency,amplification", frequency, ratio))
    )
    assert result["answer"] == "optimum" and "unlike-soil" in codes(result)
    assert result["profile"]["thickness"] == pytest.approx([10], rel=1e-3) and result["vs30"]["low"]


def test_problems_that_a_caller_puts_in_a_site_are_not_passed_over(tmp_path):
    site = load_site(write_site(tmp_path, CURVE))
    own = js.Problem(site.problems[1].parameters, site.problems[1].data)
    (reading,) = dataclasses.replace(site, problems=(own,)).readings
    assert reading.problems[0] is own and reading.soil is None
    assert dataclasses.replace(site, name="other").readings[0].soil is not None
