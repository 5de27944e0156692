import csv
import os

import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.io import writing
from jaxsoil.io.escaping import file_name, inside, plot_label, printable
from jaxsoil.io.writing import csv_text, ensure_folder, write_atomic, write_together
from tests.other_systems import held_open


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_is_replaced_and_nothing_else_is_left(tmp_path):
    write_atomic(tmp_path / "new" / "a", "old")
    write_atomic(tmp_path / "new" / "a", b"new")
    assert contents(tmp_path / "new") == {"a": "new"}
    (tmp_path / "plain").touch()
    assert (tmp_path / "new" / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_draft_is_whole_before_it_is_renamed_and_a_sweep_finds_it(tmp_path, monkeypatch):
    drafts = []

    def look(*_):
        drafts.extend(path.read_text() for path in tmp_path.glob(writing.DRAFTS))

    monkeypatch.setattr(os, "replace", look)
    write_atomic(tmp_path / "a", "new")
    assert drafts == ["new"]


def test_a_full_disk_leaves_every_earlier_file_whole(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": "old", "b": "old"})
    write_draft = writing._write_draft

    def fill_up(draft, content):
        write_draft(draft, content[:1])
        if content == b"second":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "_write_draft", fill_up)
    with pytest.raises(InputError, match="b cannot be written: No space"):
        write_together(tmp_path, {"a": "first", "b": "second"})
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_a_folder_in_the_way_is_found_before_anything_is_replaced(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="b cannot be written"):
        write_together(tmp_path, {"a": "new", "b": "new"})
    assert os.listdir(tmp_path) == ["b"]


def test_an_unusable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="out cannot be written"):
        ensure_folder(tmp_path / "file" / "out")


def test_no_name_leads_out_of_the_folder(tmp_path):
    folder = ensure_folder(tmp_path / "out")
    (folder / "link").symlink_to(tmp_path)
    for name in ("../a", tmp_path / "a", "link/a", "", "a\0"):
        with pytest.raises(InputError, match="does not lie inside"):
            inside(folder, name)
    assert inside(folder, "a/b") == folder / "a" / "b"


def test_file_names_are_single_distinct_parts():
    texts = ["..", ".", "", "a/b", "a_b", "a\\b", "CON", "nul.txt", "a\n", "東" * 200, "\udcff"]
    names = [file_name(text) for text in texts]
    assert len(set(names)) == len(texts)
    for name in names:
        assert not set(name) & set("/\\\n") and name.strip(".") and len(name.encode()) < 140
        assert name.lower().split(".")[0] not in ("con", "nul")
    assert file_name("Øysand 2") == "Øysand 2"


def test_csv_cells_are_no_formulas_and_numbers_stay_numbers():
    row = ["=1+1", " @a", "-x", "+x", "a,=b", -1.5, np.float64(0.1), np.int64(3), None, True]
    text = csv_text(["=h"], [row], {"site": "a,=1+1", "depths": "0, -5"})
    site, depths, header, cells = csv.reader(text.splitlines())
    assert (site, depths, header) == (["# site = a", "'=1+1"], ["# depths = 0", " -5"], ["'=h"])
    assert cells == ["'=1+1", "' @a", "'-x", "'+x", "a,=b", "-1.5", "0.1", "3", "", "true"]


def test_text_cannot_steer_a_terminal_or_a_plot():
    assert printable("a\x1b[2J\u202e\n東") == r"a\x1b[2J\u202e\n東"
    assert plot_label(r"$\frac$") == r"\$\frac\$"


def test_a_virus_scanners_brief_hold_is_waited_for(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")]

    def scanned(*names):
        if refusals:
            raise refusals.pop()
        replace(*names)

    monkeypatch.setattr(os, "replace", scanned)
    write_atomic(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}


def test_a_file_that_is_held_open_stops_no_other(tmp_path):
    write_together(tmp_path, {"a.csv": "old", "b": "old"})
    with held_open(tmp_path / "a.csv"), pytest.raises(InputError, match="another program"):
        write_together(tmp_path, {"a.csv": "first", "b": "second"})
    assert contents(tmp_path) == {"a.csv": "old", "a.jaxsoil-new.csv": "first", "b": "second"}
