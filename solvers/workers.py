"""Who runs the tasks of a simulation. By default they run in turn, in this process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

T = TypeVar("T")


class Run(Protocol):
    def __call__(self, tasks: Sequence[Callable[[], T]], /) -> list[T]:
        """The results, in order, of tasks that survive pickling."""


def in_turn(tasks: Sequence[Callable[[], T]]) -> list[T]:
    return [task() for task in tasks]


_current: ContextVar[Run] = ContextVar("run", default=in_turn)


@contextmanager
def served_by(workers: Run) -> Iterator[None]:
    token = _current.set(workers)
    try:
        yield
    finally:
        _current.reset(token)


def run(tasks: Sequence[Callable[[], T]]) -> list[T]:
    return _current.get()(tasks)
