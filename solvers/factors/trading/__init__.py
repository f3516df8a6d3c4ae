"""Moves factors and policies at random, and trades each hedge against them."""
