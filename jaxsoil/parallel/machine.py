"""How many workers this machine can hold. Nothing here needs JAX."""

import os

MAX_WORKERS = 1024
# What a worker process may need while it compiles.
WORKER_BYTES = 2**30


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processes_in_memory() -> int:
    import psutil

    return max(1, psutil.virtual_memory().total // WORKER_BYTES)


def usual_processes() -> int:
    """One for each core, as far as the memory allows."""
    return min(usable_cores(), processes_in_memory())
