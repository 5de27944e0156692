"""Stand-ins for missing modes, through a function that a user wrapped around an observable.

The function may return anything, such as a slowness or a difference of modes, so a stand-in cannot
be made inside it. It is given finite values instead, and the charge for each missing one is carried
through it as a derivative. That gives the charge in the function's own unit, and exactly 0 at the
outputs which no missing value reaches.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.observable import Filled, answering


@eqx.filter_jit
def predict(function: Callable[[Any], Array], profile: Any, observed: Array) -> Array:
    """`function(profile)`, with a value well away from `observed` where a mode is missing."""
    met = []

    def answer(filled: Filled, keep_nan: Any = True, share: Any = 0) -> Array:
        met.append(True)
        values = filled.values + share * filled.charge
        return jnp.where(keep_nan & ~filled.exists, jnp.nan, values)

    def run(**options: Any) -> Array:
        with answering(functools.partial(answer, **options)):
            return jnp.asarray(function(profile))

    plain = run()
    if not met or plain.shape != observed.shape:
        return plain
    # A function that lets no NaN through has its own way with missing modes, and keeps it.
    keep_nan = ~jnp.isnan(plain).any()
    values, charge = jax.jvp(lambda share: run(keep_nan=keep_nan, share=share), (0.0,), (1.0,))
    stand_in = observed + jnp.abs(values - observed) + jnp.abs(charge)
    return jnp.where(jnp.abs(charge) > 0, stand_in, values)
