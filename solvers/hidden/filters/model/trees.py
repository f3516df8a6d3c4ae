"""Trees that are evaluated thousands of times, with their constants worked out once."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from thiele.contracts.arrays import Array
from thiele.contracts.expressions.evaluation import OPERATIONS, Values, evaluate
from thiele.contracts.expressions.queries import derivative, is_linear
from thiele.contracts.expressions.tree import ZERO, Expr, fold, minus, nodes, number, over, plus, text, times

_SHORTCUTS = {"+": plus, "-": minus, "*": times, "/": over}


def folded(tree: Expr, inputs: Values) -> Expr:
    """With one policy's inputs put in, and without the terms and branches that they switch off."""

    def rebuild(node: Expr, args: list[Expr]) -> Expr:
        if node.names <= inputs.keys():
            value = evaluate(node, inputs).item()
            return text(value) if isinstance(value, str) else number(value)
        if node.op == "where" and args[0].op == "number":
            return args[1] if args[0].value else args[2]
        built = _SHORTCUTS[node.op](*args) if node.op in _SHORTCUTS else Expr(node.op, tuple(args), node.value)
        return built if built.names or not built.args else rebuild(built, [])

    return fold(tree, rebuild)


def combination(weights: Iterable[float], trees: Iterable[Expr]) -> Expr:
    return total(times(number(weight), tree) for weight, tree in zip(weights, trees, strict=True))


def total(trees: Iterable[Expr]) -> Expr:
    return reduce(plus, trees, ZERO)


def is_affine(tree: Expr, names: frozenset[str]) -> bool:
    """By its form, since samples would miss a far threshold or a narrow peak."""
    return all(is_linear(tree, name) and not derivative(tree, name).names & names for name in tree.names & names)


class Program:
    """Evaluates groups of trees in one pass. A fault becomes NaN, and numpy's warnings are the caller's to silence."""

    def __init__(self, *groups: Sequence[Expr]) -> None:
        order = nodes(*(tree for group in groups for tree in group))
        place = {node: at for at, node in enumerate(order)}
        self._constants: list[Array] = [np.asarray(0.0 if node.names or node.args else node.value) for node in order]
        self._names = [(place[node], node.value) for node in order if node.op == "name"]
        self._steps = [
            (place[node], _operation(node), [place[arg] for arg in node.args]) for node in order if node.args
        ]
        self._groups = [[place[tree] for tree in group] for group in groups]

    def __call__(self, values: Values) -> list[list[Array]]:
        found = self._constants.copy()
        for at, name in self._names:
            found[at] = values[name]
        for at, operation, args in self._steps:
            found[at] = operation(*[found[arg] for arg in args])
        return [[found[at] for at in group] for group in self._groups]


def _operation(node: Expr) -> Callable[..., Array]:
    return node.value.rate if node.op == "lookup" else OPERATIONS[node.op]
