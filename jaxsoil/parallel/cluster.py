"""A Dask cluster as a pool of workers."""

import concurrent.futures as futures
import contextlib
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxsoil import __version__
from jaxsoil.errors import InputError, WorkerLostError
from jaxsoil.parallel.devices import x64_enabled
from jaxsoil.parallel.pools import Pool, stream

CONNECT_SECONDS = 5
# Workers come and go, so their number is asked for again after this many seconds.
_CENSUS_SECONDS = 3
_LOST = "it ended its worker on the cluster"


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The caller's own Client, which stays open, or a new one for an address."""
    try:
        import distributed
    except ImportError:
        raise InputError('a cluster needs Dask: pip install "jaxsoil[cluster]"') from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("client must be a Dask Client that is open and not asynchronous")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"client must be a Dask Client or an address, not {scheduler!r:.60}")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler!r} ({error}); "
            "check that it runs, and that the address has the form tcp://HOST:8786"
        ) from None
    with client:
        yield client


class ClusterPool(Pool):
    """Dask places the work, and moves what a dead worker had not begun.

    Dask would also run again what it had begun, and so end another worker with each try. Work
    therefore keeps a mark on the scheduler while it runs, and is lost if it finds its mark there.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        self.executor = client.get_executor(pure=False)
        self.counted = -float("inf")
        self.workers = 0

    def capacity(self) -> int:
        if time.monotonic() > self.counted + _CENSUS_SECONDS:
            with self._watching():
                self.workers = sum(self.client.nthreads().values())
            self.counted = time.monotonic()
        # Work beyond the present workers is what makes an adaptive cluster grow.
        return 3 * self.workers + 8

    def submit(self, work: Callable[[Any], Any], chunk: Any) -> futures.Future:
        import cloudpickle

        request, mark = cloudpickle.dumps((work, chunk)), f"jaxsoil-{uuid.uuid4().hex}"
        with self._watching():
            return self.executor.submit(_serve, __version__, x64_enabled(), request, mark)

    def result(self, future: futures.Future) -> Any:
        from distributed import KilledWorker

        try:
            with self._watching():
                output = future.result()
        except KilledWorker:
            output = WorkerLostError(_LOST)
        except ImportError as error:
            raise InputError(f"the cluster lacks a package that this run needs: {error}") from None
        if isinstance(output, WorkerLostError):
            raise output
        return output

    def has_accelerators(self) -> bool:
        """Asks one worker, and so waits until there is one."""
        ((_, answer),) = stream(self, _is_accelerated, [[None]])
        if isinstance(answer, WorkerLostError):
            raise InputError("the cluster's workers end as soon as they load JAX")
        return answer

    def close(self) -> None:
        self.executor.shutdown(wait=False)

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        from distributed.comm.core import CommClosedError

        try:
            yield
        except Exception as error:
            gone = isinstance(error, futures.CancelledError | CommClosedError)
            if gone or self.client.status != "running":
                raise InputError("the connection to the Dask scheduler was lost") from None
            raise


def _is_accelerated(_: object) -> bool:
    return jax.default_backend() != "cpu"


def _serve(version: str, x64: bool, request: bytes, mark: str) -> Any:
    if version != __version__:
        raise InputError(f"a worker has jaxsoil {__version__}, but this machine has {version}")
    if _event("is_set", mark):
        return WorkerLostError(_LOST)  # raised, it would be logged as a fault of this worker
    _event("set", mark)
    try:
        # A worker does not inherit float64, and would round arrays even as it unpickles them.
        with jax.enable_x64(x64):
            work, chunk = pickle.loads(request)
            return work(chunk)
    finally:
        _event("clear", mark)


def _event(action: str, name: str) -> Any:
    """As `distributed.Event`, which would first start a Client in each worker."""
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    return sync(worker.loop, getattr(worker.scheduler, f"event_{action}"), name=name)
