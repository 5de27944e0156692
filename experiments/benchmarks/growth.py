"""CPU time and peak memory at the usual size of a job and at ten times that, on one core.

Each run has a process of its own. Words given as arguments choose the rows.
"""

from timing import describe_machine, pin_to_one_core

pin_to_one_core()

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import jax
import numpy as np
import optax

import jaxsoil as js

Work = Callable[[], object]

# A tolerance of 0 makes each descent take all its steps, so that both sizes do as many.
FIXED_STEPS = {"widening_steps": 0, "round_steps": 5, "max_steps": 1, "tolerance": 0.0}
VS_BOUNDS = {"vs_min": 120.0, "vs_max": 1100.0}


def problem(observable: js.Observable, layers: int = 5) -> js.Problem:
    """Noisy data of a 20 m deep ground, from a start that is 15% off."""
    truth = js.Profile(np.full(layers, 20 / layers), np.linspace(160, 600, layers + 1))
    clean = np.asarray(observable(truth))
    observed = clean * (1 + 0.02 * np.random.default_rng(0).standard_normal(clean.shape))
    start, free = truth.replace(vs=1.15 * np.asarray(truth.vs)), js.Free(factor=1.5)
    parameters = js.Parameters(start, vs=free, thickness=free, prior=True)
    return js.Problem(parameters, js.Data(observable, observed, 0.02 * clean))


def curve(frequencies: int = 32, layers: int = 5) -> js.Problem:
    return problem(js.PhaseVelocity(np.geomspace(4, 50, frequencies)), layers)


def ratio(frequencies: int = 128, layers: int = 5) -> js.Problem:
    return problem(js.SpectralRatio(np.geomspace(0.5, 20, frequencies), smoothing=40), layers)


def shaker(frequencies: int = 48, q_max: float = 25) -> js.Problem:
    frequency = np.linspace(20, 100, frequencies)
    return problem(js.LoadPhaseVelocity(frequency, (1, 3), "point", q_max=q_max, **VS_BOUNDS))


def search(fitted: js.Problem, starts: int = 8) -> Work:
    solver = js.GlobalSearch(samples=starts, starts=starts, **FIXED_STEPS)
    return lambda: js.invert(fitted, solver)


def ensemble(members: int) -> Work:
    result = js.invert(fitted := curve(), js.Marquardt())
    return lambda: js.uncertainty.ensemble(fitted, result, members=members)


def solved(solver: js.Solver) -> Work:
    fitted = curve()
    return lambda: js.invert(fitted, solver)


def whole_site(points: int = 30, layers: int = 5) -> Work:
    """The search, typical ground and intervals of `jaxsoil invert curve.csv --layers N`."""
    data = curve(points).data[0]
    with tempfile.TemporaryDirectory() as folder:
        js.io.write_curve(
            path := f"{folder}/curve.csv",
            js.io.Curve(data.frequency, data.observed, data.sigma, "phase-velocity", "rayleigh", 0),
        )
        site = js.site.load_site(path, overrides={"profile": {"layers": layers}})
    return lambda: js.site.solve_site(site)


def with_nodes(nodes: int) -> Work:
    """The nodes follow from the greatest Q, which is raised until there are so many."""
    for q_max in 25 * 1.1 ** np.arange(50):
        trial = js.LoadResponse([20, 100], [1, 3], "point", q_max=q_max, **VS_BOUNDS)
        if trial.rule.weights.shape[-1] == nodes:
            fitted = shaker(q_max=q_max)
            if fitted.data[0].observable.rule.weights.shape[-1] == nodes:
                return search(fitted, 1)
    raise SystemExit(f"no Q needs {nodes} nodes")


ROWS: dict[str, tuple[int, Callable[[int], Work]]] = {
    "layers of a Rayleigh fit": (5, lambda size: search(curve(layers=size))),
    "layers of a ratio's fit": (5, lambda size: search(ratio(layers=size))),
    "frequencies of a Rayleigh fit": (32, lambda size: search(curve(size))),
    "frequencies of a ratio's fit": (128, lambda size: search(ratio(size))),
    "frequencies of a shaker's fit": (48, lambda size: search(shaker(size), 1)),
    "nodes of a shaker's fit": (512, with_nodes),
    "starts of a search": (32, lambda size: search(curve(), size)),
    "population of Genetic": (100, lambda size: solved(js.Genetic(size, generations=20))),
    "members of an ensemble": (128, ensemble),
    "steps of Adam": (1000, lambda size: solved(js.Optax(optax.adam(0.01), size, tolerance=0.0))),
    "layers of a whole site": (5, lambda size: whole_site(layers=size)),
    "points of a whole site": (30, whole_site),
}


def measure(row: str, size: int) -> list[float]:
    """The CPU seconds of the set-up with a first run, those of a later run, and the peak MB."""
    before = time.process_time()
    jax.block_until_ready((work := ROWS[row][1](size))())
    first, later = time.process_time() - before, []
    while sum(later) < 1 or not later:
        before = time.process_time()
        jax.block_until_ready(work())
        later.append(time.process_time() - before)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [first, min(later), peak / (2**20 if sys.platform == "darwin" else 2**10)]


def in_a_process(row: str, size: int) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, "--one", row, str(size)]))


def main(words: list[str]) -> None:
    print(describe_machine())
    print(f"{'':32}{'size':>14}{'first run, s':>22}{'a later run, ms':>24}{'peak MB':>22}")
    for row, (usual, _) in ROWS.items():
        if all(word in row for word in words):
            small, large = in_a_process(row, usual), in_a_process(row, 10 * usual)
            cells = [
                f"{scale * a:8.{digits}f}{scale * b:8.{digits}f} ({b / a:4.1f})"
                for a, b, scale, digits in zip(small, large, (1, 1000, 1), (1, 1, 0), strict=True)
            ]
            print(f"{row:32}{usual:7}{10 * usual:7}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
    else:
        main(sys.argv[1:])
