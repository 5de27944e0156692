"""`invert_many`, and its results for sites that differ in size."""

import contextlib
import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, SupportsIndex

import equinox as eqx
import jax
import numpy as np

from jaxsoil.checks import require_count
from jaxsoil.errors import InputError, within
from jaxsoil.fields import poisson_from, vp_from
from jaxsoil.inversion import Result
from jaxsoil.observable import usable_cores
from jaxsoil.parallel import fitting
from jaxsoil.parallel.devices import (
    CPU_CHUNK,
    WIDE_CHUNK,
    Packed,
    grouped,
    make_job,
    pack,
    row,
    stacked_chunk,
    x64_enabled,
)
from jaxsoil.parallel.fitting import Execution, fit_or_name, require_sound
from jaxsoil.parallel.pools import ClusterPool, Pool, ProcessPool, connected, stream
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.solvers.base import Solver
from jaxsoil.worker import WorkerLostError

_SIZED = ("misfits", "values", "x", "history", "population")


class Results(Result):
    """The results of `invert_many`: the fields of `Result`, with a row for each site.

    `len(results)` is the number of sites, and `results[i]` is site i's own `Result`, without
    padding. In the NumPy arrays below, a site with fewer unknowns, data or steps than the largest
    is padded with NaN.

    Attributes
    ----------
    profile : Profile
        The best ground of each site, in SI units. One with fewer layers gains layers of its
        half-space that are 0 m thick, so `results.profile.vs30` is right for every site.
    misfit : array, shape (sites,)
        The RMS of all data residuals in units of their sigma, without weights or prior.
    misfits : array, shape (sites, data)
        The same for each `Data` of a problem.
    cost : array, shape (sites,)
        What the solver minimised, with weights and prior.
    values : array, shape (sites, unknowns)
        The unknowns in SI units, in the order of each site's `Parameters.names`.
    x : array, shape (sites, unknowns)
        The solver's vector for them, which `invert_many` takes as `start`.
    status_code, status : array of int, shape (sites,)
        How each search ended, as the numbers of `Status`.
    ok : array of bool, shape (sites,)
        Whether each search ended as it should. It says nothing of how good the fit is.
    steps : array of int, shape (sites,)
        How many steps each search took.
    history : History
        The course of each search, step by step.
    population : array, shape (sites, candidates, unknowns), or None
        The last candidates of a solver that has many, in the form of `x`.
    """

    _group: np.ndarray
    # For each group of sites, the shapes of one site's Result.
    _shapes: tuple[Any, ...] = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self._group)

    def __getitem__(self, index: SupportsIndex) -> Result:
        index = range(len(self))[operator.index(index)]
        structure, shapes = self._shapes[self._group[index]]
        like = jax.tree.unflatten(structure, shapes)
        own = row(Result(**_fields(self)), index)
        sized = {
            name: jax.tree.map(_cut, getattr(own, name), getattr(like, name)) for name in _SIZED
        }
        return dataclasses.replace(
            own, profile=_by_profile(_unpadded, own.profile, like.profile), **sized
        )

    def __iter__(self) -> Iterator[Result]:
        return (self[index] for index in range(len(self)))


def gather(parts: Sequence[tuple[Sequence[int], Result]]) -> Results:
    """From the positions and the stacked results of each chunk."""
    count = sum(len(positions) for positions, _ in parts)
    group, numbers = np.zeros(count, int), {}
    for positions, part in sorted(parts, key=lambda part: part[0][0]):
        leaves, structure = jax.tree.flatten(part)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype) for leaf in leaves)
        group[positions] = numbers.setdefault((structure, shapes), len(numbers))

    def joined(*leaves: np.ndarray) -> np.ndarray:
        largest = np.max([leaf.shape for leaf in leaves], axis=0)[1:]
        dtype = np.result_type(*{leaf.dtype for leaf in leaves})
        whole = np.full((count, *largest), np.nan if dtype.kind == "f" else 0, dtype)
        for (positions, _), leaf in zip(parts, leaves, strict=True):
            whole[(positions, *map(slice, leaf.shape[1:]))] = leaf
        return whole

    def joined_profile(*profiles: Profile) -> Profile:
        materials = max(profile.materials for profile in profiles)
        both = len({profile.given_vp is None for profile in profiles}) > 1
        return jax.tree.map(joined, *(_padded(profile, materials, both) for profile in profiles))

    profile = _by_profile(joined_profile, *(part.profile for _, part in parts))
    rest = jax.tree.map(joined, *(_fields(part) | {"profile": None} for _, part in parts))
    return Results(**rest | {"profile": profile}, _group=group, _shapes=tuple(numbers))


def _fields(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in dataclasses.fields(Result)}


def _by_profile(function: Any, *trees: Any) -> Any:
    """A survey's result holds a tuple of profiles."""
    return jax.tree.map(function, *trees, is_leaf=lambda node: isinstance(node, Profile))


def _cut(array: np.ndarray, like: Any) -> np.ndarray:
    return array[tuple(map(slice, like.shape))].astype(like.dtype)


def _padded(profile: Profile, materials: int, both: bool) -> Profile:
    """With `both` it holds Vp and the Poisson ratio, for sites that differ in which they gave."""
    if both:
        vs, vp, poisson = profile.vs, profile.given_vp, profile.given_poisson
        vp, poisson = (vp_from(vs, poisson), poisson) if vp is None else (vp, poisson_from(vs, vp))
        profile = with_fields(profile, given_vp=vp, given_poisson=poisson)
    if profile.materials == materials:
        return profile
    widths = [(0, 0)] * len(profile.batch_shape) + [(0, materials - profile.materials)]
    deeper = jax.tree.map(lambda f: np.pad(f, widths, "edge"), with_fields(profile, thickness=None))
    return with_fields(deeper, thickness=np.pad(profile.thickness, widths))


def _unpadded(profile: Profile, like: Profile) -> Profile:
    absent = "given_vp" if like.given_vp is None else "given_poisson"
    return jax.tree.map(_cut, with_fields(profile, **{absent: None}), like)


def invert_many(
    problems: Iterable[Problem],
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

    A site whose search fails says so in its status, and leaves the others alone.

    Parameters
    ----------
    problems : iterable of Problem
        One for each site. They may differ in their kinds of data, points and layers. A generator
        is read as the work goes on.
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
        How many CPU cores to use. The default is all.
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
    for name, count in (("workers", workers), ("chunk", chunk)):
        require_count(name, 1 if count is None else count, 1)
    if client is not None and (workers, devices) != (None, None):
        raise InputError("a cluster has its own workers and devices; leave those out with client")
    execution = Execution(x64_enabled(), float32, _checked_devices(devices))
    sites = _sites(problems, seed, start, float32 or not execution.x64)
    if isinstance(problems, Sequence):
        sites = list(sites)  # so that bad input is found before any work is done
    jobs = (_packed(position, solver, *site) for position, site in enumerate(sites))
    parts, finished = [], 0
    with contextlib.ExitStack() as stack:
        if client is None:
            first = list(itertools.islice(jobs, fitting.LEAST_SITES))
            jobs = itertools.chain(first, jobs)
            pool, usual = _local(execution.devices, workers, len(first))
            if pool.workers > 1 and len(first) == fitting.LEAST_SITES:
                processes = stack.enter_context(ProcessPool(pool.workers))
                execution = execution._replace(processes=processes)
            stack.enter_context(pool)
        else:
            pool = stack.enter_context(ClusterPool(stack.enter_context(connected(client))))
            usual = WIDE_CHUNK if pool.has_accelerators() else CPU_CHUNK
        work = functools.partial(fit_or_name, execution)
        for done, results in stream(pool, work, grouped(jobs, chunk or usual)):
            if isinstance(results, WorkerLostError):
                raise WorkerLostError(f"problems[{done[0].position}] was given up: {results}")
            parts.append(([job.position for job in done], results))
            finished += len(done)
            if progress is not None:
                progress(finished)
    if not parts:
        raise InputError("invert_many was given no problems")
    return gather(parts)


def _checked_devices(devices: Any) -> tuple | None:
    if devices is None:
        return None
    listed = tuple(devices) if isinstance(devices, Iterable) else (devices,)
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(f"devices must be a list such as jax.devices(), not {devices!r:.60}")
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise InputError("devices must be different devices of one kind")
    return listed


def _local(devices: tuple | None, workers: int | None, count: int) -> tuple[Pool, int]:
    """The threads for these devices, and their usual chunk."""
    if chunk := stacked_chunk(devices or jax.local_devices()):
        return Pool(1), chunk
    workers = workers or usable_cores()
    # Small chunks for a small batch, so that the threads finish together.
    return Pool(workers), int(np.clip(count // (4 * workers), 1, CPU_CHUNK))


def _sites(problems: Iterable[Any], seed: Any, start: Any, float32: bool) -> Iterable[tuple]:
    """Each problem, checked, with its seed and its start."""
    old_style_key = isinstance(seed, jax.Array) and (seed.shape, seed.dtype) == ((2,), np.uint32)
    own = {"seed": seed} if np.ndim(seed) and not old_style_key else {}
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
