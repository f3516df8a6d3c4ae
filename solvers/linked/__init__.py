"""Amounts that depend on an asset: their means and exposures, in closed form or by Fourier inversion."""
