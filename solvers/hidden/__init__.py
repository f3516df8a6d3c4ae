"""Factors that cannot be seen: their filters, and the values and risks that follow."""
