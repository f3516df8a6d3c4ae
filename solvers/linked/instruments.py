"""Traded instruments as contracts."""

from dataclasses import replace

import numpy as np

from thiele.contracts.contract import Contract, Transition
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import Formula, name
from thiele.contracts.market import Asset, Instrument
from thiele.contracts.payments import Maturity
from thiele.contracts.policies import ELAPSED, STATE, TERM, Policies
from thiele.solvers.chain.dates import per_policy


def options_on(asset: Asset, contract: Contract) -> list[Instrument]:
    """Assets are independent of each other, so no other option can hedge payments on this one."""
    others = {each.name for each in contract.market.assets} - {asset.name}
    options = [option for option in contract.market.instruments if asset.name in option.payoff.names]
    for option in options:
        if option.payoff.names & others:
            raise ModelError(option.payoff.origin.says("an option on several assets is not supported yet; use one"))
    return options


def as_contract(option: Instrument, contract: Contract, market: Policies) -> tuple[Contract, Policies]:
    """`market` is the one policy whose inputs the market's formulas use."""
    payment = Maturity(option.name, option.payoff, (0,), (Formula(name(TERM), option.maturity.origin),))
    term = market.values[ELAPSED] + per_policy(option.maturity, market)
    decay = (Transition(option.name, 0, 1, option.intensity),) if option.intensity else ()
    held = replace(contract, states=("held", "gone"), transitions=decay, payments=(payment,), state_counts={})
    return held, market.with_values({TERM: term, STATE: np.zeros(())})
