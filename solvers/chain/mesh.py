"""Time steps for a batch of policies, laid end to end in flat arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Bools, Floats, Ints

# Times of policies: the position of the policy, and years from the valuation.
Times = tuple[Ints, Floats]

# Times closer than this, 30 milliseconds, are one time.
INSTANT = 1e-9

_TICKS_A_YEAR = 2.0**32
_TICKS_AN_INSTANT = int(INSTANT * _TICKS_A_YEAR)
_TICK_BITS = 44


def _keys(owner: Ints, years: Floats) -> Ints:
    """Integers that sort by policy and then by time."""
    return np.asarray((owner << _TICK_BITS) + (years * _TICKS_A_YEAR).astype(np.int64))


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat each position by its count, and number the repeats from 0."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


@dataclass(frozen=True)
class Mesh:
    """Steps in order of policy and time. Each policy ends with a step of no width, at its horizon."""

    owner: Ints
    start: Floats

    @classmethod
    def through(cls, begin: Floats, end: Floats, times: Iterable[Times] = ()) -> "Mesh":
        """From `begin` to `end` for each policy, stepping onto those of `times` that lie between."""
        everyone = np.arange(len(begin))
        long_enough = end > begin + 2 * INSTANT
        owners, years = [everyone[long_enough], everyone], [begin[long_enough], end]
        for owner, when in times:
            inside = (when > begin[owner] + 2 * INSTANT) & (when < end[owner] - 2 * INSTANT)
            owners.append(owner[inside])
            years.append(when[inside])
        owner, when = np.concatenate(owners), np.concatenate(years)
        keys = _keys(owner, when)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        distinct = np.ones(len(keys), dtype=bool)
        distinct[1:] = keys[1:] - keys[:-1] > _TICKS_AN_INSTANT
        return cls(owner[order[distinct]], when[order[distinct]])

    def __len__(self) -> int:
        return len(self.owner)

    @cached_property
    def is_last(self) -> Bools:
        last = np.ones(len(self), dtype=bool)
        last[:-1] = self.owner[1:] != self.owner[:-1]
        return last

    @cached_property
    def firsts(self) -> Ints:
        """The first step of each policy."""
        return np.concatenate(([0], self.is_last.nonzero()[0][:-1] + 1))

    @cached_property
    def counts(self) -> Ints:
        """The number of steps of each policy."""
        counts: Ints = self.is_last.nonzero()[0] + 1 - self.firsts
        return counts

    @cached_property
    def width(self) -> Floats:
        width = np.zeros(len(self))
        width[:-1] = self.start[1:] - self.start[:-1]
        width[self.is_last] = 0.0
        return width

    @cached_property
    def _sorted_keys(self) -> Ints:
        return _keys(self.owner, self.start)

    def step_at(self, owner: Ints, years: Floats) -> Ints:
        """The step that starts at each time, or else holds it."""
        return np.searchsorted(self._sorted_keys, _keys(owner, years) + 2 * _TICKS_AN_INSTANT, side="right") - 1

    def sums(self, values: Floats) -> Floats:
        """Sum the last axis over the steps of each policy."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def sums_onward(self, values: Floats) -> Floats:
        """Sum the last axis from each step to the policy's last. No other policy's rounding enters."""
        left = np.repeat(self.firsts + self.counts, self.counts) - np.arange(len(self))
        sums, reach = values.copy(), 1
        while reach < self.counts.max():
            sums[..., :-reach] += np.where(left[:-reach] > reach, sums[..., reach:], 0.0)
            reach *= 2
        return sums

    def bends(self, begin: Floats) -> Floats:
        """The b for which the share x + b x (x - 1) of each step is linear in the root of the time since `begin`."""
        since = np.maximum(self.start - begin[self.owner], 0.0)
        return np.asarray(self.width / ((np.sqrt(since) + np.sqrt(since + self.width)) ** 2 + 1e-300))

    def split(self, pieces: Ints, begin: Floats | None = None) -> "Mesh":
        """Cut each step into pieces that are equal in time, or in the root of the time since `begin`."""
        step, piece = ragged(pieces)
        share = piece / pieces[step]
        if begin is not None:
            share += self.bends(begin)[step] * share * (share - 1)
        return Mesh(self.owner[step], self.start[step] + self.width[step] * share)

    def no_wider_than(self, widest: float) -> "Mesh":
        pieces = np.maximum(np.ceil(self.width / widest - 1e-6), 1).astype(np.int64)
        return self.split(pieces) if pieces.max() > 1 else self

    def take(self, steps: Bools) -> "Mesh":
        """Some steps, which must make up whole policies."""
        return Mesh(self.owner[steps], self.start[steps])
