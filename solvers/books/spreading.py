"""Cuts heavy work into pieces for whichever hands are free. The pieces never depend on the hands, nor do the digits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from thiele.contracts.errors import PolicyError
from thiele.contracts.policies import Policies

S = TypeVar("S")
T = TypeVar("T")

_PIECES, _LARGEST_PIECE = 16, 8


class Hands(Protocol):
    def __call__(self, work: Callable[[S], T], pieces: Sequence[S], /) -> Iterable[T]:
        """The result for each piece, in order."""


_hands: ContextVar[Hands] = ContextVar("hands", default=lambda work, pieces: map(work, pieces))


@contextmanager
def using(hands: Hands) -> Iterator[None]:
    """Within the block, `spread` gives this thread's pieces to `hands`."""
    token = _hands.set(hands)
    try:
        yield
    finally:
        _hands.reset(token)


def spread(work: Callable[[Policies], T], policies: Policies, fewest: int = 256) -> list[T]:
    """The result of `work`, which must survive pickling, for each piece. One `PolicyError` covers all pieces.

    `fewest` policies are enough work to repay the cost of a piece.
    """
    size = min(max(len(policies) // _PIECES, fewest), _LARGEST_PIECE * fewest)
    cuts = np.linspace(0, len(policies), max(len(policies) // size, 1) + 1).astype(int)
    pieces = [policies.take(slice(*ends)) for ends in pairwise(cuts)]
    outcomes = list(_hands.get()(partial(_attempt, work), pieces))
    if faults := [each for each in outcomes if isinstance(each, PolicyError)]:
        raise PolicyError.joined(faults)
    return [each for each in outcomes if not isinstance(each, PolicyError)]


def _attempt(work: Callable[[Policies], T], piece: Policies) -> T | PolicyError:
    try:
        return work(piece)
    except PolicyError as error:
        return error
