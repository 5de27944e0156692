"""One member of an ensemble: the problem with its data, its prior and its layering drawn afresh.

This is randomised maximum likelihood (Oliver, He and Reynolds 1996,
doi:10.3997/2214-4609.201406894). A member minimises::

    |w (r + e)|^2 + |(m - m0) / spread|^2 + |(s - s0) / step spread|^2

Here r are the residuals of the data and the penalties, e their drawn errors and w their weights. m
are the unknowns on the scale of their prior, and s the steps in ln Vs at the extra interfaces. The
centres m0 and s0 are drawn from the priors of each.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, PyTree

from jaxsoil.fields import NAMES, nonzero_vs, water_thickness
from jaxsoil.parameters.bounds import Refined
from jaxsoil.parameters.vector import levels
from jaxsoil.problem import Problem
from jaxsoil.solvers.base import Objective
from jaxsoil.uncertainty import scope as scopes
from jaxsoil.uncertainty.noise import AnyNoise
from jaxsoil.uncertainty.priors import (
    LARGEST_STEP,
    Layering,
    draw_centre,
    draw_density,
    draw_layering,
    scores,
    uniforms_needed,
)
from jaxsoil.uncertainty.scope import Scope

# The typical ground has the members' median travel time to these depths in m, and to three more.
TIMED_DEPTHS = (30, 20, 14, 10, 7, 5, 3, 1.5)


class Draw(NamedTuple):
    """All that is random in a member."""

    # Added to the residuals of the data and of the penalties, which are then multiplied.
    errors: Array
    weights: Array
    # Where the unknowns (as `levels`) and the steps in Vs are pulled.
    centre: Array
    step_centre: Array
    layering: Layering
    density_factor: Array
    # Whether the assumptions vary. The typical ground keeps to the problem's own.
    doubts: Array
    # Where ln travel time to each of the family's depths is pulled, and how hard.
    times: Array
    time_weights: Array


class Member(Objective):
    """Residuals of the problem's vector followed by the steps in Vs of the drawn layering."""

    problem: Problem
    draw: Draw
    vs_range: tuple[Array, Array]
    data_onset: Array
    depths: Array
    own_size: int = eqx.field(static=True)

    @property
    def lower(self) -> Array:
        return self._extended(self.problem.lower, -LARGEST_STEP)

    @property
    def upper(self) -> Array:
        return self._extended(self.problem.upper, LARGEST_STEP)

    def step_scale(self, x: Array) -> Array:
        return self._extended(self.problem.step_scale(x[: self.problem.parameters.size]), 1)

    def initial_memory(self) -> PyTree:
        return self.problem.initial_memory()

    def onset(self) -> Array:
        size = self.draw.errors.size + self.draw.centre.size + self.draw.step_centre.size
        size += self.depths.size
        return jnp.pad(self.data_onset, (0, size - self.data_onset.size))

    def ground(self, x: Array) -> tuple[Array, Any, Any]:
        """The unknowns in SI units, the problem's own profile, and the member's finer one."""
        parameters, draw = self.problem.parameters, self.draw
        values = parameters.to_values(x[: parameters.size])
        if (layout := scopes.layout_of(parameters)) is None:
            profiles = parameters.profile_of(values)
            return values, profiles, profiles
        moves = draw.doubts | (np.arange(values.size) < self.own_size)
        values = jnp.where(moves, values, parameters.unknowns.start)
        frame = layout.frame(values)
        fine, source = draw.layering.refine(
            frame, x[parameters.size :] * draw.doubts, self.vs_range
        )
        factor = jnp.where(draw.doubts, jnp.broadcast_to(draw.density_factor, frame.vs.shape), 1)
        refined = Refined(fine, source, factor[source])
        return values, layout.completed(frame, values), layout.completed(frame, values, refined)

    def log_times(self, profile: Any) -> Array:
        """ln of the travel time to each of `depths` below the surface or the bed."""
        if not self.depths.size:
            return self.depths
        tops = jnp.maximum(profile.tops - profile.water_depth, 0)
        within = jnp.diff(jnp.minimum(jnp.append(tops, jnp.inf), self.depths[:, None]), axis=1)
        return jnp.log(within @ (1 / nonzero_vs(profile.vs)))

    def evaluate(self, x: Array, memory: PyTree) -> tuple[Array, PyTree]:
        """The data, the penalties, the pull on the unknowns and the pull on the steps."""
        parameters, draw = self.problem.parameters, self.draw
        values, own, fine = self.ground(x)
        parts, memories = [], []
        for term, remembered in zip(self.problem.data_at(values), memory, strict=True):
            predicted, remembered = term.predict(fine, remembered)
            parts.append(term.residuals(predicted))
            memories.append(remembered)
        parts += [jnp.ravel(penalty(own)) for penalty in self.problem.penalties]
        residuals = (
            (jnp.concatenate(parts) + draw.errors) * draw.weights,
            scores(parameters, levels(parameters, values)) - scores(parameters, draw.centre),
            (x[parameters.size :] - draw.step_centre) / draw.layering.spread,
            (self.log_times(fine) - draw.times) * draw.time_weights,
        )
        return jnp.concatenate(residuals).astype(x.dtype), tuple(memories)

    def _extended(self, vector: Array, value: float) -> Array:
        return jnp.concatenate([vector, jnp.full(self.draw.step_centre.size, value, vector.dtype)])


class Family(eqx.Module):
    """The problem with any assumed Poisson ratio set free, after its `own_size` unknowns.

    `reach` is the best fit's depth of investigation in m, about which the half-space gets steps.
    """

    problem: Problem
    scope: Scope
    vs_range: tuple[Array, Array]
    onset: Array
    reach: Array
    depths: Array
    own_size: int = eqx.field(static=True)
    data_counts: tuple[int, ...] = eqx.field(static=True)
    penalty_count: int = eqx.field(static=True)

    def __init__(self, problem: Problem, scope: Scope, reach: Array) -> None:
        parameters = problem.parameters
        self.scope, self.own_size, self.problem, self.reach = scope, parameters.size, problem, reach
        if scope.poisson:
            freed = scopes.with_free_poisson(parameters)
            self.problem = eqx.tree_at(lambda p: p.parameters, problem, freed)
        lower, least = parameters.unknowns.lower, 0.0
        if self._layout is not None:
            slowest = self._layout.fill(lower)["vs"]
            least = jnp.min(slowest, where=slowest != 0, initial=jnp.inf)
        greatest = scopes.greatest_vs(problem)
        self.vs_range = jnp.asarray(least, lower.dtype), greatest.astype(lower.dtype)
        self.data_counts = tuple(jax.eval_shape(t.residuals, t.observed).size for t in problem.data)
        onset = problem.onset()
        self.penalty_count = onset.size - sum(self.data_counts) - parameters.size
        self.onset = onset[: sum(self.data_counts)]
        deepest = jnp.maximum(reach, 40).astype(lower.dtype)
        below = 30 * (deepest / 30) ** np.linspace(1, 0, 3, endpoint=False, dtype=lower.dtype)
        depths = jnp.append(np.array(TIMED_DEPTHS, lower.dtype), below)
        self.depths = depths[: 0 if self._layout is None else None]

    def member(self, draw: Draw) -> Member:
        return Member(self.problem, draw, self.vs_range, self.onset, self.depths, self.own_size)  # pyright: ignore[reportCallIssue]

    def with_drawn_vp(self, x: Array, centre: Array) -> Array:
        """A member's start. Thin layers' Vp begins where it is pulled: no descent gets there."""
        parameters = self.problem.parameters
        if not scopes.is_thin(parameters):
            return x
        unknowns = parameters.unknowns
        drawn = parameters.to_vector(jnp.where(unknowns.signed, centre, jnp.exp(centre)))
        is_vp = (unknowns.field < 0) | (unknowns.field == NAMES.index("poisson"))
        return jnp.where(is_vp, drawn, x)

    def by_term(self, values: Array) -> list[Array]:
        """The last axis cut into each Data's part, and last all the rest."""
        return jnp.split(values, np.cumsum(self.data_counts), axis=-1)

    def by_residual(self, by_term: Array) -> Array:
        """A factor for each Data, laid out like a draw's weights."""
        counts = np.array([*self.data_counts, self.penalty_count])
        return jnp.append(by_term, 1)[np.repeat(np.arange(counts.size), counts)]

    def weights(self, factor: Any = 1) -> Array:
        """The root of each Data's weight times its `factor`, laid out like a draw's weights."""
        roots = jnp.sqrt(jnp.stack([term.weight for term in self.problem.data]))
        return self.by_residual(roots * factor)

    def random_numbers(self, key: Array, members: int, dtype: Any) -> dict[str, Array]:
        """Standard normal numbers for each use. Members come in opposite pairs."""
        parameters = self.problem.parameters
        materials = 1 if self._layout is None else self._layout.start["vs"].size
        sizes = {
            "errors": sum(self.data_counts) + self.penalty_count,
            "spectra": len(self.data_counts),
            "centre": parameters.size + 1,
            "steps": self.scope.splits + self.scope.deep,
            "layering": uniforms_needed(materials - 1),
            "density": materials + 1,
        }
        half = jax.random.normal(key, (-(-members // 2), sum(sizes.values())), dtype)
        if scopes.takes_steps(parameters):
            # Few members reach the tails too unevenly, so each takes one slice of the probability.
            rank = jnp.argsort(jnp.argsort(jnp.abs(half), axis=0), axis=0).astype(dtype)
            half = jnp.sign(half) * ndtri(0.5 + (rank + 0.5) / (2 * len(half)))
        numbers = jnp.stack([half, -half], axis=1).reshape(-1, half.shape[1])[:members]
        columns = jnp.split(numbers, np.cumsum(list(sizes.values()))[:-1], axis=1)
        return dict(zip(sizes, columns, strict=True))

    def draw_ground(self, normal: dict[str, Array], best: Array) -> Draw:
        """A member's prior, and its layering about the `best` values; no errors yet."""
        parameters, scope = self.problem.parameters, self.scope
        thickness, free, density = best[:0], jnp.zeros(1, bool), jnp.ones(1, best.dtype)
        reach = self.reach.astype(best.dtype)
        if scope.splits + scope.deep:
            fitted = self._layout.fill(best)
            # The layering is drawn in depths below any water.
            water = water_thickness(fitted["thickness"], fitted["vs"])
            thickness, reach = fitted["thickness"] - water, reach - water.sum()
            free = self._layout.index["vs"] >= 0
        if scope.density:
            fitted = self._layout.fill(best)
            assumed = self._layout.densities(fitted["density"], fitted["vs"])
            density = draw_density(assumed, fitted["vs"], normal["density"])
            density = jnp.where(scope.uses_density, density, 1)
        uniform = ndtr(normal["layering"])
        layering = draw_layering(uniform, thickness, free, reach, scope.splits, scope.deep)
        return Draw(
            errors=jnp.zeros_like(normal["errors"]),
            weights=jnp.ones_like(normal["errors"]),
            centre=draw_centre(parameters, normal["centre"]),
            step_centre=layering.mean + layering.spread * normal["steps"],
            layering=layering,
            density_factor=density,
            doubts=jnp.asarray(True),
            times=jnp.zeros_like(self.depths),
            time_weights=jnp.zeros_like(self.depths),
        )

    def draw_errors(self, normal: dict[str, Array], noises: list[AnyNoise]) -> tuple[Array, Array]:
        """A member's errors, and weights that set its data against its prior."""
        *whites, for_penalties = self.by_term(normal["errors"])
        uniform = ndtr(normal["spectra"])
        errors, weights = [], []
        for number, term in enumerate(self.problem.data):
            drawn, power = noises[number].draw(uniform[number], whites[number])
            errors.append(jnp.where(term.by_residual(term.mask, True), drawn, 0))
            weights.append(jnp.full_like(drawn, jnp.sqrt(term.weight / power)))
        errors, weights = [*errors, for_penalties], [*weights, jnp.ones_like(for_penalties)]
        return jnp.concatenate(errors), jnp.concatenate(weights)

    @property
    def _layout(self) -> Any:
        return scopes.layout_of(self.problem.parameters)
