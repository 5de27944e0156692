"""What binary files say of their directions and scales: SAC, SEG-2 and channel codes."""

import numpy as np
import pytest

from jaxsoil import InputError
from jaxsoil.io.provenance import Provenance
from jaxsoil.methods.registry import KINDS, DataEntry
from jaxsoil.records import borehole_ratio, hv_ratio, read_record
from jaxsoil.records.record import read_records
from jaxsoil.survey.loading import load_survey
from tests.records.instruments import sac, seg2
from tests.records.samples import SAMPLES, samples_of
from tests.records.synthetic import write_traces

pytest.importorskip("obspy")
NOISE = np.random.default_rng(0).integers(-9000, 9000, 3000)
TRIAD = [{"cmpinc": 90, "cmpaz": 0}, {"cmpinc": 90, "cmpaz": 90}, {"cmpinc": 0, "cmpaz": 0}]


def write(folder, contents, stem="file"):
    paths = [folder / f"{stem}{index}.sac" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


def triad(names, headers=({}, {}, {}), samples=SAMPLES, **layout):
    return [sac(*two, **own, **layout) for *two, own in zip(samples, names, headers, strict=True)]


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("layout", [{"leven": -1}, {"version": 7}], ids=str)
def test_sac_that_obspy_does_not_know(tmp_path, order, layout):
    record = read_record(write(tmp_path, triad("NEZ", order=order, **layout)))
    np.testing.assert_array_equal(samples_of(record), SAMPLES)
    assert (record.channels["east"].rate, record.notices) == (50, ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (sac(SAMPLES[0], "N", leven=-1)[:-400], r"truncated \(900 of 1000 samples"),
        (sac(SAMPLES[0], "N", leven=0) + bytes(4000), "unevenly spaced"),
        (sac(SAMPLES[0], "N") + bytes(40), "more than the 1000 samples"),
    ],
    ids=["cut", "uneven", "long"],
)
def test_sac_that_is_no_whole_waveform(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_record(write(tmp_path, [content]))


@pytest.mark.parametrize(
    ("names", "headers", "conflicts"),
    [
        (["", "", ""], TRIAD, 0),
        (["BH3", "BH1", "BH2"], TRIAD, 0),
        (["A", "B", "C"], [{"cmpinc": 90}, {"cmpinc": 90}, {"cmpinc": 180}], 0),
        (
            ["B", "A", "C"],
            [{"cmpinc": 90, "cmpaz": 140}, {"cmpinc": 90, "cmpaz": 230}, TRIAD[2]],
            0,
        ),
        (["BHZ", "BHE", "BHN"], TRIAD, 2),
        (["BH1", "BH2", "BHZ"], [TRIAD[2]] * 3, 2),
        (["BHN", "BHE", "BHZ"], [{"cmpinc": 0}, {"cmpinc": 0}, {"cmpinc": -90}], 2),
    ],
    ids=["no names", "numbers", "no azimuths", "turned", "misnamed", "all zero", "dips"],
)
def test_sacs_angles_give_the_directions(tmp_path, names, headers, conflicts):
    record = read_record(write(tmp_path, triad(names, headers)))
    np.testing.assert_array_equal(samples_of(record), SAMPLES)
    assert codes(record) == ["direction-conflict"] * conflicts


def test_an_order_does_not_overrule_sacs_angles(tmp_path):
    record = read_record(write(tmp_path, triad(["CH1", "CH2", "CH3"], TRIAD)), components="ZEN")
    np.testing.assert_array_equal(samples_of(record), SAMPLES)
    assert codes(record) == ["direction-conflict"] * 2


def test_angles_that_are_all_zero_direct_nothing(tmp_path):
    with pytest.raises(InputError, match="do not tell their directions"):
        read_record(write(tmp_path, triad("ABC", [TRIAD[2]] * 3)))


def test_sensors_at_two_depths_are_not_mixed(tmp_path):
    top = write(tmp_path, triad(["HNN", "HNE", "HNZ"], stdp=0), "top")
    deep = write(tmp_path, triad(["HNN", "HNE", "HNZ"], samples=SAMPLES / 2, stdp=48), "deep")
    upper, lower = read_records([top[0], *deep, *top[1:]], None, None, [])
    assert (upper.name, lower.name) == ("TST HN at 0 m", "TST HN at 48 m")
    np.testing.assert_array_equal(samples_of(upper), SAMPLES)


@pytest.mark.parametrize(
    ("choice", "level"), [(None, 4), ("multiply", 4), ("divide", 0.25), ("ignore", 1)]
)
def test_unlike_scales_are_said_and_can_be_chosen(tmp_path, choice, level):
    paths = write(tmp_path, triad("NEZ", [{"scale": s} for s in (4, 4, 1)], [NOISE] * 3))
    (tmp_path / "pairs.csv").write_text(
        "surface,borehole,borehole_channel\nfile0.sac,file2.sac,Z\nfile1.sac,file2.sac,Z\n"
    )
    hv = hv_ratio(read_record(paths, sac_scale=choice), window=5)
    for ratio in (hv, borehole_ratio(tmp_path, sac_scale=choice)):
        np.testing.assert_allclose(ratio.geometric_mean, level)
        said = [notice.message for notice in ratio.notices if notice.code == "sac-scale"]
        assert len(said) == (choice is None)
        assert all("was multiplied by its 4, file2.sac has none" in message for message in said)


@pytest.mark.parametrize("keys", [{}, {"sac_scale": "ignore"}], ids=str)
def test_a_site_file_takes_the_choice_of_scale(tmp_path, keys):
    write(tmp_path, [sac(NOISE, "N", scale=4), sac(NOISE, "N", stdp=48)])
    (tmp_path / "pairs.csv").write_text("surface,borehole\nfile0.sac,file1.sac\n")
    heard = Provenance(tmp_path)
    KINDS["spectral-ratio"].read(DataEntry(records=str(tmp_path), **keys), 1, heard)
    assert ("sac-scale" in codes(heard)) == (not keys)


def test_like_scales_need_no_word(tmp_path):
    record = read_record(write(tmp_path, triad("NEZ", samples=[NOISE] * 3, scale=6e8)))
    assert codes(hv_ratio(record, window=5)) == []
    with pytest.raises(InputError, match="sac_scale must be one of"):
        read_record(record.files, sac_scale="apply")


def test_a_level_that_a_guessed_scale_spoils_is_explained(tmp_path):
    paths = write(tmp_path, triad("NEZ", [{"scale": s} for s in (900, 900, 1100)], [NOISE] * 3))
    with pytest.raises(InputError, match=r"weaker.*file2\.sac was divided by its 1100"):
        hv_ratio(read_record(paths), window=5)


@pytest.mark.parametrize(("key", "level"), [("", 4), ('sac_scale = "ignore"', 1)])
def test_a_survey_says_that_its_sites_differ_in_scale(tmp_path, key, level):
    paths = write(tmp_path, [sac(NOISE, "N", scale=4), sac(NOISE[::-1], "N")])
    ground = "profile = {thickness = [4], vs = [120, 300]}"
    sites = [f'[[site]]\nrecord = "{path.name}"\n{ground}' for path in paths]
    (tmp_path / "line.toml").write_text("\n".join([key, *sites]))
    survey = load_survey(tmp_path / "line.toml")
    first, second = (site.spectrum.amplitude.mean() for site in survey.sites)
    assert first / second == pytest.approx(level, rel=0.05)
    said = [notice.message for notice in survey.notices if notice.code == "sac-scale"]
    assert len(said) == (not key) and all("survey file's sac_scale" in one for one in said)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "keywords",
    [
        [f"REGISTRATION_DIRECTION {word}" for word in "YXZ"],
        [f"registration_direction {word}" for word in "ltv"],
        [f"RECEIVER_COMPONENT {word}" for word in ("North", "East", "Vertical")],
    ],
    ids=lambda keywords: keywords[0],
)
def test_seg2_states_its_directions(tmp_path, keywords, order):
    path = tmp_path / "a.seg2"
    path.write_bytes(seg2([(keywords[index], SAMPLES[index]) for index in (1, 0, 2)], order))
    for components, expected in ((None, []), ("ENZ", []), ("ZNE", ["components-differ"])):
        record = read_record(path, components=components)
        np.testing.assert_array_equal(samples_of(record), SAMPLES)
        assert codes(record) == expected


def test_seg2_of_two_sensors_that_is_cut(tmp_path):
    keywords = [f"REGISTRATION_DIRECTION {word}" for word in "YXZYXZ"]
    content = seg2(list(zip(keywords, [*SAMPLES, *(2 * SAMPLES)], strict=True)))
    (tmp_path / "a.seg2").write_bytes(content[:-400])
    first, second = read_records([tmp_path / "a.seg2"], None, None, [])
    np.testing.assert_array_equal(samples_of(first), SAMPLES)
    assert (first.notices, second.name) == ((), "a sensor 2")
    assert "truncated (900 of 1000 samples)" in second.notices[0].message


@pytest.mark.parametrize("apart", [False, True], ids=["one file", "three files"])
@pytest.mark.parametrize("prefix", ["?H", "??", "H", "XX", "EG", "BH"])
def test_a_codes_last_letter_gives_the_direction(tmp_path, prefix, apart):
    traces = [(prefix + "NEZ"[index], 0, 50, SAMPLES[index]) for index in (1, 0, 2)]
    files = [[trace] for trace in traces] if apart else [traces]
    paths = [write_traces(tmp_path / f"{n}.mseed", own) for n, own in enumerate(files)]
    np.testing.assert_array_equal(samples_of(read_record(paths)), SAMPLES)
    record = read_record(paths, components="ZNE")
    np.testing.assert_array_equal(samples_of(record), SAMPLES)
    assert codes(record) == ["components-differ"] * (not apart)


def test_the_advice_names_no_order(tmp_path):
    traces = [(f"EH{index + 1}", 0, 50, SAMPLES[index]) for index in range(3)]
    with pytest.raises(InputError, match="--components a letter for each") as caught:
        read_record(write_traces(tmp_path / "a.mseed", traces))
    assert "ZNE" not in str(caught.value)
