"""The names of one spec: what each stands for, and the order in which they can be worked out."""

import math
from collections.abc import Callable, Iterable
from graphlib import CycleError, TopologicalSorter

from thiele.contracts.arrays import Array
from thiele.contracts.errors import Origin
from thiele.contracts.expressions.evaluation import evaluate, explain
from thiele.contracts.expressions.tree import Expr, Formula
from thiele.specs.documents.nodes import FAULTY, Scalar
from thiele.specs.expressions.binding import UNKNOWN, Binder, called, is_unknown
from thiele.specs.expressions.parser import parse
from thiele.specs.expressions.places import FIXED, Place
from thiele.specs.expressions.tokens import ExpressionError
from thiele.specs.problems import NOWHERE, Problems


class Scope:
    """Each name is planned with the names that it uses; `settle` then works them out in that order.

    `values` holds those inputs of the spec's own policy that are sound, `used` the names that any expression mentions,
    and `frozen` the inputs whose values went into reading a file, each with the place that used it.
    """

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.binder = Binder()
        self.assets: list[str] = []
        self.inputs: dict[str, Formula] = {}
        self.values: dict[str, Array] = {}
        self.used: set[str] = set()
        self.frozen: dict[str, Origin] = {}
        self._parsed: dict[str, Expr | ExpressionError] = {}
        self._plans: dict[str, tuple[Origin, list[str], Callable[[], Expr]]] = {}

    def plan(self, name: str, origin: Origin, uses: Iterable[str], build: Callable[[], Expr]) -> None:
        self._plans[name] = origin, list(uses), build
        self.binder.meanings[name] = UNKNOWN

    def mentions(self, *sources: Scalar | None) -> list[str]:
        """The names and calls in these expressions."""
        trees = [tree for source in sources if source and isinstance(tree := self._parse(source), Expr)]
        return sorted({word for tree in trees for word in (*tree.names, *called(tree) & self.binder.readers.keys())})

    def settle(self) -> None:
        graph = {name: [each for each in plan[1] if each in self._plans] for name, plan in self._plans.items()}
        while True:
            try:
                order = list(TopologicalSorter(graph).static_order())
                break
            except CycleError as error:
                self._break_circle(error.args[1][::-1], graph)
        for name in order:
            if name in graph:
                self.binder.meanings[name] = self._plans[name][2]()

    def _break_circle(self, circle: list[str], graph: dict[str, list[str]]) -> None:
        origin = next(origin for name in circle if (origin := self._plans[name][0]) is not NOWHERE)
        shown = circle if len(circle) <= 12 else [*circle[:6], "...", *circle[-2:]]
        self.problems.add(origin, f"circular definition: {' -> '.join(shown)}; give one of them a value of its own")
        for name in circle:
            self.used.update(graph.pop(name, ()))

    def tree(self, source: Scalar, place: Place, may_be_text: bool = False) -> Expr:
        """The bound expression, or `UNKNOWN` once its faults are recorded."""
        if source is FAULTY:
            return UNKNOWN
        parsed = self._parse(source)
        try:
            if isinstance(parsed, ExpressionError):
                raise parsed
            self.used.update(self.mentions(source))
            tree = self.binder.bind(parsed, lambda message: self.problems.add(source.origin, message))
            if not may_be_text:
                self.binder.require_number(tree)
            place.admit(tree, self.assets)
        except ExpressionError as error:
            self.problems.add(source.origin, str(error))
            return UNKNOWN
        return tree

    def formula(self, source: Scalar, place: Place = FIXED) -> Formula:
        return Formula(self.tree(source, place), source.origin)

    def optional(self, source: Scalar | None, place: Place = FIXED) -> Formula | None:
        return None if source is None else self.formula(source, place)

    def add_input(self, name: str, formula: Formula) -> Expr:
        """Make it an input of the contract, and give the tree that stands for it."""
        if is_unknown(formula.tree):
            return UNKNOWN
        self.inputs[name] = formula
        if formula.names <= self.values.keys():
            value = evaluate(formula.tree, self.values)
            if value.dtype.kind != "f" or math.isfinite(value) or formula.tree.op == "number":
                self.values[name] = value
        return self.binder.node("name", value=name)

    def value(self, formula: Formula | None) -> float | None:
        """Its value for the spec's own policy; None if it changes with time or the market, or uses a faulty input."""
        if formula is None or not formula.names <= self.values.keys():
            return None
        return float(evaluate(formula.tree, self.values))

    def constant(self, source: Scalar) -> float | None:
        """A number that is needed to read a file, and so is the same for every policy."""
        formula = self.formula(source)
        self.frozen.update(dict.fromkeys(formula.names, source.origin))
        value = self.value(formula)
        if value is None or math.isfinite(value):
            return value
        self.problems.add(source.origin, explain(formula.tree, self.values))
        return None

    def _parse(self, source: str) -> Expr | ExpressionError:
        if source not in self._parsed:
            try:
                self._parsed[source] = parse(source)
            except ExpressionError as error:
                self._parsed[source] = error
        return self._parsed[source]
