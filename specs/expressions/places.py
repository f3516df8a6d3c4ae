"""What an expression may depend on, by the place where it is written."""

from collections.abc import Mapping
from dataclasses import dataclass

from thiele.contracts.expressions.tree import TIME, Expr
from thiele.contracts.market import JUMP_SIZE
from thiele.specs.expressions.tokens import ExpressionError


@dataclass(frozen=True)
class Place:
    """Parameters and the policy's own figures are allowed everywhere."""

    remedy: str = ""
    clocks: bool = False
    assets: bool = False
    factors: bool = False
    jump_size: bool = False

    def admit(self, tree: Expr, drivers: Mapping[str, str]) -> None:
        """`drivers` says of each name that moves at random whether it is an `asset` or a `factor`."""
        if JUMP_SIZE in tree.names and not self.jump_size:
            raise ExpressionError("`z` is the size of a jump, which only a jump `density` may use; check the name")
        if TIME in tree.names and not self.clocks:
            raise ExpressionError(f"it cannot change with time (`t`, `age`, `year` or a bare table); {self.remedy}")
        for word in sorted(tree.names & drivers.keys()):
            if not (self.assets if drivers[word] == "asset" else self.factors):
                raise ExpressionError(f"it cannot depend on the {drivers[word]} `{word}`; {self.remedy}")


DEFINITION = Place(clocks=True, assets=True, factors=True, jump_size=True)
RUNNING = Place(clocks=True, assets=True, factors=True)
PARAMETER = Place("move it to `definitions`")
FIXED = Place("use numbers, parameters, `term` and `issue_age`")
JUMP_PARAMETER = Place("use numbers and parameters; only the jumps' `scale` may move")
JUMP_DENSITY = Place("use `z`, numbers and parameters", jump_size=True)
PAYOFF = Place("use assets, factors, numbers and parameters", assets=True, factors=True)
FACTOR_START = Place("use numbers, parameters, clocks and assets", clocks=True, assets=True)
