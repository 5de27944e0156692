import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxsoil import InputError
from jaxsoil.records import Record, hv_ratio, read_record
from jaxsoil.records.reading import read_channels
from jaxsoil.records.record import read_records
from jaxsoil.worker import isolated
from tests.records import instruments
from tests.records.samples import SAF, SAMPLES, layouts, rows, samples_of, traces_of
from tests.records.synthetic import earthquake, write_knet, write_traces

COUNTS = np.random.default_rng(0).integers(-9000, 9000, (3, 1000), np.int32)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
@pytest.mark.parametrize("excess", [1, 14_000])
def test_a_record_that_counts_too_many_samples_is_a_gap(tmp_path, order, dtype, excess):
    layout = {"encoding": dtype.upper(), "reclen": 512, "byteorder": "><"[order == "little"]}
    path = write_traces(tmp_path / "a.mseed", traces_of(COUNTS.astype(dtype)), layout=layout)
    sound = read_record(path)
    np.testing.assert_array_equal(samples_of(sound), COUNTS)
    assert sound.notices == ()

    content = bytearray(path.read_bytes())
    second_count = slice(512 + 30, 512 + 32)
    full = int.from_bytes(content[second_count], order)
    content[second_count] = (full + excess).to_bytes(2, order)
    path.write_bytes(content)
    record = read_record(path)
    before, after = record.channels["north"].pieces
    np.testing.assert_array_equal(before.samples, COUNTS[0, :full])
    np.testing.assert_array_equal(after.samples, COUNTS[0, 2 * full :])
    assert after.start - before.start == pytest.approx(2 * full / 50)
    assert [notice.code for notice in record.notices] == ["damaged-file"]
    assert path.read_bytes() == content


@pytest.mark.parametrize("wild", [9.97e36, -1.7e308, np.inf])
def test_a_wild_sample_is_a_gap(wild):
    north = np.where(np.arange(1000) == 200, wild, SAMPLES[0])
    channel = Record.from_arrays(50, north=north).channels["north"]
    np.testing.assert_allclose(channel.spans, [(0, 4), (4.02, 20)])


def test_a_file_that_overruns_the_decoder_does_not_stop_the_rest(tmp_path, capfd):
    bad = write_traces(tmp_path / "bad.gse", traces_of(COUNTS), "GSE2")
    head, _, body = bad.read_bytes().partition(b"DAT2\n")
    # The decoder copies each line into a buffer of 83 bytes.
    bad.write_bytes(head + b"DAT2\n" + b"+" * 100_000 + body)
    good = write_traces(tmp_path / "good.mseed", traces_of(COUNTS))
    left_out = []
    (record,) = read_records([bad, good], None, None, left_out)
    np.testing.assert_array_equal(samples_of(record), COUNTS)
    assert [(file, "damaged" in reason) for file, reason in left_out] == [(str(bad), True)]
    assert capfd.readouterr() == ("", "")


@posix_only
def test_a_crash_is_blamed_only_on_the_file_that_causes_it():
    with pytest.raises(InputError, match=r"is damaged.*signal 9"):
        isolated(signal.raise_signal, signal.SIGKILL)
    os.kill(isolated(os.getpid), signal.SIGKILL)
    assert isolated(abs, -3) == 3


def test_paths_follow_the_working_folder_and_threads_keep_their_own_files(tmp_path, monkeypatch):
    isolated(abs, 0)
    monkeypatch.chdir(tmp_path)
    names = [write_traces(tmp_path / f"{n}.mseed", traces_of(COUNTS + n)).name for n in range(12)]
    with ThreadPoolExecutor(4) as threads:
        for n, record in enumerate(threads.map(read_record, names)):
            np.testing.assert_array_equal(samples_of(record), COUNTS + n)
            assert [str(file) for file in record.files] == [names[n]]


@posix_only
def test_no_reply_goes_astray_after_a_fork_or_ctrl_c():
    script = """
import os, signal, time
from jaxsoil.worker import isolated
reader = isolated(os.getpid)
if not (fork := os.fork()):
    raise SystemExit(isolated(os.getpid) == reader)
assert os.waitpid(fork, 0)[1] == 0
assert isolated(os.getpid) == reader

signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    isolated(time.sleep, 5)
except KeyboardInterrupt:
    print(isolated(abs, -3))
"""
    # From 3.12 on, Python warns of any fork in a process that has threads.
    command = [sys.executable, "-W", "ignore:This process:DeprecationWarning", "-c", script]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("3\n", "")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    files = {
        "miniseed": write_traces(folder / "a.mseed", traces_of(SAMPLES)),
        "steim": write_traces(folder / "b.mseed", traces_of(COUNTS), layout={"reclen": 512}),
        "sac": write_traces(folder / "a.sac", traces_of(SAMPLES)[:1], "SAC"),
        "gse2": write_traces(folder / "a.gse", traces_of(COUNTS), "GSE2"),
        "knet": write_knet(folder, "1103122215", "EW1", earthquake(0)[0][2000:2400]),
    }
    return folder, {kind: path.read_bytes() for kind, path in files.items()} | {
        "saf": (SAF + rows(SAMPLES[:, :300], " ")).encode(),
        "columns": layouts(SAMPLES[:, :300])[0][0].encode(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["miniseed", "steim", "sac", "gse2", "knet", "saf", "columns"])
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    place=st.integers(0, 700),
    removed=st.integers(0, 30),
    inserted=st.binary(max_size=6) | st.text("0123456789-.,e \n#", max_size=6).map(str.encode),
)
@example(place=30, removed=2, inserted=b"8 ")  # miniSEED's count of samples
@example(place=57, removed=11, inserted=b"      1e999")  # GSE2's sampling rate
def test_a_mangled_file_gives_our_error_or_a_curve(originals, kind, place, removed, inserted):
    folder, contents = originals
    content, path = contents[kind], folder / "mangled"
    end = place + (len(inserted) if kind in ("miniseed", "steim", "sac") else removed)
    path.write_bytes(content[:place] + inserted + content[end:] * (removed < 28))
    try:
        if kind in ("sac", "knet"):  # one channel, which stands for all three
            channel = read_channels(path)[0]
            record = Record(kind, dict.fromkeys(("north", "east", "vertical"), channel))
        else:
            record = read_record(path)
        ratio = hv_ratio(record, window=2, points=16)
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(ratio.geometric_mean).all()


FIELD_FILES = {
    "tromino": instruments.tromino(SAMPLES[:, :300]).encode(),
    "cityshark": instruments.cityshark(SAMPLES[:, :300]).encode(),
    "minishark": instruments.minishark(SAMPLES[:, :300]).encode(),
    "peer": instruments.peer(SAMPLES[0, :300], "090").encode(),
    "old peer": instruments.peer(SAMPLES[0, :300], "UP", old=True).encode(),
    "time and value": instruments.time_and_value(SAMPLES[0, :300], rate=60).encode(),
    "sac": instruments.sac(SAMPLES[0, :300], "N", ">", -1, scale=4, cmpinc=90, cmpaz=0),
    "seg2": instruments.seg2(
        [(f"REGISTRATION_DIRECTION {d}", x[:300]) for d, x in zip("YXZ", SAMPLES, strict=True)]
    ),
}
WORDS = st.sampled_from([b"1e999", b"nan", b"0", b"1e-320", b"9" * 400, b"\xff" * 4, b"\n\n"])
PIECES = (
    WORDS | st.binary(max_size=6) | st.text("0123456789-.,;:e \t\n#[(", max_size=6).map(str.encode)
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", FIELD_FILES)
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    edits=st.lists(st.tuples(st.integers(0, 700), st.integers(0, 12), PIECES), max_size=3),
    length=st.none() | st.integers(1, 3000),
)
def test_a_mangled_field_file_gives_our_error_or_a_curve(tmp_path_factory, kind, edits, length):
    content, path = FIELD_FILES[kind], tmp_path_factory.getbasetemp() / "mangled_Z"
    for place, removed, inserted in edits:
        end = place + (len(inserted) if kind in ("sac", "seg2") else removed)
        content = content[:place] + inserted + content[end:]
    path.write_bytes(content[:length])
    try:
        record = read_record(path)
        # One channel stands for any that the format keeps in other files.
        channels = dict.fromkeys(
            ("north", "east", "vertical"), next(iter(record.channels.values()))
        )
        ratio = hv_ratio(Record(kind, channels | record.channels), window=2, points=16)
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(ratio.geometric_mean).all()
