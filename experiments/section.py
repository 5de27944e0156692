"""`jaxsoil section` against the separate fits of `jaxsoil batch`.

    python experiments/section.py sharp --seeds 100 101    # a dipping base and a fault
    python experiments/section.py graded --seeds 100 101   # the same with beds and gradients
    python experiments/section.py garner --folder CURVES   # the ObsData_GVDA files of Yan et al.

The constants were tuned on seeds 0 to 4. Errors are of ln Vs over the top 30 m, in per cent.
"""

import argparse
import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np

import jaxsoil as js
from jaxsoil.cli import main
from jaxsoil.section.example import write_line

DEPTHS = np.arange(0.25, 30, 0.5)
COLUMNS = (
    "mean error alone", "together", "RMS alone", "together", "Vs30 error alone", "together",
    "holds Vs", "holds Vs30", "step kept",
)  # fmt: skip

Line = tuple[np.ndarray, list[js.Profile], int]


def sharp(seed: int, sites: int) -> Line:
    """Unevenly spaced sites on three materials, and the first site beyond the fault."""
    random = np.random.default_rng(seed)
    distance = np.cumsum(random.uniform(3, 7, sites))
    share = (distance - distance[0]) / np.ptp(distance)
    fault = int(random.integers(sites // 4, 3 * sites // 4))
    dip, throw = random.uniform(4, 8), random.uniform(5, 9)
    base = random.uniform(7, 11) + dip * (share if random.random() < 0.5 else 1 - share)
    base += throw * ((np.arange(sites) >= fault) == (random.random() < 0.5))
    top, slowest = random.uniform(2, 4), random.uniform(110, 200)
    vs = slowest * np.cumprod([1, random.uniform(1.2, 1.7), random.uniform(1.7, 2.8)])
    poisson = random.uniform(0.25, 0.38)
    dry = vs * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))
    vp = np.where(np.arange(3) >= random.integers(1, 4), np.hypot(dry, 1450), dry)
    density = np.sort(random.uniform(1700, 2100, 3))
    return distance, [js.Profile([top, depth - top], vs, density, vp=vp) for depth in base], fault


def graded(seed: int, sites: int) -> Line:
    """The same in twelve beds, whose Vs grows with depth and wavers along the line."""
    distance, grounds, fault = sharp(seed, sites)
    random, source = np.random.default_rng([seed, 1]), np.repeat([0, 1, 2], [2, 6, 4])
    beds = 0.06 * random.standard_normal(12)
    beds += np.concatenate([[-0.05, 0.05], np.linspace(-0.15, 0.15, 6), np.linspace(-0.1, 0.2, 4)])
    phases = np.outer(distance, random.uniform(0.02, 0.08, 3)) + random.uniform(0, 6, 3)
    bedded = []
    for ground, factor in zip(
        grounds, np.exp(beds + 0.05 * np.sin(phases)[:, source]), strict=True
    ):
        top, soil = np.asarray(ground.thickness)
        vs, vp, density = (np.asarray(f)[source] for f in (ground.vs, ground.vp, ground.density))
        thickness = [top / 2] * 2 + [soil / 6] * 6 + [4, 6, 10]
        vp = np.where(vp > 3 * vs, vp, vp * factor)
        bedded.append(js.Profile(thickness, vs * factor, density, vp=vp))
    return distance, bedded, fault


def both_ways(manifest: Path) -> tuple[dict, list[dict]]:
    """The section's result, and that of each of its sites in a batch."""
    out = manifest.parent
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        main(["section", str(manifest), "-o", str(out / "section")])
        main(["batch", str(manifest), "-o", str(out / "batch"), "--workers", "1"])
    section = json.loads((out / "section" / "result.json").read_text())
    files = (out / "batch" / site["name"] / "result.json" for site in section["sites"])
    return section, [json.loads(file.read_text()) for file in files]


def vs_at(profiles: list[dict], depths: np.ndarray) -> np.ndarray:
    return np.array(
        [
            np.asarray(one["vs"])[np.searchsorted(np.cumsum(one["thickness"]), depths, "right")]
            for one in profiles
        ]
    )


def measured(line: Line, seed: int, folder: Path) -> list[float]:
    """A row of `COLUMNS`. The step is the change of ln Vs30 across the fault, over the true one."""
    distance, grounds, fault = line
    section, alone = both_ways(write_line(folder, distance, grounds, seed=seed))
    sites, truth = section["sites"], [ground.fields() for ground in grounds]
    both, true_vs30 = (alone, sites), np.array([float(ground.vs30) for ground in grounds])
    found = [vs_at([site["profile"] for site in own], DEPTHS) for own in both]
    errors = np.log(found / vs_at(truth, DEPTHS))
    vs30 = np.array([[site["vs30"]["value"] for site in own] for own in both])
    depths = np.array([depth for depth in section["depth"] if depth <= 30])
    holds = [
        low <= vs <= high
        for site, own in zip(sites, vs_at(truth, depths), strict=True)
        for low, vs, high in zip(site["vs_low"], own, site["vs_high"], strict=False)
    ]
    low, high = np.array([[site["vs30"][end] for site in sites] for end in ("low", "high")])
    kept = np.log(vs30[1, fault] / vs30[1, fault - 1]) / np.diff(np.log(true_vs30))[fault - 1]
    return [
        *np.abs(errors).mean(axis=(1, 2)),
        *np.sqrt(np.mean(errors**2, axis=(1, 2))),
        *np.abs(np.log(vs30 / true_vs30)).mean(axis=1),
        np.mean(holds),
        np.mean((low <= true_vs30) & (true_vs30 <= high)),
        kept,
    ]


def synthetic(kind: str, seeds: list[int], sites: int) -> None:
    def show(label: object, row: np.ndarray) -> None:
        cells = (f"{100 * value:{len(name)}.1f}" for name, value in zip(COLUMNS, row, strict=True))
        print(f"{label:>4}", *cells, sep="  ", flush=True)

    print("seed", *COLUMNS, sep="  ")
    rows = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            line = (sharp if kind == "sharp" else graded)(seed, sites)
            rows.append(measured(line, seed, Path(folder)))
        show(seed, np.array(rows[-1]))
    show("mean", np.mean(rows, axis=0))


def garner(curves: Path) -> None:
    """The files hold no positions, so the points are taken as evenly spaced."""
    rows = [f'"{curves.resolve()}/ObsData_GVDA_{n}.mat",G{n},{n}\n' for n in range(1, 126)]
    with tempfile.TemporaryDirectory() as folder:
        (manifest := Path(folder, "line.csv")).write_text("file,name,distance_m\n" + "".join(rows))
        section, alone = both_ways(manifest)
    print(f"{len(alone)} sites, {section['layers']} layers, misfit {section['misfit']:.2f}")
    are_neighbours = np.diff([site["distance"] for site in section["sites"]]) == 1
    for label, sites in (("alone", alone), ("together", section["sites"])):
        profiles = [site["profile"] for site in sites]
        vs = vs_at(profiles, np.array([40.0]))[:, 0]
        jumps = 100 * np.expm1(np.abs(np.diff(np.log(vs))))[are_neighbours]
        falls = sum(np.diff(np.log(one["vs"])).min() < np.log(0.8) for one in profiles)
        print(
            f"{label}: Vs at 40 m {vs.min():.0f} to {vs.max():.0f} m/s; neighbours differ by "
            f"{np.median(jumps):.1f}%, at most {jumps.max():.0f}%; Vs falls by 20% at {falls} sites"
        )
    for key in ("vs", "thickness"):
        values = np.array([site["profile"][key] for site in section["sites"]])
        values = values if key == "vs" else np.cumsum(values, axis=1)
        spans = (f"{a:.0f}-{b:.0f}" for a, b in zip(values.min(0), values.max(0), strict=True))
        print("Vs (m/s):" if key == "vs" else "interfaces (m):", *spans)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("line", choices=("sharp", "graded", "garner"))
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 106))
    parser.add_argument("--sites", type=int, default=40)
    parser.add_argument("--folder", type=Path, default="../shared/data/dispersion/garner_valley")
    arguments = parser.parse_args()
    if arguments.line == "garner":
        garner(arguments.folder)
    else:
        synthetic(arguments.line, arguments.seeds, arguments.sites)
