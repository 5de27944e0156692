"""CPU time of `jaxsoil section` for a line, and for the same ground with ten times the sites.

The argument is the lesser number of sites; by default 32. Compiling is not counted.
"""

from timing import describe_machine, pin_to_one_core

pin_to_one_core()

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from jaxsoil.batch.steps import Request
from jaxsoil.report.section import section_files
from jaxsoil.section.describing import section_document
from jaxsoil.section.example import grounds_at, write_line
from jaxsoil.section.line import load_line
from jaxsoil.section.solving import solve_line


def seconds(sites: int) -> tuple[float, int]:
    """From the manifest to the contents of every file; and the number of layerings tried."""
    distance = np.linspace(0, 115, sites)
    with tempfile.TemporaryDirectory() as folder:
        manifest = write_line(folder, distance, grounds_at(distance))
        start = time.process_time()
        document = section_document(solve_line(load_line(manifest, Request(Path(folder)))))
        section_files(document)
        return time.process_time() - start, len(document["constraint"]["layerings"])


if __name__ == "__main__":
    few = int(sys.argv[1]) if sys.argv[1:] else 32
    print(describe_machine())
    seconds(few)
    times = []
    for sites in (few, 10 * few):
        time_taken, layerings = seconds(sites)
        times.append(time_taken)
        print(f"{sites} sites: {time_taken:.1f} s, {layerings} layerings tried", flush=True)
    print(f"ten times the sites take {times[1] / times[0]:.1f} times as long")
