"""Rolls a contract forward from time 0 along what has been seen."""
