"""The names that a manifest gives, as the summary and the overview show them."""

from pathlib import Path
from urllib.parse import quote

import pytest

import jaxsoil as js
from jaxsoil.batch import inputs, manifest
from jaxsoil.batch.inputs import find_sites
from tests.batch.helper import batch, stamps, summary, top_vs, write_sites
from tests.parallel.helper import layer_problem

RUSSIAN = "file;name;x\r\np01.csv;Скважина 1;0\r\np02.csv;Скважина 2;10\r\n"
POLISH = "file,name,x\r\np01.csv,Łódź,0\r\np02.csv,Šťastná,10\r\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **flags):
    Path("m.csv").write_bytes(content)
    return find_sites([Path("m.csv")], Path("out"), flags=flags)


def names_in_summary(content, *flags):
    """The curves are missing, so nothing is fitted."""
    Path("m.csv").write_bytes(content)
    assert batch("m.csv", *flags, output="out") == 1
    return list(summary(Path("out")))


def test_a_name_may_begin_with_a_hash_among_comments():
    text = "# Line 4, 2024\nname,file,x\n#1,a.csv,0\n# wet, muddy, cold\n#2,b.csv,10\nP3,c.csv,20\n"
    assert names_in_summary(text.encode() + b"#end\n") == ["#1", "#2", "P3"]


@pytest.mark.parametrize(
    ("text", "encoding", "names"),
    [(RUSSIAN, "cp1251", ["Скважина 1", "Скважина 2"]), (POLISH, "cp1250", ["Łódź", "Šťastná"])],
)
def test_the_encoding_flag_gives_the_names_and_a_guess_is_told(text, encoding, names, capsys):
    assert names_in_summary(text.encode(encoding), "--encoding", encoding) == names
    assert "encoding-assumed" not in capsys.readouterr().err
    names_in_summary(text.encode(encoding))
    printed = capsys.readouterr().err
    assert "m.csv: the text was read as" in printed
    assert "(cp1252)" in printed


@pytest.mark.parametrize("own", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_curves_flags_leave_a_clear_manifest_alone(own):
    entries = read(RUSSIAN.encode(own), encoding="cp1251", delimiter=",").entries
    assert [entry.name for entry in entries] == ["Скважина 1", "Скважина 2"]


def test_the_flag_that_a_message_advises_settles_the_manifest():
    content = b"file;x\na.csv;1,250\nb.csv;2,500\nc.csv;3.750\n"
    with pytest.raises(js.InputError, match="decimal"):
        read(content)
    entries = read(content, decimal="comma").entries
    assert [entry.settings["coordinates"]["x"] for entry in entries] == [1.25, 2.5, 3750]


def test_too_many_rows_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(manifest, "parse_table", None)
    with pytest.raises(js.InputError, match=r"m\.csv has more than 1,000,000 rows"):
        read(b"file\n" + b"a.csv\n" * 1_000_001)


def test_too_many_files_and_workers_are_refused(tmp_path, monkeypatch, capsys):
    sites = write_sites(tmp_path, 3)
    assert batch(*sites, output="out", workers=1025) == 2
    assert "1024" in capsys.readouterr().err
    monkeypatch.setattr(inputs, "MAX_SITES", 2)
    assert batch(*sites, output="out") == 2
    assert "more than 2 sites" in capsys.readouterr().err
    assert not Path("out").exists()
    with pytest.raises(js.InputError, match="workers must be at most 1,024"):
        js.invert_many([layer_problem(200)], workers=1025)


@pytest.mark.slow
def test_the_summary_and_overview_show_the_users_names_and_lead_to_the_folders(tmp_path):
    _, *template = write_sites(tmp_path, 4)
    Path("own.toml").write_text('name = "Pier 7"\n[[data]]\nfile = "in\\s2.csv"')
    Path("m.csv").write_text(
        "file,name\nin\\s0.csv,BH 1/A\nin\\s1.csv,007\nown.toml,\nin/s3.csv,\n"
    )
    out = tmp_path / "out"
    assert batch("m.csv", *template, output=out) == 0
    rows, before = summary(out), stamps(out)
    assert list(rows) == ["BH 1/A", "007", "Pier 7", "in/s3"]
    found = [top_vs(out / row["folder"]) for row in rows.values()]
    assert found == pytest.approx([150, 175, 200, 225])

    (out / rows["BH 1/A"]["folder"] / "report.html").touch()
    assert batch("m.csv", *template, output=out) == 0
    assert (summary(out), stamps(out)) == (rows, before)
    page = (out / "overview.html").read_text(encoding="utf-8")
    assert f'href="./{quote(rows["BH 1/A"]["folder"])}/report.html">BH 1/A</a>' in page
    assert ">Pier 7<" in page
