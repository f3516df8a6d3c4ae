"""Where a value stops being a smooth function of a policy's inputs.

That happens only where two events pass each other: the valuation, the issue, the term, a payment date, a birthday, a
node of the curve or a switch in a formula; or where an option that may be paid at once is at the money.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.expressions.evaluation import evaluate
from thiele.contracts.expressions.queries import Switch, derivative, is_linear, is_stepwise, may_wiggle, switches
from thiele.contracts.expressions.tree import TIME, Expr, Formula, nodes
from thiele.contracts.payments import Annuity, Maturity, Payment
from thiele.contracts.policies import AGE, ELAPSED, ISSUE_YEAR, STATE, TERM, Policies

# Within the first distance a level is on its boundary. Up to the second, only the solver can say which side it takes.
_ON, _NEAR = 1e-13, 1e-7
_MOST_CURVE_NODES = 40
_NEARLY_CERTAIN = 0.8
_ZERO = np.zeros(())


@dataclass(frozen=True)
class Level:
    """A number for each policy, which is special at 0 or, with a `frequency`, at each multiple of 1 / frequency.

    A level `is_expiry` if it is the time left to options, whose values are smoother in its square root.
    """

    value: Floats
    frequency: Floats | None = None
    is_expiry: bool = False

    def sides(self) -> Floats:
        """Equal for policies with no boundary between them, and NaN for those too near one to tell."""
        with np.errstate(all="ignore"):
            nearest = _ZERO if self.frequency is None else np.round(self.value * self.frequency)
            gap = self.value if self.frequency is None else self.value - nearest / self.frequency
            distance = np.abs(gap)
            sides = np.where(
                distance > _NEAR, 2 * nearest + np.sign(gap), np.where(distance > _ON, np.nan, 2 * nearest)
            )
        return np.where(np.isfinite(self.value), sides, 0.5)

    def divides(self) -> bool:
        """False only if all policies are on one side."""
        if self.frequency is not None and self.frequency.ndim:
            return True
        low, high = Level(np.array([self.value.min(), self.value.max()]), self.frequency).sides()
        return bool(self.value.ndim and not (low == high != 0.5))


@dataclass
class Boundaries:
    """Policies on the same side of all `levels`, and equal in the `rigid` inputs, have values on one smooth surface."""

    levels: list[Level] = field(default_factory=list)
    rigid: set[str] = field(default_factory=lambda: {STATE})


def boundaries_of(contract: Contract, policies: Policies) -> Boundaries:
    found, values = Boundaries(), policies.values
    begin, end = values[ELAPSED], values[TERM]
    events = [Level(begin), Level(end), Level(_ZERO), *_curve_events(contract, policies, found)]
    for payment in contract.payments:
        events += _payment_events(payment, policies, found)
    assets = {asset.name for asset in contract.market.assets}
    with np.errstate(all="ignore"):
        for formula in contract.formulas():
            # A narrow peak could lie between nodes, unless it is one in time, which the years to come average out.
            inputs = (formula.names & policies.varying) - {AGE, ISSUE_YEAR}
            found.rigid |= {name for name in inputs if may_wiggle(formula.tree, name)}
            for lookup in (node for node in nodes(formula.tree) if node.op == "lookup"):
                found.rigid |= _capped_scales(lookup, policies)
            for switch in _switches(formula, policies.varying | {TIME}):
                if switch.level.names.isdisjoint(assets):
                    events += _switch_events(switch, policies, found)
        if any(payment.amount.names & assets for payment in contract.payments):
            found.levels.append(Level(end - begin, is_expiry=True))
        for payment in contract.payments:
            found.levels += _at_the_money(contract, payment, policies)
        for first, second in combinations(_distinct(events), 2):
            found.levels.append(_passing(first, second, begin, end))
    found.levels = _distinct([level for level in found.levels if level.value.ndim])
    return found


def _capped_scales(lookup: Expr, policies: Policies) -> frozenset[str]:
    """The inputs of a table's scale, if it may bring some q near the cap of 1, where the value has a cusp."""
    table, scale = lookup.value, lookup.args[-1]
    names = scale.names & policies.varying
    if not names or table.kind != "probability" or not scale.names <= policies.values.keys():
        return names if table.kind == "probability" else frozenset()
    at_end = {**policies.values, TIME: policies.values[TERM]}
    oldest = evaluate(lookup.args[0], at_end).max() if lookup.args[0].names <= at_end.keys() else np.inf
    reached = table.figures[table.by_policy_year | (table.first + np.arange(len(table.figures)) <= oldest + 1)]
    highest = reached[reached < 1].max(initial=0.0) * evaluate(scale, policies.values).max()
    return frozenset() if highest < _NEARLY_CERTAIN else names


def _switches(formula: Formula, names: frozenset[str]) -> list[Switch]:
    return [switch for name in sorted(formula.names & names) for switch in switches(formula.tree, name)]


def _distinct(levels: list[Level]) -> list[Level]:
    def same(first: Floats | None, second: Floats | None) -> bool:
        if first is None or second is None or first is second:
            return first is second
        return first.flat[-1] == second.flat[-1] and np.array_equal(first, second)

    kept: list[Level] = []
    for level in levels:
        if not any(same(level.frequency, each.frequency) and same(level.value, each.value) for each in kept):
            kept.append(level)
    return kept


def _payment_events(payment: Payment, policies: Policies, found: Boundaries) -> list[Level]:
    if isinstance(payment, Maturity):
        return [Level(evaluate(date.tree, policies.values)) for date in payment.dates]
    events = [Level(evaluate(limit.tree, policies.values)) for limit in (payment.start, payment.stop) if limit]
    if payment.frequency:
        found.rigid |= payment.frequency.names
        first = events[0].value if payment.start and isinstance(payment, Annuity) else _ZERO
        events.append(Level(first, evaluate(payment.frequency.tree, policies.values)))
    return events


def _curve_events(contract: Contract, policies: Policies, found: Boundaries) -> list[Level]:
    curve, elapsed = contract.market.interest, policies.values[ELAPSED]
    if isinstance(curve, Formula):
        return []
    for frequency in (1.0, 2.0, 4.0, 12.0) if len(curve.nodes) > _MOST_CURVE_NODES // 2 else ():
        if np.allclose(curve.nodes * frequency, np.round(curve.nodes * frequency), rtol=0, atol=1e-12):
            return [Level(elapsed, np.array(frequency))]
    if len(curve.nodes) <= _MOST_CURVE_NODES:
        return [Level(elapsed + node) for node in curve.nodes]
    found.rigid |= policies.varying
    return []


def _switch_events(switch: Switch, policies: Policies, found: Boundaries) -> list[Level]:
    tree, repeat = switch.level, np.ones(()) if switch.repeats else None
    if TIME not in tree.names:
        found.levels.append(Level(evaluate(tree, policies.values), repeat))
    elif is_stepwise(tree, TIME):
        found.rigid |= {name for name in tree.names & policies.varying if not is_stepwise(tree, name)}
    elif is_linear(tree, TIME):
        at_issue, slope_tree = {**policies.values, TIME: _ZERO}, derivative(tree, TIME)
        level, slope = evaluate(tree, at_issue), evaluate(slope_tree, at_issue)
        if not slope.all():
            found.levels.append(Level(np.where(slope == 0, level, np.inf), repeat))
        if switch.repeats:
            found.rigid |= slope_tree.names
        return [Level(-level / slope, np.abs(slope) if switch.repeats else None)]
    else:
        found.rigid |= policies.varying
    return []


def _at_the_money(contract: Contract, payment: Payment, policies: Policies) -> Iterator[Level]:
    """Time smooths a payoff, so only one that can fall due at the valuation leaves a kink."""
    begin, due = policies.values[ELAPSED], np.ones((), dtype=bool)
    if isinstance(payment, Maturity) or (isinstance(payment, Annuity) and payment.frequency):
        dates = _payment_events(payment, policies, Boundaries())
        for_each = [Level(begin - date.value, date.frequency).sides() % 2 == 0 for date in dates]
        due = np.any(np.broadcast_arrays(*for_each), axis=0)
    spots = {asset.name: evaluate(asset.spot.tree, policies.values) for asset in contract.market.assets}
    today = {**policies.values, **spots, TIME: begin}
    for switch in _switches(payment.amount, frozenset(spots)) if due.any() else ():
        level = evaluate(switch.level, today)
        if switch.level.op == "-" and not switch.repeats:
            left, right = (evaluate(arg, today) for arg in switch.level.args)
            level = np.where(left * right > 0, np.log(left / right) * np.sign(left), level)
        yield Level(np.where(due, level, np.inf), np.ones(()) if switch.repeats else None)


def _passing(first: Level, second: Level, begin: Floats, end: Floats) -> Level:
    """Events that lie outside the policy's remaining term pass each other without effect."""
    gap = second.value - first.value
    if (first.value is not begin and first.value is not end) or first.frequency is not None:
        for event in (first, second):
            if event.frequency is None:
                gap = np.where((event.value > begin - _NEAR) & (event.value < end + _NEAR), gap, np.inf)
    if first.frequency is None or second.frequency is None:
        return Level(gap, second.frequency if first.frequency is None else first.frequency)
    sixtieths = np.array(np.broadcast_arrays(60 * first.frequency, 60 * second.frequency))
    common = np.lcm(*np.nan_to_num(np.round(sixtieths)).astype(np.int64)) / 60
    # Dates that share no short period pass each other all the time.
    return Level(gap, np.where((sixtieths == np.round(sixtieths)).all(axis=0), common, 1 / _NEAR))
