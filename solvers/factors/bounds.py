"""The levels between which a factor's volatility is a number."""

from typing import TYPE_CHECKING

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions.tree import Formula

if TYPE_CHECKING:
    from thiele.solvers.factors.system import System

_DISTANCES = 2.0 ** np.arange(-40, 30)


def bounds_of(system: "System") -> dict[str, tuple[float, float]]:
    found = {}
    for factor in system.factors:
        if factor.name in factor.volatility.names:
            low, high = (_edge(system, factor.name, factor.volatility, side) for side in (-1, 1))
            if np.isfinite([low, high]).any():
                found[factor.name] = low, high
    return found


def _edge(system: "System", name: str, volatility: Formula, side: int) -> float:
    points = system.model.points(np.zeros(1, dtype=np.int64), np.array([system.start]))
    for each, level in (system.today | system.joint_regimes[0]).items():
        points = points.with_value(each, np.asarray(level))

    def first_fault(levels: Floats) -> int | None:
        faulty = np.flatnonzero(np.isnan(points.with_value(name, levels).raw(volatility.tree)))
        return int(faulty[0]) if faulty.size else None

    levels = system.today[name] + side * np.append(0.0, _DISTANCES)
    if not (fault := first_fault(levels)):
        return side * np.inf
    for _ in range(12):
        levels = np.linspace(levels[fault - 1], levels[fault], 33)
        fault = first_fault(levels) or 32
    edge = float(levels[fault - 1])
    return 0.0 if abs(edge) < 1e-14 * (1 + abs(system.today[name])) else edge
