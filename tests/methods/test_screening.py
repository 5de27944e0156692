"""Which picks are suspected, before any fit."""

from pathlib import Path

import numpy as np
import pytest

from jaxsoil.methods.dispersion.screening import suspects
from jaxsoil.site import load_site

CURVES = Path(__file__).parent.parent / "site" / "curves"
CLEAN = "base basin crust passive_a passive_b passive_c peat rock soil_on_rock".split()  # noqa: SIM905


def curve(name):
    return np.loadtxt(CURVES / f"{name}.csv", delimiter=",", skiprows=1).T


def marked(flags, flag):
    return np.flatnonzero(flags == flag).tolist()


def screened(frequency, velocity, jumps=True):
    return [
        one.flags for one in suspects(frequency, velocity, np.full(frequency.size, 0.03), jumps)
    ]


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_curve_loses_no_pick_however_steep_or_sparse(name):
    frequency, velocity = curve(name)
    (flags,) = screened(frequency, velocity)
    assert not flags.any()
    noisy = velocity * np.exp(0.03 * np.random.default_rng(0).normal(size=velocity.size))
    for step in (1, 3):
        assert not screened(frequency[::step], noisy[::step])[0].any()


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
def test_a_grossly_wrong_pick_is_left_out_of_every_reading(name, factor):
    frequency, velocity = curve(name)
    velocity *= np.exp(0.02 * np.random.default_rng(1).normal(size=velocity.size))
    for pick in (0, 13, velocity.size - 1):
        wrong = np.where(np.arange(velocity.size) == pick, factor * velocity, velocity)
        assert {tuple(marked(flags, "outlier")) for flags in screened(frequency, wrong)} == {
            (pick,)
        }


def test_several_wrong_picks_are_found_side_by_side_too():
    frequency, velocity = curve("base")
    velocity[[0, 1, 11, 12, 20]] *= [10, 10, 2.5, 2.5, 0.4]
    assert marked(screened(frequency, velocity)[-1], "outlier") == [0, 1, 11, 12, 20]


@pytest.mark.parametrize(("name", "band"), [("jump_low", (0, 9)), ("jump_high", (25, 99))])
def test_a_jump_is_only_a_suspect_and_its_faster_side_is_marked(name, band):
    frequency, velocity = curve(name)
    trusting, doubting = screened(frequency, velocity)
    assert not trusting.any()
    assert np.array_equal(doubting == "mode-jump", (band[0] < frequency) & (frequency < band[1]))
    assert not any(marked(flags, "mode-jump") for flags in screened(frequency, velocity, False))


def test_repeated_frequencies_and_short_curves_are_taken():
    frequency, velocity = np.repeat(curve("base"), 2, axis=1)
    velocity[21] *= 3
    assert marked(screened(frequency, velocity)[0], "outlier") == [21]
    assert not screened(frequency[18:24], velocity[18:24])[0].any()
    assert not screened(np.full(9, 5.0), velocity[:9])[0].any()


def test_a_wrong_pick_bends_no_bound_unless_screening_is_off():
    def slowest_half_space(**search):
        site = load_site(CURVES / "outlier_typo_first.csv", overrides={"search": search})
        return site.problems[0].parameters.limits().lower["vs"][-1]

    assert slowest_half_space() == pytest.approx(296.2)
    assert slowest_half_space(screen=False) == pytest.approx(3157)
