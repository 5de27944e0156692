"""Running a function in a child process, so that a crash in it costs only that call.

pebble carries the calls and notices a death. loky starts the child without running the user's
script again, so a script needs no `__main__` guard.
"""

import concurrent.futures as futures
import contextlib
import functools
import os
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from multiprocessing import Pipe, resource_tracker, util
from types import SimpleNamespace
from typing import Any, TypeVar

import pebble
from loky.backend.process import LokyProcess

from jaxsoil.errors import InputError, MissingReaderError, WorkerLostError

Outcome = TypeVar("Outcome")

# Each child stands for one core, so its libraries must not start a thread for every core.
_ONE_CORE = dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Worker:
    """One child process, for one thread at a time. It starts with the first call.

    Each child has a pool to itself. The children of one pool share a pipe and its lock, so one
    that is killed while it is idle or replying would take the others' work with it.

    Parameters
    ----------
    environment : mapping, optional
        Variables that the child has from its start, before it imports JAX. It uses the CPU only.
    quiet : bool
        Whether to discard what the child prints. Otherwise that goes to the standard error.
    """

    def __init__(self, environment: Mapping[str, str] | None = None, quiet: bool = False) -> None:
        _occupy_standard_streams()
        own = {**_ONE_CORE, "JAX_PLATFORMS": "cpu", **(environment or {})}
        process = functools.partial(_Process, env=own)
        context: Any = SimpleNamespace(Process=process, Pipe=Pipe, RLock=_NoLock)
        self._to_parent = Pipe(duplex=False)
        self.pool = pebble.ProcessPool(1, 0, _prepare, (self._to_parent[0], quiet), context)
        # This also runs at exit, but not in a forked copy of this process.
        self.close = util.Finalize(self, _stop, (self.pool,), exitpriority=0)

    def call(self, work: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """`work(*arguments)`. A death raises WorkerLostError, and closes this worker."""
        try:
            future = self.pool.schedule(work, arguments)
            while not futures.wait([future], 0.1).done and self.pool.active:
                pass
            error = future.exception(0)
        except (RuntimeError, TimeoutError):  # the pool has stopped
            error = futures.BrokenExecutor()
        except BaseException:
            self.close()  # after Ctrl-C, the next call must not wait for this one
            raise
        else:
            if error is None:
                return future.result()
        if isinstance(error, pebble.ProcessExpired | futures.BrokenExecutor):
            self.close()
            code = getattr(error, "exitcode", 0)
            cause = f" with signal {-code}" if code < 0 else f" with exit status {code}"
            raise WorkerLostError(f"its worker process ended{cause if code else ''}")
        if isinstance(error, InputError | MissingReaderError):
            raise error from None
        raise RuntimeError(f"a worker failed:\n{getattr(error, 'traceback', error)}")


# One child reads all files, since starting it takes far longer than reading one. The keys are
# process ids, because a forked copy that shared the child would get its parent's samples.
_readers: dict[int, Worker] = {}
_reading: dict[int, threading.Lock] = {}


def isolated(read: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """`read(*arguments)` in a child, for decoders in C, which a damaged file can crash.

    A crash raises InputError. The child keeps its first working folder, so paths must be absolute.
    """
    with _reading.setdefault(pid := os.getpid(), threading.Lock()):
        if pid in _readers:
            # An earlier file may have harmed the child, so only a new child's death counts.
            with contextlib.suppress(WorkerLostError):
                return _readers[pid].call(read, *arguments)
        _readers[pid] = Worker(quiet=True)  # the decoders' own complaints name no file
        try:
            return _readers[pid].call(read, *arguments)
        except WorkerLostError as error:
            raise InputError(f"is damaged, or too large for the memory ({error})") from None


class _Process(LokyProcess):
    def start(self) -> None:
        """Starts without entering `multiprocessing`'s list of children.

        That list is closed to a daemonic process, such as a Dask worker, and a forked copy of
        this process would end the children on it when it exits.
        """
        # loky's own processes too must import from our path, never from a folder of data.
        imports = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        self.env = self.env | imports
        with contextlib.ExitStack() as undo:
            for name, value in imports.items():
                os.putenv(name, value)
                undo.callback(os.putenv, name, os.environ.get(name, ""))
            if sys.platform != "win32":
                # The child inherits this mask, or Ctrl-C would make it print a traceback while
                # it starts. The tracker comes first, since starting it clears the mask.
                resource_tracker.ensure_running()
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            self._popen = self._Popen(self)
            self._sentinel = self._popen.sentinel


class _NoLock:
    """A lone child needs no lock, and a real one is reported as leaked if the parent is killed."""

    def acquire(self, **_: Any) -> bool:
        return True

    def release(self) -> None:
        pass


def _prepare(parent: Any, quiet: bool) -> None:
    """The child's first act. Nothing is ever sent on `parent`, which closes with the parent."""

    def end_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            parent.recv()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    # pebble's handler would wait until compiled code returns.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _occupy_standard_streams()
    # On Windows, loading a library waits for any read of the same input, such as the parent's.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    if quiet:
        os.dup2(nowhere, 2)
    os.dup2(2, 1)


def _occupy_standard_streams() -> None:
    """A program with no console lacks them, and a pipe must not get one of their numbers."""
    while (nowhere := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(nowhere, True)
    os.close(nowhere)


def _stop(pool: pebble.ProcessPool) -> None:
    pool.stop()
    pool.join()
