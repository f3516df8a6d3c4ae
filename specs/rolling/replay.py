"""Works out the observed factors without noise, such as a ratchet's base, where the history does not give them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import SLACK, Array, Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import InputError, Origin
from thiele.contracts.expressions.evaluation import evaluate, explain
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.contracts.factors import Factor
from thiele.contracts.policies import ELAPSED
from thiele.specs.files.sources import FileLog
from thiele.specs.rolling.levels import WEEK, MarketPath, fixed_value, is_noiseless
from thiele.specs.rolling.records import ROUNDING

_HALF_DAY, _MONTH = 0.5 / 365, 32 / 365
_STEP_ERROR, _SHORTEST_STEP, _MOST_HALVINGS = 1e-8, 1e-9, 20_000
_INSIDE = np.array([1e-9, 0.5, 1 - 1e-9])


def replayed(contract: Contract, path: MarketPath, origin: Origin, log: FileLog) -> MarketPath:
    """Each runs on from the last level that is given for it."""
    elapsed = float(contract.policy.values[ELAPSED])
    observed = [each for each in contract.market.factors if each.observed]
    for each in observed:
        last = path.seen(each.name)[0][-1]
        if not is_noiseless(each, contract) and (_reset_times(each, contract, elapsed) > last + _HALF_DAY).any():
            problem = f"`{each.name}` has been reset since it was last seen, at time {last:g}"
            raise InputError(Origin(origin.file).says(f"{problem}; give a later level"))
    factors = [
        each for each in observed if is_noiseless(each, contract) and (each.reset or not each.drift.tree.equals(0))
    ]
    behind = [each for each in factors if path.seen(each.name)[0][-1] < elapsed - ROUNDING]
    if not behind:
        return path
    used = {name for each in behind for formula in _moves(each) for name in formula.names}
    # One that is given today still has to be followed if others use it.
    while more := [each for each in factors if each.name in used and each not in behind]:
        behind += more
        used |= {name for each in more for formula in _moves(each) for name in formula.names}
    # From the last time at which all of them are given.
    start = path.times[~np.isnan([path.levels[each.name] for each in behind]).any(axis=0)][-1]
    for name, level in _Replay(contract, path, behind, origin, log).run(float(start), elapsed):
        path.today[name] = level
        log.notes.append(f"{origin.file}: `{name}` is replayed along the history, and is {level:.10g} at the valuation")
    return path


def _moves(factor: Factor) -> list[Formula]:
    return [factor.drift, *([factor.reset.value] if factor.reset else [])]


def _reset_times(factor: Factor, contract: Contract, elapsed: float) -> Floats:
    """That of the valuation's own day is still to come."""
    frequency = (fixed_value(factor.reset.frequency, contract) or 0.0) if factor.reset else 0.0
    return np.arange(1, np.ceil((elapsed - SLACK) * frequency)) / frequency


@dataclass
class _Replay:
    contract: Contract
    path: MarketPath
    factors: Sequence[Factor]
    origin: Origin
    log: FileLog
    halvings: int = 0

    def __post_init__(self) -> None:
        self.names = [each.name for each in self.factors]
        self.drivers = sorted(self.path.levels.keys() - set(self.names))
        self.drifting = {name for each in self.factors for name in each.drift.names if name in self.drivers}
        for factor in self.factors:
            used = {name for formula in _moves(factor) for name in formula.names}
            for name in sorted(used - {TIME, *self.contract.policy.values, *self.path.levels}):
                raise self._refusal(factor, f"it depends on `{name}`, which is not observed")

    def _refusal(self, factor: Factor, cause: str) -> InputError:
        remedy = f"give its level at the valuation in the history, in a column `{factor.name}`"
        return InputError(self.origin.says(f"`{factor.name}` cannot be worked out, as {cause}; {remedy}"))

    def run(self, start: float, end: float) -> Iterator[tuple[str, float]]:
        """Fills the gaps of the path too."""
        times, levels = self.path.times, self.path.levels
        resets: dict[float, list[int]] = {}
        for position, factor in enumerate(self.factors):
            for time in _reset_times(factor, self.contract, end).round(12).tolist():
                resets.setdefault(time, []).append(position)
        rows = {time: row for row, time in enumerate(times.tolist())}
        knots = sorted(time for time in {*rows, *resets, end} if time >= start)
        state = np.array([self.path.at(name, np.asarray(start)) for name in self.names])
        is_still = all(each.drift.tree.equals(0) for each in self.factors)
        self._warn_of_gaps(start)
        for before, time in pairwise(knots):
            state = self._reset(before, resets[before], state) if before in resets else state
            state = state if is_still else self._drifted(before, time, state)
            for position, name in enumerate(self.names) if time in rows else ():
                given = levels[name][rows[time]]
                levels[name][rows[time]] = state[position] = state[position] if np.isnan(given) else given
        return zip(self.names, state.tolist(), strict=True)

    def _warn_of_gaps(self, start: float) -> None:
        for name in sorted(self.drifting - self.path.regimes):
            when = self.path.seen(name)[0]
            if (gap := np.diff(when)[when[1:] > start].max(initial=0)) > _MONTH:
                users = next(each.name for each in self.factors if name in each.drift.names)
                problem = f"`{users}` is worked out as if `{name}` moved in a straight line over {365 * gap:.0f} days"
                self.log.warnings.append(self.origin.says(f"{problem}; give its true level in a column `{users}`"))

    def _value(self, factor: Factor, formula: Formula, values: Mapping[str, Array]) -> float:
        value = float(evaluate(formula.tree, values))
        if not np.isfinite(value):
            cause = explain(formula.tree, values).partition(";")[0]
            raise self._refusal(factor, f"in `{formula.origin.key}` at time {values[TIME]:g}, {cause}")
        return value

    def _point(self, time: float, state: Floats, drivers: Mapping[str, Array]) -> dict[str, Array]:
        own = dict(zip(self.names, map(np.asarray, state), strict=True))
        return {**self.contract.policy.values, **drivers, **own, TIME: np.asarray(time)}

    def _reset(self, time: float, positions: list[int], state: Floats) -> Floats:
        after = state.copy()
        for position in positions:
            factor = self.factors[position]
            formula = _moves(factor)[-1]
            drivers = {name: self._fixing(factor, name, time) for name in self.drivers if name in formula.names}
            after[position] = self._value(factor, formula, self._point(time, state, drivers))
        return after

    def _fixing(self, factor: Factor, name: str, time: float) -> Array:
        """The level on that day, or else the last of the week before, or else the first of the week after."""
        when, levels = self.path.seen(name)
        last = int(np.searchsorted(when, time + _HALF_DAY)) - 1
        is_constant = any(
            each.name == name and is_noiseless(each, self.contract) for each in self.contract.market.factors
        )
        if time - when[last] <= WEEK or name in self.path.regimes or is_constant:
            return np.asarray(levels[last])
        if last + 1 < len(when) and when[last + 1] - time <= WEEK:
            return np.asarray(levels[last + 1])
        raise self._refusal(factor, f"`{name}` was not seen within a week of the reset at time {time:g}")

    def _drifted(self, start: float, end: float, state: Floats) -> Floats:
        """By the classical Runge-Kutta step, halved until it agrees with the midpoint rule."""
        step = end - start
        times = start + step * _INSIDE
        drivers = {name: self.path.at(name, times) for name in self.drifting}

        def slope(at: int, levels: Floats) -> Floats:
            values = self._point(times[at], levels, {name: each[at] for name, each in drivers.items()})
            return np.array([self._value(each, each.drift, values) for each in self.factors])

        first = slope(0, state)
        second = slope(1, state + step / 2 * first)
        third = slope(1, state + step / 2 * second)
        mean = (first + 2 * second + 2 * third + slope(2, state + step * third)) / 6
        size = np.abs(state) + np.abs(mean)
        if step < _SHORTEST_STEP or (step <= _MONTH and (step * np.abs(mean - second) <= _STEP_ERROR * size).all()):
            return state + step * mean
        self.halvings += 1
        if self.halvings > _MOST_HALVINGS + 8 * len(self.path.times):
            worst = self.factors[int(np.argmax(np.abs(mean - second) - _STEP_ERROR * size))]
            raise self._refusal(worst, "its drift changes too quickly to follow")
        middle = start + step / 2
        return self._drifted(middle, end, self._drifted(start, middle, state))
