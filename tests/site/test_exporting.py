import copy
import json
from pathlib import Path

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.site import read_result
from jaxsoil.site.exporting import write_soil_columns

pystrata = pytest.importorskip("pystrata")
pd = pytest.importorskip("pandas")

STORED = Path(__file__).parents[1] / "release" / "c33ceba" / "stored"
FREQUENCY = np.geomspace(0.3, 25, 40)


def with_members(name, count=10):
    """Member n has Vs raised by n percent, and the odd ones have their top layer split."""
    document = read_result(STORED / name)
    members = []
    for number in range(count):
        member = copy.deepcopy(document["profile"])
        member["vs"] = [vs * (1 + number / 100) for vs in member["vs"]]
        if number % 2:
            member["thickness"][0] /= 2
            member = {field: [values[0], *values] for field, values in member.items()}
        members.append(member)
    document["uncertainty"]["profiles"] = members
    return document | {"format_version": 2, "answer": "typical"}


def by_pystrata(path):
    column = pystrata.site.Profile.from_dataframe(pd.read_csv(path))
    base, surface = column.location("outcrop", index=-1), column.location("outcrop", index=0)
    calculator = pystrata.propagation.LinearElasticCalculator()
    calculator(pystrata.motion.Motion(FREQUENCY), column, base)
    return np.abs(calculator.calc_accel_tf(base, surface))


def test_pystrata_runs_the_tables_and_agrees(tmp_path):
    document = with_members("borehole")
    *tables, _ = write_soil_columns(tmp_path, document, members=2, frequency=4)
    assert [path.name for path in tables] == ["typical.csv", "member_001.csv", "member_002.csv"]
    grounds = [document["profile"], *document["uncertainty"]["profiles"][::5]]
    curve = js.Amplification(FREQUENCY, reference="outcrop", damping="unit_modulus")
    for path, ground in zip(tables, grounds, strict=True):
        q = np.array(ground["q"]) * 4 ** np.array(ground["q_exponent"])
        expected = curve(js.Profile(**ground | {"q": q, "q_exponent": 0.0}))
        np.testing.assert_allclose(by_pystrata(path), expected, rtol=1e-4)
    # A transfer function cannot see a factor on every unit weight.
    assert pd.read_csv(tables[0]).unit_wt[0] == pytest.approx(1700 * 9.80665 / 1000, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "assumed", "sentence"),
    [
        ("borehole", "unit_wt", "Unit weight is assumed, not found: it was not free"),
        ("dispersion", "unit_wt damping", "Damping is assumed, not found: no curve depends on it"),
        ("amplification", "thickness unit_wt damping", "Thickness is assumed, not found"),
    ],
)
def test_assumed_values_are_named(tmp_path, name, assumed, sentence):
    *tables, notes = write_soil_columns(tmp_path, with_members(name, 2))
    assert len(tables) == 3 and sentence in notes.read_text()
    for path in tables:
        assert set(pd.read_csv(path).assumed[:-1]) == {assumed}


def test_a_fixed_layer_and_rows_below_the_data_are_marked(tmp_path):
    document = read_result(STORED / "borehole") | {"depth_of_investigation": 15.0}
    document["parameters"] = [one for one in document["parameters"] if one["name"] != "vs[1]"]
    document["profile"]["vs"][1] = document["start"]["vs"][1]
    table, notes = write_soil_columns(tmp_path, document)
    rows = pd.read_csv(table)
    assert ["vel_shear" in words for words in rows.assumed] == [False, True, False, False]
    assert rows.below_reach.tolist() == [False, False, True, True]
    assert "Vs is assumed in layer 2" in notes.read_text()
    assert "below 15 m. That takes in layer 3 and the half-space" in notes.read_text()


def test_water_is_dropped_and_an_elastic_layer_has_no_damping(tmp_path):
    document = read_result(STORED / "borehole")
    water = {"thickness": 12.0, "vs": 0.0, "vp": 1500.0, "density": 1e3, "q": None, "q_exponent": 0}
    document["profile"] = {key: [water[key], *v] for key, v in document["profile"].items()}
    document["profile"]["q"][-1] = None
    table, notes = write_soil_columns(tmp_path, document)
    rows = pd.read_csv(table)
    assert (rows.name[0], rows.top[0], round(rows.vel_shear[0])) == ("Layer 1", 0, 139)
    assert (len(rows), rows.damping[3], rows.thickness[3]) == (4, 0, 0)
    assert "12 m of water on top were left out" in notes.read_text()


def test_the_command_replaces_only_its_own_earlier_members(tmp_path, capsys):
    result, folder = tmp_path / "result.json", tmp_path / "columns"
    result.write_text(json.dumps(with_members("borehole")))
    assert main(["export", str(tmp_path), "-o", str(folder)]) == 0
    assert "10 members" in capsys.readouterr().out
    (folder / "member_099.csv").write_text("mine\n")
    assert main(["export", str(result), "-o", str(folder), "--members", "1"]) == 0
    names = ["assumed.txt", "member_001.csv", "member_099.csv", "typical.csv"]
    assert sorted(path.name for path in folder.iterdir()) == names
    assert pd.read_csv(folder / "typical.csv").damping_frequency[0] == 1.97


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("borehole", "--members 5", "holds none: its format did not store them"),
        ("borehole", "--members=-1", "members must be a whole number"),
        ("borehole", "--frequency 0", "frequency must be"),
        ("borehole", "--frequency nan", "frequency must be"),
        ("borehole", "--frequency 1e-6", "damping ratio of 0.5 or more"),
        ("survey", "", "result of a survey"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, name, flags, message):
    assert main(["export", str(STORED / name), "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
