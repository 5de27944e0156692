"""Picking shot gathers: its CPU time beside swprocess, and its errors on random grounds.

python experiments/benchmarks/picking.py speed FOLDER [PYTHON]
python experiments/benchmarks/picking.py grounds

FOLDER holds SEG-2 or SU shots. PYTHON has swprocess, whose version 0.3 needs "numpy<2.4".
"""

import timing

timing.pin_to_one_core()

import resource  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402

import jaxsoil as js  # noqa: E402
from jaxsoil import records  # noqa: E402

PEER = """
import swprocess, time
settings = swprocess.Masw.create_settings_dict(
    trim=True, trim_begin=0, trim_end=0.99, transform={transform!r}, fmin=3, fmax=100,
    vmin=50, vmax=1500, nvel=200,
)
for _ in range({rounds}):
    start = time.process_time()
    for files in {positions!r}:
        swprocess.Masw.run(files, settings)
    print(time.process_time() - start)
"""
# The picker's settings were chosen on the seeds below these.
SEEDS = range(45, 90)
KINDS = ("normal", "normal", "stiff top", "soft layer", "rock")
SPREADS = ((24, 2), (48, 1), (12, 2), (96, 1), (24, 1), (24, 4), (16, 3))
FREQUENCY, OFFSETS = np.arange(1, 221) / 2, np.arange(1.0, 121)


def child_seconds(*arguments: str) -> float:
    """The least CPU time of three whole processes."""
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(arguments, check=True, capture_output=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def speed(folder: str, peer: str = sys.executable) -> None:
    """swprocess reads, stacks and makes the images, and does not pick or draw."""
    gathers = records.read_gathers(folder)
    positions = [[str(path) for path in gather.files] for gather in gathers]
    ours = timing.cpu_seconds(
        lambda: len(records.pick_gathers(records.read_gathers(folder)).curves)
    )
    with tempfile.TemporaryDirectory() as out:
        curve = str(Path(out, "curve.csv"))
        command = child_seconds(sys.executable, "-m", "jaxsoil", "pick", folder, "-o", curve)
    print(f"{len(positions)} source positions; CPU s in a running process, and as a new one")
    print(f"jaxsoil, with picks (and as a command, the figure) {ours:8.2f} {command:8.2f}")
    for transform in ("fdbf", "phaseshift"):
        once, thrice = (
            (peer, "-c", PEER.format(transform=transform, positions=positions, rounds=rounds))
            for rounds in (1, 3)
        )
        printed = subprocess.run(thrice, check=True, capture_output=True).stdout
        inside = min(map(float, printed.split()))
        print(f"swprocess, {transform:39} {inside:8.2f} {child_seconds(*once):8.2f}")


def random_ground(seed: int) -> js.Profile:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    vs = random.uniform(80, 250) * np.exp([0, *np.cumsum(random.uniform(0.05, 0.5, 3))])
    thickness = np.sort(random.uniform(1, 9, 3))
    if kind == "stiff top":
        vs[0] = vs[1] * random.uniform(1.2, 1.8)
    elif kind == "soft layer":
        vs[2] = max(75, vs[1] * random.uniform(0.55, 0.85))
    elif kind == "rock":
        vs[3] = vs[2] * random.uniform(2, 3.5)
    vs[3] = min(1200, max(vs[3], 1.1 * vs[:3].max()))
    vp, wet = vs * random.uniform(1.7, 2.4, 4), random.integers(1, 6)
    vp[wet:] = np.maximum(vp[wet:], 1500)
    q = np.full(4, random.uniform(12, 40))
    return js.Profile(thickness=thickness, vs=vs, vp=vp, density=np.full(4, 1900.0), q=q)


def shot(response: np.ndarray, seed: int, layout: int) -> records.Gather:
    """The whole wavefield, with body waves, noise and 10% errors of gain."""
    random = np.random.default_rng(1000 * layout + seed)
    count, spacing = SPREADS[(seed + 3 * layout) % len(SPREADS)]
    used = random.choice([3, 5, 10, 15]) - 1 + spacing * np.arange(count)
    ratio = FREQUENCY / random.uniform(15, 40)
    blow = 1j * ratio**3 / (1 + ratio**2) * np.exp(-(ratio**2) / 2 - 0.12j * np.pi * FREQUENCY)
    spectra = response[:, used] * (blow * np.clip((110 - FREQUENCY) / 15, 0, 1))[:, None]
    traces = np.fft.irfft(np.vstack([np.zeros(count), spectra]), 2000, axis=0).T[:, :1500]
    gains, noise = random.normal(1, 0.1, (count, 1)), random.normal(size=traces.shape)
    traces = gains * traces + noise * traces[-1].std() * random.choice([0.03, 0.2, 0.6])
    return records.Gather(traces, 1000, OFFSETS[used], 0, start=-0.06)


def mode_0(ground: js.Profile, frequency: np.ndarray) -> np.ndarray:
    from disba import PhaseDispersion

    layers = np.append(ground.thickness, 1), ground.vp, ground.vs, ground.density
    solver = PhaseDispersion(*(np.asarray(field, float) / 1000 for field in layers), dc=0.0001)
    found = solver(1 / np.geomspace(160, 1, 600))  # it loses the root between coarser periods
    return 1000 * np.interp(1 / frequency, found.period, found.velocity)


def grounds() -> None:
    """The picks that are given as mode 0, against disba's mode 0."""
    load = js.LoadResponse(
        FREQUENCY, OFFSETS, "point", vs_min=70, vs_max=1200, q_max=40, tolerance=3e-3
    )
    found: dict[str, list] = {kind: [] for kind in KINDS}
    for seed in SEEDS:
        ground = random_ground(seed)
        response = np.asarray(load(ground))
        for layout in range(3):
            with tempfile.TemporaryDirectory() as folder:
                records.write_gather(Path(folder, "shot.csv"), shot(response, seed, layout))
                picks = records.pick_gathers(records.read_gathers(folder))
            pairs = [
                (
                    np.abs(curve.value / mode_0(ground, curve.frequency) - 1),
                    curve.sigma / curve.value,
                )
                for curve in picks.curves
                if curve.mode == 0
            ]
            found[KINDS[seed % len(KINDS)]].append((pairs, "mode-in-doubt" in dict(picks.notices)))
    print("ground      shots  warned  median error  within 2 sigma  shots with a median over 5%")
    for kind, shots in found.items():
        pairs = [pair for own, _ in shots for pair in own]
        error, sigma = np.hstack(pairs)
        wrong = sum(np.median(own) > 0.05 for own, _ in pairs)
        print(
            f"{kind:10} {len(shots):6} {sum(warned for _, warned in shots):7} "
            f"{np.median(error):13.2%} {np.mean(error < 2 * sigma):15.0%} {wrong:9}"
        )


if __name__ == "__main__":
    print(timing.describe_machine())
    {"speed": speed, "grounds": grounds}[sys.argv[1]](*sys.argv[2:])
