import csv
import json
import re

import numpy as np
import pytest

from jaxsoil.cli import main
from jaxsoil.io import read_curve
from jaxsoil.io.provenance import Provenance
from jaxsoil.methods.registry import KINDS, DataEntry
from jaxsoil.survey.example import write_example
from tests.records.synthetic import microtremor, recipe, resonance, rms_ln, write_event, write_knet

PNG = b"\x89PNG"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def write_text_record(path, **options):
    samples = np.transpose(microtremor(seconds=600, **options))
    np.savetxt(path, samples, "%d", header="# rate = 50\nN E Z", comments="")
    return path


def test_ratio_writes_a_curve_that_says_how_it_was_made(tmp_path, capsys):
    pytest.importorskip("obspy")
    motions = write_event(tmp_path / "in", "1103122215", 0, pga=0.05, noise=1.5e-4, corner=1.5)
    write_knet(tmp_path / "in", "1201010000", "NS2", motions[0][0])
    assert run("ratio", tmp_path / "in", "-o", tmp_path / "out" / "r.csv") == 0
    assert "TEST111201010000.NS2: no usable borehole" in capsys.readouterr().out
    assert (tmp_path / "out" / "r.png").read_bytes().startswith(PNG)

    lines = [
        line for line in (tmp_path / "out" / "r.csv").read_text().splitlines() if line[0] != "#"
    ]
    assert lines[0] == "frequency_hz,geometric_mean,ln_sigma"
    assert rms_ln(np.loadtxt(lines[1:], delimiter=",")[:, 1], recipe(motions)[0]) < 0.01
    curve = read_curve(tmp_path / "out" / "r.csv")
    assert curve.kind == "spectral-ratio"
    assert (curve.numbers("smoothing"), curve.numbers("depths")) == ((40,), (0, 100))
    assert 0.5 < curve.frequency[0] < 2  # the masked band is not fitted


@pytest.mark.parametrize(
    ("peaks", "expected"),
    [([0.3], []), ([2.0], ["strong-motion"]), ([0.3, 2.0], ["strong-motion", "mixed-motion"])],
)
def test_strong_shaking_is_flagged_as_far_as_the_inversion(tmp_path, capsys, peaks, expected):
    pytest.importorskip("obspy")
    for day, pga in enumerate(peaks, 1):
        write_event(tmp_path / "in", f"11030{day}2215", day, pga=pga)
    assert run("ratio", tmp_path / "in", "-o", tmp_path / "r.csv", "--no-plot") == 0
    assert re.findall(r"Warning \((\w+-motion)\)", capsys.readouterr().err) == expected
    for source in ({"file": str(tmp_path / "r.csv")}, {"records": str(tmp_path / "in")}):
        heard = Provenance(tmp_path)
        KINDS["spectral-ratio"].read(DataEntry(**source), 1, heard)
        flagged = [notice for notice in heard.notices if notice.code.endswith("-motion")]
        assert [notice.code for notice in flagged] == expected
        assert all("--motion weak" in notice.message for notice in flagged)


def test_ratio_without_a_pair_is_bad_input(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("nothing here\n")
    assert run("ratio", tmp_path, "-o", tmp_path / "r.csv") == 2
    assert "notes.txt: not a seismic record" in capsys.readouterr().err
    assert not (tmp_path / "r.csv").exists()


def test_hv_goes_on_past_a_stray_file(tmp_path, capsys):
    odd = write_text_record(tmp_path / "$x^$ [red].txt")
    other = write_text_record(tmp_path / "b.txt", hv=lambda f: resonance(f, 6))
    (tmp_path / "notes.txt").write_text("windy\n")
    files = (odd, tmp_path / "notes.txt", tmp_path / "lost.saf", other)
    assert run("hv", *files, "-o", tmp_path / "out" / "hv.csv") == 0
    printed = capsys.readouterr().out
    assert "$x^$ [red]: 10 windows of 60 s, horizontals: geometric-mean" in printed
    assert "notes.txt: " in printed and "lost.saf: does not exist" in printed
    assert (tmp_path / "out" / "hv_$x^$ [red].png").read_bytes().startswith(PNG)
    (peak,) = table(tmp_path / "out" / "hv_b.peaks.csv")
    assert float(peak["frequency_hz"]) == pytest.approx(6, rel=0.02)
    assert peak["reliable"] == peak["clear"] == "true"


def test_an_hv_curve_reads_back_and_can_stand_for_ellipticity(tmp_path, capsys):
    record = write_text_record(tmp_path / "a.txt")
    assert run("hv", record, "-o", tmp_path / "a.csv", "--horizontals", "north", "--no-plot") == 0
    curve = read_curve(tmp_path / "a.csv", kind="ellipticity")
    assert curve.metadata["horizontals"] == "north"
    assert "hv-as-ellipticity" in dict(curve.notices)
    assert run("hv", tmp_path / "a.csv", "-o", tmp_path / "b.csv", "--search", 1, 4) == 0
    assert float(table(tmp_path / "b.peaks.csv")[0]["amplitude"]) == pytest.approx(10, rel=0.05)

    before = record.read_bytes()
    assert run("hv", record, "-o", record, "--no-plot") == 2
    assert "is an input" in capsys.readouterr().err
    assert record.read_bytes() == before


@pytest.mark.slow
def test_the_survey_example_gives_its_cross_section(tmp_path):
    path = write_example(tmp_path)
    hostile = "=<script>$x^$"
    path.write_text(path.read_text().replace('name = "S03"', f'name = "{hostile}"'))
    assert run("survey", path, "-o", tmp_path / "out") == 0

    summary = table(tmp_path / "out" / "summary.csv")
    found, true = (
        np.array([float(row["base_depth_m"]) for row in rows])
        for rows in (summary, table(tmp_path / "truth.csv"))
    )
    assert np.median(np.abs(found / true - 1)) < 0.05
    assert summary[2]["site"] == "'" + hostile
    assert len(table(tmp_path / "out" / "profiles.csv")) == 36
    document = json.loads(
        (tmp_path / "out" / "result.json").read_text(), parse_constant=pytest.fail
    )
    assert (document["status"], document["warnings"]) == ("converged", [])
    assert document["sites"][2]["name"] == hostile
    assert len(document["run"]["inputs"]) == 25
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<svg") == 3 and "<script" not in page and "&lt;script&gt;" in page
    assert (tmp_path / "out" / "section.png").read_bytes().startswith(PNG)
