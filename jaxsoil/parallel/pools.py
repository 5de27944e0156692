"""Feeding chunks of work to a pool of threads or processes, and going on when one dies."""

import collections
import concurrent.futures as futures
import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from jaxsoil.errors import WorkerLostError

# A list, or anything else with a length and slices.
Chunk = TypeVar("Chunk")
Output = TypeVar("Output")

# A site that has ended this many workers is given up.
MOST_DEATHS = 3


class Pool(contextlib.AbstractContextManager):
    """Threads. With one worker the work is done in the caller's own thread."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.threads = futures.ThreadPoolExecutor(workers, "jaxsoil")

    def capacity(self) -> int:
        """How many chunks to keep submitted: enough that no worker waits."""
        return 2 * self.workers

    def submit(self, work: Callable[[Any], Any], chunk: Any) -> futures.Future:
        if self.workers > 1:
            return self.threads.submit(work, chunk)
        future = futures.Future()
        future.set_result(work(chunk))
        return future

    def result(self, future: futures.Future) -> Any:
        return future.result()

    def close(self) -> None:
        self.threads.shutdown(cancel_futures=True)

    def __exit__(self, *_: object) -> None:
        self.close()


class ProcessPool(Pool):
    """Threads that each hand their work to a child process, so that a death costs one chunk.

    Children start when they first get work, and again after a death.
    """

    def __init__(self, workers: int, environment: Mapping[str, str] | None = None) -> None:
        super().__init__(workers)
        self.environment = environment
        self.children: dict[int, Any] = {}
        self.starting = threading.Lock()
        self.closed = False

    def submit(self, work: Callable[[Any], Any], chunk: Any) -> futures.Future:
        return self.threads.submit(self.call, work, chunk)

    def call(self, work: Callable[[Any], Any], chunk: Any) -> Any:
        """`work(chunk)` in the calling thread's own child."""
        from jaxsoil.worker import Worker  # a GPU's batch needs none of its libraries

        with self.starting:
            if self.closed:
                raise futures.CancelledError
            child = self.children.get(threading.get_ident())
            if child is None or not child.close.still_active():
                child = self.children[threading.get_ident()] = Worker(self.environment)
        return child.call(work, chunk)

    def close(self) -> None:
        with self.starting:
            self.closed = True
        # A pool takes up to 0.1 s to stop, so all are told before any is waited for.
        for child in self.children.values():
            child.pool.stop()
        for child in self.children.values():
            child.close()
        super().close()


def stream(
    pool: Pool, work: Callable[[Chunk], Output], chunks: Iterable[Chunk]
) -> Iterator[tuple[Chunk, Output | WorkerLostError]]:
    """Each chunk with `work(chunk)`, as they finish. `chunks` is read only a little ahead.

    A chunk whose worker died is tried again item by item, so that only the culprit is lost.
    An item has its last try alone, since others may share its worker or the machine's memory.
    """
    fresh = ((chunk, 0) for chunk in chunks)
    again: collections.deque[tuple[Any, int]] = collections.deque()
    last: collections.deque[tuple[Any, int]] = collections.deque()
    running: dict[futures.Future, tuple[Any, int]] = {}
    is_alone = False
    try:
        while True:
            task = None
            if not running:
                is_alone = bool(last)
                task = last.popleft() if last else None
            if not (last or is_alone) and len(running) < pool.capacity():
                task = again.popleft() if again else next(fresh, None)
            if task is not None:
                running[pool.submit(work, task[0])] = task
            elif not running:
                return
            patience = 1 if task is None else 0
            for future in futures.wait(running, patience, futures.FIRST_COMPLETED).done:
                chunk, deaths = running.pop(future)
                try:
                    outcome = pool.result(future)
                except WorkerLostError as error:
                    if (deaths := deaths + 1) < MOST_DEATHS:
                        queue = again if deaths + 1 < MOST_DEATHS else last
                        queue.extend((chunk[n : n + 1], deaths) for n in range(len(chunk)))
                        continue
                    outcome = error
                yield chunk, outcome
    finally:
        for future in running:
            future.cancel()
