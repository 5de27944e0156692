"""`invert_many`, and how any work on many sites is spread over the hardware."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsoil.checks import as_numbers, require_count
from jaxsoil.errors import InputError, WorkerLostError, within
from jaxsoil.inversion import Result
from jaxsoil.parallel import fitting
from jaxsoil.parallel.cluster import ClusterPool, connected
from jaxsoil.parallel.devices import (
    ARRAY_CHUNK,
    CPU_CHUNK,
    WIDE_CHUNK,
    Job,
    make_job,
    seed_array,
    stacked_chunk,
    x64_enabled,
)
from jaxsoil.parallel.fitting import Execution, fit, require_sound
from jaxsoil.parallel.machine import MAX_WORKERS, usable_cores, usual_processes
from jaxsoil.parallel.pools import Pool, ProcessPool, stream
from jaxsoil.parallel.problems import Problems, as_one_tree
from jaxsoil.parallel.results import Results, gather
from jaxsoil.parallel.stacks import Packed, Stack, grouped, pack
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.pytrees import with_fields
from jaxsoil.solvers.base import Solver, Status


def invert_many(
    problems: Iterable[Problem] | Problems,
    solver: Solver | None = None,
    *,
    seed: Any = 0,
    start: Any = None,
    float32: bool = False,
    workers: int | None = None,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
    client: Any = None,
    progress: Callable[[int], object] | None = None,
) -> Results:
    """Run `invert` on many problems: on every core, on accelerators, or on a Dask cluster.

    A site whose search fails says so in its status, and leaves the others alone. So does one that
    ends three of a cluster's workers; its values are NaN.

    Parameters
    ----------
    problems : iterable of Problem, or Problems
        One for each site. They may differ in their kinds of data, points and layers. A generator
        is read as the work goes on. `Problems` are far quicker to prepare, as a GPU needs.
    solver : Solver, optional
        The solver for all sites. By default each gets the one that `invert` would choose.
    seed : int or JAX key, or a sequence of them
        The seed of the random search: one for all sites, or one for each.
    start : sequence of arrays, optional
        For each site, the solver's vector to start from, such as an earlier `results.x`.
    float32 : bool
        Whether to search in single precision, which is faster on most GPUs. The answer is
        evaluated in double precision, and a site is fitted again if the two disagree.
    workers : int, optional
        How many CPU cores to use, up to 1,024. The default is all, as far as the memory allows.
    chunk : int, optional
        How many sites a worker or a device takes at a time. The default suits the hardware.
    devices : sequence of jax.Device, optional
        The devices to use, all of one kind. The default is all local ones.
    client : distributed.Client or str, optional
        A Dask cluster, or its scheduler's address, in place of `workers` and `devices`.
    progress : callable, optional
        Called after each chunk with the number of sites that are finished.

    Returns
    -------
    Results
        A row for each site, in the order given. `results[i]` is site i's own `Result`.

    Examples
    --------
    Find the Vs of a 10 m layer at two sites from their amplification:

    >>> observable = js.Amplification(np.geomspace(1, 8, 12))
    >>> free = js.Parameters(js.Profile([10], [200, 600]), vs=[(100, 400), None])
    >>> curves = [observable(js.Profile([10], [vs, 600])) for vs in (190, 220)]
    >>> problems = [js.Problem(free, js.Data(observable, curve, 0.05)) for curve in curves]
    >>> results = js.invert_many(problems, js.Marquardt())
    >>> print(results.profile.vs[:, 0].round())
    [190. 220.]
    """
    if isinstance(problems, Problem) or not isinstance(problems, Iterable):
        raise InputError(f"invert_many takes a list of Problems, not {problems!r:.60}")
    if solver is not None and not isinstance(solver, Solver):
        raise InputError(f"solver must be an instance such as Marquardt(), not {solver!r:.60}")
    hardware = Hardware.checked(workers, chunk, devices, client)
    execution = Execution(x64_enabled(), float32, hardware.devices)
    in_float32 = float32 or not execution.x64
    if isinstance(problems, Problems):
        jobs = _stacked_jobs(problems, solver, seed, start, in_float32)
    else:
        sites = _sites(problems, seed, start, in_float32)
        if isinstance(problems, Sequence):
            sites = list(sites)  # so that bad input is found before any work is done
        jobs = (_packed(position, solver, *site) for position, site in enumerate(sites))
    return gather(spread(fit, execution, jobs, hardware, progress))


class Hardware(NamedTuple):
    """The arguments of `invert_many` that say where its work is done."""

    workers: int | None
    chunk: int | None
    devices: tuple | None
    client: Any

    @classmethod
    def checked(cls, workers: Any, chunk: Any, devices: Any, client: Any) -> "Hardware":
        for name, count in (("workers", workers), ("chunk", chunk)):
            require_count(name, 1 if count is None else count, 1)
        if workers is not None and workers > MAX_WORKERS:
            raise InputError(f"workers must be at most {MAX_WORKERS:,}, not {workers:,}")
        if client is not None and (workers, devices) != (None, None):
            raise InputError(
                "a cluster has its own workers and devices; leave those out with client"
            )
        return cls(workers, chunk, _checked_devices(devices), client)


def spread(
    work: Callable[[Execution, Stack], Any],
    execution: Execution,
    jobs: Stack | Iterator[Packed],
    hardware: Hardware,
    progress: Callable[[int], object] | None,
    array_chunk: int = ARRAY_CHUNK,
) -> list[tuple[np.ndarray, Any]]:
    """The positions of each chunk of the jobs, with what `work` gave for it."""
    if isinstance(jobs, Stack):
        count, wide_chunk, chunks = len(jobs), array_chunk, jobs.chunks
    else:
        first = list(itertools.islice(jobs, fitting.LEAST_SITES))
        count, wide_chunk = len(first), WIDE_CHUNK
        chunks = functools.partial(grouped, itertools.chain(first, jobs))
    if not count:
        raise InputError("invert_many was given no problems")
    parts, lost, forms, finished = [], [], {}, 0
    with contextlib.ExitStack() as stack:
        if hardware.client is None:
            pool, usual = _local(hardware, count, wide_chunk)
            if pool.workers > 1 and count >= fitting.LEAST_SITES:
                processes = stack.enter_context(ProcessPool(pool.workers))
                execution = execution._replace(processes=processes)
            stack.enter_context(pool)
        else:
            pool = stack.enter_context(ClusterPool(stack.enter_context(connected(hardware.client))))
            usual = wide_chunk if pool.has_accelerators() else CPU_CHUNK
        named = functools.partial(_named, work, execution)
        for done, output in stream(pool, named, chunks(hardware.chunk or usual)):
            if isinstance(output, WorkerLostError):
                lost.append(done)
            else:
                parts.append((done.positions, output))
                forms.setdefault(done.form, output)
            finished += len(done)
            if progress is not None:
                progress(finished)
    if not parts:
        raise WorkerLostError("every problem was given up: each ended three workers")
    return parts + [(one.positions, _blank(forms.get(one.form, parts[0][1]))) for one in lost]


def _blank(like: Any) -> Any:
    """A row for a site that was given up. Tracing it here for its shapes might end this process."""
    row = jax.tree.map(lambda a: np.full_like(a[:1], np.nan if a.dtype.kind == "f" else 0), like)
    if isinstance(row, Result):
        row.status_code[:] = Status.WORKER_LOST  # pyright: ignore[reportIndexIssue]
    return row


def _named(work: Callable[[Execution, Stack], Any], execution: Execution, jobs: Stack) -> Any:
    with within(f"problems[{jobs.positions[0]}]"):
        return work(execution, jobs)


def _checked_devices(devices: Any) -> tuple | None:
    if devices is None:
        return None
    listed = tuple(devices) if isinstance(devices, Iterable) else (devices,)
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(f"devices must be a list such as jax.devices(), not {devices!r:.60}")
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise InputError("devices must be different devices of one kind")
    return listed


def _local(hardware: Hardware, count: int, wide_chunk: int) -> tuple[Pool, int]:
    """The threads for these devices, and their usual chunk."""
    if chunk := stacked_chunk(hardware.devices or jax.local_devices(), wide_chunk):
        return Pool(1), chunk
    workers = hardware.workers or (
        usable_cores() if count < fitting.LEAST_SITES else usual_processes()
    )
    # Small chunks for a small batch, so that the threads finish together.
    return Pool(workers), int(np.clip(count // (4 * workers), 1, CPU_CHUNK))


def _stacked_jobs(
    problems: Problems, solver: Solver | None, seed: Any, start: Any, float32: bool
) -> Stack:
    whole, first = as_one_tree(problems), problems[0]
    if float32:
        require_sound(with_fields(whole, parameters=first.parameters))
    one_seed, seeds = stacked_seeds(seed, len(problems))
    if start is not None:
        start = as_numbers("start", start)
        if start.shape[:1] != (len(problems),):
            raise InputError("start must have one entry for each problem")
    example = make_job(first, solver, one_seed, None if start is None else start[0])
    return Stack.like(example, Job(whole, solver, seeds, start), np.arange(len(problems)))


def stacked_seeds(seed: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first site's seed as an array, and either the same or a row for each site."""
    if not _is_for_each(seed):
        return seed_array(seed), seed_array(seed)
    if isinstance(seed, jax.Array):
        seeds = seed_array(seed)
    else:
        seeds = np.array([seed_array(one) for one in seed])
    if len(seeds) != count:
        raise InputError("seed must have one entry for each problem")
    return seeds[0, ...], seeds


def _is_for_each(seed: Any) -> bool:
    old_style_key = isinstance(seed, jax.Array) and (seed.shape, seed.dtype) == ((2,), np.uint32)
    return not old_style_key and (isinstance(seed, list | tuple) or np.ndim(seed) > 0)


def _sites(problems: Iterable[Any], seed: Any, start: Any, float32: bool) -> Iterable[tuple]:
    """Each problem, checked, with its seed and its start."""
    own = {"seed": seed} if _is_for_each(seed) else {}
    if start is not None:
        if not isinstance(start, Iterable):
            raise InputError(f"start must have an entry for each problem, not {start!r:.60}")
        own["start"] = start
    nothing, first = object(), None
    for position, entries in enumerate(
        itertools.zip_longest(problems, *own.values(), fillvalue=nothing)
    ):
        if any(entry is nothing for entry in entries):
            raise InputError(f"{' and '.join(own)} must have one entry for each problem")
        problem, given = entries[0], dict(zip(own, entries[1:], strict=True))
        with within(f"problems[{position}]"):
            if not isinstance(problem, Problem):
                raise InputError(f"it must be a Problem, not {problem!r:.60}")
            first = first or _survey_shape(problem)
            if _survey_shape(problem) != first:
                raise InputError("surveys go only with surveys of as many sites, given alike")
            if float32:
                require_sound(problem)
        yield problem, given.get("seed", seed), given.get("start")


def _survey_shape(problem: Problem) -> tuple:
    if not isinstance(problem.parameters, Parameters):
        return (0,)
    layout = problem.parameters.layout
    return (len(layout),) if isinstance(layout, tuple) else (0, *layout.start["vs"].shape[:-1])


def _packed(
    position: int, solver: Solver | None, problem: Problem, seed: Any, start: Any
) -> Packed:
    with within(f"problems[{position}]"):
        job = make_job(problem, solver, seed, start)
    if job.start is not None and job.start.ndim:
        # The rows of an earlier batch's results come with their padding.
        size = problem.parameters.size
        if np.isnan(job.start[..., size:]).all():
            start = job.start[..., :size]
            job = job._replace(start=start[~np.isnan(start).all(1)] if start.ndim == 2 else start)
    return pack(position, job)
