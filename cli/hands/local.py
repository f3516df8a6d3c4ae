"""This machine's cores. Processes take a moment to start, so they are started only for work that repays it."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, TypeVar

from thiele.contracts.errors import ModelError

if TYPE_CHECKING:
    from concurrent.futures import ProcessPoolExecutor

S = TypeVar("S")
T = TypeVar("T")

SECONDS_WORTH_PROCESSES = 0.5


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[S], T], items: Iterable[S], threads: int) -> Iterator[T]:
    """The results in order, with at most `threads` items in hand. An interrupted run waits for none of them."""

    def run(item: S, result: Future[T]) -> None:
        try:
            result.set_result(work(item))
        except BaseException as error:
            result.set_exception(error)

    if threads == 1:
        yield from map(work, items)
        return
    started = deque[Future[T]]()
    for item in items:
        started.append(Future())
        threading.Thread(target=run, args=(item, started[-1]), daemon=True).start()
        if len(started) >= threads:
            yield started.popleft().result()
    while started:
        yield started.popleft().result()


class LocalWorkers:
    """Until the processes are ready, the thread that asks does the work itself."""

    def __init__(self, count: int) -> None:
        self._count, self._lock, self._is_closed = count, threading.Lock(), False
        self._pool: ProcessPoolExecutor | None = None
        self._ready: Future[None] = Future()
        self._seconds_missed = 0.0

    def __call__(self, work: Callable[[S], T], pieces: Sequence[S]) -> Iterator[T]:
        for done, piece in enumerate(pieces):
            if self._ready.done() or self._is_closed:
                yield from self._in_processes(work, pieces[done:])
                return
            began = time.perf_counter()
            yield work(piece)
            left, seconds = len(pieces) - done - 1, time.perf_counter() - began
            self._seconds_missed += seconds if left else 0.0
            if self._count > 1 and left and self._seconds_missed + left * seconds >= SECONDS_WORTH_PROCESSES:
                self._start(left)

    def _start(self, pieces: int) -> None:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        from thiele.cli.hands.worker import end_with_parent, warm_up

        with self._lock:
            if self._pool is None and not self._is_closed:
                self._pool = ProcessPoolExecutor(self._count, get_context("spawn"), end_with_parent)
                _leave_interrupts_to_main_thread()
                for _ in range(min(self._count, pieces + 1)):
                    self._ready = self._pool.submit(warm_up)

    def _in_processes(self, work: Callable[[S], T], pieces: Sequence[S]) -> Iterator[T]:
        _leave_interrupts_to_main_thread()
        try:
            with self._lock:
                if self._pool is None:
                    raise ModelError("the run has ended")
                results = [self._pool.submit(work, piece) for piece in pieces]
            yield from (result.result() for result in results)
        except BrokenExecutor:
            raise ModelError("a worker process was killed, perhaps for lack of memory; try fewer --workers") from None

    def close(self) -> None:
        with self._lock:
            pool, self._pool, self._is_closed = self._pool, None, True
        if pool:
            # Before Python 3.14 there is no public way to stop a task that is running.
            for process in list(pool._processes.values()):
                process.kill()
            pool.shutdown()


def _leave_interrupts_to_main_thread() -> None:
    """The processes that this thread starts inherit its mask, so Ctrl-C draws no traceback from them."""
    if hasattr(signal, "pthread_sigmask") and threading.current_thread() is not threading.main_thread():
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
