"""`predict_many`: one observable for many grounds."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import is_traced
from jaxsoil.compilation import on_cpu, outside_transforms, tuned_jit
from jaxsoil.errors import InputError
from jaxsoil.observable import Observable, Shortcut, guarded_prediction, shortcut_for
from jaxsoil.parallel.machine import usable_cores
from jaxsoil.profile import Profile

PLAIN_FUNCTION_CHUNK = 8
# A shortcut stores little between its kernels, so it takes this many chunks at once.
SHORTCUT_CHUNKS = 4
MIN_PROFILES_PER_THREAD = 64


def predict_many(observable: Callable[[Profile], Array], profiles: Profile) -> Array:
    """One observable for many grounds, in the way that suits the device.

    On a CPU the work goes in cache-sized chunks to all cores; on a GPU it is one wide vmap.

    Parameters
    ----------
    observable : callable
        An `Observable`, or any JAX function `profile -> array`.
    profiles : Profile
        A batch of grounds, whose fields have one leading axis.

    Returns
    -------
    The predictions in the observable's units, with that axis in front.

    Examples
    --------
    >>> grounds = js.Profile([10], [[150, 600], [200, 600], [250, 600]])
    >>> js.predict_many(js.Amplification([2, 5]), grounds).shape
    (3, 2)
    """
    if not isinstance(profiles, Profile) or len(profiles.batch_shape) != 1:
        raise InputError("predict_many takes one Profile whose fields have one leading axis")
    count = profiles.batch_shape[0]
    if count == 0:
        raise InputError("predict_many was given no profiles")
    chunk = PLAIN_FUNCTION_CHUNK
    if isinstance(observable, Observable):
        chunk = observable.profiles_per_chunk()
        if not is_traced(observable, profiles):
            observable.check(profiles)
    if (shortcut := shortcut_for(observable, profiles)) is not None:
        chunk *= SHORTCUT_CHUNKS
    if not on_cpu():
        return _in_chunks(observable, profiles, count, shortcut)
    threads = min(usable_cores(), count // MIN_PROFILES_PER_THREAD)
    if threads <= 1 or not outside_transforms():
        return _in_chunks(observable, profiles, min(chunk, count), shortcut)

    # Blocks of equal size share one compilation.
    blocks = np.resize(np.arange(count), (threads, -(-count // threads)))

    def predict_block(rows: np.ndarray) -> np.ndarray:
        block = jax.tree.map(lambda field: np.asarray(field)[rows], profiles)
        return np.asarray(_in_chunks(observable, block, chunk, shortcut))

    with ThreadPoolExecutor(threads) as pool:
        return jax.device_put(np.concatenate(list(pool.map(predict_block, blocks)))[:count])


@tuned_jit
def _in_chunks(
    observable: Callable[[Profile], Array], profiles: Profile, chunk: int, shortcut: Shortcut | None
) -> Array:
    count = profiles.batch_shape[0]

    def split(field: Array) -> Array:
        padded = jnp.concatenate([field, jnp.repeat(field[-1:], -count % chunk, axis=0)])
        return padded.reshape(-(-count // chunk), chunk, field.shape[-1])

    batched = jax.vmap(observable)
    if isinstance(observable, Observable):
        batched = functools.partial(guarded_prediction, observable, shortcut=shortcut)
    values = jax.lax.map(batched, jax.tree.map(split, profiles))
    return values.reshape(-1, *values.shape[2:])[:count]
