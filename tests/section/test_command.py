"""`jaxsoil section` from a manifest to its files."""

import csv
import json

import numpy as np
import pytest

from jaxsoil.cli import main
from jaxsoil.report.section import section_files
from jaxsoil.section.example import FREQUENCY, grounds_at, write_example
from tests.batch.helper import TEMPLATE, write_curve

pytestmark = pytest.mark.slow

NAME = "=<b>$5$"


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_example_shuffled_and_with_a_damaged_site_and_one_of_noise(tmp_path, capsys):
    manifest = write_example(tmp_path)
    header, *rows = manifest.read_text().replace(",P03,", f",{NAME},").splitlines()
    manifest.write_text("\n".join([header, *np.random.default_rng(0).permutation(rows)]))
    (tmp_path / "curves" / "P08.csv").write_text("no curve")
    picks = np.column_stack([FREQUENCY, np.random.default_rng(0).uniform(100, 600, FREQUENCY.size)])
    noise = "".join(f"{frequency},{velocity}\n" for frequency, velocity in picks)
    (tmp_path / "curves" / "P20.csv").write_text("frequency_hz,velocity_m_s\n" + noise)
    # Each further layering would be another program to compile.
    assert main(["section", str(manifest), "-o", str(tmp_path / "out"), "--layers", "2"]) == 0
    printed = capsys.readouterr().out
    assert "  P08: " in printed
    assert "  P20: no ground fits it" in printed
    stored = json.loads((tmp_path / "out" / "result.json").read_text())
    sites = stored["sites"]
    assert [(one["before"], one["after"]) for one in stored["constraint"]["steps"]] == [
        ("P15", "P16")
    ]
    assert [one["code"] for one in stored["warnings"]] == ["sites-left-out"]
    assert stored["misfit"] == pytest.approx(1, abs=0.1)
    assert [one["file"] for one in stored["run"]["inputs"] if not one["sha256"]] == [
        "curves/P08.csv"
    ]

    truth = grounds_at(np.array([site["distance"] for site in sites]))
    base = [sum(site["profile"]["thickness"]) for site in sites]
    np.testing.assert_allclose(base, [np.sum(one.thickness) for one in truth], rtol=0.12)
    low, high = np.array([[site["vs30"][end] for site in sites] for end in ("low", "high")])
    vs30 = np.array([float(one.vs30) for one in truth])
    assert np.mean((low < vs30) & (vs30 < high)) > 0.75
    assert np.all(high / low < 1.2)

    cells = [row for row in rows_of(tmp_path / "out" / "section.csv") if row["name"] == "P01"]
    depth, level, vs, least, most, reach = np.array([[*c.values()][2:] for c in cells], float).T
    assert reach[0] - 1 < depth[-1] <= reach[0]
    np.testing.assert_allclose(level, 42 - depth)
    assert np.all((least <= vs) & (vs <= most))
    assert (most / least)[depth == 6] < 1.25 < 1.5 < (most / least)[-1]

    by_site = rows_of(tmp_path / "out" / "vs30.csv")
    assert (by_site[2]["name"], by_site[-2]["name"]) == (f"'{NAME}", "P08")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert main(["report", str(tmp_path / "out"), "-o", str(tmp_path / "again.html")]) == 0
    assert (tmp_path / "again.html").read_text(encoding="utf-8") == page
    result = str(tmp_path / "out" / "result.json")
    for command in (["export", result], ["compare", result, result]):
        assert main([*command, "-o", str(tmp_path / "refused.html")]) == 2
        assert "is the result of a section, not of one site" in capsys.readouterr().err
    (first, *_) = csv.DictReader(section_files(stored, feet=True)["vs30.csv"].splitlines())
    assert float(first["vs30_ft_s"]) == pytest.approx(sites[0]["vs30"]["value"] / 0.3048, abs=0.01)


def test_another_kind_from_a_template_with_a_site_that_stands_apart(tmp_path):
    truth = [160, 163, 166, 240, 172, 175, 178]
    for number, vs in enumerate(truth):
        write_curve(tmp_path / f"s{number}.csv", vs, 9 + number)
    rows = [f"s{number}.csv,{10 * number}" for number in range(len(truth))]
    (tmp_path / "line.csv").write_text("\n".join(["file,distance_m", *rows]))
    (tmp_path / "all.toml").write_text(TEMPLATE)
    arguments = [tmp_path / "line.csv", "--template", tmp_path / "all.toml", "-o", tmp_path]
    assert main(["section", *map(str, arguments)]) == 0
    sites = json.loads((tmp_path / "result.json").read_text())["sites"]
    np.testing.assert_allclose([site["profile"]["vs"][0] for site in sites], truth, rtol=0.02)
    apart = [s["name"] for s in sites if "site-apart" in [one["code"] for one in s["warnings"]]]
    assert apart == ["s3"]
    assert sites[0]["vs30"]["low"] is None
    assert "vs_low_m_s" not in rows_of(tmp_path / "section.csv")[0]
