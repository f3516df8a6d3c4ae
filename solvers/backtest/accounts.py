"""What one strategy holds on each path, and what it has cost so far."""

import numpy as np

from thiele.contracts.arrays import Floats


class Account:
    """`units` and prices run by instrument (the asset, then each option) and path. All money is discounted.

    `spent` is what the trades have cost, net of sales and payoffs. Each trade also costs `fee` times its value.
    """

    def __init__(self, instruments: int, paths: int, fee: float) -> None:
        self.units, self.spent, self._fee = np.zeros((instruments, paths)), np.zeros(paths), fee

    def gains(self, prices: Floats) -> Floats:
        return np.asarray(np.einsum("ip,ip->p", self.units, prices) - self.spent)

    def trade_to(self, units: Floats, prices: Floats) -> None:
        for value in (units - self.units) * prices:
            self.spent += value
            if self._fee:
                self.spent += self._fee * np.abs(value)
        self.units = units

    def settle(self, instrument: int, payoff: Floats) -> None:
        self.spent -= self.units[instrument] * payoff
        self.units[instrument] = 0.0
