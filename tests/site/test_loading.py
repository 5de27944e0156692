import pickle
import shutil

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
from jaxsoil.reach import depth_of_investigation
from jaxsoil.site import load_site
from tests.site.helper import (
    BOREHOLE,
    CURVE,
    FREQUENCY,
    PROFILE,
    RATIO,
    RATIO_FREQUENCY,
    SAMPLE,
    SHAKER,
    VELOCITY,
    strict_json,
    table,
    write_site,
)


@pytest.fixture
def load(tmp_path):
    return lambda text, **files: load_site(write_site(tmp_path, text, **files))


def unknowns(site, choice=0):
    """(start, lower, upper, prior) by name."""
    parameters = site.problems[choice].parameters
    columns = (getattr(parameters.unknowns, n) for n in ("start", "lower", "upper", "prior"))
    return dict(zip(parameters.names, zip(*columns, strict=True), strict=True))


def start(site):
    return site.problems[0].parameters.layout.start


def codes(site):
    return [notice.code for notice in site.notices]


def test_a_borehole_site_file_means_what_it_says(load):
    site = load(
        f"""name = "A"
        {PROFILE}density = 2000
        [free]
        vs = {{ factor = 2 }}
        q = {{ min = 4, max = 100, shared = true }}
        q_exponent = {{ min = 0, max = 1.2, shared = true }}
        {BOREHOLE}band = [1, 10]
        sigma = 1
        [search]
        prior = false
        seed = 7"""
    )
    assert unknowns(site) == {
        "vs[0]": (150, 75, 300, np.inf),
        "vs[1]": (280, 140, 560, np.inf),
        "vs[2]": (700, 350, 1400, np.inf),
        "q": (20, 4, 100, np.inf),
        "q_exponent": (0.6, 0, 1.2, np.inf),
    }
    (data,) = site.problems[0].data
    inside = (RATIO_FREQUENCY >= 1) & (RATIO_FREQUENCY <= 10)
    assert_allclose(data.observed, RATIO[inside])
    assert data.misfit is js.misfits.log and np.all(data.sigma == 1)
    assert data.observable.lower == (30,) and data.observable.smoother is not None
    assert (site.name, site.seed, site.solver, site.notices) == ("A", 7, None, ())
    assert np.all(start(site)["density"] == 2000)
    assert site.defaults["profile.poisson"] == 1 / 3 and "profile.density" not in site.defaults


def test_the_prior_is_on_by_default_but_never_centred_on_a_guess(load):
    assert unknowns(load(PROFILE + CURVE))["vs[0]"][3] == 0.3
    assert unknowns(load(PROFILE + CURVE + "[search]\nprior = { vs = 0.1 }"))["vs[0]"][3] == 0.1
    assert {row[3] for row in unknowns(load(CURVE)).values()} == {np.inf}


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        (PROFILE + CURVE, {"vs", "thickness", "poisson"}),
        (PROFILE + "vp = 1500\n" + CURVE, {"vs", "thickness"}),
        (PROFILE + CURVE + 'wave = "love"', {"vs", "thickness"}),
        (CURVE + 'wave = "love"', {"vs", "thickness"}),
        (PROFILE + BOREHOLE, {"vs", "thickness", "q", "q_exponent"}),
        (PROFILE + "q = 12\n" + BOREHOLE, {"vs", "thickness", "q"}),
        (PROFILE + "q = inf\n" + BOREHOLE, {"vs", "thickness"}),
        (PROFILE + "[free]\nthickness = false\n" + CURVE, {"vs", "poisson"}),
        (PROFILE + "[free]\nvs = [100, 900]\n" + BOREHOLE + CURVE, {"vs"}),
        (CURVE + BOREHOLE, {"vs", "thickness", "poisson", "q", "q_exponent"}),
    ],
)
def test_by_default_what_the_data_see_is_free(load, text, fields):
    assert {name.partition("[")[0] for name in unknowns(load(text))} == fields


def test_the_intervals_doubt_what_was_assumed_and_not_what_was_given(load):
    fixed = PROFILE + "{}\n[free]\nvs = [100, 900]\n" + CURVE
    assert load(fixed.format("")).vary == ["layering", "poisson", "density"]
    assert load(fixed.format("poisson = 0.3")).vary == ["layering", "density"]
    assert load(fixed.format("") + "[search]\nvary = []").vary == []


def test_settings_by_layer(load):
    free = """[free]
    vs = [{ min = 100, max = 200, prior = 0.05 }, "fixed", { factor = 1.25 }]
    thickness = { min = [4, 6], max = [4, 20] }
    increasing = [true, false]
    """
    assert unknowns(load(PROFILE + free + CURVE)) == {
        "vs[0]": (150, 100, 200, 0.05),
        "vs[2]": (700, 560, 875, 0.3),
        "thickness[1]": (12, 6, 20, 0.2),
    }


def test_a_free_value_with_no_start_begins_in_the_middle_of_its_bounds(load):
    bounds = "[profile]\nlayers = 2\n[free]\nvs = [100, 900]\nthickness = [2, 8]\n"
    site = load(bounds + CURVE)
    assert_allclose(start(site)["vs"], [300] * 3)
    assert_allclose(start(site)["thickness"], [4] * 2)
    assert site.origin == "bounds" and site.defaults["start.vs"] == "middle of the bounds"
    assert_allclose(start(load(bounds + CURVE + '[search]\nscale = "linear"'))["vs"], [500] * 3)
    assert start(load(PROFILE + "[free]\nvp = [200, 2000]\n" + CURVE))["vp"][-1] == 1050


def test_a_derived_profile_tries_increasing_vs_and_then_reversals(load):
    site = load(CURVE)
    assert [bool(p.parameters.unknowns.follows.any()) for p in site.problems] == [True, False]
    assert len({jax.tree.structure(problem) for problem in site.problems}) == 1
    assert len(load("[free]\nincreasing = false\n" + CURVE).problems) == 1


def test_settings_narrow_a_derived_profile(load):
    text = "[profile]\nlayers = 2\npoisson = 0.4\nwater_table = 3\n[free]\nvs = [200, 450]\n"
    site = load(text + CURVE)
    rows = unknowns(site, 1)
    assert list(rows) == ["vs[0]", "vs[1]", "vs[2]", "thickness[0]", "thickness[1]"]
    assert rows["vs[0]"][:3] == (200, 200, 450) and rows["vs[2]"][1:3] == (200, 450)
    assert np.all(start(site)["poisson"] == 0.4)
    assert site.problems[0].parameters.layout.water_table == 3


def test_a_ratio_without_a_log_starts_near_its_first_peak(load):
    site = load(BOREHOLE)
    ground = start(site)
    thickness = np.append(ground["thickness"], 30 - ground["thickness"].sum())
    assert 1 / (4 * np.sum(thickness / ground["vs"])) == pytest.approx(3 / 1.2, rel=0.07)
    assert "no-log" in codes(site)


def test_the_start_may_be_a_log_or_an_earlier_result(load, tmp_path):
    log = "thickness [m];Vs [km/s];density\n4;0,15;1700\n;0,7;2100\n"
    site = load('[profile]\nfile = "log.csv"\nq = 9\n' + CURVE, log=log)
    assert_allclose(start(site)["vs"], [150, 700])
    assert_allclose([start(site)["density"], start(site)["q"]], [[1700, 2100], [9, 9]])
    shutil.copy(SAMPLE, tmp_path / "result.json")
    ground = (
        load('[profile]\nfile = "result.json"\n' + CURVE).problems[0].parameters.start_profile()
    )
    for name, values in strict_json(SAMPLE)["profile"].items():
        assert_allclose(getattr(ground, name), values)


@pytest.mark.parametrize(
    ("entry", "sigma"),
    [
        (CURVE, 0.02 * VELOCITY),
        (CURVE + "sigma = 4", 4),
        (CURVE + 'sigma = "3%"', 0.03 * VELOCITY),
        (CURVE + 'misfit = "relative"', 0.02),
        (CURVE + 'misfit = "huber"', 0.02 * VELOCITY),
        (CURVE.replace("curve.csv", "bare.csv"), 0.05 * VELOCITY),
        (BOREHOLE, 0.1),
        (BOREHOLE + 'misfit = "cauchy"\nsigma = "30%"', 0.3),
        (BOREHOLE + 'misfit = "plain"', 0.1 * RATIO),
        (BOREHOLE + 'misfit = "plain"\nsigma = 0.5', 0.5),
    ],
)
def test_sigma_is_in_the_units_of_the_misfit(load, entry, sigma):
    site = load(PROFILE + entry, bare=table("frequency,velocity", FREQUENCY, VELOCITY))
    assert_allclose(site.problems[0].data[0].sigma, sigma)


@pytest.mark.slow
def test_every_kind_joins_one_problem(load):
    site = load(
        f"""{PROFILE}{BOREHOLE}weight = 0.5
        {CURVE}wave = "love"
        mode = 1
        {SHAKER}offsets = [1, 3]
        load = "disc"
        radius = 0.2
        {CURVE.replace("phase", "group")}
        [[data]]
        kind = "amplification"
        file = "ratio.csv"
        reference = "outcrop"
        [[data]]
        kind = "ellipticity"
        file = "ratio.csv"
        [penalties]
        smoothness = 0.4
        reference = {{ density = 0.1 }}"""
    )
    ratio, love, shaker, group, amplification, ellipticity = site.problems[0].data
    assert (ratio.weight, love.weight) == (0.5, 1)
    assert (love.observable.wave, love.observable.mode) == ("love", 1)
    assert (shaker.observable.load, shaker.observable.radius) == ("disc", 0.2)
    assert isinstance(group.observable, js.GroupVelocity)
    assert amplification.observable.reference == "outcrop"
    assert isinstance(ellipticity.observable, js.Ellipticity)
    penalties = [(type(p).__name__, p.field, p.sigma) for p in site.problems[0].penalties]
    assert penalties == [("Smoothness", "vs", 0.4), ("Reference", "density", 0.1)]


def test_several_sensor_pairs_take_a_curve_each(load):
    entry = '[[data]]\nkind = "spectral-ratio"\ndepths = [[0, 10], [10, 30]]\nfile = '
    twice = table("frequency,ratio", RATIO_FREQUENCY, 2 * RATIO)
    labels = ["upper"] * 32 + ["lower"] * 32
    both = table("frequency,ratio,label", [*RATIO_FREQUENCY] * 2, [*RATIO, *2 * RATIO], labels)
    for files in ('["ratio.csv", "twice.csv"]', '"both.csv"'):
        upper, lower = load(PROFILE + entry + files, twice=twice, both=both).problems[0].data
        assert (upper.observable.lower, lower.observable.upper) == ((10,), (10,))
        assert_allclose([upper.observed, lower.observed], [RATIO, 2 * RATIO])


def test_a_curve_file_may_state_its_depths_and_smoothing(load, tmp_path):
    stated = "# depths = 0, 55\n# smoothing = 20\n" + table(
        "frequency,ratio", RATIO_FREQUENCY, RATIO
    )
    site = load(PROFILE + BOREHOLE, ratio=stated)
    assert site.terms[0].settings["depths"] == [0, 30]
    assert codes(site) == ["setting-differs"] * 2
    settings = load_site(tmp_path / "ratio.csv").terms[0].settings
    assert (settings["depths"], settings["smoothing"]) == ([0, 55], 20)
    assert "smoothing-unknown" in codes(load(PROFILE + BOREHOLE.replace("smoothing = 40", "")))


@pytest.mark.parametrize(
    ("setting", "modes", "notices"),
    [
        ("", [0, 1, "nearest"], []),
        ("mode = 1", [1], []),
        ('mode = [0, "unknown"]', [0, "nearest"], []),
        ('mode = "all"', [0, 1, "nearest"], []),
        ("mode = [0, 1]\nband = [4, 20]", [0], ["curve-left-out"]),
    ],
)
def test_modes_are_chosen_from_a_file(load, setting, modes, notices):
    frequency, velocity = [*FREQUENCY, 30, 40, 35], [*VELOCITY, 300, 280, 350]
    curve = table("frequency,velocity,mode", frequency, velocity, [0] * 12 + [1, 1, "unknown"])
    site = load(PROFILE + CURVE + setting, curve=curve)
    assert [term.settings["mode"] for term in site.terms] == modes
    assert codes(site) == notices


@pytest.mark.parametrize(("number", "is_used"), [(1, True), (3, True), (9, False)])
def test_picks_of_unknown_mode_are_used_unless_they_lie_far_above_mode_3(load, number, is_used):
    # Love modes of 20 m at 150 m/s on 600 m/s: the frequency of mode n at each of these velocities.
    velocity = np.array([500, 400, 300, 220, 180, 160, 153, 300, 220, 180.0])
    mode = np.array([0] * 7 + [number] * 3)
    inside, below = np.sqrt(150**-2 - velocity**-2), np.sqrt(velocity**-2 - 600**-2)
    frequency = (np.arctan(16 * below / inside) + mode * np.pi) / (40 * np.pi * inside)
    curve = table("frequency,velocity,mode", frequency, velocity, [0] * 7 + ["unknown"] * 3)
    site = load(PROFILE + CURVE + 'wave = "love"', curve=curve)
    assert [term.settings["mode"] for term in site.terms] == [0] + ["nearest"] * is_used
    assert codes(site) == ([] if is_used else ["unknown-mode-left-out"])


def test_picks_far_faster_than_the_fundamental_count_the_ground_below_its_reach(load):
    # Love modes 0 and 8 of 30 m at 200 m/s on 400 m/s. Only the top 8 m shows in the first.
    velocity = np.array([203, 202, 201.5, 201, 200.7, 200.5, 200.3, 350, 330, 310])
    mode = np.array([0] * 7 + [8] * 3)
    inside, below = np.sqrt(200**-2 - velocity**-2), np.sqrt(velocity**-2 - 400**-2)
    frequency = (np.arctan(4 * below / inside) + mode * np.pi) / (60 * np.pi * inside)
    curve = table("frequency,velocity,mode", frequency, velocity, [0] * 7 + ["unknown"] * 3)
    site = load(PROFILE + CURVE + 'wave = "love"', curve=curve)
    assert codes(site) == ["unknown-mode-left-out"]


def test_picks_of_unknown_mode_may_reach_higher_modes(load):
    site = load(PROFILE + CURVE + 'mode = "unknown"\nhighest_mode = 5')
    assert site.problems[0].data[0].observable.modes == (0, 1, 2, 3, 4, 5)


def test_a_shaker_sees_a_third_of_its_slowest_wave(load):
    site = load(PROFILE + SHAKER + 'offsets = [1, 3]\nload = "line"')
    (problem,) = site.problems
    depth = depth_of_investigation(problem.data, problem.parameters.start_profile())
    assert depth == pytest.approx(VELOCITY[-1] / 4 / 3)


def test_reader_options_pass_through(load):
    curve = table("# no header", VELOCITY / 1000, 1 / FREQUENCY)
    site = load(PROFILE + CURVE + 'columns = "velocity [km/s], period"', curve=curve)
    assert_allclose(
        [site.terms[0].data.frequency, site.terms[0].data.observed], [FREQUENCY, VELOCITY]
    )


def test_a_folder_of_records_stands_for_its_ratio(load, tmp_path):
    pytest.importorskip("obspy")
    from tests.records import synthetic

    (tmp_path / "records").mkdir()
    synthetic.write_event(tmp_path / "records", "2003040506", seed=1)
    site = load(PROFILE + '[[data]]\nkind = "spectral-ratio"\nfile = "records"\nband = [0.5, 20]')
    (term,) = site.terms
    assert (term.settings["depths"], term.settings["smoothing"]) == ([0, synthetic.DEPTH], 40)
    expected = np.interp(term.data.frequency, synthetic.FREQUENCY, synthetic.true_ratio())
    assert np.std(np.log(term.data.observed / expected)) < 0.15
    assert sum(name.startswith("records/") for name in site.hashes) >= 4


@pytest.mark.parametrize(
    ("text", "solver", "setting"),
    [
        (
            'solver = "modified-slp"\noptions = { move_limit = 0.1 }',
            js.ModifiedSLP,
            ("move_limit", 0.1),
        ),
        ('solver = "genetic"\nmax_steps = 5', js.Genetic, ("generations", 5)),
        ('solver = "genetic"\noptions.mutation = [0, 0.5]', js.Genetic, ("mutation", (0, 0.5))),
        ('solver = "adam"\nmax_steps = 9\noptions.learning_rate = 0.1', js.Optax, ("max_steps", 9)),
        ("options = { starts = 3 }", js.GlobalSearch, ("starts", 3)),
    ],
)
def test_a_site_and_its_solver_survive_pickling(load, text, solver, setting):
    site = pickle.loads(pickle.dumps(load(f"{PROFILE}{CURVE}[search]\n{text}")))
    assert type(site.solver) is solver and getattr(site.solver, setting[0]) == setting[1]
    assert_allclose(site.problems[0].data[0].observed, VELOCITY)


def test_overrides_win_over_the_site_and_the_site_over_its_template(tmp_path):
    log = "thickness,vs\n5,160\n,600\n"
    common = (
        'name = "T"\n[profile]\nfile = "log.csv"\ndensity = 1750\n[[data]]\nsigma = 9\nweight = 2\n'
    )
    template = write_site(tmp_path / "common", common + "[search]\nseed = 1", log=log)
    path = write_site(tmp_path / "own", PROFILE + CURVE + "sigma = 3\n[search]\nseed = 2")
    bare = load_site(path.with_name("curve.csv"), template)
    assert (bare.name, bare.seed, list(start(bare)["vs"])) == ("curve", 1, [160, 600])
    assert np.all(bare.terms[0].data.sigma == 9)
    site = load_site(path, template)
    assert (site.seed, len(start(site)["vs"]), start(site)["density"][0]) == (2, 3, 1750)
    assert (site.terms[0].data.sigma[0], site.terms[0].data.weight) == (3, 2)
    site = load_site(path, template, {"search": {"seed": 3}, "data": {"sigma": 5}})
    assert (site.seed, site.terms[0].data.sigma[0]) == (3, 5)


def test_the_fingerprint_follows_contents_and_settings_but_not_places(tmp_path):
    def fingerprint(folder, text=PROFILE + CURVE, **files):
        return load_site(write_site(tmp_path / folder, text, **files)).fingerprint

    first = fingerprint("a")
    assert fingerprint("b/c", "# a remark\n" + PROFILE + CURVE) == first
    assert fingerprint("d", curve=table("frequency,velocity", FREQUENCY, VELOCITY)) != first
    assert fingerprint("e", PROFILE + CURVE + "[search]\nseed = 1") != first
    assert fingerprint("f", PROFILE + "q = inf\n" + CURVE) != first


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_site_file_as_windows_saves_it(tmp_path, encoding):
    write_site(tmp_path / "data", "")
    text = 'name = "福島県矢吹"\n' + PROFILE + CURVE.replace('"curve.csv"', r"'data\curve.csv'")
    path = tmp_path / "site.toml.txt"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    site = load_site(path)
    assert (site.name, list(site.hashes)) == ("福島県矢吹", ["data/curve.csv", "site.toml.txt"])
    assert codes(site) == ["encoding-assumed"] * (encoding == "cp932")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (PROFILE + CURVE + "sigma = 0.05", "sigma-small"),
        (PROFILE + "[free]\nq = [5, 50]\n" + CURVE, "free-without-effect"),
        (
            PROFILE.replace("700", "320") + "[free]\nthickness = [1, 20]\n" + CURVE,
            "data-beyond-bounds",
        ),
    ],
)
def test_doubtful_settings_are_named(load, text, code):
    assert codes(load(text)) == [code]


def test_no_break_spaces_from_a_web_page_are_spaces(load):
    assert list(start(load((PROFILE + CURVE).replace(" ", "\xa0")))["vs"]) == [150, 280, 700]
