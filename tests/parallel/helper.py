"""Problems that compile in about a second, and comparisons of results."""

import contextlib
import os
import socket

import jax
import numpy as np

import jaxsoil as js

SEARCH = js.GlobalSearch(samples=96, starts=3, widening_steps=0, max_steps=3)


def amplification(frequency, thickness, vs):
    """|surface / within| at the base of one layer with Q = 25, in closed form."""
    return 1 / np.abs(np.cos(2 * np.pi * frequency * thickness / (vs * np.sqrt(1 + 1j / 25))))


def layer_problem(vs, points=12, materials=2, sigma=0.05, noise=0.02, **elastic):
    """The Vs of the top 10 m from its resonance; with three materials those 10 m are two layers."""
    frequency = np.geomspace(1, 8, points)
    errors = np.random.default_rng(int(vs)).normal(0, noise, points)
    observed = amplification(frequency, 10, vs) * np.exp(errors)
    layers = materials - 1
    start = js.Profile([10 / layers] * layers, [200] * layers + [600], **elastic)
    free = js.Parameters(start, vs=[(120, 320)] * layers + [None])
    observable = js.Amplification(frequency, reference="within")
    return js.Problem(free, js.Data(observable, observed, sigma, js.misfits.log))


def assert_same(result, expected, rtol=0.0):
    assert jax.tree.structure(result) == jax.tree.structure(expected)
    for ours, theirs in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(ours, theirs, rtol=rtol)


@contextlib.contextmanager
def closed_port():
    """The address of a loopback port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


@contextlib.contextmanager
def two_workers(folder, threads=1):
    """A real cluster. Its workers start in float32, and in an empty folder of their own."""
    import dask.config
    from distributed import Client, LocalCluster

    with (
        # Or a worker that is restarting 15 s after an earlier death would be closed for good.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(folder),
            memory_limit=0,
            env={"JAX_ENABLE_X64": "0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(os.chdir, str(folder))
        yield client
