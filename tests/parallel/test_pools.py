import os
import signal
import threading
from concurrent.futures import Future

import psutil
import pytest

from jaxsoil.parallel.pools import Pool, ProcessPool, stream
from jaxsoil.worker import WorkerLostError


def squares(numbers):
    if 13 in numbers:
        os.kill(os.getpid(), signal.SIGKILL)
    print("chatter must not reach the replies")
    return [1 / (1 / n) * n for n in numbers]


def process_id(_):
    return os.getpid()


@pytest.mark.slow
def test_only_the_item_that_kills_its_worker_is_lost():
    with ProcessPool(2) as pool:
        outcomes = list(stream(pool, squares, [[1, 2], [4, 13, 8], [16]]))
        children = [psutil.Process(pid) for _, pid in stream(pool, process_id, [[]] * 8)]
    lost = [(chunk, str(o)) for chunk, o in outcomes if isinstance(o, WorkerLostError)]
    assert lost == [([13], "its worker process ended with signal 9")]
    assert sorted(n for _, o in outcomes if isinstance(o, list) for n in o) == [1, 4, 16, 64, 256]
    assert not any(child.is_running() for child in children)


def test_a_fault_in_the_work_is_raised_with_its_trace():
    with ProcessPool(1) as pool, pytest.raises(RuntimeError, match="ZeroDivisionError"):
        list(stream(pool, squares, [[0]]))


def test_chunks_are_read_only_a_little_ahead():
    chunks = ([number] for number in range(1000))
    with Pool(2) as pool:
        next(stream(pool, sum, chunks))
    assert next(chunks)[0] <= pool.capacity()


def test_a_crash_that_takes_all_the_running_work_with_it_costs_one_item_and_three_deaths():
    class OneProcess(Pool):
        """Work is lost if it was in the process together with 13."""

        def submit(self, work, chunk):
            running.append(chunk)
            future = Future()
            threading.Timer(0.02, future.set_result, [chunk]).start()
            return future

        def result(self, future):
            if any(13 in chunk for chunk in running):
                deaths.append(list(running))
                running.clear()
            if any(future.result() is chunk for chunk in running):
                running.remove(future.result())
                return future.result()
            raise WorkerLostError

    running, deaths = [], []
    outcomes = list(stream(OneProcess(4), sum, [[1, 2], [4, 13, 8], [16]]))
    assert [chunk for chunk, outcome in outcomes if outcome is not chunk] == [[13]]
    assert sorted(n for chunk, _ in outcomes for n in chunk) == [1, 2, 4, 8, 13, 16]
    assert (len(deaths), deaths[-1]) == (3, [[13]])
