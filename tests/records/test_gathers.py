"""Spectra, stacking, and the faults of a spread."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2

from jaxsoil.errors import InputError
from jaxsoil.records import Gather, pick_gathers, read_gathers
from jaxsoil.records.gathers.image import noise_level, velocity_image, wavenumber_image
from tests.measured import assert_close
from tests.records import shots
from tests.records.shots import RECEIVERS, codes, errors, seg2, su

SHOT = shots.gather()
CLEAN = shots.gather(noise=0)


@pytest.fixture
def read(tmp_path):
    def read(*gathers):
        for number, gather in enumerate(gathers, 1):
            (tmp_path / f"{number}.dat").write_bytes(seg2(gather))
        return read_gathers(tmp_path)

    return read


def changed(rows, change, shot=SHOT):
    traces = shot.traces.copy()
    traces[rows] = change(traces[rows])
    return replace(shot, traces=traces)


def distance(found, expected=CLEAN):
    frequency = np.arange(10, 60)
    one, other = found.spectra(frequency), expected.spectra(frequency)
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def test_spectra_are_the_transform_of_a_pulse():
    # The derivative of a Gaussian, whose Laplace transform is known.
    width, arrival = 0.005, 0.03 + RECEIVERS[:, None] / 200
    time = np.arange(1100) / 1000 - 0.1
    pulse = -(time - arrival) / width**2 * np.exp(-(((time - arrival) / width) ** 2) / 2)
    gather = Gather(pulse + 7, 1000, RECEIVERS, -5, start=-0.1)
    frequency = np.geomspace(3, 90, 11)
    s = 6 + 2j * np.pi * frequency[:, None]
    expected = (
        s * width * np.sqrt(2 * np.pi) * np.exp((s * width) ** 2 / 2 - s * (arrival.T + 0.02))
    )
    assert_close(gather.spectra(frequency, decay=6) / 1000, expected, rtol=1e-6)
    assert gather.duration == pytest.approx(1.02)


@pytest.mark.parametrize("stated", [0.0, -0.4, -0.9])
def test_the_blow_is_found_where_the_clock_is_wrong(stated):
    gather = replace(shots.gather(early=0.4, seconds=1.4), start=stated)
    # A wave takes up to 60 ms to the nearest traces, and the estimate must not be late.
    assert 0.32 < gather.blow <= 0.4


def test_the_image_is_that_of_hankel_functions():
    frequency, velocity = np.array([8.0, 20.0, 70.0]), np.geomspace(80, 600, 300)
    spectra = SHOT.spectra(frequency)
    k = 2 * np.pi * frequency[:, None] / velocity
    steered = np.angle(spectra)[:, None] - np.angle(hankel2(0, k[..., None] * SHOT.offsets))
    expected = np.abs(np.exp(1j * steered).mean(axis=-1)) ** 2
    for some in (slice(None), slice(None, None, 50)):
        found = velocity_image([spectra], [SHOT.offsets], frequency, velocity[some])
        np.testing.assert_allclose(found, expected[:, some], atol=0.003)


@pytest.mark.parametrize("traces", [[24], [48], [24, 24, 24], [12, 48]])
def test_noise_seldom_passes_its_level(traces):
    random = np.random.default_rng(1)
    spectra = [np.exp(2j * np.pi * random.random((4000, count))) for count in traces]
    offsets = [10 + 2.0 * np.arange(count) for count in traces]
    power = wavenumber_image(spectra, offsets, np.linspace(0.3, 3.4, 200))
    assert 0.002 < np.mean(power.max(axis=1) > noise_level(traces)) < 0.06


def test_repeats_are_lined_up_and_stacked(read):
    repeats = [shots.gather(noise=1, seed=n, early=0.1 + n * 0.007) for n in range(4)]
    (found,) = read(*(replace(own, start=-0.1) for own in repeats))
    clean = shots.gather(noise=0, early=0.1)
    assert (len(found.files), codes(found)) == (4, [])
    assert distance(found, clean) < 0.6 * distance(repeats[0], clean)


def test_other_positions_and_other_spreads_are_never_added(read):
    found = read(SHOT, shots.gather(-20.0), shots.gather(receivers=RECEIVERS + 48), SHOT)
    assert [(g.source, g.receivers[0], len(g.files)) for g in found] == [
        (-10, 0, 2),
        (-20, 0, 1),
        (-10, 48, 1),
    ]
    assert "spreads-apart" in codes(pick_gathers(found))


def test_a_false_trigger_and_a_shot_from_elsewhere_are_left_out(read):
    noise = replace(SHOT, traces=np.random.default_rng(0).normal(size=SHOT.traces.shape))
    elsewhere = shots.gather(modes=[(lambda f: shots.soil(f) / 2, np.ones_like)])
    (found,) = read(elsewhere, noise, SHOT, shots.gather(seed=1))
    assert ([path.stem for path in found.files], codes(found)) == (
        ["3", "4"],
        ["shot-left-out"] * 2,
    )


def test_repeats_at_mixed_rates(read):
    (found,) = read(shots.gather(noise=0, rate=2000.0), CLEAN, shots.gather(noise=0, rate=1250.0))
    assert (found.sampling_rate, len(found.files), codes(found)) == (1000, 3, ["resampled"])
    assert distance(found) < 0.005


def test_traces_at_mixed_rates_and_delays(tmp_path):
    fast = shots.gather(noise=0, rate=2000.0, seconds=1.05, early=0.05)
    halves = [
        replace(own, traces=own.traces[part], receivers=RECEIVERS[part])
        for own, part in ((CLEAN, slice(12)), (fast, slice(12, 24)))
    ]
    content = shots.segy(halves[0]) + su(halves[1])
    (tmp_path / "a.sgy").write_bytes(content)
    (found,) = read_gathers(tmp_path)
    assert (codes(found), len(found.traces)) == (["resampled"], 24)
    assert distance(found) < 0.005


@pytest.mark.parametrize("rows", [[0], [7], [23], [3, 4], [2, 9, 17], list(range(14, 24))])
def test_reversed_traces_are_turned_back(read, rows):
    (found,) = read(changed(rows, np.negative))
    assert distance(found, SHOT) < 1e-4
    (notice,) = found.notices
    assert notice.code == "reversed-traces"
    assert ", ".join(str(row + 1) for row in rows[:8]) in notice.message


def hiss(traces):
    return np.random.default_rng(2).normal(size=traces.shape) * traces.std()


@pytest.mark.parametrize("row", [0, 10, 23])
@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda trace: 0 * trace + 5, "dead-traces"),
        (lambda trace: hiss(trace) / 1000, "dead-traces"),
        (hiss, "noisy-traces"),
        (lambda trace: trace.clip(-trace.std(), trace.std()), "clipped-traces"),
    ],
)
def test_a_faulty_trace_is_left_out(read, row, change, code):
    (found,) = read(changed(row, change))
    np.testing.assert_array_equal(found.receivers, np.delete(RECEIVERS, row))
    assert (codes(found), f"channel {row + 1}:" in found.notices[0].message) == ([code], True)


def test_a_trace_that_is_dead_in_one_repeat_keeps_its_size(read):
    (found,) = read(SHOT, changed(5, np.zeros_like))
    assert distance(found, SHOT) < 1e-4


def test_many_clipped_traces_are_kept(read):
    limit = np.abs(SHOT.traces[-1]).max()
    (found,) = read(replace(SHOT, traces=SHOT.traces.clip(-limit, limit)))
    assert (len(found.traces), codes(found)) == (24, ["clipped-traces"])
    curve = pick_gathers(found).curves[0]
    assert np.all(errors(curve) < 2 * curve.sigma / curve.value)


def test_coarse_counts_are_not_clipping(read):
    (found,) = read(replace(CLEAN, traces=np.round(20 * CLEAN.traces / CLEAN.traces[-1].max())))
    assert codes(found) == []


@pytest.mark.parametrize("line", [50.1, 59.9, 24.3])
def test_hum_is_subtracted(read, line):
    phase = 2 * np.pi * line * np.arange(1000) / 1000 + np.cos(RECEIVERS[:, None])
    humming = replace(SHOT, traces=SHOT.traces + 3 * SHOT.traces[-1].std() * np.cos(phase))
    (found,) = read(humming)
    assert (codes(found), f"{line:.0f} Hz" in found.notices[0].message) == (["hum-removed"], True)
    assert distance(found, SHOT) < 0.1 * distance(humming, SHOT)


@pytest.mark.parametrize("hum", [0, 3])
def test_ringing_ground_is_no_hum(read, hum):
    time = np.arange(2000) / 1000
    since = np.maximum(time - 0.15 - RECEIVERS[:, None] / 300, 0)
    size = SHOT.traces[-1].std()
    traces = np.pad(SHOT.traces, ((0, 0), (0, 1000)))
    traces += 5 * size * np.exp(-2 * since) * np.sin(2 * np.pi * 18 * since)
    traces += 0.3 * size * np.random.default_rng(0).standard_normal(traces.shape)
    ringing = replace(SHOT, traces=traces)
    (found,) = read(replace(SHOT, traces=traces + hum * size * np.cos(2 * np.pi * 50 * time)))
    assert [notice.message.partition(": ")[2] for notice in found.notices] == [
        "a steady hum at 50 Hz was subtracted."
    ] * bool(hum)
    assert distance(found, ringing) < 0.05


def test_traces_that_end_before_the_waves_are_left_out(read):
    (found,) = read(replace(SHOT, traces=SHOT.traces[:, :300]))
    # The group velocity is about 115 m/s, which covers 35 m in 0.3 s.
    assert (codes(found), found.offsets.max()) == (["record-too-short"], pytest.approx(32, abs=5))
    assert np.median(errors(pick_gathers(found).curves[0])) < 0.01


def test_too_few_live_traces(read):
    with pytest.raises(InputError, match="only 4 traces are left"):
        read(changed(slice(4, None), np.zeros_like))
