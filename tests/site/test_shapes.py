"""Ordinary curves share their programs, whatever their length and flags."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.parallel.stacks import pack
from jaxsoil.site import load_site, shapes, solving
from jaxsoil.site.searching import searches
from jaxsoil.site.typical import soil_appraisal
from jaxsoil.solvers.driver import History

CURVE = Path(__file__).parent / "curves" / "base.csv"
FIXED = {"poisson": False, "vp": False}
FLAGS = {
    "shorter": {"data": {"band": [7, 20]}},
    "water table": {"profile": {"water_table": 3}, "data": {"band": [6, 30]}},
    "deep water table": {"profile": {"water_table": 300}},
    "poisson": {"profile": {"poisson": 0.35}, "free": FIXED},
    "both": {"profile": {"poisson": 0.3, "water_table": 0}, "free": FIXED},
    "density": {"profile": {"density": 1800}},
    "reversals": {"free": {"increasing": False}},
    "sigma and seed": {"data": {"sigma": 7}, "search": {"seed": 5}},
}


def at_the_start(problem):
    """What a search would give that went nowhere, with nothing compiled but the ground."""
    values = problem.parameters.unknowns.start
    profile, one = jax.device_get(problem.parameters.profile_of(values)), np.ones(())
    history = History(np.ones(3), np.tile(values, (3, 1)))
    return js.Result(profile, one, np.ones(1), one, values, values, one, one, history, history.x)


def programs(site):
    """The forms of the search, the ensemble and the predicted curves."""
    fits, reading = list(map(at_the_start, site.problems)), site.readings[0]
    own = soil_appraisal(site, reading, fits)
    _, predicted = solving._predicting(site, reading.soil, own.fit.values[0])
    trees = [*(one.problem for one in searches(site)), shapes.common_appraisal(own), predicted]
    return {pack(0, tree).form for tree in trees}


@pytest.mark.parametrize("flags", FLAGS.values(), ids=FLAGS)
def test_no_flag_needs_another_program(flags):
    usual = programs(load_site(CURVE))
    assert len(usual) == 3
    assert programs(load_site(CURVE, overrides=flags)) == usual


@pytest.mark.parametrize("flags", [{}, *FLAGS.values()], ids=["none", *FLAGS])
def test_a_common_problem_has_the_same_ground(flags):
    site = load_site(CURVE, overrides=flags)
    for problem in (*site.problems, site.readings[0].soil):
        common, own = shapes.common_problem(problem), at_the_start(problem)
        cut = shapes.own_result(at_the_start(common), problem.parameters)
        assert jax.tree.structure(cut) == jax.tree.structure(own)
        for ours, expected in zip(jax.tree.leaves(cut), jax.tree.leaves(own), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-12, strict=True)


@pytest.mark.slow
def test_a_common_problem_has_the_same_cost():
    problem = load_site(CURVE, overrides=FLAGS["poisson"] | FLAGS["shorter"]).problems[-1]
    common = shapes.common_problem(problem)
    x = problem.from_unit(np.random.default_rng(0).uniform(size=problem.parameters.size))
    longer = np.append(x, common.parameters.start[x.size :])
    cost = jax.jit(js.Problem.cost)
    np.testing.assert_allclose(cost(common, longer), cost(problem, x), rtol=1e-9)
