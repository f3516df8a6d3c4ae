"""Trades each hedging strategy over simulated or historical prices."""

from thiele.solvers.backtest.command import backtest as backtest
