"""Options out of the money, of which every payoff is made, and their Black-Scholes values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Array, Floats, Ints

# Below this size a loop is quicker than importing scipy.
_FEW = 20_000


@dataclass(frozen=True)
class Options:
    """Options that belong to points, on a price with a forward value of 1.

    Each has the strike exp(`strike`) and is a call from 1 up and a put below. At the strike the payoff's slope rises by
    `kink` and the payoff itself by `step`.
    """

    point: Ints
    strike: Floats
    kink: Floats
    step: Floats

    def __len__(self) -> int:
        return len(self.point)

    def take(self, which: Array | slice) -> "Options":
        return Options(self.point[which], self.strike[which], self.kink[which], self.step[which])

    @classmethod
    def joined(cls, parts: Sequence["Options"]) -> "Options":
        columns = zip(*((each.point, each.strike, each.kink, each.step) for each in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def sums(self, values: Floats, points: int) -> Floats:
        """Sum each row over the options of each point."""
        return np.array([np.bincount(self.point, row, points) for row in values], dtype=float)


def normal_tail(x: Floats) -> Floats:
    """The probability that a standard normal variable is above x."""
    scaled = x * math.sqrt(0.5)
    if len(x) <= _FEW:
        return np.asarray(np.fromiter(map(math.erfc, scaled.tolist()), float, len(x)) / 2)
    from scipy.special import erfc

    return np.asarray(erfc(scaled) / 2)


def black_scholes(options: Options, variance: Floats, kinds: int) -> tuple[Floats, Floats]:
    """For each point the mean payoff and, as a second kind, its derivative in the log price; and their rounding."""
    std = np.sqrt(variance[options.point])
    side = np.where(options.strike >= 0, 1.0, -1.0)
    distance = options.strike / std + std / 2
    shares, cash = side * normal_tail(side * (distance - std)), side * normal_tail(side * distance)
    in_shares, in_cash = options.kink * shares, (options.step - options.kink * np.exp(options.strike)) * cash
    values, sizes = [in_shares + in_cash], [np.abs(in_shares) + np.abs(in_cash)]
    if kinds > 1:
        at_strike = options.step * np.exp(-(distance**2) / 2) / (std * math.sqrt(2 * math.pi))
        values.append(in_shares + at_strike)
        sizes.append(np.abs(in_shares) + np.abs(at_strike))
    rounding = 4e-16 * (2 + np.minimum(distance**2, 1e3)) * np.array(sizes)
    return options.sums(np.array(values), len(variance)), options.sums(rounding, len(variance))
