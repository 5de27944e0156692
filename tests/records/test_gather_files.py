"""Each format and each way of giving the geometry leads to the same gather."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.records import Gather, read_gathers, write_gather
from jaxsoil.records.gathers import reading
from jaxsoil.records.gathers.recognition import is_gather
from tests.records import shots
from tests.records.shots import RECEIVERS, codes, columns, seg2, segy, su

FOOT = 0.3048
SHOT = shots.gather(rate=500.0, seconds=0.8, early=0.1)
REVERSE = shots.gather(source=51.0, rate=500.0, seconds=0.8, early=0.1)
INSIDE = shots.gather(source=15.5, rate=500.0, seconds=0.8, early=0.1)
TIME = np.arange(400) / 500
CHANNELS = "\t".join(f"Channel {number}" for number in range(1, 25)) + "\n"
BARE = columns(SHOT.traces)
FLAGS = {"spacing": 2, "source_offset": 10}
UNFILLED = {"sx": 0, "gx": 0, "scalar": 0}
MASWAVES = (
    "Location: A field\nTime (start of measurement): 12:22:04 | Measurement frequency (Hz): 500\n"
    "Load: Sledgehammer | Receiver spacing: dx = 2 m | Source offset: x1 = 10 m\n \n"
)


@pytest.fixture
def read(tmp_path):
    def read(content, table=None, **options):
        path = tmp_path / "shot.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if table is not None:
            options["geometry"] = tmp_path / "geometry.csv"
            options["geometry"].write_text(table, "utf-8")
        return read_gathers(path, **options)

    return read


def assert_same(found, expected=SHOT):
    np.testing.assert_allclose(found.offsets, expected.offsets, atol=0.02)
    assert found.sampling_rate == pytest.approx(expected.sampling_rate)
    centred = expected.traces - np.median(expected.traces, axis=1, keepdims=True)
    np.testing.assert_allclose(found.traces, centred, atol=1e-3 * np.abs(centred).max())


GAINS = 1 + np.arange(24) % 3
EAST, NORTH = 500_000_00 + 60 * RECEIVERS, 4_000_000_00 + 80 * RECEIVERS
HEADED = {
    "seg2": seg2(SHOT),
    "seg2, big-endian": seg2(SHOT, order=">"),
    "seg2 in feet": seg2(SHOT, "FEET", factor=FOOT),
    "seg2 in centimetres": seg2(SHOT, "CENTIMETERS", factor=0.01),
    "seg2 with gains": seg2(
        replace(SHOT, traces=SHOT.traces / GAINS[:, None]), DESCALING_FACTOR=GAINS.tolist()
    ),
    "seg2 with x, y and z": seg2(
        SHOT, RECEIVER_LOCATION=[f"7 {y} 120" for y in RECEIVERS], SOURCE_LOCATION="7 -10 120"
    ),
    "segy": segy(SHOT),
    "segy, little-endian": segy(SHOT, "<"),
    "segy in feet": segy(SHOT, system=2, sx=-1000 / FOOT, gx=100 * RECEIVERS / FOOT),
    "segy with a scalar that multiplies": segy(SHOT, scalar=2, sx=-5, gx=RECEIVERS / 2),
    "segy on a map": segy(SHOT, gx=EAST, gy=NORTH, sx=EAST[0] - 600, sy=NORTH[0] - 800),
    "segy with offsets alone": segy(SHOT, **UNFILLED, offset=SHOT.offsets),
    "segy in degrees": segy(SHOT, gx=3 * RECEIVERS, angles=3, offset=-SHOT.offsets),
    "segy with no source": segy(SHOT, sx=0, offset=SHOT.offsets),
    "segy with the interval on top": segy(SHOT, interval=0),
    "maswaves": MASWAVES + CHANNELS + BARE,
    "maswaves in feet": MASWAVES.replace("2 m", "6.5617 ft").replace("10 m", "32.808 ft") + BARE,
    "decimal commas": MASWAVES.replace("2 m", "2,0 m") + BARE.replace(".", ",").replace("\t", ";"),
    "utf-16": (MASWAVES + CHANNELS + BARE).replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("name", HEADED)
def test_headers_give_the_geometry(read, tmp_path, name):
    (found,) = read(HEADED[name])
    assert_same(found)
    assert (codes(found), is_gather(tmp_path / "shot.dat"), is_gather(tmp_path)) == ([], True, True)
    assert found.blow == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("order", "<>")
def test_su_states_no_unit(read, order):
    (found,) = read(su(SHOT, order))
    assert_same(found)
    assert codes(found) == ["unit-assumed"]
    (found,) = read(su(SHOT, order, sx=-1000 / FOOT, gx=100 * RECEIVERS / FOOT), units="ft")
    assert_same(found)
    assert codes(found) == []


@pytest.mark.parametrize("dtype", ["i2", "i4"])
def test_segy_of_integers(read, dtype):
    counts = replace(SHOT, traces=np.round(30_000 * SHOT.traces / np.abs(SHOT.traces).max()))
    assert_same(read(segy(counts, dtype=dtype))[0], counts)


def test_ibm_floats_as_obspy_writes_them(tmp_path):
    import obspy

    (tmp_path / "a.sgy").write_bytes(segy(SHOT))
    obspy.read(tmp_path / "a.sgy", "SEGY").write(tmp_path / "b.sgy", "SEGY", data_encoding=1)
    assert_same(read_gathers(tmp_path / "b.sgy")[0])


def test_what_holds_for_every_file_is_said_once(tmp_path):
    for number, shot in enumerate((SHOT, SHOT, REVERSE)):
        (tmp_path / f"{number}.su").write_bytes(su(shot))
    (notice,) = [notice for gather in read_gathers(tmp_path) for notice in gather.notices]
    assert notice.message.startswith("0.su and 2 more: its positions have no unit")


def test_feet_under_a_header_that_says_metres(read):
    (found,) = read(seg2(SHOT, factor=FOOT), units="feet")
    assert_same(found)
    assert codes(found) == ["units-differ"]


def test_a_file_of_several_shots(read):
    forward, reverse = read(segy(SHOT) + su(SHOT) + su(REVERSE))
    assert_same(forward)
    assert_same(reverse, REVERSE)
    assert (forward.name, reverse.name) == ("shot.dat, shot 1 and 1 more", "shot.dat, shot 3")


def test_auxiliary_and_horizontal_traces_are_not_used(read):
    more = replace(SHOT, traces=SHOT.traces[[*range(24), 0]], receivers=[*RECEIVERS, 80])
    for content in (segy(more, code=[1] * 24 + [4]), seg2(more, DIRECTION=["Z"] * 24 + ["X"])):
        (found,) = read(content)
        assert_same(found)
        assert codes(found) == ["traces-ignored"]


def test_offsets_and_coordinates_that_differ_are_named(read):
    (found,) = read(segy(SHOT, offset=SHOT.offsets / FOOT))
    assert codes(found) == ["geometry-differs"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (BARE, {"sampling_rate": 500}),
        (columns([TIME, *SHOT.traces], ","), {}),
        ("Time (ms)\t" + CHANNELS + columns([1000 * TIME, *SHOT.traces]), {}),
        (columns([np.arange(400), *SHOT.traces], " "), {"sampling_rate": 500}),
        (columns(np.arange(1, 25)[:, None]) + BARE, {"sampling_rate": 500}),
        (columns(RECEIVERS[:, None]) + BARE, {"sampling_rate": 500}),
        ("# Sample interval: 2 ms\n# Source: 10 kg hammer\n" + BARE, {}),
        (BARE.replace(".", ","), {"sampling_rate": 500, "decimal": "comma"}),
    ],
    ids=["bare", "times", "ms", "counted", "numbered", "positions on top", "interval", "option"],
)
def test_plain_columns(read, tmp_path, text, options):
    (found,) = read(text, **FLAGS, **options)
    assert_same(found)
    assert is_gather(tmp_path / "shot.dat")


def test_numbered_channels_keep_their_places(read):
    order = [n for n in np.random.default_rng(0).permutation(24) if n != 6]
    text = "".join(f"ch{n + 1}," for n in order) + "Remarks\n"
    text += columns(SHOT.traces[order], ",").replace("\n", ",checked\n")
    (found,) = read(text, **FLAGS, sampling_rate=500)
    assert_same(
        found, replace(SHOT, traces=SHOT.traces[sorted(order)], receivers=RECEIVERS[sorted(order)])
    )
    assert "channel 7: dead" in found.notices[0].message


def test_our_text_reads_back(tmp_path):
    write_gather(tmp_path / "a.csv", INSIDE)
    (found,) = read_gathers(tmp_path)
    assert_same(found, INSIDE)
    assert (found.source, found.start, codes(found)) == (15.5, -0.1, [])


@pytest.mark.slow
def test_our_text_needs_neither_obspy_nor_jax(tmp_path):
    write_gather(tmp_path / "a.csv", SHOT)
    script = (
        "import sys; sys.modules.update(obspy=None, jax=None, scipy=None); from jaxsoil import "
        f"records as r; print(r.pick_gathers(r.read_gathers({str(tmp_path)!r})).curves[0].mode)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "0"


BY_CHANNEL = "channel,receiver (m),source (m)\n" + "".join(
    f"{n + 1},{RECEIVERS[n]},-10\n" for n in np.random.default_rng(0).permutation(24)
)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (None, FLAGS),
        (None, {"spacing": 2 / FOOT, "source_offset": 10 / FOOT, "units": "ft"}),
        (BY_CHANNEL, {}),
        ("Position (ft)\n" + columns([RECEIVERS / FOOT]), {"source_offset": 10}),
        ("file;spacing (m);source offset (m)\nother.dat;1;3\nC:\\line\\SHOT.DAT;2,0;10\n", {}),
        ("file,source\nshot,-10\n", {"spacing": 2, "units": "m"}),
        ("x,y,sx,sy\n" + columns([0 * RECEIVERS, RECEIVERS], ",").replace("\n", ",0,-10\n"), {}),
    ],
    ids=["flags", "feet", "by channel", "receivers alone", "by file", "sources alone", "x and y"],
)
def test_flags_or_a_table_fill_in_for_headers(read, table, options):
    (found,) = read(su(SHOT, **UNFILLED), table, **options)
    assert_same(found)


def test_flags_replace_headers_and_say_so(read):
    (found,) = read(seg2(SHOT, factor=2), **FLAGS)
    assert_same(found)
    assert codes(found) == ["geometry-replaced"]
    with pytest.raises(InputError, match="give --source-offset"):
        read(seg2(SHOT, factor=2), spacing=2)


def test_the_waves_show_at_which_end_the_source_lay(read):
    (found,) = read(su(REVERSE, **UNFILLED), spacing=2, source_offset=5)
    assert_same(found, REVERSE)
    assert codes(found) == ["reverse-shot"]
    with pytest.raises(InputError, match=r"waves run toward the source.* at -5 m"):
        read(seg2(REVERSE, SOURCE_LOCATION=-5))


def test_a_source_inside_the_spread(read):
    assert_same(read(seg2(INSIDE))[0], INSIDE)
    assert_same(read(su(INSIDE, **UNFILLED), spacing=2, source_offset=-15.5)[0], INSIDE)
    even = shots.gather(source=15.0, rate=500.0, seconds=0.8)
    (found,) = read(segy(even, **UNFILLED, offset=even.offsets))
    np.testing.assert_allclose(found.receivers - found.source, RECEIVERS - 15)
    with pytest.raises(InputError, match=r"spread out from near channel [89]"):
        read(seg2(INSIDE, SOURCE_LOCATION=-10))
    (found,) = read(seg2(shots.gather(source=16.01, rate=500.0, seconds=0.8), SOURCE_LOCATION=16))
    assert (codes(found), len(found.traces)) == (["trace-at-source"], 23)


def test_a_source_beside_the_line_keeps_its_distances(read):
    (found,) = read(segy(SHOT, sy=300))
    np.testing.assert_allclose(found.offsets, np.hypot(SHOT.offsets, 3), atol=1e-5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (su(SHOT, **UNFILLED), {}, "give --spacing and --source-offset"),
        (seg2(SHOT, RECEIVER_LOCATION=None), {}, "where its receivers lay"),
        (seg2(SHOT, SOURCE_LOCATION=None), {}, "where its source lay"),
        (seg2(SHOT, "CUBITS"), {}, "positions are in 'cubits'"),
        (segy(SHOT, scalar=10), {}, "check the positions and their unit"),
        (seg2(SHOT)[:-100], {}, "truncated"),
        (seg2(SHOT)[:9000], {}, "truncated"),
        (segy(SHOT)[:-100], {}, "truncated"),
        (su(SHOT)[:-100], {}, "truncated"),
        (BARE, FLAGS, "--rate"),
        (BARE, FLAGS | {"sampling_rate": 0.002}, "check it and its unit"),
        (BARE, FLAGS | {"spacing": float("nan")}, "spacing must be positive"),
        (columns(SHOT.traces[:3]), FLAGS | {"sampling_rate": 500}, "at least 6 traces"),
        (MASWAVES.replace("10 m", "10 ft") + BARE, {}, "both ft and m"),
        (MASWAVES.replace("2 m", "2 yards") + BARE, {}, "not a number with a known unit"),
        (columns([np.r_[TIME[:99], TIME[99:] + 1], *SHOT.traces]), FLAGS, "gap"),
        (bytes(range(256)) * 40, {}, "not a gather in SEG-2"),
        (b"", {}, "is empty"),
        (seg2(SHOT), {"table": "receiver\n0\n2\n4\n"}, "has 24 traces, but .* gives 3"),
        (seg2(SHOT), {"table": "file,source\nother.dat,3\n"}, "has no row in"),
        (seg2(SHOT), {"table": "source\n-5\n-10\n"}, "line 3.* a shot has one value"),
        (seg2(SHOT), {"table": BY_CHANNEL.replace("\n7,", "\n8,")}, "a number of its own"),
        (seg2(SHOT), {"table": "spacing,sorce\n2,-5\n"}, "'sorce' is none of"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_read_is_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_folder_passes_over_other_files_and_names_a_damaged_shot(tmp_path):
    files = {"9.dat": seg2(SHOT), "10.dat": seg2(REVERSE), "11.dat": b"", "._9.dat": b"\0\5"}
    files |= {"notes.txt": b"Windy.\n", "curve.csv": b"frequency,velocity\n5,200\n"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    forward, reverse = read_gathers([tmp_path, tmp_path / "9.dat"])
    assert (forward.name, reverse.name) == ("9.dat", "10.dat")
    assert (codes(forward, reverse), "11.dat" in forward.notices[0].message) == (
        ["shot-left-out"],
        True,
    )


@pytest.mark.parametrize(
    "text",
    [
        "frequency,velocity\n" + columns([np.arange(1, 99), np.arange(300, 202, -1)], ","),
        columns([np.arange(1, 99), *np.where(np.eye(8, 98), 200.0, -999.0)]),
        "frequency,a,b,c,d,e,f\n" + columns([np.arange(1, 401), *SHOT.traces[:6]], ","),
        columns([TIME, *SHOT.traces[:3]]),
        "",
    ],
    ids=["curve", "modes with marks", "ratios in dB", "three components", "empty"],
)
def test_other_files_are_not_gathers(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    assert not any(map(is_gather, [tmp_path / "a.txt", tmp_path, tmp_path / "absent", "a\0b"]))


def test_limits_are_checked_before_decoding(read, tmp_path, monkeypatch):
    wide, long = bytearray(seg2(SHOT)), bytearray(seg2(SHOT))
    first = int.from_bytes(long[32:36], "little")
    long[first + 8 : first + 12] = (10**9).to_bytes(4, "little")
    wide[6:8] = (1001).to_bytes(2, "little")
    with pytest.raises(InputError, match=r"samples in a trace is 1,000,000,000, but .* 100,000"):
        read(bytes(long))
    with pytest.raises(InputError, match="traces in a shot is 1,001, but the limit is 1,000"):
        read(bytes(wide))
    with pytest.raises(InputError, match="number of files is 501, but the limit is 500"):
        read_gathers([tmp_path / f"{number}.dat" for number in range(501)])
    monkeypatch.setattr(reading, "MAX_MEGABYTES", 0)
    with pytest.raises(InputError, match="size of the files"):
        read(seg2(SHOT))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traces": SHOT.traces.T}, "a row for each receiver"),
        ({"traces": SHOT.traces * np.nan}, "traces must be finite"),
        ({"source": 2.0}, "lies at the source"),
        ({"source": [1, 2]}, "one number"),
    ],
)
def test_a_gather_checks_its_arguments(change, message):
    arguments = {"traces": SHOT.traces, "receivers": RECEIVERS, "source": -10, "sampling_rate": 500}
    with pytest.raises(InputError, match=message):
        Gather(**arguments | change)
