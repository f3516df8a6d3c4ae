"""A batch of policies laid out in time, as every method sees it."""
