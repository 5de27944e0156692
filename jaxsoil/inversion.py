"""From a problem to a result, and the choice between Vs that only rises and Vs that may fall."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, is_traced
from jaxsoil.compilation import QUICK_OPTIONS, SOLVER_OPTIONS, outside_transforms, tuned_jit
from jaxsoil.errors import InputError
from jaxsoil.fields import nonzero_vs
from jaxsoil.misfits import is_base
from jaxsoil.problem import AwaitedProblem, Problem, sizes_of
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.solvers.base import Solver, Status, sum_of_squares
from jaxsoil.solvers.driver import History
from jaxsoil.solvers.implicit import solve_implicitly
from jaxsoil.solvers.search import GlobalSearch

# The cost, in squared sigmas, of Vs falling by a factor e.
REVERSAL_COST = 0.5
LONG_HISTORY = 1024


class Result(eqx.Module):
    """The best ground that a solver met, as `invert` returns it.

    Attributes
    ----------
    profile : Profile
        The best ground. For a survey it is a batch or a tuple of profiles.
    misfit : float array
        The RMS of all data residuals in units of sigma, without weights, prior or penalties. About
        1 means a fit within the stated errors.
    misfits : array
        The same for each Data, in the problem's order.
    cost : float array
        The sum of squares that was minimised, with weights, prior and penalties.
    values : array
        The unknowns in SI units, in the order of `Parameters.names`.
    x : array
        The solver's vector for them, which can be the `start` of another inversion.
    status_code : int array
        How the solver ended, as a number; `status` gives its name.
    steps : int array
        The number of steps that the solver took.
    history : History
        `history.cost` [row] and `history.x` [row, unknown], at the start and after each step. The
        rows past the last step are NaN.
    population : array or None
        The last candidates [candidate, unknown] of `GlobalSearch` or `Genetic`, as solver's
        vectors. It is None for the other solvers.
    """

    profile: Any
    misfit: Array
    misfits: Array
    cost: Array
    values: Array
    x: Array
    status_code: Array
    steps: Array
    history: History
    population: Array | None

    @property
    def status(self) -> Any:
        """How the solver ended: a `Status`, or under jit or for many sites an array of codes."""
        if is_traced(self.status_code) or self.status_code.ndim:
            return self.status_code
        return Status(int(self.status_code))

    @property
    def ok(self) -> Any:
        """Whether the solver ended as it should. It says nothing of how good the fit is."""
        code = self.status_code if is_traced(self.status_code) else np.asarray(self.status_code)
        good = (code == int(Status.CONVERGED)) | (code == int(Status.FINISHED))
        return bool(good) if isinstance(good, np.bool_) else good

    def __str__(self) -> str:
        if not isinstance(self.status, Status):
            return repr(self)
        return f"{self.status} after {self.steps} steps, misfit {self.misfit:.4g}\n{self.profile}"


def invert(
    problem: Problem, solver: Solver | None = None, *, seed: Any = 0, start: Any = None
) -> Result:
    """Find the ground that minimises a problem's cost. It works under jit and vmap.

    The first call compiles a program, which later problems of the same shape use again. A solver
    that fails raises no error, so check `ok` and `misfit` of the result.

    The result can be differentiated, in either mode, with respect to any array of the problem or
    that its functions close over. Under a derivative the fit is first taken on to the exact
    minimum, whatever the solver's tolerance, and an unknown that presses on a bound stays there.
    The derivative is NaN if the solver did not converge, or if the data and the prior leave some
    direction undetermined.

    Parameters
    ----------
    problem : Problem
        The unknowns and the data.
    solver : Solver, optional
        An instance such as `Marquardt()`. The default is a `GlobalSearch` sized for the data.
    seed : int or JAX random key, default 0
        Seeds a solver that draws random grounds. An integer must lie from 0 to 2**32 - 1.
    start : array_like, optional
        A solver's vector (not SI values) to begin from instead of the parameters' own start, such
        as an earlier result's `x`. `Genetic` also takes a `population`. The prior keeps its centre.

    Returns
    -------
    Result
        The best ground that the solver met, its misfit, and how the run ended.

    Examples
    --------
    >>> truth = js.Profile([10, 20], [160, 300, 700], q=15)
    >>> ratio = js.SpectralRatio(np.geomspace(0.5, 15, 32), depths=(0, 30))
    >>> data = js.Data(ratio, ratio(truth), sigma=0.1, misfit=js.misfits.log)
    >>> start = truth.replace(vs=[170, 280, 700])
    >>> free = js.Parameters(start, vs=[(80, 400), (150, 600), None])
    >>> result = js.invert(js.Problem(free, data), js.Marquardt())
    >>> result.ok, result.values.round().tolist()
    (True, [160.0, 300.0])
    """
    if not isinstance(problem, Problem):
        raise InputError(f"invert takes a Problem, not {problem!r:.60}")
    problem = problem.padded()
    solver, is_default = (default_solver(problem), True) if solver is None else (solver, False)
    if not isinstance(solver, Solver):
        raise InputError(f"solver must be an instance such as Marquardt(), not {solver!r:.60}")
    solver._require_room(*sizes_of(problem))
    if start is not None:
        start = as_numbers("start", start)
        dimensions = (1, 2) if solver.takes_population else (1,)
        if start.ndim not in dimensions or start.shape[-1] != problem.parameters.size:
            size = problem.parameters.size
            raise InputError(f"start has shape {start.shape}, but there are {size} unknowns")
    result = _run_compiled(problem, solver, is_default, (as_seed(seed), start))
    problem.parameters._pass_on_q(result.profile)
    return result


def _run_compiled(
    problem: Problem, solver: Solver, is_default: bool, arguments: tuple[Any, Any]
) -> Result:
    compiled = _quickly_compiled if isinstance(problem, AwaitedProblem) else _well_compiled
    if is_default:
        return compiled(problem, solver, *arguments, None)
    if not _has_plain_limit(solver) or not outside_transforms():
        return compiled(problem, with_traced_settings(solver), *arguments, None)
    # Only the history's length depends on the limit, so a long one serves every lower limit.
    limit = solver.max_steps
    roomy = with_fields(solver, max_steps=max(LONG_HISTORY, 2 ** int(limit).bit_length()))
    result = compiled(problem, with_traced_settings(roomy), *arguments, np.int32(limit))
    history = jax.tree.map(lambda rows: np.asarray(rows)[: limit + 1], result.history)
    return with_fields(result, history=jax.device_put(history))


def _has_plain_limit(solver: Solver) -> bool:
    """Whether the driver alone reads `max_steps`. A user's solver may plan its steps by it."""
    return type(solver).__module__.startswith("jaxsoil.") and "max_steps" in vars(solver)


def default_solver(problem: Problem) -> GlobalSearch:
    """A global search sized for the problem's kinds of data. It depends on shapes alone."""
    observables = [term.hooks for term in problem.data]
    resonant, costly = (any(getattr(o, n) for o in observables) for n in ("resonant", "costly"))
    least_squares = all(is_base(term.misfit) for term in problem.data)
    return _sized_search(resonant, costly, least_squares, problem.parameters.size)


@functools.lru_cache(256)
def _sized_search(resonant: bool, costly: bool, least_squares: bool, unknowns: int) -> GlobalSearch:
    if costly:
        widening = 6 if resonant else 0
        return GlobalSearch(
            samples=8, starts=4, widening_steps=widening, max_steps=6, reach=0.3, geodesic=True
        )
    if resonant:
        starts = int(np.clip(3 * unknowns, 24, 48))
        return GlobalSearch(
            samples=4 * starts, starts=starts, round_steps=6, max_steps=27, agreement=5
        )
    # Smooth curves: a random model's first cost foretells little, and short curves run side by
    # side to fill the CPU's vectors. Under a robust misfit the best start takes longer to show.
    return GlobalSearch(
        samples=32,
        starts=32,
        width=8,
        widening_steps=0,
        round_steps=4 if least_squares else 10,
        max_steps=25,
        reach=0.5,
        tolerance=5e-5,
    )


def with_traced_settings(solver: Any) -> Any:
    """The solver with its tolerances as arrays, so that changing one does not recompile."""
    return jax.tree.map(lambda v: jax.device_put(v) if isinstance(v, float) else v, solver)


def as_seed(seed: Any) -> Any:
    """A random key or an array as it is; an integer, checked, as an array."""
    if isinstance(seed, jax.Array) or (isinstance(seed, np.ndarray) and seed.dtype == np.uint32):
        return seed
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to 2**32 - 1, not {seed!r}")
    return np.asarray(seed, np.uint32)


def as_key(seed: Array) -> Array:
    if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return seed
    return jax.random.wrap_key_data(seed) if seed.ndim else jax.random.key(seed.astype(jnp.uint32))


def _invert(
    problem: Problem, solver: Solver, seed: Array, start: Array | None, limit: Any
) -> Result:
    parameters = problem.parameters
    first = parameters.start if start is None else start.astype(parameters.lower.dtype)

    def describe(x: Array, residuals: Array) -> dict[str, Any]:
        misfit, misfits = problem.misfits(residuals)
        return dict(
            profile=parameters.to_profile(x),
            misfit=misfit,
            misfits=misfits,
            cost=sum_of_squares(residuals),
            values=parameters.to_values(x),
            x=x,
        )

    best, run, population = solve_implicitly(solver, problem, first, as_key(seed), limit, describe)
    return Result(
        **best, status_code=run.status, steps=run.steps, history=run.history, population=population
    )


_well_compiled = tuned_jit(_invert, SOLVER_OPTIONS)
_quickly_compiled = tuned_jit(_invert, QUICK_OPTIONS)


def reversal_penalty(profile: Profile) -> Array:
    """A slight cost on each fall of Vs with depth, or free layers zigzag to follow the noise.

    The cost grows as the fall, not as its square, so a real reversal is neither shrunk nor smeared.

    Parameters
    ----------
    profile : Profile
        One ground.

    Returns
    -------
    For each interface the residual d sqrt(0.5 / (d + 0.02)), where d is the fall of ln Vs going
    down, or 0 where Vs rises.
    """
    fall = jnp.maximum(-jnp.diff(jnp.log(nonzero_vs(profile.vs))), 0)
    return fall * jnp.sqrt(REVERSAL_COST / (fall + 0.02))


def simplest_adequate(results: Sequence[Result]) -> int:
    """Which of several fits to report: a later one only if the data call for it.

    They do if it lowers the cost by three standard deviations of the noise; or, since a stated
    sigma is often far too large, if it removes two thirds of a misfit that was above 0.1.

    Parameters
    ----------
    results : list of Result
        Fits of the same data, simplest first.

    Returns
    -------
    The position of the one to report.
    """
    chosen = 0
    for position, other in enumerate(results[1:], 1):
        misfit, other_misfit = float(results[chosen].misfit), float(other.misfit)
        gain = float(results[chosen].cost) - float(other.cost)
        beyond_noise = gain > 9 * max(1, other_misfit**2)
        if beyond_noise or misfit > max(0.1, 3 * other_misfit):
            chosen = position
    return chosen
