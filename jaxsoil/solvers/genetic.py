"""The binary genetic algorithm of Suzuki and Morikawa."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsoil.checks import as_numbers, require
from jaxsoil.errors import InputError
from jaxsoil.limits import GROUNDS, STEPS, require_size
from jaxsoil.solvers.base import Objective, Solver, State, Status, status_of, sum_of_squares

Genes = Int[Array, "individual unknown bit"]


# Up to this many, each parent is drawn by a random number for every individual.
_SMALL_POPULATION = 256


class _Generation(NamedTuple):
    genes: Genes
    vectors: Float[Array, "individual unknown"]
    costs: Float[Array, " individual"]
    key: PRNGKeyArray


class Genetic(Solver):
    """The binary genetic algorithm of Suzuki and Morikawa. It needs no derivatives.

    Each unknown is coded as a whole number n of `bits` bits, and an individual is their string:

        x = lower + (upper - lower) n / (2^bits - 1)

    A generation keeps the best individual and breeds the rest. Parents are drawn in pairs, with a
    chance in proportion to 1 / cost, and may swap their strings beyond one random point. Each bit
    of a child then flips with the chance

        mutation[0] + (mutation[1] - mutation[0]) rank

    where rank runs from 0 for the best to 1 for the worst, and is that of the parent whose string
    the child begins with. The paper leaves these rules for selection, crossover and mutation
    unstated. An individual with a NaN or infinite cost has no children.

    The first generation is random, unless the start is a whole population. A run ends as FINISHED.
    The default sizes are the paper's, and are too coarse to fit data to their noise.

    Parameters
    ----------
    population : int
        The number of individuals, at least 2.
    generations : int
        The number of generations to breed after the first.
    bits : int
        The number of bits for each unknown, from 1 to 24.
    crossover : float
        The chance that a pair of parents swap, from 0 to 1.
    mutation : (float, float)
        The chance that a bit flips in a child of the best parent, and in one of the worst.
    gray : bool
        Whether to use a Gray code, in which neighbouring values differ by one bit.

    Examples
    --------
    Find the Vs of a 12 m layer from its quarter-wave frequency, 3.75 Hz.

    >>> data = js.Data(lambda ground: ground.vs[:1] / (4 * ground.thickness), [3.75], sigma=0.1)
    >>> free = js.Parameters(js.Profile([12], [200, 600]), vs=[(80, 400), None])
    >>> result = js.invert(js.Problem(free, data), js.Genetic(population=20))
    >>> print(result.status, result.population.shape)
    finished (20, 1)
    """

    population: int = eqx.field(default=10, static=True)
    generations: int = eqx.field(default=100, static=True)
    bits: int = eqx.field(default=6, static=True)
    crossover: float = 0.7
    mutation: tuple[float, float] = (0.02, 0.10)
    gray: bool = eqx.field(default=False, static=True)

    status_at_limit: ClassVar[Status] = Status.FINISHED
    takes_population: ClassVar[bool] = True

    @property
    def max_steps(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The number of steps, which is `generations`."""
        return self.generations

    def __check_init__(self) -> None:
        self.require_count("generations", 1, STEPS)
        self.require_count("population", 2, GROUNDS)
        self.require_count("bits", 1)
        self.require_between("bits", 1, 24)
        self.require_between("crossover", 0, 1)
        chances = as_numbers("Genetic: mutation", self.mutation)
        if chances.shape != (2,):
            raise InputError(f"Genetic: mutation must be two chances, not {self.mutation!r}")
        require("Genetic: mutation", chances, lambda c: (c >= 0) & (c <= 1), "from 0 to 1")

    def _require_room(self, unknowns: int, residuals: int) -> None:
        super()._require_room(unknowns, residuals)
        require_size("population x (points + unknowns)", self.population * residuals)
        require_size("population x unknowns x bits", self.population * unknowns * self.bits)

    def init(self, objective: Objective, start: Array, key: PRNGKeyArray) -> State:
        key, birth = jax.random.split(key)
        shape = (self.population, start.shape[-1])
        if start.ndim == 1:
            levels = jax.random.randint(birth, shape, 0, 2**self.bits, jnp.int32)
        elif start.shape == shape:
            lower, upper = objective.span
            unit = jnp.clip((start - lower) / (upper - lower), 0, 1)
            levels = jnp.round(unit * (2**self.bits - 1)).astype(jnp.int32)
        else:
            raise InputError(
                f"Genetic: the starting population must have shape {shape}, not {start.shape}"
            )
        code = levels ^ (levels >> 1) if self.gray else levels
        return self._evaluated(objective, (code[..., None] >> self._places()) & 1, key)

    def step(self, objective: Objective, state: State) -> State:
        genes, _, costs, key = state.inner
        key, selection, pairing, cutting, mutating = jax.random.split(key, 5)
        strings = genes.reshape(self.population, -1)
        pairs, length = self.population // 2, strings.shape[1]
        log_fitness = -jnp.log(jnp.maximum(costs, jnp.finfo(costs.dtype).tiny))
        log_fitness = jnp.where(jnp.isfinite(costs).any(), log_fitness, 0)
        parents = _drawn(selection, log_fitness, (2, pairs))
        crossing = jax.random.bernoulli(pairing, self.crossover, (pairs, 1))
        cut = jax.random.randint(cutting, (pairs, 1), 1, max(length, 2))
        swapped = crossing & (jnp.arange(length) >= cut)
        children = jnp.where(swapped, strings[parents[::-1]], strings[parents])
        rank = jnp.searchsorted(jnp.sort(costs), costs, method="sort") / (self.population - 1)
        chance = self.mutation[0] + (self.mutation[1] - self.mutation[0]) * rank[parents]
        children ^= jax.random.bernoulli(mutating, chance[..., None], children.shape)
        elite = strings[jnp.argmin(costs)][None]
        strings = jnp.concatenate([elite, children.reshape(-1, length)])[: self.population]
        return self._evaluated(objective, strings.reshape(genes.shape), key)

    def last_population(self, state: State) -> Array:
        return state.inner.vectors

    def _places(self) -> Array:
        return jnp.arange(self.bits - 1, -1, -1, dtype=jnp.int32)

    def _evaluated(self, objective: Objective, genes: Genes, key: PRNGKeyArray) -> State:
        """The state of a generation: its genes decoded and costed, with its best as `x`."""
        binary = jnp.cumsum(genes, axis=-1) % 2 if self.gray else genes
        lower, upper = objective.span
        unit = jnp.sum(binary << self._places(), axis=-1).astype(lower.dtype) / (2**self.bits - 1)
        vectors = objective.clip(lower + unit * (upper - lower))
        residuals = jax.vmap(objective.residuals)(vectors)
        costs = sum_of_squares(residuals)
        best = jnp.argmin(costs)
        generation = _Generation(genes, vectors, costs, key)
        return State(vectors[best], residuals[best], status_of(), generation)


def _drawn(key: PRNGKeyArray, log_fitness: Array, shape: tuple[int, int]) -> Array:
    """Parents by their fitness. `categorical` costs the square of the population."""
    if log_fitness.size <= _SMALL_POPULATION:
        return jax.random.categorical(key, log_fitness, shape=shape)
    return jax.random.choice(key, log_fitness.size, shape, p=jax.nn.softmax(log_fitness))
