"""Values that no ground has are warned of at every entrance, and real grounds pass in silence."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.site import load_site

SOIL = {"thickness": [4, 12], "vs": [160, 310, 720]}
WRONG = {
    "km": ("thickness", {"thickness": [0.004, 0.012]}),
    "km/s": ("vs", {"vs": [0.16, 0.31, 0.72]}),
    "one layer in km/s": ("vs", {"vs": [160, 0.31, 720]}),
    "cm/s": ("vs", {"vs": [160, 310, 18_000]}),
    "vp in cm/s": ("vp", {"vp": [400, 1500, 18_000]}),
    "g/cm3": ("density", {"density": [1.7, 1.9, 2.1]}),
    "N/m3": ("density", {"density": 18_600}),
    "light throughout": ("density", {"density": [240, 280, 350]}),
    "as light as firn throughout": ("density", {"density": [450, 500, 600]}),
    "a lost digit on top": ("density", {"density": [190, 1900, 1900]}),
    "a lost digit below": ("density", {"density": [1900, 190, 1900]}),
    "damping ratio": ("q", {"q": 0.02}),
    "one damping ratio": ("q", {"q": [20, 0.05, 50]}),
    "exponent in percent": ("q_exponent", {"q_exponent": 50}),
}
REAL = {
    "peat": {"thickness": [5, 10], "vs": [20, 40, 250], "density": [1000, 1050, 1800], "q": 2},
    "glacier": {
        "thickness": [0.5, 10, 40, 300],
        "vs": [90, 600, 1400, 1900, 2800],
        "density": [120, 400, 700, 917, 2700],
    },
    "snow on soil": {"thickness": [1, 9], "vs": [200, 180, 500], "density": [350, 1800, 2000]},
    "water": {"thickness": [30, 5], "vs": [0, 60, 400], "vp": [1490, 1550, 1850]},
    "pavement": {"thickness": [0.04, 0.15], "vs": [1500, 500, 150], "density": [2400, 2100, 1800]},
    "thin top": {"thickness": [0.05, 3], "vs": [60, 150, 400], "q": np.inf},
    "crust": {"thickness": [3e3, 3e4], "vs": [1600, 3600, 4700], "density": [2300, 2800, 3360]},
    "half-space": {"thickness": [], "vs": [300]},
}
FREQUENCY, VELOCITY = [5.0, 8, 12, 20, 40], np.array([380.0, 300, 220, 170, 150])
RESULT = Path(__file__).parent / "site" / "result_version_1.json"

wrong = pytest.mark.parametrize(("name", "change"), WRONG.values(), ids=WRONG)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{f},{v}\n" for f, v in zip(FREQUENCY, VELOCITY, strict=True))
    Path("curve.csv").write_text("frequency_hz,velocity_m_s\n" + rows)


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert all(one.filename == __file__ for one in caught)
    return [str(one.message) for one in caught]


def doubted(notices):
    return [notice.message for notice in notices if notice.code == "implausible-value"]


def log_of(fields):
    with warnings.catch_warnings(action="ignore"):
        js.io.write_profile("log.csv", js.Profile(**fields))
    return "log.csv"


def site_with(text):
    Path("site.toml").write_text(f'{text}\n[[data]]\nfile = "curve.csv"\n')
    return "site.toml"


@wrong
def test_python_warns_once_at_the_users_line(name, change):
    fields, ground = SOIL | change, js.Profile(**SOIL)
    arrays = {key: np.array(value, np.float32) for key, value in fields.items()}
    batch = fields | {"vs": [fields["vs"]] * 2}
    for build in (
        lambda: js.Profile(**fields),
        lambda: js.Profile(**arrays),
        lambda: js.Profile(**batch),
        lambda: ground.replace(**change),
        lambda: js.io.Model(arrays),
    ):
        (message,) = heard(build)
        assert f"no ground has such a {name}," in message


@wrong
def test_a_log_gives_one_notice(name, change):
    (message,) = doubted(js.io.read_model(log_of(SOIL | change)).notices)
    assert f"no ground has such a {name}," in message
    assert heard(lambda: js.io.read_profile("log.csv")) == [message]


def test_the_layer_and_the_line_are_named():
    fields = SOIL | {"density": [1900, 190, 1900]}
    assert "in layer 2" in heard(lambda: js.Profile(**fields))[0]
    assert "190 kg/m³ on line 3" in doubted(js.io.read_model(log_of(fields)).notices)[0]


@pytest.mark.parametrize("fields", REAL.values(), ids=REAL)
def test_real_grounds_pass_in_silence(fields):
    assert heard(lambda: js.Profile(**fields)) == []
    assert doubted(js.io.read_model(log_of(fields)).notices) == []


def test_measured_profiles_pass_in_silence(field_data):
    logs = json.loads((field_data / "profiles" / "bay_area.json").read_text())
    assert len(logs) == 42
    assert heard(lambda: [js.Profile(log["thickness"], log["vs"]) for log in logs]) == []


def test_a_loop_of_wrong_grounds_is_warned_of_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for top in np.linspace(0.1, 0.2, 20):
            js.Profile([4], [top, 0.7])
    assert len(caught) == 1


def test_nothing_is_said_under_a_transformation_or_of_the_packages_own_grounds():
    def time(vs):
        return js.Profile([4.0], vs, density=1.9).travel_time() + js.Profile([4], [1, 2]).vs[0]

    vs = np.array([0.16, 0.7])
    assert heard(lambda: (jax.jit(time)(vs), jax.grad(time)(vs), jax.vmap(time)(vs[None]))) == []
    with pytest.warns(UserWarning):
        free = js.Parameters(js.Profile([4], vs), vs=(0.1, 1))
    assert heard(lambda: (free.start_profile(), free.to_profile(free.start))) == []


def test_a_decoder_is_judged_at_its_start_alone():
    def use():
        free = js.Latent([0.16, 0.7], lambda z: js.Profile([4], z), lower=0.1, upper=1)
        js.Problem(free, js.Data(lambda ground: ground.vs, [0.2, 0.6]))
        free.to_profile(free.start)

    (message,) = heard(use)
    assert "km/s" in message


@pytest.mark.parametrize(
    "enter",
    [
        lambda velocity: js.Data(js.PhaseVelocity(FREQUENCY), velocity),
        lambda velocity: js.Data(js.GroupVelocity(FREQUENCY), velocity, 1, js.misfits.Huber()),
        lambda velocity: js.Data(js.LoadPhaseVelocity(FREQUENCY, (1, 3), "point"), velocity),
        lambda velocity: js.determinant_misfit(FREQUENCY, velocity),
        lambda velocity: js.shaker.starting_profile(FREQUENCY, velocity),
        lambda velocity: js.io.Curve(FREQUENCY, velocity, kind="phase-velocity"),
    ],
)
def test_a_curve_in_km_s_is_warned_of(enter):
    assert heard(lambda: enter(VELOCITY)) == []
    (message,) = heard(lambda: enter(VELOCITY / 1000))
    assert "km/s" in message


def test_data_that_need_not_be_velocities_pass():
    assert heard(lambda: js.Data(js.Ellipticity(FREQUENCY), VELOCITY / 1000)) == []
    curve = js.PhaseVelocity(FREQUENCY)
    assert heard(lambda: js.Data(curve, 1 / VELOCITY, 1, lambda p, d: 1 / p - d.observed)) == []


def test_what_builds_a_start_judges_its_arguments():
    data = [js.Data(js.PhaseVelocity(FREQUENCY), VELOCITY)]
    assert "g/cm3" in heard(lambda: js.automatic.candidate_problems(data, density=1.9))[0]
    assert "damping" in heard(lambda: js.shaker.starting_profile(FREQUENCY, VELOCITY, q=0.02))[0]
    assert "km" in heard(lambda: js.SoilPrior.layered(0.05))[0]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("[profile]\ndensity = 450", "profile: no ground has such a density, 450 kg/m³ ("),
        ("[profile]\nq = 0.02", "damping ratio"),
        ("[profile]\nthickness = [4, 9]\nvs = [0.16, 310, 720]", "0.16 m/s in layer 1"),
        ("[free]\ndensity = [190, 2100]", "min in [free]: no ground has such a density, 190"),
        ("[free]\nq = [0.01, 0.05]", "in [free]: no ground has such a q"),
    ],
)
def test_a_site_files_values_and_bounds(text, told):
    notices = doubted(load_site(site_with(text)).notices)
    assert notices and all(told in message for message in notices)


def test_a_flags_value():
    assert doubted(load_site("curve.csv", overrides={"profile": {"density": 1800}}).notices) == []
    assert doubted(load_site("curve.csv", overrides={"profile": {"density": 450}}).notices)


def test_an_earlier_result_is_judged_wherever_it_is_read(capsys):
    document = json.loads(RESULT.read_text())
    document["profile"]["density"][1] = 190
    Path("result.json").write_text(json.dumps(document))
    assert doubted(load_site("curve.csv", overrides={"profile": {"file": "result.json"}}).notices)
    for command in (
        "forward result.json --kind amplification --frequency 1 5",
        "convert result.json --to geopsy -o model.txt",
        "export result.json",
    ):
        assert main(command.split()) == 0
        assert "".join(capsys.readouterr()).count("density, 190 kg/m³ in layer 2") == 1


def test_a_log_that_loses_its_last_layer_says_so(capsys):
    Path("log.csv").write_text("thickness_m,vs_m_s\n10,200\n")
    assert main(["forward", "log.csv", "--kind", "amplification", "--frequency", "1", "5"]) == 0
    told = capsys.readouterr().err
    assert "half-space-assumed" in told and "no layer is left" in told
    Path("log.csv").write_text("thickness_m,vs_m_s\n10,200\n20,500\n")
    for site in (
        load_site("curve.csv", overrides={"profile": {"file": "log.csv"}}),
        load_site(site_with('[profile]\nfile = "log.csv"')),
    ):
        (message,) = (one.message for one in site.notices if one.code == "half-space-assumed")
        assert "30 m" in message and "no layer" not in message
    assert any("half-space" in one for one in heard(lambda: js.io.read_profile("log.csv")))
