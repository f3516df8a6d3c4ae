"""Reserves as functions of time and price, mode by mode in Fourier space: what risk and trading need."""
