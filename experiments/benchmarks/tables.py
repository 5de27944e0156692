"""How reading curves and logs grows with their size, and how soon a file too large is refused."""

from timing import describe_machine, pin_to_one_core

pin_to_one_core()

import resource
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from jaxsoil.errors import InputError
from jaxsoil.io import limits, read_curves, read_models

Read = Callable[[Path], object]


def picks(count: int, form: str = "{},{}\n") -> str:
    return "".join(form.format(f"{2 + n / 100:.4f}", 150 + 9000 / (n + 30)) for n in range(count))


def logs(count: int, form: str) -> str:
    return "".join(form.format(n // 10, 100 + 50 * (n % 10)) for n in range(count))


def deepsoil(count: int) -> str:
    layer = "[LAYER]:[{}]\n[THICKNESS]:[1] [WEIGHT]:[18] [SHEAR]:[200] [SS_DAMP]:[0.02]\n"
    return "".join(map(layer.format, [*range(1, count + 1), "TOP_OF_ROCK"]))


GRILLA = "freq. H/V Std.Dev. 95%conf.int.\n"
FILES: dict[str, tuple[Read, int, Callable[[int], str]]] = {
    "points of a curve": (read_curves, 1000, lambda n: "f,c\n" + picks(n)),
    "with a remark on each": (read_curves, 1000, lambda n: "f,c\n" + picks(n, "{0},{1}\n# {0}\n")),
    "of ParkSEIS": (
        read_curves,
        1000,
        lambda n: f">>Start\n{picks(n, 'DATA {} {} 9' + chr(10))}>>End",
    ),
    "of Grilla": (read_curves, 1000, lambda n: GRILLA + picks(n, "{} {} 1 0\n")),
    "rows of boreholes": (read_models, 1000, lambda n: "hole,h,vs\n" + logs(n, "B{},2,{}\n")),
    "layers of DEEPSOIL": (read_models, 150, deepsoil),
}
TOO_LARGE: dict[str, tuple[Read, Callable[[], str]]] = {
    "bytes": (read_curves, lambda: "1" * (limits.MAX_FILE_BYTES + 1)),
    "lines": (read_curves, lambda: "f,c\n" + "5,200\n" * limits.MAX_LINES),
    "columns": (read_curves, lambda: ("1," * 1001 + "\n") * 7000),
    "cells": (read_curves, lambda: ("12," * 999 + "\n") * 8100),
    "points, just past": (read_curves, lambda: "f,c\n" + picks(limits.MAX_POINTS + 1)),
    "points, far past": (read_curves, lambda: "f,c\n" + picks(limits.MAX_LINES - 2)),
    "curves": (read_curves, lambda: "f,c,site\n" + picks(limits.MAX_CURVES + 1, "{0},{1},s{0}\n")),
    "layers": (read_models, lambda: "h,vs\n" + "1,200\n" * 99_000),
    "rows of logs": (read_models, lambda: "h,vs\n" + "1,200\n" * (limits.MAX_LINES - 2)),
    "layers of DEEPSOIL": (read_models, lambda: deepsoil(500_000)),
}


def cost(read: Read, path: Path) -> tuple[float, float]:
    """The CPU milliseconds of the best of three, and the peak MB that reading allocates."""
    seconds = []
    for _ in range(3):
        before = time.process_time()
        read(path)
        seconds.append(time.process_time() - before)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1000 * min(seconds), peak / 2**20


def main(path: Path) -> None:
    print(describe_machine())
    for name, (read, usual, text) in FILES.items():
        costs = []
        for size in (usual, 10 * usual):
            path.write_text(text(size), "utf-8")
            costs.append(cost(read, path))
        (ms, mb), (more_ms, more_mb) = costs
        grown = f"time {more_ms / ms:.1f}, memory {more_mb / mb:.1f}"
        print(f"{name:24}{usual:6}: {ms:5.1f} ms, {mb:.2f} MB. At ten times the size: {grown}")
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    for name, (read, text) in TOO_LARGE.items():
        path.write_text(text(), "utf-8")
        before = time.process_time()
        try:
            read(path)
        except InputError as error:
            told = str(error).removeprefix(str(path))
            print(
                f"{name:24}refused under a 2 GB cap in {time.process_time() - before:.1f} s:{told}"
            )
        else:
            raise SystemExit(f"too many {name} were read")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "file.txt"))
