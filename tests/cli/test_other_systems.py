"""The command under the shells, disks and consoles of Windows and macOS, all simulated."""

import io
import os
import shutil
import sys
from pathlib import Path

import pytest

from jaxsoil.cli import main
from jaxsoil.io import read_model
from jaxsoil.io.paths import matching
from jaxsoil.io.text import walk
from jaxsoil.io.validation import read_toml
from jaxsoil.site import load_site
from jaxsoil.survey.loading import load_survey
from tests.other_systems import held_open, ignore_case

STORED = Path(__file__).parents[1] / "release/c33ceba/stored"
LOG = "thickness_m,vs_m_s\n4,150\n12,280\n,700\n"


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job [2]").mkdir()
    for name in ("a1", "a2", "a[1]", "job [2]/b", "job [2]/._b", "job [2]/~$b"):
        Path(f"{name}.csv").write_text(LOG)


def convert(input, output="out.csv"):
    return main(["convert", input, "--to", "profile", "-o", output])


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("a?.csv", ["a1", "a2"]),
        ("a[1].csv", ["a[1]"]),
        ("a[12].csv", ["a1", "a2"]),
        ("job [2]/*.csv", ["b"]),
        ("**/b.*", ["b"]),
        ("c*", []),
    ],
)
def test_a_pattern_matches_the_users_own_files(pattern, names):
    assert [path.stem for path in matching(pattern)] == names


def test_a_command_gets_the_files_of_its_patterns(capsys):
    assert main(["compare", "a?.csv", "job*/*.csv", "a[1].csv"]) == 0
    labels = [word for word in capsys.readouterr().out.split() if ".csv" in word]
    assert labels == ["a1.csv", "a2.csv", "b.csv", "a[1].csv"]
    assert convert("*2.csv") == 0
    assert convert("a?.csv") == 2
    assert "a?.csv matches 2 files, but this command takes one" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["batch", "hv", "compare", "invert"])
def test_a_pattern_without_a_match_is_named(command, capsys):
    assert main([command, "*.saf", "-o", "out"]) == 2
    assert "no file matches *.saf" in capsys.readouterr().err


def test_a_tilde_is_the_home_folder(monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, os.path.abspath("job [2]"))
    assert convert("~/b.csv", "~/out.csv") == 0
    assert Path("job [2]/out.csv").exists()


def test_a_walk_passes_over_what_the_systems_leave():
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "__MACOSX/x", "$RECYCLE.BIN/x"):
        Path("job [2]", name).parent.mkdir(exist_ok=True)
        Path("job [2]", name).touch()
    assert list(walk("job [2]", print)) == [("job [2]", [], ["b.csv"])]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_through_a_link(link, capsys):
    link("a1.csv", "other.csv")
    for input, output in [("a1.csv", "other.csv"), ("other.csv", "new/../a1.csv")]:
        assert convert(input, output) == 2
        assert "is an input" in capsys.readouterr().err
    assert Path("a1.csv").read_text() == LOG


def test_an_input_is_not_overwritten_in_other_letters(monkeypatch, capsys):
    ignore_case(monkeypatch)
    assert convert("job [2]/b.csv", "JOB [2]/B.CSV") == 2
    assert "is an input" in capsys.readouterr().err


def test_a_drive_that_numbers_no_files_still_tells_them_apart(monkeypatch):
    stat = os.stat

    def unnumbered(*arguments, **options):
        mode, _, *rest = stat(*arguments, **options)
        return os.stat_result((mode, 0, *rest))

    monkeypatch.setattr(os, "stat", unnumbered)
    assert (convert("a1.csv", "a2.csv"), convert("a1.csv", "a1.csv")) == (0, 2)


def test_an_output_that_is_held_open_waits_beside_it_until_the_next_run(capsys):
    Path("out.csv").write_text("old")
    with held_open(Path("out.csv")):
        assert convert("a1.csv") == 2
    message = capsys.readouterr().err
    assert "out.csv is out of date: it is open in another program" in message
    assert "out.jaxsoil-new.csv" in message
    assert list(read_model("out.jaxsoil-new.csv").fields["vs"]) == [150, 280, 700]
    kept = Path("out.jaxsoil-new.csv").read_bytes()
    assert convert("a1.csv") == 0
    assert {path.name: path.read_bytes() for path in Path().glob("out*")} == {"out.csv": kept}


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_a_narrow_console_prints_any_name_and_every_help(encoding, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding, newline="\r\n")
    monkeypatch.setattr(sys, "stdout", pipe)
    monkeypatch.setattr(sys, "stderr", pipe)
    assert convert("a1.csv", "Łódź.csv") == 0
    assert convert("Łódź²") == 2
    for command in ("invert", "hv", "forward"):
        assert main([command, "--help"]) == 0
    pipe.flush()
    printed = pipe.buffer.getvalue()
    assert printed.count(rb"\u0141") == 2
    assert b"\r\r" not in printed


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (r'file = "data\new\top.csv"', r"data\new\top.csv"),
        (r'file = "C:\Users\Ann\x.csv"  # "as \typed"', r"C:\Users\Ann\x.csv"),
        (r'file = "C:\events\"', "C:\\events\\"),
        (r'file = "\\server\share\b.csv"', r"\\server\share\b.csv"),
        (r'file = "data\\new\\top.csv"', r"data\new\top.csv"),
        (r"file = 'data\new.csv'", r"data\new.csv"),
        (r'file = "caf\u00e9 \"a\".csv"', 'café "a".csv'),
        ('file = [\n"a\\b[1].csv", # Ann\'s\n\'c\\d\', "e\\f"]', [r"a\b[1].csv", r"c\d", r"e\f"]),
        (r'x = { file = "a\b", delimiter = "\t" }', {"file": r"a\b", "delimiter": "\t"}),
        (r'delimiter = "\t"', "\t"),
    ],
)
def test_backslashes_in_a_path_are_read_as_they_were_meant(line, value):
    Path("site.toml").write_text(line)
    assert list(read_toml("site.toml", [], ["file"]).values()) == [value]


def test_a_site_file_from_windows_is_the_same_site():
    Path("data/new").mkdir(parents=True)
    shutil.copy(STORED / "curves/p1.csv", "data/new/top.csv")
    sites = []
    for path in (r"data\new\top.csv", "data/new/top.csv"):
        Path("site.toml").write_text(f'[[data]]\nfile = "{path}"\n')
        sites.append(load_site("site.toml"))
    assert sites[0].fingerprint == sites[1].fingerprint
    assert "data/new/top.csv" in sites[0].hashes


def test_a_survey_file_from_windows_finds_its_files_and_names_its_sites():
    for folder in ("records", "logs"):
        shutil.copytree(STORED / "survey" / folder, folder)
    site = '[[site]]\nrecord = "records\\S0{0}.txt"\nlog = "logs\\S0{0}.csv"\n'
    Path("survey.toml").write_text("rate = 50\n" + site.format(1) + site.format(2))
    survey = load_survey(Path("survey.toml"))
    assert ([site.name for site in survey.sites], survey.left_out) == (["S01", "S02"], ())
