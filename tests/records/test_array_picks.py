"""Noise arrays of a known field: each way to store them, and each fault."""

import numpy as np
import pytest
from scipy.special import j0

from jaxsoil import InputError
from jaxsoil.records.arrays import channels, wavenumbers
from jaxsoil.records.arrays.coordinates import layout_of, match_rows, read_layout
from jaxsoil.records.arrays.picking import pick_array
from jaxsoil.records.arrays.synthetic import noise_field
from jaxsoil.records.gathers.gather import Gather
from tests.records import shots
from tests.records.array_fields import (
    NAMES,
    RATE,
    XY,
    assert_true_curves,
    field,
    places,
    rayleigh,
    said,
    write_columns,
    write_stations,
    write_table,
)

BOTH = ("rayleigh", "love")
GEOMETRY = wavenumbers.Geometry(XY)


def test_each_estimate_finds_the_wavenumber_of_its_own_kind_of_field():
    k, distance = 0.21, np.linalg.norm(XY[:, None] - XY, axis=2)
    even = 0.8 * j0(k * distance) + 0.2 * np.eye(len(XY)) + 0j
    wave = np.exp(-1j * k * XY @ [0.6, 0.8])
    single = 0.8 * np.outer(wave, wave.conj()) + 0.2 * np.eye(len(XY))
    assert wavenumbers.esac(GEOMETRY, even) == pytest.approx(k, rel=0.003)
    peak = wavenumbers.capon(GEOMETRY, single[None, None])[0]
    assert peak == pytest.approx([0.6 * k, 0.8 * k], rel=1e-4)
    for coherency in (even, single):
        ring = wavenumbers.fit_ring(GEOMETRY, coherency, [1.15 * k], 1000)
        assert ring.k == pytest.approx(k, rel=0.01)
        assert ring.unexplained < 0.01


@pytest.mark.parametrize("spread", [360, 20])
def test_three_components_give_both_waves_with_noise_from_all_sides_or_one(tmp_path, spread):
    picks = pick_array(write_stations(tmp_path, field(spread=spread), components="ZNE"), places())
    assert_true_curves(picks.curves, BOTH, fewest=10)
    assert picks.notices == ()
    wavelength = picks.curves[0].value / picks.curves[0].frequency
    assert (
        2 * GEOMETRY.distances.min() <= wavelength.min() < wavelength.max() <= 2 * GEOMETRY.aperture
    )


@pytest.mark.slow
def test_two_stations_side_by_side_do_not_open_the_search_to_aliases(tmp_path):
    xy = np.vstack([XY[:1], [0.05, 0], XY[2:]])
    motion = 100 * noise_field(xy, rayleigh, None, np.random.default_rng(0), seconds=150)
    assert_true_curves(pick_array(write_stations(tmp_path, motion), places(xy)).curves)


def test_rayleigh_waves_alone_give_no_love_curve(tmp_path):
    motion = 100 * noise_field(XY, rayleigh, None, np.random.default_rng(1), seconds=150)
    picks = pick_array(write_stations(tmp_path, motion, components="ZNE"), places())
    assert_true_curves(picks.curves)
    assert said(picks, "no-love-curve")


@pytest.mark.slow
@pytest.mark.parametrize("frame", [[[0, 1], [1, 0]], [[0.34, 0.94], [-0.94, 0.34]]])
def test_a_swapped_or_turned_grid_and_a_turned_sensor_keep_the_love_curve(tmp_path, frame):
    motion = field()
    motion[1:, 2] = motion[2, 2], -motion[1, 2].copy()
    motion[2, 4] *= -1
    picks = pick_array(write_stations(tmp_path, motion, components="ZNE"), places(XY @ frame))
    assert_true_curves(picks.curves, BOTH, fewest=10)
    assert said(picks, "coordinates-turned")
    assert "S5 are reversed" in said(picks, "station-turned")


def one_file(names):
    return lambda to, z: write_columns(to / "all.csv", dict(zip(names, z[0], strict=True)))


def one_file_of_three_components(to, motion):
    columns = {
        f"{name}_{letter}": motion[row, index]
        for index, name in enumerate(NAMES)
        for row, letter in enumerate("ZNE")
    }
    return write_columns(to / "all.csv", columns, start=0)


def a_file_for_each_channel(to, motion):
    for index, name in enumerate(NAMES):
        for row, letter in enumerate("ZNE"):
            write_columns(to / f"site7_{name}_{letter}.txt", {"counts": motion[row, index]})
    return to


def a_folder_for_each_station(to, motion):
    for name, samples in zip(NAMES, motion[0], strict=True):
        write_columns(to / name / "trace.txt", {"counts": samples})
    return to


def saf_files_that_share_a_code(to, motion):
    for index, name in enumerate(NAMES):
        header = "SESAME ASCII data format (saf) v. 1\nSTA_CODE = STA\nSAMP_FREQ = 50\n####"
        np.savetxt(to / f"{name}.saf", motion[:, index].T, "%d", header=header, comments="")
    return to


def short_files_without_a_clock(to, motion):
    for number, part in enumerate(np.split(motion[0], 5, axis=1)):
        write_columns(to / f"{number}.csv", dict(zip(NAMES, part, strict=True)))
    return to


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "names"),
    [
        (one_file(NAMES), NAMES),
        (one_file([f"CH{n}" for n in range(1, 8)]), [*"1234567"]),
        (one_file("ABCDEFG"), [*"ABCDEFG"]),
        (one_file_of_three_components, NAMES),
        (a_file_for_each_channel, NAMES),
        (a_folder_for_each_station, NAMES),
        (saf_files_that_share_a_code, NAMES),
        (short_files_without_a_clock, NAMES),
    ],
)
def test_each_way_to_store_an_array(tmp_path, write, names):
    backward = dict(reversed(places(names=names).items()))
    picks = pick_array(write(tmp_path, field()), backward, wave="rayleigh")
    assert_true_curves(picks.curves)
    assert picks.notices == ()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["MSEED", "SAC", "SEG2", "SEGY", "SU"])
def test_binary_formats(tmp_path, form):
    obspy = pytest.importorskip("obspy")
    motion, stream = field(), obspy.Stream()
    for index, name in enumerate(NAMES):
        for row, letter in enumerate("ZNE"):
            header = {"station": name, "channel": f"HH{letter}", "sampling_rate": RATE}
            stream += obspy.Trace(motion[row, index].astype(np.float32), header)
    if form not in ("MSEED", "SAC"):
        write = {"SEG2": shots.seg2, "SEGY": shots.segy, "SU": shots.su}[form]
        for number, traces in enumerate(np.split(motion[0], 3, axis=1)):
            record = Gather(traces, RATE, 5.0 + np.arange(len(traces)), 0.0)
            (tmp_path / f"{number}.dat").write_bytes(write(record))
        assert_true_curves(pick_array(tmp_path, places(names="1234567")).curves)
        return
    stream.write(str(tmp_path / "noise.dat"), format=form)  # SAC numbers a file for each trace
    picks = pick_array(tmp_path, places(names=[f"XX_{name}" for name in NAMES]))
    assert_true_curves(picks.curves, BOTH, fewest=10)


def test_mixed_rates_and_starts_between_samples(tmp_path):
    motion = field(rate=200)[0]
    spectrum = np.fft.rfft(motion)
    spectrum[:, 150 * 19 :] = 0
    motion = np.fft.irfft(spectrum)
    for index, (name, step) in enumerate(zip(NAMES, [4, 2, 5, 4, 1, 4, 2], strict=True)):
        samples = {"Z": motion[index, index::step]}
        write_columns(tmp_path / f"{name}.csv", samples, 200 / step, start=index / 200)
    picks = pick_array(tmp_path, places())
    assert_true_curves(picks.curves)
    assert picks.notices == ()


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (np.negative, "station-reversed"),
        (np.zeros_like, "station-left-out"),
        (np.flip, "station-left-out"),
    ],
)
def test_a_reversed_dead_or_unrelated_station_is_named(tmp_path, change, code):
    motion = field()
    motion[0, 2] = change(motion[0, 2])
    picks = pick_array(write_stations(tmp_path, motion), places())
    assert_true_curves(picks.curves)
    assert [(one.code, "S3" in one.message) for one in picks.notices] == [(code, True)]


@pytest.mark.parametrize("late", [0.05, -1, 60, 7200])
def test_a_wrong_clock_is_named(tmp_path, late):
    picks = pick_array(write_stations(tmp_path, field(), [0, 0, late, 0, 0, 0, 0]), places())
    assert_true_curves(picks.curves)
    assert "S3" in picks.notices[0].message
    assert "clock" in picks.notices[0].message


def test_glitches_and_gaps_cost_only_their_windows(tmp_path):
    motion = field()
    motion[0, 1, 2000], motion[0, 4, 5000:5100] = 5e6, np.nan
    assert_true_curves(pick_array(write_stations(tmp_path, motion), places()).curves)


def test_a_station_without_coordinates_and_one_without_a_record_are_named(tmp_path):
    known = places(names=[*NAMES[:-1], "S9"])
    picks = pick_array(write_stations(tmp_path, field()), known)
    assert_true_curves(picks.curves)
    assert "S7" in said(picks, "no-coordinates")
    assert "S9" in said(picks, "no-record")


@pytest.mark.parametrize("seed", range(2))
def test_pure_noise_gives_no_curve(tmp_path, seed):
    motion = np.random.default_rng(seed).normal(0, 100, (1, len(XY), 7500))
    with pytest.raises(InputError, match="share no motion"):
        pick_array(write_stations(tmp_path, motion), places())


def test_few_stations_and_a_slow_one_are_cautioned_against(tmp_path):
    write_stations(tmp_path, field(), names=NAMES[:5])
    spectrum = np.fft.rfft(field()[0, 4])[:1501]
    write_columns(tmp_path / "S5.csv", {"Z": np.fft.irfft(spectrum)}, rate=20)
    picks = pick_array(tmp_path, places(names=NAMES[:5]))
    (curve,) = picks.curves
    assert np.all(np.abs(curve.value - rayleigh(curve.frequency)) < 2 * curve.sigma)
    assert "S5 has 20 samples" in said(picks, "low-rate")
    assert said(picks, "few-stations")


def test_another_array_s_coordinates_give_no_curve(tmp_path):
    with pytest.raises(InputError, match="coordinates are this array's"):
        pick_array(write_stations(tmp_path, field()), places(XY[[4, 6, 0, 5, 1, 3, 2]]))


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "has_curve"), [(360, True), (60, False)])
def test_a_line_needs_noise_from_all_sides(tmp_path, spread, has_curve):
    xy = np.outer([0, 4, 10, 18, 27, 38, 50], [0.8, 0.6])
    motion = 100 * noise_field(
        xy, rayleigh, None, np.random.default_rng(0), toward=90, spread=spread
    )
    write_stations(tmp_path, motion)
    if not has_curve:
        with pytest.raises(InputError, match="line needs noise from all sides"):
            pick_array(tmp_path, places(xy))
        return
    picks = pick_array(tmp_path, places(xy))
    assert_true_curves(picks.curves)
    assert said(picks, "line-array")


@pytest.mark.slow
@pytest.mark.parametrize("starts", [(None, None), (1.7e9, 1.7e9 + 900)])
def test_two_arrays_of_one_shape_are_told_apart_by_their_records(tmp_path, starts):
    small = write_stations(tmp_path / "a", field(), starts[0])
    write_stations(tmp_path / "b", field(scale=3, seed=1), starts[1])
    picks = pick_array(tmp_path, [places(3 * XY), places()])
    assert_true_curves(picks.curves, fewest=len(pick_array(small, places()).curves[0]) + 4)
    with pytest.raises(InputError, match="one --coordinates for each layout"):
        pick_array(tmp_path, places())


def test_limits_are_refused(tmp_path, monkeypatch):
    wide = write_columns(
        tmp_path / "wide.csv", {f"G{n}": np.sin(np.arange(99)) * 99 for n in range(65)}
    )
    with pytest.raises(InputError, match="65 stations, but the limit is 64"):
        pick_array(wide, places())
    with pytest.raises(InputError, match=r"share only \d quiet windows"):
        pick_array(write_stations(tmp_path / "short", field()[..., :500]), places())
    with pytest.raises(InputError, match="needs 4 or more stations"):
        pick_array(write_stations(tmp_path / "few", field(), names=NAMES[:3]), places())
    with (tmp_path / "long.mseed").open("wb") as file:
        file.truncate(17 * 10**6)
    monkeypatch.setattr(channels, "MAX_SAMPLES", 10**6)
    with pytest.raises(InputError, match="more than 1,000,000 samples"):
        pick_array(tmp_path / "long.mseed", places())


# On WGS 84 a degree at 45 N is 78,846.8 m to the east and 111,131.8 m to the north.
DEGREES = XY / [78_846.8, 111_131.8] + [7, 45]


@pytest.mark.parametrize(
    ("header", "xy", "options"),
    [
        ("Station,X (ft),Y (ft)", XY / 0.3048, {}),
        ("station,x,y", XY / 0.3048, {"units": "ft"}),
        ("", XY, {}),
        ("Array at the school,,", XY, {}),
        ("Name,Northing,Easting", XY[:, ::-1] + [5_427_000, 314_000], {}),
        ("ID,Longitude,Latitude", DEGREES, {}),
    ],
)
def test_tables_of_coordinates(tmp_path, header, xy, options):
    layout = read_layout(write_table(tmp_path / "xy.csv", xy, header=header), **options)
    assert layout.names == NAMES
    np.testing.assert_allclose(layout.xy - layout.xy[0], XY, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,x,y\nA,7,45\nB,7.0001,45\nC,7,45.0002\nD,7.0003,45.0001", "head the columns lat"),
        ("station,x,y\nA,0,0\nB,5,\nC,0,5\nD,9,9", "line 3.*needs a coordinate"),
        ("station,x,y\nA1,0,0\nB,5,0\na01,0,5\nD,9,9", "'A1' twice"),
        ("station,x,y\nA,0,0\nB,5,0\nC,0,5\nD,9,5427000", "'D' lies"),
        ("0,0\n5,0\n0,5\n9,9", "needs the columns station, x and y"),
    ],
)
def test_bad_tables_of_coordinates(tmp_path, text, message):
    (tmp_path / "xy.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_layout(tmp_path / "xy.csv")


def test_names_match_by_their_words_and_never_by_a_stray_number():
    layout = layout_of(places(names=["1", "2", "3", "11", "6"]))
    codes = ["STN11", "STN01", "STN2", "STN03", "STN8"]
    aliases = [(code, f"{code}_2017_06_09", "day 6") for code in codes]
    assert match_rows(aliases, layout) == {0: 3, 1: 0, 2: 1, 3: 2}
