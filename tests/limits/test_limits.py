"""A job past a limit is refused by name, with little memory and before anything is compiled."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsoil as js
from jaxsoil import limits
from jaxsoil.solvers.genetic import _drawn

HERE = Path(__file__).parent


def is_named(words, message):
    size, limit = words.split(" | ")
    return size in message and limit in re.findall(r"\d+(?:,\d{3})*", message)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on addresses")
def test_each_job_past_a_limit_is_refused_within_two_gigabytes(tmp_path):
    # Each thread reserves addresses that it never fills, and there is one for each core.
    few_threads = {"MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}
    run = subprocess.run(
        [sys.executable, HERE / "too_large.py"],
        cwd=tmp_path,
        env=os.environ | few_threads | {"XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    *refused, (_, _, usual_compiles, _) = json.loads(run.stdout)
    seconds, slowest = max((seconds, words) for words, *_, seconds in refused)
    print(f"{len(refused)} jobs; the slowest to be refused took {seconds:.2f} CPU s: {slowest}")
    assert [(words, told) for words, told, *_ in refused if not is_named(words, told)] == []
    assert [words for words, _, compiled, _ in refused if compiled] == []
    assert usual_compiles


def test_a_size_at_its_limit_is_taken():
    assert js.GlobalSearch(starts=limits.GROUNDS, max_steps=limits.STEPS).starts == limits.GROUNDS
    with pytest.raises(js.InputError, match="starts is 1,000,001, but the limit is 1,000,000"):
        js.GlobalSearch(starts=limits.GROUNDS + 1)


def test_the_manual_states_each_limit():
    page = (HERE.parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = set(re.findall(r"\d+(?:,\d{3})*", page))
    assert {f"{value:,}" for name, value in vars(limits).items() if name.isupper()} <= stated


@pytest.mark.parametrize("population", [100, 1000])
def test_parents_are_drawn_by_their_fitness_in_a_population_of_any_size(population):
    fitness = np.resize([0.0, 1, 2, 5], population)
    with np.errstate(divide="ignore"):
        parents = _drawn(jax.random.key(0), np.log(fitness), (2, 5000))
    shares = np.bincount(np.ravel(parents) % 4) / parents.size
    assert shares[0] == 0
    np.testing.assert_allclose(shares, [0, 1 / 8, 2 / 8, 5 / 8], atol=0.02)
