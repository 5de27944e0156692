"""The ensemble's intervals under the soil's prior, beside NUTS runs of the same posterior.

The errors are as stated, and density follows Vs exactly, so that the two sample one distribution.

    python experiments/against_nuts.py --sites 4
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from calibration import STUDIES, sites

import jaxsoil as js
from jaxsoil.site import load_site, solve_site

DEPTHS = np.array([2.0, 5.0, 10.0, 20.0])


def intervals(profiles: js.Profile) -> str:
    columns = np.column_stack([profiles.vs30, profiles.at_depth(DEPTHS)])
    ends = np.quantile(columns, [0.05, 0.5, 0.95], axis=0).T
    return "".join("{:7.0f}{:5.0f}{:5.0f}".format(*row) for row in ends)


def compare(path: Path, draws: int) -> None:
    site = load_site(path)
    problem, typical = site.readings[0].soil, solve_site(site).typical
    result = js.invert(problem, js.Marquardt(), start=problem.parameters.to_vector(typical.values))
    members = js.uncertainty.ensemble(problem, result, members=512, vary=[], noise="stated")
    print("  ensemble", intervals(jax.tree.map(lambda f: f[members.usable], members.profiles)))
    began = time.process_time()
    chains = js.uncertainty.nuts(problem, result, draws=draws, warmup=300, chains=2)
    print(
        "  NUTS    ", intervals(jax.tree.map(lambda f: f.reshape(2 * draws, -1), chains.profiles))
    )
    print(f"  R-hat {chains.r_hat.max():.2f}, {time.process_time() - began:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="The soil's ensemble beside NUTS.")
    parser.add_argument("--sites", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000, help="of each of two chains")
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    print("5%, 50% and 95% of Vs30, and of Vs at 2, 5, 10 and 20 m")
    with tempfile.TemporaryDirectory() as folder:
        cases = sites(STUDIES["dispersion"], arguments.seed, Path(folder), [])
        for ground, path in itertools.islice(cases, arguments.sites):
            print(f"true Vs30 {ground.vs30:.0f}")
            compare(path, arguments.draws)


if __name__ == "__main__":
    main()
