"""The workers of a run on the spec's own policy. They are started only if a simulation has tasks for them."""

import operator
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from thiele.cli.journal import Journal

if TYPE_CHECKING:
    from thiele.solvers.books.spreading import Hands

T = TypeVar("T")


def hands_of(workers: int | None, cluster: str | None, cleanup: ExitStack) -> "Hands":
    if cluster is None:
        from thiele.cli.hands.local import LocalWorkers, available_cores

        return cleanup.enter_context(closing(LocalWorkers(workers or available_cores())))
    from thiele.cli.hands.cluster import ClusterWorkers

    return cleanup.enter_context(closing(ClusterWorkers(cluster)))


@dataclass
class Server:
    workers: int | None
    cluster: str | None
    journal: Journal
    cleanup: ExitStack
    hands: "Hands | None" = None

    def __call__(self, tasks: Sequence[Callable[[], T]], /) -> list[T]:
        self.hands = self.hands or hands_of(self.workers, self.cluster, self.cleanup)
        found = []
        with self.journal.progress("Simulating") as advance:
            for result in self.hands(operator.call, tasks):
                found.append(result)
                advance(len(found), len(tasks))
        return found
