"""Unknowns of the user's own: any vector, and a function that makes something of it."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, is_traced, require
from jaxsoil.compilation import tuned_jit
from jaxsoil.errors import InputError, within
from jaxsoil.observable import Limits
from jaxsoil.parameters.vector import Parametrisation, Unknowns, Vector
from jaxsoil.plausible import unheard
from jaxsoil.profile import Profile, is_layered, is_solid
from jaxsoil.pytrees import held, holds_functions

# The limits of the fields are taken from so many grounds, half of them at corners of the span.
SAMPLES = 256


@holds_functions("decode")
class Latent(Parametrisation):
    """Any vector of unknowns, and a function that decodes it.

    If that gives a `Profile`, the Latent goes wherever `Parameters` do. If it gives an observable
    or a misfit, the Latent takes that one's place in a `Data`, and its unknowns, such as a gain or
    a sensor's depth, are fitted with the ground's. Data that hold the same Latent share them.

    Solvers and priors take the entries as they are, so give the logarithm of a quantity that must
    stay positive. A vector that decodes to an impossible ground has no cost, and is passed over.

    Parameters
    ----------
    start : float or array_like
        The unknowns to begin from, which are also the prior's centre.
    decode : callable
        A JAX function of an array shaped like `start`, such as an Equinox network. Its profiles
        must all have one number of layers.
    lower, upper : float or array_like, optional
        The bounds, for all entries or for each; by default none. Where one is missing, a global
        search draws within three deviations of the prior.
    prior : float or array_like, optional
        The standard deviation of a normal prior about `start`. inf, the default, is none.
    names : list of str, optional
        A name for each entry; by default "z[0]", "z[1]" and so on.

    Examples
    --------
    Vs as a power of depth, found from the Vs of three materials:

    >>> def power_law(z):
    ...     return js.Profile([2, 4], z[0] * np.array([2.0, 5.0, 9.0]) ** z[1])
    >>> free = js.Latent([100, 0.5], power_law, lower=[50, 0], upper=[400, 1], names=["a", "b"])
    >>> data = js.Data(lambda ground: ground.vs, power_law([150, 0.25]).vs)
    >>> print(js.invert(js.Problem(free, data), js.Marquardt()).values.round(2))
    [150.     0.25]
    """

    decode: Callable[[Array], Any]
    _shape: tuple[int, ...] = eqx.field(static=True)
    _names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        start: Any,
        decode: Callable[[Array], Any],
        lower: Any = None,
        upper: Any = None,
        prior: Any = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        start = as_numbers("start", start)
        if start.ndim > 1 or start.size == 0:
            raise InputError(f"start must be a number or a vector, not of shape {start.shape}")
        if not callable(decode):
            raise InputError(f"decode must be a function of the unknowns, not {decode!r:.60}")
        self.unknowns = _table(start.reshape(-1), lower, upper, prior)
        self.ordered_count, self.added, self.decode = 0, (), held(decode)
        self._shape, self._names = start.shape, _checked_names(names, start.shape)
        _check_decoder(decode, start)

    def decoded(self, values: Any = None) -> Any:
        """What `decode` makes of these `values` of the unknowns, or of the start."""
        values = jnp.asarray(self.unknowns.start if values is None else values)
        with unheard():
            return self.decode(values[: self._own_size].reshape(self._shape))

    def profile_of(self, values: Vector) -> Profile:
        values = jnp.asarray(values)
        ground = jax.tree.map(lambda field: field.astype(values.dtype), self.decoded(values))
        possible = is_layered(ground) & is_solid(ground.vs, ground.vp)
        possible &= (ground.density > 0) & (ground.q > 0)
        # Bounds keep `Parameters` from an impossible ground, but nothing keeps a decoder from one.
        factor = jnp.where(possible.all() & (ground.thickness >= 0).all(), 1, jnp.nan)
        return jax.tree.map(lambda field: field * factor.astype(field.dtype), ground)

    def start_profile(self) -> Profile:
        """The profile that the start decodes to."""
        return self.decoded()

    def limits(self) -> Limits:
        """Each field's least and greatest value by layer, among grounds drawn within the `span`."""
        unit = np.random.default_rng(0).random((SAMPLES, self.size), self.unknowns.start.dtype)
        unit[::2] = unit[::2].round()
        fields = jax.device_get(_sampled(self, unit).fields())
        return Limits(
            *(
                {name: end(v, axis=0) for name, v in fields.items()}
                for end in (np.nanmin, np.nanmax)
            )
        )

    def _own_names(self) -> list[str]:
        return list(self._names)


@tuned_jit
def _sampled(latent: Latent, unit: Any) -> Profile:
    x = jax.vmap(latent.from_unit)(unit).at[0].set(latent.start)
    return jax.vmap(latent.to_profile)(x)


def _table(start: Any, lower: Any, upper: Any, prior: Any) -> Unknowns:
    def column(name: str, given: Any, default: float) -> Any:
        values = as_numbers(name, default if given is None else given)
        if values.shape not in ((), start.shape):
            raise InputError(f"{name} has shape {values.shape}, but start has {start.size} entries")
        return values.__array_namespace__().broadcast_to(values, start.shape).astype(start.dtype)

    lower, upper = column("lower", lower, -np.inf), column("upper", upper, np.inf)
    prior = column("prior", prior, np.inf)
    require("start", start, np.isfinite, "finite")
    require("prior", prior, lambda sigma: sigma > 0, "a positive standard deviation")
    if not is_traced(lower, upper):
        require("lower", lower, lambda _: lower < upper, "below upper")
        require("start", start, lambda z: (lower <= z) & (z <= upper), "within lower and upper")
    none, no = np.full(start.shape, -1), np.zeros(start.shape, bool)
    return Unknowns(none, none, none + 1, start, lower, upper, prior, ~no, no, no)


def _checked_names(names: Sequence[str] | None, shape: tuple[int, ...]) -> tuple[str, ...]:
    usual = tuple(f"z{list(index)}" if index else "z" for index in np.ndindex(shape))
    given = usual if names is None else (names,) if isinstance(names, str) else tuple(names)
    if len(set(given)) != len(given) or len(given) != len(usual):
        raise InputError(f"names must be {len(usual)} different names, not {names!r:.60}")
    return given


def _check_decoder(decode: Callable[[Array], Any], start: Any) -> None:
    def trial(values: Array) -> None:
        made = decode(values)
        if isinstance(made, Profile) and made.batch_shape:
            raise InputError(f"decode must return one Profile, not a batch of {made.batch_shape}")
        if not isinstance(made, Profile) and (not callable(made) or isinstance(made, type)):
            kind = "an array" if eqx.is_array(made) else f"a {type(made).__name__}"
            raise InputError(
                f"decode must return a Profile, or for a Data an observable or a misfit, not {kind}"
            )

    try:
        jax.eval_shape(trial, start)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "decode cannot be traced by JAX: use jax.numpy in place of numpy and math, and "
            "jnp.where in place of if"
        ) from error
    # With numbers in place of tracers, a Profile checks its values.
    with within("decode, at the start"):
        decode(jnp.asarray(start))
