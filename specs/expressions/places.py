"""What an expression may depend on, by the place where it is written."""

from collections.abc import Collection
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
    jump_size: bool = False

    def admit(self, tree: Expr, assets: Collection[str]) -> None:
        if JUMP_SIZE in tree.names and not self.jump_size:
            raise ExpressionError("`z` is the size of a jump, which only a jump `density` may use; check the name")
        if TIME in tree.names and not self.clocks:
            raise ExpressionError(f"it cannot change with time (`t`, `age`, `year` or a bare table); {self.remedy}")
        used = [asset for asset in assets if asset in tree.names]
        if used and not self.assets:
            raise ExpressionError(f"it cannot depend on the asset `{used[0]}`; {self.remedy}")


DEFINITION = Place(clocks=True, assets=True, jump_size=True)
RUNNING = Place(clocks=True, assets=True)
PARAMETER = Place("move it to `definitions`")
FIXED = Place("use numbers, parameters, `term` and `issue_age`")
JUMP_PARAMETER = Place("use numbers and parameters; only the jumps' `scale` may change with time")
JUMP_SCALE = Place("use `t`, numbers and parameters", clocks=True)
JUMP_DENSITY = Place("use `z`, numbers and parameters", jump_size=True)
PAYOFF = Place("use the asset, numbers and parameters", assets=True)
