"""The equation on one lattice, and its steps through time."""
