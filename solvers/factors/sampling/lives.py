"""Policies that move at random along paths of the drivers, and what they are paid.

Each waits until its integrated intensity has used up an exponential allowance. A negative intensity is drawn by its
size, and a signed weight puts that right.
"""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import TIME
from thiele.contracts.payments import TransitionPayment
from thiele.solvers.factors.paths import Paths, PlainDraws
from thiele.solvers.factors.paths.diffusion import growth
from thiele.solvers.factors.paths.draws import Marks
from thiele.solvers.factors.paths.flows import Calendar
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import System

_STREAM = 3
_MOST_MOVES = 20_000


class Lives:
    """`shape` has the axes first state, start of the drivers and path. Along the first two the luck is the same."""

    def __init__(
        self, system: System, states: Sequence[int], shape: tuple[int, int, int], draws: PlainDraws, *, by_payment: bool
    ) -> None:
        self._system, self._shape, contract, random = system, shape, system.contract, draws.generator(_STREAM)
        self._for_waits, self._for_moves = (
            Marks(1 - random.random((1, shape[2])), int(random.integers(2**63))) for _ in "ab"
        )
        self._states = np.repeat(states, shape[1] * shape[2])
        self._allowances, self._made = (
            self._flat(-np.log(self._for_waits.firsts[0])).copy(),
            np.zeros_like(self._states),
        )
        # Each policy's discount factor times its signed weight.
        self._values, self._waiting = np.ones(len(self._states)), dict[tuple[int, int], Floats]()
        self._sources = np.array([each.source for each in contract.transitions], dtype=np.int64)[:, None]
        self._targets = np.array([each.target for each in contract.transitions], dtype=np.int64)
        self._is_live = np.isin(np.arange(len(contract.states)), system.model.live_states)
        self._paid_in = [
            np.isin(np.arange(len(contract.transitions)), each.transitions)
            if isinstance(each, TransitionPayment)
            else np.isin(np.arange(len(contract.states)), each.states)
            for each in contract.payments
        ]
        self._totals = np.zeros((len(contract.payments) if by_payment else 1, len(self._states)))

    def _flat(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self._shape).reshape(-1)

    def _total(self, payment: int) -> Floats:
        return np.asarray(self._totals[payment % len(self._totals)])

    def worth_along(self, paths: Paths) -> Floats:
        """The discounted payments, by payment and then by `shape`."""
        system, calendar, times = self._system, Calendar.of(self._system, paths.times), paths.times
        for node, years in enumerate(times):
            for index, time, share in calendar.due[node]:
                scene = system.at(years, {**paths.levels, TIME: np.array([time])})
                amounts = self._flat(share * scene.of(system.contract.payments[index].amount) * paths.weights)
                self._total(index)[:] += self._paid_in[index][self._states] * self._values * amounts
            for key in [key for key in self._waiting if key[1] == node]:
                self._total(key[0])[:] += self._waiting.pop(key) * self._flat(paths.weights)
            if node < len(times) - 1:
                half = (times[node + 1] - years) / 2
                paths.reset()
                self._live(half, system.at(years + half / 2, paths.levels), calendar.running[node], paths.weights)
                paths.advance()
                self._live(half, system.at(years + 1.5 * half, paths.levels), calendar.running[node], paths.weights)
        return self._totals.reshape(-1, *self._shape)

    def _live(self, width: float, scene: Scene, running: list[tuple[int, int | None]], weights: Floats) -> None:
        """Pass this long at the scene's rates, one sojourn at a time."""
        payments, interest = self._system.contract.payments, self._flat(scene.discount_rate)
        rates = np.array([self._flat(each) for each in scene.intensities]).reshape(-1, len(interest))
        amounts = {
            index: self._flat(scene.of(payments[index].amount) * (weights if paid is None else 1.0))
            for index, paid in running
        }
        self._waiting = {key: claims * np.exp(-interest * width) for key, claims in self._waiting.items()}
        who = np.flatnonzero(self._is_live[self._states])
        left = np.full(len(who), width)
        while who.size:
            states = self._states[who]
            own = rates.take(who, axis=1) * (self._sources == states)
            leaving = np.abs(own).sum(axis=0)
            moves = self._allowances[who] < leaving * left
            stay = np.where(moves, self._allowances[who] / (leaving + 1e-300), left)
            self._allowances[who] -= leaving * stay
            exponents = (leaving - own.sum(axis=0) - interest[who]) * stay
            spent = self._values[who] * stay * growth(exponents)
            self._values[who] *= np.exp(exponents)
            for index, _ in running:
                if not isinstance(payments[index], TransitionPayment):
                    self._total(index)[who] += self._paid_in[index][states] * spent * amounts[index][who]
            who, left = who[moves], (left - stay)[moves]
            if not who.size:
                break
            chosen = self._move(who, own[:, moves])
            for index, paid in running:
                if isinstance(payments[index], TransitionPayment):
                    claims = self._paid_in[index][chosen] * self._values[who] * amounts[index][who]
                    if paid is None:
                        self._total(index)[who] += claims
                    else:
                        waiting = self._waiting.setdefault((index, paid), np.zeros(len(interest)))
                        waiting[who] += claims * np.exp(-interest[who] * left)
            stays_live = self._is_live[self._states[who]]
            who, left = who[stays_live], left[stays_live]

    def _move(self, who: Ints, rates: Floats) -> Ints:
        """Gives the transition that each makes."""
        paths, made, cumulative = who % self._shape[2], self._made[who], np.cumsum(np.abs(rates), axis=0)
        if made.max() > _MOST_MOVES:
            problem = f"a policy moves over {_MOST_MOVES:,} times, too often to simulate one by one; leave out --verify"
            raise ModelError(self._system.contract.origin.says(problem))
        chosen: Ints = (cumulative < self._for_moves.of(paths, made) * cumulative[-1]).sum(axis=0)
        self._values[who] *= np.sign(rates[chosen, np.arange(len(who))])
        self._states[who], self._made[who] = self._targets[chosen], made + 1
        self._allowances[who] = -np.log(self._for_waits.of(paths, made + 1))
        return chosen
