"""Whole runs. Each new shape of problem compiles, so the tests share a few."""

import hashlib
import shutil

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
import jaxsoil.site.solving
from jaxsoil.cli import main
from jaxsoil.cli.demo import write_example
from jaxsoil.io import read_model
from jaxsoil.site import load_site, read_result
from tests.site.helper import SAMPLE, codes, strict_json

pytestmark = pytest.mark.slow

FKSH11 = """name = "FKSH11"
[profile]
thickness = [1, 33, 22, 30]
vs = [110, 250, 1200, 490, 700]
density = 2000
[free]
vs = { factor = 2 }
thickness = { factor = 1.5 }
q = { min = 1.5, max = 100, shared = true }
q_exponent = { min = 0, max = 1.2, shared = true }
[[data]]
kind = "spectral-ratio"
file = "ratio_weak.csv"
depths = [0, 118]
band = [0.5, 20]
smoothing = 40
sigma = 1
[search]
prior = false
seed = 0
"""


def run(*arguments):
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert run("demo", "-o", folder) == 0
    return folder


def test_the_demo_finds_its_truth_within_its_intervals(demo):
    result, truth = strict_json(demo / "result.json"), read_model(demo / "truth.csv").fields
    assert (result["status"], result["synthetic"]) == ("converged", True)
    # Its log is off by design, with a Vs30 of 272 m/s for the true 242.
    assert codes(result) == ["differs-from-log"]
    assert_allclose(result["profile"]["vs"], truth["vs"], rtol=0.1)
    vs30 = result["vs30"]
    assert vs30["low"] < 30 / (5 / 140 + 13 / 230 + 12 / 380) < vs30["high"] < 1.3 * vs30["low"]
    (curve,) = result["data"]
    residuals = np.log(np.divide(curve["predicted"], curve["observed"])) / curve["sigma"]
    assert result["misfit"] == pytest.approx(np.sqrt(np.mean(residuals**2)))
    assert result["run"]["inputs"] == [
        {"file": name, "sha256": hashlib.sha256((demo / name).read_bytes()).hexdigest()}
        for name in ("ratio.csv", "log.csv", "site.toml")
    ]


def test_a_new_result_has_every_key_of_the_stored_sample(demo):
    def keys(value):
        if isinstance(value, dict):
            return {(key, *rest) for key, entry in value.items() for rest in {(), *keys(entry)}}
        return keys(value[0]) if isinstance(value, list) and value else {()}

    assert keys(strict_json(SAMPLE)) <= keys(read_result(demo))


def test_a_run_repeats_exactly_in_another_place(demo, tmp_path):
    write_example("borehole", tmp_path)
    assert run("invert", tmp_path / "site.toml", "-o", tmp_path) == 0
    assert contents(tmp_path) == contents(demo)


def test_the_report_is_drawn_again_from_the_result_alone(demo, tmp_path):
    shutil.copy(demo / "result.json", tmp_path)
    assert run("report", tmp_path / "result.json") == 0
    assert (tmp_path / "report.html").read_bytes() == (demo / "report.html").read_bytes()


def test_a_result_starts_another_inversion(demo, tmp_path):
    flags = ("--profile", demo / "result.json", "--no-prior", "--no-uncertainty")
    assert run("invert", demo / "site.toml", "-o", tmp_path, *flags) == 0
    first, second = read_result(demo), read_result(tmp_path)
    assert second["start"]["vs"] == first["profile"]["vs"]
    assert second["misfit"] <= first["misfit"] and second["vs30"]["low"] is None


def test_a_diverged_run_is_status_1_and_leaves_the_earlier_result(demo, tmp_path, monkeypatch):
    def diverging(*arguments, **settings):
        result = js.invert(*arguments, **settings)
        return eqx.tree_at(lambda r: r.status_code, result, np.int32(js.Status.DIVERGED))

    monkeypatch.setattr(jaxsoil.site.solving, "invert", diverging)
    folder = shutil.copytree(demo, tmp_path / "out")
    assert run("invert", folder / "site.toml", "-o", folder) == 1
    assert contents(folder) == contents(demo)
    assert set(contents(folder / "failed")) == {"result.json", "report.html"}
    assert codes(read_result(folder / "failed")) == ["no-solution"]


def test_a_step_limit_is_usable_with_a_warning(tmp_path, capsys):
    write_example("amplification", tmp_path)
    site = tmp_path / "site.toml"
    text = site.read_text().replace("Amplification demo", "[bold]矢吹\\u001b")
    site.write_text(text + '[search]\nsolver = "marquardt"\nmax_steps = 2\n', encoding="utf-8")
    assert run("invert", site, "-o", tmp_path, "--no-uncertainty") == 0
    assert read_result(tmp_path)["status"] == "step-limit"
    out, err = capsys.readouterr()
    assert "[bold]矢吹\\x1b" in out and "[bold]矢吹\\x1b" in err and "(not-converged)" in err


def test_fksh11_fits_to_its_known_misfit_and_the_prior_keeps_it_near_the_log(field_data, tmp_path):
    shutil.copy(field_data / "vertical-array" / "FKSH11" / "ratio_weak.csv", tmp_path)
    (tmp_path / "site.toml").write_text(FKSH11)
    results = []
    for flags in ((), ("--prior",)):
        assert (
            run("invert", tmp_path / "site.toml", "-o", tmp_path, "--no-uncertainty", *flags) == 0
        )
        results.append(read_result(tmp_path))
    free = results[0]
    frequency, observed, _ = np.loadtxt(tmp_path / "ratio_weak.csv", delimiter=",", skiprows=1).T
    observed = observed[(frequency >= 0.5) & (frequency <= 20)]
    rms = np.sqrt(np.mean(np.log(free["data"][0]["predicted"] / observed) ** 2))
    assert free["misfit"] == pytest.approx(rms) and rms <= 0.195
    assert "on-bounds" in codes(free)
    for field in ("vs", "thickness"):
        off = [np.log(np.divide(r["profile"][field], r["start"][field])) for r in results]
        assert np.linalg.norm(off[1]) < np.linalg.norm(off[0])


def test_a_bare_curve_with_flags(tmp_path):
    write_example("dispersion", tmp_path)
    flags = (
        "--layers",
        2,
        "--poisson",
        0.3,
        "--water-table",
        2,
        "--sigma",
        "3%",
        "--no-uncertainty",
    )
    assert run("invert", tmp_path / "rayleigh.csv", "-o", tmp_path, *flags) == 0
    result = read_result(tmp_path)
    assert (result["name"], result["start"]["origin"]) == ("rayleigh", "derived")
    assert result["misfit"] < 1.5 and result["vs30"]["value"] == pytest.approx(290, rel=0.1)
    assert_allclose(result["data"][0]["sigma"], 0.03 * np.array(result["data"][0]["observed"]))
    thickness, vs, vp = (np.array(result["profile"][name]) for name in ("thickness", "vs", "vp"))
    wet = np.cumsum([0, *thickness]) >= 2 - 1e-9
    assert len(vs) == 4 and np.all(vp[wet] >= 1500)
    assert_allclose(vp[~wet] / vs[~wet], 3.5**0.5)
    said = " ".join(result["assumptions"])
    assert "2 layers" in said and "water table at 2 m" in said and "Vs does not decrease" in said


@pytest.mark.parametrize("name", ["borehole", "amplification", "dispersion", "shaker", "joint"])
def test_each_demo_says_it_is_synthetic_and_has_the_noise_that_it_states(name, tmp_path):
    write_example(name, tmp_path)
    site, truth = load_site(tmp_path / "site.toml"), read_model(tmp_path / "truth.csv").profile
    assert site.settings["synthetic"] and not site.notices
    assert all("synthetic" in path.read_text() for path in tmp_path.iterdir())
    for data in site.problems[0].data:
        residuals = data.misfit(np.asarray(data.observable(truth)), data)
        assert 0.6 < np.sqrt(np.mean(np.square(residuals))) < 1.4
