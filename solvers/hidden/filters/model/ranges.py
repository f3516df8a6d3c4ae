"""The levels that a factor's own dynamics keep it between."""

import numpy as np

from thiele.contracts.arrays import Bools, Floats
from thiele.contracts.expressions.evaluation import evaluate
from thiele.contracts.expressions.tree import TIME
from thiele.contracts.factors import Factor
from thiele.solvers.hidden.filters.model.setting import Setting

_DISTANCES = 2.0 ** np.arange(-30, 30)
# Just inside a bound a logarithm is a number, and so is the slope of a square root.
_INSIDE = 1e-10


def ranges_of(setting: Setting) -> dict[str, tuple[float, float]]:
    """For each factor whose volatility vanishes or stops being a number at some level, such as a square root."""
    market = setting.contract.market
    today = {each.name: np.asarray(setting.tree(each.start).value) for each in market.factors}
    today |= {each.name: np.asarray(setting.tree(each.spot).value) for each in market.assets}
    today |= {each.name: np.zeros(()) for each in market.regimes} | {TIME: np.asarray(max(setting.elapsed, 0.0))}
    found = {}
    for name, factor in setting.drivers.items():
        if isinstance(factor, Factor) and name in setting.volatilities[name].names:
            low, high = (_edge(setting, factor, today, side) for side in (-1, 1))
            if np.isfinite([low, high]).any():
                found[name] = low, high
    return found


def _edge(setting: Setting, factor: Factor, today: dict[str, Floats], side: int) -> float:
    name, start = factor.name, float(today[factor.name])

    def volatility(levels: Floats) -> Floats:
        return evaluate(setting.volatilities[name], today | {name: levels})

    beside = volatility(start + np.array([0.0, 1e-6, -1e-6]))
    sign = np.sign(next((each for each in beside if abs(each) > 0), 1.0))

    def is_beyond(levels: Floats) -> Bools:
        return np.asarray(~(sign * volatility(levels) > 0))

    outside = start + side * _DISTANCES
    if not is_beyond(outside).any():
        return side * np.inf
    inner, outer = start, outside[is_beyond(outside).argmax()]
    for _ in range(12):
        levels = np.linspace(inner, outer, 33)
        first = 1 + int(is_beyond(levels[1:]).argmax())
        inner, outer = levels[first - 1 : first + 1]
    scale = abs(start - inner) or 1.0
    edge, past = inner - side * _INSIDE * scale, inner + side * 1e-6 * scale
    push = side * evaluate(setting.tree(factor.drift), today | {name: np.array([edge, start])}) * np.ones(2)
    is_crossed = np.isfinite(volatility(np.asarray(past))) and push[0] > 1e-6 * (abs(push[1]) + scale)
    return side * np.inf if is_crossed else float(edge)
