"""A batch on Windows and macOS, simulated."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from jaxsoil import InputError
from jaxsoil.batch.inputs import find_sites
from jaxsoil.parallel.machine import usual_processes
from tests.batch.helper import batch, contents, stamps, summary, top_vs, write_curve, write_sites
from tests.other_systems import held_open, ignore_case

# Libraries choose by the real system, so they load before its own parts are taken away.
WITHOUT_POSIX = """
import os, sys, warnings
import loky, pebble, platformdirs, psutil
warnings.filterwarnings("error", category=EncodingWarning, module="jaxsoil")
for name in ("fork", "getuid", "sched_getaffinity", "sysconf"):
    delattr(os, name)
sys.modules.update(fcntl=None, resource=None, pwd=None)
from jaxsoil.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize(("gigabytes", "workers"), [(0.5, 1), (8, 8), (512, 128)])
def test_memory_limits_the_workers_on_any_system(gigabytes, workers, monkeypatch):
    for name in ("sysconf", "sched_getaffinity"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=gigabytes * 2**30))
    assert usual_processes() == workers


def test_no_folder_is_reserved_or_differs_only_in_its_letters(tmp_path):
    names = ["P1", "p1", "P1-2", "CON", "com1.x", "LPT²", "nul .a", "a.", "a", "Summary.csv"]
    (tmp_path / "m.csv").write_text("file,name\n" + "".join(f"a,{n}\n" for n in names), "utf-8")
    entries = find_sites([tmp_path / "m.csv"], tmp_path / "out").entries
    assert [entry.name for entry in entries] == names
    folders = {entry.folder.lower().rstrip(". ") for entry in entries} - {"summary.csv"}
    assert len(folders) == len(names)
    assert not {name.split(".")[0].strip() for name in folders} & {"con", "com1", "lpt²", "nul"}


def test_a_disk_that_ignores_case_makes_no_site_of_a_part_or_a_result(tmp_path, monkeypatch):
    for name in ("in/a.csv", "in/b.csv", "in/out/old.csv", "in/._b.csv", "in/~$b.xlsx"):
        write_curve(tmp_path / name, 200)
    (tmp_path / "in/site.toml").write_text('[[data]]\nfile = ".\\A.CSV"')
    ignore_case(monkeypatch)
    entries, skipped, _ = find_sites([tmp_path / "in"], tmp_path / "IN/Out")
    assert ([entry.name for entry in entries], skipped) == (["b", "site"], [])


def test_the_summary_replaces_no_input_under_another_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curve = write_curve(Path("out/Summary.CSV"), 200)
    os.link(curve, "linked.csv")
    ignore_case(monkeypatch)
    for input in (curve, Path("linked.csv"), Path("out")):
        with pytest.raises(InputError, match="is an input"):
            find_sites([input], Path("out"))


@pytest.mark.slow
def test_files_that_are_held_open_cost_no_result_and_the_next_run_mends_them(tmp_path, capsys):
    sites, out, free = write_sites(tmp_path, 3), tmp_path / "out", tmp_path / "free"
    assert batch(*sites, output=out) == 0
    (out / "s2/report.html").write_text("of the earlier curve")
    for number in range(3):
        write_curve(sites[0] / f"s{number}.csv", 210 + number)
    names = ("summary.csv", "overview.html", "s1/profile.csv", "s2/report.html")
    with held_open(*(out / name for name in names)):
        assert batch(*sites, output=out) == 2
    printed, fitted = capsys.readouterr(), stamps(out)
    assert all(f"{out / name} is out of date" in printed.err for name in names)
    assert [top_vs(out / f"s{number}") for number in range(3)] == pytest.approx([210, 211, 212])
    assert batch(*sites, output=free) == 0
    assert (out / "summary.jaxsoil-new.csv").read_bytes() == (free / "summary.csv").read_bytes()

    assert batch(*sites, output=out) == 0
    mended = contents(out)
    assert b"Vs30" in mended.pop("s2/report.html")
    assert (stamps(out), mended) == (fitted, contents(free))


@pytest.mark.slow
def test_a_batch_needs_no_posix_no_shell_no_utf8_and_no_input(tmp_path):
    _, *template = write_sites(tmp_path, 1)
    write_curve(tmp_path / "in/Łódź.csv", 200)
    (tmp_path / "in/東 Ж.csv").write_text("damaged")
    (tmp_path / "script.py").write_text(WITHOUT_POSIX)
    arguments = ["batch", "in/*.csv", *template, "-o", "out", "--workers", "2"]
    environment = {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path / "cache")
    never_written, held = os.pipe()
    with open(never_written, "rb") as input, open(held, "wb"):
        run = subprocess.run(
            [sys.executable, "script.py", *arguments],
            cwd=tmp_path,
            env=os.environ | environment,
            stdin=input,
            capture_output=True,
            timeout=600,
        )
    assert (run.returncode, b"2 fitted" in run.stdout) == (1, True), run.stderr
    assert rb"Error: \u6771 \u0416" in run.stderr
    assert list(summary(tmp_path / "out")) == ["s0", "Łódź", "東 Ж"]
    assert list(tmp_path.glob("cache/programs/*.program"))
