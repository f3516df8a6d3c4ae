"""Refuses a policy that starts past the age at which its table has left nobody alive."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from thiele.contracts.arrays import Array
from thiele.contracts.expressions.evaluation import evaluate
from thiele.contracts.expressions.tree import TIME, Expr, Formula, nodes
from thiele.contracts.policies import ELAPSED
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points


def require_listed(model: Model) -> None:
    for transition in model.contract.transitions:
        formula = transition.intensity
        for lookup in (node for node in nodes(formula.tree) if node.op == "lookup" and node.value.closes):
            begin = np.maximum(-model.policies.column(ELAPSED), 0.0)
            points = model.points(np.arange(len(model)), begin)
            if not formula.names <= {TIME, *model.policies.values}:
                points = _at_any_level(points, formula)
            args = [points.raw(arg) for arg in lookup.args]
            unlisted = ~lookup.value.lists(*args) & (begin < model.horizon)
            unlisted &= model.policies.states == transition.source
            if unlisted.any():
                # The table may stand in a branch that this policy does not take.
                points.known[lookup] = np.where(unlisted, np.nan, 0.0)
                if (faulty := unlisted & np.isnan(points.raw(formula.tree))).any():
                    points.fail(formula, faulty, partial(_lack, lookup))


def _at_any_level(points: Points, formula: Formula) -> Points:
    for name in formula.names - {TIME, *points.policies.values}:
        points = points.with_value(name, np.ones(()))
    return points


def _lack(lookup: Expr, point: Mapping[str, Array]) -> str:
    return str(lookup.value.lack(*(float(evaluate(arg, point)) for arg in lookup.args)))
