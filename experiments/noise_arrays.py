"""Picks from synthetic noise arrays of random layouts, sizes and grounds, against the truth.

python experiments/noise_arrays.py --arrays 60 --seed 1000 [--fault reversed]

Each array has 3% errors of gain, errors of place of 0.3% of its width, and noise of its own that
swamps the waves at both ends of the spectrum. Every third has a faster second mode.
"""

import argparse
import time
from collections import defaultdict

import numpy as np

import jaxsoil as js
from jaxsoil.demos.array import fundamental
from jaxsoil.records.arrays.coordinates import layout_of
from jaxsoil.records.arrays.matching import Array
from jaxsoil.records.arrays.picking import pick_one
from jaxsoil.records.arrays.stations import Recording, Station
from jaxsoil.records.arrays.synthetic import noise_field
from jaxsoil.records.arrays.wavenumbers import Geometry, unit_vectors

SPREADS = (360, 180, 90, 20)
# A station's clock is this many seconds late.
FAULTS = {"reversed": 0.0, "dead": 0.0, "unrelated": 0.0, "1s": 1.0, "50ms": 0.05, "10ms": 0.01}


def circle(count: int, radius: float, turn: float = 0) -> np.ndarray:
    return radius * unit_vectors(turn + 2 * np.pi * np.arange(count) / count)


def layouts(rng: np.random.Generator) -> dict[str, np.ndarray]:
    centre, arm = np.zeros((1, 2)), np.arange(1, 6)[:, None]
    return {
        "triangle, 4": np.vstack([centre, circle(3, 1)]),
        "L, 5": np.array([[0, 0], [1, 0], [3, 0], [0, 1.5], [0, 3]]),
        "circle, 6": np.vstack([centre, circle(5, 1)]),
        "triangles, 7": np.vstack([centre, circle(3, 1), circle(3, 0.5, np.pi)]),
        "random, 8": rng.uniform(0, 1, (8, 2)),
        "triangles, 10": np.vstack([centre, circle(3, 1), circle(3, 0.5, np.pi), circle(3, 0.25)]),
        "L, 11": np.vstack([centre, arm * [1, 0], arm * [0, 1]]),
        "grid, 24": np.mgrid[:6, :4].reshape(2, -1).T,
        "line, 12": np.arange(12)[:, None] * [1, 0],
    }


def trial(seed: int, fault: str | None) -> tuple[str, dict, list[js.Notice], float]:
    """The layout's name, each wave's curve and truth, the warnings, and the CPU time in s."""
    rng = np.random.default_rng(seed)
    shape, xy = list(layouts(rng).items())[seed % 9]
    width = np.exp(rng.uniform(np.log(10), np.log(500)))
    places = (xy @ [1, 1j]) * np.exp(1j * rng.uniform(0, 6.3)) * width / Geometry(xy).aperture
    xy = np.column_stack([places.real, places.imag])
    vs = np.exp(rng.uniform(np.log(90), np.log(500))) * np.cumprod([1, *rng.uniform(1.1, 2, 3)])
    ground = js.Profile(
        width * np.array([0.07, 0.15, 0.4]) * rng.uniform(0.5, 1.5, 3), vs, poisson=0.38
    )
    truth = {wave: fundamental(ground, wave) for wave in ("rayleigh", "love")}
    top = min(100, 1.5 * vs[1] / Geometry(xy).wavelengths[0])
    rate, seconds = 5 * np.ceil(top / 2 + 1), rng.choice([2, 10, 20]) * max(60, width)
    settings = {"seconds": round(seconds), "rate": rate, "toward": rng.uniform(0, 360), "noise": 0}
    settings["spread"] = SPREADS[seed // 9 % 4]
    true_xy = xy + 0.003 * width * rng.standard_normal(xy.shape)
    motion = noise_field(true_xy, *truth.values(), rng, **settings)
    if seed % 3 == seed // 9 % 3:
        motion += 0.4 * noise_field(
            true_xy, lambda f: 1.5 * truth["rayleigh"](f), None, rng, **settings
        )
    frequency, corner = (
        np.fft.rfftfreq(motion.shape[2], 1 / rate),
        vs[2] / width * rng.uniform(0.05, 0.4),
    )
    response = frequency**2 / (frequency**2 + corner**2) / (1 + (frequency / top) ** 4)
    motion = np.fft.irfft(np.fft.rfft(motion) * response, motion.shape[2])
    motion += rng.choice([0.1, 0.3, 0.6]) * rng.standard_normal(motion.shape)
    motion *= rng.lognormal(0, 0.03, (3, len(xy), 1))
    names = [f"S{index}" for index in range(len(xy))]
    names[bad := rng.integers(len(xy))] = "faulty" if fault else "S"
    if fault:
        own = motion[:, bad]
        late = np.fft.irfft(
            np.fft.rfft(own) * np.exp(-2j * np.pi * frequency * FAULTS[fault]), own.shape[1]
        )
        motion[:, bad] = {"reversed": -own, "dead": 0, "unrelated": own[:, ::-1]}.get(fault, late)
    stations = []
    for name, (vertical, north, east) in zip(names, motion.transpose(1, 0, 2), strict=True):
        record = js.records.Record.from_arrays(rate, vertical=vertical, north=north, east=east)
        stations.append(Station(name, (name, name, name), record.channels))
    recording = Recording(stations, 0, motion.shape[2] / rate)
    array = Array(layout_of(dict(zip(names, xy, strict=True))), xy, [recording])
    notices, start = [], time.process_time()
    try:
        found = {s.wave: (s.curve, truth[s.wave]) for s in pick_one(array, shape, None, notices)}
    except js.InputError as error:
        found, notices = {}, [*notices, js.Notice("refused", str(error))]
    return shape, found, notices, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrays", type=int, default=72)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--fault", choices=FAULTS)
    parser.add_argument("--each", action="store_true", help="print a line for each array")
    options = parser.parse_args()
    errors, blamed, wrongly, cpu = defaultdict(list), 0, 0, 0.0
    for seed in range(options.seed, options.seed + options.arrays):
        shape, found, notices, seconds = trial(seed, options.fault)
        named = [one.message for one in notices if one.code.startswith(("station", "wrong"))]
        blamed += any("faulty " in message for message in named)
        wrongly += any("faulty " not in message for message in named)
        cpu += seconds
        line = f"{seed} {shape:14} from {SPREADS[seed // 9 % 4]:3} degrees"
        for wave, (curve, truth) in found.items():
            off = curve.value - truth(curve.frequency)
            error = np.abs(off) / truth(curve.frequency)
            errors["line" if "line" in shape else wave].append([error, np.abs(off) / curve.sigma])
            line += f"; {wave} {len(curve)} picks, {np.median(error):.1%} / {error.max():.1%}"
        if options.each:
            print(line, *(one.message[:60] for one in notices), sep=" | ")
    for group, own in errors.items():
        error, sigmas = np.hstack(own)
        print(
            f"{group}: {len(own)} curves; error {np.median(error):.1%} median, "
            f"{np.quantile(error, 0.95):.1%} at 95%, {error.max():.1%} worst; "
            f"{np.mean(sigmas < 2):.1%} of {len(error)} picks within two sigma"
        )
    print(
        f"Of {options.arrays} arrays, {blamed} named the faulty station and {wrongly} a sound one"
    )
    print(f"{cpu / options.arrays:.1f} CPU s an array")


if __name__ == "__main__":
    main()
