"""The three ways to hold a law on many paths at once."""
