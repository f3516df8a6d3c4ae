"""Contracts whose intensities, interest, volatility or amounts move with factors, regimes or several assets."""
