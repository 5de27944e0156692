import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsoil.cli import main
from jaxsoil.io import read_curve, read_curves, read_model
from jaxsoil.site import load_site
from tests.site.helper import SAMPLE, strict_json


def run(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def layer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("thickness_m,vs_m_s,q\n10,150,20\n,400,20\n")


def test_convert_takes_the_answer_to_what_a_title_leaves_open(tmp_path, capsys):
    (tmp_path / "picks.csv").write_text("Love Field\nf,v\n5,380\n8,300\n")
    assert run("convert picks.csv --to curve -o out.csv") == 2
    assert "`wave` option" in capsys.readouterr().err
    assert run("convert picks.csv --to curve -o out.csv --wave love --mode 1 --kind group") == 0
    curve = read_curve("out.csv")
    assert (curve.kind, curve.wave, curve.mode) == ("group-velocity", "love", 1)


def test_a_command_advises_only_the_options_that_reach_the_file(tmp_path, capsys):
    (tmp_path / "odd.hv").write_text("a,b\n1,2\n2,3\n")
    assert run("hv odd.hv -o out.csv") == 2
    assert "head the columns" in (error := capsys.readouterr().err) and "`" not in error
    (tmp_path / "picks.csv").write_text("f,c\n5,380\n8,300\n")
    (tmp_path / "feet.csv").write_text("h (ft),vs\n7,490\n0,900\n")
    assert run("invert picks.csv --profile feet.csv -o out") == 2
    assert "`units` option under [profile] in a site file" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["forward site.toml", "convert site.toml --to profile"])
def test_the_log_that_a_site_file_names_is_not_overwritten(tmp_path, capsys, command):
    (tmp_path / "site.toml").write_text('[profile]\nfile = "log.csv"\n')
    assert run(f"{command} -o log.csv") == 2
    assert "is an input" in capsys.readouterr().err
    assert list(read_model("log.csv").fields["vs"]) == [150, 400]


def test_a_ratio_on_standard_output_is_the_closed_form(capsys):
    assert run("forward log.csv --depths 0 10 --frequency 7 2 3.75") == 0
    out, err = capsys.readouterr()
    rows = [line.split(",")[:2] for line in out.splitlines() if line[0].isdigit()]
    frequency, ratio = np.array(rows, float).T
    assert list(frequency) == [2, 3.75, 7] and "density 1900" in err
    assert_allclose(
        ratio, 1 / np.abs(np.cos(2 * np.pi * frequency * 10 / (150 * np.sqrt(1 + 0.05j))))
    )


def test_a_written_curve_carries_its_settings_into_an_inversion():
    assert run("forward log.csv --depths 0 10 --frequency 7 2 3.75 -o a.csv") == 0
    site = load_site("a.csv", overrides={"profile": {"file": "log.csv"}})
    assert site.terms[0].settings == {"depths": [0, 10], "smoothing": None, "damping": "hysteretic"}
    assert not site.notices


def test_love_modes_solve_their_equation_and_end_at_their_cut_off(capsys, tmp_path):
    (tmp_path / "site.toml").write_text("[profile]\nthickness = [10]\nvs = [150, 400]")
    command = "forward site.toml --wave love --mode 1 --points 8 -o love.csv --band"
    assert run(f"{command} 5 40") == 0
    assert "does not exist at 2 of 8" in capsys.readouterr().err
    curve = read_curve("love.csv")
    assert (curve.wave, curve.mode, len(curve)) == ("love", 1, 6)
    inside, below = np.sqrt(150**-2 - curve.value**-2), np.sqrt(curve.value**-2 - 400**-2)
    phase = np.arctan(400**2 * below / (150**2 * inside)) + np.pi
    assert_allclose(2 * np.pi * curve.frequency * 10 * inside, phase, rtol=1e-6)
    assert run(f"{command} 1 5") == 2
    assert "site.toml: Love phase velocity, mode 1 never exists" in capsys.readouterr().err


@pytest.mark.parametrize("format", ["profile", "geopsy", "model96"])
def test_a_result_converts_to_each_model_format(format):
    profile = strict_json(SAMPLE)["profile"]
    assert main(["convert", str(SAMPLE), "--to", format, "-o", "model.txt"]) == 0
    for name in ("thickness", "vs", "vp", "density"):
        assert_allclose(read_model("model.txt").complete()[name], profile[name], rtol=1e-4)


def test_a_curve_converts_to_si_units(tmp_path):
    (tmp_path / "picks.txt").write_text("0.5 0.4\n0.1 0.2\n")
    flags = ["--columns", "period, velocity", "--units", "km/s"]
    assert main(["convert", "picks.txt", "--to", "curve", "-o", "curve.csv", *flags]) == 0
    (curve,) = read_curves("curve.csv")
    assert_allclose([curve.frequency, curve.value], [[2, 10], [400, 200]])
