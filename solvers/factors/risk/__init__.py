"""The risk that a hedge leaves: covariance rates, read from reserve surfaces and summed along paths."""
