import json
import os
import shutil

import pytest

from jaxsoil.cli import main
from jaxsoil.cli.terminal import Tally
from jaxsoil.parallel import devices
from tests.batch.helper import batch, contents, stamps, summary, top_vs, write_curve, write_sites
from tests.parallel.helper import closed_port

pytestmark = pytest.mark.slow


@pytest.fixture
def sites(tmp_path):
    return write_sites(tmp_path, 4)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def changed(before, after):
    return {name for name in after if before.get(name) != after[name]}


def test_each_site_gets_what_invert_gives_it_in_any_order_and_chunk(sites, out, tmp_path):
    assert batch(*sites, output=out) == 0
    rows = summary(out)
    assert list(rows) == ["s0", "s1", "s2", "s3"]
    for number, (name, row) in enumerate(rows.items()):
        document = json.loads((out / name / "result.json").read_text())
        assert top_vs(out / name) == pytest.approx(150 + 25 * number, rel=1e-6)
        assert float(row["vs30_m_s"]) == document["vs30"]["value"]
        assert (row["usable"], row["points"]) == ("true", str(9 + number))
    files = sorted(sites[0].iterdir(), reverse=True)
    assert batch(*files, *sites[1:], "--chunk", 3, output=tmp_path / "again") == 0
    assert contents(tmp_path / "again") == contents(out)
    assert main(["invert", *map(str, [files[0], *sites[1:], "-o", tmp_path / "one"])]) == 0
    assert (tmp_path / "one/result.json").read_bytes() == (out / "s3/result.json").read_bytes()


def test_resuming_redoes_just_what_changed_or_is_damaged(sites, out, capsys):
    batch(*sites, output=out)
    first, files = stamps(out), contents(out)
    os.utime(sites[0] / "s0.csv")
    (out / "s0/profile.csv").unlink()
    (out / "s0/.0123456789abcdef.part").write_text("the draft of a killed run")
    assert batch(*sites, output=out) == 0
    assert "0 fitted, 4 finished earlier" in capsys.readouterr().out
    assert (stamps(out), contents(out)) == (first, files)

    write_curve(sites[0] / "s1.csv", 200)
    (out / "s2/result.json").write_bytes(files["s2/result.json"][:500])
    assert batch(*sites, output=out) == 0
    second = stamps(out)
    assert changed(first, second) == {"s1", "s2"}
    assert top_vs(out / "s1") == pytest.approx(200)

    batch(*sites, "--seed", 1, output=out)
    assert len(changed(second, stamps(out))) == 4


def test_reports_come_on_request_and_never_go_stale(sites, out):
    one = [sites[0] / "s0.csv", *sites[1:]]
    batch(*one, output=out)
    before = stamps(out)
    assert not (out / "s0/report.html").exists()
    batch(*one, "--reports", output=out)
    assert "Vs30" in (out / "s0/report.html").read_text(encoding="utf-8")
    assert 'href="./s0/report.html"' in (out / "overview.html").read_text(encoding="utf-8")
    assert stamps(out) == before
    batch(*one, "--seed", 1, output=out)
    assert not (out / "s0/report.html").exists()


def test_bad_sites_are_named_while_the_rest_finish(sites, out, capsys):
    batch(*sites, output=out)
    earlier = (out / "s1/result.json").read_bytes()
    (sites[0] / "s1.csv").write_text("frequency_hz,amplification\n1,2\n2,oops\n3,2\n")
    (sites[0] / "LICENSE").write_text("Free to all.")
    write_curve(sites[0] / "=cmd<b>.csv", 180)
    write_curve(sites[0] / "blocked.csv", 180)
    (out / "blocked").write_text("a file where the folder should go")
    assert batch(*sites, output=out) == 1
    rows, printed = summary(out), capsys.readouterr().err
    assert [name for name, row in rows.items() if row["usable"] == "false"] == ["blocked", "s1"]
    assert (rows["s1"]["status"], rows["s1"]["vs30_m_s"]) == ("bad-input", "")
    assert "line 3" in rows["s1"]["reason"]
    assert "from earlier inputs" in rows["s1"]["reason"]
    assert (out / "s1/result.json").read_bytes() == earlier
    assert all(word in printed for word in ("s1: ", "blocked: ", "LICENSE"))
    assert not any(cell.startswith("=") for row in rows.values() for cell in row.values())
    assert "<b>" not in (out / "overview.html").read_text(encoding="utf-8")


def test_inputs_with_one_stem_keep_their_own_results(sites, out):
    shutil.rmtree(sites[0])
    speeds = {"a.csv": 160, "a.txt": 190, "deep/a.csv": 220}
    for name, vs in speeds.items():
        write_curve(sites[0] / name, vs)
    assert batch(*sites, output=out) == 0
    found = [top_vs(out / name) for name in ("a.csv", "a.txt", "deep/a")]
    assert found == pytest.approx(list(speeds.values()))


def test_a_manifest_names_and_places_its_sites(sites, out, tmp_path):
    rows = [f"in/s{n}.csv,P{4 - n},{10 * n}\n" for n in range(5)]
    (tmp_path / "line.csv").write_text("file,name,distance (m)\n" + "".join(rows))
    assert batch(tmp_path / "line.csv", *sites[1:], output=out) == 1
    rows = summary(out)
    assert [(name, float(row["x_m"])) for name, row in rows.items()] == [
        (f"P{4 - n}", 10 * n) for n in range(5)
    ]
    assert "s4.csv does not exist" in rows["P0"]["reason"]
    assert top_vs(out / "P4") == pytest.approx(150)
    assert "<h2>Section</h2>" in (out / "overview.html").read_text(encoding="utf-8")


def test_float32_is_a_setting_and_can_be_refused(sites, out):
    batch(*sites, output=out)
    before = stamps(out)
    assert batch(*sites, "--float32", output=out) == 0
    assert len(changed(before, stamps(out))) == 4
    assert top_vs(out / "s2") == pytest.approx(200, rel=1e-4)
    assert "search ran in float32" in (out / "s2/result.json").read_text()
    assert batch(*sites, "--float32", "--sigma", "0.00001", output=out) == 1
    assert "float32 is not sound" in summary(out)["s2"]["reason"]


def test_faults_of_the_whole_run_stop_it_before_any_fit(sites, out, capsys, monkeypatch):
    monkeypatch.setattr("jaxsoil.parallel.cluster.CONNECT_SECONDS", 0.3)
    with closed_port() as address:
        for flags, output, message in [
            ([], sites[2] / "out", "cannot be written"),
            (["--scheduler", address], out, "no Dask scheduler answers"),
            (["--scheduler", "nonsense://127.0.0.1"], out, "no Dask scheduler answers"),
            (["--solver", "magic"], out, "--solver"),
            (["--chunk", 0], out, "chunk"),
        ]:
            assert batch(*sites, *flags, output=output) == 2
            assert message in capsys.readouterr().err
    assert not out.exists()


def test_time_remaining_follows_the_fits_alone():
    times = iter([60, 62, 64])
    tally = Tally(1000, clock=lambda: next(times))
    for usable, kept in [(True, True)] * 96 + [(False, False)] + [(True, False)] * 3:
        tally.count(usable, kept)
    assert str(tally) == (
        "100 of 1,000 sites, 96 finished earlier, 1 not fitted; about 0:30:00 remaining"
    )


def test_a_wide_device_appraises_all_the_sites_in_one_call(sites, out, tmp_path, monkeypatch):
    assert batch(*sites, "--uncertainty", output=out) == 0
    calls, call = [], devices._Program.__call__

    def counted(program, stack):
        calls.append((program.module, len(stack)))
        return call(program, stack)

    monkeypatch.setattr(devices, "is_wide", lambda device: True)
    monkeypatch.setattr(devices._Program, "__call__", counted)
    assert batch(*sites, "--uncertainty", output=tmp_path / "wide") == 0
    devices._program.cache_clear()
    assert calls.count(("jaxsoil.uncertainty.refitting", 4)) == 1
    for name, row in summary(tmp_path / "wide").items():
        for column in ("vs30_m_s", "vs30_low_m_s", "vs30_high_m_s"):
            assert float(row[column]) == pytest.approx(float(summary(out)[name][column]), rel=1e-3)
