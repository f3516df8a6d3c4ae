"""Sources of uniform numbers, one for each path and dimension."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.factors.paths.sobol import MOST_DIMENSIONS, scrambled

Seed = int | tuple[int, ...]


class Draws(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def even_dimensions(self) -> int:
        """How many dimensions are spread more evenly than chance would."""

    def uniforms(self) -> Iterator[Floats]:
        """One dimension after another, without end."""

    def generator(self, stream: int) -> np.random.Generator:
        """Plain random numbers for these paths, the same whenever the stream is asked for."""


def _generator(seed: Seed, *key: int) -> np.random.Generator:
    entropy = [each % 2**64 for each in (seed if isinstance(seed, tuple) else (seed,))]
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=(len(entropy), *key))))


def _plain(draws: Draws) -> Iterator[Floats]:
    generator = draws.generator(0)
    while True:
        yield np.maximum(generator.random(draws.count), 2.0**-54)


@dataclass(frozen=True)
class PlainDraws:
    seed: Seed
    count: int
    even_dimensions = 0

    def uniforms(self) -> Iterator[Floats]:
        return _plain(self)

    def generator(self, stream: int) -> np.random.Generator:
        return _generator(self.seed, stream)


@dataclass(frozen=True)
class SobolDraws:
    """The `points` from `first` on, of each of several independent scrambles. Path i is of scramble i // points."""

    seed: Seed
    scrambles: int
    points: int
    first: int = 0
    even_dimensions = MOST_DIMENSIONS

    @property
    def count(self) -> int:
        return self.scrambles * self.points

    def uniforms(self) -> Iterator[Floats]:
        keys = _generator(self.seed).integers(2**32, size=(MOST_DIMENSIONS, 2, self.scrambles), dtype=np.uint32)
        for dimension, key in enumerate(keys):
            yield scrambled(dimension, self.first, self.points, key).reshape(-1)
        yield from _plain(self)

    def generator(self, stream: int) -> np.random.Generator:
        return _generator(self.seed, stream, self.first)


@dataclass(frozen=True)
class Marks:
    """A uniform number for the k-th event of each path, whenever it happens: a row of `firsts`, or else a hash."""

    firsts: Floats
    key: int

    def of(self, paths: Ints, events: Ints) -> Floats:
        rows, count = self.firsts.shape
        # SplitMix64.
        words = (events * count + paths).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self.key)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
        hashed = (((words ^ words >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52
        return np.asarray(np.where(events < rows, self.firsts[np.minimum(events, rows - 1), paths], hashed))
