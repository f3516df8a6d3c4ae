"""Expressions as small trees that can be evaluated on arrays and asked questions."""
