"""A host thread for each device."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from oatbench.progress import Tick

Result = TypeVar("Result")


class _Stopped(Exception):
    """Another task failed, or the user interrupted."""


def together(tasks: Sequence[Callable[[Tick], Result]], tick: Tick) -> list[Result]:
    """Run the tasks at once. If one fails, the others stop at their next tick."""
    if len(tasks) < 2:
        return [task(tick) for task in tasks]
    stop = threading.Event()
    lock = threading.Lock()

    def report(done: float) -> None:
        if stop.is_set():
            raise _Stopped
        with lock:
            tick(done)

    with ThreadPoolExecutor(len(tasks), "oatbench-device") as pool:
        try:
            futures = [pool.submit(task, report) for task in tasks]
            wait(futures, return_when=FIRST_EXCEPTION)
        finally:
            stop.set()
    for future in futures:
        error = future.exception()
        if error and not isinstance(error, _Stopped):
            raise error
    return [future.result() for future in futures]
