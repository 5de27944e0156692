"""CPU time of a shot gather's wavefield beside NumPy, and of a whole fit with its intervals.

The peer is a propagator of impedances in vectorised NumPy, on jaxsoil's own nodes and weights,
with one-sided differences for its Jacobian.

Usage: python experiments/benchmarks/wavefield.py [SHOTS...]
Each of SHOTS is a further site to time: a gather's file, or a folder of them.
"""

import timing

timing.pin_to_one_core()

import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxsoil as js
from jaxsoil.compilation import tuned_jit
from jaxsoil.demos.shots import simulated_gather

THICKNESS, VS, VP = [2.0, 4, 8], [180.0, 120, 180, 360], [360.0, 1000, 1400, 1400]
DENSITY, Q = 1800.0, 25.0
GATHER = js.Wavefield(np.geomspace(5, 60, 36), np.arange(10, 58, 2.0), 3, vs_min=70, vs_max=1000)


def ground(x: np.ndarray) -> js.Profile:
    return js.Profile(x[:3], x[3:7], DENSITY, vp=x[7:11], q=x[11])


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij...,jk...->ik...", a, b)


def inverse(a: np.ndarray) -> np.ndarray:
    return np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) / (
        a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    )


def peer(x: np.ndarray) -> np.ndarray:
    """Each material's P and S waves, with the reflection from below carried up."""
    row, k, weights = (part.reshape(-1, *part.shape[2:]) for part in GATHER._rule)
    omega = (2 * np.pi * GATHER.frequency - 1j * GATHER.decay)[row, None]
    loss, impedance = 1 + 1j / x[11], None
    for h, vs, vp in reversed(list(zip([*x[:3], 0], x[3:7], x[7:11], strict=True))):
        shear, ks2 = DENSITY * vs**2 * loss, (omega / vs) ** 2 / loss
        p, s, bend = np.sqrt(k**2 - ks2 * (vs / vp) ** 2), np.sqrt(k**2 - ks2), 2 * k**2 - ks2
        motion, force = (
            np.array([[k, s], [p, k]]),
            shear * np.array([[2 * k * p, bend], [bend, 2 * k * s]]),
        )
        if impedance is not None:
            mirror = np.array([1, -1])[:, None, None, None]
            up_motion, up_force = mirror * motion, -mirror * force
            reflected = product(
                inverse(product(impedance, up_motion) - up_force),
                force - product(impedance, motion),
            )
            fade = np.exp(-h * np.array([p, s]))
            reflected *= fade[:, None] * fade[None]
            motion, force = (
                motion + product(up_motion, reflected),
                force + product(up_force, reflected),
            )
        impedance = product(force, inverse(motion))
    flexibility = inverse(impedance)[1, 1][:, None]
    blocks = (flexibility.real @ weights + 1j * (flexibility.imag @ weights))[:, 0]
    return np.add.reduceat(blocks, np.flatnonzero(np.diff(row, prepend=-1)))


def peer_jacobian(x: np.ndarray) -> list[np.ndarray]:
    value = peer(x)
    return [(peer(x + step) - value) / step.sum() for step in np.diag(1e-6 * x)]


def forward() -> None:
    x, on_device = np.array([*THICKNESS, *VS, *VP, Q]), jax.device_put(GATHER)
    value = tuned_jit(lambda gather, x: gather(ground(x)))
    jacobian = tuned_jit(lambda gather, x: jax.jacfwd(lambda x: gather(ground(x)))(x))
    difference = np.abs(value(on_device, x) - peer(x)).max() / np.abs(peer(x)).max()
    print(f"36 frequencies, 24 offsets, 4 materials; the two differ by {difference:.0e}")
    for name, ours, theirs in (("values", value, peer), ("Jacobian", jacobian, peer_jacobian)):
        own = timing.cpu_seconds(lambda ours=ours: ours(on_device, x), 20)
        other = timing.cpu_seconds(lambda theirs=theirs: theirs(x))
        print(f"{name}: {1e3 * own:.1f} ms, NumPy {1e3 * other:.1f} ms, ratio {other / own:.1f}")


def fit(path: Path) -> None:
    for run in ("first", "again"):
        marks = [time.process_time()]
        site = js.site.load_site(path)
        solution = js.site.solve_site(
            site, progress=lambda stage, marks=marks: marks.append(time.process_time())
        )
        js.site.result_document(site, solution)
        search, intervals = np.diff([*marks, time.process_time()])
        print(
            f"{path.name}, {run}: {search + intervals:.1f} s, of which reading and the search "
            f"{search:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    print(timing.describe_machine())
    forward()
    with tempfile.TemporaryDirectory() as folder:
        truth = ground(np.array([*THICKNESS, *VS, *VP, Q]))
        shot = simulated_gather(truth, 2.0 * np.arange(24), -10.0, noise=0.03)
        js.records.write_gather(path := Path(folder, "simulated.csv"), shot)
        for one in [path, *map(Path, sys.argv[1:])]:
            fit(one)
