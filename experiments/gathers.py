"""How well does `jaxsoil invert` find the ground from shot gathers, with no settings?

random:  one noisy simulated shot on each of some new grounds, and whether the interval holds Vs10.
layouts: the same with 12 to 48 receivers 1 to 4 m apart, on softer and stiffer grounds.
rock:    as random, with 1.5 to 9 m of soil on rock that is 3 to 8 times as fast.
known:   the finite-element gathers of Vantassel's models 1 and 2, with three seeds each.
field:   the WGHS and Oysand gathers, with three seeds each, against their published curves.

The last two need the folder of those data, with known_models/, wghs/ and oysand/ in it.

Usage: python experiments/gathers.py random|layouts|rock [GROUNDS], or known|field FOLDER
"""

import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxsoil as js
from jaxsoil.demos.shots import simulated_gather
from jaxsoil.uncertainty.measures import mean_vs, times_to

# The settings were chosen on grounds of other seeds.
FIRST_SEED = 8000
# Receivers, their spacing and the source's position in m, and a factor on the ground's velocities.
LAYOUTS = (
    (48, 1.0, -2.0, 1),
    (12, 3.0, -6.0, 1),
    (24, 4.0, 112.0, 2),
    (24, 1.0, -4.0, 0.6),
    (24, 2.0, 15.0, 1),
)


def random_ground(random: np.random.Generator) -> js.Profile:
    """Three to six materials. A third have a stiff top, and some a buried soft layer."""
    count = random.integers(3, 7)
    depths = np.sort(np.exp(random.uniform(np.log(1.2), np.log(18), count - 1)))
    steps = random.uniform(0.05, 0.15 + 1.6 / (count - 1), count - 1)
    vs = random.uniform(90, 220) * np.exp(np.cumsum([0, *steps]))
    if (kind := random.integers(3)) == 1:
        vs[0] = vs[1] * random.uniform(1.2, 1.7)
    elif kind == 2 and count > 3:
        soft = random.integers(1, count - 1)
        vs[soft] = vs[soft - 1] * random.uniform(0.6, 0.85)
    is_wet = np.arange(count) >= random.integers(1, count + 2)
    vp = np.maximum(vs * random.uniform(1.7, 2.3, count), 1500 * is_wet)
    q = random.uniform(12, 40) * np.exp(random.normal(0, 0.25, count))
    thickness = np.maximum(np.diff(depths, prepend=0), 1)
    return js.Profile(thickness, vs, 1850 * (vs / 250) ** 0.08, vp=vp, q=q)


def soil_on_rock(random: np.random.Generator) -> js.Profile:
    layers = random.integers(1, 4)
    soil = random.uniform(110, 230) * np.exp(random.normal(0, 0.25, layers))
    vs = np.append(soil, soil.mean() * random.uniform(3, 8))
    thickness = random.dirichlet([4] * layers) * random.uniform(1.5, 9)
    is_wet = np.arange(vs.size) >= random.integers(1, vs.size + 1)
    vp = np.maximum(vs * random.uniform(1.7, 2.2, vs.size), 1500 * is_wet)
    return js.Profile(thickness, vs, 1850 * (vs / 250) ** 0.08, vp=vp, q=random.uniform(12, 40))


def fitted(path: Path, **overrides: dict) -> tuple[dict, float]:
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    site = js.site.load_site(path, overrides=overrides)
    return js.site.result_document(site, js.site.solve_site(site)), time.process_time() - start


def profile(stored: dict) -> js.Profile:
    return js.Profile(stored["thickness"], stored["vs"], stored["density"], vp=stored["vp"])


def vs10(result: dict) -> tuple[float, float, float]:
    """The answer's, and the members' 90% interval."""
    members = [mean_vs(profile(one), 10.0) for one in result["uncertainty"]["profiles"]]
    return float(mean_vs(profile(result["profile"]), 10.0)), *np.percentile(members, [5, 95])


def vs_at(ground: js.Profile, depths: np.ndarray) -> np.ndarray:
    return np.asarray(ground.vs)[np.searchsorted(np.cumsum(ground.thickness), depths)]


def random_grounds(count: int, task: str) -> None:
    rows, depths = [], np.arange(0.05, 15, 0.1)
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        random = np.random.default_rng(seed)
        truth = soil_on_rock(random) if task == "rock" else random_ground(random)
        noise = random.choice([0.01, 0.03, 0.1])
        receivers, source = 2.0 * np.arange(24), -random.choice([5, 10])
        if task == "layouts":
            channels, spacing, source, factor = LAYOUTS[seed % len(LAYOUTS)]
            receivers = spacing * np.arange(channels)
            truth = truth.replace(vs=factor * truth.vs, vp=factor * truth.vp)
        gather = simulated_gather(truth, receivers, source, noise, seed)
        gains = np.exp(random.normal(0, 0.1, (receivers.size, 1)))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "shot.csv")
            js.records.write_gather(path, dataclasses.replace(gather, traces=gather.traces * gains))
            result, seconds = fitted(path)
        true, (found, low, high), band = mean_vs(truth, 10.0), vs10(result), result["uncertainty"]
        true_vs = vs_at(truth, depths)
        error = np.mean(np.abs(vs_at(profile(result["profile"]), depths) / true_vs - 1))
        ends = [np.interp(depths, band["depth"], band[end]) for end in ("vs_low", "vs_high")]
        in_band = np.mean((ends[0] <= true_vs) & (true_vs <= ends[1]))
        in_vs30 = result["vs30"]["low"] <= mean_vs(truth, 30.0) <= result["vs30"]["high"]
        holds = low <= true <= high
        rows.append(
            [holds, in_band, in_vs30, abs(found / true - 1), (high - low) / true / 2, error]
        )
        print(
            f"{seed} noise {noise:4.0%}: Vs10 {found:.0f} ({low:.0f}-{high:.0f}), true {true:.0f}; "
            f"mean error {error:.1%}; explained {result['data'][0]['explained']:.0%}; "
            f"{seconds:.0f} CPU s",
            flush=True,
        )
    holds, in_band, in_vs30, off, width, error = np.transpose(rows)
    print(f"The 90% interval holds Vs10 on {holds.sum():.0f} of {count} grounds")
    print(f"and Vs30 on {in_vs30.sum():.0f}; the band holds {in_band.mean():.0%} of 0-15 m")
    print(f"Vs10: error {_summary(off)}, half-width of the interval {_summary(width)}")
    print(f"Mean error of Vs over 0-15 m: {_summary(error)}")


def known(folder: Path) -> None:
    for number, top in ((1, 80), (2, 180)):
        truth = js.Profile([2, 4, 8], [top, 120, 180, 360])
        edges, path = np.array([0, 2, 6, 14, 20]), next(folder.glob(f"known*/model_{number}/*.su"))
        for seed in range(3):
            result, seconds = fitted(path, search={"seed": seed})
            for name, stored in (("answer", result), ("best fit", result["best_fit"])):
                found = profile(stored["profile"])
                vs = np.diff(edges) / np.diff(times_to(found, edges)) / truth.vs - 1
                thickness = found.thickness[:3] / truth.thickness[: found.materials - 1] - 1
                print(
                    f"model {number}, seed {seed}, {name}: {found.materials} materials, worst Vs "
                    f"{np.abs(vs).max():.2%}, thickness {np.abs(thickness).max():.2%}"
                )
            print(f"  explained {result['data'][0]['explained']:.1%}, {seconds:.0f} CPU s")
        with tempfile.TemporaryDirectory() as scratch:
            ridges = js.records.pick_gathers(js.records.read_gathers([path])).curves
            js.io.write_curve(curve := Path(scratch, "curve.csv"), ridges)
            result, _ = fitted(curve, profile={"layers": 3})
        for name, stored in (("answer", result), ("best fit", result["best_fit"])):
            vs = np.diff(edges) / np.diff(times_to(profile(stored["profile"]), edges)) / truth.vs
            print(
                f"model {number}, its picks in four materials, {name}: {np.abs(vs - 1).max():.1%}"
            )


def field(folder: Path) -> None:
    slowness = np.loadtxt(folder / "wghs/nz_wghs_rayleigh_0.txt")
    wavelength, velocity = np.loadtxt(folder / "oysand/Oysand_dc.txt", skiprows=1).T[:2]
    published = {
        "wghs": (slowness[:, 0], 1 / slowness[:, 1]),
        "oysand": (velocity / wavelength, velocity),
    }
    for name, (frequency, velocity) in published.items():
        for seed in range(3):
            result, seconds = fitted(folder / name, search={"seed": seed})
            curve = result["data"][0]
            inside = (frequency >= curve["frequency"][0]) & (frequency <= curve["frequency"][-1])
            print(
                "{}, seed {}: Vs10 {:.0f} ({:.0f}-{:.0f})".format(name, seed, *vs10(result)),
                f"explained {curve['explained']:.0%}, {seconds:.0f} CPU s",
            )
            for words, stored in (("answer", result), ("best fit", result["best_fit"])):
                ground = profile(stored["profile"])
                error = np.abs(js.PhaseVelocity(frequency[inside])(ground) / velocity[inside] - 1)
                print(
                    f"  {words}: Vs {np.round(ground.vs)}, Vs10 {mean_vs(ground, 10.0):.0f}, "
                    f"mode 0 within {_summary(error)}",
                    flush=True,
                )


def _summary(shares: np.ndarray) -> str:
    return f"{np.median(shares):.1%} (median), {np.max(shares):.1%} (worst)"


if __name__ == "__main__":
    task, *arguments = sys.argv[1:] or ["random"]
    if task in ("random", "layouts", "rock"):
        random_grounds(int(arguments[0]) if arguments else 30, task)
    else:
        {"known": known, "field": field}[task](Path(arguments[0]))
