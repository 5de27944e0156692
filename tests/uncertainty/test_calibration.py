"""Small seeded versions of the experiments, and a field curve."""

import numpy as np
import pytest

import jaxsoil as js
from experiments import calibration
from jaxsoil.site import load_site

pytestmark = pytest.mark.slow


def held(outcomes):
    return sum(outcome.held["vs30"] for outcome in outcomes)


def test_dispersion_intervals_hold_vs30():
    # Long curves all get the same layers, and so one compiled program.
    study = calibration.Study("phase-velocity", longest_wavelength=(95, 120))
    outcomes = calibration.run(study, 24, seed=3)
    # At a true rate of 90%, fewer than 19 of 24 happens 3% of the time.
    assert held(outcomes) >= 19
    assert 0.03 < np.median(calibration.half_widths(outcomes)) < 0.10


def test_intervals_hold_on_measured_logs_that_were_not_tuned_on(field_data):
    logs = field_data / "profiles" / "bay_area.json"
    outcomes = calibration.run(calibration.STUDIES["logs"], 24, seed=3, logs=logs)
    assert held(outcomes) >= 19
    assert 0.03 < np.median(calibration.half_widths(outcomes)) < 0.08
    assert all(outcome.vp_is_possible for outcome in outcomes)
    assert sum(bool(outcome.warnings) for outcome in outcomes) <= 4


def test_wghs_interval_covers_both_poisson_ratios(field_data):
    site = load_site(field_data / "dispersion" / "wghs" / "nz_wghs_rayleigh_0.txt")
    results = [js.invert(problem, site.solver) for problem in site.problems]
    chosen = js.automatic.simplest_adequate(results)
    vs30 = js.uncertainty.ensemble(site.problems[chosen], results[chosen]).summary()["vs30"]
    print(f"Vs30 from {vs30['low']:.0f} to {vs30['high']:.0f}")
    assert 200 < vs30["low"] < 239 and 265 < vs30["high"] < 330


def test_borehole_intervals_hold_vs30():
    outcomes = calibration.run(calibration.STUDIES["borehole"], 8, seed=3)
    # At a true rate of 90%, fewer than 6 of 8 happens 4% of the time.
    assert held(outcomes) >= 6
    assert np.median(calibration.half_widths(outcomes)) < 0.10
