"""Picks against published curves, known grounds, and waves of known velocity."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.records import Gather, pick_gathers, read_gathers
from tests.records import shots
from tests.records.shots import RECEIVERS, codes, errors, soil


def against(curve, frequency, velocity):
    """The errors in % inside the reference's band, and the share of that band which has picks."""
    inside = (curve.frequency >= frequency.min()) & (curve.frequency <= frequency.max())
    expected = np.interp(np.log(curve.frequency), np.log(frequency), velocity)
    error = 100 * np.abs(curve.value / expected - 1)[inside]
    cover = 100 * inside.sum() * np.log(1.025) / np.ptp(np.log(frequency))
    print(
        f"{curve.label}: {curve.frequency[0]:.1f}-{curve.frequency[-1]:.1f} Hz, median "
        f"{np.median(error):.2f}%, worst {error.max():.2f}%, cover {cover:.0f}%"
    )
    return error, cover


def true_modes(path):
    blocks = [block.splitlines()[1:] for block in path.read_text().split("# Mode")[1:]]
    return [(own[:, 0], 1 / own[:, 1]) for own in map(np.loadtxt, blocks)]


def test_wghs(field_data):
    folder = field_data / "dispersion" / "wghs"
    gathers = read_gathers(folder)
    assert [(g.source, len(g.files)) for g in gathers[:4]] == [(-5, 5), (-10, 1), (-20, 1), (51, 1)]
    picks = pick_gathers(gathers)
    frequency, slowness, _ = np.loadtxt(folder / "nz_wghs_rayleigh_0.txt").T
    error, cover = against(picks.curves[0], frequency, 1 / slowness)
    assert np.median(error) <= 0.5 and error.max() <= 3.6 and cover >= 45
    assert ([curve.mode for curve in picks.curves], codes(picks, *gathers)) == ([0, None], [])


def test_oysand(field_data):
    folder = field_data / "dispersion" / "oysand"
    picks = pick_gathers(read_gathers(folder))
    wavelength, velocity = np.loadtxt(folder / "Oysand_dc.txt", skiprows=1)[::-1, :2].T
    order = np.argsort(velocity / wavelength)
    error, cover = against(picks.curves[0], (velocity / wavelength)[order], velocity[order])
    assert np.median(error) <= 0.65 and error.max() <= 2.4 and cover >= 79
    assert ([curve.mode for curve in picks.curves], codes(picks)) == ([0, None], [])


def test_model_1(field_data):
    folder = field_data / "dispersion" / "known_models" / "model_1"
    (curve,) = pick_gathers(read_gathers(folder)).curves
    error, _ = against(curve, *true_modes(folder / "mod1_dc.txt")[0])
    assert round(np.median(error), 2) <= 0.26 and round(error.max(), 1) <= 5.7
    assert (curve.mode, *curve.frequency[[0, -1]].round(1)) == (0, 6.3, 100)


def test_model_2(field_data):
    folder = field_data / "dispersion" / "known_models" / "model_2"
    curves = pick_gathers(read_gathers(folder)).curves
    pairs = zip(curves, true_modes(folder / "mod2_dc.txt"), strict=False)
    error = np.concatenate([against(curve, *mode)[0] for curve, mode in pairs])
    assert np.median(error) <= 0.2 and error.max() <= 1.9
    assert [curve.mode for curve in curves] == [0] + [None] * (len(curves) - 1)
    assert [curve.frequency[0] for curve in curves[1:3]] == pytest.approx([28, 47], abs=1)


def test_the_noise_before_real_blows_gives_no_curve(field_data):
    for path in (field_data / "dispersion" / "wghs").glob("*.dat"):
        (gather,) = read_gathers(path)
        with pytest.raises(InputError, match=r"no blow|no ridge"):
            pick_gathers(replace(gather, traces=gather.traces[:, :480], start=0))


@pytest.mark.parametrize(
    ("channels", "spacing", "scale"),
    [(12, 3, 1), (24, 0.5, 1), (24, 1, 0.33), (24, 5, 1), (48, 1.5, 4), (96, 1, 0.6), (36, 8, 3)],
)
def test_other_spreads_and_grounds(channels, spacing, scale):
    size = channels * spacing / 48
    velocity = partial(soil, scale=scale, size=size)
    modes, pace = [(velocity, np.ones_like)], scale / size
    options = {"peak": 25 * pace, "rate": 1000 * pace, "seconds": 1 / pace, "noise": 0.3}
    gather = shots.gather(-10 * size, spacing * np.arange(channels), modes=modes, **options)
    (curve,) = pick_gathers(gather).curves
    error = errors(curve, velocity)
    print(f"median {np.median(error):.2%}, worst {error.max():.2%}, {len(curve)} picks")
    assert curve.mode == 0 and curve.frequency[-1] > 4 * curve.frequency[0]
    assert np.median(error) < 0.003 and np.all(error < 2 * curve.sigma / curve.value)


@pytest.mark.parametrize(
    "gathers",
    [
        [shots.gather(source=23.0)],
        [shots.gather(source=9.3)],
        [shots.gather(), shots.gather(56.0, rate=500.0), shots.gather(-20.0, rate=2000.0)],
        [shots.gather(receivers=np.geomspace(1, 60, 24)[np.random.default_rng(0).permutation(24)])],
    ],
    ids=["source in the middle", "source inside", "three rates", "uneven and shuffled"],
)
def test_other_layouts(gathers):
    picks = pick_gathers(gathers)
    (curve,) = picks.curves
    assert (curve.mode, codes(picks)) == (0, [])
    assert len(curve) > 45 and np.median(errors(curve)) < 0.003
    assert np.all(errors(curve) < 2 * curve.sigma / curve.value)


def higher(frequency):
    return 1.45 * soil(frequency)


def above(edge, width=8):
    return lambda frequency: 1 / (1 + (edge / frequency) ** width)


def below(edge, width=8):
    return lambda frequency: 1 / (1 + (frequency / edge) ** width)


@pytest.mark.parametrize(
    ("modes", "mode"),
    [
        ([(soil, below(18)), (higher, above(18))], 0),
        ([(soil, above(45)), (higher, below(45))], 0),
        ([(soil, lambda f: 1.05 + 0 * f), (higher, np.ones_like)], None),
    ],
    ids=["a jump up", "a jump down", "a faint ridge below"],
)
def test_a_higher_mode_that_dominates_is_not_given_as_mode_0(modes, mode):
    picks = pick_gathers(shots.gather(modes=modes, receivers=1.5 * np.arange(48)))
    main, *others = picks.curves
    assert (main.mode, codes(picks)) == (None, ["mode-in-doubt"])
    assert np.median(errors(main, higher)) < 0.01
    assert [curve.mode for curve in others] == [mode]
    assert np.median(errors(others[0]) * others[0].value / others[0].sigma) < 2


def test_a_ridge_that_climbs_is_mode_0_only_down_to_its_slowest_point():
    def stiff_top(frequency):
        return soil(2 * frequency) + 60 * above(45, 3)(frequency)

    picks = pick_gathers(shots.gather(modes=[(stiff_top, np.ones_like)]))
    (lowest,) = [curve for curve in picks.curves if curve.mode == 0]
    slowest = min(np.arange(5.0, 60), key=stiff_top)
    assert lowest.frequency[-1] == pytest.approx(slowest, rel=0.15)
    assert (len(picks.curves), codes(picks)) == (2, ["mode-in-doubt"])


def test_a_ridge_runs_on_across_a_gap_and_the_air_wave_is_dropped():
    notched = (soil, lambda f: 1.0 * (np.abs(f - 32) > 4) * below(60)(f))
    air = (lambda f: 340 + 0 * f, above(60))
    (curve,) = pick_gathers(shots.gather(modes=[notched, air], noise=0.5)).curves
    assert curve.frequency[0] < 12 and curve.frequency[-1] > 50 and errors(curve).max() < 0.04


def test_even_ground_as_fast_as_sound_is_kept_with_a_warning():
    picks = pick_gathers(shots.gather(modes=[(lambda f: 335 + 0 * f, np.ones_like)]))
    assert (np.median(picks.curves[0].value).round(), codes(picks)) == (335, ["air-wave"])


def test_a_band_keeps_the_modes_and_aliases_of_the_whole_image():
    gather = shots.gather(receivers=4.0 * np.arange(24), peak=40)
    (curve,) = pick_gathers(gather, band=(45, 70)).curves
    assert 45 <= curve.frequency[0] < curve.frequency[-1] <= 70 and errors(curve).max() < 0.005
    with pytest.raises(InputError, match="no pick lies in the band 1 to 2 Hz"):
        pick_gathers(gather, band=(1, 2))


def test_a_position_with_the_wrong_spacing_is_named():
    wrong = replace(shots.gather(-15.0), receivers=1.5 * RECEIVERS, name="odd.dat")
    picks = pick_gathers([shots.gather(), shots.gather(-20.0), wrong])
    assert "odd.dat" in dict(picks.notices)["positions-differ"]


def test_a_reverse_shot_taken_as_forward_gives_no_ridge():
    with pytest.raises(InputError, match=r"no ridge.* at which end"):
        pick_gathers(replace(shots.gather(56.0), source=-10.0))


@pytest.mark.parametrize(("channels", "positions"), [(12, 1), (24, 1), (24, 3), (96, 1)])
def test_noise_gives_no_curve(channels, positions):
    random, receivers = np.random.default_rng(channels), 2.0 * np.arange(channels)
    # The second is as loud at first as a blow, so that only the image can refuse it.
    for fading, message in ((0, "no blow"), (8, "no ridge")):
        for _ in range(5):
            noise = random.normal(size=(positions, channels, 400))
            noise *= np.exp(-fading * np.arange(400) / 400)
            with pytest.raises(InputError, match=message):
                pick_gathers([Gather(own, 400, receivers, -10) for own in noise])


def test_steady_noise_from_one_side_gives_no_curve():
    frequency = np.fft.rfftfreq(1000, 1e-3)
    start = np.random.default_rng(0).random(len(frequency))
    turns = start - 0.6 * np.outer(RECEIVERS, frequency / soil(frequency))
    traces = np.fft.irfft(np.exp(2j * np.pi * turns) * (frequency < 60))
    with pytest.raises(InputError, match="no blow"):
        pick_gathers(Gather(traces, 1000, RECEIVERS, -10))
