import numpy as np
import pytest

from jaxsoil.cli import main
from jaxsoil.io import read_curves
from jaxsoil.report import picks
from tests.measured import assert_close
from tests.records import shots
from tests.records.shots import columns, errors, seg2, soil

MODES = [(soil, np.ones_like), (lambda f: 1.6 * soil(f), lambda f: 1 / (1 + (35 / f) ** 8))]
SHOT = shots.gather(modes=MODES, rate=500.0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shots").mkdir()
    (tmp_path / "shots" / "1.dat").write_bytes(seg2(SHOT))

    def run(*arguments, draw=False):
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr(picks, "png", lambda figure: b"")
            return main(["pick", *arguments]), "".join(capsys.readouterr())

    return run


def test_a_folder_gives_a_curve_and_its_picture(run, tmp_path):
    reverse = shots.gather(56.0, modes=MODES, rate=500.0)
    (tmp_path / "shots" / "$x^$ =1+1.dat").write_bytes(seg2(reverse))
    status, printed = run("shots", "-o", "out/site.csv", draw=True)
    lowest, other = read_curves("out/site.csv")
    assert (status, lowest.mode, other.mode, lowest.notices) == (0, 0, None, ())
    assert np.all(errors(lowest) < 2 * lowest.sigma / lowest.value)
    assert "Ridge 2: Rayleigh, mode unknown" in printed and "Warning" not in printed
    assert (tmp_path / "out" / "site.png").read_bytes().startswith(b"\x89PNG")


def test_flags_narrow_the_band_and_drop_a_ridge(run):
    status, printed = run("shots", "--band", "15", "60", "--drop", "1")
    (curve,) = read_curves("curve.csv")
    assert (status, curve.label, curve.mode) == (0, "ridge 2", None)
    assert curve.frequency[-1] <= 60 and "Ridge 1: dropped" in printed


def test_text_with_its_geometry_in_feet(run, tmp_path):
    (tmp_path / "a.txt").write_text(columns(SHOT.traces), "utf-8")
    flags = ("--spacing", "6.562", "--source-offset", "32.81", "--units", "ft", "--rate", "500")
    assert run("a.txt", *flags)[0] == 0
    assert np.median(errors(read_curves("curve.csv")[0])) < 0.005


def test_a_second_run_replaces_its_own_curve_among_the_shots(run):
    assert run("shots", "-o", "shots/curve.csv")[0] == 0
    assert run("shots", "-o", "shots/curve.csv", "--drop", "2")[0] == 0
    assert len(read_curves("shots/curve.csv")) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give the files"),
        (("absent.dat",), "absent.dat does not exist"),
        (("shots", "-o", "shots/1.dat"), "would be overwritten"),
        (("shots/1.dat", "-o", "shots/1.dat"), "would be overwritten"),
        (("shots", "--geometry", "curve.csv"), "would be overwritten"),
        (("shots", "--drop", "7"), "the ridges are 1, 2"),
        (("shots", "--drop", "1", "2"), "leaves no ridge"),
        (("shots", "--band", "30", "10"), "lowest and the highest"),
        (("shots", "--wave", "love"), "not for shot gathers"),
        (("shots", "--coordinates", "xy.csv", "--spacing", "2"), "--spacing is for shot gathers"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, arguments, message):
    status, printed = run(*arguments)
    assert (status, message in printed) == (2, True)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["1.dat"]
    assert (tmp_path / "shots" / "1.dat").read_bytes() == seg2(SHOT)


@pytest.mark.slow
def test_the_curve_goes_straight_into_invert(run, field_data):
    assert run(str(field_data / "dispersion" / "known_models" / "model_1"))[0] == 0
    assert main(["invert", "curve.csv", "-o", "out", "--no-uncertainty"]) == 0
    top, _, vs = np.genfromtxt("out/profile.csv", delimiter=",", skip_header=1).T[:3]
    vs10 = 10 / np.sum(np.diff(np.minimum([*top, 10], 10)) / vs)
    assert_close(vs10, 10 / (2 / 80 + 4 / 120 + 4 / 180), rtol=0.05)
