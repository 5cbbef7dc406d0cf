"""Work spread over all of this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from hal.errors import HardwareError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def on_all_cores(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job]
) -> Generator[_Result, None, None]:
    """The results come in the jobs' order. Close the iterator, so that no worker outlives it."""
    usable = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    workers = min(len(usable(0)), len(jobs))
    if workers < 2:
        yield from map(work, jobs)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _begin_work)
    try:
        for future in [pool.submit(work, job) for job in jobs]:
            yield future.result()
    except BrokenProcessPool:
        raise HardwareError("A worker process was killed. Is the memory full?") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()


def _begin_work() -> None:
    # Ctrl-C reaches the whole process group, and is for the parent to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
