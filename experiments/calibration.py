"""How often the default 90% intervals hold the truth, on synthetic sites and on measured logs.

Each site's curve is written to a file and fitted as `jaxsoil invert` would fit it. The inversion is
told nothing of the layering, the Poisson ratios, the water table, the densities or Q.

    python experiments/calibration.py dispersion borehole --sites 200
    python experiments/calibration.py logs logs-passive --logs LOGS.json

The logs are a JSON list, each with `thickness` in m and `vs` in m/s. With seed 1 the first, third
and so on are taken, which served for tuning; with any other seed, the rest.
"""

import argparse
import collections
import itertools
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxsoil as js
from jaxsoil.fields import vp_from
from jaxsoil.site import load_site, result_document, solve_site

BAND_DEPTHS = np.array([2.0, 5.0, 10.0, 20.0, 28.0])


class Study(NamedTuple):
    """`noise` is the true error in ln units, and `correlation` its length in ln frequency."""

    kind: str
    noise: float = 0.03
    stated: float = 0.03
    correlation: float = 0.0
    smoothing: float | None = None
    longest_wavelength: tuple[float, float] = (60, 120)
    shortest_wavelength: tuple[float, float] = (2, 2)
    from_logs: bool = False


STUDIES = {
    "logs": Study(
        "phase-velocity", longest_wavelength=(60, 90), shortest_wavelength=(2, 3), from_logs=True
    ),
    "logs-passive": Study(
        "phase-velocity",
        longest_wavelength=(300, 600),
        shortest_wavelength=(60, 90),
        from_logs=True,
    ),
    "dispersion": Study("phase-velocity"),
    "borehole": Study("spectral-ratio"),
    "dispersion-correlated": Study("phase-velocity", correlation=0.5),
    "dispersion-small-sigma": Study("phase-velocity", stated=0.01),
    "dispersion-short": Study("phase-velocity", longest_wavelength=(15, 30)),
    "borehole-correlated": Study(
        "spectral-ratio", noise=0.15, stated=0.15, correlation=0.08, smoothing=40
    ),
}


class Outcome(NamedTuple):
    """One site. `held` says of each quantity whether its interval holds the truth."""

    truth: float
    vs30: dict[str, float]
    held: dict[str, float]
    class_probability: float
    class_is_right: bool
    warnings: list[str]
    vp_is_possible: bool
    seconds: float


def random_ground(rng: np.random.Generator) -> js.Profile:
    """3 to 8 layers down to 15-60 m. A third have a soft layer, and a quarter lie on rock."""
    layers = rng.integers(3, 9)
    shares = rng.uniform(0.3, 1, layers) * rng.uniform(1, 1.6) ** np.arange(layers)
    thickness = np.maximum(rng.uniform(15, 60) * shares / shares.sum(), 0.8)
    steps = rng.dirichlet(np.ones(layers)) * np.log(rng.uniform(1.6, 4))
    vs = rng.uniform(100, 280) * np.exp(np.append(0, np.cumsum(steps)))
    if rng.random() < 1 / 3:
        soft = rng.integers(1, layers)
        vs[soft] = vs[soft - 1] * rng.uniform(0.65, 0.9)
    if rng.random() < 1 / 4:
        vs[-1] = max(vs[-1], rng.uniform(700, 1400))
    poisson = rng.uniform(0.22, 0.42, layers + 1)
    vp = vs * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))
    wet = np.arange(layers + 1) >= rng.integers(0, layers + 2)
    vp = np.where(wet, np.maximum(vp, 1500), vp)
    density = 1850 + 220 * np.log(vs / 250) + rng.normal(0, 60, layers + 1)
    q = vs / 12 * np.exp(rng.normal(0, 0.3, layers + 1))
    return padded(thickness, vs=vs, density=density, vp=vp, q=q)


def logged_ground(log: dict[str, Any], rng: np.random.Generator) -> js.Profile:
    """A measured Vs, with a drawn water table, Poisson ratios and densities."""
    water_table = 6 * np.exp(1.2 * rng.normal())
    own = np.cumsum([0, *log["thickness"]])
    tops = np.union1d(own, water_table)
    vs = np.asarray(log["vs"])[np.searchsorted(own, tops, "right") - 1]
    poisson = np.clip(rng.uniform(0.25, 0.38) + rng.normal(0, 0.03, vs.size), 0.15, 0.45)
    vp = vp_from(vs, poisson)
    vp = np.where(tops >= water_table, np.maximum(vp, np.hypot(1450, 1.6 * vs)), vp)
    density = 1850 + 220 * np.log(vs / 250) + rng.normal(0, 60, vs.size)
    return padded(np.diff(tops), vs=vs, density=density, vp=vp)


def padded(thickness: np.ndarray, **fields: np.ndarray) -> js.Profile:
    """With the half-space repeated up to one of a few lengths, which share compiled programs."""
    layers = thickness.size
    materials = next(count for count in (9, 24, 96, layers + 1) if count > layers)
    source = np.minimum(np.arange(materials), layers)
    thickness = np.append(thickness, np.ones(materials - 1 - layers))
    return js.Profile(thickness, **{name: values[source] for name, values in fields.items()})


def true_curve(study: Study, ground: js.Profile, rng: np.random.Generator) -> Any:
    """Frequencies, values and the file's metadata; None if no survey could record the curve."""
    if study.kind == "spectral-ratio":
        frequency, depth = np.geomspace(0.5, 20, 128), round(rng.uniform(40, 100))
        ratio = js.SpectralRatio(frequency, depths=(0, depth), smoothing=study.smoothing)(ground)
        return frequency, np.asarray(ratio), {"depths": f"0, {depth}"}
    dense = np.geomspace(0.3, 400, 30)
    ends = (rng.uniform(*study.longest_wavelength), rng.uniform(*study.shortest_wavelength))
    for _ in range(3):
        velocity = np.asarray(js.PhaseVelocity(dense)(ground))
        if (exists := np.isfinite(velocity)).sum() < 5:
            return None
        along = np.log(dense / velocity)[exists], np.log(dense)[exists]
        dense = np.exp(np.interp(-np.log(np.geomspace(*ends, 30)), *along))
    observable = js.PhaseVelocity(dense)
    # Under a stiff crust the short waves may be trapped, and a survey would lack them.
    picked = np.asarray(observable.recordable(ground)) & (np.diff(dense, prepend=0) > 0)
    if picked.sum() < 20:
        return None
    return dense[picked], np.asarray(observable(ground))[picked], {}


def errors(study: Study, frequency: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    white = rng.normal(size=frequency.size)
    if not study.correlation:
        return study.noise * white
    distance = np.log(frequency[:, None] / frequency) / study.correlation
    covariance = 0.9 * np.exp(-(distance**2) / 2) + 0.1 * np.eye(frequency.size)
    return study.noise * np.linalg.cholesky(covariance) @ white


def sites(
    study: Study, seed: int, folder: Path, logs: list[Any]
) -> Iterator[tuple[js.Profile, Path]]:
    """True grounds without end, each with the file of its noisy curve."""
    rng = np.random.default_rng(seed)
    for log in itertools.cycle(logs[seed != 1 :: 2] if study.from_logs else [None]):
        ground = random_ground(rng) if log is None else logged_ground(log, rng)
        if (curve := true_curve(study, ground, rng)) is None:
            continue
        frequency, values, metadata = curve
        values = values * np.exp(errors(study, frequency, rng))
        sigma = study.stated * (values if study.kind == "phase-velocity" else np.ones_like(values))
        path = folder / "curve.csv"
        js.io.write_curve(
            path, js.io.Curve(frequency, values, sigma, study.kind, metadata=metadata)
        )
        yield ground, path


def invert(path: Path, settings: dict[str, Any] | None = None) -> dict[str, Any]:
    """What `jaxsoil invert` would write as result.json."""
    site = load_site(path, overrides=settings)
    return result_document(site, solve_site(site))


def appraise(study: Study, ground: js.Profile, path: Path) -> Outcome:
    settings = {}
    if study.kind == "spectral-ratio":
        settings["data"] = {"smoothing": study.smoothing or False}
    began = time.process_time()
    result = invert(path, settings)
    seconds = time.process_time() - began

    truths = {"vs30": ground.vs30}
    if study.kind == "spectral-ratio":
        truths["travel_time"] = ground.travel_time(result["base_depth"])
        truths["natural_frequency"] = js.natural_frequency(ground, result["base_depth"])
    held = {n: float(result[n]["low"] <= float(v) <= result[n]["high"]) for n, v in truths.items()}
    band, vs = result["uncertainty"], np.asarray(ground.at_depth(BAND_DEPTHS))
    low, high = (np.interp(BAND_DEPTHS, band["depth"], band[end]) for end in ("vs_low", "vs_high"))
    for z, inside in zip(BAND_DEPTHS, (low <= vs) & (vs <= high), strict=True):
        held[f"Vs at {z:g} m"] = float(inside)
    classes, profile = result["site_class"]["eurocode8"], result["profile"]
    return Outcome(
        float(ground.vs30),
        result["vs30"],
        held,
        classes["probabilities"][classes["value"]],
        bool(classes["value"] == js.uncertainty.site_class(ground)),
        [warning["code"] for warning in result["warnings"]],
        bool(np.all(profile["vp"] <= np.maximum(2200, 3 * np.array(profile["vs"])))),
        seconds,
    )


def run(study: Study, count: int, seed: int, logs: Path | None = None) -> list[Outcome]:
    with tempfile.TemporaryDirectory() as folder:
        cases = sites(study, seed, Path(folder), json.loads(logs.read_text()) if logs else [])
        return [appraise(study, *next(cases)) for _ in range(count)]


def half_widths(outcomes: list[Outcome]) -> np.ndarray:
    return np.array([(o.vs30["high"] - o.vs30["low"]) / 2 / o.vs30["value"] for o in outcomes])


def report(name: str, outcomes: list[Outcome]) -> None:
    above = np.mean([o.truth > o.vs30["high"] for o in outcomes])
    below = np.mean([o.truth < o.vs30["low"] for o in outcomes])
    error = np.median([abs(o.vs30["value"] / o.truth - 1) for o in outcomes])
    print(f"{name}: {len(outcomes)} sites")
    for quantity in outcomes[0].held:
        print(f"  {quantity:18} held at {np.mean([o.held[quantity] for o in outcomes]):.1%}")
    print(f"  true Vs30 above the interval at {above:.1%}, below at {below:.1%}")
    print(f"  median half-width {np.median(half_widths(outcomes)):.1%}, error {error:.1%}")
    stated = np.mean([o.class_probability for o in outcomes])
    right = np.mean([o.class_is_right for o in outcomes])
    print(f"  Eurocode 8 class: mean probability {stated:.1%}, right at {right:.1%}")
    codes = collections.Counter(code for o in outcomes for code in set(o.warnings))
    print(f"  warned at {np.mean([bool(o.warnings) for o in outcomes]):.1%}: {dict(codes)}")
    print(f"  an impossible Vp at {sum(not o.vp_is_possible for o in outcomes)}")
    print(f"  median CPU time {np.median([o.seconds for o in outcomes]):.2f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage of the default 90% intervals.")
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2, help="seed 1 was used for tuning")
    parser.add_argument("--logs", type=Path, help="measured profiles, for the studies of logs")
    arguments = parser.parse_args()
    if not arguments.logs and any(STUDIES[name].from_logs for name in arguments.studies):
        parser.error("a study of logs needs --logs")
    for name in arguments.studies:
        report(name, run(STUDIES[name], arguments.sites, arguments.seed, arguments.logs))


if __name__ == "__main__":
    main()
