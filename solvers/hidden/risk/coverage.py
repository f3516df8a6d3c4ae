"""Which contracts need a filter for their risk, and what is refused with one."""

from collections.abc import Sequence

from thiele.contracts.contract import Contract
from thiele.contracts.errors import ModelError
from thiele.contracts.policies import Book
from thiele.solvers import dispatch
from thiele.solvers.factors.drivers import own_formulas, reached
from thiele.solvers.hidden.seen import as_seen, hidden_factors, linked, require_hidable
from thiele.solvers.hidden.valuation.information import require_blind_instruments


def plain_form(contract: Contract) -> Contract | None:
    """The contract with every factor observed, if no hidden one bears on it."""
    require_hidable(contract)
    if hidden_factors(contract):
        return None
    require_blind_instruments(contract)
    return as_seen(contract)


def require_risk_options(
    contract: Contract, criterion: str, at: Sequence[float], method: str | None, book: Book | None, *, verify: bool
) -> None:
    if method is not None:
        dispatch.require_choice("method", method, dispatch.METHODS)
    factor, checking = hidden_factors(contract)[0], "leave it out, and check the figures with `thiele backtest`"
    for is_asked, option, remedy in (
        (criterion not in ("local", "martingale"), f"--criterion {criterion}", "use local or martingale"),
        (book is not None, "a policy file", "give the policy a `count` instead"),
        (any(at), "--at a later time", "leave out --at"),
        (verify, "--verify", checking),
        (method not in (None, "affine", "grid"), f"--method {method}", checking),
    ):
        if is_asked:
            problem = f"the risk does not support {option} while `{factor.name}` is hidden; {remedy}"
            raise ModelError(factor.start.origin.says(problem))


def require_covered(contract: Contract, what: str, *, priced: bool) -> None:
    """`what` names the command. The paths are `priced` or real-world."""
    market, bearing = contract.market, followed_drivers(contract)
    lacking = [(each.spot.origin, "a second asset") for each in market.assets[1:]]
    lacking += [(each.volatility.origin, "an asset that jumps") for each in market.assets if each.jumps]
    lacking += [(each.maturity.origin, "an instrument") for each in market.instruments]
    lacking += [(each.origin, "a factor with regimes") for each in market.regimes if each.name in bearing]
    for factor in (each for each in market.factors if each.name in bearing):
        if factor.price_of_risk and not factor.price_of_risk.tree.equals(0) and not priced:
            lacking.append((factor.price_of_risk.origin, "a price of risk in the real world"))
    for origin, feature in lacking:
        problem = f"{what} with a hidden factor does not cover {feature}; take it out, or let every factor be observed"
        raise ModelError(origin.says(problem))


def followed_drivers(contract: Contract) -> frozenset[str]:
    """The asset, what the contract depends on, and all that tells of a hidden factor."""
    market = contract.market
    named = [*(each.name for each in market.assets), *(each.name for each in hidden_factors(contract))]
    return reached(market, own_formulas(contract)) | linked(market, named)
