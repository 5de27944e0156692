"""Manifests, good and bad. Nothing here is fitted."""

import numpy as np
import pytest

from jaxsoil.batch.steps import Request
from jaxsoil.cli import main
from jaxsoil.section import line as loading
from jaxsoil.section.layerings import MATERIALS, fields_of, layerings, split, values_of
from jaxsoil.section.line import load_line

CURVE = "frequency_hz,velocity_m_s\n5,380\n8,300\n12,220\n20,170\n30,155\n40,150\n"


def manifest(folder, header, *rows):
    """Each row's site is named by a letter, and all have one curve."""
    (folder / "curve.csv").write_text(CURVE)
    lines = [f"curve.csv,{name},{row}" for name, row in zip("ABCDEFGH", rows, strict=False)]
    (folder / "line.csv").write_text("\n".join([f"file,name,{header}", *lines]) + "\n")
    return folder / "line.csv"


def loaded(folder, header, *rows, **overrides):
    return load_line(manifest(folder, header, *rows), Request(folder, overrides=overrides))


@pytest.mark.parametrize(
    ("header", "rows", "names", "distances"),
    [
        ("distance", (25, 0, 4), "BCA", [0, 4, 25]),
        ("chainage (ft)", (0, 100, 50), "ACB", [0, 15.24, 30.48]),
        ("distance (km)", (1.01, 1.0, 1.04), "BAC", [1000, 1010, 1040]),
        ("x,y", ("500000,100", "500030,140", "500003,104"), "ACB", [0, 5, 50]),
        ("latitude,longitude", ("60,10", "60,10.001", "60,10.0002"), "ACB", [0, 11.12, 55.6]),
    ],
)
def test_sites_are_put_in_order_in_metres(tmp_path, header, rows, names, distances):
    stations = loaded(tmp_path, header, *rows).stations
    assert "".join(one.name for one in stations) == names
    np.testing.assert_allclose([one.distance for one in stations], distances, atol=0.01)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("elevation", (1, 2, 3), "gives no positions"),
        ("distance", (5,), "two places or more, and this line has 1"),
        ("distance", (5, 5, 5), "at the same place"),
        ("distance", (5, "", ""), "at the same place"),
        ("x,y", ("0,0", "20,0", "0,20", "20,20"), "do not lie along a straight line"),
        ("x,y", ("-116.671,33.66", "-116.672,33.66", "-116.673,33.66"), "If the positions are deg"),
        ("distance,layers", ("0,3", "5,3", "10,4"), "C and A differ in their layers"),
        ("distance,water_table", ("0,3", "5,", "10,4"), "B and A differ"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_fit(tmp_path, capsys, header, rows, message):
    assert main(["section", str(manifest(tmp_path, header, *rows)), "-o", str(tmp_path / "o")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("o/*"))


def test_what_is_no_manifest_or_too_long_or_in_the_way(tmp_path, capsys, monkeypatch):
    path = manifest(tmp_path, "distance", 0, 5, 10)
    (tmp_path / "section.csv").write_text(path.read_text())
    for name, message in [
        ("curve.csv", "is not a manifest"),
        (".", "is not a manifest"),
        ("absent.csv", "does not exist"),
        ("section.csv", "is an input, and would be overwritten"),
    ]:
        assert main(["section", str(tmp_path / name), "-o", str(tmp_path)]) == 2
        assert message in capsys.readouterr().err
    monkeypatch.setattr(loading, "MOST_SITES", 2)
    assert main(["section", str(path), "-o", str(tmp_path)]) == 2
    assert "the number of sites is 3, but the limit is 2" in capsys.readouterr().err


def test_a_bad_site_costs_only_itself(tmp_path):
    path = manifest(tmp_path, "distance (m),elevation (m)", "0,9", "5,", "5,8", ",7")
    path.write_text(path.read_text() + "absent.csv,E,20,7\n")
    line = load_line(path, Request(tmp_path))
    assert [one.name for one in line.stations] == ["A", "B", "C"]
    assert [one[:2] for one in line.left_out] == [("D", None), ("E", 20)]
    assert "no position" in line.left_out[0].reason
    assert "absent.csv" in line.left_out[1].reason
    assert [notice.code for notice in line.provenance.notices] == [
        "same-place",
        "elevation-missing",
    ]


def test_two_lines_side_by_side_are_warned_of(tmp_path):
    rows = [f"{x},{y}" for x in (0, 100, 200, 300) for y in (0, 25)]
    assert "off-line" in [one.code for one in loaded(tmp_path, "x,y", *rows).provenance.notices]


def test_layers_are_chosen_unless_given_and_each_site_keeps_its_water_table(tmp_path):
    found = layerings(loaded(tmp_path, "distance,water_table", "0,2", "5,3"))
    assert [own[0].start_profile().materials for own in found] == list(MATERIALS)
    assert [float(one.layout.water_table) for one in found[0]] == [2, 3]
    (given,) = layerings(loaded(tmp_path, "distance", 0, 5, profile={"layers": 6}))
    assert given[0].start_profile().materials == 7


def test_a_ground_is_carried_between_layerings(tmp_path):
    three, four = (own[0] for own in layerings(loaded(tmp_path, "distance", 0, 5))[:2])
    ground = {"thickness": np.array([4.0, 12]), "vs": np.array([150.0, 250, 600])}
    for material in range(3):
        finer = fields_of(four, values_of(four, split(ground, material)))
        again = fields_of(three, values_of(three, finer))
        for name, values in ground.items():
            np.testing.assert_allclose(again[name], values)
