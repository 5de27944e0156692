"""Each fault gives status 2 and one message that names its file and field, before any search."""

import pytest

import jaxsoil.site.solving
from jaxsoil.cli import main
from tests.site.helper import BOREHOLE, CURVE, PROFILE, SHAKER, write_site

AMPLIFICATION = '[[data]]\nkind = "amplification"\nfile = "ratio.csv"\n'
GOOD = PROFILE + CURVE


@pytest.fixture(autouse=True)
def no_search(monkeypatch, tmp_path):
    monkeypatch.setattr(jaxsoil.site.solving, "invert", lambda *_, **__: pytest.fail("it searched"))
    monkeypatch.chdir(tmp_path)


def refusal(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 2
    out, message = capsys.readouterr()
    assert not out and message.startswith("Error: ") and message.count("Error") == 1
    return message


def free(setting):
    return f"{PROFILE}[free]\n{setting}\n{CURVE}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD.replace("280", "-280"), "profile: vs must be positive|layer 2"),
        (GOOD.replace("280", "nan"), "profile.vs|entry 2 is nan"),
        (GOOD.replace("280", "inf"), "vs must be positive and finite"),
        (GOOD.replace("280", '"280"'), "profile.vs|entry 2"),
        (GOOD.replace("150", "0"), "vs|fluid"),
        (GOOD.replace("[4, 12]", "[4, 12, 9]"), "thickness has 3 values"),
        (GOOD.replace("[150, 280, 700]", "[]"), "profile|vs"),
        ("[profile]\nvs = []\n" + CURVE, "profile|vs must be a list"),
        (GOOD.replace("thickness = [4, 12]", ""), "thickness is missing"),
        (GOOD.replace("vs = [150, 280, 700]", ""), "vs is missing"),
        (GOOD.replace("thickness", "thicknes"), "profile.thicknes|did you mean thickness"),
        (GOOD.replace("[150, 280, 700]", "[0.15, 0.28, 0.7]"), "vs|km/s"),
        (GOOD.replace("[4, 12]", "[0.004, 0.012]"), "thickness|km"),
        (GOOD.replace("[150, 280, 700]", "[15, 28, 70]"), "curve.csv|units"),
        (PROFILE + "density = [1800, 1900]\n" + CURVE, "density has 2 values"),
        (PROFILE + "density = 1.9\n" + CURVE, "density|g/cm3"),
        (PROFILE + "vp = [300, 290, 1500]\n" + CURVE, "vp must be more than|layer 2"),
        (PROFILE + "vp = 1500\npoisson = 0.3\n" + CURVE, "vp and poisson"),
        (PROFILE + "poisson = 0.5\n" + CURVE, "poisson"),
        (PROFILE + "water_table = -1\n" + CURVE, "profile.water_table"),
        (PROFILE + "layers = 5\n" + CURVE, "layers is 5"),
        (PROFILE + 'units = "km"\n' + CURVE, "units|file"),
        ('[profile]\nfile = "absent.csv"\n' + CURVE, "profile|absent.csv does not exist"),
        (free("vs = { min = 200, max = 900 }"), "free|vs|exclude its start"),
        (free("vs = { min = 900, max = 100 }"), "free|vs|min"),
        (free("vs = { min = 100 }"), "free|vs|max"),
        (free("vs = { factor = 0.5 }"), "free|factor"),
        (free("vs = { facter = 2 }"), "free.vs|did you mean factor"),
        (free("vs = { min = nan, max = 900 }"), "free.vs|min = nan"),
        (free("vs = 2"), "free.vs must be bounds"),
        (free("vs = [{ factor = 2 }]"), "free|vs has 1 settings"),
        (free("q = { min = 0, max = 50 }"), "free|q|positive"),
        (free("poisson = [0.3, 0.6]"), "free|poisson"),
        (free("vs = { factor = 1 }"), "nothing is free"),
        (free("increasing = true").replace("280", "100"), "free|increase"),
        (free("increasing = [true]"), "free|increasing"),
        ("[free]\nvs = [0.1, 0.9]\n" + CURVE, "free|vs|km/s"),
        (PROFILE, "data is missing"),
        ("", "data is missing"),
        (GOOD.replace("curve.csv", "absent.csv"), "data[1]|absent.csv does not exist"),
        (GOOD.replace('file = "curve.csv"', ""), "data[1]|file"),
        (GOOD.replace("phase-velocity", "phase"), "data[1].kind|phase-velocity"),
        (GOOD + CURVE + "band = [100, 200]", "data[2]|band|curve.csv"),
        (GOOD + "band = [20, 5]", "data[1].band"),
        (GOOD + "sigma = 0", "data[1].sigma"),
        (GOOD + "weight = nan", "data[1].weight"),
        (GOOD + 'misfit = "hubber"', "data[1]|did you mean huber"),
        (GOOD + "depths = [0, 30]", "data[1]|depths has no meaning"),
        (GOOD + "mode = -1", "data[1].mode"),
        (GOOD + "mode = [0, 1]", "data[1]|mode|column"),
        # The first higher Love mode of this ground begins at 7.7 Hz.
        (
            free("density = [1800, 2000]").replace("[4, 12]", "[9.99, 0.01]")
            + 'wave = "love"\nmode = 1\nband = [4, 7]',
            "data[1]|mode 1 never exists up to 6.08",
        ),
        (GOOD + "mode = 200", "data[1]|mode 200 never exists"),
        (
            free("thickness = [1, 20]").replace("150, 280", "800, 700") + 'wave = "love"',
            "Love|never",
        ),
        (PROFILE + BOREHOLE.replace("depths = [0, 30]", ""), "data[1]|depths is missing"),
        (PROFILE + BOREHOLE.replace("[0, 30]", "[30, 0]"), "data[1].depths"),
        (PROFILE + BOREHOLE.replace("[0, 30]", "[[0, 9], [9, 30]]"), "depths has 2 pairs"),
        (PROFILE + BOREHOLE.replace("40", "1"), "data[1]|smoothing"),
        (PROFILE + BOREHOLE.replace("ratio.csv", "curve.csv"), "curve.csv has no curve"),
        (AMPLIFICATION, "profile is missing"),
        (CURVE + "band = [4, 6]", "too short"),
        (PROFILE + SHAKER + "offsets = [1, 3]", "data[1]|load is missing"),
        (PROFILE + SHAKER + 'load = "point"', "data[1]|offsets is missing"),
        (
            PROFILE + SHAKER + 'load = "point"\noffsets = [0, 3]',
            "data[1]|offsets must be above zero",
        ),
        (PROFILE + SHAKER + 'load = "disc"\noffsets = [1, 3]\nradius = 2', "outside the disc"),
        (PROFILE + SHAKER + 'load = "disc"\noffsets = [1, 3]', "data[1]|radius"),
        (PROFILE + "q = inf\n" + SHAKER + 'load = "line"\noffsets = [1, 3]', "inf"),
        (GOOD + '[search]\nsolver = "newton"', "search.solver|marquardt"),
        (GOOD + "[search]\nseed = -1", "search.seed"),
        (GOOD + "[search]\noptions = { start = 3 }", "search|did you mean starts"),
        (GOOD + "[search]\noptions = { starts = 0 }", "search|starts"),
        (GOOD + '[search]\noptions = { tolerance = "x" }', "search|options.tolerance"),
        (GOOD + "[penalties]\nsmoothness = -1", "penalties.smoothness"),
        (GOOD + "[coordinates]\nlatitude = 140", "coordinates.latitude"),
        (GOOD + "[serach]", "did you mean search"),
        (GOOD + "sigma = 5%", "not valid TOML|line 7|quotes"),
        (GOOD + "sigma = 2,5", "line 7|decimal point"),
        (GOOD.replace("curve.csv", r"C:\data\curve.csv"), "data[1]|curve.csv does not exist"),
        ("name = 3\nseed = 1\n" + GOOD, "2 faults|name|seed"),
    ],
)
def test_a_bad_site_file(capsys, tmp_path, text, words):
    write_site(tmp_path, text)
    message = refusal(capsys, "invert", "site.toml", "-o", "out")
    assert message.startswith("Error: site.toml")
    for word in words.split("|"):
        assert word in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("invert absent.toml", "absent.toml does not exist"),
        ("invert absent.csv", "absent.csv does not exist"),
        ("invert ratio.csv", "ratio.csv|kind"),
        ("invert curve.csv --layers 0", "curve.csv|layers"),
        ("invert curve.csv --layers two", "--layers"),
        ("invert curve.csv --sigma wide", "curve.csv|sigma"),
        ("invert curve.csv --poisson 0.7", "curve.csv|poisson"),
        ("invert curve.csv --water-table nan", "curve.csv|water_table"),
        ("invert curve.csv --mode first", "curve.csv|mode"),
        ("invert curve.csv --units furlongs", "curve.csv|furlongs"),
        ("invert curve.csv --colour red", "--colour"),
        ("invert site.toml --template absent.toml", "absent.toml"),
        ("invert site.toml -o curve.csv/out", "curve.csv/out cannot be written"),
        ("invert site.toml --profile profile.csv -o .", "profile.csv is an input"),
        ("invert", "INPUT"),
        ("invent", "invent"),
        ("demo volcano", "volcano"),
        ("demo -o .", "ratio.csv exists"),
        ("forward curve.csv", "curve.csv"),
        ("forward profile.csv --kind spectral-ratio", "profile.csv|depths"),
        ("forward profile.csv --offsets 1 3", "profile.csv|offsets"),
        ("forward profile.csv --points 0", "points"),
        ("forward profile.csv --frequency 0", "frequency"),
        ("forward profile.csv --band 9 2", "band"),
        ("forward profile.csv -o profile.csv", "overwritten"),
        ("convert curve.csv --to geopsy -o model.txt", "curve.csv"),
        ("report curve.csv", "curve.csv is not valid JSON"),
        ("report .", "result.json does not exist"),
    ],
)
def test_a_bad_command(capsys, tmp_path, command, words):
    write_site(tmp_path, GOOD, profile="thickness,vs\n5,160\n,600\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    message = refusal(capsys, *command.split())
    for word in words.split("|"):
        assert word in message
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_message_cannot_steer_the_terminal(capsys, tmp_path):
    write_site(tmp_path, '"[red]\\u001b[2J" = 1\n' + GOOD)
    assert r"[red]\x1b[2J is not a known key" in refusal(capsys, "invert", "site.toml")
