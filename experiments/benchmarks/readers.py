"""The readers of records at ten times the usual size, and past their limits under a 2 GB cap.

Run it from the repository's root, on Linux: python experiments/benchmarks/readers.py
"""

import functools
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxsoil.records import reading, record
from jaxsoil.records.formats import seismic

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.records import instruments, samples, synthetic

USUAL = 150_000  # twenty minutes at 125 Hz
MEGABYTE = 2**20


def write_formats(folder: Path, times: int) -> dict[str, list[Path]]:
    counts = np.random.default_rng(0).integers(-9000, 9000, (3, USUAL * times), np.int32)
    keywords = [f"REGISTRATION_DIRECTION {letter}" for letter in "YXZ"]
    contents = {
        "Tromino": instruments.tromino(counts / 8),
        "CityShark": instruments.cityshark(counts),
        "MiniShark": instruments.minishark(counts),
        "PEER": instruments.peer(counts[0], "090"),
        "time and value": instruments.time_and_value(counts[0], rate=128),
        "SAC": instruments.sac(counts[0], "N", leven=-1),
        "SEG-2": instruments.seg2(list(zip(keywords, counts, strict=True))),
    }
    files = {name: [folder / f"{name} {times}_N"] for name in contents}
    for name, content in contents.items():
        files[name][0].write_bytes(content.encode() if isinstance(content, str) else content)
    files["miniSEED"] = [synthetic.write_traces(folder / f"{times}", samples.traces_of(counts))]
    files["72 files in a row"] = [
        synthetic.write_traces(
            folder / f"{times} {hour}{name}", [(name, hour * 60, 50, counts[0, :3000])]
        )
        for hour in range(24 * times)
        for name in "NEZ"
    ]
    return files


def cost(paths: list[Path]) -> tuple[float, float]:
    """The least CPU time of three readings in s, and the peak memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        record.read_record(paths)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    record.read_record(paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / MEGABYTE


def growth(folder: Path) -> None:
    # In this process, so that the decoders' time and memory count.
    reading.isolated = seismic.isolated = lambda read, *arguments: read(*arguments)
    usual, tenfold = write_formats(folder, 1), write_formats(folder, 10)
    for name in usual:
        (seconds, memory), (longer, more) = cost(usual[name]), cost(tenfold[name])
        print(
            f"{name:18} {seconds:6.3f} s, x{longer / seconds:4.1f}   "
            f"{memory:5.1f} MB, x{more / memory:4.1f}"
        )


def past_limits(folder: Path) -> Iterator[tuple[str, list]]:
    """Each limit's name and the arguments of `jaxsoil hv`, with the input written meanwhile."""
    path, head = folder / "input", "# rate = 50\nN,E,Z\n"
    knet = synthetic.write_knet(folder, "1103122215", "EW1", samples.SAMPLES[0]).read_text()
    texts = {
        "64 MB of PEER": lambda: instruments.peer([1] * 5, "N") + " 1.0" * (17 * MEGABYTE),
        "64 MB of KiK-net": lambda: knet + "       1\n" * (8 * MEGABYTE),
        "64 MB with a blank": lambda: head + "100,200,300\n" * (6 * MEGABYTE) + "1,,3\n",
        "2,000,000 lines": lambda: head + "1,,3\n" * 2_000_001,
        "8,000,000 cells": lambda: (
            "# rate = 50\n" + "11,22,33,44,55,66,77\n" * 1_200_000 + "1,,3\n"
        ),
        "1,000 columns": lambda: "# rate = 50\n" + ("1," * 1001 + "1\n") * 10_000,
        "a long line": lambda: head + "1 " * (100 * MEGABYTE),
    }
    for name, text in texts.items():
        path.write_text(text())
        yield name, [path]
    os.truncate(path, 2**31 + 1)
    yield "2 GB", [path]
    path.write_text(head + samples.rows(np.tile(samples.SAMPLES, 600)))
    yield "100,000 windows", [path, "--window", 1, "--overlap", 0.9]
    yield "8,192 frequencies", [path, "--points", 8193]
    yield "50,000,000 values", [path, "--window", 1, "--points", 8192]
    (folder / "many").mkdir()
    for index in range(reading.MAX_FILES + 1):
        (folder / "many" / str(index)).touch()
    yield "100,000 files", [folder / "many"]


def limits(folder: Path) -> None:
    cap = functools.partial(resource.setrlimit, resource.RLIMIT_AS, (2**31, 2**31))
    for name, arguments in past_limits(folder):
        command = [sys.executable, "-m", "jaxsoil", "hv", *map(str, arguments)]
        before = sum(os.times()[2:4])
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=cap)
        seconds = sum(os.times()[2:4]) - before
        print(f"{name:18} {seconds:4.1f} s, exit {run.returncode}: {run.stderr.strip()[-70:]}")


if __name__ == "__main__":
    for measure in (growth, limits):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
