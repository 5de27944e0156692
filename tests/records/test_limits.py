import os

import numpy as np
import pytest

from jaxsoil import InputError
from jaxsoil.cli import main
from jaxsoil.io import limits
from jaxsoil.records import read_record, reading
from tests.records.instruments import peer
from tests.records.samples import SAMPLES, rows, samples_of

HEAD = "# rate = 50\nN,E,Z\n"


@pytest.mark.parametrize(
    ("text", "size", "message"),
    [
        (HEAD, 2**31 + 1, "2 GB"),
        (peer(SAMPLES[0], "N"), 2**26 + 1, "64 MB"),
        (HEAD + "1,,3\n" * 9000, 2**26 + 1, "blanks, dates or words.*64 MB"),
        (HEAD + "1 " * 200_000, None, "characters in one line"),
    ],
    ids=["any file", "PEER", "blanks", "line"],
)
@pytest.mark.skipif(os.name != "posix", reason="needs sparse files")
def test_a_file_past_its_limit_is_refused(tmp_path, text, size, message):
    (path := tmp_path / "a.txt").write_text(text, "utf-8")
    os.truncate(path, size or path.stat().st_size)
    with pytest.raises(InputError, match=message):
        read_record(path)


@pytest.mark.parametrize("blank", [False, True])
def test_a_wordy_title_does_not_count_as_cells(tmp_path, monkeypatch, blank):
    samples = np.tile(SAMPLES, 12)
    monkeypatch.setattr(limits, "MAX_CELLS", 40_000)
    top = "Start of recording as set by the clock after it locked\nNS EW Z\n[mm/s] [mm/s] [mm/s]\n"
    text = top + rows(samples, " ") + "n/a n/a n/a\n1 2 3\n" * blank
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_array_equal(
        samples_of(read_record(tmp_path / "a.txt", rate=50))[:, :12_000], samples
    )
    if blank:
        monkeypatch.setattr(limits, "MAX_CELLS", 30_000)
        with pytest.raises(InputError, match="30,000 cells"):
            read_record(tmp_path / "a.txt", rate=50)


def test_hv_counts_a_folders_files_before_it_reads_one(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reading, "MAX_FILES", 2)
    for name in "abc":
        (tmp_path / name).touch()
    assert main(["hv", str(tmp_path), "-o", str(tmp_path / "hv.csv")]) == 2
    assert "limit of 2 files" in capsys.readouterr().err
