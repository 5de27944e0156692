"""`jaxsoil pick` on noise arrays, Geopsy's maxima and curves to merge; and the WGHS site."""

import dataclasses
import functools
import json
from pathlib import Path

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.demos.array import fundamental, write_example
from jaxsoil.io import read_curves, write_curve
from jaxsoil.records.arrays import channels, picking
from jaxsoil.records.channel import Piece
from tests.records.array_fields import (
    XY,
    assert_true_curves,
    field,
    rayleigh,
    write_stations,
    write_table,
)

pytestmark = pytest.mark.usefixtures("in_own_folder")


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pick(*arguments):
    return main(["pick", *map(str, arguments)])


@pytest.mark.slow
def test_a_folder_that_holds_its_table_in_feet_and_an_earlier_result(capsys):
    names = ["$x^$", "=1+1", "S3", "S4", "S5", "S6", "S7"]
    write_stations(Path("site"), field(), names=names, components="ZNE")
    write_table(Path("site/xy.csv"), XY / 0.3048, names, "station,x,y")
    Path("site/curve.csv").write_text("# written_by = jaxsoil pick\n")
    assert (
        pick("site", "--coordinates", "site/xy.csv", "--units", "ft", "-o", "site/curve.csv") == 0
    )
    assert_true_curves(read_curves("site/curve.csv"), ("rayleigh", "love"), fewest=10)
    assert Path("site/curve.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().err == ""


def test_noise_without_coordinates_asks_for_them(capsys):
    write_stations(Path("site"), field()[..., :200], components="ZNE")
    assert pick("site") == 2
    assert "--coordinates is needed" in capsys.readouterr().err
    assert not Path("curve.csv").exists()


def test_a_folder_of_curves_is_merged_without_its_own_earlier_result():
    for name, band, factor in (("a", (3, 12), 0.98), ("b", (3, 12), 1.02), ("c", (13, 30), 1)):
        frequency = np.geomspace(*band, 30)
        value = factor * rayleigh(frequency)
        write_curve(f"picks/{name}.csv", js.io.Curve(frequency, value, kind="phase-velocity"))
    assert pick("picks", "-o", "picks/mean.csv", "--band", "4", "25") == 0
    first = Path("picks/mean.csv").read_text()
    (curve,) = read_curves("picks/mean.csv")
    assert_true_curves([curve])
    assert 4 <= curve.frequency[0] < curve.frequency[-1] <= 25
    assert pick("picks", "-o", "picks/mean.csv", "--band", "4", "25") == 0
    assert Path("picks/mean.csv").read_text() == first


@pytest.mark.slow
def test_the_example_gives_both_waves_of_its_ground():
    assert pick(write_example("."), "--coordinates", "xy.csv") == 0
    truth = js.io.read_profile("truth.csv")
    curves = read_curves("curve.csv")
    assert [curve.wave for curve in curves] == ["rayleigh", "love"]
    for curve in curves:
        np.testing.assert_allclose(
            curve.value, fundamental(truth, curve.wave)(curve.frequency), 0.07
        )


@pytest.fixture
def wghs(field_data):
    """The folders and the table of each array, and the site's published curve."""
    pytest.importorskip("pymseed")
    small, rest, large = (
        field_data / f"microtremor/wellington-wghs{end}" for end in ("", "-rest", "-bigx")
    )
    published = js.io.read_curve(field_data / "dispersion/wghs/nz_wghs_rayleigh_0.txt")
    return (
        ([small, rest], small / "nz_wghs_c50.txt"),
        ([large], large / "nz_wghs_bigx.txt"),
        published,
    )


def errors(label, curve, reference, band=(0, np.inf)):
    """The median and the worst, at the curve's own frequencies within the reference's."""
    low, high = max(band[0], 0.999 * reference.frequency[0]), min(band[1], reference.frequency[-1])
    inside = (curve.frequency >= low) & (curve.frequency <= high)
    frequency = curve.frequency[inside]
    expected = np.interp(np.log(frequency), np.log(reference.frequency), reference.value)
    error = np.abs(curve.value[inside] / expected - 1)
    span = f"{frequency[0]:.2f}-{frequency[-1]:.1f} Hz"
    print(f"{label}: {np.median(error):.1%} / {error.max():.1%} at {len(error)} points, {span}")
    return np.median(error), error.max()


@pytest.mark.slow
def test_wghs_noise_alone_and_with_the_shots(wghs, field_data):
    (small, c50), (large, bigx), published = wghs
    assert pick(*small, *large, "--coordinates", bigx, "--coordinates", c50, "-o", "noise.csv") == 0
    curve, love = read_curves("noise.csv")
    assert errors("Noise, at its own frequencies", curve, published, (2.5, 10))[1] <= 0.077
    median, worst = errors("Noise, at the published frequencies", published, curve, (2.5, 10))
    assert median <= 0.021
    assert worst <= 0.077
    assert curve.frequency[0] <= published.frequency[0] and curve.frequency[-1] >= 10
    assert np.diff(np.log(curve.frequency)).max() < 0.06

    assert pick(field_data / "microtremor/geopsy-fk/nz_wghs_c50_rtbf-3c.max", "-o", "fk.csv") == 0
    geopsy = read_curves("fk.csv")
    median, worst = errors("Love waves against Geopsy's", love, geopsy[1])
    assert median < 0.03
    assert worst < 0.07
    assert errors("Geopsy's three components", geopsy[0], published)[0] < 0.06
    assert pick(field_data / "microtremor/geopsy-fk/nz_wghs_c50_hfk-vt.max", "-o", "fk.csv") == 0
    assert errors("Geopsy's vertical", read_curves("fk.csv")[0], published)[0] < 0.03

    assert pick(*sorted(field_data.glob("dispersion/wghs/*.dat")), "-o", "shots.csv") == 0
    write_curve("shots.csv", read_curves("shots.csv", mode=0))
    assert pick("noise.csv", "shots.csv", "-o", "both.csv") == 0
    assert [curve.wave for curve in read_curves("both.csv")] == ["rayleigh", "love"]
    assert main(["invert", "both.csv", "-o", "out", "--no-uncertainty"]) == 0
    result = json.loads(Path("out/result.json").read_text())
    # The published curve's own 90% interval, since a best fit's Vs30 moves with its free Vp.
    assert 229 < result["vs30"]["value"] < 269
    assert result["misfit"] < 1


@pytest.mark.slow
def test_wghs_with_one_faulty_station(wghs, monkeypatch):
    (folders, table), _, published = wghs
    read = functools.cache(channels.read_channels)

    def with_fault(late, gain, path, *options):
        return [
            dataclasses.replace(c, pieces=tuple(Piece(t + late, gain * x) for t, x in c.pieces))
            if c.station == "STN17"
            else c
            for c in read(path, *options)
        ]

    for late, gain in ((0, -1), (0, 0), (0.01, 1), (0.05, 1), (1, 1), (300, 1), (7200, 1)):
        monkeypatch.setattr(channels, "read_channels", functools.partial(with_fault, late, gain))
        picks = picking.pick_array(folders, table, wave="rayleigh", units="m")
        median, worst = errors(f"{late} s late, gain {gain}", picks.curves[0], published)
        assert median < 0.03
        assert worst < 0.1
        assert all("STN17" in notice.message for notice in picks.notices)
        assert picks.notices or late == 0.01


def test_oysand_s_single_curves_give_its_published_mean(field_data):
    assert pick(field_data / "dispersion/oysand/Oysand_c_list.txt") == 0
    published = js.io.read_curve(field_data / "dispersion/oysand/Oysand_dc.txt")
    median, worst = errors("Oysand", read_curves("curve.csv")[0], published)
    assert median < 0.005
    assert worst < 0.025
