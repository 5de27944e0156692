"""A child process must work from any kind of parent, and leave nothing behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from jaxsoil.worker import Worker, WorkerLostError, isolated

pytestmark = pytest.mark.slow
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")

BUSY = """
import os, time
from jaxsoil.parallel.pools import ProcessPool, stream
from jaxsoil.worker import isolated
def chunks():
    yield from [0] * 8
    print(isolated(os.getpid), flush=True)
    yield from [600] * 8
try:
    with ProcessPool(2) as pool:
        list(stream(pool, time.sleep, chunks()))
except KeyboardInterrupt:
    print("stopped")
"""


def start(folder, script, working_folder=None):
    # A job in the background inherits a deafness to Ctrl-C.
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    (folder / "script.py").write_text(hearing + script)
    return psutil.Popen(
        [sys.executable, folder / "script.py"],
        cwd=working_folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_a_script_needs_no_guard_and_the_working_folder_is_not_imported(tmp_path):
    (data := tmp_path / "data").mkdir()
    for name in ("signal", "loky", "multiprocessing"):
        (data / f"{name}.py").write_text("raise SystemExit('imported')")
    script = "from jaxsoil.worker import isolated\nprint(isolated(abs, -3))"
    assert start(tmp_path, script, data).communicate(timeout=120) == ("3\n", "")


def test_a_daemonic_process_may_read(tmp_path):
    script = """
import multiprocessing
from jaxsoil.worker import isolated
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(isolated, (abs, -3)))
"""
    assert start(tmp_path, script).communicate(timeout=120) == ("3\n", "")


def test_a_worker_has_its_environment_and_may_read_through_a_child_of_its_own():
    worker = Worker({"JAX_ENABLE_X64": "0"})
    names = ("JAX_ENABLE_X64", "PJRT_NPROC", "JAX_PLATFORMS")
    assert [worker.call(os.getenv, name) for name in names] == ["0", "1", "cpu"]
    assert worker.call(isolated, os.getppid) == worker.call(os.getpid)
    worker.close()


def test_a_child_that_is_killed_while_idle_is_reported_and_not_waited_for():
    worker = Worker()
    psutil.Process(worker.call(os.getpid)).kill()
    with pytest.raises(WorkerLostError):
        worker.call(len, bytes(10_000_000))


@posix_only
@pytest.mark.parametrize("ctrl_c", [True, False], ids=["Ctrl-C", "killed"])
def test_busy_children_end_with_their_parent_in_silence(tmp_path, ctrl_c):
    parent = start(tmp_path, BUSY)
    assert parent.stdout.readline()
    time.sleep(0.5)
    if ctrl_c:
        os.killpg(parent.pid, signal.SIGINT)
    else:
        parent.kill()
    # Every child holds the parent's standard error, so this returns only when all have ended.
    assert parent.communicate(timeout=60) == ("stopped\n" * ctrl_c, "")


@posix_only
@pytest.mark.parametrize("delay", [0.05, 0.15])
def test_ctrl_c_is_silent_while_a_child_starts(tmp_path, delay):
    script = """
import contextlib, time
from jaxsoil.worker import isolated
with contextlib.suppress(KeyboardInterrupt):
    print(flush=True)
    isolated(time.sleep, 600)
"""
    parent = start(tmp_path, script)
    parent.stdout.readline()
    time.sleep(delay)
    os.killpg(parent.pid, signal.SIGINT)
    assert parent.communicate(timeout=60) == ("", "")


def test_a_child_leaves_its_parents_input_alone(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os\nfrom jaxsoil.worker import isolated\nprint(isolated(os.read, 0, 9), input())"
    )
    command = [sys.executable, tmp_path / "script.py"]
    assert subprocess.check_output(command, input="typed\n", text=True) == "b'' typed\n"


def test_a_parent_needs_no_console(tmp_path):
    script = """
import os
from jaxsoil.worker import isolated
os.close(0)
os.close(2)
print(isolated(abs, -3))
"""
    assert start(tmp_path, script).communicate(timeout=120) == ("3\n", "")
