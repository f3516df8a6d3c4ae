"""Figures worked out apart from the product, and builders of small specs."""

from itertools import pairwise

import numpy as np
from scipy import integrate, special, stats

MERTON = {"model": "merton", "intensity": 0.4, "mean": -0.2, "std": 0.1}
KOU = {"model": "kou", "intensity": 1, "up_probability": 0.4, "up_rate": 25, "down_rate": 5}
VARIANCE_GAMMA = {"model": "variance-gamma", "sigma": 0.12, "nu": 0.2, "theta": -0.14}
MODELS = {
    "none": {"volatility": 0.2},
    "merton": {"volatility": 0.15, "jumps": MERTON},
    "kou": {"volatility": 0.1, "jumps": KOU},
    "discrete": {"jumps": {"model": "discrete", "intensity": 0.5, "sizes": [-0.3, 0.1], "probabilities": [0.4, 0.6]}},
    "variance-gamma": {"volatility": 0, "jumps": VARIANCE_GAMMA},
    "nig": {"volatility": 0, "jumps": {"model": "nig", "alpha": 20, "beta": -6, "delta": 0.6}},
    "cgmy": {"volatility": 0, "jumps": {"model": "cgmy", "c": 0.5, "g": 6, "m": 20, "y": 0.8}},
    "density": {"jumps": {"model": "density", "density": "3 * (1 - z)", "low": -0.4, "high": 0.1}},
}


def life(payments, intensity=0.02, term=10, interest=0.03, asset=None, instruments=None, **more):
    """A spec with the states alive and dead."""
    market = {"interest": {"force": interest}}
    if asset is not None:
        market["assets"] = {"S": {"spot": 1, "volatility": 0.2} | asset}
    if instruments:
        market["instruments"] = instruments
    return {
        "version": 1,
        "policy": {"term": term} | more.pop("policy", {}),
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "intensity": intensity}],
        "payments": [{"name": f"p{index}"} | payment for index, payment in enumerate(payments)],
        "market": market,
    } | more


def annuity(amount, **keys):
    return {"type": "annuity", "state": "alive", "amount": amount} | keys


def on_death(amount, **keys):
    return {"type": "transition", "to": "dead", "amount": amount} | keys


def at_term(amount, **keys):
    return {"type": "maturity", "state": "alive", "amount": amount} | keys


def european(payoff, term=1, interest=0.03, instruments=None, **asset):
    return life([at_term(payoff)], 0, term, interest, asset, instruments)


def row(result, **keys):
    (found,) = (each for each in result.rows if all(each[name] == value for name, value in keys.items()))
    return found


def assert_honest(found, column, wanted, relative, floor=1e-13):
    """The figure is within its own error, and that error is within a relative tolerance."""
    assert abs(found[column] - wanted) <= found["error"] + floor * max(abs(wanted), 1), (found, wanted)
    assert found["error"] <= relative * abs(wanted) + floor, (found, wanted)


def black_scholes_call(forward, strike, variance):
    """The undiscounted price, and its derivative in the log of the forward price."""
    std = np.sqrt(variance)
    above = np.log(forward / strike) / std + std / 2
    return forward * special.ndtr(above) - strike * special.ndtr(above - std), forward * special.ndtr(above)


def merton_mixture(term, volatility, intensity, mean, std):
    """Given each number of jumps: its chance, the forward price over the unconditional one, and the variance."""
    expected = intensity * term
    counts = np.arange(int(expected + 12 * np.sqrt(expected) + 25))
    growth = np.exp(counts * (mean + std**2 / 2) - expected * np.expm1(mean + std**2 / 2))
    return stats.poisson.pmf(counts, expected), growth, volatility**2 * term + counts * std**2


def merton_call(forward, strike, term, volatility, intensity, mean, std):
    chances, growth, variances = merton_mixture(term, volatility, intensity, mean, std)
    prices, slopes = black_scholes_call(np.multiply.outer(forward, growth), strike, variances)
    return prices @ chances, slopes @ chances


def lognormal_mean(payoff, forward, variance, kinks=()):
    std = np.sqrt(variance)
    breaks = sorted({-12.0, 16.0, *np.clip((np.log(np.array(kinks) / forward) + variance / 2) / std, -12, 16)})

    def integrand(z):
        return payoff(forward * np.exp(std * z - variance / 2)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return sum(integrate.quad(integrand, *ends, epsabs=1e-14, epsrel=1e-13)[0] for ends in pairwise(breaks))


def moments_by_integrator(intensities, rates, lumps, maturity, force, term):
    """The mean and variance of the present value by state, from Norberg's moment equations.

    The first three arguments are functions of time: a matrix, a vector and a matrix.
    """

    def slope(t, moments):
        first, second = moments.reshape(2, -1)
        mu, rate, lump = intensities(t), rates(t), lumps(t)
        leaving = mu.sum(axis=1)
        return np.concatenate(
            [
                (force + leaving) * first - rate - (mu * (lump + first)).sum(axis=1),
                (2 * force + leaving) * second
                - 2 * rate * first
                - (mu * (lump**2 + 2 * lump * first + second)).sum(axis=1),
            ]
        )

    end = np.concatenate([maturity, np.square(maturity)])
    solved = integrate.solve_ivp(slope, (term, 0), end, method="DOP853", rtol=1e-13, atol=1e-13)
    first, second = solved.y[:, -1].reshape(2, -1)
    return first, second - first**2
