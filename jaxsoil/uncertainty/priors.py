"""What is known before the data: the unknowns' bounds, order and prior, and finer layering.

A split layer keeps its travel time, so bounds and priors go on to hold for its average Vs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int

from jaxsoil.fields import NAMES, nonzero_vs
from jaxsoil.parameters.soil import SoilPrior
from jaxsoil.parameters.vector import Parametrisation, levels
from jaxsoil.profile import Profile

# Saturation moves the Poisson ratios of many layers together.
POISSON_CORRELATION = 0.6
# Stiffer ground is denser: from soft clay to rock, ln density rises by about a tenth as much as
# ln Vs. These are that slope's mean and standard deviation, and the scatter about it.
DENSITY_SLOPE, DENSITY_SLOPE_SPREAD, DENSITY_SCATTER = 0.08, 0.06, 0.05

MOST_SPLITS = 3
DEEP_STEPS = 2
# The mean and standard deviation of ln(lower Vs / upper Vs) within a split layer.
SPLIT_STEP = (0.1, 0.3)
# In the half-space ln Vs is a random walk in ln depth. Its drift is that of soil under its own
# weight, whose Vs grows as the fourth root of depth.
DEEP_DRIFT, DEEP_SPREAD = 0.25, 0.4
# Steps stay within this of zero, in ln units.
LARGEST_STEP = 2.0


def prior_spread(parameters: Parametrisation) -> Array:
    """The prior's standard deviation, or that of an even spread, range / sqrt(12), if less."""
    unknowns = parameters.unknowns
    width = levels(parameters, unknowns.upper) - levels(parameters, unknowns.lower)
    return jnp.minimum(unknowns.prior, width / 12**0.5)


def scores(parameters: Parametrisation, own: Array) -> Array:
    """Levels in units of their prior, so that any difference of two is a residual."""
    usual = own / prior_spread(parameters)
    return parameters.scored(own, usual) if isinstance(parameters, SoilPrior) else usual


def prior_centre(parameters: Parametrisation, otherwise: Array) -> Array:
    """The levels that the prior favours, and `otherwise` for an unknown that has none."""
    unknowns = parameters.unknowns
    centre = jnp.where(jnp.isinf(unknowns.prior), otherwise, levels(parameters, unknowns.start))
    if isinstance(parameters, SoilPrior):
        return parameters.walked(jnp.zeros_like(centre), centre)
    return centre


def draw_centre(parameters: Parametrisation, normal: Array) -> Array:
    """Levels drawn from the prior, within the bounds and in order. Takes one extra number.

    The prior is a normal distribution about the start m0 with deviation s, cut off at the bounds.
    With Phi the standard normal distribution function, a and b its values at the two bounds, and
    n a standard normal number::

        m = m0 + s Phi^-1(a + (b - a) Phi(n))

    A Poisson ratio takes sqrt(rho) n_extra + sqrt(1 - rho) n for its n, so that any two have the
    correlation rho = POISSON_CORRELATION.
    """
    unknowns = parameters.unknowns
    together = (
        POISSON_CORRELATION**0.5 * normal[-1] + (1 - POISSON_CORRELATION) ** 0.5 * normal[:-1]
    )
    place = ndtr(jnp.where(unknowns.field == NAMES.index("poisson"), together, normal[:-1]))
    bounds = jnp.stack([unknowns.lower, unknowns.upper])
    # With neither a bound nor a prior nothing pulls, and the draw only serves as a start.
    unheld = jnp.isinf(bounds) & jnp.isinf(unknowns.prior)[None]
    bounds = jnp.where(unheld, jnp.stack(parameters.span), bounds)
    ends, start = levels(parameters, bounds), levels(parameters, unknowns.start)
    # A normal distribution ten times as wide as the bounds is flat between them.
    spread = jnp.minimum(unknowns.prior, 10 * (ends[1] - ends[0]))
    low, high = ndtr((ends - start[None]) / spread[None])
    centre = jnp.clip(start + spread * ndtri(low + place * (high - low)), ends[0], ends[1])
    if isinstance(parameters, SoilPrior):
        centre = parameters.walked(normal[:-1], centre)
    if parameters.ordered_count:
        return centre[jnp.lexsort((centre, jnp.cumsum(~unknowns.follows)))]
    return centre


def draw_density(density: Array, vs: Array, normal: Array) -> Array:
    """Factors for assumed densities, with a trend if they have none. Takes one extra number.

    With n_i a standard normal number for material i, and the extra one for the slope::

        ln factor_i = slope (ln Vs_i - mean ln Vs) + DENSITY_SCATTER n_i
    """
    is_solid, stiffness = vs != 0, jnp.log(nonzero_vs(vs))
    is_uniform = jnp.all(density == density[-1], where=is_solid)
    slope = DENSITY_SLOPE * is_uniform + DENSITY_SLOPE_SPREAD * normal[-1]
    trend = slope * (stiffness - stiffness.mean(where=is_solid))
    return jnp.where(is_solid, jnp.exp(trend + DENSITY_SCATTER * normal[:-1]), 1)


class Layering(NamedTuple):
    """Where one member has extra interfaces, and the prior of the step in ln Vs at each."""

    layers: Int[Array, " split"]
    upper_share: Float[Array, " split"]
    deep_thickness: Float[Array, " deep"]
    mean: Float[Array, " step"]
    spread: Float[Array, " step"]
    # 1 where the material's Vs is free; 0 keeps a step from acting.
    active: Float[Array, " step"]

    def refine(
        self, profile: Profile, steps: Array, vs_range: tuple[Array, Array]
    ) -> tuple[Profile, Array]:
        """The profile with `steps` in ln Vs at these interfaces, and each material's source.

        A step s is ln(Vs below / Vs above). If the upper piece has the share a of a layer's
        thickness, the layer keeps its travel time with::

            Vs above = Vs (a + (1 - a) exp(-s))
            Vs below = Vs above * exp(s)

        In the half-space the steps add up downward. Every Vs is then kept within `vs_range`.
        """
        splits, deep = self.layers.size, self.deep_thickness.size
        if not splits + deep:
            return profile, jnp.arange(profile.materials)
        steps = steps * self.active
        layers, share = profile.materials - 1, self.upper_share
        # Each piece's share of its layer's thickness, and its Vs over the layer's.
        upper = share + (1 - share) * jnp.exp(-steps[:splits])
        whole = jnp.ones(layers, steps.dtype)
        shares = jnp.concatenate([whole.at[self.layers].set(share), 1 - share])
        factors = jnp.concatenate(
            [whole.at[self.layers].set(upper), upper * jnp.exp(steps[:splits])]
        )
        source = jnp.concatenate([jnp.arange(layers), self.layers])
        order = jnp.argsort(source, stable=True)
        thickness = profile.thickness[source[order]] * shares[order]
        source = jnp.concatenate([source[order], jnp.full(deep + 1, layers)])
        walk = jnp.exp(np.tri(deep + 1, deep, -1, dtype=steps.dtype) @ steps[splits:])

        fields = {name: v[source] for name, v in profile.fields().items() if name != "thickness"}
        vs = fields["vs"] * jnp.concatenate([factors[order], walk])
        vs = jnp.where(vs < vs_range[0], vs_range[0], jnp.where(vs > vs_range[1], vs_range[1], vs))
        vs = jnp.where(fields["vs"] == 0, 0, vs)
        if "vp" in fields:
            # A given Vp stays, unless the Poisson ratio would turn negative.
            least = vs * jnp.minimum(fields["vp"] / nonzero_vs(fields["vs"]), 2**0.5)
            fields["vp"] = jnp.where(fields["vp"] < least, least, fields["vp"])
        fields["vs"] = vs
        return Profile(jnp.concatenate([thickness, self.deep_thickness]), **fields), source


def uniforms_needed(layers: int) -> int:
    """How many random numbers `draw_layering` takes."""
    return layers + MOST_SPLITS + DEEP_STEPS


def draw_layering(
    uniform: Array, thickness: Array, free: Array, reach: Array, splits: int, deep: int
) -> Layering:
    """Splits in layers chosen by thickness, and steps above and below the depth `reach`.

    The layers with the largest ln(thickness) - ln(-ln(uniform)) are split, which draws them without
    replacement in proportion to their thickness. Each step in the half-space lies evenly in ln
    depth within its own span, of length d in ln depth. Its prior has the mean DEEP_DRIFT * d and
    the standard deviation DEEP_SPREAD * sqrt(d), as a random walk over that span would.
    """
    count, dtype = thickness.size, thickness.dtype
    odds = jnp.log(thickness) - jnp.log(-jnp.log(uniform[:count])) - jnp.where(free[:-1], 0, 100)
    layers = jax.lax.top_k(odds, splits)[1] if splits else jnp.zeros(0, int)
    share = 0.15 + 0.7 * uniform[count : count + splits]

    top = jnp.maximum(thickness.sum(), jnp.maximum(reach / 20, 0.1))
    middle = jnp.maximum(reach, 1.4 * top)
    edges = jnp.stack([top, middle, jnp.maximum(2 * middle, 30)])
    spans = jnp.diff(jnp.log(edges))
    depths = edges[:-1] * jnp.exp(spans * uniform[-DEEP_STEPS:])
    return Layering(
        layers,
        share,
        jnp.diff(depths, prepend=top[None])[:deep],
        jnp.concatenate([jnp.full(splits, SPLIT_STEP[0], dtype), DEEP_DRIFT * spans[:deep]]),
        jnp.concatenate(
            [jnp.full(splits, SPLIT_STEP[1], dtype), DEEP_SPREAD * spans[:deep] ** 0.5]
        ),
        jnp.concatenate([free[layers], jnp.full(deep, free[-1])]).astype(dtype),
    )
