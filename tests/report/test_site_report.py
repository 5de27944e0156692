import re
from html.parser import HTMLParser

import numpy as np
import pytest

from jaxsoil.batch.naming import Entry
from jaxsoil.batch.store import earlier_outcome, summary_text
from jaxsoil.cli import main
from jaxsoil.cli.invert import summarise
from jaxsoil.io import read_model
from jaxsoil.report import site_report, site_tables
from jaxsoil.report.page import new_figure, number, style
from jaxsoil.report.site import draw_panel, draw_profile
from jaxsoil.report.units import FEET, SI
from jaxsoil.site import read_result, write_results
from tests.site.helper import SAMPLE


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.pieces = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture
def document():
    return read_result(SAMPLE)


def test_the_report_stands_alone_and_tells_the_result(document):
    html = site_report(document)
    page, vs30 = Page(html), document["vs30"]
    assert page.tags.count("svg") == 3 and not {"script", "link", "img"} & set(page.tags)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert {link[1:] for link in links + re.findall(r"url\((.*?)\)", html)} <= set(ids)
    for words in (
        f"Vs30 {vs30['value']:.0f} m/s 90%: {vs30['low']:.0f} to {vs30['high']:.0f}",
        "Eurocode 8 class C",
        "NEHRP class D",
        "Synthetic data",
        "90% band",
        "against log.csv",
        "below about 60 m",
        document["run"]["inputs"][0]["sha256"],
        *document["assumptions"],
    ):
        assert words in page.text
    # These data do not depend on Vp, so its default must not pass for a finding.
    assert "Vp (m/s)" not in page.text and "Q at 1 Hz" in page.text


def test_the_figure_draws_the_layers_where_they_lie(document):
    document["profile"] |= {"thickness": [4, 6, 50], "vs": [100, 200, 300, 400]}
    document["depth_of_investigation"] = 25
    with style():
        axes = new_figure().subplots()
        draw_profile(axes, document, 30, "")
    fit, _, reach = axes.lines
    assert fit.get_xydata().tolist() == [
        [100, 0],
        [100, 4],
        [200, 4],
        [200, 10],
        [300, 10],
        [300, 30],
    ]
    assert list(reach.get_ydata()) == [25, 25] and axes.get_ylim() == (30, 0)


def test_users_text_stays_text(document):
    text = '<script>x</script> $\\nope$ {{ 7*7 }} "福島" url(#a)'
    document |= {"name": text, "note": text, "warnings": [{"code": text, "message": text}]}
    document["data"][0] |= {"label": text, "file": text}
    document["start"]["file"] = document["run"]["settings"]["profile"]["file"] = text
    html = site_report(document)
    page = Page(html)
    assert "script" not in page.tags and page.text.count(text) == 9
    assert text in Page(html[html.index("<svg") : html.rindex("</svg>")].split("<svg")[2]).text


def test_a_failed_run_shows_no_headline_figures(document):
    document |= {"usable": False, "status": "not-finite", "misfit": None, "uncertainty": None}
    document["convergence"]["cost"] = [None]
    document["data"][0]["predicted"] = [None] * len(document["data"][0]["observed"])
    text = Page(site_report(document)).text
    assert "No usable solution (not-finite)" in text and "NEHRP" not in text


def test_numbers_keep_their_significant_figures():
    values = (1234.5, 99.96, 0.012345, 0, -2.5, 3e-9, None)
    expected = ["1234", "100", "0.0123", "0", "-2.50", "3.00e-09", "\N{EN DASH}"]
    assert [number(value) for value in values] == expected


@pytest.fixture
def typical(document):
    """The sample with every key that format 2 added."""
    spread = {"low": 240.0, "high": 300.0}
    points = len(document["data"][0]["frequency"])
    document["data"][0]["flags"] = ["outlier", "mode-jump", "mode-jump"] + [None] * (points - 3)
    document["site_class"]["asce7_22"] = {
        "edition": "ASCE/SEI 7-22",
        "value": "D",
        "probabilities": {"CD": 0.67, "D": 0.33, "E": 0.0},
    }
    document["uncertainty"]["profiles"] = [document["profile"]]
    return document | {
        "format_version": 2,
        "answer": "typical",
        "best_fit": {"profile": document["start"], "misfit": 0.4, "vs30": 287.0},
        "vs100ft": {"value": 280.0} | spread,
        "base": {"kind": "sensor", "low": 60.0, "high": 60.0},
        "depth_to_vs": [
            {"vs": 800.0, "value": 41.0, "low": 35.0, "high": None, "probability": 0.8},
            {"vs": 1000.0, "value": None, "low": None, "high": None, "probability": 0.0},
        ],
        "log_comparison": {
            "vs30": document["vs30"] | {"log": 400.0},
            "travel_time": {"value": 0.18, "low": 0.17, "high": 0.19, "log": 0.15},
            "layers": [{"top": 0.0, "bottom": 4.0, "log": 360.0, "value": 270.0} | spread],
        },
    }


def test_a_typical_ground_is_told_with_what_qualifies_it(typical):
    text = Page(site_report(typical)).text
    for words in (
        "Layers of the typical ground",
        "best fit, with a Vs30 of 287 m/s",
        "Eurocode 8 class C EN 1998-1:2004",
        "class D ASCE/SEI 7-22 of the typical ground, but CD is more probable: CD 67%, D 33%",
        "Vs over 100 ft of 213.4 to 304.8 m/s",
        "800 m/s (m) 41.0 35.0 or deeper 80% of profiles reach it within 60 m",
        "1000 m/s (m) not reached",
        "Vs, 0.0 to 4.0 m (m/s) 360 270 240 to 300 \N{MINUS SIGN}25% log outside the interval",
        "to the sensor (ms) 150 180 170 to 190 +20%",
        "Outlier, left out",
        "1 left out 2 as mode 1",
    ):
        assert words in text
    assert "Natural frequency (Hz) none" in Page(site_report(typical | {"base": None})).text


@pytest.mark.parametrize(
    ("vs30", "units", "shown"),
    [(360.04, SI, "360.04"), (359.8, SI, "360"), (179.7, SI, "179.7"), (360.1, FEET, "1181.4")],
)
def test_rounding_never_moves_vs30_into_another_class(vs30, units, shown):
    document = {"vs30": {"value": vs30, "low": None, "high": None}}
    assert site_tables.mean_vs(document, "vs30", units) == (shown, "")


def test_a_layers_range_is_the_band_at_its_middle_and_the_depths_add_up(document):
    document["profile"]["thickness"] = [4.004, 5.992, 30.004]
    document["uncertainty"] |= {"depth": [0, 100], "vs_low": [100, 200], "vs_high": [200, 400]}
    rows = [(r["top"], r["thickness"], r["range"]) for r in site_tables.layers(document, SI)]
    assert rows == [
        ("0.00", "4.00", "102 to 204"),
        ("4.00", "6.00", "107 to 214"),
        ("10.00", "30.00", "125 to 250"),
        ("40.00", None, "150 to 300"),
    ]


@pytest.mark.parametrize(("below", "remark"), [(500, "slower ground lies below"), (850, "")])
def test_rock_that_is_only_a_bed_is_said_to_be(typical, below, remark):
    typical["profile"] |= {"thickness": [10, 10, 50], "vs": [200, 900, below, 300]}
    typical["depth_to_vs"][0] |= {"value": 10, "low": 8, "high": 12}
    line = ("Depth to a Vs of 800 m/s (m)", "10.0", "8.00 to 12.0", remark)
    assert line in site_tables.estimates(typical, SI)


def test_flagged_picks_break_the_line_and_leave_the_scale_to_the_rest(typical):
    curve = typical["data"][0]
    curve["observed"][0] = 1000 * max(curve["observed"])
    with style():
        axes = new_figure().subplots()
        draw_panel(axes, [curve], typical, SI)
    lines = {line.get_label(): line for line in axes.lines}
    assert np.flatnonzero(np.isnan(lines["Typical ground"].get_ydata())).tolist() == [1, 4]
    assert lines["Fitted as mode 1"].get_xdata().tolist() == curve["frequency"][1:3]
    assert lines["Outlier, left out"].get_xdata().tolist() == curve["frequency"][:1]
    assert axes.get_ylim()[1] < 10 * max(curve["observed"][1:])


def test_feet_reach_the_report_and_the_table_but_not_the_result(typical, tmp_path):
    write_results(tmp_path, typical, feet=True)
    assert read_result(tmp_path) == typical
    table = tmp_path / "profile.csv"
    assert table.read_text().startswith("top_ft,thickness_ft,vs_ft_s,vp_ft_s,density_lb_ft3,q,")
    first = [float(cell) for cell in table.read_text().splitlines()[1].split(",")]
    profile, model = typical["profile"], read_model(table)
    assert first[2] == pytest.approx(3.28084 * profile["vs"][0])
    assert first[4] == pytest.approx(0.06242796 * profile["density"][0])
    for name in ("thickness", "vs", "vp", "density"):
        np.testing.assert_allclose(model.fields[name], profile[name], rtol=1e-12)
    assert not model.notices
    page = (tmp_path / "report.html").read_text("utf-8")
    text = Page(page).text
    assert f"Vs30 {typical['vs30']['value'] / 0.3048:.0f} ft/s" in text
    assert "Vs over 100 ft of 700 to 1000 ft/s" in text and "Depth (ft)" in text
    assert not re.search(r"\(m\)|\(m/s\)|kg/m", text.partition("Assumptions")[0])
    assert main(["report", str(tmp_path), "--feet", "-o", str(tmp_path / "again.html")]) == 0
    assert (tmp_path / "again.html").read_text("utf-8") == page


def test_the_terminal_summary_in_feet(typical, capsys):
    typical["profile"] |= {"thickness": [3.048, 6.096, 21.336], "vs": [152.4, 304.8, 400, 900]}
    typical["vs30"] = {"value": 304.8, "low": 274.32, "high": 335.28}
    summarise(typical, feet=True)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[1][:4] == ["top", "(ft)", "Vs", "(ft/s)"]
    assert [line[:2] for line in lines[2:4]] == [["0.0", "500"], ["10.0", "1000"]]
    assert " ".join(lines[-1]).startswith("Vs30 1000 ft/s (90%: 900 to 1100), misfit")


def test_a_batch_that_resumes_in_other_units_writes_its_files_again(typical, tmp_path):
    write_results(tmp_path, typical)
    entry = Entry("a.csv", None, typical["name"], "a.csv", typical["name"])
    fingerprint = typical["run"]["fingerprint"]
    assert earlier_outcome(0, entry, tmp_path, fingerprint, True).files == {}
    outcome = earlier_outcome(0, entry, tmp_path, fingerprint, False, feet=True)
    assert outcome.files.keys() == {"profile.csv", "report.html"}
    assert "Vs (ft/s)" in outcome.files["report.html"]
    header, row = summary_text([outcome.row]).splitlines()
    assert header.endswith(",input,asce7_22") and row.endswith(",a.csv,D")
