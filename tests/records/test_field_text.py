"""Tromino, Shark, PEER and time-and-value text, read without options."""

import re

import numpy as np
import pytest

from jaxsoil import InputError
from jaxsoil.records import borehole_ratio, hv_ratio, read_record
from jaxsoil.records.reading import read_channels
from jaxsoil.records.record import read_records
from tests.records.instruments import cityshark, minishark, peer, time_and_value, tromino
from tests.records.samples import SAMPLES, rows, samples_of
from tests.records.synthetic import earthquake, recipe, rms_ln

FORMATS = {
    "tromino": lambda x, mark: {"a.dat": tromino(x, mark)},
    "tromino by labels": lambda x, mark: {"a.dat": tromino(x, mark, headings=False)},
    "cityshark": lambda x, mark: {"a.001": cityshark(x, mark)},
    "minishark": lambda x, mark: {"a.txt": minishark(x, mark)},
    "peer": lambda x, mark: {f"{i}.AT2": peer(x[i], d, mark) for i, d in enumerate("NEV")},
    "old peer": lambda x, mark: {
        f"{i}.at2": peer(x[i], d, mark, old=True) for i, d in enumerate(["140", "230", "DWN"])
    },
    "time and value": lambda x, mark: {
        f"a_{d}.txt": time_and_value(x[i], mark) for i, d in enumerate("NEZ")
    },
}


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


SPELLINGS = {
    "tabs": ("\t", str, "utf-8", "\n"),
    "spaces": ("  ", str.upper, "cp1252", "\r\n"),
    "commas": (",", str.lower, "utf-8-sig", "\r"),
    "semicolons": (";", decimal_commas, "utf-16", "\r\n"),
    "decimal commas": (" ", decimal_commas, "utf-8", "\n"),
}


def write(folder, texts, change=str, encoding="utf-8", newline="\n"):
    for name, text in texts.items():
        (folder / name).write_text(change(text), encoding, newline=newline)
    return [folder / name for name in texts]


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize("repeats", [1, 18], ids=["short", "long"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_reads_back_however_it_was_saved(tmp_path, kind, spelling, repeats):
    samples, (mark, *saving) = np.tile(SAMPLES, repeats), SPELLINGS[spelling]
    record = read_record(write(tmp_path, FORMATS[kind](samples, mark), *saving))
    np.testing.assert_array_equal(samples_of(record), samples)
    assert {channel.rate for channel in record.channels.values()} == {50}
    assert record.notices == ()


@pytest.mark.parametrize("share", [0.5, 0.7003, 0.9])
@pytest.mark.parametrize("kind", list(FORMATS)[:-1])
def test_fewer_samples_than_the_header_states_are_said(tmp_path, kind, share):
    texts = FORMATS[kind](SAMPLES, " ")
    record = read_record(write(tmp_path, texts, lambda text: text[: round(share * len(text))]))
    kept = record.channels["vertical"].pieces[0].samples
    np.testing.assert_array_equal(kept, SAMPLES[2, : len(kept)])
    assert f"is truncated ({len(kept)} of 1000 samples)" in record.notices[-1].message


def test_headers_give_the_clock_and_the_gain(tmp_path):
    texts = {"a.dat": tromino(SAMPLES), "b.001": cityshark(SAMPLES), "c.txt": minishark(SAMPLES)}
    found = [read_channels(path)[0] for path in write(tmp_path, texts)]
    starts = [str(np.datetime64(round(channel.start * 1000), "ms")) for channel in found]
    assert starts == ["2018-05-16T16:58:51.000", *["2021-03-04T10:00:00.500"] * 2]
    assert [c.scale for c in found[1:]] == pytest.approx([1 / 64 / 52428.6, 1 / 32 / 3276])


def test_a_cityshark_of_two_sensors_gives_two_records(tmp_path):
    paths = write(tmp_path, {"a.001": cityshark([*SAMPLES, *(2 * SAMPLES)])})
    first, second = read_records(paths, None, None, [])
    assert (first.name, second.name) == ("a sensor 1", "a sensor 2")
    np.testing.assert_array_equal(samples_of(second), 2 * SAMPLES)
    chosen = read_record(paths, components="---ZNE")
    np.testing.assert_array_equal(samples_of(chosen), 2 * SAMPLES)
    assert chosen.notices == ()


def test_options_that_contradict_the_file_are_said(tmp_path):
    shark, trace = write(tmp_path, {"a.001": cityshark(SAMPLES), "a.dat": tromino(SAMPLES)})
    assert codes(read_record(shark, rate=50, components="ZNE")) == []
    assert codes(read_record(shark, components="NEZ")) == ["components-differ"]
    assert codes(read_record(trace, components="EZN-")) == []
    record = read_record(trace, rate=128, components="ZNE")
    assert codes(record) == ["components-differ", "rate-differs"]
    np.testing.assert_array_equal(samples_of(record), SAMPLES)


@pytest.mark.parametrize(
    "names",
    [
        ("360", "090", "UP"),
        ("000", "270", "VER"),
        ("HNN", "HNE", "HNZ"),
        ("HN1", "HN2", "HNZ"),
        ("NS", "EW", "UD"),
        ("N", "W", "V"),
        ("LN", "TR", "-UP"),
        ("135", "45", "DOWN"),
        ("S14W", "N76W", "Up"),
    ],
    ids="-".join,
)
def test_peers_ways_to_give_a_direction(tmp_path, names):
    texts = {f"{i}.AT2": peer(SAMPLES[i], name) for i, name in enumerate(names)}
    np.testing.assert_array_equal(samples_of(read_record(write(tmp_path, texts))), SAMPLES)


def test_one_peer_horizontal_is_not_called_north_in_silence(tmp_path):
    record = read_record(write(tmp_path, FORMATS["old peer"](SAMPLES, " ")))
    assert "rotated-sensor" not in codes(hv_ratio(record, window=5))
    assert "140 degrees" in dict(hv_ratio(record, window=5, horizontals="north").notices).get(
        "rotated-sensor"
    )


def test_peer_numbers_may_touch_and_be_padded(tmp_path):
    text = peer(SAMPLES[0, :998] / 1e6, "N", "").replace("E-", "D-") + " 0.0 0.0\n*** End ***\n"
    assert re.search(r"\d-\d", text[300:])
    (channel,) = read_channels(write(tmp_path, {"a.AT2": text})[0])
    np.testing.assert_allclose(channel.cut(0, 1000), SAMPLES[0, :998] * 9.80665e-6)
    assert (channel.is_si, channel.damage) == (True, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (peer(SAMPLES[0], "N") + rows(SAMPLES[:, :9], " "), "more samples than the 1000"),
        (peer(SAMPLES[0], "N").replace("E+", "F+", 1), "line 5: .* is not a number"),
        (peer(SAMPLES[0], "N").replace(".0200", ".0000"), "DT as 0 s"),
        (peer(SAMPLES[0], "XXX"), "do not tell their directions"),
        (tromino(SAMPLES).replace("50 Hz", "fast"), "no valid sampling rate"),
        (cityshark(SAMPLES).replace("number: 3", "number: 6"), "header counts 6 channels"),
        (cityshark(SAMPLES, gain="64 128"), "no valid gain"),
        (time_and_value(SAMPLES[0]).replace("0.06", "0.o6", 1), "line 3.* is not a number"),
        ("min,x1\n" + rows([np.arange(1000) / 3000, SAMPLES[0]]), "not plainly in seconds"),
        (rows([np.geomspace(1, 900, 1000), SAMPLES[0]]), "rises unevenly"),
        (rows([np.arange(1000) * 20, SAMPLES[0]]), "not plainly in seconds"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_record(write(tmp_path, {"a.txt": text}))


def test_peers_quantities_are_never_mixed(tmp_path):
    kinds = {
        "AT2": ("ACCELERATION", "G"),
        "VT2": ("VELOCITY", "CM/S"),
        "DT2": ("DISPLACEMENT", "CM"),
    }
    texts = {
        f"{direction}.{suffix}": peer(SAMPLES[i] * len(unit), direction, kind=kind, unit=unit)
        for i, direction in enumerate("NEV")
        for suffix, (kind, unit) in kinds.items()
    }
    records = read_records(write(tmp_path, texts), None, None, [])
    assert [record.name.split()[-1] for record in records] == [k.lower() for k, _ in kinds.values()]
    np.testing.assert_array_equal(samples_of(records[1]), 4 * SAMPLES)
    (tmp_path / "pairs.csv").write_text("surface,borehole\nN.VT2,N.DT2\n")
    with pytest.raises(InputError, match="need one unit"):
        borehole_ratio(tmp_path)


@pytest.mark.parametrize("repeats", [1, 12])
def test_a_row_of_units_is_followed(tmp_path, repeats):
    samples = np.tile(SAMPLES, repeats)
    body = rows([20 * np.arange(samples.shape[1]), *samples], " ")
    text = f"A title of many words\nTime NS EW Z\n[ms] [mm/s] [mm/s] [mm/s]\n{body}"
    record = read_record(write(tmp_path, {"a.txt": text}))
    np.testing.assert_array_equal(samples_of(record), samples)
    assert record.channels["north"].rate == 50
    record = read_record(write(tmp_path, {"a.txt": text.replace("[mm/s]\n", "[cm/s]\n")}))
    with pytest.raises(InputError, match=r"in mm/s and Z of a\.txt in cm/s"):
        hv_ratio(record, window=5)


@pytest.mark.parametrize(
    ("rate", "digits"), [(60, 2), (80, 2), (128, 2), (128, 3), (512, 3), (62.5, 2), (200, 1)]
)
def test_rounded_times_give_the_rate(tmp_path, rate, digits):
    text = time_and_value(np.tile(SAMPLES[0], 4), rate=rate, digits=digits)
    (channel,) = read_channels(write(tmp_path, {"a.txt": text})[0])
    assert channel.rate == pytest.approx(rate, rel=1e-4)
    assert [len(piece.samples) for piece in channel.pieces] == [4000]

    lines = text.splitlines(keepends=True)
    (channel,) = read_channels(write(tmp_path, {"a.txt": "".join(lines[:900] + lines[1000:])})[0])
    spans = np.array([(1, 901), (1001, 4001)]) / rate
    np.testing.assert_allclose(channel.spans, spans, atol=10.0**-digits)


def test_one_lost_sample_is_no_rounding(tmp_path):
    lines = time_and_value(SAMPLES[0], rate=100).splitlines(keepends=True)
    (channel,) = read_channels(write(tmp_path, {"a.txt": "".join(lines[:500] + lines[501:])})[0])
    assert (channel.rate, [len(piece.samples) for piece in channel.pieces]) == (100, [500, 499])


@pytest.mark.parametrize("pattern", ["{}.txt", "site.{}", "{}_site.txt", "STA01{}.dat"])
def test_a_direction_anywhere_in_the_files_name(tmp_path, pattern):
    texts = {pattern.format(d): time_and_value(x) for d, x in zip("NEZ", SAMPLES, strict=True)}
    np.testing.assert_array_equal(samples_of(read_record(write(tmp_path, texts))), SAMPLES)


def test_a_first_column_that_rises_is_no_channel(tmp_path):
    for first, options in ((np.arange(1000) / 50, {}), (np.arange(1000), {"rate": 50})):
        paths = write(tmp_path, {"a.txt": rows([first, *SAMPLES])})
        record = read_record(paths, components="NEZ", **options)
        np.testing.assert_array_equal(samples_of(record), SAMPLES)
        assert record.channels["east"].rate == 50


def test_a_ratio_of_time_and_value_files(tmp_path):
    top, deep = motions = earthquake(0)
    texts = {"top.txt": time_and_value(top, rate=100), "deep.txt": time_and_value(deep, rate=100)}
    write(tmp_path, texts | {"pairs.csv": "surface,borehole\ntop.txt,deep.txt\n"})
    assert rms_ln(borehole_ratio(tmp_path).geometric_mean, recipe([motions] * 2)[0]) < 1e-6

    write(tmp_path, {"top.txt": rows([top])})
    with pytest.raises(InputError, match="a column rate in the table of pairs") as caught:
        borehole_ratio(tmp_path)
    assert "--rate" not in str(caught.value)


@pytest.mark.parametrize("repeats", [1, 18])
@pytest.mark.parametrize(
    "top", ["# units = counts\n", "Love Field, 1st mode\n", "Czas a1\n", "Velocity in ft/s\n\n"]
)
def test_what_would_matter_in_a_table_of_picks_is_nothing_to_a_record(tmp_path, top, repeats):
    samples = np.tile([9999, -999, -9999, 0, *SAMPLES[0, 4:]], repeats)
    lines = time_and_value(samples).splitlines(keepends=True)
    text = "".join([top, *lines[:500], "\n\n", *lines[500:]])
    (channel,) = read_channels(write(tmp_path, {"a.txt": text})[0])
    np.testing.assert_array_equal(channel.pieces[0].samples, samples)
    assert channel.rate == 50
