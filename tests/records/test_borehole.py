import shutil

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.records import borehole_ratio
from tests.records import synthetic
from tests.records.synthetic import (
    BAND,
    FREQUENCY,
    earthquake,
    recipe,
    rms_ln,
    write_event,
    write_knet,
    write_traces,
)

pytest.importorskip("obspy")
STAMP = "1103122215"


def codes(ratio):
    return {notice.code for notice in ratio.notices}


def reasons(ratio):
    return {file.replace("\\", "/").rpartition("/")[2]: why for file, why in ratio.left_out}


@pytest.fixture(scope="module")
def one_event(tmp_path_factory):
    folder = tmp_path_factory.mktemp("event")
    return folder, write_event(folder, STAMP, 0)


@pytest.fixture
def folder(one_event, tmp_path):
    return shutil.copytree(one_event[0], tmp_path / "records [1]")


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """Raw and converted events with everything that real folders have."""
    folder = tmp_path_factory.mktemp("station")
    write_event(folder, "0401231801", 1, rate=200)
    write_event(folder / "2011" / "march", "1103221819", 2)
    surface, borehole = earthquake(6, rate=200)
    write_knet(folder, "0805080145", "EW2", surface[: 80 * 200], 200)
    write_knet(folder, "0805080145", "EW1", borehole[7 * 200 :: 2], 100, late=7)
    names = {"EW": "TEST11{}.{}.MSEED", "NS": "TEST11{}{}.MSEED"}
    for day, stamp in enumerate(["1104111726", "1104121415"]):
        for index, (direction, name) in enumerate(names.items()):
            surface, borehole = earthquake(10 + 2 * day + index)
            late = 14 * index
            for channel, start, samples in (
                (direction + "2", late, surface[late * 100 :]),
                (direction + "1", 0, borehole[:-1234]),
            ):
                traces = [(channel, 86400 * day + start, 100, samples + 7.5)]
                write_traces(folder / channel / name.format(stamp, channel), traces)
    write_knet(folder, "1103221819", "UD2", earthquake(20)[0])
    write_knet(folder, "2102132308", "NS2", earthquake(21)[0])
    (folder / "notes.txt").write_text("Downloaded on Monday\n")
    (folder / "map.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 9)
    (folder / "TEST11.kik.tar.gz").write_bytes(b"\x1f\x8b\x08" + bytes(99))
    return borehole_ratio(folder)


def test_a_mixed_folder_gives_the_true_ratio(station):
    assert len(station.pairs) == 9
    assert station.station == "TEST11"
    assert station.depths == (0, synthetic.DEPTH)
    assert station.usable[BAND].all()
    print(f"RMS in ln {rms_ln(station.geometric_mean, synthetic.true_ratio()):.3f}")
    assert rms_ln(station.geometric_mean, synthetic.true_ratio()) < 0.05
    # The two pairs that start 14 s late have lost their quiet start.
    assert [(code, text[:6]) for code, text in station.notices] == [("noise-unknown", "2 of 9")]


def test_every_file_left_out_has_its_reason(station):
    assert reasons(station) == {
        "TEST111103221819.UD2": "vertical component",
        "TEST112102132308.NS2": "no usable borehole (NS1) partner",
        "notes.txt": "not a seismic record in a known format",
        "map.png": "not a seismic record in a known format",
        "TEST11.kik.tar.gz": "an archive: unpack it first",
    }


@pytest.mark.slow
def test_the_ratio_gives_back_q(station):
    start = js.Profile(synthetic.THICKNESS, [190, 360, 830], synthetic.DENSITY, q=12)
    free = js.Parameters(start, vs=js.Free(factor=1.5), q=js.Free(3, 100, shared=True))
    observable = js.SpectralRatio(FREQUENCY[BAND], station.depths, station.smoothing)
    data = js.Data(observable, station.geometric_mean[BAND], misfit=js.misfits.log)
    fitted = js.invert(js.Problem(free, [data]), js.Marquardt()).profile
    print(f"Q {fitted.q[0]:.2f}, true {synthetic.Q}")
    assert np.asarray(fitted.q)[0] == pytest.approx(synthetic.Q, rel=0.1)
    np.testing.assert_allclose(fitted.vs, synthetic.VS, rtol=0.03)


def test_the_defaults_are_the_published_recipe(one_event):
    ratio = borehole_ratio(one_event[0])
    mean, sigma = recipe(one_event[1])
    np.testing.assert_allclose(ratio.frequency, FREQUENCY)
    np.testing.assert_allclose(ratio.geometric_mean, mean, rtol=1e-3)
    np.testing.assert_allclose(ratio.ln_sigma, sigma, atol=1e-3)


def test_channels_are_cut_to_their_common_time(tmp_path):
    surface, borehole = earthquake(0)
    write_knet(tmp_path, STAMP, "EW2", surface[2000:], late=20)
    write_knet(tmp_path, STAMP, "EW1", borehole[:5000])
    ratio = borehole_ratio(tmp_path, min_snr=0)
    mean, _ = recipe([(surface[2000:5000], borehole[2000:5000])] * 2)
    np.testing.assert_allclose(ratio.geometric_mean, mean, rtol=1e-3)
    assert np.isnan(ratio.ln_sigma).all()
    assert codes(ratio) == {"single-pair"}


def test_a_record_longer_than_the_padding_is_used_whole(tmp_path):
    for channel, motion in zip(("EW2", "EW1"), earthquake(0), strict=True):
        write_knet(tmp_path, STAMP, channel, np.pad(motion, (40_000, 0)))
    assert rms_ln(borehole_ratio(tmp_path).geometric_mean, synthetic.true_ratio()) < 0.12


def test_noisy_bands_are_masked_but_keep_their_values(tmp_path):
    motions = write_event(tmp_path, STAMP, 0, pga=0.05, noise=1.5e-4, corner=1.5)
    ratio = borehole_ratio(tmp_path)
    assert not ratio.usable[FREQUENCY < 0.7].any()
    assert ratio.usable[(FREQUENCY > 3) & (FREQUENCY < 20)].all()
    assert rms_ln(ratio.geometric_mean, recipe(motions)[0]) < 0.005
    assert "noisy-band" in codes(ratio)
    assert borehole_ratio(tmp_path, min_snr=0).usable.all()


def test_a_p_wave_is_not_taken_for_noise(tmp_path):
    early = np.roll(earthquake(1, pga=0.06), -1900, axis=1)
    write_converted(tmp_path, (earthquake(0) + early)[:, :6000])
    ratio = borehole_ratio(tmp_path)
    assert ratio.usable.all()
    assert "noise-unknown" in codes(ratio)


def test_clean_pairs_outvote_noisy_ones(folder, one_event):
    write_event(folder, "1201010000", 3, pga=0.05, noise=3e-4, corner=1.5)
    ratio, low = borehole_ratio(folder), FREQUENCY < 0.7
    assert ratio.usable.all()
    np.testing.assert_allclose(ratio.geometric_mean[low], recipe(one_event[1])[0][low], rtol=1e-3)


def test_a_few_clean_pairs_do_not_stand_for_many_noisy_ones(folder, one_event):
    motions = list(one_event[1])
    for seed, stamp in enumerate(("1201010000", "1202010000", "1203010000"), 3):
        motions += write_event(folder, stamp, seed, pga=0.05, noise=3e-4, corner=1.5)
    ratio, low = borehole_ratio(folder), FREQUENCY < 0.7
    assert not ratio.usable[low].any()
    np.testing.assert_allclose(ratio.geometric_mean[low], recipe(motions)[0][low], rtol=1e-2)


def test_weak_and_strong_motion_are_told_apart_by_event(folder):
    for direction, pga in (("EW", 2.0), ("NS", 0.6)):
        for sensor, motion in zip("21", earthquake(9, pga), strict=True):
            write_knet(folder, "1103111446", direction + sensor, motion)
    assert {"mixed-motion", "strong-motion"} <= codes(borehole_ratio(folder))
    weak, strong = (borehole_ratio(folder, motion=motion) for motion in ("weak", "strong"))
    assert [STAMP in name for name in weak.pairs + strong.pairs] == [True, True, False, False]
    assert not {"mixed-motion", "strong-motion"} & codes(weak)
    assert "strong-motion" in codes(strong) and "mixed-motion" not in codes(strong)
    np.testing.assert_allclose(strong.pga, 2.0 / 9.80665, rtol=0.01)
    assert reasons(weak)["TEST111103111446.NS1"] == "strong motion (0.204 g)"
    with pytest.raises(js.InputError, match="no strong motion"):
        borehole_ratio(folder, motion="strong", strong_pga=0.5)


def write_converted(folder, motions, station="TEST11"):
    for channel, samples in zip(("EW2", "EW1"), motions, strict=True):
        write_traces(folder / f"{station}{STAMP}.{channel}.MSEED", [(channel, 0, 100, samples)])


def test_miniseed_has_neither_depth_nor_unit(tmp_path):
    write_converted(tmp_path, earthquake(0, pga=0.3))
    ratio = borehole_ratio(tmp_path)
    assert (ratio.station, ratio.depths) == ("TEST11", None)
    assert codes(ratio) == {"depth-unknown", "single-pair"}
    with pytest.raises(js.InputError, match="--units"):
        borehole_ratio(tmp_path, motion="weak")
    assert borehole_ratio(tmp_path, motion="strong", units="g", depth=118).depths == (0, 118)


def test_counts_without_a_scale_factor_are_named(tmp_path):
    write_converted(tmp_path, np.round(1e5 * earthquake(0)).astype(np.int32))
    assert "no-scale-factor" in codes(borehole_ratio(tmp_path))


def test_swapped_sensors_are_named(tmp_path):
    write_converted(tmp_path, earthquake(0)[::-1])
    assert "ratio-below-one" in codes(borehole_ratio(tmp_path))


def test_stations_that_share_five_letters_are_not_mixed(tmp_path):
    write_converted(tmp_path, earthquake(0), "TEST11")
    write_converted(tmp_path, earthquake(1), "TEST12")
    with pytest.raises(js.InputError, match="TEST11, TEST12"):
        borehole_ratio(tmp_path)
    assert borehole_ratio(tmp_path, station="test12").pairs[0].startswith("TEST12")


def test_a_converted_copy_does_not_count_twice(folder, one_event):
    write_converted(folder / "converted", one_event[1][0])
    ratio = borehole_ratio(folder)
    assert len(ratio.pairs) == 2
    assert all(why.startswith("a second copy") for why in reasons(ratio).values())
    assert sorted(reasons(ratio)) == [f"TEST11{STAMP}.EW{sensor}.MSEED" for sensor in "12"]


def test_renamed_files_pair_by_their_headers(folder, one_event):
    for index, path in enumerate(sorted(folder.iterdir())):
        path.rename(folder / f"record{index}.dat")
    assert rms_ln(borehole_ratio(folder).geometric_mean, recipe(one_event[1])[0]) < 1e-3


def cut(share):
    return lambda path: path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def rewrite(motion, late=0):
    return lambda path: write_knet(path.parent, STAMP, "EW1", motion, late=late)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (cut(0), "is empty"),
        (cut(0.002), "truncated"),
        (cut(0.25), "truncated"),
        (rewrite(np.zeros(9000)), "dead"),
        (rewrite(np.random.default_rng(0).normal(0, 1e-3, 9000)), "only noise"),
        (rewrite(earthquake(0)[1] / 1000), "different units"),
        (rewrite(earthquake(0)[1], late=9 * 3600), "start 32400 s apart"),
        (lambda path: shutil.copy(path.with_suffix(".EW2"), path), "its header says EW2"),
        (lambda path: path.write_text(path.read_text().replace("6170270", "0")), "damaged"),
    ],
)
def test_one_bad_file_is_named_and_stops_nothing(folder, spoil, reason):
    spoil(folder / f"TEST11{STAMP}.EW1")
    ratio = borehole_ratio(folder)
    assert ratio.pairs == (f"TEST11{STAMP}.NS2 / TEST11{STAMP}.NS1",)
    assert sorted(reasons(ratio)) == [f"TEST11{STAMP}.EW1", f"TEST11{STAMP}.EW2"]
    assert reason in reasons(ratio)[f"TEST11{STAMP}.EW1"]


def test_a_file_cut_after_the_shaking_is_used_and_named(folder, one_event):
    cut(0.8)(folder / f"TEST11{STAMP}.EW1")
    ratio = borehole_ratio(folder)
    assert "damaged-file" in codes(ratio)
    assert rms_ln(ratio.geometric_mean, recipe(one_event[1])[0]) < 0.01


@pytest.mark.parametrize(("gap", "pairs"), [(75, 3), (24, 2)])
def test_a_gap_is_never_bridged(folder, gap, pairs):
    surface, borehole = earthquake(5)
    halves = [(0, borehole[: gap * 100]), (gap + 1, borehole[(gap + 1) * 100 :])]
    write_traces(folder / "TEST111201010000.EW1.MSEED", [("EW1", t, 100, x) for t, x in halves])
    write_traces(folder / "TEST111201010000.EW2.MSEED", [("EW2", 0, 100, surface)])
    ratio = borehole_ratio(folder)
    assert len(ratio.pairs) == pairs
    assert "has a gap" in str((ratio.notices, ratio.left_out))


def test_raw_files_saved_by_an_editor_read_the_same(folder, one_event):
    for path, encoding in zip(
        folder.iterdir(), ("utf-8-sig", "utf-16", "cp932", "ascii"), strict=True
    ):
        memo = "Memo. 観測点" if encoding != "ascii" else "Memo."
        path.write_text(path.read_text().replace("Memo.", memo), encoding, newline="\r\n")
    assert rms_ln(borehole_ratio(folder).geometric_mean, recipe(one_event[1])[0]) < 1e-3


def test_a_table_names_the_pairs_of_other_arrays(tmp_path):
    motions = [earthquake(seed) for seed in range(4)]
    for side, (name, gain) in enumerate((("top", 1), ("deep", 4))):
        traces = [(f"HN{c}", 0, 100, gain * motions[i % 2][side]) for i, c in enumerate("NEZ")]
        write_traces(tmp_path / "a" / f"{name}.mseed", traces)
        np.savetxt(tmp_path / f"{name}.txt", motions[2][side])
    np.savetxt(
        tmp_path / "both.csv", motions[3].T, delimiter=",", header="GL-0,GL-100", comments=""
    )
    (tmp_path / "pairs.csv").write_text(
        "Surface;Borehole;Borehole scale;Surface channel;Borehole channel;Rate;Depth (m)\n"
        "a\\top.mseed;a/deep.mseed;0,25;;;;100\n"
        "top.txt;deep.txt;;;;100;\n"
        "both.csv;both.csv;;GL-0;GL-100;100;\n"
        "top.txt;lost.txt;;;;100;\n"
    )
    ratio = borehole_ratio(tmp_path)
    np.testing.assert_allclose(ratio.geometric_mean, recipe(motions)[0], rtol=1e-6)
    assert ratio.depths == (0, 100)
    assert "line 5: lost.txt does not exist" in reasons(ratio)["lost.txt"]


@pytest.mark.parametrize("gains", [(4e5, 1e6), (2.5e-6, 1e-6)], ids=["sensitivity", "factor"])
def test_sac_headers_give_the_scale_and_the_depth(tmp_path, gains):
    motions = earthquake(0)
    counts = np.round(motions * [[4e5], [1e6]])
    for name, samples, scale, depth in zip(("up", "down"), counts, gains, (0, 48), strict=True):
        traces = [("HNE", 0, 100, samples)]
        write_traces(tmp_path / f"{name}.sac", traces, "SAC", sac={"stdp": depth, "scale": scale})
    (tmp_path / "list.txt").write_text("surface borehole\nup.sac down.sac\n")
    ratio = borehole_ratio(tmp_path / "list.txt")
    assert ratio.depths == (0, 48)
    assert rms_ln(ratio.geometric_mean, recipe([motions] * 2)[0]) < 1e-3


@pytest.mark.parametrize(
    "setting",
    [{"smoothing": 0}, {"band": (5, 1)}, {"points": 10**9}, {"depth": -3}, {"motion": "mild"}],
)
def test_bad_settings_are_named(one_event, setting):
    with pytest.raises(js.InputError, match=next(iter(setting))):
        borehole_ratio(one_event[0], **setting)
