"""Shot gathers as a site's data: reading them, fitting them, and what is said of the fit."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.demos.shots import simulated_gather
from jaxsoil.methods.registry import KINDS
from jaxsoil.methods.wavefield.search import MATERIALS, best_ground
from jaxsoil.methods.wavefield.shots import shots_of
from jaxsoil.site.searching import _vector_for
from jaxsoil.uncertainty.measures import mean_vs, times_to
from tests.site.helper import codes, strict_json, table

RECEIVERS = 2.0 * np.arange(24)
CRUST = js.Profile([2, 4, 7], [210, 140, 230, 400], vp=[400, 1500, 1550, 1700], q=20)
BURIED = js.Profile([2, 3, 4], [170, 240, 160, 380], vp=[330, 450, 1500, 1700], q=25)


def write_shot(path, ground=CRUST, source=-8.0, **changes):
    gather = simulated_gather(ground, RECEIVERS, source, noise=0.02)
    js.records.write_gather(path, dataclasses.replace(gather, **changes))
    return path


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "shots"
    write_shot(folder / "forward.csv")
    write_shot(folder / "reverse.csv", source=54.0)
    return folder


def ground_of(stored):
    return js.Profile(stored["thickness"], stored["vs"], stored["density"], vp=stored["vp"])


def worst_vs_error(stored, truth):
    edges = np.cumsum([0, *truth.thickness, 5])
    return np.abs(np.diff(edges) / np.diff(times_to(ground_of(stored), edges)) / truth.vs - 1).max()


def test_a_folder_of_shots_is_one_site_with_a_problem_for_each_layering(shots):
    site = pickle.loads(pickle.dumps(js.site.load_site(shots)))
    (term,) = site.terms
    assert (term.kind, term.data.observed.shape[1:]) == ("wavefield", (2, 24))
    assert [p.parameters.start_profile().materials for p in site.problems] == [3, 4, 5, 6]
    assert list(site.hashes) == ["shots/forward.csv", "shots/reverse.csv"]
    assert "q_exponent" not in site.problems[0].parameters.names


def test_settings_reach_the_gathers_problem(shots):
    stated = {"profile": {"layers": 7, "poisson": 0.3}, "data": {"band": [10, 30]}}
    stated["free"] = {"increasing": True}
    (problem,) = js.site.load_site(shots, overrides=stated).problems
    assert problem.parameters.start_profile().materials == 8
    assert not any(name.startswith("poisson") for name in problem.parameters.names)
    np.testing.assert_allclose(problem.data[0].frequency.ravel()[[0, -1]], [10, 30])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sigma", "5%"], "sigma has no meaning for gathers"),
        (["--band", "200", "300"], "band leaves nothing to fit"),
        (["--kind", "wavefield", "--wave", "love"], "wave has no meaning for wavefield"),
        (["--wave", "love"], "wave has no meaning for wavefield"),
    ],
)
def test_flags_that_cannot_apply_are_refused(shots, tmp_path, capsys, flags, message):
    assert main(["invert", str(shots / "forward.csv"), "-o", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err


def test_noise_gives_no_ground(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(size=(24, 1024))
    path = write_shot(tmp_path / "noise.csv", traces=noise)
    assert main(["invert", str(path), "-o", str(tmp_path / "out")]) == 2
    assert "noise" in capsys.readouterr().err
    assert not (tmp_path / "out" / "result.json").exists()


def test_only_shots_may_come_as_several_files(shots, tmp_path, capsys):
    (curve := tmp_path / "curve.csv").write_text(table("frequency,velocity", [5, 9], [300, 200]))
    assert main(["invert", str(shots / "forward.csv"), str(curve), "-o", str(tmp_path)]) == 2
    assert "curve.csv is not a shot gather" in capsys.readouterr().err


def test_the_searchs_ground_keeps_its_interfaces_among_more_layers():
    start = js.Profile([1, 5, 10, 30], [100, 200, 300, 500, 700])
    free = js.Parameters(start, vs=(50, 900), thickness=(0.1, 60))
    found = js.Profile([2, 4], [180, 120, 400])
    ground = free.to_profile(_vector_for(free, found, takes_layers=True))
    np.testing.assert_allclose(np.cumsum(ground.thickness), [2, 6, 16, 46], rtol=2e-3)
    np.testing.assert_allclose(ground.vs, [180, 120, 400, 500, 700])
    ground = free.to_profile(_vector_for(free, found, takes_layers=False))
    np.testing.assert_allclose(ground.vs[:2], [180, 5 / (1 / 180 + 4 / 120)])


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ([0.95, 0.9], []),
        ([0.6, 0.5], ["partly-explained"]),
        ([0.7, 0.2], ["partly-explained", "shots-differ"]),
        ([0.2, 0.2], ["poor-fit"]),
    ],
)
def test_a_fit_that_explains_little_says_so(shares, expected):
    by_shot = [{"name": "a", "explained": share} for share in shares]
    curve = {"label": "Shots", "explained": np.mean(shares), "shots": by_shot}
    assert [one.code for one in KINDS["wavefield"].warnings(curve, None)] == expected


@pytest.mark.slow
@pytest.mark.parametrize("truth", [CRUST, BURIED], ids=["stiff top", "buried soft layer"])
def test_one_shot_gives_each_layer_with_no_settings(truth, tmp_path):
    shot, out = write_shot(tmp_path / "shot.csv", truth), tmp_path / "out"
    assert main(["invert", str(shot), "-o", str(out)]) == 0
    result = strict_json(out / "result.json")
    print(f"worst Vs error {(error := worst_vs_error(result['profile'], truth)):.1%}")
    assert error < 0.06
    members = [mean_vs(ground_of(one), 10.0) for one in result["uncertainty"]["profiles"]]
    low, high = np.percentile(members, [5, 95])
    assert low < mean_vs(truth, 10.0) < high < 1.1 * low
    assert codes(result) == ["vs30-extrapolated"]

    (curve,) = result["data"]
    measured, modelled = (np.array(curve["image"][name]) for name in ("measured", "modelled"))
    assert curve["explained"] > 0.9
    assert np.corrcoef(measured.ravel(), modelled.ravel())[0, 1] > 0.95
    page = (out / "report.html").read_text(encoding="utf-8")
    assert f"{curve['explained']:.0%}" in page
    assert main(["report", str(out), "-o", str(tmp_path / "again.html")]) == 0
    assert (tmp_path / "again.html").read_text(encoding="utf-8") == page

    result["data"][0]["image"]["measured"].pop()
    (out / "result.json").write_text(json.dumps(result))
    assert main(["report", str(out)]) == 2


@pytest.mark.slow
def test_a_cover_of_soil_is_found_where_the_ridges_show_only_rock():
    truth = js.Profile([2.2, 4.8], [370, 1050, 1750], vp=[720, 3000, 4000], q=25)
    gathers = [simulated_gather(truth, 4.0 * np.arange(24), 112.0, noise=0.01)]
    shots = shots_of(gathers, js.records.pick_gathers(gathers).curves, None)
    assert shots.picks[1].min() > 2 * truth.vs[0]
    found = best_ground(shots, MATERIALS, seed=0)
    assert mean_vs(found, 10.0) == pytest.approx(mean_vs(truth, 10.0), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("thickness", "vs", "vp"),
    [
        ([2, 1.5, 1.1], [203, 128, 392, 679], [420, 274, 1500, 1500]),
        ([3.4, 5.4], [126, 816, 1240], [274, 1508, 2136]),
        ([1.7, 2.8], [146, 844, 1500], [252, 1785, 3004]),
    ],
)
def test_rock_is_found_where_the_ridges_show_only_soil(thickness, vs, vp):
    truth = js.Profile(thickness, vs, vp=vp, q=25)
    gathers = [simulated_gather(truth, RECEIVERS, -10.0, noise=0.1)]
    shots = shots_of(gathers, js.records.pick_gathers(gathers).curves, None)
    assert shots.picks[1].max() < 0.6 * vs[-1]
    found = best_ground(shots, MATERIALS, seed=0)
    assert mean_vs(found, 10.0) == pytest.approx(mean_vs(truth, 10.0), rel=0.05)


def test_the_alias_of_a_wave_in_rock_is_no_slow_ridge():
    truth = js.Profile([1.7, 4.7], [190, 691, 1432], vp=[334, 1507, 3105], q=35)
    ridges = js.records.pick_gathers([simulated_gather(truth, RECEIVERS, -10.0, 0.01)]).curves
    assert min(ridge.value.min() for ridge in ridges) > 0.9 * truth.vs[0]


@pytest.mark.slow
def test_a_curve_from_noise_takes_the_shots_ground_deeper(tmp_path):
    vs = [160, 240, 420, 750]
    truth = js.Profile([3, 9, 28], vs, vp=[320, 1500, 1700, 2000], q=25)
    write_shot(tmp_path / "shot.csv", truth)
    frequency = np.geomspace(2.5, 9, 12)
    velocity = np.asarray(js.PhaseVelocity(frequency)(truth))
    (tmp_path / "noise.csv").write_text(table("frequency,velocity", frequency, velocity))
    entries = '[[data]]\nfile = "noise.csv"\nsigma = "2%"\n[[data]]\nfile = "shot.csv"\n'
    (tmp_path / "site.toml").write_text(entries + "[search]\nuncertainty = false\n")
    assert main(["invert", str(tmp_path / "site.toml"), "-o", str(tmp_path / "out")]) == 0
    result = strict_json(tmp_path / "out" / "result.json")
    assert max(curve["misfit"] for curve in result["data"]) < 0.5
    for depth in (3.0, 10.0, 30.0, 60.0):
        found = mean_vs(ground_of(result["profile"]), depth)
        assert found == pytest.approx(mean_vs(truth, depth), rel=0.03)


@pytest.mark.slow
def test_a_batch_on_dask_gives_what_invert_does(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    shot = write_shot(tmp_path / "line" / "a.csv")
    (tmp_path / "line" / "b.csv").write_text(shot.read_text()[:3000])
    assert main(["invert", str(shot), "-o", str(tmp_path / "one"), "--no-uncertainty"]) == 0
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(protocol="tcp", host="127.0.0.1", **options) as cluster:
        flags = ["--no-uncertainty", "--scheduler", cluster.scheduler_address]
        main(["batch", str(tmp_path / "line"), "-o", str(tmp_path / "all"), *flags])
    one, same = (strict_json(tmp_path / path / "result.json") for path in ("one", "all/a"))
    assert same["profile"] == one["profile"]
    assert "bad-input" in (tmp_path / "all" / "summary.csv").read_text()


@pytest.mark.slow
def test_a_gather_from_finite_elements(field_data):
    """Its energy jumps from mode 0 to 1 and 2, and another program computed it."""
    site = js.site.load_site(field_data / "dispersion/known_models/model_2/46m_2m_-10m.su")
    result = js.site.result_document(site, js.site.solve_site(site))
    truth = js.Profile([2, 4, 8], [180, 120, 180, 360])
    print(f"worst Vs error {(error := worst_vs_error(result['profile'], truth)):.2%}")
    assert error < 0.01
    np.testing.assert_allclose(result["profile"]["thickness"], truth.thickness, rtol=0.01)
