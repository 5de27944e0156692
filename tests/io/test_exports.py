"""Ground models as the programs that own their formats read them."""

import json
import pickle
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
from jaxsoil.cli import main

SOIL = {"thickness": [4, 12], "vs": [160, 310, 720]}
FREQUENCY = np.array([5.0, 10, 20, 50])
RESULT = Path(__file__).parents[1] / "site" / "result_version_1.json"
# What release c33ceba wrote for SOIL.
RELEASED = """MODEL.01
jaxsoil profile
ISOTROPIC
KGS
FLAT EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS
0.004 0.32 0.16 1.9 25 25 0 0 1 1
0.012 0.62 0.31 1.9 25 25 0 0 1 1
0 1.44 0.72 1.9 25 25 0 0 1 1
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def curve_of_cps(path, wave):
    """The phase velocity as sregn96 and slegn96 define it.

    They pass over 12 lines, take a Q above 1 as Q and any other as 1/Q, and add to the elastic
    velocity the sum over all layers and both speeds v of (dc/dv) v ln(f / fref) / (pi Q).
    """
    h, vp, vs, rho, qp, qs, _, _, frefp, frefs = np.loadtxt(path, skiprows=12).T
    ground = js.Profile(1000 * h[:-1], 1000 * vs, 1000 * rho, vp=1000 * vp)
    curve = js.PhaseVelocity(FREQUENCY, wave)
    velocity, slopes = np.asarray(curve(ground)), jax.jacfwd(curve)(ground)
    for slope, v, q, reference in ((slopes.vp, vp, qp, frefp), (slopes.vs, vs, qs, frefs)):
        loss = np.where(q > 1, 1 / np.maximum(q, 1), q)
        shift = slope * 1000 * v * loss * np.log(FREQUENCY[:, None] / reference) / np.pi
        velocity = velocity + shift.sum(axis=1)
    return velocity


@pytest.mark.parametrize(
    "damping", [{}, {"q": 25}, {"q": [8, 20, np.inf], "q_exponent": 0.6}, {"q": np.inf}]
)
def test_cps_gets_our_curve_from_our_model96(damping):
    ground = js.Profile(**SOIL, **damping)
    with warnings.catch_warnings(record=True) as losses:
        warnings.simplefilter("always")
        js.io.write_profile("site.mod", ground, "model96")
    assert len(losses) == np.isfinite(damping.get("q", np.inf)).any()
    assert_allclose(curve_of_cps("site.mod", "love"), js.PhaseVelocity(FREQUENCY, "love")(ground))
    model = js.io.read_model("site.mod")
    assert model.notices == ()
    assert_allclose([model.profile.q, model.profile.q_exponent], [ground.q, ground.q_exponent])


@pytest.mark.slow
def test_cps_got_another_curve_from_the_releases_model96():
    ours = js.PhaseVelocity(FREQUENCY)(js.Profile(**SOIL))
    Path("old.mod").write_text(RELEASED)
    js.io.write_profile("new.mod", js.Profile(**SOIL), "model96")
    old, new = (curve_of_cps(path, "rayleigh") / ours - 1 for path in ("old.mod", "new.mod"))
    print(f"CPS less ours: {old.min():.1%} to {old.max():.1%}, and now {np.abs(new).max():.0e}")
    assert old.min() > 0.02 and np.abs(new).max() < 1e-12


def test_the_releases_model96_reads_alike_and_says_that_cps_differs():
    Path("old.mod").write_text(RELEASED)
    model = js.io.read_model("old.mod")
    assert_allclose([model.fields["vs"], model.fields["q"]], [SOIL["vs"], [25] * 3])
    ((code, message),) = model.notices
    assert code == "causal-q" and "at 1 Hz" in message and "2.9% a decade" in message
    Path("stiff.mod").write_text(RELEASED.replace("25 25 0 0 1 1", "500 500 0 0 0 0"))
    assert js.io.read_model("stiff.mod").notices == ()


def test_the_headers_q_gives_way_to_a_file_that_was_edited():
    js.io.write_profile("site.mod", js.Profile(**SOIL), "model96")
    text = Path("site.mod").read_text()
    Path("site.mod").write_text(text.replace(" 0 0 0 0 1 1", " 200 200 0 0 1 1"))
    assert list(js.io.read_model("site.mod").fields["q"]) == [200] * 3
    Path("site.mod").write_text(text.replace("0.012 0.62 0.31 1.9 0 0 0 0 1 1\n", ""))
    model = js.io.read_model("site.mod")
    assert np.isinf(model.fields["q"]).all() and model.notices[0].code == "q-ignored"


def geopsy_q(path="model.txt"):
    return np.loadtxt(path, skiprows=2)[:, 4:].tolist()


def test_geopsy_gets_a_profiles_q_unless_that_is_only_the_default():
    plain, given = js.Profile(**SOIL), js.Profile(**SOIL, q=25.0)
    assert jax.tree.structure(plain) == jax.tree.structure(given)
    for ground, q in (
        (plain, []),
        (plain.replace(density=1800), []),
        (given, [25, 25]),
        (given.replace(density=1800), [25, 25]),
        (plain.replace(q=25), [25, 25]),
        (js.Profile(**SOIL, q=np.full(3, 25.0)), [25, 25]),
        (jax.jit(lambda one: one)(plain), []),
        (pickle.loads(pickle.dumps(plain)).replace(density=1800), []),
        (pickle.loads(pickle.dumps(plain.replace(q=12))), [12, 12]),
        (eqx.tree_at(lambda one: one.q, plain, np.full(3, 12.0)), [12, 12]),
    ):
        js.io.write_profile("model.txt", ground, "geopsy")
        assert geopsy_q() == [q] * 3


@pytest.mark.parametrize("layout", ["one", "list", "batch"])
@pytest.mark.parametrize("given", [{}, {"q": 25}], ids=["default", "given"])
def test_a_fit_is_exported_with_q_only_if_its_start_had_one(given, layout):
    ground = js.Profile(**SOIL, **given)
    ratio = js.SpectralRatio(np.geomspace(0.5, 15, 16))
    start, observable = {
        "one": (ground, ratio),
        "list": ([ground], lambda grounds: ratio(grounds[0])),
        "batch": (ground.replace(vs=ground.vs[None]), lambda grounds: ratio(grounds)[0]),
    }[layout]
    data = js.Data(observable, ratio(ground), sigma=0.1)
    free = js.Parameters(start, vs=js.Free(factor=1.5))
    fit = js.invert(js.Problem(free, data), js.Marquardt())
    for one in (fit.profile, free.start_profile(), free.to_profile(fit.x)):
        js.io.write_profile("model.txt", one, "geopsy")
        assert geopsy_q() == [[25, 25] if given else []] * 3


@pytest.mark.parametrize("layers", ["", "thickness = [4]\nvs = [160, 500]\n"])
@pytest.mark.parametrize("is_given", [True, False])
def test_a_sites_problem_is_exported_with_q_only_if_the_file_had_one(is_given, layers):
    picks = "8,420\n10,380\n12,330\n15,270\n20,210\n28,170\n40,155\n"
    Path("curve.csv").write_text("frequency_hz,velocity_m_s\n" + picks)
    ground = f"[profile]\n{layers}" + "q = 25\n" * is_given
    Path("site.toml").write_text(ground + '[[data]]\nfile = "curve.csv"\n')
    start = js.site.load_site("site.toml").problems[0].parameters.start_profile()
    js.io.write_profile("model.txt", start, "geopsy")
    assert {tuple(row) for row in geopsy_q()} == {(25, 25) if is_given else ()}


@pytest.mark.parametrize("is_given", [True, False])
def test_geopsy_gets_a_q_of_25_from_any_file_that_gave_it(is_given):
    rows = [["thickness_m", "vs_m_s", "q"], ["4", "160", "25"], ["0", "720", "25"]]
    Path("log.csv").write_text("".join(",".join(row[: 2 + is_given]) + "\n" for row in rows))
    site = "[profile]\nthickness = [4]\nvs = [160, 720]\nwater_table = 2\n"
    Path("site.toml").write_text(site + "q = 25\n" * is_given)
    document = json.loads(RESULT.read_text())
    document["profile"]["q"] = [25] * len(document["profile"]["q"])
    document["defaults"] = {} if is_given else {"profile.q": 25}
    Path("result.json").write_text(json.dumps(document))
    for name in ("log.csv", "site.toml", "result.json"):
        assert main(["convert", name, "--to", "geopsy", "-o", "model.txt"]) == 0
        assert {tuple(row) for row in geopsy_q()} == {(25, 25) if is_given else ()}
