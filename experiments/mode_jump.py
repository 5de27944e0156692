"""Which misfit finds the ground when the picks jump from mode 0 to mode 1?

Soft soil on rock sends most of its low-frequency motion along mode 1, so the ridge of an image
leaves mode 0 there. Each misfit runs `Marquardt`, and then the default search, from the same random
starts.

Usage: python experiments/mode_jump.py [STARTS]
"""

import sys

import jax
import numpy as np

import jaxsoil as js

TRUTH = js.Profile([4, 7], [140, 230, 850], [1700, 1800, 2100], poisson=0.33)
FREQUENCY = np.geomspace(5, 40, 32)
NOISE, SEED = 0.01, 1
# A fit has reached the truth if every Vs and thickness is this near it.
NEAR = 0.15


def picks(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The noisy velocity and the number of the mode that a vertical blow excites most."""
    modes = [0, 1, 2]
    phase, group = (
        kind(FREQUENCY, mode=modes)(TRUTH) for kind in (js.PhaseVelocity, js.GroupVelocity)
    )
    surface = js.eigenfunctions(TRUTH, FREQUENCY, [0], mode=modes).vertical[..., 0]
    # The far-field amplitude of a mode of unit mass.
    strongest = np.nanargmax(surface**2 / (np.abs(group) * np.sqrt(phase)), axis=0)
    velocity = np.take_along_axis(np.asarray(phase), strongest[None], 0)[0]
    return velocity * (1 + NOISE * random.normal(size=velocity.size)), strongest


def main(count: int) -> None:
    random = np.random.default_rng(SEED)
    velocity, mode = picks(random)
    jumped = FREQUENCY[mode > 0]
    print(f"{jumped.size} of {mode.size} picks are of a higher mode: {jumped.round(1)} Hz")
    middle = js.Profile([4, 8], [150, 250, 600], TRUTH.density, poisson=TRUTH.poisson)
    free = js.Parameters(
        middle, vs=[(70, 400), (70, 600), (300, 1200)], thickness=(1, 15), increasing=True
    )
    starts = jax.vmap(free.from_unit)(random.random((count, free.size)))
    truth = np.concatenate([TRUTH.vs, TRUTH.thickness])

    def fit(data: js.Data, starts: np.ndarray, solver: js.Solver | None) -> js.Results:
        problems = [js.Problem(free, data)] * count
        return js.invert_many(problems, solver, start=starts, seed=range(count))

    def share(results: js.Results) -> float:
        return np.mean(np.abs(results.values / truth - 1).max(axis=1) < NEAR)

    def velocities(mode: object, misfit: object = js.misfits.log) -> js.Data:
        return js.Data(js.PhaseVelocity(FREQUENCY, mode=mode), velocity, NOISE, misfit)

    labelled = js.Data(
        js.PhaseVelocity(FREQUENCY, mode=[0, 1, 2]),
        np.tile(velocity, (3, 1)),
        NOISE,
        js.misfits.log,
        mask=mode == np.arange(3)[:, None],
    )
    misfits = {
        "all as mode 0": velocities(0),
        "all as mode 0, Cauchy": velocities(0, js.misfits.Cauchy(js.misfits.log)),
        "nearest mode": velocities("nearest"),
        "determinant": js.determinant_misfit(FREQUENCY, velocity),
        "the true mode numbers": labelled,
    }
    print(f"Of {count} starts, the share that reach the truth")
    print(f"{'':<24}{'Marquardt':>10}{'then nearest mode':>20}{'default search':>17}")
    for name, data in misfits.items():
        local, searched = fit(data, starts, js.Marquardt()), fit(data, starts, None)
        finished = fit(misfits["nearest mode"], local.x, js.Marquardt())
        print(f"{name:<24}{share(local):10.0%}{share(finished):20.0%}{share(searched):17.0%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
