"""Small contracts that the simulation's and the backtest's tests share."""

from support import contract_of

CRASHES = {"model": "merton", "intensity": 0.5, "mean": -0.18, "std": 0.08}
PUT = {"put": {"type": "option", "maturity": 1.5, "payoff": "max(0.9 - S, 0)"}}


def fund(asset=(), *, amount="max(S, 1)", payments=None, mortality="0.02 + 0.005 * t", market=(), **policy):
    """By default the amount is paid on death or at the term."""
    endowment = [
        {"name": "death", "type": "transition", "to": "dead", "amount": amount},
        {"name": "survival", "type": "maturity", "state": "alive", "amount": amount},
    ]
    spec = {
        "version": 1,
        "policy": {"age": 50, "term": 2, "count": 200, **policy},
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "intensity": mortality}],
        "payments": payments or endowment,
        "market": {
            "interest": {"force": 0.03},
            "assets": {"S": {"spot": 1, "volatility": 0.15, "drift": 0.07, **dict(asset)}},
            **dict(market),
        },
    }
    return contract_of(spec)


def sickness(onset="0.05 * 1.08 ** t", recovery=0.4, death=0.01, **policy):
    """Income while ill, a sum at each onset and on death, and quarterly premiums."""
    spec = {
        "version": 1,
        "policy": {"age": 40, "term": 8, **policy},
        "states": ["well", "ill", "dead"],
        "transitions": [
            {"from": "well", "to": "ill", "intensity": onset},
            {"from": "ill", "to": "well", "intensity": recovery},
            {"from": ["well", "ill"], "to": "dead", "intensity": death},
        ],
        "payments": [
            {"name": "premium", "type": "annuity", "state": "well", "amount": -150, "frequency": "quarterly"},
            {"name": "income", "type": "annuity", "state": "ill", "amount": "1000 * 1.02 ** floor(t)"},
            {"name": "onset", "type": "transition", "to": "ill", "amount": 20},
            {"name": "death", "type": "transition", "to": "dead", "amount": 500, "frequency": "annual"},
        ],
        "market": {"interest": {"annual": 0.04}},
    }
    return contract_of(spec)
