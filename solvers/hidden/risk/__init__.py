"""The risk and the backtest of hedges that must estimate the hidden factors."""
