import numpy as np
import pytest

from jaxsoil import InputError
from jaxsoil.survey.loading import load_survey

INLINE = "profile = {thickness = [4], vs = [120, 300]}"


@pytest.fixture
def load(tmp_path):
    for seed, name in enumerate("abcd"):
        samples = np.random.default_rng(seed).integers(-999, 999, 3000)
        np.savetxt(tmp_path / f"{name}.txt", samples, "%d", header="# rate = 25\nEW", comments="")

    def load(head="", *sites, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        entries = [
            f'[[site]]\nrecord = "{n}.txt"\n{s}\n' for n, s in zip("abcd", sites, strict=False)
        ]
        (tmp_path / "line.toml").write_text("\n".join([head, *entries]))
        return load_survey(tmp_path / "line.toml")

    return load


def layers(site):
    return np.asarray(site.profile.thickness).tolist(), np.round(
        np.asarray(site.profile.vs)
    ).tolist()


def test_logs_are_set_on_the_common_base(load):
    survey = load(
        "[base]\nvs = 280",
        'log = "blows.csv"',
        'log = "short.csv"',
        "profile = {thickness = [], vs = [280]}",
        blows="thickness (m),N,soil\n3,1,clay\n5,8,silty sand\n2,50,sand\n4,50,gravel\n",
        short="thickness (m),vs (m/s),q\n2,90,7\n6,140,9\n",
    )
    blows, short, rock = survey.sites
    assert layers(blows) == ([3, 5], [100, 160, 280])
    assert layers(short) == ([2, 6], [90, 140, 280])
    assert np.asarray(blows.profile.q_exponent).tolist() == [0.5, 0.5, 0.5]
    assert np.asarray(short.profile.q_exponent).tolist()[:2] == [0, 0]
    assert rock.fixed and not short.fixed
    wanted = {"vs-from-n", "base-replaces-log", "log-above-base", "outcrop", "defaults"}
    assert wanted <= {notice.code for notice in survey.notices}


def test_a_table_lists_the_sites_and_the_nearest_log_is_borrowed(load):
    survey = load(
        'sites = "sites.csv"',
        sites="Site;Record;Log;Distance (km);Elevation (m);Fixed\n"
        "007;a.txt;thin.csv;0;12,5;yes\nB;b.*;;0,9;8;\nC;c.txt;thick.csv;1;7;no\n",
        thin="thickness_m,vs_m_s\n3,100\n,300\n",
        thick="thickness_m,vs_m_s\n15,150\n,320\n",
    )
    places = [(site.name, site.distance, site.elevation, site.fixed) for site in survey.sites]
    assert places == [("007", 0, 12.5, True), ("B", 900, 8, False), ("C", 1000, 7, False)]
    assert layers(survey.sites[1]) == ([15], [150, 310])


def test_one_bad_site_does_not_stop_the_rest(load, tmp_path):
    (tmp_path / "b.txt").write_text("# rate = 25\nEW\n" + "5\n" * 3000)
    survey = load("", INLINE, INLINE, 'log = "lost.csv"', INLINE)
    assert [site.name for site in survey.sites] == ["a", "d"]
    reasons = dict(survey.left_out)
    assert "no live horizontal" in reasons["b"] and "lost.csv does not exist" in reasons["c"]


@pytest.mark.parametrize(
    ("head", "second", "message"),
    [
        ("prio = 0.2", INLINE, "prio is not a known key; did you mean prior"),
        ("band = [10, 1]", INLINE, "rising"),
        ("band = [1, 20]", INLINE, "nothing above 12.5 Hz"),
        ("name = ", INLINE, "not valid TOML"),
        ('level = "elevation"', INLINE, "elevation of every site"),
        ("", "distance = 5", "'a' has no distance"),
        ("", 'distance = "far"', r"site\[2\].distance must be a number"),
        ("", "fixed = true", "needs a log of its own"),
        ("", 'name = "a"', "2 sites are named 'a'"),
        ("", "profile = {thickness = [4, 4], vs = [120, 300]}", "b: thickness has 2 values"),
        ('[[site]]\nname = "x"\nrecord = "a.txt"', "", "the same record"),
    ],
)
def test_a_bad_file_is_named(load, head, second, message):
    with pytest.raises(InputError, match=message):
        load(head, INLINE, second)


def test_values_that_no_ground_has_and_a_last_row_that_is_lost_are_told(load):
    survey = load(
        "[base]\nvs = 300\ndensity = 1.95\n[soil]\nq = 0.05",
        "profile = {thickness = [0.004], vs = [120, 300]}",
        'log = "ends.csv"',
        ends="thickness_m,vs_m_s\n3,100\n7,290\n",
    )
    told = [notice.message for notice in survey.notices if notice.code == "implausible-value"]
    assert [message.split(",")[0] for message in told] == [
        "[base]: no ground has such a density",
        "[soil]: no ground has such a q",
        "a: no ground has such a thickness",
    ]
    assert (
        "half-space-assumed",
        "b: the log's last row, 7 m thick, is the base.",
    ) in survey.notices
