"""The variance of the cost, with and without a hedge."""
