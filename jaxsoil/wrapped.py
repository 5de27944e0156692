"""Stand-ins for missing modes, through a function that a user wrapped around an observable.

The function may return anything, such as a slowness or a difference of modes, so a stand-in cannot
be made inside it. It is given finite values instead, and the charge for each missing one is carried
through it as a derivative. That gives the charge in the function's own unit, and exactly 0 at the
outputs which no missing value reaches.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsoil.observable import Filled, answering


class _Answer:
    """Answers the calls of observables during one trace of a user's function."""

    was_asked = False

    def run(
        self, function: Callable[[Any], Array], profile: Any, keep_nan: Any, share: Any
    ) -> Array:
        """The function's value, with this `share` of each charge added."""
        self.settings = keep_nan, share
        try:
            with answering(self):
                return jnp.asarray(function(profile))
        finally:
            del self.settings  # JAX's caches keep this object, and must not keep its tracers

    def __call__(self, filled: Filled) -> Array:
        self.was_asked, (keep_nan, share) = True, self.settings
        return jnp.where(keep_nan & ~filled.exists, jnp.nan, filled.values + share * filled.charge)


@eqx.filter_jit
def predict(function: Callable[[Any], Array], profile: Any, observed: Array) -> Array:
    """`function(profile)`, with a value well away from `observed` where a mode is missing."""
    answer = _Answer()
    plain = answer.run(function, profile, True, 0.0)
    if not answer.was_asked or plain.shape != observed.shape:
        return plain
    # A function that lets no NaN through has its own way with missing modes, and keeps it.
    keep_nan = ~jnp.isnan(plain).any()
    values, charge = jax.jvp(
        lambda share: _Answer().run(function, profile, keep_nan, share), (0.0,), (1.0,)
    )
    stand_in = observed + jnp.abs(values - observed) + jnp.abs(charge)
    return jnp.where(jnp.abs(charge) > 0, stand_in, values)
