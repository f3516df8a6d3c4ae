"""Fits a short rate to the day's curve, as Hull and White did.

The model's forward rate for a maturity is its short rate at the factors' forward means. So the fitted rate is the
rate as written, less that at the forward means, plus the curve's forward rate.
"""

from dataclasses import replace

from thiele.contracts.contract import Contract
from thiele.contracts.policies import Policies


def fitted(contract: Contract, policy: Policies | None = None) -> Contract:
    """With an interest formula that reprices `fitted_to`. The market's inputs are those of `policy`, or the spec's."""
    if contract.market.fitted_to is None:
        return contract
    from thiele.solvers.factors.affine.shifts import fitted_interest

    interest = fitted_interest(contract, policy or contract.policy)
    return replace(contract, market=replace(contract.market, interest=interest, fitted_to=None))
