"""A site that crashes its process, on a real cluster whose workers have two threads."""

import os

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.batch import steps
from jaxsoil.parallel import many
from tests.batch.helper import batch, summary, top_vs, write_sites
from tests.parallel.helper import SEARCH, assert_same, layer_problem, two_workers

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("cluster"), threads=2) as client:
        yield client


@pytest.fixture
def deaths(client):
    """Counts the workers that the scheduler has lost, once all are back."""

    def ended():
        client.wait_for_workers(2, timeout=300)
        return sum(event["action"] == "remove-worker" for _, event in client.get_events("all"))

    before = ended()
    return lambda: ended() - before


def test_in_a_batch_it_ends_three_workers_and_fails_alone(client, deaths, tmp_path, monkeypatch):
    def search(request, stages):
        from jaxsoil.batch.steps import search

        if any(stage.entry.name == "s2" for stage in stages):
            os._exit(1)
        return search(request, stages)

    monkeypatch.setattr(steps, "search", search)
    flags = ["--scheduler", client.scheduler.address, "--chunk", 3]
    assert batch(*write_sites(tmp_path, 8), *flags, output=tmp_path / "out") == 1
    assert deaths() == 3
    rows = summary(tmp_path / "out")
    lost = rows.pop("s2")
    assert (lost["status"], "ended its worker" in lost["reason"]) == ("error", True)
    found = [top_vs(tmp_path / "out" / name) for name in rows]
    assert found == pytest.approx([150 + 12.5 * n for n in range(8) if n != 2])


def test_in_invert_many_it_ends_three_workers_and_fails_alone(client, deaths, monkeypatch):
    def fit(execution, jobs):
        from jaxsoil.parallel.fitting import fit

        return os._exit(1) if 2 in jobs.positions else fit(execution, jobs)

    monkeypatch.setattr(many, "fit", fit)
    problems = [layer_problem(150 + 10 * n) for n in range(8)]
    results = js.invert_many(problems, SEARCH, client=client, chunk=3)
    assert deaths() == 3
    assert (str(results[2].status), results[2].ok) == ("worker-lost", False)
    assert np.isnan([results.misfit[2], results.profile.vs30[2], *results[2].values]).all()
    for n in {*range(8)} - {2}:
        assert_same(results[n], js.invert(problems[n], SEARCH))
