"""Curves with a wrong pick, a jump to mode 1, or several modes, fitted with no settings.

python experiments/hard_curves.py outlier jump-low jump-high modes unknown --sites 30
"""

import argparse
import functools
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from calibration import STUDIES, invert, random_ground, true_curve

import jaxsoil as js

NOISE = 0.03
# A smaller jump is within three sigmas of no jump at all, for a difference of two picks.
LEAST_JUMP = 1.15
CASES = ("outlier", "jump-low", "jump-high", "modes", "unknown")

picked = functools.partial(js.io.Curve, kind="phase-velocity", wave="rayleigh", mode=0)


class Case(NamedTuple):
    """`flags` are those that each pick should get."""

    ground: js.Profile
    curves: list[js.io.Curve]
    flags: list[Any]


def spoilt(name: str, rng: np.random.Generator) -> Case | None:
    """A noisy curve of mode 0 with one fault; None if this ground cannot have it."""
    ground = random_ground(rng)
    if (curve := true_curve(STUDIES["dispersion"], ground, rng)) is None:
        return None
    frequency, velocity, _ = curve
    number = np.arange(frequency.size)
    if name == "outlier":
        wrong = number == rng.choice([0, rng.integers(1, frequency.size)])
        velocity = velocity * rng.uniform(2, 10) ** (wrong * rng.choice([-1, 1]))
    else:
        higher = np.asarray(js.PhaseVelocity(frequency, mode=1)(ground))
        if name == "jump-low":
            # The curve begins where mode 1 does.
            frequency, velocity, higher = (v[higher > 0] for v in (frequency, velocity, higher))
        number, run = np.arange(frequency.size), rng.integers(4, 9)
        wrong = number < run if name == "jump-low" else number >= frequency.size - run
        if frequency.size < 18 or not np.all(higher[wrong] > LEAST_JUMP * velocity[wrong]):
            return None
        velocity = np.where(wrong, higher, velocity)
    sigma = NOISE * velocity
    picks = picked(frequency, velocity + sigma * rng.normal(size=sigma.size), sigma)
    flag = "outlier" if name == "outlier" else "mode-jump"
    return Case(ground, [picks], [flag if one else None for one in wrong])


def buried_soft_layer(name: str, rng: np.random.Generator) -> Case:
    """Exact modes 0 to 3 of four materials, with no sigma; as "unknown" only mode 0 is named."""
    top, under = rng.uniform(170, 300), rng.integers(1, 3)
    vs = top * np.array([1, rng.uniform(0.6, 0.8), rng.uniform(1.1, 1.5), rng.uniform(2, 2.8)])
    if under == 2:
        vs[:3] = vs[1], top * rng.uniform(1.1, 1.3), vs[1] * rng.uniform(1.05, 1.2)
    thickness = rng.uniform([2, 3, 5], [5, 7, 10])
    ground = js.Profile(thickness, vs, poisson=rng.uniform(0.28, 0.4))
    observable = js.PhaseVelocity(np.geomspace(4, 70, 32), mode=[0, 1, 2, 3])
    rows = zip(
        np.asarray(observable(ground)), np.asarray(observable.recordable(ground)), strict=True
    )
    curves = [
        picked(observable.frequency[seen], row[seen], mode=None if n and name == "unknown" else n)
        for n, (row, seen) in enumerate(rows)
        if seen.any()
    ]
    return Case(ground, curves, [])


def cases(name: str, seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    while True:
        if case := (buried_soft_layer if name in ("modes", "unknown") else spoilt)(name, rng):
            yield case


def worst_layer(truth: js.Profile, profile: dict[str, Any]) -> float:
    """The greatest relative error of Vs, amid each layer and 5 m into the half-space."""
    depths = np.asarray(truth.tops) + np.append(truth.thickness, 10) / 2
    found = np.array(profile["vs"])[np.searchsorted(np.cumsum(profile["thickness"]), depths)]
    return float(np.max(np.abs(found / np.asarray(truth.vs) - 1)))


def judge(case: Case, folder: Path) -> dict[str, float]:
    """Which of the aims the result meets, each as 1 or 0."""
    js.io.write_curve(folder / "curve.csv", case.curves)
    result, truth = invert(folder / "curve.csv"), float(case.ground.vs30)
    vs30 = result["vs30"]
    met = {
        "Vs30 within 10%": abs(vs30["value"] / truth - 1) < 0.1,
        "inside its interval": vs30["low"] <= truth <= vs30["high"],
    }
    if case.flags:
        return met | {"just the right picks named": result["data"][0]["flags"] == case.flags}
    for name, profile in (
        ("answer", result["profile"]),
        ("best fit", result["best_fit"]["profile"]),
    ):
        met[f"each Vs of the {name} within 10%"] = worst_layer(case.ground, profile) < 0.1
    return met


def run(name: str, count: int, seed: int) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        return [judge(case, Path(folder)) for case in itertools.islice(cases(name, seed), count)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Bad picks and several modes, with no settings.")
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--sites", type=int, default=30)
    parser.add_argument("--seed", type=int, default=3, help="1 and 2 were used for tuning")
    arguments = parser.parse_args()
    for name in arguments.cases:
        outcomes = run(name, arguments.sites, arguments.seed)
        counts = [f"{aim} at {sum(one[aim] for one in outcomes)}" for aim in outcomes[0]]
        print(f"{name}, {len(outcomes)} sites: {'; '.join(counts)}", flush=True)


if __name__ == "__main__":
    main()
