import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxsoil.cli import main
from jaxsoil.site import read_result

STORED = Path(__file__).parents[1] / "release" / "c33ceba" / "stored"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("soft.csv").write_text("thickness_m,vs_m_s\n10,100\n10,200\n")
    Path("sea.csv").write_text("thickness_m,vs_m_s,vp_m_s\n8,0,1500\n,400,1600\n")


def table(capsys, *arguments):
    assert main(["compare", *map(str, arguments)]) == 0
    return [re.split(r"\s{2,}", line) for line in capsys.readouterr().out.splitlines()]


def test_the_table_has_the_values_worked_by_hand(capsys):
    # 30 / (10/100 + 20/200) is 150 m/s, or 492 ft/s; the log ends at 20 m, after 150 ms.
    headings, soft, sea, *remarks = table(capsys, "soft.csv", "sea.csv")
    assert headings[1:4] == ["Vs30 (m/s)", "Change", "Time to 20.0 m (ms)"]
    assert soft == ["1. soft.csv", "150", "-", "150", "-", "D", "E", "E", "-"]
    assert sea == ["2. sea.csv", "400", "+166.7%", "50.0", "-66.7%", "B", "C", "CD", "-"]
    assert "Vs30 is extrapolated" in remarks[0][0] and "8.00 m of water" in remarks[1][0]

    headings, soft, *_ = table(capsys, "soft.csv", "sea.csv", "--feet", "--depth", 10)
    assert (headings[3], soft[1], soft[3]) == ("Time to 32.8 ft (ms)", "492", "100")
    page = Path("comparison.html").read_text("utf-8")
    assert "Vs (ft/s)" in page and "m/s" not in page


def test_results_of_one_name_are_told_apart_and_share_a_panel(capsys):
    document = read_result(STORED / "borehole") | {"name": "<b>$x$ & _y"}
    uniform = {key: values[:1] for key, values in document["profile"].items()} | {"thickness": []}
    members = [uniform | {"vs": [30 / time], "vp": [2e3]} for time in np.linspace(0.1, 0.2, 21)]
    for name in ("weak", "strong"):
        Path(name, "out").mkdir(parents=True)
        Path(name, "out", "result.json").write_text(json.dumps(document))
        document = document | {"format_version": 2}
        document["uncertainty"] = document["uncertainty"] | {"profiles": members}
    _, weak, strong, *_ = table(capsys, "weak/out", "strong/out/result.json", "--depth", 30)
    assert weak[:2] == ["1. <b>$x$ & _y (weak)", "244 (228 to 255)"]
    assert strong[0] == "2. <b>$x$ & _y (strong)"
    assert (weak[3], strong[3]) == ("123", "123 (105 to 195)")
    page = Path("comparison.html").read_text("utf-8")
    assert "<b>" not in page and "<script" not in page
    assert page.count(">2. &lt;b&gt;$x$ &amp; _y (strong)</text>") == 2
    assert page.count(">Borehole spectral ratios</text>") == 1


@pytest.mark.slow
def test_results_are_compared_without_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxsoil", "compare"]
    inputs = [STORED / "borehole", STORED / "joint", "--labels", "Array", "Both"]
    done = subprocess.run([*command, *inputs], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "2. Both" in done.stdout
    assert "matplotlib" in imported and "jax" not in imported


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["soft.csv"], "at least two"),
        (["soft.csv", "absent.csv"], "absent.csv"),
        (["soft.csv", STORED / "survey"], "result of a survey"),
        (["soft.csv", "sea.csv", "--labels", "one"], "a name for each of 2 inputs"),
        (["soft.csv", "sea.csv", "--depth", "0"], "--depth must be"),
        (["soft.csv", "sea.csv", "-o", "page.csv"], "names a page"),
        (["soft.csv", "log.html", "-o", "log.html"], "would be overwritten"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(capsys, arguments, message):
    shutil.copy("soft.csv", "log.html")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["compare", *map(str, arguments)]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
