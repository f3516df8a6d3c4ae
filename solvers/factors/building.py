"""Builds the system of one policy."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.contract import Contract
from thiele.contracts.expressions.tree import Formula
from thiele.contracts.market import Instrument
from thiele.contracts.policies import ELAPSED, TERM, Policies
from thiele.solvers.chain.model import Model
from thiele.solvers.factors.system import System
from thiele.solvers.linked.instruments import as_contract


def system_of(
    contract: Contract, policy: Policies, start: float = 0.0, *, priced: bool = True, also: Sequence[Formula] = ()
) -> System:
    end = np.maximum(policy.column(TERM) - policy.column(ELAPSED), start)
    return System(Model(contract, policy, np.array([start]), end, np.zeros(1)), priced, also=also)


def instrument_system(instrument: Instrument, contract: Contract, market: Policies) -> System:
    """One unit, held in state 0. `market` is the one policy whose inputs the market's formulas use."""
    held, policy = as_contract(instrument, contract, market)
    return system_of(held, policy)
